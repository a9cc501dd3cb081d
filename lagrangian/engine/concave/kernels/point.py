"""Where a proximal ascent stands, the cuts that it prices, and one thread's working space."""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lagrangian.engine.concave.kernels.model import Model
from lagrangian.engine.concave.kernels.pricing import Scratch, scratch_for
from lagrangian.engine.settings.compiled import PROXIMAL
from ssd_models.problem.values import Flags, Floats, Ints

# The entries of `Point.head`. A node came from its PARENT by taking one SIDE of a split of SITE,
# which MOVED the site's opening that far. The split was after line MIDDLE, unless that is
# BY_STATUS or BY_GROUP. There were GROUP_COUNT splits of groups on the way to the node. From
# GROUP_MULTIPLIERS on, each has its multiplier, or UNUSED if the group was closed.
BOUND, LEVEL, PARENT, SITE, SIDE, MIDDLE, MOVED, GROUP_COUNT, GROUP_MULTIPLIERS = range(9)
BY_STATUS, BY_GROUP = -1, -2
MOST_GROUPS = 30
HEAD = GROUP_MULTIPLIERS + MOST_GROUPS
# The entries of `Work.totals`.
PRUNED, EPOCHS, NODES, FOUND, ESTIMATE, ENTRIES = range(6)
# The opening of a column that is not in use.
UNUSED = -1.0
# A customer is in at most this many cuts, each of which has two bits in a word.
MOST_CUTS = 32


class Cuts(NamedTuple):
    """Odd-set cuts, in two levels of compressed rows: cuts of members, and members of entries.

    A member is a `customer`, and an entry is a `site` at which that customer is paired with
    another member. Of the two entries of such a term, one is `credited` with the site's opening.
    `pair` is the entry's place in the model's lists by site.

    A site takes part only on the lines from its `threshold` up. Where little is fixed, it could
    otherwise open for next to nothing at a tiny load, and collect its credit.
    """

    member_start: Ints
    customer: Ints
    entry_start: Ints
    site: Ints
    credited: Flags
    pair: Ints
    threshold: Ints


class Point(NamedTuple):
    """Views of one array, `flat`, so that a node of the tree is quick to save.

    `u` and `mu` are the multipliers of customers and cuts, and `pace` is each cut's step size.
    A column is a site on one line. Each site has the same number, with their `opening` and `line`.
    """

    flat: Floats
    head: Floats
    u: Floats
    mu: Floats
    pace: Floats
    opening: Floats
    line: Floats


class CostLists(NamedTuple):
    """Each customer's columns in use, by rising cost, up to its `top`.

    Customers take their `turn` in a fixed order. An entry's `cost` includes the multipliers of its
    cuts. In its `marks`, a member's `bit` says that it is in the cut, and the next bit that it is
    credited. `lean` is the opening that a column would take at the present multipliers, before it
    is clipped to [0, 1], less its site's `offset`.
    """

    turn: Ints
    start: Ints
    stop: Ints
    top: Floats
    cost: Floats
    column: Ints
    marks: Ints
    pair: Ints
    lean: Floats
    offset: Floats
    bit: Ints
    trend: Floats
    slots: Ints
    tag: Ints


class Work(NamedTuple):
    """`priced` is the model with the cuts' multipliers in its costs by site.

    `table` holds each site's value on each line. `share` is the use of each pair, by customer.
    `gains` sums what splitting each site gained, and counts the tries, for each side.
    """

    priced: Model
    point: Point
    cost_lists: CostLists
    scratch: Scratch
    totals: Floats
    credit: Floats
    value: Floats
    table: Floats
    best_line: Ints
    chosen: Flags
    order: Ints
    share: Floats
    gains: Floats


class Effort(NamedTuple):
    """How to bound a node.

    Attributes:
        stiffness: The change in a column's value that moves its opening by one in an epoch.
        stride: The step of a multiplier whose customer is not covered at all.
        margin: Sites that are further than this from opening are left out of the ascent.
        tolerance: A line that gains less than this, or next to none of the gap, gets no column.
        stall: Stop when a few epochs gain less than this share of the gap.
        rounds: How often at most to choose the columns, with up to `epochs` epochs each time.
        record: How many of a round's last epochs show the use of the pairs.
        groups: How many splits on the way to a node may be of groups of sites.
        headroom: A cost list goes this share further than its multiplier has gone.
    """

    stiffness: float
    stride: float
    margin: float
    tolerance: float
    stall: float
    rounds: int
    epochs: int
    record: int
    groups: int = 0
    headroom: float = PROXIMAL.headroom


def openings(point: Point, sites: int) -> tuple[Floats, Ints]:
    """How far each site is open, and the line that it uses most."""
    opening, line = point.opening.reshape(sites, -1), point.line.reshape(sites, -1)
    most = line[np.arange(sites), opening.argmax(axis=1)]
    return np.maximum(opening, 0.0).sum(axis=1), most.astype(np.int64)


def point_for(model: Model, cuts: int) -> Point:
    sites, lines = model.slope.shape
    columns = sites * (1 if lines == 1 else PROXIMAL.columns)
    ends = np.cumsum([0, HEAD, len(model.demand), cuts, cuts, columns, columns]).tolist()
    flat = np.zeros(ends[-1])
    return Point(flat, *(flat[a:b] for a, b in itertools.pairwise(ends)))


@lru_cache(maxsize=2)  # a model and its coarse grid
def _scattered(count: int, run: int) -> Ints:
    """Runs of customers, in no pattern. Epochs that go neighbour to neighbour can oscillate."""
    firsts = np.random.default_rng(0).permutation(np.arange(0, count, run))
    order = (firsts[:, None] + np.arange(run)).ravel()
    return order[order < count]


def work_for(model: Model, cuts: Cuts) -> Work:
    sites, customers, pairs = len(model.slope), len(model.demand), len(model.customer_site)
    point = point_for(model, len(cuts.member_start) - 1)
    entries = pairs * len(point.line) // sites  # only those in use ever take up memory
    listed = max(1, int(np.count_nonzero(model.site_stop > model.site_start[:-1])))
    run = min(max(1, pairs // listed // PROXIMAL.runs_per_site), PROXIMAL.longest_run)
    cost_lists = CostLists(
        turn=_scattered(customers, run),
        start=np.empty(customers, dtype=np.int64),
        stop=np.empty(customers, dtype=np.int64),
        top=np.empty(customers),
        cost=np.empty(entries),
        column=np.empty(entries, dtype=np.uint32),
        marks=np.empty(entries, dtype=np.int64),
        pair=np.empty(entries, dtype=np.uint32),
        lean=np.zeros(len(point.line)),
        offset=np.zeros(sites),
        bit=np.empty(len(cuts.customer), dtype=np.int64),
        trend=np.zeros(len(point.mu)),
        slots=np.empty(customers, dtype=np.int64),
        tag=np.zeros(sites, dtype=np.int64),
    )
    return Work(
        priced=model._replace(site_cost=model.site_cost.copy()) if len(point.mu) else model,
        point=point,
        cost_lists=cost_lists,
        scratch=scratch_for(model),
        totals=np.zeros(6),
        credit=np.zeros(sites),
        value=np.zeros(sites),
        table=np.empty_like(model.slope),
        best_line=np.zeros(sites, dtype=np.int64),
        chosen=np.zeros(sites, dtype=bool),
        order=np.arange(sites),
        share=np.zeros(pairs, dtype=np.float32),
        gains=np.zeros((2, 2, sites)),
    )
