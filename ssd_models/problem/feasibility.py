"""What a method must settle before it starts: can it take the instance, and is that feasible?"""

from collections.abc import Collection, Mapping

import numpy as np

from ssd_models.problem.errors import InfeasibleError, UnsupportedError, some
from ssd_models.problem.fields import FIELDS, is_set
from ssd_models.problem.instance import Instance, peak_note, shared_limits
from ssd_models.problem.shapes.demand import check_peaks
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
# Every method takes these, so they are not features.
_CORE = ("fixed_cost", "capacity_cost", "service_cost", "waiting_cost", "demand")


def features(instance: Instance) -> list[str]:
    """The optional fields that an instance uses. The numbers of a closed site do not count.

    Nor do periods that all have the same demand, or the staffing for them.
    """
    used, idle = [], () if instance.site_costs.day.varies else ("periods", "staffing")
    by_sites = instance.site_costs.used_by(instance.usable)
    for name, field in FIELDS.items():
        if name in _CORE or name in idle:
            continue
        if field.required:
            used.append(name)
        elif field.owner == "site" and name != "status":
            used += [name] * (name in by_sites)
        else:
            used += [name] * is_set(field, getattr(instance, name))
    return used


def has_limits(instance: Instance) -> bool:
    """Whether some site's cost can be non-concave in its load, or more ties sites together."""
    if instance.demand_by_period is not None:
        return True
    tied = instance.routing == "nearest" or shared_limits(instance)
    return bool(tied or (instance.site_costs.limited & instance.usable).any())


def splits_demand(instance: Instance) -> bool:
    """Whether splitting a customer is allowed and can gain. With no limits it cannot."""
    return instance.sourcing == "split" and has_limits(instance)


def refuse_features(instance: Instance, method: str, supported: Collection[str]) -> None:
    """Raise if the instance uses a feature outside `supported`, so that none is ever ignored."""
    if not FIELDS.keys() - {*_CORE, *supported}:
        return
    if used := [name for name in features(instance) if name not in supported]:
        general = set(ALL_FEATURES).issuperset(used)
        advice = "; use lagrangian or milp" * general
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
    found, cost = np.full(len(customers), -1), np.full(len(customers), np.inf)
    if len(sites) == 0:
        return found, cost
    if isinstance(instance.access_cost, Mapping) and len(sites) * len(customers) > 1e6:
        assert instance.geometry is not None
        # With a zero price per distance all sites tie, and the nearest is allowed if any is.
        found = instance.geometry.nearest(sites, customers, 1)[:, 0]
        return found, instance.access(found, customers)
    step = max(1, 1_000_000 // len(sites))
    for start in range(0, len(customers), step):
        part = slice(start, start + step)
        block = instance.access(sites[:, None], customers[part])
        found[part], cost[part] = sites[block.argmin(axis=0)], block.min(axis=0)
    return found, cost


def check_feasible(instance: Instance) -> None:
    """Raise for every cause of infeasibility that needs no search to see."""
    usable, forced = int(instance.usable.sum()), int(instance.forced_open.sum())
    least, most = instance.min_sites, instance.max_sites
    if least > usable:
        raise InfeasibleError(f"min_sites is {least}, but only {usable} sites may open")
    if most is not None and least > most:
        raise InfeasibleError(f"min_sites ({least}) is above max_sites ({most})")
    if most is not None and forced > most:
        raise InfeasibleError(f"{forced} sites have the status open, but max_sites is {most}")
    matrix = instance.access_cost
    all_allowed = isinstance(matrix, Mapping) or np.isfinite(matrix).all()
    required = np.flatnonzero(np.isinf(instance.unserved_cost))
    reach = {name: getattr(instance, name) for name in ("max_distance", "max_access_cost")}
    reach = {name: limit for name, limit in reach.items() if limit is not None}
    if reach or not (usable and all_allowed):
        _, cost = closest_site(instance, np.flatnonzero(instance.usable), required)
        stranded = [instance.customer_ids[j] for j in required[np.isinf(cost)]]
        if stranded:
            causes = ["forbidden"] * (not all_allowed) + ["closed"] * (usable < instance.n_sites)
            causes += [f"beyond {name} ({limit:g})" for name, limit in reach.items()]
            raise InfeasibleError(
                f"no allowed site for customer {some(stranded)}: "
                f"every site is {' or '.join(causes)}"
            )
    if most == 0 and len(required):
        raise no_design(instance)
    if usable and instance.demand_by_period is not None:
        check_peaks(instance, required)
    elif usable and has_limits(instance):
        _check_loads(instance, required)


def _check_loads(instance: Instance, required: Ints) -> None:
    demand, usable = instance.demand, np.flatnonzero(instance.usable)
    most = instance.site_costs.most_load * (1 + 1e-12)
    large = required[demand[required] > most[usable].min()]
    if instance.sourcing == "split":
        large = large[:0]
    room = np.full(len(large), most[usable].max())
    if len(large) * len(usable) <= 20_000_000:
        allowed = np.isfinite(instance.access(usable[:, None], large))
        room = np.where(allowed, most[usable, None], 0.0).max(axis=0)
    for n in np.flatnonzero(demand[large] > room).tolist():
        raise InfeasibleError(
            f"customer {some([instance.customer_ids[large[n]]])} is too large for every site: its "
            f"demand is {demand[large[n]]:,.8g}, and no site that may serve it can carry "
            + ("that much" if demand[large[n]] < room[n] * (1 + 1e-8) else f"over {room[n]:,.8g}")
            + peak_note(instance)
            + _splitting_hint(instance)
        )
    forced, free = instance.forced_open, instance.usable & ~instance.forced_open
    count = None if instance.max_sites is None else instance.max_sites - int(forced.sum())
    total = float(most[forced].sum() + np.sort(most[free])[::-1][:count].sum())
    if (needed := float(demand[required].sum())) > total:
        which = (
            "" if count is None or count >= free.sum() else f" (max_sites is {instance.max_sites})"
        )
        limit = "less than that" if needed < total * (1 + 1e-8) else f"at most {total:,.8g}"
        raise InfeasibleError(
            f"the total demand that must be served is {needed:,.8g}, "
            f"but the total capacity of the sites can carry {limit}{which}{peak_note(instance)}"
        )
    least, count = instance.min_load, max(0, instance.min_sites - int(forced.sum()))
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
        harmless: tuple[str, ...] = (
            "min_capacity",
            "existing_capacity",
            "wait_target",
            "unserved_cost",
        )
        harmless += ("service_cv", "access_per", "staffing", "lost_cost", "sourcing")
        names = [name for name in features(instance) if name not in harmless]
        way = "splitting the demand" if splits_demand(instance) else "giving each customer one site"
        return InfeasibleError(f"no way of {way} keeps within {', '.join(names)}")
    forced = ", counting those with the status open" if instance.forced_open.any() else ""
    return InfeasibleError(
        f"max_sites is {instance.max_sites}{forced}, and no choice of that many sites "
        "reaches every customer who must be served"
    )
