"""Models with a user's constraints and objectives."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

import validation
from ssd_models import (
    InfeasibleError,
    InputError,
    InputWarning,
    SolverError,
    formulations,
    read_instance,
)
from ssd_models.formulations import solve_model
from ssd_models.problem.design import cost_design
from tests import truth
from validation.testing import random_instance

WITH_CAPACITY = [("oa", "highs"), ("oa", "scip"), ("conic", "scip"), ("minlp", "scip")]
EVERY = [("milp", "highs"), ("milp", "scip"), *WITH_CAPACITY]


def build(method, instance):
    return getattr(formulations, f"build_{method}")(instance)


def for_each_site(model, rule):
    model.add_component(f"rule{len(model.component_map())}", pyo.Constraint(model.sites, rule=rule))


def active_rows(model):
    return len(list(model.component_data_objects(pyo.Constraint, active=True)))


def assert_solves(result, best):
    """The bound is true, and the design is as close as the method promises."""
    size = sum(map(abs, result.costs.values()))
    allowed = 0.0101 if result.linearized else 1.1e-4
    assert result.status == "solved"
    assert result.lower_bound <= best + 1e-6 * size
    assert best - 1e-6 * size <= result.objective <= result.lower_bound + allowed * size
    assert result.objective == pytest.approx(sum(result.costs.values()))


def least_over_designs(instance, extra, open_idle=()):
    """By brute force. `extra` is a cost of the design, or infinity."""
    assignments = itertools.product(range(instance.n_sites), repeat=instance.n_customers)
    designs = (cost_design(instance, np.array(site_of), open_idle) for site_of in assignments)
    return min(design.objective + extra(design) for design in designs)


@pytest.fixture
def tiny():
    return random_instance(4, 3, 4, "sqrt")


@pytest.mark.parametrize(("method", "solver"), WITH_CAPACITY)
@pytest.mark.parametrize(
    ("rule", "best"),
    [
        (lambda m, i: m.capacity[i] >= 4 * m.load_of[i], 3746.1242),
        (lambda m, i: m.capacity[i] >= 500 * m.x[i], 3556.1553),
    ],
)
def test_a_rule_may_call_for_more_capacity_than_our_problem_needs(
    small, method, solver, rule, best
):
    for_each_site(model := build(method, small), rule)
    result = solve_model(model, solver=solver)
    assert result.objective == pytest.approx(best, rel=1e-3 if result.linearized else 1e-6)
    assert_solves(result, best)


@pytest.mark.parametrize(("method", "solver"), WITH_CAPACITY)
def test_a_limit_on_the_queue_holds_for_the_true_queue(small, method, solver):
    for_each_site(model := build(method, small), lambda m, i: m.in_system[i] <= 0.7)
    result = solve_model(model, solver=solver)
    assert max(site.load / (site.capacity - site.load) for site in result.sites) <= 0.7 + 1e-9
    assert_solves(
        result, validation.solve(small.replace(max_utilization=0.7 / 1.7), gap=0).objective
    )


def add_largest_load(model):
    model.largest = pyo.Var()
    for_each_site(model, lambda m, i: m.largest >= m.load_of[i])


@pytest.mark.parametrize(("method", "solver"), EVERY)
@pytest.mark.parametrize("way", ["added", "in place of ours"])
def test_a_cost_of_the_largest_load(tiny, method, solver, way):
    add_largest_load(model := build(method, tiny))
    if way == "added":
        model.cost.expr += 5 * model.largest
    else:
        model.cost.deactivate()
        model.mine = pyo.Objective(expr=model.cost.expr + 5 * model.largest)
    result = solve_model(model, solver=solver)
    assert_solves(result, least_over_designs(tiny, lambda design: 5 * design.loads.max()))
    assert result.costs["extra"] == pytest.approx(5 * max(site.load for site in result.sites))
    assert 5 * model.largest.value == pytest.approx(result.costs["extra"])


@pytest.mark.parametrize(("method", "solver"), EVERY)
@pytest.mark.parametrize("subsidy", [400, 1e4])
def test_a_subsidy_for_one_site(small, method, solver, subsidy):
    model = build(method, small)
    model.cost.expr -= subsidy * model.x["South"]
    result = solve_model(model, solver=solver)
    forced = validation.solve(small.replace(status=[None, None, "open", None]), gap=0)
    assert_solves(result, forced.objective - subsidy)
    assert result.costs["extra"] == pytest.approx(-subsidy)


@pytest.mark.parametrize(("method", "solver"), EVERY)
def test_an_objective_without_our_cost_under_a_limit_on_that_cost(tiny, method, solver):
    limit = 1.15 * truth.optimum(tiny)
    add_largest_load(model := build(method, tiny))
    model.affordable = pyo.Constraint(expr=model.cost.expr <= limit)
    model.cost.expr = model.largest
    result = solve_model(model, solver=solver)
    assert_solves(
        result,
        least_over_designs(
            tiny, lambda d: d.loads.max() - d.objective if d.objective <= limit else math.inf
        ),
    )
    assert result.objective - result.costs["extra"] <= limit


@pytest.mark.parametrize("method", ["milp", "oa"])
def test_a_design_that_is_affordable_only_in_the_model_is_not_returned(tiny, method):
    model = build(method, tiny)
    model.affordable = pyo.Constraint(expr=model.cost.expr <= 0.9999 * truth.optimum(tiny))
    with pytest.raises(InfeasibleError):
        solve_model(model)


@pytest.mark.parametrize("method", ["milp", "oa", "conic", "minlp"])
def test_an_objective_that_cannot_be_solved_as_asked_is_refused(tiny, method):
    model = build(method, tiny)
    model.cost.sense = pyo.maximize
    with pytest.raises(InputError, match="minimize its negative"):
        solve_model(model)
    model.cost.sense = pyo.minimize
    model.second = pyo.Objective(expr=0)
    with pytest.raises(InputError, match="one active objective, and this one has cost, second"):
        solve_model(model)
    model.second.deactivate()
    model.gift = pyo.Var(bounds=(0, None))
    model.cost.expr -= model.gift
    with pytest.raises(InputError, match="unbounded"):
        solve_model(model)


@pytest.mark.parametrize(("method", "solver"), EVERY)
@pytest.mark.parametrize("name", ["cuts", "y"])
def test_a_row_in_cuts_and_a_fixed_pair_are_the_users(small, method, solver, name):
    model = build(method, small)
    if name == "cuts":
        model.cuts.add(model.y["South", "A"] == 1)
    else:
        model.y["South", "A"].fix(1)
    access = small.access_matrix().copy()
    access[[0, 1, 3], 0] = np.inf
    result = solve_model(model, solver=solver)
    assert_solves(result, validation.solve(small.replace(access_cost=access), gap=0).objective)
    assert result.assignment["A"] == "South"
    assert result.options["own_constraints"] == name


@pytest.mark.parametrize("method", ["milp", "oa", "minlp"])
def test_one_solve_leaves_nothing_that_binds_the_next(tiny, method):
    model, best = build(method, tiny), truth.optimum(tiny)
    first = solve_model(model)
    site = next(i for i in model.sites if i not in first.open_sites)
    model.mine = pyo.Constraint(expr=sum(model.y[site, j] for j in model.customers) == 4)
    for copy in (model, model, model.clone()):
        result = solve_model(copy)
        assert (result.open_sites, result.options["own_constraints"]) == ((site,), "mine")
    model.mine.deactivate()
    assert_solves(last := solve_model(model), best)
    assert "own_constraints" not in last.options
    assert {i for i in model.sites if model.x[i].value > 0.5} == set(last.open_sites)


@pytest.mark.parametrize("method", ["milp", "oa", "conic", "minlp"])
def test_a_search_that_ends_early_leaves_the_model_whole(tiny, method):
    model = build(method, tiny)
    rows = active_rows(model)
    assert solve_model(model, time_limit=0).status == "time_limit"
    assert active_rows(model) == rows
    model.none = pyo.Constraint(expr=sum(model.x.values()) == 0)
    with pytest.raises(InfeasibleError):
        solve_model(model)
    assert active_rows(model) > rows


@pytest.mark.parametrize("method", ["oa", "minlp"])
def test_a_cost_of_the_queues_is_bounded_though_no_rule_limits_capacity(tiny, method):
    model = build(method, tiny)
    model.cost.expr += sum(5000 * crowd for crowd in model.in_system.values())
    dearer = tiny.replace(waiting_cost=tiny.waiting_cost + 5000)
    assert_solves(solve_model(model), truth.optimum(dearer))


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (lambda m: m.max_sites.deactivate(), "loosened or switched off max_sites"),
        (lambda m: m.z["S1", 0].fix(0), r"use z\[S1,0\]"),
        (lambda m: m.cost.set_value(m.cost.expr - 0.01 * m.capacity["S1"]), "capacity above"),
    ],
)
def test_where_no_bound_can_be_proven_none_is_claimed(tiny, change, why):
    change(model := build("oa", tiny.replace(max_sites=3)))
    with pytest.warns(InputWarning, match=f"no bound is claimed, since .*{why}"):
        result = solve_model(model)
    assert (result.lower_bound, result.linearized) == (None, None)
    assert "no bound is claimed" in result.notices[0]


def test_a_design_is_not_returned_if_only_the_models_queue_keeps_a_rule(tiny):
    model = build("oa", tiny)
    model.crowded = pyo.Constraint(expr=model.in_system["S1"] >= 50)
    model.roomy = pyo.Constraint(expr=model.capacity["S1"] >= 2 * model.load_of["S1"])
    with pytest.raises(SolverError, match="only from below"):
        solve_model(model)


def test_an_edit_of_our_rows_or_expressions_is_noticed(tiny):
    model = build("milp", tiny)
    model.linear_cost += 7 * sum(model.x.values())
    assert_solves(solve_model(model), truth.optimum(tiny.replace(fixed_cost=tiny.fixed_cost + 7)))
    model.assigned["C1"].set_value(model.y["S1", "C1"] + model.y["S2", "C1"] <= 0)
    model.y["S3", "C1"].fix(0)
    with pytest.raises(InputError, match="breaks a rule of the instance: customer 'C1'"):
        solve_model(model)
    model.sizing_cost["S1"] += 1
    with pytest.raises(InputError, match="sizing_cost was changed"):
        solve_model(model)


def random_rules(random, instance, method):
    """Changes of fields, and a function that makes the same changes to a model."""
    total, n = float(instance.demand.sum()), instance.n_sites
    share, ceiling = random.uniform(0.03, 0.9), random.uniform(0.5, 3) * total
    floor, load = random.uniform(0, 8) ** 2 / 4 * total, random.uniform(0.1, 0.5) * total
    extra, wait = random.uniform(-1, 1, n) * instance.fixed_cost, random.uniform(0, 300, n)
    count, site = random.randint(1, n + 1), random.randint(n)
    ids = instance.site_ids

    def rows(rule):
        return lambda model: for_each_site(model, rule)

    def cost(terms):
        return lambda m: m.cost.set_value(
            m.cost.expr + sum(terms(m, ids.index(i)) for i in m.sites)
        )

    rules = [
        ("min_load", load, rows(lambda m, i: m.load_of[i] >= load * m.x[i])),
        ("min_sites", count, rows(lambda m, i: sum(m.x.values()) >= count)),
        (
            "status",
            ["open" if k == site else None for k in range(n)],
            lambda m: m.x[ids[site]].fix(1),
        ),
        ("fixed_cost", instance.fixed_cost + extra, cost(lambda m, k: extra[k] * m.x[ids[k]])),
    ]
    if method != "milp":
        rules += [
            ("max_utilization", share, rows(lambda m, i: m.load_of[i] <= share * m.capacity[i])),
            ("min_capacity", floor, rows(lambda m, i: m.capacity[i] >= floor * m.x[i])),
            (
                "max_capacity",
                max(ceiling, floor),
                rows(lambda m, i: m.capacity[i] <= max(ceiling, floor)),
            ),
        ]
    if method != "milp" and instance.waiting_cost.all() and (instance.service_cv == 1).all():
        crowd = share / (1 - share)
        rules += [
            ("max_utilization", share, rows(lambda m, i: m.in_system[i] <= crowd)),
            (
                "waiting_cost",
                instance.waiting_cost + wait,
                cost(lambda m, k: wait[k] * m.in_system[ids[k]]),
            ),
        ]
    chosen = [rules[k] for k in random.permutation(len(rules))[: random.randint(1, 4)]]
    return {name: value for name, value, _ in chosen}, lambda m: [add(m) for *_, add in chosen]


def check_random_rules(seed):
    """Returns whether the result has a full bound."""
    random = np.random.RandomState(seed)
    method, solver = EVERY[seed % len(EVERY)]
    features = ["unserved_cost", "max_sites", "routing", "levels", "existing_capacity"]
    features += {"milp": ["server_rate", "periods"], "minlp": ["service_cv"]}.get(method, [])
    features = [name for name in features if random.rand() < 0.15]
    instance = random_instance(seed, 3, 4, str(random.choice(truth.CURVES)), features)
    changes, extend = random_rules(random, instance, method)
    try:
        best = validation.solve(instance.replace(**changes), gap=0).objective
    except InfeasibleError:
        with pytest.raises(InfeasibleError):
            validation.solve(instance, method, solver=solver, extend=extend)
        return True
    except InputError:  # the fields clash
        return True
    result = validation.solve(instance, method, solver=solver, extend=extend)
    if result.notices:
        assert result.lower_bound <= best * (1 + 1e-6) <= result.objective * (1 + 2e-6)
        return False
    assert_solves(result, best)
    return True


@pytest.mark.filterwarnings("ignore:the bound is weak")
def test_rules_that_also_exist_as_fields_agree_with_the_engine():
    assert sum(check_random_rules(seed) for seed in range(24)) >= 23


def test_a_rule_on_cost_is_refused_where_the_real_day_adds_to_that_cost(inputs):
    model = build("milp", read_instance(inputs / "day/after-the-peak/instance.json"))
    for_each_site(model, lambda m, i: m.sizing_cost[i] <= 1e6)
    with pytest.raises(InputError, match="queues that carry over"):
        solve_model(model)


def test_a_variable_in_a_nonlinear_rule_is_chosen_again_at_the_true_loads(tiny):
    model = build("minlp", tiny)
    model.spread = pyo.Var(bounds=(0, None))
    model.squares = pyo.Constraint(expr=model.spread >= sum(v**2 for v in model.load_of.values()))
    model.cost.expr += 0.2 * model.spread
    result = solve_model(model)
    assert_solves(result, least_over_designs(tiny, lambda design: 0.2 * (design.loads**2).sum()))
    assert model.spread.value == pytest.approx(sum(site.load**2 for site in result.sites))


def test_an_edit_of_one_of_our_cuts_outlasts_the_solve(tiny):
    model = build("oa", tiny)
    site = solve_model(model).open_sites[0]
    model.cuts[len(model.cuts)].set_value(model.x[site] <= 0)
    for _ in range(2):
        result = solve_model(model)
        assert site not in result.open_sites
        assert result.options["own_constraints"] == "cuts"
