"""Finding a region whose number of open sites is worth a split.

Closing one site gains little where its neighbours can stand in for it. The count of a whole town is
much stiffer. Sites stand in for each other as far as they want the same customers, so a good region
shares few customers with the rest of the map, and has an averaged count far from a whole number.
"""

import numpy as np
from scipy import sparse

from lagrangian.engine.split.dual import Dual
from lagrangian.engine.split.kernels.model import OPENING
from ssd_models.problem.values import Flags, Floats, Ints, spans

# A site counts as used if its averaged opening is above this.
USED = 0.02
MOST_SITES = 60  # a region has at most this many used sites
# Each open site within a region makes it as soft as sharing this much of a site's customers does.
SOFTNESS = 0.05


def stiffest_region(dual: Dual) -> tuple[Flags, float]:
    """The region that is best to split on: flags of its sites, and their averaged count."""
    opening = dual.work.mean[OPENING]
    used = np.flatnonzero(opening > USED)
    wanted = _wanted(dual)
    overlap = (wanted @ wanted[used].T).toarray()
    members = _grow(overlap[used] * np.outer(opening[used], opening[used]), opening[used])
    # Any other site goes with those who serve the customers that it wants.
    votes = overlap * opening[used]
    region = votes[:, members].sum(axis=1) > votes.sum(axis=1) / 2
    region[used] = members
    return region, float(opening[region].sum())


def _wanted(dual: Dual) -> sparse.csr_array:
    """By site and customer, whom the site last took. Each row is scaled to the norm 1."""
    work, demand = dual.work, dual.model.demand
    site, pairs = spans(work.start[:-1], work.start[1:])
    customer = work.customer[pairs]
    before = np.append(0.0, demand[customer].cumsum())
    taken = before[:-1] - before[work.start[site]] < work.load[site]
    site, customer = site[taken], customer[taken]
    entries = np.sqrt(demand[customer] / np.bincount(site, demand[customer])[site])
    return sparse.csr_array((entries, (site, customer)), shape=(len(work.load), len(demand)))


def _grow(shared: Floats, opening: Floats) -> Flags:
    """From each site, grow a set by adding the site most tied to it. Returns the best set seen.

    Arrays have a row for each seed. `cut` is what a set shares with the sites outside it.
    """
    np.fill_diagonal(shared, 0.0)
    seeds = np.arange(len(opening))
    total = shared.sum(axis=1)
    inside = np.zeros(shared.shape, dtype=bool)
    ties = np.zeros(shared.shape)
    count, cut = np.zeros((2, len(seeds)))
    best, best_score = inside[0].copy(), 0.0
    new: Ints = seeds
    for _ in range(min(MOST_SITES, len(seeds))):
        inside[seeds, new] = True
        cut += total[new] - 2 * ties[seeds, new]
        count += opening[new]
        ties += shared[new]
        score = (count % 1) * (1 - count % 1) / (cut + SOFTNESS * count)
        if score.max() > best_score:
            best, best_score = inside[score.argmax()].copy(), score.max()
        new = np.where(inside, -1.0, ties / (total + SOFTNESS)).argmax(axis=1)
    return best
