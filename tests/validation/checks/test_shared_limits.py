"""A budget and a limit on servers: the methods, the checks and the certificates."""

import dataclasses
import math
import re
from functools import partial

import numpy as np
import pytest

import lagrangian
import validation
from lagrangian.engine.settings import DEFAULT
from lagrangian.engine.solve import solve_with
from ssd_models import (
    InfeasibleError,
    InputError,
    Instance,
    Result,
    SolverError,
    UnsupportedError,
    evaluate,
    generate,
)
from ssd_models.enumeration import solve_enumerate
from ssd_models.formulations import build_milp, solve_model
from ssd_models.io.formats import certificate_format as form
from ssd_models.problem import least_limit
from ssd_models.problem.run import Run
from ssd_models.problem.shared_limits import shared_limits
from tests import shared_truth, truth
from validation.checks.proof import together
from validation.checks.proof.walk import certified_bound


def runs_small(instance, result):
    """Whether some site has a smaller capacity than is best for its own load."""
    return any(site.capacity < instance.size(site.id, site.load).capacity for site in result.sites)


def cross_check(seed, path, sites=3, customers=5):
    """Hold the three methods against brute force. Returns the engine's result, if it has one."""
    instance = shared_truth.shared_instance(seed, sites, customers)
    (best, least), found = shared_truth.answers(instance), None
    for method in ("enumerate", "milp", "lagrangian"):
        options = {"certificate": path, "candidates": [None, 1, 2][seed % 3]}
        try:
            if method == "lagrangian":
                found = lagrangian.solve(instance, 1e-6, **options)
            else:
                found = validation.solve(instance, method, 1e-6)
        except InfeasibleError as error:
            assert best == math.inf, (seed, method)
            named = dict(
                re.findall(r"within (\w+) = [^,]+, and the least [a-z ]+([\d.]+)", str(error))
            )
            wanted = {n: least[n] for n in shared_limits(instance) if least[n] < math.inf}
            assert {n: float(x) for n, x in named.items()} == pytest.approx(wanted, rel=2e-6), seed
        else:
            truth.assert_brackets(found, best, 1.01e-6, 1e-6)
            checks = validation.verify(instance, found).checks
            assert not [check for check in checks if check.status == "failed"], (seed, method)
    report = validation.verify(instance, found, path)
    assert report.passed, (seed, str(report))
    return instance, found


def test_three_methods_and_the_certificate_under_shared_limits(tmp_path):
    found = [cross_check(seed, tmp_path / "proof.npz") for seed in range(8)]
    assert any(result is None for _, result in found)
    assert any(result and runs_small(instance, result) for instance, result in found)


def two_clinics(**limits):
    """Each town has its own site, whose best sizes are 4 and 5 servers, and the least 2 and 3."""
    return Instance.from_arrays(
        fixed_cost=10, capacity_cost=1, service_cost=0, waiting_cost=50, curve="linear",
        server_rate=4, demand=[6, 9], access_cost=[[0, None], [None, 0]], **limits,
    )  # fmt: skip


def statuses(instance, result):
    return {check.name: check.status for check in validation.verify(instance, result).checks}


def test_the_checks_know_the_rule():
    instance, assignment = two_clinics(max_servers=7), {"C1": "S1", "C2": "S2"}
    best = lagrangian.solve(instance)
    assert [site.servers for site in best.sites] == [3, 4]
    assert [statuses(instance, best)[name] for name in ("limits", "capacities")] == ["passed"] * 2
    poor = Result.of(evaluate(instance, assignment, capacities={"S1": 8, "S2": 20}))
    assert statuses(instance, poor)["capacities"] == "passed"  # it does not claim to be the best
    assert statuses(instance, dataclasses.replace(poor, options={}))["capacities"] == "failed"
    free = dataclasses.replace(lagrangian.solve(two_clinics()), instance={})
    for limits in ({"max_servers": 7}, {"max_servers": 4}, {"budget": 50}):
        assert statuses(two_clinics(**limits), free)["limits"] == "failed"


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"max_servers": 0}, "max_servers = 0, and the least that would do is 5$"),
        ({"budget": 39.5}, r"budget = 39\.5, and the least that would do is 40$"),
        ({"budget": 39, "max_servers": 5}, "^no design keeps within budget = 39, [^;]+ is 40$"),
        ({"budget": 39, "max_servers": 4}, "no way of giving .* budget, max_servers$"),
    ],
)
def test_the_least_value_that_would_do(limits, message):
    with pytest.raises(InfeasibleError, match=message):
        lagrangian.solve(two_clinics(**limits))


def test_a_search_that_is_cut_short_gives_a_range():
    def gives_up_below_seven(instance, seconds):
        if instance.max_servers in (5, 6):
            raise SolverError("out of time")
        return solve_enumerate(instance)

    run = Run(two_clinics(max_servers=1), "any", 1, None)
    with (
        pytest.raises(InfeasibleError, match=r"would do is from [2-5] to 7$"),
        least_limit.naming_least_value(run, gives_up_below_seven),
    ):
        raise InfeasibleError("none")


def test_the_paper_refuses_a_budget_by_name():
    with pytest.raises(UnsupportedError, match=r"does not support .*budget"):
        validation.solve(generate("plane", 2, 3, levels="500:1", budget=1e5), "paper")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"budget": 9, "server_rate": [4, None]}, "'S2'.*with budget set, every site needs levels"),
        ({"max_servers": 9, "server_rate": None}, "'S1'.*needs a server_rate"),
        ({"max_servers": 2.5}, "max_servers must be a whole number"),
    ],
)
def test_sites_that_have_no_sizes_to_choose_among_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        two_clinics().replace(**changes)


def test_a_site_with_no_servers_stays_where_it_counts():
    shared = two_clinics(max_servers=4).replace(access_cost=[[0, 0], [9, 9]])
    for changes in ({"min_sites": 2}, {"status": [None, "open"]}):
        result = lagrangian.solve(shared.replace(**changes))
        assert [site.servers for site in result.sites] == [4, 0]
    no_demand = shared.replace(demand=[15, 0], access_cost=[[0, None], [9, 9]])
    assert [site.servers for site in lagrangian.solve(no_demand).sites] == [4, 0]


def test_a_built_model_keeps_the_limit():
    instance = two_clinics(max_servers=7)
    result = solve_model(build_milp(instance, 30), gap=1e-2)
    truth.assert_brackets(result, shared_truth.answers(instance)[0])
    assert [site.servers for site in result.sites] == [3, 4]


def levelled(seed):
    instance = generate("towns", 4, 7, seed, levels="1.5:60,3:95,6:150", fixed_cost=5.0)
    instance = instance.replace(access_cost={"metric": "euclidean", "per_distance": 40})
    return instance.replace(budget=solve_enumerate(instance).costs["opening"] * 0.9)


@pytest.fixture(scope="module")
def proofs(tmp_path_factory):
    """Instances with their optima, and certificates with tallies and without."""
    found, path = [], tmp_path_factory.mktemp("shared") / "proof.npz"
    for seed in (0, 9, 11):
        instance, settings = (
            levelled(seed),
            DEFAULT.but(shared_limits={"tallied_levels": seed % 2 * 3, "few_sites": 0}),
        )
        if seed % 3 == 0:
            settings = settings.but(limited_ascent={"r_algorithm_customers": 0})
        result = solve_with(settings, instance, 1e-6, certificate=path)
        found.append(
            (
                instance,
                solve_enumerate(instance).objective,
                result,
                form.read_certificate(path, instance),
            )
        )
    return found


def test_splits_on_sizes_and_tallies_keep_the_optimum(proofs):
    for instance, best, result, proof in proofs:
        truth.assert_brackets(result, best, 1.01e-6)
        assert certified_bound(instance, proof, best) >= result.lower_bound * (1 - 1e-7)
    kinds = np.concatenate([proof.nodes[:, 2] for *_, proof in proofs])
    assert {form.BY_SIZE, form.BY_TALLY} <= set(kinds.tolist())


def test_no_change_to_the_prices_proves_more_than_the_optimum(proofs):
    random = np.random.RandomState(0)
    for instance, best, _, proof in proofs:
        for name in ("limit_multipliers", "tally_multipliers", "tally_above", "split_load"):
            own = getattr(proof, name)
            changed = own * random.uniform(0, 3, own.shape) + random.exponential(0.5, own.shape)
            sign = random.choice([-1, 1], own.shape) if name == "tally_multipliers" else 1
            forged = proof._replace(**{name: changed * sign})
            assert certified_bound(instance, forged, 1.001 * best) <= best * (1 + 1e-9)
        with pytest.raises(InputError, match="shared limit is negative"):
            certified_bound(
                instance, proof._replace(limit_multipliers=-1 - proof.limit_multipliers), best
            )


def test_a_known_cost_spares_a_leaf_the_thinning_of_its_list(monkeypatch):
    monkeypatch.setattr(together, "_MOST_STATES", 40)
    random, none = np.random.RandomState(0), np.zeros(12)
    opening = random.uniform(1, 9, (4, 12))
    cost = 30 / opening + random.uniform(0, 0.3, opening.shape)
    classes = [together.Choices(*pair, none, none, 0) for pair in zip(cost, opening, strict=True)]
    best = sum(np.ix_(*cost))[sum(np.ix_(*opening)) <= 18].min()
    least = partial(together.least_total, classes, 18, np.inf, (0, 4))
    assert least(from_below=True) < 0.999 * best
    assert least(from_below=True, most=least(from_below=False)) == pytest.approx(best, rel=1e-12)
