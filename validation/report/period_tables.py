"""Open sites by period, for the terminal and the page."""

from collections.abc import Sequence

from ssd_models import Instance, OpenSite, Result
from ssd_models.problem.site.open_site import SitePeriod
from validation.report.labels import NO_UNITS, Units, amount, cell, listed, percent, titled
from validation.report.tables import Table, approximation_note, more_rows

_CARRIED_OVER = (
    "Waits and shares are those of the arrivals in each period, with the queue carried over from "
    "the periods before."
)
_SIMULATED = "Where service times are not exponential, they come from a simulation."


def busiest_table(instance: Instance, result: Result, most: int, units: Units = NO_UNITS) -> Table:
    """Each site in the period in which it serves worst, or has most arrivals if it has no waits."""
    rows = [(site, max(site.periods, key=_badness)) for site in _by_load(result)]
    return _table("Each site in its worst period", instance, result, rows, most, units)


def _badness(period: SitePeriod) -> tuple[float, ...]:
    late = 0.0 if period.share_within_target is None else 1 - period.share_within_target
    return late, period.lost_share or 0.0, period.mean_wait or 0.0, period.load


def periods_table(instance: Instance, result: Result, most: int, units: Units = NO_UNITS) -> Table:
    """In the order of the clock, which a result of an earlier release does not have."""
    place = {period["name"]: t for t, period in enumerate(instance.periods or ())}
    rows = [
        (site, period)
        for site in _by_load(result)
        for period in sorted(site.periods, key=lambda period: place.get(period.name, 0))
    ]
    return _table("Each site by period", instance, result, rows, most, units)


def _source_notes(instance: Instance, result: Result) -> list[str]:
    """Where the waits and shares come from."""
    busy = [site for site in _by_load(result) if site.load > 0]
    carried = {site.id for site in busy if site.carried_over}
    notes = [_CARRIED_OVER] if carried else []
    if any(instance.service_cv[i] != 1 for i, n in enumerate(instance.site_ids) if n in carried):
        notes.append(_SIMULATED)
    if steady := [site.id for site in busy if site.id not in carried]:
        notes.append(f"At {listed(steady, 5)}, each period is taken as a steady state.")
    return notes


def _by_load(result: Result) -> list[OpenSite]:
    return sorted((site for site in result.sites if site.periods), key=lambda site: -site.load)


def _table(
    title: str,
    instance: Instance,
    result: Result,
    rows: Sequence[tuple[OpenSite, SitePeriod]],
    most: int,
    units: Units,
) -> Table:
    shown = [period for _, period in rows[:most]]
    clock = units.clock(period.mean_wait for period in shown)
    columns = {
        "site": [site.id for site, _ in rows[:most]],
        "period": [period.name for period in shown],
        titled("load", units.rate): [amount(period.load) for period in shown],
        "servers": [cell(period.servers) for period in shown],
        "utilization": [percent(period.utilization, 1) for period in shown],
        titled("mean wait", clock.unit): [clock(period.mean_wait) for period in shown],
        "within target": [percent(period.share_within_target, 1) for period in shown],
        "lost": [percent(period.lost_share, 2) for period in shown],
    }
    if not instance.site_costs.uses["server_rate"].all():
        columns[titled("capacity", units.rate)] = [amount(period.capacity) for period in shown]
    notes = (
        *_source_notes(instance, result),
        approximation_note(result),
        more_rows(len(rows), len(shown)),
    )
    cells, note = list(zip(*columns.values(), strict=True)), " ".join(filter(None, notes))
    return Table(title, list(columns), cells, (0, 1), note, keys=2).filled()
