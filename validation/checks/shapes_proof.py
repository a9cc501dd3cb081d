"""The bound that a certificate proves, where customers have days of their own shape.

From the instance it takes the options with their tables, and the true cost of an assignment. It
uses no hull of a table, and finds for itself what each step's multipliers rule out.
"""

import copy
import math

import numpy as np

from ssd_models import InputError, Instance
from ssd_models.io.formats.shapes_certificate import BY_OPTION, BY_PAIR, BY_USE, Proof, Split, Step
from ssd_models.problem.design import UNSERVED, cost_design
from ssd_models.problem.geometry import TIE
from ssd_models.problem.shapes.options import Options, options_of
from ssd_models.problem.values import Flags, Floats
from validation.checks.proof.walk import Interrupted, Progress

# A sum is off by less than this share of the sizes of its terms.
_ROUNDING = 1e-13
# A choice is ruled out if its bound is within this share of the aim.
_NEAR = 2e-8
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
        self.aim = aim * (1 - _NEAR)
        self.least = math.inf

    def proved(self, proof: Proof, progress: Progress | None) -> float:
        waiting = {(-1, False): _Part(self.instance, self.options, self.trip)}
        for n, step in enumerate(proof.steps):
            self._refuse_malformed(n, step)
            part = waiting.pop((step.parent, step.upper), None)
            if part is not None and self._narrow(part) and self._bound(part, step):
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
            BY_OPTION: 0 <= row < sites,
            BY_PAIR: 0 <= row <= sites and 0 <= at < self.instance.n_customers,
            BY_USE: row in (0, 2),  # a budget is not spent in whole units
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
            sites &= part.options.any(axis=1, keepdims=True)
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
        if (options.rates[~part.pairs[-1]].sum(axis=0) > room * (1 + 1e-12)).any():
            return False
        use = np.ma.array(options.use, mask=np.repeat(~part.options[..., None], 3, axis=2))
        least = use.min(axis=1).filled(0.0)[part.must_open].sum(axis=0)
        most = use.max(axis=1).filled(0.0).sum(axis=0)
        if (least > part.most).any() or (most < part.least).any():
            return False
        if part.pairs.sum() > self.instance.n_customers:
            return True
        site_of = part.pairs.argmax(axis=0)
        site_of[part.pairs[-1]] = UNSERVED
        try:
            self.least = min(self.least, cost_design(self.instance, site_of).objective)
        except InputError:
            return False
        return False

    def _bound(self, part: _Part, step: Step) -> bool:
        """Bound the part, and take out what reaches the aim. Returns whether anything is left."""
        u, captive = step.customer, self._captive(part)
        on_use = np.where(np.isinf(part.most), np.minimum(step.use, 0.0), step.use)
        prices = dict(zip(map(tuple, step.rows.tolist()), step.prices, strict=True))
        # An open site's x and a customer's y beyond that site sum to at most 1.
        ranked = self.ranked[:, : step.passing.shape[1]]
        passing = np.maximum(step.passing, 0.0)
        access = np.take_along_axis(self.access.T, ranked, axis=1)
        tolls = np.bincount(ranked.ravel(), passing.ravel(), len(self.access))
        value = np.full(part.options.shape, np.inf)
        # The least that a site adds if it serves a customer, and then the same for leaving it out.
        with_pair = np.full(part.pairs.shape, np.inf)
        for i in np.flatnonzero(part.options.any(axis=1)).tolist():
            live, customers = np.flatnonzero(part.options[i]), np.flatnonzero(part.pairs[i])
            none = np.zeros(len(self.options.weight))
            price = np.array([prices.get((i, k), none) for k in live.tolist()])
            paid = (price * self.options.weight) @ self.options.rates[customers].T
            passed = access[customers] * TIE < self.access[i, customers, None]
            paid += (passing[customers] * passed).sum(axis=1)
            reduced = paid + self.trip[i, customers] - u[customers]
            counted = np.where(captive[i, customers], reduced, np.minimum(reduced, 0.0))
            parts = np.array(
                [
                    self._site_part(i, live, price) + tolls[i],
                    counted.sum(axis=1),
                    self.options.use[i, live] @ on_use,
                ]
            )
            sizes = np.abs(parts).sum(axis=0) + (np.abs(paid) * (counted != 0)).sum(axis=1)
            value[i, live] = parts.sum(axis=0) - _ROUNDING * sizes
            with_pair[i, customers] = (value[i, live, None] + reduced - counted).min(axis=0)
        site = np.where(part.must_open, value.min(axis=1), np.minimum(value.min(axis=1), 0.0))
        outside = np.where(part.pairs[-1], self.trip[-1] - u, 0.0)
        counted = np.where(captive[-1], outside, np.minimum(outside, 0.0))
        with_pair[-1] = outside - counted
        limits = on_use * np.where(on_use > 0, part.most, part.least)
        terms = np.concatenate([u, site, counted, -limits, -tolls])
        bound = math.fsum(terms) - _ROUNDING * float(np.abs(terms).sum())
        part.bound = max(part.bound, bound)
        if part.bound >= self.aim:
            self.least = min(self.least, part.bound)
            return False
        others = bound - np.append(site, 0.0)[:, None]
        part.options &= self._kept(part.options, others[:-1] + value)
        part.pairs &= self._kept(part.pairs, others + with_pair)
        part.must_open |= ~self._kept(~part.must_open, others[:-1, 0])
        return self._narrow(part)

    def _kept(self, possible: Flags, bounds: Floats) -> Flags:
        ruled_out = possible & (bounds >= self.aim)
        self.least = min(self.least, float(bounds[ruled_out].min(initial=np.inf)))
        return ~ruled_out

    def _site_part(self, i: int, live: np.ndarray, price: Floats) -> Floats:
        """For each option, the least of its cost less what its loads earn, over every step."""
        options = self.options
        curves = options.curve[i, live]
        price = np.broadcast_to(price[:, None], curves.shape)
        least = np.empty(curves.shape)
        for curve in np.unique(curves).tolist():
            loads, values = options.curves[curve]
            at, place = np.unique(price[curves == curve, None], return_inverse=True)
            earned = np.where(at[:, None] > 0, loads[1:], loads[:-1]) * at[:, None]
            least[curves == curve] = (values - earned).min(axis=1)[place.ravel()]
        return (options.price[i, live] + least @ options.weight).min(axis=1)
