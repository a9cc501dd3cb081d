"""Designs and results in which customers are split."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ssd_models
import validation
from ssd_models import Flow, InfeasibleError, InputError, Instance, Result, evaluate
from ssd_models.problem.feasibility import check_feasible

TWO = Instance.from_arrays(
    fixed_cost=[10, 20],
    capacity_cost=0,
    service_cost=[0, 1],
    waiting_cost=0,
    max_capacity=6,
    demand=[8, 4],
    unserved_cost=[None, 7],
    site_coordinates={"x": [0, 5], "y": [0, 0]},
    customer_coordinates={"x": [1, 7], "y": [0, 0]},
    access_cost={"metric": "euclidean", "per_distance": 1},
    sourcing="split",
)
FLOWS = (
    Flow("C1", "S1", 0.75),
    Flow("C1", "S2", 0.25),
    Flow("C2", "S2", 0.75),
    Flow("C2", None, 0.25),
)
RESULT = Result.of(evaluate(TWO, FLOWS))


def test_a_split_design_is_costed_by_its_shares():
    assert RESULT.costs == {"opening": 30, "serving": 5, "access": 20, "waiting": 0, "unserved": 7}
    assert RESULT.flows == FLOWS
    assert RESULT.assignment == {"C1": "S1", "C2": "S2"}
    assert RESULT.service["travel"] == {"mean": pytest.approx(20 / 11), "p90": 4, "worst": 4}
    assert [trip["travel"] for trip in RESULT.service["customers"].values()] == [1.75, 2]
    assert validation.coverage(TWO, RESULT, 2) == 9 / 12


@pytest.mark.parametrize(
    "assignment",
    [
        {"C1": {"S2": 0.25, "S1": 0.75}, "c2": {"S2": 0.75, None: 0.25}},
        pd.DataFrame(FLOWS),
        [flow._asdict() for flow in FLOWS],
        [*FLOWS[1:], ("C1", "S1", 0.5), ("C1", "S1", 0.25), ("C2", "S1", 0)],
    ],
)
def test_every_form_of_shares(assignment):
    assert evaluate(TWO, assignment).flows == FLOWS


@pytest.mark.parametrize(
    ("flows", "fault"),
    [
        (FLOWS[:3], "'C2' add up to 0.75, not 1"),
        (FLOWS[:2], "leaves out customer 'C2'"),
        ([*FLOWS, ("C3", "S1", 1)], "unknown customer 'C3'"),
        ([*FLOWS[:2], ("C2", "S3", 1)], "unknown site 'S3'"),
        ([*FLOWS[:2], ("C2", "S2", 100)], "the share of customer 'C2'"),
        ([("C1", "S1", 0.5), ("C1", None, 0.5), *FLOWS[2:]], "'C1' must be served"),
        ([("C1", "S1", 0.8), ("C1", "S2", 0.2), *FLOWS[2:]], "'S1' has load 6.4"),
    ],
)
def test_shares_that_are_no_design(flows, fault):
    with pytest.raises(InputError, match=fault):
        evaluate(TWO, flows)


def test_single_sourcing_refuses_shares_and_suggests_splitting():
    single = TWO.replace(sourcing="single")
    with pytest.raises(InputError, match="is split, but sourcing is single"):
        evaluate(single, FLOWS)
    with pytest.raises(InfeasibleError, match=r"too large for every site.*--sourcing split"):
        check_feasible(single)


def test_flows_in_every_file(tmp_path):
    for name in ("result.json", "result.csv"):
        ssd_models.write_result(RESULT, tmp_path / name, instance=TWO)
    assert ssd_models.read_result(tmp_path / "result.json").flows == FLOWS
    assert evaluate(TWO, ssd_models.read_assignment(tmp_path / "result.csv")).flows == FLOWS
    typed = "Customer;Site;Share (%)\nC1;S1;75\nC1;S2;25\nC2;S2;75,0\nC2;;25\n"
    (tmp_path / "typed.csv").write_text(typed)
    assert evaluate(TWO, ssd_models.read_assignment(tmp_path / "typed.csv")).flows == FLOWS
    with pytest.warns(Warning, match="coordinate system"):
        ssd_models.write_result(RESULT, tmp_path / "map.geojson", instance=TWO)
    found = [
        f["properties"] for f in json.loads((tmp_path / "map.geojson").read_text())["features"]
    ]
    assert [(f["site"], f["demand"]) for f in found[2:]] == [
        ("S1", 6),
        ("S2", 2),
        ("S2", 3),
        (None, 1),
    ]


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"flows": FLOWS[:3]}, "'C2' has shares that do not add up to 1"),
        ({"flows": (*FLOWS, Flow("C2", "S1", 0.5), Flow("C2", "S1", -0.5))}, "not positive"),
        ({"flows": (*FLOWS, Flow("C9", "S1", 1))}, "'C9' is not in the instance"),
        (
            {"assignment": {"C1": "S2", "C2": "S2"}},
            "'C1' is not assigned to the site of its largest",
        ),
        ({"flows": (*FLOWS[:2], Flow("C2", "S2", 0.5), Flow("C2", None, 0.5))}, "the design costs"),
        ({"flows": ()}, "'S1' has load 8"),
    ],
)
def test_the_checks_judge_flows(changes, fault):
    assert validation.verify(TWO, RESULT).passed
    checks = validation.verify(TWO, replace(RESULT, **changes)).checks
    assert fault in " ".join(check.detail for check in checks if check.status == "failed")


def test_an_assignment_that_says_two_things_of_a_customer_is_refused():
    costs = {"fixed_cost": 1, "capacity_cost": 1, "service_cost": 0, "waiting_cost": 1}
    instance = Instance.from_arrays(**costs, demand=[1, 1], access_cost=[[0, 1], [1, 0]])
    table = pd.DataFrame({"customer": ["C1", "C2", "C2"], "site": ["S1", "S2", "S2"]})
    assert evaluate(instance, table).assignment == {"C1": "S1", "C2": "S2"}
    table.loc[2, "site"] = "S1"
    with pytest.raises(InputError, match="'C2' add up to 2, not 1; it may be listed too often"):
        evaluate(instance, table)
    with pytest.raises(InputError, match="site 2: in a list, a number is a position from 0 to 1"):
        evaluate(instance, np.array([0, 2]))


def test_one_open_site_given_as_text_is_not_read_letter_by_letter():
    costs = {"fixed_cost": 1, "capacity_cost": 1, "service_cost": 0, "waiting_cost": 1}
    instance = Instance.from_arrays(
        **costs, demand=[5], access_cost=[[0]] * 3, curve="linear", site_ids=["1", "2", "12"]
    )
    assert evaluate(instance, ["1"], open_sites="12").open_sites == ("1", "12")
