"""Tiny instances with scenarios, and their optimum by brute force from the definition."""

import functools
import itertools

import numpy as np

from ssd_models import InputError
from ssd_models.problem.geometry import TIE
from validation.checks.limits import allowed, broken, costs_within
from validation.checks.site_cost import Shifts, costs_at, least_costs
from validation.testing import CURVES, FEATURES, random_instance

SHARED = ("budget", "max_servers")


def tiny_instance(seed, shared=False):
    """Two or three scenarios, with factors or rates of their own, and up to four other features.

    With `shared`, it also has one or both of the shared limits.
    """
    random = np.random.RandomState([seed, 43])
    while True:
        count = random.randint(2, 4)
        features = random.choice(FEATURES, random.randint(0, 5), replace=False).tolist()
        if shared:
            features += [SHARED[:1], SHARED[1:], SHARED][seed % 3]
        curve = CURVES[random.randint(len(CURVES))]
        plain = random_instance(seed, random.randint(2, 4), 6 - count, curve, features)
        scenarios = [{"name": f"s{s}", "weight": random.uniform(0.2, 1)} for s in range(count)]
        rates = None
        if random.rand() < 0.5:
            scenarios = [one | {"factor": random.uniform(0.6, 1.3)} for one in scenarios]
        else:
            rates = plain.demand[:, None] * random.uniform(0.3, 1.5, (plain.n_customers, count))
            rates *= (random.rand(*rates.shape) > 0.1) | (plain.access_per == "customer")
        if plain.periods and set(SHARED) & set(features) and random.rand() < 0.7:
            counted = (plain.server_rate < np.inf) & [not levels for levels in plain.levels]
            plain = plain.replace(staffing=["by_period" if x else "fixed" for x in counted])
        try:
            return plain.replace(scenarios=scenarios, demand_by_scenario=rates)
        except InputError as error:
            if "scenarios cannot go with" not in str(error):
                raise


def optimum(instance):
    """Every set of open sites with every assignment in every scenario. Sizes are the checker's."""
    weights = np.array([one["weight"] for one in instance.scenarios])
    weights /= weights.sum()
    if instance.demand_by_scenario is None:
        demands = [one["factor"] * instance.demand for one in instance.scenarios]
    else:
        demands = list(instance.demand_by_scenario.T)
    plains = [instance.replace(scenarios=None).replace(demand=demand) for demand in demands]
    subsets = np.array(list(itertools.product((0, 1), repeat=instance.n_customers)))[:, ::-1]
    loads = np.array([subsets @ demand for demand in demands])
    usable = np.flatnonzero(instance.usable).tolist()
    sites = {i: _Site(plains[0], i, weights, loads) for i in usable}
    most = len(usable) if instance.max_sites is None else instance.max_sites
    ways = functools.cache(functools.partial(_ways, plains[0]))
    best = np.inf
    for count in range(instance.min_sites, most + 1):
        for opened in itertools.combinations(usable, count):
            if set(np.flatnonzero(instance.forced_open)) <= set(opened):
                if instance.budget is None and instance.max_servers is None:
                    best = _best_with(plains, weights, {i: sites[i] for i in opened}, best)
                else:
                    best = min(best, _best_within_limits(plains, weights, opened, loads, ways))
    return best


def _best_within_limits(plains, weights, opened, loads, ways):
    """Every choice of levels, and then in each scenario every assignment and every staffing."""
    first = plains[0]
    budget = np.inf if first.budget is None else first.budget * (1 + 1e-10)
    servers = np.inf if first.max_servers is None else first.max_servers
    levels = [[level["capacity"] for level in first.levels[i] or ()] or [None] for i in opened]
    assignments = [list(zip(*_assignments(plain, list(opened)), strict=True)) for plain in plains]
    best = np.inf
    for built in itertools.product(*levels):
        least = np.full(len(plains), np.inf)
        for s, found in enumerate(assignments):
            for cost, masks in found:
                rows = _every_sum(
                    first,
                    (ways(i, loads[s, m], b) for i, m, b in zip(opened, masks, built, strict=True)),
                )
                opening = rows[:, 1] + first.fixed_cost[list(opened)].sum()
                within = (opening <= budget) & (rows[:, 2:] <= servers).all(axis=1)
                least[s] = min(least[s], cost + rows[within, 0].min(initial=np.inf))
        best = min(best, weights @ least)
    return best


def _every_sum(plain, tables):
    rows = np.zeros((1, 2 + len(plain.site_costs.day.share)))
    for table in tables:
        rows = (rows[:, None] + table).reshape(-1, rows.shape[1])
    return rows


def _ways(plain, i, load, level):
    """A row for each way to run a site: its cost, its price, and its servers in each period."""
    shifts = Shifts(plain, np.array([i]), np.array([load]))
    rate = plain.server_rate[i]
    periods = np.arange(len(plain.site_costs.day.share))
    if level is None and rate == np.inf:  # its capacity is free, so it has as much as it likes
        cost = least_costs(shifts)[0]
        return np.array([[cost, 0, *0 * periods]])[: int(cost < np.inf)]
    capacity = np.array([level]) if level else rate * np.arange(4 * shifts.peak.max() // rate + 60)
    tables = []
    for n, share in enumerate(shifts.share):
        sizes = capacity[allowed(plain, i, shifts.load[n], capacity)]
        parts = np.array(costs_within(plain, i, shifts.load[n], sizes))
        working = (periods == shifts.period[n]) | ~shifts.is_period[n]
        counts = np.outer(np.rint(sizes / rate), working)
        table = np.column_stack([share * parts.sum(axis=0), share * parts[0], counts])
        # More servers than are best take more of both limits, and save nothing.
        tables.append(table[: table[:, 0].argmin() + 1] if len(table) else table)
    return _every_sum(plain, tables)[: None if load >= plain.min_load[i] * (1 - 1e-10) else 0]


def _best_with(plains, weights, sites, best):
    ways = [_assignments(plain, list(sites)) for plain in plains]
    if not all(len(cost) for cost, _ in ways):
        return best
    picks = np.indices([len(cost) for cost, _ in ways]).reshape(len(ways), -1)
    linear = sum(p * cost[pick] for p, (cost, _), pick in zip(weights, ways, picks, strict=True))
    masks = np.array([served[pick] for (_, served), pick in zip(ways, picks, strict=True)])
    # What each scenario would pay with a size of its own is a bound, which spares most sizings.
    bound = linear + sum(site.apart(masks[..., n]) for n, site in enumerate(sites.values()))
    for row in np.argsort(bound):
        if bound[row] >= best:
            break
        sized = (site.together(masks[:, row, n]) for n, site in enumerate(sites.values()))
        best = min(best, linear[row] + sum(sized))
    return best


def _assignments(plain, opened):
    """The cost of each but for sizes, and as a bit mask the customers of each open site."""
    access = plain.access_matrix()
    nearest = access[opened].min(axis=0, initial=np.inf) * TIE
    choices = []
    for j, demand in enumerate(plain.demand):
        prices = {i: access[i, j] + plain.service_cost[i] for i in opened}
        if plain.routing == "nearest":
            prices = {i: price for i, price in prices.items() if access[i, j] <= nearest[j]}
        prices[-1] = plain.unserved_cost[j]
        choices.append([(i, price * demand) for i, price in prices.items() if price < np.inf])
    costs, masks = [], []
    for choice in itertools.product(*choices):
        costs.append(plain.fixed_cost[opened].sum() + sum(cost for _, cost in choice))
        masks.append([sum(1 << j for j, (at, _) in enumerate(choice) if at == i) for i in opened])
    return np.array(costs), np.array(masks, dtype=int).reshape(len(costs), len(opened))


class _Site:
    def __init__(self, plain, i, weights, loads):
        self.plain, self.i, self.weights, self.loads = plain, i, weights, loads
        self.alone = least_costs(Shifts(plain, np.full(loads.size, i), loads.ravel())).reshape(
            loads.shape
        )
        self.known = {}

    def apart(self, masks):
        return sum(p * row[m] for p, row, m in zip(self.weights, self.alone, masks, strict=True))

    def together(self, masks):
        key = tuple(masks)
        if key not in self.known:
            self.known[key] = self._together(masks)
        return self.known[key]

    def _together(self, masks):
        plain, i = self.plain, self.i
        loads = self.loads[np.arange(len(masks)), masks]
        if plain.levels[i]:
            return self._cost(loads, np.array([lv["capacity"] for lv in plain.levels[i]])).min()
        if plain.server_rate[i] < np.inf or not loads.any():
            return self.apart(masks)
        peak = loads.max() * plain.site_costs.day.peak
        low = max(peak, plain.min_capacity[i], plain.existing_capacity[i])
        high = min(plain.max_capacity[i], 1e4 * low)
        grid = np.append(low, np.minimum(low * (1 + np.geomspace(1e-9, 1e4, 300)), high))
        best = np.inf
        for _ in range(8):
            cost = self._cost(loads, grid)
            n = cost.argmin()
            best = min(best, cost[n])
            grid = np.linspace(grid[max(n - 1, 0)], grid[min(n + 1, len(grid) - 1)], 21)
        return best

    def _cost(self, loads, capacity):
        sites = np.full(len(loads), self.i)
        shifts = Shifts(self.plain, sites, loads)
        with np.errstate(all="ignore"):
            cost = costs_at(shifts, np.arange(len(loads)), np.tile(capacity, (len(loads), 1)))
            total = self.weights @ cost.sum(axis=0)
            for load, peak in zip(loads, shifts.peak, strict=True):
                faults = broken(self.plain, self.i, load, capacity, 1e-10)
                total[np.any([np.isnan(total), *faults.values()], axis=0)] = np.inf
                if not self.plain.site_costs.lossy[self.i]:
                    total[capacity * self.plain.max_utilization[self.i] * (1 + 1e-10) < peak] = (
                        np.inf
                    )
                    total[(capacity <= peak) & (self.plain.waiting_cost[self.i] > 0)] = np.inf
        return np.nan_to_num(total, nan=np.inf, posinf=np.inf)
