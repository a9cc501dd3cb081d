"""Settling a part in which nothing is left for the scenarios to agree on.

Each scenario is then a plain instance, which one of the other searches solves.
"""

import io
import math
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.search import Search
from lagrangian.engine.options.model import Model, Part
from lagrangian.engine.searches import carry_out
from ssd_models import Instance
from ssd_models.problem.flows import UNSERVED
from ssd_models.problem.run import ending_within, with_effort
from ssd_models.problem.scenario_design import built_instances
from ssd_models.problem.values import Ints

# A single scenario is solved to this share of the gap.
_INNER_GAP = 0.9
# About the effort of starting such a solve, and of each of its iterations for each pair.
_START_EFFORT = 3e7
_PAIR_EFFORT = 5.0


class Apart(NamedTuple):
    """The part's bound, its best assignments if it has any, and the scenarios' certificates."""

    bound: float
    site_of: Ints | None
    certificates: tuple[bytes, ...]


def solve_apart(outer: Search, model: Model, part: Part) -> Apart:
    """It ends at the first scenario that has no design."""
    sites, capacities = model.options.site[part.live], model.options.scale[part.live, 1]
    plains = built_instances(model.instance, sites, capacities)
    bound = 0.0
    rows = []
    certificates = []
    for weight, plain in zip(model.weight.tolist(), plains, strict=True):
        search = _searched(outer, plain, len(sites), 1 / len(plains))
        if outer.task.certified:
            file = io.BytesIO()
            search.write_certificate(file)
            certificates.append(file.getvalue())
        if search.infeasible is not None:
            return Apart(math.inf, None, tuple(certificates))
        bound += weight * min(search.run.bound, search.run.objective)
        if (design := search.run.design) is not None:
            rows.append(np.where(design.site_of == UNSERVED, plain.n_sites, design.site_of))
    return Apart(bound, np.array(rows) if len(rows) == len(plains) else None, tuple(certificates))


def _searched(outer: Search, plain: Instance, open_sites: int, share: float) -> Search:
    """It stops when the outer search does, and stalls after this `share` of the usual effort."""
    run = outer.run
    run.check()
    gap = None if run.may_stall else _INNER_GAP * run.gap
    task = outer.task._replace(
        instance=plain, gap=gap, time_limit=None, design=None, multipliers=None
    )
    with with_effort(run.effort * share), ending_within(run.remaining):
        search = carry_out(task, lambda _: run.check())
    pairs = open_sites * plain.n_customers
    run.spend(_START_EFFORT + _PAIR_EFFORT * pairs * search.run.iterations)
    return search
