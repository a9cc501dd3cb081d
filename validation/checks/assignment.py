"""The check that every customer goes where it may, and that the right sites are open."""

from collections.abc import Iterator

import numpy as np

from ssd_models import Instance, Result
from ssd_models.problem.errors import some
from ssd_models.problem.flows import UNSERVED, Shares
from ssd_models.problem.values import Flags, Ints
from validation.checks.check import Check
from validation.checks.flows import UNKNOWN, share_faults, stated_shares


def check_assignment(
    instance: Instance, result: Result, subject: str
) -> tuple[Check, Shares, Ints]:
    """Also returns each customer's shares and the open sites, by position."""
    index = {name: i for i, name in enumerate(instance.site_ids)}
    shares = stated_shares(instance, result)
    if result.sites:
        opened = np.array([index[site.id] for site in result.sites if site.id in index], dtype=int)
    else:
        opened = np.union1d(shares.site[shares.site >= 0], np.flatnonzero(instance.forced_open))
    faults = [*_customer_faults(instance, result, shares, opened)]
    faults += site_faults(instance, result, opened)
    if faults:
        failed = Check("assignment", subject, "failed", "; ".join(faults), len(faults), 0)
        return failed, shares, opened
    served = len(np.unique(shares.served.customer))
    detail = f"{served:,} of {instance.n_customers:,} customers go to allowed open sites"
    if served < instance.n_customers:
        detail += "; the rest may be left out"
    return Check("assignment", subject, "passed", detail, 0, 0), shares, opened


def said_of(table: str, ids: list[str], fault: str) -> str:
    subject = f"each of the {table}s" if len(ids) > 1 else table
    return f"{subject} {some(ids)} {fault}"


def _customer_faults(
    instance: Instance, result: Result, shares: Shares, opened: Ints
) -> Iterator[str]:
    customer, site_of, _ = shares
    served = site_of >= 0
    at = np.maximum(site_of, 0)
    access = instance.access(at, customer)
    required = np.isinf(instance.unserved_cost[customer])
    faults = dict(share_faults(instance, result, shares))
    for fault, rows in {
        "goes to an unknown site": site_of == UNKNOWN,
        "must be served, but is not": (site_of == UNSERVED) & required,
        "goes to a site that is forbidden to it": served & np.isinf(access),
        "passes a nearer open site": served & _has_nearer(instance, customer, access, opened),
        "goes to a site that is not open": served & ~np.isin(at, opened),
    }.items():
        faults[fault] = np.bincount(customer[rows], minlength=instance.n_customers) > 0
    for fault, culprits in faults.items():
        if culprits.any():
            ids = [instance.customer_ids[j] for j in np.flatnonzero(culprits)]
            yield said_of("customer", ids, fault)
    named = {*result.assignment, *(flow.customer for flow in result.flows)}
    strangers = sorted(named - set(instance.customer_ids))
    if strangers:
        yield said_of("customer", strangers, "is not in the instance")


def site_faults(instance: Instance, result: Result, opened: Ints) -> Iterator[str]:
    times_open = np.bincount(opened, minlength=instance.n_sites)
    for fault, culprits in {
        "is listed twice": times_open > 1,
        "must be closed": (times_open > 0) & ~instance.usable,
        "must be open": (times_open == 0) & instance.forced_open,
    }.items():
        if culprits.any():
            yield said_of("site", [instance.site_ids[i] for i in np.flatnonzero(culprits)], fault)
    known = set(instance.site_ids)
    strangers = [site.id for site in result.sites if site.id not in known]
    if strangers:
        yield said_of("site", strangers, "is not in the instance")
    if len(opened) < instance.min_sites:
        yield f"{len(opened)} sites are open, and min_sites is {instance.min_sites}"
    if instance.max_sites is not None and len(opened) > instance.max_sites:
        yield f"{len(opened)} sites are open, and max_sites is {instance.max_sites}"


def _has_nearer(instance: Instance, customers: Ints, access: np.ndarray, opened: Ints) -> Flags:
    """Under nearest routing, the customers with an open site that is nearer than this."""
    nearest = np.full(len(access), np.inf)
    if instance.routing == "nearest":
        for i in opened.tolist():
            nearest = np.minimum(nearest, instance.access(i, customers))
    return nearest * (1 + 1e-12) < access
