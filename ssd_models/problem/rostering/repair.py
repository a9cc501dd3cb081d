"""Adding capacity to rosters until they keep their promises through the day, as cheaply as found.

Periods that miss a promise are raised until none does. A local search then takes back what was
not needed, and moves the rest to periods where less will do.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ssd_models.problem.day.figures import MARGIN, effort, work_out
from ssd_models.problem.day.rosters import Rosters
from ssd_models.problem.instance import Instance
from ssd_models.problem.rostering.ladders import Ladder
from ssd_models.problem.values import Flags, Floats, Ints

# The local search may do this much work in all, in states times events: about two seconds.
ALLOWANCE = 1.5e8
# Beside its events, a period costs about so much work for each roster, and for each batch.
_ROSTER_WORK, _BATCH_WORK = 1e4, 2e5
# With up to this many periods, capacity may move to any other. With more, to a neighbour.
_FEW_PERIODS = 6
_MOST_ROUNDS = 60
# With fewer arrivals in a day, a simulation may see none.
_FEW_ARRIVALS = 0.1


def _raise(ladder: Ladder, missed: Flags) -> bool:
    """Go up in some of these periods, by longer steps each time. Returns whether it could."""
    chosen = np.flatnonzero(ladder.rung < ladder.top)
    if len(chosen) and not ladder.together:
        # What helps one period helps the next, which therefore waits its turn.
        periods: list[int] = []
        for t in np.flatnonzero(missed).tolist():
            if t - 1 not in periods:
                periods.append(t)
        # A period at its ceiling is helped by the nearest ones that are not.
        distance = np.abs(chosen[:, None] - periods)
        chosen = chosen[(distance == distance.min(axis=0)).any(axis=1)]
    ladder.rung[chosen] = np.minimum(ladder.rung + 1 + ladder.rung // 2, ladder.top)[chosen]
    return len(chosen) > 0


def _cheaper(ladder: Ladder, with_moves: bool) -> list[Ints]:
    """Rungs close to those of the ladder that cost less, the cheapest first."""
    count = len(ladder.load)
    rungs = np.arange(2 * ladder.rung.max() + 5)[:, None].repeat(count, axis=1)
    cost = np.where(rungs <= ladder.top, ladder.costs(rungs).sum(axis=0), np.inf).T
    if ladder.together:
        found = [ladder.rung - drop for drop in _drops(int(ladder.rung[0]))]
    else:
        found = list(_neighbours(ladder.rung, cost, with_moves))
    return sorted(found, key=lambda rung: cost[np.arange(count), rung].sum())


def _neighbours(rung: Ints, cost: Floats, with_moves: bool) -> Iterator[Ints]:
    """`cost` is by period and rung."""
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
            for other in others if with_moves else ():
                # More seldom harms, so only the most that the saving buys is worth a trial.
                extra = cost[other] - cost[other, lower[other]]
                highest = np.flatnonzero(extra < saved * (1 - 1e-9)).max(initial=0)
                if other != t and highest > lower[other]:
                    moved = lower.copy()
                    moved[other] = highest
                    yield moved


def _drops(rung: int) -> list[int]:
    return sorted({drop for drop in (1, 2, rung // 2, rung) if 0 < drop <= rung})


def rosters_of(
    instance: Instance, ladders: Sequence[Ladder], capacity: Sequence[Floats]
) -> Rosters:
    sites = np.array([ladder.site for ladder in ladders])
    load = np.array([ladder.load for ladder in ladders])
    return Rosters.of(instance, sites, load, np.array(capacity))


def _missed(
    instance: Instance, ladders: Sequence[Ladder], rosters: Rosters, margin: float
) -> Flags:
    """By roster and period. A roster that cannot be worked out is not known to keep anything."""
    sites = np.array([ladder.site for ladder in ladders])
    with_waits = np.isfinite(instance.max_mean_wait[sites]).any() or rosters.impatience.any()
    worked = work_out(rosters, bool(with_waits))
    unknown = np.isnan(worked.figures.lost).all(axis=1) & (rosters.arrivals > _FEW_ARRIVALS)
    return (worked.misses(instance, sites, margin) > 0).any(axis=0) | unknown[:, None]


def raise_until_kept(instance: Instance, ladders: Sequence[Ladder]) -> list[Ladder]:
    """Returns those that miss a promise even at the top of every period."""
    active = list(ladders)
    stuck: list[Ladder] = []
    while active:
        rosters = rosters_of(instance, active, [ladder.capacity() for ladder in active])
        missed = _missed(instance, active, rosters, MARGIN)
        failing = [(ladder, row) for ladder, row in zip(active, missed, strict=True) if row.any()]
        active = []
        for ladder, periods in failing:
            (active if _raise(ladder, periods) else stuck).append(ladder)
    if not stuck:
        return []
    # With no room left for a margin, only a miss that the simulation is sure of counts.
    rosters = rosters_of(instance, stuck, [ladder.capacity() for ladder in stuck])
    missed = _missed(instance, stuck, rosters, -MARGIN)
    return [ladder for ladder, row in zip(stuck, missed, strict=True) if row.any()]


def economize(instance: Instance, ladders: Sequence[Ladder], allowance: float = ALLOWANCE) -> None:
    """Go over to the cheapest neighbouring roster that keeps the promises, while there is one."""
    active = [ladder for ladder in ladders if ladder.rung.any()]
    with_moves = False
    improving = active
    for _ in range(_MOST_ROUNDS):
        if not improving:
            if with_moves:
                return
            with_moves = True
            improving = active
        trials = [(one, rung) for one in improving for rung in _cheaper(one, with_moves)]
        improving = []
        if not trials:
            continue
        owners = [ladder for ladder, _ in trials]
        rosters = rosters_of(instance, owners, [ladder.capacity(rung) for ladder, rung in trials])
        periods = len(rosters.clock.length)
        work = (effort(rosters) + _ROSTER_WORK * periods).cumsum() + _BATCH_WORK * periods
        count = int(work.searchsorted(allowance))
        if count == 0:
            return
        allowance -= work[count - 1]
        kept = ~_missed(instance, owners[:count], rosters.at(np.arange(count)), MARGIN).any(axis=1)
        for n in np.flatnonzero(kept).tolist():
            ladder, rung = trials[n]
            if not improving or improving[-1] is not ladder:
                ladder.rung = rung
                improving.append(ladder)
