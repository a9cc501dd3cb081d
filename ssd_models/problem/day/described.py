"""Open sites with the waits and shares of their real day."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ssd_models.problem.day import simulation
from ssd_models.problem.day.figures import effort, work_out
from ssd_models.problem.day.rosters import Figures, Rosters
from ssd_models.problem.instance import Instance
from ssd_models.problem.site.open_site import OpenSite
from ssd_models.problem.values import Floats, Ints

# The days of all sites together may take this much work, in states times events: some ten seconds.
_MOST_IN_ALL = 1.5e9
# A percentile of the waits comes from about so many simulated arrivals at each site.
_PERCENTILE_ARRIVALS = 40_000


def rosters_of(instance: Instance, positions: Ints, sites: Sequence[OpenSite]) -> Rosters:
    """Each site lists every period, in the instance's order."""
    shape = len(sites), len(instance.site_costs.day.share)
    load = np.reshape([[period.load for period in site.periods] for site in sites], shape)
    capacity = np.reshape([[period.capacity for period in site.periods] for site in sites], shape)
    return Rosters.of(instance, positions, load, capacity)


def with_carry_over(
    instance: Instance, positions: Ints, sites: Sequence[OpenSite], figures: Figures | None = None
) -> tuple[OpenSite, ...]:
    """A site whose day takes too long to work out stays as it is, in steady states."""
    rosters = rosters_of(instance, positions, sites)
    rows = np.arange(len(rosters))
    if figures is None:
        work = effort(rosters)
        order = work.argsort(kind="stable")
        rows = np.sort(order[work[order].cumsum() <= _MOST_IN_ALL])
        figures = work_out(rosters.at(rows)).figures
    described = list(sites)
    for n, row in enumerate(rows.tolist()):
        if np.isfinite(figures.wait[n]).any():
            arrivals = rosters.load[row] * rosters.clock.length
            loses = bool(instance.site_costs.lossy[positions[row]])
            of_site = Figures._make(table[n] for table in figures)
            described[row] = _with_figures(sites[row], of_site, arrivals, loses)
    return tuple(described)


def _with_figures(site: OpenSite, figures: Figures, arrivals: Floats, loses: bool) -> OpenSite:
    admitted = arrivals * figures.admitted
    measures = {
        "mean_time_in_system": (figures.stay, admitted),
        "mean_wait": (figures.wait, admitted),
        "share_within_target": (figures.in_time, admitted),
    }
    if loses:
        measures["lost_share"] = figures.lost, arrivals
    periods = tuple(
        replace(period, **{name: _known(values[t]) for name, (values, _) in measures.items()})
        for t, period in enumerate(site.periods)
    )
    whole_day = {name: _mean(values, weights) for name, (values, weights) in measures.items()}
    return replace(site, periods=periods, carried_over=True, **whole_day)


def _known(value: float) -> Any:
    return None if np.isnan(value) else float(value)


def _mean(values: Floats, weights: Floats) -> Any:
    known = np.isfinite(values)
    if not known.any():
        return None
    return float(min(np.average(values[known], weights=weights[known]), values[known].max()))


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
    waits, weights = [], []
    runs = simulation.simulate(rosters.at(rows), _PERCENTILE_ARRIVALS)
    for row, visits in zip(rows.tolist(), runs, strict=True):
        if len(wait := visits.wait[np.isfinite(visits.wait)]):
            by_site[carried[row]] = float(np.quantile(wait, 0.9))
            waits.append(wait)
            weights.append(np.full(len(wait), rosters.arrivals[row] / len(visits.wait)))
    if not waits or len(rows) < len(busy):
        return by_site, None
    pooled = np.concatenate(waits)
    ninth = np.quantile(pooled, 0.9, weights=np.concatenate(weights), method="inverted_cdf")
    return by_site, float(ninth)
