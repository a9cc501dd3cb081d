import numpy as np
import pytest

from ssd_models import InputError, Instance
from ssd_models.problem.site.queues import MG1, MMs
from tests import truth


def one_site(**changes):
    costs = {"fixed_cost": 0, "capacity_cost": 1, "service_cost": 0, "waiting_cost": 4}
    return Instance.from_arrays(**{**costs, "demand": [9], "access_cost": [[0]], **changes})


QUEUES = [{}, {"service_cv": 0}, {"service_cv": 3}, {"servers": 7}, {"max_utilization": 0.4}]


@pytest.mark.parametrize("queue", QUEUES, ids=str)
@pytest.mark.parametrize("curve", truth.ALL_CURVES)
def test_sizing_is_globally_best_and_concave(curve, queue):
    random = np.random.RandomState(1)
    for c, w in 10 ** random.uniform(-1, 2.5, (4, 2)):
        site = one_site(curve=curve, capacity_cost=c, waiting_cost=w, **queue)
        loads = np.sort(10 ** random.uniform(-2, 3, 6))
        cost = site.size(0, loads).cost
        assert cost == pytest.approx([truth.phi(site, 0, load) for load in loads], rel=1e-9)
        slopes = np.diff(cost) / np.diff(loads)
        assert np.all(np.diff(slopes) <= 1e-8 * slopes[1:])


def test_the_far_one_of_two_local_minima_is_found():
    # On the first piece μ = 1 + √(20/10) costs 38.3. On the second, μ = 1 + √2000 costs 30.9.
    for curve in ("piecewise:[[3,30],[103,31]]", lambda m: min(10 * m, 29.97 + m / 100)):
        site = one_site(curve=curve, waiting_cost=20)
        assert site.size(0, 1.0).capacity == pytest.approx(1 + 2000**0.5, rel=1e-4)


def test_free_waiting_needs_no_slack():
    assert one_site(waiting_cost=0).size(0, 9.0).capacity == 9
    assert one_site(waiting_cost=0, max_utilization=0.5).size(0, 9.0).capacity == 18


@pytest.mark.parametrize(
    "changes",
    [{"capacity_cost": 0}, {"curve": "piecewise:[[5,5],[9,5]]"}, {"curve": lambda m: m / (1 + m)}],
)
def test_a_cost_that_falls_forever_is_refused(changes):
    with pytest.raises(InputError, match=r"'S1'.*no best capacity.*falls forever"):
        one_site(**changes)
    assert one_site(status=["closed"], **changes).n_sites == 1


def test_a_flat_tail_is_fine_where_it_is_never_best():
    assert one_site(curve="piecewise:[[1000,1000],[2000,1000]]").size(0, 9.0).capacity == 15


@pytest.mark.parametrize("servers", [1, 2, 10, 300, 5000])
def test_erlang_c_agrees_with_the_recurrence(servers):
    rho, queue = np.array([1e-6, 0.1, 0.5, 0.9, 0.99, 0.9999]), MMs(servers)
    expected = truth.mean_number(rho, 1.0, servers=servers)
    assert queue.mean_number(rho, np.ones(6)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("queue", [MG1(0), MG1(1), MG1(4), MMs(2), MMs(40), MMs(4000)], ids=str)
def test_steepness_is_the_slope_of_l_and_stays_in_range(queue):
    rho = np.linspace(0.001, 0.999, 999)
    slope = (queue.mean_number(rho + 1e-7, 1.0) - queue.mean_number(rho - 1e-7, 1.0)) / 2e-7
    assert queue.steepness(rho) == pytest.approx(slope * (1 - rho) ** 2, rel=1e-4)
    low, high = queue.steepness_range()
    assert low <= queue.steepness(rho).min() <= queue.steepness(rho).max() <= high
