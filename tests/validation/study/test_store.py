"""Which saved runs a study reuses, and that it loses none."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from ssd_models import InputError, write_instance
from ssd_models.problem.run import Run
from validation import Variant
from validation.study import Study, own_methods, run_study
from validation.study.store import Store

RELEASED = Path(__file__).parents[2] / "released"
pytestmark = pytest.mark.usefixtures("in_process")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("runs/*.json")}


@pytest.mark.parametrize("release", ["v1", "cdcf0a0"])
def test_a_released_folder_opens_whole_and_our_methods_run_again(release, tmp_path):
    shutil.copytree(RELEASED / release / "study", tmp_path, dirs_exist_ok=True)
    before = contents(tmp_path)
    table = run_study(tmp_path / "grid.toml", tmp_path).set_index("method")
    assert (table.attrs["reused"], set(table["checks"])) == (0, {"passed"})
    assert len(contents(tmp_path)) == 4
    assert contents(tmp_path).items() >= before.items()
    task = Study.from_toml(tmp_path / "grid.toml").runs()[0][1]
    for saved in map(json.loads, before.values()):
        old = Store(tmp_path).load(replace(task, key=saved["key"]))
        assert old.result.objective == saved["result"]["objective"]
        assert [check.name for check in old.checks] == [c["name"] for c in saved["checks"]]
        assert table.loc[saved["method"], "objective"] == pytest.approx(old.cost, rel=1e-3)


def test_the_release_is_in_the_key_of_our_methods_only(small, monkeypatch):
    def keys():
        return [task.key for _, task in Study([small], ["enumerate", contents]).runs()]

    before = keys()
    monkeypatch.setattr(own_methods, "VERSION", "99.0.0")
    assert [old == new for old, new in zip(before, keys(), strict=True)] == [False, True]


def test_a_damaged_or_interrupted_run_is_done_again(small, tmp_path):
    study = Study([small], ["enumerate"])
    path = tmp_path / "runs" / f"{run_study(study, tmp_path)['run'][0]}.json"
    path.write_text(path.read_text().replace('"solved"', '"interrupted"'))
    assert run_study(study, tmp_path).attrs["reused"] == 0
    path.write_text("{")
    with pytest.warns(UserWarning, match="damaged"):
        run_study(study, tmp_path)
    assert json.loads(path.read_text())["status"] == "solved"


def test_a_timeout_leaves_our_methods_their_design(small, tmp_path):
    study = Study([small], ["lagrangian", "milp"], timeout=1e-9)
    table = run_study(study, tmp_path)
    assert table["status"].tolist() == ["time_limit"] * 2
    assert table["excess"].notna().all()
    assert "ahead of the timeout" in table["note"][0]
    assert run_study(study, tmp_path).attrs["reused"] == 2
    assert set(run_study(replace(study, timeout=None), tmp_path)["status"]) == {"solved"}


def test_the_engine_may_still_stall_under_a_timeout(small, tmp_path, monkeypatch):
    seen, enter = [], Run.__enter__
    monkeypatch.setattr(Run, "__enter__", lambda run: seen.append(run) or enter(run))
    run_study(Study([small], timeout=1000), tmp_path)
    assert seen[0].may_stall
    assert seen[0].remaining < 900


def test_checks_that_die_do_not_cost_the_design(small, tmp_path):
    variant = Variant(allows=lambda design: 1 / 0)
    table = run_study(Study([small], variant=variant), tmp_path)
    assert table[["status", "checks"]].to_numpy().tolist() == [["error", "undecided"]]
    (saved,) = map(json.loads, contents(tmp_path).values())
    assert len(saved["result"]["assignment"]) == small.n_customers


def test_a_study_does_not_replace_its_input(small, tmp_path):
    write_instance(small, tmp_path / "tables")
    (tmp_path / "tables/customers.csv").rename(tmp_path / "results.csv")
    before = (tmp_path / "results.csv").read_bytes()
    source = {"sites": tmp_path / "tables/sites.csv", "customers": tmp_path / "results.csv"}
    with pytest.raises(InputError, match="would replace its input"):
        run_study(Study([source]), tmp_path)
    assert (tmp_path / "results.csv").read_bytes() == before
