"""What any study writes: its table, its plots and its summary page."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from validation import plots
from validation.checks.check import verdict
from validation.report.labels import cell, percent, rough
from validation.report.parts import Column, Gallery, Part, Picture, Table, Text
from validation.report.writing import write_page
from validation.study.comparison_table import write_comparison
from validation.study.documents import from_frame, write_latex_document, write_picture, write_table
from validation.study.grid import Study
from validation.study.quality import by_method, paired_tests


def headline(table: Any) -> str:
    statuses = table["status"].replace("solved", "finished").value_counts()
    ended = ", ".join(f"{n:,} {name}" for name, n in statuses.items())
    checks = ", ".join(f"{n:,} {name}" for name, n in table["checks"].value_counts().items())
    return f"{len(table):,} runs: {ended}. Checks: {checks}."


def quality_table(table: Any) -> Table:
    summed = by_method(table)
    methods = list(summed.astype(object).where(summed.notna(), None).itertuples())

    def mean(text: str, row: Any) -> str:
        return f"{text} ({row.failed:,} failed)" if row.failed else text

    columns: list[Column] = [
        ("method", lambda row: row.method),
        ("mean excess", lambda row: mean(percent(row.mean_excess, 2), row)),
        ("worst excess", lambda row: percent(row.worst_excess, 2)),
        ("optimal", lambda row: percent(row.share_optimal, 0)),
        ("mean seconds", lambda row: mean(cell(row.mean_seconds), row)),
        ("runs", lambda row: rough(row.runs)),
        ("failed", lambda row: rough(row.failed)),
    ]
    proven = table.groupby("case")["best_proven"].first()
    note = (
        "Excess is a run's cost over the best known for its instance. "
        "That best is proven optimal in "
        f"{proven.sum():,} of {len(proven):,} cases, and only there can a run count as optimal."
    )
    if any(row.failed for row in methods):
        note += " A mean leaves out the runs that failed, so methods rank by their failures first."
    for column, what in (
        ("over_time_limit", "passed the time limit"),
        ("with_idle_sites", "open a site that serves nobody"),
    ):
        if counts := [f"{n:,} of {row.method}" for row in methods if (n := getattr(row, column))]:
            note += f" Runs that {what}: {', '.join(counts)}."
    return Table.of("Quality by method", methods, columns, note)


def write_summary(study: Study, table: Any, out: Path) -> None:
    pictures = []
    for name in (name for name, values in study.parameters.items() if len(values) > 1):
        for outcome in ("objective", "gap" if name == "epsilon" else "open_sites"):
            draw = partial(plots.plot_sensitivity, table, name, outcome)
            title = f"{outcome} against {name}".replace("_", " ").capitalize()
            pictures.append(write_picture(out / f"sensitivity-{name}-{outcome}", title, draw))
    write_comparison(out / "comparison.tex", study, table)
    extra = {}
    if len(study.methods) > 1:
        title = "Paired tests (Wilcoxon, with Holm's correction)"
        extra["paired-tests"] = title, paired_tests(table)
    notes = [*table.attrs["notices"], table.attrs["setting"]]
    profile = partial(plots.plot_performance_profile, table, quality=study.quality)
    write_outputs(out, study.name, table, notes, extra, pictures, profile)
    write_latex_document(out / "tables.tex", ["comparison", *extra, "results"])


def write_outputs(
    out: Path,
    title: str,
    table: Any,
    notes: Sequence[str],
    extra: dict[str, tuple[str, Any]],
    pictures: list[Picture],
    draw_profile: Callable[[Any], object],
) -> None:
    """Write the tables, plots and summary page. `extra` maps a file's stem to a title and table."""
    for stem, (caption, frame) in (extra | {"results": ("Runs", table)}).items():
        write_table(out / stem, caption, frame)
    draw_excess = partial(plots.plot_excess, table)
    leading = [
        write_picture(out / "excess", "Excess over the best cost known", draw_excess),
        write_picture(out / "performance-profile", "Performance profile", draw_profile),
    ]
    trouble = table.loc[
        table["note"] != "", ["instance", "curve", "seed", "method", "status", "note"]
    ]
    parts: list[Part] = [
        quality_table(table),
        Gallery(leading),
        Text(headline(table), verdict(table["checks"])),
        *map(Text, notes),
        from_frame("Runs that failed, failed a check or passed the time limit", trouble, 200),
        Gallery(pictures),
        *(from_frame(caption, frame) for caption, frame in extra.values()),
        from_frame("Runs", table.drop(columns=["note", "run"]), 500),
    ]
    write_page(out / "summary.html", title, parts)
