"""Operations on whole vectors, which cost an uncompiled kernel far less than a loop.

`compiling/numba_form.py` has their compiled forms.
"""

import numpy as np

from ssd_models.problem.values import Floats

# An inner product is summed in this many interleaved parts, whatever the processor.
LANES = 8


def dot(first: Floats, second: Floats) -> float:
    """The inner product of two contiguous vectors, over the length of the first."""
    products = first * second[: len(first)]
    whole = len(first) - len(first) % LANES
    a, b, c, d, e, f, g, h = products[:whole].reshape(-1, LANES).sum(axis=0)
    total = ((a + e) + (c + g)) + ((b + f) + (d + h))
    for product in products[whole:]:
        total += product
    return total


def four_dots(a: Floats, b: Floats, c: Floats, d: Floats) -> tuple[float, float, float, float]:
    """a·c, b·c, a·d and b·d, over the length of `a`, which `b` shares. Each is read only once."""
    return dot(a, c), dot(b, c), dot(a, d), dot(b, d)


def subtract_multiple(target: Floats, factor: float, source: Floats) -> None:
    """target −= factor · source, over the length of the target."""
    target -= factor * source[: len(target)]


def fill(target: Floats, count: int, value: float) -> None:
    """Set the first `count` entries."""
    target[:count] = value


def take_cheaper(target: Floats, count: int, first: Floats, second: Floats, extra: float) -> None:
    """target = min(first, second + extra), over the first `count` entries."""
    np.minimum(first[:count], second[:count] + extra, out=target[:count])
