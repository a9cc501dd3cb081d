"""What planning for scenarios gains over planning for one demand, and what foresight would."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ssd_models import Design, InputError, Instance, Result, SolverError
from ssd_models.problem.futures import as_built, futures_of, separable, with_demand
from ssd_models.problem.instance import check_instance
from ssd_models.problem.run import with_effort
from ssd_models.problem.values import Floats
from validation.methods.external import check_made_for
from validation.planning.questions import Outcome, best_design, finite
from validation.planning.ranking import Solver
from validation.planning.today import TODAY, Today, as_today, survey

# A site that was planned with no capacity is held to this much, which carries nobody.
_NO_CAPACITY = 1e-100


@dataclass(frozen=True)
class Prospect:
    """What one way of planning costs in each scenario, with customers and staff chosen afresh.

    Attributes:
        plan: The sites and sizes that are kept. It is None where each scenario has its own.
        costs: By scenario. It is infinite where no design exists, and NaN where none was found.
        cost: Their weighted mean.
        lower_bound: A bound on that mean, since each search stops at its gap.
        staff: What the plan's table calls the servers.
        broken: The rules on which sites open that it breaks. They are lifted for its costs.
    """

    plan: Result | None
    costs: Mapping[str, float]
    cost: float
    lower_bound: float
    staff: str = Today.staff
    broken: tuple[str, ...] = ()

    @property
    def open_sites(self) -> tuple[str, ...]:
        """The plan's open sites."""
        return () if self.plan is None else self.plan.open_sites

    @property
    def fails_in(self) -> tuple[str, ...]:
        """The scenarios in which it is proven that the plan cannot keep the rules."""
        return tuple(name for name, cost in self.costs.items() if cost == math.inf)

    def to_dict(self) -> dict[str, Any]:
        """As strict JSON. A cost is None where the plan fails, or where no design was found."""
        lists = {name: list(getattr(self, name)) for name in ("open_sites", "fails_in", "broken")}
        return finite({"cost": self.cost, "costs": finite(self.costs), **lists})


@dataclass(frozen=True)
class Foresight:
    """A result for all scenarios, beside three other ways of planning.

    Attributes:
        today: The sites and sizes that are best for `demand`. None if that is the mean, or if it
            has no design.
        mean: Those that are best for the weighted mean demand. None if it has no design.
        knowing: Sites and sizes that are chosen for each scenario by itself.
    """

    result: Result
    today: Prospect | None
    mean: Prospect | None
    knowing: Prospect

    @property
    def cost_of_the_mean(self) -> float:
        """The value of the stochastic solution. It is infinite if the plan for the mean fails."""
        return (math.inf if self.mean is None else self.mean.cost) - self.result.objective

    @property
    def value_of_knowing(self) -> float:
        """The expected value of perfect information."""
        return self.result.objective - self.knowing.cost


def foresight(
    instance: Instance,
    result: Result | Design,
    gap: float | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
) -> Foresight:
    """What planning for the mean would cost, and what knowing the future would save.

    The engine solves up to three plain instances for each scenario. Each figure is right to within
    the gaps of those searches and of the result.

    Args:
        instance: One with scenarios.
        result: A result or a design of it.
        gap: For each search.
        time_limit: Seconds for each search.
        threads: For the engine.

    Examples:
        >>> import ssd_models, validation
        >>> small = ssd_models.read_instance("example:small", scenarios="low:0.5,high:9")
        >>> found = foresight(small, validation.solve(small))
        >>> found.mean.fails_in, found.value_of_knowing > 0
        (('high',), True)
    """
    check_instance(instance)
    if instance.scenarios is None:
        raise InputError("foresight needs an instance with scenarios")
    result = check_made_for(instance, Result.of(result))
    solver = Solver("lagrangian", gap, time_limit, {"threads": threads})

    def planned_for(demand: Floats) -> Prospect | None:
        plan = _best(with_demand(instance, demand), solver)
        if plan.result is None and plan.status != "infeasible":
            raise SolverError(f"no plan for one demand was found: {plan.reason}")
        return None if plan.result is None else _prospect(instance, plan.result, solver)

    mean = np.sum([one.weight * one.instance.demand for one in futures_of(instance)], axis=0)
    is_mean = np.allclose(instance.demand, mean, rtol=1e-9, atol=0.0)
    today = None if is_mean else planned_for(instance.demand)
    return Foresight(result, today, planned_for(mean), _prospect(instance, None, solver))


def if_kept(instance: Instance, network: Any, solver: Solver) -> Prospect:
    """How today's network fares in each scenario, even if it has too many sites or too few."""
    plain = with_demand(instance, instance.demand)
    today = survey(plain, network)
    # If `survey` refuses the network, `as_today` costs it, or raises an error that says why.
    plan = as_today(plain, network, TODAY, 0.0) if today is None else today.result
    kept = _prospect(instance.replace(min_sites=None, max_sites=None), plan, solver)
    if today is None:
        return kept
    broken = tuple(name for name in ("status", "min_sites", "max_sites") if name in today.broken)
    return replace(kept, staff=today.staff, broken=broken)


def _best(plain: Instance, solver: Solver) -> Outcome:
    found = best_design(plain, solver)
    if found.status == "interrupted":
        raise KeyboardInterrupt
    return found


def _prospect(instance: Instance, plan: Result | None, solver: Solver) -> Prospect:
    """Solve each scenario with the plan's sites and sizes kept, or freely if there is no plan."""
    futures = futures_of(instance)
    costs = {}
    bound = 0.0
    for name, weight, plain in futures:
        built = plain if plan is None else as_built(plain, _chosen_once(plain, plan))
        with with_effort(1 / len(futures)):
            found = _best(built, solver)
        if found.status == "infeasible":
            costs[name] = bound = math.inf
        else:
            costs[name] = math.nan if found.result is None else found.result.objective
            bound += weight * (found.lower_bound or 0.0)
    mean = sum(future.weight * costs[future.name] for future in futures)
    return Prospect(plan, costs, math.inf if bound == math.inf else mean, bound)


def _chosen_once(instance: Instance, plan: Result) -> dict[int, float | None]:
    """By open site, the capacity that is kept, or None if it can change later at no cost."""
    fixed = instance.site_costs.uses["levels"] | ~separable(instance)
    sites = {instance.site_position(site.id): site for site in plan.sites}
    return {i: max(site.capacity, _NO_CAPACITY) if fixed[i] else None for i, site in sites.items()}
