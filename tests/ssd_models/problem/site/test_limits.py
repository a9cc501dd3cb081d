import math

import numpy as np
import pytest

from ssd_models import InputError, Instance, evaluate
from ssd_models.problem.cells import CellTable
from ssd_models.problem.site.lines import lines_under
from tests import truth
from validation.testing import FEATURES


def one_site(demand=9.0, **fields):
    plain = {"fixed_cost": 0, "capacity_cost": 1, "service_cost": 0, "waiting_cost": 4}
    return Instance.from_arrays(
        **plain | fields, demand=[demand], access_cost=[[0]], curve="linear"
    )


LEVELS = [{"capacity": 10, "cost": 1}, {"capacity": 18, "cost": 5}, {"capacity": 45}]


# With no limit, μ = 9 + √(4·9) = 15. The cost is μ + 36/(μ − 9) unless the case says otherwise.
@pytest.mark.parametrize(
    ("fields", "capacity", "cost", "binding"),
    [
        ({"max_capacity": 12}, 12, 24, ("max_capacity",)),
        ({"max_capacity": 16}, 15, 21, ()),
        ({"min_capacity": 21}, 21, 24, ("min_capacity",)),
        ({"existing_capacity": 10}, 15, 11, ()),
        ({"existing_capacity": 21}, 21, 3, ("existing_capacity",)),
        ({"max_capacity": 45, "capacity_cost": 0}, 45, 1, ("max_capacity",)),
        ({"max_capacity": 9, "waiting_cost": 0}, 9, 9, ("max_capacity",)),
        ({"min_load": 9}, 15, 21, ("min_load",)),
        ({"levels": LEVELS}, 18, 9, ()),
        ({"levels": LEVELS, "max_capacity": 17}, 10, 37, ("max_capacity",)),
        ({"levels": LEVELS, "max_utilization": 0.4}, 45, 46, ("max_utilization",)),
        # One server's mean wait is ρ/(μ − Λ), and a share ρ waits at all.
        ({"max_mean_wait": 0.5 / 9}, 18, 22, ("max_mean_wait",)),
        ({"wait_target": 0, "wait_share": 0.8}, 45, 46, ("wait_share",)),
        ({"wait_target": 1 / 9, "wait_share": 1 - 0.5 / math.e}, 18, 22, ("wait_share",)),
        # M/M/2 at ρ = 1/2 holds 4/3 customers, and a third of arrivals wait.
        ({"server_rate": 9}, 18, 18 + 16 / 3, ()),
        (
            {"server_rate": 9, "wait_target": 0, "wait_share": 0.7},
            27,
            27 + 46 / 11,
            ("wait_share",),
        ),
    ],
)
def test_values_derived_on_paper(fields, capacity, cost, binding):
    design = evaluate(one_site(**fields), ["S1"])
    assert design.objective == pytest.approx(cost, rel=1e-9)
    assert design.sites[0].capacity == pytest.approx(capacity, rel=1e-9)
    assert design.sites[0].binding == binding


def test_a_site_tells_its_level_its_servers_and_its_waits():
    assert evaluate(one_site(levels=LEVELS), ["S1"]).sites[0].level == 2
    site = evaluate(one_site(server_rate=9, wait_target=1 / 9, wait_share=0.5), ["S1"]).sites[0]
    assert (site.servers, site.level) == (2, None)
    assert site.mean_wait == pytest.approx(1 / 27)
    assert site.share_within_target == pytest.approx(1 - 1 / (3 * math.e))


def test_rounding_in_a_sum_of_demands_breaks_no_limit():
    instance = one_site(max_capacity=0.3, min_load=0.3, waiting_cost=0, demand=0.3)
    assert np.isfinite(instance.size(0, [0.1 + 0.2, 0.7 - 0.4]).cost).all()
    assert np.isinf(instance.size(0, [0.3000001, 0.2999999]).cost).all()


def test_a_queue_with_a_cost_of_waiting_is_never_full():
    with pytest.raises(
        InputError, match="'S1' has load 9, but can carry less than 9 within its max"
    ):
        evaluate(one_site(max_capacity=9), ["S1"])


@pytest.mark.parametrize("seed", range(60))
def test_sizing_equals_brute_force(seed):
    instance = truth.mixed_instance(seed, among=FEATURES)
    loads = np.append(0.0, instance.demand.cumsum())
    for i in np.flatnonzero(instance.usable):
        expected = [truth.phi(instance, i, load) for load in loads]
        assert instance.size(i, loads).cost == pytest.approx(expected, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("rate", [0.05, 0.5])
def test_hundreds_of_servers(rate):
    instance = one_site(server_rate=rate, waiting_cost=40, max_mean_wait=1e-3)
    assert instance.size(0, 9).cost == pytest.approx(truth.phi(instance, 0, 9), rel=1e-11)


@pytest.mark.parametrize("seed", range(120))
def test_every_underestimator_is_below_the_cost_and_closes_in_on_it(seed):
    instance = truth.mixed_instance(seed, among=[name for name in FEATURES if name != "min_load"])
    check_underestimators(instance, seed)


def check_underestimators(instance, seed):
    costs, random = instance.site_costs, np.random.RandomState(seed)
    sites = np.flatnonzero(instance.usable).repeat(24)
    most = np.minimum(costs.most_load[sites], 100.0)
    left = most * random.rand(len(sites)) * (random.rand(len(sites)) < 0.9)
    right = np.minimum(left + most * 10 ** random.uniform(-7, 0.5, len(sites)), most)
    line = lines_under(costs, sites, np.array([left, right])).values
    share = np.linspace(0, 1, 33)[:, None]
    true = instance.size(sites, np.minimum(left + share * (right - left), right)).cost
    above = true - (line[0] + share * (line[1] - line[0]))
    assert (above >= 0).all()
    narrow = (right - left < 1e-5 * left) & (right < 0.99 * most)
    assert (above[:, narrow] <= 1e-6 * (1 + true[:, narrow])).all()


@pytest.mark.parametrize("seed", range(40))
def test_cells_hold_every_load_that_a_site_can_have(seed):
    instance = truth.mixed_instance(seed, among=FEATURES)
    table = CellTable(instance)
    table.polish(1e-4, 2000)
    subsets = np.arange(2**instance.n_customers)[:, None] >> np.arange(instance.n_customers) & 1
    loads = subsets @ instance.demand
    for i in np.flatnonzero(instance.usable):
        true = instance.size(i, loads).cost
        fit, true = loads[true < np.inf], true[true < np.inf]
        assert len(fit) == 0 or table.start[i] < table.start[i + 1]
        _, left, right, value, slope, _ = (
            c[table.find(np.full(len(fit), i), fit)] for c in table.cells
        )
        assert ((left <= fit) & (fit <= right)).all()
        assert (value + slope * (fit - left) <= true).all()
