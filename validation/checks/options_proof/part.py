"""A *part*, the set of designs left at a step of a proof, and what logic alone rules out of it.

`ssd_models/problem/options.py` defines a site's options, and the columns of its loads.
"""

import copy

import numpy as np

from ssd_models import Instance
from ssd_models.io.formats.options_certificate import BY_COUNT, BY_OPTION, BY_PAIR, Split
from ssd_models.problem.futures import trip_costs
from ssd_models.problem.geometry import TIE
from ssd_models.problem.options import columns_of, options_of, use_per_load
from ssd_models.problem.shared_limits import limits_of
from ssd_models.problem.values import Flags, Floats, Ints


class Problem:
    """The arrays of an instance. Pairs go by scenario, site and customer.

    One more site, the last, stands for being left out.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.options = options_of(instance)
        self.weight, self.share, self.rates = columns_of(instance)
        self.trip = trip_costs(instance)
        self.access = instance.access_matrix()
        self.nearest = instance.routing == "nearest"
        self.limits = limits_of(instance) * (1 + 1e-14)
        self.most_load = self.options.most_load()
        self.use_per_load = use_per_load(instance)

    def at_no_cost(self) -> "Problem":
        free = copy.copy(self)
        free.options = self.options.at_no_cost()
        free.trip = np.zeros(self.trip.shape)
        return free


class Part:
    """The options and pairs still allowed, at first all. No design here costs less than `bound`."""

    def __init__(self, problem: Problem) -> None:
        instance = problem.instance
        self.problem = problem
        self.options: Flags = np.ones(len(problem.options.site), dtype=bool)
        self.must_open: Flags = instance.forced_open.copy()
        self.pairs: Flags = problem.trip < np.inf
        for i, room in enumerate(self._room()):
            self.pairs[:, i] &= (problem.rates <= room).all(axis=2)
        self.fewest = instance.min_sites
        self.most = instance.n_sites if instance.max_sites is None else instance.max_sites
        self.bound = 0.0

    def side(self, split: Split, upper: bool) -> "Part":
        part = copy.copy(self)
        part.options = self.options.copy()
        part.must_open = self.must_open.copy()
        part.pairs = self.pairs.copy()
        kind, scenario, site, at = split
        if kind == BY_OPTION:
            rows = np.flatnonzero(self.problem.options.site == site)
            part.options[rows] &= (rows > at) == upper
            part.must_open[site] |= upper
        elif kind == BY_PAIR:
            part.pairs[scenario, :, at] &= (np.arange(part.pairs.shape[1]) == site) == upper
        elif kind == BY_COUNT and upper:
            part.fewest = max(part.fewest, at + 1)
        elif kind == BY_COUNT:
            part.most = min(part.most, at)
        return part

    def alive(self) -> Flags:
        """The sites that may open."""
        return np.isin(np.arange(len(self.must_open)), self.problem.options.site[self.options])

    def options_at(self, i: int) -> Ints:
        first, end = self.problem.options.start[i : i + 2]
        return first + np.flatnonzero(self.options[first:end])

    def captive(self) -> Flags:
        """The pairs in which the site must serve the customer if it is open."""
        sites, left_out = self.pairs[:, :-1], self.pairs[:, -1:]
        captive = self.pairs & (self.pairs.sum(axis=1, keepdims=True) == 1)
        if self.problem.nearest:
            reach = sites & (self.problem.access <= self._closest() * TIE)
            captive[:, :-1] |= reach & (reach.sum(axis=1, keepdims=True) == 1) & ~left_out
        return captive

    def narrow(self) -> bool:
        """Take out all that logic rules out. Returns whether a design may be left."""
        problem, sites = self.problem, self.pairs[:, :-1]
        owner = problem.options.site
        while True:
            before = self._size()
            if self.must_open.sum() >= self.most:
                self.options &= self.must_open[owner]
            sites &= self.alive()[:, None]
            if problem.nearest:
                sites &= (
                    problem.access <= problem.access[self.must_open].min(0, initial=np.inf) * TIE
                )
                # A site cannot open if it would draw a customer who may not go there.
                draws = (problem.access * TIE < self._closest()) & ~self.pairs[:, -1:]
                self.options &= ~np.isin(owner, np.nonzero(draws)[1])
            choices = self.pairs.sum(axis=1, keepdims=True)
            self.must_open |= (sites & (choices == 1)).any(axis=(0, 2))
            if not choices.all() or (self.must_open & ~self.alive()).any():
                return False
            loads = (self.captive() @ problem.rates).max(axis=0)
            self.options &= (loads[owner] <= problem.most_load * (1 + 1e-14)).all(axis=1)
            self.options &= self._affordable()
            if self._size() == before:
                return self._has_room()

    def _size(self) -> int:
        return int(self.options.sum() + self.pairs.sum() - self.must_open.sum())

    def _closest(self) -> Floats:
        """In each scenario, the least access cost that is left to each customer."""
        return np.where(self.pairs[:, :-1], self.problem.access, np.inf).min(axis=1, keepdims=True)

    def _room(self) -> Floats:
        """By site and column, the largest load."""
        problem = self.problem
        room = np.zeros((len(self.must_open), problem.rates.shape[2]))
        np.maximum.at(room, problem.options.site[self.options], problem.most_load[self.options])
        return room

    def _affordable(self) -> Flags:
        """The options that keep the shared limits if all other sites take as little as they can."""
        options = self.problem.options
        least = np.full((len(self.must_open), 2), np.inf)
        np.minimum.at(least, options.site[self.options], options.use[self.options])
        least[~(self.must_open & self.alive())] = 0.0
        return (least.sum(axis=0) - least[options.site] + options.use <= self.problem.limits).all(1)

    def _has_room(self) -> bool:
        """Whether the sites that may open can, within the limits, carry all required demand."""
        problem = self.problem
        if max(self.fewest, self.must_open.sum()) > min(self.most, self.alive().sum()):
            return False
        needed = (~self.pairs[:, -1:] @ problem.rates).max(axis=(0, 1))
        room = -np.sort(-self._room(), axis=0)[: self.most].sum(axis=0)
        affordable = (needed.max() * problem.use_per_load <= problem.limits).all()
        return bool(affordable and (needed <= room * (1 + 1e-14)).all())
