"""The process that does a study's runs, one at a time. It talks in pickles over its pipes."""

import os
import pickle
import queue
import tempfile
import threading
import time
import traceback
from dataclasses import asdict, replace
from pathlib import Path
from typing import IO, Any

from ssd_models import InfeasibleError, Result, SsdError, UnsupportedError
from validation.checks.certificate import check_certificate
from validation.checks.check import Check
from validation.harness.judging import judge
from validation.methods.by_name import own_options, prepare, solve
from validation.methods.external import as_result
from validation.study.file_function import FileFunction
from validation.study.grid import Preparation, Task
from validation.study.own_methods import Program, RunFailed
from validation.study.setting import this_machine


def perform(task: Task) -> dict[str, Any]:
    """Solve and check. Whatever goes wrong becomes the run's record."""
    try:
        with tempfile.TemporaryDirectory() as folder:
            outcome = _checked(task, Path(folder) / "proof.npz" if task.certify else None)
    except RunFailed as error:
        return {"status": error.status, "error": str(error), "output": error.output}
    except UnsupportedError as error:
        return {"status": "unsupported", "error": str(error)}
    except SsdError as error:
        return {"status": "error", "error": str(error)}
    except (Exception, SystemExit) as error:
        return {"status": "error", "error": repr(error), "output": traceback.format_exc(-5)}
    return outcome | {"machine": this_machine()}


def _checked(task: Task, proof: Path | None) -> dict[str, Any]:
    outcome: dict[str, Any]
    checks: list[Check] = []
    try:
        result = _result(task, proof)
    except InfeasibleError as error:
        result, outcome = None, {"status": "infeasible", "error": str(error)}
    if result is not None:
        found = judge(task.instance, {task.label: result})
        checks, costs = found.checks, found.costs
        outcome = {"status": result.status, "result": result.to_dict()}
        outcome["cost"] = costs.get(task.label)
    if proof is not None:  # it travels with the outcome, as a cluster may share no disk
        checks.append(check_certificate(task.instance, result, proof, task.label)[0])
        outcome["certificate"] = proof.read_bytes()
    return outcome | {"checks": [asdict(c) for c in checks if c.subject == task.label]}


def _result(task: Task, proof: Path | None) -> Result:
    method, options = task.method, dict(task.options)
    if isinstance(method, str):
        # One thread a run, because the study decides how many runs share the cores.
        options |= own_options(method, {"threads": 1, "certificate": proof})
        return solve(task.instance, method, **options)
    if isinstance(method, Program):
        return method.run(task.instance, task.label, options, task.timeout)
    function = method.load() if isinstance(method, FileFunction) else method
    started = time.perf_counter()
    answer = function(task.instance, **options)
    seconds = time.perf_counter() - started
    # A time that the answer states is its own claim.
    return replace(as_result(task.instance, answer, task.label), seconds=seconds)


def _listen(pipe: IO[bytes], inbox: "queue.Queue[bytes]") -> None:
    try:
        while True:
            inbox.put(pickle.load(pipe))
    finally:
        os._exit(0)  # the pipe closes when the study ends or is killed, even during a run


def main() -> None:
    # Anything that a solver or a heuristic prints or reads must stay out of the pipes.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    if hasattr(os, "register_at_fork"):
        # A heuristic's forked pool must not hold the pipe open, or no crash would be noticed.
        os.register_at_fork(after_in_child=lambda: os.dup2(2, replies.fileno(), inheritable=False))
    inbox: queue.Queue[bytes] = queue.Queue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()

    def reply(message: object) -> None:
        pickle.dump(message, replies)
        replies.flush()

    while True:
        task = pickle.loads(inbox.get())
        if isinstance(task, Preparation):
            task.load()
        elif isinstance(task.method, str):
            prepare(task.method, task.instance)
        reply("started")
        reply(perform(task) if isinstance(task, Task) else {"status": "ready"})


if __name__ == "__main__":
    main()
