"""Whether the rows of the paper's tables can be true of the files that they are for."""

from collections.abc import Mapping, Sequence
from typing import Any

from ssd_models import read_instance


def published_rows(published: Any, sources: Sequence[Mapping[str, Any]]) -> Any:
    """Two tests that need none of the paper's random costs. Rounding is taken in its favour.

    The open sites must be able to carry the demand. Their access cost cannot be below that of
    sending each customer to its nearest site, nor, if one site is open, below the best one's.
    """
    import pandas as pd

    facts = {}
    for source in sources:
        instance = read_instance(source["path"])
        cost = instance.access_matrix() * instance.demand
        facts[source["path"].stem] = instance.demand.sum(), cost.min(0).sum(), cost.sum(1).min()
    demand, nearest, alone = pd.DataFrame(facts).T.loc[published["instance"]].to_numpy().T
    sites, total = published["open_sites"], published["total_cost"]
    table = published[["curve", "instance", "open_sites"]].assign(
        published_capacity=sites * published["mean_capacity"],
        demand=demand,
        published_access=(total * published["access_pct"] / 100).round(),
        least_access=nearest + (alone - nearest) * (sites == 1),
    )
    return table.assign(
        capacity_possible=sites * (published["mean_capacity"] + 1) >= demand,
        access_possible=total * (published["access_pct"] + 1) / 100 >= table["least_access"],
    )
