"""How a node is split: on a site while any is in doubt, and then on a site's range of lines."""

import numpy as np

from lagrangian.engine.kernels.concave.branching import most_doubtful
from lagrangian.engine.kernels.concave.model import FIRST, LAST, STATUS, Model, Node
from lagrangian.engine.kernels.concave.volume import LINE, OPENED
from lagrangian.engine.kernels.sites import CLOSED, FREE, OPEN
from ssd_models.problem.values import Floats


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
