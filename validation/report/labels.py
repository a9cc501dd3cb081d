"""Numbers as text, and the units that go beside them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ssd_models import Instance
from ssd_models.problem.units import readable_time

NOTHING = "–"
_FEW = 3


def titled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def amount(value: float | None) -> str:
    """A number with two decimals, or with four digits where it is small."""
    if value is None:
        return NOTHING
    return f"{value:,.2f}" if 10 <= abs(value) < 1e15 or value == 0 else f"{value:#.4g}"


def rough(value: float | None) -> str:
    """A number for a sentence: whole from 100 up, with one decimal from 1, or else two digits."""
    if value is None:
        return NOTHING
    if not 1 <= abs(value) < 1e15:
        return f"{value:.2g}"
    whole = abs(value) >= 99.95 or value == round(value)
    return f"{value:,.0f}" if whole else f"{value:,.1f}"


def percent(value: float | None, decimals: int = 4) -> str:
    return NOTHING if value is None else f"{value:.{decimals}%}"


def cell(value: Any) -> str:
    """Any value of a DataFrame as text."""
    if value is None or (str(value) in ("nan", "<NA>") and not isinstance(value, str)):
        return NOTHING
    if isinstance(value, float):
        return f"{value:,.2f}" if abs(value) >= 1000 else f"{value:.4g}"
    return str(value)


def listed(names: Sequence[str], most: int = 8) -> str:
    """Names as a sentence gives them: A, B and C. Of more than `most`, it gives the first few."""
    shown = [*names] if len(names) <= most else [*names[:_FEW], f"{len(names) - _FEW:,} more"]
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def sentences(*parts: str) -> str:
    """Those that are not empty, one after another."""
    return " ".join(filter(None, parts))


@dataclass(frozen=True)
class Clock:
    """Shows durations in `unit`, of which `factor` make the instance's. None converts nothing."""

    unit: str
    factor: float | None = None

    def __call__(self, value: float | None) -> str:
        if value is None or self.factor is None:
            return amount(value)
        return "<0.1" if 0 < value * self.factor < 0.05 else f"{value * self.factor:,.1f}"


@dataclass(frozen=True)
class Units:
    """Labels for figures.

    Attributes:
        distance: That of the coordinates.
        travel: That of a customer's trip, which is a cost if `priced`.
    """

    time: str = ""
    money: str = ""
    distance: str = ""
    travel: str = ""
    demand: str = ""
    priced: bool = False

    @classmethod
    def of(cls, instance: Instance) -> "Units":
        units, access = instance.units, instance.access_cost
        money = units.get("money", "")
        distance = units.get("distance", "")
        if isinstance(access, Mapping):
            distance = "km" if access["metric"] == "haversine" else distance
            travel, priced = distance, False
        elif "access" in units:
            travel, priced = units["access"], False
        else:
            travel, priced = money, True
        demand = "" if units.get("demand") == "arrival" else units.get("demand", "")
        return cls(units.get("time", ""), money, distance, travel, demand, priced)

    @property
    def per_time(self) -> str:
        return self.time and f"per {self.time}"

    @property
    def cost(self) -> str:
        return f"{self.money} {self.per_time}".strip()

    @property
    def rate(self) -> str:
        return f"{self.demand} {self.per_time}".strip()

    @property
    def trip(self) -> str:
        """What a result's `travel` is."""
        return "access cost" if self.priced else "travel"

    def within(self, travel: float) -> str:
        start = "within an access cost of" if self.priced else "within"
        return f"{start} {travel:,.10g} {self.travel}".strip()

    def clock(self, values: Iterable[float | None]) -> Clock:
        """The unit in which these durations read best."""
        longest = max((value for value in values if value is not None), default=0.0)
        return Clock(*readable_time(longest, self.time))

    def duration(self, value: float, show: Callable[[float], str] = rough) -> str:
        clock = self.clock([value])
        return f"{show(value * (clock.factor or 1))} {clock.unit}".strip()


NO_UNITS = Units()
