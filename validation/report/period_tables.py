"""Open sites by period, for the terminal and the page."""

from collections.abc import Sequence

from ssd_models import Instance, OpenSite, Result
from ssd_models.problem.site.open_site import SitePeriod
from validation.report.labels import NO_UNITS, Units, amount, cell, percent, titled
from validation.report.tables import Table, approximation_note, more_rows

_STEADY = (
    "Each period is taken as a steady state, which is cautious during a short peak and optimistic "
    "just after it. --simulate shows by how much."
)


def busiest_table(instance: Instance, result: Result, most: int, units: Units = NO_UNITS) -> Table:
    """Every site has the same busiest period."""
    rows = [(site, site.periods[0]) for site in _by_load(result)]
    return _table("In the busiest period", instance, result, rows, most, units)


def periods_table(instance: Instance, result: Result, most: int, units: Units = NO_UNITS) -> Table:
    rows = [(site, period) for site in _by_load(result) for period in site.periods]
    return _table("Each site by period, busiest first", instance, result, rows, most, units)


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
    notes = _STEADY, approximation_note(result), more_rows(len(rows), len(shown))
    cells, note = list(zip(*columns.values(), strict=True)), " ".join(filter(None, notes))
    return Table(title, list(columns), cells, (0, 1), note, keys=2).filled()
