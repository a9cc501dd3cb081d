"""The multipliers of groups of neighbouring sites, of which at least one has to be open.

Where sites stand close together, closing one gains next to nothing, since the next takes its place.
So the tree splits on a whole group. The rule that one must open has a multiplier, which is paid to
each open member.
"""

from lagrangian.engine.common.kernels.compiled import index, inlined, inner
from lagrangian.engine.concave.kernels.model import GROUPS, Node
from lagrangian.engine.concave.kernels.point import GROUP_COUNT, GROUP_MULTIPLIERS, UNUSED
from ssd_models.problem.values import Floats

EVERY_GROUP = -1  # all bits are set


@inlined
def is_member(groups: int, group: int) -> bool:
    """Whether a site with these bits in its row of `GROUPS` is in this group."""
    return index(groups) >> group & 1 == 1


@inlined
def group_credit(header: Floats, groups: int) -> float:
    """What a site in these groups gets for being open."""
    total = 0.0
    for group in range(index(header[GROUP_COUNT])):
        if is_member(groups, group):
            total += max(header[GROUP_MULTIPLIERS + group], 0.0)
    return total


@inner
def move_group_multipliers(
    node: Node, header: Floats, opening: Floats, unclipped: Floats, stiffness: float
) -> None:
    """Step each group's multiplier by 1 less the sum of its openings, and update `unclipped`."""
    sites = node.shape[1]
    per_site = len(opening) // sites
    for group in range(index(header[GROUP_COUNT])):
        multiplier = header[GROUP_MULTIPLIERS + group]
        if multiplier == UNUSED:
            continue
        lack = count = 1.0
        for i in range(sites):
            if is_member(node[GROUPS, i], group):
                for c in range(i * per_site, (i + 1) * per_site):
                    if opening[c] >= 0 and unclipped[c] > 0:
                        lack -= min(unclipped[c], 1.0)
                        count += 1
        change = max(stiffness * lack / count, -multiplier)
        header[GROUP_MULTIPLIERS + group] += change
        for i in range(sites):
            if is_member(node[GROUPS, i], group):
                for c in range(i * per_site, (i + 1) * per_site):
                    unclipped[c] += change / stiffness
