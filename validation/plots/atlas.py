"""What the maps of one instance share: where things are, each site's colour, and the close-ups."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps

from ssd_models import InputError, Instance, Result
from ssd_models.problem.values import Floats

# Sites that are nearer than this share of the map's longer side have no room for their names.
_CROWDED = 0.06
# A close-up takes in the sites within this share of that side from its middle.
_REACH = 0.1
# A close-up needs at least `_LEAST_CROWD` crowded sites.
_LEAST_CROWD, _MOST_CLOSE_UPS = 3, 2
# Grey is kept for what is closed or not served.
_PALETTE = np.delete(colormaps["tab10"](np.arange(10)), 7, axis=0)


class Window(NamedTuple):
    """A part of the map, by its south-west and north-east corners."""

    low: Floats
    high: Floats

    def holds(self, places: Floats) -> np.ndarray:
        return np.asarray(((self.low <= places) & (places <= self.high)).all(axis=-1))


class Atlas:
    """The frame for the maps of some designs.

    Attributes:
        globe: Whether places are longitudes and latitudes. `edge` is then the map's western one.
        stretch: The factors on east and north that make equal steps equally long.
        opened: The sites that are open in any of the designs.
        tint: A colour for each site, which differs from those of its open neighbours.
    """

    def __init__(self, instance: Instance, results: Iterable[Result]) -> None:
        if instance.geometry is None:
            raise InputError("a map needs coordinates on the sites and the customers")
        self.instance = instance
        self.globe = instance.geometry.metric == "haversine"
        across, up = ("lon", "lat") if self.globe else ("x", "y")
        self.sites, self.customers = (
            np.column_stack([places[across], places[up]])
            for places in (instance.site_coordinates, instance.customer_coordinates)
        )
        self.edge = 0.0
        self.stretch = np.ones(2)
        if self.globe:
            self.edge = _western_edge(np.append(self.sites[:, 0], self.customers[:, 0]))
            for places in (self.sites, self.customers):
                places[:, 0] -= 360 * np.floor((places[:, 0] - self.edge) / 360)
            self.stretch[0] = max(0.1, math.cos(math.radians(self.customers[:, 1].mean())))
        self.index: dict[str | None, int] = {name: i for i, name in enumerate(instance.site_ids)}
        results = [self._checked(result) for result in results]
        names = {name for result in results for name in result.open_sites}
        self.opened = np.array(sorted(self.index[name] for name in names), dtype=int)
        self.largest = max((s.capacity for r in results for s in r.sites), default=0.0) or 1.0
        self.tint = np.full((instance.n_sites, 4), 0.5)
        self.tint[self.opened] = _PALETTE[_colouring(self.sites[self.opened] * self.stretch)]

    def _checked(self, result: Result) -> Result:
        instance = self.instance
        foreign = result.assignment.keys() != set(instance.customer_ids)
        foreign |= not self.index.keys() >= set(result.open_sites)
        if foreign or result.instance.get("hash", instance.digest) != instance.digest:
            raise InputError(
                "the result is that of another instance, so it cannot go on this one's map"
            )
        return result

    @property
    def whole(self) -> Window:
        return self._around(np.vstack([self.sites, self.customers]), margin=0.06, flattest=0.55)

    def _around(self, places: Floats, margin: float, flattest: float) -> Window:
        """A window on the places, whose height is between `flattest` and 1 times its width."""
        low, high = places.min(axis=0), places.max(axis=0)
        span = (high - low) * self.stretch
        width = span.max() * (1 + 2 * margin) or 1.0
        height = max(span[1] + 2 * margin * span.max(), flattest * width)
        half = np.array([width, height]) / self.stretch / 2
        return Window((low + high) / 2 - half, (low + high) / 2 + half)

    def close_ups(self) -> list[Window]:
        """Windows on the places where open sites crowd most."""
        from scipy.spatial import KDTree

        if len(self.opened) < _LEAST_CROWD:
            return []
        side = ((self.whole.high - self.whole.low) * self.stretch).max()
        places = self.sites[self.opened]
        flat = places * self.stretch
        # Keep the sites that have a close neighbour. Then frame the densest cluster, and repeat.
        places = places[KDTree(flat).query(flat, 2)[0][:, 1] < _CROWDED * side]
        windows: list[Window] = []
        while len(places) >= _LEAST_CROWD and len(windows) < _MOST_CLOSE_UPS:
            tree = KDTree(flat := places * self.stretch)
            counts = tree.query_ball_point(flat, _REACH * side, p=np.inf, return_length=True)
            apart = np.abs(flat - flat[counts.argmax()]).max(axis=1) / (_REACH * side)
            crowd = places[apart <= 1]
            if len(crowd) >= _LEAST_CROWD and np.ptp(crowd, axis=0).any():
                windows.append(self._around(crowd, 0.3 if len(crowd) < 10 else 0.08, flattest=0.7))
            places = places[apart > 2]
        return windows


def _colouring(places: Floats) -> np.ndarray:
    """From west to east, each place takes the colour whose nearest use is furthest away."""
    colours = np.zeros(len(places), dtype=int)
    nearest = np.full((len(_PALETTE), len(places)), np.inf)
    for n in places[:, 0].argsort(kind="stable").tolist():
        colours[n] = colour = nearest[:, n].argmax()
        nearest[colour] = np.minimum(nearest[colour], ((places - places[n]) ** 2).sum(axis=1))
    return colours


def _western_edge(longitudes: Floats) -> float:
    """Where to cut the globe: at -180, or else in the middle of a wider gap between the places."""
    ordered = np.sort((longitudes + 180) % 360 - 180)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    widest = int(gaps.argmax())
    return -180.0 if gaps[widest] <= gaps[-1] + 1 else float(ordered[widest] + gaps[widest] / 2)
