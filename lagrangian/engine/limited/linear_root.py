"""The root's linear program, which also shows whether such programs suit the instance."""

import math
from collections.abc import Callable

from lagrangian.engine.common.heuristics import Moment
from lagrangian.engine.limited.dual import LimitedDual, Start, Vertex
from lagrangian.engine.limited.linear import LinearNode
from lagrangian.engine.limited.nodes import LimitedSearch

# Takes the bound of a dual that holds the root, if it is higher, and returns the best so far.
Note = Callable[[LimitedDual], float]


def first_step_effort(search: LimitedSearch, start: Start) -> float:
    """That of the root's program from this start. The search's own workspaces are left alone."""
    dual = LimitedDual(
        search.model, search.settings.limited_ascent._replace(r_algorithm_customers=0)
    )
    if not (dual.enter(search.relaxation.root(), start, 0.0) and dual.free_pairs):
        return math.inf
    return search.linear(dual, search.run.bound, search.cutoff).step_effort(
        start, search.tolerance()
    )


def program_root(search: LimitedSearch, start: Start, known: float, note: Note) -> Vertex | None:
    """Its solution, unless taking customers whole is too much of the bound for it to be a guide.

    The root has a `known` bound.
    """
    run, own = search.run, search.settings.linear
    if (solved := _solve(search, start, known, note)) is None:
        return None
    linear, vertex = solved
    dual, bound = linear.dual, linear.reached
    search.primal.follow(dual)
    at = search.occasion(0)._replace(thrifty=False, at_root=True, stalled=True)
    search.heuristics.run(Moment.ASCENT_ROUND, at, search.offer)
    run.record()
    if dual.bound < search.cutoff:
        dual.aim_at(search.target(dual.bound, min(search.cutoff, dual.bound + linear.gap)))
        dual.polish(search.cutoff, search.tolerance())
        _account(search, dual)
    lift = note(dual) - bound
    search.refine(*dual.solution(search.settings.columns.likely))
    useful = lift <= own.useless * min(search.cutoff - bound, own.widest * abs(bound))
    return vertex._replace(lift=lift, ascended=True) if useful else None


def _account(search: LimitedSearch, dual: LimitedDual) -> None:
    """No effort may be left in a workspace, or it would count for whichever node came next."""
    search.run.iterations += dual.take_iterations()
    search.run.spend(effort := dual.take_effort())
    search.improvement.bounded(effort)


def _solve(
    search: LimitedSearch, start: Start, known: float, note: Note
) -> tuple[LinearNode, Vertex] | None:
    """Again and again, while that gains much or makes lists grow."""
    run, own, solved = search.run, search.settings.linear, None
    for turn in range(own.root_rounds):
        run.check()
        search.widen(start.u, early=turn == 0)
        dual = search.workspace(0)
        target = search.target(known, search.cutoff)
        if not (dual.enter(search.relaxation.root(), start, target) and dual.free_pairs):
            return None
        linear = search.linear(dual, known, search.cutoff)
        vertex = linear.solve(start, search.cutoff, search.tolerance())
        before, known = known, note(dual)
        _account(search, dual)
        if vertex is None:
            return None
        start, solved = Start(dual.work.best.copy(), vertex=vertex), (linear, vertex)
        gained = dual.bound > before + own.root_gain * linear.gap
        if dual.bound >= search.cutoff or not (gained or search.short_lists(start.u).any()):
            break
    return solved
