"""What follows for a part, a node's set of designs, by counting alone and with no costs."""

from dataclasses import dataclass, replace

import numpy as np

from ssd_models.io.formats.certificate_format import MOST_OPTIONAL
from ssd_models.problem.geometry import TIE
from ssd_models.problem.values import Floats, Ints
from validation.checks.proof.problem import UNDECIDED, UNSERVED, Part

# About so many totals are held against the ranges of load at a time.
_BATCH = 2_000_000


@dataclass(frozen=True)
class Propagated:
    """A part with all that follows from it by counting alone.

    A customer with one option left is `settled` there, and is in that site's `base` load. `room` is
    the most load that each site can get. From `fewest` to `most` sites are open.
    """

    part: Part
    settled: Ints
    base: Floats
    room: Floats
    fewest: int
    most: int


def _routed(part: Part) -> Part:
    """Apply nearest routing, under which no customer passes an open site.

    So a site must close if it is nearer to a customer than all of that customer's options.
    """
    sites = np.flatnonzero(part.may_open)
    access = part.problem.access[sites]
    allowed = part.allowed(sites)
    nearest = np.where(allowed, access, np.inf).min(axis=0, initial=np.inf)
    nearest[part.allowed(np.array([UNSERVED]))[0]] = 0.0
    reach = access[part.is_open[sites]].min(axis=0, initial=np.inf) * TIE
    part = part.with_values("may_open", sites[(access * TIE < nearest).any(axis=1)], False)
    return part.barring(sites, allowed & (reach < access))


def _counted(part: Part) -> tuple[Ints, Floats] | None:
    """Where each customer is settled, and each site's possible demand. None if infeasible."""
    problem = part.problem
    settled, options = np.zeros((2, len(problem.demand)), dtype=int)
    reach = np.zeros(len(problem.rows))
    for rows in problem.batches(problem.rows[np.append(part.may_open, True)]):
        allowed = part.allowed(rows)
        count = allowed.view(np.uint8).sum(axis=0, dtype=np.int32)
        single = np.flatnonzero(count == 1)
        settled[single] = rows[allowed[:, single].argmax(axis=0)]
        options = options + count
        reach[rows] = allowed @ problem.demand
    return (np.where(options == 1, settled, UNDECIDED), reach[:-1]) if options.all() else None


def propagate(part: Part) -> Propagated | None:
    """Shrink a part until nothing more follows. Returns None if the part has no design."""
    problem = part.problem
    while True:
        if (counted := _counted(part)) is None:
            return None
        settled, reach = counted
        room = np.minimum(reach, part.high) * problem.leeway
        placed = settled >= 0
        base = np.bincount(settled[placed], problem.demand[placed], len(room)).astype(float)
        is_open = part.is_open | (np.bincount(settled[placed], minlength=len(room)) > 0)
        may_open = part.may_open & (np.maximum(part.low, base) <= room * problem.leeway)
        if (is_open & ~may_open).any():
            return None
        before = part
        part = replace(part, is_open=is_open, may_open=may_open)
        if not problem.table.split:  # there, a customer who does not fit whole may fit in part
            part = _fitting(part, settled, base)
        if problem.instance.routing == "nearest":
            part = _routed(part)
        if part.pairs is before.pairs and (part.may_open == before.may_open).all():
            counts = _numbers_of_sites(part, settled, room)
            return None if counts is None else Propagated(part, settled, base, room, *counts)


def _fitting(part: Part, settled: Ints, base: Floats) -> Part:
    """Without the pairs whose customer does not fit beside those who are settled at the site."""
    demand, most = part.problem.demand, part.high * part.problem.leeway
    for sites in part.problem.batches(np.flatnonzero(part.may_open & (base + demand.max() > most))):
        too_large = base[sites, None] + demand > most[sites, None]
        part = part.barring(sites, too_large & part.allowed(sites) & (settled == UNDECIDED))
    return part


def _numbers_of_sites(part: Part, settled: Ints, room: Floats) -> tuple[int, int] | None:
    """The fewest and the most sites that can be open, or None if no number will do.

    They must be able to carry the demand, and the demand must reach their least loads.
    """
    problem, is_open = part.problem, part.is_open
    free = part.may_open & ~is_open
    forced = int(is_open.sum())
    carried = room[is_open].sum() + np.append(0.0, np.sort(room[free])[::-1].cumsum())
    needed = part.low[is_open].sum() + np.append(0.0, np.sort(part.low[free]).cumsum())
    fewest = forced + int((carried * problem.leeway < problem.demand @ problem.required).sum())
    most = forced + int((needed <= problem.demand.sum() * problem.leeway).sum()) - 1
    fewest = max(fewest, part.fewest, 1 if problem.required.any() else 0)
    most = min(most, part.most)
    counts = slice(fewest - forced, most - forced + 1)
    if fewest > most or not _some_total_fits(part, settled, needed[counts], carried[counts]):
        return None
    return fewest, most


def _some_total_fits(part: Part, settled: Ints, needed: Floats, carried: Floats) -> bool:
    """Whether some choice of who is left out gives a total load that some number of sites takes.

    `needed` and `carried` are the least and the most total load for each number of open sites.
    """
    problem = part.problem
    if problem.required.all() or not part.low.any() or problem.table.split:
        return True
    optional = part.allowed(np.array([UNSERVED]))[0] & (settled == UNDECIDED)
    if optional.sum() > MOST_OPTIONAL:
        return True
    totals = np.array([problem.demand[(settled != UNSERVED) & ~optional].sum()])

    def fits(loads: Floats) -> bool:
        high = loads[:, None] * problem.leeway
        return bool(((high >= needed) & (loads[:, None] <= carried * problem.leeway)).any())

    for amount in problem.demand[optional]:
        totals = np.concatenate([totals, totals + amount])
        if fits(totals[-1:]):  # most often, that spares listing the rest
            return True
    return any(map(fits, np.array_split(totals, 1 + len(totals) * len(needed) // _BATCH)))
