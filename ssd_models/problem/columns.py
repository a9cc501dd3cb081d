"""The one place where the ids and columns of sites and customers are checked."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from ssd_models.problem.errors import FieldError, InputError, brief, some, unknown
from ssd_models.problem.fields import COORDINATES, Field
from ssd_models.problem.site.curve_specs import as_curve
from ssd_models.problem.site.curves import Curve
from ssd_models.problem.site.levels import Levels, as_levels
from ssd_models.problem.values import SMALLEST, Floats, FrozenDict, frozen, number

MAX_SITES = 1_000_000
MAX_CUSTOMERS = 20_000_000
STATUSES = ("open", "closed")
_YES = ("1", "1.0", "true", "yes", "y")
_NO = ("0", "0.0", "false", "no", "n")


def is_sequence(values: object) -> bool:
    sized = hasattr(values, "__len__") and getattr(values, "ndim", 1) > 0
    return sized and not isinstance(values, str | bytes | Mapping | set | frozenset)


def as_id(value: object) -> str | None:
    """An id as text. Whole numbers count as their digits; anything else gives None."""
    if isinstance(value, str):
        return str(value) if value.strip() else None
    if isinstance(value, bool):
        return None
    if isinstance(value, Integral) or (isinstance(value, float) and value.is_integer()):
        return str(int(value))
    return None


def order_of(name: str, labels: Any, wanted: Sequence[Any]) -> list[int] | slice:
    """Where each wanted name is in a pandas index. An index of other labels is taken in order."""
    may_number_rows = labels.dtype.kind in "iu" and labels.name is None
    if may_number_rows and not (as_id(next(iter(wanted))) or "").lstrip("-").isdigit():
        return slice(None)  # the usual case, which needs no look at each of a million labels
    found = [as_id(label) for label in labels]
    names = [as_id(label) for label in wanted]
    position = {label: n for n, label in enumerate(found)}
    if len(found) == len(names) and position.keys() == set(names):
        if may_number_rows and found != names and labels.min() == 0:
            raise InputError(
                f"the labels of {name} may be ids, or only number its rows; "
                "for ids, name the axis with rename_axis, and else give its to_numpy()"
            )
        return [position[label] for label in names]
    in_common = {str(label).lower() for label in found} & {str(label).lower() for label in names}
    if may_number_rows or not in_common:
        return slice(None)
    missing = [label for label in names if label not in position]
    cause = f"it lacks {some(missing)}" if missing else "it has more labels"
    raise InputError(f"the labels of {name} must be {some(names)}, once each, but {cause}")


class Rows:
    """The sites or the customers: their ids, and checks of the columns that go with them."""

    def __init__(self, table: str, ids: Any, count: int, most: int) -> None:
        self.table = table
        self._index = ids.index if hasattr(ids, "iloc") else None
        if not 1 <= count <= most:
            raise InputError(f"an instance needs from 1 to {most:,} {table}s, not {count:,}")
        if ids is None:
            self.ids = tuple(f"{table[0].upper()}{n}" for n in range(1, count + 1))
            return
        names = tuple(ids)
        if set(map(type, names)) != {str} or not all(map(str.strip, names)):
            names = tuple(map(as_id, names))
            if None in names:
                row = names.index(None)
                cause = f"an id must be text or a whole number, not {brief(list(ids)[row])}"
                raise FieldError(f"{table} {row + 1}", cause, table, row, "id")
        self.ids = names
        try:
            "".join(self.ids).encode()
        except UnicodeEncodeError:
            raise InputError(f"a {table} id is not valid Unicode text") from None
        if len(set(self.ids)) < count:
            twice = next(name for name, times in Counter(self.ids).items() if times > 1)
            first = self.ids.index(twice)
            row = self.ids.index(twice, first + 1)
            cause = f"duplicate id {brief(twice)}"
            raise FieldError(f"{table}s {first + 1} and {row + 1}", cause, table, row, "id")

    def error(self, row: int, field: str, cause: object) -> FieldError:
        place = f"{self.table} {brief(self.ids[row])}"
        return FieldError(place, str(cause), self.table, row, field)

    def order(self, name: str, labels: Any) -> list[int] | slice:
        """Where each id is in a pandas index. The index of the ids' own table is in order."""
        return slice(None) if labels.equals(self._index) else order_of(name, labels, self.ids)

    def _by_id(self, name: str, values: Any) -> Any:
        """A dict or a labelled Series in the order of the ids. Other values stay as they are."""
        if isinstance(values, Mapping):
            given = {as_id(key) or key: value for key, value in values.items()}
            strangers = sorted(given.keys() - set(self.ids), key=str)
            if strangers:
                raise InputError(f"{name} has a value for unknown {self.table} {some(strangers)}")
            return [given.get(row) for row in self.ids]
        if not (hasattr(values, "to_numpy") and is_sequence(values)):
            return values
        labelled = hasattr(values, "index")
        return values.to_numpy()[self.order(name, values.index) if labelled else slice(None)]

    def _each(self, name: str, values: Any) -> Sequence[Any]:
        values = self._by_id(name, values)
        if not is_sequence(values):
            return [values] * len(self.ids)
        if len(values) != len(self.ids):
            raise InputError(f"{name} has {len(values)} values for {len(self.ids)} {self.table}s")
        return list(values)

    def column(self, field: Field, values: Any) -> Any:
        """A checked column from one value for all rows, or one each. None means the default."""
        if field.numeric:
            return self.numbers(field, values)
        if values is None:
            return (None,) * len(self.ids)
        if field.kind == "levels":
            return self._levels(values)
        check = partial(_choice, field) if field.choices else _status
        return self._built(field.name, values, check)

    def numbers(self, field: Field, values: Any) -> Floats:
        name = field.name
        values = self._by_id(name, values)
        if values is None and field.default is not None:
            return frozen(np.full(len(self.ids), field.default))
        column = _floats(values)
        if column is None or column.shape != (len(self.ids),) or not _fits(column, field):
            column = np.array(self._built(name, values, partial(_number, field)))
        return frozen(column + 0.0)

    def coordinates(self, columns: Mapping[str, Any] | None) -> FrozenDict[str, Floats]:
        if columns is None:
            return FrozenDict()
        if not hasattr(columns, "keys"):
            raise InputError(f'{self.table} coordinates must be like {{"x": [...], "y": [...]}}')
        if strangers := [name for name in columns if name not in COORDINATES]:
            raise unknown("coordinate", strangers[0], COORDINATES)
        given = (name for name in COORDINATES if name in columns)
        return FrozenDict({k: self.numbers(COORDINATES[k], columns[k]) for k in given})

    def _levels(self, values: Any) -> tuple[Levels | None, ...]:
        """One list of levels for all sites, or a list or None for each."""
        listed = isinstance(values, list | tuple)
        shared = listed and (not values or any(isinstance(value, Mapping) for value in values))
        if shared or isinstance(values, str):
            return (as_levels(values),) * len(self.ids)
        return self._built("levels", values, as_levels)

    def curves(self, values: Any) -> tuple[Curve, ...]:
        if not is_sequence(values):
            return (as_curve(values),) * len(self.ids)
        return self._built("curve", values, as_curve)

    def _built(self, name: str, values: Any, build: Callable[[Any], Any]) -> tuple[Any, ...]:
        """Apply `build` to each row's value. An object that rows share is built only once."""
        specs = self._each(name, values)
        built = {}
        for row, spec in enumerate(specs):
            try:
                if id(spec) not in built:
                    built[id(spec)] = build(spec)
            except InputError as error:
                raise self.error(row, name, error) from None
        return tuple(built[id(spec)] for spec in specs)


def _number(field: Field, value: Any) -> float:
    if value is None and field.default is None:
        raise InputError(f"{field.name} is missing")
    if value is None or (isinstance(value, float) and value == field.default):
        return field.default
    result = number(field.name, value, field.low, field.high)
    if field.kind == "whole" and not result.is_integer():
        raise InputError(f"{field.name} must be a whole number, not {result!r}")
    if field.divisor and 0 < result < SMALLEST:
        raise InputError(f"{field.name} must be 0 or at least {SMALLEST:g}")
    return result


def _choice(field: Field, value: Any) -> str | None:
    """The checked word of a field with choices. The default is kept as None, like a blank."""
    if value is None:
        return None
    word = "_".join(str(value).lower().replace("-", " ").split())
    if word not in field.choices:
        raise unknown(field.name, value, field.choices)
    return None if word == field.default else word


def _status(value: Any) -> str | None:
    status = None if value is None else str(value).strip().lower()
    if status in _NO:
        raise InputError(
            f"the status {brief(value)} may rule the site out, or leave it to the solve; "
            "write closed to rule it out, or leave it empty"
        )
    if status not in (None, *STATUSES, *_YES):
        raise unknown("status", value, STATUSES)
    return "open" if status in _YES else status


def _floats(values: Any) -> Floats | None:
    """`values` as an array, if they are plainly all numbers."""
    if isinstance(values, np.ndarray):
        return values.astype(float) if values.dtype.kind in "fiu" else None
    if isinstance(values, list | tuple) and set(map(type, values)) <= {int, float}:
        with suppress(OverflowError):
            return np.array(values, dtype=float)
    return None


def _fits(column: Floats, field: Field) -> bool:
    good = (column >= field.low) & (column <= field.high)
    if field.kind == "whole":
        good &= column == np.floor(column)
    if field.divisor:
        good &= (column == 0) | (column >= SMALLEST)
    if field.default is not None:
        good |= column == field.default
    return bool(good.all())
