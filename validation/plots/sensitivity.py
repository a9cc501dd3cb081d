"""How an outcome of a study moves with one of its parameters."""

from typing import Any

from matplotlib.axes import Axes

from validation.plots.style import axes, colour, left_out, literal


def plot_sensitivity(
    table: Any, parameter: str, outcome: str = "objective", ax: Axes | None = None
) -> Axes:
    """From a study's table: the mean outcome at each value, by method and curve."""
    ax, rows = axes(ax), table.dropna(subset=[outcome])
    curves = list(rows["curve"].unique())
    for n, (method, runs) in enumerate(rows.groupby("method", sort=False)):
        for curve, line in runs.groupby("curve", sort=False):
            means = line[outcome].astype(float).groupby(line[parameter]).mean()
            marker, dashes = "osD^v<>"[n % 7], ("-", "--", ":", "-.")[n % 4]
            tint = colour(curves.index(curve))
            label = f"{literal(method)}, {literal(curve)}"
            label += left_out(
                table[outcome][(table["method"] == method) & (table["curve"] == curve)]
            )
            if outcome == "open_sites" and "idle_sites" in line and line["idle_sites"].any():
                label += ", counting idle sites"
            ax.plot(
                means.index, means, color=tint, label=label, marker=marker, ls=dashes, mfc="none"
            )
    if len(rows):
        ax.legend(frameon=False, fontsize=8)
        numeric = rows[parameter].dtype.kind in "iuf"
        if numeric and rows[parameter].max() >= 20 * rows[parameter].min() > 0:
            ax.set_xscale("log")
    ax.set(xlabel=parameter.replace("_", " "), ylabel=f"mean {outcome.replace('_', ' ')}")
    return ax
