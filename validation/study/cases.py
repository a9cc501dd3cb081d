"""The instances of a study: where they come from, and how its parameters change them.

A *source* is one entry of a study's `instances`: a path, an `Instance`, or a table of keys that
names files or a family to generate. docs/studies.md lists the keys.
"""

import contextlib
import glob
import inspect
import json
import re
import shlex
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from ssd_models import InputError, Instance, generate, read_instance
from ssd_models.io.sources import split_part
from ssd_models.problem.errors import InputWarning, brief, unknown
from ssd_models.problem.fields import FIELDS
from ssd_models.problem.site.levels import as_levels, levels_text
from ssd_models.problem.site.periods import as_periods, periods_text
from ssd_models.problem.values import number, whole

_SCALED = [name for name, field in FIELDS.items() if field.required]
# A study's table has a column `status` of its own.
_REPLACED = [name for name in FIELDS if name != "status"]
PARAMETERS = ("epsilon", *(f"{name}_scale" for name in _SCALED), *_REPLACED, "per_distance")
# Matches a --column option in the advice of an error message.
_COLUMN = r"--column (?:'[^'=]+=[^']*'|[\w.]+=(?:'[^']*'|\w+))"
# The seeds of two streams of one family are this far apart.
_STREAM = 1_000_000
_FILES = ("path", "sites", "customers", "access")
# The arguments of `read_instance`, but for those that the grid or its parameters give.
_READING = [
    name
    for name in inspect.signature(read_instance).parameters
    if name not in ("source", "seed", "overrides", *_FILES, *PARAMETERS)
]
_SOURCE_KEYS = (*_FILES, *_READING, "name", "metric", "per_distance", "units", *FIELDS)
_FAMILY_KEYS = ("family", "sites", "customers", "name", "stream", *FIELDS)


def check_known(what: str, names: Iterable[str], known: Sequence[str]) -> None:
    if strangers := [name for name in names if name not in known]:
        raise unknown(what, strangers[0], known)


def parameter(name: str, value: Any) -> Any:
    """A parameter's value, checked: a number, a word, or levels or periods in their short form."""
    kind = FIELDS[name].kind if name in FIELDS else "number"
    if kind == "levels":
        return levels_text(as_levels(value) or ())
    if kind == "periods":
        return periods_text(as_periods(value) or ())
    if kind == "scenarios" and not isinstance(value, str):
        raise InputError("as a parameter, scenarios are text such as '5 years at 3%'")
    return number(name, value) if kind in ("number", "whole") else str(value)


def beside(folder: Path, source: Any) -> Any:
    """The source, with its relative paths made to start from the study's `folder`."""
    if isinstance(source, Mapping):
        moved = dict(source)
        for key in ("sites", "customers", "access", "levels", "periods", "scenarios"):
            if isinstance(source.get(key), str):
                path = folder / Path(source[key]).expanduser()
                # Levels and periods may also be written out in place of a file's name.
                if key in _FILES or split_part(path)[0].is_file():
                    moved[key] = path
        if "path" in source:
            moved["path"] = beside(folder, source["path"])
        return moved
    if not isinstance(source, str) or source.startswith("example:"):
        return source
    given = Path(source).expanduser()
    # A name that is no file may have wildcards, but the folder's own name has none.
    return str(folder / given if (folder / given).exists() else glob.escape(str(folder)) / given)


def expand(source: Any) -> list[Any]:
    """Check a source, and list it once, or once for each file that its wildcards match."""
    spec = {"path": source} if isinstance(source, str | PathLike) else source
    if isinstance(spec, Instance):
        return [spec]
    if not isinstance(spec, Mapping):
        raise InputError(f"an instance must be a path or a table, not {brief(source)}")
    in_tables = isinstance(spec.get("sites"), str | PathLike) and "family" not in spec
    known = _SOURCE_KEYS if "path" in spec or in_tables else _FAMILY_KEYS
    if misplaced := (spec.keys() - set(known)) & set(PARAMETERS):
        raise InputError(
            f"{min(misplaced)} is no key of an instance; list its values under [parameters]"
        )
    check_known("instance key", spec, known)
    if in_tables:
        return [spec]
    if "path" in spec:
        return [{**spec, "path": path} for path in _matches(str(spec["path"]))]
    if not spec.keys() >= {"family", "sites", "customers"}:
        raise InputError("an instance needs a path, or else family, sites and customers")
    return [{**spec, "family": str(spec["family"])}]


def _matches(pattern: str) -> list[str]:
    """The files in the order of their names, with p2 before p10."""
    if pattern.startswith("example:") or Path(pattern).exists():
        return [pattern]
    if not (paths := glob.glob(pattern)):
        raise InputError(f"{pattern}: no such file")
    return sorted(paths, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))


def load(source: Any, curve: Any, seed: int) -> Instance:
    changes = {} if curve is None else {"curve": curve}
    if isinstance(source, Instance):
        return source.replace(**changes)
    if "family" in source:
        # Entries of one family and size would otherwise be the same instance.
        seed += _STREAM * whole("stream", source.get("stream", 0), high=4000)
        options = {key: value for key, value in source.items() if key != "stream"}
        return generate(**options, seed=seed, **changes)
    options = {key: value for key, value in source.items() if key != "path"}
    with advising_keys():
        return read_instance(source.get("path"), seed=seed, **options, **changes)


def _as_table(options: re.Match[str]) -> str:
    """A run of --column options as one key, since TOML allows a key only once."""
    pairs = (word.split("=", 1) for word in shlex.split(options[0])[1::2])
    return "--columns = { " + ", ".join(" = ".join(map(json.dumps, p)) for p in pairs) + " }"


def _as_key(option: re.Match[str]) -> str:
    return "the instance's key " + option[1].replace("-", "_")


@contextlib.contextmanager
def advising_keys() -> Iterator[None]:
    """Reword errors and warnings that advise a command's option, to name the study's key."""

    def reworded(message: object) -> str:
        text = re.sub(rf"{_COLUMN}( {_COLUMN})*", _as_table, str(message))
        text = re.sub(r"--(\w+)-unit '?(\w+)'?", r"the instance's key units.\1 = '\2'", text)
        return re.sub(r"(?<= )--([a-z][a-z-]+)", _as_key, text)

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            yield
    except InputError as error:
        raise InputError(reworded(error)) from None
    finally:
        for warning in caught:
            warnings.warn(reworded(warning.message), warning.category, stacklevel=3)


def identity(instance: Instance) -> str:
    """An instance's hash, with its unit of time if that can change a roster's cost over the day."""
    if "by_period" in instance.staffing:
        return f"{instance.digest} by the {instance.units.get('time')}"
    return instance.digest
