"""Pyomo's SCIP interface, made to keep to a time limit."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from pyomo.common import tee
from pyomo.contrib.solver.solvers.scip.scip_direct import ScipDirect

from ssd_models.problem.run import Run

# Restarts make SCIP several times slower on these models.
_OPTIONS = {"display/verblevel": 0, "numerics/feastol": 1e-7, "presolving/maxrestarts": 0}
_ONE_AT_A_TIME = threading.Lock()


class Scip(ScipDirect):
    """Pyomo counts only SCIP's own time, though handing a large model over can take longer."""

    def solve_within(self, model: Any, run: Run, presolve: bool, **settings: Any) -> Any:
        self._run = run
        options = _OPTIONS | ({} if presolve else {"presolving/maxrounds": 0})
        with _turn(run), ExitStack() as self._quiet:
            return self.solve(model, solver_options=options, **settings)

    def _add_constraint(self, constraint: Any) -> None:
        self._run.check()
        super()._add_constraint(constraint)

    def _create_solver_model(self, model: Any, config: Any) -> Any:
        created = super()._create_solver_model(model, config)
        self._run.check()
        if config.time_limit is not None:
            config.time_limit = max(self._run.remaining, 0.01)
        self._quiet.enter_context(
            _silenced()
        )  # only now, so that other threads can print till then
        return created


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
