"""Sizes that are whole numbers of servers.

A *run* is a range of such numbers. The cost of waiting and losses has a *rising* part, which grows
with the number of servers, and a *falling* part. So no number in a run costs less than

    price(fewest) + rising(fewest) + falling(most)     (statement 53 in `docs/bounds-queues.md`)

Where a queue loses people, the cost can dip at several numbers, so sizing is a branch and bound on
runs. Where it does not, counting upward is quicker. φ is the cost of the best number for a load.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ssd_models.problem.site.queues import StaffedQueue
from ssd_models.problem.site.rules import Terms
from ssd_models.problem.site.sites import Sites
from ssd_models.problem.site.sizes.lines import Segments, under_segments
from ssd_models.problem.site.sizing import Sizing
from ssd_models.problem.values import Flags, Floats, Ints, spans

MOST_SERVERS = 1_000_000
_FIRST_WIDTH = 8  # counting upward tries this many numbers at first, and then twice as many a round
_MOST_WIDTH = 256  # but never more than this many a round
# More servers are not worth having if they can save less than this share of the cost.
_NO_SAVING = 1e-14
# The branch and bound first tries these many standard deviations above the offered load, where
# the best number nearly always is.
_FIRST_PROBES = np.array([-1.5, -0.7, 0.0, 0.6, 1.2, 2.0, 3.2])
_PROBES = 6  # after that it tries each run at this many numbers
# `enough` tries numbers of servers at these many standard deviations above the offered load.
_ENOUGH_PROBES = np.array([1.0, 2.0, 3.0, 4.0, 6.0, 9.0])
# A line takes the numbers that are best on its range in at most this many runs.
_MOST_RUNS = 12
# If those numbers are not known, a run stays whole if that loses at most this share of φ's rise.
_COARSE = 0.03
# A run's largest load need only be bounded from above, and is found to this many bits.
_REACH_BITS = 5


class Runs(NamedTuple):
    """Ranges of numbers of servers. Each is for the site in the row `owner`."""

    owner: Ints
    fewest: Floats
    most: Floats

    def at(self, rows: Ints | Flags) -> "Runs":
        return Runs._make(column[rows] for column in self)


def server_range(terms: Terms) -> tuple[Floats, Floats]:
    """The fewest and the most servers within the limits on capacity."""
    fewest = np.ceil(terms.low / terms.rate * (1 - 1e-12))
    return fewest, np.floor(terms.high / terms.rate * (1 + 1e-12))


def best(sites: Sites, load: Floats) -> Sizing:
    count = _by_branching(sites, load) if sites.loses else _by_counting(sites, load)
    capacity = count * sites.terms.rate
    return Sizing(capacity, sites.price(capacity), sites.running_cost(load, capacity))


def line(sites: Sites, ends: Floats, sizing: Sizing) -> Floats:
    """A line below φ between the two rows of `ends`, drawn below a line for each run.

    The runs hold a best number of servers for every load in the range.
    """
    if sites.loses:
        runs = _hopeful_runs(sites, ends, sizing.cost)
    else:
        runs = _runs_between(np.sort(np.rint(sizing.capacity / sites.terms.rate), axis=0))
    options = sites.at(runs.owner)
    least = runs.fewest * options.terms.rate
    most = np.maximum(runs.most, 1.0) * options.terms.rate
    left, right = ends[:, runs.owner]
    reach = options.reach(most, left, right, _REACH_BITS)
    values = options.line(left, reach, least, most) + options.price(least)
    return under_segments(ends, Segments(runs.owner, reach, *values))


def enough(sites: Sites, load: Floats) -> Floats:
    """A number of servers that suits this load. More cost no less, at any load up to this one."""
    if not sites.loses:
        return _by_counting(sites, load)
    runs = _all_counts(sites, load, load)
    column = sites.at(np.s_[:, None])
    rate = column.terms.rate
    offered = load[:, None] / rate
    count = np.ceil(offered + _ENOUGH_PROBES * np.sqrt(offered + 1))
    count = np.clip(count, runs.fewest[:, None], runs.most[:, None])
    # More servers save at most the falling part, less what it is with no end of servers.
    saving = column.cost_parts(load[:, None], count * rate)[1]
    saving -= sites.cost_parts(load, _ample(sites.terms, load) * sites.terms.rate)[1][:, None]
    step = column.price((count + 1) * rate) - column.price(count * rate)
    will_do = column.suits(load[:, None], count * rate) & (saving * (1 + 1e-9) < step)
    return np.where(will_do, count, runs.most[:, None]).min(axis=1)


def fewest_possible(sites: Sites, load: Floats) -> Floats:
    """No fewer servers than this suit the load. This number itself need not suit it."""
    terms = sites.terms
    if sites.loses:
        needed = np.floor(load / terms.rate * (1 - terms.lost_share) * (1 - 1e-9))
        needed = np.where(load > 0, np.maximum(needed, 1.0), 0.0)
    else:
        needed = np.ceil(load / sites.queue(terms.rate).ceiling(terms, terms.rate))
    fewest, most = server_range(terms)
    return np.minimum(np.maximum(fewest, needed), most)


def _by_counting(sites: Sites, load: Floats) -> Floats:
    """Try numbers upward from the fewest that are stable, until the price rules out the rest."""
    terms = sites.terms
    _, most = server_range(terms)
    start = fewest_possible(sites, load)
    best = start.copy()
    lowest = np.full(len(load), np.inf)
    # Those in service cost this with any number.
    in_service = terms.w * load / terms.rate / sites.day.peak
    rows = np.flatnonzero((load > 0) & terms.queued)
    width = _FIRST_WIDTH
    while len(rows):
        count = start[rows, None] + np.arange(width)
        price, cost = _costs_in_sequence(sites.at(rows[:, None]), load[rows], count, most[rows])
        least = cost.min(axis=1)
        better = least < lowest[rows]
        best[rows[better]] = (start[rows] + cost.argmin(axis=1))[better]
        lowest[rows[better]] = least[better]
        may_pay = price[:, -1] + in_service[rows] < lowest[rows] * (1 - _NO_SAVING)
        rows = rows[may_pay & (count[:, -1] < most[rows])]
        start[rows] += width
        width = min(2 * width, _MOST_WIDTH)
    return best


def _costs_in_sequence(
    sites: Sites, load: Floats, count: Floats, most: Floats
) -> tuple[Floats, Floats]:
    """The price and the whole cost of each number in `count`, a row of numbers for each site.

    The cost is infinite where a number is not allowed. `most` is known to suit the load.
    """
    load, most = load[:, None], most[:, None]
    capacity = count * sites.terms.rate
    queue = sites.queue(capacity)
    assert isinstance(queue, StaffedQueue)
    queue = queue.in_sequence()
    cost = price = sites.price(capacity)
    if sites.terms.w.any():
        waiting, _ = queue.running_costs(sites.terms, sites.by_period(load, capacity), capacity)
        cost = price + sites.day.mean(waiting)
    allowed = (sites.suits(load, capacity, queue) & (count < most)) | (count == most)
    return price, np.where(allowed, cost, np.inf)


def _runs_between(counts: Floats) -> Runs:
    """Runs that cover the numbers from each entry of the first row to that of the second."""
    fewest, most = counts
    numbers = most + 1 - fewest
    parts = np.minimum(numbers, _MOST_RUNS).astype(np.int64)
    owner, part = spans(np.zeros_like(parts), parts)
    edges = fewest[owner] + numbers[owner] * np.array([part, part + 1]) // parts[owner]
    return Runs(owner, edges[0], edges[1] - 1)


def _ample(terms: Terms, load: Floats) -> Floats:
    """A number of servers so far above the load that under 1e-100 of arrivals wait or are lost."""
    offered = load / terms.rate
    return np.ceil(np.maximum(offered / terms.cap, offered + 30 * np.sqrt(offered) + 100))


def _all_counts(sites: Sites, left: Floats, right: Floats) -> Runs:
    """For each site, the numbers that can be best at positive loads between these two."""
    fewest = np.maximum(fewest_possible(sites, left), 1.0)
    most = np.clip(_ample(sites.terms, right), fewest, server_range(sites.terms)[1])
    return Runs(np.arange(len(left)), fewest, most)


class _Probed(NamedTuple):
    """Runs taken apart into some single numbers, and the gaps between those.

    Attributes:
        cost: Each single number's cost. It is infinite where that does not suit the load.
        bound: No number in a gap both suits the load and costs less.
        before: The cost of the number just before each gap.
        rise: How much the price and the rising part grow across each gap.
    """

    singles: Runs
    cost: Floats
    gaps: Runs
    bound: Floats
    before: Floats
    rise: Floats


class _Branching:
    """Takes runs apart at one load for each site. Each round yields a `_Probed`.

    Before the next round, the caller sets `runs` to the gaps that are still worth searching.
    """

    def __init__(self, sites: Sites, load: Floats, runs: Runs) -> None:
        """The largest number of each run must be known to suit its load."""
        self._sites = sites
        self._load = load
        self._suited = np.zeros(len(load))
        self._suited[runs.owner] = runs.most
        self.runs = runs

    def __iter__(self) -> Iterator[_Probed]:
        offered = (self._load / self._sites.terms.rate)[self.runs.owner, None]
        inner = np.rint(offered + _FIRST_PROBES * np.sqrt(offered))
        while len(self.runs.owner):
            yield self._probe(inner)
            _, fewest, most = self.runs
            inner = np.rint(np.linspace(fewest, most, _PROBES, axis=1)[:, 1:-1])

    def _probe(self, inner: Floats) -> _Probed:
        """Cost both ends of each run, and its row of rising `inner` numbers."""
        fewest, most = self.runs.fewest[:, None], self.runs.most[:, None]
        counts = np.hstack([fewest, np.clip(inner, fewest, most), most])
        run, column = np.nonzero(np.diff(counts, prepend=-1.0))
        count = counts[run, column]
        owner = self.runs.owner[run]
        sites = self._sites.at(owner)
        load = self._load[owner]
        capacity = count * sites.terms.rate
        # A number that does not suit the load is not costed. Its rising part is at least 0.
        suited = np.flatnonzero(sites.suits(load, capacity) | (count == self._suited[owner]))
        rising = np.zeros(len(count))
        falling = np.full(len(count), np.inf)
        rising[suited], falling[suited] = sites.at(suited).cost_parts(
            load[suited], capacity[suited]
        )
        growing = sites.price(capacity) + rising
        cost = growing + falling

        # Bound the cost in each gap between two probed numbers of one run.
        below = np.flatnonzero((np.diff(run) == 0) & (np.diff(count) > 1))
        above = below + 1
        gaps = Runs(owner[below], count[below] + 1, count[above] - 1)
        least = sites.price(capacity + sites.terms.rate)[below] + rising[below]
        bound = least + falling[above]
        rise = growing[above] - least
        return _Probed(Runs(owner, count, count), cost, gaps, bound, cost[below], rise)


def _by_branching(sites: Sites, load: Floats) -> Floats:
    """The best number of servers for each load, by branch and bound. The fewest wins a tie."""
    best, _ = server_range(sites.terms)
    lowest = np.full(len(load), np.inf)
    search = _Branching(sites, load, _all_counts(sites, load, load).at(load > 0))
    for found in search:
        owner = found.singles.owner
        before = lowest.copy()
        np.minimum.at(lowest, owner, found.cost)
        best[lowest < before] = np.inf
        cheapest = found.cost == lowest[owner]
        np.minimum.at(best, owner[cheapest], found.singles.most[cheapest])
        hopeful = found.bound <= lowest[found.gaps.owner]
        search.runs = found.gaps.at(hopeful & (found.bound < found.before * (1 - 1e-15)))
    return best


def _hopeful_runs(sites: Sites, ends: Floats, phi: Floats) -> Runs:
    """Runs that hold every number that suits the least load, at no more than φ of the largest.

    They are for positive loads, which need a server.
    """
    dearest = phi[1] + 1e-9 * (phi[1] + sites.terms.credit) + 1e-100
    coarse = _COARSE * np.maximum(phi[1] - phi[0], 0.0) + 1e-13 * phi[1]
    search = _Branching(sites, ends[0], _all_counts(sites, *ends))
    kept = []
    for found in search:
        hopeful = found.bound <= dearest[found.gaps.owner]
        whole = found.rise <= coarse[found.gaps.owner]
        kept.append(found.singles.at(found.cost <= dearest[found.singles.owner]))
        kept.append(found.gaps.at(hopeful & whole))
        search.runs = found.gaps.at(hopeful & ~whole)
    return Runs._make(map(np.concatenate, zip(*kept, strict=True)))
