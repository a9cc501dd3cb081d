"""Erlang A: its figures, the shape that its proofs use, and every method on it."""

import dataclasses
import math

import numpy as np
import pytest

import lagrangian
import validation
from ssd_models import InputError, Result, UnsupportedError, evaluate, read_instance, write_instance
from ssd_models.problem.site.queues.erlang_a import ErlangA
from tests import truth
from tests.ssd_models.problem.site.test_limits import check_underestimators, one_site
from validation.checks import simulation
from validation.checks.design import audit
from validation.checks.giving_up import sums_over_states

CALLS = {"server_rate": 12, "patience": 2 / 60, "lost_cost": 1, "levels": "108", "demand": 100}


def test_the_figures_of_a_call_centre():
    (site,) = evaluate(one_site(**CALLS), ["S1"]).sites
    assert site.lost_share == pytest.approx(0.12952, abs=5e-6)
    assert 100 * site.mean_time_in_system == pytest.approx(7.68573, abs=5e-6)
    assert site.mean_wait == pytest.approx(site.lost_share * 2 / 60)
    assert site.utilization == pytest.approx(100 * (1 - site.lost_share) / 108)


def test_with_a_patience_of_one_service_everyone_stays_as_long_as_if_served_at_once():
    state = ErlangA(4, np.inf, 0.5).state(np.array([0.1, 7.0, 300.0]), np.array(8.0))
    assert state.present == pytest.approx([0.05, 3.5, 150], rel=1e-12)


@pytest.mark.parametrize("servers", [1, 7, 300])
def test_both_sides_agree_with_the_balance_of_flows(servers):
    for room in (0, 1, 13, 150, math.inf):
        for patience in (0.05, 0.7, 6.0):
            for rho in (0.02, 0.6, 1.0, 1.3):
                load, target = rho * servers, 0.8 / servers
                true = truth.patience_figures(load, 1.0, servers, room, patience, target)
                state = ErlangA(servers, room, patience).state(*np.array([load, servers, target]))
                found = state.present, state.lost, state.served, state.wait, state.late
                assert found == pytest.approx(true, rel=1e-9, abs=1e-13)
                with np.errstate(divide="ignore"):
                    sums = sums_over_states(load, servers, 1.0, room, patience, target)
                found = sums.busy + sums.queued, sums.busy, 1 - sums.in_time / sums.admitted
                assert found == pytest.approx(true[::2], rel=1e-9, abs=1e-13)


@pytest.mark.parametrize("room", [2, math.inf])
@pytest.mark.parametrize("patience", [0.05, 1.0, 8.0])
def test_patience_has_the_shape_that_the_proofs_use(room, patience):
    loads, counts = np.linspace(0.25, 12, 48), np.arange(1, 9)
    table = [[truth.patience_figures(a, 1.0, n, room, patience) for a in loads] for n in counts]
    crowd, lost, served, wait, late = np.moveaxis(table, 2, 0)
    for figure in (lost, wait, late, crowd - served, served / counts[:, None]):
        assert (np.diff(figure, axis=0) <= 1e-12).all()
        assert (np.diff(figure, axis=1) >= -1e-12).all()
    assert (np.diff(served, 2) <= 1e-12).all()
    if patience < 1:  # L itself is then not convex
        assert (np.diff(crowd, 2) < -1e-6).any()


def test_sizing_with_patience_equals_brute_force_and_its_lines_are_below_it():
    for seed in range(6):
        instance = truth.patience_instance(seed, 2, 3)
        loads = np.append(0.0, instance.demand.cumsum())
        for i in np.flatnonzero(instance.usable):
            expected = [truth.phi(instance, i, load) for load in loads]
            assert instance.size(i, loads).cost == pytest.approx(expected, rel=1e-7, abs=1e-7)
        check_underestimators(instance.replace(min_load=None), seed)


def test_three_methods_agree_with_brute_force_on_patience():
    assert truth.cross_check_limits(range(3), truth.patience_instance) < 2


def test_a_result_with_patience_is_proved_and_a_false_figure_is_caught(small, tmp_path):
    fields = {"server_rate": 5, "patience": 0.1, "lost_cost": 60, "wait_target": 0.05}
    instance = small.replace(**fields, wait_share=0.8)
    write_instance(instance, tmp_path / "tables")
    assert read_instance(tmp_path / "tables") == instance
    result = lagrangian.solve(instance, gap=1e-6, threads=1, certificate=tmp_path / "proof.npz")
    report = validation.verify(instance, result, certificate=tmp_path / "proof.npz")
    assert report.verdict == "passed"
    site = dataclasses.replace(result.sites[0], lost_share=1.001 * result.sites[0].lost_share)
    false = dataclasses.replace(result, sites=(site, *result.sites[1:]))
    assert any("has lost share" in check.detail for check in audit(instance, false, "it").checks)
    with pytest.raises(UnsupportedError, match="patience"):
        validation.solve(instance, "paper")


@pytest.mark.parametrize("room", [None, 2])
def test_simulation_with_reneging_confirms_the_formulas(room, monkeypatch):
    pytest.importorskip("ciw")
    monkeypatch.setattr(simulation, "_LEAST_ARRIVALS", 600)
    instance = one_site(**CALLS, waiting_room=room, wait_target=1 / 60, wait_share=0.5)
    result = Result.of(evaluate(instance, ["S1"]))
    checks = {check.name: check for check in simulation.simulate(instance, result, "it")}
    assert {check.status for check in checks.values()} == {"passed"}
    in_time = result.sites[0].share_within_target
    assert checks["simulated_wait"].value == pytest.approx(in_time, abs=0.03)
    assert checks["simulated_loss"].value == pytest.approx(result.sites[0].lost_share, abs=0.02)


@pytest.mark.parametrize("room", [3, math.inf])
def test_the_tail_of_the_wait_adds_up_to_its_mean(room):
    queue, times = ErlangA(3, room, 0.4), np.linspace(0, 8, 2001)
    tail = queue.waits_longer(np.array(4.0), np.array(3.0), times)
    mean = queue.state(np.array(4.0), np.array(3.0)).wait
    assert (tail[1:] + tail[:-1]).sum() * 0.002 == pytest.approx(mean, rel=1e-4)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"server_rate": None}, "patience needs a server_rate"),
        ({"lost_cost": None}, "patience needs a lost_cost or a max_lost_share"),
        ({"service_cv": 0.5}, "patience needs service_cv = 1"),
        ({"patience": 1000}, "check their units of time"),
        ({"patience": 0}, "patience must be at least"),
    ],
)
def test_patience_is_refused_without_what_it_needs(change, cause):
    with pytest.raises(InputError, match=cause):
        one_site(**CALLS | change)
