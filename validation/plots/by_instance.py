"""One outcome of a study, instance by instance and curve by curve."""

from typing import Any

from matplotlib.axes import Axes

from validation.plots.style import axes, colour, literal


def plot_by_instance(table: Any, outcome: str, label: str, ax: Axes | None = None) -> Axes:
    ax, names = axes(ax), list(table["instance"].unique())
    curves = table.groupby("curve", sort=False)
    width = 0.8 / max(1, len(curves))
    for n, (curve, rows) in enumerate(curves):
        places = [names.index(name) + (n + 0.5) * width - 0.4 for name in rows["instance"]]
        ax.bar(places, rows[outcome], width, color=colour(n), label=literal(curve))
    ax.set_xticks(range(len(names)), map(literal, names), rotation=90, fontsize=8)
    ax.set(ylabel=label, xlim=(-0.7, len(names) - 0.3))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax
