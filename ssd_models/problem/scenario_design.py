"""A design for several scenarios: the sites and what is built, with an assignment for each.

A site is *built once* if it has one size in all scenarios, and is otherwise staffed in each. A
*plain* instance is one scenario alone. The *real day* carries queues over from period to period,
which steady states do not (`docs/day.md`).
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ssd_models.problem.columns import is_sequence
from ssd_models.problem.day.deadline import OutOfTime
from ssd_models.problem.design import Design, cost_design
from ssd_models.problem.errors import InputError, SsdError, some
from ssd_models.problem.flows import UNSERVED, Shares
from ssd_models.problem.futures import as_built, built_once, busiest, futures_of, in_scenario
from ssd_models.problem.instance import Instance
from ssd_models.problem.outcome import Outcome
from ssd_models.problem.rostering.plan import NoRoster, Search, in_steady_states, through_the_day
from ssd_models.problem.routing import first_drawn
from ssd_models.problem.scenario_sizing import best_size, chosen_together
from ssd_models.problem.shared_limits import shared_limits, without_shared_limits
from ssd_models.problem.site.open_site import OpenSite
from ssd_models.problem.stated import stated_capacities
from ssd_models.problem.values import Flags, Floats, FrozenDict, Ints

# To leave room for the real day, the search is run again with these shares of the shared limits.
_LIMIT_SHARES = (0.97, 0.92, 0.85)


@dataclass(frozen=True, eq=False, repr=False)
class ScenarioDesign(Design):
    """A design whose `costs` are means over the scenarios. Other figures are the busiest one's.

    Attributes:
        designs: The design of each scenario, on its plain instance.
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

    def through_the_day(
        self, stated: Collection[int] = (), search: Search | None = None
    ) -> "ScenarioDesign":
        """This design with rosters for each scenario's real day. A built site keeps one size.

        If a shared limit leaves these sites no room, or moves customers, other sites are tried too.
        """
        if search is None or not shared_limits(self.instance):
            return self._rostered(stated, search)
        try:
            found = [self._rostered(stated, search)]
        except NoRoster:
            found = _under_tighter_limits(self.instance, search)
            if not found:
                raise
        else:
            pairs = zip(found[0].designs, self.designs, strict=True)
            if any(day.assignment != steady.assignment for day, steady in pairs):
                found += _under_tighter_limits(self.instance, search)
        return min(found, key=lambda design: design.objective)

    def _rostered(self, stated: Collection[int], search: Search | None) -> "ScenarioDesign":
        """`through_the_day` without trying other sites."""
        instance = self.instance
        built = self.opened[built_once(instance)[self.opened]].tolist()
        # With exponential service, one size all day is never worse than its peak's steady state.
        doubtful = [i for i in built if instance.service_cv[i] != 1 and i not in stated]
        designs = self._enlarged(doubtful, stated, search) if doubtful else self.designs
        days = _each_through_the_day(instance, designs, {*stated, *built}, search)
        # If the day moved customers, cost the steady states of the new assignments.
        site_of = np.array([day.site_of for day in days])
        steady = self
        if any(
            day.assignment != one.assignment for day, one in zip(days, self.designs, strict=True)
        ):
            steady = cost_scenarios(instance, site_of, self.opened.tolist())
        return self.of(instance, list(map(_with_day, steady.designs, days)), self.stated)

    def _enlarged(
        self, doubtful: list[int], stated: Collection[int], search: Search | None
    ) -> list[Design]:
        """Each scenario's design, with `doubtful` sites at the largest size that any day needs."""
        instance = self.instance
        sizes = _sizes_of(self, built_once(instance))
        alone = [replace(one, instance=without_shared_limits(one.instance)) for one in self.designs]
        days = _each_through_the_day(instance, alone, {*stated, *sizes} - {*doubtful}, search)
        for i in doubtful:
            place = self.opened.searchsorted(i)
            sizes[i] = max(sizes[i], *(day.sites[place].capacity for day in days))
        designs = []
        for one, day in zip(self.designs, days, strict=True):
            kept = _sizes_of(one, np.isin(np.arange(instance.n_sites), list(stated))) | sizes
            try:
                designs.append(cost_design(one.instance, day.site_of, self.opened.tolist(), kept))
            except InputError as error:
                raise NoRoster(f"with the sizes that the day calls for, {error}") from None
        return designs


def _under_tighter_limits(instance: Instance, search: Search) -> list[ScenarioDesign]:
    """Designs that have room for their days, found with some of each limit held back."""
    designs = []
    for share in _LIMIT_SHARES:
        with suppress(SsdError, OutOfTime):
            tighter = instance.replace(
                budget=instance.budget and share * instance.budget,
                max_servers=instance.max_servers and int(share * instance.max_servers),
            )
            with in_steady_states():
                found = search(tighter)
            assert isinstance(found, ScenarioDesign)
            site_of = np.array([one.site_of for one in found.designs])
            steady = cost_scenarios(instance, site_of, found.opened.tolist())
            designs.append(steady._rostered((), search))
    return designs


def _sizes_of(design: Design, wanted: Flags) -> dict[int, float]:
    pairs = zip(design.opened.tolist(), design.sizing.capacity.tolist(), strict=True)
    return {i: capacity for i, capacity in pairs if wanted[i]}


def _each_through_the_day(
    instance: Instance, designs: Sequence[Design], kept: set[int], search: Search | None
) -> list[Design]:
    """Roster each scenario's design for its real day. The `kept` sites keep their sizes.

    If a scenario leaves no room for its day, its customers may move among the same sites.
    """
    days = []
    for future, design in zip(futures_of(instance), designs, strict=True):
        sizes = _sizes_of(design, np.isin(np.arange(instance.n_sites), list(kept)))
        again = None if search is None else partial(_reassigned, search, design.opened, sizes)
        with in_scenario(future.name):
            days.append(through_the_day(replace(design, stated=False), kept, again))
    return days


def _reassigned(search: Search, opened: Ints, sizes: dict[int, float], tighter: Instance) -> Design:
    """Search one scenario again under `tighter` limits, with the same open sites and sizes."""
    found = search(_with_levels(tighter, {i: sizes.get(i) for i in opened.tolist()}))
    return cost_design(tighter, found.site_of, opened.tolist(), sizes)


def built_instances(instance: Instance, opened: Ints, capacities: Floats) -> list[Instance]:
    """Each scenario alone, with just these sites open, and any levels fixed at `capacities`."""
    sizes = dict(zip(opened.tolist(), capacities.tolist(), strict=True))
    return [_with_levels(future.instance, sizes) for future in futures_of(instance)]


def _with_levels(plain: Instance, sizes: Mapping[int, float | None]) -> Instance:
    listed = plain.site_costs.uses["levels"]
    return as_built(plain, {i: size if listed[i] else None for i, size in sizes.items()})


def _with_day(steady: Design, day: Design) -> Design:
    """The steady design with the day's figures, and all its change in cost as `carry_over`.

    That can be negative, since in one scenario a larger size can save.
    """
    costs = dict(steady.costs)
    if "carry_over" in day.costs or day.objective != steady.objective:
        costs["carry_over"] = day.objective - steady.objective
    return replace(steady, costs=FrozenDict(costs), day_sites=day.day_sites)


def cost_assignments(instance: Instance, site_of: Ints) -> Design:
    """Cost `site_of`, which has a row for each scenario, or one row if there are none.

    An entry equal to the number of sites means that the customer is left out.
    """
    rows = np.where(site_of == instance.n_sites, UNSERVED, site_of)
    return cost_scenarios(instance, rows) if instance.scenarios else cost_design(instance, rows[0])


def cost_scenarios(
    instance: Instance,
    site_of: Ints,
    keep_open: Iterable[int] = (),
    stated: Sequence[Mapping[int, float]] = (),
) -> ScenarioDesign:
    """Size and cost a design. `site_of` is scenarios × customers, and `stated` is by scenario."""
    stated = stated or [{}] * len(site_of)
    needed, idle = _open_sites(instance, site_of, keep_open)
    shortfall = max(instance.min_sites - len(needed), 0)
    opened = np.union1d(needed, idle[:shortfall])
    loads = loads_of(instance, site_of)
    # A site that is built once gets its stated size, or the best for its loads in all scenarios.
    built = {}
    for i in opened[built_once(instance)[opened]].tolist():
        given = {sizes[i] for sizes in stated if i in sizes}
        if len(given) > 1:
            raise InputError(f"site {instance.site_ids[i]!r} is built once, but has several sizes")
        built[i] = given.pop() if given else best_size(instance, i, loads[:, i])

    def designs_of(plains: Iterable[Instance]) -> Iterator[Design]:
        for future, plain, row, sizes in zip(
            futures_of(instance), plains, site_of, stated, strict=True
        ):
            with in_scenario(future.name):
                yield cost_design(plain, row, opened.tolist(), {**sizes, **built})

    plains = [future.instance for future in futures_of(instance)]
    # Staff alone is fitted into the shared limits by each scenario for itself.
    if shared_limits(instance) and (built or len(idle)):
        free = list(designs_of(map(without_shared_limits, plains)))
        opened, built = chosen_together(instance, free, stated, idle)
    return ScenarioDesign.of(instance, list(designs_of(plains)), any(stated))


def loads_of(instance: Instance, site_of: Ints) -> Floats:
    """The loads that these assignments give, as scenarios × sites."""
    demands = (future.instance.demand for future in futures_of(instance))
    pairs = zip(site_of + 1, demands, strict=True)  # which puts those who are left out first
    return np.array([np.bincount(*pair, instance.n_sites + 1)[1:] for pair in pairs])


def _open_sites(instance: Instance, site_of: Ints, keep_open: Iterable[int]) -> tuple[Ints, Ints]:
    """The sites that must be open, and the idle ones for `min_sites`, cheapest first."""
    is_open = instance.forced_open.copy()
    is_open[site_of[site_of != UNSERVED]] = True
    is_open[list(keep_open)] = True
    if is_open.sum() >= instance.min_sites:
        return np.flatnonzero(is_open), np.zeros(0, dtype=np.int64)
    idle = np.flatnonzero(instance.usable & ~is_open & (instance.min_load == 0))
    for future, row in zip(futures_of(instance), site_of, strict=True):
        served = np.flatnonzero(row != UNSERVED)
        access = future.instance.access(row[served], served)
        idle = idle[first_drawn(future.instance, idle, served, access) < 0]
    if is_open.sum() + len(idle) < instance.min_sites:
        possible = is_open.sum() + len(idle)
        raise InputError(f"min_sites is {instance.min_sites}, but only {possible} can open")
    cost = instance.fixed_cost[idle] + instance.size(idle, 0.0).cost
    return np.flatnonzero(is_open), idle[np.argsort(cost, kind="stable")]


def evaluate_scenarios(
    instance: Instance,
    assignment: Any,
    kept: Iterable[int],
    capacities: Mapping[str, Any] | None,
    shares_of: Callable[[Instance, Any], Shares],
) -> ScenarioDesign:
    """Cost a user's design. Its assignment and capacities are each by scenario, or one for all."""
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
    """A value for each scenario: its own if `given` goes by scenario, or else `given` itself."""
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
