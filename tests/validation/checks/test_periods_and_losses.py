from dataclasses import replace

import pytest

import validation
from ssd_models import Result, evaluate
from tests import truth
from tests.ssd_models.problem.site.test_limits import one_site
from tests.validation.checks.test_certificates import solved
from validation.checks import simulation
from validation.checks.day import audit

DAY = "quiet:3:1,busy:1:3"
LOSS = {"server_rate": 3, "waiting_room": 2, "max_lost_share": 0.2}


def alone(**fields):
    instance = one_site(**fields)
    return instance, Result.of(evaluate(instance, ["S1"]))


def faults(instance, result):
    return " ".join(str(c) for c in audit(instance, result, "it").checks if c.status == "failed")


def test_proofs_with_periods_and_losses_pass(tmp_path):
    for seed in range(200, 215):
        instance, path = truth.queue_instance(seed), tmp_path / "proof.npz"
        assert validation.verify(instance, solved(instance, path), path).passed, seed


def test_a_design_for_the_mean_fails_in_the_busiest_period():
    instance, result = alone()
    assert "load 18 and capacity 15 in the period 'busy'" in faults(
        instance.replace(periods=DAY), result
    )
    instance, result = alone(**LOSS, waiting_cost=0)
    assert "breaks its max_lost_share" in faults(instance.replace(periods=DAY), result)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"lost_share": 0.0}, "in the period 'quiet', site 'S1' has lost share"),
        ({"mean_wait": 7.0}, "in the period 'quiet', site 'S1' has mean wait"),
        ({"capacity": 3.0, "servers": 1}, "breaks its max_lost_share"),
        ({"capacity": 15.0, "servers": 5}, "the design costs"),
        ({"name": "night"}, "'night', which is not in the instance"),
    ],
)
def test_a_false_figure_of_one_period_is_caught(change, fault):
    instance, result = alone(**LOSS, periods=DAY, staffing="by_period")
    assert not faults(instance, result)
    quiet, busy = result.sites[0].periods
    site = replace(result.sites[0], periods=(replace(quiet, **change), busy))
    assert fault in faults(instance, replace(result, sites=(site,)))


@pytest.mark.parametrize(
    "fields",
    [
        {"max_mean_wait": 0.3, "wait_target": 0.2, "wait_share": 0.5},
        {"waiting_room": 0, "service_cv": 0},
    ],
    ids=str,
)
def test_simulation_confirms_the_lost_share_and_catches_a_wrong_one(fields, monkeypatch):
    pytest.importorskip("ciw")
    monkeypatch.setattr(simulation, "_LEAST_ARRIVALS", 600)
    instance, result = alone(**LOSS | fields, waiting_cost=0)
    assert {check.status for check in simulation.simulate(instance, result, "it")} == {"passed"}
    wrong = replace(result, sites=(replace(result.sites[0], lost_share=0.01),))
    found = {check.name: check.status for check in simulation.simulate(instance, wrong, "it")}
    assert found["simulated_loss"] == "failed"


def test_the_page_shows_periods_losses_and_the_approximation(small, tmp_path):
    fields = {"waiting_room": {"North": 0}, "lost_cost": {"North": 30}, "service_cv": 0.5}
    instance = small.replace(periods=DAY, server_rate=20, **fields)
    design = evaluate(
        instance, {name: "North" if name < "D" else "East" for name in small.customer_ids}
    )
    validation.compare(instance, [], designs={"mine": design}).write_html(tmp_path / "page.html")
    page, lossy = (tmp_path / "page.html").read_text(encoding="utf-8"), design.sites[0]
    assert "In the period busy, demand is 2 times its mean" in page
    assert f"highest at North in the period busy, with {lossy.busiest.lost_share:.1%}" in page
    assert page.rindex(">quiet<") < page.rindex(">busy<")
    assert f">{lossy.periods[1].lost_share:.2%}<" in page
    assert "Waits at East are an approximation" in page
