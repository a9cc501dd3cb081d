"""The table that papers print: instances down, methods across, and the best in bold."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ssd_models.io.atomic import write_text
from validation.study.documents import LATEX_ROWS, latex_text
from validation.tables import cell

# In a document these lines do nothing. On their own they make one, so that the file compiles.
_HEAD = r"""\makeatletter
\ifx\@onlypreamble\@notprerr\let\eosend\relax\expandafter\@gobble\else\expandafter\@firstofone\fi
{\documentclass{article}\usepackage[paperwidth=%dcm,margin=1cm]{geometry}\pagestyle{empty}%%
\def\eosend{\end{document}}\begin{document}\noindent}%%
\makeatother
"""


def write_comparison(
    path: Path, table: Any, cases: Sequence[str], parameters: Sequence[str]
) -> None:
    """Best and mean are over the seeds. If seeds change an instance, they are of the excess."""
    keys = ["instance", *(name for name in ("curve", *parameters) if table[name].nunique() > 1)]
    table = table.assign(digest=cases)
    same = table.groupby(keys)["digest"].nunique().max() == 1
    table["value"] = table["best_cost"] * (1 + table["excess"]) if same else 100 * table["excess"]
    digits = 2 if not same or table["value"].min() >= 10 else 4
    methods, lines = list(table["method"].unique()), []
    for place, rows in table.groupby(keys, sort=False):
        own = rows.groupby("method")
        best, mean = (
            own["value"].agg(kind).reindex(methods).round(digits) for kind in ("min", "mean")
        )
        mean[own["value"].agg(lambda values: values.isna().any())] = np.nan  # a failure has no mean
        cells = [latex_text(cell(part)) for part in place]
        for name in methods:
            cells += [
                _figure(column[name], digits, column[name] == column.min())
                for column in (best, mean)
            ]
            cells.append(_figure(own["seconds"].mean()[name], 3, False))
        lines.append(" & ".join(cells) + " \\\\\n")
    unit = "" if same else r" (\%)"
    names = " & ".join(rf"\multicolumn{{3}}{{c}}{{{latex_text(name)}}}" for name in methods)
    titles = [*map(latex_text, keys), *[f"best{unit}", f"mean{unit}", "time (s)"] * len(methods)]
    head = (
        f"\\begin{{tabular}}{{{'l' * len(keys)}{'|rrr' * len(methods)}}}\n\\hline\n"
        f"{' & ' * len(keys)}{names} \\\\\n{' & '.join(titles)} \\\\\n\\hline\n"
    )
    pages = (lines[start : start + LATEX_ROWS] for start in range(0, len(lines), LATEX_ROWS))
    body = "\n".join(head + "".join(page) + "\\hline\n\\end{tabular}\n" for page in pages)
    note = "costs" if same else "excess over the best cost known for each seed's instance"
    width = 2 + 5 * len(keys) + 7 * len(methods)
    write_text(path, f"% Best and mean over the seeds: {note}.\n{_HEAD % width}{body}\\eosend\n")


def _figure(value: float, digits: int, bold: bool) -> str:
    text = f"{value:,.{digits}f}" if np.isfinite(value) else "--"
    return rf"\textbf{{{text}}}" if bold else text
