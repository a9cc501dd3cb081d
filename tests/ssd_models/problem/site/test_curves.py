import math

import numpy as np
import pytest

from ssd_models import Curve, InputError, linearize
from ssd_models.problem.linearized import linearize_instance
from ssd_models.problem.site.curve_specs import as_curve, curve_text
from tests import truth
from validation.testing import CURVES, random_instance


@pytest.mark.parametrize(
    ("curve", "capacity", "value"),
    [
        ("linear", 7, 7),
        ("sqrt", 49, 7),
        ("log", math.e - 1, 1),
        ("power:0.25", 16, 2),
        ("fractional", 3, 0.75),
        ("fractional:1", 5, 0.5 + 4 / 4),
        ("piecewise:[[10,20],[20,30]]", 15, 25),
        ("piecewise:[[0,4],[2,8],[4,9]]", 10, 12),
        (math.sqrt, 9, 3),
    ],
)
def test_values_derived_by_hand(curve, capacity, value):
    assert as_curve(curve)(capacity) == pytest.approx(value)


@pytest.mark.parametrize("name", CURVES)
def test_slope_is_the_derivative_and_text_reads_back(name):
    g, at = as_curve(name), np.array([0.3, 7.0, 33.0, 500.0])
    assert g.slope(at) == pytest.approx((g(at + 1e-5) - g(at - 1e-5)) / 2e-5, rel=1e-5)
    assert as_curve(curve_text(g)) == as_curve(g.to_dict()) == g


@pytest.mark.parametrize(
    ("curve", "cause"),
    [
        (lambda m: m**1.01, "concave"),
        (lambda m: max(m, 2 * m - 50), "concave"),
        (lambda m: math.floor(m), "concave"),
        (lambda m: 1 / (1 + m), "non-decreasing"),
        (np.log, "finite"),
        (math.log, "fails at capacity 0"),
        ("power:1.5", "at most 1"),
        ("power", "needs its 'exponent'"),
        ("sqrt:2", "no parameter"),
        ("sqr", "did you mean 'sqrt'"),
        ("piecewise:[[1,1],[2,5]]", "concave"),
        ("piecewise:[[1,3],[2,2]]", "non-decreasing"),
        ("piecewise:[[2,3],[1,2]]", "rising"),
        ("piecewise:[]", "rising"),
        ({"kind": "power", "exponant": 0.5}, "did you mean 'exponent'"),
    ],
)
def test_bad_curves_are_refused(curve, cause):
    with pytest.raises(InputError, match=cause):
        as_curve(curve)


@pytest.mark.parametrize("epsilon", [0.3, 0.01, 1e-4])
@pytest.mark.parametrize("curve", truth.ALL_CURVES)
def test_tangents_stay_within_epsilon(curve, epsilon):
    capacity = np.geomspace(0.5, 4000, 5000)
    ratio = linearize(curve, 0.5, 4000, epsilon)(capacity) / as_curve(curve)(capacity)
    assert ratio.min() >= 1 - 1e-6
    assert ratio.max() <= 1 + epsilon + 1e-12


def test_algorithm_1_matches_the_closed_forms():
    e = 0.01
    root = linearize("sqrt", 1, 1e4, e)
    growth = (1 + e + math.sqrt(e * e + 2 * e)) ** 2
    assert root.points[:-1] == pytest.approx(growth * root.breakpoints[:-2])
    assert root.breakpoints[1:-1] == pytest.approx(growth * root.points[:-1])
    fraction = linearize("fractional:1e9", 0.1, 20, e)
    b = fraction.breakpoints[:-2]
    expected = ((1 + b) * np.sqrt(e * b) + (1 + e) * b) / (1 - e * b)
    assert fraction.points[:-1] == pytest.approx(expected)


@pytest.mark.parametrize("curve", truth.ALL_CURVES)
def test_the_range_covers_every_load_even_none(curve):
    instance = random_instance(4, 3, 6, curve, ["zeros", "min_sites"])
    loads = np.append(
        0, np.linspace(instance.demand[instance.demand > 0].min(), instance.demand.sum(), 30)
    )
    sites = np.arange(3)[:, None]
    true = instance.size(sites, loads).cost
    lines = linearize_instance(instance, 0.05).instance.size(sites, loads).cost
    assert np.all(lines >= true * (1 - 1e-7))
    assert np.all(lines <= true * 1.05 + 1e-9)


def test_a_subclass_is_checked_and_told_apart_by_its_values(small):
    class Own(Curve):
        def __init__(self, exponent):
            self.exponent = exponent

        def value(self, capacity):
            return capacity**self.exponent

    own = small.replace(curve=[Own(0.5), Own(0.7), Own(0.9), Own(0.6)][: small.n_sites])
    built_in = small.replace(curve=[f"power:{c.function.exponent}" for c in own.curves])
    sites = np.arange(small.n_sites)
    assert own.size(sites, 50).cost == pytest.approx(built_in.size(sites, 50).cost)
    with pytest.raises(InputError, match="concave"):
        small.replace(curve=Own(2))


@pytest.mark.parametrize("slope", [0.0294, 0.0371, 0.113, 0.77])
def test_the_idle_line_stays_above_a_nearly_straight_curve(slope):
    instance = random_instance(0, 2, 3, lambda mu: 5 + slope * mu)
    instance = instance.replace(demand=[0, 1e-3, 2.5e6])
    capacity = np.geomspace(1e-3, 2.5e6, 500)
    lines = linearize_instance(instance).tangents[0]
    assert np.all(lines(capacity) >= (5 + slope * capacity) * (1 - 1e-5))
