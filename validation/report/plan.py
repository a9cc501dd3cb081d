"""What a report is about: its best design, beside today's network."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssd_models import Instance, OpenSite, Result
from ssd_models.problem.futures import as_shown
from validation.checks.check import differs
from validation.harness.verdict import Report
from validation.planning.headroom import Headroom, after_staffing_again, at_planned_sizes
from validation.planning.questions import SLIGHT_RESIZE
from validation.planning.sweeps import Sweep
from validation.planning.today import Today
from validation.report.labels import Units, cell
from validation.report.tables import has_queues, has_sizes


@dataclass(frozen=True)
class Plan:
    """A report's best design, beside today's network if there is one.

    Attributes:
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
    def of(cls, report: Report, units: Units) -> "Plan | None":
        """None if the report holds no design."""
        if report.best is None:
            return None
        today = report.today
        if today is None and (saving := report.saving) is not None:
            today = Today(report.results[saving.baseline], (), {})
        return cls(report, report.results[report.best], today, units)

    @property
    def instance(self) -> Instance:
        """With scenarios, it is the busiest, whose sites and assignment a result shows."""
        return as_shown(self.report.instance)

    @property
    def designs(self) -> dict[str, Result]:
        return ({"today": self.today.result} if self.today else {}) | {"proposal": self.proposal}

    @cached_property
    def before(self) -> dict[str, OpenSite]:
        return _largest_first(self.today.result) if self.today else {}

    @cached_property
    def after(self) -> dict[str, OpenSite]:
        return _largest_first(self.proposal)

    @property
    def endless_queue(self) -> bool:
        """Whether today's network has a queue that grows without end, and so no total cost."""
        return bool(self.today and self.today.overloaded) and has_queues(self.instance)

    @property
    def opens(self) -> list[str]:
        return [name for name in self.after if name not in self.before]

    @property
    def closes(self) -> list[str]:
        return [name for name in self.before if name not in self.after]

    @property
    def staff(self) -> str:
        """What servers are called, or nothing if some site is not sized in whole ones."""
        sites = [*self.before.values(), *self.after.values()]
        if not sites or any(site.servers is None for site in sites):
            return ""
        return self.today.staff if self.today else Today.staff

    def size(self, site: OpenSite) -> float:
        return float(site.servers or 0) if self.staff else site.capacity

    @property
    def sizes(self) -> list[float]:
        """The size in all of each of the `designs`."""
        return [sum(map(self.size, result.sites)) for result in self.designs.values()]

    @property
    def resized(self) -> list[str]:
        """The sites that stay, and whose size changes enough to matter or to mend a fault."""
        faulty: set[str] = set()
        if self.today is not None:
            faulty = faulty.union(self.today.overloaded, *self.today.broken.values())
        resized = []
        for name in (name for name in self.after if name in self.before):
            old, new = self.size(self.before[name]), self.size(self.after[name])
            matters = self.staff or name in faulty or abs(new - old) > SLIGHT_RESIZE * old
            if matters and differs(old, new):
                resized.append(name)
        return resized

    @cached_property
    def headroom(self) -> tuple[list[Headroom], list[Headroom]]:
        """The proposal's, at the planned sizes and after staffing again. A faulty one has none."""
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
        promises = set(
            zip(self.instance.wait_share[at], self.instance.wait_target[at], strict=True)
        )
        if len(promises) != 1 or np.isinf(list(promises)).any():
            return "the promise on waiting"
        [(share, target)] = promises
        longest = self.units.duration(float(target), cell)
        return f"the promise that {100 * share:g}% wait at most {longest}"

    def felt(self, measure: str, key: str) -> list[float | None]:
        """A figure of the service, for each of the `designs`."""
        return [result.service.get(measure, {}).get(key) for result in self.designs.values()]


def _largest_first(result: Result) -> dict[str, OpenSite]:
    return {site.id: site for site in sorted(result.sites, key=lambda site: -site.load)}
