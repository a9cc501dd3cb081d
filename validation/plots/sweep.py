"""The cost at each value of a sweep."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from validation.planning.sweeps import Sweep
from validation.plots.style import axes, colour


def plot_sweep(sweep: Sweep, ax: Axes | None = None) -> Axes:
    """The best cost found at each value, with a bar down to its lower bound.

    A value with no design is marked on the axis.
    """
    ax, rows = axes(ax), sorted(sweep.rows, key=lambda row: row["value"])
    values, costs, bounds = (
        np.array([row[key] for row in rows], dtype=float)
        for key in ("value", "objective", "lower_bound")
    )
    ax.plot(values, costs, marker="o", color=colour(0), label="best design")
    if any(row["status"] != "solved" and row["costs"] for row in rows):
        ax.vlines(values, bounds, costs, color=colour(1), label="down to the lower bound")
    infeasible = np.array([row["status"] == "infeasible" for row in rows])
    for label, marker, at in (
        ("no design is possible", "x", values[infeasible]),
        ("none was found in time", "$?$", values[np.isnan(costs) & ~infeasible]),
    ):
        if len(at):
            (marks,) = ax.plot(at, 0 * at, label=label, transform=ax.get_xaxis_transform())
            marks.set(ls="", marker=marker, color=colour(3), clip_on=False)
    if len(ax.get_legend_handles_labels()[0]) > 1:
        ax.legend(frameon=False, fontsize=8)
    if all(isinstance(row["value"], int) for row in rows):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.ticklabel_format(useOffset=False)
    name = "sites that serve" if sweep.over == "sites" else sweep.over.replace("_", " ")
    ax.set(xlabel=name, ylabel="cost")
    return ax
