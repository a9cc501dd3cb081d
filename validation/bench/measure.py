"""Times one method on some cases, in a fresh process so that its peak memory is its own."""

import multiprocessing
import os
import re
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

from ssd_models import Instance, SsdError, UnsupportedError, generate
from ssd_models.problem.result import relative_gap
from validation.harness.comparison import verify
from validation.methods.by_name import own_options, prepare, solve

T = TypeVar("T")
Case = Callable[..., Instance]
# A quick case is repeated up to this often, until its runs have taken this long in all.
_REPEATS = 5
_REPEAT_SECONDS = 3.0
# The name of a method in the benchmark: the engine, when it also writes a certificate.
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
        if self.objective is None or self.lower_bound is None:
            return None
        return relative_gap(self.objective, self.lower_bound)


def in_fresh_process(function: Callable[..., T], *arguments: Any) -> T:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def time_cases(
    cases: Sequence[Case], method: str, options: dict[str, Any]
) -> tuple[list[Timing], float | None]:
    """Each case's timing, and the process's peak memory in megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        if method == CERTIFIED:
            method = "lagrangian"
            options = options | {"certificate": Path(folder, "proof.npz")}
        solve(generate("holmberg", 2, 3), method)  # loads what the method imports only on use
        timings = [_time(case, method, own_options(method, options)) for case in cases]
    return timings, _peak_megabytes()


def _time(case: Case, method: str, options: dict[str, Any]) -> Timing:
    times: list[float] = []
    while True:
        instance = case()  # afresh, so that no run gains from what an instance has cached
        prepare(method, instance)
        started = time.perf_counter()
        try:
            result = solve(instance, method, **options)
        except SsdError as error:
            status = "refused" if isinstance(error, UnsupportedError) else "no result"
            return Timing(str(instance), status, time.perf_counter() - started)
        times.append(time.perf_counter() - started)
        if len(times) == _REPEATS or sum(times) >= _REPEAT_SECONDS:
            break
        del instance, result  # so that two are never in memory at once
    proof = None
    if path := options.get("certificate"):
        started = time.perf_counter()
        passed = verify(instance, result, path).passed
        proof = Proof(passed, time.perf_counter() - started, path.stat().st_size / 1e6)
    # The gap leaves out the servers that are added after the search, for queues that carry over.
    cost = result.objective - result.costs.get("carry_over", 0.0)
    return Timing(str(instance), result.status, median(times), cost, result.lower_bound, proof)


def _peak_megabytes() -> float | None:
    status = Path("/proc/self/status")
    if status.exists() and (found := re.search(r"VmHWM:\s*(\d+)", status.read_text())):
        return int(found[1]) * 1024 / 1e6
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return None


def start_up() -> dict[str, float]:
    """Seconds to compile the engine, to load it once cached, and to compile it for limits."""
    steps = {"compile": {}, "load": {}, "compile_limits": {"max_capacity": 1000}}
    with tempfile.TemporaryDirectory() as cache:  # each step finds what those before have compiled
        return {name: in_fresh_process(_ready_engine, cache, step) for name, step in steps.items()}


def _ready_engine(cache: str, fields: dict[str, Any]) -> float:
    os.environ["NUMBA_CACHE_DIR"] = cache
    started = time.perf_counter()
    prepare("lagrangian", generate("plane", 2, 3, **fields))
    return time.perf_counter() - started
