"""Studies: grids of instances, curves, seeds, parameters and methods, saved run by run."""

from validation.study.grid import Study
from validation.study.paper import run_paper_study
from validation.study.running import run_study

__all__ = ["Study", "run_paper_study", "run_study"]
