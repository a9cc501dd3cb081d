"""A study's folder of finished runs: one JSON file each, named by the run's key."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ssd_models import InputError, Result, write_instance
from ssd_models.io.atomic import make_folder, replacing, write_text
from ssd_models.io.document import check_header
from ssd_models.io.formats.json_format import dump_json
from ssd_models.problem.errors import located, warn
from ssd_models.problem.provenance import versions
from ssd_models.problem.result import describe
from validation.checks.check import Check
from validation.study.grid import Task

FORMAT, VERSION = "eos-ssd-run", 1
# A run with one of these statuses may do better next time, so a resumed study does it again.
FAILURES = ("error", "timeout", "crashed", "interrupted")
# Empty stand-ins for the large parts of a result, which the table does not need.
_LEFT_ON_DISK: dict[str, Any] = {"assignment": {}, "multipliers": {}, "service": {}}
_LEFT_ON_DISK |= {"history": [], "flows": []}
_OPTIONAL = ("machine", "error", "output", "cost", "relaxed", "cutoff")


@dataclass(frozen=True)
class Record:
    """What the table needs of a run. The assignment and the like stay on disk.

    Attributes:
        cost: If the design is feasible, the checks' figure for it at its best sizes in steady
            states. No bound may be above that.
        relaxed: Whether it solved the instance without the study's variant.
        cutoff: The seconds after which the study's timeout stopped it, or else infinity.
    """

    task: Task
    status: str
    result: Result | None
    checks: list[Check]
    versions: dict[str, str]
    machine: str = "not recorded"
    error: str = ""
    output: str = ""
    cost: float | None = None
    relaxed: bool = False
    cutoff: float = math.inf

    @classmethod
    def of(cls, task: Task, saved: dict[str, Any]) -> "Record":
        result = Result.from_dict(saved["result"] | _LEFT_ON_DISK) if "result" in saved else None
        checks = [Check(**check) for check in saved.get("checks", [])]
        given = {name: saved[name] for name in _OPTIONAL if name in saved}
        return cls(task, saved["status"], result, checks, dict(saved.get("versions", {})), **given)

    @property
    def score(self) -> float | None:
        """What a feasible design costs at the sizes that it has, with what the real day adds."""
        misses_day = any((c.name, c.status) == ("day", "failed") for c in self.checks)
        if self.result is None or self.cost is None or misses_day:
            return None
        # The objective may be a mere claim. If its parts are false too, `cost` is a floor.
        return max(sum(self.result.costs.values()), self.cost) if self.result.costs else self.cost


class Store:
    def __init__(self, folder: Path) -> None:
        self._runs = folder / "runs"
        self._proofs = folder / "certificates"
        make_folder(folder)
        make_folder(self._runs)

    def save(self, task: Task, outcome: dict[str, Any]) -> Record:
        """Write a run's outcome, and any certificate, to the folder. Return its record."""
        if (proof := outcome.pop("certificate", None)) is not None:
            self._save_certificate(task, proof, outcome.get("result"))
            outcome["certificate"] = f"{self._proofs.name}/{task.key}"
        limit = task.time_limit or math.inf
        if task.is_built_in and outcome["status"] == "time_limit" and task.cutoff < limit:
            # The study's timeout stopped it, so a study with a longer one will run it again.
            outcome["cutoff"] = task.cutoff
        record = {
            "format": FORMAT,
            "version": VERSION,
            "key": task.key,
            "method": task.label,
            "options": dict(task.options),
            "instance": describe(task.instance),
            "versions": dict(outcome.get("result", {}).get("versions") or versions()),
            **outcome,
        }
        record.get("result", {}).pop("service", None)  # it follows from the assignment
        write_text(self._runs / f"{task.key}.json", json.dumps(record, allow_nan=False))
        return Record.of(task, record)

    def _save_certificate(self, task: Task, proof: bytes, result: dict[str, Any] | None) -> None:
        """Save all that `verify` needs. Call it before writing the record that marks a run done."""
        make_folder(folder := self._proofs / task.key)
        with replacing(folder / "proof.npz") as scratch:
            scratch.write_bytes(proof)
        if result is not None:
            write_text(folder / "result.json", dump_json(result))
        try:
            write_instance(task.instance, folder / "instance.json")
        except InputError as error:
            warn(f"{folder} has a certificate, but not its instance: {error}")

    def load(self, task: Task) -> Record | None:
        """The saved record of this very run, unless it should be done again."""
        path = self._runs / f"{task.key}.json"
        if not path.exists():
            return None
        try:
            saved = json.loads(path.read_bytes())
            is_newer = saved["version"] > VERSION
            record = None if is_newer or saved["key"] != task.key else Record.of(task, saved)
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            is_newer, record = False, None
        if is_newer:
            with located(path):
                check_header(saved, FORMAT, VERSION)  # it raises, so the file is not overwritten
        if record is None:
            warn(f"{path} is damaged, so that run is done again")
            return None
        lost_proof = "certificate" in saved and not (self._proofs / task.key / "proof.npz").exists()
        has_more_time = record.cutoff < task.cutoff
        return None if record.status in FAILURES or lost_proof or has_more_time else record
