"""Scenarios one at a time. Each is a plain instance, which one of the other searches solves."""

import io
import math
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.search import Search
from lagrangian.engine.searches import carry_out
from ssd_models import Design, Instance
from ssd_models.problem.flows import UNSERVED
from ssd_models.problem.futures import busiest, futures_of, in_scenario
from ssd_models.problem.result import Progress, relative_gap
from ssd_models.problem.run import Stopped, ending_within, with_effort
from ssd_models.problem.scenario_design import built_instances
from ssd_models.problem.values import Floats, Ints

# For a bound, a single scenario is solved to this share of the gap.
_INNER_GAP = 0.9
# For a first design, it is solved to this gap, and stalls after this share of the usual effort.
_ROUGH_GAP = 0.02
_ROUGH_EFFORT = 0.05
# About the effort of starting such a solve, and of each of its iterations for each pair.
_START_EFFORT = 3e7
_PAIR_EFFORT = 5.0


class Apart(NamedTuple):
    """A bound, the best assignments if every scenario has one, and the scenarios' certificates."""

    bound: float
    site_of: Ints | None
    certificates: tuple[bytes, ...]


def solve_apart(outer: Search, opened: Ints, capacities: Floats, roughly: bool = False) -> Apart:
    """With just these sites open, at these levels. It ends at a scenario that has no design."""
    instance = outer.run.instance
    plains = built_instances(instance, opened, capacities)
    bound = 0.0
    rows = []
    certificates = []
    for future, plain in zip(futures_of(instance), plains, strict=True):
        search = _searched(outer, plain, roughly)
        if search.task.certified:
            file = io.BytesIO()
            search.write_certificate(file)
            certificates.append(file.getvalue())
        if search.infeasible is not None:
            return Apart(math.inf, None, tuple(certificates))
        bound += future.weight * min(search.run.bound, search.run.objective)
        if (design := search.run.design) is not None:
            rows.append(np.where(design.site_of == UNSERVED, plain.n_sites, design.site_of))
    return Apart(bound, np.array(rows) if len(rows) == len(plains) else None, tuple(certificates))


def design_for_busiest(outer: Search) -> Design | None:
    """A rough one for that scenario alone.

    Raises:
        InfeasibleError: If it has none, unless a certificate is wanted. Only the tree writes one.
    """
    name, _, plain = futures_of(outer.run.instance)[busiest(outer.run.instance)]
    search = _searched(outer, plain, roughly=True)
    if search.infeasible is not None and not outer.task.certified:
        with in_scenario(name):
            raise search.infeasible
    return search.run.design


def _searched(outer: Search, plain: Instance, roughly: bool) -> Search:
    """It stops when the outer search does. Given no gap, it may also stall."""
    run = outer.run
    run.check()
    task = outer.task._replace(
        instance=plain,
        gap=None if roughly or run.may_stall else _INNER_GAP * run.gap,
        time_limit=None,
        certified=outer.task.certified and not roughly,
        design=None,
        multipliers=None,
    )

    def watch(progress: Progress) -> None:
        run.check()
        cost, bound = progress.objective, progress.lower_bound
        if roughly and cost is not None and relative_gap(cost, bound) <= _ROUGH_GAP:
            raise Stopped

    share = _ROUGH_EFFORT if roughly else 1 / len(futures_of(run.instance))
    with with_effort(run.effort * share), ending_within(run.remaining):
        search = carry_out(task, watch)
    pairs = plain.usable.sum() * plain.n_customers
    run.spend(_START_EFFORT + _PAIR_EFFORT * pairs * search.run.iterations)
    return search
