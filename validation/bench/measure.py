"""Times one method on some cases, in a fresh process so that its peak memory is its own."""

import multiprocessing
import os
import re
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from ssd_models import Instance, Result, SsdError, UnsupportedError, generate
from ssd_models.problem.result import relative_gap
from validation.harness.comparison import verify
from validation.methods.by_name import own_options, prepare, solve

T = TypeVar("T")
Case = Callable[[], Instance]
# A case is repeated up to this often, while its runs have taken less than this long in all.
_REPEATS, _REPEAT_SECONDS = 5, 3.0
# Stands for the engine when it also writes a certificate.
CERTIFIED = "with proof"


@dataclass(frozen=True)
class Proof:
    passed: bool
    check_seconds: float
    megabytes: float


@dataclass(frozen=True)
class Timing:
    """The median time of a case. It has no objective if the method refused it or found nothing."""

    instance: str
    status: str
    seconds: float
    objective: float | None = None
    lower_bound: float | None = None
    proof: Proof | None = None

    @property
    def gap(self) -> float | None:
        known = self.objective is not None and self.lower_bound is not None
        return relative_gap(self.objective or 0.0, self.lower_bound or 0.0) if known else None


def in_fresh_process(function: Callable[..., T], *arguments: Any) -> T:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def time_cases(
    cases: Sequence[Case], method: str, options: dict[str, Any]
) -> tuple[list[Timing], float | None]:
    """Each case's timing, and the process's peak memory in megabytes."""
    timer: Callable[[Case, str, dict[str, Any]], Timing] = _time
    if method == CERTIFIED:
        timer = _time_proof
        method = "lagrangian"
    options = own_options(method, options)
    solve(generate("holmberg", 2, 3), method)  # loads what the method imports only on use
    return [timer(case, method, options) for case in cases], _peak_megabytes()


def _time_proof(case: Case, method: str, options: dict[str, Any]) -> Timing:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "proof.npz"

        def check(instance: Instance, result: Result) -> Proof:
            started = time.perf_counter()
            passed = verify(instance, result, path).passed
            return Proof(passed, time.perf_counter() - started, path.stat().st_size / 1e6)

        return _time(case, method, options | {"certificate": path}, check)


def _time(
    case: Case,
    method: str,
    options: dict[str, Any],
    check: Callable[[Instance, Result], Proof] | None = None,
) -> Timing:
    times: list[float] = []
    while len(times) < _REPEATS and sum(times) < _REPEAT_SECONDS:
        result = instance = None  # so that two are never in memory at once
        instance = case()  # afresh, so that no run gains from what an instance has cached
        prepare(method, instance)
        started = time.perf_counter()
        try:
            result = solve(instance, method, **options)
        except SsdError as error:
            status = "refused" if isinstance(error, UnsupportedError) else "no result"
            return Timing(str(instance), status, time.perf_counter() - started)
        times.append(time.perf_counter() - started)
    assert instance is not None
    assert result is not None
    seconds = statistics.median(times)
    # Servers for queues that outlast their period are added after the search, and are no gap of it.
    searched_cost = result.objective - result.costs.get("carry_over", 0.0)
    return Timing(
        str(instance),
        result.status,
        seconds,
        searched_cost,
        result.lower_bound,
        check(instance, result) if check else None,
    )


def _peak_megabytes() -> float | None:
    status = Path("/proc/self/status")
    if status.exists() and (found := re.search(r"VmHWM:\s*(\d+)", status.read_text())):
        return int(found[1]) * 1024 / 1e6
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return None


def start_up() -> dict[str, float]:
    """Seconds to ready the engine with an empty cache and a full one, then for limits."""
    # All steps share one cache, so the second finds what the first has compiled.
    steps: dict[str, tuple[int, int, dict[str, Any]]] = {
        "compile": (2, 3, {}),
        "load": (2, 3, {}),
        "compile_limits": (2, 3, {"max_capacity": 1000}),
    }
    with tempfile.TemporaryDirectory() as cache:
        return {name: in_fresh_process(_ready_engine, cache, *step) for name, step in steps.items()}


def _ready_engine(cache: str, sites: int, customers: int, settings: dict[str, Any]) -> float:
    os.environ["NUMBA_CACHE_DIR"] = cache
    started = time.perf_counter()
    prepare("lagrangian", generate("plane", sites, customers, **settings))
    return time.perf_counter() - started
