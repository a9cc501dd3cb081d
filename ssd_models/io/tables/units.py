"""The units that headers state. Nothing is converted, so units that disagree are refused."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ssd_models.io.tables.numerals import is_number
from ssd_models.io.tables.sheet import (
    Percent,
    Sheet,
    as_text,
    as_title,
    column_key,
    is_blank,
    titles_of,
)
from ssd_models.io.tables.unit_claims import Claim, claims_of, is_travel
from ssd_models.problem.errors import InputError, brief, located, warn
from ssd_models.problem.unit_words import (
    COUNTED,
    CURRENCIES,
    LENGTHS,
    TIMES,
    Term,
    phrase_of,
    term_of,
)
from ssd_models.problem.units import MEASURES, as_units, term_for


class _Seen(NamedTuple):
    """A claim and its place. It is `assumed` where the user had no header to state a unit in."""

    claim: Claim
    place: str
    assumed: bool = False
    field: str = ""


# The rows of a settings table that name a unit, and the measure of each.
UNIT_SETTINGS = {f"{measure}_unit": measure for measure in MEASURES}
_SHORT = {"kilometre": "km", "metre": "m"}
# Under a header in percent, a number up to this is a large ratio that was only formatted as one.
_MOST_RATIO = 5
_ZEROS = re.compile(r"[$€£] ?000")
_SCALED_TITLE = re.compile(
    r"\b(thousands|millions|billions|in (thousand|million|tausend|tsd|mio|1[,.' ]?000)"
    r"|[kmt](eur|usd|gbp))\b|[$€£] ?['’]?(000|[km]\b)|(?<![\d,.])['’]000|\b000s\b|\b[kmt][$€£]"
    r"|\bx ?1[,.' ]?000",
    re.IGNORECASE,
)


class Units:
    """Collects the headers of an instance's columns."""

    def __init__(self) -> None:
        self._seen: list[_Seen] = []
        self._stated: dict[str, str] = {}

    def add(self, sheet: Sheet, positions: Mapping[str, int], follows: bool = False) -> None:
        """With `follows`, a column with no unit is in that of the instance, as a design's is."""
        for field, position in positions.items():
            title = as_text(sheet.rows[0][position])
            self.add_title(field, title, f"{brief(title)} in {sheet.source}", follows)
            self.add_signs(sheet, [position] * field.endswith("cost"))

    def add_signs(self, sheet: Sheet, positions: Sequence[int]) -> None:
        """Note the currency signs in cells. $ stands for many, so only signs are compared."""
        cells = (cell for n in positions for cell in sheet.column(n) if isinstance(cell, str))
        text = "".join(cells)
        for sign in (sign for sign in "$€£¥₹" if sign in text):
            claim = Claim("money in the cells", Term(unit=sign))
            self._seen.append(_Seen(claim, sheet.source))

    def add_title(self, field: str, title: str, place: str, follows: bool = False) -> None:
        claims = claims_of(field, title)
        self._seen += [_Seen(c, place, field=field) for c in claims if c.stated or not follows]
        if field == "access_cost" and is_travel(title):
            self.assume(field, place)

    def assume(self, field: str, place: str) -> None:
        """Note a value that has no header, such as an option."""
        self._seen += [_Seen(claim, place, True) for claim in claims_of(field, "")]

    def state(self, settings: Mapping[str, Any], source: str, option: Any) -> None:
        """Note the units that the settings table or an option names. Headers must agree."""
        with located(source):
            own = as_units({measure: settings.get(key) for key, measure in UNIT_SETTINGS.items()})
        self.hold_to({k: v for k, v in own.items() if k not in as_units(option)}, f"in {source}")
        self.hold_to(as_units(option), "that was given")

    def hold_to(self, units: Mapping[str, str], where: str) -> None:
        """Save for a period, a name that is not understood is a label, and clashes with none."""
        self._stated |= units
        for measure, text in units.items():
            if not (term := term_for(measure, text)).unknown or measure == "time":
                place = f"the unit {brief(text)} {where}"
                self._seen.append(_Seen(Claim(measure, term), place))

    def follow(self, units: Mapping[str, str]) -> None:
        """Hold a later table to an instance's units. Demand with no unit has no multiplier."""
        self.hold_to(units, "of the instance")
        if "demand" not in units:
            self._seen.append(_Seen(Claim("demand", Term(), False), "the instance's demand"))

    def found(self) -> dict[str, str]:
        """The instance's units: those that were named, and else what the headers plainly say."""
        sources = {"money": ("money", "money in the cells"), "distance": ("length", "distance")}
        found = {}
        for measure in MEASURES:
            own = [seen for name in sources.get(measure, [measure]) for seen in self._of(name)]
            found[measure] = next(filter(None, map(_name, own)), "")
        return found | self._stated

    def measure_distance(self, metric: str | None) -> None:
        """Hold the settings' distances to the unit of this metric, or else of the access table."""
        # A unit that was only named need not be the matrix's, where no setting has a header.
        if any(seen.field or metric for seen in self._of("distance")):
            own = self._of("length" if metric else "access")
            if metric == "haversine":
                own = [_Seen(Claim("", Term(unit="kilometre")), "from latitude and longitude")]
            self._seen += [_Seen(s.claim._replace(measure="distance"), s.place) for s in own]

    def _of(self, measure: str) -> list[_Seen]:
        return [seen for seen in self._seen if seen.claim.measure == measure]

    @property
    def degrees(self) -> bool:
        return any(seen.claim.term.unit == "degree" for seen in self._of("length"))

    def check(self) -> None:
        measures = dict.fromkeys(seen.claim.measure for seen in self._seen)
        if faults := [fault for measure in measures if (fault := self._fault(measure))]:
            raise InputError(
                f"the units of some columns disagree: {'; '.join(faults)}. "
                "Convert the values to one unit, and say so in the headers"
            )
        for measure in measures:
            scaled = [seen for seen in self._of(measure) if seen.claim.term.scale != 1]
            assumed = [seen.place for seen in self._of(measure) if seen.assumed]
            if scaled and assumed:
                warn(
                    f"{scaled[0].place} has a multiplier in its unit, and nothing is converted: "
                    f"{', '.join(dict.fromkeys(assumed))} must be on that scale too"
                )

    def _fault(self, measure: str) -> str:
        own = [seen for seen in self._of(measure) if not seen.assumed]
        pairs = itertools.permutations(own, 2)
        places: dict[str, list[str]] = {}
        for seen in dict.fromkeys(a for a, b in pairs if _clash(a.claim, b.claim)):
            term = seen.claim.term
            doubt = ", which is not understood" * bool(term.unknown)
            label = f"by the {term}{doubt}" if str(term) else "in plain units"
            places.setdefault(label, []).append(seen.place)
        units = (f"{label} ({', '.join(where)})" for label, where in places.items())
        return f"{measure} is {', but '.join(units)}" if places else ""


def _name(seen: _Seen) -> str:
    """The unit of a claim, or nothing if there is any doubt of it."""
    term = seen.claim.term
    # Whatever demand is "per" is the period, such as a shift, though it cannot be converted.
    period = (seen.field, seen.claim.measure, seen.claim.guess) == ("demand", "time", False)
    if seen.assumed or (term.unknown and not period) or term.unit == "degree":
        return ""
    if term.unit == "USD" and "$" in seen.place and "us" not in seen.place.lower().split("$")[0]:
        return str(term._replace(unit="$"))  # which stands for many currencies
    return str(term._replace(unit=_SHORT.get(term.unit, term.unit)))


def _clash(first: Claim, second: Claim) -> bool:
    a, b = first.term, second.term
    if first.guess and second.guess:
        return False
    return (
        a.scale != b.scale
        or bool(a.unit and b.unit and a.unit != b.unit)
        or (first.stated and second.stated and a.unknown != b.unknown)
    )


def warn_of_scaled_title(whole: Sheet, headed: Sheet) -> None:
    """A title above the header may say "in thousands", and leave open which columns it means."""
    for number, row in zip(whole.numbers, whole.rows, strict=True):
        if number == headed.numbers[0]:
            return
        if _SCALED_TITLE.search(title := " ".join(titles_of(row))[:500]):
            warn(
                f"{whole.source}: row {number} says {brief(title)}, but the numbers were read as "
                "they stand; put each column's unit in its header, so that it is checked"
            )


def as_ratios(sheet: Sheet, position: int, values: list[Any], usual: str) -> list[Any]:
    """The values of a column of ratios, whose header may say that they are in percent.

    Where the `usual` ratio is small, 0.05 is as likely to mean 0.05% as 5%.
    """
    if not re.search(r"%|per ?cent|pct", as_title(sheet.rows[0][position]), re.IGNORECASE):
        return values
    cells = sheet.texts(position)
    shown = [isinstance(cell, Percent) for cell in sheet.column(position)]
    bare = [n for n, value in enumerate(values) if value and not (shown[n] or "%" in cells[n])]
    large = {n for n in bare if values[n] > _MOST_RATIO}
    if usual == "small" and bare:
        if max(values[n] for n in bare) < 1:
            raise InputError(
                f"{sheet.place(bare[0], position)}: {cells[bare[0]]} may be a ratio or in percent; "
                "write it with a percent sign, or take the percent out of the header"
            )
        large = set(bare)
    for n in bare if large else ():
        if n not in large:
            raise InputError(
                f"{sheet.place(n, position)}: {cells[n]} may be a ratio or in percent, beside "
                f"{cells[min(large)]}; write it with a percent sign"
            )
    return [value / 100 if n in large else value for n, value in enumerate(values)]


def with_units_row(sheet: Sheet, numeric: list[int], ids: list[int]) -> Sheet:
    """The sheet with a row of units under its header, if it has one, moved into the header."""
    row = [*sheet.rows[1], *[None] * len(sheet.rows[0])]
    cells = [as_title(row[n]) for n in numeric if not is_blank(row[n])]
    # "$000" would pass for the number 0.
    if (
        len(sheet.rows) < 3
        or not cells
        or any(is_number(c) and not _ZEROS.fullmatch(c) for c in cells)
    ):
        return sheet

    # Beside an id, the row may be a place whose figures are mistyped, so it must plainly be units.
    blank = ("", "unit", "units", "text")
    if ids and all(column_key(as_text(row[n])) in blank for n in ids):
        if any(re.search(r"\d", cell) and _is_figure(cell) for cell in cells):
            return sheet
    elif not (filled := [c for c in cells if c not in ("-", "–")]) or not all(
        map(_is_unit, filled)
    ):
        return sheet
    header = [
        f"{as_text(title)} ({as_title(row[n]).strip('()[]')})" if n in numeric and row[n] else title
        for n, title in enumerate(sheet.rows[0])
    ]
    sheet = sheet.without({0})
    return replace(sheet, rows=[header, *sheet.rows[1:]])


def _is_figure(text: str) -> bool:
    """As "$5k" and "3 min" are, but not "$000", "x1000" or "per 30 min"."""
    top = phrase_of(f"({text})").top
    return text[0] == "#" or any(re.fullmatch(r"(?!1?0*$)\d.*", word) for word in top)


def _is_unit(text: str) -> bool:
    top, _, under = phrase_of(f"({text})")
    if any(word[0] in "123456789" for word in top):
        return False
    kinds = CURRENCIES, LENGTHS, TIMES, COUNTED

    def known(words: list[str]) -> bool:
        return bool(words) and any(not term_of(words, units).unknown for units in kinds)

    rate = any(word in TIMES and word != "a" for part in under for word in part)  # and not n/a
    return rate or known(top) or bool(re.fullmatch(r"[(\[].*[)\]]", text))
