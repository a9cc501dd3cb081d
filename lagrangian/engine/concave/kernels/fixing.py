"""Fixing: ruling out choices by a node's multipliers (statement 17 of docs/bounds-engine.md)."""

import numpy as np

from lagrangian.engine.common.kernels.compiled import inner
from lagrangian.engine.common.kernels.sites import CLOSED, FREE, OPEN
from lagrangian.engine.concave.kernels.model import FIRST, LAST, STATUS, Model, Node
from lagrangian.engine.concave.kernels.point import Work


@inner
def fix(model: Model, node: Node, work: Work, bound: float, cutoff: float) -> float:
    """Rule out each choice of a site or line that alone would lift `bound` to `cutoff`.

    `work` holds the values that `value_node` has just found, and `node` is changed in place.
    Returns the least bound among the choices ruled out.
    """
    value, chosen, line_values = work.value, work.chosen, work.line_values
    count = 0
    worst_chosen, best_other = -np.inf, np.inf
    for i in range(len(value)):
        if chosen[i]:
            count += 1
        if node[STATUS, i] == FREE and chosen[i]:
            worst_chosen = max(worst_chosen, value[i])
        elif node[STATUS, i] == FREE:
            best_other = min(best_other, value[i])
    # Under a limit on their number, opening one site drops another, and closing one adds one.
    dropping = -worst_chosen if count == model.max_sites else min(0.0, -worst_chosen)
    adding = best_other if count == model.min_sites else min(0.0, best_other)

    least = np.inf
    for i in range(len(value)):
        if node[STATUS, i] == CLOSED:
            continue
        # The bound with site i open, less that site's value.
        others = bound - value[i] if chosen[i] else bound + dropping
        if node[STATUS, i] == FREE:
            flipped = others + (adding if chosen[i] else value[i])
            if flipped >= cutoff:
                node[STATUS, i] = OPEN if chosen[i] else CLOSED
                least = min(least, flipped)
        for end, inward in ((FIRST, 1), (LAST, -1)):
            while node[FIRST, i] < node[LAST, i]:
                on_this_line = others + line_values[i, node[end, i]]
                if not on_this_line >= cutoff:
                    break
                least = min(least, on_this_line)
                node[end, i] += inward
    return least
