"""With neither a gap nor a time limit, a search ends by its count of work."""

import pytest

import lagrangian
import validation
from lagrangian.engine.common import run as engine_run
from lagrangian.engine.common.run import EngineRun, patience_for
from ssd_models import generate
from ssd_models.problem.errors import NoDesignError
from validation.bench.suites import TOWN_RULES


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(engine_run, "PATIENCE", 1e8)
    monkeypatch.setattr(engine_run, "PATIENCE_PER_CUSTOMER", 0.0)


def hard_towns():
    return generate("towns", 30, 300, 0, **TOWN_RULES["nearest+ceiling"])


@pytest.mark.usefixtures("impatient")
def test_a_stalled_search_ends_alike_on_any_number_of_threads(tmp_path):
    instance, proof = hard_towns(), tmp_path / "proof.npz"
    one, two = (lagrangian.solve(instance, threads=n, certificate=proof) for n in (1, 2))
    assert one.status == two.status == "stalled"
    assert (one.assignment, one.lower_bound) == (two.assignment, two.lower_bound)
    assert one.nodes == two.nodes
    assert validation.verify(instance, two, proof).passed


@pytest.mark.parametrize(
    ("gap", "time_limit", "reason"), [(None, None, "stalled"), (1e-4, None, None), (None, 9, None)]
)
def test_only_a_run_with_no_gap_and_no_time_limit_stalls(gap, time_limit, reason):
    instance = generate("plane", 3, 5)
    run = EngineRun(instance, gap, time_limit)
    run.spend(2 * patience_for(instance))
    assert run.stop_reason == reason


def test_a_run_goes_on_while_its_gap_keeps_halving():
    instance = generate("plane", 3, 5)
    run, patience = EngineRun(instance, None), patience_for(instance)
    run.offer(lagrangian.solve(instance))
    for gap in (0.5, 0.2, 0.09, 0.04, 0.03):
        run.prove(run.objective * (1 - gap))
        run.spend(0.9 * patience)
    assert run.stop_reason is None
    run.spend(0.2 * patience)
    assert run.stop_reason == "stalled"


@pytest.mark.usefixtures("impatient")
def test_a_search_that_finds_no_design_ends_too():
    instance = generate("identical", 9, 27, 1, waiting_cost=0)
    share = instance.demand.sum() / 9
    with pytest.raises(NoDesignError, match=r"time.limit"):
        lagrangian.solve(instance.replace(max_capacity=share * (1 + 1e-5)), threads=1)
