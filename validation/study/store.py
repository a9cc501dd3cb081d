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
# These may not happen again, so they are tried again when a study resumes.
FAILURES = ("error", "timeout", "crashed", "interrupted")
_LEFT_ON_DISK: dict[str, Any] = {"assignment": {}, "multipliers": {}, "service": {}}
_LEFT_ON_DISK |= {"history": [], "flows": []}


@dataclass(frozen=True)
class Record:
    """What the table needs of a run. The assignment and the like stay on disk.

    Attributes:
        cost: The design's cost as the checks found it, if it is feasible.
        relaxed: Whether it solved the instance without the study's variant.
        cutoff: The seconds at which the timeout stopped it, if that did.
    """

    status: str
    error: str
    output: str
    result: Result | None
    machine: str
    versions: dict[str, str]
    cost: float | None
    checks: list[Check]
    relaxed: bool
    cutoff: float

    @classmethod
    def of(cls, saved: dict[str, Any]) -> "Record":
        return cls(
            status=saved["status"],
            error=saved.get("error", ""),
            output=saved.get("output", ""),
            result=Result.from_dict(saved["result"] | _LEFT_ON_DISK) if "result" in saved else None,
            machine=str(saved.get("machine", "")),
            versions=dict(saved.get("versions", {})),
            cost=saved.get("cost"),
            checks=[Check(**check) for check in saved.get("checks", [])],
            relaxed=bool(saved.get("relaxed")),
            cutoff=float(saved.get("cutoff", math.inf)),
        )


class Store:
    def __init__(self, folder: Path) -> None:
        self._runs = folder / "runs"
        self._proofs = folder / "certificates"
        make_folder(folder)
        make_folder(self._runs)

    def save(self, task: Task, outcome: dict[str, Any]) -> Record:
        if (proof := outcome.pop("certificate", None)) is not None:
            self._save_certificate(task, proof, outcome.get("result"))
            outcome["certificate"] = f"{self._proofs.name}/{task.key}"
        limit = task.options.get("time_limit") or math.inf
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
        return Record.of(record)

    def _save_certificate(self, task: Task, proof: bytes, result: dict[str, Any] | None) -> None:
        """All that `verify` needs, before the record that says the run is done."""
        make_folder(self._proofs)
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
            record = None if is_newer or saved["key"] != task.key else Record.of(saved)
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
