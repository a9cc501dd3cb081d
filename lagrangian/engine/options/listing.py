"""Under nearest routing: settling a part, a node's set of designs, by listing its open sites."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.options.model import Model, Part
from ssd_models.problem.geometry import TIE
from ssd_models.problem.options import least_cost
from ssd_models.problem.values import Floats, Ints

# A list of up to so many sets times customers takes as long as a dozen nodes.
_MOST_LISTED = 4_000_000
# So many sets times customers are held at once.
_BLOCK = 200_000
_ENTRY_EFFORT = 100.0  # the effort of a block, for each set and customer
_OPTION_EFFORT = 3e4  # the effort of a block, for each live option


def _undecided(model: Model, part: Part) -> Ints:
    return np.flatnonzero(~part.must_open & (model.by_site(part.live) > 0))


def counts_of(model: Model, part: Part) -> range:
    """How many of the undecided sites may open."""
    fewest, most = (part.counts - part.must_open.sum()).tolist()
    return range(max(fewest, 0), min(most, len(_undecided(model, part))) + 1)


def can_list(model: Model, part: Part, counts: range) -> bool:
    """Whether the sets with these counts are few, and leave no customer a choice."""
    if not model.nearest or part.allowed[:, -1].any():
        return False
    undecided = len(_undecided(model, part))
    sets = sum(math.comb(undecided, count) for count in counts)
    if sets * model.instance.n_customers > _MOST_LISTED:
        return False
    access = np.sort(np.where(part.allowed[:, :-1].any(axis=0), model.access, np.inf), axis=0)
    return not ((access[1:] <= access[:-1] * TIE) & (access[1:] < np.inf)).any()


def assignments(run: EngineRun, model: Model, part: Part) -> Iterator[tuple[Ints, Floats]]:
    """Yield the part's assignments in blocks, with a lower bound on the cost of each.

    A block has a row for each set of open sites, with each customer's site in every scenario.
    """
    everyone = np.arange(model.instance.n_customers)
    allowed = np.logical_and.reduce(part.allowed)
    distance = np.where(part.allowed[:, :-1].any(axis=0), model.access, np.inf)
    trip = np.tensordot(model.weight, model.trip, 1)
    for sets in _sets(model, part):
        run.check()
        site_of = np.take_along_axis(sets, distance[sets].argmin(axis=1), axis=1)
        # Drop a set if a customer is barred from its site, or would pass a nearer open one.
        passes = model.access[sets].min(axis=1) * TIE < model.access[site_of, everyone]
        within = (allowed[site_of, everyone] & ~passes).all(axis=1)
        sets, site_of = sets[within], site_of[within]
        cost = trip[site_of, everyone].sum(axis=1)
        for i in np.unique(sets).tolist():
            rows = (sets == i).any(axis=1)
            loads = np.tensordot(site_of[rows] == i, model.rates, (1, 1))
            cost[rows] += least_cost(model.instance, i, loads, part.live)
        run.spend(_ENTRY_EFFORT * passes.size + _OPTION_EFFORT * part.live.sum())
        yield site_of, cost


def _sets(model: Model, part: Part) -> Iterator[Ints]:
    """Yield the part's sets of open sites in blocks. Each row is a set, all of one size."""
    decided = np.flatnonzero(part.must_open).tolist()
    rows = 1 + _BLOCK // model.instance.n_customers
    for count in counts_of(model, part):
        chosen = itertools.combinations(_undecided(model, part).tolist(), count)
        while (decided or count) and (block := list(itertools.islice(chosen, rows))):
            yield np.array([[*decided, *sites] for sites in block], dtype=np.int64)
