"""All that shapes a kernel's machine code, beside its own source. An edit compiles all afresh."""

from collections.abc import Callable, Iterator
from itertools import product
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
def _sums_in_lanes(typing: Any, firsts: Any, seconds: Any, blocks: Any) -> Any:
    """Emit vector code for the inner product of each of `firsts` with each of `seconds`.

    It covers `blocks` blocks of `LANES` entries, and keeps a running sum for each place (*lane*) in
    a block. In the result, `firsts` varies fastest.
    """
    if not all(array.ndim == 1 and array.layout == "C" for array in (*firsts, *seconds)):
        return None  # this tells Numba that the types do not match
    result = types.UniTuple(types.float64, len(firsts) * len(seconds))
    vector = ir.VectorType(ir.DoubleType(), LANES)

    # It adds in the same order as `vectors.dot`, so that both forms give the same bits.
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def blocks_of(kinds: Any, arrays: Any, number: Any) -> Iterator[Any]:
            for kind, array in zip(kinds, cgutils.unpack_tuple(builder, arrays), strict=True):
                data = context.make_array(kind)(context, builder, array).data
                start = builder.bitcast(data, vector.as_pointer())
                yield builder.load(builder.gep(start, [number]), align=8)

        def total_of(lanes: list[Any]) -> Any:
            while half := len(lanes) // 2:  # add the upper half to the lower, until one is left
                lanes = [builder.fadd(lanes[n], lanes[n + half]) for n in range(half)]
            return lanes[0]

        sums = [cgutils.alloca_once_value(builder, vector([0.0] * LANES)) for _ in result]
        with cgutils.for_range(builder, arguments[2]) as loop:
            factors = product(
                blocks_of(seconds, arguments[1], loop.index),
                blocks_of(firsts, arguments[0], loop.index),
            )
            for place, pair in zip(sums, factors, strict=True):
                builder.store(builder.fadd(builder.load(place), builder.fmul(*pair)), place)
        numbers = [ir.IntType(32)(n) for n in range(LANES)]
        totals = [
            total_of([builder.extract_element(builder.load(place), n) for n in numbers])
            for place in sums
        ]
        return context.make_tuple(builder, result, totals)

    return result(firsts, seconds, types.intp), generate


def _dot(first: Floats, second: Floats) -> float:
    blocks = len(first) // LANES
    total: float = _sums_in_lanes((first,), (second,), blocks)[0]
    for k in range(np.uint64(blocks * LANES), np.uint64(len(first))):
        total += first[k] * second[k]
    return total


def _four_dots(a: Floats, b: Floats, c: Floats, d: Floats) -> tuple[float, float, float, float]:
    blocks = len(a) // LANES
    ac, bc, ad, bd = _sums_in_lanes((a, b), (c, d), blocks)
    for k in range(np.uint64(blocks * LANES), np.uint64(len(a))):
        ac += a[k] * c[k]
        bc += b[k] * c[k]
        ad += a[k] * d[k]
        bd += b[k] * d[k]
    return ac, bc, ad, bd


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
    for function in (_dot, _four_dots, _subtract_multiple, _fill, _take_cheaper)
}
