"""A design as a table: each customer's site and maybe its capacity, or only the open sites."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ssd_models.io.sources import Files, find_table
from ssd_models.io.tables import numerals, totals
from ssd_models.io.tables.header_units import SERVER_WORDS, Units, take_units_row
from ssd_models.io.tables.instance_tables import new_sources
from ssd_models.io.tables.table import ID_TITLES, Column, Table
from ssd_models.problem.errors import InputError, brief, located, some, unknown, warn
from ssd_models.problem.ids import Ids
from ssd_models.problem.instance import Instance, stated_access
from ssd_models.problem.stated import Assignment, stated_capacities
from ssd_models.problem.values import number

_ENDS = {**ID_TITLES, "customer": (*ID_TITLES["customer"], "id", "name")}
_CAPACITIES = ("capacity", "site_capacity", "existing_capacity", "current_capacity", "service_rate")
_SIZES = {"capacity": _CAPACITIES, "servers": ("servers", "number_of_servers")}
_SHARES = ("share", "fraction", "share_of_demand")
# In a list of sites, these are servers too.
_STAFF = (*SERVER_WORDS, "beds", "machines")
_LISTED = {**ID_TITLES, **_SIZES, "servers": (*_SIZES["servers"], *_STAFF)}
_LISTED["site"] += ("id", "name")
# Our own table of a result has these columns too, so they need no notice.
_HARMLESS = ("", "multiplier", "travel", "wait", "scenario")
# Access costs are worked out for about this many pairs at a time.
_BLOCK = 1_000_000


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
    file = find_table(Path(path), ("assignment",)) if Path(path).is_dir() else Path(path)
    if file is None:
        raise InputError(f"{path}: the folder has no assignment.csv")
    sources = new_sources(columns, decimal, encoding)
    Files(sources).add("design", file)
    table = Table(sources["design"], _LISTED | _ENDS, ["customer", "site"])
    scenario_at = table.find({"scenario": ["scenario"]}).get("scenario")
    if scenario_at and len(set(scenario_at.texts())) > 1:
        return _by_scenario(scenario_at, instance)
    if instance is not None and (listed := _listed_columns(table)):
        return _site_list(table, listed, instance)
    return _assignment(table, instance)


def _by_scenario(column: Column, instance: Instance | None) -> dict[str, Assignment]:
    names = column.texts()
    if not all(names):
        raise column.error("the scenario is missing", names.index(""))
    if instance is not None and instance.scenarios is None:
        raise column.error("it has several scenarios, and the instance has none")
    assignments = {}
    for scenario in dict.fromkeys(names):
        part = copy.copy(column.table)
        part.drop_rows({row for row, name in enumerate(names) if name != scenario})
        assignments[scenario] = _assignment(part, instance)
    return assignments


def _assignment_columns(table: Table, instance: Instance | None) -> dict[str, Column]:
    at = table.find(_ENDS | _SIZES | {"share": _SHARES})
    at |= table.unnamed(at, "customer")
    if missing := [end for end in _ENDS if end not in at]:
        if missing == ["customer"] and instance is not None and _each_once(at["site"]):
            raise table.lacks(["servers"], " or 'capacity' for a list of sites, nor 'customer'")
        raise table.lacks(missing, ", and a design needs the columns customer and site")
    may_split = instance is not None and instance.sourcing == "split"
    if not may_split and _each_once(at["customer"]):
        at.pop("share", None)  # of something else, such as a market
    return at


def _assignment(table: Table, instance: Instance | None) -> Assignment:
    at = _assignment_columns(table, instance)
    sizes = _size_columns(at, at["customer"], instance)
    assignment = _with_sizes(at)
    shares = np.ones(len(table))
    if "share" in at:
        (stated,) = numerals.read_numbers([at["share"]])
        shares = np.nan_to_num(numerals.as_ratios(at["share"], stated), nan=1)
    pairs = zip(at["customer"].texts(), at["site"].texts(), strict=True)
    for row, (customer, site) in enumerate(pairs):
        if not customer and (site in assignment.capacities or site in assignment.servers):
            continue  # the row only opens its site
        # The row of a customer who is left out has no size, and a share of at most 1.
        sized = (numerals.is_number(size.cells[row]) for size in sizes)
        if not site and totals.plainly_total(customer) and (shares[row] > 1 or any(sized)):
            warn(f"{table.place(row)} was left out, as a row of totals")
        elif "share" in at and customer and (site or None) not in assignment.get(customer, ()):
            with located(at["share"].place(row)):
                share = number("share", shares[row], 0.0, 1.0)
            assignment.setdefault(customer, {})[site or None] = share
        else:
            _check_new(at["customer"], row, customer, assignment)
            assignment[customer] = site or None
    return assignment


def _size_columns(at: Mapping[str, Column], names: Column, instance: Instance | None) -> Any:
    """Check the units of the columns of sizes, and return those columns."""
    table = names.table
    sizes = {key: at[key] for key in _SIZES if key in at}
    _refuse_unread(table, at)
    hint = (
        "; if one holds the sites' capacities, add --column design.capacity=HEADER, "
        "or for their numbers of servers, --column design.servers=HEADER"
    )
    others = [column for column in table.others(at.values()) if column.key not in _HARMLESS]
    table.note_ignored(others, "" if sizes else hint)
    take_units_row(table, [at[key] for key in at if key not in _ENDS], [names])
    units = Units()
    units.add(table, sizes)
    if instance is not None:
        units.name(instance.units, "of the instance")
        units.add_title("demand", "", "the instance's demand")
    units.check()
    return list(sizes.values())


def _refuse_unread(table: Table, at: Mapping[str, Column]) -> None:
    """Refuse an unread column that may hold the servers, or say that some sites are closed."""
    sizes = {at[key].key for key in _SIZES if key in at}
    settled = "servers" in table.source.headers or "servers" in sizes or sizes - set(_STAFF)
    for column in table.others(at.values()):
        if column.key in _STAFF and not settled:
            choices = " or ".join(map(table.source.option, _SIZES))
            advice = f"if so, add {choices}, and if not, {column.option('ignore')}"
            raise column.error(f"it may hold the sites' sizes; {advice}")
        marks_sites = column.key in ("status", "open", "closed") and "customer" not in at
        if marks_sites and len(set(column.texts())) > 1:
            advice = f"remove the rows of closed sites, and add {column.option('ignore')}"
            raise column.error(f"every site that is listed with a size is open; {advice}")


def _check_new(column: Column, row: int, name: str, seen: Any) -> None:
    if not name or name in seen:
        raise column.error(f"{brief(name)} is listed twice" if name else "the id is missing", row)


def _with_sizes(at: Mapping[str, Column]) -> Assignment:
    """An assignment with only the sites' sizes. All rows of a site must agree on its size."""
    assignment = Assignment()
    sizes = {"capacity": assignment.capacities, "servers": assignment.servers}
    for key in sizes.keys() & at.keys():
        (values,) = numerals.read_numbers([at[key]])
        for row, (site, value) in enumerate(zip(at["site"].texts(), values, strict=True)):
            if site and not np.isnan(value):
                with located(at[key].place(row)):
                    if (first := sizes[key].setdefault(site, number(key, value))) != value:
                        raise InputError(f"site {brief(site)} has the {key} {first:g} above")
    return assignment


def _each_once(column: Column) -> bool:
    names = list(filter(None, column.texts()))
    return len(set(names)) == len(names)


def _listed_columns(table: Table) -> dict[str, Column]:
    """The columns of a list of sites, or none if the table may have a row for each customer."""
    if table.find(_ENDS).keys() >= _ENDS.keys():
        return {}
    at = table.find(_LISTED)
    if "customer" in at or "site" not in at or not at.keys() & _SIZES.keys():
        return {}
    # Another column may hold the customers, if a site comes twice or it has words but no header.
    repeats = not _each_once(at["site"]) and len(table.titles) > len(at)
    unnamed = [text for column in table.unnamed(at, "customer").values() for text in column.texts()]
    return {} if repeats or not all(map(numerals.is_number, filter(None, unnamed))) else at


def _site_list(table: Table, at: Mapping[str, Column], instance: Instance) -> Assignment:
    totals.drop_totals(at["site"], _size_columns(at, at["site"], instance))
    names = at["site"].texts()
    opened: dict[str, None] = {}  # in order
    for row, name in enumerate(names):
        _check_new(at["site"], row, name, opened)
        opened[name] = None
    listed = _with_sizes(at)
    shut = [name for name in names if not (listed.capacities.get(name) or listed.servers.get(name))]
    if shut == names:
        raise InputError(f"{table.name}: no site has a size, so none is open")
    if shut:
        warn(f"{table.name}: site {some(shut)} has no size, and is taken not to be open")
    for name in shut:
        del opened[name]
        listed.capacities.pop(name, None)
        listed.servers.pop(name, None)
    with located(table.name):
        listed.update(zip(instance.customer_ids, _nearest(instance, opened), strict=True))
        stated_capacities(instance, listed, None)  # so that a fault in a size names this file
    if "servers" in at and at["servers"].key in _STAFF:
        listed.staff = at["servers"].key
    return listed


def _nearest(instance: Instance, names: Iterable[str]) -> list[str | None]:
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
    unlimited = instance.replace(**changes)
    sites = np.array(list(found))
    site_of = np.empty(instance.n_customers, dtype=np.int64)
    everyone = np.arange(instance.n_customers)
    for block in np.array_split(everyone, 1 + len(sites) * len(everyone) // _BLOCK):
        access = stated_access(unlimited, sites[:, None], block)
        site_of[block] = np.where(np.isinf(access.min(axis=0)), -1, sites[access.argmin(axis=0)])
    if len(stranded := np.flatnonzero((site_of < 0) & np.isinf(instance.unserved_cost))):
        customers = some(instance.customer_ids[j] for j in stranded)
        raise InputError(f"customer {customers} has an access cost to none of the listed sites")
    return np.array([*instance.site_ids, None], dtype=object)[site_of].tolist()
