"""The settings of the bound and the tree, where sites have limits."""

from typing import NamedTuple


class LimitedModel(NamedTuple):
    """The first model where sites have limits, and when it is tightened."""

    # Up to this many pairs are all listed from the start. Otherwise lists start at this length.
    all_pairs: int = 20_000
    length: int = 12
    # With a `min_load` it is so many times more, since short lists then weaken the bound.
    needy: float = 12.5
    # No multiplier's step is scaled down below this share of the mean, or it could never catch up.
    least_weight: float = 0.1
    # The first cells may err by so many times the gap asked for, or by the second, and are no more
    # than the third: those in use get split.
    first_gaps: float = 10.0
    first_gap: float = 1e-3
    first_cells: int = 100_000
    # The knapsacks together may err by this share of the gap asked for, and cells by so many times.
    tolerance: float = 0.1
    cell_tolerance: float = 2.0
    # While the gap is wider, they may err as if this share of it had been asked for.
    loose: float = 0.2
    # A gap counts as at most this share of the bound there, as a first design may be far too dear.
    most_gap: float = 0.01
    # With a list that is too short, those grow whose multiplier has this share of its way left.
    nearly_short: float = 0.2
    # Before a tree of linear programs it is this share, since longer lists would restart that.
    early_short: float = 0.5
    # Longer lists restart the tree, so they wait until short ones have held this share of nodes.
    held_share: float = 0.25


class Steps(NamedTuple):
    """How an ascent starts: its step, the memory of its average, and its patience.

    The r-algorithm takes the last as the factor by which its metric shrinks.
    """

    step: float
    memory: float
    patience: float


class NodeEffort(NamedTuple):
    """A node's most rounds, their length, and the share of the gap that a round has to gain."""

    rounds: int
    trials: int
    stall: float
    # The kernel is told here too the pairs from which it draws a core, and whether it may search
    # on in knapsacks that were cut short.
    core_pairs: int = 0
    deepens: bool = False


class LimitedAscent(NamedTuple):
    """The ascent where sites have limits."""

    # Up to this many customers it is Shor's r-algorithm, whose steps cost their number squared.
    r_algorithm_customers: int = 300
    # With more pairs than this, steps are taken on a core. With fewer, drawing one takes longer.
    core_pairs: int = 3000
    # The kernel returns to Python, where a stop is noticed, after about this many pairs, but for
    # a round of this many trials, which is the least that pays for its core.
    pairs_per_call: int = 30_000_000
    least_trials: int = 8
    # Python's part in a node is about this much effort.
    node_effort: float = 1e5
    # Within this relative gap, what a knapsack gains on its fractional bound starts to count.
    exact_gap: float = 2e-3
    # The r-algorithm searches along each line, so it can start with longer steps.
    volume_steps: Steps = Steps(0.06, 0.15, 4.0)
    r_algorithm_steps: Steps = Steps(0.5, 0.1, 3.0)
    # It also goes on gaining for longer.
    volume_effort: NodeEffort = NodeEffort(14, 12, 0.025)
    r_algorithm_effort: NodeEffort = NodeEffort(10, 12, 0.1)
    # A split on a pair moves few multipliers, and its usual steps would all overshoot.
    pair_steps: Steps = Steps(0.15, 0.1, 4.0)
    # A split on the count of sites changes the price of demand everywhere, which is a long way.
    count_steps: Steps = Steps(0.03, 0.1, 6.0)
    count_effort: NodeEffort = NodeEffort(12, 25, 0.004)
    # Where loads have little play, the common price of demand is sought first in so many probes.
    # They start at this share of its usual size, and grow or shrink by this factor.
    price_probes: int = 8
    price_step: float = 1.0
    price_growth: float = 3.0
    # Steps aim past the cutoff by this share of the gap, so that they do not die out before it.
    overshoot: float = 0.5
    # They aim no further than this share of the bound, as a first design may be far too dear.
    most_reach: float = 0.2


class LinearProgram(NamedTuple):
    """Finding multipliers by a node's linear program. Its tolerances are shares of the gap."""

    # With fewer customers the knapsacks are most of the bound, and with more the program is huge.
    customers: tuple[int, int] = (80, 200_000)
    # It is first considered after so much effort, and so much for each customer.
    patience: tuple[float, float] = (1e8, 1e4)
    # Rough multipliers make it large. So it waits until the work so far is worth this many of its
    # steps, which is looked at again whenever that work has grown by this factor.
    first_steps: float = 30.0
    look_again: float = 1.4
    # The root's is solved at most this often, while lists grow or it gains this much.
    root_rounds: int = 6
    root_gain: float = 0.3
    # Whole customers lift the bound above the program's. From the first share an ascent follows
    # each program, and from the second that ascent does better alone.
    polished: float = 0.1
    useless: float = 0.65
    # For the second, the gap counts as at most this share of the bound.
    widest: float = 0.03
    # The gap counts as at most this share of the bound, as a first design may be far too dear.
    most_gap: float = 0.004
    # Its complementary products sum to the first at the start, and to the second at the end. That
    # and the `loss` are over the root of the number of open sites, as is what a split can gain.
    first_gap: float = 2.0
    last_gap: float = 0.5
    # No opening or slack starts below about this, or the first steps would be very short.
    first_opening: float = 0.1
    # A multiplier stays within this share of its usual size of where it starts, or it would run to
    # where columns are missing.
    reach: float = 0.7
    # If the bound falls by this much all the same, the step is taken back, and that share shrinks.
    setback: float = 0.5
    shrinkage: float = 0.4
    # If it ends this many whole gaps below the parent's program, its solution is no guide either.
    astray: float = 2.0
    # It counts as at the top of that range if this much of its customer is left out.
    left_out: float = 0.1
    # Columns are added at most this often, while the bound is this far below the program's.
    rounds: int = 3
    loss: float = 0.25
    # An item takes this much effort in a step. These two limits keep a step under a second.
    item_effort: float = 50.0
    most_items: int = 3_000_000
    most_effort: float = 4e8
    # One node in this many is rounded, since its openings are exact.
    rounded_nodes: int = 4


class Columns(NamedTuple):
    """What goes into a node's linear program. Costs are in an open site's part of the gap."""

    # A site enters if it is this near to opening, or was open more than the second.
    margin: float = 10.0
    likely: float = 0.02
    # It has at most this many columns. The others are within this share of that margin of its best.
    most: int = 6
    others: float = 0.5
    # A cell needs a column if those so far overstate it by this, plus so much of its own distance.
    excess: float = 0.2
    steep: float = 0.5
    # Corners within this share of a load are joined by a line, as mixing them costs little.
    window: float = 0.15
    # A bend that adds less than this is taken for the error of a cell.
    noise: float = 0.03
    # A customer lists sites until their openings, each with this much more, sum to the second.
    unlikely: float = 0.08
    cover: float = 1.8
    # It looks at no more than this many for that.
    depth: int = 16
    # It also lists those that a rise of its multiplier by this share would bring in.
    headroom: float = 0.1


class Newton(NamedTuple):
    """The interior-point method."""

    # Ten steps are usual, so a program that takes this many is not converging.
    steps: int = 40
    # A step may take this share of the variables past zero. Each keeps this share of itself.
    crossing: float = 0.02
    kept: float = 0.1
    # Otherwise it is shortened by this factor, down to the second.
    shortening: float = 0.7
    shortest: float = 0.01
    # It aims at between these shares of the mean product: less after a long step, and more while
    # the rows are off by a good part of `calm`.
    least_share: float = 0.2
    most_share: float = 0.7
    calm: float = 0.05
    # Holding variables back raises that mean. It counts as at most so many times the last aim.
    rise: float = 2.0
    # Aiming below this share of the last gap would only lose the centre.
    least_barrier: float = 0.3
    # It ends once the rows are off by less than this, and the bound moves by so little of that gap.
    feasible: float = 0.003
    still: float = 0.2


class RegionalSplits(NamedTuple):
    """Splits on the count of open sites in a region."""

    # Regions are built from the sites that are open more than this, each with its idle neighbours.
    active: float = 0.04
    # The count must be this far from whole.
    doubt: float = 0.1
    # Under nearest routing a split on a site also settles customers, so one on a region must
    # promise this share of the gap.
    routed_least: float = 0.6
    # Stiffness is measured at a barrier of this many gaps, which smooths over single customers.
    barrier: float = 3.0
    # Their number is cubed, and each needs a pass over the matrix. So with more than this many, or
    # than this many entries allow, only one strip of the map is searched.
    most_active: int = 300
    most_entries: float = 2e8
    # A node has at most this many regions, so every path of the tree ends.
    most: int = 40


class LimitedRoot(NamedTuple):
    """The root where sites have limits."""

    # It has at most this many rounds, with a search for designs after each.
    rounds: int = 200
    # A round has so many trials, and has stalled if it gains less than this share of the gap.
    trials: int = 25
    stall: float = 0.02
    # The r-algorithm's nodes are quick, so there it is the first share, once the gap is within the
    # second of the bound. Further off it can gain nothing for rounds while it learns its metric,
    # and such a stall counts only as the third.
    close_stall: float = 0.1
    wide: float = 0.02
    learning: float = 0.25
    # The volume algorithm starts far from the optimum here, so with a long step and a short memory.
    steps: Steps = Steps(0.15, 0.3, 4.0)
    # It ends after this many stalls. One counts this much if the model has changed since.
    patience: float = 2.0
    excused: float = 0.5
    # A changed model needs at least this step to get anywhere.
    least_step: float = 0.002
    # The average grows steadier by the first factor each round, and by the second at a stall.
    memory_decay: float = 0.9
    stalled_decay: float = 0.5
    least_memory: float = 0.03
    # A warm start's multipliers beyond this many times the optimum's size would drown the costs.
    most_multiplier: float = 10.0
    # A bound of this many times that size, with no design, suggests that there is none.
    hopeless: float = 1e3


class LimitedTree(NamedTuple):
    """The tree where sites have limits, and its passes below a guess at the optimum."""

    # A batch has about this many pairs, within these counts of nodes, so that a stop is noticed.
    batch_pairs: int = 1_000_000
    least_batch: int = 2
    most_batch: int = 32
    # A node is bounded again while fixing leaves less than this share of its pairs.
    pairs_left: float = 0.75
    # A site that is this far from whole on average is branched on before anything else.
    doubt: float = 0.01
    # The number of open sites is split first, if it is this far from whole.
    count_doubt: float = 0.05
    # So is the number that have a level, also if the average passes a shared limit by this share.
    excess: float = 1e-3
    # Whether a customer is served at all comes next, if its mean is this far from whole.
    outside_doubt: float = 0.1
    # Under nearest routing a free site counts as at most this open, so that it is branched on.
    routed_opening: float = 0.9
    # A site that no customer passes counts as passed by this share of the mean, as it may be yet.
    least_passed: float = 0.1
    # A site's load is branched on if mixing loads there accounts for this share of the gap.
    mixed: float = 0.05
    # Under shared limits its size comes first, if mixing sizes is worth this share of the gap.
    mixed_sizes: float = 0.01
    # Such a split leaves this share of a mean demand on each side, so ranges cannot shrink forever.
    load_margin: float = 0.1
    # The first guess lies this share of the gap above the bound, with the gap at most the second.
    first_guess: float = 0.25
    most_gap: float = 0.01
    # A guess beyond this share of the gap saves too little over the last pass.
    last_guess: float = 0.4
    # Guesses grow by the first factor after a quick pass, and otherwise by the second.
    quick_growth: float = 2.0
    slow_growth: float = 1.4
    # A pass is quick with fewer nodes than this, or than so many times those of the one before.
    quick_nodes: int = 20
    quick_ratio: int = 2
    # With no design, the first pass has this many nodes, and each later one twice as many.
    blind_nodes: int = 64
    # After this many passes with none, a search at no cost takes turns, from a budget of this.
    blind_passes: int = 2
    feasibility_nodes: int = 4
