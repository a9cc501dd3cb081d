"""A report as a page, or as a workbook with the same tables."""

import re
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from ssd_models.io.formats.workbook import MAX_ROWS, Styled, write_workbook
from ssd_models.problem.errors import visible
from validation.harness.verdict import Report
from validation.planning.coverage import reach_of
from validation.planning.sweeps import Sweep
from validation.report import decision, page
from validation.report.labels import NOTHING, Number, Pair, Units, titled
from validation.report.page import Folded, Lead, Part, Verdict
from validation.report.plan import Plan
from validation.report.sections import Medium, parts_of
from validation.report.tables import Table

_PAGE = Medium(most_rows=1000, pictures=True)
_BOOK = Medium(most_rows=MAX_ROWS - 1, pictures=False)
# Excel's limit on the name of a sheet.
_LONGEST_NAME = 31


def write_page(
    report: Report,
    path: str | PathLike[str],
    sweep: Sweep | None = None,
    within: float | str | None = None,
    hours_per_year: float | None = None,
) -> None:
    plan = _plan(report, sweep, within, hours_per_year)
    page.write(
        Path(path), _title(report, plan), parts_of(report, plan, _PAGE), report.instance.name
    )


def write_book(
    report: Report,
    path: str | PathLike[str],
    sweep: Sweep | None = None,
    within: float | str | None = None,
    hours_per_year: float | None = None,
) -> None:
    """The page's sentences go on the first sheet, and each table on one of its own."""
    plan = _plan(report, sweep, within, hours_per_year)
    parts = parts_of(report, plan, _BOOK)
    sheets = {"Summary": _summary(_title(report, plan), parts)}
    notes = [["sheet", "note"]]
    for table in map(_table_in, parts):
        if table is not None and table.rows:
            name = _sheet_name(table, list(sheets))
            sheets[name] = _sheet(table)
            if table.note:
                notes.append([name, visible(table.note)])
    if len(notes) > 1:
        sheets["Notes"] = notes
    write_workbook(Path(path), sheets)


def _plan(
    report: Report, sweep: Sweep | None, within: float | str | None, hours_per_year: float | None
) -> Plan | None:
    units = Units.of(report.instance)
    reach = None if within is None else reach_of(report.instance, within)
    per_year = None if hours_per_year is None else units.periods_per_year(hours_per_year)
    if (plan := Plan.of(report, units)) is None:
        return None
    # One unit for all durations, in which the proposal's read best.
    times = [site.mean_wait or site.mean_time_in_system for site in plan.proposal.sites]
    units = replace(units, only_clock=units.clock(times))
    return replace(plan, units=units, sweep=sweep, within=reach, per_year=per_year)


def _title(report: Report, plan: Plan | None) -> str:
    return str(report.instance) if plan is None else decision.title(plan)


def _summary(title: str, parts: Sequence[Part]) -> list[list[Any]]:
    rows: list[list[Any]] = [["The proposal", visible(title)]]
    for part in parts:
        if isinstance(part, Lead):
            lines = ({"Failed": part.warning} if part.warning else {}) | dict(part.lines)
            rows += [[Styled(name, bold=True), visible(text)] for name, text in lines.items()]
        elif isinstance(part, Verdict):
            rows.append([Styled("Checks", bold=True), visible(part.headline)])
        elif isinstance(part, str):
            rows.append([None, visible(part)])
    return rows


def _table_in(part: Part) -> Table | None:
    if isinstance(part, Lead):
        rows = [(figure.name, figure.today or NOTHING, figure.value) for figure in part.figures]
        return Table("Main figures", ("", "today", "proposal"), rows).filled()
    if isinstance(part, Folded):
        return part.table
    return part if isinstance(part, Table) else None


def _sheet_name(table: Table, taken: Sequence[str]) -> str:
    words = re.sub(r" \(.*|[?:]", "", table.title).split()
    while len(" ".join(words)) > _LONGEST_NAME:
        words.pop()
    name = " ".join(words).rstrip(",")
    return f"{name} by {table.header[0]}" if name in taken else name


def _sheet(table: Table) -> list[list[Any]]:
    columns = []
    for n, (title, *cells) in enumerate(zip(table.header, *table.rows, strict=True)):
        title = title if n < table.keys else titled(title, table.unit)
        pairs = [text.parts for text in cells if isinstance(text, Pair)]
        if pairs:
            today, proposal = zip(*pairs, strict=True)
            columns += [(f"today: {title}", *today), (f"proposal: {title}", *proposal)]
        else:
            columns.append((title, *cells))
    return [list(map(_cell, row)) for row in zip(*columns, strict=True)]


def _cell(text: str) -> Any:
    if isinstance(text, Number):
        return Styled(text.value, text.form)
    return None if text == NOTHING else visible(text)
