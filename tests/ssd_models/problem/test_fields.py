import dataclasses
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import ssd_models
import validation
from ssd_models import InputError, Instance, Result, UnsupportedError, formulations, read_instance
from ssd_models.problem.fields import FIELDS, Field


def test_every_field_is_an_attribute_and_a_documented_argument():
    arguments = inspect.signature(Instance.from_arrays).parameters
    assert FIELDS.keys() <= {field.name for field in dataclasses.fields(Instance)}
    assert FIELDS.keys() <= arguments.keys()
    assert all(f" {name}: " in Instance.from_arrays.__doc__ for name in arguments)


def test_a_misspelt_argument_is_answered_with_the_nearest_field(small):
    with pytest.raises(InputError, match="unknown field 'max_capcity'; did you mean 'max_capacity"):
        small.replace(max_capcity=3)


def with_new_field(instance, field, monkeypatch):
    """A copy that sets a field of which no method has heard."""
    instance = instance.replace(name="copy")
    monkeypatch.setitem(FIELDS, field.name, field)
    count = {"site": instance.n_sites, "customer": instance.n_customers}.get(field.owner)
    vars(instance)[field.name] = 2.0 if count is None else np.full(count, 2.0)
    del vars(instance)["site_costs"]
    return instance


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
    with pytest.raises(UnsupportedError, match=f"^method {method} does not support novel$"):
        validation.solve(with_new_field(small, field, monkeypatch), method)


@pytest.mark.parametrize("model", ["milp", "oa", "conic", "minlp"])
def test_no_model_is_built_with_a_field_that_it_does_not_list(small, monkeypatch, model):
    grown = with_new_field(small, Field("novel", "instance", "New"), monkeypatch)
    with pytest.raises(UnsupportedError, match="does not support novel"):
        getattr(formulations, f"build_{model}")(grown)


def test_fields_that_came_later_leave_the_hash_of_a_released_instance():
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
