"""The search under a budget or a limit on servers: without the limits first, and then with them."""

from concurrent.futures import Executor

import numpy as np
import pytest

import lagrangian
import validation
from lagrangian.engine.common.journal import Journal
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.statistics import collected
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.limited.bound.dual import Start
from lagrangian.engine.limited.bound.linear import LinearNode
from lagrangian.engine.limited.bound.priced import Priced
from lagrangian.engine.limited.bound.relaxation import LimitedRelaxation
from lagrangian.engine.limited.heuristics.fixed_sizes import _trimmed
from lagrangian.engine.limited.plan import LimitedPlan
from lagrangian.engine.settings import DEFAULT
from lagrangian.engine.solve import solve_with
from ssd_models import Instance, generate
from ssd_models.enumeration import solve_enumerate
from ssd_models.problem.design import cost_design
from ssd_models.problem.rostering.plan import in_steady_states
from ssd_models.problem.site.open_site import servers_at_once
from ssd_models.problem.site.size_table import SizeTable
from tests.lagrangian.engine.test_limited_search import VOLUME, holds
from tests.lagrangian.engine.test_linear import ALWAYS, AT_ONCE
from validation.bench.shared_mixes import shared_mix

STAFF = {"server_rate": 4, "wait_target": 1 / 3, "wait_share": 0.8}


def test_a_slack_limit_changes_nothing_and_lists_no_sizes(monkeypatch, tmp_path):
    free, proof = generate("towns", 8, 50, 3, **STAFF), tmp_path / "proof.npz"
    limited, without = free.replace(budget=1e5, max_servers=900), lagrangian.solve(free)
    with monkeypatch.context() as patch:
        patch.setattr(SizeTable, "__init__", lambda *_: pytest.fail("sizes were listed"))
        result = lagrangian.solve(limited, certificate=proof)
    assert (result.assignment, result.lower_bound) == (without.assignment, without.lower_bound)
    assert validation.verify(limited, result, proof).verdict == "passed"


def squeezed(seed, limit):
    """Its limit is just below what the best design without one takes."""
    free = generate("identical", 4, 6, seed, fixed_cost=30, server_rate=10)
    best = solve_enumerate(free)
    use = best.costs["opening"] if limit == "budget" else sum(site.servers for site in best.sites)
    return free.replace(**{limit: int(0.93 * use)})


def test_programs_with_prices_against_enumeration(monkeypatch, tmp_path):
    solve, prices = LinearNode.solve, []

    def noting(linear, *rest):
        prices.append(linear.dual.prices.sum())
        return solve(linear, *rest)

    monkeypatch.setattr(LinearNode, "solve", noting)
    settings = DEFAULT.but(**ALWAYS | VOLUME, shared_limits={"few_sites": 0})
    with collected() as found:
        for seed, limit in enumerate(["budget", "max_servers", "budget", "budget"]):
            assert holds(settings, squeezed(seed, limit), tmp_path / "proof.npz")
    assert any(run.steps["model"].calls == 2 for run in found)
    assert max(prices) > 0


QUEUES = [
    {"wait_target": 0.3, "wait_share": 0.8},
    {"waiting_room": 2, "lost_cost": 30, "max_lost_share": 0.1},
    {"patience": 0.5, "lost_cost": 60, "max_lost_share": 0.1, "periods": "a:1:1.3,b:2:0.8"},
    {"wait_target": 0.3, "wait_share": 0.8, "periods": "a:1:1.3,b:2:0.8", "staffing": "by_period"},
]


def crowded(seed, sites=3, customers=6):
    """It has wide cells, and a limit between what one site takes and what is best."""
    free = generate("towns", sites, customers, seed, fixed_cost=seed % 3)
    access = 30 * free.access(np.arange(sites)[:, None], np.arange(customers))
    free = free.replace(server_rate=free.demand.sum() / 70, access_cost=access, **QUEUES[seed % 4])
    with in_steady_states():
        plans = solve_enumerate(free), solve_enumerate(free.replace(max_sites=1))
    if seed % 8 < 4:
        return free.replace(max_servers=sum(servers_at_once(plan.sites) for plan in plans) // 2)
    return free.replace(budget=sum(plan.costs["opening"] for plan in plans) / 2)


@pytest.mark.parametrize("seed", range(8))
def test_no_size_is_below_the_priced_line_of_its_cell(seed):
    """At any prices and within any range of sizes. Nor is the line far below them all."""
    instance, random = crowded(seed), np.random.RandomState(seed)
    relaxation = LimitedRelaxation(instance, 1e-4, None, 1, lambda: None)
    model, table, whole = relaxation.model, relaxation.envelope.sizes, relaxation.root().sizes
    assert relaxation.envelope.options.steps.max() > 1
    for trial in range(40):
        prices = random.normal(0, 100 * (trial % 2), len(model.limit))
        prices[:2] = random.exponential(10.0 ** (trial % 3), 2) * [0.1, 10]
        sizes = whole if trial < 20 else np.sort(random.randint(whole[0], whole[1] + 1, (2, 3)), 0)
        priced = Priced(model, sizes, prices, relaxation.room_of(sizes))
        allowed = np.arange(sizes[0, 0], sizes[1, 0] + 1)
        for size in random.choice(allowed, 3):
            load = min(table.most_load[size], instance.demand.sum())
            for at in np.maximum(load * np.array([1, random.rand()]), instance.demand.min()):
                true = table.size(allowed, at).cost + (model.use[allowed] * prices).sum(axis=1)
                if true.min() < np.inf:
                    line = priced.cost(np.array([0]), np.array([at]))[0] - instance.fixed_cost[0]
                    assert line <= true.min() + 1e-9 * abs(true.min())
                    if at == load and trial < 20 and trial % 2 == 0:
                        assert line > 0.9 * true.min()


@pytest.mark.parametrize("changes", [{}, VOLUME], ids=["r-algorithm", "merged"])
def test_dozens_of_servers_against_enumeration(changes, tmp_path):
    with in_steady_states():
        for seed in (0, 1, 3, 4):
            assert holds(DEFAULT.but(**changes), crowded(seed), tmp_path / "proof.npz")


def test_a_limit_that_leaves_room_for_a_small_second_site():
    """The bound must tell a large and a small site from two of middle size."""
    free = generate(
        "towns", 12, 320, 3, server_rate=4, waiting_room=0, lost_cost=0, max_lost_share=0.05
    )
    one_site = round(float(free.size(0, free.demand.sum()).capacity) / 4)
    result = lagrangian.solve(free.replace(max_servers=one_site + 3), gap=0.02, threads=1)
    assert len(result.open_sites) == 2
    assert result.nodes < 100


def test_few_servers_under_nearest_routing_are_spread_over_several_sites():
    """With no fixed costs, the first guess at the optimum's size is far too low."""
    random = np.random.RandomState(0)
    places = dict(zip("xy", random.uniform(0, 200, (2, 30)), strict=True))
    instance = Instance.from_arrays(
        fixed_cost=np.zeros(30), capacity_cost=0, service_cost=0, waiting_cost=1,
        demand=np.ones(30), server_rate=5.5, max_servers=6, routing="nearest",
        access_cost={"metric": "euclidean"}, site_coordinates=places, customer_coordinates=places,
    )  # fmt: skip
    one_site = instance.access(np.arange(30)[:, None], np.arange(30)).sum(axis=1).min()
    result = lagrangian.solve(instance, gap=0.3)
    assert result.objective < 0.6 * one_site


def test_a_tight_limit_on_many_servers_is_certified(tmp_path):
    instance = generate("towns", 10, 100, 1, **STAFF | {"server_rate": 2})
    servers = sum(site.servers for site in lagrangian.solve(instance, 0.01).sites)
    tight, proof = instance.replace(max_servers=servers - 2), tmp_path / "proof.npz"
    result = solve_with(DEFAULT.but(linear=AT_ONCE), tight, 0.005, certificate=proof)
    assert result.nodes < 100
    assert validation.verify(tight, result, proof).verdict == "passed"


def test_trimming_turns_a_solution_that_breaks_the_limit_into_a_design():
    free = generate("towns", 10, 100, 1, **STAFF)
    best = lagrangian.solve(free, 1e-3)
    tight = free.replace(max_servers=sum(site.servers for site in best.sites) - 1)
    run = EngineRun(tight, 1e-4)
    layout = Layout(tight)
    workers = WorkerPool(Executor(), 1)
    search = LimitedPlan(run, layout, Journal(run, layout, False), workers, None, None, 0).search
    dual, primal = search.dual(0), search.primal
    u = search.relaxation.with_prices(np.array([*best.multipliers.values()]))
    assert dual.enter(search.relaxation.root(), Start(u), best.objective)
    dual.evaluate(0.0)
    primal.follow(dual)
    site_of = np.array([free.site_position(site) for site in best.assignment.values()])
    primal.best = primal.costed(np.isin(np.arange(10), site_of), site_of)
    found = _trimmed(search.context(0), primal, primal.best)
    assert cost_design(tight, found.site_of).objective < 1.1 * best.objective


def test_a_run_that_is_stopped_under_a_tight_limit_still_has_a_design():
    free = generate("towns", 20, 200, 0, **STAFF)
    one_site = free.size(0, free.demand.sum()).capacity / STAFF["server_rate"]
    tight = free.replace(max_servers=round(float(one_site)))
    assert not validation.verify(tight, lagrangian.solve(tight, time_limit=0)).failures


def test_shared_mixes_cover_every_rule():
    names = " ".join(shared_mix(seed).name for seed in range(16))
    kinds = "M/M/s M/G/s loss room patience rosters nearest free budget max_servers"
    assert [kind for kind in kinds.split() if kind not in names] == []
