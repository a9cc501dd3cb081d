"""A curve, its tangents, and their error."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ssd_models import linearize
from ssd_models.problem.site.curve_specs import CurveLike, as_curve
from validation.plots.style import axes, colour


def plot_linearization(
    curve: CurveLike, low: float, high: float, epsilon: float = 0.01, ax: Axes | None = None
) -> Axes:
    """g and Algorithm 1's tangents from `low` to `high`, with their relative error below."""
    ax, g = axes(ax), as_curve(curve)
    tangents = linearize(g, low, high, epsilon)
    ends = np.clip(tangents.breakpoints, low, high)
    capacity = np.union1d(np.geomspace(low, high, 1000), ends)
    for k, (intercept, slope) in enumerate(zip(*tangents.lines(), strict=True)):
        span = np.clip([ends[k] * 0.6, ends[k + 1] * 1.3], low, high)
        noun = "tangents" if len(tangents.slopes) > 1 else "tangent"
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
