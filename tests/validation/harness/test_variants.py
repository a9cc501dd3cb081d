"""A user's variant, and saved results that meet other data."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import validation
from ssd_models import InfeasibleError, InputError, InputWarning, UnsupportedError, evaluate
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
