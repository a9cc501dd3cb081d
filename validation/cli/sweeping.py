"""The commands that ask what if: sweep and explain."""

import re
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import validation
from ssd_models import InputError, Instance
from ssd_models.io import atomic
from ssd_models.io.formats import csv_format, workbook
from ssd_models.io.formats.json_format import dump_json
from ssd_models.problem.errors import brief, located
from ssd_models.problem.units import has_unit
from ssd_models.problem.values import number
from validation.cli import options, terminal
from validation.cli.options import Reader, Within, checked_within, reads_instance
from validation.cli.outputs import INTERRUPTED, deliver
from validation.cli.progress import showing_status
from validation.methods.external import as_result
from validation.planning.ranking import Solver
from validation.planning.sweeps import MOST_VALUES, check_parameter, flat_rows, sweep_with
from validation.report.labels import Units, amount
from validation.report.parts import Text
from validation.report.what_if import explanation_tables, sweep_tables

_OVER = "sites or a numeric option, as in sites=5..12, demand_scale=1,1.2 or budget=0..90:30."
Over = Annotated[str | None, Option(metavar="NAME=VALUES", help=f"Sweep over {_OVER}")]
_NUMBER = r"\s*(\d+(?:\.\d+)?(?:[eE][-+]?\d{1,2})?)\s*"
_RANGE = re.compile(rf"{_NUMBER}\.\.{_NUMBER}(?::{_NUMBER})?")
_TABLES, _PLOTS = (".csv", ".xlsx", ".json"), (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class SweepRequest:
    """The parameter and the values that `--over` gives."""

    name: str
    values: list[float | str]

    @classmethod
    def of(cls, text: str) -> "SweepRequest":
        name, equals, listed = text.partition("=")
        with located("--over"):
            if not equals:
                raise InputError(f"{brief(text)} has no values; give {_OVER}")
            name = check_parameter(name.strip().replace("-", "_"))
            if name == "demand":
                raise InputError(
                    "demand would give every customer the same; for growth, use demand_scale=1,1.2"
                )
            return cls(name, values_of(listed))

    def read(self, reader: Reader, value: float | str) -> Instance:
        """Read the instance with the parameter set to `value`.

        A value is read as its option would be, so the files need not have the field.
        """
        if self.name.endswith("_scale"):  # on top of any that the option gives
            value = number(self.name, value) * reader.options.get(self.name, 1.0)
        return reader.read() if self.name == "sites" else reader.read(**{self.name: value})

    def run(self, reader: Reader, base: Instance, solver: Solver, within: Any) -> validation.Sweep:
        with showing_status() as status:
            read, progress = partial(self.read, reader), status.counter("values")
            return sweep_with(base, self.name, self.values, read, solver, within, progress)


def values_of(text: str) -> list[float | str]:
    """Numbers, quantities and ranges, with commas between."""
    return [value for part in text.split(",") for value in _values(part)]


def _values(text: str) -> list[float | str]:
    if found := _RANGE.fullmatch(text):
        first, last, step = (Decimal(part) for part in found.groups(default="1"))
        steps = abs(last - first) / step if step else Decimal(MOST_VALUES)
        if found[3] is None and (first != int(first) or last != int(last)):
            raise InputError(f"{brief(text)} needs a step, as in 0.8..0.95:0.05")
        if steps >= MOST_VALUES:
            raise InputError(f"{brief(text)} has over {MOST_VALUES:,} values; add a larger :STEP")
        return [float(first + n * step.copy_sign(last - first)) for n in range(int(steps) + 1)]
    if re.match(r"0\d", text):  # the end of a number such as 1,000
        raise InputError(f"commas part the values, so {brief(text)} cannot be part of a number")
    try:
        return [float(text)]
    except ValueError:
        if has_unit(text) and ".." not in text:
            return [text.strip()]
    raise InputError(f"{brief(text)} is not a number, or a range of plain numbers such as 5..12")


@reads_instance
def sweep(
    reader: Reader,
    over: Over = None,
    within: Within = None,
    method: options.Method = "lagrangian",
    gap: options.Gap = None,
    time_limit: Annotated[float | None, Option(help="Seconds for each value.")] = None,
    as_json: options.AsJson = False,
    out: Annotated[
        Path | None, Option(help="Save a table (.csv, .xlsx, .json) or a plot (.png, .svg, .pdf).")
    ] = None,
    threads: options.Threads = None,
) -> int:
    """Solve for each value of a parameter, and say what changes.

    With sites=n, exactly n sites serve some demand. A value with no design is a row that says so.
    """
    if over is None:
        raise InputError(f"sweep needs --over, with {_OVER}")
    asked = SweepRequest.of(over)
    solver = Solver(method, gap, time_limit, {"threads": threads})
    if out is not None:
        if out.suffix.lower() not in (forms := (*_TABLES, *_PLOTS)):
            raise InputError(f"cannot write {out}: end the name in {' or '.join(forms)}")
        atomic.check_writable(out)
    instance = asked.read(reader, asked.values[0])
    reader.protect(out)
    found = asked.run(reader, instance, solver, checked_within(reader, instance, within))

    def show() -> None:
        if as_json:
            terminal.show_json(found.to_dict())
        else:
            units = Units.of(instance, *found.results)
            terminal.show(Text(str(instance), "heading"), *sweep_tables(found, units))

    deliver([show] if out is None else [partial(_save, found, out), show])
    return INTERRUPTED if found.interrupted else 0


def _save(found: validation.Sweep, path: Path) -> None:
    form, flat = path.suffix.lower(), flat_rows(found)
    rows = [list(flat[0]), *(list(row.values()) for row in flat)]
    if form == ".json":
        atomic.write_text(path, dump_json(found.to_dict()))
    elif form == ".csv":
        csv_format.write_csv({path: rows})
    elif form == ".xlsx":
        workbook.write_workbook(path, {"sweep": rows})
    else:
        from validation.report.pictures import sweep_picture  # Matplotlib is slow to load

        with atomic.replacing(path) as scratch:
            scratch.write_bytes(sweep_picture(found, Units.of(found.instance), form[1:]).image)


@reads_instance
def explain(
    reader: Reader,
    result: Annotated[Path | None, Argument(metavar="RESULT", help="A result or a design.")] = None,
    gap: Annotated[float | None, Option(help="Relative gap to stop at. Default: 1e-4.")] = None,
    time_limit: Annotated[float | None, Option(help="Seconds for each search.")] = None,
    closed: Annotated[int, Option(help="How many closed sites to try.")] = 5,
    as_json: options.AsJson = False,
) -> None:
    """Say what each open site is worth, what others would cost, and how far demand can grow."""
    reader, files = reader.beside(result)
    if len(files) != 1:
        raise InputError("explain needs an instance and one result file")
    instance = reader.read()
    answer = reader.design(files[0], instance)
    with showing_status() as status, located(files[0]):
        design = as_result(instance, answer, "design")
        progress = status.counter("searches")
        found = validation.explain(
            instance, design, gap, time_limit, closed=closed, progress=progress
        )
    if as_json:
        terminal.show_json(found.to_dict())
    else:
        heading = Text(f"{instance}. The design costs {amount(found.objective)}.", "heading")
        terminal.show(heading, *explanation_tables(found))
