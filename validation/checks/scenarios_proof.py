"""The bound that a certificate proves, where there are scenarios.

From the instance it takes the options with their lines, and the true cost of an assignment. It
finds for itself what each step's multipliers prove and rule out.
"""

import copy
import math
import tempfile
from pathlib import Path

import numpy as np

from ssd_models import InputError, Instance
from ssd_models.io.formats.certificate_format import read_certificate
from ssd_models.io.formats.scenarios_certificate import (
    BY_COUNT,
    BY_OPTION,
    BY_PAIR,
    NO_SPLIT,
    Proof,
    Split,
    Step,
)
from ssd_models.problem.flows import UNSERVED
from ssd_models.problem.futures import futures_of, trip_costs
from ssd_models.problem.geometry import TIE
from ssd_models.problem.scenario_design import cost_scenarios
from ssd_models.problem.scenarios.options import built_instances, options_of
from ssd_models.problem.values import Flags, Floats, Ints
from validation.checks.proof import walk

# A sum is off by less than this share of the sizes of its terms.
_ROUNDING = 1e-13
# A choice is ruled out if its bound is within this share of the aim.
_NEAR = 2e-8
# Larger multipliers could overflow.
_LARGEST = 1e100


def certified_bound(
    instance: Instance, proof: Proof, aim: float, progress: walk.Progress | None
) -> float:
    """What the proof shows, which need be no more than the aim. Infinity if there is no design."""
    try:
        return _Checker(instance, aim).proved(proof, progress)
    except (KeyboardInterrupt, walk.Interrupted):
        raise walk.Interrupted(0.0) from None


class _Part:
    """A set of designs. In each scenario, the last row of `pairs` is for being left out."""

    def __init__(self, instance: Instance, owner: Ints, trip: Floats) -> None:
        self.options: Flags = np.ones(len(owner), dtype=bool)
        self.must_open: Flags = instance.forced_open.copy()
        self.pairs: Flags = trip < np.inf
        self.fewest = instance.min_sites
        self.most = instance.n_sites if instance.max_sites is None else instance.max_sites
        self.bound = 0.0

    def side(self, split: Split, upper: bool, owner: Ints) -> "_Part":
        part = copy.deepcopy(self)
        kind, scenario, site, at = split
        if kind == BY_OPTION:
            rows = np.flatnonzero(owner == site)
            part.options[rows] &= (rows > at) == upper
            part.must_open[site] |= upper
        elif kind == BY_PAIR:
            part.pairs[scenario, :, at] &= (np.arange(part.pairs.shape[1]) == site) == upper
        elif kind == BY_COUNT and upper:
            part.fewest = max(part.fewest, at + 1)
        elif kind == BY_COUNT:
            part.most = min(part.most, at)
        return part


class _Checker:
    """Walks one proof.

    Attributes:
        least: The least bound of all that has been left behind so far.
    """

    def __init__(self, instance: Instance, aim: float) -> None:
        self.instance = instance
        futures = futures_of(instance)
        self.weight = np.array([future.weight for future in futures])
        self.demand = np.array([future.instance.demand for future in futures])
        self.options = options_of(instance)
        self.trip = trip_costs(instance)
        self.access = futures[0].instance.access_matrix()
        self.aim = aim * (1 - _NEAR)
        self.least = math.inf

    def proved(self, proof: Proof, progress: walk.Progress | None) -> float:
        owner = self.options.site
        # Each part that waits is a side of a split, and is made only when its turn comes.
        waiting = {(-1, False): (_Part(self.instance, owner, self.trip), Split(NO_SPLIT))}
        for n, step in enumerate(proof.steps):
            self._refuse_malformed(n, step)
            if (step.parent, step.upper) in waiting:
                parent, split = waiting.pop((step.parent, step.upper))
                part = parent.side(split, step.upper, owner)
                if self._narrow(part) and self._bound(part, step):
                    if step.apart:
                        part.bound = max(part.bound, self._apart(part, step.apart))
                    sides = (False, True) if step.split.kind else (False,)
                    waiting |= {(n, upper): (part, step.split) for upper in sides}
            if progress is not None:
                progress(n + 1, len(proof.steps))
        for (_, upper), (parent, split) in waiting.items():
            if parent.bound < self.least and self._narrow(parent.side(split, upper, owner)):
                self.least = parent.bound
        return self.least

    def _refuse_malformed(self, n: int, step: Step) -> None:
        kind, *place = step.split
        valid = {
            NO_SPLIT: True,
            BY_COUNT: True,
            BY_OPTION: 0 <= step.split.site < self.instance.n_sites,
            BY_PAIR: all(0 <= at < size for at, size in zip(place, self.trip.shape, strict=True)),
        }
        if not valid.get(kind):
            raise InputError(f"step {n}: its split is unknown")
        if max(np.abs(step.u).max(), abs(step.toll)) > _LARGEST:
            raise InputError(f"step {n}: it has a multiplier above {_LARGEST:g}")

    def _alive(self, part: _Part) -> Flags:
        return np.isin(np.arange(self.instance.n_sites), self.options.site[part.options])

    def _narrow(self, part: _Part) -> bool:
        """Apply what follows by logic alone. Returns whether the part still needs a bound."""
        options, sites = self.options, part.pairs[:, :-1]
        while True:
            before = part.must_open.sum()
            if before >= part.most:
                part.options &= part.must_open[options.site]
            alive = self._alive(part)
            sites &= alive[:, None]
            if self.instance.routing == "nearest" and before:
                sites &= self.access <= self.access[part.must_open].min(axis=0) * TIE
            choices = part.pairs.sum(axis=1, keepdims=True)
            part.must_open |= (sites & (choices == 1)).any(axis=(0, 2))
            if part.must_open.sum() == before:
                break
        if not choices.all() or (part.must_open & ~alive).any():
            return False
        if max(before, part.fewest) > min(part.most, alive.sum()):
            return False
        room = np.zeros(len(alive))
        np.maximum.at(room, options.site, options.most * options.high * part.options)
        needed = np.where(part.pairs[:, -1], 0.0, self.demand).sum(axis=1)
        if needed.max() > -np.sort(-room)[: part.most].sum() * (1 + 1e-12):
            return False
        if (choices > 1).any():
            return True
        site_of = part.pairs.argmax(axis=1)
        site_of[part.pairs[:, -1]] = UNSERVED
        try:
            self.least = min(self.least, cost_scenarios(self.instance, site_of).objective)
        except InputError:
            return False
        return False

    def _apart(self, part: _Part, certificates: tuple[bytes, ...]) -> float:
        """The mean of the bounds of the scenarios, if each site is closed or has one option."""
        chosen = np.flatnonzero(part.options)
        if not np.array_equal(self.options.site[chosen], np.flatnonzero(part.must_open)):
            return 0.0
        total = 0.0
        plain = built_instances(self.instance, chosen)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "scenario.npz"
            for weight, instance, content in zip(self.weight, plain, certificates, strict=False):
                if content:
                    path.write_bytes(content)
                    certificate = read_certificate(path, instance)
                    total += weight * walk.certified_bound(
                        instance, certificate, certificate.bound, None
                    )
        return total

    def _captive(self, part: _Part) -> Flags:
        """The customers that each site must serve if it is open."""
        captive = part.pairs & (part.pairs.sum(axis=1, keepdims=True) == 1)
        if self.instance.routing == "nearest":
            access = np.where(part.pairs[:, :-1], self.access, np.inf)
            reach = part.pairs[:, :-1] & (access <= access.min(axis=1, keepdims=True) * TIE)
            captive[:, :-1] |= reach & (reach.sum(axis=1, keepdims=True) == 1) & ~part.pairs[:, -1:]
        return captive

    def _bound(self, part: _Part, step: Step) -> bool:
        """Bound the part, and take out what reaches the aim. Returns whether anything is left."""
        options, captive = self.options, self._captive(part)
        reduced = np.where(part.pairs, self.trip - step.u[:, None], 0.0)
        value = np.full(len(part.options), np.inf)
        site = np.where(part.must_open, np.inf, 0.0)
        for i in np.flatnonzero(self._alive(part)).tolist():
            live = np.flatnonzero(part.options & (options.site == i))
            ends = np.array([options.low_price[live], options.high_price[live]])
            for s, weight in enumerate(self.weight.tolist()):
                # With no min_load, a customer who costs more than it earns is never worth taking.
                wanted = (reduced[s, i] < 0) | (self.instance.min_load[i] > 0)
                free = part.pairs[s, i] & wanted & ~captive[s, i]
                curve = _least_costs(reduced[s, i], self.demand[s], captive[s, i], free)
                least = self._staffed if options.staffed[live[0]] else self._built
                ends += weight * least(live, *curve)
            value[live] = ends.min(axis=0) + step.toll
            site[i] = min(site[i], value[live].min())
        outside = np.where(captive[:, -1], reduced[:, -1], np.minimum(reduced[:, -1], 0.0))
        count = part.most if step.toll > 0 else part.fewest
        by_customer = self.weight[:, None] * (step.u + outside)
        terms = np.concatenate([by_customer.ravel(), site, [-step.toll * count]])
        bound = math.inf
        if site.max() < math.inf:
            bound = math.fsum(terms) - _ROUNDING * float(np.abs(terms).sum())
        part.bound = max(part.bound, bound)
        if part.bound >= self.aim:
            self.least = min(self.least, part.bound)
            return False
        part.options &= self._kept(part.options, bound - site[options.site] + value)
        part.must_open |= ~self._kept(~part.must_open, bound - site)
        return self._narrow(part)

    def _kept(self, possible: Flags, bounds: Floats) -> Flags:
        ruled_out = possible & (bounds >= self.aim)
        self.least = min(self.least, float(bounds[ruled_out].min(initial=np.inf)))
        return ~ruled_out

    def _staffed(self, live: Ints, load: Floats, cost: Floats, ratio: Floats) -> float:
        """In each cell, a line plus a convex curve is least where their slopes cancel."""
        options = self.options
        cells = slice(options.first[live[0]], options.last[live[0]])
        left, slope = options.left[cells], options.slope[cells]
        low, high = np.maximum(left, load[0]), np.minimum(options.right[cells], load[-1])
        best = np.clip(load[ratio.searchsorted(-slope)], low, high)
        values = options.value[cells] + slope * (best - left) + np.interp(best, load, cost)
        return float(values[low <= high].min(initial=np.inf))

    def _built(self, live: Ints, load: Floats, cost: Floats, ratio: Floats) -> Floats:
        """A row for each end of the options. Any price on the load would give a valid bound."""
        options = self.options
        found = np.full((2, len(live)), np.inf)
        for first in np.unique(options.first[live]).tolist():
            rows = np.flatnonzero(options.first[live] == first)
            k = live[rows]
            cells = slice(first, options.last[k[0]])
            slope = options.slope[cells]
            corner = np.append(options.left[cells], options.right[cells][-1])
            height = np.append(options.value[cells], 0.0)
            height[-1] = height[-2] + slope[-1] * (corner[-1] - corner[-2])
            share = load[:, None] / options.high[k]
            marginal = slope[corner[1:-1].searchsorted(share)] / options.high[k]
            marginal[share < options.least[k]] = -np.inf
            marginal[share > options.most[k]] = np.inf
            price = np.minimum(np.append(np.inf, -ratio)[:, None], marginal).max(axis=0)
            fits = np.isfinite(price)  # else the captives are too many, or all are too few
            rows, k, price = rows[fits], k[fits], price[fits]
            earned = (cost[:, None] + load[:, None] * price).min(axis=0)
            for end, capacity in enumerate((options.low[k], options.high[k])):
                best = corner[slope.searchsorted(price * capacity)]
                best = np.clip(best, options.least[k], options.most[k])
                running = np.interp(best, corner, height)
                found[end, rows] = earned + running - price * capacity * best
        return found


def _least_costs(
    reduced: Floats, demand: Floats, captive: Flags, free: Flags
) -> tuple[Floats, Floats, Floats]:
    """The convex curve of a continuous knapsack: its corners' loads and costs, and its slopes."""
    start = reduced[captive].sum() + np.minimum(reduced[free & (demand == 0)], 0.0).sum()
    items = np.flatnonzero(free & (demand > 0))
    items = items[np.argsort(reduced[items] / demand[items], kind="stable")]
    load = np.cumsum(np.append(demand[captive].sum(), demand[items]))
    return load, np.cumsum(np.append(start, reduced[items])), reduced[items] / demand[items]
