"""Runs any method, checks the answers, and compares them.

`validation.testing` has helpers for pytest, `validation.plots` the plots, and
`validation.study` grids of runs.
"""

from validation.checks.check import Check
from validation.comparison import compare, verify
from validation.methods import METHODS, solve
from validation.outcome import Difference, Report

__all__ = ["METHODS", "Check", "Difference", "Report", "compare", "solve", "verify"]
