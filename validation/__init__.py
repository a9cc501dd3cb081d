"""Runs any method, checks the answers, and compares them.

`validation.testing` has helpers for pytest, `validation.plots` the plots, and
`validation.study` grids of runs.
"""

from validation.checks.check import Check
from validation.harness.comparison import compare, verify
from validation.harness.methods import METHODS, solve
from validation.harness.report import Difference, Report

__all__ = ["METHODS", "Check", "Difference", "Report", "compare", "solve", "verify"]
