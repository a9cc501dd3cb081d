"""Performance profiles (Dolan and Moré)."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from validation.plots.style import axes, colour, literal


def plot_performance_profile(table: Any, ax: Axes | None = None) -> Axes:
    """From a study's table: the share of cases solved within a factor of the fastest time."""
    ax = axes(ax)
    seconds = table["seconds"].astype(float).clip(lower=1e-6).where(table["status"] == "solved")
    ratios = seconds / seconds.groupby(table["case"]).transform("min")
    end = 2 * np.nanmax([1.0, *ratios])
    for n, (method, own) in enumerate(ratios.groupby(table["method"], sort=False)):
        steps = np.sort(own.dropna())
        shares = np.append(np.arange(len(steps) + 1), len(steps)) / len(own)
        ax.step([1, *steps, end], shares, where="post", color=colour(n), label=literal(method))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(
        xscale="log",
        ylim=(0, 1.03),
        xlabel="time, as a multiple of the fastest",
        ylabel="cases solved",
    )
    ax.legend(frameon=False, loc="lower right")
    return ax
