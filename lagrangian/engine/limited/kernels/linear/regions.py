"""Finding the region whose count of open sites is best to split on.

A *region* is a set of sites, made of *clusters*: a site that is open in part, with the closed sites
around it. docs/bounds-regions.md explains the choice.
"""

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, kernel
from lagrangian.engine.limited.kernels.dual.model import Work
from lagrangian.engine.limited.kernels.linear.interior_point import Iterate
from lagrangian.engine.limited.kernels.linear.program import Program
from lagrangian.engine.limited.kernels.linear.skyline import substitute
from ssd_models.problem.values import Floats, Ints

# A region's count must be this far from whole.
LEAST_FRACTION = 0.1


@kernel
def join_clusters(work: Work, cluster: Ints, site_of: Ints, votes: Floats) -> None:
    """Put each site with no cluster into the one whose customers would gain most from it, if any.

    `site_of` has each customer's likeliest site among those with a cluster.
    """
    for i in range(len(cluster)):
        if cluster[i] >= 0:
            continue
        for c in range(len(votes)):
            votes[c] = 0.0
        for picked in work.picked[work.start[i] : work.start[i] + work.picks[i]]:
            j = index(work.customer[picked])
            if site_of[j] >= 0:
                votes[cluster[site_of[j]]] += work.best[j] - work.cost[picked]
        most = 0.0
        for c in range(len(votes)):
            if votes[c] > most:
                cluster[i], most = c, votes[c]


@kernel
def find_covariance(program: Program, at: Iterate, cluster: Ints, covariance: Floats) -> None:
    """Add to `covariance` how far each cluster closes, per unit of cost on the sites of another.

    It solves the program's factored Newton system once for each cluster. Column k has two unknowns
    there, of which entry 2k + 1 is its opening.
    """
    step = at.column_step
    for c in range(len(covariance)):
        for r in range(len(step)):
            step[r] = 0.0
        for k in range(len(program.site)):
            if cluster[program.site[k]] == c:
                step[2 * k + 1] = 1.0
        substitute(at.matrix, step)
        for k in range(len(program.site)):
            if cluster[program.site[k]] >= 0:
                covariance[c, cluster[program.site[k]]] -= step[2 * k + 1]


@kernel
def best_region(
    covariance: Floats, opening: Floats, members: Ints, best: Ints, with_region: Floats
) -> tuple[float, int]:
    """Grow a region from each cluster, always adding the cluster that best offsets its count.

    Returns the best score of any region on the way, and its size. Its clusters are the first of
    `best`. A split moves a count by its fraction f or by 1 − f, each at a cost of its square over
    twice the variance. The score is the root of their product, as in the rule for pseudocosts.
    `members` and `with_region` are scratch space.
    """
    clusters = len(opening)
    best_score = 0.0
    best_size = 0
    for seed in range(clusters):
        for c in range(clusters):
            members[c] = c
            with_region[c] = 0.0  # the cluster's covariance with the region so far
        count = variance = 0.0
        following = seed
        for size in range(1, clusters + 1):
            new = members[following]
            members[following] = members[size - 1]
            members[size - 1] = new
            count += opening[new]
            variance = variance + 2 * with_region[new] + covariance[new, new]
            fraction = count % 1
            if LEAST_FRACTION < fraction < 1 - LEAST_FRACTION and variance > 0:
                score = fraction * (1 - fraction) / (2 * variance)
                if score > best_score:
                    best_score, best_size = score, size
                    for n in range(size):
                        best[n] = members[n]
            least = np.inf
            for n in range(size, clusters):
                c = members[n]
                with_region[c] += covariance[new, c]
                correlation = with_region[c] / np.sqrt(abs(covariance[c, c]) + 1e-100)
                if correlation < least:
                    following, least = n, correlation
    return best_score, best_size
