"""Studies of the user's own methods: their quality, their seeds, their failures and their edits."""

import contextlib
import functools
import json
import os
import subprocess
import sys
import time

import pandas as pd
import pytest

import validation
from ssd_models import InputError, InputWarning, SolverError, evaluate, generate
from tests.validation.study.latex import compiled
from validation import plots
from validation.study import Study, run_study
from validation.study.quality import by_method
from validation.study.worker import perform

HEURISTIC = """
import random
import helper

TRIES = 3

def scatter(instance, seed):
    dice = random.Random(seed)
    return [helper.pick(dice, instance.n_sites) for _ in instance.customer_ids]
"""
HELPER = "def pick(dice, count):\n    return dice.randrange(count)\n"
PROGRAM = """
import contextlib
import json, sys
instance = json.load(open(sys.argv[1]))
first = instance["sites"][0]["id"]
json.dump({"assignment": {c["id"]: first for c in instance["customers"]}}, open(sys.argv[2], "w"))
"""
COMMAND = json.dumps([sys.executable, "program.py", "{instance}", "{result}"])
TOML = f"""
instances = ["example:small"]
seeds = [0, 1, 2]
methods = [
  "lagrangian",
  {{ name = "scatter", function = "mine.py:scatter" }},
  {{ name = "cpp", command = {COMMAND} }},
]
"""


@pytest.fixture
def study(tmp_path):
    files = {"mine.py": HEURISTIC, "helper.py": HELPER, "program.py": PROGRAM, "study.toml": TOML}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    return tmp_path / "study.toml"


def keys(study):
    found = {}
    for _, task in (study if isinstance(study, Study) else Study.from_toml(study)).runs():
        found.setdefault(task.label, set()).add(task.key)
    return found


def test_three_kinds_of_method_from_one_file(study, cli, small, tmp_path):
    ended = cli("study", study, "--out", "out")
    assert "Reused 0 of 5 distinct runs" in ended.out
    table = pd.read_csv("out/results.csv")
    best = validation.solve(small, "enumerate").objective
    assert table["excess"].tolist() == pytest.approx(
        (table["objective"] / best - 1).tolist(), abs=1e-12
    )
    assert table["best_proven"].all()
    assert table.groupby("method", sort=False)["objective"].nunique().tolist() == [1, 3, 1]
    program = table[table["method"] == "cpp"].iloc[0]
    assert (program["objective"], program["open_sites"]) == (
        pytest.approx(evaluate(small, [0] * 8).objective),
        1,
    )
    assert program["gap_to_best_bound"] == pytest.approx(1 - best / program["objective"], abs=1e-4)
    assert (tmp_path / "out/comparison.tex").read_text().count(rf"\textbf{{{best:,.2f}}}") == 1
    assert "Reused 5 of 5" in cli("study", study, "--out", "out").out
    assert "Reused 2 of 5" in cli("study", study, "--out", "out", "--rerun", "scatter").out
    lines = plots.plot_performance_profile(table).get_lines()
    assert [line.get_ydata()[-1] for line in lines] == [1, 0, 0]
    compiled(tmp_path / "out")


@pytest.mark.parametrize(
    ("file", "old", "new", "changed"),
    [
        ("mine.py", "(seed)", "(seed + 1)", {"scatter"}),
        ("mine.py", "TRIES = 3", "TRIES = 4", {"scatter"}),
        ("helper.py", "(count)", "(1)", {"scatter"}),
        ("program.py", "[0]", "[1]", {"cpp"}),
        ("study.toml", "seeds", "name = 'other'\nseeds", set()),
    ],
)
def test_an_edit_reruns_what_it_touches(study, file, old, new, changed):
    before, path = keys(study), study.with_name(file)
    assert keys(study) == before
    path.write_text(path.read_text().replace(old, new))
    assert {name for name, now in keys(study).items() if now != before[name]} == changed


@pytest.mark.parametrize("parts", [("conf", "deep", "k.json"), ("settings.toml",)])
def test_a_file_that_a_heuristic_names_is_part_of_the_run(study, parts):
    mine, path = study.with_name("mine.py"), study.parent.joinpath(*parts)
    mine.write_text(f"{mine.read_text()}\nPARTS = {parts!r}  # run by {study.name}\n")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("a = 1")
    before = keys(study)
    study.write_text(study.read_text() + "\n# more to come\n")
    assert keys(study) == before
    path.write_text("a = 2")
    assert keys(study)["scatter"] != before["scatter"]


def nothing(instance):
    return None


@pytest.mark.usefixtures("in_process")
def test_the_summary_counts_distinct_failures_and_no_right_answer(small, tmp_path):
    cases = [small, small.replace(max_capacity=1)]
    table = run_study(Study(cases, ["lagrangian", nothing], seeds=[0, 1, 2]), tmp_path)
    exact, broken = by_method(table).itertuples()
    assert (exact.failed, exact.share_optimal) == (0, 1)
    assert (broken.runs, broken.failed, broken.share_optimal) == (2, 2, 0)


SETTINGS = {"site": 0}


def chosen():
    return SETTINGS["site"]


def everyone_at(instance, shift=0, *, time_limit=None):
    return [chosen() + shift + (time_limit == 7)] * instance.n_customers


def test_a_global_that_a_helper_reads_is_part_of_the_run(small, monkeypatch):
    study = Study([small], [everyone_at], seeds=[0, 1])
    before = keys(study)
    assert len(before["everyone_at"]) == 1
    assert keys(study) == before
    monkeypatch.setitem(SETTINGS, "site", 1)
    assert keys(study) != before


@pytest.mark.usefixtures("in_process")
def test_labels_options_and_a_paired_test(tmp_path):
    methods = {
        "first": everyone_at,
        "third": functools.partial(everyone_at, shift=1),
        "exact": "lagrangian",
    }
    source = {"family": "plane", "sites": 4, "customers": 30}
    study = Study(
        [source],
        methods,
        seeds=range(6),
        time_limit=7,
        certify=True,
        parameters={"per_distance": [500]},
    )
    table = run_study(study, tmp_path)
    instance = generate("plane", 4, 30, access_cost={"metric": "euclidean", "per_distance": 500})
    assert table["objective"][:2].tolist() == [
        evaluate(instance, [i] * 30).objective for i in (1, 2)
    ]
    assert list(
        validation.compare(instance, methods, time_limit=7).results["third"].open_sites
    ) == ["S3"]
    # Six of six in one direction has the two-sided chance 2/64.
    tests = pd.read_csv(tmp_path / "paired-tests.csv").set_index(["first", "second"])
    assert tests.loc["first", "exact"].tolist() == pytest.approx([6, 0, 6, 2 / 64, 6 / 64])
    assert '"certificate"' in (tmp_path / "runs" / f"{table['run'][2]}.json").read_text()


def test_a_program_s_failure_is_its_run_s_alone(small, tmp_path, impatient):
    def program(code):
        return {
            "command": [
                sys.executable,
                "-Sc",
                f"import sys; print('so far', file=sys.stderr); {code}",
                "{instance}",
                "{result}",
            ]
        }

    methods = {
        "crashes": program("sys.exit(7)"),
        "hangs": program("import time; time.sleep(600)"),
        "scribbles": program("open(sys.argv[2], 'w').write('{')"),
        "silent": program("pass"),
        "exact": "enumerate",
    }
    for seconds in (0.3, 3, 30, 300):  # until the program that hangs has had time to start
        impatient(seconds)
        table = run_study(Study([small], methods), tmp_path)
        if "so far" in table["note"][1]:
            break
    assert table["status"].tolist() == ["crashed", "timeout", "error", "error", "solved"]
    assert all("so far" in note for note in table["note"][:4])


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ('{ name = "a", function = "mine.py:scater" }', "did you mean 'scatter'"),
        ('{ name = "a", function = "lost.py:f" }', "lost.py"),
        ('{ name = "a", command = "./mine {instance}" }', "must be a list"),
        ('{ name = "a", command = ["./lost", "{instance}", "{result}"] }', "no program"),
        ('{ function = "mine.py:scatter" }', "needs a name"),
    ],
)
def test_a_bad_method_is_explained(study, method, message):
    study.write_text(f'instances = ["example:small"]\nmethods = [{method}]')
    with pytest.raises(InputError, match=message):
        keys(study)


@pytest.mark.usefixtures("in_process")
def test_tables_columns_and_advice_in_a_study_file(inputs, tmp_path):
    files = {"sites": "depots", "customers": "zones", "access": "trips"}
    text = "".join(
        f"{key} = {json.dumps(str(inputs / 'gis' / f'{name}.csv'))}\n"
        for key, name in files.items()
    )
    costs = "fixed_cost = 100\ncapacity_cost = 10\nservice_cost = 1\nwaiting_cost = 50\n"
    text = f"[[instances]]\n{text}{costs}"
    (path := tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match="key columns") as error:
        keys(path)
    assert "--" not in str(error.value)
    path.write_text(text + 'columns = { customers.id = "NAME", "customers.demand" = "POP" }')
    with pytest.warns(InputWarning):
        assert run_study(path, tmp_path)["objective"][0] == pytest.approx(2236.5716, abs=1e-4)


def test_a_long_grid_tells_how_far_it_is(small):
    told = []
    Study([small], seeds=range(3)).runs(lambda *counts: told.append(counts))
    assert told == [(1, 3), (2, 3), (3, 3)]


@pytest.mark.skipif(sys.platform != "linux", reason="it looks in /proc")
def test_killing_a_study_ends_a_run_that_holds_the_interpreter(study):
    study.with_name("mine.py").write_text(
        "import ctypes, os\ndef scatter(instance):\n"
        "    with open(__file__ + '.pid', 'w') as file: file.write(f'{os.getpid()}')\n"
        "    ctypes.PyDLL(None).sleep(900)\n"
    )
    mark = study.with_name("mine.py.pid")
    study.write_text(TOML.replace("lagrangian", "enumerate"))
    with subprocess.Popen(
        [sys.executable, "-m", "validation", "study", study], cwd=study.parent
    ) as process:
        while not (mark.exists() and mark.read_text()):
            assert process.poll() is None
            time.sleep(0.05)
        process.kill()
    for _ in range(12_000):
        state = f"/proc/{mark.read_text()}/cmdline"
        if not os.path.exists(state) or not subprocess.getoutput(f"cat {state}"):
            return
        time.sleep(0.05)
    pytest.fail("the run outlived its study")


def test_on_dask_and_with_the_scheduler_lost(study, tmp_path):
    study.write_text(TOML.replace("lagrangian", "enumerate"))
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    config = pytest.importorskip("dask").config
    with (
        contextlib.ExitStack() as later,
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **options
        ) as cluster,
    ):

        def lose(done, _):
            if done == 1:  # from here on no connection can succeed, so none need wait long
                later.enter_context(config.set({"distributed.comm.timeouts.connect": "1s"}))
                cluster.sync(cluster.scheduler.close)

        table = run_study(study, tmp_path / "out", scheduler=cluster.scheduler_address)
        assert set(table["status"]) == {"solved"}
        assert table["objective"].nunique() == 5
        with pytest.raises(SolverError, match=r"scheduler at .* was lost"):
            run_study(study, tmp_path / "again", scheduler=cluster.scheduler_address, progress=lose)


def test_a_file_that_is_edited_during_a_study_gives_no_run_under_the_old_key(study):
    task = Study.from_toml(study).runs()[1][1]
    study.with_name("mine.py").write_text(HEURISTIC.replace("(seed)", "(0)"))
    *_, last = perform(task)
    assert (last["status"], "has changed since the study began" in last["error"]) == ("error", True)
