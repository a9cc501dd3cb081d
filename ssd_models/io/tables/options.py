"""What a user may say about how tables are read: their headers, decimal mark and encoding."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ssd_models.io.document import keys_of
from ssd_models.problem.errors import InputError, brief, unknown


@dataclass(frozen=True)
class Options:
    """The options for one table.

    Attributes:
        table: Its name, such as "sites".
        headers: By field, the header that the user has chosen for it.
        ignored: The headers of columns that are to be left out.
        saved: Whether we wrote the table ourselves, so that it means just what it says.
    """

    table: str
    decimal: str | None = None
    encoding: str | None = None
    headers: dict[str, str] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)
    saved: bool = False


def table_options(
    columns: Any, decimal: str | None = None, encoding: str | None = None
) -> dict[str, Options]:
    """By table. `columns` is like `{"sites.id": "A"}`, `{"sites": {"id": "A"}}` or a list of
    texts like `sites.id=A`."""
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark is '.' or ',', not {brief(decimal)}")
    fields = {
        "sites": [*keys_of("site"), "ignore"],
        "customers": [*keys_of("customer"), "ignore"],
        "access": ["site", "customer", "cost"],
        "levels": ["site", "capacity", "cost", "ignore"],
        "periods": ["name", "hours", "factor", "ignore"],
        "scenarios": ["name", "weight", "factor", "ignore"],
        "design": ["customer", "site", "capacity", "servers", "share"],
        "settings": [],
    }
    options = {table: Options(table, decimal, encoding) for table in fields}
    for name, header in _pairs(columns):
        table, _, key = name.strip().partition(".")
        if key not in fields.get(table, ()):
            raise unknown("column", name, [f"{t}.{key}" for t in fields for key in fields[t]])
        if not isinstance(header, str) or not header.strip():
            raise InputError(f"{name} needs the text of a header, not {brief(header)}")
        if key == "ignore":
            options[table].ignored.append(header)
        elif options[table].headers.setdefault(key, header) != header:
            raise InputError(f"{name} is given two headers")
    return options


def _pairs(given: Any) -> list[tuple[str, Any]]:
    pairs: list[tuple[str, Any]] = []
    if isinstance(given, Mapping):
        for name, value in given.items():
            if isinstance(value, Mapping):
                pairs += _pairs({f"{name}.{key}": header for key, header in value.items()})
            elif isinstance(value, list | tuple):
                pairs += [(str(name), header) for header in value]
            else:
                pairs.append((str(name), value))
    elif given is not None:
        for text in given if isinstance(given, list | tuple) else [given]:
            if not isinstance(text, str) or "=" not in text:
                raise InputError(f"a column is given as TABLE.FIELD=HEADER, not {brief(text)}")
            name, _, header = text.partition("=")
            pairs.append((name, header))
    return pairs
