"""The checks, reports and plots of the real day."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ssd_models
import validation
from ssd_models import Result, evaluate
from ssd_models.problem.rostering.plan import in_steady_states
from tests import day_truth
from validation.checks import day
from validation.checks.day_simulation import SimulatedDay, check_day
from validation.plots import plot_day
from validation.plots.style import render

INPUTS = Path(__file__).parents[2] / "inputs" / "day"


@pytest.fixture(scope="module")
def peak():
    instance = ssd_models.read_instance(INPUTS / "after-the-peak" / "instance.json")
    with in_steady_states():
        steady = Result.of(evaluate(instance, ["Desk"]))
    return instance, steady, Result.of(evaluate(instance, ["Desk"]))


def faults(instance, result):
    return {
        c.name: c.detail for c in day.audit(instance, result, "it").checks if c.status != "passed"
    }


def test_a_roster_for_steady_states_fails_in_the_day(peak):
    instance, steady, kept = peak
    assert not faults(instance, kept)
    [(name, detail)] = faults(instance, steady).items()
    assert name == "day"
    assert "misses its wait_share of 0.8" in detail
    assert "'13:00' its share within its target is 0.278" in detail


def test_the_checkers_simulation_refutes_it_alone(peak, monkeypatch):
    instance, steady, kept = peak
    monkeypatch.setattr("validation.checks.day_simulation.ARRIVALS", 30_000)
    assert check_day(instance, 0, kept.sites[0], "it", 0.999, 0).status == "passed"
    check = check_day(instance, 0, steady.sites[0], "it", 0.999, 0)
    assert check.status == "failed"
    assert "against its wait_share 0.8" in check.detail


def test_the_checkers_simulation_agrees_with_another(peak):
    instance, _, kept = peak
    instance = instance.replace(waiting_room=2, lost_cost=1)
    found = SimulatedDay.of(instance, 0, kept.sites[0], 40_000, 0).estimates
    for name, (mean, error) in day_truth.simulate_site(instance, kept.sites[0], 200).items():
        assert (np.abs(found[name].mean - mean) <= 4 * (error + found[name].error) + 1e-3).all()


def test_a_false_figure_or_a_false_carry_over_is_caught(peak):
    instance, _, kept = peak
    [site] = kept.sites
    periods = (*site.periods[:-1], replace(site.periods[-1], share_within_target=0.9))
    flattered = replace(kept, sites=(replace(site, periods=periods),))
    assert "share within target 0.82" in faults(instance, flattered)["day"]
    shifted = {"carry_over": kept.costs["carry_over"] + 5, "waiting": kept.costs["waiting"] - 5}
    assert "carry_over" in faults(instance, replace(kept, costs={**kept.costs, **shifted}))["cost"]
    free = replace(kept, objective=kept.objective - kept.costs["carry_over"])
    assert "the design costs" in faults(instance, free)["cost"]


def test_a_stated_size_is_a_ceiling_for_the_roster(peak):
    instance, _, kept = peak
    stated = Result.of(evaluate(instance, ["Desk"], capacities={"Desk": 70}))
    assert stated.objective == pytest.approx(kept.objective)
    assert not faults(instance, stated)


@pytest.fixture(scope="module")
def overload():
    instance = ssd_models.read_instance(INPUTS / "short-overload" / "instance.json")
    return instance, ssd_models.read_assignment(
        INPUTS / "short-overload" / "today.csv", instance=instance
    )


def test_a_short_overload_has_a_wait_and_a_cost(overload, tmp_path):
    instance, today = overload
    report = validation.compare(instance, ["enumerate"], today=today)
    [site] = report.today.result.sites
    assert 60 * site.mean_wait == pytest.approx(2.05, abs=0.03)
    assert site.share_within_target == pytest.approx(0.999, abs=5e-4)
    assert not report.today.overloaded
    assert not report.today.broken
    present = 79.2 * (site.mean_wait + 1 / 5)
    assert report.saving.cost_today == pytest.approx(10 + 11 * 95 + 20 * present)
    assert not report.as_plan().failures
    report.write_html(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "without end" not in page
    assert "only because the peak is short" in page
    assert "Desk through the day" in page


def test_a_queue_grows_without_end_only_if_the_day_never_closes(overload):
    instance, _ = overload
    today = {"assignment": {"Town": "Desk"}, "capacities": {"Desk": 75}}
    closing = validation.compare(instance, ["enumerate"], today=today).today
    assert not closing.overloaded
    assert closing.broken == {"wait_share": ("Desk",)}
    endless = instance.replace(periods=[{**period, "hours": 4.8} for period in instance.periods])
    assert validation.compare(endless, ["enumerate"], today=today).today.overloaded == ("Desk",)


def test_the_plot_shows_arrivals_servers_and_the_share_in_time(peak):
    instance, _, kept = peak
    drawn = []
    render(lambda ax: drawn.append(plot_day(instance, kept.sites[0], ax)), "svg")
    arrivals, servers = (patch.get_data().values for patch in drawn[0].patches)
    assert arrivals.tolist() == pytest.approx([20, 60, 60, 20, 10, 10])
    assert (servers / 2).tolist() == [period.servers for period in kept.sites[0].periods]
    [in_time] = drawn[0].child_axes[-1].patches
    assert in_time.get_data().values.min() >= 0.8
