"""No command loses an input, a design or an output that could have been saved."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest

from ssd_models import InputError, read_instance, read_result, write_instance
from ssd_models.problem.run import handling_stops
from tests.lagrangian.engine.test_solve import hard
from validation.cli.outputs import deliver

COSTS = "--curve linear --capacity-cost 27.5 --service-cost 0 --waiting-cost 15"
TABLES = f"--sites plan-sites.csv --customers customers.csv {COSTS}"


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "command",
    [
        f"solve {TABLES} --out plan.csv",
        f"solve {TABLES} --out link.csv",
        f"solve {TABLES} --periods out/summary.csv --out out",
        f"solve {TABLES} --certificate customers.csv",
        f"sweep {TABLES} --over demand_scale=1,2 --out customers.csv",
        f"report {TABLES} --today today.html --out today.html",
        f"validate {TABLES} today.html --report today.html",
        f"convert {TABLES} --out .",
        "solve a.json --warm-start r.json --out r.json",
        "solve a.xlsx --out a.xlsx",
        f"solve --sites a.xlsx:sites --customers customers.csv {COSTS} --out a.xlsx",
        "solve folder --out folder/sites.csv",
        "convert folder folder",
        "export a.lp --format json --out a.lp",
    ],
)
def test_an_output_that_is_an_input_is_refused_before_the_solve(cli, inputs, command):
    shutil.copytree(inputs / "guesses/output-over-input", ".", dirs_exist_ok=True)
    cli("convert", *TABLES.split(), "--out", "a.json")
    for name in {"a.xlsx", "folder"} & set(command.split()):
        cli("convert", "a.json", "--out", name)
    if "r.json" in command:
        cli("solve", "a.json", "--out", "r.json")
    shutil.copy("a.json", "a.lp")
    os.link("customers.csv", "link.csv")
    Path("today.html").write_text("customer,site\nc1,A\nc2,A\n")
    Path("out").mkdir()
    Path("out/summary.csv").write_text("name,hours,factor\nam,4,1\npm,4,2\n")
    before = contents()
    ended = cli(*command.split())
    assert (ended.status, ended.out) == (2, "")
    assert "would replace an input" in ended.err
    assert contents() == before


def test_two_outputs_do_not_share_a_file(cli):
    ended = cli("solve", "example:small", "--out", "r.csv", "--certificate", "r-sites.csv")
    assert (ended.status, contents()) == (2, {})


@pytest.mark.skipif(os.name != "posix", reason="it needs these signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_saves_the_design_and_its_proof(tmp_path, name):
    """As a job in the background of a shell, which ignores Ctrl-C and has no terminal."""
    write_instance(hard(250), tmp_path / "a.json")
    program = "import validation.cli as c, validation.cli.progress as p\n"
    program += "p.FIRST_IN_LOG = p.IN_LOG = 0.05\nc.main()"
    command = ["solve", "a.json", "--gap", "0", "--out", "r.json", "--certificate", "p.npz"]

    def in_background():
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGHUP, signal.SIG_DFL)

    with subprocess.Popen(
        [sys.executable, "-c", program, *command],
        cwd=tmp_path,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=in_background,
    ) as process:
        assert any(line.startswith("Working:") and "%" in line for line in process.stderr)
        process.send_signal(getattr(signal, name))
        process.send_signal(getattr(signal, name))
        process.stderr.read()
        assert process.wait(600) == 130
    assert read_result(tmp_path / "r.json").status == "interrupted"
    assert sorted(os.listdir(tmp_path)) == ["a.json", "p.npz", "r.json"]


@pytest.mark.parametrize("more", [[], ["--alternatives", 1]])
def test_a_certificate_that_cannot_be_written_costs_nothing_else(cli, monkeypatch, more):
    def full(scratch, path, replace=os.replace):
        if str(path).endswith(".npz"):
            raise OSError(28, "No space left on device")
        replace(scratch, path)

    monkeypatch.setattr(os, "replace", full)
    ended = cli("solve", "example:small", "--out", "r.json", "--certificate", "p.npz", *more)
    assert (ended.status, "3,441.99" in ended.out, "No space left" in ended.err) == (2, True, True)
    assert len(read_result("r.json").alternatives or ()) == bool(more)


def test_every_output_is_tried_and_every_failure_is_told(capsys):
    made = []

    def fail(error):
        raise error

    def signalled():
        signal.raise_signal(signal.SIGINT)
        made.append("after Ctrl-C")

    with pytest.raises(OSError, match="second"):
        deliver([lambda: fail(InputError("first")), lambda: fail(OSError("second")), signalled])
    assert (made, capsys.readouterr().err) == (["after Ctrl-C"], "error: first\n")


def test_a_program_keeps_its_own_handler_of_a_signal():
    before = signal.getsignal(signal.SIGTERM)
    with handling_stops(print):
        assert (signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)) == (
            print,
            before,
        )
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_notices_reach_every_output(cli, small):
    write_instance(small, "tables")
    rows = Path("tables/customers.csv").read_text().splitlines()
    Path("tables/customers.csv").write_text("".join(f"{row},=colour\n" for row in rows))
    for out in ("r.json", "r.xlsx", "r.csv"):
        assert cli("solve", "tables", "--out", out).status == 0
    cli("report", "tables", "--methods", "enumerate")
    [notice] = json.loads(Path("r.json").read_text())["notices"]
    assert "=colour" in notice
    assert read_result("r.json").notices == (notice,)
    assert openpyxl.load_workbook("r.xlsx")["notices"]["A2"].value == notice
    assert all("=colour" in Path(name).read_text() for name in ("r-notices.csv", "report.html"))
    with pytest.warns(UserWarning, match="=colour"):
        assert read_instance("tables").replace(fixed_cost=1).notices == (notice,)
