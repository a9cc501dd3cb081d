"""Heuristics that fix the sites' sizes within the shared limits first, and then search.

A *size* is a level or a number of servers, and a *shared limit* is a budget or a limit on servers.
Where sizes come in large steps, prices alone cannot lead to a design that uses a limit up.
"""

import numpy as np

from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OPEN
from lagrangian.engine.limited.heuristics.context import Context
from lagrangian.engine.limited.heuristics.improving import DistrictSearch
from lagrangian.engine.limited.heuristics.primal import Costed, Found
from lagrangian.engine.limited.heuristics.rounding import rounded_sites
from lagrangian.engine.limited.heuristics.shared import SharedPrimal
from lagrangian.engine.limited.kernels.dual.knapsack import LEFT, RIGHT, SLOPE, VALUE
from lagrangian.engine.limited.kernels.dual.model import FIRST_SIZE, LAST_SIZE, STEPS, Model, Node
from ssd_models.problem.multiple_choice import cheapest_choice
from ssd_models.problem.shared_limits import size_table_of
from ssd_models.problem.values import Flags, Floats, Ints

# The first splits change most, so each of this many nodes is rounded with sizes.
_FIRST_NODES = 24
_EVERY_NODES = 8  # later, one node in this many is rounded
# A site chooses among this many sizes, its best at the prices. With all, that can take minutes.
_MOST_SIZES = 7
# In trimming, what a step displaces is blurred by up to this factor, so that tries differ.
_TRIM_NOISE = 2.0
# Trimming closes at most this many sites. To need more, the prices must be far off.
_MOST_CLOSED = 4


class FixesSizes:
    """The base class of these heuristics. The schedule does not move the prices for them."""

    def is_due(self, at: Context) -> bool:
        """Only under free routing: otherwise the open sites dictate the loads, and so the sizes."""
        return isinstance(at.primal, SharedPrimal) and at.run.instance.routing == "free"


def _may_round(at: Context) -> bool:
    its_turn = at.number < _FIRST_NODES or at.number % _EVERY_NODES == 0
    return at.gap_is_open and (at.stalled if at.at_root else its_turn)


class TrimmedRounding(FixesSizes):
    """Rounds the average at the node's prices, and then trims the sizes to the limits."""

    name = "rounding and trimming"

    def is_due(self, at: Context) -> bool:
        return super().is_due(at) and _may_round(at) and at.may_round

    def find(self, at: Context) -> Found:
        assert isinstance(at.primal, SharedPrimal)
        primal, opened = at.primal.at_node(at.dual, at.has_costs), rounded_sites(at.dual)
        rounded = primal.polish(at.lane, opened, at.dual.likeliest_sites(opened))
        return _trimmed(at, primal, rounded._replace(effort=rounded.effort + primal.round_effort))


def _excess(primal: SharedPrimal, sizes: Ints) -> Floats:
    """What these sizes take beyond each shared limit."""
    model = primal.relaxation.model
    return (model.use[sizes].sum(axis=0) - model.limit)[: model.first_tally].clip(0.0)


def _trimmed(at: Context, primal: SharedPrimal, start: Costed) -> Found:
    """Search at sizes within the limits. While those cannot carry the demand, close a site."""
    if not _excess(primal, primal.best_sizes(start)).any():
        return start.found()
    random, current = at.lane.generator(), start
    for _ in range(_MOST_CLOSED + 1):
        sites, loads = current.loads()
        sizes = _smaller_sizes(primal, current, random)
        if sizes is not None:
            return _searched_at_sizes(at, sites, sizes, current.solution.site, current.effort)
        free = primal.network.status[sites] == FREE
        if not free.any() or len(sites) <= max(primal.network.min_sites, 1) or primal.is_late():
            break
        opened = current.solution.opened.copy()
        blurred = loads[free] * random.uniform(1, _TRIM_NOISE, free.sum())
        opened[sites[free][blurred.argmin()]] = False
        fewer = primal.costed(opened, current.solution.site)._replace(effort=current.effort)
        current = primal.cover(at.lane, fewer)
    return current.found()


def _smaller_sizes(primal: SharedPrimal, found: Costed, random: np.random.Generator) -> Ints | None:
    """Shrink `found`'s sizes to the limits, first where least load is displaced. None if stuck."""
    ends, use = primal.relaxation.envelope.size_end, primal.relaxation.model.use
    sites, loads = found.loads()
    sizes = primal.best_sizes(found)
    while (excess := _excess(primal, sizes)).any():
        smaller = np.maximum(sizes - 1, size_table_of(primal.relaxation.instance).start[sites])
        saved = (use[sizes] - use[smaller])[:, : len(excess)] @ (excess > 0)
        if not (saved > 0).any():
            return None
        displaced = (loads - ends[smaller]) * random.uniform(1, _TRIM_NOISE, len(sites))
        rate = np.divide(displaced, saved, out=np.full(len(sites), np.inf), where=saved > 0)
        sizes[rate.argmin()] -= 1
    return _with_room(primal, found, sizes, random)


def _with_room(
    primal: SharedPrimal, found: Costed, sizes: Ints, random: np.random.Generator
) -> Ints | None:
    """Move steps of size from the smallest site to the largest until all demand fits, or None.

    That adds room because a server carries more at a larger site.
    """
    ends = primal.relaxation.envelope.size_end
    start = size_table_of(primal.relaxation.instance).start
    sites, loads = found.loads()
    order = np.argsort(loads * random.uniform(1, _TRIM_NOISE, len(sites)))
    while ends[sizes].sum() < primal.model.required:
        small, large = order[0], order[-1]
        grown = sizes.copy()
        grown[large] += 1
        if grown[large] < start[sites[large] + 1] and not _excess(primal, grown).any():
            sizes = grown
        elif small != large and sizes[small] > start[sites[small]]:
            sizes[small] -= 1
        else:
            return None
    return sizes


def _searched_at_sizes(at: Context, sites: Ints, sizes: Ints, site: Ints, effort: float) -> Found:
    """Run local search at these sizes from the assignment `site`. `effort` is spent already."""
    assert isinstance(at.primal, SharedPrimal)
    fixed = _with_sizes(at.primal, sites, sizes, at.lane.reseeded(1).generator())
    opened = np.isin(np.arange(at.run.instance.n_sites), sites)
    covered = fixed.cover(at.lane, fixed.costed(opened, site))
    done = fixed.search(at.lane, covered, np.arange(len(site)), covered.effort)
    return done._replace(effort=done.effort + effort).found()


class SizedRounding(FixesSizes):
    """Searches from the sites that are most open on average, with levels chosen by a knapsack."""

    name = "rounding with sizes"

    def is_due(self, at: Context) -> bool:
        if not (super().is_due(at) and at.run.instance.site_costs.uses["levels"].any()):
            return False
        return _may_round(at) and (at.may_round or not at.exact)

    def find(self, at: Context) -> Found | None:
        dual, primal, u = at.dual, at.primal, at.primal.guide.u
        assert isinstance(primal, SharedPrimal)
        if at.has_costs:
            u = np.where(dual.undecided, dual.work.best[: len(u)], u)
        opened = rounded_sites(dual)
        sites = _with_one_more(at, opened)
        sizes = _best_mix(primal, sites, u, primal.node_prices(dual, at.has_costs), dual.node)
        if sizes is None:
            return None
        stays = sizes >= 0
        return _searched_at_sizes(at, sites[stays], sizes[stays], dual.likeliest_sites(opened), 0.0)


class DistrictSearchAtFixedSizes(FixesSizes):
    """Runs district search on the best design, whose sites may move but keep their sizes."""

    name = "district search at fixed sizes"

    def is_due(self, at: Context) -> bool:
        return super().is_due(at) and at.run.design is not None

    def find(self, at: Context) -> Found:
        primal = at.primal
        assert isinstance(primal, SharedPrimal)
        opened, site = primal.incumbent()
        sizes = primal.incumbent_sizes()
        fixed = _with_sizes(primal, np.flatnonzero(opened), sizes, at.lane.generator())
        fixed.best = fixed.costed(opened, site)
        return DistrictSearch().find(at._replace(primal=fixed))


def _with_sizes(
    primal: SharedPrimal, sites: Ints, sizes: Ints, random: np.random.Generator
) -> SharedPrimal:
    """A copy of `primal` with these sizes fixed, in which some sites may be replaced by others.

    One size is drawn at random, and the sites that use at least as much of the limits may move. A
    replacement may use what the drawn size does, plus an equal share of what the limits have spare.
    """
    model, table = primal.relaxation.model, size_table_of(primal.relaxation.instance)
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


def _with_one_more(at: Context, opened: Flags) -> Ints:
    """The `opened` sites, and half the time one more, drawn by how far it is open on average."""
    random = at.lane.reseeded(0).generator()
    others = np.flatnonzero(~opened & (at.primal.network.status == FREE))
    others = others[np.argsort(-at.dual.opened[others] * random.random(len(others)))]
    return np.append(np.flatnonzero(opened), others[: random.integers(2)])


def _best_mix(
    primal: SharedPrimal, sites: Ints, u: Floats, prices: Floats, node: Node
) -> Ints | None:
    """The sizes of these sites that are best at `u` within the node's limits. −1 is closed."""
    model, status = primal.relaxation.model, primal.network.status
    choices = [_size_values(model, u, prices, i, status[i] == FREE) for i in sites.tolist()]
    counts = [len(sizes) for sizes, _ in choices]
    if not counts or min(counts) == 0:
        return None
    size, value = map(np.concatenate, zip(*choices, strict=True))

    # The count of open sites is one more tally. A lower limit is an upper one on the negative.
    use = np.column_stack([model.use[size], np.ones(len(size))])
    use[size < 0] = 0.0
    least, most = np.column_stack([node.uses, node.site_count])
    use = np.hstack([use, -use[:, model.first_tally :]])
    limit = np.append(most, -least[model.first_tally :])
    chosen = cheapest_choice(np.arange(len(sites)).repeat(counts), value, use, limit)
    return None if chosen is None else size[chosen]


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
    at_ends = options[:, FIRST_SIZE] + np.outer([0, 1], options[:, STEPS])
    at_ends = at_ends.clip(max=options[:, LAST_SIZE])
    size, place = np.unique(at_ends.astype(np.int64).ravel(), return_inverse=True)
    value = np.full(len(size), np.inf)
    np.minimum.at(value, place, cost.ravel())
    best = np.sort(np.argsort(value + model.use[size] @ prices, kind="stable")[:_MOST_SIZES])
    size, value = size[best], value[best]
    return (np.append(size, -1), np.append(value, 0.0)) if may_close else (size, value)
