"""The facts about a site's cost on which the proofs of `docs/bounds.md` rest."""

import functools

import numpy as np
import pytest

from ssd_models import Instance
from ssd_models.problem.linearized import linearize_instance
from ssd_models.problem.site.queues import MG1, MMs
from ssd_models.problem.site.sizes.continuous import least_capacities
from tests import truth
from validation.testing import FEATURES


def one_site(**fields):
    plain = {"fixed_cost": 0, "capacity_cost": 1, "service_cost": 0, "waiting_cost": 4}
    return Instance.from_arrays(**plain | fields, demand=[90], access_cost=[[0]])


@functools.cache
def sites():
    """Sites under any mix of fields, each sized at evenly spaced loads."""
    found = []
    for seed in range(80):
        instance = truth.mixed_instance(seed, 3, 5, FEATURES)
        for i in np.flatnonzero(instance.usable):
            loads = np.linspace(0, min(1.1 * instance.site_costs.most_load[i], 100), 120)
            found.append((instance, i, loads, instance.size(i, loads)))
    return found


def test_the_queues_have_the_shape_that_the_proofs_use():
    rho = np.linspace(0.01, 0.99, 99)
    for queue in (MG1(0), MG1(1), MG1(3), MMs(2), MMs(9), MMs(60)):
        crowd, delay = queue.mean_number(rho, np.ones(99)), queue.delay(rho)
        assert (np.diff(crowd) > 0).all()
        assert (np.diff(crowd, 2) > -1e-12).all()
        assert (np.diff(delay) > 0).all()
    for load in (0.3, 1.9, 7.5, 40.2):
        counts = range(int(load) + 1, int(load) + 15)
        wait = np.array([truth.waiting_chance(load, n, n) for n in counts])
        more, less = (
            np.array([truth.mean_number(load + step, n, servers=n) for n in counts])
            for step in (1e-6, -1e-6)
        )
        n, rho = np.array(counts), load / np.array(counts)
        slope = 1 + wait + (wait + rho * wait * (1 - wait)) / (n * (1 - rho) ** 2)
        assert (more - less) / 2e-6 == pytest.approx(slope, rel=1e-6)
        assert (np.diff(wait) < 0).all()
        assert (np.diff(slope) <= 0).all()


def test_the_site_cost_never_falls():
    for instance, _, _, sizing in sites():
        allowed = np.flatnonzero(sizing.cost < np.inf)
        cost = sizing.cost[allowed]
        assert (np.diff(allowed) == 1).all(), instance.name
        assert (np.diff(cost) >= -1e-11 * cost[1:]).all(), instance.name


def test_limits_lower_the_cost_by_at_most_what_is_owned():
    lowered = 0
    for instance, i, loads, sizing in sites():
        if instance.site_costs.stepped[i] or not instance.capacity_cost[i]:
            continue
        kept = ("capacity_cost", "waiting_cost", "max_utilization", "service_cv", "servers")
        plain = one_site(curve=instance.curves[i], **{k: getattr(instance, k)[i] for k in kept})
        unlimited, owned = plain.size(0, loads).cost, instance.existing_capacity[i]
        worth = instance.capacity_cost[i] * instance.curves[i](owned) if owned else 0.0
        assert (sizing.cost >= unlimited * (1 - 1e-9) - worth).all(), instance.name
        lowered += (sizing.cost < 0.99 * unlimited).any()
    assert lowered >= 5


def test_the_best_capacity_never_falls():
    for instance, _, _, sizing in sites():
        capacity = sizing.capacity[sizing.cost < np.inf]
        assert (np.diff(capacity) >= -1e-6 * capacity[1:]).all(), instance.name


def test_the_site_cost_is_convex_while_the_capacity_stays():
    bent = 0
    for instance, _, _, sizing in sites():
        capacity, cost = (part[sizing.cost < np.inf] for part in (sizing.capacity, sizing.cost))
        same = capacity[:-2] == capacity[2:]
        bend = np.diff(cost, 2)[same]
        assert (bend >= -1e-11 * cost[2:][same]).all(), instance.name
        bent += (bend > 1e-6).any()
    assert bent >= 30


@pytest.mark.parametrize("queue", [{}, {"service_cv": 3}, {"servers": 2}, {"servers": 40}], ids=str)
@pytest.mark.parametrize("time", [0.001, 0.1, 5])
def test_the_least_capacity_of_each_rule_is_concave(queue, time):
    rules = [{"max_utilization": 0.7}, {"max_mean_wait": time}]
    rules += [{"wait_target": time, "wait_share": 0.9}] * ("service_cv" not in queue)
    loads = np.append(0.0, np.geomspace(0.01, 1000, 80))
    for row, rule in enumerate(rules):
        site = one_site(curve="linear", waiting_cost=0, **queue, **rule)
        terms = site.site_costs.terms.at(np.zeros(len(loads), dtype=int))
        least = least_capacities(site.site_costs.queues[0], terms, loads)[row]
        assert least[::20] == pytest.approx([truth.phi(site, 0, x) for x in loads[::20]], rel=1e-7)
        slopes = np.diff(least) / np.diff(loads)
        assert (np.diff(slopes) <= 1e-8 * slopes[1:]).all()


@pytest.mark.parametrize("curve", truth.ALL_CURVES)
@pytest.mark.parametrize("owned", [0.5, 30, 89])
def test_tangents_stay_within_epsilon_of_what_is_paid(curve, owned):
    site = one_site(curve=curve, existing_capacity=owned)
    g, lines = site.curves[0], linearize_instance(site, 0.05).tangents[0]
    capacity = np.geomspace(owned, float(site.size(0, 90).capacity), 2000)
    paid, stated = g(capacity) - g(owned), lines(capacity) - lines(owned)
    assert (paid * (1 - 1e-6) - 1e-9 <= stated).all()
    assert (stated <= 1.05 * paid + 1e-9).all()
