"""The figures of any rosters through the day, and how far they are from the sites' promises."""

from typing import NamedTuple

import numpy as np

from ssd_models.problem.day import simulation
from ssd_models.problem.day.equations import by_equations, work_of
from ssd_models.problem.day.rosters import Figures, Rosters
from ssd_models.problem.instance import Instance
from ssd_models.problem.values import Flags, Floats, Ints

# A day of more states times events than this is not worked out. It would take several seconds.
MOST_WORK = 5e8
# A simulated arrival takes about as long as this many states times events.
_ARRIVAL_WORK = 50
# Rough seconds for one state in one event.
_WORK_SECONDS = 1e-8
# The equations take all rosters through an event at once, at this fixed cost in seconds.
_EVENT_SECONDS = 6e-6
# The fixed cost of a period, in seconds.
_PERIOD_SECONDS = 1e-3
# Rough seconds for giving one site its figures in one period.
_FIGURES_SECONDS = 5e-5
# A simulated figure is sure to this many standard errors, on either side.
MARGIN = 2.5
# The equations give a figure to about this share, so a smaller miss is none.
ACCURACY = 1e-4
PROMISES = ("wait_share", "max_mean_wait", "max_lost_share")


class Worked(NamedTuple):
    """Figures with their standard errors, which are 0 unless the day was simulated."""

    figures: Figures
    errors: Figures

    def misses(self, instance: Instance, sites: Ints, margin: float) -> Floats:
        """For each of `PROMISES`, roster and period: by what share of its limit it is missed.

        Each figure is taken `margin` standard errors worse than it was found.
        """
        figures, errors = self
        found = np.array(
            [
                1 - figures.in_time + margin * errors.in_time,
                figures.wait + margin * errors.wait,
                figures.lost + margin * errors.lost,
            ]
        )
        late = np.where(np.isfinite(instance.wait_share), 1 - instance.wait_share, np.inf)
        limits = np.array([late, instance.max_mean_wait, instance.max_lost_share])[:, sites, None]
        return np.nan_to_num(found / limits) - 1 - ACCURACY


def has_promise(instance: Instance, sites: Ints) -> Flags:
    return np.any([np.isfinite(getattr(instance, name)[sites]) for name in PROMISES], axis=0)


def effort(rosters: Rosters) -> Floats:
    """What each roster's day takes, in states times events. It is infinite past the limits."""
    simulated = np.maximum(simulation.ARRIVALS, 100 * rosters.arrivals) * _ARRIVAL_WORK
    simulated[rosters.arrivals > simulation.MOST_ARRIVALS] = np.inf
    work = np.where(rosters.cv == 1, work_of(rosters), simulated)
    return np.where((work > MOST_WORK) | rosters.unbounded, np.inf, work)


def seconds_for(rosters: Rosters) -> float:
    """Roughly how long `work_out` takes on one core."""
    work = effort(rosters)
    seconds = _WORK_SECONDS * work[work < np.inf].sum() + _FIGURES_SECONDS * rosters.load.size
    stepped = (rosters.cv == 1) & (work < np.inf)
    if stepped.any():
        events = ((rosters.load + rosters.capacity)[stepped] @ rosters.clock.length).max()
        seconds += _EVENT_SECONDS * events + _PERIOD_SECONDS * len(rosters.clock.length)
    return float(seconds)


def work_out(rosters: Rosters) -> Worked:
    """Each roster's figures, by equations or simulation. They are NaN if `effort` is infinite."""
    figures = np.full((len(Figures._fields), *rosters.load.shape), np.nan)
    errors = np.zeros(figures.shape)
    possible = np.isfinite(effort(rosters)) & (rosters.arrivals > 0)
    if len(rows := np.flatnonzero(possible & (rosters.cv == 1))):
        figures[:, rows] = by_equations(rosters.at(rows))
    if len(rows := np.flatnonzero(possible & (rosters.cv != 1))):
        figures[:, rows], errors[:, rows] = simulation.by_simulation(rosters.at(rows))
    return Worked(Figures(*figures), Figures(*errors))
