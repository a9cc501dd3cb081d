"""What a method must settle before it starts: can it take the instance, and is that feasible?"""

from collections.abc import Collection, Mapping

import numpy as np

from ssd_models.problem.building import peak_note
from ssd_models.problem.errors import InfeasibleError, UnsupportedError, brief, some
from ssd_models.problem.fields import FIELDS, Field, is_set
from ssd_models.problem.futures import futures_of, in_scenario
from ssd_models.problem.instance import Instance
from ssd_models.problem.shapes.demand import check_peaks
from ssd_models.problem.shared_limits import shared_limits
from ssd_models.problem.site.size_table import SHARED
from ssd_models.problem.values import Floats, Ints

# The features that are linear constraints on x, y and μ.
LINEAR_FEATURES = (
    *("max_utilization", "unserved_cost", "status"),
    *("min_sites", "max_sites", "max_distance", "max_access_cost", "access_per"),
    *("max_capacity", "min_capacity", "existing_capacity", "levels", "min_load"),
)
# The features that reach a method through `Instance.size` and the cells under a site's cost.
SIZED_FEATURES = (
    *("service_cv", "servers", "server_rate"),
    *("max_mean_wait", "wait_target", "wait_share"),
    *("periods", "staffing", "waiting_room", "patience", "lost_cost", "max_lost_share"),
)
# The features of `lagrangian`, `milp` and `enumerate`.
ALL_FEATURES = (*LINEAR_FEATURES, *SIZED_FEATURES, "routing", *SHARED, "demand_by_period")
# Those three methods also take these, but no model that a user can build does.
SCENARIO_FEATURES = ("scenarios", "demand_by_scenario")
# Every method takes these, so they are not features.
_CORE = ("fixed_cost", "capacity_cost", "service_cost", "waiting_cost", "demand")
# These can never be why an instance has no design.
_HARMLESS = (
    *("min_capacity", "existing_capacity", "wait_target", "unserved_cost"),
    *("service_cv", "access_per", "staffing", "lost_cost", "sourcing"),
)
# Access costs are looked at in blocks of this many pairs.
_BLOCK = 1_000_000
# Past this many pairs, a large customer is held against the largest of all sites, allowed or not.
_MOST_PAIRS = 20_000_000


def features(instance: Instance) -> list[str]:
    """The optional fields that an instance uses. The numbers of a closed site do not count.

    Nor do periods that all have the same demand, or the staffing for them.
    """
    ignored = set(_CORE)
    if not instance.site_costs.day.varies:
        ignored |= {"periods", "staffing"}
    by_sites = instance.site_costs.used_by(instance.usable)

    def is_used(field: Field) -> bool:
        if field.required:
            return True
        if field.owner == "site" and field.name != "status":
            return field.name in by_sites
        return is_set(field, getattr(instance, field.name))

    return [name for name, field in FIELDS.items() if name not in ignored and is_used(field)]


def has_limits(instance: Instance) -> bool:
    """Whether some site's cost can be non-concave, or routing or a shared limit ties sites."""
    if instance.demand_by_period is not None:
        return True
    tied = instance.routing == "nearest" or shared_limits(instance)
    return bool(tied or np.count_nonzero(instance.site_costs.limited & instance.usable))


def splits_demand(instance: Instance) -> bool:
    """Whether splitting a customer is allowed and can gain. With no limits it cannot."""
    return instance.sourcing == "split" and has_limits(instance)


def refuse_features(instance: Instance, method: str, supported: Collection[str]) -> None:
    """Raise if the instance uses a feature outside `supported`, so that none is ever ignored."""
    if not FIELDS.keys() - {*_CORE, *supported}:
        return
    if used := [name for name in features(instance) if name not in supported]:
        advice = (
            "; use lagrangian or milp" if {*ALL_FEATURES, *SCENARIO_FEATURES} >= set(used) else ""
        )
        raise UnsupportedError(f"method {method} does not support {', '.join(used)}{advice}")


def refuse_size(method: str, size: float, limit: float, unit: str) -> None:
    if size > limit:
        amount = f"{size:,.0f}" if size < 1e15 else "over 10^15"
        raise UnsupportedError(
            f"the instance is too large for method {method}: {amount} {unit}, "
            f"and the limit is {limit:,.0f}; use lagrangian"
        )


def closest_site(instance: Instance, sites: Ints, customers: Ints) -> tuple[Ints, Floats]:
    """For each customer, the one of `sites` with the least access cost, and that cost."""
    found = np.full(len(customers), -1)
    cost = np.full(len(customers), np.inf)
    if len(sites) == 0:
        return found, cost
    if isinstance(instance.access_cost, Mapping) and len(sites) * len(customers) > _BLOCK:
        assert instance.geometry is not None
        # With a zero price per distance all sites tie, and the nearest is allowed if any is.
        found = instance.geometry.nearest(sites, customers, 1)[:, 0]
        return found, instance.access(found, customers)
    step = max(1, _BLOCK // len(sites))
    for start in range(0, len(customers), step):
        part = slice(start, start + step)
        block = instance.access(sites[:, None], customers[part])
        found[part] = sites[block.argmin(axis=0)]
        cost[part] = block.min(axis=0)
    return found, cost


def check_feasible(instance: Instance) -> None:
    """Raise for every cause of infeasibility that needs no search to see."""
    if instance.scenarios is not None:
        for future in futures_of(instance):
            with in_scenario(future.name):
                check_feasible(future.instance)
        return
    usable = int(np.count_nonzero(instance.usable))
    forced = int(np.count_nonzero(instance.forced_open))
    least = instance.min_sites
    most = instance.max_sites
    if least > usable:
        raise InfeasibleError(f"min_sites is {least}, but only {usable} sites may open")
    if most is not None and least > most:
        raise InfeasibleError(f"min_sites ({least}) is above max_sites ({most})")
    if most is not None and forced > most:
        raise InfeasibleError(f"{forced} sites have the status open, but max_sites is {most}")
    required = np.isinf(instance.unserved_cost).nonzero()[0]
    _check_reach(instance, required)
    if most == 0 and len(required):
        raise no_design(instance)
    if usable and instance.demand_by_period is not None:
        check_peaks(instance, required)
    elif usable and has_limits(instance):
        if instance.sourcing != "split":
            _check_large_customers(instance, required)
        _check_total_capacity(instance, required)
        _check_least_loads(instance, required)


def _check_reach(instance: Instance, required: Ints) -> None:
    """Each customer who must be served has a site that it may use."""
    causes = []
    matrix = instance.access_cost
    if not (isinstance(matrix, Mapping) or np.isfinite(matrix).all()):
        causes.append("forbidden")
    if "closed" in instance.status:
        causes.append("closed")
    for name in ("max_distance", "max_access_cost"):
        if getattr(instance, name) is not None:
            causes.append(f"beyond {name} ({getattr(instance, name):g})")
    if not causes or (causes == ["closed"] and instance.usable.any()):
        return
    _, cost = closest_site(instance, np.flatnonzero(instance.usable), required)
    stranded = [instance.customer_ids[j] for j in required[np.isinf(cost)]]
    if stranded:
        raise InfeasibleError(
            f"no allowed site for customer {some(stranded)}: every site is {' or '.join(causes)}"
        )


def _check_large_customers(instance: Instance, required: Ints) -> None:
    usable = np.flatnonzero(instance.usable)
    most = instance.site_costs.most_load[usable] * (1 + 1e-12)
    large = required[instance.demand[required] > most.min()]
    room = np.full(len(large), most.max())
    if len(large) * len(usable) <= _MOST_PAIRS:
        allowed = np.isfinite(instance.access(usable[:, None], large))
        room = np.where(allowed, most[:, None], 0.0).max(axis=0)
    too_large = instance.demand[large] > room
    if too_large.any():
        n = too_large.argmax()
        demand = instance.demand[large[n]]
        amount = "that much" if demand < room[n] * (1 + 1e-8) else f"over {room[n]:,.8g}"
        raise InfeasibleError(
            f"customer {brief(instance.customer_ids[large[n]])} is too large for every site: its "
            f"demand is {demand:,.8g}, and no site that may serve it can carry {amount}"
            f"{peak_note(instance)}{_splitting_hint(instance)}"
        )


def _check_total_capacity(instance: Instance, required: Ints) -> None:
    most = instance.site_costs.most_load * (1 + 1e-12)
    forced = instance.forced_open
    optional = np.sort(most[instance.usable & ~forced])[::-1]
    which = ""
    if instance.max_sites is not None and instance.max_sites - forced.sum() < len(optional):
        optional = optional[: instance.max_sites - forced.sum()]
        which = f" (max_sites is {instance.max_sites})"
    total = float(most[forced].sum() + optional.sum())
    needed = float(instance.demand[required].sum())
    if needed > total:
        limit = "less than that" if needed < total * (1 + 1e-8) else f"at most {total:,.8g}"
        raise InfeasibleError(
            f"the total demand that must be served is {needed:,.8g}, "
            f"but the total capacity of the sites can carry {limit}{which}{peak_note(instance)}"
        )


def _check_least_loads(instance: Instance, required: Ints) -> None:
    """There is enough demand for the `min_load` of the sites that have to open."""
    demand = instance.demand
    forced = instance.forced_open
    free = instance.usable & ~forced
    least = instance.min_load
    count = max(0, instance.min_sites - int(forced.sum()))
    needed = float(least[forced].sum() + np.sort(least[free])[:count].sum())
    if len(required) and not forced.any():
        needed = max(needed, float(least[free].min()))
    if needed * (1 - 1e-9) > demand.sum():
        raise InfeasibleError(
            f"the sites that have to open need a min_load of {needed:,.8g} in all, "
            f"but the total demand is {demand.sum():,.8g}"
        )


def _splitting_hint(instance: Instance) -> str:
    if instance.routing == "nearest" or instance.access_per == "customer":
        return ""
    return '; to let sites share a customer, set sourcing to "split" (--sourcing split)'


def no_design(instance: Instance) -> InfeasibleError:
    """The error for an instance that passed `check_feasible`, and that a search then refuted."""
    if has_limits(instance):
        names = [name for name in features(instance) if name not in _HARMLESS]
        way = "splitting the demand" if splits_demand(instance) else "giving each customer one site"
        return InfeasibleError(f"no way of {way} keeps within {', '.join(names)}")
    forced = ", counting those with the status open" if instance.forced_open.any() else ""
    return InfeasibleError(
        f"max_sites is {instance.max_sites}{forced}, and no choice of that many sites "
        "reaches every customer who must be served"
    )
