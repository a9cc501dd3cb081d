"""Service system design with no solver: the exact engine, and the paper's own algorithm."""

from lagrangian import paper
from lagrangian.engine.solve import solve

__all__ = ["paper", "solve"]
