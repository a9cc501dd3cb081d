"""Walking a certificate's tree. Whatever it fails to rule out lowers the bound that it proves.

docs/certificates.md defines part and fixing, and gives the steps at a node. A bound is *enough* if
it proves the claim. Visits are generators that yield knapsacks to solve, as `bound.py` explains.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ssd_models import InputError, Instance
from ssd_models.io.formats import certificate_format as form
from ssd_models.io.formats.certificate_format import Certificate
from validation.checks.proof.batch import Batch, joined
from validation.checks.proof.bound import Asking, Bound, Range
from validation.checks.proof.fixings import Fixings
from validation.checks.proof.knapsack import EFFORTS, Knapsacks
from validation.checks.proof.problem import UNDECIDED, Part, Problem, divides
from validation.checks.proof.propagation import Propagated, propagate
from validation.checks.proof.shape import check_shape
from validation.checks.proof.together import settled_bound
from validation.checks.proof.tree import Tree

Progress = Callable[[int, int], object]
# Up to this many nodes are checked side by side, so that each call of NumPy has enough to do.
_MOST_NODES = 64
_MOST_PAIRS = 4_000_000  # those nodes have at most about this many pairs between them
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
    check_shape(proof, instance)
    if proof.load_unit and not divides(proof.load_unit, instance.demand):
        raise InputError(f"{proof.load_unit:g} does not divide every demand")
    problem = Problem(instance, proof.claim == form.INFEASIBLE_AT_NO_COST, proof.load_unit)
    unit = proof.cost_unit if proof.claim == form.BOUND else 0.0
    if unit and not problem.costs_divide_by(unit):
        raise InputError(f"{unit:g} does not divide the cost of every design")
    # Aim just below the claim. To prove that there is no design, aim above any design's cost.
    enough = min(claim * (1 - 2e-8), claim - unit + 4e-11 * claim)
    if proof.claim != form.BOUND:
        enough = problem.ceiling() + (1e-6 if problem.free else 1e-200)
    # All the sites together may fall short by a small part of what the aim leaves to spare.
    tolerance = max(enough, 0.0) * (1e-12 if unit else 1e-9) / instance.n_sites
    solver = Knapsacks(problem.size_costs, tolerance, problem.limited)
    walk = _Walk(problem, Tree(proof), enough, solver)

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

    def __init__(self, problem: Problem, tree: Tree, aim: float, solver: Knapsacks) -> None:
        self._problem = problem
        self._tree = tree
        self._aim = aim
        self._solver = solver
        self._waiting = [_Case(0, problem.everything(), 0.0)]
        self._unfinished = set(self._waiting)
        self._least = math.inf

    @property
    def bound(self) -> float:
        return min([self._least, *(case.known for case in self._unfinished)])

    @property
    def _enough(self) -> float:
        """Once one part has fallen short, no other needs to do better."""
        return min(self._aim, self._least)

    def run(self, progress: Progress | None) -> None:
        """Each visit runs until it asks for knapsacks. Those of one effort are solved together."""
        pairs = len(self._problem.rows) * len(self._problem.demand)
        most = max(1, min(_MOST_NODES, _MOST_PAIRS // pairs))
        ready: list[tuple[Asking[None], Range | None]] = []
        asked: dict[int, list[tuple[Asking[None], Batch]]] = defaultdict(list)
        while self._unfinished:
            room = most - len(ready) - sum(map(len, asked.values()))
            for _ in range(min(room, len(self._waiting))):
                ready.append((self._visit(self._waiting.pop()), None))
            for visit, answer in ready:
                with suppress(StopIteration):  # the visit has ended
                    batch, effort = next(visit) if answer is None else visit.send(answer)
                    asked[effort].append((visit, batch))
            ready = []
            if asked:
                effort = max(asked, key=lambda effort: len(asked[effort]))
                visits, batches = zip(*asked.pop(effort), strict=True)
                values = np.array(self._solver.solve(joined(batches), effort))
                ends = np.cumsum([len(batch.site) for batch in batches])[:-1]
                for visit, (lower, upper) in zip(visits, np.split(values, ends, 1), strict=True):
                    ready.append((visit, (lower, upper)))
            if progress is not None:
                sizes = self._tree.subtree
                left = sum(sizes[case.node] for case in self._unfinished if case.node is not None)
                progress(sizes[0] - left, sizes[0])

    def _visit(self, case: _Case) -> Asking[None]:
        """Bound one case, or put the cases of its split in its place."""
        n, tree = case.node, self._tree
        node = propagate(case.part)
        if node is None:
            pass  # it has no design
        elif node.part.sizes is not None and (node.settled != UNDECIDED).all():
            # Only sizes are left to choose. Prices would leave a gap, so they are chosen exactly.
            self._least = min(self._least, max(case.known, settled_bound(node)))
        elif n is None:  # the certificate has nothing on this case
            yield from self._inherit(case)
            self._least = min(self._least, case.known)
        elif (rest := (yield from self._fixed(case, n, node))) is not None:
            for side, part in enumerate(tree.cases(n, rest)):
                child = _Case(tree.children.get((n, side)), part, case.known, case)
                self._unfinished.add(child)
                self._waiting.append(child)
        self._unfinished.remove(case)

    def _fixed(self, case: _Case, n: int, node: Propagated) -> Asking[Part | None]:
        """Bound a node and apply its fixings. Returns what is left, or None if it is settled."""
        last = self._tree.ends_here(n)
        fixings = self._tree.fixings(n, node.part)
        bound = self._tree.bound(n, node)
        yield from self._tighten(case, bound, fixings, last)
        # What the fixings have ruled out so far may make the same multipliers prove the others.
        while len(fixings) and fixings.part is not node.part and case.known < self._enough:
            assert fixings.part is not None
            if (again := propagate(fixings.part)) is None:
                break
            node = again
            fixings.part = again.part
            fixings.start_again()
            bound = self._tree.bound(n, node)
            yield from self._tighten(case, bound, fixings, last)
        case.thorough = last
        if len(fixings):
            yield from self._inherit(case)
        if case.known >= self._enough:
            self._least = min(self._least, case.known)
            return None
        # Apply the fixings that still fall short, the best first. Their bounds lower the proof's.
        while len(fixings):
            best = float(fixings.bounds(bound).max())
            fixings.take(bound, np.fmin(best - _CONCESSION * max(best - case.known, 0.0), best))
        self._least = min(self._least, max(fixings.least, case.known))
        return fixings.part

    def _tighten(self, case: _Case, bound: Bound, fixings: Fixings, last: bool) -> Asking[None]:
        """Spend ever more effort, until the bound is enough or more effort could decide nothing.

        It raises `case.known` and applies fixings. The node's own bound is worth much effort only
        with `last`, which says that some of its designs have no child node to bound them.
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
                fixings.estimate(bound)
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
        """Raise a case that falls short by more effort on its ancestors, whose bounds hold too."""
        above = case.parent
        while above is not None and case.known < self._enough:
            if not above.thorough and (n := above.node) is not None:
                node = propagate(above.part)
                assert node is not None
                bound = self._tree.bound(n, node)
                yield from self._tighten(above, bound, Fixings(node.part), last=True)
                above.thorough = True
            case.known = max(case.known, above.known)
            above = above.parent
