"""The log of a concave search, and its conversion into the arrays of a certificate."""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.journal import Tree
from lagrangian.engine.common.kernels import sites
from lagrangian.engine.concave.kernels.model import FIRST, GROUPS, LAST, STATUS, Model, Node
from lagrangian.engine.concave.kernels.point import (
    BY_GROUP,
    BY_STATUS,
    GROUP_MULTIPLIERS,
    HEADER_LENGTH,
    MIDDLE,
    PARENT,
    SIDE,
    SITE,
    Cuts,
)
from lagrangian.engine.concave.kernels.subtree import Stack
from ssd_models.io.formats import certificate_format as form
from ssd_models.problem.values import Flags, Floats, Ints

# The columns of `Tree.nodes`.
_PARENT, _SIDE, _SPLIT_KIND, _SPLIT_SITE = range(4)


class Page(NamedTuple):
    """Nodes as they were left, numbered from `first_number` up, and the cuts that they used."""

    first_number: int
    stack: Stack
    cuts: Cuts
    cut_ids: Ints


class ConcaveLog(NamedTuple):
    """The nodes explored so far. `small_load` is the load below which a site joins no cut."""

    model: Model
    root: Node
    small_load: Floats
    pages: list[Page]

    def tree(self) -> Tree:
        # Each node has a row in `points` (its header and u) and in `after` (the node as left).
        stacks = [page.stack for page in self.pages]
        width = HEADER_LENGTH + len(self.model.demand)
        points = np.concatenate([stack.points[:, :width] for stack in stacks])
        after = np.concatenate([stack.nodes for stack in stacks])
        numbers = [page.first_number + np.arange(len(page.stack.nodes)) for page in self.pages]
        parent = np.append(-1, np.concatenate(numbers).searchsorted(points[1:, PARENT]))

        tree, before = self._splits(points, parent, after)
        is_parent = np.isin(np.arange(len(parent)), parent)
        tree = self._with_fixings(tree, before, after, is_parent)
        return self._with_cuts(tree) if any(len(page.cut_ids) for page in self.pages) else tree

    def _splits(self, points: Floats, parent: Ints, after: Ints) -> tuple[Tree, Ints]:
        """Return the tree with its splits and multipliers, and each node as it was entered.

        A node is entered as its parent was left, but for the split between them.
        """
        site, side, middle = points[:, [SITE, SIDE, MIDDLE]].T.astype(np.int64)
        nodes = np.zeros((len(parent), 5), dtype=np.int32)
        nodes[:, _PARENT] = parent
        nodes[:, _SIDE] = side
        before = after[parent]
        before[0] = self.root

        # The children of splits on a site's status.
        n = np.flatnonzero((site >= 0) & (middle == BY_STATUS))
        before[n, STATUS, site[n]] = np.where(side[n], sites.OPEN, sites.CLOSED)
        nodes[parent[n], _SPLIT_KIND] = form.BY_SITE
        nodes[parent[n], _SPLIT_SITE] = site[n]

        # The children of splits on a site's lines, which the certificate states as loads.
        n = np.flatnonzero((site >= 0) & (middle >= 0))
        before[n, np.where(side[n], FIRST, LAST), site[n]] = middle[n] + side[n]
        nodes[parent[n], _SPLIT_KIND] = form.BY_LOAD
        nodes[parent[n], _SPLIT_SITE] = site[n]
        split_load = np.zeros(len(parent))
        split_load[parent[n]] = self.model.reach[site[n], middle[n]]

        # The children of splits on a group, whose members are the sites that gained a bit.
        n = np.flatnonzero((site >= 0) & (middle == BY_GROUP))
        nodes[parent[n], _SPLIT_KIND] = form.BY_GROUP
        row, member = np.nonzero(before[n, GROUPS] != after[n, GROUPS])
        child = n[row]
        closing = side[child] == 0
        before[child[closing], STATUS, member[closing]] = sites.CLOSED
        before[:, GROUPS] = after[:, GROUPS]
        of_groups = points[:, GROUP_MULTIPLIERS:HEADER_LENGTH]
        tree = Tree(
            nodes,
            split_load,
            points[:, HEADER_LENGTH:],
            group_sites=np.unique(np.column_stack([parent[child], member]), axis=0),
            group_uses=np.argwhere(of_groups > 0),
            group_multipliers=of_groups[of_groups > 0],
        )
        return tree, before

    def _with_fixings(self, tree: Tree, before: Ints, after: Ints, is_parent: Flags) -> Tree:
        """Add the fixings: whatever changed within a node. Those of a leaf are not needed."""
        node, row, site = np.nonzero((before != after) & is_parent[:, None, None])
        needed = (row == STATUS) | (after[node, STATUS, site] != sites.CLOSED)
        node, row, site = node[needed], row[needed], site[needed]
        value = after[node, row, site]
        by_status = np.where(value == sites.OPEN, form.OPEN, form.CLOSE)
        kind = np.choose(row, [by_status, form.RAISE_LOW, form.LOWER_HIGH])
        # A site's least load is the reach of the line before its first.
        line = np.choose(row, [0, value - 1, value])
        fixings = np.column_stack([node, kind, site, np.zeros_like(node)]).astype(np.int32)
        return tree._replace(fixings=fixings, fixing_load=self.model.reach[site, line])

    def _with_cuts(self, tree: Tree) -> Tree:
        """Add the cuts that some node uses, and each node's multipliers for them."""
        limits: dict[int, int] = {}
        uses, multipliers, entries = [], [], []
        start = HEADER_LENGTH + len(self.model.demand)
        first_node, last_id = 0, -1
        for _, stack, cuts, ids in self.pages:
            mu = stack.points[:, start : start + len(ids)]
            node, cut = np.nonzero(mu)
            uses.append(np.column_stack([first_node + node, ids[cut]]))
            multipliers.append(mu[node, cut])
            first_node += len(mu)
            if len(ids) and ids[-1] > last_id:  # later cuts have higher ids
                sizes, counts = np.diff(cuts.member_start), np.diff(cuts.entry_start)
                owner = ids.repeat(sizes).repeat(counts)
                table = np.column_stack([owner, cuts.site, cuts.customer.repeat(counts)])
                entries.append(table[owner > last_id])
                limits |= dict(zip(ids.tolist(), (sizes // 2).tolist(), strict=True))
                last_id = ids[-1]
        # Renumber the cuts in use from 0. A use is (node, cut), and an entry (cut, site, customer).
        use, entry = np.concatenate(uses), np.concatenate(entries)
        used_ids, use[:, 1] = np.unique(use[:, 1], return_inverse=True)
        entry = entry[np.isin(entry[:, 0], used_ids)]
        entry[:, 0] = used_ids.searchsorted(entry[:, 0])
        return tree._replace(
            cut_entries=entry.astype(np.int32),
            cut_limit=np.array([limits[cut_id] for cut_id in used_ids.tolist()], dtype=np.int32),
            cut_from=self.small_load,
            cut_uses=use.astype(np.int32),
            cut_multipliers=np.concatenate(multipliers),
        )
