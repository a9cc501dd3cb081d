"""A study's table: a row for each run, with its figures, its checks and how good it is.

The rows of a *case* differ only in their method. A run's *excess* is the share by which its cost is
above the best known for its instance. docs/studies.md describes the columns.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from ssd_models import Result
from ssd_models.problem.result import COST_NAMES, relative_gap
from ssd_models.problem.run import DEFAULT_GAP
from validation.checks.bounds import called_infeasible
from validation.checks.check import Check, exceeds, verdict
from validation.harness.judging import SOLVER_NOISE, check_across, lowers_cost, without_bound
from validation.harness.verdict import RESTS_ON_USER, subjects_of
from validation.study.cases import identity
from validation.study.grid import Grid
from validation.study.store import Record

# A cost counts as proven, and a run as optimal, within this relative gap.
OPTIMAL = DEFAULT_GAP * (1 + 1e-3)
_MEASURES = (
    *("objective", "lower_bound", "gap", "seconds", "iterations", "open_sites", "mean_capacity"),
    *("demand_served", *(f"cost_{name}" for name in COST_NAMES)),
    *("linearized_objective", "linearized_lower_bound", "idle_sites"),
)
# A method that watches the clock still needs a moment to stop, so it may overrun its time limit.
_GRACE_SHARE = 0.05  # of the limit
_GRACE_SECONDS = 0.01  # on top of that share
_MOST_NOTICES = 20


class _Best(NamedTuple):
    """The best cost and bound that all the runs on one instance have shown.

    Only a built-in method's bound, or its claim of infeasibility, is trusted.
    """

    cost: float | None
    bound: float | None
    is_infeasible: bool

    @classmethod
    def of(cls, runs: Sequence[Record]) -> "_Best":
        cost = min((run.score for run in runs if run.score is not None), default=None)
        ceiling = min((run.cost for run in runs if run.cost is not None), default=math.inf)
        ours = [run for run in runs if run.task.is_built_in]
        bounds = (run.result.lower_bound for run in ours if run.result)
        valid = (b for b in bounds if b is not None and not exceeds(b, ceiling, SOLVER_NOISE))
        is_infeasible = cost is None and any(run.status == "infeasible" for run in ours)
        return cls(cost, max(valid, default=None), is_infeasible)

    def gap_of(self, cost: float | None) -> float:
        if cost is None or self.bound is None:
            return math.nan
        return max(relative_gap(cost, self.bound), 0.0)

    def excess_of(self, cost: float | None) -> float:
        if cost is None or self.cost is None:
            return math.nan
        if self.cost == 0:
            return math.inf if cost else 0.0
        return (cost - self.cost) / abs(self.cost)


def table_of(grid: Grid, records: Mapping[str, Record]) -> Any:
    """The study's DataFrame, from `records` by key. Its `attrs` hold `setting` and `notices`."""
    runs = [replace(records[task.key], task=task) for _, task in grid]
    # If the variant lowers a cost, a bound that was found without the variant does not hold.
    if lowers_cost(run.result for run in runs if run.result):
        runs = [
            replace(run, result=without_bound(run.result)) if run.relaxed and run.result else run
            for run in runs
        ]
    # Runs are checked against the others of their case, and scored against all on their instance.
    by_case: dict[int, dict[str, Record]] = defaultdict(dict)
    by_instance: dict[str, list[Record]] = defaultdict(list)
    for (place, task), run in zip(grid, runs, strict=True):
        by_case[place["case"]][task.label] = run
        by_instance[identity(task.instance)].append(run)
    across = {case: _across(rivals) for case, rivals in by_case.items()}
    best = {name: _Best.of(rivals) for name, rivals in by_instance.items()}

    rows = [
        place | _row(run, across[place["case"]][task.label], best[identity(task.instance)])
        for (place, task), run in zip(grid, runs, strict=True)
    ]
    reals = dict.fromkeys((*_MEASURES, "best_cost", "best_bound"), float)
    counts = dict.fromkeys(("iterations", "open_sites", "idle_sites", "method_seed"), "Int64")
    table = pd.DataFrame(rows).astype(reals | counts)
    table.attrs = {"setting": _setting(runs), "notices": _notices(runs)}
    return table


def _across(runs: Mapping[str, Record]) -> dict[str, list[Check]]:
    """By method, the checks between it and the others of one case."""
    results = {label: run.result for label, run in runs.items() if run.result}
    costs = {label: run.cost for label, run in runs.items() if run.cost is not None}
    checks = check_across(results, costs, any(run.task.variant for run in runs.values()))
    if costs:
        checks += [called_infeasible(n, costs) for n in runs if runs[n].status == "infeasible"]
    return {n: [c for c in checks if c.subject in subjects_of(n, runs)] for n in runs}


def _row(run: Record, across: list[Check], best: _Best) -> dict[str, Any]:
    task = run.task
    if not (run.result and run.checks):  # it cannot pass on what the other methods did
        across = [check for check in across if check.status == "failed"]
    checks = [*run.checks, *across]
    overrun = _overrun(run)
    return {
        "sites": task.instance.n_sites,
        "customers": task.instance.n_customers,
        "method": task.label,
        "method_seed": task.options.get("seed"),
        "status": run.status,
        "failed": run.score is None and not (run.status == "infeasible" and best.is_infeasible),
        "excess": best.excess_of(run.score),
        "gap_to_best_bound": best.gap_of(run.score),
        "best_cost": best.cost,
        "best_bound": best.bound,
        "best_proven": best.gap_of(best.cost) <= OPTIMAL,
        **_measures(run.result),
        "over_time_limit": bool(overrun),
        "checks": verdict(check.status for check in checks),
        "note": "; ".join(filter(None, [run.error, overrun, *_notes(run, checks)])),
        "run": task.key,
    }


def _overrun(run: Record) -> str:
    """What to say if the run passed its time limit."""
    limit = run.task.time_limit
    seconds = run.task.timeout if run.status == "timeout" else 0.0
    if run.result:
        seconds = run.result.seconds
    if limit is None or seconds <= limit * (1 + _GRACE_SHARE) + _GRACE_SECONDS:
        return ""
    return f"it took {seconds:.3g} s, and the time limit is {limit:g} s"


def _notes(run: Record, checks: list[Check]) -> list[str]:
    notes = []
    if run.cutoff < math.inf:
        notes.append(f"it was stopped after {run.cutoff:g} s, ahead of the timeout")
    if run.relaxed and run.checks and run.cost is None:
        notes.append("it gives only a bound, as the variant does not allow its design")
    if run.output:
        notes.append("it said: " + " | ".join(run.output.splitlines()[-3:])[-300:])
    return notes + [str(check) for check in checks if check.status == "failed"]


def _measures(result: Result | None) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if result is not None:
        found = result.summary() | {f"cost_{k}": result.costs.get(k, 0.0) for k in COST_NAMES}
        found |= {f"linearized_{name}": v for name, v in (result.linearized or {}).items()}
        found["mean_capacity"] = sum(s.capacity for s in result.sites) / (len(result.sites) or 1)
    return {name: found.get(name) for name in _MEASURES}


def _setting(runs: Collection[Record]) -> str:
    """The hardware and versions that the runs recorded, perhaps on a cluster or an earlier day."""
    timed = [run for run in runs if run.result]
    machines = sorted({run.machine for run in timed})
    versions = sorted({f"{k} {v}" for run in timed for k, v in run.versions.items()})
    return f"Hardware: {'; '.join(machines)}. Versions: {', '.join(versions)}." if timed else ""


def _notices(runs: Collection[Record]) -> list[str]:
    notices = [RESTS_ON_USER] if any(run.relaxed for run in runs) else []
    notices += [notice for run in runs if run.result for notice in run.result.notices]
    return list(dict.fromkeys(notices))[:_MOST_NOTICES]
