"""The settings of the search where no site has limits."""

from typing import NamedTuple


class ConcaveModel(NamedTuple):
    """The first length of each customer's list of sites."""

    # Up to this many pairs, listing them all costs less than widening the lists later.
    all_pairs: int = 200_000
    # Otherwise lists start at this length, which holds the best site of most customers.
    length: int = 8
    # Under `max_sites` they are to hold this many open sites.
    open_listed: int = 2


class FirstAscent(NamedTuple):
    """The volume algorithm at the root."""

    # A round has this many trials, which take about as long as the search for designs after it.
    trials: int = 20
    # A round that gains less than this share of the gap has stalled.
    stall: float = 0.03
    # With fewer pairs than this, handing work to a thread takes longer than doing it.
    pairs_per_thread: int = 150_000


class Multigrid(NamedTuple):
    """Ascending on merged customers first."""

    # With this many for each open site, merging costs the bound little that smoothing cannot mend.
    per_site: int = 500
    # It pays only on this many times fewer customers.
    least_shrinkage: int = 4
    # Column generation takes at most this many rounds there, which is enough for it to stall.
    rounds: int = 14


class SiteGeneration(NamedTuple):
    """Column generation over the sites."""

    # It pays on more pairs than this, once the lists would be this long on average.
    least_pairs: int = 300_000
    length: int = 48
    # Its bound wavers, so a stall is judged over this many rounds.
    stall_rounds: int = 4
    # A stop is noticed after at most this many pairs are listed.
    pairs_per_part: int = 1_000_000


class Cutting(NamedTuple):
    """Rounds of odd-set cuts."""

    # With up to this many sites open, a short tree is tried before any cuts.
    few_open: int = 24


class ConcaveTree(NamedTuple):
    """The tree."""

    # A job takes on about this many entries in all its nodes, which is a few milliseconds of work.
    entries_per_job: int = 300_000
    # The costly heuristics first run after this many jobs' worth of nodes: not in a short tree.
    jobs_before_annealing: int = 16


class Crowd(NamedTuple):
    """An instance is *crowded* if each open site has very many customers, or very many rivals."""

    # That is so after column generation, or with more than this many customers for each.
    customers: int = 200


class Annealing(NamedTuple):
    """Simulated annealing on the open sites."""

    # One run looks at about this many pairs and sites, which takes as long as a few jobs.
    effort: float = 4e6


class Aggregation(NamedTuple):
    """Designs from an instance whose neighbouring customers are merged."""

    # It has about this many customers for each open site, which still place a site well.
    per_site: int = 48
    # At the root it pays only if it is this many times smaller.
    least_shrinkage: int = 12
    # A stage of its annealing looks at about this many pairs and sites.
    effort: float = 2e7
    # A first design needs only this many customers for each open site, and so many in all.
    first_per_site: int = 16
    least_merged: int = 1000


class Diving(NamedTuple):
    """Opening the likeliest sites a few at a time."""

    # A dive takes longer than a round of cuts, so it follows one in this many.
    rounds: int = 2
