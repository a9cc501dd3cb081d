"""Sizing the open sites together, within `budget` and `max_servers`.

A *shift* is a part of the day with one capacity: the whole day, or one period at a site that is
staffed by period. Each shift chooses one *item*, a capacity, which makes a multiple-choice knapsack
problem (statement 56 in `docs/bounds-shared.md`). The budget is on the mean opening cost over the
day, and `max_servers` holds in every period.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ssd_models.problem.errors import InputError
from ssd_models.problem.instance import Instance
from ssd_models.problem.multiple_choice import cheapest_choice
from ssd_models.problem.shared_limits import limits_of
from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.site.sizes import servers
from ssd_models.problem.site.sizing import Sizing
from ssd_models.problem.site.standing import held_capacities, shift_costs
from ssd_models.problem.values import Flags, Floats, Ints, distinct_rows, spans

ALL_DAY = -1


class Items(NamedTuple):
    """A row for each capacity that a shift may have.

    Attributes:
        row: The place of its site among those that are sized.
        period: The period of its shift, or `ALL_DAY`.
        price: What the capacity costs, and `running` what waiting and lost arrivals do. Both are
            weighted by the shift's `share` of the time.
    """

    row: Ints
    period: Ints
    share: Floats
    capacity: Floats
    price: Floats
    running: Floats

    def at(self, rows: Ints) -> "Items":
        return Items._make(column[rows] for column in self)


def breaks_shared_limits(instance: Instance, sites: Ints, sizing: Sizing) -> bool:
    """Whether the sites, sized like this, may break the budget or `max_servers`.

    It can be a false alarm, where sites have their most servers in different periods.
    """
    budget, most_servers = limits_of(instance)
    opening = (instance.fixed_cost[sites] + sizing.capacity_cost).sum()
    count = np.rint(sizing.capacity / instance.server_rate[sites]).sum()
    return bool(opening > budget or count > most_servers)


def sized_together(
    instance: Instance, sites: Ints, offers: Sequence[Items], idle: int, to_close: int
) -> tuple[Ints, Floats]:
    """Choose the cheapest of the `offers` that keep within the shared limits.

    Returns the rows of the sites that stay open, in the order of sites, and their shifts'
    capacities. The last `idle` of `sites` have no load, and `to_close` of them may stay closed.

    Raises:
        InputError: If every way breaks a shared limit.
    """
    # An idle site has one more item, which is to stay closed. It has no share of the time.
    rows = np.arange(len(sites) - idle, len(sites))
    closing = Items(rows, np.full(idle, ALL_DAY), *np.zeros((4, idle)))
    items = Items._make(map(np.concatenate, zip(*offers, closing, strict=True)))
    chosen = items.at(_cheapest(instance, sites, items, to_close))
    chosen = chosen.at(np.flatnonzero(chosen.share > 0))
    chosen = chosen.at(np.lexsort((chosen.period, sites[chosen.row])))
    staying = chosen.row[np.diff(chosen.row, prepend=-1) != 0]
    costs = instance.site_costs
    for_all_periods = (chosen.period == ALL_DAY) & costs.by_period[sites[chosen.row]]
    return staying, chosen.capacity.repeat(np.where(for_all_periods, len(costs.day.share), 1))


def shift_items(
    costs: SiteCosts, sites: Ints, loads: Floats, largest: Floats, kept: Flags
) -> Items:
    """List each shift's best or stated capacity, and the others that could take less of a limit.

    `largest` is each site's largest capacity over the day. A site marked `kept` must keep it, so
    the shift that holds it gets no other item.
    """
    shifts = costs.shifts(sites)
    held = held_capacities(costs, sites, loads, largest)
    peak = loads[shifts.row] * shifts.factor
    free = ~kept[shifts.row]
    for row in np.flatnonzero(kept & costs.by_period[sites]).tolist():
        roster = np.flatnonzero(shifts.row == row)
        free[np.delete(roster, held[roster].argmax())] = True
    shift, capacity = _other_capacities(costs, shifts.site[free], peak[free], held[free])
    shift = np.append(np.arange(len(held)), np.flatnonzero(free)[shift])
    capacity = np.append(held, capacity)
    price, waiting, lost = shift_costs(costs, shifts.site[shift], peak[shift], capacity)

    # A site with no load has the same capacity in all periods, so its first stands for them.
    site_row = shifts.row[shift]
    period = shift - shifts.first[site_row]
    rostered = (costs.by_period[sites] & ((loads > 0) | kept))[site_row]
    share = np.where(rostered, shifts.share[shift], 1.0)
    running = share * (waiting + lost)
    items = Items(
        site_row, np.where(rostered, period, ALL_DAY), share, capacity, share * price, running
    )
    return items.at(np.flatnonzero(rostered | (period == 0)))


def _other_capacities(
    costs: SiteCosts, sites: Ints, peak: Floats, held: Floats
) -> tuple[Ints, Floats]:
    """The other levels and the fewer servers that suit these shifts, as (shifts, capacities).

    More servers than are best would take more of both limits, and save nothing.
    """
    shifts = [np.zeros(0, dtype=np.int64)]
    capacities = [np.zeros(0)]
    listed = np.flatnonzero(costs.uses["levels"][sites])
    if len(listed):
        menu = costs.menu.at(sites[listed])
        suits = peak[listed, None] <= menu.limit * (1 + 1e-15)
        row, level = np.nonzero(suits & (menu.capacity != held[listed, None]))
        shifts.append(listed[row])
        capacities.append(menu.capacity[row, level])
    counted = np.flatnonzero(costs.uses["server_rate"][sites] & ~costs.uses["levels"][sites])
    for rows, batch in costs.batches(sites[counted]):
        at = counted[rows]
        fewest = servers.fewest_possible(batch, peak[at])
        best = np.rint(held[at] / batch.terms.rate)
        member, count = spans(fewest.astype(np.int64), best.astype(np.int64))
        capacity = count * batch.terms.rate[member]
        suits = batch.at(member).suits(
            peak[at[member]], np.maximum(capacity, batch.terms.rate[member])
        )
        shifts.append(at[member[suits]])
        capacities.append(capacity[suits])
    return np.concatenate(shifts), np.concatenate(capacities)


def _cheapest(instance: Instance, sites: Ints, items: Items, to_close: int) -> Ints:
    """The row of `items` that each shift takes in the cheapest choice within the limits."""
    # Shifts are taken period by period, which keeps the knapsack's lists of states short.
    _, shift = distinct_rows(items.period, items.row)
    order = shift.argsort(kind="stable")
    shift = shift[order]
    items = items.at(order)
    site = sites[items.row]
    opening = items.share * instance.fixed_cost[site] + items.price
    count = np.rint(items.capacity / instance.server_rate[site])
    periods = np.arange(items.period.max(initial=0) + 1 if instance.max_servers is not None else 0)
    working = (items.period[:, None] == periods) | (items.period[:, None] == ALL_DAY)
    # The limits are the budget, the number of sites closed, and the servers in each period.
    use = np.column_stack([opening, items.share == 0, count[:, None] * working])
    budget, most_servers = limits_of(instance)
    limit = np.append([budget, to_close], np.full(len(periods), most_servers))
    chosen = cheapest_choice(
        shift, opening + items.running, np.where(limit < np.inf, use, 0.0), limit
    )
    if chosen is None:
        raise InputError("the design breaks a limit: " + _shortfall(instance, shift, use, limit))
    return order[chosen]


def _shortfall(instance: Instance, shift: Ints, use: Floats, limit: Floats) -> str:
    """Say which limit no choice can keep, for an error message.

    The columns of `use` are the opening cost, the sites closed, and each period's servers.
    """

    def least(column: int) -> float:
        # Only two of a shift's items matter: the least that closes its site, and the least other.
        order = use[:, column].argsort(kind="stable")
        rows = order[distinct_rows(shift[order], use[order, 1])[0]]
        chosen = cheapest_choice(shift[rows], use[rows, column], use[rows, 1:2], limit[1:2])
        return 0.0 if chosen is None else float(use[rows[chosen], column].sum())

    if least(0) > limit[0]:
        budget = instance.budget or 0
        return f"its sites cost at least {least(0):,.10g} to open, but the budget is {budget:,.10g}"
    count = max(map(least, range(2, len(limit))), default=0.0)
    if count > limit[-1] and instance.max_servers is not None:
        most = instance.max_servers
        return f"its sites need at least {count:,.0f} servers, but max_servers is {most}"
    return "no sizes of its sites keep within both the budget and max_servers"
