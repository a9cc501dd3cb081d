"""The log of a search with split demand, and its conversion to the tree of a certificate."""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.journal import Tree
from lagrangian.engine.split.branching import Split
from lagrangian.engine.split.kernels.model import LIMITS
from lagrangian.engine.split.nodes import Stage
from lagrangian.engine.split.relaxation import SplitRelaxation
from ssd_models.io.formats.certificate_format import BY_SIZE, CLOSE, NO_SPLIT, OPEN

_NO_SPLIT = Split(NO_SPLIT, 0, 0.0)


class Entry(NamedTuple):
    """One node of the search: its stages in turn, and how it was split in the end."""

    name: int
    parent: int
    side: int
    stages: list[Stage]
    split: Split | None


class SplitLog(NamedTuple):
    relaxation: SplitRelaxation
    entries: list[Entry]

    def tree(self) -> Tree:
        """Each stage of an entry is a node of the certificate, and the child of the one before."""
        sizes = self.relaxation.envelope.sizes
        nodes: list[tuple[int, ...]] = []
        fixings: list[tuple[int, ...]] = []
        members: list[tuple[int, int]] = []
        loads, multipliers = [], []
        last_row = {-1: -1}  # by an entry's name, the certificate's node of its last stage
        for entry in self.entries:
            parent, side = last_row[entry.parent], entry.side
            for stage in entry.stages:
                row = len(nodes)
                split = (entry.split if stage is entry.stages[-1] else None) or _NO_SPLIT
                nodes.append((parent, side, split.kind, split.site, 0))
                if sizes is not None and split.kind == BY_SIZE:
                    loads.append(sizes.capacity[int(split.at)])
                else:
                    loads.append(split.at)
                multipliers.append(stage.u)
                fixings += [(row, CLOSE, i, 0) for i in stage.closed.tolist()]
                fixings += [(row, OPEN, i, 0) for i in stage.opened.tolist()]
                if split.region is not None:
                    members += [(row, i) for i in np.flatnonzero(split.region).tolist()]
                parent, side = row, 0
            last_row[entry.name] = parent
        customers = len(self.relaxation.model.demand)
        u, prices, credits = np.hsplit(np.array(multipliers), [customers, customers + LIMITS])
        if sizes is not None:
            u = np.hstack([u, prices / self.relaxation.limit_units])
        return Tree(
            np.array(nodes, dtype=np.int32),
            np.array(loads, dtype=float),
            u,
            np.array(fixings, dtype=np.int32).reshape(-1, 4),
            np.zeros(len(fixings)),
            group_sites=np.array(members, dtype=np.int32).reshape(-1, 2),
            group_uses=np.argwhere(credits > 0).astype(np.int32),
            group_multipliers=credits[credits > 0],
        )
