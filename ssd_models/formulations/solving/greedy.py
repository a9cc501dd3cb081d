"""A quick first design. It sets the solvers' scale, and is what a very short time limit gets."""

import math

import numpy as np

from ssd_models.formulations.skeleton import pair_costs, unserved_costs
from ssd_models.problem.design import Design, cost_design
from ssd_models.problem.errors import InputError
from ssd_models.problem.feasibility import has_limits
from ssd_models.problem.flows import UNSERVED
from ssd_models.problem.instance import Instance
from ssd_models.problem.values import LARGEST, Floats, Ints


def greedy_design(instance: Instance) -> Design | None:
    """Open the site that saves most, while one does. None if that breaks a limit."""
    # Each unit of demand pays its site's mean cost at a large load.
    total = float(instance.demand.sum())
    usable = np.flatnonzero(instance.usable)
    rate = np.zeros(instance.n_sites)
    roomy = np.minimum(total, 0.8 * instance.site_costs.most_load)  # short of where waiting soars
    load = np.maximum(roomy, instance.min_load)[usable]
    cost = instance.size(usable, load).cost
    rate[usable] = np.minimum(cost / np.where(load > 0, load, 1.0), LARGEST)
    costs = pair_costs(instance) + rate[:, None] * instance.demand
    outside = unserved_costs(instance)
    opened = instance.forced_open.copy()
    paid = np.minimum(outside, costs[opened].min(axis=0, initial=np.inf))
    # A customer with no site yet pays more than any site could charge.
    penalty = (
        2 * (costs.max(where=costs < np.inf, initial=0.0) + instance.fixed_cost.max()) + 1e-100
    )
    paid[np.isinf(paid)] = penalty
    most = len(usable) if instance.max_sites is None else min(instance.max_sites, len(usable))
    # A saving only falls as sites open, so a stale one need be refreshed only when it leads.
    saving = np.where(instance.usable & ~opened, np.inf, -np.inf)
    while opened.sum() < most:
        i = int(saving.argmax())
        saving[i] = np.maximum(paid - costs[i], 0.0).sum() - instance.fixed_cost[i]
        if saving[i] < saving.max():
            continue
        if saving[i] <= 0 and opened.sum() >= instance.min_sites:
            break
        opened[i] = True
        saving[i] = -np.inf
        paid = np.minimum(paid, costs[i])
    if instance.routing == "nearest":
        access = instance.access_matrix()
        costs[access > access[opened].min(axis=0, initial=np.inf)] = np.inf
    return cheapest_assignment(instance, np.flatnonzero(opened), costs[opened], outside)


def cheapest_assignment(
    instance: Instance, sites: Ints, costs: Floats, outside: Floats
) -> Design | None:
    """Each customer takes its cheapest row of `costs`, or goes unserved. None if one cannot."""
    options = np.vstack([costs, outside])
    if np.isinf(options.min(axis=0)).any():
        return None
    site_of = np.append(sites, UNSERVED)[options.argmin(axis=0)]
    try:
        return cost_design(instance, site_of)
    except InputError:  # too many sites, or a load that a site cannot take
        return None


def scale_for(instance: Instance, design: Design | None) -> float:
    """The factor on money that brings the best cost near 10⁴. Solvers' tolerances are absolute."""
    size = float(instance.fixed_cost.sum()) if design is None else design.objective
    if design is None and has_limits(instance):
        load = np.minimum(instance.demand.mean(), 0.5 * instance.site_costs.most_load)
        sites = instance.size(np.arange(instance.n_sites), np.maximum(load, instance.min_load)).cost
        pairs = np.minimum(pair_costs(instance).min(axis=0), unserved_costs(instance))
        size = float(np.median(instance.fixed_cost + np.nan_to_num(sites, posinf=0)) + pairs.sum())
    return 2.0 ** round(math.log2(1e4 / size)) if size > 0 else 1.0
