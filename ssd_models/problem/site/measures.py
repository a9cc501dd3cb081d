"""What is measured at a site: a queue's steady state, and the table of figures that follow."""

from collections.abc import Callable
from typing import NamedTuple

from ssd_models.problem.values import Floats


class State(NamedTuple):
    """A queue in its steady state. Where it has none, `present` and `wait` are infinite.

    Attributes:
        load: The rate of arrivals.
        capacity: The rate at which the servers work when all are busy.
        entering: The rate of those who get in, and `served` the rate of those who are served.
        lost: The share of arrivals who are never served.
        present: L, the mean number who are waiting or in service.
        wait: The mean wait of those who get in.
        late: The share of those who get in whose service does not start within the target.
    """

    load: Floats
    capacity: Floats
    entering: Floats
    served: Floats
    lost: Floats
    present: Floats
    wait: Floats
    late: Floats


class Measure(NamedTuple):
    """A figure that a result gives for each open site, and for each of its periods.

    Attributes:
        title: What a sentence calls it.
        of: Its value in a steady state.
        weight: The attribute of a `State` by which periods count towards the day's figure.
    """

    title: str
    of: Callable[[State], Floats]
    weight: str


# By their names in `OpenSite`, in `SitePeriod` and in files.
MEASURES = {
    "utilization": Measure("utilization", lambda state: state.served / state.capacity, "capacity"),
    "mean_time_in_system": Measure(
        "time in the system", lambda state: state.present / state.entering, "entering"
    ),
    "mean_wait": Measure("mean wait", lambda state: state.wait, "entering"),
    "share_within_target": Measure(
        "share within its target", lambda state: 1 - state.late, "entering"
    ),
    "lost_share": Measure("lost share", lambda state: state.lost, "load"),
}
