import pytest

import validation
from ssd_models import InputError, UnsupportedError, evaluate
from tests import truth
from tests.lagrangian.engine.test_solve import ring
from validation import testing


def nearest(instance):
    return instance.access_matrix().argmin(axis=0)


@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.parametrize("curve", testing.CURVES)
def test_all_seven_methods_agree(curve, seed):
    instance = testing.random_instance(seed, 3, 5, curve)
    report = validation.compare(instance, "all")
    assert tuple(report.results) == validation.METHODS
    assert not report.failures
    best = truth.optimum(instance)
    for name, result in report.results.items():
        # The paper's loop cannot close a duality gap, and then says so in its status.
        allowed = result.options["gap"] + (0.01 if result.linearized else 0) + 2e-6
        stalled = (name, result.status) == ("paper", "iteration_limit")
        truth.assert_brackets(result, best, None if stalled else allowed)


def test_by_default_only_the_methods_that_can_run(small):
    report = testing.assert_agree(small.replace(servers=3))
    assert list(report.results) == ["lagrangian", "milp", "enumerate"]
    assert "servers" in report.skipped["oa"]
    with pytest.raises(UnsupportedError):
        validation.compare(small.replace(servers=3), ["oa"])
    with pytest.raises(InputError, match="no method takes an option 'epsilom'"):
        validation.compare(small, ["oa"], epsilom=0.1)


def test_only_a_solver_gets_a_time_limit_by_default(small):
    def limits(**given):
        results = validation.compare(small, ["lagrangian", "milp"], **given).results
        return [result.options["time_limit"] for result in results.values()]

    assert limits() == [None, 60]
    assert limits(gap=0.01) == [None, None]
    assert limits(time_limit=900) == [900, 900]


def test_a_bound_just_above_the_optimum_is_caught(small):
    best = validation.solve(small, "enumerate")
    testing.assert_heuristic(small, lambda _: (best.assignment, best.objective), within=0)
    with pytest.raises(AssertionError, match="bounds"):
        testing.assert_heuristic(small, lambda _: (nearest(small), best.objective * 1.00001))


def test_another_optimum_of_equal_cost_is_no_failure():
    designs = {"a": ["S1", "S3", "S3"], "b": ["S2", "S2", "S1"]}
    report = validation.compare(ring(3), ["lagrangian"], designs=designs)
    difference = report.differences()[-1]
    assert report.passed
    assert (difference.only_first, difference.only_second) == (("S3",), ("S2",))
    assert (difference.demand_moved, difference.equal_cost) == (1, True)
    frames = report.to_frames()
    assert frames["costs"].sum().tolist() == pytest.approx(frames["results"]["objective"].tolist())
    assert frames["capacities"]["a"].dropna().index.tolist() == ["S1", "S3"]


@pytest.mark.parametrize(
    ("heuristic", "failed"),
    [
        (nearest, []),
        (lambda i: (nearest(i), 1000), []),
        (lambda i: evaluate(i, nearest(i)), []),
        (lambda i: {"assignment": evaluate(i, nearest(i)).assignment, "lower_bound": 1}, []),
        (lambda i: (nearest(i), 3450), ["bounds"]),
        (lambda i: {"assignment": nearest(i), "objective": 3500}, ["cost"]),
        (lambda i: {"A": "North"}, ["assignment"]),
        (lambda i: None, ["assignment"]),
    ],
)
def test_your_own_heuristic(small, heuristic, failed):
    report = validation.compare(small, ["lagrangian", heuristic])
    assert [check.name for check in report.failures] == failed


def test_the_pytest_helpers_fail_when_they_should(small):
    assert testing.assert_heuristic(small, nearest, within=0.5).passed
    with pytest.raises(AssertionError, match="the optimum is"):
        testing.assert_heuristic(small, nearest, within=0.01)
    with pytest.raises(AssertionError, match="UNDECIDED"):
        testing.assert_agree(small, ["lagrangian", "milp"], time_limit=0)


def test_the_smallest_counterexample():
    found = testing.find_counterexample(nearest)
    assert (found.instance.n_sites, found.instance.n_customers) == (2, 1)
    assert evaluate(found.instance, nearest(found.instance)).objective > truth.optimum(
        found.instance
    )

    def fragile(instance):
        assert instance.n_customers < 3
        return validation.solve(instance)

    found = testing.find_counterexample(fragile, within=1e-3, tries=2)
    assert (found.instance.n_sites, found.instance.n_customers) == (1, 3)
    assert "raised AssertionError" in found.reason
    assert (
        testing.find_counterexample(validation.solve, 1e-3, sites=2, customers=3, tries=3) is None
    )
