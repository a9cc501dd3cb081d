"""The check that every customer goes where it may, and that the right sites are open."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ssd_models import Instance, Result
from ssd_models.problem.errors import some
from ssd_models.problem.flows import UNSERVED, Shares
from ssd_models.problem.values import Flags, Ints
from validation.checks.check import Check

# In place of a site that is not in the instance.
_UNKNOWN = -2
# Shares must add up to 1 this closely. It is far below the tolerance on loads and costs.
_PLAY = 1e-9


def check_assignment(
    instance: Instance, result: Result, subject: str
) -> tuple[Check, Shares, Ints]:
    """Return the check, each customer's shares and the open sites, the last two by position."""
    index = {name: i for i, name in enumerate(instance.site_ids)}
    shares = _stated_shares(instance, result, index)
    if result.sites:
        opened = np.array([index[site.id] for site in result.sites if site.id in index], dtype=int)
    else:
        opened = np.union1d(shares.site[shares.site >= 0], np.flatnonzero(instance.forced_open))
    faults = [*_customer_faults(instance, result, shares, opened)]
    faults += _site_faults(instance, result, opened)
    if faults:
        failed = Check("assignment", subject, "failed", "; ".join(faults), len(faults), 0)
        return failed, shares, opened
    served = len(np.unique(shares.served.customer))
    detail = f"{served:,} of {instance.n_customers:,} customers go to allowed open sites"
    if served < instance.n_customers:
        detail += "; the rest may be left out"
    return Check("assignment", subject, "passed", detail, 0, 0), shares, opened


def _stated_shares(instance: Instance, result: Result, index: dict[str, int]) -> Shares:
    """The result's flows as stated, in any order. Flows of unknown customers are dropped."""
    customers = {name: j for j, name in enumerate(instance.customer_ids)}
    sites = dict([(None, UNSERVED), *index.items()])
    flows = [flow for flow in result.all_flows if flow.customer in customers]
    return Shares(
        np.array([customers[flow.customer] for flow in flows], dtype=np.int64),
        np.array([sites.get(flow.site, _UNKNOWN) for flow in flows], dtype=np.int64),
        np.array([flow.share for flow in flows], dtype=float),
    )


def _said_of(table: str, ids: Sequence[str], faults: dict[str, Any]) -> Iterator[str]:
    """Yield a sentence for each fault that occurs. `faults` maps its words to a flag per id."""
    for fault, flags in faults.items():
        if culprits := [ids[n] for n in np.flatnonzero(flags).tolist()]:
            subject = f"each of the {table}s" if len(culprits) > 1 else table
            yield f"{subject} {some(culprits)} {fault}"


def _strangers(table: str, named: Iterable[str], known: Sequence[str]) -> Iterator[str]:
    ids = sorted(set(named) - set(known))
    return _said_of(table, ids, {"is not in the instance": np.ones(len(ids))})


def _customer_faults(
    instance: Instance, result: Result, shares: Shares, opened: Ints
) -> Iterator[str]:
    ids = instance.customer_ids
    customer, site_of, share = shares
    served = site_of >= 0
    at = np.maximum(site_of, 0)
    access = instance.access(at, customer)
    required = np.isinf(instance.unserved_cost[customer])

    def sum_of(values: np.ndarray) -> np.ndarray:
        """Sum the values over each customer's flows. For flags, that is a count."""
        return np.bincount(customer, values, len(ids))

    flow_count = sum_of(np.ones(len(customer)))
    faults = {
        "is missing": flow_count == 0,
        "is split, but sourcing is single": (flow_count > 1) & (instance.sourcing != "split"),
        "has a share that is not positive": sum_of(~(share > 0)),
        "has shares that do not add up to 1": (flow_count > 0)
        & ~(np.abs(sum_of(share) - 1) <= _PLAY),
    }
    if result.flows:
        by_pair = {(flow.customer, flow.site): flow.share for flow in result.flows}
        assigned = np.array([by_pair.get((j, result.assignment.get(j, "")), -1.0) for j in ids])
        larger = assigned[customer] < share - _PLAY
        faults["is not assigned to the site of its largest share"] = sum_of(larger)
    passing = served & _has_nearer(instance, customer, access, opened)
    faults |= {
        "goes to an unknown site": sum_of(site_of == _UNKNOWN),
        "must be served, but is not": sum_of((site_of == UNSERVED) & required),
        "goes to a site that is forbidden to it": sum_of(served & np.isinf(access)),
        "passes a nearer open site": sum_of(passing),
        "goes to a site that is not open": sum_of(served & ~np.isin(at, opened)),
    }
    yield from _said_of("customer", ids, faults)
    named = [*result.assignment, *(flow.customer for flow in result.flows)]
    yield from _strangers("customer", named, ids)


def _site_faults(instance: Instance, result: Result, opened: Ints) -> Iterator[str]:
    times_open = np.bincount(opened, minlength=instance.n_sites)
    faults = {
        "is listed twice": times_open > 1,
        "must be closed": (times_open > 0) & ~instance.usable,
        "must be open": (times_open == 0) & instance.forced_open,
    }
    yield from _said_of("site", instance.site_ids, faults)
    yield from _strangers("site", (site.id for site in result.sites), instance.site_ids)
    if len(opened) < instance.min_sites:
        yield f"{len(opened)} sites are open, and min_sites is {instance.min_sites}"
    if instance.max_sites is not None and len(opened) > instance.max_sites:
        yield f"{len(opened)} sites are open, and max_sites is {instance.max_sites}"


def _has_nearer(instance: Instance, customers: Ints, access: np.ndarray, opened: Ints) -> Flags:
    """Under nearest routing, flag each flow for which an open site costs less than `access`."""
    nearest = np.full(len(access), np.inf)
    if instance.routing == "nearest":
        for i in opened.tolist():
            nearest = np.minimum(nearest, instance.access(i, customers))
    return nearest * (1 + 1e-12) < access
