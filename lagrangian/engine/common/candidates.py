"""Each customer's most promising sites, and a lower bound on the cost of all the others.

λ is a customer's demand, a and s the unit costs of access and service, and φ a site's cost by load.
"""

from collections.abc import Callable, Mapping

import numpy as np

from lagrangian.engine.common.kernels.lists import (
    Rows,
    choose_least,
    copy_lists,
    fill_lists,
    least_by_customer,
)
from lagrangian.engine.settings.common import Lists
from ssd_models import Instance
from ssd_models.problem.values import Flags, Floats, Ints

# A k-d tree is built for each block, so such a block is this many times larger.
TREE_BLOCKS = 5


class Candidates:
    """Lists of (site, λ(a + s)) by customer, in compressed rows.

    `unlisted_bound[j]` is at most what customer j adds to the cost of any site left off its list.
    That is λ(a + s + least slope of φ), since φ is concave. So offering it as an outside cost
    keeps every bound valid, however short the list is.
    """

    def __init__(
        self,
        instance: Instance,
        least_slope: Floats,
        threads: int,
        check: Callable[[], None],
        settings: Lists,
    ) -> None:
        self._settings = settings
        self._instance = instance
        self._threads = threads
        self._check = check
        self._usable = instance.usable.nonzero()[0]
        self._offset = instance.service_cost + least_slope
        self.lengths = np.zeros(instance.n_customers, dtype=np.int64)
        self.start = np.zeros(instance.n_customers + 1, dtype=np.int64)
        self.site = np.zeros(0, dtype=np.uint32)
        self.cost = np.zeros(0)
        self.unlisted_bound = np.full(instance.n_customers, np.inf)

    def widen(self, chosen: Flags, length: Ints | int) -> bool:
        """Lengthen the chosen lists. Returns False if that would pass the memory limit."""
        lengths = np.where(chosen, np.minimum(length, len(self._usable)), self.lengths)
        start = np.zeros(len(lengths) + 1, dtype=np.int64)
        lengths.cumsum(out=start[1:])
        if start[-1] > self._settings.most_pairs and len(self.site):
            return False
        site, cost = np.empty(start[-1], dtype=np.uint32), np.empty(start[-1])
        copy_lists(Rows(self.start, self.site, self.cost), Rows(start, site, cost))
        # Rank the sites afresh for the chosen customers, in blocks whose lists are equally long.
        for count in np.bincount(lengths[chosen & (lengths > 0)]).nonzero()[0].tolist():
            group = (chosen & (lengths == count)).nonzero()[0]
            by_tree = self._by_tree(count)
            block = self._settings.block
            step = max(1, TREE_BLOCKS * block // count if by_tree else block // len(self._usable))
            for first in range(0, len(group), step):
                if first:
                    self._check()
                customers = group[first : first + step]
                sites, access, lower_bound = self._rank(customers, count, by_tree)
                weight = self._instance.demand[customers]
                self.unlisted_bound[customers] = times(weight, lower_bound)
                rows = Rows(start[customers], site, cost)
                fill_lists(sites, access, self._instance.service_cost.copy(), weight, rows)
        self.lengths, self.start, self.site, self.cost = lengths, start, site, cost
        return True

    def lengthen(self, chosen: Flags) -> bool:
        """Widen the chosen lists by one step of growth."""
        return self.widen(chosen, self._settings.growth * self.lengths)

    def cheapest(self, fixed: Floats, rate: Floats) -> Floats:
        """For each customer, the least of its pair's cost + fixed + rate·λ over listed sites."""
        least, demand = np.empty(len(self.lengths)), self._instance.demand.copy()
        least_by_customer(Rows(self.start, self.site, self.cost), demand, fixed, rate, least)
        return least

    def _by_tree(self, count: int) -> bool:
        """Whether a k-d tree is the quickest way to lists of this length."""
        sites, settings = len(self._usable), self._settings
        return (
            isinstance(self._instance.access_cost, Mapping)
            and sites >= settings.tree_sites
            and sites * self._instance.n_customers >= settings.tree_pairs
            and count < sites * settings.tree_share
        )

    def _rank(self, customers: Ints, count: int, by_tree: bool) -> tuple[Ints, Floats, Floats]:
        """Return each customer's best sites, their access costs, and a unit bound on the others."""
        instance, usable = self._instance, self._usable
        if by_tree:
            assert instance.geometry is not None
            sites = instance.geometry.nearest(usable, customers, count + 1, self._threads)
            access = instance.access(sites, customers[:, None])
            lower_bound = self._beyond(sites[:, count], customers) + self._offset[usable].min()
            return sites[:, :count].copy(), access[:, :count].copy(), lower_bound
        access = np.ascontiguousarray(instance.access(usable, customers[:, None]))
        if count == len(usable):
            sites = usable[None].repeat(len(customers), axis=0)
            return sites, access, np.full(len(customers), np.inf)
        least_cost = access + self._offset[usable]
        # `argpartition` is several times slower, and breaks ties as the processor pleases.
        lower_bound = np.partition(least_cost, count, axis=1)[:, count].copy()
        listed = np.empty((len(customers), count), dtype=np.int64)
        choose_least(least_cost, lower_bound, listed)
        return usable[listed], np.take_along_axis(access, listed, 1), lower_bound

    def _beyond(self, sites: Ints, customers: Ints) -> Floats:
        """A lower bound on the access cost of any site that a k-d tree puts after these."""
        instance, spec = self._instance, self._instance.access_cost
        access = instance.access(sites, customers) * (1 - 1e-12)
        if not isinstance(spec, Mapping) or "rounding" not in spec:
            return access
        # The tree may misorder two sites by its last digit, and so across a step of the rounding.
        trips = instance.demand[customers] if instance.access_per == "customer" else 1.0
        return np.maximum(access - spec["per_distance"] / trips, 0.0)


def times(demand: Floats, price: Floats) -> Floats:
    """demand × price, where an infinite price forbids even a customer with no demand."""
    return np.where(price < np.inf, demand, 1.0) * price


def trips_of(instance: Instance) -> Floats:
    """How often each customer pays its access cost. Its multiplier's steps are in proportion."""
    return np.ones(instance.n_customers) if instance.access_per == "customer" else instance.demand
