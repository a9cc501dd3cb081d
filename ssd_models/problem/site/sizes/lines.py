"""One line below several others. A line is two rows: its values at the ends of each range."""

from typing import NamedTuple

import numpy as np

from ssd_models.problem.values import Floats, Ints


class Segments(NamedTuple):
    """Lines below the costs of single sizes, or runs of sizes, each on part of a range of loads.

    A segment goes from the start of the range `owner` to the load `reach`. `first` and `last` are
    its values at those two loads.
    """

    owner: Ints
    reach: Floats
    first: Floats
    last: Floats


def highest(*lines: Floats) -> Floats:
    """For each range, the line that is highest at its middle. The first wins a tie."""
    stacked = np.array(lines)
    best = np.nan_to_num(stacked.sum(axis=1), nan=-np.inf).argmax(axis=0)
    return stacked[best, :, np.arange(len(best))].T


def under_segments(ends: Floats, segments: Segments) -> Floats:
    """For each range, a line below both ends of all its segments. It is −∞ if there are none."""
    owner, reach, _, last = segments

    def least(values: Floats) -> Floats:
        found = np.full(ends.shape[1], np.inf)
        np.minimum.at(found, owner, values)
        return found

    first = least(segments.first)
    first[first == np.inf] = -np.inf
    run = reach - ends[0, owner]
    slopes = np.divide(last - first[owner], run, out=np.full(run.shape, np.inf), where=run > 0)
    # One line starts as high as it can. The other aims at the segments that span the range.
    spanning = np.where(reach >= ends[1, owner], slopes, np.inf)
    lines = []
    for slope in (least(slopes), least(spanning)):
        slope = np.where(slope < np.inf, slope, 0.0)
        start = np.minimum(first, least(last - slope[owner] * run))
        lines.append(np.array([start, start + slope * (ends[1] - ends[0])]))
    return highest(*lines)
