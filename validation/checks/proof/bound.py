"""The Lagrangian bound of one node, and of the cases that its fixings rule out.

The bound is Σ_j min(u_j, cost of leaving j out) + the least sum of the open sites' values
(docs/bounds.md, statement 12). A site's *value* is a knapsack over its customers. An *effort* is
an index into `knapsack.EFFORTS`, and `enough` is the bound that the check has to reach.

A method that needs knapsacks solved is a generator. It yields them with an effort, and is sent
their values. That lets the walk solve those of many nodes together.
"""

from collections.abc import Generator
from typing import NamedTuple, TypeVar

import numpy as np

from ssd_models.problem.values import Flags, Floats, Ints
from validation.checks.proof.batch import Batch, in_order
from validation.checks.proof.choice import choose
from validation.checks.proof.costs import rounding
from validation.checks.proof.problem import UNDECIDED, UNSERVED
from validation.checks.proof.propagation import Propagated

T = TypeVar("T")
# Values from below and from above, and a method that asks for such values before it returns.
Range = tuple[Floats, Floats]
Asking = Generator[tuple[Batch, int], Range, T]
NOBODY = -1
# From this effort on, a site whose φ is only a lower bound is taken size by size.
_EFFORT_BY_SIZES = 3


class Charges(NamedTuple):
    """What the multipliers of other valid inequalities come to, besides those of the customers.

    Attributes:
        credit: What each site is paid if it is open.
        cut_credit: What a site is also paid at loads from `cut_from` up. It then pays `surcharge`
            for serving the customer in each row of `pairs`, which holds a site and a customer.
        debt: What comes off the bound. `turnover` sums its terms without their signs.
        size_price: What each size pays for its part of the shared limits, if there are any.
    """

    credit: Floats
    cut_from: Floats
    cut_credit: Floats
    pairs: Ints
    surcharge: Floats
    debt: float
    turnover: float
    size_price: Floats = np.zeros(0)


class Cases(NamedTuple):
    """In a case, `site` is open at a load from `low` to `high`, and serves `customer` or NOBODY."""

    site: Ints
    low: Floats
    high: Floats
    customer: Ints

    def at(self, n: Ints) -> "Cases":
        return Cases._make(column[n] for column in self)


class _Items(NamedTuple):
    """Some sites' customers in order, for each site in its `row`.

    They are all that a site can want, if its least load is at most `serves_up_to`. Filling in
    order, which is all that the least effort does, ends within `filled` items at every site.
    """

    row: Ints
    serves_up_to: Floats
    reduced: Floats
    fixed: Floats
    who: Ints
    costs: Floats
    demands: Floats
    filled: int


class Bound:
    """A node's bounds if customer j pays u_j and need not be served exactly once. They only rise.

    Attributes:
        total: No design of the node costs less.
        if_closed: The same for those with each site closed.
        value: A lower bound on what each site adds if it is open, and `others` on all else then.
    """

    def __init__(self, node: Propagated, u: Floats, charges: Charges) -> None:
        self._node = node
        self._charges = charges
        part = node.part
        self._u = np.where(node.settled == UNDECIDED, u, 0.0)
        self._in_cuts = np.bincount(charges.pairs[:, 0], minlength=len(node.base)) > 0
        row = np.array([UNSERVED])
        self._outside = np.where(part.allowed(row), part.problem.costs(row), np.inf)[0]
        self._paid = np.where(
            node.settled == UNSERVED, self._outside, np.minimum(self._u, self._outside)
        )
        self.value = np.where(part.may_open, -np.inf, np.inf)
        self._upper = np.full(len(node.base), np.inf)
        self.total = -np.inf
        self.others, self.if_closed = np.full((2, len(node.base)), -np.inf)
        self._listed: dict[bool, _Items] = {}

    @property
    def if_open(self) -> Floats:
        return np.where(
            self.value < np.inf, np.maximum(self.others + self.value, self.total), np.inf
        )

    def doubt(self, enough: float) -> float:
        """About how much more effort on the sites could add to a figure that is below `enough`."""
        return float((self._upper - self.value)[self._unsettled(enough)].sum())

    def _unsettled(self, enough: float) -> Flags:
        return (self._upper > self.value) & ~(self.if_open >= enough)

    def refine(self, effort: int, enough: float) -> Asking[None]:
        """Raise the values of the sites that a design under `enough` could open."""
        part = self._node.part
        sites = np.flatnonzero(self._unsettled(enough))
        if len(sites):
            cases = Cases(sites, part.low[sites], part.high[sites], np.full(len(sites), NOBODY))
            lower, upper = yield from self.values(cases, self._upper[sites], effort, enough)
            self.value[sites] = np.maximum(self.value[sites], lower)
            self._upper[sites] = upper
        if len(sites) or not effort:
            self.choose(None)

    def choose(self, enough: float | None) -> None:
        """Update the bounds from the sites' values. With `enough`, also try whole sites only."""
        charges = self._charges
        value = self.value
        # Huge multipliers cancel badly, so rounding is charged against the bound.
        size = np.abs(self._u).sum() - value[value < 0].sum() + charges.turnover
        size += np.abs(charges.credit).sum() + charges.cut_credit.sum()
        terms = len(self._u) + len(value) + len(charges.pairs) + len(self._node.part.groups)
        shift = float(self._paid.sum() - charges.debt - rounding(terms, size))
        total, if_open, if_closed = choose(
            self._node, value, None if enough is None else enough - shift
        )
        # A figure that is NaN proves nothing, and `fmax` passes over it.
        self.total = float(np.fmax(self.total, total + shift))
        self.others = np.fmax(self.others, if_open - value + shift)
        self.if_closed = np.fmax(self.if_closed, if_closed + shift)

    def if_left_out(self, customer: Ints) -> Floats:
        """A bound on the designs that leave each of these customers out."""
        extra = np.where(self._node.settled == UNDECIDED, self._outside - self._paid, 0.0)
        return self.total + extra[customer]

    def first_values(self, cases: Cases) -> Floats:
        """Lower bounds on what the site adds in each case, with no knapsack for any one of them.

        One more customer never makes the others cheaper to serve, unless the site needs load.
        """
        node = self._node
        site, _, _, customer = cases
        simple = ~self._in_cuts & (node.part.low <= node.base)
        undecided = (customer != NOBODY) & (node.settled[customer] == UNDECIDED)
        n = np.flatnonzero(undecided & simple[site])
        value = self.value[site]
        extra = node.part.problem.pair_costs(site[n], customer[n]) - self._u[customer[n]]
        value[n] = np.fmax(value[n], value[n] + extra)
        return value

    def values(self, cases: Cases, upper: Floats, effort: int, enough: float) -> Asking[Range]:
        """What the site adds in each case, from below and above, as `Knapsacks.solve` gives it."""
        others = self.others[cases.site]
        # A little more than is needed, so that no rounding leaves the sum just short.
        needed = enough - others + 1e-14 * (abs(enough) + np.abs(others))

        def side(part: Cases, due: Flags, charged: bool) -> Asking[Floats]:
            found = np.full((2, len(due)), np.inf)
            for n in self._node.part.problem.batches(np.flatnonzero(due)):
                batch = self._knapsacks(part.at(n), charged, effort, needed[n], upper[n])
                found[:, n] = yield from self._solved(batch, effort)
            return found

        # The cuts charge a site only from its `start` on, so each side has a knapsack of its own.
        # At exactly that load, they hold both with the site and without it.
        in_cuts = self._in_cuts[cases.site]
        start = np.where(in_cuts, self._charges.cut_from[cases.site], np.inf)
        on_edge = in_cuts & (cases.low == start) & (cases.high == start)
        reaches_below = ~in_cuts | (cases.low < start)
        reaches_above = in_cuts & ((cases.high > start) | (cases.low >= start))
        small = cases._replace(high=np.minimum(cases.high, start))
        large = cases._replace(low=np.maximum(cases.low, start))
        below = yield from side(small, reaches_below | on_edge, charged=False)
        above = yield from side(large, reaches_above, charged=True)
        lower, reached = np.where(on_edge, np.maximum(below, above), np.minimum(below, above))
        return lower, reached

    def _solved(self, batch: Batch, effort: int) -> Asking[Range]:
        """Ask for a batch's values. Under shared limits, a site's is the least over its sizes.

        If a site may have any size, and no size has a price, that is its value with φ.
        """
        part = self._node.part
        sizes = part.problem.sizes
        if sizes is None or part.sizes is None:
            return (yield batch, effort)
        price = self._charges.size_price
        plain = np.ones(len(part.low), dtype=bool)
        plain[sizes.site[~part.sizes | (price != 0)]] = False
        # Where a limit alone rules out some sizes, φ is only a lower bound. It is tried first.
        plain &= sizes.complete | (effort < _EFFORT_BY_SIZES)
        found = np.full((2, len(batch.site)), np.inf)
        whole = np.flatnonzero(plain[batch.site])
        if len(whole):
            found[0, whole], upper = yield batch.at(whole), effort
            found[1, whole] = np.where(sizes.complete[batch.site[whole]], upper, np.inf)

        # Every other site gets a knapsack for each size that fits, and keeps the least.
        sized = np.flatnonzero(~plain[batch.site])
        row, size = sizes.of(batch.site[sized])
        row = sized[row]
        least_load = np.maximum(batch.low, batch.base)[row]
        fits = part.sizes[size] & (least_load <= sizes.most_load[size] * part.problem.leeway**2)
        row, size = row[fits], size[fits]
        for n in part.problem.batches(np.arange(len(row))):
            some = batch.at(row[n])
            some = some._replace(
                site=part.problem.size_costs.rows_of(size[n]),
                fixed=some.fixed + price[size[n]],
                high=np.minimum(some.high, sizes.most_load[size[n]]),
            )
            lower, upper = yield some, effort
            np.minimum.at(found[0], row[n], lower)
            np.minimum.at(found[1], row[n], upper)
        return found[0], found[1]

    def _knapsacks(
        self, cases: Cases, charged: bool, effort: int, enough: Floats, upper: Floats
    ) -> Batch:
        """Build each case's knapsack. Its own customer joins the base load, and is no item."""
        node = self._node
        j = cases.customer
        items = self._listed.get(charged)
        if items is None or not (cases.low <= items.serves_up_to[cases.site]).all():
            items = self._listed[charged] = self._items(cases, charged)
        row = items.row[cases.site]
        takes = (j != NOBODY) & (node.settled[j] == UNDECIDED)
        its_cost = np.where(takes, items.reduced[row, j], 0.0)
        amount = np.where(takes, node.part.problem.demand[j], 0.0)
        # Beyond those that fill the site: one in part, the case's customer, and the padding.
        width = items.costs.shape[1] if effort else items.filled + 3
        costs, demands = items.costs[row, :width], items.demands[row, :width]
        if takes.any():  # the items after the customer move up
            is_customer = (items.who[row, :width] == j[:, None]) & takes[:, None]
            moves = is_customer.cumsum(axis=1)[:, :-1] > 0
            for table in (costs, demands):
                table[:, :-1] = np.where(moves, table[:, 1:], table[:, :-1])
        costs[:, -1] = demands[:, -1] = 0.0
        counted_already = (amount == 0) & (its_cost < 0)
        fixed = items.fixed[row] + np.where(counted_already, 0.0, its_cost)
        loads = node.base[cases.site] + amount, cases.low, cases.high
        return Batch(cases.site, costs, demands, fixed, *loads, enough, upper)

    def _items(self, cases: Cases, charged: bool) -> _Items:
        """List the customers that the cases' sites could want. `charged` adds the cuts' terms."""
        node = self._node
        charges = self._charges
        problem = self._node.part.problem
        sites = np.unique(cases.site)
        row = np.full(len(node.base) + 2, -1)  # the last two are for UNDECIDED and UNSERVED
        row[sites] = np.arange(len(sites))
        demand = problem.demand
        reduced = problem.costs(sites) - self._u
        fixed = (problem.table.fixed_cost - charges.credit)[sites]
        if charged:
            fixed -= charges.cut_credit[sites]
            listed = row[charges.pairs[:, 0]] >= 0
            site, customer = charges.pairs[listed].T
            np.add.at(reduced, (row[site], customer), charges.surcharge[listed])
        # Customers who are settled at a site count towards its fixed part.
        owner = row[node.settled]
        held = np.flatnonzero(owner >= 0)
        fixed += np.bincount(owner[held], reduced[owner[held], held], len(sites))
        choices = node.part.allowed(sites) & (node.settled == UNDECIDED)
        chosen = choices & (reduced < 0)
        if not demand.all():  # with no demand, a customer is taken if it gains
            fixed += np.where(chosen, reduced, 0.0)[:, demand == 0].sum(axis=1)
        # A customer who does not gain helps only a site that may lack load.
        up_to = np.full(len(node.base), -np.inf)
        up_to[sites] = node.base[sites] + (0.0 if problem.limited else chosen @ demand * (1 - 1e-9))
        lacking = np.unique(cases.site[cases.low > up_to[cases.site]])
        chosen[row[lacking]] = choices[row[lacking]]
        up_to[lacking] = np.inf
        customers, costs, demands = in_order(reduced, demand, chosen & (demand > 0))
        fits = demands.cumsum(axis=1) <= (node.part.high * (1 + 1e-9) - node.base)[sites, None]
        filled = int((fits & (customers >= 0)).sum(axis=1).max())
        return _Items(row, up_to, reduced, fixed, customers, costs, demands, filled)
