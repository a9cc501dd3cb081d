"""Algorithm 3: a feasible assignment from the relaxed solution."""

import numpy as np

from lagrangian.paper.theorem1 import Coefficients, Relaxed
from ssd_models.problem.values import Ints


def feasible_assignment(coefficients: Coefficients, relaxed: Relaxed) -> Ints:
    """Each customer's site. Step 3 is implied: a site that gets nobody is closed."""
    sites = np.arange(len(relaxed.x))
    q, r = coefficients.q[sites, relaxed.k], coefficients.r[sites, relaxed.k]
    allowed = np.isfinite(q)
    # Step 1. Not in the paper: while a customer has no open site, open its one of least z.
    x = relaxed.x.copy()
    while not (covered := allowed[x].any(axis=0)).all():
        x[np.where(allowed[:, covered.argmin()], relaxed.z, np.inf).argmin()] = True
    # Step 2.1 chooses among the sites that took the customer, and Step 2.2 among all open ones.
    choices = np.where(relaxed.y.any(axis=0), relaxed.y, x[:, None] & allowed)
    ratio = np.divide(q, r, out=np.full(q.shape, np.inf), where=r > 0)
    # Not in the paper: where some r is 0 there is no ratio, so compare what the customer adds.
    undefined = (choices & (r == 0)).any(axis=0)
    return np.where(choices, np.where(undefined, q + np.sqrt(r), ratio), np.inf).argmin(axis=0)
