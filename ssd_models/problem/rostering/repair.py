"""Adding capacity to rosters until they keep their promises through the day, as cheaply as found.

Periods that miss a promise are raised until none does. A local search then takes back what was
not needed, and moves the rest to periods where less will do. A `Ladder` holds one site's possible
sizes in each period, which are numbered as *rungs* (`ladders.py`).
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ssd_models.problem.day.deadline import check_time, has_time_for
from ssd_models.problem.day.figures import MARGIN, Worked, effort, seconds_for, work_out
from ssd_models.problem.day.rosters import Rosters
from ssd_models.problem.instance import Instance
from ssd_models.problem.rostering.ladders import Ladder
from ssd_models.problem.values import Floats, Ints

# The local search may do this much work in all, in states times events: about two seconds.
ALLOWANCE = 1.5e8
# Beside its events, a period costs about this much work for each roster.
_ROSTER_WORK = 1e4
_BATCH_WORK = 2e5  # and this much for each batch of rosters
# With up to this many periods, capacity may move to any other. With more, to a neighbour.
_FEW_PERIODS = 6
_MOST_ROUNDS = 60
# With fewer arrivals in a day, a simulation may see none.
_FEW_ARRIVALS = 0.1
# A period first goes up by this share of the rungs that its miss seems to call for.
_FIRST_BOLDNESS = 0.7
# The share grows by this factor each time, since working out a day once more takes long.
_BOLDER = 1.5
# With time for only one more day, the share is one that nearly always is enough.
_LAST_BOLDNESS = 2.5


def rosters_on(instance: Instance, ladders: Sequence[Ladder], rungs: Sequence[Ints]) -> Rosters:
    sites = np.array([ladder.site for ladder in ladders])
    load = np.array([ladder.load for ladder in ladders])
    capacity = [ladder.capacity(rung) for ladder, rung in zip(ladders, rungs, strict=True)]
    return Rosters.of(instance, sites, load, np.array(capacity))


def _misses(
    instance: Instance, ladders: Sequence[Ladder], rosters: Rosters, worked: Worked, margin: float
) -> Floats:
    """By roster and period, the largest share by which a promise is missed.

    A roster that cannot be worked out is not known to keep anything.
    """
    sites = np.array([ladder.site for ladder in ladders])
    unknown = np.isnan(worked.figures.lost).all(axis=1) & (rosters.arrivals > _FEW_ARRIVALS)
    return np.where(unknown[:, None], 1.0, worked.misses(instance, sites, margin).max(axis=0))


def raise_until_kept(instance: Instance, ladders: Sequence[Ladder]) -> None:
    """Raise the ladders' rungs until their days keep the promises, and set their `figures`.

    A ladder that misses a promise even at the top of every period is left with no `figures`.
    """
    boldness = _FIRST_BOLDNESS
    while ladders:
        rosters = rosters_on(instance, ladders, [ladder.rung for ladder in ladders])
        worked = work_out(rosters)
        misses = _misses(instance, ladders, rosters, worked, MARGIN)
        # With no room left for a margin, only a miss that the simulation is sure of counts.
        sure_misses = _misses(instance, ladders, rosters, worked, -MARGIN)
        if not has_time_for(2 * seconds_for(rosters)):
            boldness = max(boldness, _LAST_BOLDNESS)
        raised = []
        for n, ladder in enumerate(ladders):
            ladder.figures = None
            if misses[n].max() > 0 and (ladder.rung < ladder.top).any():
                _raise(ladder, misses[n], boldness)
                raised.append(ladder)
            elif sure_misses[n].max() <= 0:
                ladder.figures = worked.figures.of(n)
        ladders = raised
        boldness *= _BOLDER


def _raise(ladder: Ladder, miss: Floats, boldness: float) -> None:
    """Go up in the periods that miss a promise, the further the more they miss it."""
    missed = np.flatnonzero(miss > 0)
    rungs = np.ceil(boldness * (ladder.stride * np.log1p(miss.clip(0.0, 1e3)) + 1e-9))
    rungs = np.minimum(rungs, ladder.top.max()).astype(np.int64)
    step = np.zeros_like(ladder.rung)
    if ladder.together:
        step[:] = rungs[missed].max()
    else:
        # What shortens a period's queue helps the next, which waits its turn unless it needs more.
        to_raise: list[int] = []
        for t in missed.tolist():
            if ladder.can_be_full or t - 1 not in to_raise or rungs[t] > rungs[t - 1]:
                to_raise.append(t)
        # A period at its ceiling is helped by the nearest ones that are not.
        able = np.flatnonzero(ladder.rung < ladder.top)
        distance = np.abs(able[:, None] - to_raise)
        helper, helped = np.nonzero(distance == distance.min(axis=0))
        np.maximum.at(step, able[helper], rungs[to_raise][helped])
    ladder.rung = np.minimum(ladder.rung + step, ladder.top)


def economize(instance: Instance, ladders: Sequence[Ladder], allowance: float = ALLOWANCE) -> None:
    """Go over to the cheapest neighbouring roster that keeps the promises, while there is one.

    Capacity is first only taken back. Once that gains no more, it is also moved.
    """
    for with_moves in (False, True):
        improving = [ladder for ladder in ladders if ladder.is_mended]
        for _ in range(_MOST_ROUNDS):
            trials = [(one, rung) for one in improving for rung in _cheaper(one, with_moves)]
            if not trials:
                break
            owners, rungs = zip(*trials, strict=True)
            # Work out as many of the trials as the allowance pays for.
            rosters = rosters_on(instance, owners, rungs)
            periods = len(rosters.clock.length)
            work = (effort(rosters) + _ROSTER_WORK * periods).cumsum() + _BATCH_WORK * periods
            count = int(work.searchsorted(allowance))
            if count == 0:
                return
            allowance -= work[count - 1]
            rosters = rosters.at(np.arange(count))
            worked = work_out(rosters)
            misses = _misses(instance, owners[:count], rosters, worked, MARGIN)
            # Each ladder takes its first, and so its cheapest, trial that keeps the promises.
            improving = []
            for n in np.flatnonzero(misses.max(axis=1) <= 0).tolist():
                if owners[n] not in improving:
                    owners[n].rung = rungs[n]
                    owners[n].figures = worked.figures.of(n)
                    improving.append(owners[n])


def _cheaper(ladder: Ladder, with_moves: bool) -> list[Ints]:
    """Rungs close to those of the ladder that cost less, the cheapest first."""
    check_time()
    count = len(ladder.load)
    rungs = np.arange(2 * ladder.rung.max() + 5)[:, None].repeat(count, axis=1)
    cost = np.where(rungs <= ladder.top, ladder.costs(rungs).sum(axis=0), np.inf).T
    if ladder.together:
        found = [ladder.rung - drop for drop in _drops(int(ladder.rung[0]))]
    else:
        found = list(_neighbours(ladder.rung, cost, with_moves))
    return sorted(found, key=lambda rung: cost[np.arange(count), rung].sum())


def _neighbours(rung: Ints, cost: Floats, with_moves: bool) -> Iterator[Ints]:
    """Cheaper rungs with one period lower and, `with_moves`, also with another period higher.

    `cost` is by period and rung.
    """
    count = len(rung)
    for t in np.flatnonzero(rung).tolist():
        others = range(count) if count <= _FEW_PERIODS else [(t - 1) % count, (t + 1) % count]
        for drop in _drops(int(rung[t])):
            lower = rung.copy()
            lower[t] -= drop
            saved = cost[t, rung[t]] - cost[t, lower[t]]
            if not saved > 0:
                continue
            yield lower
            if not with_moves:
                continue
            for other in others:
                # More seldom harms, so only the most that the saving buys is worth a trial.
                extra = cost[other] - cost[other, lower[other]]
                highest = np.flatnonzero(extra < saved * (1 - 1e-9)).max(initial=0)
                if other != t and highest > lower[other]:
                    moved = lower.copy()
                    moved[other] = highest
                    yield moved


def _drops(rung: int) -> list[int]:
    return sorted({drop for drop in (1, 2, rung // 2, rung) if 0 < drop <= rung})
