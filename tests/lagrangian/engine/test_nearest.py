"""Nearest routing, in every method that has it."""

import math

import numpy as np
import pytest

import lagrangian
import validation
from ssd_models import InfeasibleError, InputError, Instance, UnsupportedError, evaluate
from tests import truth
from validation.bench.mixes import mix
from validation.testing import FEATURES


def two_sites(access, **changes):
    """The second site serves more cheaply."""
    costs = {"fixed_cost": 0, "capacity_cost": 0, "waiting_cost": 0, "service_cost": [5, 0]}
    return Instance.from_arrays(
        **costs | changes, demand=[1], access_cost=access, routing="nearest"
    )


@pytest.mark.parametrize("method", ["lagrangian", "milp", "enumerate"])
def test_customers_choose_and_the_planner_breaks_ties(method):
    assert validation.solve(two_sites([[1], [2]]), method).objective == 2
    assert validation.solve(two_sites([[1], [2]], status=["open", None]), method).objective == 6
    assert validation.solve(two_sites([[1], [2]], min_sites=2), method).objective == 6
    assert validation.solve(two_sites([[2], [2]], status="open"), method).objective == 2


def test_a_design_that_passes_an_open_site_is_refused():
    instance = two_sites([[1], [2]], status="open")
    with pytest.raises(InputError, match="'C1' passes the nearer open site 'S1'"):
        evaluate(instance, ["S2"])
    free = lagrangian.solve(instance.replace(routing="free"))
    with pytest.warns(UserWarning, match="another instance"):
        assert "passes a nearer open site" in validation.verify(instance, free).failures[0].detail
    with pytest.raises(UnsupportedError, match=r"paper does not support .*routing"):
        validation.solve(instance, "paper")


def test_against_brute_force_with_ties_and_other_fields(tmp_path):
    dearer = 0
    for seed in range(120):
        free = truth.mixed_instance(seed, 4, 6, FEATURES if seed % 2 else truth.CONCAVE)
        # Few distinct costs give many ties, and unlike sites give reasons to pass one.
        serving = np.random.RandomState(seed).randint(0, 9, free.n_sites)
        free = free.replace(
            access_cost=np.ceil(free.access_cost / 3), service_cost=serving, routing="free"
        )
        instance, proof = free.replace(routing="nearest"), tmp_path / "proof.npz"
        best = truth.optimum(instance)
        dearer += best > truth.optimum(free) * (1 + 1e-6)
        for method, options in (
            ("lagrangian", {"certificate": proof}),
            ("milp", {}),
            ("enumerate", {}),
        ):
            try:
                result = validation.solve(instance, method, 1e-6, **options)
                truth.assert_brackets(result, best, 1.01e-6, 1e-6)
            except InfeasibleError:
                result = None
                assert best == math.inf
            assert not options or validation.verify(instance, result, proof).passed
    assert dearer


def test_sites_that_lack_load_are_closed_until_there_is_a_design(ticking):
    """Here every rounding leaves some site a little short, which costs less than mending it."""
    instance = mix(55)
    result = lagrangian.solve(instance, 0.05, time_limit=1500)
    assert evaluate(instance, result.assignment).objective == pytest.approx(result.objective)
    assert result.objective < 0.9 * (instance.demand @ instance.unserved_cost)
