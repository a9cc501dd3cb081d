"""Heuristics that fix the sites' sizes within the shared limits first, and then search.

Prices cannot lead to a design that spends a limit to the last, where sizes come in large steps.
"""

import numpy as np

from lagrangian.engine.common.heuristics import Heuristic
from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OPEN
from lagrangian.engine.limited.heuristics.context import Context
from lagrangian.engine.limited.heuristics.primal import Found
from lagrangian.engine.limited.heuristics.rounding import rounded_sites
from lagrangian.engine.limited.heuristics.shared import SharedPrimal
from lagrangian.engine.limited.kernels.dual.knapsack import LEFT, RIGHT, SLOPE, VALUE
from lagrangian.engine.limited.kernels.dual.model import FIRST_SIZE, Model, Node
from ssd_models.problem.multiple_choice import cheapest_choice
from ssd_models.problem.values import Flags, Floats, Ints

# The first splits change most, so this many nodes are rounded with sizes, and then one in so many.
_FIRST_NODES = 24
_EVERY_NODES = 8
# A site chooses among this many sizes, its best at the prices. With all, that can take minutes.
_MOST_SIZES = 7


def _may_fix_sizes(at: Context) -> bool:
    """Under nearest routing a site's load follows from the sites, so its size has to follow."""
    return isinstance(at.primal, SharedPrimal) and at.run.instance.routing == "free"


class SizedRounding:
    """Searches from the sites that are most open on average, with sizes chosen by a knapsack."""

    name = "rounding with sizes"

    def is_due(self, at: Context) -> bool:
        its_turn = at.number < _FIRST_NODES or at.number % _EVERY_NODES == 0
        return _may_fix_sizes(at) and at.gap_is_open and (at.stalled if at.at_root else its_turn)

    def find(self, at: Context) -> Found | None:
        dual, primal, u = at.dual, at.primal, at.primal.guide.u
        assert isinstance(primal, SharedPrimal)
        if at.has_costs:
            u = np.where(dual.undecided, dual.work.best[: len(u)], u)
        opened = rounded_sites(dual)
        sites = _with_one_more(at, opened, dual.opened)
        prices = primal.node_prices(dual, at.has_costs)
        return _resized(at, sites, dual.likeliest_sites(opened), u, prices, dual.node, 0.0)


class Resizing:
    """Gives the best design's sites, and perhaps another, a new mix of sizes."""

    name = "resizing"

    def is_due(self, at: Context) -> bool:
        return _may_fix_sizes(at) and at.run.design is not None

    def find(self, at: Context) -> Found:
        primal = at.primal
        assert isinstance(primal, SharedPrimal)
        opened, site = primal.incumbent()
        sites = _with_one_more(at, opened, primal.guide.weight)
        root = primal.relaxation.root()
        found = _resized(at, sites, site, primal.guide.u, primal.prices, root, primal.site_gap)
        return found or Found(site, opened)


class AtFixedSizes:
    """Another heuristic, on the best design, whose sites may move but keep their sizes."""

    def __init__(self, heuristic: Heuristic[Context, Found]) -> None:
        self.name = f"{heuristic.name} at fixed sizes"
        self._heuristic = heuristic

    def is_due(self, at: Context) -> bool:
        return _may_fix_sizes(at) and at.run.design is not None

    def find(self, at: Context) -> Found | None:
        primal = at.primal
        assert isinstance(primal, SharedPrimal)
        opened, site = primal.incumbent()
        sizes = primal.incumbent_sizes()
        fixed = _with_sizes(primal, np.flatnonzero(opened), sizes, at.lane.generator())
        fixed.best = fixed.costed(opened, site)
        return self._heuristic.find(at._replace(primal=fixed))


def _with_sizes(
    primal: SharedPrimal, sites: Ints, sizes: Ints, random: np.random.Generator
) -> SharedPrimal:
    """A search in which some of these sites may each give way to one that takes no more.

    Those are the sites that take at least as much as one that is drawn. They share what is spare.
    """
    model, table = primal.relaxation.model, primal.relaxation.instance.size_table
    use, limit = model.use[:, : model.first_tally], model.limit[: model.first_tally]
    status = primal.network.status.copy()
    least = use[sizes[random.integers(len(sizes))]] if len(sizes) else np.zeros_like(limit)
    moving = (use[sizes] >= least).all(axis=1) & (status[sites] == FREE)
    allowed = least + (limit - use[sizes].sum(axis=0)) / max(moving.sum(), 1)
    fitting = np.flatnonzero((use <= allowed).all(axis=1))
    size = np.full(len(status), -1)
    size[table.site[fitting]] = fitting  # each site's largest comes last
    size[sites] = sizes
    status[size < 0] = CLOSED
    status[sites[~moving]] = OPEN
    return primal.at_sizes(size, status, len(sites))


def _with_one_more(at: Context, opened: Flags, weight: Floats) -> Ints:
    """These sites, and half the time another that is drawn by its `weight`."""
    random = at.lane.reseeded(0).generator()
    others = np.flatnonzero(~opened & (at.primal.network.status == FREE))
    others = others[np.argsort(-weight[others] * random.random(len(others)))]
    return np.append(np.flatnonzero(opened), others[: random.integers(2)])


def _resized(
    at: Context, sites: Ints, site: Ints, u: Floats, prices: Floats, node: Node, noise: float
) -> Found | None:
    """Search from the assignment `site`, with the sizes of these sites that are best at `u`.

    Their values are blurred by `noise`, and some sites may close.
    """
    primal, random = at.primal, at.lane.generator()
    assert isinstance(primal, SharedPrimal)
    model, status = primal.relaxation.model, primal.network.status
    choices = [_size_values(model, u, prices, i, status[i] == FREE) for i in sites.tolist()]
    counts = [len(sizes) for sizes, _ in choices]
    if not counts or min(counts) == 0:
        return None
    size, value = map(np.concatenate, zip(*choices, strict=True))
    value += noise * random.standard_normal(len(value))

    # The count of open sites is one more tally. A lower limit is an upper one on the negative.
    use = np.column_stack([model.use[size], np.ones(len(size))])
    use[size < 0] = 0.0
    least, most = np.column_stack([node.uses, node.site_count])
    use = np.hstack([use, -use[:, model.first_tally :]])
    limit = np.append(most, -least[model.first_tally :])
    chosen = cheapest_choice(np.arange(len(sites)).repeat(counts), value, use, limit)
    if chosen is None:
        return None

    stays = size[chosen] >= 0
    opened = np.zeros(len(status), dtype=bool)
    opened[sites[stays]] = True
    fixed = _with_sizes(primal, sites[stays], size[chosen][stays], random)
    covered = fixed.cover(at.lane, fixed.costed(opened, site))
    return fixed.search(at.lane, covered, np.arange(len(site)), covered.effort).found()


def _size_values(
    model: Model, u: Floats, prices: Floats, i: int, may_close: bool
) -> tuple[Ints, Floats]:
    """Site i's best sizes, and about what each is worth at `u` with no prices. −1 is closed."""
    # What a fractional filling gains at each load.
    pairs = slice(model.pair_start[i], model.pair_start[i + 1])
    customer = model.pair_customer[pairs]
    demand, reduced = model.demand[customer], model.pair_cost[pairs] - u[customer]
    order = np.flatnonzero(demand > 0)
    order = order[np.argsort(reduced[order] / demand[order])]
    loads, gains = np.append(0.0, demand[order].cumsum()), np.append(0.0, reduced[order].cumsum())

    # Each option is tried at both ends of its cell.
    starts = model.option_start[model.cell_start[i] : model.cell_start[i + 1] + 1]
    options = model.options[starts[0] : starts[-1]]
    cells = model.cells[model.cell_start[i] : model.cell_start[i + 1]].repeat(np.diff(starts), 0)
    ends = cells[:, [LEFT, RIGHT]].T
    cost = options[:, VALUE] + options[:, SLOPE] * (ends - ends[0]) + np.interp(ends, loads, gains)
    size, place = np.unique(options[:, FIRST_SIZE].astype(np.int64), return_inverse=True)
    value = np.full(len(size), np.inf)
    np.minimum.at(value, place, cost.min(axis=0))
    best = np.sort(np.argsort(value + model.use[size] @ prices, kind="stable")[:_MOST_SIZES])
    size, value = size[best], value[best]
    return (np.append(size, -1), np.append(value, 0.0)) if may_close else (size, value)
