"""The former name of `random_numbers`."""

from lagrangian.engine.common.kernels.random_numbers import below, uniform
from lagrangian.engine.common.kernels.random_numbers import random_state as dice_for

__all__ = ["below", "dice_for", "uniform"]
