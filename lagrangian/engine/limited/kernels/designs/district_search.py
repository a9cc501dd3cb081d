"""Iterated local search, one district at a time (POPMUSIC, by Taillard and Voss).

A *district* is a few neighbouring open sites with their customers (`district.py`). It gets a few
*kicks*, which open or close sites (`kicks.py`). Each starts a *trial*, in which the customers are
assigned afresh under penalties on overloads (`reassignment.py`).
"""

import math
from typing import NamedTuple

import numpy as np

from lagrangian.engine.common.kernels.compiled import index, inner, kernel, merged
from lagrangian.engine.common.kernels.random_numbers import below, uniform
from lagrangian.engine.common.kernels.sites import OPEN
from lagrangian.engine.limited.kernels.designs.district import (
    CUSTOMERS,
    EFFORT,
    ELSEWHERE,
    MOST_OPEN,
    SEARCHED,
    SITES,
    District,
    add_open_sites,
    add_the_rest,
    district_for,
    write_back,
)
from lagrangian.engine.limited.kernels.designs.kicks import KICK_TURNS, Guide, fill, kick
from lagrangian.engine.limited.kernels.designs.reassignment import (
    Borders,
    new_borders,
    reassign,
)
from lagrangian.engine.limited.kernels.designs.solution import Network, Solution
from lagrangian.engine.limited.kernels.designs.trial import (
    BEATEN,
    FIRST_PENALTY,
    HARD_TOTAL,
    KEPT_OPEN,
    LAST_PENALTY,
    LOAD,
    MOVABLE,
    OPEN_COUNT,
    PENALTY,
    PIECE,
    REGRET,
    ROOM,
    SHUT,
    SOFT,
    STATE,
    TO_BEAT,
    Trial,
    list_open,
    recount,
    trial_for,
)
from ssd_models.problem.values import Ints

# At `max_sites`, this share of districts has two parts, so that a site can move far.
_IN_TWO_PARTS = 0.2
# This share of kicks only makes a site grow.
_RESIZING = 0.1
_MOST_GROWTH = 1.6  # the largest factor on its load
# A trial starts from at least this share of the first penalties, so that loads can flow.
_LEAST_PENALTY = 0.5
# Where access costs tie, this share of the sites' own costs sets the scale of moves.
_SITE_REGRET = 0.01


class DistrictPlan(NamedTuple):
    """How districts are searched."""

    # Small districts allow many kicks, and large ones let spare capacity travel far.
    fewest_customers: float = 40.0
    most_customers: float = 600.0
    # A district's least number of open sites is drawn from between this and twice this.
    sites: int = 3
    # This many kicks repay the copying of a district.
    kicks: int = 11
    # Each kick is followed by this many sweeps of annealing.
    sweeps: int = 24


class Workspace(NamedTuple):
    """One thread's working space. `first_piece` is each site's first row in the trial's lines."""

    district: District
    trial: Trial
    borders: Borders
    first_piece: Ints


def workspace_for(sites: int, customers: int) -> Workspace:
    """Allocate a workspace. The caller must supply the trial's `lines` and `first_piece`."""
    trial = trial_for(np.zeros((0, 0)), customers)
    return Workspace(district_for(sites, customers), trial, new_borders(), np.zeros(0, np.int64))


@kernel
def search_districts(
    network: Network,
    solution: Solution,
    guide: Guide,
    work: Workspace,
    seeds: Ints,
    plan: DistrictPlan,
    effort: float,
    rng: Ints,
) -> None:
    """Search a district around each of these customers in turn, until the effort is spent."""
    district, counts = work.district, work.district.counts
    customers = len(network.demand)
    counts[EFFORT] = counts[SEARCHED] = 0
    opened = 0
    for i in range(len(solution.opened)):
        opened += index(solution.opened[i])
    spread = math.log(plan.most_customers / plan.fewest_customers)
    for seed in seeds:
        if counts[EFFORT] > effort:
            break
        counts[SEARCHED] += 1
        counts[CUSTOMERS] = 0
        counts[SITES] = 1
        sites = index(plan.fewest_customers * math.exp(uniform(rng) * spread) * opened / customers)
        sites = min(max(sites, plan.sites + below(rng, plan.sites)), MOST_OPEN - KICK_TURNS)
        # At a limit on their number, a site can open only if another closes, perhaps far away.
        far = index(0)
        if opened >= network.max_sites and uniform(rng) < _IN_TWO_PARTS:
            far = sites // 2
        add_open_sites(network, solution, district, seed, sites - far, rng)
        if far:
            add_open_sites(network, solution, district, below(rng, customers), far, rng)
        counts[ELSEWHERE] = opened - (counts[SITES] - 1)
        add_the_rest(network, solution, district, seed, guide.chance, rng)
        if counts[CUSTOMERS]:
            _search_district(network, guide, work, plan, rng)
            write_back(district, solution)
        opened = counts[ELSEWHERE]
        for b in range(1, counts[SITES]):
            opened += index(district.opened[b])


@merged
def _search_district(
    network: Network, guide: Guide, work: Workspace, plan: DistrictPlan, rng: Ints
) -> None:
    """Run the trials, and keep the best. The first has no kick, and finds starting penalties."""
    district, trial = work.district, work.trial
    sites, totals = trial.sites, trial.totals
    width, customers = district.counts[SITES], district.counts[CUSTOMERS]
    multipliers, least_room = _prepare(network, guide, work)
    cost = 0.0
    for kicks in range(1 + plan.kicks):
        # Reset the sites to the best design so far, and then kick them or pick one to grow.
        share = _LEAST_PENALTY + (1 - _LEAST_PENALTY) * uniform(rng)
        for b in range(1, width):
            if network.status[district.site[b]] == OPEN:
                sites[b, STATE] = KEPT_OPEN
            else:
                sites[b, STATE] = MOVABLE if district.opened[b] else SHUT
            sites[b, PENALTY] = share * sites[b, FIRST_PENALTY]
        growing = index(0)
        if kicks > 0:
            if uniform(rng) < _RESIZING:
                growing = district.at[below(rng, customers)]
            elif not kick(network, guide, district, sites, least_room, cost - multipliers, rng):
                continue

        # Move customers off the shut sites and on to the new ones, and search from there.
        for j in range(customers):
            trial.at[j] = district.at[j]
        list_open(district, trial, below(rng, width))
        totals[TO_BEAT] = -np.inf
        totals[BEATEN] = False
        recount(district, trial)
        if kicks == 0:
            cost = totals[HARD_TOTAL]
            totals[REGRET] = _regret(district, trial)
        else:
            _fill_changed_sites(guide, district, trial, growing, rng)
        totals[TO_BEAT] = cost * (1 - 1e-11)
        recount(district, trial)
        annealed = reassign(district, trial, work.borders, plan.sweeps, rng)

        if totals[BEATEN]:
            cost = totals[TO_BEAT]
            for j in range(customers):
                district.at[j] = trial.best_at[j]
            for b in range(1, width):
                district.opened[b] = trial.best_state[b] >= MOVABLE
        if annealed and (totals[BEATEN] or kicks == 0):
            _keep_penalties(district, trial)


@merged
def _prepare(network: Network, guide: Guide, work: Workspace) -> tuple[float, float]:
    """Set up the trial's sites. Returns Σ u of the customers, and the room that must stay open."""
    district, sites = work.district, work.trial.sites
    sites[0, STATE] = KEPT_OPEN
    sites[0, ROOM] = 0.0
    sites[0, PIECE] = work.first_piece[-1]
    multipliers = required = room = 0.0
    for j in district.customer[: district.counts[CUSTOMERS]]:
        multipliers += min(guide.u[j], network.outside[j])
        if network.optional[j]:
            sites[0, ROOM] += 1
        else:
            required += network.demand[j]
    for b in range(1, district.counts[SITES]):
        sites[b, PIECE] = work.first_piece[district.site[b]]
        sites[b, FIRST_PENALTY] = 0.0
        sites[b, ROOM] = network.room[district.site[b]]
        if district.opened[b]:
            room += sites[b, ROOM]
    return multipliers, min(required, room)


@inner
def _regret(district: District, trial: Trial) -> float:
    """What a usual customer would lose at its second site, and a little of the sites' own costs."""
    lost = of_sites = 0.0
    count = 1e-9
    for j in range(district.counts[CUSTOMERS]):
        near = trial.near[j]
        if near[0] > 1 and near[2] != 0:
            lost = lost + district.cost[j, near[2]] - district.cost[j, near[1]]
            count += 1
    for b in trial.open_sites[1 : index(trial.totals[OPEN_COUNT])]:
        of_sites += abs(trial.sites[b, SOFT])
    regret = lost / count + _SITE_REGRET * of_sites / district.counts[CUSTOMERS]
    return regret if regret > 0 else 1.0


@inner
def _fill_changed_sites(
    guide: Guide, district: District, trial: Trial, growing: int, rng: Ints
) -> None:
    """Give customers to the sites that a kick has opened, and to the one that is `growing`."""
    sites = trial.sites
    for b in range(1, district.counts[SITES]):
        new = sites[b, STATE] == MOVABLE and not district.opened[b]
        if new or b == growing:
            load = sites[b, LOAD] * math.exp(uniform(rng) * math.log(_MOST_GROWTH))
            if new or below(rng, 2):
                load = guide.load[district.site[b]]
            fill(district, trial, b, min(load, sites[b, ROOM]))


@inner
def _keep_penalties(district: District, trial: Trial) -> None:
    """Start later trials from the last descent's penalties, and a shut site from their mean."""
    sites, count = trial.sites, trial.totals[OPEN_COUNT]
    mean = 0.0
    for b in trial.open_sites[1 : index(count)]:
        mean += sites[b, LAST_PENALTY] / (count - 1)
    for b in range(1, district.counts[SITES]):
        sites[b, FIRST_PENALTY] = sites[b, LAST_PENALTY] if district.opened[b] else mean
