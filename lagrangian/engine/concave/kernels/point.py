"""Where a proximal ascent stands, the cuts that it prices, and one thread's working space.

`proximal.py` describes the ascent and its *epochs*, and `model.py` a site's *lines*. A *column* is
a site on one line, and its *opening*, from 0 to 1, is how far the relaxation opens it.
"""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, kernel
from lagrangian.engine.concave.kernels.model import Model
from ssd_models.problem.values import Flags, Floats, Ints

# The entries of `Point.header`.
BOUND = 0
LEVEL = 1  # the value below which a site opens, which is 0 unless the count of sites is limited
PARENT = 2  # the number of the node that was split to make this one
SITE = 3  # the site that it was split on, or −1
SIDE = 4  # 0 for the child that closes or has the lower lines, and 1 for the other
MIDDLE = 5  # the last of the lower lines, or else BY_STATUS or BY_GROUP
MOVED = 6  # how far the split moved the site's opening
GROUP_COUNT = 7  # how many splits on the way to the node were of groups
GROUP_MULTIPLIERS = 8  # from here on each has its multiplier, or UNUSED if its group was closed
BY_STATUS, BY_GROUP = -1, -2
MOST_GROUPS = 30
HEADER_LENGTH = GROUP_MULTIPLIERS + MOST_GROUPS

# The entries of `Work.totals`.
PRUNED = 0  # the least bound of all that was ruled out
EPOCHS = 1
NODES = 2
FOUND = 3  # whether the last node's openings are whole
ESTIMATE = 4  # the bound as estimated on the columns in use
ENTRIES = 5  # the number of entries in the cost lists
EFFORT = 6  # in about nanoseconds, but counted and not timed

# The opening of a column that is not in use.
UNUSED = -1.0
# A customer is in at most this many cuts, each of which has two bits in a word.
MOST_CUTS = 32
# A site has this many columns: its best lines of a few kinds, and those on their way out.
COLUMNS_PER_SITE = 8
# Customers move in runs that lie together in memory, which halves the time of a large epoch. Runs
# are so short that a site's list would hold this many of them.
RUNS_PER_SITE = 256
LONGEST_RUN = 32  # in customers; a longer run gains nothing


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
    """The state of an ascent, as views of one array, `flat`, so that a node is quick to save.

    `u` and `mu` are the multipliers of customers and cuts, and `cut_step` is each cut's step size.
    `opening` and `line` are by column. Each site has equally many columns, side by side.
    """

    flat: Floats
    header: Floats
    u: Floats
    mu: Floats
    cut_step: Floats
    opening: Floats
    line: Floats


class CostLists(NamedTuple):
    """Each customer's *entries*: its columns in use, by rising cost, from `start` to `stop`.

    Attributes:
        order: The order in which the customers move in an epoch.
        top: How far each multiplier may rise before its list is too short.
        cost: An entry's cost, with the multipliers of its cuts.
        cut_bits: Two for each cut of an entry's customer: whether the entry is in the cut, and
            whether it is credited.
        pair: An entry's place in the model's lists by customer.
        slope: The slope of the line of each column in use.
        unclipped: The opening that each column would take at the present multipliers, before it
            is clipped to [0, 1], less its site's `offset`.
        member_bit: For each member of a cut, the first of its two `cut_bits`.
        last_violation: Each cut's violation at its last step.
        bits_taken: How many `cut_bits` each customer uses.
        site_bits: Working space, by site.
    """

    order: Ints
    start: Ints
    stop: Ints
    top: Floats
    cost: Floats
    column: Ints
    cut_bits: Ints
    pair: Ints
    slope: Floats
    unclipped: Floats
    offset: Floats
    member_bit: Ints
    last_violation: Floats
    bits_taken: Ints
    site_bits: Ints


class Scratch(NamedTuple):
    """Working space for one thread: three arrays by customer, and two by line."""

    reduced: Floats
    load: Floats
    bucket: Ints
    line_value: Floats
    line_load: Floats


def scratch_for(customers: int, lines: int) -> Scratch:
    size = customers + 1  # a filter with no branch writes one item past its end
    return Scratch(
        np.empty(size), np.empty(size), np.empty(size, np.uint32), np.empty(lines), np.empty(lines)
    )


class Work(NamedTuple):
    """One thread's working space.

    Attributes:
        priced: The model, with the cuts' multipliers in its costs by site.
        credit: What the cuts pay each site for being open.
        value: Each site's value, which is the least of its `line_values`, at its `best_line`.
        share: The mean use of each pair, by customer, in the epochs that were recorded.
        gains: The gains of splits in `[0, side, site]`, and their counts in `[1, side, site]`.
    """

    priced: Model
    point: Point
    cost_lists: CostLists
    scratch: Scratch
    totals: Floats
    credit: Floats
    value: Floats
    line_values: Floats
    best_line: Ints
    chosen: Flags
    order: Ints
    share: Floats
    gains: Floats


class Tuning(NamedTuple):
    """How to bound a node.

    Attributes:
        stiffness: The change in a column's value that moves its opening by one in an epoch.
        stride: The step of a multiplier whose customer is not covered at all.
        margin: Sites that are further than this from opening are left out of the ascent.
        tolerance: A line that gains less than this, or next to none of the gap, gets no column.
        stall: Stop when a few epochs gain less than this share of the gap.
        rounds: How often at most to choose the columns, with up to `epochs` epochs each time.
        recorded: How many of a round's last epochs show the use of the pairs.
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
    recorded: int
    groups: int = 0
    headroom: float = 0.5


def openings(point: Point, sites: int) -> tuple[Floats, Ints]:
    """How far each site is open, and the line that it uses most."""
    opening, line = point.opening.reshape(sites, -1), point.line.reshape(sites, -1)
    most = line[np.arange(sites), opening.argmax(axis=1)]
    return np.maximum(opening, 0.0).sum(axis=1), most.astype(np.int64)


@kernel
def busy_totals(intercept: Floats, opening: Floats, line: Floats) -> tuple[float, float, float]:
    """How many sites are open and busy, what they pay on their lines, and what they would idle."""
    per_site = len(opening) // len(intercept)
    count = paid = paid_idle = 0.0
    for c in range(len(opening)):
        if opening[c] > 0 and (line[c] > 0 or per_site == 1):  # of several, line 0 is for no load
            count += opening[c]
            paid += opening[c] * intercept[c // per_site, index(line[c])]
            paid_idle += opening[c] * intercept[c // per_site, 0]
    return count, paid, paid_idle


def point_for(model: Model, cuts: int) -> Point:
    """A point of the root, with no column in use."""
    sites, lines = model.slope.shape
    columns = sites * (1 if lines == 1 else COLUMNS_PER_SITE)
    sizes = [0, HEADER_LENGTH, len(model.demand), cuts, cuts, columns, columns]
    flat = np.zeros(sum(sizes))
    point = Point(flat, *(flat[a:b] for a, b in itertools.pairwise(itertools.accumulate(sizes))))
    point.header[PARENT] = point.header[SITE] = -1
    point.opening[:] = UNUSED
    return point


def give_columns(point: Point, sites: int, chosen: Ints, lines: Ints, opening: float) -> None:
    """Put the first column of each chosen site to use."""
    point.opening.reshape(sites, -1)[chosen, 0] = opening
    point.line.reshape(sites, -1)[chosen, 0] = lines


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
    listed = max(1, int(np.count_nonzero(model.site_start[1:] > model.site_start[:-1])))
    run = min(max(1, pairs // listed // RUNS_PER_SITE), LONGEST_RUN)
    cost_lists = CostLists(
        order=_scattered(customers, run),
        start=np.empty(customers, dtype=np.int64),
        stop=np.empty(customers, dtype=np.int64),
        top=np.empty(customers),
        cost=np.empty(entries),
        column=np.empty(entries, dtype=np.uint32),
        cut_bits=np.empty(entries, dtype=np.int64),
        pair=np.empty(entries, dtype=np.uint32),
        slope=np.zeros(len(point.line)),
        unclipped=np.zeros(len(point.line)),
        offset=np.zeros(sites),
        member_bit=np.empty(len(cuts.customer), dtype=np.int64),
        last_violation=np.zeros(len(point.mu)),
        bits_taken=np.empty(customers, dtype=np.int64),
        site_bits=np.zeros(sites, dtype=np.int64),
    )
    return Work(
        priced=model._replace(site_cost=model.site_cost.copy()) if len(point.mu) else model,
        point=point,
        cost_lists=cost_lists,
        scratch=scratch_for(customers, model.slope.shape[1]),
        totals=np.zeros(EFFORT + 1),
        credit=np.zeros(sites),
        value=np.zeros(sites),
        line_values=np.empty_like(model.slope),
        best_line=np.zeros(sites, dtype=np.int64),
        chosen=np.zeros(sites, dtype=bool),
        order=np.arange(sites),
        share=np.zeros(pairs, dtype=np.float32),
        gains=np.zeros((2, 2, sites)),
    )
