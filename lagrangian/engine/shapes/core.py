"""The *core* that the ascent looks at: a part's live options, and each site's likely customers.

`options/model.py` defines part, option and captive, and `bound.py` end, hull and passing.
"""

import numpy as np

from lagrangian.engine.options.model import Part
from lagrangian.engine.shapes.bound import Relaxation
from ssd_models.io.formats.options_certificate import Multipliers
from ssd_models.problem.values import Flags, Floats, Ints

# A pair is likely if its reduced cost is below the sum of these two amounts.
_REACH = 10.0  # in temperatures of the customer
_MARGIN = 0.25  # as a share of what the customer's demand typically costs


class Core:
    """Arrays have a row for each of the `sites` that may open, padded to the longest.

    Attributes:
        options: Each site's live options. `live` is false at the padding.
        price: By site, option and end, the option's price plus the trips of the site's captives.
        closing: What closing each site costs: 0, or infinity if it must open.
        customers: Each site's likely customers, without its captives. `used` is false at padding.
        optional: The customers who may be left out, and `left_out` those who have to be.
        toll: For each likely pair, its place in a table by customer and number of sites passed.
        captive_toll: The same for each captive pair, whose site is in `captive_row`.
        limited: Which of the number of sites, the budget and the servers can bind. `use` is what
            each option takes of those, and together they take from `low` to `high`.
    """

    def __init__(
        self, relaxation: Relaxation, part: Part, start: Multipliers, heat: Floats
    ) -> None:
        """`heat` is each customer's temperature."""
        model = relaxation.model
        self.sites = sites = np.flatnonzero(model.by_site(part.live))
        rows = model.options.start[sites, None] + np.arange(np.diff(model.options.start).max())
        exists = rows < model.options.start[sites + 1, None]
        rows = np.where(exists, rows, 0)
        places, self.live = _packed(exists & part.live[rows])
        self.options = np.take_along_axis(rows, places, axis=1)
        self.closing = np.where(part.must_open[sites], np.inf, 0.0)

        captive = relaxation.captive(part)
        self.captive = captive[sites].astype(float)
        self.captive_load = (self.captive @ relaxation.rates)[:, None]
        captive_trips = np.where(captive, relaxation.trip, 0.0).sum(axis=1)
        ends = 1 if np.array_equal(*model.options.scale.T) else 2
        self.hull = relaxation.hull[self.options, :ends]
        price = model.options.price[self.options, :ends] + captive_trips[sites, None, None]
        self.price = np.where(self.live[..., None], price, np.inf)
        self.left_out = captive[-1]
        self.left_out_cost = captive_trips[-1]
        self.optional = np.flatnonzero(part.allowed[0, -1] & ~captive[-1])

        free = (part.allowed[0] & ~captive)[sites]
        self.customers, self.used = _packed(free & self._likely(relaxation, start, heat, free))
        self.trip = np.where(self.used, relaxation.trip[sites[:, None], self.customers], 0.0)
        self.rates = (relaxation.rates[self.customers] * self.used[..., None]).astype(np.float32)
        width = relaxation.ranked.shape[1] + 1
        self.toll = self.customers * width + relaxation.nearer[sites[:, None], self.customers]
        self.captive_row, customer = np.nonzero(self.captive)
        self.captive_toll = customer * width + relaxation.nearer[sites[self.captive_row], customer]

        # The three columns are the number of sites, the budget and the servers.
        use = np.column_stack([np.ones(len(part.live)), model.options.use])
        least = model.least_by_site(use, part.live)[part.must_open].sum(axis=0)
        most = model.most_by_site(use, part.live).sum(axis=0)
        low = np.array([part.counts[0], 0.0, 0.0])
        high = np.append(part.counts[1], model.limits)
        self.limited = np.flatnonzero((low > least) | (high < most))
        self.use = use[self.options][..., self.limited]
        self.low = np.maximum(low, least)[self.limited]
        self.high = np.minimum(high, most)[self.limited]

    def _likely(
        self, relaxation: Relaxation, start: Multipliers, heat: Floats, free: Flags
    ) -> Flags:
        """Flag the likely pairs, at the prices of the site's option that charges least for load."""
        model, weight = relaxation.model, relaxation.weight
        prices = relaxation.load_prices(start)[self.options]
        cheapest = np.where(self.live, prices @ weight, np.inf).argmin(axis=1)
        charged = (prices[np.arange(len(prices)), cheapest] * weight) @ relaxation.rates.T
        trip = (relaxation.trip[:-1] + relaxation.tolls(start.passing)[1])[self.sites]
        reduced = np.where(free, trip + charged - start.customer[0], np.inf)
        reach = _REACH * heat + _MARGIN * model.unit * model.demand[0]
        # Every customer keeps its best two sites, so that its multiplier cannot run away.
        second = np.sort(reduced, axis=0)[:2].max(axis=0)
        return reduced <= np.maximum(reach, second)


def _packed(chosen: Flags) -> tuple[Ints, Flags]:
    """Each row's chosen columns, padded to one width, and flags that are false at the padding."""
    columns = np.argsort(~chosen, axis=1, kind="stable")[:, : max(chosen.sum(axis=1).max(), 1)]
    return columns, np.take_along_axis(chosen, columns, axis=1)
