"""A node's fixings: a bound on the designs that each rules out, and what is left of the node.

A *fixing* is a decision, such as closing a site, whose opposite a bound has to rule out. Each row
of a `table` has its node, kind, site and customer, as in docs/certificates.md.
"""

import numpy as np

from ssd_models.io.formats import certificate_format as form
from ssd_models.problem.values import Flags, Floats, Ints
from validation.checks.proof.bound import NOBODY, Asking, Bound, Cases
from validation.checks.proof.problem import UNSERVED, Part
from validation.checks.proof.propagation import propagate

_NONE = np.zeros((0, 4), dtype=int)
_NO_LOADS = np.zeros(0)


class Fixings:
    """A node's fixings that are still to be justified. `part` has the justified ones applied.

    Attributes:
        least: The least bound of what has been ruled out.
    """

    def __init__(self, part: Part, table: Ints = _NONE, loads: Floats = _NO_LOADS) -> None:
        self.part: Part | None = part
        self.least = np.inf
        self._table = table
        self._loads = loads
        self._value = np.full(len(table), -np.inf)
        self._upper = np.full(len(table), np.inf)
        self._keep(~_holds(part, table, loads))

    def __len__(self) -> int:
        return len(self._table)

    def _keep(self, kept: Flags) -> None:
        self._table, self._loads = self._table[kept], self._loads[kept]
        self._value, self._upper = self._value[kept], self._upper[kept]

    def _cases(self) -> tuple[Ints, Cases]:
        """The fixings that rule out a load or a customer at an open site, and those cases."""
        assert self.part is not None
        _, kind, site, customer = self._table.T
        n = np.flatnonzero((kind >= form.RAISE_LOW) & (site != UNSERVED))
        kind, site, load = kind[n], site[n], self._loads[n]
        low, high = self.part.low[site], self.part.high[site]
        low = np.where(kind == form.LOWER_HIGH, np.maximum(low, load), low)
        high = np.where(kind == form.RAISE_LOW, np.minimum(high, load), high)
        return n, Cases(site, low, high, np.where(kind == form.FORBID, customer[n], NOBODY))

    def estimate(self, bound: Bound) -> None:
        """Bound each case from the value of its site alone."""
        n, cases = self._cases()
        self._value[n] = np.fmax(self._value[n], bound.first_values(cases))

    def examine(self, bound: Bound, effort: int, enough: float) -> Asking[None]:
        """Bound each case by a knapsack of its own, unless that cannot lift it to `enough`."""
        n, cases = self._cases()
        hope = bound.others[cases.site] + self._upper[n] + bound.doubt(enough)
        due = np.flatnonzero((self._upper > self._value)[n] & ~((hope < enough) & (effort > 1)))
        n = n[due]
        lower, self._upper[n] = yield from bound.values(
            cases.at(due), self._upper[n], effort, enough
        )
        self._value[n] = np.fmax(self._value[n], lower)

    def bounds(self, bound: Bound) -> Floats:
        """For each fixing, a bound on the designs that it rules out."""
        _, kind, site, customer = self._table.T
        found = np.fmax(bound.if_open[site], bound.others[site] + self._value)
        found = np.where(self._value == np.inf, np.inf, found)
        found = np.where(kind == form.OPEN, bound.if_closed[site], found)
        if (out := site == UNSERVED).any():
            found[out] = bound.if_left_out(customer[out])
        return np.fmax(found, bound.total)

    def take(self, bound: Bound, enough: float) -> None:
        """Apply the fixings whose bound reaches `enough`. Others may then follow by counting."""
        if not len(self) or not (taken := (found := self.bounds(bound)) >= enough).any():
            return
        assert self.part is not None
        self.least = min(self.least, float(found[taken].min()))
        self.part = _applied(self.part, self._table[taken], self._loads[taken])
        self._keep(~taken)
        if len(self):
            node = propagate(self.part)
            self.part = None if node is None else node.part
            self._keep(~_holds(self.part, self._table, self._loads))

    def start_again(self) -> None:
        """Forget the values, which belong to one `Bound`."""
        self._value[:] = -np.inf
        self._upper[:] = np.inf


def _applied(part: Part, table: Ints, loads: Floats) -> Part:
    _, kind, site, customer = table.T
    part = part.with_values("may_open", site[kind == form.CLOSE], False)
    part = part.with_values("is_open", site[kind == form.OPEN], True)
    for name, rows, combine in (
        ("low", kind == form.RAISE_LOW, np.maximum),
        ("high", kind == form.LOWER_HIGH, np.minimum),
    ):
        if rows.any():
            combined = combine(getattr(part, name)[site[rows]], loads[rows])
            part = part.with_values(name, site[rows], combined)
    return part.without(site[kind == form.FORBID], customer[kind == form.FORBID])


def _holds(part: Part | None, table: Ints, loads: Floats) -> Flags:
    """Which fixings the part obeys already. An empty one obeys all."""
    if part is None:
        return np.ones(len(table), dtype=bool)
    _, kind, site, customer = table.T
    holds = np.where(
        kind == form.OPEN, part.is_open[site], ~part.may_open[site] & (site != UNSERVED)
    )
    holds |= (kind == form.RAISE_LOW) & (part.low[site] >= loads)
    holds |= (kind == form.LOWER_HIGH) & (part.high[site] <= loads)
    if part.pairs is not None:
        holds |= (kind == form.FORBID) & ~part.pairs[site, customer]
    return holds
