"""The entry point of this search."""

import math
import tempfile
from collections.abc import Callable
from contextlib import nullcontext, suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.scenarios.search import ScenarioSearch
from ssd_models import Design, InfeasibleError, InputError, Instance, Result, UnsupportedError
from ssd_models.io.formats.scenarios_certificate import write_proof
from ssd_models.problem.errors import NoDesignError, OutputError
from ssd_models.problem.evaluation import positions
from ssd_models.problem.feasibility import check_feasible
from ssd_models.problem.futures import futures_of
from ssd_models.problem.rostering.plan import in_steady_states
from ssd_models.problem.run import ending_within, with_effort
from ssd_models.problem.values import Ints

# It holds about 50 bytes for each scenario, site and customer.
MOST_TRIPLES = 20_000_000
# A single scenario is solved to this share of the gap.
_INNER_GAP = 0.9
# About the effort of starting such a solve, and of each of its iterations for each pair.
_INNER_EFFORT, _INNER_PAIR_EFFORT = 3e7, 5.0


def solve_scenarios(
    run: EngineRun,
    start: Design | None,
    certificate: str | PathLike[str] | None,
    solve: Callable[..., Result],
) -> Result:
    """`solve` is the engine's, for plain instances."""
    instance = run.instance
    triples = len(futures_of(instance)) * instance.n_sites * instance.n_customers
    if triples > MOST_TRIPLES:
        raise UnsupportedError(
            f"scenarios times sites times customers may be {MOST_TRIPLES:,}, and is {triples:,}; "
            "join customers who are close together, or scenarios that are alike"
        )
    run.statistics.publish()
    certified = certificate is not None
    search = ScenarioSearch(
        run, lambda plain: _solve_plain(run, solve, plain, certified), certified
    )
    if start is not None:
        run.offer(start)
    try:
        try:
            check_feasible(instance)
        except InfeasibleError:
            if certified:  # the search finds the proof, and this error has the better words
                with suppress(InfeasibleError):
                    search.carry_out()
            raise
        search.carry_out()
    except InfeasibleError:
        if certificate is not None:
            write_proof(search.proof(feasible=False), instance, Path(certificate))
        raise
    run.record()
    result = run.result(run.solved, ("numba",), nodes=search.nodes)
    if certificate is not None:
        try:
            write_proof(search.proof(feasible=True), instance, Path(certificate))
        except InputError as error:
            raise OutputError(str(error), result) from None
    return result


def _solve_plain(
    run: EngineRun, solve: Callable[..., Result], plain: Instance, certified: bool
) -> tuple[float, Ints | None, bytes]:
    """Its bound, its assignment and its certificate. It stops when the run does."""
    run.check()
    gap = None if run.may_stall else _INNER_GAP * run.gap
    options: dict[str, Any] = {"threads": run.options["threads"], "seed": run.options["seed"]}
    share = run.effort / len(futures_of(run.instance))
    with tempfile.TemporaryDirectory() if certified else nullcontext() as folder:
        path = None if folder is None else Path(folder) / "proof.npz"
        try:
            with in_steady_states(), with_effort(share), ending_within(run.remaining):
                result = solve(
                    plain, gap, callback=lambda _: run.check(), certificate=path, **options
                )
        except InfeasibleError:
            return math.inf, None, path.read_bytes() if path else b""
        except NoDesignError:
            run.check()
            return 0.0, None, b""
        proof = path.read_bytes() if path else b""
    pairs = len(result.sites) * plain.n_customers
    run.spend(_INNER_EFFORT + _INNER_PAIR_EFFORT * pairs * result.iterations)
    site_of = positions(plain, result.assignment)
    return result.lower_bound or 0.0, np.where(site_of < 0, plain.n_sites, site_of), proof
