"""The arithmetic on a table of φ, a site's cost by load, with a row of rising loads per site."""

import math

import numpy as np

from lagrangian.engine.common.kernels.compiled import kernel
from ssd_models.problem.values import Floats


@kernel
def fill_lines(
    loads: Floats, values: Floats, fixed: Floats, intercept: Floats, slope: Floats
) -> None:
    """Fill in the chords, with slopes that never rise along a row and intercepts that never fall.

    Whatever rounding does to a slope, its intercept keeps the line below both ends.
    """
    for i in range(len(fixed)):
        least = np.inf
        for k in range(slope.shape[1]):
            rise = (values[i, k + 1] - values[i, k]) / (loads[i, k + 1] - loads[i, k])
            slope[i, k] = least = min(least, max(rise, 0.0))
        least = np.inf
        for k in range(slope.shape[1] - 1, -1, -1):
            left = values[i, k] - slope[i, k] * loads[i, k]
            least = min(least, left, values[i, k + 1] - slope[i, k] * loads[i, k + 1])
            intercept[i, k] = least + fixed[i]


@kernel
def count_chords(
    loads: Floats, phi: Floats, fixed: Floats, service: Floats, gap: float, needed: Floats
) -> None:
    """Estimate how many chords are `needed` up to each of these loads, which grow by one factor."""
    share = (loads[1] - loads[0]) / (loads[2] - loads[0])
    needed[0] = 0.0
    for k in range(1, len(needed)):
        relative = 0.0
        for i in range(len(fixed)):
            sag = phi[i, k] - (1 - share) * phi[i, k - 1] - share * phi[i, k + 1]
            relative += max(sag / (fixed[i] + service[i] * loads[k] + phi[i, k] + 1e-300), 0.0)
        # The sag (φ above its chord) spans two steps, and shrinks with the square of the width.
        needed[k] = needed[k - 1] + math.sqrt(relative / len(fixed) / gap) + 1
