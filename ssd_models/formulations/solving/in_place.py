"""The search of a model with a `y` for every pair, which is tightened in place."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ssd_models.formulations import polymatroid, skeleton
from ssd_models.formulations.building import formulation_of
from ssd_models.formulations.solving.exclusions import Exclusions
from ssd_models.formulations.solving.outcome import Outcome
from ssd_models.formulations.solving.refinement import Relaxation, Search, building
from ssd_models.formulations.solving.shares import read_shares
from ssd_models.problem.design import cost_design
from ssd_models.problem.errors import InputError, located
from ssd_models.problem.feasibility import has_limits, splits_demand
from ssd_models.problem.shared_limits import shared_limits

# Cuts are cheap on a linear program, so they are taken there first, in at most this many rounds.
_MOST_ROUNDS = 200
# The rounds end once the last `_PATIENCE` of them have raised the bound too little.
_PATIENCE = 3
# Too little is at most this share of the wanted gap per round, on average.
_LEAST_RISE = 0.1
# Excluding one design at a time proves little. It ends after this many broke a user's rule.
_MOST_REJECTED = 200


def solve_in_place(search: Search, model: Any, scope: skeleton.Scope = skeleton.UNCHANGED) -> None:
    """Run rounds of cuts on a linear program, if the method has any, and then the integer model."""
    run = search.run
    nonlinear = run.method in ("conic", "minlp")
    formulation = formulation_of(model, scope, run.check)
    chains: list[polymatroid.Chain] = []
    with Exclusions(model, scope) as exclusions:
        if nonlinear and _gains_from_cost_cuts(search, model, scope):
            program = polymatroid.CostCuts(model, scope)
            search.refine(_Rounds(search, program, exclusions), search.linear_solver())
            exclusions.rule_out_by_duals(search.outcome, search.upper)
            chains = program.chains
        if run.method == "oa" or not search.integer:
            search.refine(_Rounds(search, formulation, exclusions, chains))
        # A nonlinear method's answer is its solver's, and a user wants a solution in the model.
        if search.integer and (nonlinear or _is_held(model) or not search.solved):
            kind = _Split if splits_demand(run.instance) else _Whole
            search.refine(kind(search, formulation, exclusions, chains))


def _gains_from_cost_cuts(search: Search, model: Any, scope: skeleton.Scope) -> bool:
    if search.run.options.get("as_printed") or scope.frozen or splits_demand(search.run.instance):
        return False
    return len(model.stepped) < len(model.sites)


def _is_held(model: Any) -> bool:
    return hasattr(model, "outline")


class _InPlace(Relaxation):
    """A formulation with the cuts of some `chains`, and without what the search has ruled out."""

    def __init__(
        self,
        search: Search,
        formulation: skeleton.Formulation,
        exclusions: Exclusions,
        chains: Sequence[polymatroid.Chain] = (),
    ) -> None:
        self.search = search
        self.formulation = formulation
        self.exclusions = exclusions
        self.chains = chains
        self.model = formulation.model
        self.instance = formulation.instance
        self.bounds: list[float] = []

    def next_model(self) -> Any:
        search, formulation = self.search, self.formulation
        if formulation.stale:
            if not _is_held(self.model):  # a model that is held keeps all of its lines
                formulation.dearest = skeleton.LEEWAY * search.upper
            tick = building(search.run)
            formulation.update(tick)
            self.model.few_root_cuts = bool(self.chains)
            for chain in self.chains:
                tick()
                polymatroid.add_cost_cut(self.model, chain)
            self.exclusions.state_charges(formulation.dearest)
        self.exclusions.rule_out_dearer(search.upper)
        return self.model

    def tolerance(self) -> float:
        return self.search.enough(sum((x.value or 0) > 0.5 for x in self.model.x.values()))


class _Rounds(_InPlace):
    """The continuous relaxation, which gains a round of cuts after each solve."""

    fractional = True

    def offer_designs(self) -> None:
        if not self.formulation.scope.extended:
            rounded, _ = skeleton.read_assignment(self.model)
            with suppress(InputError):  # rounding may break a limit
                self.search.offer(cost_design(self.instance, rounded))

    def tighten(self, outcome: Outcome) -> bool:
        bounds = self.bounds
        bounds.append(outcome.bound)
        rise = bounds[-1] - bounds[-1 - _PATIENCE] if len(bounds) > _PATIENCE else math.inf
        stalled = rise <= _PATIENCE * _LEAST_RISE * self.search.run.gap * abs(outcome.bound)
        return not stalled and len(bounds) < _MOST_ROUNDS and self.formulation.separate()


class _Split(_InPlace):
    """The integer model where demand is split. It has no assignment that could be ruled out."""

    def offer_designs(self) -> None:
        _, opened = skeleton.read_assignment(self.model)
        shares = read_shares(self.model, opened)
        with suppress(InputError):  # a loose line has let it past a limit
            self.search.offer(cost_design(self.instance, shares))

    def tighten(self, outcome: Outcome) -> bool:
        return self.formulation.tighten(self.tolerance())


class _Whole(_InPlace):
    """The integer model where each customer goes whole to one site."""

    def offer_designs(self) -> None:
        self._solution = solution = skeleton.read_assignment(self.model)
        if self.formulation.scope.frozen:
            with located("the model's solution breaks a rule of the instance"):
                cost_design(self.instance, *solution)
        self._cut_off = has_limits(self.instance) and self.exclusions.cut_off_faults(*solution)
        self._accepted = not self._cut_off and self.search.offer_solution(*solution)

    def tighten(self, outcome: Outcome) -> bool:
        """Refine the lines, or else charge sites their true cost, or else exclude the design."""
        search, scope, tolerance = self.search, self.formulation.scope, self.tolerance()
        is_milp = search.run.method == "milp"
        tightened = self.formulation.tighten(tolerance)
        # Where lines cannot meet a site's cost, its set of customers gets a row. With days of their
        # own shape that is common, so it does not wait until the lines are as close as can be.
        due = not tightened or self.instance.demand_by_period is not None
        may_charge = is_milp and due and not scope.frozen
        if may_charge and self.exclusions.charge(*self._solution, tolerance):
            self.formulation.stale = tightened = True
        if tightened or self._cut_off:
            return True
        # The model cannot tell this design's cost, or that it breaks a rule. We can, unless that
        # depends on capacities which are the user's to choose.
        if self._accepted:
            worthwhile = is_milp and bool(shared_limits(self.instance)) and not scope.frozen
        else:
            worthwhile = search.exclusions < _MOST_REJECTED
        if scope.sized or not worthwhile:
            return False
        search.exclusions += 1
        self.exclusions.exclude_costed(*self._solution)
        return True
