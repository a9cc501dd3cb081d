"""The load of a site in each period, whether or not its customers share one shape."""

import numpy as np

from ssd_models.problem.errors import InfeasibleError, brief
from ssd_models.problem.flows import Shares
from ssd_models.problem.instance import Instance
from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.site.periods import Day
from ssd_models.problem.site.standing import costs_as_held
from ssd_models.problem.values import Floats, Ints


def period_loads(instance: Instance, shares: Shares) -> Floats:
    """The load of every site of the instance in each period, as sites × periods."""
    served, at, share = shares.served
    if instance.demand_by_period is None:
        load = np.bincount(at, instance.demand[served] * share, instance.n_sites)
        return load[:, None] * instance.site_costs.day.factor
    loads = np.zeros((instance.n_sites, len(instance.site_costs.day.share)))
    np.add.at(loads, at, instance.demand_by_period[served])  # no demand is then split
    return loads


def costs_under(instance: Instance, loads: Floats) -> SiteCosts:
    """The site costs under a day that has the shape of one site's `loads` by period."""
    if instance.demand_by_period is None:
        return instance.site_costs
    share = instance.site_costs.day.share
    mean = share @ loads
    return instance.site_costs.with_day(Day(share, loads / mean if mean else np.ones(len(loads))))


def site_cost(instance: Instance, i: int, by_period: Floats) -> float:
    """What site i's capacity and waiting cost at these loads by period, with `min_load` ignored.

    It is infinite if the site cannot carry them.
    """
    costs = costs_under(instance, by_period)
    site, load = np.array([i]), np.array([instance.site_costs.day.share @ by_period])
    held = costs.shift_capacities(site, load)
    return float(costs_as_held(costs, site, load, held).sum()) if held.max() < np.inf else np.inf


def check_peaks(instance: Instance, required: Ints) -> None:
    """Raise if, in some period, a customer or all together are too much for the sites."""
    assert instance.demand_by_period is not None
    rates = instance.demand_by_period[required]
    most = instance.site_costs.most_peak[instance.usable] * (1 + 1e-12)
    names = [period["name"] for period in instance.periods or ()]
    if rates.max(initial=0.0) > most.max():
        j, t = np.unravel_index(rates.argmax(), rates.shape)
        raise InfeasibleError(
            f"customer {brief(instance.customer_ids[required[j]])} is too large for every site: "
            f"its demand in the period {brief(names[t])} is {rates.max():,.8g}, and no site can "
            f"carry over {most.max():,.8g}"
        )
    total = rates.sum(axis=0)
    carried = np.sort(most)[::-1][: instance.max_sites].sum()
    if total.max() > carried:
        raise InfeasibleError(
            f"the total demand that must be served in the period {brief(names[total.argmax()])} is "
            f"{total.max():,.8g}, but the sites that may open can carry at most {carried:,.8g}"
        )
