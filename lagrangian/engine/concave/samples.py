"""Tiny instances whose solves call every kernel of this search, for compiling ahead of time."""

import numpy as np

from lagrangian.engine.settings import DEFAULT, Settings
from ssd_models import Instance, generate


def samples() -> list[tuple[Instance, Settings]]:
    """List the instances, each with settings. Most take paths meant for large instances."""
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
    paths: list[dict[str, object]] = [
        {"open_sites_for_cuts": 0},
        {"crowded_customers": 0, "jobs_before_annealing": 0, "pairs_per_job": 100},
        {"generation_pairs": 0, "generation_length": 2},
    ]
    large = [(triangle, DEFAULT.but(concave=changes)) for changes in paths]
    return [(generate("plane", 2, 3), DEFAULT), *large]
