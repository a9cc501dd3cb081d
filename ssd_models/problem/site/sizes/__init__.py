"""The sets of sizes that a site can have, whatever its queue: a range, levels or whole servers."""

from collections.abc import Callable
from typing import NamedTuple

from ssd_models.problem.site.sites import Sites
from ssd_models.problem.site.sizes import continuous, listed, servers
from ssd_models.problem.site.sizing import Sizing
from ssd_models.problem.values import Floats


class Sizes(NamedTuple):
    """The two functions of a set of sizes, for flat arrays of peak loads that sites can take.

    Attributes:
        best: The best way to build each site for its load.
        line: A line below the least cost φ on a range of loads, by its values at both ends. It is
            given those ends as two rows, and the best way to build for them.
    """

    best: Callable[[Sites, Floats], Sizing]
    line: Callable[[Sites, Floats, Sizing], Floats]


UNLIMITED = Sizes(continuous.best_unlimited, continuous.chord)
RANGE = Sizes(continuous.best_in_range, continuous.line_in_range)
SERVERS = Sizes(servers.best, servers.line)
LEVELS = Sizes(listed.best, listed.line)
