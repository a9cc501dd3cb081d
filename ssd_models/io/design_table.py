"""A design as a table: each customer's site and maybe its capacity, or only the open sites."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from ssd_models.io.formats import csv_format
from ssd_models.io.site_list import SiteList, with_nearest
from ssd_models.io.sources import read_table
from ssd_models.io.tables.headers import as_headers
from ssd_models.io.tables.long_access import PAIR_COLUMNS
from ssd_models.io.tables.numerals import NumberReader, is_number
from ssd_models.io.tables.sheet import Sheet, as_text, column_key, names_score
from ssd_models.io.tables.totals import plainly_total, without_totals
from ssd_models.io.tables.unit_servers import SERVER_WORDS
from ssd_models.io.tables.units import Units, with_units_row
from ssd_models.problem.errors import InputError, brief, located, some, warn
from ssd_models.problem.instance import Instance
from ssd_models.problem.stated import Assignment, stated_capacities
from ssd_models.problem.values import number

_ENDS = {**PAIR_COLUMNS, "customer": (*PAIR_COLUMNS["customer"], "id", "name")}
_SIZES = {
    "capacity": (
        "capacity", "site_capacity", "existing_capacity", "current_capacity", "service_rate",
    ),
    "servers": ("servers", "number_of_servers"),
}  # fmt: skip
# In a list of sites, these are servers too.
_STAFF = (*SERVER_WORDS, "beds", "machines")
_LISTED = {
    "site": (*PAIR_COLUMNS["site"], "id", "name"),
    "capacity": _SIZES["capacity"],
    "servers": (*_SIZES["servers"], *_STAFF),
}
# A result's own table has these too.
_HARMLESS = ("", "multiplier", "travel", "wait")
_OR = "; where the instance is known, it may be a list of site and servers or capacity"


def read_assignment(
    path: str | PathLike[str],
    encoding: str | None = None,
    decimal: str | None = None,
    *,
    columns: Mapping[str, Any] | Sequence[str] | None = None,
    instance: Instance | None = None,
) -> dict[str, str | None]:
    """Read a table with the columns customer and site. An empty site means unserved.

    A `capacity` column gives each site's capacity as it stands, which `evaluate` then keeps. At a
    site with a `server_rate`, a `servers` column does the same. A row with a site and its size, but
    no customer, is a site that is open and serves nobody. `columns` gives other headers, as in
    `{"design.capacity": "Beds"}`.

    With the `instance`, the headers' units are held to its own. The table may then also be a list
    of the open sites with their sizes, and each customer goes to the nearest of those.
    """
    file: Path | None = Path(path)
    if Path(path).is_dir():
        file = csv_format.find_table(Path(path), ("assignment",))
    if file is None:
        raise InputError(f"{path}: the folder has no assignment.csv")
    chosen = as_headers(columns)["design"]
    named = names_score(_ENDS | {"size": (*_LISTED["capacity"], *_LISTED["servers"])}, chosen)
    sheet = read_table(file, ("assignment",), named, encoding).from_header(
        named,
        "the columns customer and site",
        "; to name them, add --column design.customer=HEADER --column design.site=HEADER",
    )
    if instance is not None and (listed := _listed_columns(sheet, chosen)):
        return _site_list(sheet, listed, instance, NumberReader(decimal))
    at = sheet.find(_ENDS | _SIZES, chosen)
    if "customer" not in at and (unnamed := sheet.unnamed_ids(at)) is not None:
        at["customer"] = unnamed
    for end in (end for end in _ENDS if end not in at):
        if not sheet.other_titles(at):
            raise InputError(f"{sheet.source}: a design needs the columns customer and site{_OR}")
        if end == "customer" and instance is not None and _each_once(sheet, at["site"]):
            either = (
                " or 'capacity' for a list of sites, nor 'customer' for a row for each of those"
            )
            raise sheet.lacks("design", "servers", either)
        raise sheet.lacks("design", end, ", and a design has a row for each customer and its site")
    _warn_of_others(sheet, at)
    assignment, sizes = Assignment(), {key: at[key] for key in _SIZES if key in at}
    sheet = with_units_row(sheet, [*sizes.values()], [at["customer"]])
    numbers = NumberReader(decimal)
    _check_units(sheet, sizes, instance)
    numbers.include(sheet, [*sizes.values()])
    assignment.capacities = _by_site(sheet, at, "capacity", numbers)
    assignment.servers = _by_site(sheet, at, "servers", numbers)
    pairs = zip(sheet.texts(at["customer"]), sheet.texts(at["site"]), strict=True)
    for row, (customer, site) in enumerate(pairs):
        if not customer and (site in assignment.capacities or site in assignment.servers):
            continue
        if not site and plainly_total(customer) and _has_figure(sheet.rows[row + 1], at):
            warn(f"{sheet.source}: row {sheet.numbers[row + 1]} was left out, as a row of totals")
            continue
        if not customer or customer in assignment:
            cause = f"{brief(customer)} is listed twice" if customer else "the id is missing"
            raise InputError(f"{sheet.place(row, at['customer'])}: {cause}")
        assignment[customer] = site or None
    return assignment


def _check_units(sheet: Sheet, sizes: Mapping[str, int], instance: Instance | None) -> None:
    units = Units()
    if instance is not None:
        units.follow(instance.units)
    units.add(sheet, sizes, follows=True)
    units.check()


def _each_once(sheet: Sheet, position: int) -> bool:
    names = [name for name in sheet.texts(position) if name]
    return len(set(names)) == len(names)


def _listed_columns(sheet: Sheet, chosen: Mapping[str, str]) -> dict[str, int]:
    """The columns of a list of sites, or none if the table may have a row for each customer."""
    paired = sheet.find(_ENDS | _SIZES, chosen)
    if paired.keys() >= _ENDS.keys():
        return {}
    at = sheet.find(_LISTED | {"customer": PAIR_COLUMNS["customer"]}, chosen)
    if "customer" in at or "site" not in at or not at.keys() & _SIZES.keys():
        return {}
    # Another column of words may hold the customers, if it has no header or a site comes twice.
    words = [
        n
        for n in range(len(sheet.rows[0]))
        if n not in at.values() and not all(map(is_number, filter(None, sheet.texts(n))))
    ]
    repeats = not _each_once(sheet, at["site"]) and len(sheet.rows[0]) > len(at)
    return {} if repeats or sheet.unnamed_ids(at) in words else at


def _site_list(
    sheet: Sheet, at: Mapping[str, int], instance: Instance, numbers: NumberReader
) -> SiteList:
    _warn_of_others(sheet, at)
    sizes = {key: at[key] for key in _SIZES if key in at}
    sheet = with_units_row(sheet, [*sizes.values()], [at["site"]])
    _check_units(sheet, sizes, instance)
    numbers.include(sheet, [*sizes.values()])
    sheet = without_totals(sheet, at["site"], [*sizes.values()], numbers)
    names, seen = sheet.texts(at["site"]), set()
    for row, name in enumerate(names):
        if not name or name in seen:
            cause = f"{brief(name)} is listed twice" if name else "the id is missing"
            raise InputError(f"{sheet.place(row, at['site'])}: {cause}")
        seen.add(name)
    capacities, servers = (_by_site(sheet, at, key, numbers) for key in _SIZES)
    shut = dict.fromkeys(name for name in names if not (capacities.get(name) or servers.get(name)))
    if len(shut) == len(names):
        raise InputError(f"{sheet.source}: no site has a size, so none is open")
    if shut:
        warn(f"{sheet.source}: site {some(shut)} has no size, and is taken not to be open")
    listed = SiteList()
    listed.capacities, listed.servers = (
        {name: size for name, size in own.items() if name not in shut}
        for own in (capacities, servers)
    )
    if "servers" in at and (word := column_key(as_text(sheet.rows[0][at["servers"]]))) in _STAFF:
        listed.staff = word
    with located(sheet.source):
        stated = with_nearest(instance, listed)
        stated_capacities(instance, stated, None)  # so that a fault in a size names this file
    return stated


def _warn_of_others(sheet: Sheet, at: Mapping[str, int]) -> None:
    others = [title for title in sheet.other_titles(at) if column_key(title) not in _HARMLESS]
    if others:
        hint = (
            "; if one holds the sites' capacities, add --column design.capacity=HEADER, "
            "or for their numbers of servers, --column design.servers=HEADER"
        )
        sized = at.keys() & _SIZES.keys()
        warn(f"{sheet.source}: ignored column {some(others)}{'' if sized else hint}")


def _has_figure(row: list[Any], at: Mapping[str, int]) -> bool:
    """Whether a row has a size, which that of a customer who is left out has not."""
    return any(at.get(key, len(row)) < len(row) and is_number(row[at[key]]) for key in _SIZES)


def _by_site(
    sheet: Sheet, at: Mapping[str, int], key: str, numbers: NumberReader
) -> dict[str, float]:
    if key not in at:
        return {}
    values = numbers.read(sheet, at[key])
    found: dict[str, float] = {}
    for row, (site, value) in enumerate(zip(sheet.texts(at["site"]), values, strict=True)):
        with located(sheet.place(row, at[key])):
            if site and value is not None and found.setdefault(site, number(key, value)) != value:
                raise InputError(f"site {brief(site)} has the {key} {found[site]:g} above")
    return found
