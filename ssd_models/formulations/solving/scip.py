"""Pyomo's SCIP interface, made to keep to a time limit and to stop when asked."""

import os
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

from pyomo.common import tee
from pyomo.contrib.solver.solvers.scip.scip_direct import ScipDirect

from ssd_models.formulations.solving.outcome import Request
from ssd_models.problem.run import Run

_OPTIONS = {
    "display/verblevel": 0,
    "numerics/feastol": 1e-7,
    "presolving/maxrestarts": 0,  # restarts make SCIP several times slower on these models
    "constraints/linear/simplifyinequalities": False,  # SCIP 10 can cut off designs with a min_load
}
# Seconds between two looks at whether the run has been asked to stop.
_POLL = 0.1
_ONE_AT_A_TIME = threading.Lock()


class Scip(ScipDirect):
    """SCIP, with a time limit that also counts handing the model over, which can take longer."""

    def solve_within(self, model: Any, run: Run, request: Request, **settings: Any) -> Any:
        self._run = run
        self._tee = request.tee
        options = dict(_OPTIONS)
        if not request.presolve:
            options["presolving/maxrounds"] = 0
        if getattr(model, "few_root_cuts", False):
            options["separating/maxroundsroot"] = 3
        if request.tee:
            del options["display/verblevel"]
        # `_create_solver_model`, which Pyomo calls, puts the silencing of output on this stack.
        with _turn(run), ExitStack() as self._quiet:
            return self.solve(model, solver_options=options | dict(request.options), **settings)

    def _add_constraint(self, constraint: Any) -> None:
        self._run.check()
        super()._add_constraint(constraint)

    def _create_solver_model(self, model: Any, config: Any) -> Any:
        scip, *rest = super()._create_solver_model(model, config)
        self._run.check()
        if config.time_limit is not None:
            config.time_limit = max(self._run.remaining, 0.01)
        if not self._tee:  # only now, so that other threads can print till then
            self._quiet.enter_context(_silenced())
        return _Stoppable(scip, self._run), *rest


class _Stoppable:
    """SCIP's model. It solves in a second thread, so that this one can see a signal meanwhile."""

    def __init__(self, scip: Any, run: Run) -> None:
        self._scip = scip
        self._run = run

    def __getattr__(self, name: str) -> Any:
        return getattr(self._scip, name)

    def optimize(self) -> None:
        solving = _worker(os.getpid()).submit(self._scip.optimizeNogil)
        try:
            while not self._run.stop_reason and not solving.done():
                wait([solving], _POLL)
        finally:
            while not solving.done():
                with suppress(Exception):  # SCIP refuses between two of its stages
                    self._scip.interruptSolve()
                wait([solving], _POLL)
        solving.result()


@cache
def _worker(process: int) -> ThreadPoolExecutor:
    """The one thread in which SCIP solves. Its derivatives limit how many a process may use.

    `process` is only the key of the cache, so that a forked process gets a thread of its own.
    """
    return ThreadPoolExecutor(1, "scip")


@contextmanager
def _turn(run: Run) -> Iterator[None]:
    """Hold the lock that lets one thread at a time use SCIP, and switch off Pyomo's capture.

    The standard output, and Pyomo's way of capturing it, are shared by the whole process.
    """
    while not _ONE_AT_A_TIME.acquire(timeout=_POLL):
        run.check()
    mode, tee.OVERRIDE_CAPTURE_OUTPUT = tee.OVERRIDE_CAPTURE_OUTPUT, tee.CaptureOutputMode.DISABLE
    try:
        yield
    finally:
        tee.OVERRIDE_CAPTURE_OUTPUT = mode
        _ONE_AT_A_TIME.release()


@contextmanager
def _silenced() -> Iterator[None]:
    """Discard what SCIP prints. Its LP solver prints warnings even with the log off."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
    with tee.redirect_fd(1, synchronize=False), tee.redirect_fd(2, synchronize=False):
        yield
