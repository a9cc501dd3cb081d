"""`milp` with scenarios: the extensive form, with closer lines until the gap closes."""

from contextlib import suppress
from typing import Any

from ssd_models.formulations import scenario_model, skeleton
from ssd_models.formulations.solving.greedy import scale_for
from ssd_models.formulations.solving.outcome import Outcome
from ssd_models.formulations.solving.refinement import Relaxation, Search
from ssd_models.problem.errors import InputError
from ssd_models.problem.feasibility import check_feasible, refuse_size
from ssd_models.problem.futures import futures_of
from ssd_models.problem.scenario_design import cost_scenarios, loads_of
from ssd_models.problem.values import Ints


def solve_extensive_form(search: Search) -> None:
    instance = search.run.instance
    futures = futures_of(instance)
    pairs = len(futures) * instance.n_sites * instance.n_customers
    refuse_size("milp", pairs, skeleton.MOST_PAIRS_IN_FULL, "pairs in all scenarios")
    check_feasible(instance)
    search.scale = scale_for(futures[0].instance, None)
    search.attempt(lambda: search.refine(_ExtensiveForm(search)))


class _ExtensiveForm(Relaxation):
    def __init__(self, search: Search) -> None:
        self._search = search
        self._instance = search.run.instance
        self._lines = scenario_model.Lines(self._instance, search.run.check)
        # Assignments that have been costed truly, and that closer lines would not keep out.
        self._excluded: list[Ints] = []

    def next_model(self) -> Any:
        self._model = scenario_model.extensive_form(self._lines, self._search.run.check)
        for site_of in self._excluded:
            scenario_model.exclude(self._model, site_of)
        return self._model

    def offer_designs(self) -> None:
        site_of = scenario_model.read_assignments(self._model)
        with suppress(InputError):
            self._search.offer(cost_scenarios(self._instance, site_of))

    def tighten(self, outcome: Outcome) -> bool:
        site_of = scenario_model.read_assignments(self._model)
        tolerance = self._search.enough(self._instance.n_sites)
        if not self._lines.refine(self._model, loads_of(self._instance, site_of), tolerance):
            self._excluded.append(site_of)
            self._search.exclusions += 1
        return True
