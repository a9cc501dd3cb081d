"""The lists on which designs are sought. Unlike those of the bound, they must hold open sites."""

import numpy as np

from lagrangian.engine.common.candidates import Candidates
from lagrangian.engine.common.kernels.lists import sort_lists
from lagrangian.engine.limited.kernels.nearest import Ranking
from lagrangian.engine.limited.kernels.region import Network
from lagrangian.engine.limited.relaxation import LimitedRelaxation
from lagrangian.engine.settings import Settings
from ssd_models import Instance
from ssd_models.problem.geometry import TIE
from ssd_models.problem.values import Flags, Floats, Ints


def starts_of(owners: Ints, count: int) -> Ints:
    """Where each owner's row starts, once the entries are sorted by owner."""
    return np.append(0, np.bincount(owners, minlength=count).cumsum())


def entries_of(start: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """The places of these rows' entries, and where each row starts among them."""
    sizes = start[rows + 1] - start[rows]
    starts = np.append(0, sizes.cumsum())
    return (start[rows] - starts[:-1]).repeat(sizes) + np.arange(starts[-1]), starts


def network_for(
    relaxation: LimitedRelaxation,
    opening: Floats,
    violation: float,
    settings: Settings,
) -> Network:
    """Each list is long enough for a few sites of a solution with this `opening`."""
    instance, own = relaxation.instance, settings.limited_designs
    # Under nearest routing the lists go by access alone, so the serving costs are cancelled.
    offset = -instance.service_cost * (instance.routing == "nearest")
    lists = Candidates(instance, offset, 1, lambda: None, settings.lists)
    small = instance.n_sites * instance.n_customers <= own.all_pairs
    short = np.ones(instance.n_customers, dtype=bool)
    length, growth = instance.n_sites if small else own.length, settings.lists.growth
    # Lengths at which the mean list would be far too short are skipped.
    wanted = own.open_listed * instance.n_sites / max(float(opening.sum()), 1.0)
    while growth * length <= min(wanted, own.most_pairs / instance.n_customers):
        length *= growth
    lists.widen(short, length)
    while (short := short & (lists.unlisted_bound < np.inf)).any():
        listed = np.add.reduceat(opening[lists.site], lists.start[:-1])
        short &= listed < own.open_listed
        if not short.any() or len(lists.site) > own.most_pairs or not lists.lengthen(short):
            break
    sort_lists(lists.start, lists.site, lists.cost)
    demand, optional = instance.demand.copy(), relaxation.unserved < np.inf
    listed = lists.lengths > 0
    home = lists.site[lists.start[:-1][listed]].astype(np.int64)
    # Leaving out one who must be served costs more than any overload that it could cause.
    stranded = own.stranded * violation * (demand + (demand.mean() or 1.0))
    stranded += np.maximum.reduceat(
        np.append(np.where(lists.cost < np.inf, lists.cost, 0.0), 0.0), lists.start[:-1]
    )
    return Network(
        demand=demand,
        optional=optional,
        outside=np.where(optional, relaxation.unserved, stranded),
        start=lists.start,
        site=lists.site,
        cost=lists.cost,
        home_start=starts_of(home, instance.n_sites),
        homed=np.flatnonzero(listed)[home.argsort(kind="stable")],
        status=relaxation.root().status,
        room=relaxation.table.most.copy(),
        min_sites=relaxation.model.min_sites,
        max_sites=relaxation.model.max_sites,
    )


class Routing:
    """A network's pairs in order of access cost. `tied` is the share of customers with two nearest.

    An optional customer would rather be left out where that costs less than a site does, at the
    site's `price` for a unit of load.
    """

    def __init__(self, instance: Instance, network: Network, price: Floats) -> None:
        self._network, sites, everyone = network, instance.n_sites, np.arange(instance.n_customers)
        self._customer = customer = everyone.repeat(np.diff(network.start))
        self._access = access = instance.access(network.site.astype(np.int64), customer)
        # The lists are in order of cost, which breaks ties and leaves little to sort.
        order = np.column_stack([customer, access]).view(complex)[:, 0].argsort(kind="stable")
        order = order[access[order] < np.inf]
        customer, site, cost = customer[order], network.site[order], network.cost[order]
        start, access = starts_of(customer, len(everyone)), access[order]
        rank = np.arange(len(site)) - start[customer]
        self.tied = float((access[rank == 1] <= TIE * access[start[customer[rank == 1]]]).sum())
        self.tied /= len(everyone)
        leaves = network.optional[customer] & (
            network.outside[customer] < cost + price[site] * network.demand[customer]
        )
        narrow = np.min_scalar_type(sites)  # NumPy sorts up to 16 bits in linear time
        by_site, ends = np.lexsort((rank.astype(narrow), site.astype(narrow))), start[1:]
        self.ranking = Ranking(
            start=start + np.arange(len(start)),
            site=np.insert(site, ends, sites),
            bearer=np.insert(np.where(leaves, np.uint32(sites), site), ends, sites),
            cost=np.insert(
                np.where(leaves, network.outside[customer], cost), ends, network.outside
            ),
            site_start=starts_of(site, sites),
            customer=customer[by_site].astype(np.uint32),
            pair=(by_site + customer[by_site]).astype(np.uint32),
        )

    def restricted(self, opened: Flags, status: Ints) -> Network:
        """The network in which these sites stay open, and each customer has only its nearest."""
        network = self._network
        access = np.where(opened[network.site], self._access, np.inf)
        nearest = np.minimum.reduceat(np.append(access, np.inf), network.start[:-1])
        allowed = access <= TIE * nearest[self._customer]
        return network._replace(cost=np.where(allowed, network.cost, np.inf), status=status)
