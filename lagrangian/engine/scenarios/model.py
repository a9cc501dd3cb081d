"""The instance as arrays, and the parts into which the search divides its designs."""

from dataclasses import dataclass

import numpy as np

from lagrangian.engine.scenarios.pricing import Relaxation
from ssd_models import Instance
from ssd_models.io.formats.scenarios_certificate import BY_COUNT, BY_OPTION, Split
from ssd_models.problem.futures import futures_of, separable, trip_costs
from ssd_models.problem.geometry import TIE
from ssd_models.problem.scenarios.options import options_of
from ssd_models.problem.values import Check, Flags, Floats, Ints

# A core holds customers who would lose up to this share of a unit's cost.
CORE_REACH = 0.1


@dataclass
class Part:
    """A set of designs.

    Attributes:
        live: The options that an open site may take.
        allowed: By scenario, site and customer. The last site stands for being left out.
        counts: The fewest and the most sites that may open.
    """

    live: Flags
    must_open: Flags
    allowed: Flags
    counts: Ints

    def copy(self) -> "Part":
        return Part(*(array.copy() for array in vars(self).values()))


class Model:
    """The arrays of one instance.

    Attributes:
        trip: By scenario, site and customer, the cost of access and serving, or of being left out.
        unit: About what a unit of demand costs at a site.
    """

    def __init__(self, instance: Instance, check: Check) -> None:
        self.instance = instance
        futures = futures_of(instance)
        self.options = options = options_of(instance, check)
        self.weight = np.array([future.weight for future in futures])
        self.demand = np.array([future.instance.demand for future in futures])
        self.trip = trip_costs(instance)
        self.nearest = instance.routing == "nearest"
        self.access = futures[0].instance.access_matrix()
        self.separable = separable(instance)
        self.most_load = options.most * options.high

        # From the options at a load that is a guess at an open site's, or four fifths full.
        total = float(self.weight @ self.demand.sum(axis=1)) or 1.0
        load = np.minimum(0.8 * self.most_load, total / np.sqrt(instance.n_sites))
        cells = [
            first + min(options.right[first:last].searchsorted(share), last - first - 1)
            for first, last, share in zip(
                options.first, options.last, load / options.high, strict=True
            )
        ]
        per_unit = self.least_by_site((options.high_price + options.value[cells]) / load)
        per_unit = per_unit[np.isfinite(per_unit)]
        trips = self.trip[0][np.isfinite(self.trip[0])]
        typical_trip = float(np.median(trips)) * instance.n_customers / total if len(trips) else 0.0
        self.largest_trip = float(self.trip.max(where=np.isfinite(self.trip), initial=0.0))
        self.unit = max(float(np.median(per_unit)) if len(per_unit) else 0.0, 0.05 * typical_trip)
        self.unit = self.unit or 1.0

    def least_by_site(self, values: Floats) -> Floats:
        least = np.full(self.instance.n_sites, np.inf)
        np.minimum.at(least, self.options.site, values)
        return least

    def by_site(self, values: Floats | Flags) -> Floats:
        """The sum over each site's options."""
        return np.bincount(self.options.site, values, self.instance.n_sites).astype(float)

    def whole(self) -> Part:
        instance = self.instance
        most = instance.n_sites if instance.max_sites is None else instance.max_sites
        return Part(
            live=np.ones(len(self.options.site), dtype=bool),
            must_open=instance.forced_open.copy(),
            allowed=np.isfinite(self.trip),
            counts=np.array([instance.min_sites, most], dtype=np.int64),
        )

    def take_side(self, part: Part, split: Split, upper: bool) -> None:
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

    def propagate(self, part: Part) -> bool:
        """Take out what a part's choices rule out. Returns whether a design may be left."""
        sites = part.allowed[:, :-1]
        fewest, most = part.counts.tolist()
        forced = -1
        while forced < (forced := int(part.must_open.sum())):
            if forced >= most:
                part.live &= part.must_open[self.options.site]
            alive = self.by_site(part.live) > 0
            sites[:, ~alive] = False
            if self.nearest:
                nearest_open = self.access[part.must_open].min(axis=0, initial=np.inf)
                sites &= self.access <= nearest_open * TIE
            choices = part.allowed.sum(axis=1, dtype=np.int32)
            if not choices.all() or (part.must_open & ~alive).any():
                return False
            scenario, customer = np.nonzero(choices == 1)
            part.must_open |= sites[scenario, :, customer].any(axis=0)
        if max(forced, fewest) > min(most, alive.sum()):
            return False
        room = -self.least_by_site(np.where(part.live, -self.most_load, np.inf))[alive]
        needed = (self.demand * ~part.allowed[:, -1]).sum(axis=1).max()
        return bool(needed <= np.sort(room)[::-1][:most].sum())

    def relaxation(self, part: Part) -> Relaxation:
        single = part.allowed.sum(axis=1, dtype=np.int32) == 1
        captive = np.full(single.shape, -1)
        scenario, customer = np.nonzero(single)
        captive[single] = part.allowed[scenario, :, customer].argmax(axis=1)
        if self.nearest:
            for s, allowed in enumerate(part.allowed):
                access = np.where(allowed[:-1], self.access, np.inf)
                reach = allowed[:-1] & (access <= access.min(axis=0) * TIE)
                alone = (reach.sum(axis=0) == 1) & ~allowed[-1]
                captive[s, alone] = reach.argmax(axis=0)[alone]
        given = self.weight, self.demand, self.trip, part.allowed, captive
        most_load = -self.least_by_site(-self.most_load)
        limits = part.must_open, part.counts, most_load, CORE_REACH * self.unit
        return Relaxation(*given, self.instance.min_load > 0, *limits)

    def is_built(self, part: Part) -> bool:
        """Whether all that is chosen once is settled, so that the scenarios are independent."""
        settled = self.by_site(part.live) == part.must_open
        return bool(settled.all() and self.separable[part.must_open].all())
