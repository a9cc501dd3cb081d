"""Sites whose fields contradict each other, or leave no best capacity."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ssd_models.problem.columns import Rows
from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.site.curves import Custom
from ssd_models.problem.site.queues import MG1
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.site.sizes.servers import MOST_SERVERS, server_range
from ssd_models.problem.site.sizing import size
from ssd_models.problem.values import Flags

# The sites at fault, the field to blame, and the cause. Braces in it stand for a site's values.
Clash = tuple[Flags, str, str]


def check_sites(data: Mapping[str, Any], sites: Rows) -> None:
    costs: SiteCosts = data["site_costs"]
    total = float(data["demand"].sum()) or 1.0
    for curve in {id(c): c for c in data["curves"] if isinstance(c, Custom)}.values():
        curve.check(np.linspace(0, 4 * total, 4001))
    for culprits, field, cause in _all_clashes(data, costs, total):
        if culprits.any():
            i = int(culprits.argmax())
            values = {name: column[i] for name, column in costs.columns.items()}
            raise sites.error(i, field, cause.format_map(values))


def _all_clashes(data: Mapping[str, Any], costs: SiteCosts, total: float) -> Iterator[Clash]:
    """In an order in which each test may rely on those before it."""
    usable = np.array([status != "closed" for status in data["status"]])
    if costs.limited.any():
        yield from _queue_clashes(data, costs)
        yield from _size_clashes(data, costs, total)
    yield from _shared_clashes(data, costs, usable)
    if data["max_servers"] is None:  # a limit on servers would bound every capacity
        yield from _endless(data, costs, usable, total)


def _endless(
    data: Mapping[str, Any], costs: SiteCosts, usable: Flags, total: float
) -> Iterator[Clash]:
    """Sites whose cost falls for ever. If it does at any load, it does at the total demand."""
    unbounded = usable & (data["max_capacity"] == np.inf) & ~costs.uses["levels"]
    endless = np.zeros(len(usable), dtype=bool)
    tried = np.flatnonzero(unbounded)
    endless[tried] = np.isinf(costs.unlimited(tried, np.full(len(tried), total)).capacity)
    # More servers always save some lost arrivals. So test such a site as one with a single server
    # whose waiting cost is its lost_cost times its server_rate.
    losing = np.flatnonzero(unbounded & costs.uses["lost_cost"] & (data["lost_cost"] > 0))
    for rows, batch in costs.batches(losing):
        terms = batch.terms
        peak = np.full(len(rows), total * costs.day.peak)
        best = size(batch.curve, MG1(), peak, terms.c, terms.lost_cost * terms.rate, terms.cap)
        endless[losing[rows]] |= np.isinf(best.capacity)
    if not endless.any():
        return
    i = int(endless.argmax())
    paid = "waiting_cost" if data["waiting_cost"][i] else "lost_cost"
    free = data["capacity_cost"][i] == 0
    why = "capacity_cost is 0" if free else "its curve levels off"
    falls = "can fall" if costs.lossy[i] else "falls"
    cause = f"{why} while {paid} is positive, so its cost {falls} forever as capacity grows"
    yield endless, "capacity_cost" if free else "curve", f"no best capacity: {cause}"


def _shared_clashes(data: Mapping[str, Any], costs: SiteCosts, usable: Flags) -> Iterator[Clash]:
    """Under a shared limit, each site that may open chooses among a finite number of sizes."""
    if data["budget"] is not None:
        continuous = ~costs.stepped & (data["capacity_cost"] > 0)
        cause = "with budget set, every site needs levels, a server_rate, or a capacity_cost of 0"
        yield usable & continuous, "capacity_cost", cause
    if data["max_servers"] is not None:
        cause = "with max_servers set, every site needs a server_rate"
        yield usable & ~costs.uses["server_rate"], "server_rate", cause


def _queue_clashes(data: Mapping[str, Any], costs: SiteCosts) -> Iterator[Clash]:
    has = costs.uses  # by field, the sites where it is off its default
    general = has["service_cv"]
    cause = "server_rate leaves the number of servers to be chosen, so it cannot go with servers"
    yield has["server_rate"] & has["servers"], "server_rate", cause
    cause = "a level is built once for the whole day, so staffing by_period cannot go with levels"
    yield has["staffing"] & has["levels"], "staffing", cause
    yield from _loss_clashes(data, has)
    yield from _levels_of_servers(data, costs)
    for one, other in (("wait_target", "wait_share"), ("wait_share", "wait_target")):
        yield has[one] & ~has[other], one, f"{one} needs a {other} beside it"
    cause = (
        "with one server, wait_share needs service_cv = 1, since other service times give no "
        "exact formula; it is approximated only with servers or server_rate"
    )
    yield has["wait_share"] & general & ~has["servers"] & ~has["server_rate"], "wait_share", cause
    cause = "wait_share must be below 1: some arrivals always wait longer than wait_target"
    yield data["wait_share"] == 1, "wait_share", cause


def _size_clashes(data: Mapping[str, Any], costs: SiteCosts, total: float) -> Iterator[Clash]:
    has = costs.uses
    high = data["max_capacity"]
    for name, above in (
        ("min_capacity", data["min_capacity"] > high),
        ("existing_capacity", data["existing_capacity"] > high),
        ("min_load", (data["min_load"] > high * (1 + TIGHT)) & ~costs.lossy),
    ):
        cause = f"{name} ({{{name}:.15g}}) is above max_capacity ({{max_capacity:.15g}})"
        yield above, name, cause
    for low in ("min_capacity", "existing_capacity"):
        yield from _no_size_between(data, costs, low)
    rate = np.where(has["server_rate"], data["server_rate"], np.inf)
    peak = total * costs.day.peak
    busiest = np.maximum(np.minimum(peak / data["max_utilization"], high), costs.terms.low)
    if has["levels"].any():
        busiest[has["levels"]] = np.nanmax(costs.level_table[0, has["levels"]], axis=1)
    cause = f"server_rate ({{server_rate:.15g}}) could call for over {MOST_SERVERS:,} servers"
    yield (busiest / rate > MOST_SERVERS) & has["levels"], "server_rate", cause
    yield busiest / rate > MOST_SERVERS, "server_rate", f"{cause}; set a max_capacity below that"
    if has["min_load"].any():
        most = costs.most_load if data["demand_by_period"] is None else costs.most_peak
        short = data["min_load"] * (1 - TIGHT) > most * (1 + TIGHT)
        sized_by = np.where(has["levels"], "levels", "max_capacity")
        for name in ("levels", "max_capacity"):
            cause = (
                f"min_load ({{min_load:.15g}}) is more than the site can carry within its {name}"
            )
            yield short & (sized_by == name), "min_load", cause


def _loss_clashes(data: Mapping[str, Any], has: Mapping[str, Flags]) -> Iterator[Clash]:
    room = has["waiting_room"]
    patience = has["patience"]
    for name in ("lost_cost", "max_lost_share"):
        cause = f"{name} needs a waiting_room or a patience beside it; a waiting_room may be 0"
        yield has[name] & ~room & ~patience, name, cause
    for name in ("waiting_room", "patience"):
        yield has[name] & ~has["server_rate"], name, f"{name} needs a server_rate beside it"
        cause = f"{name} needs a lost_cost or a max_lost_share, or losing everyone would be free"
        yield has[name] & ~has["lost_cost"] & ~has["max_lost_share"], name, cause
    cause = "patience needs service_cv = 1, since other service times give no formula"
    yield patience & has["service_cv"], "service_cv", cause
    services = np.where(patience, data["patience"] * data["server_rate"], 1.0)
    cause = (
        "patience ({patience:.15g}) must be from a millionth to 10,000 times the length of a "
        "service, which is 1 over server_rate ({server_rate:.15g}); check their units of time"
    )
    yield (services < 1e-6) | (services > 1e4), "patience", cause
    cause = (
        "a waiting_room above 0 needs service_cv = 1, since other service times give no formula; "
        "where service_cv is below 1, taking 1 is the usual cautious choice"
    )
    yield room & (data["waiting_room"] > 0) & (data["service_cv"] != 1), "service_cv", cause


def _levels_of_servers(data: Mapping[str, Any], costs: SiteCosts) -> Iterator[Clash]:
    both = costs.uses["levels"] & costs.uses["server_rate"]
    if both.any():
        count = costs.level_table[0] / data["server_rate"][:, None]
        broken = both[:, None] & (np.abs(count - np.rint(count)) > 1e-9 * count)
        cause = (
            f"the level {costs.level_table[0].flat[broken.argmax()]:.15g} is not a whole number "
            "of servers of server_rate ({server_rate:.15g})"
        )
        yield broken.any(axis=1), "server_rate", cause


def _no_size_between(data: Mapping[str, Any], costs: SiteCosts, name: str) -> Iterator[Clash]:
    low = data[name]
    high = data["max_capacity"]
    has = costs.uses
    least = f"{name} ({{{name}:.15g}})"
    if has["levels"].any():
        capacity = costs.level_table[0]
        above = capacity >= low[:, None]
        below = capacity <= high[:, None]
        for fits, where in (
            (above, f"as large as {least}"),
            (below, "within max_capacity ({max_capacity:.15g})"),
            (above & below, f"between {least} and max_capacity ({{max_capacity:.15g}})"),
        ):
            yield has["levels"] & ~fits.any(axis=1), "levels", f"none of its levels is {where}"
    rate = np.where(has["server_rate"], data["server_rate"], 1.0)
    first, last = server_range(costs.terms._replace(low=low, rate=rate))
    cause = "server_rate ({server_rate:.15g}) is above max_capacity ({max_capacity:.15g})"
    yield has["server_rate"] & (last < 1), "server_rate", cause
    cause = "no whole number of servers of server_rate ({server_rate:.15g}) lies between "
    cause += f"{least} and max_capacity ({{max_capacity:.15g}})"
    yield has["server_rate"] & (first > last), "server_rate", cause
