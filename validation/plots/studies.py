"""Plots of a study's table."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ssd_models.problem.run import DEFAULT_GAP
from validation.plots.style import LEGEND_ABOVE, axes, colour, literal

_MOST_DOTS = 300


def plot_excess(table: Any, ax: Axes | None = None) -> Axes:
    """From a study's table: a bar for each method's mean excess, and a dot for each run."""
    ax = axes(ax)
    labels = []
    for row, (name, excess) in enumerate(table.groupby("method", sort=False)["excess"]):
        mean = f"mean {excess.mean():.2%}" if excess.notna().any() else "no design"
        labels.append(f"{literal(name)}\n{mean}{_left_out(excess)}")
        values = np.sort(100 * excess[np.isfinite(excess)].to_numpy())
        if len(values):
            ax.barh(row, values.mean(), 0.6, color=colour(row), alpha=0.45)
            shown = values[np.linspace(0, len(values) - 1, min(len(values), _MOST_DOTS), dtype=int)]
            jitter = np.random.RandomState(row).uniform(-0.2, 0.2, len(shown))
            ax.scatter(shown, row + jitter, s=14, color=colour(row), clip_on=False, zorder=3)
    ax.set_yticks(range(len(labels)), labels)
    ax.set(xlabel="% above the best cost known (less is better)", ylim=(len(labels) - 0.4, -0.6))
    ax.set_xlim(0, max(ax.get_xlim()[1], 0.1))
    return ax


def plot_performance_profile(
    table: Any, ax: Axes | None = None, quality: float = DEFAULT_GAP
) -> Axes:
    """From a study's table: the share of cases solved within a factor of the fastest time.

    A run counts only if its `excess` is at most `quality`.
    """
    ax = axes(ax)
    good = table["excess"] <= quality * 1.001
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


def plot_sensitivity(
    table: Any, parameter: str, outcome: str = "objective", ax: Axes | None = None
) -> Axes:
    """From a study's table: the mean outcome at each value, by method and curve."""
    ax = axes(ax)
    values = table[parameter]
    is_numeric = values.dtype.kind in "iuf"
    curves = list(table["curve"].unique())
    for n, (method, runs) in enumerate(table.groupby("method", sort=False)):
        style: Any = {
            "marker": "osD^v<>"[n % 7],
            "ls": ("-", "--", ":", "-.")[n % 4],
            "mfc": "none",
        }
        for curve, line in runs.groupby("curve", sort=False):
            means = line[outcome].astype(float).groupby(values).mean().dropna()
            label = f"{literal(method)}, {literal(curve)}{_left_out(line[outcome])}"
            if outcome == "open_sites" and line["idle_sites"].any():
                label += ", counting idle sites"
            at = means.index if is_numeric else [literal(value, most=None) for value in means.index]
            if len(means):
                ax.plot(at, means, color=colour(curves.index(curve)), label=label, **style)
    if ax.lines:
        ax.legend(frameon=False, fontsize=8)
        if is_numeric and values.max() >= 20 * values.min() > 0:
            ax.set_xscale("log")
    ax.set(xlabel=parameter.replace("_", " "), ylabel=f"mean {outcome.replace('_', ' ')}")
    return ax


def plot_by_instance(table: Any, outcome: str, label: str, ax: Axes | None = None) -> Axes:
    ax, names = axes(ax), list(table["instance"].unique())
    curves = table.groupby("curve", sort=False)
    width = 0.8 / max(1, len(curves))
    for n, (curve, rows) in enumerate(curves):
        places = [names.index(name) + (n + 0.5) * width - 0.4 for name in rows["instance"]]
        ax.bar(places, rows[outcome], width, color=colour(n), label=literal(curve))
    ax.set_xticks(range(len(names)), map(literal, names), rotation=90, fontsize=8)
    ax.set(ylabel=label, xlim=(-0.7, len(names) - 0.3))
    ax.legend(ncols=3, **LEGEND_ABOVE)
    return ax


def _left_out(values: Any) -> str:
    """For the label of a mean: how many of a study's rows have no value, and so are not in it."""
    missing = int(values.isna().sum())
    return f" ({missing:,} of {len(values):,} gave none)" if 0 < missing < len(values) else ""
