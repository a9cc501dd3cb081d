"""Builds the site into site/, with the README as its home page and mathematics as MathML."""

import html
import re
import shutil
import subprocess
import sys
from pathlib import Path

from latex2mathml.converter import convert

ROOT = Path(__file__).parents[1]
MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def typeset(found: re.Match[str]) -> str:
    """Browsers typeset MathML themselves, so the site needs no script from elsewhere."""
    return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")


def main() -> int:
    pages = ROOT / "build/docs"
    shutil.rmtree(pages, ignore_errors=True)
    shutil.copytree(ROOT / "docs", pages)
    for source, page_name in (("README.md", "index.md"), ("CHANGELOG.md", "CHANGELOG.md")):
        text = (ROOT / source).read_text(encoding="utf-8")
        (pages / page_name).write_text(text.replace("](docs/", "]("), encoding="utf-8")
    build = [sys.executable, "-m", "zensical", "build", "--clean", "--strict"]
    if status := subprocess.call(build, cwd=ROOT):
        return status
    for page in (ROOT / "site").rglob("*.html"):
        page.write_text(MATH.sub(typeset, page.read_text(encoding="utf-8")), encoding="utf-8")
    return 0


if __name__ == "__main__":
    sys.exit(main())
