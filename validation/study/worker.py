"""The process that does a study's runs, one at a time. It talks in pickles over its pipes."""

import os
import pickle
import queue
import threading
import time
from dataclasses import asdict
from typing import IO, Any

from ssd_models import InfeasibleError, SsdError, UnsupportedError
from validation.harness.comparison import judge
from validation.harness.external import as_result
from validation.harness.methods import own_options, prepare, solve
from validation.study.grid import Task


def perform(task: Task) -> dict[str, Any]:
    """Solve and check. Whatever goes wrong becomes the run's record."""
    try:
        if isinstance(task.method, str):
            # One thread a run, because the study decides how many runs share the cores.
            alone = own_options(task.method, {"threads": 1})
            result = solve(task.instance, task.method, **task.options, **alone)
        else:
            started = time.perf_counter()
            answer = task.method(task.instance)
            result = as_result(task.instance, answer, task.label, time.perf_counter() - started)
        checks, costs, _ = judge(task.instance, {task.label: result})
    except InfeasibleError as error:
        return {"status": "infeasible", "error": str(error)}
    except UnsupportedError as error:
        return {"status": "unsupported", "error": str(error)}
    except Exception as error:
        return {
            "status": "error",
            "error": str(error) if isinstance(error, SsdError) else repr(error),
        }
    return {
        "status": result.status,
        "result": result.to_dict(),
        "cost": costs.get(task.label),
        "checks": [asdict(check) for check in checks if check.subject == task.label],
    }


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
