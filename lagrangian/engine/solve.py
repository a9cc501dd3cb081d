"""The engine's entry point."""

import contextlib
import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.compiling.uncompiled import TooSlow, compiled_kernels
from lagrangian.engine.common.journal import Journal
from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.common.workers import WorkerPool
from lagrangian.engine.searches import SEARCHES, allowance_for, search_for
from lagrangian.engine.settings import DEFAULT, Settings
from ssd_models import Design, InfeasibleError, InputError, Instance, Result, SolverError, evaluate
from ssd_models.io.atomic import check_writable
from ssd_models.io.formats import certificate_format
from ssd_models.problem.cores import cores
from ssd_models.problem.errors import OutputError, collecting_notices, warn
from ssd_models.problem.feasibility import (
    ALL_FEATURES,
    SCENARIO_FEATURES,
    check_feasible,
    refuse_features,
)
from ssd_models.problem.instance import check_instance
from ssd_models.problem.least_limit import naming_least_value
from ssd_models.problem.result import Progress
from ssd_models.problem.rostering.plan import in_steady_states
from ssd_models.problem.run import Callback
from ssd_models.problem.scenarios.single import only_scenario, solved_as_plain
from ssd_models.problem.values import Floats, whole

# A search returns the root's multipliers, the bound that they prove, and the number of nodes.
_Method = Callable[..., tuple[Floats, float, int]]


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
    length = None if candidates is None else whole("candidates", candidates, 1)
    seed = whole("seed", seed)
    check_instance(instance)
    refuse_features(instance, "lagrangian", (*ALL_FEATURES, "sourcing", *SCENARIO_FEATURES))
    if only_scenario(instance) is not None:
        solving = partial(solve_with, settings, gap=gap, time_limit=time_limit, callback=callback)
        solving = partial(solving, threads=threads, seed=seed, candidates=candidates)
        plain = partial(solving, warm_start=warm_start, certificate=certificate)
        return solved_as_plain(instance, plain)
    if certificate is not None:
        check_writable(Path(certificate))
    with collecting_notices() as notices:
        start = _usable_part(instance, warm_start)
        if warm_start is not None and start.design is None and start.multipliers is None:
            warn("the warm start does not fit this instance, and was not used")
    options = {"threads": threads, "seed": seed, "candidates": length}

    def new_run(callback: Callback | None) -> EngineRun:
        run = EngineRun(instance, gap, time_limit, callback, settings, **options)
        run.notices += notices
        run.solve_again = lambda other, seconds: solve_with(
            settings, other, gap, seconds, threads=threads, seed=seed
        )
        return run

    def any_design(other: Instance, seconds: float) -> Result:
        return solve_with(settings, other, 1.0, seconds, threads=threads, seed=seed)

    name = search_for(instance)
    method = SEARCHES[name].function()
    if name in ("shapes", "scenarios"):  # they have certificates and results of their own
        helper = any_design if name == "shapes" else partial(solve_with, settings)
        allowance = allowance_for(instance)
        with compiled_kernels() if allowance is None else allowance.attempt():
            result: Result = method(new_run(callback), start.design, certificate, helper)
        return result
    search = _Search(method, new_run(callback), start, certificate is not None)
    if not search.finish_uncompiled():
        abandoned = search.run
        again = new_run(_after_first(search.reports, callback))
        search = _Search(method, again, start, certificate is not None)
        if abandoned.stop_reason == "interrupted":
            search.run.stop("interrupted")
        with compiled_kernels():
            search.carry_out(threads)
        if search.run.stop_reason == "interrupted" and abandoned.design is not None:
            search.run.offer(abandoned.design)
    run = search.run
    run.statistics.publish()
    if search.infeasible is not None:
        if certificate is not None:
            try:
                search.write_certificate(Path(certificate))
            except InputError as error:
                run.notice(str(error))
        with naming_least_value(run, any_design):
            raise search.infeasible
    if run.bound > run.objective * (1 + 1e-6) + 1e-12:
        raise SolverError(
            f"the engine's bound, {run.bound:.9g}, is above the cost of its design, "
            f"{run.objective:.9g}; that is a fault of the engine, so please report this instance"
        )
    if certificate is not None:
        try:
            search.write_certificate(Path(certificate))
        except InputError as error:
            raise OutputError(str(error), search.result()) from None
    return search.result()


class _Start(NamedTuple):
    """What a search takes from an earlier result."""

    design: Design | None = None
    multipliers: Floats | None = None


class _Search:
    """One run of the search that suits the instance.

    Attributes:
        infeasible: The error that says so, if the search has proved that there is no design.
        reports: How often an uncompiled attempt has called the callback.
    """

    def __init__(self, method: _Method, run: EngineRun, start: _Start, certified: bool) -> None:
        self.run = run
        self.infeasible: InfeasibleError | None = None
        self.reports = 0
        self._method = method
        self._start = start
        self._certified = certified

    def finish_uncompiled(self) -> bool:
        """Try with the kernels as plain Python. Returns False if compiled ones must start again."""
        run, callback = self.run, self.run.callback
        if (allowance := allowance_for(run.instance)) is None:
            return False

        def counted(progress: Progress) -> None:
            self.reports += 1
            if callback is not None:
                callback(progress)

        run.callback = counted
        try:
            with allowance.attempt():
                self.carry_out(threads=1)
                # The time limit is one for compiled code, which would have got further.
                if run.stop_reason != "interrupted" and run.remaining <= 0:
                    allowance.give_up()
        except TooSlow:
            return False
        return True

    def carry_out(self, threads: int) -> None:
        run, instance = self.run, self.run.instance
        self._layout = layout = Layout(instance, run.settings.ordering)
        self._journal = Journal(run, layout, self._certified)
        design, u = self._start
        if u is not None:
            u = layout.inward(u).copy()
        length, seed = run.options["candidates"], run.options["seed"]
        try:
            check_feasible(instance)
            if design is not None:
                run.offer(design)
            with ThreadPoolExecutor(max(1, threads - 1)) as pool:
                workers = WorkerPool(pool, threads)
                self._found = self._method(run, layout, self._journal, workers, u, length, seed)
        except InfeasibleError as error:
            self.infeasible = error

    def write_certificate(self, path: Path) -> None:
        proof = self._journal.certificate(feasible=self.infeasible is None)
        certificate_format.write_certificate(proof, path)

    def result(self) -> Result:
        run = self.run
        multipliers, proved, nodes = self._found
        run.record()
        return run.result(
            run.solved,
            ("numba",),
            self._layout.outward(multipliers),
            multiplier_bound=min(proved, run.objective),
            nodes=max(nodes, int(run.bound > proved)),
        )


def _after_first(count: int, callback: Callback | None) -> Callback | None:
    """A search that starts again makes the same reports, and the callback has had so many."""
    if callback is None:
        return None
    numbers = itertools.count()
    return lambda progress: callback(progress) if next(numbers) >= count else None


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
    return _Start(design, multipliers)
