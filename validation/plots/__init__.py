"""Plots. Each draws on the axes that it is given, or on new ones, and returns them."""

from validation.plots.bounds import plot_bounds
from validation.plots.costs import plot_costs
from validation.plots.day import plot_day
from validation.plots.design_map import plot_map
from validation.plots.excess import plot_excess
from validation.plots.linearization import plot_linearization
from validation.plots.methods import plot_methods
from validation.plots.profile import plot_performance_profile
from validation.plots.sensitivity import plot_sensitivity
from validation.plots.sweep import plot_sweep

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
