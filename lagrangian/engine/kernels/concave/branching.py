"""Which site a node is split on."""

from lagrangian.engine.kernels.compiled import kernel
from lagrangian.engine.kernels.concave.model import FIRST, LAST, STATUS, Model, Node
from lagrangian.engine.kernels.concave.pricing import line_at
from lagrangian.engine.kernels.concave.volume import COST, LOAD, OPENED
from lagrangian.engine.kernels.sites import CLOSED, FREE, OPEN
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
