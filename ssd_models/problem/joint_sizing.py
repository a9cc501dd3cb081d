"""Sizing the open sites together, within `budget` and `max_servers`."""

from collections.abc import Collection, Mapping

import numpy as np

from ssd_models.problem.errors import InputError
from ssd_models.problem.instance import Instance, limits_of
from ssd_models.problem.multiple_choice import cheapest_choice
from ssd_models.problem.site.sizing import Sizing
from ssd_models.problem.values import Floats, Ints


def use_of(instance: Instance, sites: Ints, sizing: Sizing) -> Floats:
    """A row for each site: its opening cost, and its servers if it has a `server_rate`."""
    servers = np.rint(sizing.capacity / instance.server_rate[sites])
    return np.column_stack([instance.fixed_cost[sites] + sizing.capacity_cost, servers])


def breaks_shared_limits(instance: Instance, sites: Ints, sizing: Sizing) -> bool:
    return bool((use_of(instance, sites, sizing).sum(axis=0) > limits_of(instance)).any())


def sized_together(
    instance: Instance, sites: Ints, loads: Floats, own: Sizing, stated: Collection[int], idle: Ints
) -> tuple[Ints, Floats, Sizing]:
    """The cheapest way to build the open sites: which they are, their loads and their sizes.

    `own` has each site's best size, or its `stated` one, which it keeps. A site that is among the
    `idle` may give way to another of those.

    Raises:
        InputError: If every way breaks a shared limit.
    """
    table, costs, needed = instance.size_table, instance.site_costs, ~np.isin(sites, idle)
    idle = idle[instance.min_load[idle] == 0]
    closing = int(needed.sum()) + len(idle) - len(sites)
    sites, loads = np.append(sites[needed], idle), np.append(loads[needed], np.zeros(len(idle)))
    own = Sizing(*np.hstack([np.array(own)[:, needed], instance.size(idle, 0.0)]))
    # More servers than is best for a site would take more of both limits, and save nothing.
    top = np.where(costs.uses["levels"][sites], np.inf, own.capacity)
    top[np.isin(sites, list(stated)) | ~costs.stepped[sites]] = -1.0
    owner, size = table.of(sites)
    useful = (table.most_load[size] >= loads[owner]) & (table.capacity[size] < top[owner])
    owner, size = owner[useful], size[useful]
    # A site's items are its own size, the others, and if it is idle, being closed.
    parts = np.hstack([own, table.size(size, loads[owner]), np.zeros((3, len(idle)))])
    places = np.arange(len(sites))
    owner = np.concatenate([places, owner, places[len(sites) - len(idle) :]])
    closed = np.arange(len(owner)) >= len(owner) - len(idle)
    items = np.flatnonzero(np.isfinite(parts).all(axis=0))
    items = items[owner[items].argsort(kind="stable")]
    owner, closed, sizing = owner[items], closed[items], Sizing(*parts[:, items])
    use = np.column_stack([use_of(instance, sites[owner], sizing) * ~closed[:, None], closed])
    cost = use[:, 0] + sizing.waiting_cost
    limit = np.append(table.limit, closing)
    if (chosen := cheapest_choice(owner, cost, use * (limit < np.inf), limit)) is None:
        raise InputError(_shortfall(instance, owner, use, limit))
    chosen = chosen[~closed[chosen]]
    chosen = chosen[sites[owner[chosen]].argsort()]
    return sites[owner[chosen]], loads[owner[chosen]], Sizing(*np.array(sizing)[:, chosen])


def _shortfall(instance: Instance, owner: Ints, use: Floats, limit: Floats) -> str:
    least: list[float] = []
    for r in range(2):
        chosen = cheapest_choice(owner, use[:, r], use[:, 2:], limit[2:])
        least.append(0.0 if chosen is None else float(use[chosen, r].sum()))
    faults: Mapping[str, bool] = {
        f"its sites cost at least {least[0]:,.10g} to open, "
        f"but the budget is {instance.budget or 0:,.10g}": least[0] > limit[0],
        f"its sites need at least {least[1]:,.0f} servers, "
        f"but max_servers is {instance.max_servers}": least[1] > limit[1],
    }
    both = "no sizes of its sites keep within both the budget and max_servers"
    return "the design breaks a limit: " + next((text for text in faults if faults[text]), both)
