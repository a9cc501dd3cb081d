import re
from pathlib import Path

import pytest

import ssd_models
import validation
from ssd_models import (
    InputError,
    Result,
    UnsupportedError,
    formulations,
    read_instance,
    write_instance,
)
from ssd_models.problem.fields import FIELDS, Field


@pytest.fixture
def grown(small, monkeypatch):
    """The small instance, with a new field for each kind of owner."""
    for field in (
        Field("floor_area", "site", "Area", default=0.0, high=500, spellings=("area",)),
        Field("visits", "customer", "Visits", "whole", default=1.0),
        Field("subsidy", "instance", "Subsidy"),
    ):
        monkeypatch.setitem(FIELDS, field.name, field)
    return small.replace(floor_area=[12.5, None, 80, 0.1], visits={"B": 3}, subsidy=7.25)


@pytest.mark.parametrize("name", ["a.json", "a.xlsx", "tables"])
def test_a_new_field_comes_back_whole(grown, small, tmp_path, name):
    write_instance(grown, tmp_path / name)
    back = read_instance(tmp_path / name)
    assert back.floor_area.tolist() == [12.5, 0, 80, 0.1]
    assert back.visits.tolist() == [1, 3, 1, 1, 1, 1, 1, 1]
    assert back.subsidy == 7.25
    assert back == grown != small
    assert read_instance(tmp_path / name, floor_area=3).floor_area.tolist() == [3] * 4


def test_a_new_field_is_checked_respelled_and_refused(grown, tmp_path):
    with pytest.raises(InputError, match="site 'North': floor_area must be at most 500"):
        grown.replace(floor_area=501)
    write_instance(grown, tmp_path)
    sites = tmp_path / "sites.csv"
    sites.write_text(sites.read_text().replace("floor_area", "Area"))
    assert read_instance(tmp_path) == grown
    with pytest.raises(UnsupportedError, match="does not support floor_area, visits, subsidy"):
        validation.solve(grown, "oa")


@pytest.mark.parametrize("method", validation.METHODS)
@pytest.mark.parametrize(
    "field",
    [
        Field("novel", "site", "New", default=0.0),
        Field("novel", "site", "New", default=0.0, concave=False),
        Field("novel", "site", "New and required"),
        Field("novel", "customer", "New", default=0.0),
        Field("novel", "instance", "New"),
    ],
    ids=["site", "limit", "required", "customer", "instance"],
)
def test_every_method_refuses_a_field_that_it_does_not_list(small, monkeypatch, method, field):
    validation.methods.by_name.prepare(method, small)
    monkeypatch.setitem(FIELDS, field.name, field)
    with pytest.raises(UnsupportedError, match=f"^method {method} does not support novel$"):
        validation.solve(small.replace(novel=2), method)


@pytest.mark.parametrize("model", ["milp", "oa", "conic", "minlp"])
def test_no_model_is_built_with_a_field_that_it_does_not_list(grown, model):
    with pytest.raises(UnsupportedError, match="does not support floor_area, visits, subsidy"):
        getattr(formulations, f"build_{model}")(grown)


def test_an_unused_field_leaves_the_hash_of_a_released_instance(grown):
    released = Path(__file__).parents[2] / "released" / "v1"
    saved = ssd_models.read_result(released / "result.json").instance["hash"]
    assert read_instance(released / "instance.json").digest == saved


def test_readers_options_and_studies_spell_out_no_optional_field():
    root = Path(__file__).parents[3]
    for folder in ("ssd_models/io", "validation/cli", "validation/study"):
        paths = list((root / folder).rglob("*.py"))
        assert paths
        for path in paths:
            assert not re.search("max_utili|service_cv", path.read_text(encoding="utf-8")), path


def test_a_result_with_only_an_assignment_counts_its_open_sites():
    result = Result.from_dict({"objective": 1, "assignment": {"a": "X", "b": None, "c": "X"}})
    assert (result.open_sites, result.summary()["open_sites"]) == (("X",), 1)
    assert "1 open" in repr(result)
