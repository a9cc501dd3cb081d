"""Replay a proof for scenarios or days of their own, and work out each of its bounds afresh.

A *part* is a set of designs: the options (sizes) and the pairs that are still allowed, by scenario,
site and customer. The last site stands for being left out. Each step bounds a part and may split
it. The *aim* is the bound that is claimed. docs/bounds-options.md has the formulas and the format.
"""

import itertools
import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ssd_models import InputError, Instance
from ssd_models.io.formats.certificate_format import read_certificate
from ssd_models.io.formats.options_certificate import (
    APART,
    BY_COUNT,
    BY_OPTION,
    BY_PAIR,
    EMPTY,
    LISTED,
    NO_SPLIT,
    Multipliers,
    Proof,
    Split,
    Step,
)
from ssd_models.problem.geometry import TIE
from ssd_models.problem.options import least_cost
from ssd_models.problem.scenario_design import built_instances, cost_assignments
from ssd_models.problem.values import Flags, Floats, Ints
from validation.checks.options_proof import pricing
from validation.checks.options_proof.part import Part, Problem
from validation.checks.proof import walk as plain_walk
from validation.checks.proof.costs import rounding

# A choice is ruled out if its bound is within this share of the aim.
_NEAR = 2e-8
# The most sets of open sites, times customers, that a step may ask for, and that are held at once.
_MOST_LISTED = 20_000_000
_BLOCK = 1_000_000
# Larger multipliers could overflow.
_LARGEST = 1e100
# The parent and the side of the first step.
_ROOT = -1, False
# The sides of a step that are still to be bounded: none, all that is left, or both of a split.
_DONE: tuple[bool, ...] = ()
_ALL_THAT_IS_LEFT = (False,)
_BOTH_SIDES = (False, True)


def certified_bound(
    instance: Instance, proof: Proof, aim: float, progress: plain_walk.Progress | None
) -> float:
    """What the proof shows, which need be no more than the aim. Infinity if there is no design."""
    try:
        return _Walk(Problem(instance), aim).proved(proof, progress)
    except (KeyboardInterrupt, plain_walk.Interrupted):
        raise plain_walk.Interrupted(0.0) from None


class _Bound(NamedTuple):
    """A bound, and the least that each site adds to it: at all, by option and by pair."""

    total: float
    site: Floats
    option: Floats
    pair: Floats


class _Walk:
    """`least` is the least bound of all designs that have been ruled out or costed so far.

    Each method that takes designs out of a part lowers `least` to their bound.
    """

    def __init__(self, problem: Problem, aim: float) -> None:
        self.problem = problem
        self.aim = aim * (1 - _NEAR)
        self.least = math.inf

    def proved(self, proof: Proof, progress: plain_walk.Progress | None) -> float:
        """A step with no waiting side is skipped. A side with no step has its parent's bound."""
        # Each part that waits is a side of a split, and is made only when its turn comes.
        waiting = {_ROOT: (Part(self.problem), Split(NO_SPLIT))}
        for n, step in enumerate(proof.steps):
            if fault := _fault(self.problem, step):
                raise InputError(f"step {n}: {fault}")
            if (step.parent, step.upper) in waiting:
                parent, split = waiting.pop((step.parent, step.upper))
                part = parent.side(split, step.upper)
                for upper in self._take(part, step):
                    waiting[n, upper] = part, step.split
            if progress is not None:
                progress(n + 1, len(proof.steps))
        for (_, upper), (parent, split) in waiting.items():
            if parent.bound < self.least and self._needs_bound(parent.side(split, upper)):
                self.least = parent.bound
        return self.least

    def _take(self, part: Part, step: Step) -> tuple[bool, ...]:
        """Apply a step to its part. Returns the sides that are still to be bounded."""
        kind = step.split.kind
        if not self._needs_bound(part):
            return _DONE
        if kind == EMPTY:  # with no costs, a positive bound shows that there is no design
            free = part.side(Split(NO_SPLIT), False)  # a copy
            free.problem = self.problem.at_no_cost()
            return _DONE if _bound(free, step.multipliers).total > 0 else _ALL_THAT_IS_LEFT
        if not self._tighten(part, _bound(part, step.multipliers)):
            return _DONE
        if kind == LISTED and self._list(part):
            return _DONE
        if kind == APART:
            part.bound = max(part.bound, _apart(part, step.certificates))
        return _BOTH_SIDES if kind in (BY_OPTION, BY_PAIR, BY_COUNT) else _ALL_THAT_IS_LEFT

    def _needs_bound(self, part: Part) -> bool:
        """Narrow the part by logic. False if it has no assignment left, or one, which is costed."""
        if not part.narrow():
            return False
        if (part.pairs.sum(axis=1) > 1).any():
            return True
        self._cost(part.pairs.argmax(axis=1))
        return False

    def _cost(self, site_of: Ints) -> None:
        with suppress(InputError):  # it is then no design
            self.least = min(self.least, cost_assignments(self.problem.instance, site_of).objective)

    def _tighten(self, part: Part, found: _Bound) -> bool:
        """Take out what reaches the aim. Returns whether the rest still needs a bound."""
        part.bound = max(part.bound, found.total)
        if part.bound >= self.aim:
            self.least = min(self.least, part.bound)
            return False
        # A choice at a site has the bound of all other sites, plus what that choice adds.
        others = found.total - np.append(found.site, 0.0)
        part.options &= self._kept(part.options, others[self.problem.options.site] + found.option)
        part.pairs &= self._kept(part.pairs, others[:, None] + found.pair)
        part.must_open |= ~self._kept(~part.must_open, others[:-1])
        return self._needs_bound(part)

    def _kept(self, possible: Flags, bounds: Floats) -> Flags:
        """Rule out the possible choices whose bounds reach the aim. Returns the others."""
        ruled_out = possible & (bounds >= self.aim)
        self.least = min(self.least, float(bounds[ruled_out].min(initial=np.inf)))
        return ~ruled_out

    def _list(self, part: Part) -> bool:
        """Try every set of open sites. Returns False if they are too many, or leave a choice."""
        customers = self.problem.instance.n_customers
        certain = np.flatnonzero(part.must_open).tolist()
        others = np.flatnonzero(part.alive() & ~part.must_open).tolist()
        sizes = range(max(part.fewest, len(certain), 1), min(part.most, part.alive().sum()) + 1)
        count = sum(math.comb(len(others), size - len(certain)) for size in sizes)
        if not self.problem.nearest or part.pairs[:, -1].any() or count * customers > _MOST_LISTED:
            return False
        for size in sizes:
            more = itertools.combinations(others, size - len(certain))
            sets = np.array([[*certain, *sites] for sites in more])
            blocks = np.array_split(sets, 1 + sets.size * customers // _BLOCK)
            if not all(self._try_sets(part, block) for block in blocks):
                return False
        return True

    def _try_sets(self, part: Part, sets: Ints) -> bool:
        """Bound each row of open sites under nearest routing, and cost those below the aim.

        Returns False if some customer has two nearest sites.
        """
        problem = self.problem
        access = problem.access[sets]
        # By set, place in the set and customer: whether the customer goes there.
        goes = (access <= access.min(axis=1, keepdims=True) * TIE) & part.pairs[:, sets].any(axis=0)
        if (goes.sum(axis=1) > 1).any():
            return False
        # A set is possible if every customer's site is allowed in all scenarios.
        possible = (goes & part.pairs[:, sets].all(axis=0)).any(axis=1).all(axis=1)
        sets, goes = sets[possible], goes[possible]
        trip = np.tensordot(problem.weight, problem.trip, 1)
        cost = np.where(goes, trip[sets], 0.0).sum(axis=(1, 2))
        for i in np.unique(sets).tolist():
            row, place = np.nonzero(sets == i)
            loads = (goes[row, place] @ problem.rates).transpose(1, 0, 2)  # the sets go first
            cost[row] += least_cost(problem.instance, i, loads, part.options)
        cost *= 1 - rounding(problem.trip[0].size, 1.0)
        for n in np.flatnonzero(self._kept(np.ones(len(cost), dtype=bool), cost)).tolist():
            self._cost(np.tile(sets[n, goes[n].argmax(axis=0)], (len(problem.weight), 1)))
        return True


def _fault(problem: Problem, step: Step) -> str | None:
    """What is malformed in a step, if anything."""
    kind, *place = step.split
    given = step.multipliers
    sites = problem.instance.n_sites
    inside = all(0 <= at < size for at, size in zip(place, problem.trip.shape, strict=True))
    known = dict.fromkeys((NO_SPLIT, BY_COUNT, LISTED, APART, EMPTY), True)
    known |= {BY_OPTION: 0 <= step.split.site < sites, BY_PAIR: inside}
    if not known.get(kind):
        return "its split is unknown"
    fits = ((given.priced >= 0) & (given.priced < len(problem.options.site))).all()
    if not fits or (len(given.priced) and given.load.shape[1] != problem.rates.shape[2]):
        return "its prices do not fit the options of the instance"
    if given.passing.shape[1] > (sites if problem.nearest else 0):
        return "it has too many multipliers for nearest routing"
    if any(np.abs(values).max(initial=0) > _LARGEST for values in given):
        return f"it has a multiplier above {_LARGEST:g}"
    return None


def _bound(part: Part, given: Multipliers) -> _Bound:
    """The Lagrangian bound Σ u + Σ_i min(0, min_k V_ik), with the terms of the limits.

    V_ik is the value of site i with option k, and a site that must open has no 0 in its minimum.
    A customer is *captive* where it has only one site. A multiplier of the wrong sign counts as 0.
    """
    problem, captive = part.problem, part.captive()
    limits = np.where(problem.limits < np.inf, problem.limits, 0.0)
    given = given._replace(use=np.maximum(given.use, 0.0) * (problem.limits < np.inf))
    site_tolls, pair_tolls = _tolls(problem, np.maximum(given.passing, 0.0))
    reduced = np.where(part.pairs, problem.trip - given.customer[:, None], 0.0)
    reduced[:, :-1] += pair_tolls

    # Value each site. Opening it also pays the multiplier on the number of sites, and its tolls.
    price = pricing.by_period if problem.instance.scenarios is None else pricing.by_scenario
    site = np.where(part.must_open, np.inf, 0.0)
    option = np.full(len(part.options), np.inf)
    pair = np.full(part.pairs.shape, -np.inf)
    for i in np.flatnonzero(part.alive()).tolist():
        values = price(part, i, reduced[:, i], captive[:, i], given)
        charge = given.sites + site_tolls[i]
        charge -= rounding(len(given.passing), abs(given.sites) + site_tolls[i])
        option[part.options_at(i)] = values.option + charge
        site[i] = min(site[i], values.option.min() + charge)
        if values.serving is not None:
            pair[:, i] = values.serving + charge
    # A site whose options are all infinite cannot open, as where too few can make up its min_load.
    can_open = np.unique(problem.options.site[option < np.inf])
    if site.max() == np.inf or len(can_open) < part.fewest:
        return _Bound(math.inf, site, option, pair)

    # Add up: the multipliers, those who are left out, the shared limits, and the sites.
    outside = np.where(captive[:, -1], reduced[:, -1], np.minimum(reduced[:, -1], 0.0))
    if problem.instance.scenarios is None:
        pair[:, -1] = reduced[:, -1] - outside
    count = part.most if given.sites > 0 else part.fewest
    by_scenario = problem.weight[:, None] * np.hstack(
        [given.customer, outside, -given.use * limits]
    )
    terms = np.concatenate([by_scenario, site, -site_tolls, [-given.sites * count]], axis=None)
    total = math.fsum(terms) - float(rounding(len(given.passing), np.abs(terms).sum()))
    return _Bound(total, site, option, pair)


def _tolls(problem: Problem, passing: Floats) -> tuple[Floats, Floats]:
    """What the multipliers of nearest routing charge each open site, and each pair.

    `passing[j, r]` is on the rule that customer j goes no further than its r-th nearest site if
    that is open.
    """
    access = problem.access
    on_sites = np.zeros(len(access))
    on_pairs = np.zeros(access.shape)
    if passing.size:
        ranked = np.argsort(access, axis=0, kind="stable")
        for sites, toll in zip(ranked, passing.T, strict=False):
            on_sites += np.bincount(sites, toll, len(access))
            on_pairs += toll * (access[sites, np.arange(len(sites))] * TIE < access)
    return on_sites, on_pairs


def _apart(part: Part, certificates: tuple[bytes, ...]) -> float:
    """The mean of the bounds of the scenarios, if each site is closed or has one option."""
    problem = part.problem
    sites = problem.options.site[part.options]
    if not (problem.instance.scenarios and np.array_equal(sites, np.flatnonzero(part.must_open))):
        return 0.0
    plains = built_instances(problem.instance, sites, problem.options.scale[part.options, 1])
    total = 0.0
    for weight, plain, content in zip(problem.weight, plains, certificates, strict=False):
        if content:
            certificate = read_certificate(content, plain)
            total += weight * plain_walk.certified_bound(plain, certificate, certificate.bound)
    return total
