"""Walking a certificate's tree. Whatever it fails to rule out lowers the bound that it proves."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ssd_models import InputError, Instance
from ssd_models.io.formats import certificate_format as form
from ssd_models.io.formats.certificate_format import Certificate
from ssd_models.problem.feasibility import splits_demand
from ssd_models.problem.values import Floats, Ints
from validation.checks.proof.batch import Batch, joined
from validation.checks.proof.bound import Asking, Bound, Charges, Range
from validation.checks.proof.fixings import Fixings
from validation.checks.proof.knapsack import EFFORTS, Knapsacks
from validation.checks.proof.problem import (
    UNDECIDED,
    UNSERVED,
    Count,
    Part,
    Problem,
    Propagated,
    divides,
    propagate,
)
from validation.checks.proof.shape import check_shape, check_split
from validation.checks.proof.together import settled_bound

Progress = Callable[[int, int], object]
# Nodes are checked side by side, so that each call of NumPy has enough to do: at most this many,
# with about this many pairs between them.
_MOST_NODES = 64
_MOST_PAIRS = 4_000_000
# Where fixings fall short of the aim, it is lowered to the best of them, less this share of that
# one's lead over the node. Those that follow by counting then need not set the bound.
_CONCESSION = 0.05


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a check, which had proved `bound` by then."""

    def __init__(self, bound: float) -> None:
        self.bound = bound


def certified_bound(
    instance: Instance, proof: Certificate, claim: float, progress: Progress | None = None
) -> float:
    """A bound that no design is below, and infinity if there is no design.

    `claim` only saves work: nothing is looked at more closely than is needed to reach it.
    """
    check_shape(proof, instance.n_sites, instance.n_customers)
    if splits_demand(instance):
        check_split(proof)
    if proof.load_unit and not divides(proof.load_unit, instance.demand):
        raise InputError(f"{proof.load_unit:g} does not divide every demand")
    problem = Problem(instance, proof.claim == form.INFEASIBLE_AT_NO_COST, proof.load_unit)
    unit = proof.cost_unit if proof.claim == form.BOUND else 0.0
    if unit and not problem.costs_divide_by(unit):
        raise InputError(f"{unit:g} does not divide the cost of every design")
    enough = min(claim * (1 - 2e-8), claim - unit + 4e-11 * claim)
    if proof.claim != form.BOUND:
        enough = problem.ceiling() + (1e-6 if problem.free else 1e-200)
    # All the sites together may fall short by a small part of what the aim leaves to spare.
    tolerance = max(enough, 0.0) * (1e-12 if unit else 1e-9) / instance.n_sites
    walk = _Walk(problem, proof, enough, Knapsacks(problem.size_costs, tolerance, problem.limited))

    def proved() -> float:
        bound = max(walk.bound, 0.0)
        if proof.claim != form.BOUND and bound >= enough:
            return math.inf
        if unit and bound < math.inf:
            return max(bound, math.ceil(bound * (1 - 1e-11) / unit) * unit)
        return 0.0 if problem.free else bound

    try:
        with np.errstate(all="ignore"):
            walk.run(progress)
    except KeyboardInterrupt:
        raise Interrupted(proved()) from None
    return proved()


@dataclass(eq=False)
class _Case:
    """A part that is still to be bounded, with its node if it has one, and a `known` bound."""

    node: int | None
    part: Part
    known: float
    parent: "_Case | None" = None
    thorough: bool = False  # whether its node has had all the effort that could help


class _Walk:
    """At any moment, every design is in an unfinished case or costs at least `_least`."""

    def __init__(self, problem: Problem, proof: Certificate, aim: float, solver: Knapsacks) -> None:
        self._problem = problem
        self._proof = proof
        self._aim = aim
        self._solver = solver
        self._children = {
            (parent, side): n for n, (parent, side) in enumerate(proof.nodes[:, :2].tolist())
        }
        self._fixings = _by_node(proof.fixings[:, 0], len(proof.nodes))
        self._uses = _by_node(proof.cut_uses[:, 0], len(proof.nodes))
        self._members = _by_node(proof.group_sites[:, 0], len(proof.nodes))
        self._group_uses = _by_node(proof.group_uses[:, 0], len(proof.nodes))
        self._waiting = [_Case(0, problem.everything(), 0.0)]
        self._unfinished = set(self._waiting)
        self._least = math.inf
        self._left = len(proof.nodes)
        # How many nodes each has under it, with itself. That is only for counting progress.
        self._subtree = [1] * len(proof.nodes)
        for n in range(len(proof.nodes) - 1, 0, -1):
            self._subtree[proof.nodes[n, 0]] += self._subtree[n]

    @property
    def bound(self) -> float:
        return min([self._least, *(case.known for case in self._unfinished)])

    @property
    def _enough(self) -> float:
        """Once one part has fallen short, no other needs to do better."""
        return min(self._aim, self._least)

    def run(self, progress: Progress | None) -> None:
        pairs = len(self._problem.rows) * len(self._problem.demand)
        count = len(self._subtree)
        most = max(1, min(_MOST_NODES, _MOST_PAIRS // pairs))
        ready: list[tuple[Asking[None], Range | None]] = []
        asked: dict[int, list[tuple[Asking[None], Batch]]] = defaultdict(list)
        while self._unfinished:
            room = most - len(ready) - sum(map(len, asked.values()))
            for _ in range(min(room, len(self._waiting))):
                ready.append((self._visit(self._waiting.pop()), None))
            for visit, answer in ready:
                if (question := _resumed(visit, answer)) is not None:
                    asked[question[1]].append((visit, question[0]))
            ready = []
            if asked:
                effort = max(asked, key=lambda effort: len(asked[effort]))
                visits, batches = zip(*asked.pop(effort), strict=True)
                values = np.array(self._solver.solve(joined(batches), effort))
                ends = np.cumsum([len(batch.site) for batch in batches])[:-1]
                for visit, (lower, upper) in zip(visits, np.split(values, ends, 1), strict=True):
                    ready.append((visit, (lower, upper)))
            if progress is not None:
                progress(count - self._left, count)

    def _visit(self, case: _Case) -> Asking[None]:
        """Bound one case, or put the cases of its split in its place."""
        n = case.node
        node = propagate(case.part)
        rest = None
        if node is not None and _only_sizes_left(node):
            self._least = min(self._least, max(case.known, settled_bound(node)))
        elif node is not None and n is not None:
            rest = yield from self._fixed(case, n, node)
        elif node is not None:  # the certificate has nothing on this case
            yield from self._inherit(case)
            self._least = min(self._least, case.known)
        self._left -= 0 if n is None else self._subtree[n]
        if rest is not None and n is not None:
            for side, part in enumerate(self._cases(n, rest)):
                child = _Case(self._children.get((n, side)), part, case.known, case)
                self._left += 0 if child.node is None else self._subtree[child.node]
                self._unfinished.add(child)
                self._waiting.append(child)
        self._unfinished.remove(case)

    def _fixed(self, case: _Case, n: int, node: Propagated) -> Asking[Part | None]:
        """What is left of a node after its fixings. None if its bound is enough, or nothing is."""
        proof = self._proof
        rows = self._fixings[n]
        last = self._ends_here(n)
        fixings = Fixings(node.part, proof.fixings[rows], proof.fixing_load[rows])
        bound = Bound(node, proof.multipliers[n], self._charges(n, node.part))
        yield from self._tighten(case, bound, fixings, last)
        # What the fixings have ruled out so far may make the same multipliers prove the others.
        while len(fixings) and fixings.part is not node.part and case.known < self._enough:
            assert fixings.part is not None
            if (again := propagate(fixings.part)) is None:
                break
            node = again
            fixings.part = again.part
            fixings.start_again()
            bound = Bound(node, proof.multipliers[n], self._charges(n, node.part))
            yield from self._tighten(case, bound, fixings, last)
        case.thorough = last
        if len(fixings):
            yield from self._inherit(case)
        if case.known >= self._enough:
            self._least = min(self._least, case.known)
            return None
        while len(fixings):
            best = float(fixings.bounds(bound).max())
            fixings.take(bound, np.fmin(best - _CONCESSION * max(best - case.known, 0.0), best))
        self._least = min(self._least, max(fixings.least, case.known))
        return fixings.part

    def _tighten(self, case: _Case, bound: Bound, fixings: Fixings, last: bool) -> Asking[None]:
        """Spend ever more effort, until the bound is enough or more effort could decide nothing.

        The node's own bound is worth that only if it is the `last` hope of some designs.
        """

        def settled() -> bool:
            case.known = max(case.known, min(bound.total, fixings.least))
            return case.known >= self._enough

        for effort in range(len(EFFORTS) + 1):
            if effort < len(EFFORTS):
                yield from bound.refine(effort, self._enough)
            if settled():
                return
            if len(fixings):
                yield from fixings.estimate(bound)
                fixings.take(bound, self._enough)
            if effort and (len(fixings) or last):
                bound.choose(self._enough)
                if settled():
                    return
                fixings.take(bound, self._enough)
            if effort and len(fixings):  # there are more pairs than sites, so they lag a step
                yield from fixings.examine(bound, effort - 1, self._enough)
                fixings.take(bound, self._enough)
            if not len(fixings):
                reachable = bound.total + bound.doubt(self._enough) >= self._enough
                if not (last and (reachable or effort < 2)):
                    return

    def _inherit(self, case: _Case) -> Asking[None]:
        """A case falls short, so look closely at the nodes above it, whose bounds hold for it."""
        above = case.parent
        while above is not None and case.known < self._enough:
            if not above.thorough and (n := above.node) is not None:
                node = propagate(above.part)
                assert node is not None
                bound = Bound(node, self._proof.multipliers[n], self._charges(n, node.part))
                yield from self._tighten(above, bound, Fixings(node.part), last=True)
                above.thorough = True
            case.known = max(case.known, above.known)
            above = above.parent

    def _ends_here(self, n: int) -> bool:
        """Whether some case of the node's split has no child, and so rests on the node's bound."""
        sides = 1 if self._proof.nodes[n, 2] == form.NO_SPLIT else 2
        return any((n, side) not in self._children for side in range(sides))

    def _cases(self, n: int, part: Part) -> list[Part]:
        """The node's split. Its cases cover the node, whatever the file says."""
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
        proof = self._proof
        sites = len(part.low)
        uses = self._uses[n]
        weight = np.bincount(
            proof.cut_uses[uses, 1], proof.cut_multipliers[uses], len(proof.cut_limit)
        )
        entries = proof.cut_entries[weight[proof.cut_entries[:, 0]] > 0]
        surcharge = weight[entries[:, 0]].astype(float)
        # A site with m entries in a cut is credited for half of them.
        cut_credit = np.bincount(entries[:, 1], surcharge / 2, sites).astype(float)
        owed = float(weight @ proof.cut_limit)
        credit = np.zeros(sites)
        earned = 0.0
        uses = self._group_uses[n]
        moved = 0.0
        for k, value in zip(proof.group_uses[uses, 1], proof.group_multipliers[uses], strict=True):
            if k < len(part.groups) and (group := part.groups[k]) is not None:
                credit[group.sites] += group.sign * value
                earned += group.least * value
                moved += (abs(group.least) + len(group.sites)) * value
        cuts = proof.cut_from, cut_credit, entries[:, 1:], surcharge
        price, due, turnover = self._size_prices(n, part)
        return Charges(credit, *cuts, owed - earned + due, owed + moved + turnover, price)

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


def _only_sizes_left(node: Propagated) -> bool:
    """Prices alone would leave a gap at such a node, so its sizes are chosen exactly."""
    return node.part.sizes is not None and bool((node.settled != UNDECIDED).all())


def _resumed(visit: Asking[None], answer: Range | None) -> tuple[Batch, int] | None:
    """The visit's next question, or None if it has ended."""
    try:
        return next(visit) if answer is None else visit.send(answer)
    except StopIteration:
        return None


def _by_node(owners: Ints, count: int) -> list[Ints]:
    return np.split(
        np.argsort(owners, kind="stable"), np.bincount(owners, minlength=count).cumsum()[:-1]
    )
