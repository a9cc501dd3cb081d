"""One table as CSV, Markdown and LaTeX, and one plot as PNG and PDF."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from pylatexenc.latexencode import get_builtin_uni2latex_dict

from ssd_models.io.atomic import replacing, write_text
from ssd_models.io.formats.csv_format import write_csv
from ssd_models.problem.errors import visible
from validation.plots.style import render
from validation.report.labels import cell
from validation.report.parts import Picture, Table, more_rows

_PAGE_ROWS = 35
# Latin, Greek and common signs. pylatexenc's commands for most others need a package.
_PRINTABLE = re.compile("[ -~¡-ňŊ-žΑ-Ωα-ω–—‘-„†-•…€−≤≥]")
_COMMANDS = {chr(code): text for code, text in get_builtin_uni2latex_dict().items()}
_COMMANDS |= {"|": r"\textbar", "[": "[", "*": "*"}  # after \\, the last two need their braces
# These are only in the T1 fonts, which LaTeX can switch to for one letter.
_IN_T1 = re.compile("[«»‚„ÐðÞþĐđŊŋĄąĘęĮįŲų]")
# LaTeX's accent for each combining mark, to build the letters that pylatexenc lacks, as in
# Romanian and Vietnamese.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030c\u0323\u0331",
        "`'^~=u.\"vdb",
        strict=True,
    )
)
_ACCENTS["\u0326"] = "textcommabelow"


def from_frame(title: str, frame: Any, most: int | None = None) -> Table:
    """A table of a DataFrame's first `most` rows, with all columns, even those with no value."""
    rows = [[cell(value) for value in row] for row in frame[:most].itertuples(index=False)]
    words = [n for n, kind in enumerate(frame.dtypes) if kind.kind not in "iuf"]
    return Table(
        title, list(map(str, frame.columns)), rows, words, more_rows(len(frame), len(rows))
    )


def write_table(stem: Path, title: str, frame: Any) -> None:
    """`stem`.csv has every digit. The .md and .tex files are rounded for reading."""
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = [[visible(v) if isinstance(v, str) else v for v in row] for row in rows]
    write_csv({stem.with_suffix(".csv"): [list(frame.columns), *rows]})
    table = from_frame(title, frame)
    write_text(stem.with_suffix(".md"), markdown(table))
    brief = from_frame(title, frame.drop(columns=["note", "run"], errors="ignore"))
    write_text(stem.with_suffix(".tex"), latex(brief))


def markdown(table: Table) -> str:
    def line(cells: Sequence[str]) -> str:
        texts = (visible(" ".join(text.split())) for text in cells)
        escaped = (re.sub(r"([\\`*\[\]|$~]|\b_|_\b)", r"\\\1", text) for text in texts)
        return "| " + " | ".join(escaped).replace("&", "&amp;").replace("<", "&lt;") + " |\n"

    rule = ["---" if n in table.left_aligned else "---:" for n in range(len(table.header))]
    return "".join(map(line, [table.header, rule, *table.rows]))


def latex(table: Table) -> str:
    """Plain `tabular`s of a page each, which need no package."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(latex_text, cells)) + " \\\\\n"

    stacked = (
        "\\shortstack{" + "\\\\".join(map(latex_text, name.split("_"))) + "}"
        for name in table.header
    )
    header = " & ".join(stacked) + " \\\\\n"
    columns = "".join("l" if n in table.left_aligned else "r" for n in range(len(table.header)))
    return "\n".join(
        f"\\begin{{tabular}}{{{columns}}}\n\\hline\n{header}\\hline\n"
        + "".join(map(line, table.rows[start : start + _PAGE_ROWS]))
        + "\\hline\n\\end{tabular}\n"
        for start in range(0, len(table.rows), _PAGE_ROWS)
    )


def latex_text(text: str) -> str:
    """Any text in a form that pdfLaTeX prints with no package."""
    return "".join(map(_latex_letter, unicodedata.normalize("NFC", text)))


def _latex_letter(letter: str) -> str:
    if letter.isspace():
        return " "
    if _PRINTABLE.match(letter) and letter in _COMMANDS:
        font = r"\fontencoding{T1}\selectfont" if _IN_T1.match(letter) else ""
        return "{" + font + _COMMANDS[letter] + "}"
    text, *marks = list(unicodedata.normalize("NFD", letter))
    if not (text.isascii() and text.isprintable() and _ACCENTS.keys() >= set(marks)):
        return f"U+{ord(letter):04X}"  # pdfLaTeX would stop at a letter that it has no glyph for
    for mark in marks:
        text = f"\\{_ACCENTS[mark]}{{{text}}}"
    return text


def write_latex_document(path: Path, stems: Sequence[str]) -> None:
    """A document that shows the folder's tables, each shrunk to the width of the page."""
    head = (
        "\\documentclass{article}\n\\usepackage[landscape,margin=1cm]{geometry}\n"
        "\\usepackage{graphicx}\n\\setlength{\\parindent}{0pt}\n\\newsavebox{\\sheet}\n"
        "\\AddToHook{env/tabular/before}{\\begin{lrbox}{\\sheet}}\n"
        "\\AddToHook{env/tabular/after}{\\end{lrbox}%\n"
        "  \\resizebox{\\ifdim\\width>\\linewidth\\linewidth\\else\\width\\fi}"
        "{!}{\\usebox{\\sheet}}}\n"
        "\\begin{document}\n"
    )
    body = "".join(f"\\section*{{{stem}}}\n\\input{{{stem}.tex}}\n\\clearpage\n" for stem in stems)
    write_text(path, head + body + "\\end{document}\n")


def write_picture(stem: Path, title: str, draw: Callable[[Any], object]) -> Picture:
    images = render(draw, "png", "pdf")
    for form, image in images.items():
        with replacing(stem.with_suffix(f".{form}")) as scratch:
            scratch.write_bytes(image)
    return Picture(title, images["png"])
