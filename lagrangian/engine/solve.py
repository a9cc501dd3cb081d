"""The engine's entry point."""

from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np

from lagrangian.engine.common.search import Search, Task
from lagrangian.engine.searches import carry_out
from lagrangian.engine.settings import DEFAULT, Settings
from ssd_models import Design, InputError, Instance, Result, evaluate
from ssd_models.io.atomic import check_writable
from ssd_models.problem.cores import cores
from ssd_models.problem.errors import OutputError, collecting_notices, warn
from ssd_models.problem.feasibility import ALL_FEATURES, SCENARIO_FEATURES, refuse_features
from ssd_models.problem.futures import futures_of, in_scenario, only_scenario
from ssd_models.problem.instance import check_instance
from ssd_models.problem.least_limit import naming_least_value
from ssd_models.problem.outcome import Outcome
from ssd_models.problem.result import describe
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
    path = None if certificate is None else Path(certificate)
    if path is not None:
        check_writable(path)
    plain = only_scenario(instance)  # one scenario is solved as a plain instance
    with collecting_notices() as notices:
        start = _usable_part(plain or instance, warm_start)
    options = {"threads": threads, "seed": seed, "candidates": candidates}
    task = Task(plain or instance, gap, time_limit, settings, options, path is not None, *start)
    search = carry_out(task, callback)

    run = search.run
    run.statistics.publish()
    run.notices[:0] = notices
    failure = None if path is None else _write_certificate(search, path)
    solve_other = partial(solve_with, settings, threads=threads, seed=seed)
    if search.infeasible is not None:
        if failure:
            run.notice(failure)
        with (
            in_scenario(futures_of(instance)[0].name) if plain else nullcontext(),
            naming_least_value(run, lambda other, seconds: solve_other(other, 1.0, seconds)),
        ):
            raise search.infeasible
    run.solve_again = lambda other, seconds: solve_other(other, gap, seconds)
    run.record()
    result = _with_its_scenario(instance, search.result()) if plain else search.result()
    if failure:
        raise OutputError(failure, result)
    return result


def _write_certificate(search: Search, path: Path) -> str | None:
    """Write the certificate. Returns why it could not be written, or None."""
    try:
        search.write_certificate(path)
    except InputError as error:
        return str(error)
    return None


def _with_its_scenario(instance: Instance, plain: Result) -> Result:
    """Restate a plain result for its instance of one scenario. The multipliers are dropped."""
    ((name, weight, _),) = futures_of(instance)
    parts = plain.objective, plain.costs, plain.sites, plain.assignment, plain.service
    return replace(
        plain,
        scenarios=(Outcome(name, weight, *parts),),
        instance=describe(instance),
        multipliers={},
        multiplier_bound=None,
    )


def _usable_part(
    instance: Instance, result: Result | Design | None
) -> tuple[Design | None, Floats | None]:
    """A warm start's design and multipliers, if they fit. Its cost and bound are not trusted."""
    if result is None:
        return None, None
    if not isinstance(result, Result | Design):
        raise InputError(f"warm_start must be a Result or a Design, not {type(result).__name__}")
    result = Result.of(result)
    design = multipliers = None
    with suppress(InputError), in_steady_states():
        given = result.assignments if instance.scenarios else result.flows or result.assignment
        design = evaluate(instance, given)
    if result.multipliers.keys() >= set(instance.customer_ids):
        multipliers = np.array([result.multipliers[j] for j in instance.customer_ids], dtype=float)
        multipliers = np.nan_to_num(multipliers)
    if design is None and multipliers is None:
        warn("the warm start does not fit this instance, and was not used")
    return design, multipliers
