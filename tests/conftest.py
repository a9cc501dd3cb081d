import gc
import os
import signal
import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pytest
import typer

import ssd_models
from lagrangian.engine.searches import SEARCHES
from ssd_models.problem.run import Run
from tests.clock import readings

os.environ.setdefault("MPLBACKEND", "Agg")
# As in the command: at its default pace, the collector scans the libraries' objects over and over.
gc.set_threshold(200_000, 20, 100)
# No test is to depend on how long earlier ones took, so this process runs compiled kernels from the
# start. The programs that tests start choose for themselves, as a user's do.
for search in SEARCHES.values():
    search.allowance.used_up = True


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("EOS_SSD_BENCHMARKS")
    if not folder:
        pytest.skip("set EOS_SSD_BENCHMARKS to the folder of benchmark files")
    return Path(folder).resolve()


@pytest.fixture
def inputs():
    """Small stand-ins for the kinds of file that people have."""
    return Path(__file__).parent / "inputs"


@pytest.fixture
def small():
    return ssd_models.read_instance("example:small")


@pytest.fixture
def ticking(monkeypatch):
    """Makes a time limit a count of looks at the clock, which no machine's speed changes."""
    monkeypatch.setattr(Run, "seconds", property(readings))


@pytest.fixture
def impatient(monkeypatch):
    """Gives a study's method `hangs` these seconds, and leaves the others their usual timeout."""
    from validation.study import Study

    runs = Study.runs

    def give(seconds):
        def changed(study, *arguments):
            return [
                (row, replace(task, timeout=seconds) if task.label == "hangs" else task)
                for row, task in runs(study, *arguments)
            ]

        monkeypatch.setattr(Study, "runs", changed)

    return give


class Ended(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(scope="session")
def eos_ssd():
    """Building it from its functions takes longer than most of its runs."""
    from validation.cli.app import build

    return typer.main.get_command(build())


@pytest.fixture
def cli(eos_ssd, capsys, monkeypatch, tmp_path):
    """Runs the command in this process, in a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["eos-ssd", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            eos_ssd(prog_name="eos-ssd")
        return Ended(ending.value.code, *capsys.readouterr())

    return run


@pytest.fixture(autouse=True, scope="session")
def _ctrl_c_is_heard():
    """A shell starts background jobs with Ctrl-C ignored, and some tests press it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
