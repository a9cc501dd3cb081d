"""The outcome of one check."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

Status = Literal["passed", "failed", "undecided"]
# Relative. It is far above rounding, and far below any gap that a method is asked for by default.
TOLERANCE = 1e-7
# A check names at most this many of its faults.
_MOST_FAULTS = 3


@dataclass(frozen=True)
class Check:
    """One named check on one subject.

    Attributes:
        name: What was checked.
        subject: The result or results that it was checked on.
        status: `passed`, `failed`, or `undecided` if the evidence was not enough for either.
        detail: The finding, in words.
        value: The number that was found.
        limit: The number that it was held against.
        tolerance: The relative difference that is forgiven.
    """

    name: str
    subject: str
    status: Status
    detail: str
    value: float | None = None
    limit: float | None = None
    tolerance: float = 0.0

    def __str__(self) -> str:
        return f"{self.name} ({self.subject}) {self.status}: {self.detail}"


def status_of(refuted: bool, settled: bool = True) -> Status:
    if refuted:
        return "failed"
    return "passed" if settled else "undecided"


def judged(name: str, subject: str, faults: Sequence[str], otherwise: str, *figures: Any) -> Check:
    """A check that fails if it has faults, and whose detail is `otherwise` if it has none.

    `figures` are its value, its limit and its tolerance.
    """
    detail = "; ".join(faults[:_MOST_FAULTS]) or otherwise
    return Check(name, subject, status_of(bool(faults)), detail, *figures)


def exceeds(value: float, limit: float, tolerance: float = TOLERANCE) -> bool:
    """Whether `value` is above `limit` by more than the tolerance. A NaN counts as above."""
    return not value - limit <= tolerance * min(abs(value), abs(limit))


def differs(a: float, b: float, tolerance: float = TOLERANCE) -> bool:
    return exceeds(a, b, tolerance) or exceeds(b, a, tolerance)


def verdict(statuses: Iterable[str]) -> Status:
    found = set(statuses)
    return "failed" if "failed" in found else "passed" if found == {"passed"} else "undecided"


def figure(value: float) -> str:
    return f"{value:,.10g}"
