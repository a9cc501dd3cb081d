"""The report of a comparison: its verdict, its checks, and how the designs differ."""

import html
import math
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import combinations
from os import PathLike
from typing import Any

from ssd_models import Instance, Result
from ssd_models.problem.errors import visible
from ssd_models.problem.futures import as_shown
from ssd_models.problem.result import relative_gap
from validation.checks.check import Check, Status, differs, exceeds, verdict
from validation.methods.variant import Variant
from validation.planning.foresight import Prospect
from validation.planning.questions import finite, heading
from validation.planning.sweeps import Sweep
from validation.planning.today import TODAY, Saving, Today, saving_between

# The checks that a design fails by breaking a rule, and not by misstating a figure.
_RULES = ("assignment", "stability", "limits", "day")
RESTS_ON_USER = (
    "A bound on the instance alone holds for your variant only if that never lowers a cost, "
    "which rests on you."
)


@dataclass(frozen=True)
class Difference:
    """How two designs differ. Another optimum of equal cost is no failure.

    Attributes:
        only_first: The sites that only the first opens.
        only_second: The sites that only the second opens.
        demand_moved: The share of demand that is assigned differently.
        cost_difference: The second's objective minus the first's.
        equal_cost: Whether that is within the tolerance.
    """

    first: str
    second: str
    only_first: tuple[str, ...]
    only_second: tuple[str, ...]
    demand_moved: float
    cost_difference: float
    equal_cost: bool


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What `compare` and `verify` return.

    Attributes:
        instance: The problem.
        results: Each result by its label.
        checks: Every check that applied.
        skipped: The methods that were not run, and why.
        certified: By label, the bound that was recomputed from multipliers or a certificate.
        computed: The labels of the built-in methods that ran for this report.
        today: The network in use now, if one was given: its `result`, the sites that are
            `overloaded` or `strained`, and the fields that it has `broken`.
        made_for_another: The labels of saved results that were made for another instance. In
            `results`, each is its design costed on this one, with no bound. One that is no design
            of this instance is left out, and fails a check.
        notices: What reading, solving and comparing had to say.
        variant: The rules and costs of your own that the results were held to, if any.
        relaxed: The labels of the methods that solved the instance without that variant.
        ruled_out: The labels of the designs that the variant does not allow.
        today_kept: With scenarios, what today's sites would cost in each if they were kept.
    """

    instance: Instance
    results: Mapping[str, Result]
    checks: tuple[Check, ...]
    skipped: Mapping[str, str]
    certified: Mapping[str, float]
    computed: tuple[str, ...] = ()
    today: Today | None = None
    made_for_another: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()
    variant: Variant | None = None
    relaxed: tuple[str, ...] = ()
    ruled_out: tuple[str, ...] = ()
    today_kept: Prospect | None = None

    def as_plan(self) -> "Report":
        """The report for a planner, to whom two things are findings and no failures.

        They are that today's network breaks a rule, and that a result was made for another
        instance. Those checks are dropped, and `today` and `made_for_another` keep the facts.
        """
        return replace(self, checks=tuple(c for c in self.checks if not self._is_finding(c)))

    def _is_finding(self, check: Check) -> bool:
        """Whether `as_plan` drops this check, as a fact to report and not a failure."""
        if check.name == "instance" or (check.subject == TODAY and self.today_kept is not None):
            return True
        if check.subject != TODAY or not self._today_breaks_rules:
            return False
        return check.status == "undecided" or (check.status == "failed" and check.name in _RULES)

    @property
    def _today_breaks_rules(self) -> bool:
        return self.today is not None and not self.today.keeps_the_rules

    @property
    def verdict(self) -> Status:
        """`failed` if any check failed, else `undecided` if any was, else `passed`."""
        return verdict(check.status for check in self.checks)

    @property
    def passed(self) -> bool:
        """Whether every check passed. An undecided one has not."""
        return self.verdict == "passed"

    @property
    def failures(self) -> tuple[Check, ...]:
        """The checks that failed."""
        return tuple(check for check in self.checks if check.status == "failed")

    @property
    def certified_bound(self) -> float | None:
        """The highest bound that was recomputed from multipliers or a certificate, if any was."""
        return max((b for b in self.certified.values() if b < math.inf), default=None)

    @property
    def certified_gap(self) -> float | None:
        """The best design's gap to `certified_bound`. None too if its cost was not confirmed."""
        return self._gap_to(self.certified_bound)

    @property
    def lower_bound(self) -> float | None:
        """The highest bound that was certified, or computed for this report and not refuted."""
        failed = {check.subject for check in self.failures}
        sound = [name for name in self.computed if not failed & subjects_of(name, self.results)]
        found = [self.certified_bound, *(self.results[name].lower_bound for name in sound)]
        return max((bound for bound in found if bound is not None), default=None)

    @property
    def gap(self) -> float | None:
        """The best design's gap to `lower_bound`. None too if its cost was not confirmed."""
        return self._gap_to(self.lower_bound)

    def _gap_to(self, bound: float | None) -> float | None:
        best = self.best
        passed = {(check.name, check.subject) for check in self.checks if check.status == "passed"}
        if bound is None or best is None or ("cost", best) not in passed:
            return None
        return max(relative_gap(self.results[best].objective, bound), 0.0)

    @property
    def claimed(self) -> tuple[str, ...]:
        """The labels of the outside results whose bound is their own claim, above `lower_bound`."""
        shown = self.lower_bound or 0.0
        return tuple(
            label
            for label, result in self.results.items()
            if label not in self.computed and exceeds(result.lower_bound or 0.0, shown)
        )

    @property
    def headline(self) -> str:
        """The verdict in a sentence and, if no method ran, what is known of quality."""
        said = [self._outcome()]
        if self.verdict == "failed" or not self.results:
            return said[0]
        if not self.computed and self.certified_gap is None:
            said.append(
                "Only feasibility and cost were checked: "
                "nothing here shows that no design is cheaper."
            )
        elif not self.computed and self.certified_gap is not None:
            said.append(
                f"The certified bound is {self.certified_bound:,.8g}, "
                f"and the certified gap is {rounded_up(self.certified_gap):.2%}."
            )
        if self.relaxed and self.relaxed == self.computed:
            gap = "" if self.gap is None else f", and the gap is {rounded_up(self.gap):.2%}"
            said.append(f"None of our methods solved the variant itself{gap}.")
        of_instance = [self.certified_bound, *(self.results[n].lower_bound for n in self.relaxed)]
        if self.variant is not None and any(bound is not None for bound in of_instance):
            said.append(RESTS_ON_USER)
        return " ".join(said)

    def _outcome(self) -> str:
        """The first part of the headline: the verdict, and how many checks led to it."""
        total = len(self.checks)
        count = sum(check.status == self.verdict for check in self.checks)
        if self.verdict == "failed":
            return f"FAILED: {count} of {total} checks failed."
        if self.verdict == "undecided":
            return f"UNDECIDED: no check failed, but {count} of {total} could not be decided."
        if not self.results:
            return "PASSED: the instance has no design."
        rivals = self.results.keys() - {TODAY, *self.relaxed}
        within_gap = {check.subject for check in self.checks if check.name == "gap"}
        if len(rivals) > 1 and rivals <= within_gap and self.computed:
            return f"PASSED: all {total} checks passed, and the methods agree within their gaps."
        costs = [self.results[name].objective for name in rivals]
        # As a share of the dearer cost, like a saving, so that one difference has one figure.
        saved = relative_gap(max(costs), min(costs)) if costs else 0.0
        if round(saved, 4) <= 0:
            return f"PASSED: all {total} checks passed."
        return (
            f"PASSED: all {total} checks passed. "
            f"The best design costs {saved:.2%} less than the dearest."
        )

    @property
    def best(self) -> str | None:
        """The label of the cheapest result, of those that failed no check if there are any."""
        faulty = {check.subject for check in self.failures}
        if self._today_breaks_rules:
            faulty.add(TODAY)
        ranks = {
            name: (name in faulty, result.objective, name == TODAY)
            for name, result in self.results.items()
            if name not in self.ruled_out
        }
        return min(ranks, key=lambda name: ranks[name], default=None)

    @property
    def saving(self) -> Saving | None:
        """What the best result saves on `today`, or else on the only design with no bound.

        It is negative if keeping the rules costs more. It is None if today's network is overloaded,
        and under a variant.
        """
        if self.variant is not None:
            return None
        given = {name: r for name, r in self.results.items() if r.lower_bound is None}
        if self.today is not None:
            given = {} if self.today.overloaded else {TODAY: self.today.result}
        elif TODAY in self.results:
            given = {TODAY: self.results[TODAY]}
        if len(given) != 1 or self.best is None or self.best in given:
            return None
        [(label, before)] = given.items()
        return saving_between(self.instance, (label, self.best), before, self.results[self.best])

    def differences(self) -> list[Difference]:
        """How the designs differ, for each pair of results."""
        return [self._difference(a, b) for a, b in combinations(self.results, 2)]

    def _difference(self, first: str, second: str) -> Difference:
        a, b = self.results[first], self.results[second]
        in_a, in_b = set(a.open_sites), set(b.open_sites)
        demand = as_shown(self.instance).demand
        in_first = {(flow.customer, flow.site): flow.share for flow in a.all_flows}
        staying = dict.fromkeys(self.instance.customer_ids, 0.0)  # the share that stays put
        for customer, site, share in b.all_flows:
            if customer in staying:
                staying[customer] += min(share, in_first.get((customer, site), 0.0))
        moved = [round(1 - share, 9) for share in staying.values()]
        return Difference(
            first,
            second,
            only_first=tuple(name for name in a.open_sites if name not in in_b),
            only_second=tuple(name for name in b.open_sites if name not in in_a),
            demand_moved=float(demand @ moved / (demand.sum() or 1.0)),
            cost_difference=b.objective - a.objective,
            equal_cost=not differs(a.objective, b.objective),
        )

    def to_frames(self) -> dict[str, Any]:
        """pandas tables named `results`, `checks`, `differences`, `capacities` and `costs`."""
        import pandas as pd

        results = self.results.items()
        claimed = self.claimed
        capacities = {name: {site.id: site.capacity for site in r.sites} for name, r in results}
        return {
            "results": pd.DataFrame(
                [r.summary() | {"method": n, "bound_claimed": n in claimed} for n, r in results]
            ),
            "checks": pd.DataFrame(map(asdict, self.checks)),
            "differences": pd.DataFrame(
                map(asdict, self.differences()), columns=list(Difference.__dataclass_fields__)
            ),
            "capacities": pd.DataFrame(capacities).rename_axis("site"),
            "costs": pd.DataFrame({name: r.costs for name, r in results}).rename_axis("cost"),
        }

    def to_dict(self) -> dict[str, Any]:
        """The report as strict JSON."""
        return {
            **heading("report", self.instance),
            "verdict": self.verdict,
            "passed": self.passed,
            "checks": [finite(asdict(check)) for check in self.checks],
            "certified": finite(self.certified),
            "certified_bound": self.certified_bound,
            "certified_gap": self.certified_gap,
            "claimed": list(self.claimed),
            "idle_sites": {name: list(r.idle_sites) for name, r in self.results.items()},
            "saving": self.saving and asdict(self.saving),
            "today": self.today and self.today.faults(),
            "today_kept": self.today_kept and self.today_kept.to_dict(),
            "skipped": dict(self.skipped),
            "made_for_another": list(self.made_for_another),
            "notices": list(self.notices),
            "differences": [finite(asdict(difference)) for difference in self.differences()],
            "results": {label: result.to_dict() for label, result in self.results.items()},
        }

    def write_html(
        self,
        path: str | PathLike[str],
        *,
        sweep: Sweep | None = None,
        within: float | str | None = None,
        hours_per_year: float | None = None,
    ) -> None:
        """Write one self-contained page with the design, its service and the checks.

        Args:
            path: The file.
            sweep: A sweep to show too.
            within: Also show the share of demand within this travel.
            hours_per_year: The opening hours of a year. Money is then also given by the year.
        """
        from validation.report.writing import write_report

        write_report(self, path, False, sweep=sweep, within=within, hours_per_year=hours_per_year)

    def write_workbook(
        self,
        path: str | PathLike[str],
        *,
        sweep: Sweep | None = None,
        within: float | str | None = None,
        hours_per_year: float | None = None,
    ) -> None:
        """Write what `write_html` shows as an .xlsx workbook, with today beside the proposal."""
        from validation.report.writing import write_report

        write_report(self, path, True, sweep=sweep, within=within, hours_per_year=hours_per_year)

    def __repr__(self) -> str:
        unsettled = (f"\n  {check}" for check in self.checks if check.status != "passed")
        return self.headline + "".join(unsettled)

    def _repr_html_(self) -> str:
        frames = self.to_frames()
        tables = "".join(
            frames[name].map(_shown).to_html(index=False) for name in ("results", "checks")
        )
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><b>{html.escape(self.headline)}</b></p>{tables}</div>"
        )


def subjects_of(label: str, labels: Collection[str]) -> set[str]:
    """The subjects of the checks that concern a result: it alone, it with another, or all."""
    pairs = (f"{a}, {b}" for other in labels for a, b in ((label, other), (other, label)))
    return {label, *pairs, "all"}


def rounded_up(gap: float) -> float:
    """A gap to two decimals of a percent, and never less than it is or than 0.01%."""
    return math.ceil(1e4 * max(gap, 1e-9)) / 1e4


def _shown(value: Any) -> Any:
    return visible(value) if isinstance(value, str) else value
