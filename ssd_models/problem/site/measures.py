"""What is measured at a site: a queue's steady state, and the table of figures that follow."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ssd_models.problem.values import Floats


class State(NamedTuple):
    """A queue in its steady state. Where it has none, `present` and `wait` are infinite.

    Attributes:
        load: The rate of arrivals.
        capacity: The rate at which the servers work when all are busy.
        entering: The rate of those who get in, and `served` that of those who are served.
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


@dataclass(frozen=True)
class Measure:
    """A figure that a result gives for each open site, and for each of its periods.

    Attributes:
        name: Its name in `OpenSite`, in `SitePeriod` and in files.
        title: What a table or a sentence calls it.
        unit: Whether it is a length of time, or a share from 0 to 1.
        of: Its value in a steady state.
        weight: The attribute of a `State` by which periods count towards the day's figure.
        rule: The field that limits it, if any does.
        more_is_better: Whether that field is a least value, and not a most.
    """

    name: str
    title: str
    unit: Literal["time", "share"]
    of: Callable[[State], Floats]
    weight: str
    rule: str | None = None
    more_is_better: bool = False


# fmt: off
_TABLE = (
    Measure("utilization", "utilization", "share",
            lambda state: state.served / state.capacity, "capacity", "max_utilization"),
    Measure("mean_time_in_system", "time in the system", "time",
            lambda state: state.present / state.entering, "entering"),
    Measure("mean_wait", "mean wait", "time",
            lambda state: state.wait, "entering", "max_mean_wait"),
    Measure("share_within_target", "share within its target", "share",
            lambda state: 1 - state.late, "entering", "wait_share", more_is_better=True),
    Measure("lost_share", "lost share", "share",
            lambda state: state.lost, "load", "max_lost_share"),
)
# fmt: on
MEASURES = {measure.name: measure for measure in _TABLE}
