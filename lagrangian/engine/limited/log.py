"""The log of a search in which sites have limits, and its form in a certificate.

A *visit* is the work on one node of the tree. It has a *step* for each round of fixing, with the
multipliers that justify it.
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.journal import Tree
from lagrangian.engine.common.kernels.sites import CLOSED, OPEN, OUTSIDE
from lagrangian.engine.limited.kernels.dual.model import Model, Node
from ssd_models.io.formats import certificate_format as form
from ssd_models.problem.values import Flags, Floats, Ints

# The name of the visit that holds the root's own bound, from which every tree starts.
ROOT_VISIT = -2


class Disjunction(NamedTuple):
    """A split as a certificate states it. `value` is a load, a count or a capacity."""

    kind: int = form.NO_SPLIT
    site: int = 0
    customer: int = 0
    value: float = 0.0
    region: Flags | None = None


class Step(NamedTuple):
    """The multipliers that took a node from `before` to `after`, which is None if it was closed."""

    u: Floats
    before: Node
    after: Node | None
    region_prices: Floats = np.zeros(0)


class Visit(NamedTuple):
    """One node of the search: its steps in turn, and how it was split in the end."""

    name: int
    parent: int
    side: int
    steps: list[Step]
    split: Disjunction = Disjunction()


class LimitedLog(NamedTuple):
    """The visits of one tree. `cut_short` marks the customers whose lists leave out some sites."""

    model: Model
    cut_short: Flags
    visits: list[Visit]

    def tree(self) -> Tree:
        """Each step of a visit is a node of the certificate, and the child of the step before."""
        nodes: list[tuple[int, ...]] = []
        values: list[float] = []
        multipliers: list[Floats] = []
        fixings: list[Ints] = [np.zeros((0, 4), dtype=np.int64)]
        region_sites: list[tuple[int, int]] = []
        region_uses: list[tuple[int, int]] = []
        region_prices: list[float] = []
        last_node = {-1: -1}  # by the name of its visit
        for visit in self.visits:
            parent, side = last_node[visit.parent], visit.side
            for step in visit.steps:
                number = len(nodes)
                split = visit.split if step is visit.steps[-1] else Disjunction()
                nodes.append((parent, side, split.kind, split.site, split.customer))
                values.append(split.value)
                multipliers.append(step.u)
                if step.after is not None:
                    fixings.append(self._fixings(number, step.before, step.after))
                if split.region is not None:
                    region_sites += [(number, i) for i in np.flatnonzero(split.region).tolist()]
                region_uses += [(number, k) for k in range(len(step.region_prices))]
                region_prices += step.region_prices.tolist()
                parent, side = number, 0
            last_node[visit.name] = parent
        table = np.concatenate(fixings).astype(np.int32)
        return Tree(
            nodes=np.array(nodes, dtype=np.int32),
            split_load=np.array(values, dtype=float),
            multipliers=np.array(multipliers),
            fixings=table,
            fixing_load=np.zeros(len(table)),
            group_sites=np.array(region_sites, dtype=np.int32).reshape(-1, 2),
            group_uses=np.array(region_uses, dtype=np.int32).reshape(-1, 2),
            group_multipliers=np.array(region_prices, dtype=float),
        )

    def _fixings(self, number: int, before: Node, after: Node) -> Ints:
        """A row for each site and each pair that a step has fixed: node, kind, site, customer."""
        fixed = np.flatnonzero(before.status != after.status)
        site, customer = self._dropped_pairs(before, after)
        table = np.full((len(fixed) + len(site), 4), (number, form.FORBID, 0, 0))
        table[: len(fixed), 1] = np.where(after.status[fixed] == OPEN, form.OPEN, form.CLOSE)
        table[:, 2] = np.append(fixed, site)
        table[len(fixed) :, 3] = customer
        return table

    def _dropped_pairs(self, before: Node, after: Node) -> tuple[Ints, Ints]:
        """The sites and customers of the pairs dropped, but for those that a closing implies."""
        model = self.model
        gone = np.ones(len(before.live), dtype=bool)
        gone[before.live.searchsorted(after.live)] = False
        pairs = before.live[gone]
        site = model.pair_start.searchsorted(pairs, "right") - 1
        customer = model.pair_customer[pairs].astype(np.int64)
        # A site may have closed only because it lost pairs, if it needs load or draws customers.
        matters = (after.status != CLOSED) | (after.low > 0) | (len(model.pair_access) > 0)
        kept = np.append(matters, False)[site]
        # These customers have lost their outside option.
        must_stay = customer[site == len(after.status)]
        sites = [site[kept], np.full(len(must_stay), OUTSIDE)]
        customers = [customer[kept], must_stay]
        for j in must_stay[self.cut_short[must_stay]].tolist():
            # Its outside option stood for all the sites that it does not list.
            listed = model.customer_site[model.customer_start[j] : model.customer_start[j + 1]]
            unlisted = after.status != CLOSED
            unlisted[listed] = False
            sites.append(np.flatnonzero(unlisted))
            customers.append(np.full(unlisted.sum(), j))
        return np.concatenate(sites), np.concatenate(customers)
