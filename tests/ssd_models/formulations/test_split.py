"""The Pyomo methods where demand is split."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from ssd_models import Instance, UnsupportedError, enumeration, formulations
from ssd_models.formulations.solving.shares import read_shares
from tests import split_truth, truth


def congested(**fields):
    """One customer, who is too large for either site."""
    costs = {"fixed_cost": 5, "capacity_cost": 1, "service_cost": 0, "waiting_cost": 4}
    arguments = costs | {"demand": [10], "access_cost": [[1], [2]], "sourcing": "split"}
    return Instance.from_arrays(**arguments | fields)


@pytest.mark.parametrize("method", ["milp", "oa", "conic", "minlp"])
@pytest.mark.parametrize("sizes", [{"levels": "8:3"}, {"max_capacity": 8, "curve": "linear"}])
def test_each_method_balances_the_load(method, sizes):
    instance = congested(**sizes)

    def cost(load):
        return 30 - load + truth.phi(instance, 0, load) + truth.phi(instance, 1, 10 - load)

    best = minimize_scalar(cost, bounds=(2.5, 7.5)).fun
    result = getattr(formulations, f"solve_{method}")(instance, gap=1e-4)
    assert result.status == "solved"
    assert result.objective == pytest.approx(best, rel=2e-4)
    assert best * (1 - 2e-2) <= result.lower_bound <= best * (1 + 1e-6)
    assert len(result.flows) == 2


@pytest.mark.parametrize("seed", [18, 24])
def test_milp_with_split_demand_against_the_engine(seed, tmp_path):
    split_truth.cross_check(split_truth.split_instance(seed), tmp_path / "proof.npz")


def test_a_load_just_past_a_step_is_moved_back():
    instance = congested(waiting_cost=0, levels="6:3,9:50")
    model = formulations.build_milp(instance)
    model.y["S1", "C1"].value = 0.6 + 3e-8
    model.y["S2", "C1"].value = 0.4 - 3e-8
    shares = read_shares(model, [0, 1])
    assert np.abs(shares.share - [0.6, 0.4]).max() < 1e-11


def test_what_cannot_split_refuses_by_name():
    instance = congested(max_capacity=8)
    with pytest.raises(UnsupportedError, match="sourcing"):
        enumeration.solve_enumerate(instance)
    with pytest.raises(UnsupportedError, match="sourcing"):
        formulations.solve_milp(instance, extend=lambda model: model.x["S1"].fix(1))


@pytest.mark.parametrize("method", ["oa", "conic"])
@pytest.mark.parametrize("status", [None, "open"])
def test_the_tangents_cover_a_site_that_is_smaller_than_any_customer(method, status):
    instance = congested(
        curve="sqrt", capacity_cost=9, waiting_cost=0, max_capacity=[9, 20], status=status
    ).replace(access_cost=[[0], [9]])
    best = 10 + 9 * 3 + 9 * 1 + 9  # nine go to the first site, and one to the second
    result = getattr(formulations, f"solve_{method}")(instance)
    assert result.objective == pytest.approx(best)
    assert best / 1.0102 <= result.lower_bound <= best * (1 + 1e-6)
