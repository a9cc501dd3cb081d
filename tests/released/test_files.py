"""What the releases saved still opens whole, and what they proved still checks."""

import json
from pathlib import Path

import pytest

import validation
from ssd_models import InputError, evaluate, read_assignment, read_instance, read_result

HERE = Path(__file__).parent


def holds(now, saved):
    """Whether all that was saved is still there. A later release may add keys."""
    if isinstance(saved, dict):
        return all(key in now and holds(now[key], value) for key, value in saved.items())
    if isinstance(saved, list):
        return len(now) == len(saved) and all(map(holds, now, saved))
    return now == saved


@pytest.mark.parametrize(
    "case",
    [
        *("cdcf0a0/concave", "cdcf0a0/limits", "cdcf0a0/nearest"),
        *("c845bcb/budget", "c845bcb/losses", "c845bcb/periods"),
        *("7fd66a0/patience", "7fd66a0/split", "7fd66a0/scenarios", "7fd66a0/scenarios-apart"),
        *("7fd66a0/days", "7fd66a0/days-nearest"),
    ],
)
def test_an_instance_its_result_and_its_certificate(case):
    folder = HERE / case
    instance, result = read_instance(folder / "instance.json"), read_result(folder / "result.json")
    assert instance.to_dict() == json.loads((folder / "instance.json").read_text())
    saved = json.loads((folder / "result.json").read_text())
    if case == "c845bcb/losses":  # this figure is derived, and that release counted the lost in it
        saved["demand_served"] = pytest.approx(saved["demand_served"] * (1 - result.lost_share))
    assert holds(result.to_dict(), saved)
    assert result.instance["hash"] == instance.digest
    assert result.nodes > 1
    assert validation.verify(instance, result, folder / "proof.npz").passed
    with pytest.raises(InputError, match="another instance"):
        validation.verify(instance.replace(fixed_cost=0), None, folder / "proof.npz")


@pytest.mark.parametrize("case", ["cdcf0a0/infeasible", "7fd66a0/scenarios-infeasible"])
def test_a_certificate_of_infeasibility(case):
    instance = read_instance(HERE / case / "instance.json")
    assert validation.verify(instance, None, HERE / case / "proof.npz").passed


@pytest.mark.parametrize(
    "tables",
    [
        *("cdcf0a0/limits/instance.xlsx", "cdcf0a0/limits/tables", "7fd66a0/days/instance.xlsx"),
        *("7fd66a0/split/instance.xlsx", "7fd66a0/scenarios-apart/instance.xlsx"),
    ],
)
def test_tables_and_the_workbook_of_their_result(tables):
    folder = (HERE / tables).parent
    instance = read_instance(HERE / tables)
    assert instance == read_instance(folder / "instance.json")
    design = evaluate(instance, read_assignment(folder / "result.xlsx"))
    assert design.objective == pytest.approx(read_result(folder / "result.json").objective)
