"""The Lagrangian bound of a part, with a price π on each load of each option.

An option's value is its price + Σ_t weight_t·conjugate_t(π_t) + Σ_j min(0, reduced cost of j), and
j's reduced cost is trip_j − u_j + Σ_t weight_t·π_t·rate_jt. See docs/bounds-options.md.

`options/model.py` defines part, option, column and captive. An option's two *ends* are its least
and largest capacity. A *hull* is a convex function below one column's cost, and its *conjugate* is
the least of hull(load) − π·load. *Passing* is going beyond an open site under nearest routing.
"""

import numpy as np

from lagrangian.engine.options.model import Bound, Model, Part
from ssd_models.io.formats.options_certificate import Multipliers
from ssd_models.problem.geometry import TIE
from ssd_models.problem.shapes.hulls import hulls_of
from ssd_models.problem.values import Check, Flags, Floats, Ints

# Under nearest routing, the bound prices passing each of so many of a customer's nearest sites.
_RANKS = 16
# A sum is off by less than this share of the sizes of its terms.
_ROUNDING = 1e-12
# So many reduced costs are held at once.
_BLOCK = 1_000_000


class Relaxation:
    """Computes that bound. The model has just one scenario, so arrays leave that axis out.

    Attributes:
        weight: The weight of each column's price: its period's share, or 1 for the mean load.
        hull: By option, end and column, which of the `hulls` lies below its cost.
        ranked: Under nearest routing, each customer's nearest sites in order. Else none.
        nearer: By site and customer, how many `ranked` sites the customer would rather use.
    """

    def __init__(self, model: Model, check: Check) -> None:
        self.model = model
        self.rates = model.rates[0]
        self.trip = model.trip[0]
        self.weight = np.append(model.share, 1.0)[: self.rates.shape[1]]
        self.hull, corners = hulls_of(model.options, len(model.share), check)
        self.hulls = len(corners)
        # All corners are sorted by their hull, and then by the slope that follows them.
        slopes = [np.append(np.diff(costs) / np.diff(loads), 1e300) for loads, costs in corners]
        # Complex numbers sort by real and then imaginary part, so one search finds both.
        self._keys = np.concatenate([n + 1j * slope for n, slope in enumerate(slopes)])
        self._loads, self._costs = map(np.concatenate, zip(*corners, strict=True))
        access = model.access
        self.ranked = access.argsort(axis=0, kind="stable")[: _RANKS if model.nearest else 0].T
        self.nearer = np.zeros(access.shape, dtype=np.int8)
        for sites in self.ranked.T:
            self.nearer += access[sites, np.arange(len(sites))] * TIE < access

    def conjugate(self, hull: Ints, price: Floats) -> Floats:
        """The least of a hull's cost less what its load earns at a price."""
        corner = self._keys.searchsorted(hull + 1j * price)
        return self._costs[corner] - price * self._loads[corner]

    def tolls(self, passing: Floats) -> tuple[Floats, Floats]:
        """What multipliers on passing the `ranked` sites add to each open site and each pair."""
        on_sites = np.bincount(self.ranked.ravel(), passing.ravel(), len(self.nearer))
        passed = np.pad(passing.cumsum(axis=1), ((0, 0), (1, 0)))
        return on_sites.astype(float), passed[np.arange(len(passed)), self.nearer]

    def captive(self, part: Part) -> Flags:
        """By site and customer: where the site, if it is open, has to serve the customer."""
        return self.model.captors(part) == np.arange(len(self.trip))[:, None]

    def load_prices(self, multipliers: Multipliers) -> Floats:
        """The prices π by option and column, with 0 for an option that has none."""
        prices = np.zeros(self.model.most_load.shape)
        prices[multipliers.priced] = multipliers.load
        return prices

    def bound(self, part: Part, multipliers: Multipliers) -> Bound:
        """What the multipliers prove, on all the part's pairs and options and with no smoothing."""
        model = self.model
        u, on_use = multipliers.customer[0], multipliers.use[0]
        allowed, captive = part.allowed[0], self.captive(part)
        site_tolls, pair_tolls = self.tolls(multipliers.passing)
        reduced = np.where(allowed, self.trip - u, 0.0)
        reduced[:-1] += pair_tolls
        charges = site_tolls[model.options.site] + multipliers.sites + model.options.use @ on_use
        prices = self.load_prices(multipliers)
        option = np.full(len(part.live), np.inf)
        # The least that each site adds if it serves each customer.
        serving = np.full(allowed.shape, np.inf)
        # Value each live option, at its cheaper end and with its captives and all who gain.
        live = np.flatnonzero(part.live)
        for block in np.array_split(live, 1 + len(live) * len(u) // _BLOCK):
            site, price = model.options.site[block], prices[block]
            costs = (price * self.weight) @ self.rates.T + reduced[site]
            taken = allowed[site] & ((costs < 0) | captive[site])
            ends = self.conjugate(self.hull[block], price[:, None]) @ self.weight
            value = (model.options.price[block] + ends).min(axis=1) + charges[block]
            sizes = np.abs(value) + np.abs(price) * model.most_load[block] @ self.weight
            option[block] = value + (costs * taken).sum(axis=1) - _ROUNDING * sizes
            starts = np.flatnonzero(np.diff(site, prepend=-1))
            least = np.minimum.reduceat(option[block, None] + np.where(taken, 0.0, costs), starts)
            serving[site[starts]] = np.minimum(serving[site[starts]], least)

        # Each site takes its best option, or closes if it may. Then sum all terms of the bound.
        by_site = model.least_by_site(option, part.live)
        by_site = np.where(part.must_open, by_site, np.minimum(by_site, 0.0))
        left_out = allowed[-1] & ((reduced[-1] < 0) | captive[-1])
        serving[-1] = np.where(left_out, 0.0, reduced[-1])
        count = multipliers.sites * part.counts[int(multipliers.sites > 0)]
        limits = on_use * np.where(on_use > 0, model.limits, 0.0)
        terms = np.concatenate([u, by_site, reduced[-1, left_out], [-count], -limits, -site_tolls])
        total = float(terms.sum() - _ROUNDING * np.abs(terms).sum())
        others = total - np.append(by_site, 0.0)
        taking = others[model.options.site] + option
        return Bound(multipliers, total, taking, others[:-1], (others[:, None] + serving)[None])
