"""The pictures of the report."""

import string
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from ssd_models import InputError, OpenSite
from ssd_models.problem.linearized import capacity_range
from validation import plots
from validation.harness.verdict import Report
from validation.planning.sweeps import Sweep
from validation.planning.today import TODAY
from validation.plots.atlas import Atlas
from validation.plots.design_map import MOST_NAMES, plot_sheet
from validation.plots.style import literal, render
from validation.report.labels import Units, titled
from validation.report.parts import Gallery, Picture
from validation.report.plan import Plan

# Sizes in inches. At this width a map's names can still be read on a phone.
_MAP, _PLOT = (4.4, 4.4), (5.2, 3.3)
_DAY = (4.4, 2.9)
# The most sites whose day is plotted. Each takes a fifth of a second to draw.
_MOST_DAYS = 40


def maps(plan: Plan) -> Gallery:
    """A row with a map of each design, and another row for each close-up."""
    # The checks say if a design is another instance's. It is drawn if its ids fit.
    kept = plan.report.today_kept
    designs = {TODAY: kept.plan, **plan.designs} if kept and kept.plan else plan.designs
    designs = {name: replace(result, instance={}) for name, result in designs.items()}
    try:
        atlas = Atlas(plan.instance, designs.values())
    except InputError:
        return Gallery([])

    def drawn() -> Iterator[Picture]:
        close_ups = dict(zip(string.ascii_uppercase, atlas.close_ups(), strict=False))
        for letter, view in {"": atlas.whole, **close_ups}.items():
            for name, result in designs.items():
                before = designs.get(TODAY) if name == "proposal" else None
                marked = {} if letter else close_ups
                unit = "km" if atlas.globe else plan.units.distance
                draw = partial(plot_sheet, atlas, result, before, view, marked, unit)
                title = f"{name.capitalize()}: close-up {letter}" if letter else name.capitalize()
                yield _picture(title, draw, "svg", _MAP)

    note = "Where the map is crowded, not every site is named. The tables below list them."
    return Gallery(drawn(), note if len(atlas.opened) > MOST_NAMES else "")


def days(plan: Plan) -> Gallery:
    """A small plot for each of the busiest sites of the proposal."""
    names = {period["name"] for period in plan.instance.periods or ()}
    sites = [s for s in plan.after.values() if s.load and s.id in plan.instance.site_ids]
    sites = [site for site in sites if {period.name for period in site.periods} == names]

    def drawn(site: OpenSite) -> Picture:
        draw = partial(plots.plot_day, plan.instance, site)
        return _picture(f"{site.id} through the day", draw, "svg", _DAY)

    note = f"Only the {_MOST_DAYS} busiest sites are drawn. The table below lists the rest."
    return Gallery(map(drawn, sites[:_MOST_DAYS]), note if len(sites) > _MOST_DAYS else "")


def _picture(
    title: str, draw: Callable[[Any], Any], form: str = "png", size: Any = _PLOT, **units: str
) -> Picture:
    """Render a plot. `units` gives `xlabel` or `ylabel` a unit to go after its text."""

    def labelled(ax: Any) -> None:
        draw(ax)
        for name, unit in units.items():
            ax.set(**{name: titled(getattr(ax, f"get_{name}")(), literal(unit))})

    return Picture(title, render(labelled, form, size=size)[form], form)


def sweep_picture(sweep: Sweep, units: Units, form: str = "png") -> Picture:
    return _picture("Cost at each value", partial(plots.plot_sweep, sweep), form, ylabel=units.cost)


def evidence(report: Report, units: Units) -> Iterator[Picture]:
    """The plots for whoever checks the work: costs, methods, bounds and a curve's tangents."""
    results = {
        f"{label} (bound claimed)" if label in report.claimed else label: result
        for label, result in report.results.items()
    }
    yield _picture("Cost components", partial(plots.plot_costs, report.results), xlabel=units.cost)
    # Today's network is no method, and would flatten the others' ranges.
    methods = {name: r for name, r in results.items() if name != TODAY}
    if len(methods) > 1:
        yield _picture("Methods side by side", partial(plots.plot_methods, methods))
    longest = max(results, key=lambda label: len(results[label].history))
    if len(results[longest].history) > 1:
        draw = partial(plots.plot_bounds, results[longest])
        yield _picture(f"Bounds over iterations: {longest}", draw, ylabel=units.cost)
    used = (r.linearized["epsilon"] for r in results.values() if r.linearized)
    if epsilon := next((value for value in used if 1e-5 <= value <= 10), None):
        low, high = capacity_range(report.instance)
        curve = report.instance.curves[int(high.argmax())]
        draw = partial(plots.plot_linearization, curve, low, max(high.max(), 2 * low), epsilon)
        title = f"The {curve.kind} curve and its tangents at ε = {epsilon:g}"
        yield _picture(title, draw, xlabel=units.rate)
