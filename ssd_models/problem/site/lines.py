"""A line below a site's cost on a range of loads, and an estimate of how far below it is.

φ(load) is the least that capacity and waiting cost at a site. A *shift* is a part of the day with
one capacity: the whole day, or one period if the site is staffed by period. Each shift gets a line
at its own peak load, and the site's line is their mean over the day.
"""

from typing import NamedTuple

import numpy as np

from ssd_models.problem.site.costs import SiteCosts
from ssd_models.problem.site.rules import TIGHT
from ssd_models.problem.site.sizes.lines import highest
from ssd_models.problem.site.sizing import Sizing
from ssd_models.problem.values import Check, Flags, Floats, Ints, no_check

# Sizing finds φ from above, to about 1e-13. A line stays this far below it.
MARGIN = 1e-11
# Where the error at a range's end is measured, as a share of that end. A range may reach a few
# times TIGHT past a step of φ, and the step is no error of its line.
_INSIDE = 1 - 25 * TIGHT
# From this many periods on, a site staffed by period widens its ranges to a grid that they share.
_MANY_PERIODS = 16
# Ranges narrower than this share of their load are not widened, so that lines close in on φ.
NARROW = 0.004


class Lines(NamedTuple):
    """A line for each range. `values` has two rows, for its two ends. No line falls.

    The `error` takes a third of the work, and is 0 unless it was asked for.
    """

    values: Floats
    error: Floats


def lines_under(
    costs: SiteCosts, sites: Ints, ends: Floats, check: Check = no_check, with_error: bool = False
) -> Lines:
    """A line below each site's φ, between the two rows of loads `ends`. `min_load` is ignored.

    A range is cut off at the site's largest load. No line falls, so the same two values still give
    a line below φ when they are taken for the ends of the whole range.
    """
    shifts = costs.shifts(sites)
    most = costs.most_peak[shifts.site]
    ends = np.minimum(ends, costs.most_load[sites])
    peaks = np.minimum(ends[:, shifts.row] * shifts.factor, most)
    ranges = peaks
    sharing = shares_lines(costs)[shifts.site]
    if sharing.any():
        ranges = np.where(sharing, np.minimum(_on_grid(peaks), most), peaks)
    # Sites that are built alike need each range only once.
    distinct, inverse = costs.distinct_work(shifts.site, *ranges)
    values, error = _lines_of_shifts(
        costs, shifts.site[distinct], ranges[:, distinct], check, with_error
    )
    values = values[:, inverse]
    if sharing.any():  # read the lines of the widened ranges at the true ends
        width = ranges[1] - ranges[0]
        share = np.divide(peaks - ranges[0], width, out=np.zeros(peaks.shape), where=width > 0)
        values = values[0] + share * (values[1] - values[0])
    return Lines(shifts.mean(values), shifts.mean(error[inverse]))


def shares_lines(costs: SiteCosts) -> Flags:
    """The sites with a long roster, whose periods share their lines on all but narrow ranges."""
    return costs.by_period & costs.stepped & (len(costs.day.share) >= _MANY_PERIODS)


def _on_grid(ends: Floats) -> Floats:
    """Each range, widened to a grid in logarithms whose step is a quarter to a half of it."""
    ends = ends.copy()
    wide = (ends[0] > 0) & (ends[1] > ends[0] * (1 + NARROW))
    left, right = np.log(ends[:, wide])
    step = np.exp2(np.floor(np.log2(right - left)) - 1)
    ends[0, wide] = np.minimum(np.exp(np.floor(left / step) * step), ends[0, wide])
    ends[1, wide] = np.maximum(np.exp(np.ceil(right / step) * step), ends[1, wide])
    return ends


def _lines_of_shifts(
    costs: SiteCosts, sites: Ints, ends: Floats, check: Check, with_error: bool
) -> Lines:
    """A line below each shift's cost between two peak loads, with its error if that is wanted."""
    left, right = ends
    loads = ends
    # The error is sampled at the left end, in the middle, and just inside the right end.
    if with_error:
        loads = np.array([left, right, (left + right) / 2, np.maximum(right * _INSIDE, left)])
    parts = costs.size_shifts(np.tile(sites, len(loads)), loads.ravel(), check)
    parts = parts.reshape(len(Sizing._fields), *loads.shape)
    phi = Sizing(*parts).cost
    values = np.empty(ends.shape)
    for rows, batch, sizes in costs.choosing(sites, check):
        values[:, rows] = sizes.line(batch, ends[:, rows], Sizing(*parts[:, :2, rows]))
    values = safe_line(np.minimum(values, phi[:2]), phi[0], costs.terms.credit[sites])
    if not with_error:
        return Lines(values, np.zeros(len(sites)))
    errors = phi[0] - values[0], phi[2] - values.mean(axis=0), phi[3] - values[1]
    return Lines(values, np.max(errors, axis=0))


def safe_line(values: Floats, least_cost: Floats, credit: Floats) -> Floats:
    """The higher of a line and the level line at `least_cost`, lowered to allow for rounding."""
    values = values - 1e-15 * np.abs(values).max(axis=0)
    values = highest(np.array([least_cost, least_cost]), values)
    return values - MARGIN * (np.abs(values) + credit)
