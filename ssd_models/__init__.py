"""Service system design with economies of scale: the problem and its files.

The exact models are in `ssd_models.formulations`.
"""

from ssd_models.benchmarks.generators import generate
from ssd_models.io.design_table import read_assignment
from ssd_models.io.reading import read_instance, read_result
from ssd_models.io.writing import write_instance, write_result
from ssd_models.problem.design import Design
from ssd_models.problem.errors import (
    InfeasibleError,
    InputError,
    InputWarning,
    OutputError,
    SolverError,
    SsdError,
    UnsupportedError,
)
from ssd_models.problem.evaluation import evaluate
from ssd_models.problem.flows import Flow
from ssd_models.problem.instance import Instance
from ssd_models.problem.provenance import VERSION as __version__
from ssd_models.problem.result import Progress, Result
from ssd_models.problem.site.curves import Curve, Fractional, Linear, Log, Piecewise, Power, Sqrt
from ssd_models.problem.site.linearization import Tangents, linearize
from ssd_models.problem.site.open_site import OpenSite

__all__ = [
    "Curve",
    "Design",
    "Flow",
    "Fractional",
    "InfeasibleError",
    "InputError",
    "InputWarning",
    "Instance",
    "Linear",
    "Log",
    "OpenSite",
    "OutputError",
    "Piecewise",
    "Power",
    "Progress",
    "Result",
    "SolverError",
    "Sqrt",
    "SsdError",
    "Tangents",
    "UnsupportedError",
    "__version__",
    "evaluate",
    "generate",
    "linearize",
    "read_assignment",
    "read_instance",
    "read_result",
    "write_instance",
    "write_result",
]
