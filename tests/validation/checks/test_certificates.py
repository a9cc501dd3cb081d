"""True certificates pass."""

import dataclasses
import json

import numpy as np
import pytest

import lagrangian
import validation
from ssd_models import (
    InfeasibleError,
    InputError,
    Instance,
    generate,
    read_instance,
    write_instance,
    write_result,
)
from ssd_models.io.formats import certificate_format as form
from tests import truth
from tests.lagrangian.engine.test_limits import packing
from tests.lagrangian.engine.test_solve import hard, ring
from validation.checks.certificate import check_certificate
from validation.checks.multipliers import lagrangian_bound
from validation.checks.proof.walk import certified_bound
from validation.cli import progress
from validation.testing import FEATURES


@pytest.fixture
def path(tmp_path):
    return tmp_path / "proof.npz"


def solved(instance, path, gap=1e-7, **options):
    try:
        return lagrangian.solve(instance, gap, certificate=path, **options)
    except InfeasibleError:
        return None


def passes(instance, result, path):
    try:
        return validation.verify(instance, result, path).passed
    except InputError:
        return False


@pytest.mark.parametrize("block", range(4))
def test_every_proof_passes_under_any_mix(block, path):
    for seed in range(60 * block, 60 * block + 60):
        instance = truth.mixed_instance(seed, 6, 7, FEATURES if seed % 2 else truth.CONCAVE)
        result = solved(instance, path, candidates=[None, 1, 2][seed % 3])
        assert validation.verify(instance, result, path).passed, seed


@pytest.mark.parametrize("limit", [0, 12])
@pytest.mark.parametrize(
    "instance",
    [hard(250), generate("identical", 40, 400, max_capacity=500)],
    ids=["concave", "limited"],
)
def test_a_run_that_was_cut_short(instance, limit, path, ticking):
    result = solved(instance, path, time_limit=limit)
    assert result.status == "time_limit"
    assert validation.verify(instance, result, path).passed


@pytest.mark.parametrize(
    "instance",
    [
        ring(7, access_cost=np.where(ring(7).access_cost > 0, np.inf, 1.0), max_sites=3),
        packing([5, 5, 5], [8, 8]),
        packing([4, 4, 4, 4, 4, 4, 4, 3], [11, 11, 11]),
        packing([6, 6, 6], [8, 8]),
    ],
)
def test_infeasibility(instance, path, cli):
    write_instance(instance, "i.json")
    assert cli("solve", "i.json", "--certificate", path).status == 3
    assert json.loads(cli("verify", "i.json", "--certificate", path, "--json").out)["passed"]
    roomy = instance.replace(max_sites=None, max_capacity=99)
    form.write_certificate(
        form.read_certificate(path, instance)._replace(instance=roomy.digest), path
    )
    assert not passes(roomy, None, path)


def test_the_commands(cli):
    write_instance(hard(40), "i.json")
    assert cli("solve", "i.json", "--out", "r.json", "--certificate", "p.npz").status == 0
    verdicts = [
        json.loads(cli("verify", "i.json", "r.json", "--json", *more).out)["verdict"]
        for more in ([], ["--certificate", "p.npz"])
    ]
    assert verdicts == ["undecided", "passed"]
    assert "PASSED" in cli("validate", "i.json", "--methods", "lagrangian", "--certify").out
    assert cli("solve", "i.json", "--method", "milp", "--certificate", "p.npz").status == 2


def test_published_cases(data, path):
    cases = [(name, {"classical": True}) for name in ("mstar/Kcapmo1.txt", "orlib/cap131.txt")]
    cases += [
        ("sssd/sssd15-08.json", {}),
        ("holmberg/p51", {"classical": True, "capacitated": True}),
    ]
    for name, options in cases:
        instance = read_instance(data / name, **options)
        assert validation.verify(instance, solved(instance, path, 1e-6), path).passed, name


FREE = {"capacity_cost": 0, "service_cost": 0, "waiting_cost": 0}


def test_a_huge_multiplier_cannot_swallow_the_others(path):
    ones = np.ones((2, 4000))
    instance = Instance.from_arrays(
        fixed_cost=[10, 1000], demand=ones[0], access_cost=ones, max_sites=1, **FREE
    )
    assert solved(instance, path).objective == 4010
    u = np.append(2.0**80, np.full(3999, 0.49 * 2**28))
    proof = form.read_certificate(path, instance)
    proof = proof._replace(multipliers=np.broadcast_to(u, proof.multipliers.shape))
    assert certified_bound(instance, proof, 5000) <= 4010
    assert lagrangian_bound(instance, u)[0] <= 4010


def test_a_least_load_has_the_tolerance_of_the_model(path):
    instance = Instance.from_arrays(
        fixed_cost=[10], demand=[16.666666666] * 6, access_cost=[[1] * 6], min_load=100, **FREE
    )
    assert passes(instance, solved(instance, path), path)
    assert not passes(instance, None, path)


@pytest.mark.parametrize("more", [{"routing": "nearest"}, {"min_load": 5}], ids=str)
def test_proofs_in_which_counting_closes_sites(more, path):
    for seed in range(150, 300):
        draw = np.random.RandomState(seed).randint
        instance = Instance.from_arrays(
            fixed_cost=draw(1, 30, 3), demand=draw(1, 10, 3), access_cost=draw(0, 6, (3, 3)),
            max_capacity=draw(5, 20, 3), **FREE, **more,
        )  # fmt: skip
        assert passes(instance, solved(instance, path), path), seed


@pytest.mark.parametrize("name", ["infeasible-4x7", "tolerance-1x2", "solved-7x19"])
def test_true_proofs_that_strain_rounding_and_tolerances(name, inputs, path):
    instance = read_instance(inputs / "claims" / f"{name}.json")
    result = solved(instance, path, 1e-4)
    assert (result is None) == (name != "solved-7x19")
    assert validation.verify(instance, result, path).passed
    if result is not None:
        assert result.lower_bound <= 490.921
        assert result.objective >= 490.913


@pytest.mark.parametrize(("short", "feasible"), [(0.9e-10, True), (1.1e-10, False), (3e-10, False)])
def test_both_sides_of_the_tolerance_on_a_least_load(short, feasible, path):
    instance = Instance.from_arrays(
        fixed_cost=[0], demand=[7, 2 - 9 * short], access_cost=[[0, 1]], min_load=9, **FREE
    )
    result = solved(instance, path)
    assert (result is not None, passes(instance, None, path)) == (feasible, not feasible)
    assert passes(instance, result, path)


@pytest.mark.parametrize("changes", [{}, {"max_capacity": 30}, {"routing": "nearest"}], ids=str)
@pytest.mark.parametrize("stated", [True, False])
def test_a_proof_measures_a_design_with_no_bound(changes, stated, path):
    result = solved(instance := hard(36).replace(**changes), path, 1e-3)
    if not stated:  # as in the files of earlier releases
        np.savez(path, **{name: array for name, array in np.load(path).items() if name != "bound"})
    report = validation.verify(instance, dataclasses.replace(result, lower_bound=None), path)
    assert report.passed
    assert result.lower_bound * (1 - 1e-4) <= report.certified_bound <= result.objective
    assert not stated or report.certified_bound >= result.lower_bound * (1 - 1e-7)


def test_ctrl_c_ends_a_check_with_what_it_has_certified(path, cli, monkeypatch):
    result = solved(instance := hard(60), path)
    seen = []
    assert validation.verify(instance, result, path, progress=lambda *n: seen.append(n)).passed
    assert sorted(seen) == seen
    assert seen[-1][0] == seen[-1][1] == len(form.read_certificate(path, instance).nodes)

    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    check, bound = check_certificate(instance, result, path, "mine", stop)
    assert check.status == "undecided"
    assert 0.8 * result.lower_bound < bound < result.lower_bound
    write_instance(instance, "i.json")
    write_result(result, "r.json")
    monkeypatch.setattr(progress.Status, "counter", lambda self, what: stop)
    ended = cli("verify", "i.json", "r.json", "--certificate", path, "--json")
    assert (ended.status, json.loads(ended.out)["certified_bound"] >= bound) == (130, True)
    assert cli("validate", "i.json", "--methods", "lagrangian,milp", "--certify").status == 130


def test_whatever_the_engine_writes_is_small_enough_to_check(path, monkeypatch):
    monkeypatch.setattr(form, "MOST_BYTES", 1000)
    result = solved(instance := hard(40), path)
    assert path.stat().st_size > 1000
    assert validation.verify(instance, result, path).passed


def test_a_case_may_rest_on_any_node_above_it(path):
    instance = Instance.from_arrays(
        fixed_cost=0, demand=[6, 6], access_cost=[[0, 0]], max_capacity=10, unserved_cost=10, **FREE
    )
    assert solved(instance, path).objective == 60
    # The root proves 60 only with whole customers, and 20 with parts. Its child proves nothing.
    proof = form.read_certificate(path, instance)._replace(
        load_unit=0.0,
        cost_unit=0.0,
        nodes=np.array([[-1, 0, form.NO_SPLIT, 0, 0], [0, 0, form.NO_SPLIT, 0, 0]]),
        split_load=np.zeros(2),
        multipliers=np.array([[60.0, 60.0], [0.0, 0.0]]),
        fixings=np.zeros((0, 4), dtype=int),
        fixing_load=np.zeros(0),
    )
    assert certified_bound(instance, proof, 60) == pytest.approx(60, rel=1e-7)


@pytest.mark.parametrize("changes", [{}, {"max_capacity": 30}, {"routing": "nearest"}], ids=str)
def test_an_instance_too_large_to_keep_is_checked_in_batches(changes, path, monkeypatch):
    result = solved(instance := hard(24).replace(**changes), path)
    monkeypatch.setattr("validation.checks.proof.problem._MOST_KEPT", 0)
    monkeypatch.setattr("validation.checks.proof.problem._BATCH", 5 * instance.n_customers)
    monkeypatch.setattr("validation.checks.proof.knapsack._BATCH", 1000)
    assert passes(instance, result, path)
    proof = form.read_certificate(path, instance)
    assert certified_bound(instance, proof, 2 * result.objective) <= result.objective
