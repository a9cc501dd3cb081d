"""Pyomo's SCIP interface, made to keep to a time limit and to stop when asked."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from pyomo.common import tee
from pyomo.contrib.solver.solvers.scip.scip_direct import ScipDirect
from pyscipopt import SCIP_EVENTTYPE

from ssd_models.formulations.solving.outcome import Request
from ssd_models.problem.run import Run

_OPTIONS = {
    "display/verblevel": 0,
    "numerics/feastol": 1e-7,
    "presolving/maxrestarts": 0,  # restarts make SCIP several times slower on these models
    "constraints/linear/simplifyinequalities": False,  # SCIP 10 can cut off designs with a min_load
}
_STEPS = [SCIP_EVENTTYPE.PRESOLVEROUND, SCIP_EVENTTYPE.LPEVENT, SCIP_EVENTTYPE.NODESOLVED]
_ONE_AT_A_TIME = threading.Lock()


class Scip(ScipDirect):
    """Pyomo counts only SCIP's own time, though handing a large model over can take longer."""

    def solve_within(self, model: Any, run: Run, request: Request, **settings: Any) -> Any:
        self._run = run
        self._tee = request.tee
        options = dict(_OPTIONS)
        if not request.presolve:
            options["presolving/maxrounds"] = 0
        if getattr(model, "skip_root_cuts", False):
            options["separating/maxroundsroot"] = 3
        if request.tee:
            del options["display/verblevel"]
        with _turn(run), ExitStack() as self._quiet:
            return self.solve(model, solver_options=options | dict(request.options), **settings)

    def _add_constraint(self, constraint: Any) -> None:
        self._run.check()
        super()._add_constraint(constraint)

    def _create_solver_model(self, model: Any, config: Any) -> Any:
        created = super()._create_solver_model(model, config)
        self._run.check()
        if config.time_limit is not None:
            config.time_limit = max(self._run.remaining, 0.01)
        # Python handles a signal only while it runs, so SCIP has to call it now and then.
        self._solver_model.attachEventHandlerCallback(self._stop_if_asked, _STEPS)
        if self._tee:
            self._solver_model.redirectOutput()  # through Python, so that a notebook shows it
        else:  # only now, so that other threads can print till then
            self._quiet.enter_context(_silenced())
        return created

    def _stop_if_asked(self, scip: Any, event: Any) -> None:
        if self._run.stop_reason:
            scip.interruptSolve()


@contextmanager
def _turn(run: Run) -> Iterator[None]:
    """Wait for other threads' SCIP, since what is changed here is shared by the whole process.

    Pyomo would read SCIP's output from a pipe, in a thread that cannot run while SCIP does. Once
    that pipe is full, SCIP hangs past any time limit.
    """
    while not _ONE_AT_A_TIME.acquire(timeout=0.1):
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
