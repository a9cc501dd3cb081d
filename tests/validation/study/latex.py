import shutil
import subprocess

import pytest


def compiled(folder, name="tables.tex"):
    """The log of a file that compiles."""
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "-halt-on-error", name]
    done = subprocess.run(command, cwd=folder, capture_output=True)
    assert done.returncode == 0, done.stdout[-1000:]
    return done.stdout.decode(errors="replace")


def means(folder):
    """The last row of comparison.tex, without its name and the bound, across all panels."""
    lines = (folder / "comparison.tex").read_text().splitlines()
    rows = [line.removesuffix(r" \\").split(" & ") for line in lines if line.startswith("mean &")]
    return rows[0][1], [figure for row in rows for figure in row[2:]]
