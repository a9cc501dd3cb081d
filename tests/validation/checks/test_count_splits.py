"""Splits on the number of open sites, in certificates that are built by hand."""

import math

import numpy as np
import pytest

from ssd_models import InputError, Instance
from ssd_models.io.formats import certificate_format as form
from tests import truth
from validation.checks.proof.walk import certified_bound
from validation.testing import FEATURES

FREE = {"capacity_cost": 0, "service_cost": 0, "waiting_cost": 0}
# Each site is free for two of three customers. Half of each site would do for all, at 15. But one
# site costs 10 + 12, and two cost 20.
TRIANGLE = Instance.from_arrays(
    fixed_cost=[10] * 3, demand=[1] * 3, access_cost=12 * np.eye(3), **FREE
)


def certificate(instance, nodes, numbers, multipliers):
    def rows(width):
        return np.zeros((0, width), dtype=int)

    return form.Certificate(
        instance.digest, form.BOUND, 0.0, 0.0, np.array(nodes), np.array(numbers, dtype=float),
        np.array(multipliers, dtype=float), rows(4), np.zeros(0), rows(3), np.zeros(0, dtype=int),
        np.zeros(instance.n_sites), rows(2), np.zeros(0), rows(2), rows(2), np.zeros(0),
    )  # fmt: skip


def triangle(count=1, kind=form.BY_COUNT, sides=(0, 1), instance=TRIANGLE):
    """The root proves 15, a single site 22, and two or more 20."""
    nodes = [[-1, 0, kind, 0, 0], *([0, side, form.NO_SPLIT, 0, 0] for side in sides)]
    multipliers = np.outer([5, 12, 0], np.ones(3))[: len(nodes)]
    return certificate(instance, nodes, [count, 0, 0][: len(nodes)], multipliers)


@pytest.mark.parametrize("count", [1, 1.5, 2 - 1e-12])
@pytest.mark.parametrize("changes", [{}, {"max_capacity": 3}, {"routing": "nearest"}], ids=str)
def test_a_split_on_the_count_proves_what_the_root_cannot(changes, count, tmp_path):
    instance = TRIANGLE.replace(**changes)
    form.write_certificate(triangle(count, instance=instance), path := tmp_path / "proof.npz")
    assert truth.optimum(instance) == 20
    proof = form.read_certificate(path, instance)
    assert certified_bound(instance, proof, 21) == pytest.approx(20, rel=1e-9)


@pytest.mark.parametrize(
    "wrong",
    [
        *(triangle(count) for count in (-1e308, -1, 0, 1 - 1e-12, 2, 3, 2.0**63, 1e308)),
        triangle(sides=(1, 0)),
        triangle(sides=(0,)),
        triangle(kind=form.BY_LOAD),
    ],
)
def test_a_fault_in_a_split_on_the_count_leaves_the_bound_of_the_root(wrong):
    assert certified_bound(TRIANGLE, wrong, 20) == pytest.approx(15, rel=1e-9)


def test_version_1_has_no_split_on_the_count(tmp_path, monkeypatch):
    path = tmp_path / "proof.npz"
    for kind in (form.BY_SITE, form.BY_COUNT):
        with monkeypatch.context() as patch:
            patch.setattr(form, "VERSION", 1)
            form.write_certificate(triangle(kind=kind), path)
        if kind == form.BY_SITE:
            assert form.read_certificate(path, TRIANGLE).nodes[0, 2] == kind
    with pytest.raises(InputError, match=r"proof\.npz: node 0: its split is unknown in version 1"):
        form.read_certificate(path, TRIANGLE)
    with pytest.raises(InputError, match="node 0: its split is unknown"):
        certified_bound(TRIANGLE, triangle(kind=form.BY_REGION + 1), 20)


@pytest.mark.parametrize("changes", [{"min_sites": 2}, {"status": [None, "open"]}], ids=str)
@pytest.mark.parametrize("count", range(3))
def test_an_idle_site_counts_as_open(changes, count):
    instance = Instance.from_arrays(
        fixed_cost=[1, 2], demand=[1], access_cost=[[0], [50]], **FREE, **changes
    )
    nodes = [[-1, 0, form.BY_COUNT, 0, 0], [0, 0, form.NO_SPLIT, 0, 0], [0, 1, form.NO_SPLIT, 0, 0]]
    proof = certificate(instance, nodes, [count, 0, 0], [[-9], [5], [5]])
    assert certified_bound(instance, proof, 100) == pytest.approx(3, rel=1e-9)


def test_no_tree_of_counts_proves_more_than_the_optimum():
    random, gained = np.random.RandomState(0), 0
    for seed in range(80):
        instance = truth.mixed_instance(seed, 4, 5, FEATURES if seed % 2 else truth.CONCAVE)
        if (best := truth.optimum(instance)) == math.inf:
            continue
        kinds = random.choice([form.BY_COUNT, form.BY_COUNT, form.BY_SITE], 15)
        sites = random.randint(instance.n_sites, size=15)
        nodes = [[(n - 1) // 2, (n - 1) % 2 * (n > 0), kinds[n], sites[n], 0] for n in range(15)]
        counts = random.randint(-2, 2 * instance.n_sites + 2, 15) / 2
        u = random.uniform(0, 2 * best / instance.n_customers, (15, 1))
        proof = certificate(instance, nodes, counts, u * np.ones(instance.n_customers))
        bound = certified_bound(instance, proof, 2 * best)
        assert bound <= best * (1 + 1e-8) + 1e-9, seed
        unsplit = proof._replace(split_load=np.full(15, -1.0))
        if gained < 5:
            gained += bound > certified_bound(instance, unsplit, 2 * best)
    assert gained >= 5
