"""The table that papers print: instances down, methods across, and the best in bold.

It fits the text of a journal's page. Methods that do not fit side by side go on in another panel.
"""

import itertools
import math
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ssd_models.io.atomic import write_text
from validation.study.documents import latex_text
from validation.study.grid import Study

# Inside a document these lines do nothing. Otherwise they start one, so the file compiles alone.
_HEAD = r"""\makeatletter
\ifx\@onlypreamble\@notprerr\let\eosend\relax\expandafter\@gobble\else\expandafter\@firstofone\fi
{\documentclass{article}\pagestyle{empty}\def\eosend{\end{document}}\begin{document}}%
\makeatother
"""
# Widths in points.
_PAGE_WIDTH = 345  # the text of LaTeX's article class, which is as narrow as any journal's
_CHARACTER = 4.9  # a bold digit at the table's size, which is wider than most letters
_PADDING = 6  # the space between two columns
_PAGE_LINES = 38  # the lines of rows that fit on a page
# The characters to a line of an instance's name.
_NAME_WIDTH = 14
# A raised mark is about as wide as this many digits.
_MARK_CHARACTERS = 2
_NOTES = {
    "failed": "A method with a failed run has no mean.",
    "late": "* A run passed the time limit.",
    "idle": "+ A design opens a site that serves nobody.",
}


@dataclass(frozen=True)
class _Column:
    """One column. Its `cells` are LaTeX, and the longest prints `characters` wide."""

    title: str
    cells: list[str]
    characters: int

    @property
    def width(self) -> float:
        return _CHARACTER * max(self.characters, len(self.title)) + _PADDING


# The columns that stand side by side, by method.
_Panel = dict[str, list[_Column]]


def write_comparison(path: Path, study: Study, table: Any) -> None:
    """Write the LaTeX table. Each row sums up the seeds and repeats of one instance and setting.

    Its figures are costs. But if seeds change an instance, they are the *excess*: the percentage
    above the best cost known. `table` is the study's table of runs (`table.py`).
    """
    keys = ["instance", *(k for k in ("curve", *study.parameters) if table[k].nunique() > 1)]
    in_costs = table.groupby(keys)["group"].nunique().max() == 1
    runs = _measured(study, table, in_costs)
    runs["row"] = runs.groupby(keys, sort=False).ngroup()
    digits = 4 if in_costs and runs["value"].min() < 10 else 2

    places = [", ".join(map(_in_full, at)) for at in runs.drop_duplicates("row")[keys].to_numpy()]
    labels = [", ".join(keys).replace("_", " "), *places, "mean"]
    names = [textwrap.wrap(label, _NAME_WIDTH) for label in labels]
    bounds = runs.groupby("row")["bound"].agg(lambda values: values.mean(skipna=False))
    bound = _figures("bound", [*bounds, bounds.mean(skipna=False)], digits)
    # Make each method's columns. `leading` has each row's lowest figures, which go in bold.
    summed = _summed(runs)
    leading = summed[["best", "mean"]].round(digits).groupby("row").min()
    methods = {name: _columns(summed.loc[name], leading, digits) for name in study.labels}

    what = "Costs" if in_costs else "Percent above the best cost known for each seed's instance"
    notes = [
        f"{what}, over the seeds and repeats, and the best bound. The gap is in percent, to a "
        "method's own bound if it is built in, and else to the best. Times are in seconds.",
        *(note for column, note in _NOTES.items() if runs[column].any()),
        table.attrs["setting"],
    ]
    # Cut the table into panels that fit a page's width, and those into pages.
    name_width = _CHARACTER * max(len(line) for lines in names for line in lines)
    room = _PAGE_WIDTH - name_width - _PADDING - bound.width
    parts = [
        _tabular(names, bound, panel, rows)
        for panel in _panels(methods, room)
        for rows in _pages(names)
    ]
    parts.append(
        rf"\noindent\parbox{{{_PAGE_WIDTH}pt}}{{\raggedright {latex_text(' '.join(notes))}}}\par"
    )
    # The size is fixed, so that the table is as wide in any document.
    style = r"\fontsize{8}{10}\selectfont\setlength{\tabcolsep}{" + f"{_PADDING / 2:g}pt}}"
    write_text(path, _HEAD + "\n".join(["{" + style, *parts, r"}\eosend", ""]))


def _in_full(value: Any) -> str:
    return f"{value:,.10g}" if isinstance(value, float) else str(value)


def _measured(study: Study, table: Any, in_costs: bool) -> Any:
    """The runs, with the figures that the table sums."""
    best = table["best_cost"]
    unit = table["best_cost"].abs()
    built_in = table["method"].isin([e.label for e in study.entries if isinstance(e.method, str)])
    gap = table["gap"].where(built_in, table["gap_to_best_bound"])
    return table.assign(
        value=best + unit * table["excess"] if in_costs else 100 * table["excess"],
        bound=table["best_bound"] if in_costs else 100 * (table["best_bound"] - best) / unit,
        gap=100 * gap.where(table["excess"].notna()),
        late=table["over_time_limit"],
        idle=table["idle_sites"].fillna(0).astype(int) > 0,
    )


def _summed(runs: Any) -> Any:
    """Statistics of the distinct runs, by method and row.

    A method with a failed run gets no mean, since a mean without the failures would flatter it.
    """
    distinct = runs.drop_duplicates(["method", "row", "run"])
    summed = distinct.groupby(["method", "row"]).agg(
        best=("value", "min"),
        mean=("value", "mean"),
        spread=("value", "std"),
        gap=("gap", "mean"),
        seconds=("seconds", "mean"),
        runs=("run", "size"),
        **{name: (name, "sum") for name in _NOTES},
    )
    summed.loc[summed["failed"] > 0, ["mean", "spread", "gap"]] = np.nan
    return summed.astype(float)


def _columns(rows: Any, leading: Any, digits: int) -> list[_Column]:
    """One method's columns, each with its mean last. Single runs get no mean or s.d. column."""
    is_repeated = rows["runs"].max() > 1
    last = rows.mean(skipna=False)
    last[["failed", "runs"]] = rows[["failed", "runs"]].sum()
    rows = pd.concat([rows, last.to_frame().T], ignore_index=True)
    leads = rows[["best", "mean"]].round(digits).eq(leading)
    idle = np.where(rows["idle"], "+", "")
    columns = [
        _figures("best" if is_repeated else "cost", rows["best"], digits, leads["best"], idle)
    ]
    if is_repeated:
        columns.append(_figures("mean", rows["mean"], digits, leads["mean"]))
        columns.append(_figures("s.d.", rows["spread"], digits))
    columns.append(_figures("gap", rows["gap"], 2))
    columns.append(_figures("time", rows["seconds"], 3, marks=np.where(rows["late"], "*", "")))
    if rows["failed"].any():
        cells = [f"{row.failed:.0f}/{row.runs:.0f}" for row in rows.itertuples()]
        columns.append(_Column("failed", cells, max(map(len, cells))))
    return columns


def _figures(title: str, values: Any, digits: int, bold: Any = (), marks: Any = ()) -> _Column:
    cells = []
    characters = 0
    for value, is_bold, mark in itertools.zip_longest(values, bold, marks):
        text = f"{value:z,.{digits}f}" if math.isfinite(value) else "--"
        characters = max(characters, len(text) + (_MARK_CHARACTERS if mark else 0))
        text = re.sub(r"^-(?=\d)", "$-$", text)
        text = rf"\textbf{{{text}}}" if is_bold else text
        cells.append(f"{text}$^{mark}$" if mark else text)
    return _Column(title, cells, characters)


def _panels(methods: _Panel, room: float) -> Iterator[_Panel]:
    """As many columns side by side as fit. A method is split only if it cannot fit alone."""
    panel: _Panel = {}
    for name, columns in methods.items():
        for n, column in enumerate(columns):
            taken = sum(_width(shown) for shown in panel.values())
            if panel and taken + (column.width if n else _width(columns)) > room:
                yield panel
                panel = {}
            panel.setdefault(name, []).append(column)
    yield panel


def _width(columns: list[_Column]) -> float:
    return sum(column.width for column in columns)


def _pages(names: list[list[str]]) -> Iterator[range]:
    """The rows of each page, by the lines that their names take."""
    start, lines = 0, 0
    for row, name in enumerate(names[1:]):
        if lines + len(name) > _PAGE_LINES and row > start:
            yield range(start, row)
            start, lines = row, 0
        lines += len(name)
    yield range(start, len(names) - 1)


def _tabular(names: list[list[str]], bound: _Column, panel: _Panel, rows: range) -> str:
    """The LaTeX for some `rows` of one panel.

    `names` are the lines of the first column's title, and then of each row's name.
    """
    columns = [bound, *(column for shown in panel.values() for column in shown)]
    spans = []
    for method, shown in panel.items():
        lines = textwrap.wrap(method, int((_width(shown) - _PADDING) / _CHARACTER))
        spans.append(rf"\multicolumn{{{len(shown)}}}{{|c}}{{{_stacked(lines, 'b', 'c')}}}")
    layout = "lr" + "".join("|" + "r" * len(shown) for shown in panel.values())
    text = [
        rf"\noindent\begin{{tabular}}{{{layout}}}\hline",
        " & ".join(["", "", *spans]) + r" \\",
        " & ".join([_stacked(names[0], "b"), *(column.title for column in columns)]) + r" \\\hline",
    ]
    for row in rows:
        if row == len(bound.cells) - 1:  # the last row has the means
            text.append(r"\hline")
        cells = [_stacked(names[1 + row], "t"), *(column.cells[row] for column in columns)]
        text.append(" & ".join(cells) + r" \\")
    return "\n".join([*text, r"\hline\end{tabular}\par\medskip"])


def _stacked(lines: list[str], anchor: str, align: str = "l") -> str:
    text = r"\\".join(map(latex_text, lines))
    if len(lines) <= 1:
        return text
    # Not with \begin, as tables.tex scales each table that begins so.
    return rf"{{\tabular[{anchor}]{{@{{}}{align}@{{}}}}{text}\endtabular}}"
