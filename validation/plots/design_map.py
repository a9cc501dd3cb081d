"""The map of a design."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from ssd_models import Design, Instance, Result
from ssd_models.problem.evaluation import shares_of
from ssd_models.problem.geometry import EARTH_RADIUS_KM, cut_at_antimeridian
from ssd_models.problem.values import Floats
from validation.plots.atlas import Atlas, Window
from validation.plots.map_labels import FONT_SIZE, Labels
from validation.plots.style import axes, literal

# If more lines than this would join customers to sites, none is drawn.
_MOST_LINES = 3000
# More lines or dots than this are drawn as one bitmap.
_MOST_VECTORS = 300
# Up to `MOST_NAMES` sites in view are all named. Of more, only the `_FEW_NAMES` largest are.
MOST_NAMES, _FEW_NAMES = 40, 10
# Each kind of mark: its shape, and its area against that of an open site.
_MARKS = {"open site": ("^", 1.0), "opens": ("*", 2.0), "closes": ("X", 1.3)}


def plot_map(
    instance: Instance,
    result: Result | Design,
    ax: Axes | None = None,
    *,
    beside: Result | Design | None = None,
) -> Axes:
    """Customers in the colour of their site, open sites sized by capacity, and closed ones.

    A name that finds no room is left out. Two designs that are each drawn `beside` the other give
    a site the same colour.
    """
    designs = [Result.of(design) for design in (result, beside) if design is not None]
    atlas = Atlas(instance, designs)
    ax = axes(ax)
    _, keys = _draw(ax, atlas, designs[0], None, atlas.whole, {})
    ax.set_aspect(1 / atlas.stretch[0], adjustable="datalim")
    ax.set(xlabel="longitude" if atlas.globe else "x", ylabel="latitude" if atlas.globe else "y")
    _legend(ax, keys, below=3.2)  # under the axis's label, where it hides nothing
    return ax


def plot_sheet(
    atlas: Atlas,
    result: Result,
    before: Result | None,
    view: Window,
    close_ups: Mapping[str, Window],
    unit: str,
    ax: Axes,
) -> None:
    """A map that fills its figure, with a scale bar and no axes. It marks changes from `before`."""
    figure: Any = ax.figure
    figure.set_layout_engine("none")
    width, height = (view.high - view.low) * atlas.stretch
    figure.set_figheight(figure.get_figwidth() * height / width)
    labels, keys = _draw(ax, atlas, result, before, view, close_ups)
    ax.set(xlim=(view.low[0], view.high[0]), ylim=(view.low[1], view.high[1]))
    ax.set(position=(0, 0, 1, 1), xticks=[], yticks=[])
    ax.spines[:].set_color("0.8")
    for name, window in close_ups.items():
        size = window.high - window.low
        ax.add_patch(Rectangle(tuple(window.low), *size, fill=False, ec="0.2", lw=0.9, zorder=4))
        corner = window.low[0], window.high[1]
        style: dict[str, Any] = {"size": FONT_SIZE, "weight": "bold", "color": "white", "zorder": 6}
        box = {"fc": "0.2", "lw": 0, "pad": 1.5}
        labels.avoid(ax.annotate(name, corner, ha="right", bbox=box, **style))
    _scale(ax, width * (math.radians(EARTH_RADIUS_KM) if atlas.globe else 1), unit)
    _legend(ax, keys, below=2.0)


def _draw(
    ax: Axes,
    atlas: Atlas,
    result: Result,
    before: Result | None,
    view: Window,
    close_ups: Mapping[str, Window],
) -> tuple[Labels, dict[str, Artist]]:
    """Draw the customers and the sites. It gives the map's names, and the keys of its legend."""
    sites = atlas.sites
    keys = _customers(ax, atlas, result, view)
    earlier = before or result
    capacity = {atlas.index[s.id]: max(s.capacity, 0) for s in (*earlier.sites, *result.sites)}
    now = {atlas.index[name] for name in result.open_sites}
    then = {atlas.index[name] for name in earlier.open_sites}
    kinds = {"opens": now - then, "closes": then - now, "open site": now & then}
    # Areas are in square points, and shrink as more marks are in view.
    unit_area = min(30, 900 / max(view.holds(sites[atlas.opened]).sum(), 1) ** 0.8)
    closed = np.delete(sites, sorted(now | then), axis=0)
    if shown := int(view.holds(closed).sum()):
        size = min(70, 1200 / shown)
        ax.scatter(*closed.T, s=size, marker="s", fc="none", ec="0.45", lw=0.5)  # type: ignore[misc]
        keys["site not used"] = _key("s", "none", "0.45")
    named: list[int] = []
    for kind, members in kinds.items():
        chosen = sorted(members, key=lambda i: (-capacity.get(i, 0), i))
        shape, scale = _MARKS[kind]
        sizes = np.array([capacity.get(i, 0) for i in chosen]) / atlas.largest
        area = scale * unit_area * (1.5 + 2.5 * sizes)
        x, y = sites[chosen].T
        ax.scatter(x, y, s=area, c=atlas.tint[chosen], marker=shape, ec="0.1", lw=0.7, zorder=3)
        if seen := [i for i in chosen if view.holds(sites[i])]:
            keys[kind] = _key(shape, "0.75", "0.1")
            named += seen
    if idle := [atlas.index[name] for name in result.idle_sites]:
        x, y = sites[idle].T
        ax.scatter(x, y, s=6 * unit_area, fc="none", ec="tab:red", zorder=3)
        keys["serves nobody"] = _key("o", "none", "tab:red")
    # Names keep clear of every mark in view. A site in a close-up is named there instead.
    marks = sites[named]
    named = [i for i in named if not any(window.holds(sites[i]) for window in close_ups.values())]
    if len(named) > MOST_NAMES:
        named = sorted(named, key=lambda i: -capacity.get(i, 0))[:_FEW_NAMES]
    names = [atlas.instance.site_ids[i] for i in named]
    return Labels(ax, names, sites[named], marks, math.sqrt(unit_area)), keys


def _customers(ax: Axes, atlas: Atlas, result: Result, view: Window) -> dict[str, Artist]:
    """Draw the customers in view and the lines to their sites. Return the legend's keys."""
    instance, places = atlas.instance, atlas.customers
    shares = shares_of(instance, result.flows or result.assignment)
    site_of = shares.largest
    seen = view.holds(places)
    served = seen & (site_of >= 0)
    left_out = seen & (site_of < 0)
    shown = seen[shares.customer] | view.holds(atlas.sites[shares.site])
    linked = shares.at((shares.site >= 0) & shown)
    if len(linked.site) <= _MOST_LINES:
        links = np.stack([places[linked.customer], atlas.sites[linked.site]], axis=1)
        pieces = [_short_way(link, atlas.edge) if atlas.globe else [link] for link in links]
        counts = [len(parts) for parts in pieces]
        colours = atlas.tint[linked.site].repeat(counts, axis=0)
        styles = np.where(linked.share < 1, "dashed", "solid").repeat(counts).tolist() or "solid"
        segments = [piece for parts in pieces for piece in parts]
        lines = LineCollection(segments, colors=colours, linewidths=0.6, alpha=0.5, ls=styles)
        ax.add_collection(lines).set_rasterized(len(segments) > _MOST_VECTORS)
    x, y = places.T
    dot = min(60, 20_000 / max(seen.sum(), 1) + 1)
    area = dot * (0.12 + np.sqrt(instance.demand / (instance.demand.max() or 1)))
    dots = ax.scatter(x[served], y[served], s=area[served], c=atlas.tint[site_of[served]], lw=0)
    dots.set(rasterized=served.sum() > _MOST_VECTORS, alpha=0.75)
    keys = {"customer": _key("o", "0.6", "none")}
    if len(shares.split_customers):
        keys["part of a customer"] = Line2D([], [], ls="dashed", lw=0.8, color="0.4")
    if left_out.any():
        crosses = ax.scatter(x[left_out], y[left_out], s=area[left_out], c="0.6", marker="x")
        crosses.set_rasterized(left_out.sum() > _MOST_VECTORS)
        keys["not served"] = _key("x", "0.6", "0.6")
    return keys


def _key(shape: str, face: str, edge: str) -> Artist:
    size = 9 if shape == "*" else 6
    return Line2D([], [], ls="", marker=shape, mfc=face, mec=edge, mew=0.7, ms=size)


def _legend(ax: Axes, keys: Mapping[str, Artist], below: float) -> None:
    for name, key in keys.items():
        ax.add_artist(key).set(label=name, in_layout=False)
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=below,
        ncols=3 if len(keys) > 4 else 4,
        frameon=False,
        handletextpad=0,
        columnspacing=0.8,
        fontsize=FONT_SIZE,
    )


def _scale(ax: Axes, width: float, unit: str) -> None:
    """A bar of a round length under the map, which is `width` units wide."""
    power = 10 ** math.floor(math.log10(width / 4))
    length = power * max(step for step in (1, 2, 5) if step * power <= width / 4 * (1 + 1e-9))
    below = -FONT_SIZE / 72 / ax.figure.get_figheight()  # type: ignore[union-attr]
    end = length / width
    on = ax.transAxes
    ax.add_line(Line2D([0, end], [below] * 2, color="0.2", lw=1.5, transform=on, clip_on=False))
    text = f"{length:,.10g} {literal(unit)}".strip()
    ax.text(end + 0.015, below, text, size=FONT_SIZE, va="center", transform=on)


def _short_way(link: Floats, edge: float) -> list[Floats]:
    """A line between two places, cut where it leaves the map."""
    shift = np.array([edge + 180, 0])
    return [np.array(piece) + shift for piece in cut_at_antimeridian((link - shift).tolist())]
