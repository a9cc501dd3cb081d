"""An entry of a study's `methods`: one of ours with its options, a function, or a program."""

import shutil
import subprocess
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ssd_models import InputError, Instance, Result, SsdError, write_instance
from ssd_models.io.formats.json_format import parse_json
from ssd_models.io.text import read_text
from ssd_models.problem.errors import brief, located
from ssd_models.problem.provenance import VERSION
from ssd_models.problem.site.linearization import check_epsilon
from ssd_models.problem.values import number
from validation.methods.by_name import check_method, option_names
from validation.methods.external import as_result, label_of, wanted_by
from validation.methods.variant import PARTS
from validation.study import fingerprint
from validation.study.cases import check_known
from validation.study.file_function import FileFunction
from validation.study.fingerprint import Traits

KINDS = ("function", "command", "method")
MOST_SECONDS = 1e9
# The study itself sets these, from `certify` and `variant`.
_NOT_OPTIONS = ("callback", "certificate", *PARTS)
# The bytes that are kept from the end of a failed program's output.
_KEPT_OUTPUT = 4000
# A file system refuses even to look for a name that is much longer.
_LONGEST_NAME = 250


class RunFailed(SsdError):
    """A program gave no design. `output` is the end of what it wrote."""

    def __init__(self, status: str, message: str, log: Path) -> None:
        super().__init__(message)
        self.status = status
        with log.open("rb") as file:
            file.seek(max(0, log.stat().st_size - _KEPT_OUTPUT))
            self.output = file.read().decode(errors="replace").strip()


@dataclass(frozen=True)
class Labelled:
    """A method with its name in the tables. Only a built-in one has `options`."""

    label: str
    method: Any
    options: Mapping[str, Any] = field(default_factory=dict)


def as_labelled(entry: Any, folder: Path = Path(), label: str | None = None) -> Labelled:
    """A `Labelled` from a method's name, a function, or a table of a study file."""
    if isinstance(entry, Labelled):
        return entry
    if not isinstance(entry, Mapping):
        return Labelled(label or label_of(entry), entry if callable(entry) else check_method(entry))
    if "method" not in entry:
        check_known("key of a method", entry, ("name", *KINDS))
    name = entry.get("name", label or entry.get("method"))
    if not isinstance(name, str) or not name.strip() or len(entry.keys() & set(KINDS)) != 1:
        raise InputError(
            f"a method needs a name, and one of function, command and method: {brief(entry)}"
        )
    with located(f"method {brief(name)}"):
        if "command" in entry:
            return Labelled(name, Program.of(entry["command"], folder.resolve()))
        if "function" in entry:
            return Labelled(name, FileFunction.of(entry["function"], folder.resolve()))
        method = check_method(entry["method"])
        options = {key: value for key, value in entry.items() if key not in ("name", "method")}
        return Labelled(name, method, _checked_options(method, options))


def _checked_options(method: str, options: dict[str, Any]) -> dict[str, Any]:
    if options:
        check_known("option", options, [n for n in option_names(method) if n not in _NOT_OPTIONS])
    for name, value in options.items():
        if not isinstance(value, str | int | float):
            raise InputError(
                f"{name} must be one number or word, not {brief(value)}; "
                "for several values, list the method once for each"
            )
    for name, high in (("gap", 1), ("time_limit", MOST_SECONDS)):
        if name in options:
            options[name] = number(name, options[name], 0, high)
    if "epsilon" in options:
        options["epsilon"] = check_epsilon(options["epsilon"])
    return options


def traits(method: Any) -> Traits:
    if isinstance(method, str):
        return Traits(f"{method} {VERSION}", {})
    if isinstance(method, Program | FileFunction):
        return method.traits()
    return Traits(fingerprint.of_value(method), wanted_by(method))


@dataclass(frozen=True)
class Program:
    """A user's command as a method. It runs in `folder`, with no shell."""

    command: tuple[str, ...]
    folder: Path

    @classmethod
    def of(cls, command: Any, folder: Path) -> "Program":
        is_words = isinstance(command, list | tuple) and all(isinstance(w, str) for w in command)
        if not (is_words and _mentions(command, "instance") and _mentions(command, "result")):
            raise InputError(
                f'command must be a list like ["./mine", "{{instance}}", "{{result}}"], '
                f"not {brief(command)}"
            )
        return cls(tuple(command), folder)

    def _executable(self) -> Path:
        word = self.command[0]
        found = self.folder / word if Path(word).name != word else shutil.which(word)
        if found is None or not Path(found).is_file():
            raise InputError(
                f"there is no program {brief(word)}; one beside the study is ./{Path(word).name}"
            )
        return Path(found)

    def traits(self) -> Traits:
        """A fingerprint of the command and its files, and the options that the command mentions."""
        # Any argument may name a file, as in `mine.py`, `-m mine` or `--settings=k.json`.
        names = [word.rpartition("=")[2] for word in self.command[1:] if len(word) < _LONGEST_NAME]
        files = [self.folder / f"{name}{ending}" for name in names for ending in ("", ".py")]
        takes = (key for key in ("seed", "time_limit") if _mentions(self.command, key))
        found = repr(self.command) + fingerprint.of_files([self._executable(), *files])
        return Traits(found, dict.fromkeys(takes, True))

    def run(
        self, instance: Instance, label: str, options: Mapping[str, Any], timeout: float
    ) -> Result:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            files = {name: Path(scratch, f"{name}.json") for name in ("instance", "result")}
            write_instance(instance, files["instance"])
            words = list(self.command[1:])
            for key, value in {**options, **files}.items():
                text = str(value).removesuffix(".0")
                words = [word.replace(f"{{{key}}}", text) for word in words]
            log = Path(scratch, "output")
            try:
                seconds = self._timed(words, log, timeout)
                return replace(_read(instance, label, files["result"]), seconds=seconds)
            except (InputError, OSError) as error:
                message = str(error).replace(str(files["result"]), "its result file")
                raise RunFailed("error", message, log) from None

    def _timed(self, arguments: list[str], log: Path, timeout: float) -> float:
        """Run the program, and return the seconds that it took."""
        with log.open("wb") as sink:
            command = [str(self._executable()), *arguments]
            started = time.perf_counter()
            process = subprocess.Popen(
                command, cwd=self.folder, stdin=subprocess.DEVNULL, stdout=sink, stderr=sink
            )
        # A timer kills it, since a wait with a timeout polls, and so would end late.
        timer = threading.Timer(timeout, process.kill)
        timer.start()
        code = process.wait()
        seconds = time.perf_counter() - started
        timer.cancel()
        if code and seconds >= timeout:
            raise RunFailed("timeout", f"killed after {timeout:g} s", log)
        if code:
            raise RunFailed("crashed", f"the program ended with code {code}", log)
        return seconds


def _mentions(command: Sequence[str], key: str) -> bool:
    return any(f"{{{key}}}" in word for word in command)


def _read(instance: Instance, label: str, path: Path) -> Result:
    text = read_text(path)
    with located(path):
        data = parse_json(text)
        if not isinstance(data, dict) or not isinstance(data.get("assignment"), dict | list):
            raise InputError('it needs an "assignment" of customer ids to site ids')
        return as_result(instance, data, label)
