"""Solves service system design problems with no solver."""

from lagrangian.engine.solve import solve

__all__ = ["solve"]
