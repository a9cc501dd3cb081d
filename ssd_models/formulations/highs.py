"""HiGHS, given a Pyomo model as matrices.

Pyomo's own HiGHS interface passes a model row by row, which takes several times as long as
solving these models does, and lets no Ctrl-C through.
"""

import math
from typing import Any

import highspy
import numpy as np
from pyomo.common.errors import InvalidExpressionError
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from ssd_models.formulations.outcome import Ending, Outcome, failure
from ssd_models.problem.errors import InputError
from ssd_models.problem.run import Run

# A call into Python at each pivot would slow a smaller LP, which is soon over anyway.
_LONG_LP = 100_000
_STATUS = highspy.HighsModelStatus
_ENDINGS: dict[Any, Ending] = {
    _STATUS.kOptimal: "optimal",
    _STATUS.kModelEmpty: "optimal",
    _STATUS.kInfeasible: "infeasible",
    _STATUS.kUnboundedOrInfeasible: "infeasible",  # no cost is negative, so it is not unbounded
    _STATUS.kTimeLimit: "time_limit",
    _STATUS.kIterationLimit: "iteration_limit",
    _STATUS.kSolutionLimit: "iteration_limit",
    _STATUS.kInterrupt: "interrupted",
}


class Highs:
    """Solves one model after another. An LP that has only gained rows starts from its basis."""

    def __init__(self) -> None:
        self._model: Any = None
        self._basis: Any = None

    def solve(
        self, model: Any, run: Run, gap: float, scale: float, relax: bool, duals: Any
    ) -> Outcome:
        try:
            compiler = LinearStandardFormCompiler()
            form = compiler.write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
        except (ValueError, InvalidExpressionError) as error:
            raise InputError(f"solver highs is unsuited to this model: {error}") from None
        integer = [not relax and var.is_integer() for var in form.columns]
        highs = highspy.Highs()
        options = {"output_flag": False, "mip_rel_gap": gap, "mip_abs_gap": 0.0}
        for name, value in (options | {"mip_feasibility_tolerance": 1e-7}).items():
            highs.setOptionValue(name, value)
        if highs.passModel(_lp(form, scale, integer)) == highspy.HighsStatus.kError:
            raise failure("highs", "a refusal of the model, whose numbers are too far apart")
        if relax and model is self._model and self._basis.valid:
            known = self._basis.row_status
            added = [highspy.HighsBasisStatus.kBasic] * (len(form.rows) - len(known))
            self._basis.row_status = known + added
            highs.setBasis(self._basis)  # HiGHS refuses one that does not fit, and starts cold
        run.check()
        highs.setOptionValue("time_limit", max(run.remaining, 0.0))

        def stop_if_asked(event: Any) -> None:
            if run.stop_reason:
                event.interrupt()

        highs.cbMipInterrupt.subscribe(stop_if_asked)
        if len(form.columns) > _LONG_LP:
            highs.cbSimplexInterrupt.subscribe(stop_if_asked)
        highs.run()
        self._model, self._basis = model, highs.getBasis()
        return _outcome(highs, form, any(integer), scale, duals)


def _outcome(highs: Any, form: Any, integer: bool, scale: float, duals: Any) -> Outcome:
    status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    if status not in _ENDINGS:
        raise failure("highs", highs.modelStatusToString(status))
    ending = _ENDINGS[status]
    loaded = info.primal_solution_status == highspy.kSolutionStatusFeasible
    if loaded:
        for var, level in zip(form.columns, solution.col_value, strict=True):
            var.set_value(level, skip_validation=True)
    # An LP's objective bounds nothing until it is optimal.
    bound = info.objective_function_value if ending == "optimal" else 0.0
    bound = info.mip_dual_bound if integer else bound
    prices = None
    if duals is not None and ending == "optimal":
        by_row = dict(zip((id(row[0]) for row in form.rows), solution.row_dual, strict=True))
        prices = [by_row[id(constraint)] / scale for constraint in duals.values()]
    return Outcome(ending, bound / scale if math.isfinite(bound) else 0.0, loaded, prices)


def _lp(form: Any, scale: float, integer: list[bool]) -> Any:
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = form.A.shape
    lp.col_cost_ = scale * form.c.toarray()[0]
    lp.offset_ = scale * float(form.c_offset[0])
    bounds = np.array([var.bounds for var in form.columns], dtype=float).reshape(-1, 2)
    lp.col_lower_ = np.nan_to_num(bounds[:, 0], nan=-np.inf)
    lp.col_upper_ = np.nan_to_num(bounds[:, 1], nan=np.inf)
    sense = np.array([row[1] for row in form.rows])  # 1 is ≤, −1 is ≥, and 0 is =
    lp.row_lower_ = np.where(sense <= 0, form.rhs, -np.inf)
    lp.row_upper_ = np.where(sense >= 0, form.rhs, np.inf)
    matrix = form.A.tocsc()
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    if any(integer):
        kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
        lp.integrality_ = [kinds[flag] for flag in integer]
    return lp
