"""Tiny instances whose solves call every kernel of this search, for compiling ahead of time."""

import numpy as np

from lagrangian.engine.settings import DEFAULT, Settings
from ssd_models import Instance, generate


def samples() -> list[tuple[Instance, Settings]]:
    """Each has the settings that send it down paths which are meant for large instances."""
    # Sites at the corners of a triangle and customers on its sides: halves would be cheapest.
    corners = np.exp(2j * np.pi * np.arange(3) / 3)
    triangle = generate("identical", 3, 3).replace(
        fixed_cost=60,
        capacity_cost=0,
        waiting_cost=0,
        demand=100,
        site_coordinates={"x": corners.real, "y": corners.imag},
        customer_coordinates={"x": -corners.real / 2, "y": -corners.imag / 2},
        access_cost={"metric": "euclidean", "per_distance": 1},
    )
    in_threads = DEFAULT.but(first_ascent={"pairs_per_thread": 1})
    with_cuts = DEFAULT.but(cutting={"few_open": 0})
    long_tree = DEFAULT.but(
        crowd={"customers": 0}, concave_tree={"jobs_before_annealing": 0}, annealing={"effort": 1e3}
    )
    generated = DEFAULT.but(generation={"least_pairs": 0, "length": 2})
    paths = in_threads, with_cuts, long_tree, generated
    return [(generate("plane", 2, 3), DEFAULT), *((triangle, settings) for settings in paths)]
