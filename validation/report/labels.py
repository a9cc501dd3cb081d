"""Numbers as text, and the units that go beside them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ssd_models import InputError, Instance, Result
from ssd_models.problem.fields import FIELDS
from ssd_models.problem.units import dimension_of, in_units, readable_time, with_distance
from ssd_models.problem.values import number

NOTHING = "–"
# A change that is less than this share of a cost comes from rounding.
NOISE = 1e-9
_NAMED_OF_MANY = 3
_HOURS_IN_LEAP_YEAR = 366 * 24


def titled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


class Number(str):
    """A number as it is shown. A workbook takes its `value`, and its `form` as an Excel format."""

    value: float
    form: str

    @classmethod
    def of(cls, value: float, text: str) -> "Number":
        number = cls(text)
        digits = re.search(r"\.(\d+)", text)
        decimals = "." + "0" * len(digits[1]) if digits else ""
        ending = "E+00" if "e" in text else "%" if text.endswith("%") else ""
        number.value = float(value)
        number.form = f"{'0' if ending else '#,##0'}{decimals}{ending}"
        return number


class Pair(str):
    """A cell with today's figure and the proposal's. A workbook gives each a column."""

    parts: tuple[str, str]

    @classmethod
    def of(cls, today: str | None, proposal: str | None) -> "Pair":
        """None stands for a site that is not open in that design."""
        shown = [text for text in (today, proposal) if text is not None]
        pair = cls(NOTHING if set(shown) == {NOTHING} else " → ".join(shown))
        pair.parts = today or NOTHING, proposal or NOTHING
        return pair


def amount(value: float | None) -> str:
    """A number with two decimals, or with four digits where it is small."""
    if value is None:
        return NOTHING
    plain = 10 <= abs(value) < 1e15 or value == 0
    return Number.of(value, f"{value:,.2f}" if plain else f"{value:#.4g}")


def quantity(value: float | None) -> str:
    """A load or a trip. From 1 up it has two decimals, so that a column of them lines up."""
    return Number.of(value, f"{value:,.2f}") if value and 1 <= value < 10 else amount(value)


def signed(value: float, show: Callable[[float], str] = amount) -> str:
    return Number.of(value, f"+{show(value)}") if value > 0 else show(value)


def rough(value: float | None) -> str:
    """A number for a sentence: whole from 100 up, with one decimal from 1, or else two digits."""
    if value is None:
        return NOTHING
    if not 1 <= abs(value) < 1e15:
        return Number.of(value, f"{value:.2g}")
    whole = abs(value) >= 99.95 or value == round(value)
    return Number.of(value, f"{value:,.0f}" if whole else f"{value:,.1f}")


def percent(value: float | None, decimals: int = 4) -> str:
    return NOTHING if value is None else Number.of(value, f"{value:.{decimals}%}")


def cell(value: Any) -> str:
    """Any value of a DataFrame as text."""
    if value is None or (str(value) in ("nan", "<NA>") and not isinstance(value, str)):
        return NOTHING
    if isinstance(value, float):
        return Number.of(value, f"{value:,.2f}" if abs(value) >= 1000 else f"{value:.4g}")
    return Number.of(value, str(value)) if type(value) is int else str(value)


def listed(names: Sequence[str], most: int = 8) -> str:
    """Names as a sentence gives them: A, B and C. Of more than `most`, it gives the first few."""
    if len(names) > most:
        names = [*names[:_NAMED_OF_MANY], f"{len(names) - _NAMED_OF_MANY:,} more"]
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def sentences(*parts: str) -> str:
    """The parts that are not empty, with spaces between."""
    return " ".join(filter(None, parts))


@dataclass(frozen=True)
class Clock:
    """Shows durations in `unit`, after multiplying by `factor` (60 for hours as minutes) if any."""

    unit: str
    factor: float | None = None

    def __call__(self, value: float | None) -> str:
        if value is None or self.factor is None:
            return amount(value)
        value *= self.factor
        return Number.of(value, "<0.1" if 0 < value < 0.05 else f"{value:,.1f}")


@dataclass(frozen=True)
class Units:
    """The units that go beside figures. One that is not known is empty.

    Attributes:
        distance: The unit of `max_distance`, and of a map's scale.
        travel: The unit of a customer's trip.
        priced: Whether a trip is known only by its cost.
        clock: Shows every duration, in one unit.
        staff: What servers are called.
    """

    time: str = ""
    money: str = ""
    distance: str = ""
    travel: str = ""
    demand: str = ""
    priced: bool = False
    clock: Clock = Clock("")
    staff: str = "servers"

    @classmethod
    def of(cls, instance: Instance, *results: Result | None) -> "Units":
        """The instance's units. Durations get the unit in which these results' waits read best."""
        units, access = instance.units, instance.access_cost
        money = units.get("money", "")
        metric = instance.geometry.metric if instance.geometry else None
        is_matrix = not isinstance(access, Mapping)
        distance = with_distance(units, metric, is_matrix).get("distance", "")
        if not is_matrix:
            travel, priced = distance, False
        elif "access" in units:
            travel, priced = units["access"], False
        else:
            travel, priced = money, True
        demand = "" if units.get("demand") == "arrival" else units.get("demand", "")
        sites = [site for result in results if result for site in result.sites]
        # Where waits are far shorter than service, a unit for them alone would give huge figures.
        times = (max(s.mean_wait or 0.0, (s.mean_time_in_system or 0.0) / 10) for s in sites)
        time = units.get("time", "")
        clock = Clock(*readable_time(max(times, default=0.0), time))
        return cls(time, money, distance, travel, demand, priced, clock)

    @property
    def cost(self) -> str:
        return sentences(self.money, self.time and f"per {self.time}")

    @property
    def rate(self) -> str:
        return sentences(self.demand, self.time and f"per {self.time}")

    @property
    def trip(self) -> str:
        """The word for a result's `travel` figure."""
        return "access cost" if self.priced else "travel"

    @property
    def yearly(self) -> str:
        return f"{self.money} per year".strip()

    def periods_per_year(self, hours_per_year: float) -> float:
        """How many of the unit of time there are in a year with these opening hours."""
        hours = number("hours_per_year", hours_per_year, 1, _HOURS_IN_LEAP_YEAR)
        try:  # any field that is a duration would do
            return in_units("wait_target", f"{hours} h", {"time": self.time} if self.time else {})
        except InputError:
            raise InputError(
                "hours_per_year needs an instance whose time is in hours, minutes or seconds; "
                "if no header says which, add --time-unit"
            ) from None

    def within(self, travel: float) -> str:
        start = "within an access cost of" if self.priced else "within"
        return f"{start} {travel:,.10g} {self.travel}".strip()

    def duration(self, value: float, show: Callable[[float], str] = rough) -> str:
        return sentences(show(value * (self.clock.factor or 1)), self.clock.unit)

    def of_field(self, name: str) -> tuple[float, str]:
        """The factor with which a field's values are shown, and their unit then."""
        if name not in FIELDS:
            return 1.0, ""
        measure, per = dimension_of(name)
        if measure == "time":
            return self.clock.factor or 1.0, self.clock.unit
        if FIELDS[name].ratio and FIELDS[name].high == 1:
            return 100.0, "%"
        if measure == "money":
            return 1.0, self.cost if per or name == "capacity_cost" else self.money
        return 1.0, {"demand": self.rate, "distance": self.distance}.get(measure or "", "")


# What a reader who does not know the fields would call a rule.
_RULE_NAMES = {
    "max_capacity": "largest size",
    "min_capacity": "smallest size",
    "existing_capacity": "existing size",
    "max_utilization": "limit on utilization",
    "max_mean_wait": "promise",
    "wait_share": "promise",
    "min_load": "least load",
    "max_lost_share": "limit on losses",
    "max_servers": "limit on servers",
}


def rule_name(field: str) -> str:
    return _RULE_NAMES.get(field, field.replace("_", " "))
