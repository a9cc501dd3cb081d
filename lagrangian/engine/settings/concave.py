"""The sizes at which the concave search takes up its methods for large instances.

`concave/plan.py` gives the order of work. A *pair* is a site and a customer who might use it.
"""

from typing import NamedTuple


class Concave(NamedTuple):
    """Lowering a number brings its method in on smaller instances, which is what tests need."""

    # Column generation (`bound/generation.py`) works out pairs from coordinates, and stores few.
    # It needs an instance with more pairs than this.
    generation_pairs: int = 300_000
    # It also needs that each customer would otherwise have to store this many of its sites.
    generation_length: int = 48

    # It starts on a coarse grid (`bound/multigrid.py`), where neighbouring customers are merged
    # into this many for each open site.
    grid_customers: int = 500
    # The grid saves time only if the true customers are this many times as numerous.
    grid_shrinkage: int = 4

    # With more customers than this for each open site, an instance is *crowded*: closing one site
    # changes little. Its ascent takes shorter steps, and its tree splits on groups of sites.
    crowded_customers: int = 200
    # Its designs are sought (`heuristics/aggregation.py`) on customers who are merged into this
    # many for each open site, which is enough to place a site well.
    aggregated_customers: int = 48
    # They are merged only if the true customers are this many times as numerous.
    aggregation_shrinkage: int = 12

    # With more open sites than this, cuts come before the tree. With fewer, a short tree is tried
    # first, as that often ends the search.
    open_sites_for_cuts: int = 24

    # A thread searches the tree (`branching/tree.py`) in *jobs* of a few milliseconds. A job's
    # number of nodes is this, divided by the pairs in use at a node.
    pairs_per_job: int = 300_000
    # Simulated annealing joins in after so many jobs, so that a short tree is not slowed.
    jobs_before_annealing: int = 16
