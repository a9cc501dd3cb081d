"""`evaluate`: anyone's assignment, in any form, sized and costed."""

import math
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from ssd_models.problem.columns import as_id, is_sequence
from ssd_models.problem.design import Design, cost_design
from ssd_models.problem.errors import InputError, brief, some
from ssd_models.problem.flows import UNSERVED, Flow, Shares
from ssd_models.problem.ids import Ids
from ssd_models.problem.instance import Instance
from ssd_models.problem.rostering.plan import through_the_day
from ssd_models.problem.scenario_design import evaluate_scenarios
from ssd_models.problem.stated import stated_capacities
from ssd_models.problem.values import Floats, Ints, number

# Shares that add up to 1 within this are scaled to 1, so that thirds may be typed as 0.333.
_PLAY = 1.5e-3
# The share of a customer for whom none is stated. It needs no check.
_WHOLE = 1.0


def evaluate(
    instance: Instance,
    assignment: Any,
    open_sites: Iterable[str] = (),
    capacities: Mapping[str, Any] | None = None,
) -> Design:
    """Size and cost anyone's design.

    Under a `budget` or `max_servers` the sites are sized together, at the least cost that keeps
    within both. Where demand varies over the day, the sites get what it takes to keep their
    promises with the queue carried over, but none goes above a stated capacity.

    Args:
        instance: The problem.
        assignment: Customer id to site id, a DataFrame of `customer` and `site`, or a list in
            customer order. In a list, a number is a position from 0, and never an id. None (or
            position −1) leaves a customer unserved. To split customers, map each to its shares by
            site, add a `share` column, or give rows of customer, site and share. With scenarios,
            one assignment serves in all, unless their names map to one for each.
        open_sites: Sites to keep open even with no customers. Those with the status "open"
            always are, and the cheapest idle sites make up any shortfall from `min_sites`.
        capacities: By site id, for sites that are to be costed as they stand and not sized. They
            count as open. Default: what the `capacity` and `servers` columns of the assignment's
            table say.

    Raises:
        InputError: If the design breaks a constraint.

    Examples:
        >>> one = Instance.from_arrays(fixed_cost=100, capacity_cost=1, service_cost=2,
        ...     waiting_cost=4, demand=[9], access_cost=[[1]], curve="linear")
        >>> evaluate(one, {"C1": "S1"}).costs
        {'opening': 115.0, 'serving': 18.0, 'access': 9.0, 'waiting': 6.0}
    """
    index = {name: i for i, name in enumerate(instance.site_ids)}
    names = [open_sites] if isinstance(open_sites, str) else list(open_sites)
    if strangers := [name for name in names if name not in index]:
        raise InputError(f"unknown open site {some(strangers)}")
    if instance.scenarios is not None:
        opened = [index[name] for name in names]
        return evaluate_scenarios(instance, assignment, opened, capacities, shares_of)
    stated = stated_capacities(instance, assignment, capacities)
    kept = [*(index[name] for name in names), *(i for i in stated if stated[i])]
    design = cost_design(instance, shares_of(instance, assignment), kept, stated)
    return through_the_day(design, stated.keys())


def shares_of(instance: Instance, assignment: Any) -> Shares:
    """Any form of assignment, whole or split, as shares by position."""
    rows = _rows(assignment)
    if rows is None:
        return Shares.whole(_listed_sites(instance, assignment))
    customers = Ids(instance.customer_ids)
    sites = Ids(instance.site_ids)
    found = []
    for customer, site, share in rows:
        j = _position(customers, customer)
        if j is None:
            raise InputError(f"unknown customer {brief(customer)}")
        i = UNSERVED if _is_blank(site) else _position(sites, site)
        if i is None:
            raise InputError(f"customer {brief(customer)} goes to unknown site {brief(site)}")
        if share is not _WHOLE:
            share = number(f"the share of customer {brief(customer)}", share, 0.0, 1 + _PLAY)
        found.append((j, i, share))
    table = np.reshape(found, (-1, 3))
    customer, site = table[:, :2].T.astype(np.int64)
    _check_totals(instance, customer, table[:, 2])
    return Shares.of_amounts(customer, site, table[:, 2])


def _rows(assignment: Any) -> Iterable[tuple[Any, Any, Any]] | None:
    """Rows of customer, site and share, from an assignment that names its customers."""
    columns = set(getattr(assignment, "columns", ()))
    if {"customer", "site"} <= columns:
        sites = assignment["site"].astype(object).where(assignment["site"].notna(), None)
        if "share" in columns:
            return zip(assignment["customer"], sites, assignment["share"], strict=True)
        pairs = dict.fromkeys(zip(assignment["customer"], sites, strict=True))
        return ((customer, site, _WHOLE) for customer, site in pairs)
    if hasattr(assignment, "items"):
        return (
            (customer, site, share)
            for customer, parts in assignment.items()
            for site, share in (parts.items() if isinstance(parts, Mapping) else [(parts, _WHOLE)])
        )
    if isinstance(assignment, list | tuple) and assignment:
        if all(isinstance(row, Mapping) and row.keys() == set(Flow._fields) for row in assignment):
            return [Flow(**row) for row in assignment]
        if all(isinstance(row, list | tuple) and len(row) == 3 for row in assignment):
            return assignment
    return None


def _position(ids: Ids, name: Any) -> int | None:
    if isinstance(name, str) and name in ids.exact:
        return ids.exact[name]
    return ids.get(as_id(name) or "")


def _is_blank(site: Any) -> bool:
    return site is None or (isinstance(site, float) and math.isnan(site))


def _check_totals(instance: Instance, customer: Ints, share: Floats) -> None:
    missing = np.flatnonzero(np.bincount(customer, minlength=instance.n_customers) == 0)
    if len(missing):
        names = some(instance.customer_ids[j] for j in missing)
        raise InputError(f"the assignment leaves out customer {names}")
    total = np.bincount(customer, share)
    worst = int(np.abs(total - 1).argmax())
    if abs(total[worst] - 1) > _PLAY:
        advice = "a part that is left out needs a row with no site"
        if total[worst] > 1:
            advice = "it may be listed too often"
        raise InputError(
            f"the shares of customer {brief(instance.customer_ids[worst])} add up to "
            f"{total[worst]:.7g}, not 1; {advice}"
        )


def _listed_sites(instance: Instance, assignment: Any) -> Ints:
    """Each customer's site by position, from a list of sites' ids or positions."""
    if not is_sequence(assignment) or len(assignment) != instance.n_customers:
        raise InputError(
            "an assignment maps customer ids to site ids, or lists a site "
            f"for each of the {instance.n_customers} customers; found {brief(assignment)}"
        )
    index = Ids(instance.site_ids).exact
    site_of = np.empty(instance.n_customers, dtype=np.int64)
    for j, site in enumerate(assignment):
        if isinstance(site, str) and site in index:
            site_of[j] = index[site]
        elif _is_blank(site):
            site_of[j] = UNSERVED
        elif isinstance(site, Integral):
            if not UNSERVED <= int(site) < instance.n_sites:
                raise InputError(
                    f"customer {brief(instance.customer_ids[j])} goes to unknown site "
                    f"{brief(int(site))}: in a list, a number is a position from 0 to "
                    f"{instance.n_sites - 1}"
                )
            site_of[j] = site
        else:
            customer = brief(instance.customer_ids[j])
            raise InputError(f"customer {customer} goes to unknown site {brief(site)}")
    return site_of
