"""Rounded distances that need no matrix."""

import math

import numpy as np
import pytest

import lagrangian
import validation
from lagrangian.engine.common.goal import cost_unit
from lagrangian.engine.settings import DEFAULT
from lagrangian.engine.solve import solve_with
from ssd_models import InputError, Instance, read_instance, write_instance
from ssd_models.benchmarks import points
from ssd_models.enumeration import solve_enumerate
from ssd_models.problem import digest
from ssd_models.problem.instance import has_hash

RULES = {"down": math.floor, "up": math.ceil, "nearest": lambda d: math.floor(d + 0.5)}


def on_a_grid(seed, rounding, **more):
    """Whole coordinates, so that many distances are whole, or tie."""
    random = np.random.default_rng(seed)
    sites, customers = random.integers(0, 13, (2, 5)), random.integers(0, 13, (2, 6))
    arguments = {"fixed_cost": random.integers(0, 9, 5), "demand": random.integers(1, 4, 6)}
    arguments |= dict.fromkeys(("capacity_cost", "service_cost", "waiting_cost"), 0)
    return Instance.from_arrays(
        site_coordinates=dict(zip("xy", sites, strict=True)),
        customer_coordinates=dict(zip("xy", customers, strict=True)),
        access_cost={"metric": "euclidean", "per_distance": 2, "rounding": rounding},
        **arguments | more,
    )


def tsp_file(folder, count=40):
    places = np.random.default_rng(1).integers(0, 60, (count, 2))
    lines = [f"{n + 1} {x} {y}" for n, (x, y) in enumerate(places)]
    head = f"NAME: t\nDIMENSION: {count}\nEDGE_WEIGHT_TYPE: EUC_2D\nNODE_COORD_SECTION\n"
    (path := folder / "t.tsp").write_text(head + "\n".join(lines))
    return path


@pytest.mark.parametrize("rounding", RULES)
def test_the_distance_is_rounded_before_it_is_priced(rounding):
    instance = on_a_grid(0, rounding)
    sites, customers = instance.geometry.sites.T, instance.geometry.customers.T
    expected = [[2 * RULES[rounding](math.dist(a, b)) for b in customers] for a in sites]
    assert instance.access_matrix().tolist() == expected


@pytest.mark.parametrize("name", ["a.json", "a.xlsx", "folder"])
def test_the_rounding_is_saved(tmp_path, name):
    instance = on_a_grid(1, "down")
    write_instance(instance, tmp_path / name)
    assert read_instance(tmp_path / name).digest == instance.digest != on_a_grid(1, "up").digest


def test_an_unknown_rounding_is_refused():
    with pytest.raises(InputError, match="rounding 'floor'"):
        on_a_grid(0, "floor")


@pytest.mark.parametrize("options", [{}, {"rounding": "down"}, {"max_distance": 30}])
def test_a_large_file_is_the_same_problem_with_no_matrix(tmp_path, monkeypatch, options):
    options = {"classical": True, "max_sites": 4, **options}
    dense = read_instance(tsp_file(tmp_path), **options)
    earlier = lagrangian.solve(dense, gap=0, certificate=tmp_path / "proof.npz")
    for module in (points, digest):
        monkeypatch.setattr(module, "SMALL_MATRIX", 10)
    sparse = read_instance(tsp_file(tmp_path), **options)
    assert not isinstance(sparse.access_cost, np.ndarray)
    assert (sparse.access_matrix() == dense.access_matrix()).all()
    assert has_hash(sparse, dense.digest)
    assert not has_hash(sparse.replace(max_sites=5), dense.digest)
    assert validation.verify(sparse, earlier, certificate=tmp_path / "proof.npz").passed
    assert lagrangian.solve(sparse, gap=0).objective == earlier.objective


@pytest.mark.parametrize("seed", range(24))
def test_bounds_rise_to_whole_costs_and_stay_true(tmp_path, seed):
    more = [{}, {"max_sites": 2}, {"service_cost": 0.5}, {"access_per": "customer"}][seed % 4]
    instance = on_a_grid(seed, list(RULES)[seed % 3], **more)
    assert cost_unit(instance) > 0
    by_tree = DEFAULT.but(lists={"tree_sites": 0, "tree_pairs": 0, "tree_share": 1.0})
    proof = tmp_path / "proof.npz"
    result = solve_with(by_tree, instance, gap=0, candidates=1, certificate=proof)
    assert result.objective == result.lower_bound == solve_enumerate(instance).objective
    assert validation.verify(instance, result, certificate=proof).passed


def test_distances_that_are_not_rounded_have_no_unit():
    assert cost_unit(on_a_grid(0, "none")) == 0
