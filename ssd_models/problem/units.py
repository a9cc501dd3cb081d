"""An instance's units, and values such as "3 min" that come with a unit of their own."""

import math
import re
from collections.abc import Mapping
from typing import Any

from ssd_models.problem.errors import InputError, brief, unknown
from ssd_models.problem.fields import FIELDS
from ssd_models.problem.unit_words import (
    COUNTED,
    CURRENCIES,
    LENGTHS,
    TIMES,
    Term,
    phrase_of,
    ratio_of,
    term_of,
)
from ssd_models.problem.values import FrozenDict

# What an instance may name a unit for, and the words that are understood for each. `access` is the
# unit of a matrix that holds distances or times, and `demand` is what a rate counts.
MEASURES: dict[str, Mapping[str, str]] = {
    "time": TIMES,
    "money": CURRENCIES,
    "distance": LENGTHS,
    "access": TIMES | LENGTHS,
    "demand": COUNTED,
}
_EXAMPLES = {"time": "hour", "money": "EUR", "distance": "km", "access": "km", "demand": "tonne"}
_TRAVEL_DIMENSIONS = {
    "max_distance": ("distance", ""),
    "per_distance": ("money", "distance"),
    "max_access_cost": ("access", ""),
}
_LONGEST = 60
# A duration reads best in the first of these of which it has this many.
_CLOCKS = (("day", "days", 3), ("hour", "h", 3), ("minute", "min", 0.5), ("second", "s", 0.5))
# How many hours of service these hold depends on the opening hours.
_CALENDAR = {"day", "week"}
_QUANTITY = re.compile(
    r"\s*([$€£₹]?)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,+-].*)?"
)


def as_units(given: Any) -> FrozenDict[str, str]:
    """The checked units, by measure. A blank one is left out."""
    if given is None:
        return FrozenDict()
    if not isinstance(given, Mapping):
        raise InputError(f'units must be like {{"time": "hour"}}, not {brief(given)}')
    for measure, text in given.items():
        if measure not in MEASURES:
            raise unknown("measure in units", measure, MEASURES)
        if text is not None and not (
            isinstance(text, str) and len(text) <= _LONGEST and text.strip().isprintable()
        ):
            raise InputError(
                f"the unit of {measure} must be a short name, such as {_EXAMPLES[measure]!r}, "
                f"not {brief(text)}"
            )
    return FrozenDict({key: text for key in MEASURES if (text := (given.get(key) or "").strip())})


def term_for(measure: str, text: str) -> Term:
    """A unit as it was written, such as "30 min" or "k€"."""
    top, under = phrase_of(text)
    return term_of(top + [word for part in under for word in part], MEASURES[measure])


def readable_time(duration: float, unit: str) -> tuple[str, float | None]:
    """The unit in which a duration reads best, and how many of it make one `unit`, if it is known.

    Examples:
        >>> readable_time(0.149, "hour")
        ('min', 60.0)
    """
    term = term_for("time", unit)
    for name, label, least in _CLOCKS:
        factor = ratio_of(term, Term(unit=name))
        if factor is not None and duration * factor >= least:
            return label, factor
    return unit, None


def with_distance(units: Mapping[str, str], metric: str | None, matrix: bool) -> dict[str, str]:
    """The units, with `distance` as that in which `max_distance` is measured, if it is known.

    `metric` is that of the coordinates, and `matrix` says whether the access costs are one.
    """
    found = dict(units)
    if metric == "haversine":
        stated = term_for("distance", found.get("distance", "km"))
        if not matrix and stated.unit and ratio_of(stated, Term(unit="kilometre")) != 1:
            raise InputError(
                f"the unit of distance is {brief(found['distance'])}, but distances from "
                "latitude and longitude are in km"
            )
        found["distance"] = "km"
    if matrix and metric is None and "access" in found:
        found["distance"] = found["access"]
    return found


def has_unit(text: str) -> bool:
    """Whether this is a number with something beside it that may be a unit."""
    found = _QUANTITY.fullmatch(text)
    return found is not None and bool(found[1] or found[3])


def in_units(name: str, value: Any, units: Mapping[str, str]) -> Any:
    """A field's value in the instance's units, if it is text with a unit. Else it is unchanged.

    Examples:
        >>> in_units("wait_target", "3min", {"time": "hour"})
        0.05
        >>> in_units("fixed_cost", "£0.5 per min", {"time": "hour", "money": "GBP"})
        30.0
    """
    found = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
    if found is None or not (unit := f"{found[1]} {found[3] or ''}".strip()):
        return value
    figure = float(found[2])
    if unit == "%" and name in FIELDS and FIELDS[name].ratio:
        return figure / 100
    place = f"{name} is {brief(value)}"
    above, below = dimension_of(name)
    top, under = phrase_of(unit)
    in_two_units = any(word[0].isdigit() for word in top)  # as in 1h30
    if not above or in_two_units or len(under) > (1 if below else 0) or not (top or under):
        raise InputError(f"{place}, but it takes {_wanted(above, below)}")
    for measure, words, power in ((above, top, 1), (below, under[0] if under else [], -1)):
        if not words:
            continue
        term = term_of(words, _nouns(measure))
        if term.unknown or not term.unit or not 0 < term.scale < math.inf:
            raise InputError(f"{place}, but it takes {_wanted(above, below)}")
        figure *= _factor(place, measure, term, units) ** power
    return float(f"{figure:.15g}")  # so that 3 min is the same number as 0.05 h


def dimension_of(name: str) -> tuple[str, str]:
    """The measure of a field, and the one that it is per."""
    if name in _TRAVEL_DIMENSIONS:
        return _TRAVEL_DIMENSIONS[name]
    field = FIELDS[name]
    if field.kind != "number" or field.ratio:
        return "", ""
    if name.endswith(("cost", "budget")):
        # c is per g(μ), which no factor can carry to another period.
        return "money", "time" if field.time == "rate" and name != "capacity_cost" else ""
    return {"duration": ("time", ""), "rate": ("demand", "time"), "": ("", "")}[field.time]


def _nouns(measure: str) -> Mapping[str, str]:
    """A distance may be that of a matrix, which may hold times."""
    return MEASURES["access" if measure == "distance" else measure]


def _wanted(above: str, below: str) -> str:
    if not above:
        return "a plain number"
    top = {"time": "min", "demand": ""}.get(above, _EXAMPLES[above])
    per = f"/{_EXAMPLES[below]}" if below else ""
    return f"a plain number, or one with a unit such as 3{top}{per}"


def _factor(place: str, measure: str, term: Term, units: Mapping[str, str]) -> float:
    """How many of the instance's unit make one of `term`."""
    if measure == "demand" and "demand" not in units:
        return term.scale
    if measure not in units:
        option = "" if measure == "access" else f", or with --{measure}-unit {_EXAMPLES[measure]}"
        raise InputError(
            f"{place}, but the instance has no unit of {measure} to convert that to; set one in a "
            f'column\'s header, as "units": {{"{measure}": "{_EXAMPLES[measure]}"}} in JSON'
            f"{option}"
        )
    target = term_for("access" if measure == "distance" else measure, units[measure])
    if (ratio := ratio_of(term, target)) is None:
        raise InputError(
            f"{place}, which cannot be converted to the instance's unit of {measure}, "
            f"{brief(units[measure])}"
        )
    if measure == "time" and (term.unit in _CALENDAR) != (target.unit in _CALENDAR):
        advice = "write the hours in its place, as in 32/8h or 32/24h"
        if target.unit in _CALENDAR:
            advice = "say how many hours the instance's unit has, as in --time-unit 8h or 24h"
        raise InputError(
            f"{place}, and the instance's unit of time is {brief(units[measure])}, but the "
            f"opening hours of a day or a week are not known; {advice}"
        )
    return ratio
