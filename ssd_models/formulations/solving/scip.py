"""Pyomo's SCIP interface, made to keep to a time limit."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.common import tee
from pyomo.contrib.solver.solvers.scip.scip_direct import ScipDirect

from ssd_models.problem.run import Run

# Restarts make SCIP several times slower on these models.
_OPTIONS = {"display/verblevel": 0, "numerics/feastol": 1e-7, "presolving/maxrestarts": 0}


class Scip(ScipDirect):
    """Pyomo counts only SCIP's own time, though handing a large model over can take longer."""

    def solve_within(self, model: Any, run: Run, presolve: bool, **settings: Any) -> Any:
        self._run = run
        options = _OPTIONS | ({} if presolve else {"presolving/maxrounds": 0})
        with _silenced():
            return self.solve(model, solver_options=options, **settings)

    def _add_constraint(self, constraint: Any) -> None:
        self._run.check()
        super()._add_constraint(constraint)

    def _create_solver_model(self, model: Any, config: Any) -> Any:
        created = super()._create_solver_model(model, config)
        self._run.check()
        if config.time_limit is not None:
            config.time_limit = max(self._run.remaining, 0.01)
        return created


@contextmanager
def _silenced() -> Iterator[None]:
    """Discard what SCIP prints.

    Pyomo would read it from a pipe, in a thread that cannot run while SCIP does. Once that pipe
    is full, SCIP hangs past any time limit. Its LP solver prints warnings even with the log off.
    """
    mode, tee.OVERRIDE_CAPTURE_OUTPUT = tee.OVERRIDE_CAPTURE_OUTPUT, tee.CaptureOutputMode.DISABLE
    try:
        with tee.redirect_fd(1, synchronize=False), tee.redirect_fd(2, synchronize=False):
            yield
    finally:
        tee.OVERRIDE_CAPTURE_OUTPUT = mode
