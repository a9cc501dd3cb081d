"""The command when its surroundings fail, and when a search stalls."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from ssd_models import InputError, Progress, generate, read_instance
from ssd_models.io import atomic
from ssd_models.problem.fields import FIELDS
from validation.cli import progress


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="it needs /dev/full")
@pytest.mark.parametrize(
    "arguments", [["generate"], ["solve", "example:small", "--method", "enumerate"]]
)
def test_a_full_standard_output(arguments):
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            [sys.executable, "-m", "validation", *arguments], stdout=full, stderr=subprocess.PIPE
        )
    assert (done.returncode, done.stderr) == (
        2,
        b"error: standard output: No space left on device\n",
    )


def test_ctrl_c_while_the_libraries_load():
    program = """
import sys
def press(event, details):
    if event == "import" and details[0] == "numpy":
        raise KeyboardInterrupt
sys.addaudithook(press)
from validation.cli import main
main()
"""
    done = subprocess.run(
        [sys.executable, "-c", program, "solve", "example:small"], capture_output=True
    )
    assert (done.returncode, done.stderr.strip()) == (130, b"interrupted")


def test_an_unwritable_folder_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def refuse(*_, **__):
        tries.append(1)
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(os, "open", refuse)
    monkeypatch.setattr("tempfile._os", type("Windows", (), vars(os) | {"name": "nt"}))
    with pytest.raises(InputError, match="Permission denied"):
        atomic.check_writable(tmp_path / "r.json")
    assert tries == [1]


def test_a_refusal_for_size_tells_the_two_apart(tmp_path):
    with pytest.raises(InputError, match="at most 20,000,000, not 20,000,001"):
        generate("plane", 1, 20_000_001)
    for name in ("sites", "customers"):
        (tmp_path / f"{name}.csv").write_text("a title\n" * 50 + "id,demand\na,1\n")
    with pytest.raises(InputError, match="first 50 rows"):
        read_instance(tmp_path)


@pytest.mark.parametrize(("shrinking", "said"), [(0.999, 1), (0.95, 0)])
def test_a_stuck_gap_is_said_once(capsys, shrinking, said):
    live = progress.Status(1e-4).bounds
    for second in range(60):
        live(Progress(0, second, 100 - shrinking**second, 100))
    text = capsys.readouterr().err
    assert [
        text.count(word) for word in ("stayed near 0.98", "--gap", "--time-limit", "Ctrl-C")
    ] == [said] * 4


@pytest.mark.parametrize(
    "source", ["layouts/rows.txt", "layouts/pmed.txt", "today", "highs-1.14.json"]
)
@pytest.mark.filterwarnings("ignore::ssd_models.InputWarning")
def test_every_field_is_an_option_for_every_kind_of_source(inputs, source, cli):
    plain = read_instance(inputs / source)
    for name, field in FIELDS.items():
        if field.numeric:
            given = {name: 3 if field.high > 1 else 0.5}
            given |= {"wait_target": 2, "wait_share": 0.5} if name.startswith("wait_") else {}
            if name in ("waiting_room", "lost_cost", "max_lost_share"):
                given = {"server_rate": 3, "waiting_room": 3, "lost_cost": 3} | given
                given |= {"max_capacity": 300}
            given |= {"server_rate": 3, "lost_cost": 3} if name == "patience" else {}
            given |= {"server_rate": 3} if name in ("budget", "max_servers") else {}
            # A waiting room needs exponential service, and a ceiling must hold what is built.
            given = {"servers": 1, "service_cv": 1, "existing_capacity": 0} | given
            assert not np.all(getattr(plain, name) == given[name]), name
            read = read_instance(inputs / source, **given)
            assert np.all(getattr(read, name) == given[name]), name
            flags = [part for key, value in given.items() for part in (FIELDS[key].option, value)]
            assert json.loads(cli("convert", inputs / source, *flags).out) == read.to_dict(), name
