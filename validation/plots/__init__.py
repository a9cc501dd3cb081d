"""Plots. Each draws on the axes that it is given, or on new ones, and returns them."""

from validation.plots.design_map import plot_map
from validation.plots.results import (
    plot_bounds,
    plot_costs,
    plot_day,
    plot_linearization,
    plot_methods,
    plot_sweep,
)
from validation.plots.studies import plot_excess, plot_performance_profile, plot_sensitivity

__all__ = [
    "plot_bounds",
    "plot_costs",
    "plot_day",
    "plot_excess",
    "plot_linearization",
    "plot_map",
    "plot_methods",
    "plot_performance_profile",
    "plot_sensitivity",
    "plot_sweep",
]
