"""Levels: the only sizes in which a site can be built."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ssd_models.problem.errors import InputError, brief
from ssd_models.problem.site.records import Records, refuse_unknown_keys
from ssd_models.problem.values import SMALLEST, FrozenDict, number

# Each level has a `capacity`, and a `cost` unless the curve prices it.
Levels = tuple[Mapping[str, float], ...]
# Gives each site's levels, from the sites' ids.
LevelsReader = Callable[[Sequence[str]], list[Any]]
MOST_LEVELS = 1000
_KEYS = ("capacity", "cost")
# Finds text such as 1,200 as a cost or before one, where the comma may group thousands. In
# 40:900,120:1500 the comma can only part two numbers.
_MAYBE_GROUPED = re.compile(
    r"(?:(?P<cost>:)|^|[,;])\s*(?P<number>\d{1,3},\d{3})(?(cost)(?=[,;]|$)|(?=:))"
)


def as_levels(given: Any) -> Levels | None:
    """A site's levels, from a list or from text such as `40:900,80`. None if it has none.

    >>> as_levels("40:900, 80")
    ({'capacity': 40.0, 'cost': 900.0}, {'capacity': 80.0})
    """
    if isinstance(given, str) and (grouped := _MAYBE_GROUPED.search(given)):
        raise InputError(
            f"in the levels {brief(given)}, {grouped['number']} may be one number or two; "
            "take the comma out, or put a space after it"
        )
    return Records(
        noun="level",
        example='[{"capacity": 40, "cost": 900}]',
        most=MOST_LEVELS,
        key="capacity",
        from_text=_from_text,
        checked=lambda record, _: as_level(record),
        twice="the capacity {:g} is listed twice".format,
        is_list=lambda given: hasattr(given, "__len__") and not isinstance(given, Mapping),
    ).read(given)


def as_level(given: Any) -> Mapping[str, float]:
    record = given if isinstance(given, Mapping) else {"capacity": given}
    refuse_unknown_keys(record, _KEYS)
    if record.get("capacity") is None:
        raise InputError("capacity is missing")
    level = {"capacity": number("capacity", record["capacity"], SMALLEST)}
    if record.get("cost") is not None:
        level["cost"] = number("cost", record["cost"])
    return FrozenDict(level)


def levels_text(levels: Levels) -> str:
    """The text that `as_levels` reads back."""
    parts = (":".join(repr(x).removesuffix(".0") for x in level.values()) for level in levels)
    text = ",".join(parts)
    return text.replace(",", ", ") if _MAYBE_GROUPED.search(text) else text


def _from_text(text: str) -> dict[str, float]:
    try:
        return dict(zip(_KEYS, map(float, text.split(":", 1)), strict=False))
    except ValueError:
        raise InputError(f"a level is capacity or capacity:cost, not {brief(text)}") from None
