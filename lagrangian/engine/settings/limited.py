"""The settings of the search with limits that tests change.

All its other numbers are constants beside their use.
"""

from typing import NamedTuple


class LimitedModel(NamedTuple):
    """The lists of sites on which the bound is computed."""

    # Up to this many pairs are all listed from the start. Otherwise lists start at this length.
    all_pairs: int = 20_000
    length: int = 12
    # Longer lists restart the tree, so they wait until short ones have held this share of nodes.
    held_share: float = 0.25


class Rounds(NamedTuple):
    """The limits of an ascent: its `most` rounds, and the `trials` of multipliers in each.

    A round that gains less than the share `stall` of the gap is the last.
    """

    most: int
    trials: int
    stall: float


class LimitedAscent(NamedTuple):
    # Up to this many customers the ascent is Shor's r-algorithm, whose steps cost that squared.
    r_algorithm_customers: int = 300
    # Under a budget or a limit on servers this limit holds too, since more are better merged.
    priced_customers: int = 128
    r_algorithm_rounds: Rounds = Rounds(10, 12, 0.1)
    # With more pairs than this, steps are taken on a *core* of the pairs that matter near the
    # present multipliers. With fewer, choosing a core takes longer than it saves.
    core_pairs: int = 3000
    # The kernel returns to Python, where a stop is noticed, after about this many pairs.
    pairs_per_call: int = 30_000_000
    # But a round has at least this many trials, which is the least that pays for its core.
    least_trials: int = 8
    # Where loads are narrow, the common price of demand is sought first, in this many probes.
    price_probes: int = 8

    def uses_r_algorithm(self, customers: int, has_prices: bool) -> bool:
        return customers <= self.r_algorithm_customers and (
            customers <= self.priced_customers or not has_prices
        )


class LimitedRoot(NamedTuple):
    # The root has at most this many rounds, with a search for designs after each.
    rounds: int = 200
    trials: int = 25  # in each round


class LinearProgram(NamedTuple):
    """Finding multipliers by a node's linear program."""

    # With fewer customers, the knapsacks are most of the bound.
    fewest_customers: int = 80
    # The program is first considered after this effort, plus `effort_per_customer` for each.
    first_effort: float = 1e8
    effort_per_customer: float = 1e4
    # Rough multipliers make the program large, so it waits for work worth this many of its steps.
    first_steps: float = 30.0
    # If whole customers lift the root's bound by this share of the gap, the ascent is better alone.
    useless_lift: float = 0.65
    # Ten Newton steps are usual, so a program that takes this many is not converging.
    newton_steps: int = 40
    # Under nearest routing a split on a site also settles customers, so one on a region must
    # promise this share of the gap.
    routed_region_gain: float = 0.6
    # The search for a region cubes the number of sites in use. With more, it takes only a strip.
    most_active: int = 300


class LimitedDesigns(NamedTuple):
    """The search for designs."""

    # Up to this many pairs are all listed. Otherwise lists start at this length, and grow until
    # they hold this many open sites.
    all_pairs: int = 20_000
    length: int = 16
    open_listed: float = 7.0
    # Only a node that took more effort than this is packed by a dive, which would dwarf any other.
    long_node: float = 1e6
    # The least and most open sites in a dive. Fewer are for the search of districts.
    dive_sites: tuple[int, int] = (8, 32)


class Improving(NamedTuple):
    """Sharing work between the bound and the best design."""

    # Designs get a share of the work by recent gains, within these limits, as gains come in bursts.
    least_share: float = 0.15
    most_share: float = 0.6
    # They get only half of that at this much effort, since a short search finds its own designs.
    warm_up: float = 1.5e9
    # A job takes at least this effort, which outweighs Python's part in it.
    least_job: float = 1e6


class SharedLimits(NamedTuple):
    """A budget, or a limit on the servers."""

    # With at most this many levels among all sites, the tree splits on how many sites have each.
    tallied_levels: int = 6
    # With at most this many open sites, it splits on their servers, and merges customers for that.
    few_sites: int = 10
