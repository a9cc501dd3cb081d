"""What any study writes: its table, its plots and its summary page."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from validation import plots
from validation.checks.check import verdict
from validation.pages import page
from validation.study.documents import write_latex_document, write_picture, write_table
from validation.study.grid import Study
from validation.tables import Table, from_frame


def headline(table: Any) -> str:
    statuses = ", ".join(f"{n:,} {name}" for name, n in table["status"].value_counts().items())
    checks = ", ".join(f"{n:,} {name}" for name, n in table["checks"].value_counts().items())
    return f"{len(table):,} runs: {statuses}. Checks: {checks}."


def write_summary(study: Study, table: Any, out: Path) -> None:
    pictures = []
    for name in (name for name, values in study.parameters.items() if len(values) > 1):
        for outcome in ("objective", "gap" if name == "epsilon" else "open_sites"):
            draw = partial(plots.plot_sensitivity, table, name, outcome)
            title = f"{outcome} against {name}".replace("_", " ").capitalize()
            pictures.append(write_picture(out / f"sensitivity-{name}-{outcome}", title, draw))
    write_outputs(out, study.name, table, [], {}, pictures)


def write_outputs(
    out: Path,
    title: str,
    table: Any,
    notes: Sequence[str],
    extra: dict[str, tuple[str, Any]],
    pictures: list[page.Picture],
    profiled: Any = None,
) -> None:
    """`extra` holds more tables by file name, each with its title."""
    draw = partial(plots.plot_performance_profile, table if profiled is None else profiled)
    pictures = [*pictures, write_picture(out / "performance-profile", "Performance profile", draw)]
    for stem, (caption, frame) in (extra | {"results": ("Runs", table)}).items():
        write_table(out / stem, caption, frame)
    write_latex_document(out / "tables.tex", list(extra) or ["results"])
    by_method = table.groupby("method", sort=False).agg(
        runs=("status", "size"),
        solved=("status", lambda status: int((status == "solved").sum())),
        median_seconds=("seconds", "median"),
        largest_gap=("gap", "max"),
    )
    trouble = table.loc[
        table["note"] != "", ["instance", "curve", "seed", "method", "status", "note"]
    ]
    parts: list[Table | Sequence[page.Picture]] = [
        from_frame("Methods", by_method.reset_index()),
        from_frame("Runs that failed, or failed a check", trouble, 200),
        pictures,
        *(from_frame(caption, frame) for caption, frame in extra.values()),
        from_frame("Runs", table.drop(columns=["note", "run"]), 500),
    ]
    page.write(out / "summary.html", title, verdict(table["checks"]), headline(table), notes, parts)
