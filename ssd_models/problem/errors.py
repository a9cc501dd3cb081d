"""The errors and the warning that the packages raise on purpose."""

import difflib
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class SsdError(Exception):
    """Base of every deliberate error. Its message is meant for the user."""


class InputError(SsdError, ValueError):
    """A file, value or option is wrong."""


class UnsupportedError(InputError):
    """A method cannot take this instance: it is too large, or uses a feature the method lacks."""


class OutputError(InputError):
    """A method could not write a file, such as its certificate. It still has its `result`."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class InfeasibleError(SsdError):
    """No design meets the constraints."""


class SolverError(SsdError):
    """A method stopped with no design to report."""


class NoDesignError(SolverError):
    """A method ran out of time or stalled before it had a design, or a proof that there is none."""


class InputWarning(UserWarning):
    """A notice: something that the user may want to know, but that cannot change the design."""


class FieldError(InputError):
    """One value is wrong. It keeps its place, so that a reader can name the row in its file."""

    def __init__(
        self, place: str, cause: str, table: str = "", row: int = 0, field: str = ""
    ) -> None:
        super().__init__(place, cause)
        self.place = place
        self.cause = cause
        self.table = table
        self.row = row
        self.field = field

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}"


_COLLECTORS: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())


@contextmanager
def collecting_notices() -> Iterator[list[str]]:
    """Gives a list that gains every notice issued inside the block."""
    notices: list[str] = []
    token = _COLLECTORS.set((*_COLLECTORS.get(), notices))
    try:
        yield notices
    finally:
        _COLLECTORS.reset(token)


def warn(message: str) -> None:
    """Issue a notice. Where another reading could change the design, raise an error instead."""
    for notices in _COLLECTORS.get():
        notices.append(message)
    warnings.warn(message, InputWarning, stacklevel=3)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of the message of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def brief(value: object) -> str:
    """A value as it goes into a message: quoted, and cut if long."""
    try:
        text = repr(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "a huge number"
    return text if len(text) <= 60 else text[:57] + "..."


def visible(text: str) -> str:
    """Text whose control characters are spelled out, so that no terminal or page obeys them."""
    controls = r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ufffe\uffff]"
    return re.sub(controls, lambda found: repr(found[0])[1:-1], text)


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name outside `known`, with the nearest known one."""
    names = list(known)
    close = difflib.get_close_matches(str(name)[:100].lower(), names, n=1, cutoff=0.5)
    listed = ", ".join(names if len(names) <= 40 else [*names[:40], "..."])
    hint = f"did you mean {close[0]!r}?" if close else f"choose from {listed}"
    return InputError(f"unknown {what} {brief(name)}; {hint}")


def some(names: Iterable[object], most: int = 5) -> str:
    """The first few names, and a count of the rest."""
    every = list(names)
    rest = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(brief(name) for name in every[:most]) + rest
