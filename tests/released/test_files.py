"""What the releases saved still opens whole, and what they proved still checks."""

import json
from pathlib import Path

import pytest

import validation
from ssd_models import InputError, evaluate, read_assignment, read_instance, read_result

HERE = Path(__file__).parent
RELEASE = HERE / "cdcf0a0"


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
    ],
)
def test_an_instance_its_result_and_its_certificate(case):
    folder = HERE / case
    instance, result = read_instance(folder / "instance.json"), read_result(folder / "result.json")
    assert instance.to_dict() == json.loads((folder / "instance.json").read_text())
    saved = json.loads((folder / "result.json").read_text())
    if result.lost_share:  # this figure is derived, and those releases counted the lost in it
        saved["demand_served"] = pytest.approx(saved["demand_served"] * (1 - result.lost_share))
    assert holds(result.to_dict(), saved)
    assert result.instance["hash"] == instance.digest
    assert result.nodes > 1
    assert validation.verify(instance, result, folder / "proof.npz").passed
    with pytest.raises(InputError, match="another instance"):
        validation.verify(instance.replace(fixed_cost=0), None, folder / "proof.npz")


def test_a_certificate_of_infeasibility():
    instance = read_instance(RELEASE / "infeasible/instance.json")
    assert validation.verify(instance, None, RELEASE / "infeasible/proof.npz").passed


@pytest.mark.parametrize("form", ["instance.xlsx", "tables"])
def test_tables_with_limits(form):
    folder = RELEASE / "limits"
    instance = read_instance(folder / form)
    assert instance == read_instance(folder / "instance.json")
    design = evaluate(instance, read_assignment(folder / "result.xlsx"))
    assert design.objective == pytest.approx(read_result(folder / "result.json").objective)
