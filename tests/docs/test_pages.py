import io
import json
import os
import re
import shlex
import sys
import threading
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import fields
from pathlib import Path

import pytest

import validation
from scripts import reference_pages
from ssd_models import Instance, OpenSite, Progress, Result
from tests.docs.runner import WAITING, as_shown, matches, pictures, run_page, shell
from validation.cli import progress
from validation.study import Study

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/tutorials/*.md"))]


@pytest.fixture
def run(eos_ssd, monkeypatch):
    """Runs the first eos-ssd command of a page in a shell, and spares the others a new Python."""
    started = []
    # A page may call `python`, which some machines have only in the virtual environment.
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)

    def run(command):
        words = shlex.split(command.replace("\\\n", ""))
        started.append(words[0])
        if words[0] != "eos-ssd" or started.count("eos-ssd") == 1:
            return shell(command)
        monkeypatch.setattr(sys, "argv", words)
        output = io.StringIO()
        with redirect_stdout(output), redirect_stderr(output), pytest.raises(SystemExit) as ending:
            eos_ssd(prog_name="eos-ssd")
        return as_shown(output.getvalue(), ending.value.code)

    return run


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_runs_as_written(page, tmp_path, run):
    assert run_page(page, tmp_path, run) == page.read_text(encoding="utf-8")
    assert pictures(page)
    for picture in pictures(page):
        assert picture.exists()
        assert list(tmp_path.rglob(picture.name)), f"the page does not draw {picture.name}"


def test_stale_output_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    text = "```python\nprint(1 + 1)\n```\n```text\n{}\n```\n```console\n$ echo {}\n3\n```\n"
    page.write_text(text.format(7, 3))
    assert run_page(page, tmp_path) == text.format(2, 3)
    page.write_text(text.format(2, 4))
    assert run_page(page, tmp_path).endswith("$ echo 4\n4\n```\n")
    row = "milp  solved  3,441.99  0.0007%  2  0.016"
    assert matches(f"...\n{row}", "title\nmilp solved 3,441.96 0.0000% 2 1.5")
    assert not matches(row, row.replace("3,441", "3,443"))
    assert not matches(row, row.replace(" 2 ", " 3 "))


def test_what_only_a_slow_machine_prints_is_left_out(monkeypatch, capsys):
    monkeypatch.setattr(progress, "FIRST_IN_LOG", 0)
    written = threading.Event()
    monkeypatch.setattr(sys.stderr, "flush", written.set)
    with progress.showing_status(1e-4) as status:
        written.wait()
        for second in (0, 60):
            status.bounds(Progress(0, second, 90, 100))
    said = capsys.readouterr().err
    assert len(said.splitlines()) == 2
    assert WAITING.sub("", f"{said}4 of 36 runs\n") == "4 of 36 runs\n"


def test_the_readme_links_to_every_page():
    links = set(re.findall(r"\]\((docs/.*?\.md)", (ROOT / "README.md").read_text(encoding="utf-8")))
    assert links == {page.relative_to(ROOT).as_posix() for page in ROOT.glob("docs/**/*.md")}


def test_the_reference_pages_are_current():
    for path, text in reference_pages.pages().items():
        assert path.read_text(encoding="utf-8") == text, "run scripts/reference_pages.py"


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("model.md", reference_pages.FIELDS),
        ("results.md", [field.name for field in fields(Result) + fields(OpenSite)]),
        ("studies.md", [field.name for field in fields(Study)]),
    ],
)
def test_what_the_reference_pages_leave_to_another_page_is_there(page, names):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    assert [name for name in names if not re.search(rf"`\[?{name}\]?`", text)] == []


def test_the_site_lists_every_page():
    links = set(
        re.findall(r'"([\w/-]+\.md)"', (ROOT / "zensical.toml").read_text(encoding="utf-8"))
    )
    pages = {page.relative_to(ROOT / "docs").as_posix() for page in ROOT.glob("docs/**/*.md")}
    assert links == {"index.md", "CHANGELOG.md", *pages}


def test_the_sample_result_is_true_of_the_sample_instance():
    text = (ROOT / "docs/formats.md").read_text(encoding="utf-8")
    instance, result = map(json.loads, re.findall(r"```json\n(.*?)```", text, re.S))
    assert not validation.verify(Instance.from_dict(instance), Result.from_dict(result)).failures


def missing_sources(text):
    """The Python files that a page names in code type and that end no path of the project."""
    folders = "lagrangian", "scripts", "ssd_models", "tests", "validation"
    files = [
        f"/{p.relative_to(ROOT).as_posix()}" for f in folders for p in (ROOT / f).rglob("*.py")
    ]
    # A tutorial's reader writes these.
    tutorials = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    written = re.findall(r'```python title="(\S+)"', tutorials)
    named = re.findall(r"[\w/]+\.py\b", " ".join(re.findall(r"(?<!`)`([^`\n]+)`", text)))
    return [n for n in named if n not in written and not any(f.endswith(f"/{n}") for f in files)]


def test_no_page_names_a_source_file_that_does_not_exist():
    assert missing_sources("`problem/fields.py`, `io/fields.py`, `elds.py`") == [
        "io/fields.py",
        "elds.py",
    ]
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        assert not missing_sources(page.read_text(encoding="utf-8")), page.name
