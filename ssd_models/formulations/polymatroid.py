"""Extended polymatroid inequalities on the sites' costs, and the linear models that rest on them.

A concave function of a site's load is submodular in y. So it is at least the sum of what each
chosen variable adds along any *chain*, which is an order of them. See statement 40 of
docs/bounds-models.md.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from ssd_models.formulations import capacity, skeleton
from ssd_models.problem.feasibility import splits_demand
from ssd_models.problem.values import Floats

# The share by which a fractional solution must break a cut, for that to be added.
BROKEN = 1e-6


class Chain(NamedTuple):
    """A site's `x` and its `y` in some order, and the load as each of them turns to 1."""

    site: str
    position: int
    variables: list[Any]
    loads: Floats

    def through(self, values: Floats) -> Any:
        """The linear function that has these values along the chain."""
        gains = zip(np.diff(values, prepend=0.0).tolist(), self.variables, strict=True)
        return skeleton.long_sum([gain * variable for gain, variable in gains])


def tightest_chain(model: Any, i: str, n: int) -> Chain:
    """The chain whose inequalities are tightest at the present solution. It goes by falling y.

    Where demand is split, only the chord from no load to the largest is below the function.
    """
    instance = model.origin.instance
    if splits_demand(instance):
        most = capacity.largest_load(model, n)
        return Chain(i, n, [model.x[i], model.lam[i] / (most or 1.0)], np.array([0.0, most]))
    access = instance.access(n, np.arange(instance.n_customers)).tolist()
    distance = dict(zip(instance.customer_ids, access, strict=True))
    terms = skeleton.demands_at(model, i)
    # Among equal y, nearer customers go first, so that the cut stays tight for similar designs.
    terms.sort(key=lambda term: (-round(term[1].value or 0, 7), distance[term[1].index()[1]]))
    loads = np.cumsum([0.0, *(demand for demand, _ in terms)])
    return Chain(i, n, [model.x[i], *(y for _, y in terms)], loads)


def add_cost_cut(model: Any, chain: Chain, broken_by: float | None = None) -> bool:
    """Add the chain's inequality on its site's cost, as `add_if_broken` does.

    It uses the cost that the site would have with no limits. Limits only add to that, and so do a
    user's rules, but levels may have prices of their own.
    """
    i, n = chain.site, chain.position
    if i in model.stepped:
        return False
    least = _least_costs(model, n, chain.loads * model.origin.rate_unit)
    size = float(least[-1])  # dividing by it makes the cut the same in any unit of money
    if not 0 < size < np.inf:
        return False
    paid = model.sizing.cost[i] + capacity.credit(model, i, n)
    return add_if_broken(model, chain.through(least / size), paid / size, broken_by)


def add_if_broken(model: Any, lower: Any, upper: Any, share: float | None) -> bool:
    """Add the cut lower ≤ upper, unless it holds to within `share`. Returns if it was added."""
    if share is not None and pyo.value(upper) >= pyo.value(lower) * (1 - share) - 1e-7:
        return False
    skeleton.add_cut(model, lower <= upper)
    return True


def _least_costs(model: Any, n: int, loads: Floats) -> Floats:
    """Site n's cost at each load, with no limits. On tangents it is the paper's Theorem 1."""
    instance = model.origin.instance
    if model.origin.linearized is None:
        return instance.site_costs.unlimited(np.full(len(loads), n), loads).cost
    lines, price = model.origin.linearized.tangents[n], instance.capacity_cost[n]
    bought = price * lines.slopes * loads[:, None]
    spare = 2 * np.sqrt(instance.waiting_cost[n] * bought)
    return (price * lines.intercepts + bought + spare).min(axis=1)


class CostCuts(skeleton.Formulation):
    """A linear model in which a site pays only its level, or what the cuts of `chains` ask."""

    is_stand_in = True

    def state(self, tick: skeleton.Tick) -> None:
        model, instance = self.model, self.instance
        block = skeleton.new_sizing(model, self.scope)
        block.paid = pyo.Var(model.sites, bounds=(0, None), doc="The cost over that at full load")
        block.ceiling = pyo.Constraint(model.sites, doc="No more capacity than is allowed")
        total = instance.demand.sum()
        self.chains = [tightest_chain(model, i, n) for i, n in self.sites.items()]
        for chain in self.chains:
            tick()
            i, n = chain.site, chain.position
            if i in model.stepped:
                block.cost[i] = model.level_cost[i]
                continue
            size = float(_least_costs(model, n, np.array([total]))[0])
            block.cost[i] = (size if 0 < size < np.inf else 1.0) * block.paid[i]
            if (high := float(instance.site_costs.terms.high[n])) < total:
                block.ceiling[i] = model.mu[i] <= high / self.unit * model.x[i]
            add_cost_cut(model, chain)

    def separate(self) -> bool:
        used = [(i, n) for i, n in self.sites.items() if (self.model.x[i].value or 0) > 1e-7]
        tightest = [tightest_chain(self.model, i, n) for i, n in used]
        added = [chain for chain in tightest if add_cost_cut(self.model, chain, BROKEN)]
        self.chains += added
        return bool(added)

    def ask_for_one_beyond(self, reach: Floats, positions: Iterable[int]) -> None:
        """Require one of these sites to open, and to pay at least for its capacity in `reach`."""
        model, instance, block = self.model, self.instance, self.model.sizing
        block.oversize = pyo.Var(list(positions), within=pyo.Binary, doc="1 for that site")
        skeleton.add_cut(model, sum(block.oversize.values()) == 1)
        for n, oversize in block.oversize.items():
            i = instance.site_ids[n]
            skeleton.add_cut(model, oversize <= model.x[i])
            if price := float(instance.capacity_cost[n] * instance.curves[n](reach[n])):
                paid = block.cost[i] + capacity.credit(model, i, n)
                skeleton.add_cut(model, oversize <= paid / price)
