"""Column generation over the sites, and the coarse grid, on instances that can be checked."""

from concurrent.futures import Executor

import numpy as np
import pytest

import lagrangian
import validation
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.statistics import collected
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.concave.bound import generation
from lagrangian.engine.concave.bound.generation import Generation
from lagrangian.engine.concave.bound.multigrid import CoarseGrid
from lagrangian.engine.concave.heuristics import aggregation
from lagrangian.engine.concave.kernels.model import FIRST
from lagrangian.engine.concave.relaxation import nearby
from lagrangian.engine.concave.relaxation.model import Relaxation
from lagrangian.engine.concave.relaxation.nearby import Nearby
from lagrangian.engine.settings import DEFAULT
from lagrangian.engine.solve import solve_with
from ssd_models import generate
from ssd_models.enumeration import solve_enumerate
from tests import truth
from validation.bench.points import p_median

ALWAYS = {"generation_pairs": 0, "generation_length": 2}
ON_GRID = ALWAYS | {"grid_customers": 2, "grid_shrinkage": 1, "pairs_per_job": 0}


@pytest.fixture(autouse=True)
def _soon_to_the_tree(monkeypatch):
    monkeypatch.setattr(generation, "STALL_ROUNDS", 1)
    monkeypatch.setattr(generation, "GRID_ROUNDS", 2)


def placed(seed, sites, customers):
    """Any metric, on a coarse lattice so that ties are common, with a random mix of fields."""
    random = np.random.RandomState(seed)
    globe, classical = random.rand() < 0.3, random.rand() < 0.5
    axes, access = ("lat", "lon") if globe else "xy", {"per_distance": random.uniform(0.1, 3)}
    access["metric"] = "haversine" if globe else "euclidean"
    if random.rand() < 0.5:
        access["rounding"] = str(random.choice(["down", "up", "nearest"]))
    scale = random.choice([0.01, 8.0]) if globe else random.choice([0.4, 3.0])
    changes = {
        f"{owner}_coordinates": {axis: scale * random.randint(-9, 9, size) for axis in axes}
        for owner, size in (("site", sites), ("customer", customers))
    }
    if classical:
        changes |= {"capacity_cost": 0, "waiting_cost": 0, "service_cost": 0, "demand": 1}
    changes["fixed_cost"] = random.choice([0, 5, 300])
    most = random.randint(2, max(4, sites // 8))
    options = {
        "max_sites": most,
        "min_sites": random.randint(1, most + 1),
        "access_per": "customer",
        "unserved_cost": np.where(random.rand(customers) < 0.5, 12.0, np.inf),
        "status": ["open", "closed"] + [None] * (sites - 2),
    }
    changes |= {name: value for name, value in options.items() if random.rand() < 0.35}
    curve = truth.ALL_CURVES[seed % 4]
    return generate("plane", sites, customers, seed, curve=curve).replace(
        access_cost=access, **changes
    )


def lattice(seed):
    """Points in rows and columns, on which the relaxation half opens many sites."""
    random, side = np.random.RandomState(seed), 9 + seed % 3
    points = np.indices((side, side)).reshape(2, -1).T + random.uniform(0, 0.05, (side**2, 2))
    instance = p_median(points, 5 + seed % 5, "lattice")
    return instance.replace(capacity_cost=0.3, waiting_cost=0.1) if seed % 2 else instance


def test_pairs_from_coordinates_against_all_pairs(monkeypatch):
    monkeypatch.setattr(nearby, "PAIRS_PER_PART", 5)
    for seed in range(30):
        instance, random = placed(seed, 40, 150), np.random.RandomState(seed)
        run = EngineRun(instance, 1e-3)
        whole = Relaxation(instance, run, 40)
        model, workers = whole.model, WorkerPool(Executor(), 1)
        pairs = Nearby(instance, whole.least_slope, run, workers)
        access = instance.access(np.arange(40)[:, None], np.arange(150))
        cost = (access + instance.service_cost[:, None]) * instance.demand
        least = cost + whole.least_slope[:, None] * instance.demand
        u = np.quantile(least, random.uniform(0.05, 0.5), axis=0) * (1 + 1e-6)

        rows, listed = pairs.lists(instance.usable, u, 10**6), np.zeros((40, 150), dtype=bool)
        at = rows.site, np.arange(150).repeat(np.diff(rows.start))
        listed[at] = True
        assert (listed == (least < u) & instance.usable[:, None]).all()
        assert (rows.cost <= cost[at]).all()
        assert rows.cost == pytest.approx(cost[at], rel=1e-9)

        reduced = cost[:, None] + model.slope[:, :, None] * instance.demand - u
        true = (model.intercept + np.minimum(reduced, 0).sum(axis=2)).min(axis=1)
        node = whole.root()
        node[FIRST] = 0
        value, slack = pairs.price(model, node, u)[0], 1e-9 * u.sum()
        assert (value <= true + slack)[instance.usable].all()
        gains = instance.usable & (true < -slack)
        assert (value[gains] >= true[gains] - slack).all()


@pytest.mark.parametrize("grid", [False, True])
def test_generation_against_enumeration(grid, tmp_path):
    settings, proof, fired = DEFAULT.but(concave=ON_GRID if grid else ALWAYS), tmp_path / "p.npz", 0
    for seed in range(24):
        instance = placed(seed, 5, 7)
        with collected() as found:
            result = solve_with(settings, instance, 1e-7, certificate=proof)
        truth.assert_brackets(result, solve_enumerate(instance).objective, 1e-7, 1e-9)
        assert validation.verify(instance, result, proof).passed, seed
        fired += "column generation" in found[0].steps
    assert fired >= 16


def test_sites_are_ruled_out_before_a_tree(tmp_path, monkeypatch):
    """These are too large to enumerate, so the checker and the search with lists stand in."""
    closed, corrected, proof = [], [], tmp_path / "p.npz"
    what_is_left, correct = Generation._what_is_left, CoarseGrid.correct

    def noting(*arguments):
        closed.append((left := what_is_left(*arguments)).fixing.closed.sum())
        return left

    monkeypatch.setattr(Generation, "_what_is_left", noting)
    monkeypatch.setattr(CoarseGrid, "correct", lambda *a: corrected.append(a) or correct(*a))
    settings = DEFAULT.but(concave=ON_GRID | {"grid_customers": 8})
    for seed in range(5):
        instance = lattice(seed)
        one, two = (
            solve_with(settings, instance, 1e-5, threads=n, certificate=proof) for n in (1, 2)
        )
        assert (one.objective, one.lower_bound) == (two.objective, two.lower_bound)
        assert validation.verify(instance, two, proof).passed
        truth.assert_brackets(two, lagrangian.solve(instance, 1e-7).objective, 1e-5, 1e-6)
    assert max(closed) > 20
    assert corrected


@pytest.mark.usefixtures("ticking")
def test_generation_can_be_stopped_at_any_moment(tmp_path):
    instance, proof = lattice(1), tmp_path / "p.npz"
    best = lagrangian.solve(instance, 1e-7).objective
    settings, bounds = DEFAULT.but(concave=ON_GRID), set()
    for limit in (0, 5, 10, 20, 40, 80, 160, 320):
        result = solve_with(settings, instance, 1e-7, limit, certificate=proof)
        assert result.lower_bound <= best * (1 + 1e-9)
        assert result.objective >= best * (1 - 1e-7)
        assert validation.verify(instance, result, proof).passed
        bounds.add(result.lower_bound)
    assert len(bounds) > 2


@pytest.mark.usefixtures("ticking")
def test_customers_who_are_cheaper_to_leave_out_than_to_serve_anywhere():
    settings = DEFAULT.but(concave=ON_GRID)
    for seed in range(296, 308):
        random = np.random.RandomState(seed + 999)
        left_out = random.uniform(0, 1, 6) * random.choice([3, 10, 30, 100, 300])
        instance = placed(seed, 4, 6).replace(unserved_cost=left_out)
        result = solve_with(settings, instance, 1e-7, 5000)
        truth.assert_brackets(result, solve_enumerate(instance).objective, 1e-7, 1e-9)


def test_generation_goes_on_once_the_best_design_serves_nobody(monkeypatch):
    monkeypatch.setattr(aggregation, "LEAST_FIRST_CUSTOMERS", 2)
    monkeypatch.setattr(aggregation, "FIRST_CUSTOMERS", 1)
    settings = DEFAULT.but(concave=ALWAYS)
    for seed in range(90, 110):
        random = np.random.RandomState(seed)
        size = random.choice([6, 12, 30])
        points, left_out = random.rand(size, 2) * 10, random.uniform(1, 8)
        serving = random.choice([0, 1]) * random.uniform(0, left_out, size)
        instance = p_median(points, 3, "x").replace(unserved_cost=left_out, service_cost=serving)
        gains = np.maximum(left_out - instance.access_matrix() - serving[:, None], 0).sum(axis=1)
        instance = instance.replace(fixed_cost=gains.max() * random.uniform(0.9, 1.5))
        result = solve_with(settings, instance, 1e-7)
        truth.assert_brackets(result, lagrangian.solve(instance, 1e-9).objective, 1e-7, 1e-8)


@pytest.mark.usefixtures("ticking")
def test_the_first_design_opens_few_sites_where_they_are_dear():
    """A site serves a square of side h at a mean distance of 0.383 h. About 6 sites are best."""
    points = np.random.RandomState(0).uniform(0, 100, (2000, 2))
    instance, seen = p_median(points, 1, "dear").replace(max_sites=None, fixed_cost=2600), []
    lagrangian.solve(instance, 0.2, callback=seen.append)
    ideal = 6 * 2600 + 2000 * 0.383 * 100 / 6**0.5
    assert next(now.objective for now in seen if now.lower_bound > 0) < 1.1 * ideal


@pytest.mark.parametrize("changes", [{}, ALWAYS, ON_GRID])
def test_demand_that_costs_nothing_does_not_steer_the_search(changes):
    """With powers of two, no rounding sets the two searches apart."""
    free = {"capacity_cost": 0, "waiting_cost": 0, "service_cost": 0, "fixed_cost": 150}
    even = generate("identical", 30, 300, access_per="customer", **free).replace(demand=1)
    uneven = even.replace(demand=2.0 ** np.random.RandomState(0).randint(-5, 6, 300))
    one, two = (solve_with(DEFAULT.but(concave=changes), case, 1e-3) for case in (even, uneven))
    assert one.iterations == two.iterations > 0
    assert one.lower_bound == pytest.approx(two.lower_bound, rel=1e-9)


def test_the_grid_leaves_no_multiplier_below_its_customers_least_cost():
    """Two remote customers must be served, and share their cells with some that need not be."""
    instance = placed(8000611, 5, 7)
    settings = DEFAULT.but(concave=ON_GRID)

    def stop_a_crawl(progress):
        assert progress.iteration < 1000

    result = solve_with(settings, instance, 1e-7, callback=stop_a_crawl)
    truth.assert_brackets(result, solve_enumerate(instance).objective, 1e-7, 1e-9)
