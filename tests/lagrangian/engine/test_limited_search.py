"""The parts of the search with limits, mostly on instances that can be enumerated."""

import math
from pathlib import Path

import numpy as np
import pytest

import lagrangian
import validation
from lagrangian.engine.common.heuristics import Moment
from lagrangian.engine.common.statistics import collected
from lagrangian.engine.limited.bound.dual import LimitedDual, Start
from lagrangian.engine.limited.bound.relaxation import LimitedRelaxation
from lagrangian.engine.limited.heuristics.diving import Packing
from lagrangian.engine.limited.heuristics.primal import LimitedPrimal
from lagrangian.engine.limited.kernels.designs.penalties import costs_at, pieces_for
from lagrangian.engine.limited.plan import HEURISTICS
from lagrangian.engine.settings import DEFAULT
from lagrangian.engine.settings.limited import Rounds
from lagrangian.engine.solve import solve_with
from ssd_models import InfeasibleError, Instance, generate, read_instance
from ssd_models.enumeration import solve_enumerate
from ssd_models.io.formats.certificate_format import BY_COUNT, BY_PAIR
from ssd_models.problem.cells import CellTable
from tests import truth
from tests.clock import AMPLE
from validation.bench.mixes import mix
from validation.bench.suites import TOWN_RULES
from validation.testing import FEATURES
from validation.testing.random_instances import CURVES, random_instance

INPUTS = Path(__file__).parents[2] / "inputs" / "engine"
VOLUME = {"limited_ascent": {"r_algorithm_customers": 0, "core_pairs": 0}}
# The root ends at once, and the designs get work however little the bound has had.
IMPROVING = {
    "limited_root": {"rounds": 1, "trials": 2},
    "improvement": {"warm_up": 0.0, "least_share": 0.7, "most_share": 0.7, "least_job": 1e5},
    "limited_designs": {
        "long_node": 0.0,
        "all_pairs": 0,
        "length": 2,
        "open_listed": 1.5,
        "dive_sites": (1, 3),
    },
}
LAST_RESORTS = Moment.ASCENT_END, Moment.STOPPED
PATHS = {
    "core with the volume algorithm": VOLUME,
    "core with the r-algorithm": {"limited_ascent": {"core_pairs": 0}},
    "short calls": {"limited_ascent": {"pairs_per_call": 1, "least_trials": 3}},
    "improving": IMPROVING,
    "all at once": VOLUME | IMPROVING | {"limited_model": {"all_pairs": 0, "length": 1}},
    "lists that grow only at leaves": {
        "limited_root": {"rounds": 1, "trials": 2},
        "limited_model": {"all_pairs": 0, "length": 1, "held_share": 1e9},
    },
}


def holds(settings, instance, proof):
    """Whether the instance has a design. The result must match enumeration, and be certified."""
    try:
        best = solve_enumerate(instance).objective
    except InfeasibleError:
        with pytest.raises(InfeasibleError):
            solve_with(settings, instance, certificate=proof)
        assert validation.verify(instance, None, proof).passed
        return False
    result = solve_with(settings, instance, 1e-6, certificate=proof)
    truth.assert_brackets(result, best, 1.01e-6, 1e-9)
    assert validation.verify(instance, result, proof).passed
    return True


@pytest.mark.parametrize("path", PATHS)
def test_each_path_against_enumeration(path, tmp_path):
    settings, first = DEFAULT.but(**PATHS[path]), 5000 + 100 * list(PATHS).index(path)
    instances = [truth.mixed_instance(seed, 4, 7, FEATURES) for seed in range(first, first + 30)]
    assert sum(holds(settings, instance, tmp_path / "proof.npz") for instance in instances) > 10


def tight(seed, **fields):
    instance = generate("identical", 4, 8, seed, fixed_cost=60, **fields)
    return instance.replace(max_capacity=0.45 * instance.demand.sum())


def test_every_heuristic_runs_on_an_instance_that_can_be_enumerated(tmp_path):
    with collected() as found:
        for seed in range(12):
            routing = ("free", "nearest")[seed % 2]
            holds(DEFAULT.but(**IMPROVING), tight(seed, routing=routing), tmp_path / "proof.npz")
        for seed in range(6):
            staffed = generate("identical", 4, 6, seed, fixed_cost=60, server_rate=10)
            few = staffed.replace(max_servers=int(staffed.demand.sum() / 10) + 1)
            settings = DEFAULT.but(**IMPROVING, shared_limits={"few_sites": 0})
            assert holds(settings, few, tmp_path / "proof.npz")
        levelled = generate("towns", 4, 7, 9, levels="1.5:60,3:95,6:150", fixed_cost=5.0)
        levelled = levelled.replace(access_cost={"metric": "euclidean", "per_distance": 40})
        budget = 0.9 * solve_enumerate(levelled).costs["opening"]
        assert holds(DEFAULT, levelled.replace(budget=budget), tmp_path / "proof.npz")
    listed = [parts for moment, parts in HEURISTICS.items() if moment not in LAST_RESORTS]
    names = {part.name for parts in listed for part in parts}
    assert names <= {name for run in found for name in run.heuristics}


def test_splits_on_the_count_keep_the_optimum(tmp_path):
    proof, split = tmp_path / "proof.npz", 0
    for seed in range(12):
        instance = generate("identical", 4, 8, seed, fixed_cost=0, levels="70:60,130:100")
        assert holds(DEFAULT, instance, proof)
        split += BY_COUNT in np.load(proof)["nodes"][:, 2]
    assert split


@pytest.mark.parametrize("lists", [{}, {"all_pairs": 0, "length": 3}], ids=["whole", "short"])
def test_splits_on_serving_a_customer_keep_the_optimum(lists, tmp_path):
    proof, split = tmp_path / "proof.npz", 0
    for seed in range(12):
        instance = tight(seed, unserved_cost=12).replace(max_sites=2, min_load=60)
        assert holds(DEFAULT.but(limited_model=lists), instance, proof)
        split += [BY_PAIR, -1] in np.load(proof)["nodes"][:, 2:4].tolist()
    assert split or lists


@pytest.mark.parametrize("rule", ["ceiling", "levels"])
@pytest.mark.parametrize("r_algorithm", [0, 300])
def test_a_core_never_gives_a_bound_that_all_pairs_do_not(rule, r_algorithm):
    """Here the core leaves out most pairs, and its steps are too long for it."""
    relaxation = LimitedRelaxation(
        generate("towns", 20, 200, 0, **TOWN_RULES[rule]), 1e-4, None, 1, lambda: None
    )
    ascent = DEFAULT.limited_ascent._replace(r_algorithm_customers=r_algorithm, core_pairs=0)
    dual = LimitedDual(relaxation.model, ascent)
    exact = LimitedDual(relaxation.model, ascent._replace(core_pairs=10**9))
    dual.enter(relaxation.root(), Start(relaxation.first_multipliers), 2 * relaxation.scale)
    bounds = []
    for _ in range(24):
        dual.climb(math.inf, 0.01, Rounds(1, 20, 0.0))
        exact.enter(relaxation.root(), dual.here()[1], 0.0)
        exact.aim_within(0.0)
        exact.evaluate(0.0)
        assert dual.bound <= exact.bound * (1 + 1e-12)
        bounds.append(dual.bound)
    assert bounds[-1] > bounds[0]


@pytest.mark.parametrize("rule", ["ceiling", "levels"])
def test_twins_have_the_cells_that_they_would_have_alone(rule):
    waiting = np.tile([20.0, 35.0], 15)
    instance = generate("towns", 30, 100, 0, **TOWN_RULES[rule], waiting_cost=waiting)
    assert instance.site_costs.twins.tolist() == [0, 1] * 15
    alone = instance.replace(name="alone")
    vars(alone.site_costs)["twins"] = np.arange(30)
    tables = CellTable(instance), CellTable(alone)
    for table in tables:
        table.polish(1e-3, 10_000)
    assert len(tables[0].cells.site) > 500
    for shared, own in zip(*(table.cells for table in tables), strict=True):
        assert shared == pytest.approx(own, rel=1e-12, abs=1e-9)


def test_soft_costs_bridge_a_step_and_hard_ones_keep_it():
    """Flat at 10 up to a load of 4, and at 18 up to 8. The least load is 1."""
    cells = np.array([[1.0, 4.0, 10.0, 0.0], [4.0, 8.0, 18.0, 0.0]])
    pieces = pieces_for(np.array([0, 2]), cells, 100.0, 1.0)

    def at(penalty, load):
        return costs_at(pieces.lines, pieces.first[0], penalty, load)[:2]

    assert at(0.0, 3.0) == (10, 10)
    assert at(0.0, 5.0) == (12, 18)  # on the chord from (4, 10) to (8, 18)
    assert at(3.0, 5.0) == (15, 18)
    assert at(50.0, 5.0) == (18, 18)
    assert at(0.0, 9.0)[1] == pytest.approx(18 + 100 * 1.1)
    assert at(0.0, 0.5)[1] == pytest.approx(10 + 100 * 0.6)


def test_crossover_takes_the_better_of_each_independent_part(monkeypatch):
    """Two pairs of sites, each with a customer of its own. Each parent is right for one."""
    instance = Instance.from_arrays(
        fixed_cost=1, capacity_cost=0, service_cost=0, waiting_cost=0, max_capacity=5,
        demand=[1, 1], access_cost=[[1, 50], [4, 50], [50, 2], [50, 7]],
    )  # fmt: skip
    primals, start = [], LimitedPrimal.__init__
    monkeypatch.setattr(
        LimitedPrimal, "__init__", lambda self, *given: primals.append(self) or start(self, *given)
    )
    lagrangian.solve(instance)
    primal = primals[-1]
    dual = LimitedDual(primal.relaxation.model)
    dual.enter(primal.relaxation.root(), Start(primal.relaxation.first_multipliers), 9.0)
    dual.evaluate(0.0)
    primal.follow(dual)
    parents = [primal.costed(np.isin(range(4), own), np.array(own)) for own in ([0, 3], [1, 2])]
    assert [parent.cost for parent in parents] == [10, 8]
    child = primal.better(*parents)
    assert (child.cost, child.solution.site.tolist()) == (5, [0, 2])


def test_the_volume_algorithm_reaches_the_optimum_of_milp_on_many_customers():
    instance = generate("plane", 4, 320, 1, max_capacity=3600, capacity_cost=0, waiting_cost=0)
    best = validation.solve(instance, "milp", 1e-7).objective
    truth.assert_brackets(lagrangian.solve(instance, 1e-5), best, 1.01e-5, 1e-7)


@pytest.mark.parametrize("rule", ["levels", "nearest+ceiling"])
def test_threads_have_no_say_in_the_improving(rule):
    instance, settings = generate("towns", 16, 160, 1, **TOWN_RULES[rule]), DEFAULT.but(**IMPROVING)
    with collected() as found:
        one, two = (solve_with(settings, instance, 5e-3, threads=n) for n in (1, 2))
    assert (one.assignment, one.lower_bound) == (two.assignment, two.lower_bound)
    assert {"district search", "annealing all sites"} & found[0].heuristics.keys()


def test_packing_finds_designs_and_leaves_the_node_to_its_children(monkeypatch):
    find, gains = Packing.find, []

    def checked(packing, at):
        before = [part.copy() for part in (*at.dual.node, at.dual.work.best)]
        found = find(packing, at)
        assert all(map(np.array_equal, before, (*at.dual.node, at.dual.work.best)))
        gains.append(at.run.objective - at.primal.costed(found.opened, found.site_of).cost)
        return found

    monkeypatch.setattr(Packing, "find", checked)
    for seed in range(3):
        random = np.random.RandomState(seed)
        demand = random.randint(5, 36, 60)
        instance = Instance.from_arrays(
            **dict.fromkeys(("capacity_cost", "service_cost", "waiting_cost"), 0),
            fixed_cost=100,
            demand=demand,
            max_capacity=demand.sum() // 8 + 2,
            access_cost=np.linalg.norm(random.rand(8, 1, 2) - random.rand(60, 2), axis=2),
        )
        solve_with(DEFAULT.but(limited_designs={"long_node": 0.0}), instance, 1e-3)
    assert max(gains) > 0


def test_packing_with_nothing_but_ties_is_proven():
    result = lagrangian.solve(read_instance(INPUTS / "packing-9x28.json"))
    assert (result.status, result.objective) == ("solved", 234)


def test_a_count_of_sites_with_no_fixed_cost_gets_a_close_design():
    """A capacitated p-median, in which a trip costs the same whatever the demand."""
    random = np.random.RandomState(0)
    places, demand = dict(zip("xy", random.rand(2, 25), strict=True)), random.randint(1, 20, 25)
    instance = Instance.from_arrays(
        fixed_cost=np.zeros(25), capacity_cost=0, service_cost=0, waiting_cost=0, demand=demand,
        max_capacity=demand.sum() / 4.4, max_sites=5, access_per="customer",
        access_cost={"metric": "euclidean"}, site_coordinates=places, customer_coordinates=places,
    )  # fmt: skip
    best = validation.solve(instance, "milp", 1e-7).objective
    truth.assert_brackets(lagrangian.solve(instance), best, 1.01e-4, 1e-7)


def test_mixes_cover_every_geography_and_rule():
    names = " ".join(mix(seed).name for seed in range(25))
    kinds = "towns coast plane tight loose levels staff min_load nearest + count"
    assert all(kind in names for kind in kinds.split())


@pytest.mark.parametrize("rule", TOWN_RULES)
def test_a_run_with_no_time_still_has_a_design(rule):
    instance = generate("towns", 30, 300, 0, **TOWN_RULES[rule])
    result = lagrangian.solve(instance, time_limit=0)
    assert result.status == "time_limit"
    assert not validation.verify(instance, result).failures


@pytest.mark.parametrize(
    ("drawn", "fields"),
    [
        ((1289, 6, 65, CURVES[5]), "levels min_load"),
        ((2349, 12, 61, CURVES[3]), "forbidden max_capacity min_load min_sites wait_target"),
    ],
)
def test_least_loads_among_like_demands_need_few_nodes(drawn, fields, tmp_path):
    """Thousands do not suffice if knapsacks stay cut short, or can be topped up artificially."""
    instance, proof = random_instance(*drawn, fields.split()), tmp_path / "proof.npz"
    result = lagrangian.solve(instance, 1e-3, AMPLE, certificate=proof)
    assert (result.status, result.nodes < 300) == ("solved", True)
    assert validation.verify(instance, result, proof).verdict == "passed"
