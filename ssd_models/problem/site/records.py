"""Short lists of records, such as levels and periods, which may also be given as text."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

from ssd_models.problem.errors import InputError, brief, located, unknown

Record = Mapping[str, Any]


def refuse_unknown_keys(record: Record, known: Collection[str]) -> None:
    strangers = [key for key in record if key not in known]
    if strangers:
        raise unknown("field", strangers[0], known)


class Records(NamedTuple):
    """How one kind of record is read.

    No two records may have the same value for `key`, and `twice` words the error if they do.
    `from_text` parses one record, and `checked` checks one, given its position from 1.
    """

    noun: str
    example: str
    most: int
    key: str
    from_text: Callable[[str], Record]
    checked: Callable[[Any, int], Record]
    twice: Callable[[Any], str]
    is_list: Callable[[Any], bool]

    def read(self, given: Any) -> tuple[Record, ...] | None:
        """Read records from a list, or from text with commas or semicolons. None if it is empty."""
        if isinstance(given, str):
            if ";" in given and re.search(r"\d,\d", given):
                raise InputError(
                    f"in {brief(given)}, a comma may be part of a number or stand between "
                    f"{self.noun}s; write numbers like 1200.5, and keep to one separator"
                )
            parts = given.replace(";", ",").split(",")
            given = [self.from_text(part) for part in parts if part.strip()]
        if given is None:
            return None
        if not self.is_list(given):
            raise InputError(
                f"{self.noun}s must be a list such as {self.example}, not {brief(given)}"
            )
        if len(given) > self.most:
            raise InputError(
                f"there may be {self.most:,} {self.noun}s, and there are {len(given):,}"
            )
        records: dict[Any, Record] = {}
        for position, entry in enumerate(given, 1):
            with located(f"{self.noun} {position}"):
                record = self.checked(entry, position)
                if records.setdefault(record[self.key], record) is not record:
                    raise InputError(self.twice(record[self.key]))
        return tuple(records.values()) or None


def name_of(record: Any, position: int, keys: Sequence[str], example: str) -> str:
    """The name of a record that may have only these keys. One with none goes by its position."""
    if not isinstance(record, Mapping):
        raise InputError(f"it must be like {example}, not {brief(record)}")
    refuse_unknown_keys(record, keys)
    name = position if record.get("name") is None else record["name"]
    if isinstance(name, bool) or not isinstance(name, str | int) or not str(name).strip():
        raise InputError(f"name must be text, not {brief(name)}")
    return str(name).strip().encode(errors="replace").decode()
