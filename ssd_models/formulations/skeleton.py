"""The location-allocation part that all models share. Components are indexed by id.

The models differ in how they state what a site's size costs. That part is the block `sizing`.
Solving replaces the block as it learns more, and leaves the rest of the model as it is.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, SumExpression

from ssd_models.formulations.printing import ReadableModel
from ssd_models.problem.feasibility import splits_demand
from ssd_models.problem.flows import UNSERVED
from ssd_models.problem.geometry import TIE
from ssd_models.problem.instance import Instance
from ssd_models.problem.linearized import Linearized
from ssd_models.problem.values import Floats, Ints, no_check

# Pyomo and a solver take about 4 kB between them for each assignment variable.
MOST_PAIRS = 1_000_000
# The chord model leaves most pairs out. The others hold each in several rows, at twice the memory.
MOST_PAIRS_IN_FULL = 200_000
# Our own limits are widened by this factor. One that an optimum can touch leaves a sliver, which a
# solver may take for empty.
LEEWAY = 1.001
_LONG_SUM = 200
# Called often while a model is built, so that a driver can stop at its time limit.
Tick = Callable[[], None]


@dataclass(frozen=True)
class Origin:
    """What a model was built from. It is kept on the model as `origin`.

    Attributes:
        rate_unit: The unit of `lam`, `mu` and `sigma` (Λ, μ and μ − Λ). It is 1 unless demands are
            so large or small that a solver's tolerances would blur them.
        linearized: The tangents that `oa` and `conic` now use.
        chords: How fine the first lines of `milp` are.
    """

    method: str
    instance: Instance
    rate_unit: float
    linearized: Linearized | None = None
    chords: int = 1

    def __deepcopy__(self, memo: object) -> "Origin":
        return self


@dataclass(frozen=True)
class Scope:
    """What the block `sizing` must allow for, beyond the designs that our own problem can want.

    Attributes:
        extended: Whether the user has changed the model at all.
        frozen: Whether those changes rest on the block, so that it has to stay as it is.
        sized: The sites whose capacity or queue the user has a say in.
        most: For each site, a capacity that its range must reach.
        money_unit: If the user's changes involve costs, the unit of a variable that holds money.
    """

    extended: bool = False
    frozen: bool = False
    sized: frozenset[str] = frozenset()
    most: Floats | None = None
    money_unit: float | None = None


UNCHANGED = Scope()


class Formulation:
    """A way to state the block `sizing`, and to tighten it. This one leaves the block as it is.

    Attributes:
        sites: The position of each site that may open, by id.
        unit: The model's unit of load.
        stale: Whether the block has to be stated before the model is solved.
        dearest: A site that costs more is in no design that is wanted, and may be left out.
        is_stand_in: Whether it serves only a step of a search, and is not the method's model.
    """

    is_stand_in = False

    def __init__(self, model: Any, scope: Scope = UNCHANGED) -> None:
        self.model = model
        self.scope = scope
        self.instance: Instance = model.origin.instance
        self.sites = usable_sites(self.instance)
        self.unit: float = model.origin.rate_unit
        self.stale = not scope.frozen
        self.dearest = math.inf

    def update(self, tick: Tick = no_check) -> None:
        if self.stale:
            self.state(tick)
            self.stale = False
            self.model.sizing.is_usable = not self.is_stand_in

    def state(self, tick: Tick) -> None:
        """Put a new block `sizing` in the model."""

    def separate(self) -> bool:
        """Add the cuts that the present, fractional solution breaks. Returns if there were any."""
        return False

    def tighten(self, tolerance: float) -> bool:
        """Mend the block where a site pays too little by over `tolerance`. Returns if it did."""
        return False


def pair_costs(instance: Instance) -> Floats:
    """λ(a + s) by site and customer; infinity where forbidden or closed."""
    unit = instance.access_matrix() + instance.service_cost[:, None]
    allowed = np.isfinite(unit) & instance.usable[:, None]
    return np.multiply(unit, instance.demand, out=np.full(unit.shape, np.inf), where=allowed)


def unserved_costs(instance: Instance) -> Floats:
    """λ times the unserved cost; infinity for a customer who must be served."""
    price = instance.unserved_cost
    return np.multiply(price, instance.demand, out=price.copy(), where=np.isfinite(price))


def long_sum(terms: list[Any]) -> Any:
    """A sum, nested if it is long: Pyomo hands a flat one to SCIP in quadratic time."""
    if len(terms) <= _LONG_SUM:
        return pyo.quicksum(terms)
    step = max(_LONG_SUM, -(-len(terms) // _LONG_SUM))
    return SumExpression([long_sum(terms[n : n + step]) for n in range(0, len(terms), step)])


def usable_sites(instance: Instance) -> dict[str, int]:
    """The position of each site that may open."""
    return {instance.site_ids[n]: n for n in np.flatnonzero(instance.usable).tolist()}


def location(instance: Instance, method: str) -> Any:
    """A model with its sites, `x` for opening them, and the limits on their number."""
    model = ReadableModel(name=method, doc=f"The {method} model of a service system")
    mean = float(instance.demand.mean())
    unit = 1.0 if mean == 0 or 1 <= mean <= 1000 else 10.0 ** math.floor(math.log10(mean) - 1)
    model.origin = Origin(method, instance, unit)
    sites = usable_sites(instance)
    model.sites = pyo.Set(initialize=list(sites), doc="The sites i that may open")
    model.customers = pyo.Set(initialize=instance.customer_ids, doc="The customers j")
    # A solver never sees a site that costs nothing and can serve nobody, so x needs a value.
    least = {i: int(instance.forced_open[n]) for i, n in sites.items()}
    model.x = pyo.Var(
        model.sites,
        within=pyo.Binary,
        bounds=lambda _, i: (least[i], 1),
        initialize=least,
        doc="1 if site i is open",
    )
    count = sum(model.x.values())
    if instance.min_sites:
        model.min_sites = pyo.Constraint(expr=count >= instance.min_sites, doc="Enough sites open")
    if instance.max_sites is not None and sites:
        model.max_sites = pyo.Constraint(expr=count <= instance.max_sites, doc="Not too many open")
    return model


def serve_everyone(model: Any, shares: Mapping[str, list[Any]], outside: Floats) -> Any:
    """Make each customer's `shares` and `unserved` sum to 1. Returns the cost of the unserved."""
    costs = zip(model.origin.instance.customer_ids, outside.tolist(), strict=True)
    optional = {j: cost for j, cost in costs if cost < math.inf}
    model.unserved = pyo.Var(list(optional), bounds=(0, None), doc="1 if customer j is left out")
    model.assigned = pyo.Constraint(
        model.customers,
        rule=lambda m, j: (
            LinearExpression([*shares[j], m.unserved[j]] if j in optional else shares[j]) == 1
        ),
        doc="Each customer has one site, or is left out",
    )
    return pyo.quicksum(cost * model.unserved[j] for j, cost in optional.items())


def allocation(instance: Instance, method: str, tick: Tick) -> Any:
    """A model with `x`, a `y` for each allowed pair, the routing and the objective."""
    model = location(instance, method)
    linear_cost = _add_pairs(model, tick)
    if instance.routing == "nearest":
        _add_nearest(model, tick)
    model.linear_cost = pyo.Expression(
        expr=linear_cost, doc="Fixed, serving, access and unserved costs"
    )
    model.sizing_cost = pyo.Expression(
        model.sites, initialize=0, doc="What capacity and waiting cost at site i"
    )
    # The sum is there even with no sites, since `+=` would change a bare expression in place.
    model.cost = pyo.Objective(
        expr=SumExpression([model.linear_cost, *model.sizing_cost.values()]), doc="The total cost"
    )
    model.z = pyo.Var(
        pyo.Any, within=pyo.Binary, dense=False, doc="1 if site i is costed by its line k"
    )
    model.cuts = pyo.ConstraintList(doc="Valid inequalities")
    model.our_cuts = {}  # by row, so that they can be told from the user's
    return model


def _add_pairs(model: Any, tick: Tick) -> Any:
    """Add `y` and the loads. Returns the costs that are linear in `x`, `y` and `unserved`."""
    instance, unit = model.origin.instance, model.origin.rate_unit
    model.pairs = pyo.Set(dimen=2, doc="The sites i with the customers j that they may serve")
    if splits_demand(instance):
        domain, meaning = pyo.UnitInterval, "The share of j that i serves"
    else:
        domain, meaning = pyo.Binary, "1 if i serves j"
    model.y = pyo.Var(model.pairs, within=domain, dense=False, doc=meaning)
    model.only_if_open = pyo.Constraint(model.pairs, doc="Only an open site serves")
    model.lam = pyo.Expression(model.sites, doc="The load, in multiples of origin.rate_unit")
    shares: dict[str, list[Any]] = {j: [] for j in instance.customer_ids}
    costs, demands = pair_costs(instance), instance.demand.tolist()
    terms = []
    for i, n in usable_sites(instance).items():
        tick()
        terms.append(float(instance.fixed_cost[n]) * model.x[i])
        load = []
        for j, cost, demand in zip(shares, costs[n].tolist(), demands, strict=True):
            if cost < math.inf:
                model.pairs.add((i, j))
                y = model.y[i, j]
                model.only_if_open[i, j] = y <= model.x[i]
                shares[j].append(y)
                load.append(demand / unit * y)
                terms.append(cost * y)
        model.lam[i] = long_sum(load)
    model.load_of = pyo.Expression(
        model.sites, rule=lambda m, i: unit * m.lam[i], doc="The demand that site i serves"
    )
    return long_sum(terms) + serve_everyone(model, shares, unserved_costs(instance))


def _add_nearest(model: Any, tick: Tick) -> None:
    """State nearest routing: if a site is open, no customer uses a site that is farther away."""
    instance = model.origin.instance
    model.beyond = pyo.Var(
        pyo.Any, bounds=(0, 1), dense=False, doc="1 if j uses its k-th nearest site or a later one"
    )
    model.nearest = pyo.ConstraintList(doc="No customer passes an open site")
    for j, access in zip(instance.customer_ids, instance.access_matrix().T, strict=True):
        tick()
        order = np.flatnonzero(instance.usable & (access < np.inf))
        order = order[access[order].argsort(kind="stable")]
        farther = access[order].searchsorted(access[order] * TIE, "right").tolist()
        for k, n in enumerate(order.tolist()):
            i = instance.site_ids[n]
            rest = model.beyond[j, k + 1] if k + 1 < len(order) else 0
            model.nearest.add(model.beyond[j, k] == model.y[i, j] + rest)
            if farther[k] < len(order):
                model.nearest.add(model.beyond[j, farther[k]] + model.x[i] <= 1)


def new_sizing(model: Any, scope: Scope) -> Any:
    """Put an empty block `sizing` in place of the last, and drop the cuts that were made for that.

    Where the user's changes involve costs, every design must have a solution at its true cost.
    So tangents are lowered to below the curve, and each site may pay a surplus.
    """
    for row, inequality in model.our_cuts.items():
        if model.cuts[row].expr is inequality:
            model.cuts[row].deactivate()
    model.our_cuts.clear()
    model.z.clear()
    model.del_component("sizing")
    model.sizing = block = pyo.Block(doc="How the model states each site's sizing_cost")
    block.is_usable = False  # whether it is complete, and no stand-in
    block.cost = pyo.Expression(model.sites, initialize=0, doc="What capacity and waiting cost")
    block.surplus = pyo.Var(pyo.Any, bounds=(0, None), dense=False, doc="A cost above the lines")
    # For HiGHS: each variable's usual size, and whether its presolve may go wrong or waste time.
    model.typical = pyo.ComponentMap()
    model.skip_presolve = model.origin.instance.routing == "nearest"
    model.few_root_cuts = False  # for SCIP: whether the model has better cuts than it would find
    lines = model.origin.linearized
    for i in model.sites:
        if scope.money_unit is None:
            model.sizing_cost[i] = block.cost[i]
        else:
            lowered = block.cost[i] / (1 + lines.error) if lines else block.cost[i]
            model.sizing_cost[i] = lowered + scope.money_unit * block.surplus[i]
    return block


def add_cut(model: Any, inequality: Any) -> None:
    """Add a row to `cuts` that holds for as long as the present block `sizing` does."""
    row = model.cuts.add(inequality)
    model.our_cuts[row.index()] = row.expr


def demands_at(model: Any, i: str) -> list[tuple[float, Any]]:
    """(λ, y) for each customer with demand that site i may serve, in the model's unit."""
    instance, unit = model.origin.instance, model.origin.rate_unit
    demands = zip(instance.customer_ids, instance.demand.tolist(), strict=True)
    return [(d / unit, model.y[i, j]) for j, d in demands if d and (i, j) in model.pairs]


def read_assignment(model: Any) -> tuple[Ints, list[int]]:
    """Each customer's site by position, and the open sites. A fractional solution is rounded."""
    instance = model.origin.instance
    sites = usable_sites(instance)
    customers = {j: n for n, j in enumerate(instance.customer_ids)}
    site_of = np.full(instance.n_customers, UNSERVED)
    largest = dict.fromkeys(customers, 0.0)
    largest |= {j: share.value or 0.0 for j, share in model.unserved.items()}
    for (i, j), y in model.y.items():
        if (y.value or 0.0) > largest[j]:
            site_of[customers[j]] = sites[i]
            largest[j] = y.value
    return site_of, [n for i, n in sites.items() if (model.x[i].value or 0) > 0.5]
