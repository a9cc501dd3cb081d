import math

import pytest

from ssd_models import InfeasibleError, InputWarning, UnsupportedError, generate
from ssd_models.enumeration import solve_enumerate
from tests import truth


@pytest.mark.parametrize("seed", range(60))
def test_enumeration_equals_brute_force(seed):
    instance = truth.mixed_instance(seed, 3, 5)
    best = truth.optimum(instance)
    if best == math.inf:
        with pytest.raises(InfeasibleError):
            solve_enumerate(instance)
    else:
        truth.assert_brackets(solve_enumerate(instance), best, gap=0)


def test_blocks_cover_every_assignment(monkeypatch):
    instance = generate("holmberg", 3, 6, fixed_cost_scale=0.2)
    monkeypatch.setattr("ssd_models.enumeration._BLOCK", 10)
    result = solve_enumerate(instance)
    assert result.iterations == 3**6
    truth.assert_brackets(result, truth.optimum(instance), gap=0)


@pytest.mark.parametrize("size", [(10, 50), (3, 5000), (1000, 100_000)])
def test_larger_instances_are_refused(size):
    with pytest.raises(UnsupportedError, match="too large"):
        solve_enumerate(generate("plane", *size))


@pytest.mark.parametrize("name", ["sizing", "shift_capacities", "held", "objective", "service"])
def test_a_variant_that_reads_what_follows_from_sizes_has_no_bound(small, name):
    with pytest.warns(InputWarning, match="reads capacities"):
        result = solve_enumerate(small, allows=lambda design: getattr(design, name) is not None)
    assert result.lower_bound is None
    assert result.objective == pytest.approx(solve_enumerate(small).objective)
