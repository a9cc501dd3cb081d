"""Does each run in a child process that can be killed, so that no run takes the rest with it.

Local threads and Dask workers call the same `run_isolated`. Children are reused between runs.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from typing import Any

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
# Loading libraries and compiling do not count against a run's timeout, but cannot take forever.
_START_SECONDS = 600
# A solver that holds Python's lock keeps its process from noticing that the study has gone. So each
# child has a guard, which waits for the study's end of a pipe to close, and kills its group.
_GUARD = """
import os, sys
sys.stdin.buffer.read()
try:
    getattr(os, "killpg", os.kill)(int(sys.argv[1]), 9)
except OSError:
    pass
"""


class Children:
    """The worker processes of this process."""

    def __init__(self) -> None:
        self._idle: list[subprocess.Popen[bytes]] = []
        self._guards: dict[subprocess.Popen[bytes], subprocess.Popen[bytes]] = {}

    def run(self, task: bytes, timeout: float) -> dict[str, Any]:
        child, hung = self._take(), threading.Event()
        assert child.stdin is not None
        try:
            pickle.dump(task, child.stdin)
            child.stdin.flush()
            _await(child, _START_SECONDS, hung)
            outcome: dict[str, Any] = _await(child, timeout, hung)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(5)
            self._end(child)
            if hung.is_set():
                return {"status": "timeout", "error": f"killed after {timeout:g} s"}
            return {"status": "crashed", "error": f"its process ended with code {child.returncode}"}
        if outcome["status"] == "timeout":  # a program's own children may be left
            self._end(child)
        else:
            self._idle.append(child)
        return outcome

    def _take(self) -> "subprocess.Popen[bytes]":
        with contextlib.suppress(IndexError):
            while (child := self._idle.pop()).poll() is not None:
                self._end(child)
            return child
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", "validation.study.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ
            | _ONE_THREAD
            | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,  # Ctrl-C is for the study, which then ends its children
        )
        guard = [sys.executable, "-I", "-S", "-c", _GUARD, str(child.pid)]
        self._guards[child] = subprocess.Popen(guard, stdin=subprocess.PIPE, start_new_session=True)
        return child

    def _end(self, child: "subprocess.Popen[bytes]") -> None:
        if (guard := self._guards.pop(child, None)) is not None:
            guard.communicate()
        child.kill()
        child.wait()
        for pipe in filter(None, (child.stdin, child.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()

    def close(self) -> None:
        for child in list(self._guards):
            self._end(child)
        self._idle.clear()


def _await(child: "subprocess.Popen[bytes]", seconds: float, hung: threading.Event) -> Any:
    def kill() -> None:
        hung.set()
        child.kill()

    assert child.stdout is not None
    timer = threading.Timer(seconds, kill)
    timer.daemon = True
    timer.start()
    try:
        return pickle.load(child.stdout)
    finally:
        timer.cancel()


_BY_STUDY: dict[str, Children] = {}


def run_isolated(study: str, task: bytes, timeout: float) -> dict[str, Any]:
    """The outcome of one pickled task. It needs no disk."""
    return _BY_STUDY.setdefault(study, Children()).run(task, timeout)


def release(study: str) -> None:
    """End the children that this process started for a study."""
    _BY_STUDY.pop(study, Children()).close()
