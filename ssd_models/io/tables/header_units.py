"""The units that headers state. Nothing is converted, so units that disagree are refused.

A *measure* is a kind of quantity, such as money or time. A `Term` is a unit with its multiplier.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from ssd_models.io.tables.numerals import is_number
from ssd_models.io.tables.sheet import key_of
from ssd_models.io.tables.table import Column, Table
from ssd_models.problem.errors import InputError, brief, some
from ssd_models.problem.ids import PLAIN_WIDTH
from ssd_models.problem.units import (
    COUNTED,
    CURRENCIES,
    LENGTHS,
    MEASURES,
    TIMES,
    Phrase,
    Term,
    dimension_of,
    phrase_in,
    phrase_of,
    ratio_of,
    term_for,
    term_of,
)

# Beds and machines are not among these, since demand may be counted in them too.
SERVER_WORDS = (
    *("servers", "staff", "doctors", "nurses", "agents", "tellers", "cashiers", "clerks"),
    *("counters", "desks", "lanes", "plugs", "chargers"),
)
SERVER_NOUNS = {word.removesuffix("s") for word in SERVER_WORDS}
# "Per site" and "per doctor" leave a unit as it is.
_EACH = {"site", "facility", "location", "depot", "clinic", "warehouse", "store", *SERVER_NOUNS}
_NOUNS = MEASURES | {"length": LENGTHS}
# The columns that have no dimension in the table of fields, or another one in a header.
_DIMENSIONS = {
    **dict.fromkeys(("x", "y"), ("length", "")),
    **dict.fromkeys(("cost", "capacity_cost"), ("money", "time")),
    **dict.fromkeys(("access_cost", "max_access_cost"), ("money", "")),
    "capacity": ("demand", "time"),
}
_PAID_ONCE = ("fixed_cost", "cost", "budget", "max_access_cost")
# Where a rate has no period but unknown words, those may name it, as "jährlich" does.
_MAYBE = Term(unknown=("word beside its unit",))
_SCALED_CAPTION = re.compile(
    r"(?i)\b(thousands|millions|billions|in (thousand|million|tausend|tsd|mio|1[,.' ]?000)"
    r"|[kmt](eur|usd|gbp))\b|[$€£] ?['’]?(000|[km]\b)|(?<![\d,.])['’]000|\b000s\b|\b[kmt][$€£]"
    r"|\bx ?1[,.' ]?000"
)


class _Claim(NamedTuple):
    """What one place says of the unit of a measure. An empty term says only: no multiplier."""

    measure: str
    term: Term
    place: str


def is_travel(title: str) -> bool:
    """Whether an access table's header is that of a distance or a time, and not of money."""
    words = set(phrase_of(title).top)
    spans = words & MEASURES["access"].keys() - {"a"}
    named = re.search("(?i)dist|time|duration|length", title)
    return not words & CURRENCIES.keys() and bool(spans or named)


def _terms(field: str, title: str, place: str) -> dict[str, Term]:
    """What a header says of each measure of its field, such as money, time and demand."""
    above, below = _DIMENSIONS.get(field) or dimension_of(field)
    if field.endswith("access_cost") and is_travel(title):
        above = "access"
    if not above:
        return {}
    # `top` holds the words before any "per", and `under` the words after each.
    top, under = _phrase(field, title, above, below)
    terms = {above: term_of(top, _NOUNS[above])}
    if not under:
        _check_rate(field, terms[above], place)
    per_demand = above == "money" and field not in _PAID_ONCE
    for words in under:
        divisor = _divisor(words, under, below)
        if divisor is not None and below not in terms:
            terms[below] = divisor
        elif per_demand and "demand" not in terms:
            term = term_of(words, COUNTED)
            # "Per unit" and "per customer" are the model's own words, for whatever demand counts.
            generic = field == "capacity_cost" or term.unit == "unit" or "customer" in words
            terms["demand"] = Term(term.scale) if generic else term
        else:
            advice = "convert the values, and take that out of the header"
            raise InputError(f"{place}: {field} cannot be per {' '.join(words)!r} too; {advice}")
    if per_demand:
        terms.setdefault("demand", Term())
    if below == "time" and terms[above].unknown:
        terms.setdefault("time", _MAYBE)
    return {m: term for m, term in terms.items() if term != Term() or m in ("money", "demand")}


def _phrase(field: str, title: str, above: str, below: str) -> Phrase:
    """The unit in a header, less the words that only look like part of one."""
    top, under = phrase_in(title, field, _NOUNS[above])
    if above == "length":
        top = [word for word in top if word not in ("n", "e", "s")]  # points of the compass
    elif top == [field[0]]:
        top = []  # the field's symbol
    elif below == "time" and not under and len(top) == 2 and top[0].isdigit() and top[1] in TIMES:
        return Phrase([], [top])  # "(30 min)" stands for "(per 30 min)"
    return Phrase(top, [words for words in under if not set(words) <= _EACH])


def _check_rate(field: str, term: Term, place: str) -> None:
    """Refuse a rate with no period, if its unit suggests another quantity."""
    if field == "capacity" and term.unknown:
        advice = "give it as a rate, such as servers times their server_rate, with (per hour)"
        raise InputError(f"{place} may count servers, but must be in the unit of demand; {advice}")
    if field == "server_rate" and TIMES.keys() & term.unknown:
        advice = "give 1 over the time of a service, with a unit such as (per hour)"
        raise InputError(f"{place} may be a time, but must be a rate; {advice}")


def _divisor(words: list[str], under: list[list[str]], below: str) -> Term | None:
    """The unit of the measure `below`, if these words after a "per" give it."""
    rest = [word for word in words if word not in COUNTED and word not in _EACH]
    if below and _NOUNS[below].keys() & words:  # as "per patient-hour" does
        return term_of(rest, _NOUNS[below])
    has_period = any(TIMES.keys() & other for other in under)
    if below == "time" and rest == words and not has_period:  # as "per shift" does
        return term_of(rest, TIMES)
    return None


class Units:
    """Collects what an instance's headers, cells and settings say of its units."""

    def __init__(self) -> None:
        self._claims: list[_Claim] = []
        self._named: dict[str, str] = {}
        # By measure, the figures that have no header to state a unit in.
        self._bare: dict[str, list[str]] = {}
        self._scaled_captions: dict[str, str] = {}

    def add(self, table: Table, at: Mapping[str, Column]) -> None:
        """Note the headers of these fields, the signs in their cells, and the table's caption."""
        for field, column in at.items():
            self.add_title(field, column.plain_title, f"{brief(column.title)} in {table.name}")
        if at.keys() & {"fixed_cost", "cost"}:
            for period in re.findall(
                r"per (hour|day|week|month|year)", str(table.captions).lower()
            ):
                self._claims.append(_Claim("time", Term(unit=period), f"the title of {table.name}"))
        self.add_cells(table, [column for field, column in at.items() if field.endswith("cost")])

    def add_cells(self, table: Table, columns: Iterable[Column]) -> None:
        """Note currency signs. $ has many meanings, so signs are compared only with signs."""
        text = "".join(column.signs for column in columns)
        signs = [sign for sign in "$€£¥₹" if sign in text]
        self._claims += [_Claim("money in the cells", Term(unit=s), table.name) for s in signs]
        for column in table.columns:
            if column.key in ("unit", "units", "currency"):
                stated = sorted(filter(_is_unit, set(map(str.lower, column.texts())) - {""}))
                if len(stated) > 1:
                    raise column.error(f"its rows are in {some(stated)}; convert them to one unit")
        for caption in filter(_SCALED_CAPTION.search, table.captions):
            self._scaled_captions[table.name] = caption

    def add_title(self, field: str, title: str, place: str) -> None:
        self._claims += [_Claim(*pair, place) for pair in _terms(field, title, place).items()]

    def add_bare(self, field: str, place: str, but: str = "") -> None:
        """Note a figure that has no header, such as an option. It may state the measure `but`."""
        for measure in _terms(field, "", place).keys() - {but}:
            self._bare.setdefault(measure, []).append(place)

    def name(self, units: Mapping[str, str], where: str) -> None:
        """Note units that are named for the whole instance. Figures with no unit are in these."""
        self._named |= units
        for measure, text in units.items():
            term = term_for(measure, text)
            # Save for a period, a name that is not understood is a label, and clashes with none.
            if not term.unknown or measure == "time":
                self._claims.append(_Claim(measure, term, f"the unit {brief(text)} {where}"))

    def measure_distance(self, metric: str | None) -> None:
        """Hold the settings' distances to the unit of this metric, or else of the access table."""
        # A unit that is named for distance may be that of the coordinates, and not the table's.
        if self.of("distance") and (metric or "distance" not in self._named):
            measured = self.of("length" if metric else "access")
            if metric == "haversine":
                measured = [_Claim("", Term(unit="km"), "from latitude and longitude")]
            self._claims += [claim._replace(measure="distance") for claim in measured]

    def of(self, *measures: str) -> list[_Claim]:
        return [claim for measure in measures for claim in self._claims if claim.measure == measure]

    def found(self) -> dict[str, str]:
        """The instance's units: those that were named, and else what the headers plainly say."""
        claims = {measure: self.of(measure) for measure in MEASURES}
        claims["money"] += self.of("money in the cells")
        claims["distance"] = self.of("length", "distance")
        return {m: next(filter(None, map(_name, claims[m])), "") for m in claims} | self._named

    def check(self) -> None:
        measures = dict.fromkeys(claim.measure for claim in self._claims)
        if faults := "; ".join(filter(None, map(self._clashes, measures))):
            advice = "Convert the values to one unit, and say so in the headers"
            raise InputError(f"the units of some columns disagree: {faults}. {advice}")
        scaled = [claim for claim in self.of("money", "demand") if claim.term.scale != 1]
        for table, caption in self._scaled_captions.items():
            if not any(claim.measure in self._named or table in claim.place for claim in scaled):
                raise InputError(
                    f"{table}: its title says {brief(caption)}, but not of which columns; put the "
                    "unit in their headers, as in 'fixed_cost (kEUR)', or take it out of the title"
                )
        for measure, term, place in scaled:
            if measure in self._bare and measure not in self._named:
                advice = "multiply the column out, or if so, take the multiplier out of its header"
                if measure == "money":
                    advice = f"give a unit, as in 20EUR, or if so, add --money-unit '{term}'"
                raise InputError(
                    f"{place} has a multiplier, and it is not clear whether that holds for "
                    f"{', '.join(dict.fromkeys(self._bare[measure]))} too; {advice}"
                )

    def _clashes(self, measure: str) -> str:
        """The units of a measure that disagree, each with its places."""
        claims = self.of(measure)
        if measure in self._named:
            named = term_for(measure, self._named[measure])
            claims = [claim for claim in claims if claim.term != Term()]
            if measure == "time" and named.unit == "hour" and 1 < named.scale <= 24:
                claims = [c for c in claims if c.term != Term(unit="day")]  # its opening hours
        places: dict[str, list[str]] = {}
        for _, term, place in dict.fromkeys(claims):
            if any(_differ(term, other.term) for other in claims):
                label = f"by the {term}" if str(term) else "in plain units"
                label += ", which is not understood" if term.unknown else ""
                places.setdefault(label, []).append(place)
        units = (f"{label} ({', '.join(where)})" for label, where in places.items())
        return f"{measure} is {', but '.join(units)}" if places else ""


def _differ(a: Term, b: Term) -> bool:
    other_nouns = bool(a.unit and b.unit and a.unit != b.unit)
    other_words = Term() not in (a, b) and a.unknown != b.unknown
    return ratio_of(a, b) != 1 and (a.scale != b.scale or other_nouns or other_words)


def _name(claim: _Claim) -> str:
    """The unit of a claim, or nothing if there is any doubt of it."""
    measure, term, place = claim
    # Whatever a rate is "per" is the period, such as a shift, though it cannot be converted.
    if term == _MAYBE or (term.unknown and measure != "time") or term.unit == "degree":
        return ""
    if term.unit == "USD" and "$" in place and "us" not in place.lower().split("$")[0]:
        return str(term._replace(unit="$"))  # which stands for many currencies
    return str(term)


def take_units_row(table: Table, numeric: Iterable[Column], ids: Collection[Column]) -> None:
    """Move a row of units under the header, if there is one, into the header."""
    first = {column: column.top()[0].translate(PLAIN_WIDTH) for column in (*numeric, *ids)}
    # A cell that is merged with its header repeats it.
    labels = {key_of(first[column]) for column in ids if first[column] != column.plain_title}
    figures = {column: text for column, text in first.items() if column not in ids}
    units = {c: text for c, text in figures.items() if text not in ("", "-", "–", c.plain_title)}
    if ids and labels <= {"", "unit", "units", "text"}:
        is_units = bool(units or all(figures.values())) and all(map(_may_be_unit, units.values()))
    else:  # it may be a place whose figures are mistyped, so it must plainly be units
        is_units = bool(units) and all(map(_is_unit, units.values()))
    if is_units and len(table) > 1:
        table.drop_rows({0})
        table.titles = [
            f"{column.title} ({units[column].strip('()[]')})" if column in units else column.title
            for column in table.columns
        ]


def _may_be_unit(text: str) -> bool:
    """Whether text may be a unit, like "$000", "x1000" or "per 30 min", but not "$5k" or "#N/A"."""
    figures = [word for word in phrase_of(text).top if word[0].isdigit()]
    if is_number(text):
        return bool(re.fullmatch(r"[$€£] ?000", text))
    return text[0] != "#" and all(re.fullmatch("1?000+", figure) for figure in figures)


def _is_unit(text: str) -> bool:
    top, under = phrase_of(text)
    known = bool(top) and any(not term_of(top, nouns).unknown for nouns in MEASURES.values())
    rate = any(word in TIMES and word != "a" for words in under for word in words)  # and not n/a
    return _may_be_unit(text) and (rate or known or bool(re.fullmatch(r"%|[(\[].*[)\]]", text)))
