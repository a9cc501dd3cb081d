"""One site through its day."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ssd_models import InputError, Instance, OpenSite
from ssd_models.problem.errors import brief
from validation.plots.style import axes, colour, literal

_MOST_TICKS = 6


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
    label = "servers" if rate < math.inf else "capacity"
    ax.stairs(series("capacity"), edges, baseline=None, color=colour(0), linewidth=2, label=label)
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

    figure, field, label = "mean_wait", "max_mean_wait", "mean wait"
    if site.share_within_target is not None:
        figure, field, label = "share_within_target", "wait_share", "in time"
    elif site.lost_share is not None:
        figure, field, label = "lost_share", "max_lost_share", "lost"
    above = axes(ax.inset_axes((0.0, 1.06, 1.0, 0.5), sharex=ax))
    above.stairs(series(figure), edges, baseline=None, color=colour(2), linewidth=2)
    if (promise := float(getattr(instance, field)[i])) < math.inf:
        above.axhline(promise, color=colour(3), linestyle="--", linewidth=1)
    if figure != "mean_wait":
        above.yaxis.set_major_formatter(PercentFormatter(1.0))
    above.margins(y=0.15)
    above.tick_params(labelbottom=False)
    above.set_ylabel(label)
    return ax
