"""Splitting a node on whether a customer goes to one site, or is served at all."""

import numpy as np

from lagrangian.engine.common.kernels.sites import OUTSIDE
from lagrangian.engine.limited.bound.relaxation import with_pairs
from lagrangian.engine.limited.bound.subset_sums import critical_options
from lagrangian.engine.limited.branching.split import Bounded, Split
from lagrangian.engine.limited.kernels.dual.averages import (
    most_fractional_outside,
    most_fractional_pair,
)
from lagrangian.engine.limited.log import Disjunction
from ssd_models.io.formats.certificate_format import BY_PAIR

# Whether a customer is served is worth a split if its mean is this far from whole.
_FRACTIONAL_SERVICE = 0.1


def by_largest_optional(bounded: Bounded) -> Split | None:
    """Split on serving the largest optional customer, where that is a subset-sum problem."""
    pairs = critical_options(bounded.dual)
    return _at_pair(bounded, int(pairs[0])) if len(pairs) else None


def by_fractional_service(bounded: Bounded) -> Split | None:
    # The outside option of a short list also stands for other sites, which a proof cannot name.
    unserved = np.where(bounded.relaxation.cut_short, np.inf, bounded.dual.model.unserved)
    pair = most_fractional_outside(bounded.dual.work, unserved, _FRACTIONAL_SERVICE)
    return _at_pair(bounded, pair) if pair >= 0 else None


def by_pair(bounded: Bounded) -> Split:
    """Split on the most fractional pair. This works at any node with more than one assignment."""
    return _at_pair(bounded, most_fractional_pair(bounded.dual.work))


def _at_pair(bounded: Bounded, pair: int) -> Split:
    node, model = bounded.node, bounded.dual.model
    customer = int(model.pair_customer[pair])
    site = int(model.pair_start.searchsorted(pair, "right")) - 1
    return Split(
        Disjunction(BY_PAIR, site if site < len(node.status) else OUTSIDE, customer),
        node._replace(live=node.live[node.live != pair]),
        with_pairs(model, node, np.array([pair])),
    )
