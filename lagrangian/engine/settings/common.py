"""The settings that the searches share."""

from typing import NamedTuple


class Lists(NamedTuple):
    """Each customer's list of candidate sites."""

    # All lists together hold no more, which keeps them within a few gigabytes.
    most_pairs: int = 100_000_000
    # Pairs are ranked in blocks of this many, which stay in the processor's cache.
    block: int = 100_000
    # With fewer sites or pairs than these, trying them all is quicker than a k-d tree.
    tree_sites: int = 64
    tree_pairs: int = 2_000_000
    # Trying them all is also quicker where a list holds this share of the sites.
    tree_share: float = 0.25
    # A list that is too short grows by this factor, so that it is rebuilt only a few times.
    growth: int = 2


class Ordering(NamedTuple):
    """Reordering customers, so that neighbours lie together in memory."""

    # Fewer than this fit in the processor's cache in any order.
    least_customers: int = 20_000
    # A square of the map holds about this many, which share most of their sites.
    per_square: int = 64


class Tree(NamedTuple):
    """Branch and bound."""

    # Once the waiting nodes take this much memory, the search goes depth first.
    queue_bytes: int = 400_000_000
