"""Kernels give the same bits compiled or not, and a solve compiles them only if that pays."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lagrangian
from lagrangian.engine.common.compiling import clock, compiler, uncompiled
from lagrangian.engine.common.kernels.compiled import kernel
from lagrangian.engine.common.kernels.vectors import dot, fill, subtract_multiple, take_cheaper
from lagrangian.engine.concave.samples import samples as concave_samples
from lagrangian.engine.limited.samples import samples as limited_samples
from lagrangian.engine.searches import SEARCHES
from lagrangian.engine.settings import DEFAULT
from lagrangian.engine.solve import solve_with
from lagrangian.engine.split.samples import samples as split_samples
from ssd_models import InfeasibleError, InputError, generate
from tests import truth
from tests.clock import AMPLE
from tests.lagrangian.engine.test_generation import ON_GRID, placed
from tests.lagrangian.engine.test_hard import odd_cycles, twinned
from validation.testing import FEATURES

CASES = [
    *concave_samples(),
    *limited_samples(),
    *split_samples(),
    (odd_cycles(0), DEFAULT.but(concave={"open_sites_for_cuts": 0})),
    (twinned(0), DEFAULT.but(concave={"crowded_customers": 0})),
    *[(placed(seed, 5, 7), DEFAULT.but(concave=ON_GRID)) for seed in range(4)],
    *[(truth.mixed_instance(seed, among=FEATURES), DEFAULT) for seed in range(10)],
    *[(truth.queue_instance(seed), DEFAULT) for seed in range(3)],
]


def outcome(instance, settings=DEFAULT, time_limit=None):
    """All that a solve gives, and all that its callback is told, but for the times."""
    told = []
    try:
        result = solve_with(settings, instance, 1e-7, time_limit, callback=told.append)
    except InfeasibleError as error:
        return str(error)
    figures = result.status, result.objective, result.lower_bound, result.nodes, result.iterations
    return figures, result.assignment, result.multipliers, [now[:1] + now[2:] for now in told]


@pytest.mark.parametrize("case", range(len(CASES)))
def test_uncompiled_and_compiled_solves_agree_to_the_last_bit(case, monkeypatch):
    compiled = outcome(*CASES[case])
    monkeypatch.setenv("EOS_SSD_COMPILE", "never")
    assert outcome(*CASES[case]) == compiled


@kernel
def vector_operations(first, second, out):
    fill(out, len(out), 1.5)
    take_cheaper(out, len(out) // 2, first, second, 0.1)
    subtract_multiple(out, 0.3, second)
    return dot(first, second)


def test_both_forms_of_the_vector_operations_agree():
    for size in range(40):
        first, second = np.random.default_rng(size).normal(size=(2, size))
        one, two = np.empty((2, size))
        product = vector_operations(first, second, one)
        assert product == vector_operations.__wrapped__(first, second, two)
        assert product == pytest.approx(first @ second)
        assert (one == two).all()


@pytest.fixture
def allowance(monkeypatch):
    """A new process's allowance for the concave search, with a cache that seems empty."""
    fresh = uncompiled.Allowance(most_pairs=1000)
    fresh._is_cached = lambda _: False
    monkeypatch.delenv("EOS_SSD_COMPILE", raising=False)
    monkeypatch.setitem(SEARCHES, "concave", SEARCHES["concave"]._replace(allowance=fresh))
    # Here a second is a call of a kernel.
    monkeypatch.setattr(uncompiled, "thread_time", lambda: fresh._calls)
    monkeypatch.setattr(uncompiled, "LOADING_SECONDS", 20)
    monkeypatch.setattr(uncompiled, "COMPILING_SECONDS", 1e9)
    return fresh


@pytest.mark.parametrize("share", [0.05, 0.3, 0.9])
def test_a_solve_that_starts_again_compiled_shows_no_sign_of_it(share, allowance, monkeypatch):
    whole = outcome(odd_cycles(0))
    assert not allowance.used_up
    monkeypatch.setattr(uncompiled, "COMPILING_SECONDS", allowance._calls * (1 + share))
    assert outcome(odd_cycles(0)) == whole
    assert allowance.used_up


def test_kernels_that_are_cached_are_soon_loaded(allowance):
    allowance._is_cached = lambda _: True
    lagrangian.solve(odd_cycles(0))
    assert allowance.used_up
    assert allowance._calls < 50


def test_a_large_instance_is_not_tried_uncompiled(allowance):
    lagrangian.solve(generate("plane", 11, 100))
    assert allowance._calls == 0


@pytest.mark.usefixtures("ticking")
def test_a_time_limit_is_one_for_compiled_code(allowance):
    assert lagrangian.solve(odd_cycles(0), 1e-7, time_limit=5).status == "time_limit"
    assert allowance.used_up


def test_ctrl_c_in_an_uncompiled_solve_keeps_its_design_and_compiles_nothing(allowance):
    presses = iter([True])

    def press(_):
        if next(presses, False):
            raise KeyboardInterrupt

    assert lagrangian.solve(odd_cycles(0), 1e-7, callback=press).status == "interrupted"
    assert not allowance.used_up


def test_a_misspelt_wish_is_refused(small, monkeypatch):
    monkeypatch.setenv("EOS_SSD_COMPILE", "no")
    with pytest.raises(InputError, match="auto, always or never"):
        lagrangian.solve(small)


def test_the_clock_stands_still_while_a_kernel_is_compiled_even_for_a_second_type():
    readings = []

    class Reader(compiler.event.Listener):
        def on_start(self, _):
            readings.append(clock.now())

        on_end = on_start

    @kernel
    def double(x):
        return 2 * x

    compiler.dispatcher_of(double.__wrapped__)._cache.load_overload = lambda *_: None
    for x in (1, 1.0):
        with compiler.event.install_listener("numba:compile", Reader()):
            assert double(x) == 2
        start, end = readings[-2:]
        assert start == end < clock.now()
    assert len(readings) == 4


def run_fresh(program, **environment):
    root = Path(__file__).parents[3]
    environment = os.environ | {"EOS_SSD_COMPILE": ""} | environment
    command = [sys.executable, "-c", program]
    return json.loads(subprocess.check_output(command, cwd=root, env=environment, timeout=AMPLE))


def test_a_small_solve_imports_no_compiler(tmp_path):
    program = """
import json, sys, lagrangian, ssd_models
from lagrangian.engine.common.compiling import uncompiled
uncompiled.LOADING_SECONDS = float("inf")
small = ssd_models.read_instance("example:small")
statuses = [lagrangian.solve(case).status for case in (small, small.replace(max_capacity=99))]
print(json.dumps([statuses, "numba" in sys.modules]))
"""
    assert run_fresh(program) == [["solved", "solved"], False]


def test_the_samples_call_every_kernel_with_the_types_of_real_solves():
    program = """
import json, sys, lagrangian
from lagrangian.engine.common.compiling.compiler import dispatcher_of
from lagrangian.engine.loading import load_all
from ssd_models import generate
from ssd_models.problem.run import Run
from tests.clock import readings

def forms():
    return {
        f"{module}.{name}": len(dispatcher_of(value.__wrapped__).signatures)
        for module in list(sys.modules) if module.startswith("lagrangian.")
        for name, value in vars(sys.modules[module]).items()
        if getattr(value, "numba_options", None) == {} and value.__module__ == module
    }

load_all()
before = forms()
Run.seconds = property(readings)
for size, fields in (
    ((100, 1000), {}),
    ((600, 600), {"max_sites": 3}),
    ((20, 100), {"max_capacity": 600}),
    ((20, 100), {"routing": "nearest"}),
):
    lagrangian.solve(generate("identical", *size, 1, **fields), 1e-7, time_limit=150)
print(json.dumps([before, forms()]))
"""
    before, after = run_fresh(program)
    assert len(before) > 30
    assert [name for name, count in before.items() if count == 0] == []
    assert after == before
