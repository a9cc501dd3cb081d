import os
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import ssd_models

os.environ.setdefault("MPLBACKEND", "Agg")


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


class Ended(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, in a scratch folder."""
    from validation.cli.app import app

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["eos-ssd", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            app(prog_name="eos-ssd")
        return Ended(ending.value.code, *capsys.readouterr())

    return run
