"""Theorem 1: the relaxed problem splits by site and tangent, with capacity in closed form."""

from dataclasses import dataclass

import numpy as np

from lagrangian.paper.algorithm2 import best_customers
from ssd_models.problem.feasibility import refuse_size
from ssd_models.problem.linearized import Linearized
from ssd_models.problem.values import Flags, Floats, Ints

MOST_COEFFICIENTS = 20_000_000


@dataclass(frozen=True)
class Coefficients:
    """Site i on tangent k costs p + Σ q_j + √(Σ r_j) at its best capacity.

    p is by site and tangent, and q and r by site, tangent and customer.
    q is infinite for a forbidden pair. A site with fewer tangents repeats its last.
    """

    p: Floats
    q: Floats
    r: Floats

    @classmethod
    def of(cls, linearized: Linearized) -> "Coefficients":
        instance, tangents = linearized.instance, linearized.tangents
        count = max(len(lines.slopes) for lines in tangents)
        size = instance.n_sites * count * instance.n_customers
        refuse_size("paper", size, MOST_COEFFICIENTS, "coefficients")
        k = np.arange(count)
        intercept = np.array([lines.intercepts.take(k, mode="clip") for lines in tangents])
        slope = np.array([lines.slopes.take(k, mode="clip") for lines in tangents])
        c, demand, access = (
            instance.capacity_cost[:, None],
            instance.demand,
            instance.access_matrix(),
        )
        unit = (instance.service_cost[:, None] + access)[:, None, :] + (c * slope)[:, :, None]
        return cls(
            p=instance.fixed_cost[:, None] + c * intercept,
            q=np.multiply(unit, demand, out=unit, where=np.isfinite(unit)),
            r=(4 * instance.waiting_cost[:, None] * c * slope)[:, :, None] * demand,
        )

    def cost(self, site_of: Ints) -> float:
        """The linearized cost of an assignment, with each open site on its best tangent."""
        total = 0.0
        for i in np.unique(site_of):
            mine = site_of == i
            q, r = self.q[i][:, mine].sum(axis=1), self.r[i][:, mine].sum(axis=1)
            total += float((self.p[i] + q + np.sqrt(r)).min())
        return total


@dataclass(frozen=True)
class Relaxed:
    """The relaxed problem's value L(u), its x and y, and each site's z and tangent k(i)."""

    bound: float
    x: Flags
    y: Flags
    z: Floats
    k: Ints


def solve_relaxed(coefficients: Coefficients, u: Floats) -> Relaxed:
    """Compute L(u) = Σ_j u_j + Σ_i min(0, z_i), where z_i is site i's value on its best tangent."""
    inner, y = best_customers(coefficients.q - u, coefficients.r)
    z = coefficients.p + inner
    sites, k = np.arange(len(z)), z.argmin(axis=1)
    x = z[sites, k] < 0
    bound = float(u.sum() + z[sites, k][x].sum())
    rounding = 1e-13 * float(np.abs(u).sum() + np.abs(z[sites, k][x]).sum())
    return Relaxed(bound - rounding, x, y[sites, k] & x[:, None], z[sites, k], k)
