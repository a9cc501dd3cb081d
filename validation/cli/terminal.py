"""Printing. Results go to standard output, and everything else to standard error."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rich.console import Console
from rich.text import Text

from ssd_models import Instance, Result
from ssd_models.io.formats.json_format import dump_json
from ssd_models.problem.errors import visible
from ssd_models.problem.futures import as_shown
from ssd_models.problem.result import losing_pays
from validation.cli import layout
from validation.cli.progress import showing_status
from validation.report import period_tables, scenario_tables, tables
from validation.report.labels import Units, amount

STYLES = {"passed": "green", "failed": "bold red", "undecided": "yellow"}
_MOST_PERIOD_ROWS = 48
_MOST_SITES, _MOST_CUSTOMERS = 30, 100_000
_PIPE_WIDTH = 80


def _plain(text: str, style: str = "") -> Text:
    """Text with no markup, whose control characters are shown and not obeyed."""
    return Text(visible(text), style)


def say(text: str, style: str = "") -> None:
    """On a terminal it wraps between words. In a file or a pipe it stays one line."""
    console = Console()
    console.print(_plain(text, style), soft_wrap=not console.is_terminal)


def show_json(data: Mapping[str, Any]) -> None:
    sys.stdout.write(dump_json(data))


def _width(console: Console) -> int:
    """A file or a pipe gets 80 columns, unless COLUMNS says otherwise."""
    return console.width if console.is_terminal or "COLUMNS" in os.environ else _PIPE_WIDTH


def show(table: tables.Table, stderr: bool = False) -> None:
    if not table.rows:
        return
    console = Console(stderr=stderr, soft_wrap=True)
    console.print()
    for line in layout.lines_of(table, _width(console)):
        text = Text(line)
        for word, style in STYLES.items():
            text.highlight_regex(rf"(?:^|(?<=  )){word}(?=  |$)", style)
        console.print(text)
    for line in layout.wrapped(visible(table.note), _width(console)) if table.note else ():
        console.print(Text(line, "dim"))


def show_lines(title: str, lines: Mapping[str, str]) -> None:
    """Sentences by their subjects."""
    console = Console(soft_wrap=True)
    console.print()
    say(title, "bold")
    for name in lines:
        first, *rest = layout.wrapped(visible(f"{name}: {lines[name]}"), _width(console) - 2)
        console.print(Text("\n  ".join([first, *rest])))


def show_result(instance: Instance, result: Result) -> None:
    say(str(instance), "bold")
    if losing := losing_pays(instance, result.sites):
        say(losing, "bold red")
    results, units = {result.method: result}, Units.of(instance)
    show(tables.results_table(results, units))
    if lines := result.linearized:
        say(
            f"Linearized at epsilon {lines['epsilon']:g}: "
            f"objective {amount(lines['objective'])}, "
            f"lower bound {amount(lines['lower_bound'])}."
        )
    show(tables.costs_table(results))
    if instance.scenarios is not None:
        show(scenario_tables.scenarios_table(instance, result, _MOST_SITES, units))
        show(scenario_tables.staff_table(instance, result, _MOST_SITES))
        instance = as_shown(instance)
    show(tables.sites_table(instance, result, _MOST_SITES, units))
    if (rows := sum(len(site.periods) for site in result.sites)) > _MOST_PERIOD_ROWS:
        show(period_tables.busiest_table(instance, result, _MOST_SITES, units))
        say("--out and report give every period.")
    elif rows:
        show(period_tables.periods_table(instance, result, rows, units))
    if instance.n_customers <= _MOST_CUSTOMERS:
        show(tables.service_table(instance, results, units))


@contextlib.contextmanager
def counting(what: str) -> Iterator[Callable[[int, int], None]]:
    """A status that is only a count."""
    with showing_status() as status:
        yield status.counter(what)
