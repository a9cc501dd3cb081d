"""The process that does a study's runs, one at a time. It talks in pickles over its pipes."""

import os
import pickle
import queue
import threading
import time
import traceback
from dataclasses import asdict
from typing import IO, Any

from ssd_models import InfeasibleError, Result, SsdError, UnsupportedError
from validation.checks.check import Check
from validation.harness.comparison import judge, run
from validation.harness.external import as_result
from validation.harness.methods import own_options, prepare
from validation.study.grid import Task
from validation.study.own_methods import FileFunction, Program, RunFailed


def perform(task: Task) -> dict[str, Any]:
    """Solve and check. Whatever goes wrong becomes the run's record."""
    try:
        result, proof = _result(task)
        checks, costs, _ = judge(task.instance, {task.label: result})
    except RunFailed as error:
        return {"status": error.status, "error": str(error), "output": error.output}
    except InfeasibleError as error:
        return {"status": "infeasible", "error": str(error)}
    except UnsupportedError as error:
        return {"status": "unsupported", "error": str(error)}
    except SsdError as error:
        return {"status": "error", "error": str(error)}
    except (Exception, SystemExit) as error:
        return {"status": "error", "error": repr(error), "output": traceback.format_exc(-5)}
    return {
        "status": result.status,
        "result": result.to_dict(),
        "cost": costs.get(task.label),
        "checks": [asdict(check) for check in (*checks, *proof) if check.subject == task.label],
    }


def _result(task: Task) -> tuple[Result, list[Check]]:
    method, options = task.method, dict(task.options)
    if isinstance(method, str):
        # One thread a run, because the study decides how many runs share the cores.
        options |= own_options(method, {"threads": 1})
        result, proof = run(task.instance, method, task.label, options, task.certify)
        return result, [proof[0]] if proof else []
    if isinstance(method, Program):
        return method.run(task.instance, task.label, options, task.timeout), []
    function = method.load() if isinstance(method, FileFunction) else method
    started = time.perf_counter()
    answer = function(task.instance, **options)
    return as_result(task.instance, answer, task.label, time.perf_counter() - started), []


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
    inbox: queue.Queue[bytes] = queue.Queue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()

    def reply(message: object) -> None:
        pickle.dump(message, replies)
        replies.flush()

    while True:
        task = pickle.loads(inbox.get())
        if isinstance(task.method, str):
            prepare(task.method, task.instance)
        reply("started")
        reply(perform(task))


if __name__ == "__main__":
    main()
