"""The settings that are compiled into kernels. A change compiles those that use it afresh."""

from typing import NamedTuple


class Volume(NamedTuple):
    """The volume algorithm."""

    # The step grows after a gain that is still uphill, up to the most that can converge.
    growth: float = 1.2
    most_step: float = 2.0
    # It shrinks once the patience has run out.
    shrinkage: float = 0.66
    # A trial's share in the average may fall this many times below the memory, but not to zero.
    memory_range: float = 10.0


class RAlgorithm(NamedTuple):
    """Shor's r-algorithm."""

    # A node keeps its parent's metric, but for this share, as some ridges are gone.
    fresh: float = 0.1
    # It is at least so many times as long along the demands as in all other directions together.
    ridge: float = 1.0
    # The step grows from this many steps uphill along one line, and shrinks if the first was not.
    uphill: int = 2
    growth: float = 1.3
    shrinkage: float = 0.95


class Pricing(NamedTuple):
    """Pricing concave sites, and the local search on them."""

    # The core reaches this share beyond each multiplier, so that most steps add no pairs.
    core_headroom: float = 0.1
    # Customers and lines are matched in turn at most this often. A few turns nearly always do.
    reassignments: int = 20


class ProximalSteps(NamedTuple):
    """Within the proximal ascent."""

    # A site has this many columns: its best lines of a few kinds, and those on their way out.
    columns: int = 8
    # Two lines are of a kind if they are within one in this many of all lines.
    kinds: int = 8
    # A cost list goes this share further than its multiplier has gone, and a stride over this.
    headroom: float = 0.5
    stride_parts: int = 16
    # Customers move in runs that lie together in memory, which halves the time of a large epoch.
    # Runs are so short that a site's list would hold this many, and longer than this gains nothing.
    runs_per_site: int = 256
    longest_run: int = 32
    # The estimate wavers, so a stall is judged over this many epochs.
    look_back: int = 3
    # A cut's step grows while its violation keeps its sign, and shrinks when that changes.
    cut_growth: float = 1.3
    cut_shrinkage: float = 0.5
    slowest: float = 0.002
    fastest: float = 0.15
    # The multiplier of the count of sites is bracketed from this step, in at most so many.
    count_stride: float = 0.25
    count_steps: int = 60
    # Lines can be split very often for next to no gain, so such a node stalls at this share.
    line_stall: float = 0.1
    # Sites are valued exactly within the gap, but only up to this many margins from opening.
    valued_margins: float = 20.0
    # A line that gains less than this share of a node's gap gets no column.
    tolerance: float = 0.02
    # Columns are chosen again while the bound lags the estimate by this many stalls.
    lag: float = 3.0


class Nearby(NamedTuple):
    """Finding pairs from coordinates."""

    # Customers are ruled out in blocks of this many, which is small beside those of a site.
    block: int = 32
    # This many neighbouring sites share one search for their customers.
    sites: int = 16


class Branching(NamedTuple):
    """Where a node is split."""

    # A site whose opening is this close to 0 or 1 counts as decided.
    whole: float = 0.03
    # A pseudocost takes a move as at least this, or a tiny one would inflate it.
    least_move: float = 0.1
    # The mean of all sites counts as this many tries of each, which steadies the first few.
    prior: float = 0.5
    # Each side keeps one in this many lines, which bounds the depth whatever the openings say.
    line_parts: int = 16
    # Groups are sought around about this many customers.
    group_sample: int = 2000
    # Both sides gain if a group is open about this far in all: at least, and at most so much more.
    group_opening: float = 0.3
    least_group_opening: float = 0.1
    group_excess: float = 0.5


class Separation(NamedTuple):
    """The search for odd cycles, which is cut short everywhere since any violated cycle will do."""

    # A cycle has at most this many customers. Longer ones make weak and costly cuts.
    longest: int = 9
    # One search keeps this many paths, extends so many, and tries so many customers of a site.
    labels: int = 512
    expansions: int = 12
    scan: int = 64
    # A cycle may lose this much, which leaves a violation of 0.05.
    most_loss: float = 0.9
    # Cycles need about half of each customer handed on: the first, in a few throws, and the rest.
    throws: int = 4
    first_front: tuple[float, float] = (0.25, 0.75)
    later_front: tuple[float, float] = (0.15, 0.85)
    # Each customer counts as this much loss in a cycle, and in a path, so that short ones win.
    cycle_length: float = 0.02
    path_length: float = 0.05
    # A site open no more than this counts as closed, and two members may fall this far short of it.
    closed: float = 0.02
    shortfall: float = 0.01


class Knapsacks(NamedTuple):
    """Pricing sites that have limits."""

    # A list of states that grows past this is given up for its bound.
    most_states: int = 4096
    # Up to this many entries, a table by whole loads is quicker than sorting and searching.
    table_entries: int = 8000
    # Where a site's cost is flat it is this many, since sorted items need a table only for a core.
    flat_entries: int = 2000
    # That core is first this many items on each side of the break item, which nearly fill the site.
    first_core: int = 4
    # With more customers than this in a site's sack, a pair is tested by its reduced cost alone.
    exact_fixing: int = 40
    # A site that needs load sorts all its customers if it has no more than this, nor than its
    # budget of states. Phantom load fits too well where demands are alike.
    few: int = 400
    # Otherwise it lists this many times the load that it lacks, with so many dear customers.
    surplus: float = 1.25
    spare: int = 4
    # The rate that lists them starts a little below the last, and grows at most so often.
    rate_decay: float = 0.9
    rate_growth: float = 1.3
    rate_steps: int = 100


class Core(NamedTuple):
    """The pairs and sites on which steps are taken, where sites have limits."""

    # A site keeps this many times the customers that it needs, and so many more.
    surplus: float = 1.3
    spare: int = 8
    # A multiplier may rise this many times as far as would bring in a pair that was left out, and
    # this share of its usual size more. With no such limit, the core's optimum can be far off.
    trust: float = 1.0
    distance: float = 0.2
    least_trust: float = 0.005
    # A core has misled if this share of the gain that it promised is not there on all pairs.
    misleading: float = 0.7
    # A difference of this many times a knapsack's tolerance is no sign of that.
    noise: float = 10.0
    # In a step, a knapsack looks at this many states, and in a proof at so many times more.
    states: float = 100.0
    proof_states: float = 10.0
    # Each grows by this factor until it reaches this: a proof's while it might add this share of
    # the gap, and a step's where a proof has.
    state_growth: float = 4.0
    most_states: float = 25_000.0
    worthwhile: float = 0.08
    # The line search on the common price has this many probes. The first moves it by this share.
    probes: int = 8
    first_shift: float = 0.005
    shift_growth: float = 2.0
    # A site sleeps if it is this many usual changes of a value from being chosen.
    drifts: float = 2.5
    # That margin falls no faster than by this factor a round, since a round may find nothing.
    memory: float = 0.4
    # It must also be open less than this on average.
    least_opening: float = 1e-3


class Kicks(NamedTuple):
    """Within the search of a region."""

    # A kick opens and closes so many sites, each pair as often as it is listed. Swaps gain most.
    shapes: tuple[tuple[int, int], ...] = (
        *[(1, 1)] * 4,
        (0, 1),
        (1, 0),
        (1, 2),
        (2, 2),
        (2, 2),
        (2, 1),
    )
    # It has this many turns to get enough room, for which the region keeps slots spare.
    spare_slots: int = 4
    # Most are ruled out at a glance, so this many are drawn for one trial.
    draws: int = 10
    # This share of kicks only makes a site grow, by up to this factor.
    resizing: float = 0.1
    growth: float = 1.6
    # A site that grows or opens is filled in this many bisections, to at most this share.
    bisections: int = 12
    overfill: float = 1.02
    # A neighbour is the nearest of this many draws, or of their square. This share is any site.
    tournament: int = 4
    anywhere: float = 0.1
    # A region takes in the closed sites that a customer has before this many open ones and one.
    open_passed: int = 2
    # A trial starts from at least this share of the usual penalties, so that loads can flow.
    least_penalty: float = 0.5
    # Any broken limit costs as much as this share of a usual demand too many.
    fault: float = 0.1
    # Where access costs tie, this share of the sites' own costs sets the scale of moves.
    site_regret: float = 0.01
    # A customer looks at this many open sites, and this many customers at each border may move.
    near: int = 4
    border: int = 6
    # A descent is not repeated after this few moves. Whole sites move in one descent in this many.
    few_moves: int = 2
    relocated_descents: int = 3
    # The first descents are far from done, so their margin is up to this many times more.
    early_margin: float = 4.0
    # In a descent a penalty gains this share of a regret for a usual demand, and grows by so much.
    descent_penalty: tuple[float, float] = (0.03, 1.1)
    # Annealing starts once the sites are over by this share of a customer each.
    excess: float = 0.4
    # Of sixteen steps, up to the first are anywhere, up to the second shifts, and up to the third
    # swaps. The rest eject a customer to a third site.
    sixteenths: tuple[int, int, int] = (2, 5, 12)
    # Borders shift, so they are listed afresh after this many turns.
    border_turns: int = 8
    # After the first turns it gives up above the best by this many temperatures for each move at a
    # border, and so many regrets.
    first_turns: int = 3
    thermal: float = 0.3
    slack: float = 1.0
    # If limits are still broken at the end, penalties grow by this factor for so many more turns.
    last_growth: float = 2.0
    last_turns: int = 12


class Swaps(NamedTuple):
    """The moves of the open sites under nearest routing."""

    # Up to these shares of moves flip one site, swap it with a far one, swap it with a neighbour,
    # also flip a third like the second, or also close a third. The rest are two swaps.
    shares: tuple[float, float, float, float, float] = (0.1, 0.15, 0.7, 0.8, 0.85)
    # A neighbour is on the list of one of this share of a site's customers, its nearest.
    near_share: float = 0.3
    # On average so many are skipped there. Open sites lie further apart than closed ones.
    open_skipped: float = 0.6
    closed_skipped: float = 2.5
    # Each change of the penalty costs all sites afresh, so there are only this many.
    stages: int = 32


KICKS, SWAPS, NEARBY = Kicks(), Swaps(), Nearby()
VOLUME, R_ALGORITHM, PRICING, PROXIMAL = Volume(), RAlgorithm(), Pricing(), ProximalSteps()
BRANCHING, SEPARATION, KNAPSACKS, CORE = Branching(), Separation(), Knapsacks(), Core()
