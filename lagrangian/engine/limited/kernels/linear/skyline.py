"""The LDLᵀ factors of a symmetric matrix in skyline storage, with no pivoting.

Rows come in pairs, which start at the same even column and end with their diagonal block. A
quasi-definite matrix has such factors in any order of its rows (Vanderbei, 1995).
"""

from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import inner
from lagrangian.engine.common.kernels.vectors import dot, four_dots, subtract_multiple
from ssd_models.problem.values import Floats, Ints


class Skyline(NamedTuple):
    """Row r starts at column `first[r]`, and has its entry of column c at `origin[r] + c`.

    Once it is factored the entries are those of L, and `inverse` has those of D⁻¹.
    """

    first: Ints
    origin: Ints
    entries: Floats
    inverse: Floats


def skyline_for(first_pair: Ints) -> Skyline:
    """Allocate a matrix. `first_pair` has the first pair of columns of each pair of rows."""
    first = 2 * first_pair.repeat(2)
    end = np.arange(len(first)) // 2 * 2 + 2
    stop = (end - first).cumsum()
    return Skyline(first, stop - end, np.empty(stop[-1]), np.empty(len(first)))


@inner
def factor(matrix: Skyline) -> None:
    """Factor the matrix in place, a pair of rows at a time."""
    first, origin, entries, inverse = matrix
    for r in range(0, len(first), 2):
        upper, lower = origin[r], origin[r + 1]
        # First the rows of L·D, by inner products with each earlier pair of rows of L.
        for c in range(first[r], r, 2):
            start = max(first[r], first[c])
            upper_row = entries[upper + start : upper + c]
            lower_row = entries[lower + start : lower + c]
            even_row = entries[origin[c] + start :]
            odd_row = entries[origin[c + 1] + start :]
            upper_even, lower_even, upper_odd, lower_odd = four_dots(
                upper_row, lower_row, even_row, odd_row
            )
            within = entries[origin[c + 1] + c]
            entries[upper + c] -= upper_even
            entries[lower + c] -= lower_even
            entries[upper + c + 1] -= upper_odd + entries[upper + c] * within
            entries[lower + c + 1] -= lower_odd + entries[lower + c] * within

        # Then divide those by D, and finish the diagonal block.
        upper_row = entries[upper + first[r] : upper + r]
        lower_row = entries[lower + first[r] : lower + r]
        scale = inverse[first[r] :]
        upper_sum = mixed_sum = lower_sum = 0.0
        for k in range(len(upper_row)):
            of_upper = upper_row[k] * scale[k]
            of_lower = lower_row[k] * scale[k]
            upper_sum += of_upper * upper_row[k]
            mixed_sum += of_upper * lower_row[k]
            lower_sum += of_lower * lower_row[k]
            upper_row[k], lower_row[k] = of_upper, of_lower
        inverse[r] = 1 / (entries[upper + r] - upper_sum)
        mixed = entries[lower + r] - mixed_sum
        entries[lower + r] = mixed * inverse[r]
        inverse[r + 1] = 1 / (entries[lower + r + 1] - lower_sum - mixed * mixed * inverse[r])


@inner
def substitute(matrix: Skyline, vector: Floats) -> None:
    """Solve the factored system, in place."""
    first, origin, entries, inverse = matrix
    for r in range(len(first)):
        vector[r] -= dot(vector[first[r] : r], entries[origin[r] + first[r] :])
    for r in range(len(first)):
        vector[r] *= inverse[r]
    for r in range(len(first) - 1, 0, -1):
        subtract_multiple(vector[first[r] : r], vector[r], entries[origin[r] + first[r] :])
