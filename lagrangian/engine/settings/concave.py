"""The settings of the search where no site has limits. A *pair* is a site and a customer."""

from typing import NamedTuple


class ConcaveModel(NamedTuple):
    """Each customer lists only its most promising sites. These set the first length of a list."""

    # With up to this many pairs, a list holds all sites, which is quicker than growing it later.
    all_pairs: int = 200_000
    # Sites in a list otherwise. That holds the best site of most customers.
    length: int = 8
    # Under `max_sites`, a list is made long enough to hold about this many open sites.
    open_listed: int = 2


class FirstAscent(NamedTuple):
    """The volume algorithm at the root, which runs in rounds with a search for designs between."""

    # Steps of the multipliers in a round. They take about as long as that search.
    trials: int = 20
    # The ascent ends when a round closes less than this share of the gap.
    stall: float = 0.03
    # The least pairs for each thread. With fewer, handing out the work takes longer than doing it.
    pairs_per_thread: int = 150_000


class Multigrid(NamedTuple):
    """Raising the *bound* on a coarse model, in which neighbouring customers are merged.

    Its multipliers are then a good start for the true customers. `Aggregation` merges customers
    too, but far more of them, and in order to find designs.
    """

    # Merged customers kept for each open site. The true model soon mends so small an error.
    per_site: int = 500
    # The coarse model is used only if it has this many times fewer customers, or it saves no time.
    least_shrinkage: int = 4
    # The most rounds of column generation on the coarse model, which is enough for it to stall.
    rounds: int = 14


class SiteGeneration(NamedTuple):
    """Column generation: working on a few sites, and pricing the rest from coordinates."""

    # It is used with more pairs than this, once a customer's list would hold `length` sites on
    # average. Shorter lists are quicker to store and search.
    least_pairs: int = 300_000
    length: int = 48
    # The rounds over which its gain is measured, since the bound wavers from one to the next.
    stall_rounds: int = 4
    # Pairs listed in one call of a kernel. A time limit or Ctrl-C is noticed between calls.
    pairs_per_part: int = 1_000_000


class Cutting(NamedTuple):
    """Rounds of odd-set cuts."""

    # With up to this many sites open, a short tree is tried before any cuts, as it often finishes.
    few_open: int = 24


class ConcaveTree(NamedTuple):
    """The tree is searched in *jobs*. In a job, one thread explores the nodes below one node."""

    # The size of a job, which is a few milliseconds of work. It is counted in the entries of its
    # nodes' cost lists, where an *entry* is a site that a customer might use at that node.
    entries_per_job: int = 300_000
    # Annealing starts once the tree has the nodes of this many jobs, so a short tree is not slowed.
    jobs_before_annealing: int = 16


class Crowd(NamedTuple):
    """A *crowded* instance gets shorter steps, and splits on groups of sites.

    There, each open site has very many customers, or very many neighbours that could replace it.
    """

    # An instance is crowded with more customers than this for each open site, and always after
    # column generation.
    customers: int = 200


class Annealing(NamedTuple):
    """Simulated annealing on the open sites."""

    # Pairs and sites looked at in one run, which then takes as long as a few jobs of the tree.
    effort: float = 4e6


class Aggregation(NamedTuple):
    """Finding *designs* by annealing on an instance whose neighbouring customers are merged."""

    # Merged customers kept for each open site. That is enough to place a site well.
    per_site: int = 48
    # At the root it is used only if it has this many times fewer customers, or it saves no time.
    least_shrinkage: int = 12
    # Pairs and sites looked at for each temperature.
    effort: float = 2e7
    # The first design of column generation can be rougher. These are its merged customers for each
    # open site, and the fewest in all.
    first_per_site: int = 16
    least_merged: int = 1000


class Diving(NamedTuple):
    """Finding a design by opening the likeliest sites a few at a time."""

    # Rounds of cuts for each dive, since a dive takes longer than a round.
    rounds: int = 2
