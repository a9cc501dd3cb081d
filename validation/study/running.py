"""Runs a study, resuming where it stopped."""

import contextlib
from collections.abc import Collection
from os import PathLike
from pathlib import Path
from typing import Any

from ssd_models import InputError
from ssd_models.io.text import collecting_files
from ssd_models.problem.values import whole
from validation.study.cases import check_known
from validation.study.executors import outcomes
from validation.study.grid import Grid, OnProgress, Study
from validation.study.store import Store
from validation.study.summary import write_summary
from validation.study.table import table_of

# The only files of a study's folder that could also be tables of an instance.
_WRITTEN_TABLES = ("results.csv", "paired-tests.csv")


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
    with collecting_files() as read:
        grid = study.runs(preparing)
    if inputs := read & {Path(out, name).resolve() for name in _WRITTEN_TABLES}:
        raise InputError(f"the study would replace its input {min(inputs)}; choose another folder")
    table = run_grid(grid, Path(out), jobs, scheduler, progress, rerun)
    write_summary(study, table, Path(out))
    return table


def run_grid(
    grid: Grid,
    out: Path,
    jobs: int,
    scheduler: str | None,
    progress: OnProgress | None,
    rerun: Collection[str] = (),
) -> Any:
    """Do the runs that the folder lacks, and give the table of all."""
    jobs = whole("jobs", jobs, 1, 1024)
    store = Store(out)
    tasks = {task.key: task for _, task in grid}
    afresh = {task.key for _, task in grid if task.label in rerun}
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
    table = table_of(grid, records)
    table.attrs |= {"reused": len(tasks) - len(missing), "distinct": len(tasks)}
    return table
