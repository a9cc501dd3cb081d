"""Settling a part by listing its sets of open sites, where each set decides who goes where."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from lagrangian.engine.shapes.model import Model, Part
from ssd_models.problem.geometry import TIE
from ssd_models.problem.values import Floats, Ints

# A list of up to so many sets times customers takes as long as a dozen nodes.
_MOST_LISTED = 4_000_000
# So many sets times customers are held at once.
_BLOCK = 200_000


def counts_of(part: Part) -> range:
    """How many of the undecided sites may open."""
    decided = int((~part.closable).sum())
    undecided = int((part.closable & part.live.any(axis=1)).sum())
    most = min(part.high[0] - decided, undecided)
    return range(int(max(part.low[0] - decided, 0)), int(most) + 1)


def can_list(model: Model, part: Part, counts: range) -> bool:
    """Whether the sets with these counts are few, and leave no customer a choice."""
    if not model.nearest or part.allowed[-1].any():
        return False
    undecided = int((part.closable & part.live.any(axis=1)).sum())
    sets = 0
    for count in counts:
        sets += math.comb(undecided, count)
        if sets * part.allowed.shape[1] > _MOST_LISTED:
            return False
    access = np.sort(np.where(part.allowed[:-1], model.access, np.inf), axis=0)
    return not ((access[1:] <= access[:-1] * TIE) & (access[1:] < np.inf)).any()


def assignments(model: Model, part: Part) -> Iterator[tuple[Ints, Floats]]:
    """Blocks of the part's assignments, each with a bound on its cost."""
    decided = np.flatnonzero(~part.closable).tolist()
    undecided = np.flatnonzero(part.closable & part.live.any(axis=1)).tolist()
    everyone = np.arange(part.allowed.shape[1])
    rates = model.instance.demand_by_period
    for count in counts_of(part):
        chosen = itertools.combinations(undecided, count)
        while block := list(itertools.islice(chosen, 1 + _BLOCK // len(everyone))):
            sets = np.array([[*decided, *sites] for sites in block], dtype=np.int64)
            if not sets.size:
                break
            site_of = np.take_along_axis(sets, model.access[sets].argmin(axis=1), axis=1)
            within = part.allowed[site_of, everyone].all(axis=1)
            sets, site_of = sets[within], site_of[within]
            cost = model.trip[site_of, everyone].sum(axis=1)
            for i in np.unique(sets).tolist():
                rows = (sets == i).any(axis=1)
                cost[rows] += model.options.least_cost(i, (site_of[rows] == i) @ rates)
            yield site_of, cost
