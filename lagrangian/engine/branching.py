"""How a node is split: on a site while any is in doubt, and then on a site's range of lines."""

import numpy as np

from lagrangian.engine.compiled import kernel
from lagrangian.engine.model import CLOSED, FIRST, FREE, LAST, OPEN, STATUS, Model, Node
from lagrangian.engine.pricing import line_at
from lagrangian.engine.volume import COST, LINE, LOAD, OPENED
from ssd_models.problem.values import Floats


@kernel
def most_doubtful(model: Model, node: Node, average: Floats, worth: float) -> int:
    """The site on which the averaged solution saves most by being undecided; −1 at a leaf."""
    site, most = -1, -1.0
    for i in range(node.shape[1]):
        status, opened = node[STATUS, i], average[OPENED, i]
        if status == CLOSED or (status == OPEN and node[FIRST, i] == node[LAST, i]):
            continue
        doubt = 0.0
        if opened > 1e-9:
            # Mixing lines earns the chord's price for the mean load, which is below its own.
            k = line_at(model.reach, i, average[LOAD, i] / opened)
            whole = opened * model.intercept[i, k] + model.slope[i, k] * average[LOAD, i]
            doubt = abs(whole - average[COST, i])
            if status == FREE:
                doubt += (1 - opened) * opened * worth
        if doubt > most:
            site, most = i, doubt
    return site


def split(model: Model, node: Node, average: Floats, bound: float) -> list[Node]:
    """Two nodes that cover this one, or none if it has nothing left to decide."""
    site = most_doubtful(model, node, average, 0.3 * abs(bound) / (1 + average[OPENED].sum()))
    if site < 0:
        return []
    left, right = node.copy(), node.copy()
    if node[STATUS, site] == FREE:
        left[STATUS, site], right[STATUS, site] = OPEN, CLOSED
    else:
        first, last = int(node[FIRST, site]), int(node[LAST, site])
        mean = average[LINE, site] / max(average[OPENED, site], 1e-9)
        # Keeping an eighth from either end bounds the depth whatever the average says.
        margin = (last - first) // 8
        middle = min(max(int(mean), first + margin), last - 1 - margin)
        left[LAST, site], right[FIRST, site] = middle, middle + 1
    return [left, right]


def mean_lines(average: Floats) -> np.ndarray:
    """The line that each site used on average while it was open."""
    return (average[LINE] / np.maximum(average[OPENED], 1e-9) + 0.5).astype(np.int64)
