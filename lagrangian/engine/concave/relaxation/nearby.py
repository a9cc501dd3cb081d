"""Listing and pricing the pairs under each customer's ceiling, from coordinates.

A customer's *ceiling* is the cost from which a pair no longer matters to it. `kernels/nearby.py`
describes the tables, and statement 61 of docs/bounds-points.md proves the radius.
"""

from collections.abc import Mapping

import numpy as np

from lagrangian.engine.common.candidates import trips_of
from lagrangian.engine.common.kernels.lists import Rows, list_by_site
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.concave.kernels import nearby
from lagrangian.engine.concave.kernels.model import Model, Node
from lagrangian.engine.concave.kernels.nearby import Gathered, Map
from lagrangian.engine.concave.kernels.point import scratch_for
from ssd_models import Instance
from ssd_models.problem.geometry import EARTH_RADIUS_KM, METRICS
from ssd_models.problem.values import Flags, Floats, Ints

# Lists of up to this many pairs are no burden on the memory.
ROOMY_PAIRS = 20_000_000
# A stop is noticed after at most this many pairs are priced.
PAIRS_PER_CALL = 20_000_000
# Pairs are listed in parts of this size, since their number is not known before.
PAIRS_PER_PART = 1_000_000
# Efforts for each pair, in about nanoseconds.
PRICING_EFFORT = 3.0  # to try it in pricing
LISTING_EFFORT = 50.0  # to list and sort it
# A list that is too short goes this share deeper.
DEEPENING = 0.4
_ROUNDINGS = {"none": nearby.EXACT, "nearest": nearby.NEAREST, "down": nearby.DOWN, "up": nearby.UP}


def curve_order(instance: Instance, places: Mapping[str, Floats]) -> Ints:
    """The places along a Hilbert curve, so that any run of them lies close together."""
    assert isinstance(instance.access_cost, Mapping)
    axes = [places[axis] - places[axis].min() for axis in METRICS[instance.access_cost["metric"]]]
    side = max(float(axis.max()) for axis in axes) or 1.0
    east, north = ((axis / side * (2**nearby.CURVE_BITS - 1)).astype(np.int64) for axis in axes)
    along = np.empty_like(east)
    nearby.curve_places(east, north, along)
    return along.argsort(kind="stable")


def _map_of(instance: Instance, least_slope: Floats) -> Map:
    """Build the kernels' tables of coordinates. The ceilings and radii are still to be set."""
    access, geometry = instance.access_cost, instance.geometry
    assert isinstance(access, Mapping)
    assert geometry is not None
    axes = len(geometry.sites)
    sites = np.zeros((nearby.LEAST_SLOPE + 1, instance.n_sites))
    sites[:axes] = geometry.sites
    sites[nearby.SERVICE] = instance.service_cost
    sites[nearby.LEAST_SLOPE] = least_slope

    numbers = curve_order(instance, instance.customer_coordinates)
    customers = np.zeros((nearby.RADIUS + 1, len(numbers)))
    customers[:axes] = geometry.customers[:, numbers]
    customers[nearby.DEMAND] = instance.demand[numbers]
    customers[nearby.TRIP] = access["per_distance"] * trips_of(instance)[numbers]

    places, firsts = customers[: nearby.TRIP], np.arange(0, len(numbers), nearby.BLOCK_CUSTOMERS)
    blocks = np.zeros((nearby.MOST_RADIUS + 1, len(firsts)))
    blocks[: nearby.HIGH_X] = np.minimum.reduceat(places, firsts, axis=1)
    blocks[nearby.HIGH_X : nearby.MOST_RADIUS] = np.maximum.reduceat(places, firsts, axis=1)
    globe = EARTH_RADIUS_KM if access["metric"] == "haversine" else 0.0
    rounding = _ROUNDINGS[access.get("rounding", "none")]
    return Map(customers, numbers.astype(np.uint32), blocks, sites, globe, rounding)


class Nearby:
    """The pairs with λ(a + s + least slope of φ) under their customer's ceiling.

    Attributes:
        order: The usable sites, along the curve.
        base: What each customer pays at any site, however near it is.
    """

    def __init__(
        self, instance: Instance, least_slope: Floats, run: EngineRun, workers: WorkerPool
    ) -> None:
        self.run = run
        self._workers = workers
        self._map = _map_of(instance, least_slope)
        order = curve_order(instance, instance.site_coordinates)
        self.order = order[instance.usable[order]]
        self.base = instance.demand * (instance.service_cost + least_slope)[self.order].min()

    def _gathered(self, lines: int) -> Gathered:
        customers, numbers = self._map.customers, self._map.numbers
        scratch = scratch_for(len(numbers), lines)
        return Gathered(np.empty_like(customers), np.empty_like(numbers), scratch)

    def _set_ceilings(self, ceiling: Floats) -> None:
        """Write each customer's ceiling into the map, with the radius at which a trip reaches it.

        The radius errs on the long side: rounding takes under 1 off a distance, and on the globe a
        straight line is no longer than the arc.
        """
        customers, numbers, blocks, _, globe, rounding = self._map
        room = (ceiling + 1e-12 * np.abs(ceiling) - self.base)[numbers]
        trip = customers[nearby.TRIP]
        radius = np.divide(room, trip, out=np.where(room > 0, np.inf, 0.0), where=trip > 0)
        radius = np.maximum(radius, 0.0)
        if rounding != nearby.EXACT:
            radius += 1
        customers[nearby.CEILING] = ceiling[numbers]
        customers[nearby.RADIUS] = radius / (globe or 1.0) * (1 + 1e-9)
        firsts = np.arange(0, len(numbers), nearby.BLOCK_CUSTOMERS)
        blocks[nearby.MOST_RADIUS] = np.maximum.reduceat(customers[nearby.RADIUS], firsts)

    def price(self, model: Model, node: Node, u: Floats) -> tuple[Floats, Ints]:
        """The value and best line of every site on the model's lines, and on all its pairs."""
        self._set_ceilings(u)
        sites, lines = model.slope.shape
        prices = np.full(sites, np.inf), np.zeros(sites, dtype=np.int64)
        gathered = [self._gathered(lines) for _ in range(self._workers.size)]

        def price_part(thread: int, part: Ints) -> int:
            self.run.check()
            return nearby.price_nearby(self._map, model, node, part, gathered[thread], prices)

        step = nearby.GROUP_SITES * (1 + PAIRS_PER_CALL // (nearby.GROUP_SITES * len(u)))
        parts = [self.order[first : first + step] for first in range(0, len(self.order), step)]
        self.run.spend(PRICING_EFFORT * sum(self._workers.map(price_part, parts)))
        return prices

    def lists(self, sites: Flags, ceiling: Floats, most_pairs: int) -> Rows | None:
        """Each customer's pairs with these sites, or None if there are too many."""
        self._set_ceilings(ceiling)
        listed = self.order[sites[self.order]]
        by_site = self._lists_by_site(listed, most_pairs)
        if by_site is None:
            return None
        self.run.spend(LISTING_EFFORT * len(by_site.site))
        start = np.zeros(len(ceiling) + 1, np.int64)
        place, cost = np.empty_like(by_site.site), np.empty_like(by_site.cost)
        list_by_site(*by_site, start, place, cost)  # the same transposition, the other way
        return Rows(start, listed.astype(np.uint32)[place], cost)

    def _lists_by_site(self, sites: Ints, most_pairs: int) -> Rows | None:
        """A row of customers for each of these sites. They are found in parts of a fixed size."""
        room = len(self.base) + PAIRS_PER_PART
        gathered = self._gathered(lines=0)
        starts: list[Ints] = []
        customers: list[Ints] = [np.zeros(0, np.uint32)]
        costs: list[Floats] = [np.zeros(0)]
        done = pairs = 0
        while done < len(sites):
            self.run.check()
            start = np.zeros(len(sites) - done + 1, dtype=np.int64)
            part = Rows(start, np.empty(room, np.uint32), np.empty(room))
            count = nearby.list_nearby(self._map, sites[done:], gathered, part)
            starts.append(pairs + start[:count])
            customers.append(part.site[: start[count]])
            costs.append(part.cost[: start[count]])
            done += count
            pairs += int(start[count])
            if pairs > most_pairs:
                return None
        start = np.concatenate([*starts, [pairs]])
        return Rows(start, np.concatenate(customers), np.concatenate(costs))


class NearbyLists:
    """In place of `Candidates`: lists of some `sites`, each as deep as its customer's ceiling."""

    def __init__(self, pairs: Nearby, sites: Flags) -> None:
        self._pairs = pairs
        self.sites = sites

    def fill(self, ceiling: Floats, most_pairs: int) -> bool:
        """List the pairs under the ceilings, or return False, with no change, if too many."""
        if (rows := self._pairs.lists(self.sites, ceiling, most_pairs)) is None:
            return False
        self.start, self.site, self.cost = rows
        self._ceiling = ceiling
        complete = np.diff(self.start) == np.count_nonzero(self.sites)
        self.unlisted_bound = np.where(complete, np.inf, ceiling * (1 - 1e-14))
        return True

    def lengthen(self, chosen: Flags) -> bool:
        base = self._pairs.base
        depth = np.maximum(self._ceiling - base, 0.0)
        more = DEEPENING * np.maximum(depth, float(depth.mean()) or 1.0)
        ceiling = np.where(chosen, base + depth + more, self._ceiling)
        return self.fill(ceiling, self._pairs.run.settings.lists.most_pairs)
