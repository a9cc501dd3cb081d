"""Plots of results: their bounds and costs, a site's day, a sweep, and a curve's tangents."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ssd_models import InputError, Instance, OpenSite, Result, linearize
from ssd_models.problem.errors import brief
from ssd_models.problem.site.curve_specs import CurveLike, as_curve
from validation.methods.external import by_label
from validation.planning.sweeps import Sweep
from validation.plots.style import LEGEND_ABOVE, axes, colour, literal

# A part that is shorter than this share of the longest bar has no room for its label.
_LEAST_LABELLED = 0.09
_MOST_TICKS = 6
Results = Result | Iterable[Result] | Mapping[str, Result]


def plot_bounds(result: Result, ax: Axes | None = None) -> Axes:
    """The best cost and the best lower bound, from the result's history."""
    ax = axes(ax)
    iterations = [point.iteration for point in result.history]
    marker = "o" if len(iterations) <= 40 else None
    lines = {"objective": "best cost", "lower_bound": "lower bound"}
    for n, (field, label) in enumerate(lines.items()):
        # A bound of 0 only means that there was none yet.
        values = [getattr(point, field) or np.nan for point in result.history]
        ax.step(iterations, values, where="post", color=colour(n), marker=marker, ms=4, label=label)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.set(xlabel="iteration", ylabel="cost")
    ax.legend(framealpha=0.9, edgecolor="none")
    return ax


def plot_costs(results: Results, ax: Axes | None = None) -> Axes:
    """One bar for each result, split into its costs."""
    ax, labelled = axes(ax), _by_label(results)
    components = dict.fromkeys(name for result in labelled.values() for name in result.costs)
    # Components × results.
    parts = np.array([[r.costs.get(name, 0.0) for r in labelled.values()] for name in components])
    rows = np.arange(len(labelled))
    left = np.zeros(len(labelled))
    for n, (name, widths) in enumerate(zip(components, parts, strict=True)):
        bars = ax.barh(rows, widths, 0.6, left, color=colour(n), label=literal(name))
        shares = widths / np.maximum(parts.sum(axis=0), 1e-300)
        roomy = widths >= _LEAST_LABELLED * parts.sum(axis=0).max()
        labels = [f"{share:.0%}" if fits else "" for share, fits in zip(shares, roomy, strict=True)]
        ax.bar_label(bars, labels, label_type="center", color="white", fontsize=9, weight="bold")
        left = left + widths
    ax.set_yticks(rows, map(literal, labelled))
    ax.set(xlabel="cost", ylim=(len(rows) - 0.4, -0.6))
    ax.locator_params("x", nbins=5)  # more ticks run together where costs are large
    if components:
        ax.legend(ncols=5, **LEGEND_ABOVE)
    return ax


def plot_methods(results: Results, ax: Axes | None = None) -> Axes:
    """Each result's range from bound to cost, against the best cost. Valid ranges all meet."""
    ax, labelled = axes(ax), _by_label(results)
    best = min(result.objective for result in labelled.values()) or 1.0
    for row, result in enumerate(labelled.values()):
        cost = round(100 * (result.objective / best - 1), 7)
        if result.lower_bound is not None:
            bound = round(100 * (result.lower_bound / best - 1), 7)
            ax.plot([bound, cost], [row, row], color="0.7", lw=3)
            ax.plot(bound, row, "|", color=colour(1), ms=18, mew=3, label="lower bound")
        ax.plot(cost, row, "o", color=colour(0), ms=8, label="cost")
    ax.axvline(0, color="0.5", ls=":", lw=1)
    names = [f"{literal(name)}\n{result.seconds:.3g} s" for name, result in labelled.items()]
    ax.set_yticks(range(len(names)), names)
    ax.set(xlabel="% above the best cost", ylim=(len(names) - 0.4, -0.6))
    handles, labels = ax.get_legend_handles_labels()
    once = dict(zip(labels, handles, strict=True))
    ax.legend(once.values(), once, ncols=2, **LEGEND_ABOVE)
    return ax


def plot_day(instance: Instance, site: OpenSite, ax: Axes | None = None) -> Axes:
    """A site's arrivals and capacity by period, under the share of arrivals served in time.

    Where the site has whole servers, the right-hand scale counts them. With no `wait_target`, the
    upper panel has the lost share or else the mean wait. A dashed line marks the promise.

    Args:
        instance: The problem, which has the periods.
        site: One of a result's `sites`.
        ax: Where to draw.
    """
    stated = {period.name: period for period in site.periods}
    if not stated or stated.keys() != {period["name"] for period in instance.periods or ()}:
        raise InputError(f"site {brief(site.id)} has no figures for the periods of this instance")
    periods = [stated[period["name"]] for period in instance.periods or ()]
    edges = np.cumsum([0.0, *(period["hours"] for period in instance.periods or ())])
    i = instance.site_position(site.id)

    def series(name: str) -> np.ndarray:
        return np.array([getattr(period, name) for period in periods], dtype=float)

    ax = axes(ax)
    ax.stairs(series("load"), edges, fill=True, color=colour(5), alpha=0.5, label="arrivals")
    rate = float(instance.server_rate[i])
    size = "servers" if rate < math.inf else "capacity"
    ax.stairs(series("capacity"), edges, baseline=None, color=colour(0), linewidth=2, label=size)
    highest = max(series("load").max(), series("capacity").max()) or 1.0
    ax.set(xlim=(0, edges[-1]), ylim=(0, 1.3 * highest), ylabel="arrival rate")
    if rate < math.inf:
        scale = (lambda y: np.divide(y, rate)), (lambda y: np.multiply(y, rate))
        servers = ax.secondary_yaxis("right", scale)
        servers.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        servers.set_ylabel("servers", color=colour(0))
    step = math.ceil(len(periods) / _MOST_TICKS)
    ax.set_xticks(edges[:-1:step], [literal(period.name) for period in periods[::step]], fontsize=8)
    ax.legend(frameon=False, fontsize=8, ncols=2, loc="upper left", borderpad=0)

    # The upper panel shows the service in each period, against its promise.
    if site.share_within_target is not None:
        figure, label, promise = "share_within_target", "in time", instance.wait_share[i]
    elif site.lost_share is not None:
        figure, label, promise = "lost_share", "lost", instance.max_lost_share[i]
    else:
        figure, label, promise = "mean_wait", "mean wait", instance.max_mean_wait[i]
    above = axes(ax.inset_axes((0.0, 1.06, 1.0, 0.5), sharex=ax))
    above.stairs(series(figure), edges, baseline=None, color=colour(2), linewidth=2)
    if promise < math.inf:
        above.axhline(promise, color=colour(3), linestyle="--", linewidth=1)
    if figure != "mean_wait":
        above.yaxis.set_major_formatter(PercentFormatter(1.0))
    above.margins(y=0.15)
    above.tick_params(labelbottom=False)
    above.set_ylabel(label)
    return ax


def plot_sweep(sweep: Sweep, ax: Axes | None = None) -> Axes:
    """The best cost found at each value, with a bar down to its lower bound.

    A value with no design is marked on the axis.
    """
    ax = axes(ax)
    rows = sorted(sweep.rows, key=lambda row: row["value"])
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


def plot_linearization(
    curve: CurveLike, low: float, high: float, epsilon: float = 0.01, ax: Axes | None = None
) -> Axes:
    """g and Algorithm 1's tangents from `low` to `high`, with their relative error below."""
    ax, g = axes(ax), as_curve(curve)
    tangents = linearize(g, low, high, epsilon)
    ends = np.clip(tangents.breakpoints, low, high)
    capacity = np.union1d(np.geomspace(low, high, 1000), ends)
    noun = "tangents" if len(tangents.slopes) > 1 else "tangent"
    for k, (intercept, slope) in enumerate(zip(*tangents.lines(), strict=True)):
        span = np.clip([ends[k] * 0.6, ends[k + 1] * 1.3], low, high)
        label = None if k else f"{len(tangents.slopes)} {noun}"
        ax.plot(span, intercept + slope * span, color=colour(1), lw=1, label=label)
    ax.plot(capacity, g(capacity), color=colour(0), lw=1.8, label="g")
    ax.plot(ends, tangents(ends), "o", color=colour(1), ms=4, label="breakpoints")
    ax.set_ylabel("g(μ)")
    ax.tick_params(labelbottom=False)
    ax.legend(frameon=False, loc="lower right")

    below = axes(ax.inset_axes((0, -0.42, 1, 0.35), sharex=ax))
    below.plot(capacity, tangents(capacity) / np.maximum(g(capacity), 1e-300) - 1, color=colour(3))
    below.axhline(epsilon, color="0.5", ls=":", lw=1)
    below.yaxis.set_major_formatter(PercentFormatter(1))
    below.set(xlabel="capacity μ", ylabel="error", ylim=(-0.05 * epsilon, 1.2 * epsilon))
    return ax


def _by_label(results: Results) -> dict[str, Result]:
    return by_label([results] if isinstance(results, Result) else results)
