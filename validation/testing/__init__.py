"""Helpers for putting a heuristic's cross-checks in pytest."""

from validation.testing.assertions import assert_agree, assert_heuristic
from validation.testing.counterexamples import Counterexample, find_counterexample
from validation.testing.random_instances import CURVES, FEATURES, random_instance

__all__ = [
    "CURVES",
    "FEATURES",
    "Counterexample",
    "assert_agree",
    "assert_heuristic",
    "find_counterexample",
    "random_instance",
]
