"""The engine's entry point."""

import contextlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.compiling.uncompiled import Allowance, TooSlow, compiled_kernels
from lagrangian.engine.common.journal import Journal
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.scenarios.single import solved_as_plain
from lagrangian.engine.searches import SEARCHES, Entry, allowance_for, search_for
from lagrangian.engine.settings import DEFAULT, Settings
from ssd_models import Design, InfeasibleError, InputError, Instance, Result, SolverError, evaluate
from ssd_models.io.atomic import check_writable
from ssd_models.problem.cores import cores
from ssd_models.problem.errors import OutputError, collecting_notices, warn
from ssd_models.problem.feasibility import (
    ALL_FEATURES,
    SCENARIO_FEATURES,
    refuse_features,
)
from ssd_models.problem.futures import only_scenario
from ssd_models.problem.instance import check_instance
from ssd_models.problem.least_limit import naming_least_value
from ssd_models.problem.result import Progress
from ssd_models.problem.rostering.plan import in_steady_states
from ssd_models.problem.run import Callback
from ssd_models.problem.values import Floats, whole


def solve(
    instance: Instance,
    gap: float | None = None,
    time_limit: float | None = None,
    *,
    threads: int | None = None,
    seed: int = 0,
    warm_start: Result | Design | None = None,
    callback: Callback | None = None,
    candidates: int | None = None,
    certificate: str | PathLike[str] | None = None,
) -> Result:
    """Solve the true problem to a proven gap, with no solver.

    A time limit or Ctrl-C gives the best design so far, with a valid bound.

    Args:
        instance: The problem.
        gap: Stop when (objective − bound) / objective is at most this. Below 1e-9 means 1e-9.
        time_limit: Seconds, not counting compilation.
        threads: How many to use on large instances. Default: all cores. The result is the same.
        seed: Seeds the restarts of the local search.
        warm_start: An earlier result or a design, of this instance or one with the same ids.
        callback: Called with a `Progress` as the search goes.
        candidates: The first length of each customer's list of sites. Lists grow as needed, so
            this affects only speed.
        certificate: A file to write the proof of the bound to, for `validation.verify`. If the
            instance is infeasible, it gets the proof of that.

    Raises:
        InfeasibleError: If no design meets the constraints. If only a `budget` or `max_servers`
            is to blame, it names the least that would do.
        OutputError: If the certificate cannot be written after the search. Its `result` is what
            would have been returned.

    Examples:
        >>> import ssd_models
        >>> result = solve(ssd_models.read_instance("example:small"))
        >>> result.status, round(result.objective, 2)
        ('solved', 3441.99)
    """
    return solve_with(
        DEFAULT,
        instance,
        gap,
        time_limit,
        threads=threads,
        seed=seed,
        warm_start=warm_start,
        callback=callback,
        candidates=candidates,
        certificate=certificate,
    )


def solve_with(
    settings: Settings,
    instance: Instance,
    gap: float | None = None,
    time_limit: float | None = None,
    *,
    threads: int | None = None,
    seed: int = 0,
    warm_start: Result | Design | None = None,
    callback: Callback | None = None,
    candidates: int | None = None,
    certificate: str | PathLike[str] | None = None,
) -> Result:
    """`solve` under other settings, for tests and tuning. It is not part of the public API."""
    threads = cores() if threads is None else whole("threads", threads, 1, 1024)
    candidates = None if candidates is None else whole("candidates", candidates, 1)
    seed = whole("seed", seed)
    check_instance(instance)
    refuse_features(instance, "lagrangian", (*ALL_FEATURES, "sourcing", *SCENARIO_FEATURES))
    solve_other = partial(solve_with, settings, threads=threads, seed=seed)
    if only_scenario(instance) is not None:
        solve_plain = partial(
            solve_other,
            gap=gap,
            time_limit=time_limit,
            warm_start=warm_start,
            callback=callback,
            candidates=candidates,
            certificate=certificate,
        )
        return solved_as_plain(instance, solve_plain)
    path = None if certificate is None else Path(certificate)
    if path is not None:
        check_writable(path)
    with collecting_notices() as notices:
        start = _usable_part(instance, warm_start)
    options = {"threads": threads, "seed": seed, "candidates": candidates}

    def new_run(callback: Callback | None) -> EngineRun:
        run = EngineRun(instance, gap, time_limit, callback, settings, **options)
        run.notices += notices
        run.solve_other = solve_other
        run.solve_again = lambda other, seconds: solve_other(other, gap, seconds)
        return run

    search = SEARCHES[search_for(instance)]
    function = search.function()

    def new_search(callback: Callback | None) -> _Search:
        return _Search(function, new_run(callback), start, path)

    return _search(allowance_for(search, instance), new_search, callback).conclude()


class _Start(NamedTuple):
    """What a search takes from an earlier result."""

    design: Design | None = None
    multipliers: Floats | None = None


class _Search:
    """One run of the search that suits the instance, with the `path` for its certificate."""

    def __init__(self, function: Entry, run: EngineRun, start: _Start, path: Path | None) -> None:
        self.run = run
        self._function = function
        self._start = start
        self._path = path
        self._layout = Layout(run.instance, run.settings.ordering)
        self._journal = Journal(run, self._layout, wanted=path is not None)
        self._infeasible: InfeasibleError | None = None

    def carry_out(self, threads: int) -> None:
        run, layout = self.run, self._layout
        design, u = self._start
        if design is not None:
            run.offer(design)
        if u is not None:
            u = layout.inward(u).copy()
        length, seed = run.options["candidates"], run.options["seed"]
        try:
            with ThreadPoolExecutor(max(1, threads - 1)) as pool:
                workers = WorkerPool(pool, threads)
                self._found = self._function(run, layout, self._journal, workers, u, length, seed)
        except InfeasibleError as error:
            self._infeasible = error

    def conclude(self) -> Result:
        """Write the certificate. Return the result, or raise the error that there is no design."""
        run = self.run
        run.statistics.publish()
        if self._infeasible is not None:
            if failure := self._write_certificate():
                run.notice(failure)
            with naming_least_value(run, lambda other, left: run.solve_other(other, 1.0, left)):
                raise self._infeasible
        if run.bound > run.objective * (1 + 1e-6) + 1e-12:
            raise SolverError(
                f"the engine's bound, {run.bound:.9g}, is above the cost of its design, "
                f"{run.objective:.9g}; that is a fault of the engine, so please report this "
                "instance"
            )
        if failure := self._write_certificate():
            raise OutputError(failure, self._result())
        return self._result()

    def _write_certificate(self) -> str | None:
        """Returns why it could not be written, if one was asked for."""
        try:
            if self._path is not None:
                self._journal.write(self._path, feasible=self._infeasible is None)
        except InputError as error:
            return str(error)
        return None

    def _result(self) -> Result:
        run = self.run
        multipliers, proved, nodes = self._found
        run.record()
        if multipliers is None:
            return run.result(run.solved, ("numba",), nodes=nodes)
        return run.result(
            run.solved,
            ("numba",),
            self._layout.outward(multipliers),
            multiplier_bound=min(proved, run.objective),
            nodes=max(nodes, int(run.bound > proved)),
        )


def _search(
    allowance: Allowance | None,
    new_search: Callable[[Callback | None], _Search],
    callback: Callback | None,
) -> _Search:
    """Search with the kernels as plain Python if that ends soon, and else with compiled ones."""
    if allowance is None:
        return _compiled(new_search(callback))
    reports = _Reports(callback)
    first = new_search(reports)
    with contextlib.suppress(TooSlow), allowance.attempt():
        first.carry_out(threads=1)
        # The time limit is one for compiled code, which would have got further.
        if first.run.stop_reason != "interrupted" and first.run.remaining <= 0:
            allowance.give_up()
        return first

    reports.start_again()
    second = new_search(reports)
    if first.run.stop_reason == "interrupted":
        second.run.stop("interrupted")
    _compiled(second)
    if second.run.stop_reason == "interrupted" and first.run.design is not None:
        second.run.offer(first.run.design)
    return second


def _compiled(search: _Search) -> _Search:
    with compiled_kernels():
        search.carry_out(search.run.options["threads"])
    return search


class _Reports:
    """A search that starts again makes the same reports. This gives the callback each one once."""

    def __init__(self, callback: Callback | None) -> None:
        self._callback = callback
        self._made = 0
        self._given = 0

    def start_again(self) -> None:
        self._made = 0

    def __call__(self, progress: Progress) -> None:
        self._made += 1
        if self._callback is not None and self._made > self._given:
            self._given = self._made
            self._callback(progress)


def _usable_part(instance: Instance, result: Result | Design | None) -> _Start:
    """What of an earlier result still fits. Its cost and bound are never trusted."""
    if result is None:
        return _Start()
    if not isinstance(result, Result | Design):
        raise InputError(f"warm_start must be a Result or a Design, not {type(result).__name__}")
    result = Result.of(result)
    design = multipliers = None
    with contextlib.suppress(InputError), in_steady_states():
        given = result.assignments if instance.scenarios else result.flows or result.assignment
        design = evaluate(instance, given)
    if result.multipliers.keys() >= set(instance.customer_ids):
        multipliers = np.array([result.multipliers[j] for j in instance.customer_ids], dtype=float)
        multipliers = np.nan_to_num(multipliers)
    if design is None and multipliers is None:
        warn("the warm start does not fit this instance, and was not used")
    return _Start(design, multipliers)
