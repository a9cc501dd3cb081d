"""Names on a map, each where it covers no other name and no open site."""

import itertools
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ssd_models.problem.values import Floats
from validation.plots.style import fonts_for, literal

FONT_SIZE = 9
# The sides of a site that are tried, the best first, and the distances from it in points. A name
# that is not at the first distance has a line to its site.
_SIDES = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1))
_DISTANCES = (2, 14, 28)
# How a name is aligned, by the side of its site that it is on.
_ACROSS = {-1: "right", 0: "center", 1: "left"}
_UP = {-1: "top", 0: "center", 1: "bottom"}
# A viewer may draw the text in a font that is this much wider than the one that measured it.
_WIDER = 1.08


def _meets(low: Floats, high: Floats, boxes: Floats) -> bool:
    """Whether the box from `low` to `high` overlaps any of `boxes`, with rows x0, y0, x1, y1."""
    return bool(((low < boxes[:, 2:]) & (boxes[:, :2] < high)).all(axis=1).any())


class Labels(Artist):
    """Places the names when the axes are drawn, since only then is their size on paper known.

    Earlier names choose first, and one that finds no room is hidden.
    """

    def __init__(
        self, ax: Axes, names: Sequence[str], places: Floats, marks: Floats, radius: float
    ) -> None:
        """`marks` are the places to keep clear, and `radius` is a mark's, in points."""
        super().__init__()
        self._ax = ax
        self._marks = marks
        self._radius = radius
        self._avoided = list[Artist]()
        fonts = fonts_for(names)
        self._texts = [
            ax.annotate(
                literal(name, fonts),
                (x, y),
                xytext=(0, 0),
                textcoords="offset points",
                fontsize=FONT_SIZE,
                family=[*rcParams["font.family"], *fonts],
                bbox={"fc": "white", "ec": "none", "alpha": 0.75, "pad": 0.5},
                arrowprops={"arrowstyle": "-", "lw": 0.6, "shrinkA": 0, "shrinkB": radius / 2},
                zorder=5,
                in_layout=False,
            )
            for name, (x, y) in zip(names, places.tolist(), strict=True)
        ]
        self.set(zorder=0, in_layout=False)
        ax.add_artist(self)

    def avoid(self, artist: Artist) -> None:
        self._avoided.append(artist)

    def draw(self, renderer: Any) -> None:
        # Work in pixels. `taken` has a row x0, y0, x1, y1 for each box that a name must avoid.
        point = renderer.points_to_pixels(1.0)
        to_paper = self._ax.transData.transform
        marks = to_paper(self._marks.reshape(-1, 2))
        reach = self._radius * point
        boxes = [one.get_window_extent(renderer).padded(2 * point).extents for one in self._avoided]
        taken = np.vstack([np.hstack([marks - reach, marks + reach]), *boxes])
        frame = self._ax.bbox.extents
        for text in self._texts:
            site = to_paper(text.xy)
            size = self._size(text, renderer) + 2 * point
            text.set_visible(False)
            # Take the first place where the name is inside the frame and covers nothing. Its line
            # may cross only the boxes that hold its own site.
            others = ((site < taken[:, :2]) | (taken[:, 2:] < site)).any(axis=1)
            for distance, side in itertools.product(_DISTANCES, map(np.array, _SIDES)):
                offset = side * (self._radius + distance)
                middle = site + offset * point + side * (size / 2 - point)
                low, high = middle - size / 2, middle + size / 2
                line = np.sort([site + side * reach, site + offset * point], axis=0)
                covers = _meets(low, high, taken) or _meets(line[0], line[1], taken[others])
                if not covers and (frame[:2] <= low).all() and (high <= frame[2:]).all():
                    taken = np.vstack([taken, [*low, *high], line.ravel()])
                    text.set(visible=True, ha=_ACROSS[side[0]], va=_UP[side[1]])
                    text.xyann = tuple(offset)
                    if text.arrow_patch is not None:
                        text.arrow_patch.set_visible(distance > _DISTANCES[0])
                    break

    @staticmethod
    def _size(text: Any, renderer: Any) -> Floats:
        """A name's width and height in pixels.

        A letter of East Asia, which the measuring font may lack, is given a whole square.
        """
        name = text.get_text()
        em = renderer.points_to_pixels(FONT_SIZE)
        narrow = "".join(c for c in name if unicodedata.east_asian_width(c) not in "WF")
        width = renderer.get_text_width_height_descent(narrow, text.get_fontproperties(), False)[0]
        return np.array([_WIDER * (width + em * (len(name) - len(narrow))), 1.3 * em])
