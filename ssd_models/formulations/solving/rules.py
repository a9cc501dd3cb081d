"""A user's constraints and costs as arithmetic, and the capacities that they can call for."""

import math
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import replace_expressions
from pyomo.repn import generate_standard_repn

from ssd_models.formulations import skeleton
from ssd_models.formulations.changes import Changes, value_range
from ssd_models.problem.values import Floats

# Our variables that say which sites are open and whom they serve.
LOCATION = ("x", "y", "unserved", "beyond")
# Our variables that say how large a site and its queue are.
SIZES = ("mu", "sigma", "in_system", "level")
# Whether a variable rises (1) or falls (−1) as its site gets more capacity.
_GROWTH = {"mu": 1, "sigma": 1, "in_system": -1}
# A value for each of some variables, by its `id`.
Values = dict[int, float]


class Formula(NamedTuple):
    """constant + Σ a·v over the `terms` (a, v) + a `nonlinear` part in the variables `inside`."""

    constant: float
    terms: list[tuple[float, Any]]
    nonlinear: Any = 0
    inside: tuple[Any, ...] = ()

    @property
    def variables(self) -> list[Any]:
        return [*(variable for _, variable in self.terms), *self.inside]

    def expression(self, values: Values) -> Any:
        """The formula in the variables that have no value."""
        linear = sum(a * values.get(id(variable), variable) for a, variable in self.terms)
        rest = replace_expressions(self.nonlinear, values) if self.inside else 0
        return self.constant + linear + rest

    def value(self, values: Values) -> float:
        """NaN where the formula is not defined, as with a division by a closed site's capacity."""
        try:
            return float(pyo.value(self.expression(values), exception=False))
        except (ArithmeticError, TypeError, ValueError):
            return math.nan

    def holds(self, values: Values, tolerance: float) -> bool:
        """Whether the formula is at least 0, to within this share of the size of its terms."""
        size = abs(self.constant) + sum(abs(a * values[id(v)]) for a, v in self.terms)
        return self.value(values) >= -tolerance * (size + 1 if self.inside else size)


class Rules:
    """What a user has added to a model. A site's `sizing_cost` counts as a variable.

    Attributes:
        rows: Formulas that may not be negative.
        extra: The user's objective less our cost, unless those are the same.
        ordered: The variables in the user's special ordered sets.
        kinds: For each variable that any of those mention, the name of our component,
            "sizing_cost", "lines" if it belongs to our approximation of the cost, or "user".
    """

    def __init__(self, model: Any, changes: Changes) -> None:
        self._model = model
        self._sites = skeleton.usable_sites(model.origin.instance)
        self._costs = pyo.Var(list(model.sites), bounds=(0, None))
        self._costs.construct()
        self._stand_ins = {id(model.sizing_cost[i]): self._costs[i] for i in model.sites}

        self.rows: list[Formula] = []
        for row in changes.rows:
            if row.has_lb():
                self.rows.append(self._formula(row.body - row.lb))
            if row.has_ub():
                self.rows.append(self._formula(row.ub - row.body))
        for variable in changes.narrowed:
            if self._kind(variable) not in LOCATION:  # the solver's x and y are the design's
                low, high = value_range(variable)
                self.rows.append(Formula(-low, [(1.0, variable)]))
                if high < math.inf:
                    self.rows.append(Formula(high, [(-1.0, variable)]))
        self.extra: Formula | None = None
        if changes.objective is not None:
            ours = model.outline["linear_cost"][None] + sum(self._costs.values())
            extra = self._formula(changes.objective.expr - ours)
            if extra.constant or extra.variables:
                self.extra = extra
        self.ordered = changes.ordered
        self._formulas = self.rows if self.extra is None else [*self.rows, self.extra]
        mentioned = [*self.ordered, *(v for formula in self._formulas for v in formula.variables)]
        self.kinds = pyo.ComponentMap((variable, self._kind(variable)) for variable in mentioned)

    def _formula(self, expression: Any) -> Formula:
        expression = replace_expressions(expression, self._stand_ins)
        parts = generate_standard_repn(expression, quadratic=False)
        terms = list(zip(map(float, parts.linear_coefs), parts.linear_vars, strict=True))
        return Formula(float(parts.constant), terms, parts.nonlinear_expr, parts.nonlinear_vars)

    def _kind(self, variable: Any) -> str:
        component = variable.parent_component()
        if component is self._costs:
            return "sizing_cost"
        if component.name not in self._model.outline:
            return "user"
        return component.name if component.name in (*LOCATION, *SIZES) else "lines"

    def of_kind(self, *kinds: str) -> list[Any]:
        return [variable for variable, kind in self.kinds.items() if kind in kinds]

    def sites_of(self, *kinds: str) -> frozenset[str]:
        return frozenset(map(_site_of, self.of_kind(*kinds)))

    @property
    def are_linear(self) -> bool:
        return not self.ordered and not any(formula.inside for formula in self._formulas)

    def hold(self, values: Values, tolerance: float) -> bool:
        return all(row.holds(values, tolerance) for row in self.rows)

    def extra_cost(self, values: Values) -> float:
        return 0.0 if self.extra is None else self.extra.value(values)

    def capacities_needed(self) -> Floats:
        """For each site, a capacity above which no rule or reward asks for more, or infinity."""
        needed = np.zeros(self._model.origin.instance.n_sites)
        # A size has no known end if it is in an ordered set or a nonlinear part, or is rewarded.
        pushed = [*self.ordered, *(v for formula in self._formulas for v in formula.inside)]
        if self.extra is not None:
            pushed += [v for a, v in self.extra.terms if a * _GROWTH.get(self.kinds[v], 0) < 0]
        for variable in pushed:
            if self.kinds[variable] in SIZES:
                needed[self._sites[_site_of(variable)]] = math.inf
        for row in self.rows:
            for a, variable in row.terms:
                if a * _GROWTH.get(self.kinds[variable], 0) > 0:
                    n = self._sites[variable.index()]
                    needed[n] = max(needed[n], self._enough(row, a, variable))
        return needed

    def capacities_allowed(self) -> Floats:
        """For each site, the most capacity that any one linear rule allows, or infinity."""
        origin = self._model.origin
        allowed = np.full(origin.instance.n_sites, math.inf)
        for row in self.rows:
            for a, mu in row.terms:
                if self.kinds[mu] == "mu" and a < 0 and not row.inside:
                    rest = (max(_ends(b, v)) for b, v in row.terms if v is not mu)
                    most = max((row.constant + sum(rest)) / -a, 0.0) * origin.rate_unit
                    n = self._sites[mu.index()]
                    allowed[n] = min(allowed[n], most)
        return allowed

    def _enough(self, row: Formula, a: float, variable: Any) -> float:
        """A capacity at which a·variable keeps the row at an open site, whatever the rest is."""
        if row.inside:
            return math.inf
        origin, i = self._model.origin, variable.index()
        x = self._model.x[i]
        rest = (b if v is x else min(_ends(b, v)) for b, v in row.terms if v is not variable)
        limit = -(row.constant + sum(rest)) / a
        total = origin.instance.demand.sum()
        if self.kinds[variable] == "mu":
            return limit * origin.rate_unit
        if self.kinds[variable] == "sigma":
            return total + limit * origin.rate_unit
        # With one server, L is at most max(1, (1 + cv²)/2) times Λ/(μ − Λ).
        spread = max(1.0, (1 + origin.instance.service_cv[self._sites[i]] ** 2) / 2)
        return total + spread * total / limit if limit > 0 else math.inf


def _site_of(variable: Any) -> str:
    index = variable.index()
    return index[0] if isinstance(index, tuple) else index


def _ends(coefficient: float, variable: Any) -> list[float]:
    """A term at both ends of its variable's range."""
    return [coefficient * end for end in value_range(variable)]
