"""The sizes that a design states for its sites, as capacities or as numbers of servers."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from ssd_models.problem.columns import as_id
from ssd_models.problem.errors import InputError, brief
from ssd_models.problem.ids import Ids
from ssd_models.problem.instance import Instance
from ssd_models.problem.values import number, whole


class Assignment(dict[str, Any]):
    """Customer ids to site ids or shares, from a table that also states some sites' sizes."""

    def __init__(self, *items: Any) -> None:
        super().__init__(*items)
        self.capacities: dict[str, float] = {}
        self.servers: dict[str, float] = {}
        self.staff = "servers"  # what the table calls them


def stated_capacities(
    instance: Instance, assignment: Any, capacities: Mapping[str, float] | None
) -> dict[int, float]:
    """The stated capacities by site position. `capacities`, if given, replace the assignment's."""
    servers = _column(assignment, "servers") if capacities is None else {}
    capacities = _column(assignment, "capacity") if capacities is None else capacities
    stated = {
        i: number(f"the capacity of {site}", value)
        for i, site, value in _at_sites(instance, capacities, "capacity")
    }
    for i, site, value in _at_sites(instance, servers, "number of servers"):
        count = whole(f"the servers of {site}", value)
        rate = float(instance.server_rate[i])
        if rate == math.inf:
            if count != instance.servers[i]:
                raise InputError(
                    f"{site} is given {count} servers, but the instance gives it "
                    f"{instance.servers[i]:g}, and no server_rate"
                )
        elif not math.isclose(stated.setdefault(i, count * rate), count * rate, rel_tol=1e-6):
            raise InputError(
                f"{site} is given the capacity {stated[i]:g}, but {count} servers of rate {rate:g}"
            )
    return stated


def _at_sites(
    instance: Instance, values: Mapping[str, Any], what: str
) -> Iterator[tuple[int, str, Any]]:
    if not values:
        return
    ids = Ids(instance.site_ids)
    for name, value in values.items():
        if (i := ids.get(as_id(name) or "")) is None:
            raise InputError(f"there is a {what} for the unknown site {brief(name)}")
        yield i, f"site {brief(name)}", value


def _column(assignment: Any, key: str) -> Mapping[str, float]:
    if isinstance(assignment, Assignment):
        return assignment.capacities if key == "capacity" else assignment.servers
    if not {"site", key} <= set(getattr(assignment, "columns", ())):
        return {}
    pairs = assignment[["site", key]].dropna().drop_duplicates()
    twice = pairs["site"][pairs["site"].duplicated()].tolist()
    if twice:
        sizes = "capacities" if key == "capacity" else "numbers of servers"
        raise InputError(f"site {brief(twice[0])} is given two different {sizes}")
    return dict(zip(pairs["site"], pairs[key], strict=True))
