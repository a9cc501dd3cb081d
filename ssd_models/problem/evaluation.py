"""`evaluate`: anyone's assignment, in any form, sized and costed."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from ssd_models.problem.columns import as_id, is_sequence
from ssd_models.problem.design import Design, cost_design, load_fault
from ssd_models.problem.errors import InputError, brief, some
from ssd_models.problem.flows import UNSERVED, Shares, given_shares
from ssd_models.problem.ids import Ids
from ssd_models.problem.instance import Instance
from ssd_models.problem.rostering.plan import through_the_day
from ssd_models.problem.scenario_design import evaluate_scenarios
from ssd_models.problem.stated import stated_capacities
from ssd_models.problem.values import Ints

__all__ = ["UNSERVED", "Design", "cost_design", "evaluate", "load_fault", "positions"]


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
    names = list(open_sites)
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
    return given_shares(instance, assignment) or Shares.whole(positions(instance, assignment))


def positions(instance: Instance, assignment: Any) -> Ints:
    """An assignment of whole customers as each customer's site position."""
    if {"customer", "site"} <= set(getattr(assignment, "columns", ())):
        assignment = assignment.set_index("customer")["site"]
    by_id = hasattr(assignment, "items")
    if by_id:
        assignment = _in_customer_order(instance, assignment)
    if not is_sequence(assignment) or len(assignment) != instance.n_customers:
        raise InputError(
            "an assignment maps customer ids to site ids, or lists a site "
            f"for each of the {instance.n_customers} customers; found {brief(assignment)}"
        )
    sites = Ids(instance.site_ids)
    index = sites.exact
    site_of = np.empty(instance.n_customers, dtype=np.int64)
    for j, site in enumerate(assignment):
        if isinstance(site, str) and site in index:
            site_of[j] = index[site]
        elif site is None or (isinstance(site, float) and np.isnan(site)):
            site_of[j] = UNSERVED
        elif by_id and (i := sites.get(as_id(site) or "")) is not None:
            site_of[j] = i
        elif not by_id and isinstance(site, Integral) and -1 <= int(site) < instance.n_sites:
            site_of[j] = site
        else:
            raise InputError(
                f"customer {brief(instance.customer_ids[j])} goes to unknown site {brief(site)}"
            )
    return site_of


def _in_customer_order(instance: Instance, assignment: Any) -> list[Any]:
    """The values of a mapping from customer ids, which may be spelt a little differently."""
    chosen = {as_id(customer) or customer: site for customer, site in assignment.items()}
    customers = Ids(instance.customer_ids)
    for name in [name for name in chosen if name not in customers.exact]:
        j = customers.get(str(name))
        if j is not None and customers.ids[j] not in chosen:
            chosen[customers.ids[j]] = chosen.pop(name)
    missing = [name for name in instance.customer_ids if name not in chosen]
    if missing:
        raise InputError(f"the assignment leaves out customer {some(missing)}")
    if len(chosen) > instance.n_customers:
        strangers = chosen.keys() - set(instance.customer_ids)
        raise InputError(f"unknown customer {some(sorted(strangers, key=str))}")
    return [chosen[name] for name in instance.customer_ids]
