"""The check that every customer goes where it may, and that the right sites are open."""

from collections.abc import Iterator, Mapping

import numpy as np

from ssd_models import Instance, Result
from ssd_models.problem.errors import some
from ssd_models.problem.values import Flags, Ints
from validation.checks.check import Check

UNSERVED = -1
_MISSING = -2
_UNKNOWN = -3


def check_assignment(instance: Instance, result: Result, subject: str) -> tuple[Check, Ints, Ints]:
    """Also returns each customer's site and the open sites, by position."""
    index = {name: i for i, name in enumerate(instance.site_ids)}
    site_of = _positions(instance, result.assignment, index)
    if result.sites:
        opened = np.array([index[site.id] for site in result.sites if site.id in index], dtype=int)
    else:
        opened = np.union1d(site_of[site_of >= 0], np.flatnonzero(instance.forced_open))
    faults = [*_customer_faults(instance, result, site_of, opened)]
    faults += site_faults(instance, result, opened)
    if faults:
        failed = Check("assignment", subject, "failed", "; ".join(faults), len(faults), 0)
        return failed, site_of, opened
    served = int((site_of != UNSERVED).sum())
    detail = f"{served:,} of {instance.n_customers:,} customers go to allowed open sites"
    if served < instance.n_customers:
        detail += "; the rest may be left out"
    return Check("assignment", subject, "passed", detail, 0, 0), site_of, opened


def _positions(
    instance: Instance, assignment: Mapping[str, str | None], index: Mapping[str, int]
) -> Ints:
    known: dict[str | None, int] = {None: UNSERVED}
    known.update(index.items())
    return np.array(
        [
            known.get(assignment[name], _UNKNOWN) if name in assignment else _MISSING
            for name in instance.customer_ids
        ]
    )


def said_of(table: str, ids: list[str], fault: str) -> str:
    subject = f"each of the {table}s" if len(ids) > 1 else table
    return f"{subject} {some(ids)} {fault}"


def _customer_faults(
    instance: Instance, result: Result, site_of: Ints, opened: Ints
) -> Iterator[str]:
    served = site_of >= 0
    at = np.maximum(site_of, 0)
    access = instance.access(at, np.arange(len(site_of)))
    for fault, culprits in {
        "is missing": site_of == _MISSING,
        "goes to an unknown site": site_of == _UNKNOWN,
        "must be served, but is not": (site_of == UNSERVED) & np.isinf(instance.unserved_cost),
        "goes to a site that is forbidden to it": served & np.isinf(access),
        "passes a nearer open site": served & _has_nearer(instance, access, opened),
        "goes to a site that is not open": served & ~np.isin(at, opened),
    }.items():
        if culprits.any():
            ids = [instance.customer_ids[j] for j in np.flatnonzero(culprits)]
            yield said_of("customer", ids, fault)
    if len(result.assignment) > (site_of != _MISSING).sum():
        strangers = sorted(result.assignment.keys() - set(instance.customer_ids))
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


def _has_nearer(instance: Instance, access: np.ndarray, opened: Ints) -> Flags:
    """Under nearest routing, the customers with an open site that is nearer than this."""
    nearest = np.full(len(access), np.inf)
    if instance.routing == "nearest":
        everyone = np.arange(len(access))
        for i in opened.tolist():
            nearest = np.minimum(nearest, instance.access(i, everyone))
    return nearest * (1 + 1e-12) < access
