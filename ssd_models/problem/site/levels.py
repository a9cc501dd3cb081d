"""Levels: the only sizes in which a site can be built."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ssd_models.problem.errors import InputError, brief, located, unknown
from ssd_models.problem.values import SMALLEST, FrozenDict, number

# Each has a `capacity`, and a `cost` unless the curve prices it.
Levels = tuple[Mapping[str, float], ...]
# Gives each site's levels, from the sites' ids.
LevelsReader = Callable[[Sequence[str]], list[Any]]
MOST_LEVELS = 1000
_KEYS = ("capacity", "cost")


def as_levels(given: Any) -> Levels | None:
    """A site's levels, from a list or from text such as `40:900,80`. None if it has none.

    >>> as_levels("40:900, 80")
    ({'capacity': 40.0, 'cost': 900.0}, {'capacity': 80.0})
    """
    if isinstance(given, str):
        given = [_from_text(part) for part in given.replace(";", ",").split(",") if part.strip()]
    if given is None:
        return None
    if isinstance(given, Mapping) or not hasattr(given, "__len__"):
        example = '[{"capacity": 40, "cost": 900}]'
        raise InputError(f"levels must be a list such as {example}, not {brief(given)}")
    if len(given) > MOST_LEVELS:
        raise InputError(f"a site may have {MOST_LEVELS:,} levels, and this has {len(given):,}")
    levels: dict[float, Mapping[str, float]] = {}
    for position, record in enumerate(given, 1):
        with located(f"level {position}"):
            level = as_level(record)
            if levels.setdefault(level["capacity"], level) is not level:
                raise InputError(f"the capacity {level['capacity']:g} is listed twice")
    return tuple(levels.values()) or None


def as_level(given: Any) -> Mapping[str, float]:
    record = given if isinstance(given, Mapping) else {"capacity": given}
    for key in record.keys() - set(_KEYS):
        raise unknown("field", key, _KEYS)
    if record.get("capacity") is None:
        raise InputError("capacity is missing")
    level = {"capacity": number("capacity", record["capacity"], SMALLEST)}
    if record.get("cost") is not None:
        level["cost"] = number("cost", record["cost"])
    return FrozenDict(level)


def levels_text(levels: Levels) -> str:
    """The text that `as_levels` reads back."""
    parts = (":".join(repr(x).removesuffix(".0") for x in level.values()) for level in levels)
    return ",".join(parts)


def _from_text(text: str) -> dict[str, float]:
    try:
        return dict(zip(_KEYS, map(float, text.split(":", 1)), strict=False))
    except ValueError:
        raise InputError(f"a level is capacity or capacity:cost, not {brief(text)}") from None
