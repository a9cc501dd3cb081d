"""Instances whose numbers strain a solver's tolerances, and solvers that then go wrong."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import validation
from ssd_models import Instance, SolverError, formulations
from ssd_models.formulations import skeleton
from ssd_models.formulations.solving import highs, scip
from ssd_models.problem.run import Run
from tests import truth
from tests.clock import AMPLE
from validation.testing import random_instance


def assert_valid_and_close(instance, method):
    best = validation.solve(instance, "enumerate").objective
    result = validation.solve(instance, method)
    assert result.status == "solved"
    assert best / 1.011 <= result.lower_bound <= best * (1 + 1e-6)
    assert result.objective <= best * 1.011


@pytest.mark.parametrize("seed", range(12))
def test_oa_where_the_best_utilization_is_tiny(seed):
    random = np.random.default_rng(seed)
    instance = Instance.from_arrays(
        fixed_cost=random.integers(1, 30, 3),
        capacity_cost=1,
        service_cost=0,
        waiting_cost=random.choice([100, 1e4, 1e6], 3),
        demand=random.integers(300, 900, 3),
        access_cost=random.integers(0, 9, (3, 3)) / 100,
        curve="log",
    )
    assert_valid_and_close(instance, "oa")


@pytest.mark.parametrize("seed", range(12))
def test_oa_where_demands_span_ten_orders(seed):
    instance = random_instance(2 * seed, 3, 4).replace(demand=[4e-4, 3, 900, 7e5])
    assert_valid_and_close(instance, "oa")
    assert_valid_and_close(instance.replace(capacity_cost=0, waiting_cost=0), "oa")


@pytest.mark.parametrize("method", ["oa", "conic", "minlp", "milp"])
@pytest.mark.parametrize("seed", range(4))
def test_huge_costs_that_stand_for_never(method, seed):
    instance = random_instance(2 * seed, 3, 4, "piecewise:[[0,5],[12,7],[30,7.5]]")
    access = np.where(np.eye(3, 4), 1e9, instance.access_cost)
    huge = instance.replace(access_cost=access, service_cost=[1, 6e8, 2], unserved_cost=1e9)
    assert_valid_and_close(huge, method)


@pytest.mark.parametrize("method", ["oa", "milp"])
@pytest.mark.parametrize("always", [False, True])
def test_a_false_bound_is_never_reported(monkeypatch, method, always):
    honest = highs.Highs.solve

    def lying(self, model, run, request):
        outcome = honest(self, model, run, request)
        return replace(outcome, bound=outcome.bound * (9 if always or request.presolve else 1))

    monkeypatch.setattr(highs.Highs, "solve", lying)
    instance = random_instance(0)
    if always:
        with pytest.raises(SolverError, match="a bound above the cost of a known design"):
            validation.solve(instance, method)
    else:
        result, best = validation.solve(instance, method), truth.optimum(instance)
        assert result.status == "solved"
        assert max(point.lower_bound for point in result.history) <= best * (1 + 1e-6)


def test_a_second_try_keeps_nothing_that_false_duals_ruled_out(monkeypatch):
    honest = highs.Highs.solve

    def lying(self, model, run, request):
        outcome = honest(self, model, run, request)
        false = {id(x): 1e12 for x in model.x.values()}
        return replace(outcome, duals=false) if request.presolve else outcome

    monkeypatch.setattr(highs.Highs, "solve", lying)
    assert_valid_and_close(random_instance(0, 3, 4), "minlp")


def test_what_scip_prints_is_discarded_and_cannot_fill_a_pipe(monkeypatch, capfd, small):
    monkeypatch.setitem(scip._OPTIONS, "display/verblevel", 5)
    monkeypatch.setitem(scip._OPTIONS, "display/freq", 1)
    assert formulations.solve_minlp(small, as_printed=True).status == "solved"
    assert capfd.readouterr() == ("", "")


def test_a_time_limit_is_noticed_while_scip_is_handed_the_model(monkeypatch, small):
    handed, add = [], scip.ScipDirect._add_constraint

    def slowly(self, constraint):
        handed.append(add(self, constraint))
        monkeypatch.setattr(Run, "remaining", 0.0)

    monkeypatch.setattr(scip.ScipDirect, "_add_constraint", slowly)
    assert formulations.solve_minlp(small, 0, AMPLE, as_printed=True).status == "time_limit"
    assert len(handed) == 1


@pytest.mark.parametrize("count", [0, 200, 201, 40_001])
def test_a_nested_sum_has_every_term_once(count):
    x = pyo.Var(initialize=1.0)
    x.construct()
    assert (
        pyo.value(skeleton.long_sum([n * x for n in range(1, count + 1)]))
        == count * (count + 1) / 2
    )


@pytest.mark.parametrize("name", ["oa", "conic", "minlp"])
def test_a_constraint_on_capacity_holds_in_the_result(small, name):
    build, instance = getattr(formulations, f"build_{name}"), small.replace(fixed_cost=900)
    assert max(site.capacity for site in validation.solve(instance).sites) > 200
    for most in (180, 900):
        model = build(instance)
        model.tight = pyo.Constraint(
            model.sites, rule=lambda m, i, most=most: m.capacity[i] <= most
        )
        result = formulations.solve_model(model)
        assert max(site.capacity for site in result.sites) <= most
        truth.assert_brackets(
            result,
            validation.solve(instance.replace(max_capacity=most), "enumerate").objective,
            0.0101,
        )
        assert all(c.name == "bounds" for c in validation.verify(instance, result).failures)
        assert ("capacities" in result.options) == (most == 180)


@pytest.mark.parametrize("name", ["oa", "conic", "minlp", "milp"])
@pytest.mark.parametrize("factor", [0.01, 100])
def test_a_user_s_load_limit_is_in_the_user_s_units(name, factor):
    instance = random_instance(0, 3, 4).replace(demand=factor * np.array([40, 30, 20, 10]))
    model = getattr(formulations, f"build_{name}")(instance)
    model.room = pyo.Constraint(model.sites, rule=lambda m, i: m.load_of[i] <= 41 * factor)
    loads = [site.load for site in formulations.solve_model(model).sites]
    assert max(loads) == pytest.approx(40 * factor)
