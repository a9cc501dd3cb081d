"""Runs a page of the docs as a reader would, and holds its output against what the page shows.

A block with a title is a file to save. A `python` block runs, and the `text` block after it is
its output. A `console` block holds commands, each with its output. A line `...` stands for any
lines. `python tests/docs/runner.py --update PAGE...` rewrites stale output, and the pictures.
It writes such output in full, so put `...` back in place of the lines that the page does not need.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```$', re.M | re.S)
NUMBER = re.compile(r"(-?\d[\d,]*(?:\.\d+)?(?:e-?\d+)?%?)")
TIMES = re.compile(r"(\bsolved\b.*[%–].*) [\d.]+$|(\bin) [\d.]+s$|(%) +[\d.e-]+(?= +\d+ +\d+$)")
# What is said only to someone who is kept waiting.
WAITING = re.compile(
    r"^(Compiling the engine|.*building the font cache|Working: |The gap has stayed).*\n",
    re.M,
)


def alike(shown, real):
    """Equal but for times, spacing, and what the default gap of 1e-4 leaves open."""
    a, b = (
        NUMBER.split(re.sub(r"\s+|─+", " ", TIMES.sub(r"\1\2\3", line.strip())).strip())
        for line in (shown, real)
    )
    if a[::2] != b[::2]:
        return False
    for first, second in zip(a[1::2], b[1::2], strict=True):
        x, y = (float(text.replace(",", "").rstrip("%")) for text in (first, second))
        if round(abs(x - y), 12) > (0.01 if first.endswith("%") else 1e-4 * abs(x)):
            return False
    return True


def matches(shown, real):
    def rest(expected, found):
        if not expected:
            return not found
        if expected[0].strip() == "...":
            return any(rest(expected[1:], found[n:]) for n in range(len(found) + 1))
        return bool(found) and alike(expected[0], found[0]) and rest(expected[1:], found[1:])

    return rest(*([line for line in text.splitlines() if line.strip()] for text in (shown, real)))


def shell(command):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    own = {k: v for k, v in os.environ.items() if not k.startswith(("PYTEST", "FORCE_COLOR"))}
    ended = subprocess.run(
        command,
        shell=True,
        env=own | {"PATH": path, "PYTHONUTF8": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        timeout=3600,
    )
    return as_shown(ended.stdout, ended.returncode)


def as_shown(output, status):
    return WAITING.sub("", output) + f"(exit status {status})\n" * bool(status)


def run_page(page, folder, run=shell):
    """Returns the page's text with real output in place of any that is stale."""
    namespace, printed = {"__name__": "__main__"}, []

    def current(shown, real):
        return shown if matches(shown, real) else re.sub(r" +$", "", real, flags=re.M)

    def command(found):
        return found[1] + current(found[2], run(found[1][2:]))

    def block(found):
        language, title, body = found.groups()
        if title:
            Path(title).write_text(body, encoding="utf-8")
        elif language == "python":
            assert not "".join(printed), f"{page} does not show this output: {printed}"
            with contextlib.redirect_stdout(io.StringIO()) as output:
                exec(compile(body, str(page), "exec"), namespace)
            printed[:] = [output.getvalue()]
        elif language == "text" and printed:
            return f"```text\n{current(body, printed.pop())}```"
        elif language == "console":
            body = re.sub(r"^(\$ (?:.*\\\n)*.*\n)((?:(?!\$ ).*\n)*)", command, body, flags=re.M)
            return f"```console\n{body}```"
        return found[0]

    text = page.read_text(encoding="utf-8")
    with contextlib.chdir(folder), mock.patch.object(sys, "path", [str(folder), *sys.path]):
        text = BLOCK.sub(block, text)
    assert not "".join(printed), f"{page} does not show this output: {printed}"
    return text


def pictures(page):
    links = re.findall(r"!\[.*?\]\((.*?)\)", page.read_text(encoding="utf-8"), re.S)
    return [page.parent / link for link in links]


if __name__ == "__main__":
    os.environ["MPLBACKEND"] = "Agg"
    update, stale = "--update" in sys.argv, False
    for page in (Path(name).resolve() for name in sys.argv[1:] if name != "--update"):
        with tempfile.TemporaryDirectory() as folder:
            text = run_page(page, folder)
            same = text == page.read_text(encoding="utf-8")
            stale |= not (same or update)
            print(page.name, "is current" if same else "updated" if update else "is STALE")
            if update:
                page.write_text(text, encoding="utf-8")
                for picture in pictures(page):
                    shutil.copy(min(Path(folder).rglob(picture.name)), picture)
    sys.exit(stale)
