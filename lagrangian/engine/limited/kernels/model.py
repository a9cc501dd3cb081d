"""The arrays that the kernels work on."""

from typing import Any, NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.volume import Multipliers, multipliers_for
from lagrangian.engine.limited.kernels.knapsack import Sack, sack_for
from lagrangian.engine.limited.kernels.whole_loads import table_for
from ssd_models.problem.values import Flags, Floats, Ints

UNDECIDED = -2
# The entries of `Work.totals`. DRIFT is how far values move between cores, and SHIFT the next step
# of the common price. MISLED says if the last core did, and STATES is a knapsack's budget.
# The multipliers of the node's regions add EARNED to the bound, from terms of the size TURNOVER.
(
    SETTLED_COST,
    FEWEST,
    MOST,
    PRUNED,
    ITERATIONS,
    FAULTS,
    PROVEN,
    DRIFT,
    PARTIAL,
    SHIFT,
    MISLED,
    STATES,
    EARNED,
    TURNOVER,
) = range(14)
# The rows of `Work.core`. A site needed its DEPTH cheapest customers, the last at this RATE.
# REDUCED is how far its value is from being chosen, and LAST its value when the core was drawn.
# EDGE is the least rate of the customers that the core left out. The set that it takes is worth
# its value plus the SHORTFALL, so a longer search of its knapsack could add no more than that.
DEPTH, RATE, REDUCED, LAST, ASLEEP, EDGE, SHORTFALL = range(7)
# The rows of `Work.average`.
OPENED, SERVED, PAID = range(3)
# The first two columns of `Model.options`. The others are those of a cell.
FIRST_SIZE, LAST_SIZE = range(2)
# The rows of `Work.sized`: a chosen site's SIZE, what it was CHARGED beside prices, and averages.
SIZE, CHARGED, MEAN_SIZE, MEAN_SQUARE = range(4)
# The fields of a `Model` with no shared limits.
UNSHARED: dict[str, Any] = {
    "limit": np.zeros(0),
    "held_price": np.zeros(0),
    "per_demand": np.zeros(0),
    "price_weight": np.zeros(0),
    "use": np.zeros((0, 0)),
    "option_start": np.zeros(0, dtype=np.int64),
    "options": np.zeros((0, 4)),
}


class Model(NamedTuple):
    """A problem that costs no more than the true one, for every design.

    An open site pays the line of the cell that holds its load. A customer pays the cost of one
    pair, λ(a + s). The pairs are listed by site, and the row after the last site's holds the
    outside options: being left out, or going to a site that is not listed. Each customer's
    sites are listed too.

    Attributes:
        required: The demand that the open sites must be able to carry.
        total: All demand, which their least loads cannot exceed.
        phantom: What a site pays for each unit of load that it lacks for its least load.
            It is infinite unless unlisted customers could supply that load.
        unit: A number that divides every demand, or 0.
        pair_access: With nearest routing, each pair's access cost. Otherwise it is empty.
        weight: How far each multiplier moves in a step, relative to the others.
        limit: The budget and the most servers, or 0 for one that is not set. With neither, this
            and all that follows is empty. Any further entries are for *tallies*, which count the
            open sites above some capacity, and which only a node restricts.
        held_price: What each limit's multiplier is held at, or 0 if it may move.
        per_demand: About how much of each limit a unit of demand takes.
        price_weight: The `weight` of each limit's multiplier, where the customers' mean is 1.
        use: What each size takes of each limit.
        options: For each cell from its `option_start`, ranges of sizes that have a line each.
            These then replace the cell's own line.
    """

    demand: Floats
    unserved: Floats
    pair_start: Ints
    pair_customer: Ints
    pair_cost: Floats
    customer_start: Ints
    customer_site: Ints
    cell_start: Ints
    cells: Floats
    min_sites: int
    max_sites: int
    required: float
    total: float
    phantom: float
    unit: float
    pair_access: Floats
    weight: Floats
    limit: Floats
    held_price: Floats
    per_demand: Floats
    price_weight: Floats
    use: Floats
    option_start: Ints
    options: Floats


class Node(NamedTuple):
    """A part of the search: each site's status and range of load, and the pairs that are left.

    `live` lists those in rising order. `limits` has the least and the most sites that may open.
    Under shared limits, `sizes` has each site's first size and its last, and `uses` the least
    and the most that they may take of each limit.

    Each row of `regions` is 1 or −1 at the sites of one region, and 0 elsewhere. Its sum over the
    open sites is at least its entry of `counts`.
    """

    status: Ints
    low: Floats
    high: Floats
    live: Ints
    limits: Ints
    sizes: Ints = np.zeros((2, 0), dtype=np.int64)
    uses: Floats = np.zeros((2, 0))
    regions: Ints = np.zeros((0, 0), dtype=np.int8)
    counts: Ints = np.zeros(0, dtype=np.int64)


class Work(NamedTuple):
    """One thread's working space, which holds one node at a time.

    A customer with one pair left is `settled` there, and adds to the site's `base` load. The other
    pairs stand in compressed rows by site from `start`. The cells within the node's ranges stand
    from `cell_start`, after one spare cell for phantom load. `origin` is each one's in the model.

    Only the pairs up to each site's `stop` are priced. If some are left out the core is PARTIAL,
    and values are estimates. `best` has the multipliers whose bound is PROVEN on all pairs.
    `outside` is the cost of each customer's outside option, which bounds its multiplier.

    `ranked` and `picked` list the places of the pairs that each site last sorted and last took.
    `average` and `share` are running averages by site and by pair. `closest` is the solution that
    came nearest to serving everyone once, at the `closest_sites`.

    Under shared limits each size pays its `size_price`, and the last solution `used` some of each.
    A site's `value` is less its `credit`, which is what the multipliers of its regions pay it.
    """

    totals: Floats
    settled: Ints
    options: Ints
    base: Floats
    room: Floats
    start: Ints
    stop: Ints
    core: Floats
    best: Floats
    outside: Floats
    pair: Ints
    customer: Ints
    cost: Floats
    cell_start: Ints
    cells: Floats
    origin: Ints
    sized: Floats
    size_price: Floats
    used: Floats
    mean_use: Floats
    credit: Floats
    value: Floats
    load: Floats
    reach: Floats
    exact: Flags
    chosen: Flags
    other: Flags
    order: Ints
    picked: Ints
    picks: Ints
    ranked: Ints
    ranks: Ints
    marks: Flags
    priced: Floats
    nearest: Floats
    average: Floats
    share: Floats
    dropped: Flags
    closest: Ints
    closest_sites: Flags
    multipliers: Multipliers
    metric: Floats
    sack: Sack


def room_for_cells(model: Model) -> dict[str, Any]:
    """The parts of `Work` that must grow with the table of cells."""
    sites, most = len(model.cell_start) - 1, int(np.diff(model.cell_start).max())
    sack = sack_for(max(sites, len(model.demand)), most + 1, table_for(model.unit))
    cells = np.zeros((len(model.cells) + sites + 1, 4))
    origin = np.zeros(len(cells) if len(model.limit) else 0, dtype=np.int64)
    return {"cells": cells, "origin": origin, "sack": sack}


def work_for(model: Model, r_algorithm: bool) -> Work:
    sites, customers, pairs = len(model.cell_start) - 1, len(model.demand), len(model.pair_cost)

    def ints(size: int, kind: type = np.int64) -> Ints:
        return np.zeros(size, dtype=kind)

    base, room, credit, value, load, reach = np.zeros((6, sites))
    exact, chosen, other = np.zeros((3, sites), dtype=bool)
    multipliers = multipliers_for(model.weight, len(model.limit))
    multipliers.weight[customers:], size = model.price_weight, len(multipliers.u)
    return Work(
        totals=np.zeros(14),
        settled=ints(customers),
        options=ints(customers),
        base=base,
        room=room,
        start=ints(sites + 2),
        stop=ints(sites),
        core=np.zeros((7, sites)),
        outside=np.zeros(size),
        best=np.zeros(size),
        pair=ints(pairs, np.uint32),
        customer=ints(pairs, np.uint32),
        cost=np.zeros(pairs),
        cell_start=ints(sites + 1),
        sized=np.zeros((4, sites if len(model.limit) else 0)),
        size_price=np.zeros(len(model.use)),
        used=np.zeros(len(model.limit)),
        mean_use=np.zeros(len(model.limit)),
        credit=credit,
        value=value,
        load=load,
        reach=reach,
        exact=exact,
        chosen=chosen,
        other=other,
        order=np.arange(sites),
        picked=ints(pairs, np.uint32),
        picks=ints(sites),
        ranked=ints(pairs, np.uint32),
        ranks=ints(sites),
        marks=np.zeros(customers, dtype=bool),
        priced=np.zeros(size),
        nearest=np.zeros(customers),
        average=np.zeros((3, sites)),
        share=np.zeros(pairs),
        dropped=np.zeros(pairs, dtype=bool),
        closest=ints(customers),
        closest_sites=np.zeros(sites, dtype=bool),
        multipliers=multipliers,
        metric=np.zeros((size + 3, size) if r_algorithm else (0, 0)),
        **room_for_cells(model),
    )
