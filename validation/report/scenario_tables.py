"""The tables of a design in each of its scenarios."""

import math

from ssd_models import Instance, Result
from ssd_models.problem.futures import built_once, busiest, futures_of
from validation.checks.check import differs
from validation.planning.foresight import Foresight, Prospect
from validation.report.labels import Units, amount, listed, percent, rough, sentences, titled
from validation.report.tables import Table, has_queues, more_rows

# A table of staff has a column for each of at most so many scenarios.
_MOST_COLUMNS = 12


def busiest_note(instance: Instance, result: Result) -> str:
    """What the other tables show, where there are scenarios."""
    if len(result.scenarios) < 2 or len(instance.scenarios or ()) != len(result.scenarios):
        return ""
    name = result.scenarios[busiest(instance)].name
    return (
        f"The sites and what is built are chosen once for {len(result.scenarios):,} scenarios. "
        f"Costs are their weighted mean. Sizes, loads, waits and room to grow are those of the "
        f"busiest, {name}, unless a table names another."
    )


def scenarios_table(
    instance: Instance, result: Result, most: int, units: Units, staff: str = ""
) -> Table:
    demands = {one.name: float(one.instance.demand.sum()) for one in futures_of(instance)}
    shown = result.scenarios[:most]
    waits = [
        one.service.get("wait", {}).get("mean") if has_queues(instance) else None for one in shown
    ]
    clock = units.clock(waits)
    rows = [
        (
            one.name,
            percent(one.weight, 1),
            rough(demands.get(one.name)),
            amount(one.objective),
            rough(one.servers or None),
            percent(max((site.utilization for site in one.sites), default=None), 1),
            rough(one.service.get("travel", {}).get("mean")),
            clock(wait),
        )
        for one, wait in zip(shown, waits, strict=True)
    ]
    header = (
        "scenario",
        "weight",
        titled("demand", units.rate),
        titled("cost", units.cost),
        staff or "servers",
        "fullest site",
        titled(f"mean {units.trip}", units.travel),
        titled("mean wait", clock.unit),
    )
    note = sentences(busiest_note(instance, result), more_rows(len(result.scenarios), len(rows)))
    return Table("Scenarios", header, rows, note=note).filled()


def staff_table(instance: Instance, result: Result, most: int, staff: str = "") -> Table:
    """The servers in each scenario, at the sites where they may differ."""
    built = dict(zip(instance.site_ids, built_once(instance).tolist(), strict=True))
    shown = result.scenarios[:_MOST_COLUMNS]
    servers = [{site.id: site.servers for site in one.sites} for one in shown]
    names = [site.id for site in result.sites if not built.get(site.id, True)]
    rows = [(name, *(rough(counts.get(name)) for counts in servers)) for name in names[:most]]
    note = more_rows(len(names), len(rows))
    if len(shown) < len(result.scenarios):
        note = sentences(note, "The saved result has the other scenarios.")
    title = f"{(staff or 'servers').capitalize()} by scenario"
    return Table(title, ("site", *(one.name for one in shown)), rows, note=note)


def foresight_table(found: Foresight, units: Units) -> Table:
    prospects = {
        "plan for today": found.today,
        "plan for the mean": found.mean,
        "knowing the future": found.knowing,
    }
    given = {name: prospect for name, prospect in prospects.items() if prospect is not None}
    rows = [
        (one.name, amount(one.objective), *(_cost(p.costs[one.name]) for p in given.values()))
        for one in found.result.scenarios
    ]
    means = (_cost(prospect.cost) for prospect in given.values())
    rows.append(("weighted mean", amount(found.result.objective), *means))
    mean = math.inf if found.mean is None else found.mean.cost
    said = []
    if mean == math.inf:
        said.append("Planning for the mean demand fails.")
    elif not math.isnan(mean):
        said.append(f"Planning for the mean demand {_differs(mean, found.result, units)}.")
    if math.isfinite(found.value_of_knowing):
        said.append(f"Knowing the future {_differs(found.knowing.cost, found.result, units)}.")
    said.append("Each figure is right to within the gap of its search.")
    title = titled("Other ways to plan", units.cost)
    return Table(title, ("scenario", "this plan", *given), rows, note=sentences(*said))


def kept_table(kept: Prospect, proposal: Result, units: Units) -> Table:
    rows = [
        (one.name, _cost(kept.costs[one.name]), amount(one.objective)) for one in proposal.scenarios
    ]
    rows.append(("weighted mean", _cost(kept.cost), amount(proposal.objective)))
    note = (
        "Today's sites keep what is built, and get the best staff and customers for each scenario."
    )
    title = titled("If today's sites are kept", units.cost)
    return Table(title, ("scenario", "today's sites", "proposal"), rows, note=note, unit=units.cost)


def kept_in_words(kept: Prospect | None, proposal: Result, units: Units) -> str:
    if kept is None:
        return ""
    opens = [name for name in proposal.open_sites if name not in kept.open_sites]
    closes = [name for name in kept.open_sites if name not in proposal.open_sites]
    moves = (("opens", opens), ("closes", closes))
    changes = " and ".join(f"{verb} {listed(names)}" for verb, names in moves if names)
    said = f"The proposal {changes or 'has the same sites'}."
    if kept.fails_in:
        return (
            f"{said} If today's are kept, no staffing keeps the rules in {listed(kept.fails_in)}."
        )
    if math.isnan(kept.cost):
        return f"{said} For some scenarios, no way was found to run today's."
    return sentences(said, f"Keeping today's {_differs(kept.cost, proposal, units)}.")


def _cost(cost: float) -> str:
    if math.isnan(cost):
        return "none found"
    return "fails" if cost == math.inf else amount(cost)


def _differs(cost: float, result: Result, units: Units) -> str:
    extra = cost - result.objective
    if not differs(cost, result.objective):
        return "makes no difference to the cost"
    money = sentences(amount(abs(extra)), units.cost)
    return f"costs {money} more" if extra >= 0 else f"saves {money}"
