"""Random numbers inside kernels, from a linear congruential generator (Knuth's MMIX constants)."""

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inlined
from ssd_models.problem.values import Ints

_MULTIPLIER = np.uint64(6364136223846793005)
_INCREMENT = np.uint64(1442695040888963407)
# The low bits of such a generator repeat soon, so only the top 40 of 64 are used.
_DROPPED_BITS = np.uint64(24)
_OUTCOMES = 2.0**40


def random_state(*seeds: int) -> Ints:
    """The generator's state, which its functions change in place."""
    return np.random.SeedSequence(seeds).generate_state(1, np.uint64)


@inlined
def uniform(state: Ints) -> float:
    """A number strictly between 0 and 1."""
    state[0] = state[0] * _MULTIPLIER + _INCREMENT
    return (index(state[0] >> _DROPPED_BITS) + 0.5) / _OUTCOMES


@inlined
def below(state: Ints, count: int) -> int:
    """A whole number from 0 to `count` − 1."""
    return index(uniform(state) * count)
