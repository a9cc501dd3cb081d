"""Nearest routing: a served customer uses an open site of least access cost."""

import numpy as np

from ssd_models.problem.geometry import TIE
from ssd_models.problem.instance import Instance
from ssd_models.problem.values import Floats, Ints


def first_drawn(instance: Instance, sites: Ints, served: Ints, access: Floats) -> Ints:
    """For each site, a customer who would leave its own site for that one, or −1.

    `access` holds the access costs that the `served` customers have now.
    """
    drawn = np.full(len(sites), -1)
    if instance.routing == "nearest" and len(served):
        step = max(1, 1_000_000 // len(served))
        for start in range(0, len(sites), step):
            nearer = instance.access(sites[start : start + step, None], served) * TIE < access
            drawn[start : start + step] = np.where(nearer.any(axis=1), served[nearer.argmax(1)], -1)
    return drawn
