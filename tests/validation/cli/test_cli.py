import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from ssd_models import evaluate, generate, read_instance, read_result, write_instance
from ssd_models.enumeration import solve_enumerate
from tests.lagrangian.engine.test_solve import hard


@pytest.mark.parametrize("method", ["lagrangian", "milp", "conic"])
def test_json_is_alone_on_standard_output(method):
    command = [sys.executable, "-m", "validation", "solve", "example:small", "--json"]
    result = json.loads(subprocess.check_output([*command, "--method", method]))
    assert result["objective"] == pytest.approx(3441.99, rel=0.01 if method == "conic" else 1e-5)
    assert result.keys() >= {"format", "status", "gap", "costs", "sites", "multipliers", "versions"}


def test_cap71(cli, data):
    assert "932,615.75" in cli("solve", data / "orlib/cap71.txt", "--classical").out


def test_validate_runs_both_sides(cli):
    ended = cli("validate", "example:small")
    assert ended.status == 0
    assert all(word in ended.out for word in ("lagrangian", "milp", "oa", "agree"))


def test_options_override_the_file(cli):
    options = "--curve", "fractional", "--capacity-cost", 900, "--epsilon", 0.1, "--method", "oa"
    assert "linear_beyond=100" in cli("solve", "example:small", *options).out
    result = json.loads(cli("solve", "example:small", *options, "--json").out)
    changed = read_instance("example:small", curve="fractional", capacity_cost=900)
    assert (result["instance"]["hash"], result["linearized"]["epsilon"]) == (changed.digest, 0.1)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("solve nowhere.json", 2, "nowhere.json: No such file"),
        ("solve", 2, "give either an instance"),
        ("solve example:smal", 2, "did you mean 'small'"),
        ("solve example:small --method lagrange", 2, "did you mean 'lagrangian'"),
        ("solve example:small --gap -1", 2, "gap must be at least 0"),
        ("solve example:small --time-limit nan", 2, "time_limit must be finite"),
        ("solve example:small --capacity-cost 0", 2, "no best capacity"),
        ("solve example:small --solver highs", 2, "takes no option 'solver'"),
        ("solve example:small --out no/such/r.json", 2, "cannot write"),
        ("solve example:small --out r.txt", 2, "end the name in"),
        ("solve example:small --servers 2 --method oa", 2, "does not support servers"),
        ("solve example:small --max-distance 5", 3, "customer 'C'"),
        ("validate example:small --max-distance 9 --max-sites 1", 3, "max_sites is 1"),
        ("verify example:small", 2, "one result file"),
        ("export example:small m.lp --method minlp", 2, "needs .nl"),
        ("generate plane --sites 1000000000", 2, "at most"),
        ("study nowhere.toml", 2, "nowhere.toml"),
        ("study paper --data .", 2, "Holmberg files"),
        ("bench --suite fast", 2, "unknown suite"),
    ],
)
def test_one_clear_message_and_its_status(cli, arguments, status, message):
    ended = cli(*arguments.split())
    assert (ended.status, ended.out) == (status, "")
    assert message in ended.err
    assert len(ended.err.splitlines()) == 1


def test_two_tables_as_arguments_are_told_their_options(cli):
    ended = cli("solve", "sites.csv", "towns.csv")
    assert (ended.status, "--sites and --customers" in ended.err) == (2, True)


def test_generate_convert_solve_and_check(cli):
    assert (
        cli("generate", "holmberg", "--sites", 3, "--customers", 5, "--out", "a.json").status == 0
    )
    assert (
        cli("convert", "a.json", "b.xlsx").status
        == cli("convert", "b.xlsx", "--out", "c").status
        == 0
    )
    assert read_instance("c") == generate("holmberg", 3, 5)
    tables = "--sites", "c/sites.csv", "--customers", "c/customers.csv", "--access", "c/access.csv"
    for out in ("r.json", "r.csv"):
        assert cli("solve", *tables, "--out", out).status == 0
    assert cli("verify", *tables, "r.json").status == 0
    assert cli("solve", "c", "--warm-start", "r.json").status == 0
    assert cli("validate", "c", "r.csv").status == 0
    assert cli("report", "c", "r.json", "--out", "r.html").status == 0
    assert cli("export", "c", "--out", "m.mps").status == 0
    Path("r.csv").write_text("customer,site\nC1,S1\n")
    assert cli("validate", "c", "r.csv").status == 1


def test_no_output_replaces_an_input(cli, small):
    write_instance(small, "a.json")
    write_instance(small, "tables")
    for source, out in (("a.json", "a.json"), ("a.json", "tables"), ("tables", "tables/sites.csv")):
        assert cli("solve", source, "--out", out).status == 2
    assert read_instance("a.json") == read_instance("tables") == small


def test_names_are_printed_as_typed(cli, small):
    names = ["[bold]x[/bold]", ":smile:", "a\x1b[31m", "[/]"]
    write_instance(small.replace(site_ids=names, status="open", name="[red]"), "a.json")
    out = cli("solve", "a.json").out
    assert all(name in out for name in ("[red]", *names[:2], "a\\x1b[31m", "[/]"))


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("method", ["lagrangian", "milp"])
def test_live_bounds_and_ctrl_c(tmp_path, method):
    write_instance(hard(250 if method == "lagrangian" else 90), tmp_path / "a.json")
    screen, line = os.openpty()
    command = [sys.executable, "-m", "validation", "solve", tmp_path / "a.json", "--gap", "0"]
    command += ["--method", method, "--out", tmp_path / "r.json"]
    with subprocess.Popen(
        command,
        stdout=subprocess.DEVNULL,
        stderr=line,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(line)
        shown = b""
        while b"bound" not in shown:
            shown += os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    os.close(screen)
    result = read_result(tmp_path / "r.json")
    assert result.status == "interrupted"
    assert 0 < result.lower_bound < result.objective


def test_verbose_shows_the_steps_and_leaves_json_alone(cli):
    assert "first design" not in cli("solve", "example:small").out
    assert "first design" in cli("solve", "example:small", "--verbose").out
    ended = cli("solve", "example:small", "--verbose", "--json")
    assert json.loads(ended.out)["status"] == "solved"
    assert "bound raised" in ended.err
    assert "no effect" in cli("solve", "example:small", "--verbose", "--method", "enumerate").err


def test_a_certificate_measures_a_design_in_a_table(cli, small):
    assert cli("solve", "example:small", "--certificate", "p.npz").status == 0
    site = small.site_ids[0]
    Path("d.csv").write_text(
        "customer,site\n" + "".join(f"{j},{site}\n" for j in small.customer_ids)
    )
    said = json.loads(
        cli("verify", "example:small", "d.csv", "--certificate", "p.npz", "--json").out
    )
    cost = evaluate(small, [0] * small.n_customers).objective
    optimum = solve_enumerate(small).objective
    assert said["certified_gap"] == pytest.approx(1 - optimum / cost, abs=1e-4)
    Path("d.csv").write_text(f"customer,site\n{small.customer_ids[0]},{site}\n")
    assert "d.csv" in cli("verify", "example:small", "d.csv").err
