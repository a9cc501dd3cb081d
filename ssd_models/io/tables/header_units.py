"""The units that headers state. Nothing is converted, so units that disagree are refused."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ssd_models.io.tables.numerals import is_number
from ssd_models.io.tables.sheet import as_text, column_key
from ssd_models.io.tables.table import Table
from ssd_models.problem.errors import InputError, brief
from ssd_models.problem.fields import FIELDS
from ssd_models.problem.ids import PLAIN_WIDTH
from ssd_models.problem.unit_words import (
    COUNTED,
    CURRENCIES,
    LENGTHS,
    TIMES,
    Term,
    phrase_in,
    phrase_of,
    ratio_of,
    term_of,
)
from ssd_models.problem.units import MEASURES, dimension_of, term_for

# Beds and machines are not among these, since demand may be counted in them too.
SERVER_WORDS = (
    "servers", "staff", "doctors", "nurses", "agents", "tellers", "cashiers", "clerks", "counters",
    "desks", "lanes", "plugs", "chargers",
)  # fmt: skip
SERVER_NOUNS = {word.removesuffix("s") for word in SERVER_WORDS}
# "Per site" and "per doctor" leave a unit as it is.
_EACH = {"site", "facility", "location", "depot", "clinic", "warehouse", "store", *SERVER_NOUNS}
_NOUNS = MEASURES | {"length": LENGTHS}
# The columns that have no dimension in the table of fields, or another one in a header.
_DIMENSIONS = {
    "x": ("length", ""),
    "y": ("length", ""),
    "capacity": ("demand", "time"),
    "cost": ("money", "time"),
    "capacity_cost": ("money", "time"),
    "access_cost": ("money", ""),
    "max_access_cost": ("money", ""),
}
_PAID_ONCE = ("fixed_cost", "cost", "budget", "max_access_cost")
_SHORT = {"kilometre": "km", "metre": "m"}
_SCALED_CAPTION = re.compile(
    r"\b(thousands|millions|billions|in (thousand|million|tausend|tsd|mio|1[,.' ]?000)"
    r"|[kmt](eur|usd|gbp))\b|[$€£] ?['’]?(000|[km]\b)|(?<![\d,.])['’]000|\b000s\b|\b[kmt][$€£]"
    r"|\bx ?1[,.' ]?000",
    re.IGNORECASE,
)


class Claim(NamedTuple):
    """What one place says of the unit of a measure. An empty term says only: no multiplier.

    Attributes:
        guess: Whether its words were not understood, and only might be about this measure.
    """

    measure: str
    term: Term
    place: str
    guess: bool = False


def is_travel(title: str) -> bool:
    """Whether an access table's header is that of a distance or a time, and not of money."""
    words = set(phrase_of(title).top)
    spans = words & MEASURES["access"].keys() - {"a"}
    named = re.search("dist|time|duration|length", title, re.IGNORECASE)
    return not words & CURRENCIES.keys() and bool(spans or named)


def claims_of(field: str, title: str, place: str) -> list[Claim]:
    """What a header says of each measure of its field."""
    if field not in (*_DIMENSIONS, *FIELDS, "per_distance"):
        return []
    above, below = _DIMENSIONS.get(field) or dimension_of(field)
    if field.endswith("access_cost") and is_travel(title):
        above = "access"
    if not above:
        return []
    top, under = phrase_in(title, field, _NOUNS[above])
    if above == "length":
        top = [word for word in top if word not in ("n", "e", "s")]  # points of the compass
    elif top == [field[0]]:
        top = []  # the field's symbol
    if below == "time" and not under and len(top) == 2 and top[0].isdigit() and top[1] in TIMES:
        top, under = [], [top]  # "(30 min)" stands for "(per 30 min)"
    terms = {above: term_of(top, _NOUNS[above])}
    per_demand = above == "money" and field not in _PAID_ONCE
    has_period = any(word in TIMES for words in under for word in words)
    for words in under:
        rest = [
            word for word in words if word not in {*COUNTED, *_EACH}
        ]  # as in "per patient-hour"
        if set(words) <= _EACH:
            continue
        if below and set(words) & _NOUNS[below].keys() and below not in terms:
            terms[below] = term_of(rest, _NOUNS[below])
        elif below == "time" and not has_period and rest == words and "time" not in terms:
            terms["time"] = term_of(words, TIMES)  # such as "per shift"
        elif per_demand and "demand" not in terms:
            term = term_of(words, COUNTED)
            # "Per unit" and "per customer" are the model's own words, for whatever demand counts.
            generic = field == "capacity_cost" or term.unit == "unit" or "customer" in words
            terms["demand"] = Term(term.scale) if generic else term
        else:
            raise InputError(
                f"{place}: {field} cannot be per {brief(' '.join(words))} as well; "
                "convert the values, and take that out of the header"
            )
    if per_demand:
        terms.setdefault("demand", Term())
    claims = [Claim(measure, term, place) for measure, term in terms.items()]
    if below == "time" and "time" not in terms and terms[above].unknown:
        claims.append(Claim("time", Term(unknown=terms[above].unknown), place, guess=True))
    return [
        claim for claim in claims if claim.term != Term() or claim.measure in ("money", "demand")
    ]


class Units:
    """Collects what an instance's headers, cells and settings say of its units."""

    def __init__(self) -> None:
        self._claims: list[Claim] = []
        self._named: dict[str, str] = {}
        # By measure, the figures that have no header to state a unit in.
        self._bare: dict[str, list[str]] = {}
        self._scaled_captions: dict[str, str] = {}

    def add(self, table: Table, positions: Mapping[str, int]) -> None:
        """Note the headers of these fields, the signs in their cells, and the table's caption."""
        for field, position in positions.items():
            place = f"{brief(table.titles[position])} in {table.source}"
            self.add_title(field, table.title(position), place)
        self.add_cells(table, [n for field, n in positions.items() if field.endswith("cost")])

    def add_cells(self, table: Table, positions: Iterable[int]) -> None:
        """$ stands for many currencies, so signs are compared only with signs."""
        cells = itertools.chain.from_iterable(table.columns[n] for n in positions)
        text = "".join(filter(None, cells) if table.delimiter else map(str, cells))
        signs = [sign for sign in "$€£¥₹" if sign in text]
        self._claims += [Claim("money in the cells", Term(unit=s), table.source) for s in signs]
        for caption in filter(_SCALED_CAPTION.search, table.captions):
            self._scaled_captions[table.source] = caption

    def add_title(self, field: str, title: str, place: str) -> None:
        self._claims += claims_of(field, title, place)

    def add_bare(self, field: str, place: str, but: str = "") -> None:
        """Note a figure that has no header, such as an option. It may state the measure `but`."""
        for claim in claims_of(field, "", place):
            if claim.measure != but:
                self._bare.setdefault(claim.measure, []).append(place)

    def name(self, units: Mapping[str, str], where: str) -> None:
        """Note units that are named for the whole instance. Figures with no unit are in these."""
        self._named |= units
        for measure, text in units.items():
            term = term_for(measure, text)
            # Save for a period, a name that is not understood is a label, and clashes with none.
            if not term.unknown or measure == "time":
                self._claims.append(Claim(measure, term, f"the unit {brief(text)} {where}"))

    def measure_distance(self, metric: str | None) -> None:
        """Hold the settings' distances to the unit of this metric, or else of the access table."""
        # A unit that is named for distance may be that of the coordinates, and not the table's.
        if self._of("distance") and (metric or "distance" not in self._named):
            measured = self._of("length" if metric else "access")
            if metric == "haversine":
                measured = [Claim("", Term(unit="kilometre"), "from latitude and longitude")]
            self._claims += [claim._replace(measure="distance") for claim in measured]

    def _of(self, measure: str) -> list[Claim]:
        return [claim for claim in self._claims if claim.measure == measure]

    def stated(self, measure: str) -> list[Term]:
        return [claim.term for claim in self._of(measure) if claim.term != Term()]

    def found(self) -> dict[str, str]:
        """The instance's units: those that were named, and else what the headers plainly say."""
        sources = {"money": ("money", "money in the cells"), "distance": ("length", "distance")}
        found = {}
        for measure in MEASURES:
            claims = [claim for name in sources.get(measure, [measure]) for claim in self._of(name)]
            found[measure] = next(filter(None, map(_name, claims)), "")
        return found | self._named

    def check(self) -> None:
        measures = dict.fromkeys(claim.measure for claim in self._claims)
        if faults := [fault for measure in measures if (fault := self._fault(measure))]:
            raise InputError(
                f"the units of some columns disagree: {'; '.join(faults)}. "
                "Convert the values to one unit, and say so in the headers"
            )
        scaled = [c for c in self._of("money") + self._of("demand") if c.term.scale != 1]
        for source, caption in self._scaled_captions.items():
            if not any(claim.measure in self._named or source in claim.place for claim in scaled):
                raise InputError(
                    f"{source}: its title says {brief(caption)}, but not of which columns; put the "
                    "unit in their headers, as in 'fixed_cost (kEUR)', or take it out of the title"
                )
        for claim in scaled:
            if claim.measure in self._bare and claim.measure not in self._named:
                advice = "multiply the column out, or if so, take the multiplier out of its header"
                if claim.measure == "money":
                    advice = f"give a unit, as in 20EUR, or if so, add --money-unit '{claim.term}'"
                raise InputError(
                    f"{claim.place} has a multiplier, and it is not clear whether that holds for "
                    f"{', '.join(dict.fromkeys(self._bare[claim.measure]))} too; {advice}"
                )

    def _fault(self, measure: str) -> str:
        claims = self._of(measure)
        if measure in self._named:
            claims = [claim for claim in claims if claim.term != Term()]
        if measure == "time" and _is_opening_hours(term_for("time", self._named.get("time", ""))):
            claims = [claim for claim in claims if claim.term != Term(unit="day")]
        places: dict[str, list[str]] = {}
        for claim in dict.fromkeys(a for a, b in itertools.permutations(claims, 2) if _clash(a, b)):
            label = f"by the {claim.term}" if str(claim.term) else "in plain units"
            if claim.term.unknown:
                label += ", which is not understood"
            places.setdefault(label, []).append(claim.place)
        units = (f"{label} ({', '.join(where)})" for label, where in places.items())
        return f"{measure} is {', but '.join(units)}" if places else ""


def _is_opening_hours(term: Term) -> bool:
    """Whether a unit of time, such as 8 hours, says how long a day is."""
    return term.unit == "hour" and 1 < term.scale <= 24


def _name(claim: Claim) -> str:
    """The unit of a claim, or nothing if there is any doubt of it."""
    term = claim.term
    # Whatever a rate is "per" is the period, such as a shift, though it cannot be converted.
    if claim.guess or (term.unknown and claim.measure != "time") or term.unit == "degree":
        return ""
    if term.unit == "USD" and "$" in claim.place and "us" not in claim.place.lower().split("$")[0]:
        return str(term._replace(unit="$"))  # which stands for many currencies
    return str(term._replace(unit=_SHORT.get(term.unit, term.unit)))


def _clash(first: Claim, second: Claim) -> bool:
    a, b = first.term, second.term
    if (first.guess and second.guess) or ratio_of(a, b) == 1:
        return False
    return (
        a.scale != b.scale
        or bool(a.unit and b.unit and a.unit != b.unit)
        or (Term() not in (a, b) and a.unknown != b.unknown)
    )


def with_units_row(table: Table, numeric: Sequence[int], ids: Sequence[int]) -> Table:
    """The table with a row of units under its header, if it has one, moved into the header."""
    first = [as_text(column[0]).translate(PLAIN_WIDTH) for column in table.columns]
    # A cell that is merged with its header repeats it.
    cells = {n: first[n] for n in numeric if first[n] not in ("", "-", "–", table.title(n))}
    labels = {column_key(first[n]) for n in ids if first[n] != table.title(n)}
    # Beside an id, the row may be a place whose figures are mistyped, so it must plainly be units.
    is_unit = _may_be_unit if ids and labels <= {"", "unit", "units", "text"} else _is_unit
    unitless = is_unit is _may_be_unit and all(first[n] for n in numeric)  # dashes alone
    if len(table) < 2 or not (cells or unitless) or not all(map(is_unit, cells.values())):
        return table
    titles = [
        f"{title} ({cells[n].strip('()[]')})" if n in cells else title
        for n, title in enumerate(table.titles)
    ]
    return replace(table.without_rows({0}), titles=titles)


def _may_be_unit(text: str) -> bool:
    """As "$000", "x1000" and "per 30 min" may, but not "$5k", "3 min" or "#N/A"."""
    figures = [word for word in phrase_of(text).top if word[0].isdigit()]
    if is_number(text):
        return bool(re.fullmatch(r"[$€£] ?000", text))
    return text[0] != "#" and all(re.fullmatch("1?000+", figure) for figure in figures)


def _is_unit(text: str) -> bool:
    top, under = phrase_of(text)
    known = bool(top) and any(not term_of(top, nouns).unknown for nouns in MEASURES.values())
    rate = any(word in TIMES and word != "a" for words in under for word in words)  # and not n/a
    return _may_be_unit(text) and (rate or known or bool(re.fullmatch(r"[(\[].*[)\]]", text)))
