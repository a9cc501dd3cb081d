"""The instance as arrays, and the parts into which the search divides its designs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssd_models import Instance
from ssd_models.io.formats.shapes_certificate import BY_OPTION, BY_PAIR, BY_USE, Split
from ssd_models.problem.geometry import TIE
from ssd_models.problem.shapes.options import options_of
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.values import Check, Flags, Floats, Ints

# Under nearest routing, the bound prices passing each of so many of a customer's nearest sites.
RANKS = 16


class Model:
    """Leaving a customer out counts as one more site, the last.

    Attributes:
        trip: By site and customer, the cost of access and serving. Infinity forbids the pair.
        ranked: Under nearest routing, each customer's nearest sites in order. Else none.
        nearer: By site and customer, how many of those the customer would rather use.
        unit: About what a unit of demand costs at a site, which sets the scale of the search.
    """

    def __init__(self, instance: Instance, check: Check) -> None:
        self.instance = instance
        self.options = options = options_of(instance, check)
        self.access = instance.access_matrix()
        price = np.vstack([self.access + instance.service_cost[:, None], instance.unserved_cost])
        price[:-1][~instance.usable] = np.inf
        self.trip = np.multiply(price, instance.demand, out=price, where=np.isfinite(price))
        self.nearest = instance.routing == "nearest"
        ranks = min(instance.n_sites, RANKS) if self.nearest else 0
        self.ranked = self.access.argsort(axis=0, kind="stable")[:ranks].T
        self.nearer = np.zeros(self.access.shape, dtype=np.int8)
        for sites in self.ranked.T:
            self.nearer += self.access[sites, np.arange(len(sites))] * TIE < self.access
        self.hulls = [options.hull(curve) for curve in range(len(options.curves))]
        self.most = options.most[options.curve[:, :, 1]]

        # The cost per unit of demand of each option that is four fifths full.
        load = 0.8 * np.minimum(options.top[options.table], instance.demand.sum())
        running = options.values[options.table, int(0.8 * options.steps)]
        with np.errstate(divide="ignore", invalid="ignore"):
            per_unit = np.fmin.reduce((options.price[..., 1] + running) / load, axis=1)
        per_unit = per_unit[np.isfinite(per_unit)]
        least_trip = self.trip.min(axis=0).sum() / instance.demand.sum()
        trips = self.trip[np.isfinite(self.trip)]
        typical_trip = np.median(trips) / instance.demand.mean()
        self.unit = float(np.median(per_unit)) if len(per_unit) else 0.0
        self.unit = max(self.unit, 0.2 * least_trip, 0.05 * typical_trip) or 1.0

    @cached_property
    def _corners(self) -> tuple[np.ndarray, Floats, Floats]:
        """Of all hulls, sorted by curve and by the slope that follows each corner."""
        keys = []
        for curve, (loads, values) in enumerate(self.hulls):
            keys.append(curve + 1j * np.append(np.diff(values) / np.diff(loads), 1e300))
        loads, values = map(np.concatenate, zip(*self.hulls, strict=True))
        return np.concatenate(keys), loads, values

    def conjugate(self, curve: Ints, price: Floats) -> Floats:
        """The least of a curve's cost less what its load earns at a price."""
        keys, loads, values = self._corners
        corner = keys.searchsorted(curve + 1j * price)
        return values[corner] - price * loads[corner]

    def tolls(self, passing: Floats) -> tuple[Floats, Floats]:
        """What multipliers on passing the `ranked` sites add to each open site and each pair."""
        on_sites = np.bincount(self.ranked.ravel(), passing.ravel(), len(self.access))
        passed = np.pad(passing.cumsum(axis=1), ((0, 0), (1, 0)))
        return on_sites.astype(float), passed[np.arange(len(passed)), self.nearer]

    def whole(self) -> "Part":
        """The part that holds every design."""
        instance = self.instance
        budget = np.inf if instance.budget is None else instance.budget * (1 + 2 * TIGHT)
        most = [instance.max_sites, budget, instance.max_servers]
        return Part(
            live=np.isfinite(self.options.price[..., 0]),
            closable=~instance.forced_open,
            allowed=np.isfinite(self.trip),
            low=np.array([instance.min_sites, 0.0, 0.0]),
            high=np.array([np.inf if limit is None else limit for limit in most], dtype=float),
        )

    def bound_to(self, part: "Part") -> Flags:
        """By site and customer: where the site, if it is open, has to serve the customer."""
        bound = part.allowed & (part.allowed.sum(axis=0) == 1)
        if self.nearest and len(self.access) > 1:
            access = np.where(part.allowed[:-1], self.access, np.inf)
            first, second = np.partition(access, 1, axis=0)[:2]
            bound[:-1] |= (access == first) & (first * TIE < second) & ~part.allowed[-1]
        return bound

    def propagate(self, part: "Part") -> bool:
        """Take out what a part's choices rule out. Returns whether a design may be left."""
        live, closable, allowed = part.live, part.closable, part.allowed
        before = -1
        while (count := live.sum() + closable.sum() + allowed.sum()) != before:
            before = count
            alive = live.any(axis=1)
            allowed[:-1][~alive] = False
            if self.nearest:
                nearest_open = self.access[~closable].min(axis=0, initial=np.inf)
                allowed[:-1] &= self.access <= nearest_open * TIE
                # A site cannot open if it would draw a customer who may not go there.
                nearest_allowed = np.where(allowed[:-1], self.access, np.inf).min(axis=0)
                live[((self.access * TIE < nearest_allowed) & ~allowed[-1]).any(axis=1)] = False
            choices = allowed.sum(axis=0)
            if not choices.all() or (~alive & ~closable).any():
                return False
            closable[(allowed[:-1] & (choices == 1)).any(axis=1)] = False
            load = self.bound_to(part)[:-1] @ self.options.rates
            live &= (load[:, None] <= self.most).all(axis=2)
        # The sites that may open have to carry, in each period, all who cannot be left out.
        carried = np.where(live[..., None], self.most, 0.0).max(axis=1)
        carried = np.sort(carried, axis=0)[::-1][: int(min(part.high[0], len(live)))].sum(axis=0)
        needed = ~allowed[-1] @ self.options.rates
        if (needed > carried).any():
            return False
        if (
            needed.any()
            and (needed.max() * self.options.use_per_load.min(axis=0) > part.high).any()
        ):
            return False
        least, most = self.use_range(part)
        return bool((least <= part.high).all() and (most >= part.low).all())

    def use_range(self, part: "Part") -> tuple[Floats, Floats]:
        """How little and how much the sites together may use of each limit."""
        use, live = self.options.use, part.live[..., None]
        least = np.where(live, use, np.inf).min(axis=1)[~part.closable].sum(axis=0)
        return least, np.where(live, use, 0.0).max(axis=1).sum(axis=0)


@dataclass
class Part:
    """A set of designs.

    Attributes:
        live: By site, the options that it may take if it is open.
        closable: The sites that may be closed.
        allowed: By site, the customers that it may serve.
        low: The least that the sites use together of each limit, and `high` the most.
    """

    live: Flags
    closable: Flags
    allowed: Flags
    low: Floats
    high: Floats

    @property
    def settled(self) -> bool:
        """Whether every customer has one site left."""
        return bool((self.allowed.sum(axis=0) == 1).all())

    def side(self, split: Split, upper: bool) -> "Part":
        part = replace(self, **{name: array.copy() for name, array in vars(self).items()})
        kind, row, at = split
        if kind == BY_OPTION and upper:
            part.live[row, : at + 1] = False
            part.closable[row] = False
        elif kind == BY_OPTION:
            part.live[row, at + 1 :] = False
        elif kind == BY_PAIR and upper:
            part.allowed[:row, at] = False
            part.allowed[row + 1 :, at] = False
        elif kind == BY_PAIR:
            part.allowed[row, at] = False
        elif kind == BY_USE and upper:
            part.low[row] = max(part.low[row], at + 1)
        else:
            part.high[row] = min(part.high[row], at)
        return part
