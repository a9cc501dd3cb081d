"""What a report is about: its best design, beside today's network."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssd_models import Instance, OpenSite, Result
from ssd_models.problem.futures import as_shown
from validation.checks.check import differs
from validation.harness.verdict import Report
from validation.planning.coverage import reach_of
from validation.planning.headroom import Headroom, after_staffing_again, at_planned_sizes
from validation.planning.questions import SLIGHT_RESIZE
from validation.planning.sweeps import Sweep
from validation.planning.today import Today
from validation.report.labels import Units, cell
from validation.report.tables import by_load, felt, has_queues, has_sizes


@dataclass(frozen=True)
class Plan:
    """A report's best design, beside today's network if there is one.

    Attributes:
        within: The travel within which the report gives the share of demand.
        per_year: What turns a cost per unit of time into one per year, if that is known.
    """

    report: Report
    proposal: Result
    today: Today | None
    units: Units
    sweep: Sweep | None = None
    within: float | None = None
    per_year: float | None = None

    @classmethod
    def of(
        cls,
        report: Report,
        sweep: Sweep | None = None,
        within: float | str | None = None,
        hours_per_year: float | None = None,
    ) -> "Plan | None":
        """The plan of a report, or None if the report holds no design."""
        if report.best is None:
            return None
        proposal = report.results[report.best]
        today = report.today
        if today is None and report.saving is not None:
            today = Today(report.results[report.saving.baseline], (), {})
        units = Units.of(report.instance, proposal)
        if network := today or report.today_kept:
            units = replace(units, staff=network.staff)
        reach = None if within is None else reach_of(report.instance, within)
        per_year = None if hours_per_year is None else units.periods_per_year(hours_per_year)
        return cls(report, proposal, today, units, sweep, reach, per_year)

    @property
    def instance(self) -> Instance:
        """The instance. With scenarios it is the busiest one, whose design a result shows."""
        return as_shown(self.report.instance)

    @property
    def designs(self) -> dict[str, Result]:
        return ({"today": self.today.result} if self.today else {}) | {"proposal": self.proposal}

    @cached_property
    def before(self) -> dict[str, OpenSite]:
        """Today's open sites by id, the busiest first."""
        return {site.id: site for site in by_load(self.today.result)} if self.today else {}

    @cached_property
    def after(self) -> dict[str, OpenSite]:
        """The proposal's open sites by id, the busiest first."""
        return {site.id: site for site in by_load(self.proposal)}

    @property
    def endless_queue(self) -> bool:
        """Whether today's network has a queue that grows without end, and so no total cost."""
        return bool(self.today and self.today.overloaded) and has_queues(self.instance)

    @property
    def totals(self) -> list[float | None]:
        """The cost of each of the `designs`."""
        costs: list[float | None] = [result.objective for result in self.designs.values()]
        return [None, costs[1]] if self.endless_queue else costs

    @property
    def sites_today(self) -> list[str] | None:
        """The sites that are open now. With scenarios they are known, though `today` is None."""
        if self.report.today_kept is not None:
            return list(self.report.today_kept.open_sites)
        return list(self.before) if self.today else None

    @property
    def opens(self) -> list[str]:
        known = set(self.sites_today or ())
        return [name for name in self.after if name not in known]

    @property
    def closes(self) -> list[str]:
        return [name for name in self.sites_today or () if name not in self.after]

    @property
    def staff(self) -> str:
        """What servers are called, or nothing if some site is not sized in whole ones."""
        sites = [*self.before.values(), *self.after.values()]
        return self.units.staff if sites and all(s.servers is not None for s in sites) else ""

    def size(self, site: OpenSite) -> float:
        return float(site.servers or 0) if self.staff else site.capacity

    @property
    def sizes(self) -> list[float]:
        """For each of the `designs`, the total size of its sites."""
        return [sum(map(self.size, result.sites)) for result in self.designs.values()]

    @property
    def resized(self) -> list[str]:
        """The sites that stay, and whose size changes enough to matter or to mend a fault."""
        if self.today is None or not has_sizes(self.instance):
            return []
        faulty = set(self.today.overloaded).union(*self.today.broken.values())
        resized = []
        for name in (name for name in self.after if name in self.before):
            old = self.size(self.before[name])
            new = self.size(self.after[name])
            matters = self.staff or name in faulty or abs(new - old) > SLIGHT_RESIZE * old
            if matters and differs(old, new):
                resized.append(name)
        return resized

    @cached_property
    def headroom(self) -> tuple[list[Headroom], list[Headroom]]:
        """The proposal's headroom as planned, and after staffing again. Empty if it is faulty."""
        if not (has_sizes(self.instance) and self.proposal.service and self.sound):
            return [], []
        given = self.instance, self.proposal
        return at_planned_sizes(*given), after_staffing_again(*given)

    @property
    def sound(self) -> bool:
        """Whether the proposal failed no check."""
        return all(check.subject != self.report.best for check in self.report.failures)

    def promise(self, names: Sequence[str]) -> str:
        """The promise on waiting at these sites, with its figures if all have the same."""
        at = np.isin(self.instance.site_ids, names)
        shares, targets = self.instance.wait_share[at], self.instance.wait_target[at]
        promises = set(zip(shares, targets, strict=True))
        if len(promises) != 1 or np.isinf(list(promises)).any():
            return "the promise on waiting"
        [(share, target)] = promises
        longest = self.units.duration(float(target), cell)
        return f"the promise that {100 * share:g}% wait at most {longest}"

    def felt(self, measure: str, key: str) -> list[float | None]:
        """A figure of the service, for each of the `designs`."""
        return [felt(result, measure, key) for result in self.designs.values()]
