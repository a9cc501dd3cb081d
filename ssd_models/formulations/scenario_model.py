"""The extensive form: `x` and the sizes that are built once, and a block for each scenario.

A site is either *built once*, with one size for all scenarios, or *staffed* anew for each. A
staffed site pays the line of a cell, as in `cell_model.py`. A built site takes an *option*, which
is a size or a range of sizes, with a *table* of lines below its running cost
(`problem/options.py`). The model merges consecutive options into a *run*, written (site, first
option, one past the last). The arrays `options.scale` and `options.price` are by option and end: 0
is its least capacity, and 1 its largest.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ssd_models.formulations import skeleton
from ssd_models.formulations.cell_model import first_cells
from ssd_models.problem.envelope import Envelope
from ssd_models.problem.flows import UNSERVED
from ssd_models.problem.futures import built_once, futures_of, trip_costs
from ssd_models.problem.geometry import TIE
from ssd_models.problem.instance import Instance, unchecked_copy
from ssd_models.problem.options import options_of
from ssd_models.problem.shared_limits import limits_of
from ssd_models.problem.values import Floats, Ints

# At first a staffed site's cells are as fine as `_CHORDS` chords. A built site with no levels has
# up to `_RANGES` runs, and each table has up to `_LINES` lines.
_CHORDS, _RANGES, _LINES = 4, 6, 8
# The first lines are at utilizations whose slack is at least this share.
_LEAST_SLACK = 0.02
# A site that is used has its runs cut at these offsets from the option that the solution chose.
_CUTS = np.array([-240, -80, -25, -7, -1, 0, 1, 2, 8, 26, 81, 241])
# Its table gets the lines of the cells at these offsets from the cell of each load.
_NEW_LINES = np.array([-12, 0, 12])


class Lines:
    """How closely the model states the sites' costs. It is refined where solutions go.

    Attributes:
        envelopes: For each scenario, the cells of the sites that are staffed for it.
        runs: For each site that is built once, where its runs of options start and end.
        cells: For each table, by its first cell, the cells whose lines are in the model.
    """

    def __init__(self, instance: Instance, tick: skeleton.Tick) -> None:
        self.instance = instance
        built = built_once(instance)

        def only(sites: Any, of: Instance) -> Instance:
            status = (old if kept else "closed" for old, kept in zip(of.status, sites, strict=True))
            # A site that is open for one scenario may be idle in another, as under `min_sites`.
            return unchecked_copy(of, status=tuple(status), min_sites=1)

        self.envelopes: list[Envelope] = []
        if not built.all():
            staffed = (only(~built, future.instance) for future in futures_of(instance))
            self.envelopes = [first_cells(plain, _CHORDS, tick) for plain in staffed]
        self.options = options = options_of(only(built, instance), tick)
        self.runs: dict[int, Ints] = {}
        self.cells: dict[int, Ints] = {}
        for i in np.flatnonzero(built & instance.usable).tolist():
            first, end = options.start[i : i + 2]
            count = end - first if instance.site_costs.uses["levels"][i] else _RANGES
            self.runs[i] = np.unique(np.linspace(first, end, count + 1).round().astype(np.int64))
        for first, last in set(zip(options.first.tolist(), options.last.tolist(), strict=True)):
            shares = options.cells.right[last - 1] * (1 - np.geomspace(1, _LEAST_SLACK, _LINES))
            self.cells[first] = np.unique(
                first + options.cells.right[first:last].searchsorted(shares)
            )

    def refine(self, model: Any, loads: Floats, tolerance: float) -> bool:
        """Tighten the lines at the model's solution, which has these loads by scenario and site."""
        options, changed = self.options, False
        for s, envelope in enumerate(self.envelopes):
            rows = np.array(
                [k for k, z in model.future[s].cell.items() if z.value > 0.5], dtype=int
            )
            changed |= envelope.refine_pieces(rows, loads[s, envelope.pieces.site[rows]], tolerance)
        # At each built site, split the runs near the chosen capacity, and add lines near its loads.
        for (i, first, end), z in model.z.items():
            if z.value < 0.5:
                continue
            k = end - 1
            upper = model.upper[i, first, end].value
            capacity = (1 - upper) * options.scale[first, 0] + upper * options.scale[k, 1]
            best = first + options.scale[first:end, 1].searchsorted(capacity)
            runs = np.union1d(self.runs[i], np.clip(best + _CUTS, *self.runs[i][[0, -1]]))
            table = int(options.first[k])
            used = options.cells.right[table : options.last[k]].searchsorted(
                loads[:, i] / (capacity or 1)
            )
            near = np.clip(table + used[:, None] + _NEW_LINES, table, options.last[k] - 1)
            cells = np.union1d(self.cells[table], near)
            changed |= len(runs) > len(self.runs[i]) or len(cells) > len(self.cells[table])
            self.runs[i], self.cells[table] = runs, cells
        return changed


def extensive_form(lines: Lines, tick: skeleton.Tick) -> Any:
    """Build the model. `future[s]` is scenario s's block, with sites and customers by position."""
    instance, options = lines.instance, lines.options
    model = skeleton.location(instance, "milp")
    x = {n: model.x[i] for i, n in skeleton.usable_sites(instance).items()}
    # The first stage: an open site that is built once takes one run, and a mix of its two ends.
    runs = [
        (i, *run)
        for i, ends in lines.runs.items()
        for run in zip(ends[:-1].tolist(), ends[1:].tolist(), strict=True)
    ]
    model.z = pyo.Var(runs, within=pyo.Binary, doc="1 if site i has an option of this run")
    model.upper = pyo.Var(runs, bounds=(0, 1), doc="The weight of the run's largest capacity")
    model.rows = pyo.ConstraintList()
    costs = [float(instance.fixed_cost[i]) * x[i] for i in x.keys() - lines.runs.keys()]
    for i in lines.runs:
        model.rows.add(sum(model.z[run] for run in runs if run[0] == i) == x[i])
    for run in runs:
        z, upper = model.z[run], model.upper[run]
        model.rows.add(upper <= z)
        low, high = float(options.price[run[1], 0]), float(options.price[run[2] - 1, 1])
        costs.append(low * z + (high - low) * upper)

    # The second stage: each scenario assigns the customers, and pays for the loads that they bring.
    futures = futures_of(instance)
    model.future = pyo.Block(range(len(futures)))
    for s, (future, trip) in enumerate(zip(futures, trip_costs(instance), strict=True)):
        block = model.future[s]
        paid = _assign(block, future.instance, trip, x, tick)
        load: dict[int, list[Any]] = {i: [] for i in x}
        paid += _run_built(block, model, lines, load)
        if lines.envelopes:
            paid += _run_staffed(
                block, lines.envelopes[s], x, load, set(lines.runs), model.origin.rate_unit
            )
        demand = (future.instance.demand / model.origin.rate_unit).tolist()
        for i, parts in load.items():
            brought = [d * block.y[i, j] for j, d in enumerate(demand) if d and (i, j) in block.y]
            if brought or parts:
                block.rows.add(pyo.quicksum(brought) == pyo.quicksum(parts))
        _share_limits(block, model, lines, s)
        costs.append(future.weight * skeleton.long_sum(paid))
    model.cost = pyo.Objective(expr=skeleton.long_sum(costs), doc="The weighted mean cost")
    model.typical = pyo.ComponentMap()
    model.skip_presolve = True  # as in the cell model
    model.few_root_cuts = False
    return model


def _assign(
    block: Any, plain: Instance, trip: Floats, x: dict[int, Any], tick: skeleton.Tick
) -> list[Any]:
    """Give each customer an open site, or `n_sites` if it is left out. Returns the cost terms."""
    pairs = list(map(tuple, np.argwhere(np.isfinite(trip)).tolist()))
    block.y = pyo.Var(pairs, within=pyo.Binary, doc="1 if site i serves customer j")
    block.rows = pyo.ConstraintList()
    for j, access in enumerate(plain.access_matrix().T):
        tick()
        choices = np.flatnonzero(np.isfinite(trip[:, j])).tolist()
        block.rows.add(pyo.quicksum(block.y[i, j] for i in choices) == 1)
        sites = [i for i in choices if i in x]
        for i in sites:
            block.rows.add(block.y[i, j] <= x[i])
            if plain.routing == "nearest":
                farther = [block.y[k, j] for k in sites if access[k] > access[i] * TIE]
                block.rows.add(pyo.quicksum(farther) + x[i] <= 1)
    return [float(trip[pair]) * block.y[pair] for pair in pairs]


def _run_built(block: Any, model: Any, lines: Lines, load: dict[int, list[Any]]) -> list[Any]:
    """State the built sites' running costs in one scenario, and return them as terms.

    A run is a mix of its two ends, each of which takes a part of the load and pays for it. Those
    parts are appended to `load`, by site.
    """
    options = lines.options
    block.share = pyo.Var(pyo.Any, bounds=(0, None), dense=False, doc="Load over capacity")
    block.running = pyo.Var(pyo.Any, bounds=(0, None), dense=False, doc="The running cost")
    # Only one run of a site is in use, so those with one table share its lines at each end.
    by_table: dict[tuple[int, int, int], list[tuple[Any, Any]]] = {}
    for run, z in model.z.items():
        i, k = run[0], run[2] - 1
        low, high = float(options.scale[run[1], 0]), float(options.scale[k, 1])
        ends = {high: z} if low == high else {low: z - model.upper[run], high: model.upper[run]}
        for end, (capacity, weight) in enumerate(ends.items()):
            share = block.share[*run, end]
            block.rows.add(share <= float(options.most[k, 0]) * weight)
            if options.least[k, 0]:
                block.rows.add(share >= float(options.least[k, 0]) * weight)
            load[i].append(capacity / model.origin.rate_unit * share)
            by_table.setdefault((i, int(options.first[k]), end), []).append((weight, share))
    for key, parts in by_table.items():
        weight, share = (sum(terms) for terms in zip(*parts, strict=True))
        for c in lines.cells[key[1]].tolist():
            at_zero = float(options.cells.value[c] - options.cells.slope[c] * options.cells.left[c])
            block.rows.add(
                block.running[key] >= at_zero * weight + float(options.cells.slope[c]) * share
            )
    return list(block.running.values())


def _run_staffed(
    block: Any,
    envelope: Envelope,
    x: dict[int, Any],
    load: dict[int, list[Any]],
    built: set[int],
    unit: float,
) -> list[Any]:
    """Put each staffed site's load in one cell, and add it to `load`. Returns the cost terms."""
    pieces = envelope.pieces
    block.cell = pyo.Var(range(len(pieces.site)), within=pyo.Binary, doc="1 if the load is in it")
    block.part = pyo.Var(range(len(pieces.site)), bounds=(0, 1), doc="How far into it that is")
    paid = []
    for k, (i, left, right, value, slope) in enumerate(
        zip(*(c.tolist() for c in pieces[:5]), strict=True)
    ):
        block.rows.add(block.part[k] <= block.cell[k])
        load[i] += [left / unit * block.cell[k], (right - left) / unit * block.part[k]]
        paid += [value * block.cell[k], slope * (right - left) * block.part[k]]
        if left > right:  # its sizes suit no load of its cell
            block.rows.add(block.cell[k] == 0)
    for i in x.keys() - built:
        rows = np.flatnonzero(pieces.site == i).tolist()
        block.rows.add(pyo.quicksum(block.cell[k] for k in rows) == x[i])
    return paid


def _share_limits(block: Any, model: Any, lines: Lines, s: int) -> None:
    """What is built and the staff of scenario s keep within the `budget` and `max_servers`."""
    uses = [(lines.options.use[first], z) for (_, first, _), z in model.z.items()]
    if lines.envelopes:
        uses += zip(lines.envelopes[s].pieces.use, block.cell.values(), strict=True)
    for column, limit in enumerate(limits_of(lines.instance).tolist()):
        if limit < np.inf and uses:
            size = limit or 1.0
            shares = [float(use[column] / size) * chosen for use, chosen in uses]
            block.rows.add(skeleton.long_sum([0.0, *shares]) <= limit / size)


def read_assignments(model: Any) -> Ints:
    """By scenario, each customer's site by position."""
    instance = model.origin.instance
    site_of = np.full((len(model.future), instance.n_customers), UNSERVED)
    for s, block in model.future.items():
        for (i, j), y in block.y.items():
            if y.value > 0.5 and i < instance.n_sites:
                site_of[s, j] = i
    return site_of


def exclude(model: Any, site_of: Ints) -> None:
    """Rule out these assignments of all scenarios together."""
    rows = np.where(site_of == UNSERVED, model.origin.instance.n_sites, site_of)
    chosen = [model.future[s].y[int(i), j] for (s, j), i in np.ndenumerate(rows)]
    model.rows.add(skeleton.long_sum(chosen) <= len(chosen) - 1)
