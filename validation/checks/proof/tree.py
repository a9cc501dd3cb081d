"""What a certificate says at each node: its multipliers, its fixings and its split.

docs/certificates.md defines the arrays, the kinds of split, and cuts, groups and tallies.
"""

import math
from dataclasses import replace

import numpy as np

from ssd_models.io.formats import certificate_format as form
from ssd_models.problem.values import Floats, Ints
from validation.checks.proof.bound import Bound, Charges
from validation.checks.proof.fixings import Fixings
from validation.checks.proof.problem import UNSERVED, Count, Part
from validation.checks.proof.propagation import Propagated


class Tree:
    """`children` are by parent and side. `subtree` counts each node with all that are under it."""

    def __init__(self, proof: form.Certificate) -> None:
        self._proof = proof
        count = len(proof.nodes)
        self._fixings = _by_node(proof.fixings[:, 0], count)
        self._cut_uses = _by_node(proof.cut_uses[:, 0], count)
        self._members = _by_node(proof.group_sites[:, 0], count)
        self._group_uses = _by_node(proof.group_uses[:, 0], count)
        self.children = {tuple(place): n for n, place in enumerate(proof.nodes[:, :2].tolist())}
        self.subtree = [1] * count
        for n in range(count - 1, 0, -1):
            self.subtree[proof.nodes[n, 0]] += self.subtree[n]

    def fixings(self, n: int, part: Part) -> Fixings:
        rows = self._fixings[n]
        return Fixings(part, self._proof.fixings[rows], self._proof.fixing_load[rows])

    def bound(self, n: int, node: Propagated) -> Bound:
        return Bound(node, self._proof.multipliers[n], self._charges(n, node.part))

    def ends_here(self, n: int) -> bool:
        """Whether some case of the node's split has no child, and so rests on the node's bound."""
        sides = 1 if self._proof.nodes[n, 2] == form.NO_SPLIT else 2
        return any((n, side) not in self.children for side in range(sides))

    def cases(self, n: int, part: Part) -> list[Part]:
        """The parts into which node n's split divides `part`. They cover it, whatever the file."""
        _, _, kind, i, j = self._proof.nodes[n].tolist()
        if kind == form.BY_SITE:
            return [part.with_values("may_open", i, False), part.with_values("is_open", i, True)]
        if kind == form.BY_LOAD:
            load = self._proof.split_load[n]
            lower = part.with_values("high", i, min(part.high[i], load))
            return [lower, part.with_values("low", i, max(part.low[i], load))]
        if kind == form.BY_PAIR:
            others = np.delete(np.arange(UNSERVED, len(part.low)), i + 1)
            return [
                part.without(np.array([i]), np.array([j])),
                part.without(others, np.full(len(others), j)),
            ]
        count = math.floor(min(max(self._proof.split_load[n], -1), len(part.low)))
        if kind in (form.BY_GROUP, form.BY_REGION):
            group = np.unique(self._proof.group_sites[self._members[n], 1])
            if kind == form.BY_REGION:
                counts = Count(group, -1, -count), Count(group, 1, count + 1)
                return [replace(part, groups=(*part.groups, side)) for side in counts]
            closed = replace(
                part.with_values("may_open", group, False), groups=(*part.groups, None)
            )
            return [closed, replace(part, groups=(*part.groups, Count(group, 1, 1)))]
        if kind == form.BY_SIZE and (table := part.problem.sizes) is not None:
            at_site = table.site == i
            small = table.capacity <= self._proof.split_load[n]
            return [part.with_sizes(part.sizes & ~(at_site & gone)) for gone in (~small, small)]
        if kind == form.BY_TALLY:
            sides = (i, 0, count), (i, count + 1, len(part.low))
            return [replace(part, tallies=(*part.tallies, side)) for side in sides]
        if kind == form.BY_COUNT:
            fewer = replace(part, most=min(part.most, count))
            return [fewer, replace(part, fewest=max(part.fewest, count + 1))]
        return [part]

    def _charges(self, n: int, part: Part) -> Charges:
        """What node n's multipliers on cuts, groups, shared limits and tallies add to its bound."""
        proof, sites = self._proof, len(part.low)
        uses = self._cut_uses[n]
        cuts = proof.cut_uses[uses, 1]
        weight = np.bincount(cuts, proof.cut_multipliers[uses], len(proof.cut_limit))
        entries = proof.cut_entries[weight[proof.cut_entries[:, 0]] > 0]
        surcharge = weight[entries[:, 0]].astype(float)
        # A site with m entries in a cut is credited for half of them.
        cut_credit = np.bincount(entries[:, 1], surcharge / 2, sites).astype(float)
        debt = turnover = float(weight @ proof.cut_limit)

        credit = np.zeros(sites)
        uses = self._group_uses[n]
        for k, value in zip(proof.group_uses[uses, 1], proof.group_multipliers[uses], strict=True):
            if k < len(part.groups) and (group := part.groups[k]) is not None:
                credit[group.sites] += group.sign * value
                debt -= group.least * value
                turnover += (abs(group.least) + len(group.sites)) * value

        price, due, moved = self._size_prices(n, part)
        by_cuts = proof.cut_from, cut_credit, entries[:, 1:], surcharge
        return Charges(credit, *by_cuts, debt + due, turnover + moved, price)

    def _size_prices(self, n: int, part: Part) -> tuple[Floats, float, float]:
        """What each size pays, what comes off the bound for that, and the size of those terms."""
        proof = self._proof
        table = part.problem.sizes
        sites = len(part.low)
        if table is None:
            return np.zeros(0), 0.0, 0.0
        limit_prices = (
            np.zeros(2) if proof.limit_multipliers is None else proof.limit_multipliers[n]
        )
        price = table.use @ limit_prices
        due = float(table.most_use @ limit_prices)
        if proof.tally_above is None or proof.tally_multipliers is None:
            return price, due, due
        least = np.zeros(len(proof.tally_above))
        most = np.full(len(proof.tally_above), sites)
        for k, fewest, highest in part.tallies:
            least[k] = max(least[k], fewest)
            most[k] = min(most[k], highest)
        tally_prices = proof.tally_multipliers[n]
        price = price + (table.capacity[:, None] > proof.tally_above) @ tally_prices
        turnover = due + 2 * sites * float(np.abs(tally_prices).sum())
        return price, due + float(tally_prices @ np.where(tally_prices > 0, most, least)), turnover


def _by_node(owners: Ints, count: int) -> list[Ints]:
    return np.split(
        np.argsort(owners, kind="stable"), np.bincount(owners, minlength=count).cumsum()[:-1]
    )
