"""Rounding the fractional solutions that the ascent leaves."""

from lagrangian.engine.concave.kernels.point import FOUND, Point, openings
from lagrangian.engine.concave.primal import Guess
from lagrangian.engine.concave.search import Context

# A site that is open less than this is not tried at first, which is quicker.
LEAST_OPENING = 1e-3
# This many first jobs of a tree are rounded, and then one in this many, as gains become rare.
JOBS_PER_ROUNDING = 8


class OpeningRounding:
    """Rounds the ascent's openings: always if they are whole, and else now and then."""

    name = "rounding the openings"

    def is_due(self, context: Context) -> bool:
        whole = bool(context.work.totals[FOUND])
        early = context.number < JOBS_PER_ROUNDING
        return whole or early or context.number % JOBS_PER_ROUNDING == 0

    def find(self, context: Context) -> Guess:
        return rounded(context.work.point, len(context.work.value))


def rounded(point: Point, sites: int) -> Guess:
    """Make a guess that tries the sites with any opening first, as others lead to poor optima."""
    opened, lines = openings(point, sites)
    return Guess(opened, lines, opened > LEAST_OPENING)
