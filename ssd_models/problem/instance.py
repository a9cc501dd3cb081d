"""The immutable, checked problem instance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ssd_models.problem.arguments import checked, keeping_notices, knowing_its_names, with_notices
from ssd_models.problem.demand_by_period import changed_arguments
from ssd_models.problem.digest import digest_as_matrix, digest_of
from ssd_models.problem.errors import InputError, brief, unknown
from ssd_models.problem.fields import fields_of
from ssd_models.problem.geometry import Geometry, metric_for, pair_access
from ssd_models.problem.scenario_field import Scenarios, changed_rates
from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.site.curve_specs import CurveLike
from ssd_models.problem.site.curves import Curve
from ssd_models.problem.site.levels import Levels
from ssd_models.problem.site.periods import Periods
from ssd_models.problem.site.queues import DelayQueue
from ssd_models.problem.site.sizing import Sizing
from ssd_models.problem.values import Flags, Floats, FrozenDict, Ints, frozen, number

# A value for each site or customer, a dict of them by id, or one value for all.
Column = ArrayLike | Mapping[Any, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """Candidate sites, customers, and what everything costs per unit of time.

    Build one with `from_arrays`, `from_dict`, `from_frames` or `read_instance`, which check
    the input. Each column is a read-only array named as in `from_arrays`.
    """

    name: str
    site_ids: tuple[str, ...]
    customer_ids: tuple[str, ...]
    fixed_cost: Floats
    capacity_cost: Floats
    service_cost: Floats
    waiting_cost: Floats
    service_cv: Floats
    servers: Floats
    max_utilization: Floats
    curves: tuple[Curve, ...]
    status: tuple[str | None, ...]
    demand: Floats
    unserved_cost: Floats
    site_coordinates: Mapping[str, Floats]
    customer_coordinates: Mapping[str, Floats]
    access_cost: Floats | Mapping[str, Any]
    min_sites: int
    max_sites: int | None
    max_distance: float | None
    max_access_cost: float | None
    routing: str
    access_per: str
    sourcing: str
    max_capacity: Floats
    min_capacity: Floats
    existing_capacity: Floats
    levels: tuple[Levels | None, ...]
    server_rate: Floats
    min_load: Floats
    max_mean_wait: Floats
    wait_target: Floats
    wait_share: Floats
    periods: Periods | None
    demand_by_period: Floats | None
    scenarios: Scenarios | None
    demand_by_scenario: Floats | None
    staffing: tuple[str | None, ...]
    waiting_room: Floats
    patience: Floats
    lost_cost: Floats
    max_lost_share: Floats
    budget: float | None
    max_servers: int | None
    units: Mapping[str, str] = field(default_factory=FrozenDict)
    # What reading the input had to say. They go into every result, and not into the hash.
    notices: tuple[str, ...] = ()

    @classmethod
    @keeping_notices
    @knowing_its_names
    def from_arrays(
        cls,
        *,
        fixed_cost: Column,
        capacity_cost: Column,
        service_cost: Column,
        waiting_cost: Column,
        demand: Column | None = None,
        access_cost: ArrayLike | Mapping[str, Any],
        curve: CurveLike | Sequence[CurveLike] = "sqrt",
        site_ids: Sequence[str] | None = None,
        customer_ids: Sequence[str] | None = None,
        site_coordinates: Mapping[str, ArrayLike] | None = None,
        customer_coordinates: Mapping[str, ArrayLike] | None = None,
        service_cv: Column | None = None,
        servers: Column | None = None,
        max_utilization: Column | None = None,
        status: Sequence[str | None] | None = None,
        unserved_cost: Column | None = None,
        min_sites: int | None = None,
        max_sites: int | None = None,
        max_distance: float | str | None = None,
        max_access_cost: float | str | None = None,
        routing: str | None = None,
        access_per: str | None = None,
        sourcing: str | None = None,
        max_capacity: Column | None = None,
        min_capacity: Column | None = None,
        existing_capacity: Column | None = None,
        levels: str | Sequence[Any] | Mapping[Any, Any] | None = None,
        server_rate: Column | None = None,
        min_load: Column | None = None,
        max_mean_wait: Column | None = None,
        wait_target: Column | None = None,
        wait_share: Column | None = None,
        periods: str | Sequence[Mapping[str, Any]] | None = None,
        demand_by_period: ArrayLike | Mapping[Any, ArrayLike] | None = None,
        scenarios: str | Sequence[Mapping[str, Any]] | None = None,
        demand_by_scenario: ArrayLike | Mapping[Any, ArrayLike] | None = None,
        staffing: str | Sequence[str | None] | Mapping[Any, str] | None = None,
        waiting_room: Column | None = None,
        patience: Column | None = None,
        lost_cost: Column | None = None,
        max_lost_share: Column | None = None,
        budget: float | str | None = None,
        max_servers: int | None = None,
        name: str = "",
        units: Mapping[str, str] | None = None,
    ) -> "Instance":
        """Build an instance from arrays. A single value stands for all sites or customers.

        A dict, or a pandas object whose index holds the ids, is matched by id.

        Args:
            fixed_cost: f, for having a site open.
            capacity_cost: c, in the cost c·g(μ) of capacity μ.
            service_cost: s, per unit of demand served.
            waiting_cost: w, per customer in the system.
            demand: λ, each customer's arrival rate.
            access_cost: a, per unit of demand, with a row per site. None, NaN or infinity forbids
                a pair, and so does leaving it out of a sparse matrix.
                Or `{"metric": "euclidean" | "haversine", "per_distance": 1.0}`, which may also
                have a `"rounding"` of distances to whole numbers: "nearest", "down" or "up".
                With `access_per="customer"`, it is paid once for a customer, whatever its demand.
            curve: g, as a name, a `Curve` or a function, or a list with one per site.
            site_ids: Names of the sites. Default: S1, S2, and so on.
            customer_ids: Names of the customers. Default: C1, C2, and so on.
            site_coordinates: Columns `x` and `y`, or `lat` and `lon`.
            customer_coordinates: The same for the customers.
            service_cv: Coefficient of variation of the service time. Default 1.
            servers: How many servers share the capacity (M/M/s). Default 1.
            max_utilization: A cap on Λ/μ.
            status: "open", "closed" or None for each site.
            unserved_cost: Per unit of demand left out; None where a customer must be served.
            min_sites: The fewest sites to open.
            max_sites: The most sites to open.
            max_distance: Forbids pairs further apart, by the coordinates or else the matrix.
            max_access_cost: Forbids pairs whose access cost is higher.
            routing: "free", or "nearest" if customers use their nearest open site.
            access_per: "demand", or "customer" if access costs do not grow with demand.
            sourcing: "single", or "split" if a customer's demand may go to several sites.
            max_capacity: The most capacity that an open site may have.
            min_capacity: The least capacity that an open site may have.
            existing_capacity: Capacity that an open site has already, and keeps for free.
            levels: The only sizes that can be built, as in `[{"capacity": 40, "cost": 900}]` or
                "40:900,80", for all sites or for each.
            server_rate: Capacity comes in whole servers of this rate, whose number is chosen.
            min_load: The least demand that an open site must serve.
            max_mean_wait: A limit on the mean wait before service.
            wait_target: The wait that `wait_share` refers to.
            wait_share: The least share of arrivals who wait at most `wait_target`.
            periods: Parts of the day, as in `[{"name": "noon", "hours": 2, "factor": 1.5}]`.
            demand_by_period: A row for each customer, with its rate in each of the `periods`.
                `demand` and the factors follow from it. The attribute is None if all rows have
                one shape.
            scenarios: Futures for which the sites are chosen once, as in "5 years at 3%" or
                `[{"name": "2030", "weight": 1, "factor": 1.15}]`.
            demand_by_scenario: A row for each customer, with its rate in each of the `scenarios`,
                which then have no factors. `demand` defaults to the weighted mean.
            staffing: "fixed", or "by_period" if a site's capacity may change by period.
            waiting_room: Places to wait. An arrival that finds them all taken is lost.
            patience: The mean time that someone waits before giving up, and is lost.
            lost_cost: The cost of each arrival that is lost.
            max_lost_share: A limit on the share of arrivals that are lost.
            budget: A limit on the opening cost of all sites together.
            max_servers: A limit on the number of servers at all sites together.
            name: A label for reports.
            units: What the figures are in, as in `{"time": "hour", "money": "GBP"}`. Reports show
                them, and a single value may then have a unit of its own, as in "3 min".

        Examples:
            >>> Instance.from_arrays(fixed_cost=[100, 80], capacity_cost=1, service_cost=0,
            ...                      waiting_cost=4, demand=[9], access_cost=[[1], [5]])
            <Instance: 2 sites, 1 customer, sqrt curve>
        """
        data = checked(locals())
        costs = data.pop("site_costs")
        instance = cls(**data)
        vars(instance)["site_costs"] = costs  # the checks have already sorted the sites by kind
        return instance

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Instance":
        """Build an instance from the contents of an instance file."""
        from ssd_models.io.document import instance_from_dict

        return instance_from_dict(data)

    @classmethod
    @keeping_notices
    def from_frames(
        cls, sites: Any, customers: Any, access: Any = None, **settings: Any
    ) -> "Instance":
        """Build an instance from pandas tables, laid out as the CSV files are.

        `settings` gives what the tables do not: `curve`, a cost shared by all sites,
        `per_distance`, `max_sites`, and so on. `levels` and `periods` may be tables too. `columns`
        maps fields to headers, as in `read_instance`. Sites and customers may be GeoDataFrames.
        """
        from ssd_models.io.formats.frames import instance_from_frames

        return instance_from_frames(sites, customers, access, settings)

    def to_dict(self) -> dict[str, Any]:
        """The contents of an instance file."""
        from ssd_models.io.document import instance_to_dict

        return instance_to_dict(self)

    def replace(self, **changes: Any) -> "Instance":
        """A checked copy with some arguments of `from_arrays` changed."""
        if not changes:
            return self
        arguments = self.__getstate__()
        arguments["curve"] = arguments.pop("curves")
        notices = arguments.pop("notices")
        changes = changed_rates(arguments, changes)
        return with_notices(self.from_arrays(**changed_arguments(arguments, changes)), notices)

    @property
    def n_sites(self) -> int:
        """The number of candidate sites."""
        return len(self.site_ids)

    @property
    def n_customers(self) -> int:
        """The number of customers."""
        return len(self.customer_ids)

    @cached_property
    def site_costs(self) -> SiteCosts:
        """What sizes the sites."""
        columns = {name: getattr(self, name) for name in fields_of("site")}
        return SiteCosts(self.curves, columns, self.periods)

    @property
    def queues(self) -> tuple[DelayQueue, ...]:
        """The queue at each site."""
        return self.site_costs.queues

    @cached_property
    def forced_open(self) -> Flags:
        """Which sites have the status "open"."""
        return frozen(np.array([status == "open" for status in self.status]))

    @cached_property
    def usable(self) -> Flags:
        """Which sites do not have the status "closed"."""
        return frozen(np.array([status != "closed" for status in self.status]))

    @cached_property
    def geometry(self) -> Geometry | None:
        """Where sites and customers are, if both have coordinates of the same kind."""
        places = self.site_coordinates, self.customer_coordinates
        metric = metric_for(self.access_cost, *places)
        return None if metric is None else Geometry.of(metric, *places)

    def access(self, sites: Ints | int, customers: Ints | int) -> Floats:
        """The access costs of sites and customers, by positions that broadcast together.

        A forbidden pair has infinity. A cost is always per unit of demand. So where `access_per` is
        "customer", it is the stated cost over the customer's demand.
        """
        cost = stated_access(self, sites, customers)
        return cost / self.demand[customers] if self.access_per == "customer" else cost

    def access_matrix(self) -> Floats:
        """The access costs as a matrix with a row per site; infinity where a pair is forbidden."""
        return self.access(np.arange(self.n_sites)[:, None], np.arange(self.n_customers))

    def size(self, sites: ArrayLike, loads: ArrayLike) -> Sizing:
        """The globally best capacity μ and its cost φ, for sites and their loads Λ.

        A site is given by its id, or by its position from 0.

        Both are infinite where the site's limits do not allow that load. With periods, the load
        is the mean over the day, and the capacity is the largest of any period.

        Examples:
            With a linear curve, μ = Λ + √(wΛ/c).

            >>> one = Instance.from_arrays(fixed_cost=0, capacity_cost=1, service_cost=0,
            ...     waiting_cost=4, demand=[9], access_cost=[[0]], curve="linear")
            >>> sizing = one.size(0, 9)
            >>> float(sizing.capacity), float(sizing.cost)
            (15.0, 21.0)
        """
        if isinstance(sites, str) or np.asarray(sites).dtype.kind in "UO":
            names = np.asarray(sites, dtype=object)
            sites = np.reshape([self.site_position(name) for name in names.flat], names.shape)
        try:
            return self.site_costs.size(sites, loads)
        except IndexError:
            raise InputError(f"a site's position is from 0 to {self.n_sites - 1}") from None

    def site_position(self, site: str) -> int:
        """Where the site with this id stands in `site_ids`."""
        if site not in self.site_ids:
            raise unknown("site", site, self.site_ids)
        return self.site_ids.index(site)

    @cached_property
    def curve_label(self) -> str:
        """The curves in words, with their parameters."""
        labels = list(dict.fromkeys(str(curve) for curve, _ in self.site_costs.kinds[0]))
        return " / ".join(labels) if len(labels) <= 3 else f"{len(labels)} different"

    @cached_property
    def digest(self) -> str:
        """A SHA-256 of all but the name and units. A Python curve enters by sampled values."""
        return digest_of(vars(self), self.site_costs)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Instance):
            return False
        return self.name == other.name and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __getstate__(self) -> dict[str, Any]:
        return {part.name: getattr(self, part.name) for part in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        places = (*self.site_coordinates.values(), *self.customer_coordinates.values())
        for value in (*state.values(), *places):
            if isinstance(value, np.ndarray):
                frozen(value)

    def __str__(self) -> str:
        sites = "1 site" if self.n_sites == 1 else f"{self.n_sites:,} sites"
        customers = "1 customer" if self.n_customers == 1 else f"{self.n_customers:,} customers"
        curve = f", {self.curve_label} curve" if self.capacity_cost.any() else ""
        return f"{self.name or 'Instance'}: {sites}, {customers}{curve}"

    def __repr__(self) -> str:
        return f"<{self}>"


def unchecked_copy(instance: Instance, **changes: Any) -> Instance:
    """A copy with some attributes changed to values that are known to be sound."""
    return replace(instance, **changes)


def scaled(instance: Instance, scales: Mapping[str, float]) -> Instance:
    """The instance with each of these columns multiplied by its factor."""
    scales = {key: number(f"{key}_scale", scale) for key, scale in scales.items() if scale != 1}
    return instance.replace(**{key: getattr(instance, key) * scales[key] for key in scales})


def stated_access(instance: Instance, sites: Ints | int, customers: Ints | int) -> Floats:
    """Access costs as the instance gives them, whatever they are per; infinity if forbidden."""
    limits = instance.max_distance, instance.max_access_cost
    return pair_access(instance.access_cost, instance.geometry, limits, sites, customers)


def has_hash(instance: Instance, stored: str | None) -> bool:
    """Whether a stored hash is this instance's. A file that states none suits any."""
    return stored in (None, instance.digest) or stored == digest_as_matrix(instance)


def check_instance(value: object) -> None:
    if not isinstance(value, Instance):
        raise InputError(f"expected an Instance, as read_instance gives, not {brief(value)}")
