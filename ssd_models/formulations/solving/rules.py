"""A user's constraints and costs as arithmetic, and the capacities that they can call for."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import replace_expressions
from pyomo.repn import generate_standard_repn

from ssd_models.formulations import skeleton
from ssd_models.formulations.changes import Changes, value_range
from ssd_models.problem.values import Floats, Ints

# Our variables that say where sites are and whom they serve, and how large they are.
LOCATION = ("x", "y", "unserved", "beyond")
SIZES = ("mu", "sigma", "in_system", "level")


class Formula(NamedTuple):
    """A constant, a linear part and perhaps a `nonlinear` one, over the variables of `Rules`.

    `columns` are the variables of the linear part, and `inside` those of the other.
    """

    constant: float
    columns: Ints
    coefficients: Floats
    nonlinear: Any
    inside: list[int]


class Rules:
    """What a user has added to a model.

    Attributes:
        variables: All that the additions mention. A site's `sizing_cost` counts as one.
        kinds: For each, the name of our component, "sizing_cost", "lines" if it belongs to our
            approximation of the cost, or "user".
        sites: For each size or cost, its site.
        rows: Formulas that may not be negative.
        extra: The user's objective less our cost, unless those are the same.
    """

    def __init__(self, model: Any, changes: Changes) -> None:
        self._model = model
        self.variables: list[Any] = []
        self.kinds: list[str] = []
        self.sites: list[Any] = []
        self._columns: dict[int, int] = {}
        self._costs = pyo.Var(list(model.sites), bounds=(0, None))
        self._costs.construct()
        self._stand_ins = {id(model.sizing_cost[i]): self._costs[i] for i in model.sites}

        self.rows: list[Formula] = []
        for row in changes.rows:
            self._add_rows(row.body, row.lb, row.ub)
        for variable in changes.narrowed:
            if self._kind(variable) not in LOCATION:  # the solver's x and y are the design's
                low, high = value_range(variable)
                column, one = np.array([self.column(variable)]), np.ones(1)
                self.rows.append(Formula(-low, column, one, None, []))
                if high < math.inf:
                    self.rows.append(Formula(high, column, -one, None, []))
        self.ordered = [self.column(variable) for variable in changes.ordered]
        self.extra: Formula | None = None
        if changes.objective is not None:
            ours = model.outline["linear_cost"][None] + sum(self._costs.values())
            extra = self._formula(changes.objective.expr - ours)
            if extra.constant or len(extra.columns) or extra.inside:
                self.extra = extra

    @property
    def formulas(self) -> list[Formula]:
        return self.rows if self.extra is None else [*self.rows, self.extra]

    def _add_rows(self, body: Any, low: float | None, high: float | None) -> None:
        if low is not None:
            self.rows.append(self._formula(body - low))
        if high is not None:
            self.rows.append(self._formula(high - body))

    def _formula(self, expression: Any) -> Formula:
        expression = replace_expressions(expression, self._stand_ins)
        parts = generate_standard_repn(expression, quadratic=False)
        return Formula(
            float(parts.constant),
            np.array([self.column(variable) for variable in parts.linear_vars], dtype=int),
            np.array(parts.linear_coefs, dtype=float),
            parts.nonlinear_expr,
            [self.column(variable) for variable in parts.nonlinear_vars],
        )

    def column(self, variable: Any) -> int:
        if id(variable) not in self._columns:
            self._columns[id(variable)] = len(self.variables)
            kind, index = self._kind(variable), variable.index()
            self.variables.append(variable)
            self.kinds.append(kind)
            self.sites.append(index[0] if kind == "level" else index)
        return self._columns[id(variable)]

    def _kind(self, variable: Any) -> str:
        component = variable.parent_component()
        if component is self._costs:
            return "sizing_cost"
        if component.name in (*LOCATION, *SIZES) and component.name in self._model.outline:
            return component.name
        return "lines" if component.name in self._model.outline else "user"

    def of_kind(self, *kinds: str) -> list[int]:
        return [column for column, kind in enumerate(self.kinds) if kind in kinds]

    def expression(self, formula: Formula, values: Floats, free: Mapping[int, Any]) -> Any:
        """A formula at these values, but for the columns that have a `free` variable."""
        is_free = np.isin(formula.columns, list(free))
        held = formula.coefficients[~is_free] @ values[formula.columns[~is_free]]
        terms = zip(formula.coefficients[is_free].tolist(), formula.columns[is_free], strict=True)
        total = formula.constant + float(held) + sum(a * free[column] for a, column in terms)
        if formula.nonlinear is None:
            return total
        known = {id(self.variables[k]): free.get(k, float(values[k])) for k in formula.inside}
        return total + replace_expressions(formula.nonlinear, known)

    def value(self, formula: Formula, values: Floats) -> float:
        """NaN where the formula is not defined, as with a division by a closed site's capacity."""
        try:
            return float(pyo.value(self.expression(formula, values, {}), exception=False))
        except (ArithmeticError, TypeError, ValueError):
            return math.nan

    def hold(self, values: Floats, tolerance: float) -> bool:
        """Whether each row is kept, to within this share of the size of its terms."""
        for row in self.rows:
            size = abs(row.constant) + np.abs(row.coefficients * values[row.columns]).sum()
            if not self.value(row, values) >= -tolerance * (size + bool(row.inside)):
                return False
        return True

    def capacities_needed(self) -> Floats:
        """For each site, a capacity above which no rule or reward asks for more, or infinity."""
        instance = self._model.origin.instance
        positions = skeleton.usable_sites(instance)
        needed = np.zeros(instance.n_sites)
        pushed = [*self.ordered, *(k for formula in self.formulas for k in formula.inside)]
        if self.extra is not None:
            pushed += self._helped_by_capacity(self.extra.columns, -self.extra.coefficients)
        for column in pushed:
            if self.kinds[column] in SIZES:
                needed[positions[self.sites[column]]] = math.inf
        ranges = self._ranges()
        for row in self.rows:
            for column in self._helped_by_capacity(row.columns, row.coefficients):
                n = positions[self.sites[column]]
                needed[n] = max(needed[n], self._enough(row, column, ranges, n))
        return needed

    def capacities_allowed(self) -> Floats:
        """For each site, the most capacity that any one linear rule allows, or infinity."""
        origin = self._model.origin
        positions = skeleton.usable_sites(origin.instance)
        allowed, ranges = np.full(origin.instance.n_sites, math.inf), self._ranges()
        for row in self.rows:
            largest = (row.coefficients[:, None] * ranges[row.columns]).max(axis=1)
            for column, a in zip(row.columns.tolist(), row.coefficients.tolist(), strict=True):
                if self.kinds[column] == "mu" and a < 0 and row.nonlinear is None:
                    most = (row.constant + largest[row.columns != column].sum()) / -a
                    n = positions[self.sites[column]]
                    allowed[n] = min(allowed[n], max(most, 0.0) * origin.rate_unit)
        return allowed

    def _ranges(self) -> Floats:
        return np.array([value_range(variable) for variable in self.variables]).reshape(-1, 2)

    def _helped_by_capacity(self, columns: Ints, coefficients: Floats) -> list[int]:
        """The columns whose terms grow with a site's capacity."""
        growth = {"mu": 1, "sigma": 1, "in_system": -1}
        terms = zip(columns.tolist(), coefficients.tolist(), strict=True)
        return [column for column, a in terms if a * growth.get(self.kinds[column], 0) > 0]

    def _enough(self, row: Formula, column: int, ranges: Floats, n: int) -> float:
        """A capacity at which one term keeps its row, whatever the others are while n is open."""
        if row.nonlinear is not None:
            return math.inf
        origin, ends = self._model.origin, ranges[row.columns]
        ends[row.columns == self._columns.get(id(self._model.x[self.sites[column]]))] = 1.0
        others = row.columns != column
        rest = row.constant + (row.coefficients[:, None] * ends).min(axis=1)[others].sum()
        limit = -rest / row.coefficients[~others][0]
        total = origin.instance.demand.sum()
        if self.kinds[column] == "mu":
            return limit * origin.rate_unit
        if self.kinds[column] == "sigma":
            return total + limit * origin.rate_unit
        # With one server, L is at most max(1, (1 + cv²)/2) times Λ/(μ − Λ).
        spread = max(1.0, (1 + origin.instance.service_cv[n] ** 2) / 2)
        return total + spread * total / limit if limit > 0 else math.inf
