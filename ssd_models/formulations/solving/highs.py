"""HiGHS, given a Pyomo model as matrices.

Pyomo's own HiGHS interface passes a model row by row, which takes several times as long as
solving these models does, and lets no Ctrl-C through.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.common.errors import InvalidExpressionError
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from ssd_models.formulations.solving.outcome import Ending, Failure, Outcome, Request
from ssd_models.problem.cores import cores
from ssd_models.problem.errors import InputError
from ssd_models.problem.run import Run
from ssd_models.problem.values import Floats

# Only an LP with more columns than this can be interrupted. A call into Python at each pivot would
# slow a smaller one, which is soon over anyway.
_LONG_LP = 100_000
_STATUS = highspy.HighsModelStatus
_ENDINGS: dict[Any, Ending] = {
    _STATUS.kOptimal: "optimal",
    _STATUS.kModelEmpty: "optimal",
    _STATUS.kInfeasible: "infeasible",
    _STATUS.kUnboundedOrInfeasible: "infeasible or unbounded",
    _STATUS.kUnbounded: "unbounded",
    _STATUS.kTimeLimit: "time_limit",
    _STATUS.kIterationLimit: "iteration_limit",
    _STATUS.kSolutionLimit: "iteration_limit",
    _STATUS.kInterrupt: "interrupted",
}


def _load_compiler() -> None:
    """Compile a tiny model when this module is imported, so that Pyomo loads SciPy early.

    Pyomo loads SciPy at its first model, and fails if another thread brings one meanwhile.
    """
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.cost = pyo.Objective(expr=model.x)
    LinearStandardFormCompiler().write(model)


_load_compiler()


@contextmanager
def _own_threads() -> Iterator[None]:
    """Give a run of HiGHS fresh threads, and end them afterwards.

    HiGHS would keep them for the caller's next run, and refuse another number of them. A forked
    process would have none of those threads, and would wait for them forever.
    """
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def refuse_faulty_version() -> None:
    if highspy.Highs().version().startswith("1.14."):  # HiGHS issues 2957, 3002 and 3043
        raise InputError("highspy 1.14 can report wrong bounds; install another version")


class Highs:
    """Solves one model after another. An LP that has only gained rows starts from its basis."""

    def __init__(self, threads: int | None = None) -> None:
        # HiGHS itself would take half of the machine's cores, whatever share of them is ours.
        self._threads = threads or (cores() + 1) // 2
        self._columns: list[int] | None = None
        self._basis: Any = None

    def solve(self, model: Any, run: Run, request: Request) -> Outcome:
        problem = _Matrices(model, request)
        highs = highspy.Highs()
        options: dict[str, Any] = {"output_flag": request.tee, "log_to_console": False}
        options |= {"mip_rel_gap": request.gap, "mip_abs_gap": 0.0}
        options |= {"mip_feasibility_tolerance": 1e-7, "threads": self._threads}
        if not request.presolve or problem.faint or getattr(model, "skip_presolve", False):
            options["presolve"] = "off"
        for name, value in (options | dict(request.options)).items():
            if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise InputError(f"solver highs does not take the option {name} = {value!r}")
        if request.tee:  # through Python, so that a notebook shows it
            highs.cbLogging.subscribe(lambda event: print(event.message, end=""))
        if highs.passModel(problem.lp) == highspy.HighsStatus.kError:
            raise Failure("highs", "a refusal of the model, whose numbers are too far apart")
        # Start from the last basis, with the slack of each new row basic.
        if request.relax and problem.columns == self._columns and self._basis.valid:
            known = self._basis.row_status
            added = [highspy.HighsBasisStatus.kBasic] * (problem.lp.num_row_ - len(known))
            self._basis.row_status = known + added
            highs.setBasis(self._basis)  # HiGHS refuses one that does not fit, and starts cold
        run.check()
        seconds = min(run.remaining, highs.getOptions().time_limit)
        highs.setOptionValue("time_limit", max(seconds, 0.0))

        def stop_if_asked(event: Any) -> None:
            if run.stop_reason:
                event.interrupt()

        highs.cbMipInterrupt.subscribe(stop_if_asked)
        if problem.lp.num_col_ > _LONG_LP:
            highs.cbSimplexInterrupt.subscribe(stop_if_asked)
        with _own_threads():
            highs.run()
        self._columns = problem.columns
        self._basis = highs.getBasis()
        return problem.outcome(highs)


class _Matrices:
    """A model as the matrices that HiGHS takes. `outcome` carries a solution back to the model.

    HiGHS takes a coefficient below 1e-9 as zero, which can turn a valid cut into a false one. So
    each variable is measured in its `typical` size, and each row by its largest coefficient.

    Attributes:
        columns: The `id` of each column's variable.
        faint: Whether a coefficient is still near the tolerances, where presolve goes wrong.
    """

    def __init__(self, model: Any, request: Request) -> None:
        try:
            compiler = LinearStandardFormCompiler()
            form = compiler.write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
        except (ValueError, InvalidExpressionError) as error:
            raise InputError(f"solver highs is unsuited to this model: {error}") from None
        self._form, self._request = form, request
        self.columns = [id(var) for var in form.columns]
        matrix = form.A.tocsc()
        self._column_unit, self._row_unit = np.ones(matrix.shape[1]), np.ones(matrix.shape[0])
        if typical := getattr(model, "typical", None):
            self._column_unit = _power_of_two([typical.get(var, 1.0) for var in form.columns])
            matrix.data = matrix.data * np.repeat(self._column_unit, np.diff(matrix.indptr))
            self._row_unit = _power_of_two(abs(matrix).max(axis=1).toarray().ravel())
            matrix.data /= self._row_unit[matrix.indices]
        self.faint = bool((np.abs(matrix.data[matrix.data != 0]) < 1e-6).any())

        self.lp = lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
        lp.a_matrix_.value_ = matrix.data
        lp.col_cost_ = request.scale * form.c.toarray()[0] * self._column_unit
        lp.offset_ = request.scale * float(form.c_offset[0])
        bounds = np.array([var.bounds for var in form.columns], dtype=float).reshape(-1, 2)
        lp.col_lower_ = np.nan_to_num(bounds[:, 0] / self._column_unit, nan=-np.inf)
        lp.col_upper_ = np.nan_to_num(bounds[:, 1] / self._column_unit, nan=np.inf)
        sense = np.array([row[1] for row in form.rows])  # 1 is ≤, −1 is ≥, and 0 is =
        lp.row_lower_ = np.where(sense <= 0, form.rhs / self._row_unit, -np.inf)
        lp.row_upper_ = np.where(sense >= 0, form.rhs / self._row_unit, np.inf)
        integer = [] if request.relax else [var.is_integer() for var in form.columns]
        self._integer = any(integer)
        if self._integer:
            kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
            lp.integrality_ = [kinds[whole] for whole in integer]

    def outcome(self, highs: Any) -> Outcome:
        """Load the solution into the model, and give the bound and duals in its own units."""
        status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
        if status not in _ENDINGS:
            raise Failure("highs", highs.modelStatusToString(status))
        form, request, ending = self._form, self._request, _ENDINGS[status]
        loaded = info.primal_solution_status == highspy.kSolutionStatusFeasible
        if loaded:
            levels = (solution.col_value * self._column_unit).tolist()
            for var, level in zip(form.columns, levels, strict=True):
                var.set_value(level, skip_validation=True)
        if status == _STATUS.kModelEmpty:
            return Outcome(ending, self.lp.offset_ / request.scale, loaded=True)
        # An LP's objective bounds nothing until it is optimal.
        bound = info.objective_function_value if ending == "optimal" else -math.inf
        if self._integer:
            bound = info.mip_dual_bound
        duals: dict[int, float] = defaultdict(float)
        if request.relax and ending == "optimal":
            prices = (solution.row_dual / self._row_unit / request.scale).tolist()
            for (constraint, _), price in zip(form.rows, prices, strict=True):
                duals[id(constraint)] += price  # a constraint with two sides has two rows
            reduced = solution.col_dual / self._column_unit / request.scale
            duals.update(zip(self.columns, reduced.tolist(), strict=True))
        bound = bound / request.scale if math.isfinite(bound) else -math.inf
        return Outcome(ending, bound, loaded, max(info.mip_node_count, 0), duals)


def _power_of_two(sizes: ArrayLike) -> Floats:
    """The power of two at or just below each size, so that scaling rounds nothing."""
    return np.ldexp(1.0, np.frexp(sizes)[1] - 1)
