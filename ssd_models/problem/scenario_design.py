"""A design for several scenarios: the sites and what is built, with an assignment for each."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ssd_models.problem.columns import is_sequence
from ssd_models.problem.design import Design, cost_design, load_fault
from ssd_models.problem.errors import InputError, some
from ssd_models.problem.flows import UNSERVED, Shares
from ssd_models.problem.futures import built_once, busiest, futures_of, in_scenario
from ssd_models.problem.instance import Instance
from ssd_models.problem.outcome import Outcome
from ssd_models.problem.rostering.plan import through_the_day
from ssd_models.problem.routing import first_drawn
from ssd_models.problem.site.open_site import OpenSite
from ssd_models.problem.site.periods import Day
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.stated import stated_capacities
from ssd_models.problem.values import Floats, FrozenDict, Ints


@dataclass(frozen=True, eq=False, repr=False)
class ScenarioDesign(Design):
    """Its `costs` are weighted means. Its other figures are those of the busiest scenario.

    Attributes:
        designs: That of each scenario, on its plain instance.
    """

    designs: tuple[Design, ...] = ()

    @classmethod
    def of(cls, instance: Instance, designs: Sequence[Design], stated: bool) -> "ScenarioDesign":
        costs: dict[str, float] = {}
        for future, design in zip(futures_of(instance), designs, strict=True):
            for name, cost in design.costs.items():
                costs[name] = costs.get(name, 0.0) + future.weight * cost
        shown = designs[busiest(instance)]
        parts = {part.name: getattr(shown, part.name) for part in fields(Design)}
        parts |= {"instance": instance, "costs": FrozenDict(costs), "stated": stated}
        return cls(**parts, designs=tuple(designs))

    @cached_property
    def sites(self) -> tuple[OpenSite, ...]:
        return self.designs[busiest(self.instance)].sites

    @cached_property
    def service(self) -> Mapping[str, Any]:
        return self.designs[busiest(self.instance)].service

    @cached_property
    def scenarios(self) -> tuple[Outcome, ...]:
        return tuple(
            Outcome(name, weight, one.objective, one.costs, one.sites, one.assignment, one.service)
            for (name, weight, _), one in zip(futures_of(self.instance), self.designs, strict=True)
        )

    def through_the_day(self, stated: Iterable[int] = (), hurry: bool = False) -> "ScenarioDesign":
        """With rosters for the real day of each scenario. What is built once stays as it is."""
        kept = {*stated, *self.opened[built_once(self.instance)[self.opened]].tolist()}
        designs = []
        for future, design in zip(futures_of(self.instance), self.designs, strict=True):
            with in_scenario(future.name):
                designs.append(through_the_day(design, kept, hurry=hurry))
        return self.of(self.instance, designs, self.stated)


def cost_scenarios(
    instance: Instance,
    site_of: Ints,
    keep_open: Iterable[int] = (),
    stated: Sequence[Mapping[int, float]] = (),
) -> ScenarioDesign:
    """`cost_design` for a row of site positions, and perhaps of stated sizes, in each scenario."""
    futures = futures_of(instance)
    opened = _open_sites(instance, site_of, keep_open)
    loads = loads_of(instance, site_of)
    stated = stated or [{}] * len(futures)
    built = {}
    for i in opened[built_once(instance)[opened]].tolist():
        given = {sizes[i] for sizes in stated if i in sizes}
        if len(given) > 1:
            raise InputError(f"site {instance.site_ids[i]!r} is built once, but has several sizes")
        built[i] = given.pop() if given else _best_size(instance, i, loads[:, i])
    designs = []
    for future, row, sizes in zip(futures, site_of, stated, strict=True):
        with in_scenario(future.name):
            designs.append(cost_design(future.instance, row, opened.tolist(), {**sizes, **built}))
    return ScenarioDesign.of(instance, designs, any(stated))


def loads_of(instance: Instance, site_of: Ints) -> Floats:
    """By scenario and site."""
    demands = (future.instance.demand for future in futures_of(instance))
    pairs = zip(site_of + 1, demands, strict=True)  # which puts those who are left out first
    return np.array([np.bincount(*pair, instance.n_sites + 1)[1:] for pair in pairs])


def _open_sites(instance: Instance, site_of: Ints, keep_open: Iterable[int]) -> Ints:
    """Those that any scenario uses, and the cheapest idle ones that `min_sites` calls for."""
    is_open = instance.forced_open.copy()
    is_open[site_of[site_of != UNSERVED]] = True
    is_open[list(keep_open)] = True
    shortfall = instance.min_sites - int(is_open.sum())
    if shortfall > 0:
        idle = np.flatnonzero(instance.usable & ~is_open)
        for future, row in zip(futures_of(instance), site_of, strict=True):
            served = np.flatnonzero(row != UNSERVED)
            access = future.instance.access(row[served], served)
            idle = idle[first_drawn(future.instance, idle, served, access) < 0]
        cost = instance.fixed_cost[idle] + instance.size(idle, 0.0).cost
        is_open[idle[np.argsort(cost, kind="stable")[:shortfall]]] = True
    return np.flatnonzero(is_open)


def _best_size(instance: Instance, i: int, loads: Floats) -> float:
    """One size for these loads is that for a long day, which has every period of every scenario."""
    costs = instance.site_costs
    futures = futures_of(instance)
    if loads.max() > costs.most_load[i]:
        with in_scenario(futures[loads.argmax()].name):
            raise InputError(load_fault(instance, i, float(loads.max())))
    if loads.min() < instance.min_load[i] * (1 - TIGHT):
        with in_scenario(futures[loads.argmin()].name):
            raise InputError(load_fault(instance, i, float(loads.min())))
    if not loads.any():
        return float(costs.shift_capacities(np.array([i]), np.zeros(1))[0])
    share = np.outer([future.weight for future in futures], costs.day.share).ravel()
    factor = np.outer(loads / loads.max(), costs.day.factor).ravel()
    long_day = costs.with_day(Day(share, factor))
    return float(
        long_day.size_shifts(np.array([i]), np.array([loads.max() * costs.day.peak]))[0, 0]
    )


def evaluate_scenarios(
    instance: Instance,
    assignment: Any,
    kept: Iterable[int],
    capacities: Mapping[str, Any] | None,
    shares_of: Callable[[Instance, Any], Shares],
) -> ScenarioDesign:
    """The assignment and the capacities are each given by scenario, or once for all."""
    futures = futures_of(instance)
    rows, stated = [], []
    given = _by_scenario(instance, assignment), _by_scenario(instance, capacities)
    for (name, _, plain), one, sizes in zip(futures, *given, strict=True):
        with in_scenario(name):
            shares = shares_of(plain, one)
            if len(shares.site) > plain.n_customers:
                raise InputError("a customer is split, but sourcing is single")
            rows.append(shares.largest)
            stated.append(stated_capacities(plain, one, sizes))
    kept = {*kept, *(i for sizes in stated for i in sizes if sizes[i])}
    design = cost_scenarios(instance, np.array(rows), kept, stated)
    return design.through_the_day({i for sizes in stated for i in sizes})


def _by_scenario(instance: Instance, given: Any) -> list[Any]:
    names = [future.name for future in futures_of(instance)]
    if "scenario" in getattr(given, "columns", ()):
        given = dict(iter(given.groupby("scenario")))
    values = given.values() if isinstance(given, Mapping) else ()
    if not values or not all(isinstance(v, Mapping) or is_sequence(v) for v in values):
        return [given] * len(names)
    by_name = {str(name): value for name, value in given.items()}
    if by_name.keys() != set(names):
        raise InputError(
            f"the design is for the scenarios {some(by_name)}, and the instance has {some(names)}"
        )
    return [by_name[name] for name in names]
