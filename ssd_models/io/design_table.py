"""A design as a table: each customer's site, and maybe that site's capacity."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from ssd_models.io import csv_format
from ssd_models.io.long_access import PAIR_COLUMNS
from ssd_models.io.numerals import NumberReader, is_number
from ssd_models.io.sheet import Sheet, names_score
from ssd_models.io.sources import read_table
from ssd_models.io.totals import plainly_total
from ssd_models.io.units import with_units_row
from ssd_models.problem.errors import InputError, brief, located, warn
from ssd_models.problem.evaluation import Assignment
from ssd_models.problem.values import number

_CAPACITY = ("capacity", "site_capacity", "existing_capacity", "current_capacity", "service_rate")


def read_assignment(
    path: str | PathLike[str], encoding: str | None = None, decimal: str | None = None
) -> dict[str, str | None]:
    """Read a table with the columns customer and site. An empty site means unserved.

    A `capacity` column gives each site's capacity as it stands, which `evaluate` then keeps. A row
    with a site and a capacity, but no customer, is a site that is open and serves nobody.
    """
    file: Path | None = Path(path)
    if Path(path).is_dir():
        file = csv_format.find_table(Path(path), ("assignment",))
    if file is None:
        raise InputError(f"{path}: the folder has no assignment.csv")
    names = {**PAIR_COLUMNS, "customer": (*PAIR_COLUMNS["customer"], "id", "name")}
    named = names_score(names)
    sheet = read_table(file, ("assignment",), named, encoding)
    sheet = sheet.from_header(lambda row: named(row) == 2, "the columns customer and site")
    at = sheet.find({**names, "capacity": _CAPACITY})
    assignment = Assignment()
    if "capacity" in at:
        sheet = with_units_row(sheet, [at["capacity"]], [at["customer"]])
        assignment.capacities = _capacities(sheet, at, NumberReader(decimal))
    pairs = zip(sheet.texts(at["customer"]), sheet.texts(at["site"]), strict=True)
    for row, (customer, site) in enumerate(pairs):
        if not customer and site in assignment.capacities:
            continue
        if not site and plainly_total(customer) and _has_figure(sheet.rows[row + 1], at):
            warn(f"{sheet.source}: row {sheet.numbers[row + 1]} was left out, as a row of totals")
            continue
        if not customer or customer in assignment:
            cause = f"{brief(customer)} is listed twice" if customer else "the id is missing"
            raise InputError(f"{sheet.place(row, at['customer'])}: {cause}")
        assignment[customer] = site or None
    return assignment


def _has_figure(row: list[Any], at: Mapping[str, int]) -> bool:
    """Whether a row has a capacity, which that of a customer who is left out has not."""
    return at.get("capacity", len(row)) < len(row) and is_number(row[at["capacity"]])


def _capacities(sheet: Sheet, at: Mapping[str, int], numbers: NumberReader) -> dict[str, float]:
    numbers.include(sheet, [at["capacity"]])
    rows = zip(sheet.texts(at["site"]), numbers.read(sheet, at["capacity"]), strict=True)
    capacities: dict[str, float] = {}
    for row, (site, value) in enumerate(rows):
        with located(sheet.place(row, at["capacity"])):
            if (
                site
                and value is not None
                and capacities.setdefault(site, number("capacity", value)) != value
            ):
                raise InputError(f"site {brief(site)} has the capacity {capacities[site]:g} above")
    return capacities
