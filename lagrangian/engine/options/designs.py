"""Finding designs: round a fractional design, anneal on sampled costs, and cost the result truly.

`model.py` defines option, column and trip. A *heat* is a temperature of the annealing.
"""

import hashlib
import math
from contextlib import suppress

import numpy as np

from lagrangian.engine.common.kernels.random_numbers import random_state
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.options import annealing
from lagrangian.engine.options.model import Model
from ssd_models import Design, InputError
from ssd_models.problem.flows import UNSERVED
from ssd_models.problem.geometry import TIE
from ssd_models.problem.options import Options
from ssd_models.problem.scenario_design import cost_assignments
from ssd_models.problem.tables import costs_at
from ssd_models.problem.values import Flags, Floats, Ints, distinct_rows

_CUSTOMER_HEATS = np.append(np.geomspace(0.2, 0.004, 10), 0.0)  # shares of a customer's cost
_SITE_HEATS = np.geomspace(0.04, 0.002, 10)  # shares of a typical site's cost
# A sweep tries about one move for each customer, or site. Each heat gets this many sweeps, but no
# more than half the number of customers or sites, since the tree soon settles a small instance.
_CUSTOMER_SWEEPS = 60
_SITE_SWEEPS = 12
_CHOICES = 4  # a customer moves among this many of the open sites
_LIKELY = 0.05  # sites where it has this weight in the fractional design come first
# Load past a limit costs these multiples of a unit's cost, in turn until a design keeps the limits.
_PENALTIES = (15.0, 150.0, 1500.0)
# The multiple while sites are chosen under free routing, where customers will later make way.
_LENIENT = 1.0
_HARDENING = 2.0  # prices of shared limits grow by this factor after a design that breaks one
_HARDEST = 1e6  # the most that they are multiplied by in all
_LEAST_PRICE = 0.1  # they grow from at least this share of a typical price
# Annealing chooses among at most so many of a site's options.
_MOST_SIZES = 128
_ALL_STEPS = 1_000_000  # the sampled tables have about this many steps in all
_STEPS = (256, 8192)  # the fewest and the most steps of one table
_STEPS_PER_CUSTOMER = 256  # a further cap on a table's steps, for small instances
# A plan is costed truly unless those tables put it this share above the best design.
_CLOSE = 0.003
# The first design starts with this share of the sites.
_FIRST_SITES = 0.25
_MOVE_EFFORT = 40.0  # the effort of trying to move a customer
_COLUMN_EFFORT = 20.0  # what each column adds to a move
_SIZING_EFFORT = 1e6  # the effort of costing an open site truly
_ROUTING_EFFORT = 5.0  # the effort of routing anew, for each customer and each load
_STEP_EFFORT = 30.0  # the effort of sampling one step of a table
_TABLE_EFFORT = 1e5  # the fixed effort of sampling a table


class Designs:
    """Builds designs, and offers them to the run.

    `site_of` holds positions of sites, and the number of sites stands for being left out. `prices`
    are the multipliers of the budget and the servers, with a row for each scenario.
    """

    def __init__(self, run: EngineRun, model: Model) -> None:
        self._run = run
        self._model = model
        self.random = np.random.default_rng(run.options["seed"])
        self._state = random_state(run.options["seed"])
        self._costs: dict[bytes, float] = {}
        self._hardness = 1.0
        self._possible = np.diff(model.options.start) > 0
        self._sizes = _thinned(model.options)
        self._together = _all_scenarios(model)
        self.distance = model.access if model.nearest else self._together.trip[:-1]
        instance = model.instance
        most = instance.n_sites if instance.max_sites is None else instance.max_sites
        fewest = max(instance.min_sites, instance.forced_open.sum(), min(most, 1))
        self._network = annealing.Network(
            order=np.ascontiguousarray(self.distance.argsort(axis=0, kind="stable").T),
            undecided=self._possible & ~instance.forced_open,
            counts=np.array([fewest, most]),
            unit=model.unit / 2,
        )

    def offer(self, site_of: Ints) -> float:
        """Offer the run `site_of` (by scenario and customer). Returns its true cost, or inf."""
        key = hashlib.sha256(site_of.astype(np.int32).tobytes()).digest()
        if key not in self._costs:
            self._costs[key] = math.inf
            with suppress(InputError):
                design = cost_assignments(self._model.instance, site_of)
                self._costs[key] = design.objective
                self._run.offer(design)
            self._run.spend(_SIZING_EFFORT * (len(np.unique(site_of)) + len(site_of)))
        return self._costs[key]

    def offer_each(self, designs: list[Design | None]) -> None:
        """Join one design for each scenario into one offer, unless some scenario has none."""
        rows = np.array([design.site_of for design in designs if design is not None])
        if len(rows) == len(designs):
            self.offer(np.where(rows == UNSERVED, len(self._possible), rows))

    def round(self, opened: Floats, at_random: bool) -> Flags:
        """Choose open sites by their weights in `opened`, about as many as the weights sum to."""
        score = opened / self.random.random(len(opened)) if at_random else opened
        score = np.where(self._possible, score, -1.0)
        score[self._model.instance.forced_open] = np.inf
        count = int(opened.sum() + (self.random.random() if at_random else 0.5))
        chosen = np.argsort(-score, kind="stable")[: np.clip(count, *self._network.counts)]
        return np.isin(np.arange(len(score)), chosen) & self._possible

    def from_scratch(self) -> None:
        is_open = self.round(np.full(len(self._possible), _FIRST_SITES), at_random=True)
        self.from_sites(is_open, np.zeros((len(self._model.weight), 2)), move_sites=True)

    def from_sites(self, is_open: Flags, prices: Floats, move_sites: bool) -> None:
        """Offer a design from these open sites. With `move_sites`, the sites are annealed first."""
        run, model, demand = self._run, self._model, self._together
        penalty = _PENALTIES[0] if model.nearest else _LENIENT
        sizes = self._sample(self._sizes, model.weight @ self._hardened(prices), penalty)
        plan = annealing.new_plan(sizes, demand, np.full(len(demand.rates), len(is_open)))
        typical = model.unit * model.demand.sum(axis=1).mean() / max(is_open.sum(), 1)
        heats = typical * _SITE_HEATS
        moves = min(_SITE_SWEEPS, len(is_open) // 2) * len(is_open)
        if not move_sites:  # one call then only routes the customers, and sizes the sites
            heats = np.zeros(1)
            moves = 0
        is_open = is_open.copy()
        for heat in heats:
            run.check()
            given = sizes, demand, self._network, plan, is_open.copy(), is_open
            annealing.anneal_sites(*given, heat, moves, self._state)
            run.spend(moves * _ROUTING_EFFORT * (len(plan.site_of) + plan.load.size))
        self.from_options(self._sizes[plan.size[:-1][is_open]], prices)

    def from_options(self, chosen: Ints, prices: Floats, pair: Floats | None = None) -> None:
        """Assign customers to the sites of the `chosen` options, and offer the design if promising.

        `pair` holds the weights of a fractional design to start from. Scenarios are annealed one by
        one, and if there are several, the sizes change only between attempts.
        """
        run, model = self._run, self._model
        site = model.options.site
        is_open = np.isin(np.arange(len(self._possible)), site[chosen])
        usable = self._usable(is_open)
        if not (usable & np.isfinite(self._together.trip)).any(axis=0).all():
            return
        near = [self._neighbours(s, usable, pair) for s in range(len(model.weight))]
        site_of = np.array([one.choices[:, 0] for one in near])
        available = self._sizes[is_open[site[self._sizes]]]
        heats = _CUSTOMER_HEATS
        shared = np.isfinite(model.limits).any()
        for penalty in _PENALTIES:  # until a plan keeps all limits, or is plainly too dear
            options = chosen if len(near) > 1 else available
            for s, price in enumerate(self._hardened(prices)):
                if shared or s == 0:
                    sizes = self._sample(options, price, penalty)
                site_of[s] = self._anneal(s, sizes, usable, near[s], site_of[s], heats)
            estimate, resized = self._estimate(available, is_open, site_of)
            if estimate > run.objective * (1 + _CLOSE) and self._fits(options, site_of):
                return
            feasible = self.offer(site_of) < math.inf
            # Later designs pay more for the shared limits after a failure, and less otherwise.
            if shared and feasible:
                self._hardness = max(self._hardness / _HARDENING, 1.0)
            elif shared:
                self._hardness = min(self._hardness * _HARDENING, _HARDEST)
            if feasible and self._fits(options, site_of):
                return
            heats = heats[len(heats) // 3 :]  # the next attempt mends this one, so it starts cooler
            if pair is None:  # a fractional design knows better than a plan that breaks limits
                chosen = resized

    def _usable(self, is_open: Flags) -> Flags:
        """By site and customer, the pairs that routing allows."""
        model = self._model
        usable = np.repeat(np.append(is_open, True)[:, None], model.instance.n_customers, axis=1)
        if model.nearest:
            usable[:-1] &= model.access <= model.access[is_open].min(axis=0, initial=np.inf) * TIE
        return usable

    def _hardened(self, prices: Floats) -> Floats:
        """The prices of the shared limits, raised if recent designs have broken a limit."""
        model = self._model
        if self._hardness == 1:
            return prices
        typical = [1.0, model.unit * np.median(model.instance.server_rate)]
        least = np.where(np.isfinite(model.limits), _LEAST_PRICE * np.array(typical), 0.0)
        return np.maximum(prices, least) * self._hardness

    def _sample(self, chosen: Ints, price: Floats, penalty: float) -> annealing.Sizes:
        """Tabulate the costs of the `chosen` options, with a `price` on each shared limit.

        `penalty` is a multiple of what a unit of demand typically costs.
        """
        model, options = self._model, self._model.options
        penalty *= model.unit_at(price)
        staffed = options.staffed[chosen]
        most = options.most[chosen, : len(model.share)].max(axis=1)
        top = most * options.scale[chosen, 1]  # the largest load, at the option's upper end
        # Options with the same table and the same range of loads share a row of `values`.
        example, row = distinct_rows(options.first[chosen], most, top)
        steps = min(_ALL_STEPS // max(len(example), 1), _STEPS_PER_CUSTOMER * len(model.demand[0]))
        grid = np.linspace(0.0, 1.0, int(np.clip(steps, *_STEPS)) + 1)[1:] ** 2
        values = np.empty((len(example), len(grid)))
        for n, k in enumerate(example.tolist()):
            table = options.table(chosen[k])
            table = table._replace(value=table.value + table.use @ price)
            values[n] = costs_at(table, np.maximum(most[k] * grid, table.left[0]))
            if not staffed[k]:  # where waiting soars, it rises no faster than the penalty
                rise = penalty * top[k] * grid
                values[n] = np.minimum.accumulate(values[n] - rise) + rise
        use = options.use[chosen]
        use[staffed, 1] = 0.0  # the table has their servers
        start = options.site[chosen].searchsorted(np.arange(len(self._possible) + 2))
        cost = options.price[chosen, 1] + use @ price
        self._run.spend(_STEP_EFFORT * values.size + _TABLE_EFFORT * len(values))
        min_load = np.append(model.instance.min_load, 0.0)
        return annealing.Sizes(start, cost, top, row, values, min_load, penalty)

    def _neighbours(self, s: int, usable: Flags, pair: Floats | None) -> annealing.Neighbours:
        """Each customer's choices in a scenario: its likely sites, and then the cheapest."""
        model = self._model
        sites = np.flatnonzero(usable.any(axis=1))
        cost = np.where(usable[sites], model.trip[s, sites], np.inf)
        cost[-1] -= model.unit * model.demand[s]  # one who is left out needs no capacity
        weight = np.zeros(cost.shape) if pair is None else pair[s, sites]
        weight[(weight < _LIKELY) | np.isinf(cost)] = 0.0
        ranks = np.lexsort((cost, -weight), axis=0)[:_CHOICES]
        # A customer with fewer choices has its first more often.
        ranks = np.where(np.isfinite(np.take_along_axis(cost, ranks, axis=0)), ranks, ranks[0])
        choices = sites[ranks]
        # Customers with the same two best sites get the same number, and become partners.
        border = choices[:2].min(axis=0) * len(usable) + choices[:2].max(axis=0)
        partners = border.argsort(kind="stable")
        ends = (border[partners].searchsorted(border, side) for side in ("left", "right"))
        return annealing.Neighbours(np.ascontiguousarray(choices.T), partners, *ends)

    def _anneal(
        self,
        s: int,
        sizes: annealing.Sizes,
        usable: Flags,
        near: annealing.Neighbours,
        site_of: Ints,
        heats: Floats,
    ) -> Ints:
        """Anneal the customers of scenario s from `site_of`, and return their new sites."""
        model = self._model
        rates = np.column_stack([model.rates[s, :, : len(model.share)], model.demand[s]])
        demand = annealing.Demand(
            model.share.copy(), rates, np.where(usable, model.trip[s], np.inf)
        )
        plan = annealing.new_plan(sizes, demand, site_of)
        annealing.size_sites(sizes, demand.share, plan, np.logical_or.reduce(usable, axis=1))
        movable = int((near.choices != near.choices[:, :1]).any(axis=1).sum())
        sweeps = min(_CUSTOMER_SWEEPS, (movable + 1) // 2)
        for heat in heats * model.unit * model.demand.mean():
            self._run.check()
            annealing.anneal_customers(sizes, demand, near, plan, heat, sweeps, self._state)
            self._run.spend(sweeps * movable * (_MOVE_EFFORT + _COLUMN_EFFORT * len(model.share)))
        return plan.site_of

    def _loads(self, site_of: Ints) -> Floats:
        """The loads of an assignment, by site, scenario and column that has a cost."""
        model = self._model
        loads = np.zeros((len(self._possible) + 1, len(site_of), len(model.share)))
        scenario = np.arange(len(site_of))[:, None]
        np.add.at(loads, (site_of, scenario), model.rates[..., : len(model.share)])
        return loads

    def _fits(self, chosen: Ints, site_of: Ints) -> bool:
        """Whether one of these options carries each site's load."""
        model = self._model
        among = np.isin(np.arange(len(model.most_load)), chosen)
        room = model.most_by_site(model.most_load.max(axis=1), among)
        return bool((self._loads(site_of)[:-1].max(axis=(1, 2)) <= room).all())

    def _estimate(self, available: Ints, is_open: Flags, site_of: Ints) -> tuple[float, Ints]:
        """About what these assignments cost, limits aside, and the best options for them."""
        model = self._model
        sizes = self._sample(available, np.zeros(2), _PENALTIES[0])
        loads = self._loads(site_of)
        columns = np.column_stack(
            [loads.reshape(len(loads), -1), (loads @ model.share).min(axis=1)]
        )
        plan = annealing.Plan(site_of[0], columns, sizes.start[:-1].copy(), np.zeros(len(loads)))
        cost = annealing.size_sites(sizes, self._together.share, plan, is_open)
        trips = np.take_along_axis(model.trip, site_of[:, None], axis=1).sum(axis=(1, 2))
        return cost + float(model.weight @ trips), available[plan.size[:-1][is_open]]


def _thinned(options: Options) -> Ints:
    """Evenly spaced options of each site, with its last. Those of a staffed site share a table."""
    count = np.diff(options.start)[options.site]
    stride = np.where(options.staffed, count, 1 + count // _MOST_SIZES)
    from_last = options.start[options.site + 1] - 1 - np.arange(len(stride))
    return np.flatnonzero(from_last % stride == 0)


def _all_scenarios(model: Model) -> annealing.Demand:
    """Merge the scenarios into one, with their columns side by side and their mean trip costs."""
    rates = np.column_stack([*model.rates[..., : len(model.share)], model.demand.min(axis=0)])
    trip = np.tensordot(model.weight, model.trip, 1)
    trip[:-1][np.diff(model.options.start) == 0] = np.inf
    share = np.outer(model.weight, model.share).ravel()
    return annealing.Demand(share, np.ascontiguousarray(rates), trip)
