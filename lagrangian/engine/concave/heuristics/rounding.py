"""Rounding the fractional solutions that the ascents leave."""

from lagrangian.engine.concave.kernels.point import FOUND, Point, openings
from lagrangian.engine.concave.primal import Guess
from lagrangian.engine.concave.search import Context

# A site that is open less than this is not tried at first, which is quicker.
LEAST_OPENING = 1e-3
# The first so many jobs of a tree are rounded, and then one in so many, as gains become rare.
JOBS_PER_ROUNDING = 8


class AverageRounding:
    """Rounds the volume algorithm's average. Until that stalls, only its own sites are tried."""

    name = "rounding the average"

    def is_due(self, context: Context) -> bool:
        return True

    def find(self, context: Context) -> Guess:
        assert context.average is not None
        opened, lines = context.average
        return Guess(opened, lines, None if context.stalled else opened > LEAST_OPENING)


class OpeningRounding:
    """Rounds the proximal ascent's openings: always if they are whole, and else now and then."""

    name = "rounding the openings"

    def is_due(self, context: Context) -> bool:
        assert context.bounded is not None
        whole = bool(context.bounded.work.totals[FOUND])
        early = context.number < JOBS_PER_ROUNDING
        return whole or early or context.number % JOBS_PER_ROUNDING == 0

    def find(self, context: Context) -> Guess:
        assert context.bounded is not None
        return rounded(context.bounded.work.point, len(context.bounded.work.value))


def rounded(point: Point, sites: int) -> Guess:
    """Local search first tries the sites that are open at all, as others lead to poor optima."""
    opened, lines = openings(point, sites)
    return Guess(opened, lines, opened > LEAST_OPENING, widened=True)
