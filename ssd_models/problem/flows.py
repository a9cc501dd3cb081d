"""Who is served where, if a customer's demand may be split among sites."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ssd_models.problem.columns import as_id
from ssd_models.problem.errors import InputError, brief, some
from ssd_models.problem.ids import Ids
from ssd_models.problem.instance import Instance
from ssd_models.problem.values import Flags, Floats, Ints, number

# In place of a site, for demand that is left out.
UNSERVED = -1
# Shares that add up to 1 within this are scaled to 1, so that thirds may be typed as 0.333.
_PLAY = 1.5e-3


class Flow(NamedTuple):
    """A `share` of a customer's demand, and the site that serves it, or None if it is left out."""

    customer: str
    site: str | None
    share: float


class Shares(NamedTuple):
    """Flows by position. They are in order of customer, with each one's largest share first."""

    customer: Ints
    site: Ints
    share: Floats

    @classmethod
    def whole(cls, site_of: Ints) -> "Shares":
        return cls(np.arange(len(site_of)), site_of, np.ones(len(site_of)))

    @classmethod
    def of_amounts(cls, customer: Ints, site: Ints, amount: Floats) -> "Shares":
        """Each customer is split in proportion to its amounts. Those of one pair are added up."""
        width = int(site.max(initial=0)) + 2
        pairs, place = np.unique(customer * width + site + 1, return_inverse=True)
        summed = np.bincount(place, amount).astype(float)
        customer, site = np.divmod(pairs[summed > 0], width)
        amount = summed[summed > 0]
        share = amount / np.bincount(customer, amount)[customer]
        order = np.lexsort((-share, customer))
        return cls(customer[order], site[order] - 1, share[order])

    def at(self, rows: Ints | Flags) -> "Shares":
        return Shares(self.customer[rows], self.site[rows], self.share[rows])

    @property
    def served(self) -> "Shares":
        return self.at(self.site != UNSERVED)

    @property
    def largest(self) -> Ints:
        """The site of each customer's largest share."""
        return self.site[np.diff(self.customer, prepend=-1) > 0]

    @property
    def split_customers(self) -> Ints:
        return np.unique(self.customer[1:][np.diff(self.customer) == 0])


def flows_of(instance: Instance, shares: Shares) -> tuple[Flow, ...]:
    """The same flows by id."""
    customers = np.array(instance.customer_ids, dtype=object)[shares.customer]
    sites = np.array([*instance.site_ids, None], dtype=object)[shares.site]
    return tuple(map(Flow, customers.tolist(), sites.tolist(), shares.share.tolist()))


def given_shares(instance: Instance, assignment: Any) -> Shares | None:
    """The shares of an assignment that states some. None for one that names a site for each."""
    rows = _rows(assignment)
    if rows is None:
        return None
    customers = Ids(instance.customer_ids)
    sites = Ids(instance.site_ids)
    table = np.zeros((len(rows), 3))
    for n, (customer, site, share) in enumerate(rows):
        j = customers.get(as_id(customer) or "")
        if j is None:
            raise InputError(f"unknown customer {brief(customer)}")
        is_left_out = site is None or (isinstance(site, float) and math.isnan(site))
        i = UNSERVED if is_left_out else sites.get(as_id(site) or "")
        if i is None:
            raise InputError(f"customer {brief(customer)} goes to unknown site {brief(site)}")
        table[n] = j, i, number(f"the share of customer {brief(customer)}", share, 0.0, 1 + _PLAY)
    customer, site = table[:, :2].T.astype(np.int64)
    total = np.bincount(customer, table[:, 2], instance.n_customers)
    missing = np.setdiff1d(np.arange(instance.n_customers), customer)
    if len(missing):
        names = some(instance.customer_ids[j] for j in missing)
        raise InputError(f"the assignment leaves out customer {names}")
    worst = int(np.abs(total - 1).argmax())
    if abs(total[worst] - 1) > _PLAY:
        raise InputError(
            f"the shares of customer {brief(instance.customer_ids[worst])} add up to "
            f"{total[worst]:.7g}, not 1; a part that is left out needs a row with no site"
        )
    return Shares.of_amounts(customer, site, table[:, 2])


def _rows(assignment: Any) -> list[tuple[Any, Any, Any]] | None:
    if set(Flow._fields) <= set(getattr(assignment, "columns", ())):
        sites = assignment["site"].astype(object).where(assignment["site"].notna(), None)
        return list(zip(assignment["customer"], sites, assignment["share"], strict=True))
    if isinstance(assignment, Mapping) and any(isinstance(v, Mapping) for v in assignment.values()):
        return [
            (customer, site, share)
            for customer, parts in assignment.items()
            for site, share in (parts if isinstance(parts, Mapping) else {parts: 1.0}).items()
        ]
    if isinstance(assignment, list | tuple) and assignment:
        if all(isinstance(row, Mapping) and row.keys() == set(Flow._fields) for row in assignment):
            return [Flow(**row) for row in assignment]
        if all(isinstance(row, list | tuple) and len(row) == 3 for row in assignment):
            return list(map(Flow._make, assignment))
    return None
