"""Open sites with the waits and shares of their real day."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ssd_models.problem.day import simulation
from ssd_models.problem.day.figures import effort, work_out
from ssd_models.problem.day.rosters import Figures, Rosters
from ssd_models.problem.instance import Instance
from ssd_models.problem.site.open_site import OpenSite, SitePeriod, known, mean_over_periods
from ssd_models.problem.values import Ints

# The days of all sites together may take this much work, in states times events: some ten seconds.
_MOST_IN_ALL = 1.5e9
# A percentile of the waits comes from about this many simulated arrivals at each site.
_PERCENTILE_ARRIVALS = 40_000


def rosters_of(instance: Instance, positions: Ints, sites: Sequence[OpenSite]) -> Rosters:
    """The rosters of these open sites, each of which lists every period in the instance's order."""
    shape = len(sites), len(instance.site_costs.day.share)
    load = np.reshape([[period.load for period in site.periods] for site in sites], shape)
    capacity = np.reshape([[period.capacity for period in site.periods] for site in sites], shape)
    return Rosters.of(instance, positions, load, capacity)


def with_carry_over(
    instance: Instance, positions: Ints, sites: Sequence[OpenSite], figures: Figures | None = None
) -> tuple[OpenSite, ...]:
    """The sites with the `figures` of their days, which are worked out unless they are given.

    A site whose day takes too long to work out stays as it is, in steady states.
    """
    rows = np.arange(len(sites))
    if figures is None:
        rosters = rosters_of(instance, positions, sites)
        work = effort(rosters)
        order = work.argsort(kind="stable")
        rows = np.sort(order[work[order].cumsum() <= _MOST_IN_ALL])
        figures = work_out(rosters.at(rows)).figures
    described = list(sites)
    for n, row in enumerate(rows.tolist()):
        described[row] = with_figures(instance, positions[row], sites[row], figures.of(n))
    return tuple(described)


def with_figures(instance: Instance, i: int, site: OpenSite, figures: Figures) -> OpenSite:
    """Site i with the figures of its day, if any are known."""
    if np.isnan(figures.wait).all():
        return site
    arrivals = instance.site_costs.day.share * [period.load for period in site.periods]
    admitted = arrivals * figures.admitted
    measures = {
        "mean_time_in_system": (figures.stay, admitted),
        "mean_wait": (figures.wait, admitted),
        "share_within_target": (figures.in_time, admitted),
    }
    if instance.site_costs.lossy[i]:
        measures["lost_share"] = figures.lost, arrivals
    by_period = zip(*(known(values) for values, _ in measures.values()), strict=True)
    periods = tuple(
        SitePeriod(**vars(period) | dict(zip(measures, values, strict=True)))
        for period, values in zip(site.periods, by_period, strict=True)
    )
    whole_day: dict[str, Any] = {}
    for name, (values, weights) in measures.items():
        rows = np.isfinite(values)
        whole_day[name] = mean_over_periods(values[rows], weights[rows])
    return replace(site, periods=periods, carried_over=True, **whole_day)


def ninth_deciles(
    instance: Instance, sites: Mapping[int, OpenSite]
) -> tuple[dict[int, float | None], float | None]:
    """The wait that nine in ten of those who get in stay within, by a simulation of the day.

    It is given for each site that could be simulated, and for all together if all could.
    """
    busy = {i: site for i, site in sites.items() if site.load > 0}
    carried = [i for i, site in busy.items() if site.carried_over]
    rosters = rosters_of(instance, np.array(carried, dtype=np.int64), [busy[i] for i in carried])
    rows = np.flatnonzero(rosters.arrivals <= simulation.MOST_ARRIVALS / 10)
    by_site: dict[int, float | None] = {}
    waits = []
    weights = []
    for row in rows.tolist():
        visits = simulation.simulate(rosters.at(np.array([row])), _PERCENTILE_ARRIVALS)
        wait = visits.wait[np.isfinite(visits.wait)]
        if len(wait):
            by_site[carried[row]] = float(np.quantile(wait, 0.9))
            waits.append(wait)
            weights.append(np.full(len(wait), rosters.arrivals[row] / len(visits.wait)))
    if not waits or len(rows) < len(busy):
        return by_site, None
    pooled = np.concatenate(waits)
    ninth = np.quantile(pooled, 0.9, weights=np.concatenate(weights), method="inverted_cdf")
    return by_site, float(ninth)
