"""A design as a table: each customer's site and maybe its capacity, or only the open sites."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ssd_models.io.formats import csv_format
from ssd_models.io.sources import Files
from ssd_models.io.tables.header_units import SERVER_WORDS, Units, with_units_row
from ssd_models.io.tables.long_access import PAIR_COLUMNS
from ssd_models.io.tables.numerals import as_ratios, is_number, read_numbers
from ssd_models.io.tables.options import table_options
from ssd_models.io.tables.sheet import column_key, names_score
from ssd_models.io.tables.table import Table
from ssd_models.io.tables.totals import plainly_total, without_totals
from ssd_models.problem.errors import InputError, brief, located, some, unknown, warn
from ssd_models.problem.ids import Ids
from ssd_models.problem.instance import Instance, stated_access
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
_SHARE = {"share": ("share", "fraction", "share_of_demand")}
# A result's own table has these too.
_HARMLESS = ("", "multiplier", "travel", "wait", "scenario")
# Access costs are worked out for about this many pairs at a time.
_BLOCK = 1_000_000


class SiteList(Assignment):
    """A design that was given as its open sites. `staff` is what its table calls the servers."""

    staff = "servers"


def read_assignment(
    path: str | PathLike[str],
    encoding: str | None = None,
    decimal: str | None = None,
    *,
    columns: Mapping[str, Any] | Sequence[str] | None = None,
    instance: Instance | None = None,
) -> dict[str, Any]:
    """Read a table with the columns customer and site. An empty site means unserved.

    A `capacity` column gives each site's capacity as it stands, which `evaluate` then keeps. At a
    site with a `server_rate`, a `servers` column does the same. A row with a site and its size, but
    no customer, is a site that is open and serves nobody. `columns` gives other headers, as in
    `{"design.capacity": "Beds"}`.

    With a `share` column a customer may have several rows, and then maps to its shares by site.
    With a `scenario` column that names several, each of those maps to its own assignment.

    With the `instance`, the headers' units are held to its own. The table may then also be a list
    of the open sites with their sizes, and each customer goes to the nearest of those.
    """
    file = csv_format.find_table(Path(path), ("assignment",)) if Path(path).is_dir() else Path(path)
    if file is None:
        raise InputError(f"{path}: the folder has no assignment.csv")
    options = table_options(columns, decimal, encoding)
    files = Files(options)
    files.add("design", file)
    score = names_score(
        _ENDS | {"size": _LISTED["capacity"] + _LISTED["servers"]}, options["design"]
    )
    sheet = files("design", score)
    assert sheet is not None
    wanted = (
        "the columns customer and site; to name them, add "
        "--column design.customer=HEADER --column design.site=HEADER"
    )
    table = Table.of(sheet, options["design"], score, wanted)
    if "scenario" in (by_scenario := table.find({"scenario": ("scenario",)})):
        names = table.texts(by_scenario["scenario"])
        if len(set(names)) > 1:
            if not all(names):
                place = table.place(names.index(""), by_scenario["scenario"])
                raise InputError(f"{place}: the scenario is missing")
            if instance is not None and instance.scenarios is None:
                raise InputError(
                    f"{table.source}: it has several scenarios, and the instance has none"
                )
            others = {
                name: {n for n, x in enumerate(names) if x != name} for name in dict.fromkeys(names)
            }
            return {
                name: _assignment(table.without_rows(rows), instance)
                for name, rows in others.items()
            }
    if instance is not None and (listed := _listed_columns(table)):
        return _site_list(table, listed, instance)
    return _assignment(table, instance)


def _assignment(table: Table, instance: Instance | None) -> Assignment:
    at = table.find(_ENDS | _SIZES | _SHARE)
    if "customer" not in at and (unnamed := table.unnamed_ids(at.values())) is not None:
        at["customer"] = unnamed
    if missing := [end for end in _ENDS if end not in at]:
        if not table.others(at.values()):
            raise InputError(
                f"{table.source}: a design needs the columns customer and site; where the instance "
                "is known, it may be a list of site and servers or capacity"
            )
        if missing == ["customer"] and instance is not None and _each_once(table, at["site"]):
            others = (
                " or 'capacity' for a list of sites, nor 'customer' for a row for each of those"
            )
            raise table.lacks(["servers"], others)
        raise table.lacks(missing, ", and a design has a row for each customer and its site")
    may_split = instance is not None and instance.sourcing == "split"
    if not may_split and _each_once(table, at["customer"]):
        at.pop("share", None)  # of something else, such as a market
    table, sizes = _with_sizes(table, at, "customer", instance)
    assignment = Assignment()
    assignment.capacities, assignment.servers = (_by_site(table, at, key) for key in _SIZES)
    sized = {*assignment.capacities, *assignment.servers}
    pairs = zip(table.texts(at["customer"]), table.texts(at["site"]), strict=True)
    shares = None
    if "share" in at:
        shares = as_ratios(table, at["share"], read_numbers(table, [at["share"]])[0], "large")
    for row, (customer, site) in enumerate(pairs):
        if not customer and site in sized:
            continue
        # The row of a customer who is left out has no size.
        if (
            not site
            and plainly_total(customer)
            and any(is_number(table.columns[n][row]) for n in sizes)
        ):
            warn(f"{table.place(row)} was left out, as a row of totals")
        elif shares is not None and customer:
            parts = assignment.setdefault(customer, {})
            if (site or None) in parts:
                _check_new(table, row, at["customer"], customer, assignment)
            with located(table.place(row, at["share"])):
                share = 1.0 if shares[row] is None else shares[row]
                parts[site or None] = number("share", share, 0.0, 1.0)
        else:
            _check_new(table, row, at["customer"], customer, assignment)
            assignment[customer] = site or None
    return assignment


def _with_sizes(
    table: Table, at: Mapping[str, int], key: str, instance: Instance | None
) -> tuple[Table, list[int]]:
    """The table, whose rows are named in the column `key`, and its checked columns of sizes."""
    sizes = {size: at[size] for size in _SIZES if size in at}
    hint = (
        "; if one holds the sites' capacities, add --column design.capacity=HEADER, "
        "or for their numbers of servers, --column design.servers=HEADER"
    )
    others = [n for n in table.others(at.values()) if column_key(table.titles[n]) not in _HARMLESS]
    table.note_ignored(others, "" if sizes else hint)
    table = with_units_row(table, list(sizes.values()), [at[key]])
    units = Units()
    units.add(table, sizes)
    if instance is not None:
        units.name(instance.units, "of the instance")
        units.add_title("demand", "", "the instance's demand")
    units.check()
    return table, list(sizes.values())


def _check_new(table: Table, row: int, position: int, name: str, seen: Any) -> None:
    if not name or name in seen:
        cause = f"{brief(name)} is listed twice" if name else "the id is missing"
        raise InputError(f"{table.place(row, position)}: {cause}")


def _by_site(table: Table, at: Mapping[str, int], key: str) -> dict[str, float]:
    if key not in at:
        return {}
    (values,) = read_numbers(table, [at[key]])
    found: dict[str, float] = {}
    for row, (site, value) in enumerate(zip(table.texts(at["site"]), values, strict=True)):
        with located(table.place(row, at[key])):
            if site and value is not None and found.setdefault(site, number(key, value)) != value:
                raise InputError(f"site {brief(site)} has the {key} {found[site]:g} above")
    return found


def _each_once(table: Table, position: int) -> bool:
    names = [name for name in table.texts(position) if name]
    return len(set(names)) == len(names)


def _listed_columns(table: Table) -> dict[str, int]:
    """The columns of a list of sites, or none if the table may have a row for each customer."""
    if table.find(_ENDS | _SIZES).keys() >= _ENDS.keys():
        return {}
    at = table.find(_LISTED | {"customer": PAIR_COLUMNS["customer"]})
    if "customer" in at or "site" not in at or not at.keys() & _SIZES.keys():
        return {}
    # Another column may hold the customers, if a site comes twice or it has words but no header.
    if not _each_once(table, at["site"]) and len(table.titles) > len(at):
        return {}
    unnamed = table.unnamed_ids(at.values())
    if unnamed is not None and not all(map(is_number, filter(None, table.texts(unnamed)))):
        return {}
    return at


def _site_list(table: Table, at: Mapping[str, int], instance: Instance) -> SiteList:
    table, sizes = _with_sizes(table, at, "site", instance)
    table = without_totals(table, at["site"], sizes)
    names: dict[str, None] = {}
    for row, name in enumerate(table.texts(at["site"])):
        _check_new(table, row, at["site"], name, names)
        names[name] = None
    capacities, servers = (_by_site(table, at, key) for key in _SIZES)
    opened = [name for name in names if capacities.get(name) or servers.get(name)]
    if not opened:
        raise InputError(f"{table.source}: no site has a size, so none is open")
    if shut := [name for name in names if not (capacities.get(name) or servers.get(name))]:
        warn(f"{table.source}: site {some(shut)} has no size, and is taken not to be open")
    with located(table.source):
        listed = SiteList(zip(instance.customer_ids, _nearest(instance, opened), strict=True))
        listed.capacities = {name: capacities[name] for name in opened if name in capacities}
        listed.servers = {name: servers[name] for name in opened if name in servers}
        stated_capacities(instance, listed, None)  # so that a fault in a size names this file
    if "servers" in at and (word := column_key(table.titles[at["servers"]])) in _STAFF:
        listed.staff = word
    return listed


def _nearest(instance: Instance, names: list[str]) -> list[str | None]:
    """For each customer, the site of least access cost, and in a tie the one listed first.

    Limits on distance are ignored, since they are rules for a new network. Where access costs come
    from coordinates, the distance decides, even if travel is free.
    """
    ids = Ids(instance.site_ids)
    found: dict[int, str] = {}
    for name in names:
        if (site := ids.get(name)) is None:
            raise unknown("site", name, instance.site_ids)
        if found.setdefault(site, name) != name:
            raise InputError(f"site {brief(name)} is listed twice")
    changes: dict[str, object] = {"max_distance": None, "max_access_cost": None}
    if isinstance(instance.access_cost, Mapping):
        changes["access_cost"] = {**instance.access_cost, "per_distance": 1.0}
    free, sites = instance.replace(**changes), np.array(list(found))
    site_of = np.empty(instance.n_customers, dtype=np.int64)
    everyone = np.arange(instance.n_customers)
    for block in np.array_split(everyone, 1 + len(sites) * len(everyone) // _BLOCK):
        access = stated_access(free, sites[:, None], block)
        site_of[block] = np.where(np.isinf(access.min(axis=0)), -1, sites[access.argmin(axis=0)])
    if len(stranded := np.flatnonzero((site_of < 0) & np.isinf(instance.unserved_cost))):
        customers = some(instance.customer_ids[j] for j in stranded)
        raise InputError(f"customer {customers} has an access cost to none of the listed sites")
    return np.array([*instance.site_ids, None], dtype=object)[site_of].tolist()
