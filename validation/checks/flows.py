"""Who a result says is served where, as the checks read it."""

from collections.abc import Mapping

import numpy as np

from ssd_models import Instance, Result
from ssd_models.problem.flows import UNSERVED, Shares
from ssd_models.problem.values import Flags

# In place of a site that is not in the instance.
UNKNOWN = -2
# Shares must add up to 1 this closely. It is far below the tolerance on loads and costs.
_PLAY = 1e-9


def stated_shares(instance: Instance, result: Result) -> Shares:
    """The result's flows as they stand, in any order, but for those of unknown customers."""
    customers = {name: j for j, name in enumerate(instance.customer_ids)}
    sites: dict[str | None, int] = {name: i for i, name in enumerate(instance.site_ids)}
    sites[None] = UNSERVED
    flows = [flow for flow in result.all_flows if flow.customer in customers]
    return Shares(
        np.array([customers[flow.customer] for flow in flows], dtype=np.int64),
        np.array([sites.get(flow.site, UNKNOWN) for flow in flows], dtype=np.int64),
        np.array([flow.share for flow in flows], dtype=float),
    )


def share_faults(instance: Instance, result: Result, shares: Shares) -> Mapping[str, Flags]:
    """For each way in which shares can be wrong, the customers at fault."""
    count = instance.n_customers
    rows = np.bincount(shares.customer, minlength=count)
    total = np.bincount(shares.customer, shares.share, count)
    faults = {
        "is missing": rows == 0,
        "is split, but sourcing is single": (rows > 1) & (instance.sourcing != "split"),
        "has a share that is not positive": np.isin(
            np.arange(count), shares.customer[~(shares.share > 0)]
        ),
        "has shares that do not add up to 1": (rows > 0) & ~(np.abs(total - 1) <= _PLAY),
    }
    if result.flows:
        largest = np.zeros(count)
        np.maximum.at(largest, shares.customer, shares.share)
        by_pair = {(flow.customer, flow.site): flow.share for flow in result.flows}
        named = [
            by_pair.get((j, result.assignment.get(j, "")), -1.0) for j in instance.customer_ids
        ]
        faults["is not assigned to the site of its largest share"] = (rows > 0) & (
            np.array(named) < largest - _PLAY
        )
    return faults
