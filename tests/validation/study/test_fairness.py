"""A study must not make a poor method look good."""

import dataclasses
import itertools
import sys
import time

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import validation
from ssd_models import InfeasibleError, InputError, Result, evaluate, generate
from tests.validation.clinics import rostered
from tests.validation.study.latex import compiled, means
from validation import plots, testing
from validation.checks.check import Check
from validation.study import Study, run_study
from validation.study.own_methods import Program
from validation.study.quality import holm, paired_tests
from validation.study.summary import quality_table

pytestmark = pytest.mark.usefixtures("in_process")


def fragile(instance):
    if instance.n_customers > 4:
        raise MemoryError
    return validation.solve(instance, "enumerate")


def first_site(instance):
    return [0] * instance.n_customers


def scatter(instance, seed):
    return np.random.RandomState(seed).randint(instance.n_sites, size=instance.n_customers)


def test_a_method_that_dies_on_hard_instances_loses(tmp_path):
    instances = [generate("plane", 3, n, seed=n, name=f"n{n}") for n in range(3, 11)]
    table = run_study(Study(instances, [fragile, scatter]), tmp_path)
    excess = table.groupby("method")["excess"].mean()
    assert excess["fragile"] == 0 < excess["scatter"]
    test = pd.read_csv(tmp_path / "paired-tests.csv").iloc[0]
    assert test[["instances", "first_better", "second_better"]].tolist() == [8, 2, 6]
    assert test["p_value"] == pytest.approx(by_every_sign(np.array([-1, -2, *[9] * 6])))
    rows = quality_table(table).rows
    assert [row[0] for row in rows] == ["scatter", "fragile"]
    assert rows[1][1] == "0.00% (6 failed)"
    assert "6 of 8" in plots.plot_excess(table).get_yticklabels()[0].get_text()
    cost, gap, _, failures = means(tmp_path)[1][:4]
    assert (cost, gap, failures) == ("--", "--", "6/8")


def test_repeats_and_the_table_for_a_paper(tmp_path):
    source = {"family": "plane", "sites": 3, "customers": 6}
    study = Study([source], ["enumerate", scatter, first_site], seeds=[7], repeats=4)
    table = run_study(study, tmp_path)
    assert table.groupby("method", sort=False)["run"].nunique().tolist() == [1, 4, 4]
    mine, instance = table[table["method"] == "scatter"], generate("plane", 3, 6, seed=7)
    assert (mine["method_seed"].iloc[0], mine["method_seed"].nunique()) == (7, 4)
    costs = [evaluate(instance, scatter(instance, seed)).objective for seed in mine["method_seed"]]
    assert mine["objective"].tolist() == pytest.approx(costs)
    assert set(pd.read_csv(tmp_path / "paired-tests.csv")["instances"]) == {1}
    text = (tmp_path / "comparison.tex").read_text()
    bound, figures = means(tmp_path)
    assert bound == f"{validation.solve(instance, 'enumerate').objective:,.2f}"
    assert figures[3:6] == [
        f"{x:,.2f}" for x in (min(costs), np.mean(costs), np.std(costs, ddof=1))
    ]
    assert figures[6] == f"{100 * mine['gap_to_best_bound'].mean():.2f}"
    assert all(word in text for word in ("Hardware:", "cores", np.__version__))
    assert run_study(dataclasses.replace(study, repeats=1), tmp_path).attrs["reused"] == 3
    with pytest.raises(InputError, match="repeats"):
        Study([source], repeats=0)


def test_variants_of_an_instance_are_one_pair():
    study = Study(
        [{"family": "plane", "sites": 3, "customers": 5}, "example:small"],
        curves=["sqrt", "linear"],
        seeds=[0, 1],
        parameters={"demand_scale": [1, 2, 3]},
    )
    places = pd.DataFrame([place for place, _ in study.runs()])
    assert places.groupby("group").size().tolist() == [6, 6, 12]
    both = [places.assign(method=name, excess=excess) for name, excess in (("a", 0), ("b", 0.1))]
    test = paired_tests(pd.concat(both).assign(failed=False)).iloc[0]
    assert (test["instances"], test["p_value"]) == (3, 2 / 8)


def by_every_sign(change):
    change = change[change != 0]
    ranks = stats.rankdata(np.abs(change))
    sums = np.array(list(itertools.product([-1, 1], repeat=len(ranks)))) @ ranks
    return np.mean(np.abs(sums) >= abs(np.sign(change) @ ranks))


def test_the_signed_rank_test_with_ties_and_zeros():
    random = np.random.RandomState(0)
    for count in range(1, 10):
        change = random.randint(-3, 5, count).astype(float)
        places = pd.DataFrame({"group": range(count), "case": range(count)})
        both = [places.assign(method="a", excess=5 + change), places.assign(method="b", excess=5)]
        test = paired_tests(pd.concat(both).assign(failed=False)).iloc[0]
        assert test["p_value"] == pytest.approx(by_every_sign(change))


def test_holms_method():
    assert holm(np.array([0.04, 0.01, 0.03, 0.6])) == pytest.approx([0.09, 0.04, 0.09, 0.6])
    assert holm(np.array([0.7, 0.6])).tolist() == [1, 1]


def dawdles(instance):
    time.sleep(0.1)
    return Result.of(evaluate(instance, first_site(instance)), seconds=1e-3)


@pytest.mark.parametrize(("limit", "late"), [(0.05, True), (500, False)])
def test_a_run_that_passes_its_limit_is_flagged_whatever_it_says(small, tmp_path, limit, late):
    table = run_study(Study([small.replace(min_sites=2)], [dawdles], time_limit=limit), tmp_path)
    assert table["seconds"][0] >= 0.1
    note, text = quality_table(table).note, (tmp_path / "comparison.tex").read_text()
    flags = table["over_time_limit"][0], "passed the time limit" in note, "$^*$" in text
    assert flags == (late,) * 3
    assert (table["idle_sites"][0], "serves nobody" in note, "$^+$" in text) == (1, True, True)
    if late:
        assert "Overfull" not in compiled(tmp_path, "comparison.tex")


def test_a_program_is_not_polled(small, tmp_path, monkeypatch):
    code = "import sys; open(sys.argv[2], 'w').write('{\"assignment\": [0, 0, 0, 0, 0, 0, 0, 0]}')"
    program = Program.of([sys.executable, "-c", code, "{instance}", "{result}"], tmp_path)
    monkeypatch.setattr(time, "sleep", lambda seconds: pytest.fail("it polled"))
    assert program.run(small, "mine", {}, 300).open_sites == small.site_ids[:1]


def test_certificates_are_kept(small, cli, tmp_path):
    study = Study([small, small.replace(max_capacity=1)], certify=True)
    table = run_study(study, "out")
    assert table[["status", "checks"]].to_numpy().tolist() == [
        ["solved", "passed"],
        ["infeasible", "passed"],
    ]
    for key in table["run"]:
        folder = tmp_path / "out" / "certificates" / key
        files = sorted(folder.glob("*.json"))
        assert "PASSED" in cli("verify", *files, "--certificate", folder / "proof.npz").out
    (folder / "proof.npz").unlink()
    assert run_study(study, "out").attrs["reused"] == 1
    assert (folder / "proof.npz").exists()


def test_every_helper_passes_the_seed_and_the_time_limit(small):
    seen = set()

    def mine(instance, seed, time_limit):
        seen.add((seed, time_limit))
        return validation.solve(instance, "enumerate")

    for given in ({}, {"seed": 3, "time_limit": 60}):
        assert testing.find_counterexample(mine, sites=2, customers=2, tries=1, **given) is None
        testing.assert_heuristic(small, mine, 0, **given)
        validation.compare(small, [mine], **given)
    assert seen == {(0, None), (3, 60)}


def test_a_comma_in_a_name_hides_no_check(small, tmp_path, in_process, monkeypatch):
    def across(results, costs, of_variant):
        return [Check("linearization", "a, b", "failed", ""), Check("pair", "c, d", "failed", "")]

    monkeypatch.setattr("validation.study.table.check_across", across)
    methods = dict.fromkeys(["a, b", "a", "c", "d"], "enumerate")
    table = run_study(Study([small], methods), tmp_path)
    assert table["checks"].tolist() == ["failed", "passed", "failed", "failed"]


def test_a_run_is_scored_with_what_the_real_day_adds(tmp_path):
    table = run_study(Study([rostered()], ["enumerate", first_site]), tmp_path)
    assert (table["cost_carry_over"] > 0).all()
    costs = table["objective"]
    assert table["best_cost"].tolist() == pytest.approx([costs.min()] * 2)
    assert table["excess"].tolist() == pytest.approx((costs / costs.min() - 1).tolist())
    assert not table["best_proven"].any()
    assert means(tmp_path)[1][0] == f"{costs[0]:.2f}"


def test_a_false_objective_does_not_make_a_score(small, tmp_path):
    answer = {"assignment": [0] * 8, "capacities": {"North": 900}}
    table = run_study(Study([small], ["enumerate", lambda _: answer | {"objective": 1}]), tmp_path)
    true = evaluate(small, answer["assignment"], capacities=answer["capacities"]).objective
    assert table["excess"][1] == pytest.approx(true / table["objective"][0] - 1)


def denies(instance):
    raise InfeasibleError("it gave up")


def test_only_our_methods_can_show_that_there_is_no_design(small, tmp_path):
    assert run_study(Study([small], [denies]), tmp_path)["failed"].all()
    study = Study([small.replace(max_capacity=1)], [denies, "enumerate"])
    assert not run_study(study, tmp_path)["failed"].any()


def test_instances_of_one_name_keep_their_own_rows(small, tmp_path):
    table = run_study(Study([small, small.replace(fixed_cost=1)], ["enumerate"]), tmp_path)
    assert table["instance"].tolist() == ["small", "small (2)"]
    text = (tmp_path / "comparison.tex").read_text()
    assert all(f"{cost:,.2f}" in text for cost in table["objective"])


def test_curves_of_one_name_and_close_values_keep_their_own_rows(tmp_path):
    curves = [lambda size: size**0.5, lambda size: size**0.6]
    study = Study([generate("plane", 2, 3)], ["enumerate"], curves)
    table = run_study(dataclasses.replace(study, parameters={"demand": [1, 1.00001]}), tmp_path)
    assert table["curve"].nunique() == 2
    assert (tmp_path / "comparison.tex").read_text().count("1.00001") == 2


def test_rosters_in_another_unit_of_time_are_another_problem(tmp_path):
    both = [rostered(), rostered().replace(units={"time": "minute"})]
    table = run_study(Study(both, ["enumerate"]), tmp_path)
    assert table["best_cost"].tolist() == pytest.approx([158 + 1 / 3, 151])


def test_no_table_has_a_raw_control_character(small, tmp_path):
    run_study(Study([small.replace(name="a\x1b[31m")], [first_site]), tmp_path)
    for name in ("results.md", "results.csv", "results.tex", "comparison.tex", "summary.html"):
        assert b"\x1b" not in (tmp_path / name).read_bytes()
