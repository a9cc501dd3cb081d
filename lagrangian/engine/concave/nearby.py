"""Listing and pricing the pairs under each customer's ceiling, from coordinates."""

from collections.abc import Callable, Mapping

import numpy as np

from lagrangian.engine.common.kernels.lists import Rows, list_by_site
from lagrangian.engine.common.trips import trips_of
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.concave.kernels import nearby
from lagrangian.engine.concave.kernels.model import Model, Node
from lagrangian.engine.concave.kernels.nearby import Map, Near, Pricer
from lagrangian.engine.concave.kernels.pricing import scratch_for
from lagrangian.engine.settings import Settings
from lagrangian.engine.settings.compiled import NEARBY
from lagrangian.engine.settings.concave import SiteGeneration
from ssd_models import Instance
from ssd_models.problem.geometry import EARTH_RADIUS_KM, METRICS
from ssd_models.problem.values import Flags, Floats, Ints

_ROUNDINGS = {"none": nearby.EXACT, "nearest": nearby.NEAREST, "down": nearby.DOWN, "up": nearby.UP}


def curve_order(instance: Instance, places: Mapping[str, Floats]) -> Ints:
    """The places along a Hilbert curve, so that any run of them lies close together."""
    assert isinstance(instance.access_cost, Mapping)
    axes = [places[axis] - places[axis].min() for axis in METRICS[instance.access_cost["metric"]]]
    side = max(float(axis.max()) for axis in axes) or 1.0
    east, north = ((axis / side * (2**nearby.CURVE_BITS - 1)).astype(np.int64) for axis in axes)
    nearby.curve_places(east, north, along := np.empty_like(east))
    return along.argsort(kind="stable")


class Nearby:
    """The pairs with λ(a + s + least slope of φ) under their customer's ceiling.

    Attributes:
        order: The usable sites, along the curve.
        base: What each customer pays at any site, however near it is.
    """

    def __init__(
        self,
        instance: Instance,
        least_slope: Floats,
        workers: WorkerPool,
        check: Callable[[], None],
        own: SiteGeneration,
    ) -> None:
        spec, geometry = instance.access_cost, instance.geometry
        assert isinstance(spec, Mapping)
        assert geometry is not None
        self._workers, self._check, self._settings = workers, check, own
        order = curve_order(instance, instance.site_coordinates)
        self.order, offset = order[instance.usable[order]], instance.service_cost + least_slope
        self.base = instance.demand * offset[self.order].min()
        names, axes = curve_order(instance, instance.customer_coordinates), len(geometry.sites)
        customers, sites = np.zeros((7, len(names))), np.zeros((5, instance.n_sites))
        customers[:axes], sites[:axes] = geometry.customers[:, names], geometry.sites
        customers[nearby.DEMAND], sites[3:] = (
            instance.demand[names],
            (instance.service_cost, offset),
        )
        customers[nearby.TRIP] = spec["per_distance"] * trips_of(instance)[names]
        self._firsts = np.arange(0, len(names), NEARBY.block)
        corners = [f.reduceat(customers[:3], self._firsts, 1) for f in (np.minimum, np.maximum)]
        self._map = Map(
            customers,
            names.astype(np.uint32),
            np.ascontiguousarray(np.vstack([*corners, np.zeros(len(self._firsts))])),
            sites,
            EARTH_RADIUS_KM if spec["metric"] == "haversine" else 0.0,
            _ROUNDINGS[spec.get("rounding", "none")],
        )
        self._near = [
            Near(np.empty_like(customers), np.empty_like(self._map.names))
            for _ in range(workers.size)
        ]

    def _raise_to(self, ceiling: Floats) -> None:
        """A radius is a little long: rounding takes off under 1, and no chord passes its arc."""
        map_, names = self._map, self._map.names
        customers, room = map_.customers, (ceiling + 1e-12 * np.abs(ceiling) - self.base)[names]
        trip = customers[nearby.TRIP]
        radius = np.divide(room, trip, out=np.where(room > 0, np.inf, 0.0), where=trip > 0)
        radius = (np.maximum(radius, 0.0) + (map_.rounding != nearby.EXACT)) / (map_.globe or 1.0)
        customers[nearby.CEILING], customers[nearby.RADIUS] = ceiling[names], radius * (1 + 1e-9)
        map_.blocks[6] = np.maximum.reduceat(customers[nearby.RADIUS], self._firsts)

    def price(self, model: Model, node: Node, u: Floats) -> tuple[Floats, Ints]:
        """The value and best line of every site on the model's lines, and on all its pairs."""
        self._raise_to(u)
        sites, room, order = len(model.slope), len(u) + 1, self.order
        prices, zeros = (np.full(sites, np.inf), np.zeros(sites, dtype=np.int64)), np.zeros
        empty = model._replace(site_start=zeros(sites, np.int64), site_stop=zeros(sites, np.int64))
        rows = (
            empty._replace(site_customer=np.empty(room, np.uint32), site_cost=np.empty(room))
            for _ in self._near
        )
        pricers = [
            Pricer(own, near, scratch_for(model))
            for own, near in zip(rows, self._near, strict=True)
        ]

        def price_part(thread: int, part: Ints) -> None:
            self._check()
            nearby.price_nearby(self._map, node, u, part, pricers[thread], prices)

        step = NEARBY.sites * (1 + self._settings.pairs_per_call // (NEARBY.sites * room))
        self._workers.map(price_part, [order[n : n + step] for n in range(0, len(order), step)])
        return prices

    def lists(self, sites: Flags, ceiling: Floats, most: int) -> Rows | None:
        """Each customer's pairs with these sites, or None if there are more than `most`."""
        self._raise_to(ceiling)
        listed, size, pairs = self.order[sites[self.order]], len(ceiling), 0
        parts = [Rows(np.zeros(0, np.int64), np.zeros(0, np.uint32), np.zeros(0))]
        room, done = size + self._settings.pairs_per_part, 0
        while done < len(listed):
            self._check()
            start = np.zeros(len(listed) - done + 1, dtype=np.int64)
            rows = Rows(start, np.empty(room, np.uint32), np.empty(room))
            count = nearby.list_nearby(self._map, listed[done:], self._near[0], rows)
            end, done = start[count], done + count
            parts.append(Rows(pairs + start[:count], rows.site[:end], rows.cost[:end]))
            if (pairs := pairs + int(end)) > most:
                return None
        starts, customers, costs = zip(*parts, strict=True)
        start = np.concatenate([*starts, [pairs]])
        by_site = Rows(start, np.concatenate(customers), np.concatenate(costs))
        del parts, customers, costs
        found = Rows(np.zeros(size + 1, np.int64), np.empty(pairs, np.uint32), np.empty(pairs))
        list_by_site(*by_site, *found)  # the same transposition, the other way
        return found._replace(site=listed.astype(np.uint32)[found.site])


class NearbyLists:
    """In place of `Candidates`: lists of some `sites`, each as deep as its customer's ceiling."""

    def __init__(self, pairs: Nearby, sites: Flags, settings: Settings) -> None:
        self._pairs, self.sites, self._settings = pairs, sites, settings

    def fill(self, ceiling: Floats, most: int) -> bool:
        """Returns False, with nothing changed, if that takes more than `most` pairs."""
        if (rows := self._pairs.lists(self.sites, ceiling, most)) is None:
            return False
        (self.start, self.site, self.cost), self._ceiling = rows, ceiling
        whole = np.diff(self.start) == np.count_nonzero(self.sites)
        self.unlisted_bound = np.where(whole, np.inf, ceiling * (1 - 1e-14))
        return True

    def lengthen(self, chosen: Flags) -> bool:
        base = self._pairs.base
        depth = np.maximum(self._ceiling - base, 0.0)
        more = self._settings.generation.deepening * np.maximum(depth, float(depth.mean()) or 1.0)
        ceiling = np.where(chosen, base + depth + more, self._ceiling)
        return self.fill(ceiling, self._settings.lists.most_pairs)
