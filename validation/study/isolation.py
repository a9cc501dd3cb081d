"""Does each run in a child process that can be killed, so that no run takes the rest with it.

Local threads and Dask workers call the same `run_isolated`. Children are reused between runs.

Neither loky nor Pebble can stand in for this. loky has no timeout for a task, and one crash fails
all tasks of its pool. Pebble has both, but it kills only the worker and not what that started, and
a worker outlives a study that is killed. It also builds on `multiprocessing`, which either forks,
as is unsafe beside threads, or runs an unguarded script again, and which starts no child from a
daemon, as a Dask worker is.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from typing import Any

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
# Loading, compiling and checking do not count against a run's timeout, but cannot take forever.
_UNTIMED_SECONDS = 600
# A solver that holds Python's lock keeps its process from noticing that the study has gone. So each
# child has a guard, which waits for the study's end of a pipe to close, and kills its group.
_GUARD = """
import os, sys
sys.stdin.buffer.read(1)
try:
    getattr(os, "killpg", os.kill)(int(sys.argv[1]), 9)
except OSError:
    pass
"""


class _Child:
    """A worker process, with the guard process that kills it once the study has gone."""

    def __init__(self) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="eos-ssd-", ignore_cleanup_errors=True)
        path = os.pathsep.join(map(os.path.abspath, sys.path))
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "validation.study.worker", self._scratch.name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": path},
            start_new_session=True,  # Ctrl-C is for the study, which then ends its children
        )
        guard = [sys.executable, "-I", "-S", "-c", _GUARD, str(self.process.pid)]
        self._guard = subprocess.Popen(guard, stdin=subprocess.PIPE, start_new_session=True)
        self._ending = threading.Lock()
        self._hung = False

    def run(self, task: bytes, timeout: float) -> dict[str, Any]:
        """Send the worker a pickled task, and merge the parts that `worker.perform` sends back."""
        assert self.process.stdin is not None
        outcome: dict[str, Any] = {}
        seconds: float = _UNTIMED_SECONDS
        try:
            pickle.dump(task, self.process.stdin)
            self.process.stdin.flush()
            loading = _UNTIMED_SECONDS
            checking = max(timeout, _UNTIMED_SECONDS)
            # Each of the three replies has its own deadline.
            for seconds in (loading, timeout, checking):
                outcome |= self._reply(seconds)
                if outcome.pop("done", False):
                    break
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            # The pipe broke: either `_reply` killed a hung worker, or the worker crashed.
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(5)  # for its own exit code, if it is about to give one
            self.end()
            if self._hung:
                how = "its checks were killed" if "status" in outcome else "killed"
                return outcome | {"status": "timeout", "error": f"{how} after {seconds:g} s"}
            code = self.process.returncode
            return outcome | {"status": "crashed", "error": f"its process ended with code {code}"}
        if outcome["status"] == "timeout":  # a program's own children may be left
            self.end()
        return outcome

    def _reply(self, seconds: float) -> Any:
        """The worker's next message. If none comes within `seconds`, the worker is killed."""

        def give_up() -> None:
            self._hung = True
            self.end()

        assert self.process.stdout is not None
        timer = threading.Timer(seconds, give_up)
        timer.daemon = True
        timer.start()
        try:
            return pickle.load(self.process.stdout)
        finally:
            timer.cancel()

    def end(self) -> None:
        """Kill the worker and all that it started. Any thread may call this, and more than once."""
        with self._ending:
            if self._guard.returncode is None:
                self._guard.communicate(b"!")  # a fork of ours may keep the pipe from closing
            self.process.kill()
            self.process.wait()
            for pipe in filter(None, (self.process.stdin, self.process.stdout)):
                with contextlib.suppress(OSError):
                    pipe.close()
            self._scratch.cleanup()


class Children:
    """The worker processes that this process has for one study: one for each of its threads.

    No task starts until one child has done the steps in `first`.
    """

    def __init__(self, first: Sequence[bytes] = ()) -> None:
        self._first = list(first)
        self._by_thread: dict[int, _Child] = {}
        self._changing = threading.Lock()
        self._starting = threading.Lock()
        self._closed = False

    def run(self, task: bytes, timeout: float) -> dict[str, Any]:
        with self._starting:
            while self._first:  # a failure shows in the runs that need the step
                self._run(self._first.pop(0), _UNTIMED_SECONDS)
        return self._run(task, timeout)

    def _run(self, task: bytes, timeout: float) -> dict[str, Any]:
        with self._changing:
            if self._closed:  # a thread may pick up a run just as the study ends
                return {"status": "crashed", "error": "the study had left its worker"}
            child = self._by_thread.get(threading.get_ident())
            if child is None or child.process.poll() is not None:
                if child is not None:
                    child.end()
                child = self._by_thread[threading.get_ident()] = _Child()
        return child.run(task, timeout)

    def close(self) -> None:
        with self._changing:
            self._closed = True
            while self._by_thread:
                self._by_thread.popitem()[1].end()


_BY_STUDY: dict[str, Children] = {}


def run_isolated(study: str, task: bytes, timeout: float, first: Sequence[bytes]) -> dict[str, Any]:
    """The outcome of one pickled task. It needs no disk."""
    return _BY_STUDY.setdefault(study, Children(first)).run(task, timeout)


def release(study: str) -> None:
    """End the children that this process started for a study, and start no more."""
    _BY_STUDY.setdefault(study, Children()).close()
