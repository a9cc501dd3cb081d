"""What planning for scenarios gains over planning for one demand, and what foresight would."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ssd_models import Design, InfeasibleError, InputError, Instance, Result
from ssd_models.problem.errors import NoDesignError
from ssd_models.problem.instance import check_instance, has_hash
from ssd_models.problem.run import with_effort
from ssd_models.problem.scenarios.futures import as_built, futures_of, with_demand
from ssd_models.problem.scenarios.options import separable
from ssd_models.problem.values import Floats
from validation.methods.by_name import solve
from validation.planning.today import TODAY, as_today, survey

# A site that was planned with no capacity is held to this much, which carries nobody.
_NO_CAPACITY = 1e-100


@dataclass(frozen=True)
class Prospect:
    """What one way of planning costs in each scenario, with customers and staff chosen afresh.

    Attributes:
        open_sites: Those of the plan. There are none where each scenario has its own.
        costs: By scenario. It is infinite where no design exists, and NaN where none was found.
        cost: Their weighted mean.
        lower_bound: On that mean, since each search stops at its gap.
    """

    open_sites: tuple[str, ...]
    costs: Mapping[str, float]
    cost: float
    lower_bound: float

    @property
    def fails_in(self) -> tuple[str, ...]:
        """The scenarios in which it is proven that the plan cannot keep the rules."""
        return tuple(name for name, cost in self.costs.items() if cost == math.inf)


@dataclass(frozen=True)
class Foresight:
    """A result for all scenarios, beside three other ways of planning.

    Attributes:
        today: The sites and sizes that are best for `demand`. None if that is the mean.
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
    result = Result.of(result)
    if instance.scenarios is None:
        raise InputError("foresight needs an instance with scenarios")
    if not has_hash(instance, result.instance.get("hash")):
        raise InputError("the result was made for another instance, or with other options")
    best = partial(_best, gap=gap, time_limit=time_limit, threads=threads)

    def planned_for(demand: Floats) -> Prospect | None:
        try:
            plan = best(with_demand(instance, demand))
        except InfeasibleError:
            return None
        return _prospect(instance, plan, best)

    mean = np.sum([one.weight * one.instance.demand for one in futures_of(instance)], axis=0)
    is_mean = np.allclose(instance.demand, mean, rtol=1e-9, atol=0.0)
    today = None if is_mean else planned_for(instance.demand)
    return Foresight(result, today, planned_for(mean), _prospect(instance, None, best))


def if_kept(
    instance: Instance, network: Any, gap: float | None, time_limit: float | None
) -> Prospect:
    """How today's network fares in each scenario, even if it has too many sites or too few."""
    plain = with_demand(instance, instance.demand)
    today = survey(plain, network)
    # Where the survey finds no network, costing it says why.
    plan = as_today(plain, network, TODAY, 0.0) if today is None else today.result
    free = instance.replace(min_sites=None, max_sites=None)
    return _prospect(free, plan, partial(_best, gap=gap, time_limit=time_limit))


def _best(plain: Instance, **options: Any) -> Result:
    found = solve(plain, "lagrangian", **options)
    if found.status == "interrupted":
        raise KeyboardInterrupt
    return found


def _prospect(
    instance: Instance, plan: Result | None, best: Callable[[Instance], Result]
) -> Prospect:
    """With no plan, each scenario has sites of its own."""
    futures = futures_of(instance)
    costs = {}
    bound = 0.0
    for name, weight, plain in futures:
        try:
            with with_effort(1 / len(futures)):
                found = best(plain if plan is None else as_built(plain, _chosen_once(plain, plan)))
            costs[name] = found.objective
            bound += weight * (found.lower_bound or 0.0)
        except InfeasibleError:
            costs[name] = bound = math.inf
        except NoDesignError:
            costs[name] = math.nan
    mean = sum(future.weight * costs[future.name] for future in futures)
    sites = () if plan is None else plan.open_sites
    return Prospect(sites, costs, math.inf if bound == math.inf else mean, bound)


def _chosen_once(instance: Instance, plan: Result) -> dict[int, float | None]:
    """The open sites, each with its size if that could not change later at no cost."""
    fixed = instance.site_costs.uses["levels"] | ~separable(instance)
    sites = {instance.site_position(site.id): site for site in plan.sites}
    return {i: max(site.capacity, _NO_CAPACITY) if fixed[i] else None for i, site in sites.items()}
