"""Algorithm 2: minimize Σ d_j y_j + √(Σ r_j y_j) over binary y, where d = q − u."""

import numpy as np

from ssd_models.problem.values import Flags, Floats


def best_customers(d: Floats, r: Floats) -> tuple[Floats, Flags]:
    """The least value and its y. Customers are on the last axis, and the others are batched.

    >>> value, y = best_customers(np.array([-5.0, -1.0, 2.0]), np.array([9.0, 16.0, 1.0]))
    >>> float(value), y.tolist()
    (-2.0, [True, False, False])
    """
    # Steps 1 and 2: J1 sorts last and is never taken, and J2 sorts first and always is.
    in_j1, in_j3 = d >= 0, (d < 0) & (r > 0)
    ratio = np.divide(d, r, out=np.where(in_j1, np.inf, -np.inf), where=in_j3)
    # Step 3
    order = ratio.argsort(axis=-1)
    d_sorted = np.take_along_axis(np.where(in_j1, np.inf, d), order, axis=-1)
    r_sorted = np.take_along_axis(r, order, axis=-1)
    # Step 4, with the empty set as m = 0
    totals = d_sorted.cumsum(axis=-1) + np.sqrt(r_sorted.cumsum(axis=-1))
    totals = np.concatenate([np.zeros_like(totals[..., :1]), totals], axis=-1)
    m = totals.argmin(axis=-1)
    # Step 5
    y = np.empty(d.shape, dtype=bool)
    np.put_along_axis(y, order, np.arange(d.shape[-1]) < m[..., None], axis=-1)
    return totals.min(axis=-1), y
