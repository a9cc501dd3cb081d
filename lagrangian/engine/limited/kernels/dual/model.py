"""The arrays that the dual's kernels work on: the model, a node of it, and working space.

The dual prices the rule that each customer is served once, by a multiplier u. A pair's *reduced
cost* is its cost less that u, and its *rate* is that per unit of demand. `pricing.py` gives the
bound, and `core.py` defines the *core*. A *shared limit* is a budget or a limit on servers, and a
*size* is a level or a number of servers (docs/bounds-shared.md).

In all kernels i is a site, j a customer, p a pair of the two, c a cell, and r a shared limit.
"""

from typing import Any, NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.volume import Multipliers, multipliers_for
from lagrangian.engine.limited.kernels.dual.knapsack import Knapsack, knapsack_for
from lagrangian.engine.limited.kernels.dual.whole_loads import table_for
from ssd_models.problem.values import Flags, Floats, Ints

# In place of a site, for a customer who still has a choice.
UNDECIDED = -2

# The entries of `Work.totals`.
SETTLED_COST = 0  # what the customers with no choice left pay
FEWEST = 1  # the least number of open sites that the node allows
MOST = 2  # the largest such number
PRUNED = 3  # the least bound of all that has been ruled out in this node
ITERATIONS = 4
FAULTS = 5  # how many constraints the `closest` solution breaks
PROVEN = 6  # the bound of the `best` multipliers, on all pairs
DRIFT = 7  # how far sites' values move from one core to the next
ON_CORE = 8  # whether some pairs or sites are left out, so that values are estimates
SHIFT = 9  # the next step of the search on the common price of demand
MISLED = 10  # whether the last core promised much more than it gave
STATES = 11  # the budget of states for a knapsack within a step
REGION_TERM = 12  # what the multipliers of the node's regions add to the bound
REGION_SIZE = 13  # the magnitude of REGION_TERM's terms, for the allowance for rounding

# The rows of `Work.core`, which has a column for each site.
DEPTH = 0  # how many of its cheapest customers it needed
RATE = 1  # the reduced cost of the last of those customers, per unit of demand
REDUCED = 2  # how far its value is from being chosen
LAST_VALUE = 3  # its value when the core was drawn
SKIPPED = 4  # whether it is left out of the core
EDGE = 5  # the least rate among its customers who are left out of the core
SHORTFALL = 6  # the most that a longer search of its knapsack could add to its value

# The rows of `Work.average`: how far each site is OPENED, the load SERVED, and its cost PAID.
OPENED, SERVED, PAID = range(3)
# The columns of `Model.options`. Columns 2 and 3 are its line's VALUE and SLOPE, as in a cell.
FIRST_SIZE, LAST_SIZE = range(2)
STEPS = 4  # how many sizes it climbs from its cell's left end to the right
RANK = 5  # how many tallies count its sizes
USE = 6  # from here, what it takes of the budget and of the servers, at the cell's left end
USE_SLOPE = USE + 2  # and how fast those rise with the load
# The rows of `Work.sized`: a chosen site's SIZE, what it was CHARGED apart from the limits' prices,
# and the running averages of its size and of that size's square.
SIZE, CHARGED, MEAN_SIZE, MEAN_SQUARE = range(4)
# The entries of `Node.site_count`, and the rows of `Node.sizes` and `Node.uses`.
LOWER, UPPER = range(2)

# The fields of a `Model` with no shared limits.
UNSHARED: dict[str, Any] = {
    "limit": np.zeros(0),
    "first_tally": 0,
    "held_price": np.zeros(0),
    "per_demand": np.zeros(0),
    "price_weight": np.zeros(0),
    "use": np.zeros((0, 0)),
    "option_start": np.zeros(0, dtype=np.int64),
    "options": np.zeros((0, USE_SLOPE + 2)),
}


class Model(NamedTuple):
    """A problem that costs no more than the true one, for every design.

    An open site pays the line of the *cell*, or range of load, that holds its load. A customer pays
    the cost of one pair, λ(a + s). The pairs are listed by site, and the row after the last site's
    holds the *outside options*: being left out, or going to a site that is not listed. Each
    customer's sites are listed too.

    Attributes:
        unserved: What leaving each customer out costs, or infinity.
        required: The demand that the open sites must be able to carry.
        total: All demand, which their least loads cannot exceed.
        artificial_price: What a site pays for each unit of *artificial load*, which makes up what
            it lacks of its least load. It is infinite unless unlisted customers could supply that.
        unit: A number that divides every demand, or 0.
        pair_access: With nearest routing, each pair's access cost. Otherwise it is empty.
        weight: How far each multiplier moves in a step, relative to the others.
        limit: The budget and the most servers, or 0 for one that is not set. With neither, this
            and the other arrays below are empty.
        first_tally: The entries of `limit` from here on are for *tallies*, which count the open
            sites above some capacity, and which only a node restricts.
        held_price: What each limit's multiplier is held at, or 0 if it may move.
        per_demand: About how much of each limit a unit of demand takes.
        price_weight: The `weight` of each limit's multiplier, where all customers' sum to 1.
        use: What each size takes of each limit, with shape (sizes, limits).
        options: A row for each *option*: a range of sizes with one line of cost in one cell. A
            cell's options begin at its `option_start`, and replace the cell's own line.
        divisible: Whether a site may take part of a customer, as where customers are merged.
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
    artificial_price: float
    unit: float
    pair_access: Floats
    weight: Floats
    limit: Floats
    first_tally: int
    held_price: Floats
    per_demand: Floats
    price_weight: Floats
    use: Floats
    option_start: Ints
    options: Floats
    divisible: bool = False


class Node(NamedTuple):
    """A node of the search tree: the restrictions that its designs obey.

    Attributes:
        status: Whether each site is FREE, OPEN or CLOSED.
        low: Each site's least load if it is open, and `high` its largest.
        live: The pairs that are left, in rising order.
        site_count: The least and the most sites that may open.
        sizes: Under shared limits, each site's first size and its last.
        uses: The least and the most that the sizes may take of each limit.
        regions: Each row is 1 or −1 at the sites of one region, and 0 elsewhere. Its sum over the
            open sites is at least its entry of `region_counts`.
    """

    status: Ints
    low: Floats
    high: Floats
    live: Ints
    site_count: Ints
    sizes: Ints = np.zeros((2, 0), dtype=np.int64)
    uses: Floats = np.zeros((2, 0))
    regions: Ints = np.zeros((0, 0), dtype=np.int8)
    region_counts: Ints = np.zeros(0, dtype=np.int64)


class Work(NamedTuple):
    """One thread's working space, which holds one node at a time."""

    totals: Floats

    # The node, as `propagate` lays it out.
    settled: Ints  # the site of each customer who has one pair left, or else UNDECIDED
    pairs_left: Ints  # by customer
    base: Floats  # each site's load from settled customers
    room: Floats  # the largest load that it can reach
    outside: Floats  # the cost of each customer's outside option, which bounds its multiplier
    start: Ints  # where each site's undecided pairs start in `pair`, `customer` and `cost`
    pair: Ints  # each one's place in the model
    customer: Ints
    cost: Floats
    dropped: Flags  # the model's pairs that the next `propagate` is to drop
    cell_start: Ints  # where each site's cells start, with a spare one for artificial load
    cells: Floats

    # The core.
    stop: Ints  # only a site's pairs up to here are priced
    core: Floats

    # The multipliers.
    multipliers: Multipliers
    metric: Floats  # the r-algorithm's metric, or empty under the volume algorithm
    best: Floats  # the multipliers whose bound is PROVEN
    priced: Floats  # the multipliers of the last solution
    credit: Floats  # what the multipliers of its regions pay each site

    # The last solution of the subproblem.
    value: Floats  # each site's knapsack value, less its credit
    exact: Flags  # whether that is its knapsack's optimum, and not just a fractional bound
    load: Floats
    chosen: Flags
    order: Ints  # the sites, with the best first
    picked: Ints  # from each site's `start`, the places of the pairs that it took
    picks: Ints  # how many pairs each site took
    untaken: Floats  # in a divisible model, the share that it left of its last pick
    fill_rate: Floats  # the rate up to which a site that needs load last listed customers

    # What the solutions so far come to.
    average: Floats  # running averages by site
    share: Floats  # the running average of the use of each of the model's pairs
    closest: Ints  # the assignment that came nearest to serving everyone once
    closest_sites: Flags

    # Under shared limits.
    origin: Ints  # each cell's place in the model
    cell_prices: Floats  # the prices at which each site's cells were last drawn
    rank_price: Floats  # what a size of each rank pays for the tallies
    sized: Floats
    used: Floats  # what the last solution took of each limit
    mean_use: Floats

    # Scratch space, which any kernel may overwrite.
    knapsack: Knapsack
    site_flags: Flags
    by_customer: Floats


def room_for_cells(model: Model, table: Floats) -> dict[str, Any]:
    """Allocate the fields of `Work` that grow with the cells. The knapsack reuses `table`."""
    sites = len(model.cell_start) - 1
    most = int(np.diff(model.cell_start).max())
    knapsack = knapsack_for(max(sites, len(model.demand)), most + 1, table)
    cells = np.zeros((len(model.cells) + sites + 1, 4))  # the last is for `choose_with_room`
    origin = np.zeros(len(cells) if len(model.limit) else 0, dtype=np.int64)
    return {"cells": cells, "origin": origin, "knapsack": knapsack}


def work_for(model: Model, r_algorithm: bool) -> Work:
    sites, customers, pairs = len(model.cell_start) - 1, len(model.demand), len(model.pair_cost)
    limits = len(model.limit)
    multipliers = multipliers_for(model.weight, limits)
    multipliers.weight[customers:] = customers * model.price_weight
    size = customers + limits
    return Work(
        totals=np.zeros(14),
        settled=np.zeros(customers, np.int64),
        pairs_left=np.zeros(customers, np.int64),
        base=np.zeros(sites),
        room=np.zeros(sites),
        outside=np.zeros(size),
        start=np.zeros(sites + 2, np.int64),
        pair=np.zeros(pairs, np.uint32),
        customer=np.zeros(pairs, np.uint32),
        cost=np.zeros(pairs),
        dropped=np.zeros(pairs, bool),
        cell_start=np.zeros(sites + 1, np.int64),
        stop=np.zeros(sites, np.int64),
        core=np.zeros((7, sites)),
        multipliers=multipliers,
        metric=np.zeros((size + 3, size) if r_algorithm else (0, 0)),
        best=np.zeros(size),
        priced=np.zeros(size),
        credit=np.zeros(sites),
        value=np.zeros(sites),
        exact=np.zeros(sites, bool),
        load=np.zeros(sites),
        chosen=np.zeros(sites, bool),
        order=np.arange(sites),
        picked=np.zeros(pairs, np.uint32),
        picks=np.zeros(sites, np.int64),
        untaken=np.zeros(sites),
        fill_rate=np.zeros(sites),
        average=np.zeros((3, sites)),
        share=np.zeros(pairs),
        closest=np.zeros(customers, np.int64),
        closest_sites=np.zeros(sites, bool),
        cell_prices=np.zeros((sites, limits)),
        rank_price=np.zeros(limits - model.first_tally + 1),
        sized=np.zeros((4, sites if limits else 0)),
        used=np.zeros(limits),
        mean_use=np.zeros(limits),
        site_flags=np.zeros(sites, bool),
        by_customer=np.zeros(customers),
        **room_for_cells(model, table_for(model.unit)),
    )
