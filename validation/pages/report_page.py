"""The page of a comparison. Long tables are cut and plots are images, so it stays small."""

from functools import partial
from os import PathLike
from pathlib import Path

from ssd_models.problem.linearized import capacity_range
from ssd_models.problem.site.linearization import DEFAULT_EPSILON
from validation import plots, tables
from validation.harness.report import Report
from validation.pages.page import Picture, write
from validation.plots.style import render

_MOST_ROWS = 1000


def write_page(report: Report, path: str | PathLike[str]) -> None:
    instance, results = report.instance, report.results
    notes = [f"Not run: {name}: {why}." for name, why in report.skipped.items()]
    checks = tables.checks_table(report.checks)
    parts: list[tables.Table | list[Picture]] = [checks]
    if results:
        faulty = {check.subject for check in report.failures}
        label = min(results, key=lambda name: (name in faulty, results[name].objective))
        best = results[label]
        notes.append(
            f"The design shown is that of {label}. It opens {len(best.open_sites):,} of "
            f"{instance.n_sites:,} sites, and serves {tables.amount(best.demand_served)} of a "
            f"demand of {tables.amount(float(instance.demand.sum()))}."
        )
        parts = [tables.results_table(results)]
        if instance.geometry is not None:
            parts.append(
                [Picture("Map", render(partial(plots.plot_map, instance, best), size=(8.6, 6)))]
            )
        parts += [tables.sites_table(instance, best, _MOST_ROWS), tables.costs_table(results)]
        parts += [_pictures(report), checks]
        if len(results) > 1:
            parts += [
                tables.differences_table(report),
                tables.capacities_table(results, _MOST_ROWS),
            ]
        parts.append(tables.assignment_table(best, _MOST_ROWS))
    write(Path(path), str(instance), report.verdict, report.headline, notes, parts)


def _pictures(report: Report) -> list[Picture]:
    instance, results = report.instance, report.results
    pictures = [
        Picture("Cost components", render(partial(plots.plot_costs, results))),
        Picture("Methods side by side", render(partial(plots.plot_methods, results))),
    ]
    longest = max(results, key=lambda label: len(results[label].history))
    if results[longest].history:
        drawn = render(partial(plots.plot_bounds, results[longest]))
        pictures.append(Picture(f"Bounds over iterations: {longest}", drawn))
    low, high = capacity_range(instance)
    site = int(high.argmax())
    used = [r.linearized["epsilon"] for r in results.values() if r.linearized]
    epsilon = next((e for e in used if 1e-5 <= e <= 10), DEFAULT_EPSILON)
    draw = partial(
        plots.plot_linearization, instance.curves[site], low, max(high[site], 2 * low), epsilon
    )
    pictures.append(
        Picture(
            f"The {instance.curves[site].kind} curve and its tangents at ε = {epsilon:g}",
            render(draw),
        )
    )
    return pictures
