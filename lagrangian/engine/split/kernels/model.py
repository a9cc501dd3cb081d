"""The arrays that the kernels read and write, and the terms of this search.

- A *piece* is a range of a site's loads, with a line that is below its cost there.
- A *step* is a run of pieces with one capacity, such as one level or one number of servers.
- A site's *room* is the largest load that a node allows it.
- The *outside* is where demand goes that no listed site takes. It may be left unserved, or go to a
  site that is not on its customer's list.
- A site's *opening* is the share of it that is open, from 0 to 1.
- In one ascent each multiplier stays below a limit. The *core* is the pairs that could gain within
  those limits, and no other pair has to be priced.
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.volume import Multipliers, multipliers_for
from ssd_models.problem.values import Flags, Floats, Ints

# The columns of a table of pieces. VALUE is the line's at LEFT, with the site's fixed cost, and
# ERROR is about how far the true cost is above the line.
LEFT, RIGHT, VALUE, SLOPE, ERROR = range(5)
# The rows of `Work.mean`, which average an ascent's solutions for each site: its opening, and the
# opening times its load, its line's cost, its step's number, and the product of the last two.
OPENING, LOAD, PAID, STEP_TAKEN, STEP_PAID = range(5)
# The rows that `note_mixing` writes.
MIXED_OPENING, MIXED_STEP, MIXED_LOAD = range(3)
# The entries of `Work.totals`. The prices are on carrying the demand, and on the number of sites.
CAPACITY_PRICE, COUNT_PRICE, EFFORT, ITERATIONS = range(4)
# The multipliers are, in order: the customers', this many for the shared limits, and the regions'.
LIMITS = 2
MOST_REGIONS = 30
# A customer with no demand still needs a site. It gets this much, which changes no load.
NO_DEMAND = 1e-100


class Model(NamedTuple):
    """Sites with piecewise linear costs, and the customers whom each may serve.

    Attributes:
        outside: What a customer pays if none of it goes to a listed site.
        weight: The scale of each customer's multiplier.
        required: The demand that the open sites must be able to carry.
        pair_price: The cost of a unit of demand. Pairs are listed by site, from `pair_start`.
        least_load: Each site's `min_load`.
        pieces: Ranges of load, each with a line. They are in order of site and LEFT.
        steps: The first and the last *step* that each piece stands for. A site's steps are its
            sizes under shared limits, and else the ranges of load that have one best capacity.
        use: What each step takes of each shared limit. With no limits it has no rows.
        limit: The shared limits.
    """

    demand: Floats
    outside: Floats
    weight: Floats
    required: float
    pair_start: Ints
    pair_customer: Ints
    pair_price: Floats
    least_load: Floats
    piece_start: Ints
    pieces: Floats
    steps: Ints
    use: Floats
    limit: Floats


def has_shared_limits(model: Model) -> bool:
    return len(model.use) > 0


def cost_scale(model: Model, bound: float) -> float:
    """About what a design costs, even while the bound is still near 0."""
    return max(bound, float(model.weight.sum()))


class Node(NamedTuple):
    """A part of the designs.

    Attributes:
        status: Whether each site is `OPEN`, `CLOSED` or `FREE`.
        low: An open site pays for at least this load, and carries at most `high`.
        steps: Under shared limits, each site's first allowed size in row 0, and its last in row 1.
        site_count: The fewest and the most open sites.
        regions: By region and site, 0 or ±1. Over the open sites, row r sums to `quota[r]` or more.
    """

    status: Ints
    low: Floats
    high: Floats
    steps: Ints
    site_count: Ints
    regions: Ints
    quota: Floats


class Work(NamedTuple):
    """One thread's working space for a node.

    Attributes:
        unit_price: Each customer's multiplier for a unit of its demand.
        start: Where each site's pairs start in the core, which is in `customer` and `price`.
        ratio: The reduced cost of a unit of demand, for each pair of the core.
        piece_start: Where each site's `pieces` start, which are cut to the node's ranges.
        room: The largest load of each site, or −1 if it cannot open.
        value: What each site adds to the bound if it opens, with this `load` on this `piece`.
        opening: The share of each site that opens in the subproblem.
        threshold: The ratio up to which a site looks for customers first.
    """

    multipliers: Multipliers
    unit_price: Floats
    covered: Flags
    start: Ints
    customer: Ints
    price: Floats
    ratio: Floats
    piece_start: Ints
    pieces: Floats
    step: Ints
    room: Floats
    value: Floats
    load: Floats
    piece: Ints
    opening: Floats
    threshold: Floats
    mean: Floats
    totals: Floats
    order: Ints
    chosen: Flags
    candidate: Ints
    candidate_ratio: Floats
    candidate_room: Floats


def work_for(model: Model) -> Work:
    sites = len(model.least_load)
    customers = len(model.demand)
    pairs = len(model.pair_price)
    pieces = 2 * len(model.pieces)  # `cut_pieces` may put a flat piece before each
    return Work(
        multipliers=multipliers_for(model.weight, LIMITS + MOST_REGIONS),
        unit_price=np.zeros(customers),
        covered=np.zeros(customers, dtype=bool),
        start=np.zeros(sites + 1, dtype=np.int64),
        customer=np.zeros(pairs, dtype=np.uint32),
        price=np.zeros(pairs),
        ratio=np.zeros(pairs),
        piece_start=np.zeros(sites + 1, dtype=np.int64),
        pieces=np.zeros((pieces, 5)),
        step=np.zeros(pieces, dtype=np.int64),
        room=np.zeros(sites),
        value=np.zeros(sites),
        load=np.zeros(sites),
        piece=np.zeros(sites, dtype=np.int64),
        opening=np.zeros(sites),
        threshold=np.zeros(sites),
        mean=np.zeros((5, sites)),
        totals=np.zeros(4),
        order=np.arange(sites),
        chosen=np.zeros(sites, dtype=bool),
        candidate=np.zeros(sites, dtype=np.uint32),
        candidate_ratio=np.zeros(sites),
        candidate_room=np.zeros(sites),
    )
