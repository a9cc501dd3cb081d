"""Strict JSON, for instances and results."""

import json
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

from ssd_models.problem.errors import InputError, brief


def parse_json(text: str) -> Any:
    """Parse JSON. NaN and infinities are kept as text, so that the field's own check names them."""
    try:
        return json.loads(text, object_pairs_hook=_unique, parse_constant=str, parse_float=_finite)
    except json.JSONDecodeError as error:
        cut = error.pos >= len(text.rstrip()) or "Unterminated" in error.msg
        cause = "the file is truncated" if cut else error.msg.removesuffix(" at")
        raise InputError(f"line {error.lineno}, column {error.colno}: bad JSON: {cause}") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply; no field needs over 6 levels") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("the JSON holds a number with too many digits") from None


def _finite(text: str) -> float | str:
    value = float(text)
    return value if math.isfinite(value) else text


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        ((twice, _),) = Counter(key for key, _ in pairs).most_common(1)
        owner = f" in {brief(record['id'])}" if "id" in record else ""
        raise InputError(f"the field {brief(twice)} is given twice{owner}")
    return record


def dump_json(data: Mapping[str, Any]) -> str:
    """Strict JSON, with one top-level field, or one element of a list, to a line."""
    encode = json.JSONEncoder(allow_nan=False).encode

    def field(value: Any) -> str:
        if isinstance(value, list) and value:
            return "[\n  " + ",\n  ".join(map(encode, value)) + "\n ]"
        return encode(value)

    return "{\n" + ",\n".join(f" {encode(k)}: {field(v)}" for k, v in data.items()) + "\n}\n"
