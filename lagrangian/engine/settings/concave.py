"""The settings of the search where no site has limits."""

from typing import NamedTuple


class ConcaveModel(NamedTuple):
    """The first model where no site has limits, and when it is tightened."""

    # Up to this many pairs, listing them all costs less than widening the lists later.
    all_pairs: int = 200_000
    # Otherwise lists start at this length, which holds the best site of most customers.
    length: int = 8
    # Under `max_sites` they are to hold this many open sites, in this share of the most pairs.
    open_listed: int = 2
    first_share: float = 0.25
    # A penalty that a design pays grows by this factor, since each rise starts the search again.
    penalty_growth: float = 16.0
    # With a list that is too short, those grow whose multiplier has this share of its way left.
    nearly_short: float = 0.25
    # The model may price its best design too low by this share of the gap that was asked for.
    slack: float = 0.4


class ChordGrid(NamedTuple):
    """The loads at which φ is tabulated."""

    # Each chord slows pricing, and `Chords.refine` adds those that turn out to be needed.
    most_points: int = 1024
    # The table stays within this many entries, unless that leaves a site fewer points than this.
    most_entries: int = 2_000_000
    least_points: int = 16
    # The grid starts no lower than this share of a mean demand. Smaller loads hardly cost.
    least_load: float = 1e-3
    # About this many sites show how much φ bends.
    sample: int = 32
    # Loads are sized in blocks of this many, so that a stop is noticed.
    block: int = 20_000


class FirstAscent(NamedTuple):
    """The volume algorithm at the root, where no site has limits."""

    # The first step is short, since the first multipliers come from a good design.
    step: float = 0.15
    # A tightened model starts with at least this step, or it would stall at once.
    least_step: float = 0.02
    # The most that one trial adds to the running average.
    memory: float = 0.3
    # The step shrinks after this many trials with no better bound.
    patience: int = 4
    # A round has this many trials, which take about as long as the search for designs after it.
    trials: int = 20
    # A round that gains less than this share of the gap has stalled.
    stall: float = 0.03
    # The core is rebuilt and the lists are checked once in this many rounds, as each costs a few.
    renewal: int = 2
    # Under `max_sites`, lists of this many pairs get one round: the proximal ascent soon pays.
    long_lists: int = 2_000_000
    # With fewer pairs than this, handing work to a thread takes longer than doing it.
    pairs_per_thread: int = 150_000
    # The kernel returns to Python, where a stop is noticed, after about this many pairs.
    pairs_per_call: int = 20_000_000
    # In the first multipliers, no customer counts for more than this many usual ones.
    most_loss: float = 3.0
    # And `max_sites` prices a site at this share of what closing one would lose.
    site_price: float = 0.5


class Proximal(NamedTuple):
    """Proximal coordinate ascent at the root. Costs and gaps here are for each open site."""

    # It goes on for this many turns, or for fewer where cuts will change the problem again.
    turns: int = 12
    turns_with_cuts: int = 4
    # A turn that gains less than this share of the gap has stalled.
    stall: float = 0.03
    # A turn has this many epochs, of which the last few show the use of pairs to the cuts.
    epochs: int = 6
    recorded: int = 4
    # The stiffness is this share of the geometric mean of cost and gap: lower ones oscillate.
    stiffness: float = 0.4
    # However few its customers are, none at a crowded site steps by more than this share of it.
    most_stride: float = 0.5
    # It stays above this share of the cost as the gap closes.
    least_stiffness: float = 0.015
    # Where sites cost next to nothing, the cost counts as at least these shares of the price of
    # `max_sites` and of the optimum's size, and as the gap up to this share of the bound.
    cost_of_level: float = 0.01
    cost_of_scale: float = 1e-4
    cost_of_bound: float = 0.1
    # Sites further than this many stiffnesses from opening will not open within a turn.
    margin: float = 2.0
    # A line gets no column for less than these shares of the gap asked for and of the gap left.
    tolerance_asked: float = 0.05
    tolerance_left: float = 0.02
    # A site that the first ascent opened less than this starts with no column.
    least_opening: float = 1e-4


class CrowdedAscent(NamedTuple):
    """The same, where each open site has very many customers or close rivals."""

    # Long steps make the multipliers of neighbours differ, which takes long to even out. So the
    # steps of a site's customers together are only this many stiffnesses.
    stride: float = 16.0
    # The stiffness is then greater by this factor, up to this share of the cost.
    stiffer: float = 2.0
    most_stiffness: float = 0.8
    # Rivals are nearly all close to opening, so only those within this many stiffnesses count.
    margin: float = 0.05
    # A turn has this many epochs, which take about as long as choosing the columns.
    epochs: int = 12


class Multigrid(NamedTuple):
    """Ascending on merged customers first."""

    # With this many for each open site, merging costs the bound little that smoothing cannot mend.
    per_site: int = 500
    # It pays only on this many times fewer customers.
    least_shrinkage: int = 4
    # Merging changes a cost by less than this share.
    error: float = 0.01
    # Column generation takes at most this many rounds there, which is enough for it to stall.
    rounds: int = 14
    # After this many it is worth pricing the true customers once, for an early bound.
    early_rounds: int = 3
    # Smoothing takes so many epochs, with these shares of the stiffness and of the margin.
    epochs: int = 6
    stiffness: float = 0.2
    margin: float = 0.1
    # It moves the multipliers little, so its cost lists need go only this share further.
    headroom: float = 0.15


class SiteGeneration(NamedTuple):
    """Column generation over the sites."""

    # It pays on more pairs than this, once the lists would be this long on average.
    least_pairs: int = 300_000
    length: int = 48
    # A round may add a site for each of this many stretches of the curve for each open one.
    stretches: int = 6
    # A site is dropped after this many rounds with no opening.
    patience: int = 2
    # Far from the optimum, and on few sites, steps are shorter and stiffer than later.
    ascent: CrowdedAscent = CrowdedAscent(stride=3.0, stiffer=6.0, margin=0.005)
    # A round has this many turns, which take about as long as pricing all sites.
    turns: int = 2
    # Lists go this share deeper than the multipliers in a round, and this share after the last.
    headroom: float = 0.3
    last_headroom: float = 0.5
    # A list that is then too short grows by this share.
    deepening: float = 0.4
    # Each of the first rounds is followed by local search, and then one in so many.
    first_searches: int = 2
    searched: int = 3
    # It has stalled once this many rounds gain less than this share of the gap.
    stall_rounds: int = 4
    stall: float = 0.1
    # The sites that are left get lists if these pairs hold them, or else after so many stalls.
    most_pairs: int = 20_000_000
    most_stalls: int = 50
    # No customer's step is scaled down below this share of the mean, or it could never catch up.
    least_weight: float = 0.01
    # A stop is noticed after at most this many pairs are priced, or this many are listed.
    pairs_per_call: int = 20_000_000
    pairs_per_part: int = 1_000_000


class Cutting(NamedTuple):
    """Rounds of odd-set cuts."""

    # With up to this many sites open, a tree of this many jobs is tried before any cuts.
    few_open: int = 24
    short_tree: int = 32
    # That tree is of no use unless a job takes on more nodes than this.
    least_budget: int = 4
    # Cuts slow every node, so they stay only if the first rounds gain this share of the gap.
    trial_rounds: int = 2
    worthwhile: float = 0.04
    # They go on while this many rounds gain this share.
    stall_rounds: int = 4
    stall: float = 0.1
    # A new cut's step, which is mid-way between those of `PROXIMAL`.
    first_pace: float = 0.05
    # A load takes no part in cuts if it costs under this share of what a usual one does.
    small_load: float = 0.5
    # A pair used less than the first, or a site open more than the second, is not fractional.
    least_share: float = 0.02
    most_opening: float = 0.98
    # A customer is in no violated cycle unless this much of it is split, over at most so many.
    least_split: float = 0.6
    most_sites: int = 60
    # Cycles are sought in this many parts, however many threads there are.
    parts: int = 2
    # They are sought from this many customers, and fewer if those are split over more sites.
    starts: int = 6000
    usual_width: int = 4
    # With no more starts than this, threads take longer than they save.
    threaded_starts: int = 100


class ConcaveTree(NamedTuple):
    """The tree where no site has limits."""

    # A job takes on about this many entries in all its nodes, which is a few milliseconds of work.
    entries_per_job: int = 300_000
    # A node takes as long as this many entries, however small it is.
    node_entries: int = 500
    # The first job takes on this many nodes, and each later one so many more, to share out soon.
    first_budget: int = 2
    budget_growth: int = 4
    # A batch has the work of this many jobs, within these counts, so that a stop is noticed.
    batch_work: int = 10
    least_batch: int = 2
    most_batch: int = 16
    # A job's stack holds this many nodes, which bounds each thread's memory.
    depth: int = 64
    # A job leaves a node waiting once its bound has gone this share of the way to the cutoff.
    horizon: float = 0.4
    # One job in this many has no horizon, and so gets deep enough to find designs.
    plunge: int = 4
    # A node is split once a few epochs gain less than this share of its gap.
    stall: float = 0.05
    epochs: int = 12
    # Columns are chosen this often at a node. With one line for each site, they seldom change.
    rounds: int = 6
    rounds_with_one_line: int = 2
    # The k-th spell of costly heuristics comes after first + step·k + k² / slowing jobs' worth of
    # nodes: never in a short search, and ever less often in a long one.
    first_spell: int = 16
    spell_step: int = 2
    spell_slowing: int = 50


class Crowd(NamedTuple):
    """Where each open site has very many customers or close rivals."""

    # That is so after column generation, or with more than this many customers for each.
    customers: int = 200
    # Rounds of cuts gain little but steadily there, so this share of the usual gain will do.
    cut_gain: float = 0.2
    # Laying out a node's columns costs as much as ten epochs, so it is done once for these.
    epochs: int = 24
    stall: float = 0.01
    # Where a job is one node, a search for designs takes as long, so it is this much rarer.
    rarity: int = 4


class LocalSearch(NamedTuple):
    """Rounding a fractional solution, and the local search that every proposal goes through."""

    # It nearly always ends well before this many passes over the sites.
    passes: int = 100
    # The first design only has to start the ascent.
    first_passes: int = 2
    # A pass that gains less than this share of the gap that was asked for is the last.
    tolerance: float = 0.02
    # Until the first ascent stalls, only sites that it opens this far are tried, which is quicker.
    least_opening: float = 1e-3
    # After those, all sites are tried only if the design is within this many gaps of the best.
    promising: float = 0.5
    # The first so many jobs of a tree are rounded, and then one in so many, as gains become rare.
    rounded_jobs: int = 8


class Annealing(NamedTuple):
    """Simulated annealing on the open sites."""

    # A setback is accepted up to about this share of a site's cost, or its share of the gap.
    temperature: float = 0.22
    # No one temperature suits all instances, so spells take turns at these shares of it.
    turns: tuple[float, ...] = (0.45, 0.7, 1.0)
    # One spell looks at about this many pairs and sites, which takes as long as a few jobs.
    effort: float = 4e6
    # The start is reassigned until that gains less than this share of its cost.
    tolerance: float = 1e-6


class Aggregation(NamedTuple):
    """Annealing on an instance whose neighbouring customers are merged."""

    # It has about this many customers for each open site, which still place a site well.
    per_site: int = 48
    # At the root it pays only if it is this many times smaller. In a tree it then joins every
    # spell, and else one in so many, since it takes as long as a few dozen others.
    least_shrinkage: int = 12
    spells: int = 3
    # Merging errs by about this much, so its chords need be no closer.
    gap: float = 1e-3
    # Its lists hold this many open sites, so that a customer has a second choice.
    open_listed: int = 4
    # This many chains, however many threads there are, each cool by this factor in each stage.
    chains: int = 6
    stages: int = 12
    cooling: float = 0.8
    # A stage looks at about this many pairs and sites.
    effort: float = 2e7
    # A pattern of sites melts at about this share of what each costs beyond the unavoidable.
    temperature: float = 0.022
    # A first design takes a sample of this many sites, and this many customers, for each open one.
    sample: int = 8
    first_per_site: int = 16
    least_merged: int = 1000
    # Its lists reach several open sites, and its chords are rough.
    first_length: int = 64
    first_gap: float = 1e-2
    # If this share of customers then lists no site worth opening, so many times fewer will open.
    most_stranded: float = 0.02
    thinning: int = 3


class Diving(NamedTuple):
    """Opening the likeliest sites a few at a time."""

    # A dive takes longer than a round of cuts, so it follows one in this many.
    rounds: int = 2
    # It has at most this many steps of so many epochs, and local search does the rest.
    steps: int = 40
    epochs: int = 12
    # A step opens one in this many of the sites in doubt, which are those open between these.
    one_in: int = 16
    doubt: tuple[float, float] = (0.03, 0.97)
    # It closes those that are open less than this, which makes later steps quicker.
    least_opening: float = 1e-3
    # Openings are blurred by up to this, so that dives differ.
    noise: float = 0.1
