"""Split demand by a model that shares nothing with the product but the instance's fields.

Each site may be built for one of a few loads, at the cost that brute force gives, and may carry
any load up to that. So every solution is a design. With no waiting cost and only ceilings or levels
it is the textbook model, and exact.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.optimize import LinearConstraint, milp

import lagrangian
import validation
from ssd_models import InfeasibleError, InputError
from ssd_models.formulations import solve_milp
from tests import shared_truth, truth
from validation.testing import FEATURES, random_instance

GRID = 5


def split_instance(seed):
    """A mix of all features. Most get ceilings under which no site can serve everyone."""
    random = np.random.RandomState([seed, 42])
    names = [name for name in FEATURES if name not in (*truth.LATER, "routing", "access_per")]
    rare = (*truth.QUEUES, *truth.SHARED)
    features = [name for name in names if random.rand() < (0.1 if name in rare else 0.17)]
    size = random.randint(2, 5), random.randint(1, 7)
    instance = random_instance(seed, *size, truth.ALL_CURVES[seed % 8], features)
    instance = instance.replace(sourcing="split")
    if seed % 10 == 9:
        instance = truth.with_patience(instance, seed)
    if seed % 5 == 0 or any(instance.levels):
        return instance
    peak = max(factor for _, factor in truth.day_of(instance)) * (instance.demand.sum() or 1)
    ceiling = peak * random.uniform(0.5, 1.05, instance.n_sites) / instance.max_utilization
    with suppress(InputError):  # such a ceiling may leave a site no size
        instance = instance.replace(max_capacity=ceiling)
    return instance


def options(instance, i, loads):
    """Rows of the largest load, the cost, the opening cost and the servers."""
    total = instance.demand.sum()
    capacities = [instance.max_capacity[i], *(lv["capacity"] for lv in instance.levels[i] or ())]
    points = {*np.linspace(0, total, GRID), instance.min_load[i], *np.minimum(capacities, total)}
    rows = []
    for load in sorted(points | set(loads)):
        if load < instance.min_load[i] * (1 - 1e-9):
            continue
        # A load that is on a limit may be past it in its last digits.
        inside = max(load * (1 - 1e-9), instance.min_load[i])
        if instance.budget is None and instance.max_servers is None:
            rows.append([load, instance.fixed_cost[i] + truth.phi(instance, i, inside), 0, 0])
        else:
            rows += [[load, *size] for size in shared_truth.sizes(instance, i, inside)]
    return [row for row in rows if row[1] < 1e7]


def least_cost(instance, loads=None):
    """The optimum over a grid of loads, and these of each site. Infinity if there is none."""
    sites, customers, demand = instance.n_sites, instance.n_customers, instance.demand
    usable = [i for i in range(sites) if instance.status[i] != "closed"]
    rows = [[i, *row] for i in usable for row in options(instance, i, (loads or {}).get(i, ()))]
    site, most, cost, opening, servers = np.array(rows).reshape(-1, 5).T
    prices = np.vstack(
        [instance.access_matrix() + instance.service_cost[:, None], instance.unserved_cost]
    )
    allowed = np.isfinite(prices)
    built = (site == np.arange(sites)[:, None]) * 1.0
    shares = np.eye((sites + 1) * customers).reshape(sites + 1, customers, -1)
    load = np.tensordot(demand, shares[:-1], (0, 1))

    def rule(on_options, on_shares, low, high):
        on_options = np.atleast_2d(on_options)
        on_shares = np.broadcast_to(on_shares, (len(on_options), shares.shape[2]))
        return LinearConstraint(np.hstack([on_options, on_shares]), low, high)

    limits = instance.max_sites, instance.budget, instance.max_servers
    limits = [math.inf if limit is None else limit * (1 + 1e-9) for limit in limits]
    constraints = [
        rule(np.zeros((customers, len(site))), shares.sum(axis=0), 1, 1),
        rule(built, 0, [status == "open" for status in instance.status], 1),
        rule(built.repeat(customers, axis=0), -shares[:-1].reshape(sites * customers, -1), 0, 1),
        rule(built * most, -load, 0, math.inf),
        rule(-built * instance.min_load[:, None], load, 0, math.inf),
        rule([1 + 0 * site, opening, servers], 0, [instance.min_sites, 0, 0], limits),
    ]
    found = milp(
        np.append(cost, np.where(allowed, prices, 0) * demand),
        integrality=np.append(np.ones(len(site)), np.zeros(allowed.size)),
        bounds=(0, np.append(np.ones(len(site)), allowed)),
        constraints=constraints,
        options={"mip_rel_gap": 1e-8, "presolve": False},
    )
    return found.fun if found.success else math.inf


def outcome(solve, instance, **options):
    try:
        return solve(instance, **options)
    except InfeasibleError:
        return None


def cross_check(instance, path, gap=1e-5, others=(solve_milp,)):
    """The engine against the model above, other methods, whole customers and its certificate."""
    result = outcome(lagrangian.solve, instance, gap=gap, threads=1, certificate=path)
    checks = validation.verify(instance, result, path).checks
    assert [check for check in checks if check.status != "passed"] == []
    whole = outcome(lagrangian.solve, instance.replace(sourcing="single"), gap=gap, threads=1)
    peers = [outcome(solve, instance, gap=gap, time_limit=20) for solve in others]
    if result is None:
        assert not any([whole, *peers])
        assert least_cost(instance) == math.inf
        return None
    # The search takes each period as a steady state, and its gap is without what the day adds.
    steady = replace(result, objective=result.objective - result.costs.get("carry_over", 0.0))
    loads = {instance.site_ids.index(site.id): [site.load] for site in result.sites}
    truth.assert_brackets(steady, least_cost(instance, loads), gap, tolerance=2e-6)
    assert whole is None or result.lower_bound <= whole.objective * (1 + 1e-9)
    for peer in peers:
        assert peer.status == "solved", peer
        assert all(check.status != "failed" for check in validation.verify(instance, peer).checks)
        assert peer.lower_bound <= result.objective * (1 + 2e-6) + 1e-9
        assert result.lower_bound <= peer.objective * (1 + 1e-7)
    return result
