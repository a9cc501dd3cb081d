"""The process that does a study's runs, one at a time. It talks in pickles over its pipes."""

import contextlib
import os
import pickle
import platform
import re
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path
from typing import Any

from ssd_models import InfeasibleError, Result, SsdError, UnsupportedError
from ssd_models.problem.run import ending_within
from validation.checks.certificate import check_certificate
from validation.harness.judging import Judgement
from validation.methods.by_name import own_options, prepare, solve, takes_variant
from validation.methods.external import as_result
from validation.methods.variant import Variant, check_variant
from validation.study.file_function import FileFunction
from validation.study.grid import Task
from validation.study.own_methods import Program, RunFailed


def perform(task: Task | Callable[[], None]) -> Iterator[dict[str, Any]]:
    """A run's record in parts: one as it starts, one as its method ends, and one of its checks.

    Each part has its own deadline, so that slow checks cannot lose a design. The last part has
    `done`. Whatever goes wrong becomes part of the record.
    """
    try:
        if callable(task):  # no run, but the compiling of something that runs will need
            task()
            yield {"status": "ready", "done": True}
            return
        variant = _loaded(task.variant)
        check_variant(variant, task.instance)
        if task.is_built_in:
            prepare(task.method, task.instance)
        yield {"machine": _this_machine()}
        with tempfile.TemporaryDirectory() as folder:
            yield from _solved_and_checked(task, variant, Path(folder) / "proof.npz")
    except (Exception, SystemExit) as error:
        yield _failure(error) | {"done": True}


def _failure(error: BaseException) -> dict[str, Any]:
    if isinstance(error, RunFailed):
        return {"status": error.status, "error": str(error), "output": error.output}
    if isinstance(error, UnsupportedError):
        return {"status": "unsupported", "error": str(error)}
    if isinstance(error, SsdError):
        return {"status": "error", "error": str(error)}
    return {"status": "error", "error": repr(error), "output": traceback.format_exc(-5)}


def _solved_and_checked(
    task: Task, variant: Variant | None, proof: Path
) -> Iterator[dict[str, Any]]:
    """Run the method and yield its outcome. Then check that, and yield the checks."""
    ours = task.is_built_in
    relaxed = variant is not None and ours and not takes_variant(task.method, variant)
    result = None
    try:
        result = _run_ours(task, None if relaxed else variant, proof) if ours else _run_users(task)
    except InfeasibleError as error:
        yield {"status": "infeasible", "error": str(error)}
    else:
        yield {"status": result.status, "result": result.to_dict(), "relaxed": relaxed}

    checks = []
    last: dict[str, Any] = {"done": True}
    if result is not None:
        found = Judgement(
            task.instance, {task.label: result}, variant, [task.label] if relaxed else []
        )
        checks += [check for check in found.checks if check.subject == task.label]
        last["cost"] = found.costs.get(task.label)
        if variant is not None:
            last["result"] = found.results[task.label].to_dict()
    if task.certify:  # the proof travels with the record, as a cluster may share no disk
        checks.append(check_certificate(task.instance, result, proof, task.label)[0])
        last["certificate"] = proof.read_bytes()
    yield last | {"checks": [asdict(check) for check in checks]}


def _run_ours(task: Task, variant: Variant | None, proof: Path) -> Result:
    # One thread a run, because the study decides how many runs share the cores.
    options = {"threads": 1, "certificate": proof if task.certify else None, **task.options}
    with ending_within(task.cutoff):
        return solve(
            task.instance, task.method, variant=variant, **own_options(task.method, options)
        )


def _run_users(task: Task) -> Result:
    if isinstance(task.method, Program):
        return task.method.run(task.instance, task.label, task.options, task.timeout)
    function = _loaded(task.method)
    started = time.perf_counter()
    answer = function(task.instance, **task.options)
    seconds = time.perf_counter() - started
    # A time that the answer states is its own claim.
    return replace(as_result(task.instance, answer, task.label), seconds=seconds)


def _loaded(given: Any) -> Any:
    return given.load() if isinstance(given, FileFunction) else given


@cache
def _this_machine() -> str:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError):  # Linux names the model only here
        found = re.search(r"model name\s*:(.*)", Path("/proc/cpuinfo").read_text(errors="replace"))
        processor = " ".join(found[1].split()) if found else processor
    return f"{processor}, {os.cpu_count()} logical cores, {platform.system()} {platform.machine()}"


def main() -> None:
    tempfile.tempdir = sys.argv[1]  # the study removes it, even if this process is killed
    # Anything that a solver or a heuristic prints or reads must stay out of the pipes.
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    if hasattr(os, "register_at_fork"):
        # A heuristic's forked pool must not hold the pipe open, or no crash would be noticed.
        os.register_at_fork(after_in_child=lambda: os.dup2(2, replies.fileno(), inheritable=False))
    with contextlib.suppress(EOFError, BrokenPipeError):  # the study has ended
        while True:
            for part in perform(pickle.loads(pickle.load(requests))):
                pickle.dump(part, replies)
                replies.flush()


if __name__ == "__main__":
    main()
