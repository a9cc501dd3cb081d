"""The `enumerate` method: try every assignment of a tiny instance. It needs no solver."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ssd_models.problem.design import Design, cost_design
from ssd_models.problem.errors import InfeasibleError, InputError, NoDesignError
from ssd_models.problem.feasibility import (
    ALL_FEATURES,
    check_feasible,
    no_design,
    refuse_features,
    refuse_size,
)
from ssd_models.problem.flows import UNSERVED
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
# At most this many assignments are costed at once.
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

    `allows` and `extra_cost` come from a `validation.Variant`. Each site is tried only at its
    best capacity, so if they read a capacity, or what follows from one, the result has no bound.
    """
    run = Run(instance, "enumerate", gap, time_limit, callback)
    if allows is not None or extra_cost is not None:
        refuse_scenarios(instance, "a variant")
        return _VariantSearch(run, allows, extra_cost).result()
    run.solve_again = lambda other, seconds: solve_enumerate(other, gap, seconds)
    choices = _choices(instance) if instance.scenarios is None else []
    check_feasible(instance)
    refuse_size("enumerate", math.prod(map(len, choices)), MOST_ASSIGNMENTS, "assignments")
    with naming_least_value(run, lambda other, seconds: solve_enumerate(other, 1, seconds)), run:
        if instance.scenarios is None:
            _search(run, choices)
        else:
            enumerate_scenarios(run, solve_enumerate)
    return run.result(run.solved)


def _search(run: Run, choices: list[list[int]]) -> None:
    for site_of, _ in _assignments(run, choices, lambda: run.objective * (1 - _ROUNDING)):
        design = _costed(run.instance, site_of)
        if design is not None:
            run.offer(design)
            run.record()
        if design is None or design.objective > run.objective:
            run.check()
    if run.design is None:
        raise no_design(run.instance)
    run.prove(run.objective)
    run.record()


def _choices(instance: Instance) -> list[list[int]]:
    """Where each customer may go."""
    refuse_features(instance, "enumerate", ALL_FEATURES)
    refuse_size("enumerate", instance.n_sites * instance.n_customers, MOST_PAIRS, "pairs")
    allowed = np.isfinite(instance.access_matrix()) & instance.usable[:, None]
    options = [np.flatnonzero(column).tolist() for column in allowed.T]
    for j in np.flatnonzero(np.isfinite(instance.unserved_cost)):
        options[j].append(UNSERVED)
    return options


def _has_exact_costs(instance: Instance) -> bool:
    """Whether a `_Block` gives true costs. If not, it gives bounds, and a row may be no design."""
    return not shared_limits(instance) and instance.demand_by_period is None


def _costed(instance: Instance, site_of: Ints, opened: Sequence[int] = ()) -> Design | None:
    try:
        return cost_design(instance, site_of, opened)
    except InputError:
        if _has_exact_costs(instance):
            raise
        return None


def _assignments(
    run: Run, choices: list[list[int]], cutoff: Callable[[], float], opened: Sequence[int] = ()
) -> Iterator[tuple[Ints, float]]:
    """Each assignment that costs less than the cutoff, with that cost. The sites `opened` are open.

    Assignments are costed in blocks, and a block's cheapest come first. A block joins one `head`,
    which assigns the first customers, to all the `tails`, which assign the others.
    """
    instance = run.instance
    split, count = len(choices), 1
    while split and count * len(choices[split - 1]) <= _BLOCK:
        split -= 1
        count *= len(choices[split])
    tails = np.array(list(itertools.product(*choices[split:])), dtype=int).reshape(count, -1)
    block = _Block(instance, tails, np.arange(split, len(choices)))
    kept_open = instance.forced_open.copy()
    kept_open[list(opened)] = True
    for sites in itertools.product(*choices[:split]):
        if run.iterations:
            run.check()
        run.iterations += count
        head = np.array(sites, dtype=int)
        costs = block.costs(_Block(instance, head[None], np.arange(split)), kept_open)
        rows = np.flatnonzero(costs < cutoff())
        for row in rows[costs[rows].argsort(kind="stable")]:
            if costs[row] >= cutoff():
                break
            yield frozen(np.append(head, tails[row])), costs[row]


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
        """The total cost of each row, completed by the one row of `rest`, or infinity."""
        instance = self._instance
        usable = np.flatnonzero(instance.usable).tolist()
        opened = {i: self.used[i] | rest.used[i] | kept_open[i] for i in usable}
        barred = {i: self.barred[i] | rest.barred[i] for i in usable}
        total = self.cost + rest.cost
        count = np.zeros(len(total), dtype=int)
        shaped = instance.demand_by_period is not None
        sizes = size_table_of(instance) if shared_limits(instance) and not shaped else None
        least_use = np.zeros((len(total), 2))  # of the budget, and of the servers
        for i in usable:
            loads = self.loads[i][0] + rest.loads[i][0]
            which = self.loads[i][1].ravel()
            if shaped:
                site_cost = least_cost(instance, i, loads[:, None])
            else:
                site_cost = instance.fixed_cost[i] + instance.size(i, loads).cost
            total += np.where(opened[i], site_cost[which], 0.0)
            total[opened[i] & barred[i]] = np.inf
            count += opened[i]
            if sizes is not None:
                least_use += np.where(opened[i][:, None], sizes.least_use(i, loads)[which], 0)
        if sizes is not None:
            within = least_use <= sizes.limit * (1 + _ROUNDING)
            total[~within.all(axis=1) | np.isinf(least_use[:, 0])] = np.inf
        # Apply the limits on the number of open sites.
        if instance.max_sites is not None:
            total[count > instance.max_sites] = np.inf
        if instance.min_sites:  # the cheapest idle sites make up the number
            idle = instance.fixed_cost[usable] + instance.size(usable, 0.0).cost
            for cost, i in sorted(zip(idle, usable, strict=True)):
                needed = ~opened[i] & ~barred[i] & (count < instance.min_sites)
                total += np.where(needed, cost, 0.0)
                count += needed
            total[count < instance.min_sites] = np.inf
        return total


@dataclass
class _VariantSearch:
    """The search under a user's rules. It tries every set of open sites, as an idle one may pay."""

    run: Run
    allows: Callable[[Design], bool] | None
    extra_cost: Callable[[Design], float] | None
    read_capacities: bool = False

    def result(self) -> Result:
        run = self.run
        run.options["own_constraints"] = "variant"
        networks = list(_networks(run.instance))
        count = sum(math.prod(map(len, choices)) for _, choices in networks)
        refuse_size("enumerate", count, MOST_VARIANT_DESIGNS, "designs under a variant")
        with run:
            for opened, choices in networks:
                for site_of, cost in _assignments(run, choices, self._cutoff, opened):
                    self._try(_Unsized(run.instance, site_of, opened), cost)
        finished = run.stop_reason is None
        if finished and run.design is None:
            if self.read_capacities:
                raise NoDesignError("the variant allows no design with the best capacities")
            raise InfeasibleError("the variant allows no design")
        if self.read_capacities:
            run.notice(
                "the variant reads capacities, which enumerate does not vary: it has no bound"
            )
        bound = run.objective if finished and not self.read_capacities else None
        return replace(run.result(finished), lower_bound=bound)

    def _cutoff(self) -> float:
        """The cost at which designs are skipped.

        An extra cost may be negative, so where there is one, a bound cannot skip the dearer
        designs.
        """
        needs_every_design = self.extra_cost is not None and not self.read_capacities
        return math.inf if needs_every_design else self.run.objective

    def _try(self, candidate: "_Unsized", least_cost: float) -> None:
        run = self.run
        if not _has_exact_costs(run.instance) and candidate.sized is None:
            return
        extra = 0.0
        if self.extra_cost is not None:
            extra = real("the variant's extra_cost", self.extra_cost(candidate))
        if least_cost + extra < run.objective and (self.allows is None or self.allows(candidate)):
            design = candidate.sized
            assert design is not None
            run.offer(replace(design, costs=FrozenDict({**design.costs, "extra": extra})))
        self.read_capacities |= candidate.read_capacities
        if run.design is not None:
            run.check()


def _networks(instance: Instance) -> Iterator[tuple[list[int], list[list[int]]]]:
    """Each set of sites that may be open, with the choices that it leaves the customers."""
    options = _choices(instance)
    check_feasible(instance)
    forced = np.flatnonzero(instance.forced_open).tolist()
    free = np.flatnonzero(instance.usable & ~instance.forced_open).tolist()
    refuse_size("enumerate", len(free), MOST_VARIANT_SITES, "sites under a variant")
    most = instance.n_sites if instance.max_sites is None else instance.max_sites
    for count in range(max(instance.min_sites, len(forced)), most + 1):
        for chosen in itertools.combinations(free, count - len(forced)):
            opened = sorted([*forced, *chosen])
            choices = [[i for i in sites if i in opened or i == UNSERVED] for sites in options]
            if all(choices):
                yield opened, choices


class _Unsized(Design):
    """A design that sizes its sites only when asked, which is slow, and notes that it was."""

    read_capacities = False

    def __init__(self, instance: Instance, site_of: Ints, opened: list[int]) -> None:
        positions = frozen(np.array(opened, dtype=int))
        vars(self).update(instance=instance, site_of=site_of, opened=positions)

    @cached_property
    def sized(self) -> Design | None:
        return _costed(self.instance, self.site_of, self.opened.tolist())

    def __getattr__(self, name: str) -> Any:
        """Python calls this for the fields that were left unset, which all follow from sizes."""
        if name not in self.__dataclass_fields__:
            raise AttributeError(f"a design has no attribute {name!r}")
        return getattr(self.read(), name)

    def read(self) -> Any:
        vars(self)["read_capacities"] = True
        return self.sized

    @cached_property
    def loads(self) -> Floats:
        instance = self.instance
        by_site = np.bincount(self.site_of - UNSERVED, instance.demand, instance.n_sites + 1)
        return by_site[self.opened - UNSERVED].astype(float)

    @property
    def service(self) -> Any:
        return self.read().service

    @property
    def sites(self) -> Any:
        return tuple(_UnsizedSite(self, n) for n in range(len(self.opened)))


class _UnsizedSite:
    """The nth open site of an `_Unsized` design."""

    def __init__(self, design: _Unsized, n: int) -> None:
        self._design, self._n = design, n
        self.id = design.instance.site_ids[design.opened[n]]
        self.load = float(design.loads[n])

    def __getattr__(self, name: str) -> Any:
        return getattr(self._design.read().sites[self._n], name)
