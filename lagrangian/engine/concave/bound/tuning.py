"""The steps of the proximal ascent, scaled to what a site costs and to the gap that is left.

Costs and gaps here are for each open site. An *epoch* moves every multiplier once, and a *round* is
some epochs followed by an exact bound. The *stiffness* is the change in a site's value that moves
its opening by one in an epoch.
"""

from typing import NamedTuple

from lagrangian.engine.common.run import EngineRun
from lagrangian.engine.concave.kernels.point import LEVEL, Point, Tuning, busy_totals
from lagrangian.engine.concave.relaxation.model import Relaxation

# A round has this many epochs.
EPOCHS = 9
RECORDED_EPOCHS = 4  # the last this many record the use of pairs, from which cuts are found
# The stiffness is this share of the geometric mean of cost and gap: lower ones oscillate.
STIFFNESS_SHARE = 0.4
# It stays above this share of the cost as the gap closes.
LEAST_STIFFNESS = 0.015
# Where sites cost next to nothing, the cost counts as at least each of these three.
COST_BY_LEVEL = 0.01  # this share of the multiplier of the count of sites
COST_BY_SCALE = 1e-4  # this share of the optimum's rough size
COST_BY_BOUND = 0.1  # the gap, up to this share of the bound
# Sites further than this many stiffnesses from opening will not open within a round.
MARGIN = 2.0
# A line gets no column if it gains less than either of these.
TOLERANCE_OF_ASKED = 0.05  # this share of the gap that was asked for
TOLERANCE_OF_LEFT = 0.02  # this share of the gap that is left
# Annealing accepts a setback of up to about this share of a site's cost, or its share of the gap.
TEMPERATURE = 0.22
# These hold on a crowded instance, where each open site has very many customers or neighbours.
MOST_CROWDED_STIFFNESS = 0.8  # as a share of the cost
MOST_CROWDED_STRIDE = 0.5  # a customer's stride, as a share of the stiffness
CROWDED_EPOCHS = 12  # in a round; they take about as long as choosing the columns


class Crowding(NamedTuple):
    """What changes where each open site has very many customers, or close neighbours.

    Attributes:
        site_stride: The strides of a site's customers together, in stiffnesses. Long steps make
            the multipliers of neighbours differ, which takes long to even out.
        stiffening: The factor on the stiffness.
        margin: In stiffnesses. It is small, since nearly all those neighbours are close to opening.
    """

    site_stride: float
    stiffening: float
    margin: float


CROWDED = Crowding(site_stride=16.0, stiffening=2.0, margin=0.05)
# Column generation is far from the optimum and has few sites, so its steps are short and stiff.
GENERATING = Crowding(site_stride=3.0, stiffening=6.0, margin=0.005)


def tuning_for(
    run: EngineRun, relaxation: Relaxation, point: Point, bound: float, crowding: Crowding | None
) -> tuple[Tuning, float]:
    """A tuning that suits a point with this bound, and a temperature for annealing from it."""
    # A site that must open may be idle, and what it then pays says nothing of scale.
    count, paid, paid_idle = busy_totals(relaxation.model.intercept, point.opening, point.line)
    count = max(count, 1.0)
    level = float(point.header[LEVEL])
    gap = max(run.objective - bound, 0.0) / count
    subsidy = min(level, paid_idle / count)
    cost = max(
        paid / count - subsidy,
        COST_BY_LEVEL * abs(level),
        COST_BY_SCALE * relaxation.scale / count,
        min(gap, COST_BY_BOUND * bound / count),
    )
    gap = min(gap, cost)

    stiffness = max(LEAST_STIFFNESS * cost, STIFFNESS_SHARE * (cost * gap) ** 0.5)
    stride, margin, epochs = stiffness, MARGIN * stiffness, EPOCHS
    if crowding is not None:
        customers = len(point.u) / count
        stiffness = min(crowding.stiffening * stiffness, MOST_CROWDED_STIFFNESS * cost)
        stride = stiffness * min(crowding.site_stride / customers, MOST_CROWDED_STRIDE)
        margin = crowding.margin * stiffness
        epochs = CROWDED_EPOCHS
    tuning = Tuning(
        stiffness=stiffness,
        stride=stride,
        margin=margin,
        tolerance=max(TOLERANCE_OF_ASKED * run.gap * run.bound / count, TOLERANCE_OF_LEFT * gap),
        stall=0.0,
        rounds=1,
        epochs=epochs,
        recorded=RECORDED_EPOCHS,
    )
    return tuning, min(TEMPERATURE * cost, gap)
