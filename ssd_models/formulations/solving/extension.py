"""The designs of a model that a user has changed, at their true cost under the user's objective.

A solution of the model gives an assignment and capacities. Those fix the true queues and costs, at
which the user's rules must hold and the user's variables are chosen again.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from ssd_models.formulations import skeleton
from ssd_models.formulations.changes import Changes
from ssd_models.formulations.solving.rules import SIZES, Rules
from ssd_models.formulations.solving.solvers import LINEAR, Solver
from ssd_models.problem.design import Design, cost_design
from ssd_models.problem.errors import InputError
from ssd_models.problem.linearized import Linearized
from ssd_models.problem.run import Run
from ssd_models.problem.values import Floats, FrozenDict, Ints

# The share by which a solver's solution may miss a rule, and that by which one of ours may.
_SOLVER_PLAY = 1e-6
_ROUNDING = 1e-9
# Factors that lift a solver's capacity to where it keeps the instance's limits exactly.
_NUDGES = (1.0, 1 + 1e-8, 1 + 1e-7, 1 + 1e-6, 1 + 1e-5)
# For choosing the user's variables at one design, which is done even when the run's time is up.
_SECONDS = 10.0


class Solution(NamedTuple):
    """A design with its `extra` among its costs, and the values of the rules' variables there."""

    design: Design
    values: Floats


class Extension:
    """A user's changes to a model.

    Attributes:
        sized: The sites whose capacity or queue the user has a say in.
        uses_costs: Whether the objective is changed, or a rule involves what sites cost.
        unprovable: Why no bound can be claimed, if none can.
        solver: One that can take the user's rules.
        best: The best solution so far.
    """

    def __init__(self, model: Any, changes: Changes) -> None:
        self._model = model
        self._instance = model.origin.instance
        self._positions = skeleton.usable_sites(self._instance)
        self.rules = rules = Rules(model, changes)
        self.sized = frozenset(rules.sites[column] for column in rules.of_kind(*SIZES))
        self.uses_costs = rules.extra is not None or "sizing_cost" in rules.kinds
        self._free = [column for column in rules.of_kind("user") if column not in rules.ordered]
        linear = not rules.ordered and all(formula.nonlinear is None for formula in rules.formulas)
        self.solver = "highs" if linear else "scip"
        self.best: Solution | None = None
        self.unprovable = ""
        if changes.loosened:
            self.unprovable = (
                f"you loosened or switched off {', '.join(changes.loosened)}, and the rest of the "
                "model relies on that; change the instance instead"
            )
        elif columns := rules.of_kind("lines"):
            self.unprovable = (
                f"your changes use {rules.variables[columns[0]].name}, which belongs to the "
                "model's approximation of the cost, and has no meaning in the true problem"
            )

    def scale_of_objective(self, scale: float) -> float:
        """The factor on the user's objective, given that on our cost."""
        extra, kinds = self.rules.extra, self.rules.kinds
        if extra is None:
            return scale
        terms = zip(extra.columns.tolist(), extra.coefficients.tolist(), strict=True)
        weights = [abs(1 + a) for column, a in terms if kinds[column] == "sizing_cost"]
        if not weights or len(weights) < len(self._positions):
            return scale
        # An objective without our cost has a unit of its own, which the user has chosen.
        return scale / max(weights) if max(weights) else 1.0

    def solutions(self, site_of: Ints, opened: list[int]) -> Iterator[Solution]:
        """The model's present solution if it truly keeps the rules, and then a cheaper one."""
        solved = np.array([variable.value or 0.0 for variable in self.rules.variables])
        whole = [variable.is_integer() for variable in self.rules.variables]
        solved = np.where(whole, solved.round(), solved)
        tries = [self._capacities(site_of, opened, for_queues=False)]
        if "in_system" in self.rules.kinds:
            tries.insert(0, self._capacities(site_of, opened, for_queues=True))
        for stated in tries:
            design = self._design(site_of, opened, stated)
            if design is not None and (found := self._completed(design, solved)) is not None:
                yield self._kept(found)
                if stated:
                    yield self._kept(self._resized(found, stated))
                return

    def _kept(self, solution: Solution) -> Solution:
        if self.best is None or solution.design.objective <= self.best.design.objective:
            self.best = solution
        return solution

    def _capacities(self, site_of: Ints, opened: list[int], for_queues: bool) -> dict[int, float]:
        """The solver's capacities at the open sites that the user has a say in.

        With `for_queues` they are raised to where no true queue is longer than the model's.
        """
        model, instance, costs = self._model, self._instance, self._instance.site_costs
        watched = {self.rules.sites[column] for column in self.rules.of_kind("in_system")}
        stated = {}
        for n in opened:
            i, load = instance.site_ids[n], float(instance.demand[site_of == n].sum())
            if i not in self.sized:
                continue
            # Nine digits undo the solver's rounding of a limit.
            capacity = float(f"{pyo.value(model.capacity[i]):.9g}")
            if levels := [level for level, _ in costs.options(n)]:
                stated[n] = levels[np.abs(np.array(levels) - capacity).argmin()]
                continue
            if for_queues and i in watched and instance.service_cv[n] == 1:
                capacity = max(capacity, load + load / max(model.in_system[i].value, 1e-12))
            nudged = np.clip(capacity * np.array(_NUDGES), costs.terms.low[n], costs.terms.high[n])
            enough = costs.load_limit(np.full(len(nudged), n), nudged) >= load
            stated[n] = float(nudged[enough.argmax()]) if enough.any() else 0.0
        return stated

    def _design(self, site_of: Ints, opened: list[int], stated: dict[int, float]) -> Design | None:
        try:
            return cost_design(self._instance, site_of, opened, stated)
        except InputError:  # until it has its cuts, a model may leave a queue full
            return None

    def _resized(self, solution: Solution, stated: dict[int, float]) -> Solution:
        """Give each site its best capacity, where that keeps the rules and costs no more."""
        site_of, opened = solution.design.site_of, solution.design.opened.tolist()
        for freed in [list(stated), *([n] for n in stated)]:
            rest = {n: capacity for n, capacity in stated.items() if n not in freed}
            if len(rest) == len(stated) or (design := self._design(site_of, opened, rest)) is None:
                continue
            values = self._at(design, solution.values)
            if self.rules.hold(values, _ROUNDING):
                trial = self._costed(design, values)
                cost = solution.design.objective
                if trial.design.objective <= cost + _ROUNDING * abs(cost):
                    solution, stated = trial, rest
        return solution

    def _at(self, design: Design, values: Floats) -> Floats:
        """The values, with the design's true sizes and costs in place of the model's."""
        rules, values = self.rules, values.copy()
        sizes = true_sizes(self._model, design)
        for column in rules.of_kind(*SIZES, "sizing_cost"):
            values[column] = sizes[rules.kinds[column]].get(rules.variables[column].index(), 0.0)
        return values

    def _completed(self, design: Design, values: Floats) -> Solution | None:
        chosen = self._chosen_again(self._at(design, values))
        return None if chosen is None else self._costed(design, chosen)

    def _costed(self, design: Design, values: Floats) -> Solution:
        if self.rules.extra is not None:
            costs = {**design.costs, "extra": self._extra(values)}
            design = replace(design, costs=FrozenDict(costs))
        return Solution(design, values)

    def _extra(self, values: Floats) -> float:
        return 0.0 if self.rules.extra is None else self.rules.value(self.rules.extra, values)

    def _chosen_again(self, values: Floats) -> Floats | None:
        """The values with the user's variables at their best. None if no choice keeps the rules."""
        for trial in (self._best_choice(values), values):
            if self.rules.hold(trial, _SOLVER_PLAY) and math.isfinite(self._extra(trial)):
                return trial
        return None

    def _best_choice(self, values: Floats) -> Floats:
        rules, values = self.rules, values.copy()
        if not self._free:
            return values
        rest = pyo.ConcreteModel()
        rest.free = pyo.Var(
            self._free,
            within=lambda _, column: rules.variables[column].domain,
            bounds=lambda _, column: rules.variables[column].bounds,
        )
        free = dict(rest.free.items())
        rest.rows = pyo.ConstraintList()
        for row in rules.rows:
            if not free.keys().isdisjoint([*row.columns.tolist(), *row.inside]):
                rest.rows.add(rules.expression(row, values, free) >= 0)
        goal = 0 if rules.extra is None else rules.expression(rules.extra, values, free)
        rest.cost = pyo.Objective(expr=goal)
        run = Run(self._instance, "milp", 0, _SECONDS)
        if Solver(self.solver, LINEAR, threads=1).solve(rest, run, 1.0).loaded:
            for column, variable in free.items():
                if variable.value is not None:
                    values[column] = variable.value
        return values

    def on_tangents(self, solution: Solution, lines: Linearized) -> tuple[float, float]:
        """A solution's objective in the linearized problem, and in the model.

        They differ where `skeleton.new_sizing` has lowered the tangents.
        """
        true, ids = solution.design, self._instance.site_ids
        sizes = zip(true.opened.tolist(), true.sizing.capacity.tolist(), strict=True)
        stated = {n: capacity for n, capacity in sizes if ids[n] in self.sized}
        design = cost_design(lines.instance, true.site_of, true.opened.tolist(), stated)
        if not self.uses_costs:
            return design.objective, design.objective
        values, costs = solution.values.copy(), self.rules.of_kind("sizing_cost")
        values[costs] = self._at(design, values)[costs]
        linearized = design.objective + self._extra(values)
        values[costs] /= 1 + lines.error
        if (lowered := self._chosen_again(values)) is None:
            return linearized, true.objective
        saved = float(design.sizing.cost.sum()) * lines.error / (1 + lines.error)
        return linearized, design.objective - saved + self._extra(lowered)

    def load_best(self) -> None:
        """Give the user's variables their values at the best design."""
        if self.best is not None:
            for column in self.rules.of_kind("user"):
                value = float(self.best.values[column])
                self.rules.variables[column].set_value(value, skip_validation=True)


def true_sizes(model: Any, design: Design) -> dict[str, dict[Any, float]]:
    """What `sizing_cost` and each variable of size is at the design's open sites, by index."""
    instance, unit = model.origin.instance, model.origin.rate_unit
    sizes: dict[str, dict[Any, float]] = {name: {} for name in (*SIZES, "sizing_cost")}
    for n, load, capacity, price, waiting in zip(
        design.opened.tolist(), design.loads, *design.sizing, strict=True
    ):
        i = instance.site_ids[n]
        sizes["sizing_cost"][i] = price + waiting
        if not hasattr(model, "stepped"):
            continue
        sizes["mu"][i] = capacity / unit
        sizes["sigma"][i] = (capacity - load) / unit
        if i in model.queues:
            sizes["in_system"][i] = waiting / instance.waiting_cost[n]
        if levels := instance.site_costs.options(n):
            misses = [(abs(mu - capacity), abs(cost - price)) for mu, cost in levels]
            sizes["level"][i, misses.index(min(misses))] = 1.0
    return sizes
