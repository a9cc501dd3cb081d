"""Each scenario as a *plain* instance, which has that scenario's demand and no scenarios."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ssd_models.problem.errors import InfeasibleError, InputError, UnsupportedError, brief
from ssd_models.problem.instance import Instance, unchecked_copy
from ssd_models.problem.scenario_field import demands_of, weights_of
from ssd_models.problem.values import Flags, Floats, FrozenDict, frozen


class Future(NamedTuple):
    """A scenario, with its weight as a share of all."""

    name: str
    weight: float
    instance: Instance


def futures_of(instance: Instance) -> tuple[Future, ...]:
    """The instance's scenarios. They are made once, and kept on the instance."""
    if "_futures" not in vars(instance):
        assert instance.scenarios is not None
        names = [scenario["name"] for scenario in instance.scenarios]
        plain = [with_demand(instance, demand) for demand in demands_of(vars(instance))]
        weights = weights_of(instance.scenarios).tolist()
        vars(instance)["_futures"] = tuple(map(Future, names, weights, plain))
    futures: tuple[Future, ...] = vars(instance)["_futures"]
    return futures


def with_demand(instance: Instance, demand: Floats) -> Instance:
    """The instance with this demand, and no scenarios."""
    plain = unchecked_copy(instance, demand=frozen(demand), scenarios=None, demand_by_scenario=None)
    vars(plain)["site_costs"] = instance.site_costs
    return plain


def only_scenario(instance: Instance) -> Instance | None:
    """The plain instance of the only scenario, or None unless there is exactly one."""
    return futures_of(instance)[0].instance if len(instance.scenarios or ()) == 1 else None


def busiest(instance: Instance) -> int:
    """The position of the scenario with the most demand. Of equals, it is the first."""
    return int(np.argmax([future.instance.demand.sum() for future in futures_of(instance)]))


def as_shown(instance: Instance) -> Instance:
    """The plain instance that a result's own sites and assignment are for."""
    return futures_of(instance)[busiest(instance)].instance if instance.scenarios else instance


def built_once(instance: Instance) -> Flags:
    """The sites that have one size in all scenarios. The others are staffed for each."""
    uses = instance.site_costs.uses
    return uses["levels"] | ~uses["server_rate"]


def separable(instance: Instance) -> Flags:
    """Which sites leave the scenarios nothing to agree on, once any level has been chosen."""
    return instance.site_costs.stepped | (instance.capacity_cost == 0)


def trip_costs(instance: Instance) -> Floats:
    """By scenario, site and customer, the cost of access and serving. Infinity forbids the pair.

    After the sites comes one more row, with the cost of being left out. An instance with no
    scenarios counts as one.
    """
    plains = [one.instance for one in futures_of(instance)] if instance.scenarios else [instance]
    trip = np.full((len(plains), instance.n_sites + 1, instance.n_customers), np.inf)
    for costs, plain in zip(trip, plains, strict=True):
        price = np.vstack(
            [plain.access_matrix() + plain.service_cost[:, None], plain.unserved_cost]
        )
        price[:-1][~plain.usable] = np.inf
        np.multiply(price, plain.demand, out=costs, where=price < np.inf)
    return trip


def as_built(plain: Instance, sizes: Mapping[int, float | None]) -> Instance:
    """A plain instance in which just these sites are open, and those with a size have that one."""
    levels: list[Any] = list(plain.levels)
    for i, size in sizes.items():
        if size is not None:
            listed = (level for level in levels[i] or () if level["capacity"] == size)
            levels[i] = (next(listed, FrozenDict(capacity=size)),)
    status = tuple("open" if i in sizes else "closed" for i in range(plain.n_sites))
    return unchecked_copy(plain, status=status, levels=tuple(levels))


@contextmanager
def in_scenario(name: str) -> Iterator[None]:
    """Makes the errors of one scenario name it."""
    try:
        yield
    except (InputError, InfeasibleError) as error:
        error.args = (f"in the scenario {brief(name)}, {error}",)
        raise


def refuse_scenarios(instance: Instance, what: str) -> None:
    if instance.scenarios is not None:
        raise UnsupportedError(f"{what} cannot go with scenarios")
