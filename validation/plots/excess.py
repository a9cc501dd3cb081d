"""The quality of each method in a study."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from validation.plots.style import axes, colour, left_out, literal


def plot_excess(table: Any, ax: Axes | None = None) -> Axes:
    """From a study's table: a bar for each method's mean excess, and a dot for each run."""
    ax, groups = axes(ax), table.groupby("method", sort=False)["excess"]
    for row, (_, excess) in enumerate(groups):
        values = 100 * excess[np.isfinite(excess)].to_numpy()
        if len(values):
            ax.barh(row, values.mean(), 0.6, color=colour(row), alpha=0.45)
            shown = np.sort(values)[
                np.linspace(0, len(values) - 1, min(len(values), 300)).astype(int)
            ]
            jitter = np.random.RandomState(row).uniform(-0.2, 0.2, len(shown))
            ax.scatter(shown, row + jitter, s=14, color=colour(row), clip_on=False, zorder=3)
    means = [
        f"mean {excess.mean():.2%}" if excess.notna().any() else "no design" for _, excess in groups
    ]
    means = [mean + left_out(excess) for mean, (_, excess) in zip(means, groups, strict=True)]
    labels = [f"{literal(name)}\n{mean}" for (name, _), mean in zip(groups, means, strict=True)]
    ax.set_yticks(range(len(labels)), labels)
    ax.set(xlabel="% above the best cost known (less is better)", ylim=(len(labels) - 0.4, -0.6))
    ax.set_xlim(0, max(ax.get_xlim()[1], 0.1))
    return ax
