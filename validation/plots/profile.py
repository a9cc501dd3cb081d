"""Performance profiles (Dolan and Moré)."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ssd_models.problem.run import DEFAULT_GAP
from validation.plots.style import axes, colour, literal


def plot_performance_profile(
    table: Any, ax: Axes | None = None, quality: float = DEFAULT_GAP
) -> Axes:
    """From a study's table: the share of cases solved within a factor of the fastest time.

    A run counts only if its `excess` is at most `quality`.
    """
    ax = axes(ax)
    good = table["excess"] <= quality * 1.001 if "excess" in table else table["status"] == "solved"
    seconds = table["seconds"].astype(float).clip(lower=1e-6).where(good)
    ratios = seconds / seconds.groupby(table["case"]).transform("min")
    end = 2 * np.nanmax([1.0, *ratios])
    for n, (method, runs) in enumerate(ratios.groupby(table["method"], sort=False)):
        steps = np.sort(runs.dropna())
        shares = np.append(np.arange(len(steps) + 1), len(steps)) / len(runs)
        ax.step([1, *steps, end], shares, where="post", color=colour(n), label=literal(method))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(
        xscale="log",
        ylim=(-0.03, 1.03),
        xlabel="time, as a multiple of the fastest",
        ylabel=f"cases within {100 * quality:g}% of the best cost",
    )
    ax.legend(frameon=False, loc="lower right")
    return ax
