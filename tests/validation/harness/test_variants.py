"""A user's variant, and saved results that meet other data."""

import itertools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import validation
from ssd_models import (
    InfeasibleError,
    InputError,
    InputWarning,
    UnsupportedError,
    evaluate,
    read_instance,
)
from validation import Variant, testing


def is_open(design, name):
    return name in [site.id for site in design.sites]


def largest_load(design):
    return max((site.load for site in design.sites), default=0.0)


def brute_force(instance, variant):
    """Every assignment, with every set of further open sites, through `evaluate` alone."""
    best, ids = np.inf, instance.site_ids
    for sites in itertools.product([None, *ids], repeat=instance.n_customers):
        idle = [name for name in ids if name not in sites]
        for kept in itertools.product([False, True], repeat=len(idle)):
            try:
                design = evaluate(instance, sites, itertools.compress(idle, kept))
            except InputError:
                continue
            if variant.allows is None or variant.allows(design):
                extra = variant.extra_cost(design) if variant.extra_cost else 0.0
                best = min(best, design.objective + extra)
    return best


VARIANTS = [
    Variant(allows=lambda d: is_open(d, "S1") == is_open(d, "S2")),
    Variant(extra_cost=lambda d: -150.0 * is_open(d, "S3")),
    Variant(allows=lambda d: d.assignment["C1"] != d.assignment["C2"], extra_cost=largest_load),
]
MIXES = [
    (),
    ("unserved_cost", "min_sites", "status"),
    ("routing", "max_sites", "max_capacity"),
    ("levels", "budget"),
]


@pytest.mark.parametrize(("seed", "variant"), list(enumerate(VARIANTS)))
@pytest.mark.parametrize("features", MIXES)
def test_enumerate_against_brute_force(seed, variant, features):
    instance = testing.random_instance(seed, 3, 3, features=features)
    best = brute_force(instance, variant)
    if best == np.inf:
        with pytest.raises(InfeasibleError):
            validation.solve(instance, "enumerate", variant=variant)
        return
    result = validation.solve(instance, "enumerate", variant=variant)
    assert (result.objective, result.lower_bound) == pytest.approx((best, best))
    assert not validation.verify(instance, result, variant=variant).failures
    assert not validation.verify(instance, result).failures


@pytest.fixture
def tiny():
    return testing.random_instance(0, 3, 4)


def test_enumerate_claims_no_bound_where_another_capacity_could_pay(tiny):
    calm = Variant(extra_cost=lambda d: 100 * max(site.utilization for site in d.sites))
    with pytest.warns(InputWarning, match="reads capacities"):
        result = validation.solve(tiny, "enumerate", variant=calm)
    assert result.lower_bound is None
    larger = {site.id: 1.1 * site.capacity for site in result.sites}
    design = evaluate(tiny, result.assignment, capacities=larger)
    assert design.objective + calm.extra_cost(design) < result.objective


def test_the_engine_gives_its_bound_and_a_design_that_breaks_the_rule_fails(tiny):
    plain = validation.solve(tiny, "enumerate")
    variant = Variant(allows=lambda d: not is_open(d, plain.open_sites[0]), extra_cost=largest_load)
    report = validation.compare(tiny, ["lagrangian", "enumerate"], variant=variant)
    assert (report.passed, report.best, report.ruled_out) == (True, "enumerate", ("lagrangian",))
    assert "rests on you" in report.headline
    assert report.gap == 0
    best = report.results["enumerate"]

    alone = validation.compare(tiny, ["lagrangian"], designs={"mine": best}, variant=variant)
    assert alone.gap == pytest.approx(1 - plain.objective / best.objective, abs=1e-4)
    assert validation.compare(tiny, ["lagrangian"], variant=variant).best is None
    assert [c.name for c in validation.verify(tiny, plain, variant=variant).failures] == ["variant"]
    with pytest.raises(UnsupportedError, match="cannot solve this variant"):
        validation.solve(tiny, variant=variant)


def test_under_a_subsidy_the_engine_s_bound_is_not_used(tiny):
    variant = Variant(extra_cost=lambda design: -50.0)
    report = validation.compare(tiny, ["lagrangian", "enumerate"], certify=True, variant=variant)
    assert not report.failures
    assert (report.results["lagrangian"].lower_bound, report.certified_bound) == (None, None)
    assert report.lower_bound == pytest.approx(validation.solve(tiny, "enumerate").objective - 50)


def test_the_pytest_helpers_hold_a_heuristic_to_the_variant(tiny):
    variant = VARIANTS[2]

    def exact(instance):
        return validation.solve(instance, "enumerate", variant=variant).assignment

    report = testing.assert_heuristic(tiny, exact, within=0, variant=variant)
    assert report.results["heuristic"].objective == pytest.approx(brute_force(tiny, variant))
    with pytest.raises(AssertionError, match="does not allow"):
        testing.assert_heuristic(tiny, lambda instance: [0] * 4, variant=variant)
    with pytest.raises(AssertionError, match="bounds"):
        testing.assert_heuristic(tiny, lambda i: (exact(i), 1e4), variant=variant)
    found = testing.find_counterexample(validation.solve, None, variant=VARIANTS[0])
    assert (found.instance.n_sites, found.instance.n_customers) == (2, 1)


def apart(model):
    model.apart = pyo.Constraint(model.sites, rule=lambda m, i: m.y[i, "C1"] + m.y[i, "C2"] <= 1)


def charged(rate):
    def extend(model):
        apart(model)
        model.largest = pyo.Var(bounds=(0, None))
        model.equity = pyo.Constraint(model.sites, rule=lambda m, i: m.largest >= m.load_of[i])
        model.cost.expr += rate * model.largest

    return extend


@pytest.mark.parametrize(
    ("extend", "failed"),
    [
        (charged(1), set()),
        (charged(2), {"variant", "bounds"}),
        (apart, {"variant", "gap"}),
        (lambda model: None, {"variant"}),
        (lambda model: (charged(1)(model), model.x.fix(1)), {"bounds"}),
    ],
)
def test_the_two_statements_of_a_variant_check_each_other(tiny, extend, failed):
    variant = replace(VARIANTS[2], extend=extend)
    report = validation.compare(tiny, ["milp", "enumerate"], variant=variant)
    assert {check.name for check in report.failures} == failed
    assert report.passed == (not failed)


@pytest.mark.filterwarnings("ignore:the variant reads capacities")
def test_a_rule_on_capacity_is_left_to_the_models_that_have_one(tiny):
    def extend(model):
        model.roomy = pyo.Constraint(
            model.sites, rule=lambda m, i: m.capacity[i] >= 4 * m.load_of[i]
        )

    variant = Variant(extend, lambda d: all(site.utilization <= 0.250001 for site in d.sites))
    report = validation.compare(tiny, variant=variant, epsilon=0.001)
    assert "has no capacity" in report.skipped["milp"]
    assert not report.failures
    best = validation.solve(tiny.replace(max_utilization=0.25), "enumerate").objective
    assert report.results["oa"].objective == pytest.approx(best, rel=1e-3)


def test_the_strength_of_the_formulations(tiny):
    table = validation.formulation_strength(tiny)
    best = validation.solve(tiny, "enumerate").objective
    assert table["value"]["optimum"] == pytest.approx(best)
    assert table["value"].between(0.8 * best, best * (1 + 1e-6)).all()
    assert table["gap"].tolist() == pytest.approx((1 - table["value"] / best).tolist(), abs=1e-6)
    assert table["value"]["conic as printed"] < table["value"]["conic"]
    several = validation.formulation_strength(tiny.replace(servers=2))
    assert several["value"].notna().tolist() == [False] * 5 + [True] * 3
    assert "servers" in several["note"]["oa"]


def test_a_bad_variant_is_explained(tiny):
    with pytest.raises(InputError, match="needs allows or extra_cost"):
        Variant(extend=print)
    with pytest.raises(InputError, match="extra_cost"):
        validation.compare(tiny, ["enumerate"], variant=Variant(extra_cost=lambda design: None))


@pytest.mark.filterwarnings("ignore:the result .* was made for another instance")
def test_a_result_of_other_data_is_costed_afresh(small):
    saved = validation.solve(small)
    other = small.replace(demand=1.2 * small.demand, fixed_cost=2 * small.fixed_cost)
    capacities = {site.id: site.capacity for site in saved.sites}
    true = evaluate(other, saved.assignment, capacities=capacities)
    compared = validation.compare(other, [saved])
    for report in (compared, validation.verify(other, saved)):
        shown = report.results["lagrangian"]
        assert (shown.objective, shown.sites, shown.costs) == (
            true.objective,
            true.sites,
            true.costs,
        )
        assert (shown.lower_bound, shown.history, report.gap) == (None, (), None)
        assert (report.verdict, report.made_for_another) == ("failed", ("lagrangian",))
        assert "another instance" in report.notices[0]
    assert not compared.as_plan().failures

    swamped = small.replace(demand=9 * small.demand)
    for report in (validation.compare(swamped, [saved]), validation.verify(swamped, saved)):
        assert (report.results, report.as_plan().verdict) == ({}, "failed")


def test_a_misstated_cost_is_not_shown(small):
    saved = validation.solve(small)
    report = validation.verify(small, replace(saved, objective=1.0, instance={}))
    assert report.verdict == "failed"
    assert report.results["lagrangian"].objective == pytest.approx(saved.objective)


def test_rosters_that_only_a_search_fits_into_the_budget(inputs):
    instance = read_instance(inputs / "day/after-the-peak/instance.json", budget=444.1)
    report = validation.compare(instance, ["lagrangian"], variant=Variant(allows=bool))
    assert not report.failures
    assert ("variant", "passed") in {(check.name, check.status) for check in report.checks}
