"""What any study writes: its table, its plots and its summary page."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from validation import plots
from validation.checks.check import verdict
from validation.report import page
from validation.report.tables import Table, cell, from_frame, percent
from validation.study.comparison_table import write_comparison
from validation.study.documents import write_latex_document, write_picture, write_table
from validation.study.grid import Study
from validation.study.quality import by_method
from validation.study.statistics import paired_tests


def headline(table: Any) -> str:
    statuses = table["status"].replace("solved", "finished").value_counts()
    ended = ", ".join(f"{n:,} {name}" for name, n in statuses.items())
    checks = ", ".join(f"{n:,} {name}" for name, n in table["checks"].value_counts().items())
    return f"{len(table):,} runs: {ended}. Checks: {checks}."


def _percent(value: float, digits: int) -> str:
    """pandas has NaN for a missing value."""
    return percent(None if value != value else value, digits)


def quality_table(table: Any) -> Table:
    summed = list(by_method(table).itertuples())
    header = ("method", "mean excess", "worst excess", "optimal", "mean seconds", "runs", "failed")
    rows = []
    for own in summed:
        lost = f" ({own.failed:,} failed)" * bool(own.failed)
        rows.append(
            (own.method, _percent(own.mean_excess, 2) + lost, _percent(own.worst_excess, 2),
             _percent(own.share_optimal, 0), cell(own.mean_seconds) + lost, f"{own.runs:,}",
             f"{own.failed:,}")
        )  # fmt: skip
    proven = table.groupby("case")["best_proven"].first()
    note = (
        "Excess is a run's cost over the best known for its instance. "
        "That best is proven optimal in "
        f"{proven.sum():,} of {len(proven):,} cases, and only there can a run count as optimal."
    )
    if any(own.failed for own in summed):
        note += " A mean leaves out the runs that failed, so methods rank by their failures first."
    for column, what in (
        ("over_time_limit", "passed the time limit"),
        ("with_idle_sites", "open a site that serves nobody"),
    ):
        counts = [f"{n:,} of {own.method}" for own in summed if (n := getattr(own, column))]
        note += f" Runs that {what}: {', '.join(counts)}." * bool(counts)
    return Table("Quality by method", header, rows, note=note)


def write_summary(study: Study, table: Any, out: Path) -> None:
    pictures = []
    for name in (name for name, values in study.parameters.items() if len(values) > 1):
        for outcome in ("objective", "gap" if name == "epsilon" else "open_sites"):
            draw = partial(plots.plot_sensitivity, table, name, outcome)
            title = f"{outcome} against {name}".replace("_", " ").capitalize()
            pictures.append(write_picture(out / f"sensitivity-{name}-{outcome}", title, draw))
    cases = table.attrs.pop("cases").split()
    write_comparison(out / "comparison.tex", table, cases, list(study.parameters))
    tests = {
        "paired-tests": ("Paired tests (Wilcoxon, with Holm's correction)", paired_tests(table))
    }
    extra = tests if len(study.methods) > 1 else {}
    write_outputs(
        out,
        study.name,
        table,
        [table.attrs["setting"]],
        extra,
        pictures,
        None,
        study.quality,
        ["comparison", *extra, "results"],
    )


def write_outputs(
    out: Path,
    title: str,
    table: Any,
    notes: Sequence[str],
    extra: dict[str, tuple[str, Any]],
    pictures: list[page.Picture],
    profiled: Any,
    quality: float,
    printed: Sequence[str],
) -> None:
    """`extra` holds more tables by file name, with titles. `tables.tex` has those `printed`."""
    draw = partial(
        plots.plot_performance_profile, table if profiled is None else profiled, quality=quality
    )
    leading = [
        write_picture(
            out / "excess", "Excess over the best cost known", partial(plots.plot_excess, table)
        ),
        write_picture(out / "performance-profile", "Performance profile", draw),
    ]
    for stem, (caption, frame) in (extra | {"results": ("Runs", table)}).items():
        write_table(out / stem, caption, frame)
    write_latex_document(out / "tables.tex", printed)
    trouble = table.loc[
        table["note"] != "", ["instance", "curve", "seed", "method", "status", "note"]
    ]
    parts: list[page.Part] = [
        quality_table(table),
        leading,
        from_frame("Runs that failed, failed a check or passed the time limit", trouble, 200),
        pictures,
        *(from_frame(caption, frame) for caption, frame in extra.values()),
        from_frame("Runs", table.drop(columns=["note", "run"]), 500),
    ]
    closing = page.Verdict(verdict(table["checks"]), headline(table))
    page.write(out / "summary.html", title, [*parts[:2], closing, *notes, *parts[2:]])
