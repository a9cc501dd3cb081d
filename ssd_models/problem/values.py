"""Array types and small helpers for arrays, immutable containers, and checks of single values."""

import gc
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray

from ssd_models.problem.errors import InputError, brief

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Check = Callable[[], None]
K = TypeVar("K")
V = TypeVar("V")

# Products of a few numbers between these limits neither overflow nor vanish.
LARGEST = 1e30
SMALLEST = 1e-30


class FrozenDict(dict[K, V]):
    """A dict that refuses changes. Unlike a mapping proxy, it pickles and is valid JSON."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("this mapping is read-only; copy it with dict(...)")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


def number(name: str, value: object, low: float = 0.0, high: float = LARGEST) -> float:
    """`value` as a float in [low, high], or an error that names it."""
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {brief(value)}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{name} must be finite, not {brief(value)}")
    if not low <= result <= high:
        side, limit = ("least", low) if result < low else ("most", high)
        raise InputError(f"{name} must be at {side} {_exact(limit)}, not {_exact(result)}")
    return result


def _exact(value: float) -> str:
    """The value as text with all its digits, so that two values that differ never look the same."""
    return f"{float(value):,}".removesuffix(".0")


def real(name: str, value: object) -> float:
    """`value` as a finite float of any sign and size."""
    return number(name, value, -math.inf, math.inf)


def whole(name: str, value: object, low: int = 0, high: int = 2**32 - 1) -> int:
    """`value` as an int in [low, high], or an error that names it."""
    result = number(name, value, low, high)
    if not result.is_integer():
        raise InputError(f"{name} must be a whole number, not {_exact(result)}")
    return int(result)


def spans(start: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """The members of several ranges: which range each is in, and its value."""
    count = np.maximum(stop - start, 0)
    owner = np.arange(len(count)).repeat(count)
    return owner, np.arange(len(owner)) + (start - count.cumsum() + count)[owner]


def distinct_rows(*columns: NDArray[Any]) -> tuple[Ints, Ints]:
    """One row of each kind, in sorted order, and for every row the place of its kind in those."""
    order = np.lexsort(columns[::-1])
    new = np.zeros(len(order), dtype=bool)
    new[:1] = True
    for column in columns:
        ordered = column[order]
        new[1:] |= ordered[1:] != ordered[:-1]
    place = np.empty_like(order)
    place[order] = new.cumsum() - 1
    return order[new], place


def keyed(group: NDArray[Any], value: NDArray[Any]) -> NDArray[np.complex128]:
    """Pairs that NumPy sorts, searches and compares exactly, by group and then by value."""
    pairs = np.empty(np.shape(value), dtype=complex)
    pairs.real = group
    pairs.imag = value
    return pairs


def no_check() -> None:
    """The default of a `check`, which long work calls now and then, and which may raise."""


def common_unit(values: Floats) -> float:
    """The largest number with up to three decimals that divides all the values, or else 0."""
    thousandths = values * 1000
    counts = np.rint(thousandths)
    largest = counts.max(initial=0.0)
    if not (largest < 1e15 and (np.abs(thousandths - counts) <= 1e-13 * counts).all()):
        return 0.0
    divisor = int(np.gcd.reduce(counts.astype(np.int64)))
    # With more than twelve digits up to the unit's last, any value would pass for a multiple.
    return divisor / 1000 if largest < 1e12 * math.gcd(divisor, 1000) else 0.0


@contextmanager
def without_collector() -> Iterator[None]:
    """Pause garbage collection, which among a million new objects takes longer than making them."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
