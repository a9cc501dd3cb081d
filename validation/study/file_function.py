"""A user's heuristic, or variant, that a study names by its file.

The file is loaded under the name that `import` would give it. Numba writes that name into the
user's own cache, and a spawned process imports by it, so no other name would do.
"""

import contextlib
import importlib
import importlib.util
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from ssd_models import InputError
from ssd_models.io.text import read_bytes
from ssd_models.problem.errors import brief, unknown, warn
from validation.methods.external import wanted_by
from validation.methods.variant import Variant
from validation.study import fingerprint


@dataclass
class FileFunction:
    """The function or variant `name` in the file `path`. It is imported where it runs.

    A machine that lacks the file uses the pickled `copy` instead. `source` is the file's text as it
    was when the runs got their keys.
    """

    path: Path
    name: str
    is_variant: bool = False
    source: bytes = b""
    copy: bytes | None = None

    @classmethod
    def of(cls, text: Any, folder: Path, is_variant: bool = False) -> "FileFunction":
        file, _, name = str(text).rpartition(":")
        if not file or not name.isidentifier():
            key = "variant" if is_variant else "function"
            raise InputError(f'{key} must be like "mine.py:name", not {brief(text)}')
        return cls(folder / Path(file).expanduser(), name, is_variant)

    def traits(self) -> fingerprint.Traits:
        """The function's fingerprint and options. This imports it, and sets `source` and `copy`."""
        self.source = read_bytes(self.path)
        place = _Place.of(self.path)
        with place.entered():
            function = self._import(place)
            found = fingerprint.of_value(function) + fingerprint.of_files([self.path])
        if not place.importable:
            warn(
                f"{self.path} cannot be imported under its own name; if it uses Numba's cache or "
                "starts processes, give it a name that ends in .py and that no library has"
            )
        with contextlib.suppress(Exception):  # then it runs only where its file is
            self.copy = cloudpickle.dumps(function)
        return fingerprint.Traits(found, wanted_by(function))

    def load(self) -> Any:
        """Import the function in a study's worker process.

        Its folders stay importable until a file from other folders is loaded.
        """
        if not self.path.exists() and self.copy is not None:
            return cloudpickle.loads(self.copy)
        if read_bytes(self.path) != self.source:
            raise InputError(f"{self.path} has changed since the study began; run the study again")
        place = _Place.of(self.path)
        if place.folders not in _ENTERED:  # another method's helpers may share names
            while _ENTERED:
                _ENTERED.popitem()[1].close()
            _ENTERED[place.folders] = contextlib.ExitStack()
            _ENTERED[place.folders].enter_context(place.entered())
        return self._import(place)

    def _import(self, place: "_Place") -> Any:
        """Runs the file afresh, so that an edit is seen, and gives what it has under the name."""
        module = types.ModuleType(place.module)
        module.__file__ = str(self.path)
        package, _, last = place.module.rpartition(".")
        module.__package__ = package
        if self.path.name == "__init__.py":
            module.__package__ = place.module
            module.__path__ = [str(self.path.parent)]
        try:
            with contextlib.redirect_stdout(sys.stderr):
                if package:
                    vars(importlib.import_module(package)).setdefault(last, module)
                sys.modules[place.module] = module
                exec(compile(self.source, self.path, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == str(self.path)]
            line = lines[-1] if lines else getattr(error, "lineno", None)  # a SyntaxError's
            where = f"line {line}" if line else "in its package"
            raise InputError(f"{self.path}: {where}: {error!r}") from None
        kind: Any = Variant if self.is_variant else Callable
        fitting = {name: value for name, value in vars(module).items() if isinstance(value, kind)}
        if self.name not in fitting:
            what = "Variant" if self.is_variant else "function"
            raise InputError(f"{self.path}: {unknown(what, self.name, fitting)}")
        return fitting[self.name]


# The folders that this worker imports from now, with the stack that undoes `_Place.entered`.
_ENTERED: dict[tuple[Path, ...], contextlib.ExitStack] = {}


@dataclass(frozen=True)
class _Place:
    """A file's module, and the folders to import from: its own, and that above its package."""

    module: str
    folders: tuple[Path, ...]
    importable: bool

    @classmethod
    def of(cls, path: Path) -> "_Place":
        root = path.parent
        parts = [] if path.name == "__init__.py" else [path.stem]
        while (root / "__init__.py").is_file() and root.name.isidentifier():
            root, parts = root.parent, [root.name, *parts]
        if parts and path.suffix == ".py" and "." not in path.stem and _is_free(parts[0], root):
            return cls(".".join(parts), tuple(dict.fromkeys([root, path.parent])), True)
        return cls(f"eos_ssd_method_{path.stem.replace('.', '_')}", (path.parent,), False)

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        """Import from here, and forget those modules after, so that edits are seen.

        Modules of the same name that the program already has are put aside meanwhile.
        """
        top = self.module.partition(".")[0]
        added = [str(folder) for folder in self.folders]
        aside = {n: sys.modules.pop(n) for n in list(sys.modules) if n.partition(".")[0] == top}
        before = set(sys.modules)
        writes = sys.dont_write_bytecode
        sys.path[:0] = added
        sys.dont_write_bytecode = True  # Python would miss an edit that keeps size and second
        importlib.invalidate_caches()
        try:
            yield
        finally:
            for name in sys.modules.keys() - before:
                if self._holds(name):
                    del sys.modules[name]
            sys.modules.update(aside)
            sys.dont_write_bytecode = writes
            for folder in added:
                with contextlib.suppress(ValueError):  # the user's code may have changed the path
                    sys.path.remove(folder)

    def _holds(self, name: str) -> bool:
        """Whether the loaded module `name` is the user's own, from one of these folders."""
        file = getattr(sys.modules[name], "__file__", None) or ""
        inside = any(Path(file).is_relative_to(folder) for folder in self.folders)
        return inside and not fingerprint.is_library(name, file)


def _is_free(name: str, root: Path) -> bool:
    """Whether a module in `root` can have this name, and hide no library."""
    if name in sys.stdlib_module_names or name == "__main__":
        return False
    if name in sys.modules:
        file = getattr(sys.modules[name], "__file__", None)
    else:
        file = getattr(importlib.util.find_spec(name), "origin", None)
    if file is not None and Path(file) in (root / f"{name}.py", root / name / "__init__.py"):
        return True
    return not fingerprint.is_library(name, file)
