"""Results that are right must pass, however close their sites are to a limit."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import lagrangian
import validation
from ssd_models import read_instance
from validation.checks import simulation

CLAIMS = Path(__file__).parents[2] / "inputs" / "claims"


def assert_proof_passes(instance, tmp_path):
    proof = tmp_path / "proof.npz"
    result = lagrangian.solve(instance, gap=1e-7, threads=1, certificate=proof)
    for report in (
        validation.verify(instance, result),
        validation.verify(instance, result, certificate=proof),
    ):
        assert [str(check) for check in report.checks if check.status == "failed"] == []
    assert {check.name: check.status for check in report.checks}["certificate"] == "passed"


@pytest.mark.parametrize("name", ["checker-crash", "short-period"])
def test_a_true_proof_passes(name, tmp_path):
    assert_proof_passes(read_instance(CLAIMS / f"{name}.json"), tmp_path)


@pytest.mark.parametrize(
    ("hours", "scale", "max_servers"),
    list(itertools.product([1e-6, 1e-7], [1, 0.1, np.pi], [13, None])),
)
def test_a_true_proof_passes_where_a_short_period_all_but_fills_a_queue(
    hours, scale, max_servers, tmp_path
):
    instance = read_instance(CLAIMS / "short-period.json")
    changed = instance.replace(
        periods=f"a:6:0.5,b:6:1,flash:{hours}:3",
        demand=instance.demand * scale,
        server_rate=instance.server_rate * scale,
        max_capacity=np.array([32, 30]) * scale,
        max_servers=max_servers,
    )
    assert_proof_passes(changed, tmp_path)


@pytest.mark.parametrize("fields", [{"server_rate": 1}, {"levels": "1"}])
def test_a_site_that_can_take_no_load_at_all_is_checked(fields, tmp_path):
    instance = read_instance(CLAIMS / "checker-crash.json")
    assert_proof_passes(instance.replace(**{k: [None, v] for k, v in fields.items()}), tmp_path)


def test_simulation_waits_for_the_longest_stays(monkeypatch):
    pytest.importorskip("ciw")
    instance = read_instance(CLAIMS / "long-stays.json")
    queue = simulation._Queue(0.9, float(instance.service_cv[0]), 150, 0)
    # Arrivals stop before even a mean service has ended.
    monkeypatch.setattr(simulation._Queue, "warm_up", 0.0)
    stays = np.concatenate([simulation._run(queue, 100, seed).stay for seed in range(30)])
    assert stays.mean() == pytest.approx(135, rel=0.12)
