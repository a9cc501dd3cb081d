"""The designs of a model that a user has changed, at their true cost under the user's objective.

A solution of the model gives an assignment and capacities. Those fix the true queues and costs, at
which the user's rules must hold and the user's variables are chosen again.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from ssd_models.formulations.solving.rules import SIZES, Rules, Values
from ssd_models.formulations.solving.solvers import LINEAR, Solver
from ssd_models.problem.design import Design, cost_design
from ssd_models.problem.errors import InputError
from ssd_models.problem.linearized import Linearized
from ssd_models.problem.run import Run
from ssd_models.problem.values import FrozenDict, Ints

# The share by which a solver's solution may miss a rule.
_SOLVER_PLAY = 1e-6
# The share by which a solution that we have resized may miss one.
_ROUNDING = 1e-9
# Factors that lift a solver's capacity to where it keeps the instance's limits exactly.
_NUDGES = (1.0, 1 + 1e-8, 1 + 1e-7, 1 + 1e-6, 1 + 1e-5)
# Seconds for choosing the user's variables at one design, even when the run's time is up.
_SECONDS = 10.0


class Solution(NamedTuple):
    """A design with its `extra` among its costs, and the values of the rules' variables there."""

    design: Design
    values: Values


class TrueDesigns:
    """Turns a model's solutions into designs. The user's rules bear on the `sized` sites' sizes."""

    def __init__(self, model: Any, rules: Rules) -> None:
        self._model = model
        self._instance = model.origin.instance
        self._rules = rules
        self._free = {id(v) for v in rules.of_kind("user")} - set(map(id, rules.ordered))
        self.sized = rules.sites_of(*SIZES)
        self.uses_costs = rules.extra is not None or bool(rules.of_kind("sizing_cost"))
        self.solver_name = "highs" if rules.are_linear else "scip"

    def solutions(self, site_of: Ints, opened: list[int]) -> list[Solution]:
        """The model's solution at its true cost, or nothing if it truly breaks the rules.

        Where the solver chose capacities, a resized solution that costs no more comes first.
        """
        solved = {
            id(v): round(v.value or 0) if v.is_integer() else v.value or 0.0
            for v in self._rules.kinds
        }
        tries = [self._capacities(site_of, opened, frozenset())]
        if watched := self._rules.sites_of("in_system"):
            tries.insert(0, self._capacities(site_of, opened, watched))
        for stated in tries:
            design = self._design(site_of, opened, stated)
            values = None if design is None else self._chosen_again(self._at(design, solved))
            if design is not None and values is not None:
                found = self._costed(design, values)
                return [self._resized(found, stated), found] if stated else [found]
        return []

    def _capacities(
        self, site_of: Ints, opened: list[int], watched: frozenset[str]
    ) -> dict[int, float]:
        """The solver's capacities at the open sites that the user has a say in.

        At `watched` sites they are raised to where the true queue is no longer than the model's.
        """
        model, instance, costs = self._model, self._instance, self._instance.site_costs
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
            if i in watched and instance.service_cv[n] == 1:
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
            trial = self._costed(design, self._at(design, solution.values))
            cost = solution.design.objective
            no_dearer = trial.design.objective <= cost + _ROUNDING * abs(cost)
            if no_dearer and self._rules.hold(trial.values, _ROUNDING):
                solution, stated = trial, rest
        return solution

    def _at(self, design: Design, values: Values, kinds: tuple[str, ...] = SIZES) -> Values:
        """A copy of `values`, with the design's true `sizing_cost` and sizes of these `kinds`."""
        rules, sizes = self._rules, true_sizes(self._model, design)
        variables = rules.of_kind("sizing_cost", *kinds)
        return values | {id(v): sizes[rules.kinds[v]].get(v.index(), 0.0) for v in variables}

    def _costed(self, design: Design, values: Values) -> Solution:
        if self._rules.extra is not None:
            costs = {**design.costs, "extra": self._rules.extra_cost(values)}
            design = replace(design, costs=FrozenDict(costs))
        return Solution(design, values)

    def _chosen_again(self, values: Values) -> Values | None:
        """The values with the user's variables at their best. None if no choice keeps the rules."""
        for trial in (values | self._best_choice(values), values):
            if self._rules.hold(trial, _SOLVER_PLAY) and math.isfinite(
                self._rules.extra_cost(trial)
            ):
                return trial
        return None

    def _best_choice(self, values: Values) -> Values:
        """Solve for the user's variables, with all others held at `values`. Empty if that fails."""
        if not self._free:
            return {}
        rules = self._rules
        held = {key: value for key, value in values.items() if key not in self._free}
        rest = pyo.ConcreteModel()
        rest.rows = pyo.ConstraintList()
        for row in rules.rows:
            if not self._free.isdisjoint(map(id, row.variables)):
                rest.rows.add(row.expression(held) >= 0)
        rest.cost = pyo.Objective(expr=0 if rules.extra is None else rules.extra.expression(held))
        run = Run(self._instance, "milp", 0, _SECONDS)
        if not Solver(self.solver_name, LINEAR, threads=1).solve(rest, run, 1.0).loaded:
            return {}
        return {id(v): v.value for v in rules.kinds if id(v) in self._free and v.value is not None}

    def on_tangents(self, solution: Solution, lines: Linearized) -> tuple[float, float]:
        """A solution's objective in the linearized problem, and in the model.

        They differ where `skeleton.new_sizing` has lowered the tangents.
        """
        true, rules = solution.design, self._rules
        sizes = zip(true.opened.tolist(), true.sizing.capacity.tolist(), strict=True)
        stated = {n: capacity for n, capacity in sizes if self._instance.site_ids[n] in self.sized}
        design = cost_design(lines.instance, true.site_of, true.opened.tolist(), stated)
        if not self.uses_costs:
            return design.objective, design.objective
        values = self._at(design, solution.values, kinds=())
        linearized = design.objective + rules.extra_cost(values)
        for cost in rules.of_kind("sizing_cost"):
            values[id(cost)] /= 1 + lines.error
        if (lowered := self._chosen_again(values)) is None:
            return linearized, true.objective
        saved = float(design.sizing.cost.sum()) * lines.error / (1 + lines.error)
        return linearized, design.objective - saved + rules.extra_cost(lowered)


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
