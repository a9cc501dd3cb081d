"""Runs a study, resuming where it stopped, and gathers one tidy table."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ssd_models import InputError, Result
from ssd_models.io.text import collecting_files
from ssd_models.problem.result import COST_NAMES
from ssd_models.problem.values import whole
from validation.checks import bounds
from validation.checks.check import Check, verdict
from validation.harness.judging import check_across, lowers_cost, without_bound
from validation.harness.verdict import RESTS_ON_USER, subjects_of
from validation.study.cases import check_known
from validation.study.executors import outcomes
from validation.study.grid import Study, Task
from validation.study.quality import qualities
from validation.study.store import Record, Store
from validation.study.summary import write_summary

OnProgress = Callable[[int, int], object]
Grid = list[tuple[dict[str, Any], Task]]
_MEASURES = (
    *("objective", "lower_bound", "gap", "seconds", "iterations", "open_sites", "mean_capacity"),
    *("demand_served", *(f"cost_{name}" for name in COST_NAMES)),
    *("linearized_objective", "linearized_lower_bound", "idle_sites"),
)
# A method that watches the clock still needs a moment to stop: this share, and these seconds.
_GRACE_SHARE = 0.05
_GRACE_SECONDS = 0.01
# The only files of a study's folder that could also be tables of an instance.
_WRITTEN_TABLES = ("results.csv", "paired-tests.csv")
_MOST_NOTICES = 20


def run_study(
    study: Study | str | PathLike[str],
    out: str | PathLike[str],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: OnProgress | None = None,
    rerun: Collection[str] = (),
    preparing: OnProgress | None = None,
) -> Any:
    """Run a study, write its tables, plots and summary into `out`, and return its table.

    Each run is saved as it finishes. A second call does only those that are missing or failed.

    Args:
        study: A `Study`, or the path of its TOML file.
        out: The study's folder.
        jobs: How many local processes to use.
        scheduler: The address of a Dask scheduler to use instead.
        progress: Called with the number of runs done, and their total.
        rerun: The names of methods whose saved runs are not to be reused.
        preparing: Called in the same way while the grid is laid out.

    Returns:
        A DataFrame with a row for each run. Its `attrs["reused"]` counts the runs that were saved.
    """
    study = study if isinstance(study, Study) else Study.from_toml(study)
    rerun = [rerun] if isinstance(rerun, str) else rerun
    check_known("method to rerun", rerun, study.labels)
    table = run_grids([study], Path(out), jobs, scheduler, progress, rerun, preparing)[0]
    write_summary(study, table, Path(out))
    return table


def run_grids(
    studies: list[Study],
    out: Path,
    jobs: int,
    scheduler: str | None,
    progress: OnProgress | None,
    rerun: Collection[str] = (),
    preparing: OnProgress | None = None,
) -> list[Any]:
    """The table of each study, with their runs shared in one folder."""
    jobs = whole("jobs", jobs, 1, 1024)
    with collecting_files() as read:
        grids = [study.runs(preparing) for study in studies]
    if inputs := read & {(out / name).resolve() for name in _WRITTEN_TABLES}:
        raise InputError(f"the study would replace its input {min(inputs)}; choose another folder")
    store = Store(out)
    tasks = {task.key: task for grid in grids for _, task in grid}
    afresh = {task.key for grid in grids for _, task in grid if task.label in rerun}
    saved = {key: store.load(task) for key, task in tasks.items() if key not in afresh}
    records = {key: record for key, record in saved.items() if record is not None}
    missing = [task for key, task in tasks.items() if key not in records]
    tell = progress or (lambda done, total: None)
    tell(len(records), len(tasks))
    if missing:
        with contextlib.closing(outcomes(missing, jobs, scheduler)) as finished:
            for task, outcome in finished:
                records[task.key] = store.save(task, outcome)
                tell(len(records), len(tasks))
    tables = [_table(study, grid, records) for study, grid in zip(studies, grids, strict=True)]
    for table, grid in zip(tables, grids, strict=True):
        shown = [records[task.key] for _, task in grid]
        table.attrs |= {"reused": len(tasks) - len(missing), "distinct": len(tasks)}
        table.attrs |= {"setting": _setting(shown), "notices": _notices(shown)}
    return tables


def _setting(records: Sequence[Record]) -> str:
    """From what each run recorded, since runs may be from a cluster or from an earlier day."""
    timed = [record for record in records if record.result]
    machines = sorted({record.machine or "not recorded" for record in timed})
    versions = sorted({f"{k} {v}" for record in timed for k, v in record.versions.items()})
    return f"Hardware: {'; '.join(machines)}. Versions: {', '.join(versions)}." if timed else ""


def _notices(records: Sequence[Record]) -> list[str]:
    notices = [RESTS_ON_USER] if any(record.relaxed for record in records) else []
    notices += [notice for record in records if record.result for notice in record.result.notices]
    return list(dict.fromkeys(notices))[:_MOST_NOTICES]


def _table(study: Study, grid: Grid, records: Mapping[str, Record]) -> Any:
    records = {task.key: records[task.key] for _, task in grid}
    if lowers_cost(run.result for run in records.values() if run.result):
        for key, run in records.items():
            if run.relaxed and run.result:
                records[key] = replace(run, result=without_bound(run.result))
    cases: dict[int, dict[str, Record]] = defaultdict(dict)
    for place, task in grid:
        cases[place["case"]][task.label] = records[task.key]
    across = {case: _across(runs, study.variant is not None) for case, runs in cases.items()}
    quality = qualities([task for _, task in grid], records)
    subjects = {label: subjects_of(label, study.labels) for label in study.labels}
    rows = []
    for (place, task), scores in zip(grid, quality, strict=True):
        shared = [check for check in across[place["case"]] if check.subject in subjects[task.label]]
        rows.append(place | _row(task, records[task.key], shared, scores, study.time_limit))
    reals = (*_MEASURES, "excess", "gap_to_best_bound", "best_cost", "best_bound")
    counts = ("iterations", "open_sites", "idle_sites", "method_seed")
    return pd.DataFrame(rows).astype(dict.fromkeys(reals, float) | dict.fromkeys(counts, "Int64"))


def _row(
    task: Task,
    record: Record,
    shared: list[Check],
    quality: Mapping[str, Any],
    time_limit: float | None,
) -> dict[str, Any]:
    """`shared` are the checks between this run and the others of its case."""
    if not (record.result and record.checks):  # it cannot pass on what the other methods did
        shared = [check for check in shared if check.status == "failed"]
    checks = [*record.checks, *shared]
    seconds = record.result.seconds if record.result else 0.0
    if record.status == "timeout" and not record.result:
        seconds = task.timeout
    limit = task.options.get("time_limit") or time_limit
    late = limit is not None and seconds > limit * (1 + _GRACE_SHARE) + _GRACE_SECONDS

    notes = [record.error]
    if late:
        notes.append(f"it took {seconds:.3g} s, and the time limit is {limit:g} s")
    if record.cutoff < math.inf:
        notes.append(f"it was stopped after {record.cutoff:g} s, ahead of the timeout")
    if record.relaxed and record.checks and record.cost is None:
        notes.append("it gives only a bound, as the variant does not allow its design")
    if record.output:
        notes.append("it said: " + " | ".join(record.output.splitlines()[-3:])[-300:])
    notes += [str(check) for check in checks if check.status == "failed"]
    return {
        "sites": task.instance.n_sites,
        "customers": task.instance.n_customers,
        "method": task.label,
        "method_seed": task.options.get("seed"),
        "status": record.status,
        **quality,
        **_measures(record.result),
        "over_time_limit": late,
        "checks": verdict(check.status for check in checks),
        "note": "; ".join(filter(None, notes)),
        "run": task.key,
    }


def _across(runs: Mapping[str, Record], of_variant: bool) -> list[Check]:
    """The checks between the methods of one case."""
    results = {label: run.result for label, run in runs.items() if run.result}
    costs = {label: run.cost for label, run in runs.items() if run.cost is not None}
    return check_across(results, costs, of_variant) + [
        bounds.called_infeasible(label, costs)
        for label, run in runs.items()
        if run.status == "infeasible" and costs
    ]


def _measures(result: Result | None) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if result is not None:
        found = result.summary() | {f"cost_{k}": result.costs.get(k, 0.0) for k in COST_NAMES}
        found |= {f"linearized_{name}": v for name, v in (result.linearized or {}).items()}
        found["mean_capacity"] = sum(s.capacity for s in result.sites) / (len(result.sites) or 1)
    return {name: found.get(name) for name in _MEASURES}
