import os
import subprocess
import sys
import time
from dataclasses import replace

import pandas as pd
import pytest
from matplotlib.figure import Figure

from ssd_models import InputError, generate
from tests import truth
from tests.clock import AMPLE
from tests.validation.study.latex import compiled
from validation import solve
from validation.plots import plot_sensitivity
from validation.study import Study, run_paper_study, run_study
from validation.study.documents import latex_text
from validation.study.paper import CURVES, conclusions
from validation.study.running import run_grid

TOML = """
instances = ["example:small", {family = "holmberg", sites = 5, customers = 20}]
methods = ["lagrangian", "paper"]
gap = { paper = 0.2 }
curves = ["sqrt", "power:0.8"]
seeds = [0, 1]
[parameters]
demand_scale = [1, 2]
epsilon = [0.1, 0.01]
"""
LIGHT = f"""
instances = [{{family = "plane", sites = 2, customers = 4}}]
methods = ["enumerate"]
seeds = {list(range(24))}
"""


def timeless(folder):
    return pd.read_csv(folder / "results.csv").drop(columns="seconds")


def saved(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("runs/[!.]*.json")}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    """A study whose workers start quickly, run to its end."""
    folder = tmp_path_factory.mktemp("study")
    (folder / "grid.toml").write_text(LIGHT)
    run_study(folder / "grid.toml", folder / "out")
    return folder


@pytest.mark.usefixtures("in_process")
def test_the_grid_and_its_outputs(tmp_path):
    (tmp_path / "grid.toml").write_text(TOML)
    run_study(tmp_path / "grid.toml", tmp_path)
    table = timeless(tmp_path)
    assert len(table) == 2**6
    assert "failed" not in set(table["checks"])
    row = table.query("seed == 1 and demand_scale == 2 and curve == 'sqrt' and sites == 5").iloc[0]
    instance = generate("holmberg", 5, 20, seed=1)
    assert row["objective"] == pytest.approx(
        solve(instance.replace(demand=2 * instance.demand)).objective
    )
    names = {path.name for path in tmp_path.iterdir()}
    assert names >= {
        "results.md",
        "summary.html",
        "performance-profile.png",
        "sensitivity-epsilon-gap.pdf",
    }


@pytest.mark.usefixtures("in_process")
def test_killed_outright_and_resumed(unbroken, tmp_path, cli):
    grid = unbroken / "grid.toml"
    program = """
import os, sys
from validation.study import run_study
run_study(*sys.argv[1:], jobs=2, progress=lambda done, _: done < 15 or os.kill(os.getpid(), 9))
"""
    assert subprocess.run([sys.executable, "-c", program, grid, tmp_path]).returncode
    kept = saved(tmp_path)
    assert 15 <= len(kept) < len(saved(unbroken / "out"))
    assert cli("study", grid, "--out", tmp_path).status == 0
    assert saved(tmp_path).items() >= kept.items()
    pd.testing.assert_frame_equal(timeless(tmp_path), timeless(unbroken / "out"))


def test_a_changed_instance_or_option_is_run_again(small):
    def keys(study):
        return {task.key for _, task in study.runs()}

    study = Study([small], ["lagrangian", "oa"])
    assert keys(study) == keys(replace(study, instances=["example:small"]))
    assert not keys(study) & keys(replace(study, instances=[small.replace(fixed_cost=1)]))
    assert not keys(study) & keys(replace(study, gap=0.01))
    assert not keys(study) & keys(replace(study, time_limit=5))
    assert len(keys(study) & keys(replace(study, parameters={"epsilon": [0.1]}))) == 1


def raises(instance):
    raise RuntimeError("broken & 100% <odd>")


def hangs(instance):
    time.sleep(600)


def dies(instance):
    os._exit(9)


def boasts(instance):
    print("noise on standard output")
    return [0] * instance.n_customers, 3500


def test_bad_runs_are_recorded_and_the_rest_go_on(small, tmp_path, impatient, rendered):
    impatient(0.1)
    instance = small.replace(servers=2, name="a_b & 50% $x$ 東京 é")
    study = Study([instance], [raises, hangs, dies, "paper", boasts, "enumerate"])
    table = run_study(study, tmp_path).set_index("method")
    assert table["status"].tolist() == [
        "error",
        "timeout",
        "crashed",
        "unsupported",
        "solved",
        "solved",
    ]
    assert "broken" in table.loc["raises", "note"]
    assert len(saved(tmp_path)) == 6
    compiled(tmp_path)


def test_a_study_s_timeout_is_that_of_its_runs(small, tmp_path):
    table = run_study(Study([small], [hangs], timeout=0.1), tmp_path)
    assert (table["status"][0], table["note"][0]) == ("timeout", "killed after 0.1 s")


def test_latin_letters_reach_latex(tmp_path):
    names = "Tromsø, Łódź, Gießen, Wałbrzych, Elbląg, Þórshöfn, Đakovo, Iași, Diyarbakır, Việt Trì"
    assert "U+" not in latex_text(names)
    assert latex_text("Tromsø 東") == r"Troms{\o} U+6771"
    codes = [*range(0x250), *range(0x370, 0x400), *range(0x1E00, 0x1F00), *range(0x2000, 0x2300)]
    text = "\n\n".join(latex_text(chr(code)) for code in codes)
    document = rf"\documentclass{{article}}\begin{{document}}{text}\end{{document}}"
    (tmp_path / "tables.tex").write_text(document, encoding="utf-8")
    compiled(tmp_path)


@pytest.mark.usefixtures("in_process")
def test_a_wrong_bound_in_a_study_fails(small, tmp_path):
    table = run_study(Study([small], [boasts, "enumerate"]), tmp_path)
    assert set(table["checks"]) == {"failed"}
    assert "bounds" in table["note"][0]


def test_a_dask_cluster_that_loses_a_worker(unbroken, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=0, processes=True, **options) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen(command, cwd=tmp_path) for _ in range(2)]
        try:
            cluster.wait_for_workers(2, timeout=AMPLE)
            run_study(
                unbroken / "grid.toml",
                tmp_path / "out",
                scheduler=cluster.scheduler_address,
                progress=lambda done, total: done == 10 and workers[0].kill(),
            )
            assert [worker.poll() is None for worker in workers] == [False, True]
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    pd.testing.assert_frame_equal(timeless(tmp_path / "out"), timeless(unbroken / "out"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("instances = [", "bad TOML"),
        ('instances = ["example:small"]\nmethod = ["oa"]', "did you mean 'methods'"),
        ('instances = ["example:small"]\n[parameters]\nepsilom = [1]', "did you mean 'epsilon'"),
        ('instances = ["example:small"]\nseeds = ["a"]', "seed must be a number"),
        ('instances = [{family = "plane"}]', "family, sites and customers"),
        ('instances = ["p*"]', "no such file"),
        ("", "at least one"),
        ('instances = ["example:small"]\nseeds = 5', r"seeds = \[5\] or seeds = \[0, 1, 2, 3, 4\]"),
        ('instances = ["example:small"]\nname = "Plzeò"', "line 2 is not UTF-8"),
    ],
)
def test_bad_study_files(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text, encoding="cp1252")
    with pytest.raises(InputError, match=message):
        Study.from_toml(tmp_path / "s.toml").runs()


def test_conclusions_follow_the_data():
    rows = [
        {"seed": seed, "instance": "p", "curve": curve, "status": "solved", "objective": cost,
         "open_sites": sites, "mean_capacity": 100, "waiting_share": 0.1}
        for seed in range(3)
        for curve, cost, sites in (("linear", 100, 2), ("sqrt", 89 + seed, 3))
    ]  # fmt: skip
    found = conclusions(pd.DataFrame(rows))
    assert found["finding"].tolist() == ["supported", "contradicted", "undecided", "undecided"]
    # Changes of −11, −10 and −9: the margin is t(2) = 4.3027 over √3.
    assert found.loc[0, ["low_95", "high_95"]].tolist() == pytest.approx(
        [-12.4841, -7.5159], abs=1e-4
    )


@pytest.mark.usefixtures("in_process")
def test_the_paper_study_finds_the_reference_optima(data, tmp_path, monkeypatch):
    def fewer(grid, *more):
        """The reference has only seed 0, so one instance will do for the other."""
        return run_grid([r for r in grid if r[0]["seed"] == 0 or r[0]["instance"] == "p1"], *more)

    monkeypatch.setattr("validation.study.paper.run_grid", fewer)
    runs = run_paper_study(tmp_path, data, seeds=2).query("method == 'paper'")
    assert (runs["status"] == "solved").groupby(runs["curve"]).sum().min() >= 24
    runs = runs.set_index(["curve", "instance"])
    tables = {c: pd.read_csv(tmp_path / f"table-{c}.csv", index_col="instance") for c in CURVES}
    for row in truth.reference("holmberg_optima.csv"):
        if row["fixed_cost_scale"] == "10":
            table = tables[row["curve"]]
            assert table.loc[row["instance"], "optimum"] == pytest.approx(
                float(row["optimum"]), rel=1e-8
            )
            truth.assert_brackets(runs.loc[row["curve"], row["instance"]], float(row["optimum"]))
    assert table.loc["p55", "published_total_cost"] == 18299.5
    row = pd.read_csv(tmp_path / "published-rows.csv").iloc[0]
    assert row.tolist() == ["linear", "p1", 1, 318, 1456, 12013, 14674, False, False]
    compiled(tmp_path)


def test_a_parameter_in_an_instance_s_table_is_not_taken_for_a_misspelt_field():
    with pytest.raises(InputError, match=r"fixed_cost_scale is no key.*\[parameters\]"):
        list(Study([{"path": "example:small", "fixed_cost_scale": 10}]).runs())


def test_the_advice_on_a_unit_can_be_followed(tmp_path):
    text = '[[instances]]\npath = "example:small"\nmax_mean_wait = "3min"\n'
    (path := tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=r"key units\.time = 'hour'"):
        Study.from_toml(path).runs()
    path.write_text(text + "units.time = 'hour'")
    assert Study.from_toml(path).runs()[0][1].instance.max_mean_wait[0] == pytest.approx(0.05)


def test_a_parameter_s_value_stays_text_in_its_plot():
    runs = {"periods": [r"$\nosuch$:1:1", "a:1:1"], "objective": 1.0, "method": "a", "curve": "b"}
    ax = plot_sensitivity(pd.DataFrame(runs), "periods", ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    assert ax.get_xticklabels()[0].get_text() == r"\$\nosuch\$:1:1"
