"""The model that the kernels solve, and its tightening where it is too far below the truth.

φ is a site's cost as a function of its load. Each customer has a *list* of some sites, and an
*outside* option in place of all others. Statement 18 of docs/bounds-engine.md proves the bound.
"""

import copy
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.candidates import Candidates, times, trips_of
from lagrangian.engine.common.kernels.lists import list_by_site, sort_lists
from lagrangian.engine.common.kernels.sites import CLOSED, OPEN
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.concave.kernels.model import FIRST, LAST, STATUS, Model, Node
from lagrangian.engine.concave.relaxation.chords import Chords
from lagrangian.engine.concave.relaxation.nearby import NearbyLists
from lagrangian.engine.settings import Settings
from ssd_models import Design, Instance
from ssd_models.problem.values import Flags, Floats, Ints

# A customer's first list has this many sites, which holds the best one of most customers.
FIRST_LENGTH = 8
# On an instance of up to this many pairs, making lists again takes as long as a search on them. So
# its first lists are longer, and hold about this many pairs in all.
SMALL_PAIRS = 200_000
SMALL_LISTED = 20_000
# Under `max_sites`, a list is long enough to hold about this many open sites.
OPEN_LISTED = 2
# The first lists hold at most this share of the most pairs, which leaves them room to grow.
FIRST_SHARE_OF_PAIRS = 0.25
# A penalty that a design pays grows by this factor, since each rise starts the search again.
PENALTY_GROWTH = 16.0


class Fixing(NamedTuple):
    """The multipliers `u` show that a design with a `closed` site costs at least `pruned`."""

    u: Floats
    closed: Flags
    pruned: float


def first_length(instance: Instance, settings: Settings) -> int:
    """How many sites each customer's list starts with."""
    length = FIRST_LENGTH
    if instance.n_sites * instance.n_customers <= SMALL_PAIRS:
        length = max(length, SMALL_LISTED // instance.n_customers)
    sparse = OPEN_LISTED * instance.n_sites // instance.max_sites if instance.max_sites else 0
    room = int(FIRST_SHARE_OF_PAIRS * settings.lists.most_pairs) // instance.n_customers
    length = max(length, min(sparse, room))
    return instance.n_sites if 2 * length >= instance.n_sites else length


class Relaxation:
    """Chords in place of φ, short lists in place of all pairs, and an outside cost for each.

    The outside cost is the least of the customer's unserved cost, the bound on its unlisted
    sites, and a penalty. The penalty keeps every number finite, and rises if a design pays it.

    Attributes:
        customer_bound: The least that each customer adds to any design. As multipliers, they prove
            their sum.
        ceiling: More than any feasible design costs, where there may be none.
        scale: A rough size of the optimum.
        listed: The sites that are in the lists.
        fixing: Why the sites that are not in the lists were left out, if any were.
    """

    model: Model
    _is_sorted: bool

    def __init__(self, instance: Instance, run: EngineRun, length: int, threads: int = 1) -> None:
        self.instance = instance
        self.listed = instance.usable
        self.fixing: Fixing | None = None
        self.unserved = times(instance.demand, instance.unserved_cost)
        self._weight = np.ones(instance.n_customers)
        self._chords = Chords(instance, run.gap, run.check)
        self._lines = intercept, slope, reach = self._chords.lines()
        self.least_slope = self._chords.least_slope
        lists = Candidates(instance, self.least_slope, threads, run.check, run.settings.lists)
        lists.widen(np.ones(instance.n_customers, dtype=bool), length)
        self._lists: Candidates | NearbyLists = lists

        listed = lists.cheapest(np.zeros(instance.n_sites), self.least_slope)
        self.customer_bound = np.minimum(np.minimum(listed, lists.unlisted_bound), self.unserved)
        # What each customer would pay with a site to itself.
        alone = lists.cheapest(intercept[:, 0].copy(), slope[:, 0].copy())
        alone = np.minimum(np.where(alone < np.inf, alone, lists.unlisted_bound), self.unserved)
        mean = float(alone.sum()) / len(alone)
        self.scale = mean + float(self.customer_bound.sum()) + 1e-100
        if instance.max_sites is None:  # then paying twice `alone` is never best
            self.ceiling = np.inf
            self._penalty = 2 * np.maximum(alone, mean) + 1e-100
        else:
            fullest = intercept[:, -1] + slope[:, -1] * reach[:, -1]
            self.ceiling = 1.01 * (float(fullest.sum()) + _dearest_service(instance)) + 1e-100
            self._penalty = np.full(instance.n_customers, 2 * self.ceiling)
        self._build()

    def on(self, lists: NearbyLists, weight: Floats, fixing: Fixing | None) -> "Relaxation":
        """A copy in which only the sites of these lists may open.

        Its bounds hold for the whole instance only with a `fixing` of all the others.
        """
        other = copy.copy(self)
        other._lists = lists
        other.listed = lists.sites
        other._weight = weight
        other.fixing = fixing
        other._build()
        return other

    def merged(self, instance: Instance, cell: Ints) -> "Relaxation":
        """A copy with these lines, for an instance that merges the customers of each cell.

        It has no model until it is put `on` lists, and its bounds hold for that instance alone.
        """
        other = copy.copy(self)
        other.instance = instance
        other.unserved = times(instance.demand, instance.unserved_cost)
        other._penalty = np.bincount(cell, self._penalty).astype(float)
        del other.model, other.customer_bound
        return other

    @property
    def trips(self) -> Floats:
        return trips_of(self.instance)

    def lines_at(self, loads: Floats | float) -> Ints:
        """Each site's least line at its load, or at one load for all."""
        return (self.model.reach[:, :-1] < np.asarray(loads).reshape(-1, 1)).sum(axis=1)

    def sorted_model(self) -> Model:
        """The model, with each customer's list by rising cost, as the ascent needs it."""
        model = self.model
        if not self._is_sorted:
            sort_lists(model.customer_start, model.customer_site, model.customer_cost)
            self._is_sorted = True
        return model

    def root(self, whole: bool = False) -> Node:
        """Make the root node. With `whole`, the sites that were left out of the lists are free."""
        node = np.zeros((4, self.instance.n_sites), dtype=np.int32)
        allowed = self.instance.usable if whole else self.listed
        node[STATUS, self.instance.forced_open] = OPEN
        node[STATUS, ~allowed] = CLOSED
        node[LAST] = self.model.slope.shape[1] - 1
        # An idle site is never needed, and one that serves a customer is past its first line.
        if not self.instance.min_sites and self.model.slope.shape[1] > 1:
            past = self.model.reach[:, 0] <= self.instance.demand.min()
            node[FIRST, past & ~self.instance.forced_open] = 1
        return node

    @property
    def cut_short(self) -> Flags:
        """The customers whose outside cost is the bound on their unlisted sites."""
        return self._lists.unlisted_bound < np.minimum(self.unserved, self._penalty)

    def tighten(self, customers: Flags | None = None, design: Design | None = None) -> bool:
        """Raise these customers' outside costs, and make φ exact at this design's loads.

        Returns whether anything changed.
        """
        changed = design is not None and self._chords.refine(design)
        if changed:
            self._lines = self._chords.lines()
        if customers is not None:
            short = customers & self.cut_short
            penalized = customers & ~short & (self._penalty < self.unserved)
            penalized &= self._penalty < 2 * self.ceiling
            self._penalty[penalized] *= PENALTY_GROWTH
            changed |= bool(penalized.any())
            if short.any() and self._lists.lengthen(short):
                changed = True
        if changed:
            self._build()
        return changed

    def _build(self) -> None:
        instance, lists = self.instance, self._lists
        start, site, cost = lists.start, lists.site, lists.cost
        if cost.max(initial=0.0) == np.inf:  # forbidden pairs would only slow the kernels
            allowed = np.flatnonzero(cost < np.inf)
            start, site, cost = allowed.searchsorted(start), site[allowed], cost[allowed]
        site_start = np.zeros(instance.n_sites + 1, dtype=np.int64)
        site_customer, site_cost = np.empty_like(site), np.empty_like(cost)
        list_by_site(start, site, cost, site_start, site_customer, site_cost)
        intercept, slope, reach = self._lines
        self._is_sorted = False
        self.model = Model(
            demand=instance.demand.copy(),
            outside=np.minimum(np.minimum(self.unserved, lists.unlisted_bound), self._penalty),
            intercept=intercept,
            slope=slope,
            reach=reach,
            site_start=site_start,
            site_customer=site_customer,
            site_cost=site_cost,
            customer_start=start,
            customer_site=site,
            customer_cost=cost,
            min_sites=instance.min_sites,
            max_sites=instance.n_sites if instance.max_sites is None else instance.max_sites,
            weight=self._weight,
        )


def _dearest_service(instance: Instance) -> float:
    """An upper bound on what customers pay, beside the sites' own costs, in any feasible design."""
    if isinstance(instance.access_cost, np.ndarray):
        matrix = instance.access_cost
        access = matrix.max(axis=0, where=matrix < np.inf, initial=0.0)
    else:  # by the triangle inequality, through the first site and the first customer
        assert instance.geometry is not None
        distance = instance.geometry.distance
        from_site = distance(0, np.arange(instance.n_customers))
        access = from_site + from_site[0] + distance(np.arange(instance.n_sites), 0).max()
        if "rounding" in instance.access_cost:
            access += 1
        access *= instance.access_cost["per_distance"]
    if instance.access_per == "customer":
        access = access / instance.demand
    optional = np.where(instance.unserved_cost < np.inf, instance.unserved_cost, 0.0)
    return float((instance.demand * (access + instance.service_cost.max() + optional)).sum())
