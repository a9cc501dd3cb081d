"""How each model with a `y` for every pair states its sites' costs, and tightens that."""

import math
from abc import abstractmethod
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ssd_models.formulations import capacity, linearized, nonlinear, skeleton
from ssd_models.formulations.cell_model import first_cells, state_cells
from ssd_models.formulations.chord_model import first_loads, state_chords
from ssd_models.formulations.shape_model import PeriodLines, state_options
from ssd_models.formulations.solving.copies import add_breakpoints
from ssd_models.formulations.solving.exclusions import Exclusions, loads_of, members, true_costs
from ssd_models.formulations.solving.outcome import Outcome
from ssd_models.formulations.solving.refinement import Approximation, Search, building
from ssd_models.formulations.solving.solvers import LINEAR, Solver
from ssd_models.problem.design import cost_design
from ssd_models.problem.errors import InputError, located
from ssd_models.problem.feasibility import has_limits
from ssd_models.problem.instance import shared_limits
from ssd_models.problem.values import Ints

# Cuts are cheap on a linear program, so they are taken there first, in at most so many rounds.
_MOST_ROUNDS = 200
# Those end once so many in a row have each raised the bound by less than a tenth of the gap.
_PATIENCE = 3
# The share by which a cut must be broken, at a fractional solution and at a whole one.
_BROKEN = 1e-6
_BROKEN_WHEN_WHOLE = 1e-7
# Excluding one design at a time proves little. It ends after so many that broke a user's rule.
_MOST_REJECTED = 200


class InPlace(Approximation):
    """Keeps one model, and states its block `sizing` anew whenever that is `stale`.

    Attributes:
        frozen: Whether the user's changes rest on the block, so that it has to stay as it is.
        held: Whether the user holds the model, and so will want a whole solution in its variables.
        usable: Whether the block is complete, and the method's own.
    """

    def __init__(self, search: Search, model: Any, scope: skeleton.Scope) -> None:
        super().__init__(search)
        self.model = model
        self.scope = scope
        self.instance = search.run.instance
        self.frozen = bool(search.extension and search.extension.unprovable)
        self.stale = not self.frozen
        self.exclusions = Exclusions(model)
        self.held = hasattr(model, "outline")
        self.may_stop = not self.held
        self.usable = self.frozen
        self._ruled_out_above = math.inf
        self._round_bounds: list[float] = []

    @abstractmethod
    def state(self, tick: skeleton.Tick) -> None:
        """State the block `sizing`."""

    def tighten(self, site_of: Ints, opened: list[int]) -> bool:
        """Mend the model where the whole solution pays too little. Returns whether it did."""
        return False

    def separate(self) -> bool:
        """Add the cuts that the fractional solution breaks. Returns whether there were any."""
        return False

    def end_rounds(self, outcome: Outcome) -> None:
        self.relaxing = False
        if not self.scope.extended and outcome.ending == "optimal":
            self.exclusions.rule_out_by_duals(outcome, self.search.upper)

    def next_model(self) -> Any:
        if self.stale:
            self.usable = False
            self.state(building(self.search.run))
            self.usable = self.solver is self.search.solver
            self.stale = False
        if not self.scope.extended and self.search.upper < self._ruled_out_above:
            self._ruled_out_above = self.search.upper
            self.exclusions.rule_out_dearer(self.search.upper)
        return self.model

    def learn(self, outcome: Outcome) -> bool:
        site_of, opened = skeleton.read_assignment(self.model)
        if self.relaxing:
            self._learn_from_round(outcome, site_of)
            return True
        self.may_stop = True
        if self.frozen:
            with located("the model's solution breaks a rule of the instance"):
                cost_design(self.instance, site_of, opened)
        if has_limits(self.instance) and self.exclusions.cut_off_faults(site_of, opened):
            self.tighten(site_of, opened)
            return True
        search = self.search
        accepted = search.offer_solution(site_of, opened)
        search.prove(outcome.bound)
        if search.solved or self.tighten(site_of, opened):
            return True
        # The model cannot tell this design's cost, or that it breaks a rule. We can, unless that
        # depends on capacities which are the user's to choose.
        if self.scope.sized or (self.frozen and accepted):
            return False
        if accepted and not (shared_limits(self.instance) and search.run.method == "milp"):
            return False
        if not accepted and search.exclusions >= _MOST_REJECTED:
            return False
        search.exclusions += 1
        if self.scope.extended:
            closed = [n for n in skeleton.usable_sites(self.instance).values() if n not in opened]
            self.exclusions.exclude(site_of, opened, closed)
        else:  # the cheapest choice of idle sites has been costed
            self.exclusions.exclude(site_of, [], [])
        return True

    def _learn_from_round(self, outcome: Outcome, rounded: Ints) -> None:
        search, bounds = self.search, self._round_bounds
        if search.integer and not self.scope.extended:
            with suppress(InputError):  # rounding may break a limit
                search.offer(cost_design(self.instance, rounded))
        search.prove(outcome.bound)
        bounds.append(outcome.bound)
        rise = bounds[-1] - bounds[-1 - _PATIENCE] if len(bounds) > _PATIENCE else math.inf
        stalled = rise <= _PATIENCE * 0.1 * search.run.gap * abs(outcome.bound)
        if search.solved or stalled or len(bounds) == _MOST_ROUNDS or not self.separate():
            self.end_rounds(outcome)


class OuterCuts(InPlace):
    """`oa`: cuts in place of the cone."""

    def __init__(self, search: Search, model: Any, scope: skeleton.Scope) -> None:
        super().__init__(search, model, scope)
        self.relaxing = True

    def state(self, tick: skeleton.Tick) -> None:
        linearized.state_first_cuts(self.model, self.scope, tick)

    def separate(self) -> bool:
        return linearized.separate(self.model, _BROKEN, self.scope.sized)

    def tighten(self, site_of: Ints, opened: list[int]) -> bool:
        return linearized.separate(self.model, _BROKEN_WHEN_WHOLE, self.scope.sized)


class Polymatroid(InPlace):
    """`conic` and `minlp`. Rounds on a linear program find the cuts that the model is then given.

    In that program, each site's cost is held up by nothing but extended polymatroid inequalities.
    """

    def __init__(self, search: Search, model: Any, scope: skeleton.Scope, as_printed: bool) -> None:
        super().__init__(search, model, scope)
        self.may_stop = False  # the method's answer is its solver's
        self.relaxing = not (as_printed or self.frozen or len(model.stepped) == len(model.sites))
        self._chains: list[capacity.Chain] = []
        if self.relaxing:
            name = "highs" if search.extension is None else search.extension.solver
            self.solver = Solver(name, LINEAR, threads=1)

    def state(self, tick: skeleton.Tick) -> None:
        model = self.model
        if self.relaxing:
            capacity.state_free_costs(model, self.scope)
            sites = skeleton.usable_sites(self.instance)
            self._chains = [capacity.tightest_chain(model, i, n) for i, n in sites.items()]
        elif model.origin.method == "conic":
            linearized.state_cones(model, self.scope, tick)
        else:
            nonlinear.state_curves(model, self.scope, tick)
        model.few_root_cuts = bool(self._chains)
        for chain in self._chains:
            tick()
            if (cut := capacity.cost_cut(model, chain)) is not None:
                skeleton.add_cut(model, cut)

    def separate(self) -> bool:
        model, before = self.model, len(self._chains)
        for i, n in skeleton.usable_sites(self.instance).items():
            if (model.x[i].value or 0) > 1e-7:
                chain = capacity.tightest_chain(model, i, n)
                cut = capacity.cost_cut(model, chain)
                if cut is not None and capacity.is_broken(cut, _BROKEN):
                    self._chains.append(chain)
                    skeleton.add_cut(model, cut)
        return len(self._chains) > before

    def end_rounds(self, outcome: Outcome) -> None:
        self.solver = self.search.solver
        self.stale = True
        super().end_rounds(outcome)


class Chords(InPlace):
    """`milp` with no limits: chords are added at the loads of solutions."""

    def __init__(self, search: Search, model: Any, scope: skeleton.Scope) -> None:
        super().__init__(search, model, scope)
        self._loads = first_loads(self.instance, model.origin.chords)

    def state(self, tick: skeleton.Tick) -> None:
        state_chords(self.model, self._loads, self.scope, tick)

    def tighten(self, site_of: Ints, opened: list[int]) -> bool:
        if not self.frozen:
            loads = loads_of(self.instance, site_of, opened)
            self.stale = add_breakpoints(self.search, self._loads, opened, loads)
        return self.stale


class WithExactSets(InPlace):
    """Where no line can be made to meet a site's cost, that set of customers gets a row."""

    def __init__(self, search: Search, model: Any, scope: skeleton.Scope) -> None:
        super().__init__(search, model, scope)
        self._exact: dict[tuple[int, bytes], tuple[Ints, float]] = {}

    @property
    def dearest(self) -> float:
        """A site that costs more is in no design that we need. A held model keeps them all."""
        return math.inf if self.held else skeleton.LEEWAY * self.search.upper

    def underpaid(self, site_of: Ints, opened: list[int]) -> dict[int, float]:
        """The true cost of each open site that pays too little in the solution."""
        true = true_costs(self.instance, site_of, opened).tolist()
        paid = [pyo.value(self.model.sizing.cost[self.instance.site_ids[n]]) for n in opened]
        enough = self.search.enough(len(opened))
        rows = zip(opened, true, paid, strict=True)
        return {n: cost for n, cost, low in rows if max(low + enough, 0.0) < cost < math.inf}

    def charge(self, site_of: Ints, n: int, cost: float) -> bool:
        """Note what site n costs with its customers. Returns whether that is new."""
        key = n, (site_of == n).tobytes()
        is_new = key not in self._exact
        self._exact[key] = site_of, cost
        return is_new

    def state_charges(self) -> None:
        """φ never falls, so any set that holds a charged one costs at least as much."""
        model = self.model
        for k, ((n, _), (site_of, true)) in enumerate(self._exact.items()):
            i, cost = self.instance.site_ids[n], min(true, 2 * self.dearest)
            paid = model.sizing.cost[i]
            paid.expr = paid.expr + cost * model.sizing.surplus[i, k]
            inside, _ = members(model, site_of, n)
            all_served = pyo.quicksum(inside) - (len(inside) - 1) * model.x[i]
            skeleton.add_cut(model, paid / cost >= all_served)


class Cells(WithExactSets):
    """`milp` with limits: the envelope's cells are split at the loads of solutions."""

    def __init__(self, search: Search, model: Any, scope: skeleton.Scope) -> None:
        super().__init__(search, model, scope)
        self._envelope = first_cells(self.instance, model.origin.chords, search.run.check)

    def state(self, tick: skeleton.Tick) -> None:
        state_cells(self.model, self._envelope, self.scope, tick, self.dearest)
        self.state_charges()

    def tighten(self, site_of: Ints, opened: list[int]) -> bool:
        if self.frozen:
            return False
        envelope, enough = self._envelope, self.search.enough(len(opened))
        if shared_limits(self.instance):
            rows = np.array([k for (_, k), z in self.model.z.items() if (z.value or 0) > 0.5], int)
            loads = loads_of(self.instance, site_of, envelope.pieces.site[rows].tolist())
            self.stale = envelope.refine_pieces(rows, loads, enough)
            return self.stale
        for n, cost in self.underpaid(site_of, opened).items():
            load = loads_of(self.instance, site_of, [n])
            split = envelope.refine_pieces(envelope.find(np.array([n]), load), load, enough)
            self.stale |= split or self.charge(site_of, n, cost)
        return self.stale


class Shapes(WithExactSets):
    """`milp` with `demand_by_period`: lines are added at the loads of solutions in each period."""

    def __init__(self, search: Search, model: Any, scope: skeleton.Scope) -> None:
        super().__init__(search, model, scope)
        self._lines = PeriodLines(self.instance, search.run.check)

    def state(self, tick: skeleton.Tick) -> None:
        state_options(self.model, self._lines, self.scope, tick, self.dearest)
        self.state_charges()

    def tighten(self, site_of: Ints, opened: list[int]) -> bool:
        if not self.frozen:
            self.stale = self._lines.refine(self.model)
            for n, cost in self.underpaid(site_of, opened).items():
                self.stale |= self.charge(site_of, n, cost)
        return self.stale


def approximation_of(
    search: Search, model: Any, scope: skeleton.Scope, as_printed: bool
) -> InPlace:
    if model.origin.method == "oa":
        return OuterCuts(search, model, scope)
    if model.origin.method != "milp":
        return Polymatroid(search, model, scope, as_printed)
    if model.origin.instance.demand_by_period is not None:
        return Shapes(search, model, scope)
    if has_limits(model.origin.instance):
        return Cells(search, model, scope)
    return Chords(search, model, scope)
