"""Studies with options for our methods, and with a variant of the user's."""

import math

import pytest

import validation
from ssd_models import InputError, write_instance
from tests.validation.study.latex import compiled
from validation import Variant
from validation.study import Study, run_study
from validation.testing import random_instance

MINE = """
import validation

variant = validation.Variant(
    allows=lambda design: len(design.opened) >= 2,
    extra_cost=lambda design: 2 * design.loads.max(),
)

def careful(instance):
    return validation.solve(instance, "enumerate", variant=variant)

def careless(instance):
    return [0] * instance.n_customers
"""
TOML = """
instances = ["tiny.json"]
variant = "mine.py:variant"
methods = [
  "enumerate",
  "lagrangian",
  { name = "careful", function = "mine.py:careful" },
  { name = "careless", function = "mine.py:careless" },
]
"""


def test_a_study_scores_its_runs_on_the_variant(tmp_path):
    write_instance(tiny := random_instance(0, 3, 4), tmp_path / "tiny.json")
    (tmp_path / "mine.py").write_text(MINE)
    (path := tmp_path / "s.toml").write_text(TOML)
    table = run_study(path, tmp_path).set_index("method")
    assert table["checks"].tolist() == ["passed", "passed", "passed", "failed"]
    assert table["excess"].fillna(-1).tolist() == pytest.approx([0, -1, 0, -1])
    assert table["best_proven"].all()
    assert table["cost_extra"]["careful"] > 0
    plain = validation.solve(tiny, "enumerate").objective
    assert table["lower_bound"]["lagrangian"] <= plain < table["best_cost"]["careful"]
    assert "rests on you" in (tmp_path / "summary.html").read_text(encoding="utf-8")

    (tmp_path / "mine.py").write_text(MINE.replace(">= 2", ">= 3"))
    assert not {task.key for _, task in Study.from_toml(path).runs()} & set(table["run"])
    path.write_text(TOML.replace(":variant", ":careful"))
    with pytest.raises(InputError, match="unknown Variant 'careful'"):
        Study.from_toml(path).runs()


@pytest.mark.usefixtures("in_process")
def test_under_a_subsidy_a_study_drops_the_engine_s_bound(tmp_path):
    tiny = random_instance(0, 3, 4)
    variant = Variant(extra_cost=lambda design: -500.0 * (len(design.opened) == 3))
    table = run_study(Study([tiny], ["lagrangian", "enumerate"], variant=variant), tmp_path)
    assert set(table["checks"]) == {"passed"}
    assert table["lower_bound"].isna().tolist() == [True, False]
    assert table["best_cost"][0] < 0 < table["excess"][0]


@pytest.mark.usefixtures("in_process")
def test_options_of_our_methods_and_a_table_that_fits_the_page(small, tmp_path):
    methods = [
        {"name": "paper with a long name", "method": "paper", "epsilon": 0.1},
        {"name": "fine", "method": "paper", "epsilon": 0.001, "gap": 0.02},
        {"method": "lagrangian", "gap": 0.2},
        "enumerate",
        lambda instance, seed: [seed] * instance.n_customers,
    ]
    large = small.replace(fixed_cost=1e9, name="WWW-" + "a_very_long_name" * 3)
    study = Study([small, large], methods, seeds=[0, 1], parameters={"demand_scale": [1, 1.5]})
    table = run_study(study, tmp_path)
    fine = validation.solve(small, "paper", 0.02, epsilon=0.001)
    assert table["linearized_objective"][1] == fine.linearized["objective"]
    assert table["linearized_objective"][0] != fine.linearized["objective"]
    text = (tmp_path / "comparison.tex").read_text()
    assert text.count(" & gap") == 5
    assert f" & {100 * fine.gap:.2f} & " in text
    assert "Overfull" not in compiled(tmp_path, "comparison.tex")


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"method": "paper", "step_rul": "a"}, "did you mean 'step_rule'"),
        ({"method": "lagrangian", "epsilon": 0.1}, "unknown option 'epsilon'"),
        ({"method": "lagrangian", "certificate": "a.npz"}, "unknown option"),
        ({"method": "paper", "epsilon": [0.1, 0.2]}, "once for each"),
        ({"method": "paper", "epsilon": 0.1}, "not both"),
        ({"method": "paper", "gap": 7}, "gap must be"),
    ],
)
def test_a_bad_option_is_refused_before_any_run(small, entry, message):
    with pytest.raises(InputError, match=message):
        Study([small], [entry], parameters={"epsilon": [0.1]})


@pytest.mark.usefixtures("in_process")
def test_a_variant_is_refused_with_scenarios_and_nothing_is_solved_in_its_place(small, tmp_path):
    study = Study([small.replace(scenarios="1,2")], variant=Variant(allows=lambda design: True))
    row = run_study(study, tmp_path).iloc[0]
    assert (row["status"], math.isnan(row["objective"])) == ("unsupported", True)
