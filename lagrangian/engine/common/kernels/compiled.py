"""The decorators that mark kernels. None of them imports Numba.

A kernel is compiled afresh after an edit of it, or of a kernel or a constant that it names. Each
search has a `samples.py`, whose instances must reach every `@kernel` of that search.

Uncompiled, a kernel computes with NumPy's scalars. These rules give both forms the same bits:

- Import other kernels by name, and never import Numba. Names are replaced by their compiled forms.
- Wrap a flag, or an entry of an array narrower than 64 bits, in `index` before any arithmetic.
  NumPy adds two flags by *or*, and keeps a narrow type.
- Write `unsigned(x)`, never `np.uint64(x)`, which with a signed integer gives a float in NumPy.
- Compute in 64-bit floats, and write `x * x` for a square. `**` and `float32` round differently.
- Use `math.log`, `math.exp` and `math.asin`, since NumPy has versions of its own.
- Use the functions of `vectors.py` in dense loops. Sums are never reordered, so the compiler cannot
  vectorize one.
- Keep NaN out of `min` and `max`, guard divisions by zero, and read no entry that was not written.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from lagrangian.engine.common.compiling import clock
from lagrangian.engine.common.compiling.uncompiled import ATTEMPT

F = TypeVar("F", bound=Callable[..., Any])

# A number or a flag as a signed integer of 64 bits. That keeps Python from computing in an array's
# narrow type, and Numba from compiling a kernel again for each type that it is called with.
index: Callable[[Any], int] = int
# The same for a number that is never negative. As a subscript it needs no test of its sign.
unsigned: Callable[[Any], int] = int


def _marked(function: F, **options: bool | str) -> F:
    cast(Any, function).numba_options = options
    return function


def kernel(function: F) -> F:
    """Mark a function that Python may call. It is compiled at its first call outside an attempt.

    An *attempt* runs kernels as plain Python: see `compiling/uncompiled.py`.
    """
    compiled = None

    @wraps(_marked(function))
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if (allowance := ATTEMPT.get()) is not None:
            return allowance.run(function, arguments)
        if compiled is None:
            with clock.paused():
                from lagrangian.engine.common.compiling.compiler import load

                compiled = load(function, arguments)
        return compiled(*arguments)

    return cast(F, call)


def inner(function: F) -> F:
    """A function that only kernels call. With no way in from Python, it compiles much sooner."""

    @wraps(_marked(function, no_cpython_wrapper=True))
    def call(*arguments: Any) -> Any:
        if (allowance := ATTEMPT.get()) is not None:
            allowance.check()
        return function(*arguments)

    return cast(F, call)


def inlined(function: F) -> F:
    """An `inner` function in a hot loop. A call would copy every array in its tuples."""
    return _marked(function, no_cpython_wrapper=True, forceinline=True)


def merged(function: F) -> F:
    """Mark a step that one kernel calls once. Apart, all that it calls would be compiled twice."""
    return _marked(function, inline="always")
