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
    return f"{value:,.{int(abs(value) < 99.95 and value != round(value))}f}"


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
    return f"{count:,} {noun}{'s' * (count != 1)}"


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
    def of(cls, instance: Instance, time: str = "", money: str = "", distance: str = "") -> "Units":
        """The instance's own, but for those that are given. A given `distance` labels travel."""
        own, access = instance.units, instance.access_cost
        money, demand = money or own.get("money", ""), own.get("demand", "")
        if isinstance(access, Mapping):
            globe = access["metric"] == "haversine"
            travel = distance = distance or ("km" if globe else own.get("distance", ""))
        else:
            travel, distance = distance or own.get("access", ""), own.get("distance", "")
        priced = not (travel or isinstance(access, Mapping))
        demand = "" if demand == "arrival" else demand
        time = time or own.get("time", "")
        return cls(time, money, distance, money if priced else travel, demand, priced)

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
        return f"within {'an access cost of ' * self.priced}{travel:,.10g} {self.travel}".strip()

    def clock(self, values: Iterable[float | None]) -> Clock:
        """The unit in which these durations read best."""
        longest = max((value for value in values if value is not None), default=0.0)
        return Clock(*readable_time(longest, self.time))

    def duration(self, value: float, show: Callable[[float], str] = rough) -> str:
        clock = self.clock([value])
        return f"{show(value * (clock.factor or 1))} {clock.unit}".strip()


NO_UNITS = Units()
