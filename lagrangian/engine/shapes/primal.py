"""Designs: rounded from a fractional one, improved by annealing, and then costed truly."""

import math
from contextlib import suppress

import numpy as np

from lagrangian.engine.common.kernels.random_numbers import random_state
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.shapes import annealing
from lagrangian.engine.shapes.model import Model
from ssd_models import InputError
from ssd_models.problem.design import UNSERVED, cost_design
from ssd_models.problem.geometry import TIE
from ssd_models.problem.instance import shared_limits
from ssd_models.problem.shapes.demand import rates_of
from ssd_models.problem.values import Flags, Floats, Ints

# Annealing goes through this many temperatures, between these shares of what a typical customer
# costs at a site. Sites are annealed between these shares of what a typical one costs.
_STAGES = 12
_CUSTOMER_HEAT, _SITE_HEAT = (0.25, 0.005), (0.04, 0.002)
# The moves at each temperature, for each customer and for each site.
_CUSTOMER_MOVES, _SITE_MOVES = 60, 12
# A customer moves among so many of the open sites.
_CHOICES = 4
# Load past a limit costs this multiple of a unit's cost. It grows so while designs break limits.
_PENALTY, _HARDENING = 10.0, 3.0
# A period is among the busiest if it has this share of the largest demand.
_BUSY = 0.93
# A roster's use of the shared limits is tabulated up to so many servers.
_MOST_SERVERS = 5000
# About the effort of one move of a customer for each period, and of costing one open site truly.
_MOVE_EFFORT, _SIZING_EFFORT = 30.0, 2e6


class Primal:
    """Sites are positions, and the number of sites stands for being left out."""

    def __init__(self, run: EngineRun, model: Model, seed: int) -> None:
        self._run, self._model = run, model
        self._random = np.random.default_rng(seed)
        self._state = random_state(seed)
        self._costs: dict[bytes, float] = {}
        self._hardness = 1.0
        instance, options = model.instance, model.options
        exists = np.isfinite(options.price[..., 0])
        self._possible = exists.any(axis=1)
        # The options of a site that is staffed by period share one table, and one will do.
        sizes = np.where(instance.site_costs.uses["staffing"], 1, exists.sum(axis=1))
        self._rows = np.arange(len(sizes))[:, None], np.argsort(~exists, axis=1, kind="stable")
        self._tables = annealing.Tables(
            rates=np.column_stack([rates_of(instance), instance.demand]),
            share=options.weight[: len(instance.site_costs.day.share)].copy(),
            trip=np.where(np.append(self._possible, True)[:, None], model.trip, np.inf),
            sizes=np.maximum(sizes, 1),
            price=options.price[..., 1][self._rows],
            table=options.table[self._rows],
            top=options.top,
            values=options.values,
            min_load=instance.min_load.copy(),
            penalty=_PENALTY * model.unit,
        )
        self._use = options.use[self._rows]
        self._use[instance.site_costs.by_period, :, 2] = 0.0
        self._roster_use = _roster_use(model) if shared_limits(instance) else None
        distance = model.access if model.nearest else model.trip[:-1]
        self._order = np.ascontiguousarray(distance.argsort(axis=0, kind="stable").T)

    def offer(self, site_of: Ints) -> float:
        """Cost an assignment truly. Returns infinity if it is no design."""
        key = site_of.astype(np.int32).tobytes()
        if key not in self._costs:
            instance = self._model.instance
            self._costs[key] = np.inf
            with suppress(InputError):
                chosen = np.where(site_of == instance.n_sites, UNSERVED, site_of)
                design = cost_design(instance, chosen)
                self._costs[key] = design.objective
                self._run.offer(design)
            self._run.spend(_SIZING_EFFORT * len(np.unique(site_of)))
        return self._costs[key]

    def round(self, opened: Floats, at_random: bool) -> Flags:
        """Open sites from the weight of each. There are about as many as the weights add up to."""
        instance = self._model.instance
        score = opened / self._random.random(len(opened)) if at_random else opened
        score = np.where(instance.forced_open, np.inf, np.where(self._possible, score, -1.0))
        count = int(opened.sum() + (self._random.random() if at_random else 0.5))
        low, high = self._count_range()
        chosen = np.argsort(-score, kind="stable")[: np.clip(count, low, high)]
        return np.isin(np.arange(len(score)), chosen) & self._possible

    def _count_range(self) -> Ints:
        instance = self._model.instance
        most = instance.n_sites if instance.max_sites is None else instance.max_sites
        return np.array([max(instance.min_sites, instance.forced_open.sum(), min(most, 1)), most])

    def improve(self, is_open: Flags, on_use: Floats, move_sites: bool) -> None:
        """Anneal from these open sites. `on_use` has the prices of the shared limits."""
        model, run = self._model, self._run
        instance = model.instance
        on_use = np.maximum(on_use, 0.0) * [0, 1, 1]
        if self._hardness > 1:
            limited = [False, instance.budget is not None, instance.max_servers is not None]
            least = 0.01 * np.array([0, 1, model.unit * np.median(instance.server_rate)])
            on_use = np.where(limited, np.maximum(on_use, least), 0.0) * self._hardness
        tables = self._tables._replace(
            price=self._tables.price + self._use @ on_use,
            penalty=self._tables.penalty * self._hardness,
        )
        if self._roster_use is not None:
            tables = tables._replace(values=tables.values + self._roster_use @ on_use[1:])
            if on_use[2] > 0:  # `max_servers` binds in the busiest periods, so those count more
                factor = instance.site_costs.day.factor
                busy = factor >= _BUSY * factor.max()
                share = tables.share + busy / busy.sum() * (1 - 1 / math.sqrt(self._hardness))
                tables = tables._replace(share=share)
        design = annealing.new_design(tables, np.full(instance.n_customers, instance.n_sites))
        is_open = self._anneal_sites(tables, design, is_open.copy(), move_sites)
        self._anneal_customers(tables, design, is_open)
        feasible = True
        trips = model.trip[design.site_of, np.arange(instance.n_customers)].sum()
        estimate = trips + design.cost[np.unique(design.site_of)].sum()
        if on_use.any() or estimate < run.objective or run.design is None:
            feasible = self.offer(design.site_of) < np.inf
        self._hardness = (
            max(self._hardness / _HARDENING, 1.0) if feasible else self._hardness * _HARDENING
        )
        self._hardness = min(self._hardness, 1e6)

    def _anneal_sites(
        self, tables: annealing.Tables, design: annealing.Design, is_open: Flags, moving: bool
    ) -> Flags:
        model, instance = self._model, self._model.instance
        if not model.nearest:  # customers will later make way, so a full site is no great fault
            tables = tables._replace(penalty=0.1 * tables.penalty)
        undecided = self._possible & ~instance.forced_open
        typical = model.unit * instance.demand.sum() / max(is_open.sum(), 1)
        best = is_open.copy()
        moves = _SITE_MOVES * instance.n_sites if moving else 0
        # It goes on from the best of each stage, so that it can be stopped between them.
        for heat in np.geomspace(*_SITE_HEAT, _STAGES if moving else 1):
            self._run.check()
            given = self._order, is_open, best, undecided, self._count_range(), 0.5 * model.unit
            annealing.anneal_sites(
                tables, design, *given, np.array([heat * typical]), moves, self._state
            )
            is_open = best.copy()
            self._run.spend(moves * (10.0 * instance.n_customers + 30 * design.load.size / 4))
        return best

    def _anneal_customers(
        self, tables: annealing.Tables, design: annealing.Design, is_open: Flags
    ) -> None:
        model, instance = self._model, self._model.instance
        everyone = np.arange(instance.n_customers)
        sites = np.append(np.flatnonzero(is_open), instance.n_sites)
        cost = tables.trip[sites]
        if model.nearest:
            access = model.access[sites[:-1]]
            cost[:-1][access > access.min(axis=0, initial=np.inf) * TIE] = np.inf
        cost[-1] -= model.unit * instance.demand
        ranks = cost.argsort(axis=0, kind="stable")[:_CHOICES]
        # A customer with fewer choices has its first more often.
        ranks = np.where(np.isfinite(cost[ranks, everyone]), ranks, ranks[0])
        choices = np.ascontiguousarray(sites[ranks].T)
        pairs = np.unique(choices * len(everyone) + everyone[:, None])
        starts = (pairs // len(everyone)).searchsorted(np.arange(instance.n_sites + 2))
        takers = pairs % len(everyone)
        moves = _CUSTOMER_MOVES * int((choices != choices[:, :1]).any(axis=1).sum())
        typical = model.unit * instance.demand.mean()
        for heat in [*np.geomspace(*_CUSTOMER_HEAT, _STAGES), 0.0]:
            self._run.check()
            annealing.anneal_customers(
                tables,
                design,
                choices,
                starts,
                takers,
                np.array([heat * typical]),
                moves,
                self._state,
            )
            self._run.spend(moves * _MOVE_EFFORT * len(tables.share))


def _roster_use(model: Model) -> Floats | None:
    """For each step of the tables of rosters, the price and the number of the fewest servers."""
    options, costs = model.options, model.instance.site_costs
    rostered = costs.by_period & costs.uses["server_rate"] & model.instance.usable
    if not rostered.any():
        return None
    use = np.zeros((*options.values.shape, 2))
    for i in np.unique(costs.twins[rostered]).tolist():
        row = options.table[np.flatnonzero(rostered & (costs.twins == i))[0], 0]
        rate = costs.terms.rate[i]
        counts = np.arange(min(2 * options.top[row] / rate + 20, _MOST_SERVERS))
        sites = np.full(len(counts), i)
        limits = np.maximum.accumulate(costs.peak_limit(sites, rate * counts))
        loads = options.top[row] * np.linspace(0, 1, options.steps + 1)[1:] ** 2
        fewest = np.minimum(limits.searchsorted(loads), len(counts) - 1)
        use[row] = np.column_stack([costs.curve_price(sites, rate * counts), counts])[fewest]
    return use
