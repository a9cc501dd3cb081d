"""The instance as arrays, and the terms of the search over options (docs/bounds-options.md).

- An *option* is what an open site settles once for all its loads, such as its size.
- A *column* is one of a site's loads in a scenario: the only one, a period's, or the day's mean.
- A *pair* is a site and a customer, and its *trip* is the cost of access and serving.
- A *part* is the set of designs that is left at a node, and a *mix* is a fractional design.
- A customer is a *captive* of a site that has to serve it if that site is open.
"""

import copy
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ssd_models import Instance
from ssd_models.io.formats.options_certificate import BY_COUNT, BY_OPTION, Multipliers, Split
from ssd_models.problem.futures import trip_costs
from ssd_models.problem.geometry import TIE
from ssd_models.problem.options import columns_of, options_of, use_per_load
from ssd_models.problem.shared_limits import limits_of
from ssd_models.problem.values import Check, Flags, Floats, Ints

_TYPICAL_FILL = 0.8  # a typical open site is this full, which sets `Model.unit`
# `Model.unit` is at least this share of a typical trip, so that it is not 0 where sites are free.
_LEAST_UNIT = 0.05


@dataclass
class Part:
    """A set of designs.

    Attributes:
        live: The options that an open site may take.
        allowed: The usable pairs, by scenario, site and customer. The last site means left out.
        counts: The fewest and the most sites that may open.
    """

    live: Flags
    must_open: Flags
    allowed: Flags
    counts: Ints

    def copy(self) -> "Part":
        return copy.deepcopy(self)

    def packed(self) -> "Part":
        """A copy that takes an eighth of the memory, and is of no use until it is `unpacked`."""
        bits: np.ndarray = np.packbits(self.allowed, axis=2)
        return replace(self, allowed=bits).copy()

    def unpacked(self, customers: int) -> "Part":
        allowed = np.unpackbits(self.allowed.view(np.uint8), axis=2, count=customers)
        return replace(self, allowed=allowed.view(bool)).copy()

    def choices(self) -> Ints:
        """By scenario and customer, how many sites are left to it."""
        return self.allowed.sum(axis=1, dtype=np.int32)

    def size(self) -> int:
        """The number of choices that are left. It falls whenever one is ruled out."""
        return sum(map(np.count_nonzero, (self.live, ~self.must_open, self.allowed)))


class Mix(NamedTuple):
    """A fractional design: the weight of each option, and of each pair as in `Part.allowed`."""

    option: Floats
    pair: Floats


class Bound(NamedTuple):
    """What some multipliers prove of a part.

    Attributes:
        taking: The bound on the designs that have each option.
        closing: The bound on the designs in which each site is closed.
        serving: The bound on the designs that have each pair, if it was worked out.
    """

    multipliers: Multipliers
    value: float
    taking: Floats
    closing: Floats
    serving: Floats | None = None

    def rule_out(self, part: Part, cutoff: float) -> float:
        """Drop from `part` each choice whose bound reaches `cutoff`. Returns their least bound."""
        closable = ~part.must_open
        choices = [(part.live, self.taking), (closable, self.closing)]
        if self.serving is not None:
            choices.append((part.allowed, self.serving))
        least = math.inf
        for kept, bounds in choices:
            dropped = kept & (bounds >= cutoff)
            least = min(least, float(bounds[dropped].min(initial=np.inf)))
            kept[dropped] = False
        part.must_open = ~closable
        return least


class Model:
    """The arrays of one instance. `problem.options.Columns` defines `weight`, `share` and `rates`.

    Attributes:
        demand: By scenario and customer.
        trip: By scenario, site and customer, the cost of access and serving, or of being left out.
        limits: The `budget` and `max_servers`. Either may be infinite.
        most_load: The largest load, by option and column.
        unit: About what a unit of demand costs at a site.
        typical_total: About what a design costs. It is never 0.
    """

    def __init__(self, instance: Instance, check: Check) -> None:
        self.instance = instance
        self.options = options_of(instance, check)
        self.weight, self.share, self.rates = columns_of(instance)
        self.demand = self.rates[..., : len(self.share)] @ self.share
        self.trip = trip_costs(instance)
        self.nearest = instance.routing == "nearest"
        self.access = instance.access_matrix()
        self.limits = limits_of(instance)
        self.most_load = self.options.most_load()
        self._use_per_load = use_per_load(instance)
        self.unit = self._typical_cost()
        largest_trip = self.trip.max(where=np.isfinite(self.trip), initial=0.0)
        self.typical_total = float(
            self.unit * (self.demand.sum(axis=1).max() or 1.0) + largest_trip
        )

    def _typical_cost(self) -> float:
        instance = self.instance
        total = float(self.weight @ self.demand.sum(axis=1)) or 1.0
        most = instance.site_costs.most_load
        sites = np.flatnonzero(instance.usable & (most > 0))
        load = np.minimum(_TYPICAL_FILL * most[sites], total / math.sqrt(instance.n_sites))
        cost = instance.fixed_cost[sites] + instance.site_costs.size_within_reach(sites, load).cost
        trip = _median(self.trip[0]) * instance.n_customers / total
        return max(_median(cost / load), _LEAST_UNIT * trip) or 1.0

    def unit_at(self, prices: Floats) -> float:
        """The `unit` with what these prices on the shared limits add to it."""
        charged = prices @ np.where(np.isfinite(self.limits), self.limits, 0.0)
        return self.unit + float(charged / (self.demand.sum(axis=1).mean() or 1.0))

    def at_no_cost(self) -> "Model":
        """A copy in which every design costs 0, so that a positive bound shows there is none."""
        free = copy.copy(self)
        free.options = self.options.at_no_cost()
        free.trip = np.where(np.isfinite(self.trip), 0.0, np.inf)
        return free

    def with_scenarios(self, chosen: Ints, weight: Floats) -> "Model":
        """A model of only some scenarios, with new weights."""
        sample = copy.copy(self)
        sample.weight = weight
        sample.rates = self.rates[chosen]
        sample.demand = self.demand[chosen]
        sample.trip = self.trip[chosen]
        return sample

    def by_site(self, values: Floats | Flags) -> Floats:
        """The sum over each site's options."""
        return np.bincount(self.options.site, values, self.instance.n_sites).astype(float)

    def least_by_site(self, values: Floats, live: Flags) -> Floats:
        """The least over each site's `live` options, or infinity. Values may have columns."""
        least = np.full((self.instance.n_sites, *values.shape[1:]), np.inf)
        start = self.options.site[live].searchsorted(np.arange(len(least) + 1))
        alive = np.flatnonzero(np.diff(start))
        least[alive] = np.minimum.reduceat(values[live], start[alive])
        return least

    def most_by_site(self, values: Floats, live: Flags) -> Floats:
        """The largest over each site's `live` options, or 0. Values must not be negative."""
        return np.maximum(-self.least_by_site(-values, live), 0.0)

    def whole(self) -> Part:
        """The part that holds every design."""
        instance = self.instance
        live = np.ones(len(self.options.site), dtype=bool)
        allowed = np.isfinite(self.trip)
        for i, room in enumerate(self.most_by_site(self.most_load, live)):
            allowed[:, i] &= (self.rates <= room).all(axis=2)
        most = instance.n_sites if instance.max_sites is None else instance.max_sites
        counts = np.array([instance.min_sites, most], dtype=np.int64)
        return Part(live, instance.forced_open.copy(), allowed, counts)

    def take_side(self, part: Part, split: Split, upper: bool) -> None:
        """Narrow `part` in place to the upper or the lower side of a split."""
        kind, scenario, site, at = split
        if kind == BY_OPTION:
            later = np.arange(len(part.live)) > at
            part.live &= (self.options.site != site) | (later == upper)
            part.must_open[site] |= upper
        elif kind == BY_COUNT and upper:
            part.counts[0] = max(part.counts[0], at + 1)
        elif kind == BY_COUNT:
            part.counts[1] = min(part.counts[1], at)
        else:
            chosen = np.arange(part.allowed.shape[1]) == site
            part.allowed[scenario, :, at] &= chosen == upper

    def captors(self, part: Part) -> Ints:
        """By scenario and customer, the site that has to serve it if that is open, or −1."""
        single = part.choices() == 1
        captor = np.full(single.shape, -1)
        scenario, customer = np.nonzero(single)
        captor[single] = part.allowed[scenario, :, customer].argmax(axis=1)
        if self.nearest:
            for s, allowed in enumerate(part.allowed):
                nearest = self.access.min(axis=0, where=allowed[:-1], initial=np.inf)
                reach = allowed[:-1] & (self.access <= nearest * TIE)
                alone = (reach.sum(axis=0) == 1) & ~allowed[-1]
                captor[s, alone] = reach.argmax(axis=0)[alone]
        return captor

    def propagate(self, part: Part) -> bool:
        """Remove from `part` what its choices rule out. Returns whether a design may be left."""
        site, sites = self.options.site, part.allowed[:, :-1]
        while True:
            before = part.size()
            if part.must_open.sum() >= part.counts[1]:
                part.live &= part.must_open[site]
            alive = self.by_site(part.live) > 0
            sites[:, ~alive] = False
            if self.nearest:
                self._route(part)
            choices = part.choices()
            if not choices.all() or (part.must_open & ~alive).any():
                return False
            # A customer's only site must open, and an option must hold its site's captives.
            scenario, customer = np.nonzero(choices == 1)
            part.must_open |= sites[scenario, :, customer].any(axis=0)
            part.live &= (self._captive_loads(part)[site] <= self.most_load).all(axis=1)
            if np.isfinite(self.limits).any():
                self._afford(part)
            if part.size() == before:
                return self._has_room(part)

    def _route(self, part: Part) -> None:
        """Bar passing an open site, and close a site that would draw a customer barred from it."""
        nearest_open = self.access[part.must_open].min(axis=0, initial=np.inf)
        part.allowed[:, :-1] &= self.access <= nearest_open * TIE
        for allowed in part.allowed:
            nearest = self.access.min(axis=0, where=allowed[:-1], initial=np.inf)
            draws = ((self.access * TIE < nearest) & ~allowed[-1]).any(axis=1)
            part.live &= ~draws[self.options.site]

    def _captive_loads(self, part: Part) -> Floats:
        """By site and column, the most load that it has to take in any scenario if it is open."""
        captor = self.captors(part)
        scenario, customer = np.nonzero(captor >= 0)
        loads = np.zeros((*part.allowed.shape[:2], self.rates.shape[2]))
        np.add.at(loads, (scenario, captor[scenario, customer]), self.rates[scenario, customer])
        return loads.max(axis=0)

    def _afford(self, part: Part) -> None:
        """Take out the options that the other open sites leave no room for in a shared limit."""
        use = self.options.use
        least = self.least_by_site(use, part.live)
        taken = np.where(part.must_open[:, None] & (least < np.inf), least, 0.0)
        others = taken.sum(axis=0) - taken
        part.live &= (others[self.options.site] + use <= self.limits).all(axis=1)

    def _has_room(self, part: Part) -> bool:
        """Whether the sites that may open can carry all who cannot be left out."""
        fewest, most = part.counts.tolist()
        if max(fewest, part.must_open.sum()) > min(most, (self.by_site(part.live) > 0).sum()):
            return False
        needed = np.einsum("sj,sjc->sc", ~part.allowed[:, -1], self.rates).max(axis=0)
        room = np.sort(self.most_by_site(self.most_load, part.live), axis=0)[::-1][:most]
        affordable = (needed.max() * self._use_per_load <= self.limits).all()
        return bool(affordable and (needed <= room.sum(axis=0)).all())


def _median(values: Floats) -> float:
    """The median of the finite values, or 0 if there are none."""
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if len(finite) else 0.0
