"""Designs by demand aggregation, for instances in which each open site has very many customers."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lagrangian.engine.common.layout import Layout
from lagrangian.engine.common.run import EngineRun, InnerRun
from lagrangian.engine.concave.heuristics.rounding import LEAST_OPENING
from lagrangian.engine.concave.kernels.point import EFFORT, openings
from lagrangian.engine.concave.primal import (
    ANNEALING_EFFORT,
    Guess,
    Primal,
    offer_sites,
    site_price,
)
from lagrangian.engine.concave.relaxation.merging import aggregate_demand, cells
from lagrangian.engine.concave.relaxation.model import Relaxation
from lagrangian.engine.concave.search import Context
from ssd_models import Instance
from ssd_models.problem.values import Flags, Ints

# Where merging saves few customers, this heuristic runs once for this many runs of plain annealing.
# One run of it then takes as long as a few dozen of those.
ANNEALINGS_PER_RUN = 3
# The relative error allowed in the merged model's chords. Merging itself errs by about this much.
GAP = 1e-3
# Open sites in each merged customer's list, so that the customer has a second choice.
OPEN_LISTED = 4
# Independent annealings at the root, however many threads there are.
CHAINS = 6
STAGES = 12  # the temperatures that each chain goes through
COOLING = 0.8  # the factor from one temperature to the next
# Each temperature looks at this many pairs and sites.
LOOKS = 2e7
MOST_SWEEPS = 100  # but it tries a site at most about this many times
# The first temperature, as a share of the avoidable cost for each open site. At about this one, a
# pattern of sites breaks up.
TEMPERATURE = 0.022

# A first design takes a sample of this many sites for each open one.
SAMPLE_PER_SITE = 8
# It merges the customers into this many for each open site.
FIRST_CUSTOMERS = 16
LEAST_FIRST_CUSTOMERS = 1000  # but into no fewer than this in all
# The length of its lists, which reach several open sites.
FIRST_LENGTH = 64
FIRST_GAP = 1e-2  # the relative error allowed in its chords
# If more than this share of customers then lists no open site, far fewer sites are worth opening
# than was guessed. The guess is divided by THINNING, and the design is made again.
MOST_STRANDED = 0.02
THINNING = 3


class DemandAggregation:
    """Anneals while cooling, on merged customers and the sites that the relaxation uses at all.

    On a crowded instance, a better design needs several sites to move, which takes this much heat.
    At the root its chains share the threads. In a tree it runs one, on its job's thread.
    """

    name = "demand aggregation"

    def __init__(self, at_root: bool) -> None:
        self._at_root = at_root

    def is_due(self, context: Context) -> bool:
        run, count = context.search.run, int(context.search.primal.opened.sum())
        has_map = isinstance(run.instance.access_cost, Mapping)
        if run.design is None or not (count and has_map and context.crowded):
            return False
        settings = run.settings.concave
        merged = settings.aggregated_customers * count
        if run.instance.n_customers >= settings.aggregation_shrinkage * merged:
            return True
        return not self._at_root and (context.number + 1) % ANNEALINGS_PER_RUN == 0

    def find(self, context: Context) -> Guess:
        search, run = context.search, context.search.run
        instance = search.relaxation.instance
        best = search.primal.opened
        count = int(best.sum())
        used = best | (openings(context.work.point, len(best))[0] > LEAST_OPENING)
        merged = _merged(instance, run.settings.concave.aggregated_customers * count, used)
        length = OPEN_LISTED * int(used.sum()) // count
        relaxation = Relaxation(merged, InnerRun(run, merged, GAP), length)
        usual_load = merged.demand.sum() / count
        start = Guess(best.astype(float), relaxation.lines_at(usual_load))
        true_lines = search.relaxation.lines_at(usual_load)
        avoidable = run.objective - float(search.relaxation.customer_bound.sum())
        first_temperature = TEMPERATURE * avoidable / count
        looks = min(LOOKS, MOST_SWEEPS * (len(relaxation.model.site_cost) + len(best) ** 2))

        def cool(_: int, chain: int) -> tuple[float, Guess]:
            """The best of the local optima after each stage, by its cost on the true customers."""
            primal = Primal(relaxation, InnerRun(run, merged, GAP), Layout(merged))
            guess, found = start, []
            for stage in range(STAGES):
                run.check()
                seed = (context.seed << 8) + STAGES * chain + stage
                temperature = first_temperature * COOLING**stage
                guess = primal.anneal(guess, temperature, seed, looks).last
                primal.search(guess)
                optimum = Guess(primal.solution.opened.astype(float), true_lines)
                found.append((search.primal.cost_of(optimum), optimum))
            return min(found, key=lambda pair: pair[0])

        chains = search.workers.map(cool, range(CHAINS)) if self._at_root else [cool(0, 0)]
        context.work.totals[EFFORT] += len(chains) * STAGES * looks * ANNEALING_EFFORT
        _, guess = min(chains, key=lambda pair: pair[0])
        return guess._replace(within=used)


def _merged(instance: Instance, customers: int, sites: Flags) -> Instance:
    """Copy the instance with its customers merged into this many, and only these sites left."""
    status = np.where(sites, np.array(instance.status, dtype=object), "closed")
    merged = aggregate_demand(instance, cells(instance, customers))
    return replace(merged, status=tuple(status.tolist()))


def coarse_design(run: EngineRun, instance: Instance, order: Ints, count: int) -> float:
    """Offer a design from merged customers and a sample of sites that suits `count` open ones.

    `order` has the usable sites along the curve. Returns a guess at the price of `max_sites`.
    """
    step = max(1, len(order) // (SAMPLE_PER_SITE * count))
    sample = instance.forced_open.copy()
    sample[order[step // 2 :: step]] = True
    if np.count_nonzero(sample) < instance.min_sites:
        sample[order[~sample[order]][: instance.min_sites]] = True
    merged = _merged(instance, max(LEAST_FIRST_CUSTOMERS, FIRST_CUSTOMERS * count), sample)
    relaxation = Relaxation(merged, InnerRun(run, merged, FIRST_GAP), FIRST_LENGTH)
    primal = Primal(relaxation, InnerRun(run, merged, GAP), Layout(merged))
    primal.search(Guess(primal.opened.astype(float), np.zeros(instance.n_sites, dtype=np.int64)))
    if count > 1 and primal.stranded.mean() > MOST_STRANDED:
        return coarse_design(run, instance, order, max(1, count // THINNING))
    offer_sites(run, np.flatnonzero(primal.opened))
    return site_price(relaxation.model, primal.solution)
