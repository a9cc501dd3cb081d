"""The `enumerate` method: try every assignment of a tiny instance. It needs no solver."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ssd_models.problem.design import UNSERVED, Design, cost_design
from ssd_models.problem.errors import InfeasibleError, InputError, NoDesignError
from ssd_models.problem.feasibility import (
    ALL_FEATURES,
    check_feasible,
    no_design,
    refuse_features,
    refuse_size,
)
from ssd_models.problem.futures import refuse_scenarios
from ssd_models.problem.geometry import TIE
from ssd_models.problem.instance import Instance
from ssd_models.problem.least_limit import naming_least_value
from ssd_models.problem.options import columns_of, least_cost
from ssd_models.problem.result import Result
from ssd_models.problem.run import Callback, Run
from ssd_models.problem.shared_limits import shared_limits, size_table_of
from ssd_models.problem.values import Floats, FrozenDict, Ints, frozen, real
from ssd_models.scenario_enumeration import enumerate_scenarios

MOST_ASSIGNMENTS = 20_000_000
MOST_PAIRS = 10_000
# A variant's functions are called on one design at a time, for every set of open sites.
MOST_VARIANT_DESIGNS = 1_000_000
MOST_VARIANT_SITES = 10
# So many assignments are costed at once.
_BLOCK = 20_000
# Two sums of the same costs may differ by this share.
_ROUNDING = 1e-12


def solve_enumerate(
    instance: Instance,
    gap: float | None = None,
    time_limit: float | None = None,
    *,
    allows: Callable[[Design], bool] | None = None,
    extra_cost: Callable[[Design], float] | None = None,
    callback: Callback | None = None,
) -> Result:
    """The exact optimum of a tiny instance, whatever `gap` is.

    `allows` and `extra_cost` are those of a `validation.Variant`. Each site is tried only at its
    best capacity, so if they read a capacity, or what follows from one, the result has no bound.
    """
    run = Run(instance, "enumerate", gap, time_limit, callback)
    run.solve_again = lambda other, seconds: solve_enumerate(other, gap, seconds)
    naming = naming_least_value(run, lambda other, seconds: solve_enumerate(other, 1, seconds))
    if instance.scenarios is not None:
        if allows is not None or extra_cost is not None:
            refuse_scenarios(instance, "a variant")
        check_feasible(instance)
        with naming, run:
            enumerate_scenarios(run, solve_enumerate)
        return run.result(run.solved)
    options = _choices(instance)
    check_feasible(instance)
    if allows is not None or extra_cost is not None:
        return _VariantSearch(run, allows, extra_cost).result(options)
    refuse_size("enumerate", math.prod(map(len, options)), MOST_ASSIGNMENTS, "assignments")
    with naming, run:
        for head, tails, costs in _blocks(run, instance, options):
            # A row's figure may be only a lower bound, so several may have to be costed.
            while costs[row := costs.argmin()] < run.objective * (1 - _ROUNDING):
                if design := _costed(instance, np.append(head, tails[row])):
                    run.offer(design)
                    run.record()
                costs[row] = np.inf
                if design is None or design.objective > run.objective:
                    run.check()
        if run.design is None:
            raise no_design(instance)
        run.prove(run.objective)
        run.record()
    return run.result(run.solved)


def _choices(instance: Instance) -> list[list[int]]:
    """Where each customer may go."""
    refuse_features(instance, "enumerate", ALL_FEATURES)
    refuse_size("enumerate", instance.n_sites * instance.n_customers, MOST_PAIRS, "pairs")
    allowed = np.isfinite(instance.access_matrix()) & instance.usable[:, None]
    options = [np.flatnonzero(column).tolist() for column in allowed.T]
    for j in np.flatnonzero(np.isfinite(instance.unserved_cost)):
        options[j].append(UNSERVED)
    return options


def _costed(instance: Instance, site_of: Ints, opened: Ints | tuple[()] = ()) -> Design | None:
    """None if it is no design after all, where its cost in a block was only a lower bound."""
    try:
        return cost_design(instance, site_of, opened)
    except InputError:
        if not shared_limits(instance) and instance.demand_by_period is None:
            raise
        return None


def _blocks(
    run: Run, instance: Instance, options: list[list[int]], opened: Ints | None = None
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Every assignment: the first customers' sites, rows of the others' sites, and the rows' costs.

    A cost is infinite where there is no design. Under shared limits, or with
    `demand_by_period`, it is only a lower bound.
    """
    split, count = len(options), 1
    while split and count * len(options[split - 1]) <= _BLOCK:
        split -= 1
        count *= len(options[split])
    tails = np.array(list(itertools.product(*options[split:])), dtype=int).reshape(count, -1)
    block = _Block(instance, tails, np.arange(split, len(options)))
    kept_open = instance.forced_open.copy()
    if opened is not None:
        kept_open[opened] = True
    for sites in itertools.product(*options[:split]):
        if run.iterations:
            run.check()
        run.iterations += count
        head = np.array(sites, dtype=int)
        yield head, tails, block.costs(_Block(instance, head[None], np.arange(split)), kept_open)


class _Block:
    """Assignments of some of the customers, a row each: their costs, loads and sites in use."""

    def __init__(self, instance: Instance, site_of: Ints, customers: Ints) -> None:
        self._instance = instance
        sites = range(instance.n_sites)
        demand = instance.demand[customers]
        left_out = site_of == UNSERVED
        access = instance.access(site_of, customers)
        price = access + instance.service_cost[site_of]
        self.cost = np.where(left_out, instance.unserved_cost[customers], price) @ demand
        self.used = [(site_of == i).any(axis=1) for i in sites]
        # Each site's distinct loads, and which of them each row has.
        shaped = instance.demand_by_period is not None
        rates = columns_of(instance).rates[0, customers] if shaped else demand
        self.loads = [np.unique((site_of == i) @ rates, return_inverse=True, axis=0) for i in sites]
        # A site cannot be open if some customer would rather use it than the one it has.
        self.barred: list[Any] = [np.zeros(len(site_of), dtype=bool) for _ in sites]
        if instance.routing == "nearest":
            travel = np.where(left_out, 0.0, access)
            self.barred = [(instance.access(i, customers) * TIE < travel).any(1) for i in sites]

    def costs(self, rest: "_Block", kept_open: np.ndarray) -> Floats:
        """The total cost of each row, completed by the one row of `rest`."""
        instance = self._instance
        usable = np.flatnonzero(instance.usable).tolist()
        opened = {i: self.used[i] | rest.used[i] | kept_open[i] for i in usable}
        barred = {i: self.barred[i] | rest.barred[i] for i in usable}
        total = self.cost + rest.cost
        count = np.zeros(len(total), dtype=int)
        shaped = instance.demand_by_period is not None
        shared = bool(shared_limits(instance)) and not shaped
        least_use = np.zeros((len(total), 2))  # of the budget, and of the servers
        for i in usable:
            loads, which = self.loads[i]
            loads = loads + rest.loads[i][0]
            which = which.ravel()
            if shaped:
                site_cost = least_cost(instance, i, loads[:, None])
            else:
                site_cost = instance.fixed_cost[i] + instance.size(i, loads).cost
            total += np.where(opened[i], site_cost[which], 0.0)
            total[opened[i] & barred[i]] = np.inf
            count += opened[i]
            if shared:
                use = size_table_of(instance).least_use(i, loads)[which]
                least_use += np.where(opened[i][:, None], use, 0)
        if shared:
            within = least_use <= size_table_of(instance).limit * (1 + _ROUNDING)
            total[~within.all(axis=1) | np.isinf(least_use[:, 0])] = np.inf
        if instance.max_sites is not None:
            total[count > instance.max_sites] = np.inf
        if instance.min_sites:
            idle = instance.fixed_cost[usable] + instance.size(usable, 0.0).cost
            for cost, i in sorted(zip(idle, usable, strict=True)):
                needed = ~opened[i] & ~barred[i] & (count < instance.min_sites)
                total += np.where(needed, cost, 0.0)
                count += needed
            total[count < instance.min_sites] = np.inf
        return total


class _VariantSearch:
    """Tries every set of open sites, since a user's rule may make it pay to open an idle one."""

    def __init__(
        self,
        run: Run,
        allows: Callable[[Design], bool] | None,
        extra_cost: Callable[[Design], float] | None,
    ) -> None:
        self._run, self._allows, self._extra_cost = run, allows, extra_cost
        self._read_capacities = False
        run.options["own_constraints"] = "variant"

    def result(self, options: list[list[int]]) -> Result:
        run = self._run
        networks = list(self._networks(options))
        count = sum(math.prod(map(len, choices)) for _, choices in networks)
        refuse_size("enumerate", count, MOST_VARIANT_DESIGNS, "designs under a variant")
        with run:
            for opened, choices in networks:
                for head, tails, costs in _blocks(run, run.instance, choices, opened):
                    rows = frozen(np.hstack([np.tile(head, (len(tails), 1)), tails]))
                    for row in costs.argsort(kind="stable")[: np.isfinite(costs).sum()]:
                        if costs[row] >= run.objective and not self._needs_every_design:
                            break
                        self._try(_Unsized(run.instance, rows[row], opened), costs[row])
        finished = run.stop_reason is None
        if finished and run.design is None:
            if self._read_capacities:
                raise NoDesignError("the variant allows no design with the best capacities")
            raise InfeasibleError("the variant allows no design")
        if self._read_capacities:
            run.notice(
                "the variant reads capacities, which enumerate does not vary: it has no bound"
            )
        bound = run.objective if finished and not self._read_capacities else None
        return replace(run.result(finished), lower_bound=bound)

    @property
    def _needs_every_design(self) -> bool:
        """An extra cost may be negative, so a bound cannot pass over the dearer designs."""
        return self._extra_cost is not None and not self._read_capacities

    def _networks(self, options: list[list[int]]) -> Iterator[tuple[Ints, list[list[int]]]]:
        """Each set of sites that may be open, with the choices that it leaves the customers."""
        instance = self._run.instance
        forced = np.flatnonzero(instance.forced_open).tolist()
        free = np.flatnonzero(instance.usable & ~instance.forced_open).tolist()
        refuse_size("enumerate", len(free), MOST_VARIANT_SITES, "sites under a variant")
        most = instance.n_sites if instance.max_sites is None else instance.max_sites
        for count in range(max(instance.min_sites, len(forced)), most + 1):
            for chosen in itertools.combinations(free, count - len(forced)):
                opened = sorted([*forced, *chosen])
                choices = [[i for i in sites if i in opened or i == UNSERVED] for sites in options]
                if all(choices):
                    yield frozen(np.array(opened, dtype=int)), choices

    def _try(self, candidate: "_Unsized", least_cost: float) -> None:
        run = self._run
        uncertain = shared_limits(run.instance) or run.instance.demand_by_period is not None
        if uncertain and candidate.sized is None:
            return
        extra = 0.0
        if self._extra_cost is not None:
            extra = real("the variant's extra_cost", self._extra_cost(candidate))
        if least_cost + extra < run.objective and (self._allows is None or self._allows(candidate)):
            design = candidate.sized
            assert design is not None
            run.offer(replace(design, costs=FrozenDict({**design.costs, "extra": extra})))
        self._read_capacities |= candidate.read_capacities
        if run.design is not None:
            run.check()


class _Unsized(Design):
    """A design that sizes its sites only when asked, which is slow, and notes that it was."""

    read_capacities = False

    def __init__(self, instance: Instance, site_of: Ints, opened: Ints) -> None:
        vars(self).update(instance=instance, site_of=site_of, opened=opened)

    @cached_property
    def sized(self) -> Design | None:
        return _costed(self.instance, self.site_of, self.opened)

    def read(self) -> Any:
        vars(self)["read_capacities"] = True
        return self.sized

    @cached_property
    def loads(self) -> Floats:
        instance = self.instance
        by_site = np.bincount(self.site_of - UNSERVED, instance.demand, instance.n_sites + 1)
        return by_site[self.opened - UNSERVED].astype(float)

    @property
    def sizing(self) -> Any:
        return self.read().sizing

    @property
    def costs(self) -> Any:
        return self.read().costs

    @property
    def held(self) -> Any:
        return self.read().held

    @property
    def service(self) -> Any:
        return self.read().service

    @property
    def sites(self) -> Any:
        return tuple(_UnsizedSite(self, n) for n in range(len(self.opened)))


class _UnsizedSite:
    """The nth open site of such a design."""

    def __init__(self, design: _Unsized, n: int) -> None:
        self._design, self._n = design, n
        self.id = design.instance.site_ids[design.opened[n]]
        self.load = float(design.loads[n])

    def __getattr__(self, name: str) -> Any:
        return getattr(self._design.read().sites[self._n], name)
