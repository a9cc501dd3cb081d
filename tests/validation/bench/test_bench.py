import pickle
import sys
from functools import partial

import pytest

from ssd_models import generate
from tests.clock import AMPLE
from validation.bench import measure, run
from validation.bench.measure import CERTIFIED, Timing, in_fresh_process, time_cases
from validation.bench.run import bench_table, run_groups, summarize
from validation.bench.suites import SUITES, Group


def test_ratios_are_geometric_means_and_crossed_bounds_show():
    engine = [Timing("a", "solved", 1, 10, 10), Timing("b", "solved", 4, 10, 10)]
    peer = [Timing("a", "solved", 10, 10, 9), Timing("b", "time_limit", 160, 12, 9)]
    summary = summarize(peer, engine)
    assert (summary["ratio"], summary["solved"], summary["consistent"]) == (
        pytest.approx(20),
        1,
        True,
    )
    assert not summarize([peer[0], Timing("b", "solved", 1, 12, 11)], engine)["consistent"]


@pytest.mark.parametrize(
    ("engine", "peer", "shown"),
    [
        ("solved", "solved", "6.00"),
        ("solved", "time_limit", "> 6.00"),
        ("time_limit", "solved", "< 6.00"),
        ("time_limit", "time_limit", "–"),
    ],
)
def test_a_ratio_claims_only_what_the_finished_runs_show(engine, peer, shown):
    record = {"cases": "a", "method": "milp", "gap": 1e-4, "peak_mb": None, "overrun_seconds": 0}
    record |= summarize([Timing("a", peer, 60, 10, 9)], [Timing("a", engine, 10, 10, 9)])
    table = bench_table([record])
    assert table.rows[0][table.header.index("× engine")] == shown


@pytest.fixture
def in_this_process(monkeypatch):
    monkeypatch.setattr(run, "in_fresh_process", lambda function, *given: function(*given))


def test_a_method_is_timed_in_a_process_of_its_own():
    cases = [partial(generate, "plane", 2, 4)]
    [timing], peak = in_fresh_process(time_cases, cases, "enumerate", {})
    assert timing.status == "solved"
    if sys.platform == "linux":  # this process has loaded far more
        assert 0 < peak < time_cases(cases, "enumerate", {})[1]


@pytest.mark.usefixtures("in_this_process")
def test_groups_run_with_their_peers_and_their_growth():
    groups = [
        Group("small", [partial(generate, "plane", 2, 4)]),
        Group("large", [partial(generate, "plane", 2, 40)], grows_from="small"),
        Group("refused", [partial(generate, "plane", 9, 40)], peers=["enumerate"]),
    ]
    records = run_groups(groups, AMPLE, 1, lambda message: None)
    assert [record["solved"] for record in records] == [1, 1, 1, 0]
    assert records[1]["seconds_growth"] == records[1]["seconds"] / records[0]["seconds"]
    assert len(bench_table(records).rows) == 4


def test_the_reference_suite_has_162_distinct_cases():
    cases = next(SUITES["reference"](None)).cases
    assert pickle.loads(pickle.dumps(cases))[0]() == cases[0]()
    assert len({case().digest for case in cases}) == 162


@pytest.mark.usefixtures("in_this_process")
def test_a_proof_is_timed_and_checked():
    cases = [partial(generate, "identical", 8, 40)]
    plain, proved = run_groups([Group("g", cases, peers=[CERTIFIED])], AMPLE, 1, lambda _: None)
    assert plain["largest_proof_mb"] is None
    assert proved["consistent"]
    assert proved["runs"][0]["proof"]["passed"]
    assert "checked in" in bench_table([plain, proved]).rows[1][-1]


def test_the_command_takes_seeds_as_numbers_and_ranges(cli, monkeypatch):
    groups = []
    monkeypatch.setattr(measure, "start_up", dict)
    monkeypatch.setattr(run, "run_groups", lambda given, *_: groups.extend(given) or [])
    assert cli("bench", "--suite", "mixes", "--seeds", "0..2,7", "--json").status == 0
    assert [case.args for case in groups[0].cases] == [(0,), (1,), (2,), (7,)]
    assert cli("bench", "--suite", "mixes", "--seeds", "1.5").status == 2
