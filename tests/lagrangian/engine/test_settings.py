"""Other settings send tiny instances down the paths for large ones, to the same optimum."""

import numpy as np
import pytest

import validation
from lagrangian.engine.common.candidates import Candidates
from lagrangian.engine.common.heuristics import Moment
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.statistics import collected
from lagrangian.engine.concave import plan
from lagrangian.engine.concave.heuristics import aggregation, diving
from lagrangian.engine.concave.heuristics.aggregation import DemandAggregation
from lagrangian.engine.concave.heuristics.annealing import Annealing
from lagrangian.engine.concave.heuristics.diving import Diving
from lagrangian.engine.concave.primal import Guess
from lagrangian.engine.concave.relaxation import model
from lagrangian.engine.limited.bound.dual import LimitedDual
from lagrangian.engine.settings import DEFAULT
from lagrangian.engine.solve import solve_with
from ssd_models import generate
from ssd_models.enumeration import solve_enumerate
from tests import truth
from tests.lagrangian.engine.test_hard import odd_cycles
from tests.lagrangian.engine.test_solve import hard

SHORT = {
    "limited_model": {"all_pairs": 0, "length": 1},
}


def plane(seed):
    return generate("plane", 4, 8, seed, fixed_cost=20)


def capped(seed):
    instance = plane(seed)
    return instance.replace(max_capacity=0.6 * instance.demand.sum())


def triangle(seed):
    """Sites at the corners and customers on the sides, so that halves would be cheapest."""
    corners = np.exp(2j * np.pi * np.arange(3) / 3)
    sides = np.tile(-corners / 2, 3) + np.random.RandomState(seed).uniform(0, 0.02, 9)
    return generate("identical", 3, 9, seed).replace(
        fixed_cost=200,
        capacity_cost=1,
        waiting_cost=1,
        demand=100,
        site_coordinates={"x": corners.real, "y": corners.imag},
        customer_coordinates={"x": sides.real, "y": sides.imag},
        access_cost={"metric": "euclidean", "per_distance": 1},
    )


def either(seed):
    return (plane, capped)[seed % 2](seed)


def always(*_):
    return True


# The instances, the settings, and a method that shows the path was taken if its arguments pass.
PATHS = {
    "short lists": (either, SHORT, Candidates, "lengthen", always),
    "k-d tree": (
        either,
        SHORT | {"lists": {"tree_sites": 0, "tree_pairs": 0, "tree_share": 1.0, "block": 3}},
        Candidates,
        "_rank",
        lambda lists, customers, count, by_tree: by_tree,
    ),
    "reordered customers": (
        either,
        {"ordering": {"least_customers": 1, "per_square": 1}},
        Layout,
        "outward",
        lambda layout, _: (np.diff(layout.inward(np.arange(8))) < 0).any(),
    ),
    "volume algorithm with limits": (
        capped,
        {"limited_ascent": {"r_algorithm_customers": 0}},
        LimitedDual,
        "climb",
        lambda dual, *_: not dual.uses_r_algorithm,
    ),
    "demand aggregation": (
        triangle,
        {
            "concave": {
                "aggregated_customers": 1,
                "aggregation_shrinkage": 1,
                "crowded_customers": 0,
            }
        },
        DemandAggregation,
        "find",
        always,
    ),
    "diving": (odd_cycles, {"concave": {"open_sites_for_cuts": 0}}, Diving, "find", always),
    "annealing": (
        odd_cycles,
        {"concave": {"crowded_customers": 0, "pairs_per_job": 100, "jobs_before_annealing": 0}},
        Annealing,
        "find",
        always,
    ),
}


@pytest.mark.parametrize("path", PATHS)
def test_a_path_for_large_instances_against_brute_force(path, monkeypatch, tmp_path):
    make, changes, owner, name, shows = PATHS[path]
    method, taken, proof = getattr(owner, name), [], tmp_path / "proof.npz"
    instances = [make(seed) for seed in range(6)]

    def noting(*arguments):
        taken.append(shows(*arguments))
        return method(*arguments)

    monkeypatch.setattr(owner, name, noting)
    monkeypatch.setattr(aggregation, "LOOKS", 1e3)
    monkeypatch.setattr(diving, "ROUNDS_PER_DIVE", 1)
    if path in ("short lists", "k-d tree"):
        monkeypatch.setattr(model, "FIRST_LENGTH", 1)
        monkeypatch.setattr(model, "SMALL_PAIRS", 0)
    for instance in instances:
        result = solve_with(DEFAULT.but(**changes), instance, 1e-7, threads=2, certificate=proof)
        truth.assert_brackets(result, solve_enumerate(instance).objective, 1e-7, 1e-9)
        assert validation.verify(instance, result, proof).passed
    assert any(taken)


@pytest.mark.parametrize(
    "instance", [hard(30), generate("plane", 12, 60, max_capacity=400)], ids=["concave", "limited"]
)
def test_the_steps_account_for_the_bound_and_the_cost(instance):
    with collected() as found:
        result = solve_with(DEFAULT, instance, 1e-5)
    ((steps, heuristics),) = [(own.steps.values(), own.heuristics.values()) for own in found]
    assert sum(step.raised for step in steps) == pytest.approx(result.lower_bound)
    assert 0 < sum(step.seconds for step in steps) <= result.seconds
    first = next(now.objective for now in result.history if now.objective is not None)
    assert sum(own.lowered for own in heuristics) >= (first - result.objective) * (1 - 1e-9)
    assert sum(own.calls for own in heuristics) > 0


def test_a_listed_heuristic_runs_and_is_accounted_for(monkeypatch):
    class EverySite:
        name = "every site"

        def is_due(self, at):
            return at.number == 0

        def find(self, at):
            return Guess(np.ones(5), np.zeros(5, dtype=np.int64))

    monkeypatch.setattr(
        plan,
        "HEURISTICS",
        {Moment.ASCENT_END: [EverySite()]} | {Moment.NODE: plan.HEURISTICS[Moment.NODE]},
    )
    with collected() as found:
        result = solve_with(DEFAULT, odd_cycles(0), 1e-7)
    truth.assert_brackets(result, solve_enumerate(odd_cycles(0)).objective, 1e-7)
    assert found[0].heuristics["every site"].calls >= 1
