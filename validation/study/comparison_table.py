"""The table that papers print: instances down, methods across, and the best in bold."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ssd_models.io.atomic import write_text
from validation.report.tables import cell
from validation.study.documents import LATEX_ROWS, latex_text
from validation.study.quality import failed

# In a document these lines do nothing. On their own they make one, so that the file compiles.
_HEAD = r"""\makeatletter
\ifx\@onlypreamble\@notprerr\let\eosend\relax\expandafter\@gobble\else\expandafter\@firstofone\fi
{\documentclass{article}\usepackage[paperwidth=%dcm,margin=1cm]{geometry}\pagestyle{empty}%%
\def\eosend{\end{document}}\begin{document}\noindent}%%
\makeatother
"""
# Characters to a line of the notes under the table, so that they do not widen it.
_NOTE_WIDTH = 90
_NOTES = {
    "failed": "A method with a failed run has no mean.",
    "late": "* A run passed the time limit.",
    "idle": "+ A design opens a site that serves nobody.",
}


def write_comparison(
    path: Path, table: Any, cases: Sequence[str], parameters: Sequence[str]
) -> None:
    """Over the seeds and repeats. If seeds change an instance, the figures are of the excess."""
    import pandas as pd

    keys = ["instance", *(name for name in ("curve", *parameters) if table[name].nunique() > 1)]
    table = table.assign(digest=cases, failed=failed(table), late=table["over_time_limit"])
    table["idle"] = table["idle_sites"].fillna(0).astype(int) > 0
    same = table.groupby(keys)["digest"].nunique().max() == 1
    table["value"] = table["best_cost"] * (1 + table["excess"]) if same else 100 * table["excess"]
    bound = table["best_bound"]
    table["bound"] = bound if same else 100 * (bound / table["best_cost"] - 1)
    digits = 2 if not same or table["value"].min() >= 10 else 4
    methods, failing = list(table["method"].unique()), bool(table["failed"].any())
    lines, bounds, sums = [], [], []
    for place, rows in table.groupby(keys, sort=False):
        bounds.append(rows["bound"].mean(skipna=False))
        sums.append(_summed(rows.drop_duplicates(["method", "run"])).reindex(methods))
        names = [latex_text(cell(part)) for part in place]
        lines.append(_line(names, bounds[-1], sums[-1], digits, failing, bold=True))
    totals: Any = sum(sums)
    means = (totals / len(sums)).assign(failed=totals["failed"], runs=totals["runs"])
    names = ["mean", *[""] * (len(keys) - 1)]
    last = _line(names, pd.Series(bounds).mean(skipna=False), means, digits, failing, bold=False)
    lines[-1] += "\\hline\n" + last

    unit = "" if same else r" (\%)"
    own = [f"best{unit}", f"mean{unit}", f"s.d.{unit}", *["failed"] * failing, "time (s)"]
    spans = (rf"\multicolumn{{{len(own)}}}{{c}}{{{latex_text(name)}}}" for name in methods)
    titles = [*map(latex_text, keys), f"best bound{unit}", *own * len(methods)]
    head = (
        f"\\begin{{tabular}}{{{'l' * len(keys)}r{('|' + 'r' * len(own)) * len(methods)}}}\n"
        f"\\hline\n{' & ' * (len(keys) + 1)}{' & '.join(spans)} \\\\\n"
        f"{' & '.join(titles)} \\\\\n\\hline\n"
    )
    what = "Costs" if same else "Excess over the best cost known for each seed's instance"
    notes = [f"{what}, over the seeds and repeats.", table.attrs["setting"]]
    notes[1:1] = [note for column, note in _NOTES.items() if table[column].any()]
    foot = "".join(
        f"\\multicolumn{{{len(titles)}}}{{l}}{{\\footnotesize {latex_text(line)}}} \\\\\n"
        for line in textwrap.wrap(" ".join(notes), _NOTE_WIDTH)
    )
    pages = (lines[start : start + LATEX_ROWS] for start in range(0, len(lines), LATEX_ROWS))
    body = "\n".join(f"{head}{''.join(page)}\\hline\n{foot}\\end{{tabular}}\n" for page in pages)
    width = 5 + 5 * len(keys) + 12 * len(methods)
    write_text(path, f"{_HEAD % width}{body}\\eosend\n")


def _summed(runs: Any) -> Any:
    """By method, from the distinct runs of one row. A mean without the failures would flatter."""
    summed = runs.groupby("method").agg(
        best=("value", "min"),
        mean=("value", "mean"),
        spread=("value", "std"),
        seconds=("seconds", "mean"),
        runs=("run", "size"),
        **{name: (name, "sum") for name in _NOTES},
    )
    summed.loc[summed["failed"] > 0, ["mean", "spread"]] = np.nan
    return summed.astype(float)


def _line(
    names: list[str], bound: float, summed: Any, digits: int, failing: bool, bold: bool
) -> str:
    rounded = summed[["best", "mean"]].round(digits)
    leads = (rounded == rounded.min()) & bold
    cells = [*names, _figure(bound, digits)]
    for method, own in summed.iterrows():
        best, mean = (_figure(own[name], digits, leads.loc[method, name]) for name in rounded)
        cells += [best + "$^+$" * bool(own["idle"]), mean, _figure(own["spread"], digits)]
        cells += [f"{own['failed']:.0f}/{own['runs']:.0f}"] * failing
        cells.append(_figure(own["seconds"], 3) + "$^*$" * bool(own["late"]))
    return " & ".join(cells) + " \\\\\n"


def _figure(value: float, digits: int, bold: bool = False) -> str:
    text = f"{round(value, digits) + 0.0:,.{digits}f}" if np.isfinite(value) else "--"
    return rf"\textbf{{{text}}}" if bold else text
