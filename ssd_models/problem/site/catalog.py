"""The sites of an instance, sorted by how they are built.

φ(load) is the least that capacity and waiting cost at a site.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ssd_models.problem.fields import FIELDS, rows_set
from ssd_models.problem.site import rules, sizes
from ssd_models.problem.site.curves import Curve, Custom
from ssd_models.problem.site.periods import STEADY, Day, Periods
from ssd_models.problem.site.queues import STAFFED, DelayQueue, queue_for
from ssd_models.problem.site.rules import Terms
from ssd_models.problem.site.sites import Sites
from ssd_models.problem.values import Flags, Floats, Ints, distinct_rows

# Sites are built alike if they have one curve and queue, and set the same of these fields.
_BUILDING = (*STAFFED, "levels", "staffing")
# Fields that do not enter φ.
_OUTSIDE_PHI = ("fixed_cost", "service_cost", "status")
# Fields that enter φ, but not the largest load that a given capacity may take.
_OUTSIDE_RULES = (
    *("capacity_cost", "waiting_cost", "lost_cost", "staffing", "min_load"),
    *("levels", "min_capacity", "max_capacity", "existing_capacity"),
)


class SiteCatalog:
    """The sites' fields, and what follows from them alone.

    Attributes:
        columns: The sites' fields by name.
        uses: For each optional field, which sites set it.
        limited: The sites whose φ may not be concave.
        stepped: The sites that come in levels or whole servers.
        lossy: The sites that lose some of their arrivals.
        day: The instance's periods.
    """

    def __init__(
        self, curves: Sequence[Curve], columns: Mapping[str, Any], periods: Periods | None = None
    ) -> None:
        self._curves = curves
        self.columns = columns
        self.day = Day.of(periods)
        optional = [FIELDS[name] for name in columns if not FIELDS[name].required]
        self.uses = {field.name: rows_set(field, columns[field.name]) for field in optional}
        self._use_table = np.array(list(self.uses.values()))
        limits = [not field.concave for field in optional]
        self.limited: Flags = np.asarray(self._use_table[limits].any(axis=0))
        self.stepped: Flags = self.uses["levels"] | self.uses["server_rate"]
        losing = [self.uses[name] for name, queue in STAFFED.items() if queue.loses]
        self.lossy: Flags = np.any(losing, axis=0) & self.uses["server_rate"]

    @property
    def by_period(self) -> Flags:
        """The sites that are sized for each of several periods."""
        return self.uses["staffing"] & self.day.varies

    def used_by(self, sites: Flags | slice) -> set[str]:
        """The optional fields that any of these sites sets."""
        used = np.asarray(self._use_table[:, sites].any(axis=1))
        return set(itertools.compress(self.uses, used.tolist()))

    @cached_property
    def queues(self) -> tuple[DelayQueue, ...]:
        """Each site's queue, unless it has a `server_rate`."""
        kinds, kind_of = self.kinds
        return tuple(kinds[kind][1] for kind in kind_of.tolist())

    @cached_property
    def kinds(self) -> tuple[list[tuple[Curve, DelayQueue]], Ints]:
        """The distinct pairs of curve and queue, by first site, and each site's place in them."""
        cv = self.columns["service_cv"]
        servers = self.columns["servers"]
        # Most sites share their curve's object, so only one site of each such set is looked at.
        objects = np.fromiter(map(id, self._curves), np.uint64)
        examples, place = distinct_rows(objects, cv, servers)
        kinds: list[tuple[Curve, DelayQueue]] = []
        known: dict[Any, int] = {}
        kind_of = np.empty(len(examples), dtype=np.int64)
        for i in np.sort(examples).tolist():
            curve = self._curves[i]
            queue = queue_for(float(cv[i]), int(servers[i]))
            key = id(curve) if isinstance(curve, Custom) else curve, queue
            if key not in known:
                known[key] = len(kinds)
                kinds.append((curve, queue))
            kind_of[place[i]] = known[key]
        return kinds, kind_of[place]

    @cached_property
    def twins(self) -> Ints:
        """For each site, the first site that has the same φ by having the same fields."""
        return self._first_alike(self.kinds[1], _OUTSIDE_PHI)

    @cached_property
    def same_rules(self) -> Ints:
        """For each site, the first site at which every capacity may take the same loads."""
        return self._first_alike(self.terms.queued, (*_OUTSIDE_PHI, *_OUTSIDE_RULES))

    def _first_alike(self, key: Ints | Flags, ignored: Sequence[str]) -> Ints:
        """For each site, the first site with the same `key` and fields, but for the `ignored`."""
        columns = [
            column.tolist() if FIELDS[name].numeric else list(map(repr, column))
            for name, column in self.columns.items()
            if name not in ignored and (name not in self.uses or self.uses[name].any())
        ]
        first: dict[tuple[Any, ...], int] = {}
        rows = zip(key.tolist(), *columns, strict=True)
        return np.array([first.setdefault(row, i) for i, row in enumerate(rows)])

    @cached_property
    def _groups(self) -> tuple[Ints, Ints]:
        """One example from each group of sites that are built alike, and each site's group."""
        return distinct_rows(self.kinds[1], *(self.uses[name] for name in _BUILDING), self.limited)

    def groups(self, sites: Ints) -> Iterator[Ints]:
        """Yield the positions in `sites` of each group of sites that are built alike."""
        examples, group_of = self._groups
        if not len(sites):
            return
        if len(examples) == 1:
            yield np.arange(len(sites))
            return
        order = np.argsort(group_of[sites], kind="stable")
        yield from np.split(order, np.flatnonzero(np.diff(group_of[sites[order]])) + 1)

    def alike(self, sites: Ints) -> Sites:
        """These sites, all of one group, as `Sites`: for arithmetic at given capacities."""
        return self._built_like(sites[0], self.terms.at(sites))

    def alone(self, i: int) -> Sites:
        return self._built_like(i, self.terms.at(i))

    def _built_like(self, i: int, terms: Terms) -> Sites:
        kinds, kind_of = self.kinds
        curve, given = kinds[kind_of[i]]
        staffed = None
        if self.uses["server_rate"][i]:
            staffed = next(queue for name, queue in STAFFED.items() if self.uses[name][i])
        return Sites(curve, given, staffed, STEADY if self.uses["staffing"][i] else self.day, terms)

    def sizes_of(self, i: int) -> sizes.Sizes:
        if self.uses["levels"][i]:
            return sizes.LEVELS
        if self.uses["server_rate"][i]:
            return sizes.SERVERS
        return sizes.RANGE if self.limited[i] else sizes.UNLIMITED

    @cached_property
    def terms(self) -> Terms:
        kinds, kind_of = self.kinds
        existing = self.columns["existing_capacity"]
        worth = np.zeros(len(existing))
        owners = np.flatnonzero(existing)
        for rows in self.groups(owners):
            curve, _ = kinds[kind_of[owners[rows[0]]]]
            worth[owners[rows]] = curve.value(existing[owners[rows]])
        return rules.terms_of(self.columns, worth * self.columns["capacity_cost"])

    @cached_property
    def level_table(self) -> Floats:
        """The levels as 2 × sites × levels: capacities, then stated costs. NaN fills the gaps."""
        lists = {id(levels): levels or () for levels in self.columns["levels"]}
        table = np.full((2, len(lists), max(1, *map(len, lists.values()))), np.nan)
        for row, levels in enumerate(lists.values()):
            for k, level in enumerate(levels):
                table[:, row, k] = level["capacity"], level.get("cost", np.nan)
        position = {key: row for row, key in enumerate(lists)}
        return table[:, [position[id(levels)] for levels in self.columns["levels"]]]

    @cached_property
    def level_prices(self) -> Floats:
        """What each level costs, whether or not the site's limits allow it."""
        capacity, stated = self.level_table
        price = stated.copy()
        site, k = np.nonzero(np.isnan(stated) & (capacity > 0))
        price[site, k] = self.curve_price(site, capacity[site, k])
        return price

    def curve_price(self, sites: Ints, capacity: Floats) -> Floats:
        """What these capacities cost by the sites' curves."""
        price = np.empty(len(sites))
        for rows in self.groups(sites):
            price[rows] = self.alike(sites[rows]).price(capacity[rows])
        return price
