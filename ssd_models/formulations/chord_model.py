"""The chord model: uncapacitated location over copies of each site, one per chord of φ.

φ is a site's least cost of capacity and waiting at a load. A *copy* pays one chord of φ, as a fixed
cost and a cost per unit of demand. `y[i, j]` says that site i serves customer j, and `z[i, k]` that
it uses its copy k. See statement 41 of docs/bounds-models.md.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from ssd_models.formulations import skeleton
from ssd_models.problem.feasibility import refuse_size
from ssd_models.problem.instance import Instance
from ssd_models.problem.values import Floats, Ints


class Copies(NamedTuple):
    """A row per copy: its site, its fixed cost, and its cost for each customer (or infinity)."""

    site: Ints
    fixed: Floats
    cost: Floats


class Chords:
    """Each site's chords. φ is concave, so their least is below φ, and meets it at their ends."""

    def __init__(self, instance: Instance, count: int) -> None:
        """The first chords end at the total demand, and at a geometric series below it."""
        self._instance = instance
        total = float(instance.demand.sum()) or 1.0
        least = float(instance.demand.min(where=instance.demand > 0, initial=total / 2))
        ratio = min(total / least, 10.0 * instance.n_customers) ** (1 / count)
        curved = np.append(0.0, total * ratio ** np.arange(1.0 - count, 1))
        self._ends = [curved if c else np.array([0.0, total]) for c in instance.capacity_cost]

    def copies(self, fixed_cost: Floats, pair_costs: Floats) -> Copies:
        """Make a copy for each chord, which pays that chord on top of its site's given costs."""
        instance = self._instance
        usable = np.flatnonzero(instance.usable).tolist()
        site = np.repeat(np.array(usable, dtype=int), [len(self._ends[n]) for n in usable])
        load = np.concatenate([[], *(self._ends[n] for n in usable)])
        count = len(site) * instance.n_customers
        refuse_size("milp", count, 50 * skeleton.MOST_PAIRS, "chord costs")
        phi = instance.size(site, load).cost
        left = np.flatnonzero(site[:-1] == site[1:])
        slope = (phi[left + 1] - phi[left]) / (load[left + 1] - load[left])
        fixed = fixed_cost[site[left]] + (phi[left] - slope * load[left])
        return Copies(site[left], fixed, pair_costs[site[left]] + slope[:, None] * instance.demand)

    def refine(self, sites: Sequence[int], loads: Sequence[float], tolerance: float) -> bool:
        """Split each chord that is over `tolerance` below φ at its load. Returns if any was."""
        refined = False
        for n, load in zip(sites, loads, strict=True):
            ends = self._ends[n]
            at = int(ends.searchsorted(load))
            if 0 < at < len(ends) and np.abs(ends - load).min() > 1e-9 * load:
                three = np.array([ends[at - 1], load, ends[at]])
                phi = self._instance.size(n, three).cost
                if phi[1] - np.interp(load, three[::2], phi[::2]) > tolerance:
                    self._ends[n] = np.insert(ends, at, load)
                    refined = True
        return refined


class OnChords(skeleton.Formulation):
    """`milp` with no limits. Each `y` is the sum of its shares on the site's copies."""

    def __init__(self, model: Any, scope: skeleton.Scope, tick: skeleton.Tick) -> None:
        super().__init__(model, scope)
        self._chords = Chords(self.instance, model.origin.chords)

    def state(self, tick: skeleton.Tick) -> None:
        model, instance = self.model, self.instance
        adds_load = (skeleton.pair_costs(instance) < np.inf) & (instance.demand > 0)
        copies = self._chords.copies(np.zeros(instance.n_sites), np.where(adds_load, 0.0, np.inf))
        block = skeleton.new_sizing(model, self.scope)
        for i, cost in _add_copies(model, block, copies, tick).items():
            block.cost[i] = cost
        shares = defaultdict(list)
        for (i, _, j), share in block.share.items():
            shares[i, j].append(share)
        block.split = pyo.Constraint(
            list(shares),
            rule=lambda _, i, j: sum(shares[i, j]) == model.y[i, j],
            doc="A site's customers are on its chords",
        )

    def tighten(self, tolerance: float) -> bool:
        site_of, opened = skeleton.read_assignment(self.model)
        loads = [self.instance.demand[site_of == n].sum() for n in opened]
        self.stale = self._chords.refine(opened, loads, tolerance)
        return self.stale


def copy_model(instance: Instance, copies: Copies, outside: Floats, tick: skeleton.Tick) -> Any:
    """The model with no `y`, for `solve_milp` alone. `outside` is the cost of being left out."""
    model = skeleton.location(instance, "milp")
    names = [(instance.site_ids[n], k) for k, n in enumerate(copies.site.tolist())]
    model.z = pyo.Var(names, within=pyo.Binary)
    costs = _add_copies(model, model, copies, tick)
    shares: dict[str, list[Any]] = {j: [] for j in instance.customer_ids}
    for (_, _, j), share in model.share.items():
        shares[j].append(share)
    left_out = skeleton.serve_everyone(model, shares, outside)
    model.cost = pyo.Objective(expr=skeleton.long_sum([*costs.values(), left_out]))
    return model


def _add_copies(model: Any, block: Any, copies: Copies, tick: skeleton.Tick) -> dict[str, Any]:
    """`z[i, k]` opens copy k, of site i, and `share[i, k, j]` gives it customer j.

    Returns what each site's copies cost.
    """
    instance = model.origin.instance
    allowed = np.isfinite(copies.cost)
    refuse_size("milp", allowed.sum(), skeleton.MOST_PAIRS, "assignment variables")
    block.share = pyo.Var(
        pyo.Any, within=pyo.NonNegativeReals, dense=False, doc="1 if i serves j on chord k"
    )
    block.on_chord = pyo.Constraint(pyo.Any, doc="Only the chosen chord has customers")
    block.one_chord = pyo.Constraint(model.sites, doc="An open site is on one chord")
    costs = {}
    for i, n in skeleton.usable_sites(instance).items():
        chords = np.flatnonzero(copies.site == n).tolist()
        block.one_chord[i] = sum(model.z[i, k] for k in chords) == model.x[i]
        terms = []
        for k in chords:
            tick()
            terms.append(float(copies.fixed[k]) * model.z[i, k])
            closed = -1 * model.z[i, k]
            customers = [instance.customer_ids[j] for j in np.flatnonzero(allowed[k]).tolist()]
            for j, cost in zip(customers, copies.cost[k, allowed[k]].tolist(), strict=True):
                share = block.share[i, k, j]
                # share ≤ z, in the form that Pyomo builds fastest
                block.on_chord[i, k, j] = (None, LinearExpression([share, closed]), 0)
                terms.append(cost * share)
        costs[i] = skeleton.long_sum(terms)
    return costs
