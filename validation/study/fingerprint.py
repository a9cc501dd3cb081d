"""A hash of all that a user's own method depends on, so that no edit reuses an old run.

Saved runs are found by it, so any change to what is hashed makes users' studies run again.
"""

import functools
import hashlib
import os
import re
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from ssd_models import Instance
from validation.methods.variant import Variant

_OURS = ("ssd_models", "lagrangian", "validation")
# A larger file is data, and is not searched for the names of others.
_MOST_TEXT = 5_000_000
# How many folders deep the names in a file are followed.
_MOST_DEPTH = 4


class Traits(NamedTuple):
    """A method's `fingerprint` in a run's key, and the options that it `takes` (`wanted_by`)."""

    fingerprint: str
    takes: Mapping[str, bool]


def of_files(paths: list[Path]) -> str:
    """The hashes of these files, of each file beside them that they import or name, and so on."""
    waiting = [path.resolve() for path in paths]
    found = {}
    while waiting:
        if (path := waiting.pop()) not in found and path.is_file():
            with path.open("rb") as file:
                found[path] = hashlib.file_digest(file, "sha256").hexdigest()
            waiting += _named_in(path)
    return repr(sorted(found.values()))


def _named_in(path: Path) -> Iterator[Path]:
    """The files that a file's text may import or open. One too many only costs a rerun."""
    if path.stat().st_size > _MOST_TEXT or b"\0" in (data := path.read_bytes()):
        return
    text = data.decode(errors="replace")
    imports = " ".join(re.findall(r"^.*\bimport(?:_module)?\b.*$", text, re.MULTILINE))
    words = set(re.findall(r"\w+", imports))
    for other in path.parent.iterdir():
        if other.is_dir() and other.name in words and other.name not in _OURS:
            yield from other.rglob("*.py")
        elif other.suffix == ".py" and other.stem in words:
            yield other
    folders = _folders_named(path.parent, text)
    for name in set(re.findall(r"[\w./-]{1,200}\.\w{1,8}\b", text)):
        if not name.startswith("/"):
            files = ((folder / name).resolve() for folder in folders)
            yield from (file for file in files if not _is_study(file))


def _is_study(path: Path) -> bool:
    """Whether this is a study file. It is not hashed, as it may grow and keep its old runs."""
    if path.suffix != ".toml" or not path.is_file():
        return False
    return bool(re.search(rb"^[\s\[]*instances\s*[=\]]", path.read_bytes(), re.MULTILINE))


def _folders_named(home: Path, text: str) -> set[Path]:
    """The home, and folders that quoted names lead to from it, as in `here / "conf" / "k.json"`."""
    names = set(re.findall(r"(?<=[\"'])\w[\w ./-]{0,100}(?=[\"'])", text))
    folders, last = {home}, {home}
    for _ in range(_MOST_DEPTH):
        last = {f / name for f in last for name in names if os.path.isdir(f / name)}
        folders |= last
    return folders


def of_value(value: Any) -> str:
    """Hash a value. A function counts by its code, its file, and everything that it reads."""
    walk = _Walk()
    text = walk.describe(value)
    return hashlib.sha256((text + of_files(walk.files)).encode(errors="replace")).hexdigest()


def is_library(module: str | None, file: str | None) -> bool:
    homes = tuple(sysconfig.get_path(key) for key in ("stdlib", "purelib", "platlib"))
    ours = (module or "").partition(".")[0] in (*_OURS, *sys.builtin_module_names)
    return ours or (file is not None and (file.startswith(homes) or "site-packages" in file))


class _Walk:
    """Describes a value in text, and notes the user's files that it comes across."""

    def __init__(self) -> None:
        self.files: list[Path] = []
        self._seen: dict[int, Any] = {}

    def describe(self, value: Any) -> str:
        if value is None or isinstance(value, str | bytes | int | float | complex | Path):
            return repr(value)
        if isinstance(value, set | frozenset):
            return repr(sorted(map(self.describe, value)))
        if isinstance(value, tuple):
            return repr(list(map(self.describe, value)))
        if id(value) in self._seen:
            return "again"
        self._seen[id(value)] = value
        return self.describe(self._parts(value))

    def _parts(self, value: Any) -> Any:
        """The simpler values that decide what this one does."""
        if isinstance(value, list | Mapping):
            return tuple(value.items() if isinstance(value, Mapping) else value)
        if isinstance(value, Instance):
            return value.digest
        if isinstance(value, Variant):
            return value.extend, value.allows, value.extra_cost
        if isinstance(value, functools.partial):
            return value.func, value.args, value.keywords
        if isinstance(value, types.MethodType):
            return value.__func__, value.__self__
        if isinstance(value, types.CodeType):
            return value.co_code, value.co_names, value.co_consts
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, types.ModuleType):
            if is_library(value.__name__, file := getattr(value, "__file__", None)):
                return value.__name__
            self.files += [Path(file)] if file else []
            return _public(vars(value))
        if isinstance(value, staticmethod | classmethod | property):
            return getattr(value, "__func__", None) or getattr(value, "fget", None)
        if inner := vars(value).get("__wrapped__") if hasattr(value, "__dict__") else None:
            return inner  # it is cached or compiled, and its state is no part of what it does
        kind = value if isinstance(value, type) else type(value)
        file = getattr(sys.modules.get(kind.__module__), "__file__", None)
        if is_library(kind.__module__, file):
            try:
                return cloudpickle.dumps(value)
            except Exception:  # a lock or an open file, say
                return kind.__qualname__
        self.files += [Path(file)] if file else []
        if kind is value:
            return value.__bases__, _public(vars(value))
        slots = (getattr(value, name, None) for name in getattr(kind, "__slots__", ()))
        return kind, getattr(value, "__dict__", None), *slots

    def _function(self, function: types.FunctionType) -> Any:
        code, cells = function.__code__, []
        for cell in function.__closure__ or ():
            try:
                cells.append(cell.cell_contents)
            except ValueError:  # it is not assigned yet
                cells.append(None)
        if is_library(function.__globals__.get("__name__"), code.co_filename):
            return function.__module__, function.__qualname__, vars(function).get("__wrapped__")
        self.files.append(Path(code.co_filename))
        read = tuple(
            (n, function.__globals__[n]) for n in _names(code) if n in function.__globals__
        )
        return code, function.__defaults__, function.__kwdefaults__, tuple(cells), read


def _names(code: types.CodeType) -> list[str]:
    inner = (_names(part) for part in code.co_consts if isinstance(part, types.CodeType))
    return sorted({*code.co_names, *(name for names in inner for name in names)})


def _public(members: Mapping[str, Any]) -> tuple[Any, ...]:
    """The members of a module or class, without those that Python itself keeps there."""
    return tuple(
        (name, value)
        for name, value in members.items()
        if isinstance(value, types.FunctionType) or not name.startswith(("__", "_abc_"))
    )
