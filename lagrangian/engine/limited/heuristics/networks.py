"""What local search is given: its own lists of sites, and a guide from the relaxation.

A customer's *list* is its cheapest sites. Unlike the bound's lists, these must hold open sites.
`Network` and `Guide` are defined in `kernels/designs/`.
"""

import numpy as np

from lagrangian.engine.common.candidates import Candidates
from lagrangian.engine.common.kernels.lists import sort_lists
from lagrangian.engine.limited.bound.dual import LimitedDual
from lagrangian.engine.limited.bound.relaxation import LimitedRelaxation
from lagrangian.engine.limited.kernels.designs.kicks import Guide
from lagrangian.engine.limited.kernels.designs.solution import Network
from lagrangian.engine.limited.kernels.dual.model import REDUCED, SERVED
from lagrangian.engine.settings import Settings
from ssd_models import Instance
from ssd_models.problem.values import Floats, Ints

# Lists stop growing at this many pairs.
_MOST_PAIRS = 5_000_000
# A customer with no site costs this many times the overload that it could cause.
_STRANDED = 3.0
# A site's *weight* says how often kicks try it. That is its average opening, plus these.
_UNUSED_WEIGHT = 0.1  # at a reduced cost of zero, and less the dearer it is
_LEAST_WEIGHT = 0.001  # for every site
# From this weight on, every district around a site includes it.
_SURE_WEIGHT = 0.05
# A site that is open less than this says nothing of its load, and is not rounded up.
LEAST_OPENING = 0.01


def guide_from(dual: LimitedDual, site_gap: float) -> Guide:
    """Build the guide. A site whose reduced cost is many times `site_gap` is seldom tried."""
    work, opened = dual.work, dual.opened
    reduced = np.nan_to_num(work.core[REDUCED], nan=np.inf).clip(0, 1e3 * site_gap)
    weight = opened + _UNUSED_WEIGHT * np.exp(-reduced / site_gap) + _LEAST_WEIGHT
    load = work.load.copy()
    np.divide(work.average[SERVED], opened, out=load, where=opened > LEAST_OPENING)
    # The values of a node with settled customers leave those out, so they can rule out no kick.
    value = work.value.copy() if dual.undecided.all() else np.full(len(opened), -np.inf)
    u = work.priced[: len(work.settled)].copy()
    return Guide(u, value, load, weight, np.minimum(weight / _SURE_WEIGHT, 1.0))


def starts_of(owners: Ints, count: int) -> Ints:
    """Where each owner's row starts, once the entries are sorted by owner."""
    return np.append(0, np.bincount(owners, minlength=count).cumsum())


def network_for(
    relaxation: LimitedRelaxation, opening: Floats, violation: float, settings: Settings
) -> Network:
    """Build the network. `violation` is the cost of a unit of load that is not allowed."""
    instance = relaxation.instance
    lists = _lists_for(instance, opening, settings)
    demand, optional = instance.demand.copy(), relaxation.unserved < np.inf
    has_sites = lists.lengths > 0
    home = lists.site[lists.start[:-1][has_sites]].astype(np.int64)
    # Leaving out one who must be served costs more than any overload that it could cause.
    finite = np.append(np.where(lists.cost < np.inf, lists.cost, 0.0), 0.0)
    stranded = _STRANDED * violation * (demand + (demand.mean() or 1.0))
    stranded += np.maximum.reduceat(finite, lists.start[:-1])
    return Network(
        demand=demand,
        optional=optional,
        outside=np.where(optional, relaxation.unserved, stranded),
        start=lists.start,
        site=lists.site,
        cost=lists.cost,
        home_start=starts_of(home, instance.n_sites),
        homed=np.flatnonzero(has_sites)[home.argsort(kind="stable")],
        status=relaxation.root().status,
        room=relaxation.envelope.most.copy(),
        min_sites=relaxation.model.min_sites,
        max_sites=relaxation.model.max_sites,
    )


def _lists_for(instance: Instance, opening: Floats, settings: Settings) -> Candidates:
    """Build lists by rising cost, each long enough to hold a few open sites, by their `opening`."""
    designs, growth = settings.limited_designs, settings.lists.growth
    # Under nearest routing the lists go by access alone, so the serving costs are cancelled.
    offset = -instance.service_cost if instance.routing == "nearest" else np.zeros(instance.n_sites)
    lists = Candidates(instance, offset, 1, lambda: None, settings.lists)
    small = instance.n_sites * instance.n_customers <= designs.all_pairs
    length = instance.n_sites if small else designs.length
    # Lengths at which the mean list would be far too short are skipped.
    wanted = designs.open_listed * instance.n_sites / max(float(opening.sum()), 1.0)
    while growth * length <= min(wanted, _MOST_PAIRS / instance.n_customers):
        length *= growth
    short = np.ones(instance.n_customers, dtype=bool)
    lists.widen(short, length)
    while (short := short & (lists.unlisted_bound < np.inf)).any():
        short &= np.add.reduceat(opening[lists.site], lists.start[:-1]) < designs.open_listed
        if not short.any() or len(lists.site) > _MOST_PAIRS or not lists.lengthen(short):
            break
    sort_lists(lists.start, lists.site, lists.cost)
    return lists
