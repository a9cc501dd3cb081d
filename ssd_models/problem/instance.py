"""The immutable, checked problem instance."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ssd_models.problem import schema
from ssd_models.problem.curve_specs import CurveLike
from ssd_models.problem.curves import SAMPLES, Curve, Custom
from ssd_models.problem.errors import InputError, brief, unknown
from ssd_models.problem.geometry import METRICS, Geometry
from ssd_models.problem.queues import Queue, queue_for
from ssd_models.problem.sizing import Sizing, size
from ssd_models.problem.values import Flags, Floats, Ints, frozen, number, whole

_COLUMNS = (*schema.SITE_FIELDS, *schema.CUSTOMER_FIELDS)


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

    @classmethod
    def from_arrays(
        cls,
        *,
        fixed_cost: ArrayLike,
        capacity_cost: ArrayLike,
        service_cost: ArrayLike,
        waiting_cost: ArrayLike,
        demand: ArrayLike,
        access_cost: ArrayLike | Mapping[str, Any],
        curve: CurveLike | Sequence[CurveLike] = "sqrt",
        site_ids: Sequence[str] | None = None,
        customer_ids: Sequence[str] | None = None,
        site_coordinates: Mapping[str, ArrayLike] | None = None,
        customer_coordinates: Mapping[str, ArrayLike] | None = None,
        service_cv: ArrayLike | None = None,
        servers: ArrayLike | None = None,
        max_utilization: ArrayLike | None = None,
        status: Sequence[str | None] | None = None,
        unserved_cost: ArrayLike | None = None,
        min_sites: int | None = None,
        max_sites: int | None = None,
        max_distance: float | None = None,
        name: str = "",
    ) -> "Instance":
        """Build an instance from arrays. A single value stands for all sites or customers.

        A dict, or a pandas object whose index holds the ids, is matched by id.

        Args:
            fixed_cost: f, for having a site open.
            capacity_cost: c, in the cost c·g(μ) of capacity μ.
            service_cost: s, per unit of demand served.
            waiting_cost: w, per customer in the system.
            demand: λ, each customer's arrival rate.
            access_cost: a, per unit of demand, with a row per site; None or infinity forbids a
                pair. Or `{"metric": "euclidean" | "haversine", "per_distance": 1.0}`.
            curve: g, as a name, a `Curve` or a function, or a list with one per site.
            site_ids: Names of the sites. Default: S1, S2, and so on.
            customer_ids: Names of the customers. Default: C1, C2, and so on.
            site_coordinates: Columns `x` and `y`, or `lat` and `lon`.
            customer_coordinates: The same for the customers.
            service_cv: Coefficient of variation of the service time (M/G/1). Default 1.
            servers: How many servers share the capacity (M/M/s). Default 1.
            max_utilization: A cap on Λ/μ.
            status: "open", "closed" or None for each site.
            unserved_cost: Per unit of demand left out; None where a customer must be served.
            min_sites: The fewest sites to open.
            max_sites: The most sites to open.
            max_distance: Forbids pairs that are further apart. It needs coordinates.
            name: A label for reports.

        Examples:
            >>> Instance.from_arrays(fixed_cost=[100, 80], capacity_cost=1, service_cost=0,
            ...                      waiting_cost=4, demand=[9], access_cost=[[1], [5]])
            <Instance: 2 sites, 1 customer, sqrt curve>
        """
        given = locals()
        by_metric = isinstance(access_cost, Mapping)
        sites = schema.Rows(
            "site",
            site_ids,
            _count(site_ids, *(given[k] for k in schema.SITE_FIELDS), access_cost,
                   *_columns(site_coordinates)),
            schema.MAX_SITES,
        )  # fmt: skip
        customers = schema.Rows(
            "customer",
            customer_ids,
            _count(customer_ids, demand, _first_row(access_cost), *_columns(customer_coordinates)),
            schema.MAX_CUSTOMERS,
        )
        if not isinstance(name, str):
            raise InputError(f"name must be text, not {brief(name)}")
        columns: dict[str, Any] = {
            key: rows.numbers(key, given[key], field)
            for rows, known in ((sites, schema.SITE_FIELDS), (customers, schema.CUSTOMER_FIELDS))
            for key, field in known.items()
        }
        instance = cls(
            name=name.encode(errors="replace").decode(),
            site_ids=sites.ids,
            customer_ids=customers.ids,
            curves=sites.curves(curve),
            status=sites.statuses(status),
            site_coordinates=sites.coordinates(site_coordinates),
            customer_coordinates=customers.coordinates(customer_coordinates),
            access_cost=(
                schema.access_metric(access_cost)
                if by_metric
                else schema.access_matrix(access_cost, sites, customers)
            ),
            min_sites=0 if min_sites is None else whole("min_sites", min_sites),
            max_sites=None if max_sites is None else whole("max_sites", max_sites),
            max_distance=None if max_distance is None else number("max_distance", max_distance),
            **columns,
        )
        instance._check_geometry()
        instance._check_sites(sites)
        return instance

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Instance":
        """Build an instance from the contents of an instance file."""
        from ssd_models.io.json_format import instance_from_dict

        return instance_from_dict(data)

    @classmethod
    def from_frames(
        cls, sites: Any, customers: Any, access: Any = None, **settings: Any
    ) -> "Instance":
        """Build an instance from pandas tables, laid out as the CSV files are.

        `settings` gives what the tables do not: `curve`, a cost shared by all sites,
        `per_distance`, `max_sites`, and so on.
        """
        from ssd_models.io.frames import instance_from_frames

        return instance_from_frames(sites, customers, access, settings)

    def to_dict(self) -> dict[str, Any]:
        """The contents of an instance file."""
        from ssd_models.io.json_format import instance_to_dict

        return instance_to_dict(self)

    def replace(self, **changes: Any) -> "Instance":
        """A checked copy with some arguments of `from_arrays` changed."""
        arguments = {field.name: getattr(self, field.name) for field in fields(self)}
        arguments["curve"] = arguments.pop("curves")
        for key in changes.keys() - arguments.keys():
            raise unknown("field", key, arguments)
        return self.from_arrays(**arguments | changes) if changes else self

    @property
    def n_sites(self) -> int:
        """The number of candidate sites."""
        return len(self.site_ids)

    @property
    def n_customers(self) -> int:
        """The number of customers."""
        return len(self.customer_ids)

    @cached_property
    def queues(self) -> tuple[Queue, ...]:
        """The queue at each site."""
        pairs = list(zip(self.service_cv.tolist(), self.servers.tolist(), strict=True))
        built = {(cv, servers): queue_for(cv, int(servers)) for cv, servers in set(pairs)}
        return tuple(built[pair] for pair in pairs)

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
        chosen = [self.access_cost["metric"]] if isinstance(self.access_cost, Mapping) else METRICS
        shared = self.site_coordinates.keys() & self.customer_coordinates.keys()
        for metric in chosen:
            if shared >= set(METRICS[metric]):
                return Geometry.of(metric, self.site_coordinates, self.customer_coordinates)
        return None

    def access(self, sites: Ints | int, customers: Ints | int) -> Floats:
        """a for site and customer positions that broadcast together; infinity if forbidden."""
        distance = None
        if isinstance(self.access_cost, Mapping):
            assert self.geometry is not None
            distance = self.geometry.distance(sites, customers)
            cost = self.access_cost["per_distance"] * distance
        else:
            cost = self.access_cost[sites, customers]
        if self.max_distance is None:
            return cost
        assert self.geometry is not None
        distance = self.geometry.distance(sites, customers) if distance is None else distance
        # A pair exactly at the limit stays allowed, whichever way its distance was rounded.
        return np.where(distance <= self.max_distance * (1 + 1e-12), cost, np.inf)

    def access_matrix(self) -> Floats:
        """a as a dense matrix with a row per site; infinity where a pair is forbidden."""
        return self.access(np.arange(self.n_sites)[:, None], np.arange(self.n_customers))

    def size(self, sites: ArrayLike, loads: ArrayLike) -> Sizing:
        """The globally best capacity μ and its cost φ, for site positions and their loads Λ.

        Examples:
            With a linear curve, μ = Λ + √(wΛ/c).

            >>> one = Instance.from_arrays(fixed_cost=0, capacity_cost=1, service_cost=0,
            ...     waiting_cost=4, demand=[9], access_cost=[[0]], curve="linear")
            >>> sizing = one.size(0, 9)
            >>> float(sizing.capacity), float(sizing.cost)
            (15.0, 21.0)
        """
        # Adding zeros broadcasts at a fraction of the cost of `np.broadcast_arrays`.
        zeros = np.zeros(shape := np.broadcast(sites, loads).shape, dtype=np.int64)
        at, load = (
            (zeros + np.asarray(sites)).ravel(),
            (zeros + np.asarray(loads, dtype=float)).ravel(),
        )
        if at.dtype.kind != "i" or not load.min(initial=0.0) >= 0:
            raise InputError("size needs the positions of sites, and loads of at least 0")
        kinds, kind_of = self._kinds
        columns = load, self.capacity_cost[at], self.waiting_cost[at], self.max_utilization[at]
        if len(kinds) == 1:
            return Sizing(*(part.reshape(shape) for part in size(*kinds[0], *columns)))
        parts = np.empty((3, len(at)))
        order = np.argsort(kind_of[at], kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(kind_of[at][order])) + 1):
            if len(group):
                parts[:, group] = size(*kinds[kind_of[at[group[0]]]], *(c[group] for c in columns))
        return Sizing(*parts.reshape(3, *shape))

    @cached_property
    def _kinds(self) -> tuple[list[tuple[Curve, Queue]], Ints]:
        """The distinct pairs of curve and queue, and which one each site has."""
        keys = [
            (id(curve) if isinstance(curve, Custom) else curve, queue)
            for curve, queue in zip(self.curves, self.queues, strict=True)
        ]
        kinds = dict(zip(keys, zip(self.curves, self.queues, strict=True), strict=True))
        position = {key: n for n, key in enumerate(kinds)}
        return list(kinds.values()), np.array([position[key] for key in keys])

    @cached_property
    def curve_label(self) -> str:
        """The curves in words, with their parameters."""
        labels = list(dict.fromkeys(str(curve) for curve, _ in self._kinds[0]))
        return " / ".join(labels) if len(labels) <= 3 else f"{len(labels)} different"

    @cached_property
    def digest(self) -> str:
        """A SHA-256 of everything but the name. A Python curve enters by sampled values."""
        kinds, kind_of = self._kinds
        curves = [c(SAMPLES).tolist() if c.kind == "custom" else c.to_dict() for c, _ in kinds]
        places = self.site_coordinates, self.customer_coordinates
        arrays = [kind_of, *(getattr(self, key) for key in _COLUMNS)]
        arrays += [column for place in places for column in place.values()]
        text: list[Any] = [self.site_ids, self.customer_ids, self.status, curves]
        text += [*map(list, places), self.min_sites, self.max_sites, self.max_distance]
        (text if isinstance(self.access_cost, Mapping) else arrays).append(self.access_cost)
        digest = hashlib.sha256(json.dumps(text).encode())
        for array in arrays:
            digest.update(np.ascontiguousarray(array, dtype="<f8").data)
        return digest.hexdigest()

    def _check_geometry(self) -> None:
        if self.geometry is not None:
            return
        if isinstance(self.access_cost, Mapping):
            metric = self.access_cost["metric"]
            needs = " and ".join(METRICS[metric])
            raise InputError(f"the {metric} metric needs {needs} on every site and customer")
        if self.max_distance is not None:
            raise InputError(
                "max_distance needs coordinates on sites and customers; "
                "without them, forbid the pairs in access_cost"
            )

    def _check_sites(self, sites: schema.Rows) -> None:
        for i in np.flatnonzero((self.servers > 1) & (self.service_cv != 1)).tolist():
            cause = "several servers need service_cv = 1, since M/G/s has no exact formula"
            raise sites.error(i, "servers", cause)
        total = float(self.demand.sum()) or 1.0
        for curve in {id(c): c for c in self.curves if isinstance(c, Custom)}.values():
            curve.check(np.linspace(0, 4 * total, 4001))
        # The best capacity grows with the load, so the total demand is the only case to try.
        usable = np.flatnonzero(self.usable)
        for i in usable[np.isinf(self.size(usable, total).capacity)].tolist():
            free = self.capacity_cost[i] == 0
            why = "capacity_cost is 0" if free else "its curve levels off"
            raise sites.error(
                i,
                "capacity_cost" if free else "curve",
                f"no best capacity: {why} while waiting_cost is positive, "
                "so its cost falls forever as capacity grows",
            )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and (self.name, self.digest) == (
            other.name,
            other.digest,
        )

    def __hash__(self) -> int:
        return hash(self.digest)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        places = (*self.site_coordinates.values(), *self.customer_coordinates.values())
        for value in (*state.values(), *places):
            if isinstance(value, np.ndarray):
                frozen(value)

    def __str__(self) -> str:
        sites = f"{self.n_sites:,} site{'s' * (self.n_sites != 1)}"
        customers = f"{self.n_customers:,} customer{'s' * (self.n_customers != 1)}"
        return f"{self.name or 'Instance'}: {sites}, {customers}, {self.curve_label} curve"

    def __repr__(self) -> str:
        return f"<{self}>"


def check_instance(value: object) -> None:
    if not isinstance(value, Instance):
        raise InputError(f"expected an Instance, as read_instance gives, not {brief(value)}")


def _count(*columns: Any) -> int:
    """The length of the first column that is not a single value."""
    return next((len(column) for column in columns if schema.is_sequence(column)), 1)


def _columns(table: Any) -> list[Any]:
    return [table[name] for name in table] if hasattr(table, "keys") else []


def _first_row(matrix: Any) -> Any:
    rows = matrix.to_numpy() if hasattr(matrix, "to_numpy") else matrix
    return rows[0] if schema.is_sequence(rows) and len(rows) else None
