"""Sites whose fields contradict each other, or leave no best capacity."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ssd_models.problem.columns import Rows
from ssd_models.problem.site.building import MOST_SERVERS, server_range
from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.site.curves import Custom
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.values import Flags

# The sites at fault, the field to blame, and the cause. Braces in it stand for a site's values.
Clash = tuple[Flags, str, str]


def check_sites(data: Mapping[str, Any], sites: Rows) -> None:
    costs: SiteCosts = data["site_costs"]
    total = float(data["demand"].sum()) or 1.0
    for curve in {id(c): c for c in data["curves"] if isinstance(c, Custom)}.values():
        curve.check(np.linspace(0, 4 * total, 4001))
    for culprits, field, cause in _clashes(data, costs, total):
        for i in np.flatnonzero(culprits).tolist():
            own = {name: column[i] for name, column in costs.columns.items()}
            raise sites.error(i, field, cause.format_map(own))
    # The best capacity grows with the load, so the total demand is the only case to try.
    unbounded = np.array([status != "closed" for status in data["status"]])
    unbounded &= (data["max_capacity"] == np.inf) & ~costs.uses["levels"]
    tried = np.flatnonzero(unbounded)
    for i in tried[np.isinf(costs.unlimited(tried, np.full(len(tried), total)).capacity)].tolist():
        free = data["capacity_cost"][i] == 0
        why = "capacity_cost is 0" if free else "its curve levels off"
        raise sites.error(
            i,
            "capacity_cost" if free else "curve",
            f"no best capacity: {why} while waiting_cost is positive, "
            "so its cost falls forever as capacity grows",
        )


def _clashes(data: Mapping[str, Any], costs: SiteCosts, total: float) -> Iterator[Clash]:
    """In an order in which each test may rely on those before it."""
    has, general = costs.uses, data["service_cv"] != 1
    inexact = "service_cv = 1, since M/G/s has no exact formula"
    yield has["servers"] & general, "servers", f"several servers need {inexact}"
    if not costs.limited.any():
        return
    yield has["server_rate"] & general, "server_rate", f"server_rate needs {inexact}"
    for other in ("servers", "levels"):
        cause = (
            f"server_rate leaves the number of servers to be chosen, so it cannot go with {other}"
        )
        yield has["server_rate"] & has[other], "server_rate", cause
    for one, other in (("wait_target", "wait_share"), ("wait_share", "wait_target")):
        yield has[one] & ~has[other], one, f"{one} needs a {other} beside it"
    cause = "wait_share needs service_cv = 1, since other service times give no exact formula"
    yield has["wait_share"] & general, "wait_share", cause
    cause = "wait_share must be below 1: some arrivals always wait longer than wait_target"
    yield data["wait_share"] == 1, "wait_share", cause
    high = data["max_capacity"]
    for name in ("min_capacity", "existing_capacity", "min_load"):
        cause = f"{name} ({{{name}:.15g}}) is above max_capacity ({{max_capacity:.15g}})"
        yield data[name] > high * (1 + TIGHT * (name == "min_load")), name, cause
    for low in ("min_capacity", "existing_capacity"):
        yield from _no_size_between(data, costs, low)
    rate = np.where(has["server_rate"], data["server_rate"], np.inf)
    busiest = np.maximum(np.minimum(total / data["max_utilization"], high), costs.terms.low)
    cause = f"server_rate ({{server_rate:.15g}}) could call for over {MOST_SERVERS:,} servers"
    yield busiest / rate > MOST_SERVERS, "server_rate", f"{cause}; set a max_capacity"
    if has["min_load"].any():
        short = data["min_load"] * (1 - TIGHT) > costs.most_load * (1 + TIGHT)
        sized_by = np.where(has["levels"], "levels", "max_capacity")
        for name in ("levels", "max_capacity"):
            cause = (
                f"min_load ({{min_load:.15g}}) is more than the site can carry within its {name}"
            )
            yield short & (sized_by == name), "min_load", cause


def _no_size_between(data: Mapping[str, Any], costs: SiteCosts, name: str) -> Iterator[Clash]:
    low, high, has = data[name], data["max_capacity"], costs.uses
    least = f"{name} ({{{name}:.15g}})"
    if has["levels"].any():
        capacity = costs.level_table[0]
        above, below = capacity >= low[:, None], capacity <= high[:, None]
        for fits, where in (
            (above, f"as large as {least}"),
            (below, "within max_capacity ({max_capacity:.15g})"),
            (above & below, f"between {least} and max_capacity ({{max_capacity:.15g}})"),
        ):
            yield has["levels"] & ~fits.any(axis=1), "levels", f"none of its levels is {where}"
    first, last = server_range(low, high, np.where(has["server_rate"], data["server_rate"], 1.0))
    cause = "server_rate ({server_rate:.15g}) is above max_capacity ({max_capacity:.15g})"
    yield has["server_rate"] & (last < 1), "server_rate", cause
    cause = "no whole number of servers of server_rate ({server_rate:.15g}) lies between "
    cause += f"{least} and max_capacity ({{max_capacity:.15g}})"
    yield has["server_rate"] & (first > last), "server_rate", cause
