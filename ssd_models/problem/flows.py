"""Who is served where, if a customer's demand may be split among sites."""

from typing import NamedTuple

import numpy as np

from ssd_models.problem.instance import Instance
from ssd_models.problem.values import Flags, Floats, Ints

# In place of a site, for demand that is left out.
UNSERVED = -1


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
        """Split each customer in proportion to its amounts. A repeated pair's amounts add up."""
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
        left_out = self.site == UNSERVED
        return self.at(~left_out) if np.count_nonzero(left_out) else self

    @property
    def largest(self) -> Ints:
        """The site of each customer's largest share."""
        is_first = np.ones(len(self.site), dtype=bool)
        is_first[1:] = self.customer[1:] != self.customer[:-1]
        return self.site[is_first]

    @property
    def split_customers(self) -> Ints:
        return np.unique(self.customer[1:][np.diff(self.customer) == 0])


def flows_of(instance: Instance, shares: Shares) -> tuple[Flow, ...]:
    """The shares as flows, with ids in place of positions."""
    customers = np.array(instance.customer_ids, dtype=object)[shares.customer]
    sites = np.array([*instance.site_ids, None], dtype=object)[shares.site]
    return tuple(map(Flow, customers.tolist(), sites.tolist(), shares.share.tolist()))
