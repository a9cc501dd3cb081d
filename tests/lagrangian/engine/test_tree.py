"""What the searches with scenarios and with days of their own share: kernels, and the proof."""

import numpy as np
import pytest

import lagrangian
import validation
from lagrangian.engine.searches import SEARCHES, search_for
from ssd_models import InputError
from ssd_models.io.formats import options_certificate
from tests import day_truth, scenario_truth
from tests.lagrangian.engine.test_scenarios import level_and_staff
from tests.lagrangian.test_shapes import two_towns
from validation.checks.certificate import check_certificate

CASES = {
    "scenarios": lambda: scenario_truth.tiny_instance(1),
    "scenarios with limits": lambda: level_and_staff(max_servers=6, budget=32),
    "days": lambda: day_truth.shaped_instance(1),
    "days with limits": lambda: two_towns(max_servers=36),
}


@pytest.mark.parametrize("case", CASES)
def test_uncompiled_and_compiled_solves_agree_to_the_last_bit(case, monkeypatch):
    def solved():
        result = lagrangian.solve(CASES[case](), 1e-3)
        figures = result.objective, result.lower_bound, result.nodes, result.iterations
        return figures, result.assignment, [now[:1] + now[2:] for now in result.history]

    compiled = solved()
    monkeypatch.setenv("EOS_SSD_COMPILE", "never")
    assert solved() == compiled


def test_the_small_example_is_tried_uncompiled_and_soon_solved(small):
    instance = small.replace(scenarios="5 years at 3%")
    assert small.n_sites * small.n_customers <= SEARCHES[search_for(instance)].allowance.most_pairs
    result = lagrangian.solve(instance)
    assert result.status == "solved"
    assert result.iterations <= 250


@pytest.mark.parametrize("case", ["scenarios with limits", "days with limits"])
def test_no_change_to_a_proof_shows_more_than_the_optimum(case, tmp_path):
    instance, path = CASES[case](), tmp_path / "proof.npz"
    result = lagrangian.solve(instance, 1e-7, certificate=path)
    assert validation.verify(instance, result, path).passed
    arrays, random = dict(np.load(path)), np.random.RandomState(0)
    arrays["bound"] = 2 * result.objective
    changes = []
    for kind in range(options_certificate.EMPTY + 1):
        steps = arrays["steps"].copy()
        steps[:, 2] = kind
        changes.append({"steps": steps})
    for name in ("multipliers", "count_multipliers", "limit_multipliers", "prices"):
        for size in (1, 100):
            changes.append({name: arrays[name] + random.normal(0, size, arrays[name].shape)})
    for change in changes:
        np.savez(path, **arrays | change)
        _, proved = check_certificate(instance, None, path, "it")
        assert proved <= result.objective * (1 + 1e-9)


def test_a_proof_whose_lengths_do_not_add_up_is_refused(tmp_path):
    instance, path = two_towns(), tmp_path / "proof.npz"
    result = lagrangian.solve(instance, certificate=path)
    arrays = dict(np.load(path))
    np.savez(path, **arrays | {"steps": arrays["steps"] + [0, 0, 0, 0, 0, 0, 1, 0]})
    with pytest.raises(InputError, match="priced is not as long as its steps say"):
        validation.verify(instance, result, path)
