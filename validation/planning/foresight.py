"""What planning for scenarios gains over planning for one demand, and what foresight would."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ssd_models import Design, InfeasibleError, InputError, Instance, Result
from ssd_models.problem.errors import NoDesignError
from ssd_models.problem.instance import check_instance, has_hash
from ssd_models.problem.scenarios.futures import as_built, futures_of, with_demand
from ssd_models.problem.scenarios.options import separable
from validation.methods.by_name import solve

# A site that was planned with no capacity is held to this much, which carries nobody.
_NO_CAPACITY = 1e-100


@dataclass(frozen=True)
class Prospect:
    """What one way of planning costs in each scenario, with customers and staff chosen afresh.

    Attributes:
        costs: By scenario. It is infinite where no design exists, and NaN where none was found.
        cost: Their weighted mean.
        lower_bound: On that mean, since each search stops at its gap.
    """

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
    futures = futures_of(instance)

    def best(plain: Instance) -> Result:
        found = solve(plain, "lagrangian", gap, time_limit, threads=threads)
        if found.status == "interrupted":
            raise KeyboardInterrupt
        return found

    def prospect(sizes: Mapping[int, float | None] | None) -> Prospect:
        costs, bound = {}, 0.0
        for name, weight, plain in futures:
            try:
                found = best(plain if sizes is None else as_built(plain, sizes))
                costs[name] = found.objective
                bound += weight * (found.lower_bound or 0.0)
            except InfeasibleError:
                costs[name] = bound = math.inf
            except NoDesignError:
                costs[name] = math.nan
        mean = sum(future.weight * costs[future.name] for future in futures)
        return Prospect(costs, math.inf if bound == math.inf else mean, bound)

    def planned_for(plain: Instance) -> Prospect | None:
        try:
            return prospect(_chosen_once(instance, best(plain)))
        except InfeasibleError:
            return None

    today = with_demand(instance, instance.demand)
    mean = with_demand(
        instance, np.sum([one.weight * one.instance.demand for one in futures], axis=0)
    )
    is_mean = np.allclose(today.demand, mean.demand, rtol=1e-9, atol=0.0)
    return Foresight(
        result, None if is_mean else planned_for(today), planned_for(mean), prospect(None)
    )


def _chosen_once(instance: Instance, plan: Result) -> dict[int, float | None]:
    """The open sites, each with its size if that could not change later at no cost."""
    fixed = instance.site_costs.uses["levels"] | ~separable(instance)
    sites = {instance.site_position(site.id): site for site in plan.sites}
    return {i: max(site.capacity, _NO_CAPACITY) if fixed[i] else None for i, site in sites.items()}
