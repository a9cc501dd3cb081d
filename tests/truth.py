"""Answers that owe nothing to the packages' own sizing or search."""

import csv
import functools
import itertools
import math
from pathlib import Path

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln

import validation
from ssd_models import InfeasibleError
from ssd_models.problem.instance import unchecked_copy
from ssd_models.problem.rostering.plan import in_steady_states
from validation.testing import CURVES, FEATURES, random_instance


def kinked(capacity):
    return np.minimum(2 * capacity, 10 + np.sqrt(capacity))


ALL_CURVES = [*CURVES, "piecewise:[[0,5],[10,25],[30,30]]", kinked]
QUEUES = ("periods", "staffing", "waiting_room", "lost_cost", "max_lost_share")
SHARED = ("budget", "max_servers")
LIMITS = (
    *("max_capacity", "min_capacity", "existing_capacity", "levels", "server_rate", "min_load"),
    *("max_mean_wait", "wait_target", "wait_share"),
    *("waiting_room", "lost_cost", "max_lost_share"),
)
# These have brute force or draws of their own, and take none in the mixes here.
LATER = ("sourcing", "patience", "demand_by_period", "scenarios", "demand_by_scenario")
CONCAVE = tuple(n for n in FEATURES if n not in (*LIMITS, "routing", *LATER, *QUEUES, *SHARED))
MONEY = ("fixed_cost", "capacity_cost", "service_cost", "waiting_cost", "access_cost")


def reference(name):
    with (Path(__file__).parent / "reference" / name).open() as file:
        return list(csv.DictReader(file))


def waiting_chance(load, capacity, servers):
    """Erlang's C, with his B by its recurrence."""
    rho, blocked = load / capacity, 1.0
    for n in range(1, servers + 1):
        blocked = servers * rho * blocked / (n + servers * rho * blocked)
    return blocked / (1 - rho * (1 - blocked))


def mean_number(load, capacity, cv=1.0, servers=1):
    """The textbook formulas."""
    rho = load / capacity
    if servers == 1:
        return rho + rho**2 * (1 + cv**2) / (2 * (1 - rho))
    queued = waiting_chance(load, capacity, servers) * rho / (1 - rho)
    return servers * rho + queued * (1 + cv**2) / 2


def state_chances(load, rate, servers, room):
    """The chance of each number of customers in M/M/n/K, by the balance of its flows."""
    steps = [math.log(load / (rate * min(k, servers))) for k in range(1, servers + room + 1)]
    logs = np.array([0.0, *itertools.accumulate(steps)])
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def loss_figures(load, rate, servers, room, target=0.0):
    """L, the share lost, the rate that gets in, and its mean wait and late share."""
    chances, drain = state_chances(load, rate, servers, room), servers * rate
    found = chances[:-1] / chances[:-1].sum()
    wait = late = fewer = 0.0
    term = math.exp(-drain * target)
    for ahead, chance in enumerate(found[servers:]):  # it waits for one more than are ahead
        fewer, term = fewer + term, term * drain * target / (ahead + 1)
        wait, late = wait + chance * (ahead + 1) / drain, late + chance * fewer
    crowd = chances @ np.arange(len(chances))
    return crowd, chances[-1], load * chances[:-1].sum(), wait, late


@functools.cache
def patience_figures(load, rate, servers, room, patience, target=0.0):
    """The same with customers who give up, where the third figure is the rate that is served.

    The chance of a start within the target is by uniformization of one customer's place in line.
    """
    places = int(min(room, load * patience + 12 * math.sqrt(load * patience) + 60))
    present = np.arange(servers + places + 1)
    busy = np.minimum(present, servers)
    logs = np.cumsum([0.0, *np.log(load / (busy * rate + (present - busy) / patience)[1:])])
    chances = np.exp(logs - logs.max())
    chances /= chances.sum()
    found = chances[:-1] / chances[:-1].sum()
    forward = servers * rate + np.arange(places) / patience
    in_line, started = found[servers:], 0.0
    in_time = found[:servers].sum()
    if target and places:
        pace = forward[-1] + 1 / patience
        events = pace * target
        steps = np.arange(1, int(events + 12 * math.sqrt(events) + 40))
        for chance in np.exp(steps * math.log(events) - events - gammaln(steps + 1)):
            moving = in_line * forward / pace
            in_line = in_line * (1 - 1 / patience / pace) - moving + np.append(moving[1:], 0.0)
            started += moving[0]
            in_time += chance * started
    queued = chances @ (present - busy)
    lost = chances[-1] + queued / patience / load
    wait = queued / (load * chances[:-1].sum())
    return chances @ present, lost, rate * (chances @ busy), wait, 1 - in_time


def day_of(instance):
    """Each period's share of the time, and its load over the mean load."""
    periods = instance.periods or [{"hours": 1, "factor": 1}]
    hours = sum(period["hours"] for period in periods)
    mean = sum(period["hours"] * period["factor"] for period in periods) / hours
    return [(period["hours"] / hours, period["factor"] / mean) for period in periods]


def loss_cost(instance, i, load, servers):
    """What waiting and lost arrivals cost at one rate of arrivals. Infinity if a rule is broken."""
    if load == 0 or servers == 0:
        return math.inf if load else 0.0
    rate, share, fee = instance.server_rate[i], instance.wait_share[i], instance.lost_cost[i]
    target = instance.wait_target[i] if share < math.inf else 0.0
    room, patience = instance.waiting_room[i], instance.patience[i]
    if patience < math.inf:
        figures = patience_figures(load, rate, servers, room, patience, target)
    else:
        figures = loss_figures(load, rate, servers, int(room), target)
    crowd, lost, carried, wait, late = figures
    pairs = [
        (lost, instance.max_lost_share[i]),
        (carried, instance.max_utilization[i] * servers * rate),
        (wait, instance.max_mean_wait[i]),
        (late, 1 - share if share < math.inf else 1.0),
    ]
    if any(value > limit * (1 + 1e-12) for value, limit in pairs):
        return math.inf
    return instance.waiting_cost[i] * crowd + (fee * load * lost if fee < math.inf else 0.0)


def loses(instance, i):
    return min(instance.waiting_room[i], instance.patience[i]) < math.inf


def allows(instance, i, load, capacity, servers):
    """Whether this capacity keeps the cap on utilization and the promises on waiting."""
    limit, share = instance.max_mean_wait[i], instance.wait_share[i]
    if load > capacity * instance.max_utilization[i] * (1 + 1e-12):
        return False
    if load == 0 or not (instance.waiting_cost[i] or limit < math.inf or 0 < share < math.inf):
        return True
    if load >= capacity * (1 - 1e-12):
        return False
    crowd = mean_number(load, capacity, instance.service_cv[i], servers)
    if crowd / load - servers / capacity > limit * (1 + 1e-12):  # by Little's law
        return False
    late = waiting_chance(load, capacity, servers)
    spread = 1 + instance.service_cv[i] ** 2
    late *= math.exp(-2 * (capacity - load) * instance.wait_target[i] / spread)
    return share == math.inf or late <= 1 - share + 1e-13


def phi(instance, i, load):
    if load < instance.min_load[i] * (1 - 1e-12):
        return math.inf
    loads = [(share, factor * load) for share, factor in day_of(instance)]
    if instance.staffing[i] == "by_period":
        return sum(share * one_capacity(instance, i, [(1.0, own)]) for share, own in loads)
    return one_capacity(instance, i, loads)


def one_capacity(instance, i, loads):
    """Every level, every count of servers, or a grid over capacity with its dips polished.

    The capacity serves each of `loads`, which are pairs of a share of the time and a load.
    """
    g, c, w = instance.curves[i], instance.capacity_cost[i], instance.waiting_cost[i]
    owned, rate = instance.existing_capacity[i], instance.server_rate[i]
    low, high = max(instance.min_capacity[i], owned), instance.max_capacity[i]
    servers, cv = int(instance.servers[i]), instance.service_cv[i]
    load, lossy = max(own for _, own in loads), loses(instance, i)

    def cost(capacity, servers=servers, price=None):
        price = c * (g(capacity) - (g(owned) if owned else 0)) if price is None else price
        if lossy:
            return price + sum(p * loss_cost(instance, i, own, servers) for p, own in loads)
        crowds = (p * mean_number(own, capacity, cv, servers) for p, own in loads)
        return price + (w * sum(crowds) if w and load else 0)

    def fits(capacity, servers=servers):
        return lossy or all(allows(instance, i, own, capacity, servers) for _, own in loads)

    options = [
        (own["capacity"], round(own["capacity"] / rate) or servers, own.get("cost"))
        for own in instance.levels[i] or ()
    ]
    if rate < math.inf and not options:
        start = int(max(low, load / instance.max_utilization[i]) / rate)
        counts = range(0 if lossy else start, start + 30 + start // 2)
        options = [(n * rate, n, None) for n in counts]
    if options:
        fitting = [o for o in options if low <= o[0] <= high and fits(*o[:2])]
        return float(min((cost(*option) for option in fitting), default=math.inf))

    short, least = max(low, load), min(high, 1e9 * (load + low))
    if not fits(least):
        return math.inf
    if short > 0 and fits(above := min(math.nextafter(short, math.inf), least)):
        least = above
    for _ in range(100):
        if (middle := (short + least) / 2) in (short, least):
            least = short if fits(short) else least
            break
        short, least = (short, middle) if fits(middle) else (middle, least)
    if load == 0 or w == 0:
        return float(cost(least))
    grid = np.unique(np.minimum(least * (1 + np.geomspace(1e-13, 1e7, 900)), high))
    values = np.concatenate([[np.inf], cost(grid), [np.inf]])
    dips = np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]))
    spans = [(grid[max(n - 1, 0)], grid[min(n + 1, len(grid) - 1)]) for n in dips]
    polished = [minimize_scalar(cost, bounds=span, options={"xatol": 1e-12}).fun for span in spans]
    return float(min([values.min(), *polished]))


def optimum(instance):
    """Infinity if there is no design."""
    return min((cost for cost, _, _ in designs(instance)), default=math.inf)


def designs(instance):
    """Every set of open sites with every assignment to it: its cost, loads and assignment."""
    site_cost = functools.cache(functools.partial(phi, instance))
    access, demand = unchecked_copy(instance, access_per="demand").access_matrix(), instance.demand
    trips = np.ones(len(demand)) if instance.access_per == "customer" else demand
    for is_open in itertools.product((False, True), repeat=instance.n_sites):
        opened = [i for i, flag in enumerate(is_open) if flag]
        most = math.inf if instance.max_sites is None else instance.max_sites
        wrong = zip(instance.status, is_open, strict=True)
        if not instance.min_sites <= len(opened) <= most or any(
            status == ("closed" if flag else "open") for status, flag in wrong
        ):
            continue
        nearest = access[opened].min(axis=0, initial=math.inf)
        limit = nearest if instance.routing == "nearest" else np.full(len(demand), math.inf)
        choices = [
            [i for i in opened if limit[j] >= access[i, j] < math.inf]
            + [None] * bool(price < math.inf)
            for j, price in enumerate(instance.unserved_cost)
        ]
        for assignment in itertools.product(*choices):
            loads, total = dict.fromkeys(opened, 0.0), 0.0
            for j, i in enumerate(assignment):
                if i is None:
                    total += demand[j] * instance.unserved_cost[j]
                else:
                    loads[i] += demand[j]
                    total += trips[j] * access[i, j] + demand[j] * instance.service_cost[i]
            total += sum(instance.fixed_cost[i] + site_cost(i, loads[i]) for i in opened)
            if total < math.inf:
                yield total, loads, assignment


def mixed_instance(seed, sites=4, customers=6, among=CONCAVE):
    """A random size, curve and mix of features."""
    random = np.random.RandomState(seed)
    apart = ("access_per", *LATER, *QUEUES, *SHARED)
    features = [name for name in among if name not in apart and random.rand() < 0.3]
    # It takes no draw, so that the seeds which tests name keep their instances.
    features += ["access_per"] * ("access_per" in among and seed % 7 == 4)
    size = random.randint(1, sites + 1), random.randint(1, customers + 1)
    return random_instance(seed, *size, ALL_CURVES[seed % len(ALL_CURVES)], features)


def queue_instance(seed, sites=3, customers=5):
    """The same with periods, loss queues or both, among all the other features."""
    random = np.random.RandomState([seed, 1])
    own = [QUEUES[:1], QUEUES[:2], QUEUES[2:], QUEUES, QUEUES][random.randint(5)]
    likely = {"server_rate": 0.5, "service_cv": 0.4, "levels": 0.4}
    others = [name for name in FEATURES if name not in (*LATER, *QUEUES, *SHARED)]
    features = [name for name in others if random.rand() < likely.get(name, 0.2)]
    size = random.randint(1, sites + 1), random.randint(1, customers + 1)
    return random_instance(seed, *size, ALL_CURVES[seed % len(ALL_CURVES)], [*features, *own])


def with_patience(instance, seed):
    """Most of the sites that have a server_rate get customers who give up, sooner or later."""
    random = np.random.RandomState([seed, 3])
    rate, count = instance.server_rate, instance.n_sites
    chosen = (rate < math.inf) & (random.rand(count) < 0.8)
    unpriced = chosen & (instance.lost_cost == math.inf) & (instance.max_lost_share == math.inf)
    free = instance.capacity_cost == 0  # with a lost_cost, more servers would pay for ever
    limited = unpriced & (free | (random.rand(count) < 0.6))
    priced = unpriced & ~free & (~limited | (random.rand(count) < 0.5))
    no_room = chosen & (random.rand(count) < 0.5)
    return instance.replace(
        patience=np.where(chosen, random.choice([0.02, 0.3, 1, 3, 20], count) / rate, math.inf),
        service_cv=np.where(chosen, 1.0, instance.service_cv),
        waiting_room=np.where(no_room, math.inf, instance.waiting_room),
        max_lost_share=np.where(
            limited, random.choice([0.01, 0.1, 0.4], count), instance.max_lost_share
        ),
        lost_cost=np.where(priced, random.choice([0.5, 5, 40], count), instance.lost_cost),
    )


def patience_instance(seed, sites=3, customers=5):
    """Patience among all the other features, but for the shared limits."""
    random = np.random.RandomState([seed, 4])
    likely = {"server_rate": 1.0, "periods": 0.5, "staffing": 0.3, "levels": 0.3}
    drawn = [name for name in FEATURES if name not in (*LATER, *SHARED)]
    features = [name for name in drawn if random.rand() < likely.get(name, 0.2)]
    size = random.randint(1, sites + 1), random.randint(1, customers + 1)
    plain = random_instance(seed, *size, ALL_CURVES[seed % len(ALL_CURVES)], features)
    return with_patience(plain, seed)


def in_other_money(instance, factor):
    return instance.replace(
        **{name: getattr(instance, name) * factor for name in (*MONEY, "unserved_cost")}
    )


def assert_brackets(result, best, gap=None, tolerance=1e-7):
    """The bound is at most the optimum, and the design costs at least it, within `gap`."""
    assert result.lower_bound <= best * (1 + tolerance)
    assert result.objective >= best * (1 - tolerance)
    if gap is not None:
        assert result.status == "solved"
        assert result.gap <= gap


def cross_check_limits(seeds, make=lambda seed: mixed_instance(seed, among=FEATURES)):
    """Hold three methods against brute force, and return how many instances were infeasible."""
    infeasible = 0
    for seed in seeds:
        instance = make(seed)
        best = optimum(instance)
        infeasible += best == math.inf
        for method in ("lagrangian", "milp", "enumerate"):
            try:
                with in_steady_states():
                    result = validation.solve(instance, method, 1e-6)
                assert_brackets(result, best, 1.01e-6, 1e-6)
            except InfeasibleError:
                assert best == math.inf, (seed, method)
    return infeasible
