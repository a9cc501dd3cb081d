"""What branching on each site has gained so far, as a guide to the next choice."""

from typing import NamedTuple

import numpy as np

from ssd_models.problem.values import Flags, Floats

# A move counts as at least this, or a tiny one would inflate a pseudocost.
LEAST_MOVE = 0.1
# The mean of all sites counts as this many tries of each, which steadies the first few.
_PRIOR_TRIES = 0.5


class Origin(NamedTuple):
    """A child closed (0) or opened (1) this site, which moved its averaged opening this far."""

    side: int
    site: int
    moved: float


class Pseudocosts:
    def __init__(self, sites: int) -> None:
        self._record = np.zeros((2, 2, sites))  # gains and then tries, each by side and site
        self.worth = np.ones(sites)  # the geometric mean of the two sides' gains per unit moved

    def learn(self, gains: list[tuple[Origin, float]]) -> None:
        record = np.zeros(self._record.shape)
        for (side, site, moved), gain in gains:
            record[:, side, site] += max(gain, 0.0) / max(moved, LEAST_MOVE), 1
        if gains:
            self.add(record)

    def add(self, record: Floats) -> None:
        """Take in gains per unit moved and counts of tries, each by side and site."""
        self._record += record
        gained, tries = self._record  # a site that was never tried counts as an average one
        mean = (gained.sum(axis=1) + 1e-100) / (tries.sum(axis=1) + 1e-9)
        rates = (gained + _PRIOR_TRIES * mean[:, None]) / (tries + _PRIOR_TRIES)
        self.worth = np.sqrt(rates[0]) * np.sqrt(rates[1])

    def choose(self, opened: Floats, candidates: Flags) -> int:
        """The candidate whose two children promise the largest product of gains."""
        score = self.worth * np.sqrt(np.abs(opened * (1 - opened)))
        return int(np.where(candidates, score, -1).argmax())
