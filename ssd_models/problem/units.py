"""Units: their grammar, those of an instance, and values such as "3 min" that have their own.

A unit is a term, and any more terms after "per" or "/". A term is a noun with any multipliers, as
in "kEUR", "1,000 units" or "30 min". A word that is not understood is kept, so that it can be
compared and named in an error.
"""

import math
import re
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple

from ssd_models.problem.errors import InputError, brief, unknown
from ssd_models.problem.fields import FIELDS
from ssd_models.problem.values import FrozenDict


def _by_word(spellings: Mapping[str, str]) -> dict[str, str]:
    return {word: unit for unit, words in spellings.items() for word in (unit, *words.split())}


# fmt: off
TIMES = _by_word({
    "millisecond": "ms", "second": "s sec", "minute": "min", "hour": "h hr", "day": "d",
    "week": "wk", "month": "mo mth", "quarter": "qtr", "year": "a y yr annum",
})
LENGTHS = _by_word({
    "m": "metre meter", "km": "kilometre kilometer", "mile": "mi", "foot": "ft feet",
    "yard": "yd", "degree": "deg",
})
_CODES = (
    "chf czk pln jpy cny inr cad aud nzd sek nok dkk brl mxn zar krw huf ron sgd hkd idr rub uah "
    "ils aed sar ngn kes thb php vnd ars clp cop irr"
)
CURRENCIES = _by_word({
    "EUR": "eur euro", "USD": "usd dollar", "GBP": "gbp pound sterling",
    **{code.upper(): code for code in _CODES.split()},
}) | {"kč": "CZK", "zł": "PLN", "yen": "JPY", "rmb": "CNY", "rs": "INR", "rupee": "INR"}
# The words for an arrival are one unit. Any other thing that is counted is a unit of its own.
_GOODS = "unit order item piece parcel package pallet case box container truck load litre kwh mwh"
COUNTED = _by_word({
    "arrival": "customer client patient person people visit visitor call caller contact request "
               "job user passenger trip consultation appointment session vehicle car ticket",
    "tonne": "t", "ton": "", "kilogram": "kg", "lb": "", **dict.fromkeys(_GOODS.split(), ""),
})
_MULTIPLIERS = {
    "cent": 0.01, "pence": 0.01, "half": 0.5, "dozen": 12, "hundred": 100, "k": 1e3,
    "thousand": 1e3, "tsd": 1e3, "lakh": 1e5, "m": 1e6, "mn": 1e6, "mio": 1e6, "million": 1e6,
    "crore": 1e7, "bn": 1e9, "billion": 1e9,
}
# Words that remark on a figure, and leave its unit as it is.
_REMARKS = (
    "in of the x us at and no nr number count counts qty quantity amount value cost costs price "
    "prices rate rates total mean average avg expected estimated estimate est approx forecast "
    "projected planned actual current optional required max maximum minimum net gross incl excl "
    "vat fixed demand capacity served service serving waiting system distance time travel driving "
    "drive walking road straight line way one east north west south easting northing utm wgs epsg "
    "decimal position λ μ mu lambda f c w"
)
# The sizes of the units that convert. Months have no fixed length, so they stand apart.
_SIZES = (
    {"week": 604_800, "day": 86_400, "hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3},
    {"year": 12, "quarter": 3, "month": 1},
    {"m": 1, "km": 1000, "mile": 1609.344, "foot": 0.3048, "yard": 0.9144},
)
# Regular expressions, each with the plain word that replaces it.
_SPELLINGS = {
    # A year is a remark, but 2080h is the hours that are worked in one.
    r"(?<![x\d])(?<!per )(?<!x )(fy ?)?(19|20)\d\d([/-]\d{2,4})?(?!\d| ?(h|hrs?|hours?)\b)": "",
    r"\b(epsg|utm|wgs)\W*\d+[a-z]?\b": "",
    r"(?<=00)'?s\b": "",
    "€": "eur", r"\$": "usd", "£": "gbp", "₹": "inr", "°": "deg", "×": "x",
    r"/|\ban?(?= +(hour|day|week|month|year)\b)": "per",
    r"\bp\.? ?a\b": "yearly",
}
_ADVERBS = _by_word({
    "hour": "hourly", "day": "daily", "week": "weekly", "month": "monthly", "quarter": "quarterly",
    "year": "yearly annual annually",
})
# fmt: on
_BRACKETS = re.compile(r"[(\[].*?(?:[)\]]+|$)", re.DOTALL)
_NOUNS = TIMES | LENGTHS | CURRENCIES | COUNTED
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
# (unit, label, least count): a duration reads best in the first unit of which it has that count.
_CLOCKS = (("day", "days", 3), ("hour", "h", 3), ("minute", "min", 0.5), ("second", "s", 0.5))
# How many hours of service these hold depends on the opening hours.
_CALENDAR = {"day", "week"}
_QUANTITY = re.compile(
    r"\s*([$€£₹]?)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,+-].*)?"
)


class Phrase(NamedTuple):
    """The words of a unit: those before any "per", and those after each one."""

    top: list[str]
    under: list[list[str]]


def phrase_of(unit: str) -> Phrase:
    """Split a unit into plain lower-case words, without those that only remark on a figure.

    >>> phrase_of("kEUR per patient-hour")
    Phrase(top=['k', 'eur'], under=[['patient', 'hour']])
    """
    text = re.sub(r"(?<=\d)[,.'’ ](?=000(?!\d))", "", unit[:200].replace("_", " "))
    text = unicodedata.normalize("NFKC", re.sub("[²³⁶⁹]", r"^\g<0>", text)).lower()
    for pattern, plain in _SPELLINGS.items():
        text = re.sub(pattern, f" {plain} ", text)
    parts: list[list[str]] = [[]]
    adverbs: list[list[str]] = []
    # A power, and a count before an adverb, as in 8-hourly, stay one unknown word.
    for word in re.findall(
        r"\bm[23]\b|\w*\^-?\d+|\w+-\w+ly\b|\d+(?:[.,]\d+)?(?:e\d+)?|[^\W\d]+", text
    ):
        if word == "per":
            parts.append([])
        elif word in _ADVERBS and word not in TIMES:
            adverbs.append([_ADVERBS[word]])
        elif word not in _REMARKS.split():
            parts[-1] += _plain(word)
    return Phrase(parts[0], [part for part in parts[1:] if part] + adverbs)


def phrase_in(title: str, name: str, nouns: Mapping[str, str]) -> Phrase:
    """The unit in a header: what stands in brackets, and whatever outside can only be a unit.

    The header may start with the `name` of its field. `nouns` are those that the field may have.

    >>> phrase_in("rent_kEUR (per year)", "fixed_cost", CURRENCIES)
    Phrase(top=['k', 'eur'], under=[['year']])
    """
    outside = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|_", " ", _BRACKETS.sub(" ", title[:200]))
    loose, under = phrase_of(re.sub(rf"(?i)^\W*{name.replace('_', ' ?')}", "", outside))
    # Outside brackets, what is counted is more often the column's name than its unit.
    top = [
        word
        for word in loose
        if (word in nouns and word not in COUNTED)
        or word in _MULTIPLIERS
        or re.fullmatch(r"1?000+|1e\d+", word)
    ]
    for bracket in map(phrase_of, _BRACKETS.findall(title[:200])):
        top += bracket.top
        under += bracket.under
    return Phrase(top, under)


def _plain(word: str) -> list[str]:
    """A word in the singular, and apart from any multiplier that is joined to it."""
    forms = [word, word.removesuffix("s"), word.removesuffix("es")] if len(word) > 2 else [word]
    for form in forms:
        if form in _NOUNS or form in _MULTIPLIERS:
            return [form]
    for form in forms:
        if form[0] in "ktm" and len(form) > 3 and form[1:] in CURRENCIES | COUNTED:
            return ["million" if form[0] == "m" else "k", form[1:]]
    return [word.removesuffix("s") if len(word) > 3 else word]


class Term(NamedTuple):
    """A multiple of a unit, and the words beside it that were not understood."""

    scale: float = 1.0
    unit: str = ""
    unknown: tuple[str, ...] = ()

    def __str__(self) -> str:
        scale = "" if self.scale == 1 else f"{self.scale:,.10g}"
        return " ".join([scale, *self.unknown, self.unit]).strip()


def term_of(words: list[str], nouns: Mapping[str, str]) -> Term:
    """Read words as one term. A word that is both a noun and a multiplier, as m is, is the noun."""
    scale = 1.0
    units, unknown = [], []
    for word in words:
        if word in nouns:
            units.append(nouns[word])
        elif re.fullmatch("00+", word):
            scale *= float("1" + word)
        elif re.fullmatch(r"(?![1-9]\d*,\d{3}$)[0-9][0-9.,e]*", word):  # 2,080 has two readings
            scale *= float(word.replace(",", "."))
        elif word in _MULTIPLIERS and not (word == "m" and nouns is TIMES):
            scale *= _MULTIPLIERS[word]
        else:
            unknown.append(word)
    units = list(dict.fromkeys(units))
    if len(units) > 1 and "USD" in units:
        units.remove("USD")  # the sign in "CAD $"
    return Term(scale, units[-1] if units else "", (*unknown, *units[:-1]))


def ratio_of(term: Term, other: Term) -> float | None:
    """How many of `other` make one of `term`, or None if that is not a fixed number."""
    if term.unknown or other.unknown or not 0 < other.scale < math.inf:
        return None
    for sizes in ({term.unit: 1.0}, *_SIZES):
        if term.unit in sizes and other.unit in sizes:
            return term.scale * sizes[term.unit] / (other.scale * sizes[other.unit])
    return None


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
        if not matrix and stated.unit and ratio_of(stated, Term(unit="km")) != 1:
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
    lost_period = not under and re.search(r"(?i)/|\bper\b", unit)  # the w of EUR/w is a remark
    too_many = len(under) > (1 if below else 0)
    if not above or in_two_units or lost_period or too_many or not (top or under):
        raise InputError(f"{place}, but it takes {_wanted(above, below)}")
    # Convert the unit before "per", and then the one after it, to the instance's.
    for measure, words, power in ((above, top, 1), (below, under[0] if under else [], -1)):
        if not words:
            continue
        term = term_of(words, MEASURES["access" if measure == "distance" else measure])
        if term.unknown or not term.unit or not 0 < term.scale < math.inf:
            raise InputError(f"{place}, but it takes {_wanted(above, below)}")
        figure *= _factor(place, measure, term, units) ** power
    return float(f"{figure:.15g}")  # so that 3 min is the same number as 0.05 h


def dimension_of(name: str) -> tuple[str, str]:
    """The measure of a field, and the one that it is per."""
    if name in _TRAVEL_DIMENSIONS:
        return _TRAVEL_DIMENSIONS[name]
    field = FIELDS.get(name)
    if field is None or field.kind != "number" or field.ratio:
        return "", ""
    if name.endswith(("cost", "budget")):
        # c is per g(μ), which no factor can carry to another period.
        return "money", "time" if field.time == "rate" and name != "capacity_cost" else ""
    return {"duration": ("time", ""), "rate": ("demand", "time"), "": ("", "")}[field.time]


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
