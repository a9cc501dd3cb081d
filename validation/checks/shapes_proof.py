"""The bound that a certificate proves, where customers have days of their own shape.

From the instance it takes the options with their tables, and the true cost of an assignment. It
uses no hull of a table, and finds for itself what each step's multipliers rule out.
"""

import copy
import itertools
import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ssd_models import InputError, Instance
from ssd_models.io.formats.shapes_certificate import (
    BY_OPTION,
    BY_PAIR,
    BY_USE,
    LISTED,
    Proof,
    Split,
    Step,
)
from ssd_models.problem.design import UNSERVED, cost_design
from ssd_models.problem.geometry import TIE
from ssd_models.problem.shapes.options import Options, options_of
from ssd_models.problem.values import Flags, Floats, Ints
from validation.checks.proof.walk import Interrupted, Progress

# A sum is off by less than this share of the sizes of its terms.
_ROUNDING = 1e-13
# A choice is ruled out if its bound is within this share of the aim.
_NEAR = 2e-8
# The most sets of open sites, times customers, that one step may ask for.
_MOST_LISTED = 20_000_000
# Larger multipliers could overflow.
_LARGEST = 1e100


def certified_bound(
    instance: Instance, proof: Proof, aim: float, progress: Progress | None
) -> float:
    """What the proof shows, which need be no more than the aim. Infinity if there is no design."""
    try:
        return _Checker(instance, aim).proved(proof, progress)
    except KeyboardInterrupt:
        raise Interrupted(0.0) from None


class _Part:
    """A set of designs. The last row of `pairs` is for being left out."""

    def __init__(self, instance: Instance, options: Options, trip: Floats) -> None:
        self.options: Flags = options.price[..., 0] < np.inf
        self.must_open: Flags = instance.forced_open.copy()
        self.pairs: Flags = trip < np.inf
        budget = None if instance.budget is None else instance.budget * (1 + 2e-10)
        limits = instance.max_sites, budget, instance.max_servers
        self.most = np.array([math.inf if limit is None else limit for limit in limits], float)
        self.least = np.array([instance.min_sites, 0, 0], float)
        self.bound = 0.0

    def side(self, split: Split, upper: bool) -> "_Part":
        part = copy.deepcopy(self)
        kind, row, at = split
        if kind == BY_OPTION:
            part.options[row] &= (np.arange(part.options.shape[1]) > at) == upper
            part.must_open[row] |= upper
        elif kind == BY_PAIR:
            part.pairs[:, at] &= (np.arange(len(part.pairs)) == row) == upper
        elif kind == BY_USE and upper:
            part.least[row] = max(part.least[row], at + 1)
        elif kind == BY_USE:
            part.most[row] = min(part.most[row], at)
        return part


class _Values(NamedTuple):
    """A bound, and the least that each site adds to it: at all, by option and by customer."""

    bound: float
    site: Floats
    option: Floats
    with_pair: Floats


class _Checker:
    """Walks one proof.

    Attributes:
        least: The least bound of all that has been left behind so far.
    """

    def __init__(self, instance: Instance, aim: float) -> None:
        self.instance = instance
        self.options = options_of(instance)
        self.access = instance.access_matrix()
        unit = np.vstack([self.access + instance.service_cost[:, None], instance.unserved_cost])
        unit[np.flatnonzero(~instance.usable)] = np.inf
        self.trip = np.where(
            unit < np.inf, np.nan_to_num(unit, posinf=0.0) * instance.demand, np.inf
        )
        self.ranked = np.argsort(self.access.T, axis=1, kind="stable")
        # The pairs in which the customer alone is not too much for the site.
        most = self.options.most[self.options.curve[:, :, 1]]
        most = (most * np.isfinite(self.options.price[..., :1])).max(axis=1)
        self.fits = np.array([(self.options.rates <= row).all(axis=1) for row in most])
        self.aim = aim * (1 - _NEAR)
        self.least = math.inf

    def proved(self, proof: Proof, progress: Progress | None) -> float:
        waiting = {(-1, False): _Part(self.instance, self.options, self.trip)}
        for n, step in enumerate(proof.steps):
            self._refuse_malformed(n, step)
            part = waiting.pop((step.parent, step.upper), None)
            if part is not None and self._narrow(part) and self._bound(part, step):
                if step.split.kind == LISTED:
                    self._list(part)
                    continue
                sides = (False, True) if step.split.kind else (False,)
                waiting |= {(n, upper): part.side(step.split, upper) for upper in sides}
            if progress is not None:
                progress(n + 1, len(proof.steps))
        left = [part.bound for part in waiting.values() if self._narrow(part)]
        return min(self.least, *left, math.inf)

    def _refuse_malformed(self, n: int, step: Step) -> None:
        sites, options, _, columns = self.options.curve.shape
        kind, row, at = step.split
        valid = {
            0: True,
            LISTED: True,
            BY_OPTION: 0 <= row < sites,
            BY_PAIR: 0 <= row <= sites and 0 <= at < self.instance.n_customers,
            BY_USE: row == 0,  # only the sites are sure to come in whole numbers
        }
        if not valid.get(kind):
            raise InputError(f"step {n}: its split is unknown")
        fits = ((step.rows >= 0) & (step.rows < [sites, options])).all()
        if not fits or (len(step.rows) and step.prices.shape[1] != columns):
            raise InputError(f"step {n}: its prices do not fit the options of the instance")
        if step.passing.shape[1] > (sites if self.instance.routing == "nearest" else 0):
            raise InputError(f"step {n}: it prices passing more sites than customers must not pass")
        multipliers = step.customer, step.use, step.prices, step.passing
        if any(np.abs(x).max(initial=0) > _LARGEST for x in multipliers):
            raise InputError(f"step {n}: it has a multiplier above {_LARGEST:g}")

    def _captive(self, part: _Part) -> Flags:
        """The customers that each site must serve if it is open."""
        captive = part.pairs & (part.pairs.sum(axis=0) == 1)
        if self.instance.routing == "nearest":
            access = np.where(part.pairs[:-1], self.access, np.inf)
            within_reach = part.pairs[:-1] & (access <= access.min(axis=0) * TIE)
            captive[:-1] |= within_reach & (within_reach.sum(axis=0) == 1) & ~part.pairs[-1]
        return captive

    def _narrow(self, part: _Part) -> bool:
        """Apply what follows by logic alone. Returns whether the part still needs a bound."""
        options, sites = self.options, part.pairs[:-1]
        while True:
            before = part.options.copy(), part.must_open.copy(), part.pairs.copy()
            sites &= part.options.any(axis=1, keepdims=True) & self.fits
            if self.instance.routing == "nearest":
                for i in np.flatnonzero(part.must_open).tolist():
                    sites &= self.access <= self.access[i] * TIE
                closest = np.where(sites, self.access, np.inf).min(axis=0)
                draws = (self.access * TIE < closest) & ~part.pairs[-1]
                part.options &= ~draws.any(axis=1, keepdims=True)
            part.must_open |= (sites & (part.pairs.sum(axis=0) == 1)).any(axis=1)
            load = self._captive(part)[:-1] @ options.rates
            part.options &= (options.most[options.curve[:, :, 1]] >= load[:, None]).all(axis=2)
            if all(map(np.array_equal, before, (part.options, part.must_open, part.pairs))):
                break
        if not part.pairs.any(axis=0).all() or (part.must_open & ~part.options.any(axis=1)).any():
            return False
        largest = (options.most[options.curve[:, :, 1]] * part.options[..., None]).max(axis=1)
        count = int(np.clip(part.most[0], 0, len(largest)))
        room = -np.sort(-largest, axis=0)[:count].sum(axis=0)
        needed = options.rates[~part.pairs[-1]].sum(axis=0)
        if (needed > room).any():
            return False
        if needed.any() and (options.use_per_load.min(axis=0) * needed.max() > part.most).any():
            return False
        possible = part.options[..., None]
        least = options.use.min(axis=1, where=possible, initial=np.inf)[part.must_open].sum(axis=0)
        most = options.use.max(axis=1, where=possible, initial=0.0).sum(axis=0)
        if (np.maximum(least, part.least) > part.most).any() or (most < part.least).any():
            return False
        if part.pairs.sum() > self.instance.n_customers:
            return True
        site_of = part.pairs.argmax(axis=0)
        site_of[part.pairs[-1]] = UNSERVED
        self._cost(site_of)
        return False

    def _cost(self, site_of: Ints) -> None:
        with suppress(InputError):  # it is then no design
            self.least = min(self.least, cost_design(self.instance, site_of).objective)

    def _list(self, part: _Part) -> None:
        """Try every set of open sites. If one leaves a customer a choice, the bound stays."""
        certain = np.flatnonzero(part.must_open).tolist()
        others = np.flatnonzero(part.options.any(axis=1) & ~part.must_open).tolist()
        sizes = [
            size
            for size in range(len(others) + 1)
            if max(part.least[0], 1) <= size + len(certain) <= part.most[0]
        ]
        count = sum(math.comb(len(others), size) for size in sizes)
        routed = self.instance.routing == "nearest" and not part.pairs[-1].any()
        if not routed or count * self.instance.n_customers > _MOST_LISTED:
            self.least = min(self.least, part.bound)
            return
        for size in sizes:
            sets = np.array([[*certain, *more] for more in itertools.combinations(others, size)])
            for block in np.array_split(sets, 1 + sets.size * self.instance.n_customers // 10**6):
                self._try_sets(part, block)

    def _try_sets(self, part: _Part, sets: Ints) -> None:
        access = self.access[sets]
        goes = (access <= access.min(axis=1, keepdims=True) * TIE) & part.pairs[sets]
        possible = goes.any(axis=1).all(axis=1)
        sets, goes = sets[possible], goes[possible]
        if (goes.sum(axis=1) > 1).any():
            self.least = min(self.least, part.bound)
            return
        cost = np.where(goes, self.trip[sets], 0.0).sum(axis=(1, 2))
        for i in np.unique(sets).tolist():
            row, place = np.nonzero(sets == i)
            cost[row] += self.options.least_cost(
                i, goes[row, place] @ self.instance.demand_by_period
            )
        cost *= 1 - 10 * _ROUNDING
        self.least = min(self.least, cost[cost >= self.aim].min(initial=np.inf))
        for n in np.flatnonzero(cost < self.aim).tolist():
            self._cost(sets[n, goes[n].argmax(axis=0)])

    def _bound(self, part: _Part, step: Step) -> bool:
        """Bound the part, and take out what reaches the aim. Returns whether anything is left."""
        if self._values(part, step, with_costs=False).bound > 0:
            return False  # with every cost set to 0, a design would cost 0
        bound, site, option, with_pair = self._values(part, step, with_costs=True)
        part.bound = max(part.bound, bound)
        if part.bound >= self.aim:
            self.least = min(self.least, part.bound)
            return False
        others = bound - np.append(site, 0.0)[:, None]
        part.options &= self._kept(part.options, others[:-1] + option)
        part.pairs &= self._kept(part.pairs, others + with_pair)
        part.must_open |= ~self._kept(~part.must_open, others[:-1, 0])
        return self._narrow(part)

    def _values(self, part: _Part, step: Step, with_costs: bool) -> _Values:
        options = self.options
        trip = self.trip if with_costs else np.zeros(self.trip.shape)
        u, captive = step.customer, self._captive(part)
        on_use = np.where(np.isinf(part.most), np.minimum(step.use, 0.0), step.use)
        prices = dict(zip(map(tuple, step.rows.tolist()), step.prices, strict=True))
        unpriced = np.zeros(len(options.weight))
        # An open site's x and a customer's y beyond that site sum to at most 1.
        ranked = self.ranked[:, : step.passing.shape[1]]
        passing = np.maximum(step.passing, 0.0)
        access = np.take_along_axis(self.access.T, ranked, axis=1)
        tolls = np.bincount(ranked.ravel(), passing.ravel(), len(self.access))
        value = np.full(part.options.shape, np.inf)
        with_pair = np.full(part.pairs.shape, np.inf)
        for i in np.flatnonzero(part.options.any(axis=1)).tolist():
            live, customers = np.flatnonzero(part.options[i]), np.flatnonzero(part.pairs[i])
            price = np.array([prices.get((i, k), unpriced) for k in live.tolist()])
            passed = access[customers] * TIE < self.access[i, customers, None]
            others = trip[i, customers] + (passing[customers] * passed).sum(axis=1)
            rates = options.rates[customers].T
            reduced = (price * options.weight) @ rates + others - u[customers]
            counted = np.where(captive[i, customers], reduced, np.minimum(reduced, 0.0))
            at_site = self._site_part(i, live, price, with_costs)
            value[i, live] = (
                at_site + tolls[i] + options.use[i, live] @ on_use + counted.sum(axis=1)
            )
            sizes = np.abs(at_site) + tolls[i] + options.use[i, live] @ np.abs(on_use)
            sizes += np.abs(price) @ rates.sum(axis=1) + np.abs(u[customers]) @ counted.any(axis=0)
            value[i, live] -= _ROUNDING * sizes
            with_pair[i, customers] = (value[i, live, None] + reduced - counted).min(axis=0)
        site = np.where(part.must_open, value.min(axis=1), np.minimum(value.min(axis=1), 0.0))
        outside = np.where(part.pairs[-1], trip[-1] - u, 0.0)
        counted = np.where(captive[-1], outside, np.minimum(outside, 0.0))
        with_pair[-1] = outside - counted
        limits = on_use * np.where(on_use > 0, part.most, part.least)
        terms = np.concatenate([u, site, counted, -limits, -tolls])
        bound = math.fsum(terms) - _ROUNDING * float(np.abs(terms).sum())
        return _Values(bound, site, value, with_pair)

    def _kept(self, possible: Flags, bounds: Floats) -> Flags:
        ruled_out = possible & (bounds >= self.aim)
        self.least = min(self.least, float(bounds[ruled_out].min(initial=np.inf)))
        return ~ruled_out

    def _site_part(self, i: int, live: np.ndarray, price: Floats, with_costs: bool) -> Floats:
        """For each option, the least of its cost less what its loads earn, over every step."""
        options = self.options
        curves = options.curve[i, live]
        price = np.broadcast_to(price[:, None], curves.shape)
        if not with_costs:
            earned = price * np.where(price > 0, options.most[curves], options.least[curves])
            return -(earned @ options.weight).max(axis=1)
        least = np.empty(curves.shape)
        for curve in np.unique(curves).tolist():
            loads, values = options.curves[curve]
            at, place = np.unique(price[curves == curve, None], return_inverse=True)
            earned = np.where(at[:, None] > 0, loads[1:], loads[:-1]) * at[:, None]
            least[curves == curve] = (values - earned).min(axis=1)[place.ravel()]
        return (options.price[i, live] + least @ options.weight).min(axis=1)
