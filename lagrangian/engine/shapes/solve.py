"""The entry point of this search."""

from os import PathLike
from pathlib import Path

from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.shapes.search import ShapesSearch
from ssd_models import Design, InfeasibleError, InputError, Result, UnsupportedError
from ssd_models.io.formats.shapes_certificate import write_proof
from ssd_models.problem.errors import OutputError
from ssd_models.problem.feasibility import check_feasible
from ssd_models.problem.least_limit import AnyDesign, naming_least_value

# It holds several numbers for every pair of a site and a customer.
MOST_PAIRS = 5_000_000


def solve_shapes(
    run: EngineRun,
    start: Design | None,
    certificate: str | PathLike[str] | None,
    any_design: AnyDesign,
) -> Result:
    instance = run.instance
    if (pairs := instance.n_sites * instance.n_customers) > MOST_PAIRS:
        raise UnsupportedError(
            f"with a demand_by_period of several shapes, the engine takes {MOST_PAIRS:,} pairs of "
            f"a site and a customer, and there are {pairs:,}; join customers who are close together"
        )
    run.statistics.publish()
    search = ShapesSearch(run, run.options["seed"], certified=certificate is not None)
    if start is not None:
        run.offer(start)
    try:
        check_feasible(instance)
        search.carry_out()
    except InfeasibleError:
        if certificate is not None:
            try:
                write_proof(search.proof(feasible=False), instance, Path(certificate))
            except InputError as error:
                run.notice(str(error))
        with naming_least_value(run, any_design):
            raise
    run.record()
    result = run.result(run.solved, ("numba",), nodes=search.nodes)
    if certificate is not None:
        try:
            write_proof(search.proof(feasible=True), instance, Path(certificate))
        except InputError as error:
            raise OutputError(str(error), result) from None
    return result
