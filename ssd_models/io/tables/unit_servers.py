"""Columns of capacity that count servers, as one of rooms or of doctors does."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ssd_models.io.tables.sheet import Sheet, as_text, as_title
from ssd_models.problem.errors import InputError, brief, warn
from ssd_models.problem.unit_words import TIMES, phrase_of
from ssd_models.problem.units import in_units

_SIZES = ("max_capacity", "min_capacity", "existing_capacity")
# Beds and machines are not among these, since demand may be counted in them too.
SERVER_WORDS = (
    "staff", "doctors", "nurses", "agents", "tellers", "cashiers", "clerks", "counters", "desks",
    "lanes", "plugs", "chargers",
)  # fmt: skip
_SINGULARS = "|".join(word.removesuffix("s") for word in ("servers", *SERVER_WORDS))
_SERVERS = re.compile(rf"[(\[]\s*({_SINGULARS})s?\s*[)\]]", re.IGNORECASE)


def counts_servers(field: str, title: str) -> bool:
    return field in _SIZES and bool(_SERVERS.search(as_title(title)))


def _is_a_count(field: str, title: str) -> bool:
    """Whether the header names something that is counted, and not per any time, as (rooms) does."""
    phrase = phrase_of(title, field)
    return bool(phrase.top) and not phrase.under and not {*phrase.top} & TIMES.keys()


def as_capacities(
    arguments: Mapping[str, Any], sheet: Sheet, at: Mapping[str, int], chosen: Mapping[str, str]
) -> dict[str, Any]:
    """The arguments of an instance, with each such column multiplied by the `server_rate`.

    `at` are the columns that were used. The unit is in the header, or in the one that was `chosen`.
    """
    converted = dict(arguments)
    for field, position in at.items():
        title = as_text(sheet.rows[0][position])
        if field not in _SIZES or arguments[field] is None:
            continue
        if not counts_servers(field, title + chosen.get(field, "")):
            if arguments.get("server_rate") is not None and _is_a_count(field, title):
                warn(
                    f"{brief(title)} in {sheet.source} was read as a rate, in the unit of demand; "
                    "if it counts servers, write (servers) in its header"
                )
            continue
        rates = in_units("server_rate", arguments["server_rate"], arguments["units"])
        ids, sizes = arguments["site_ids"], []
        if hasattr(rates, "items"):
            rates = [rates.get(name) for name in ids]
        rates = rates if np.shape(rates) == (len(ids),) else [rates] * len(ids)
        for name, count, rate in zip(ids, arguments[field], rates, strict=True):
            if count is not None and not isinstance(rate, int | float | np.number):
                raise InputError(
                    f"{brief(title)} counts servers, so site {brief(name)} needs a server_rate"
                )
            sizes.append(None if count is None else count * rate)
        converted[field] = sizes
    return converted
