"""A curve from the ways in which users write one, and back."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields
from typing import Any

from ssd_models.problem.errors import InputError, brief, unknown
from ssd_models.problem.site.curves import CURVES, Curve, Custom

CurveLike = Curve | str | Mapping[str, Any] | Callable[[Any], Any]


def as_curve(spec: CurveLike) -> Curve:
    """A curve from its object, name, file form or function.

    >>> as_curve("power:.7") == as_curve({"kind": "power", "exponent": 0.7})
    True
    """
    # A user's own subclass is taken as a function, so that its shape is checked.
    if isinstance(spec, Curve) and type(spec).__module__.startswith("ssd_models."):
        return spec
    if isinstance(spec, str):
        spec = _parse(spec.strip())
    if isinstance(spec, Mapping):
        return _from_dict(spec)
    if callable(spec):
        return Custom(spec)
    raise InputError(f'a curve must be like {{"kind": "sqrt"}}, not {brief(spec)}')


def curve_text(curve: Curve) -> str:
    """The short form for a cell or a command. `as_curve` reads it back, but for a function."""
    kind, *settings = curve.to_dict().values()
    if len(settings) > 1:
        return json.dumps(curve.to_dict())
    return f"{kind}:{json.dumps(settings[0])}" if settings else kind


def _curve_class(kind: object) -> type[Curve]:
    name = str(kind).strip().lower()
    if name not in CURVES:
        raise unknown("curve", kind, CURVES)
    return CURVES[name]


def _parse(text: str) -> Any:
    kind, _, setting = text.partition(":")
    try:
        if text.startswith("{"):
            return json.loads(text)
        value = json.loads(re.sub(r"(?<!\d)\.", "0.", setting)) if setting else None
    except (ValueError, RecursionError):
        raise InputError(
            f"cannot read the curve {brief(text)}; write it like sqrt, power:0.7 "
            "or piecewise:[[10,20],[50,60]]"
        ) from None
    names = [field.name for field in fields(_curve_class(kind))]
    if setting and not names:
        raise InputError(f"the {kind} curve takes no parameter")
    return {"kind": kind, names[0]: value} if setting else {"kind": kind}


def _from_dict(spec: Mapping[str, Any]) -> Curve:
    known = ["kind", *(field.name for curve in CURVES.values() for field in fields(curve))]
    if strangers := [name for name in spec if name not in known]:
        raise unknown("curve field", strangers[0], known)
    if "kind" not in spec:
        raise InputError(f"a curve needs a 'kind': one of {', '.join(CURVES)}")
    curve = _curve_class(spec["kind"])
    settings = {name: value for name, value in spec.items() if name != "kind"}
    foreign = sorted(settings.keys() - {field.name for field in fields(curve)})
    if foreign:
        raise InputError(f"the {curve.kind} curve takes no {foreign[0]!r}")
    needed = [field.name for field in fields(curve) if field.default is MISSING]
    if missing := [name for name in needed if name not in settings]:
        raise InputError(f"the {curve.kind} curve needs its {missing[0]!r}")
    return curve(**settings)
