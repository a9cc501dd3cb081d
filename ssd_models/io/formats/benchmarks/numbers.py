"""The numbers of a benchmark file, each with its line."""

import math
import re
from typing import NamedTuple

import numpy as np

from ssd_models.problem import columns
from ssd_models.problem.access import check_matrix_size
from ssd_models.problem.errors import InputError, brief
from ssd_models.problem.values import Floats, Ints, whole

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf(inity)?)", re.I | re.ASCII)
_COUNT = re.compile(r"[0-9]{1,18}(\.0*)?")


class Header(NamedTuple):
    """The first line that is not blank, its position, and its words if they are all counts."""

    position: int
    text: str
    counts: list[int]


def header_of(lines: list[str], start: int = 0) -> Header:
    for n in range(start, len(lines)):
        if words := lines[n].split("#")[0].split():
            counts = [int(word.partition(".")[0]) for word in words if _COUNT.fullmatch(word)]
            return Header(n, lines[n], counts if len(counts) == len(words) else [])
    raise InputError("the file is empty" if start == 0 else f"line {start}: the file is truncated")


def check_size(header: Header, sites: int, customers: int) -> None:
    line = f"line {header.position + 1}"
    whole(f"{line}: the number of sites", sites, 1, columns.MAX_SITES)
    whole(f"{line}: the number of customers", customers, 1, columns.MAX_CUSTOMERS)
    check_matrix_size(sites, customers)


def read_numbers(lines: list[str], start: int) -> tuple[Floats, Ints, InputError | None]:
    """The numbers up to the first word that is none, their lines, and the error for that word.

    OR-Library's word `capacity` is NaN.
    """
    values: list[float] = []
    counts = [0] * (start + 1)  # of the numbers on each line, from line 0
    fault = None
    for n, line in enumerate(lines[start:], start + 1):
        # What follows a NUL byte is left over from a disk block, even where it looks like data.
        content, padded, _ = line.partition("\0")
        before = len(values)
        for word in content.split("#")[0].split():
            if word.lower() == "capacity":
                values.append(math.nan)
            elif _NUMBER.fullmatch(word):
                values.append(as_number(word, n))
            else:
                fault = InputError(f"line {n}: expected a number, found {brief(word)}")
                break
        counts.append(len(values) - before)
        if padded or fault:
            break
    return np.array(values), np.repeat(np.arange(len(counts)), counts), fault


def as_number(word: str, line: int, signed: bool = False) -> float:
    if not _NUMBER.fullmatch(word):
        raise InputError(f"line {line}: expected a number, found {brief(word)}")
    value = float(word)
    if not math.isfinite(value) or (value < 0 and not signed):
        raise InputError(
            f"line {line}: {brief(word)} is {'negative' if math.isfinite(value) else 'not finite'}"
        )
    return value


def count_error(line_of: Ints, fault: InputError | None, needed: int, what: str) -> InputError:
    """The error for a file that does not have the `needed` numbers."""
    if len(line_of) > needed:
        return InputError(f"line {line_of[needed]}: more numbers than {what} need")
    return fault or InputError(
        f"line {line_of[-1] if len(line_of) else 1}: the file is truncated: {what} need "
        f"{needed:,} numbers, and it has {len(line_of):,}"
    )


def exactly(lines: list[str], header: Header, needed: int, what: str) -> tuple[Floats, Ints]:
    """The numbers after the header, which must be this many. Text after them is ignored."""
    values, line_of, fault = read_numbers(lines, header.position + 1)
    if len(values) != needed:
        raise count_error(line_of, fault, needed, what)
    refuse_words(values, line_of)
    return values, line_of


def refuse_words(values: Floats, line_of: Ints) -> None:
    if (words := np.isnan(values)).any():
        raise InputError(f"line {line_of[words.argmax()]}: expected a number, found 'capacity'")
