"""All that shapes a kernel's machine code, beside its own source. An edit compiles all afresh."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from lagrangian.engine.common.kernels.vectors import LANES
from ssd_models.problem.values import Floats

# There is no `fastmath`: it would reorder sums, and so change the last bits.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,  # no kernel allocates, so none need count references to its arrays
}
# These only save time, and Numba does not promise to keep them.
_OPTIONAL = {"no_cfunc_wrapper", "no_cpython_wrapper", "_nrt", "forceinline"}
try:
    from numba.core.cpu import CPUTargetOptions

    _MISSING = _OPTIONAL - set(dir(CPUTargetOptions))
except ImportError:
    _MISSING = _OPTIONAL


def jit(function: Callable[..., Any], **options: bool | str) -> Any:
    known = {name: value for name, value in (options | _OPTIONS).items() if name not in _MISSING}
    return numba.njit(**known)(function)


@intrinsic
def _sum_in_lanes(typing: Any, first: Any, second: Any, blocks: Any) -> Any:
    """The inner product over so many blocks of `LANES` entries, by vector instructions."""
    if not all(array.ndim == 1 and array.layout == "C" for array in (first, second)):
        return None  # this tells Numba that the types do not match

    # It adds in the same order as `vectors.dot`, so that both forms give the same bits.
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), LANES)
        starts = [
            builder.bitcast(
                context.make_array(kind)(context, builder, array).data, vector.as_pointer()
            )
            for kind, array in zip(signature.args[:2], arguments[:2], strict=True)
        ]
        sums = cgutils.alloca_once_value(builder, vector([0.0] * LANES))
        with cgutils.for_range(builder, arguments[2]) as loop:
            factors = [builder.load(builder.gep(start, [loop.index]), align=8) for start in starts]
            builder.store(builder.fadd(builder.load(sums), builder.fmul(*factors)), sums)
        lanes = [
            builder.extract_element(builder.load(sums), ir.IntType(32)(n)) for n in range(LANES)
        ]
        # Add the upper half of the lanes to the lower, until one is left.
        while half := len(lanes) // 2:
            lanes = [builder.fadd(lanes[n], lanes[n + half]) for n in range(half)]
        return lanes[0]

    return types.float64(first, second, types.intp), generate


def _dot(first: Floats, second: Floats) -> float:
    blocks = len(first) // LANES
    total: float = _sum_in_lanes(first, second, blocks)
    for k in range(np.uint64(blocks * LANES), np.uint64(len(first))):
        total += first[k] * second[k]
    return total


def _subtract_multiple(target: Floats, factor: float, source: Floats) -> None:
    for k in range(len(target)):
        target[k] -= factor * source[k]


def _fill(target: Floats, count: int, value: float) -> None:
    for k in range(count):
        target[k] = value


def _take_cheaper(target: Floats, count: int, first: Floats, second: Floats, extra: float) -> None:
    for k in range(count):
        other = second[k] + extra
        target[k] = other if other < first[k] else first[k]


# What these names of `kernels/compiled.py` and `kernels/vectors.py` mean in compiled code.
REPLACEMENTS: dict[str, Any] = {"index": np.int64, "unsigned": np.uint64} | {
    function.__name__.lstrip("_"): jit(function, no_cpython_wrapper=True, forceinline=True)
    for function in (_dot, _subtract_multiple, _fill, _take_cheaper)
}
