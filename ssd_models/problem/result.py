"""What every method returns."""

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ssd_models.problem.design import Design
from ssd_models.problem.errors import InputError, brief, some, visible
from ssd_models.problem.flows import Flow
from ssd_models.problem.instance import Instance
from ssd_models.problem.outcome import Outcome
from ssd_models.problem.rostering.plan import through_the_day
from ssd_models.problem.site.open_site import OpenSite
from ssd_models.problem.values import FrozenDict

# The parts of the cost, as a reader who does not know the model would call them.
COST_NAMES = {
    "opening": "Sites and their capacity",
    "serving": "Serving customers",
    "access": "Travel",
    "waiting": "Customers' time at the sites",
    "unserved": "Demand that is left out",
    "carry_over": "Capacity for queues that carry over",
    "lost": "Arrivals that are lost",
    "extra": "Your own terms in the objective",
}
STATUSES = ("solved", "stalled", "time_limit", "iteration_limit", "interrupted")
STALLED = (
    "The search stalled: more work no longer paid. The design and the bound are valid. To go on, "
    "give a time limit or a gap (--time-limit, --gap), and the result as a warm start."
)


def relative_gap(objective: float, lower_bound: float) -> float:
    if objective == 0:
        return 0.0 if lower_bound >= 0 else 1.0
    return (objective - lower_bound) / abs(objective)


def describe(instance: Instance) -> dict[str, str]:
    return {"name": instance.name, "curve": instance.curve_label, "hash": instance.digest}


def losing_pays(instance: Instance, sites: Sequence[OpenSite]) -> str:
    """What to say of a design that loses people because they cost less lost than served, or ""."""
    losing = [site for site in sites if site.lost_share and site.load]
    if not losing:
        return ""
    position = {name: i for i, name in enumerate(instance.site_ids)}
    cheap = []
    for site in losing:
        i = position.get(site.id)  # a saved result may be another instance's
        service_time = (site.servers or 1) / site.capacity if site.capacity else math.inf
        if i is not None and instance.lost_cost[i] < float(instance.waiting_cost[i]) * service_time:
            cheap.append(site.id)
    if not cheap:
        return ""
    return (
        f"This design loses {_lost_share(sites):.1%} of arrivals, and it pays to lose them: at "
        f"{some(cheap, 3)}, lost_cost is below the waiting cost of one service. Raise lost_cost, "
        "or set max_lost_share."
    )


def _lost_share(sites: Sequence[OpenSite]) -> float:
    lost = sum(site.load * (site.lost_share or 0.0) for site in sites)
    return lost / sum(site.load for site in sites) if lost else 0.0


class Progress(NamedTuple):
    """A method's state at one moment. `objective` is None until it has a design."""

    iteration: int
    seconds: float
    lower_bound: float
    objective: float | None
    step: float | None = None


@dataclass(frozen=True, repr=False)
class Result:
    """A design, its true cost, and a lower bound on the cost of any design.

    Attributes:
        method: The name of the method.
        status: `solved` (the gap was reached), `stalled` (neither a gap nor a time limit was
            given, and more work no longer paid), `time_limit`, `iteration_limit` or `interrupted`.
        objective: The true cost of the design, whatever model the method solved.
        lower_bound: Valid for the true problem. None only for an outside heuristic with none.
        costs: The objective by component.
        sites: The open sites.
        assignment: Customer id to site id, or None if unserved. A customer who is split has the
            site of its largest share.
        seconds: Time spent, without loading libraries or compiling.
        iterations: Dual iterations, solver calls or designs tried, by method.
        multipliers: The paper's u by customer, from the methods that have them.
        multiplier_bound: The part of `lower_bound` that the multipliers prove alone.
        nodes: Branch-and-bound nodes that proved the rest.
        linearized: `epsilon`, `objective` and `lower_bound` of the linearized problem.
        history: The bounds as they moved.
        options: The options of the run.
        versions: The versions of the code that ran.
        instance: The instance's `name`, `curve` and `hash`.
        service: What customers feel. `travel` and `wait` each give the `mean`, `p90` and `worst`
            over all customers, where a customer's wait is the mean wait at its site.
            `wait["arrivals_p90"]` is the wait that nine in ten of all arrivals stay within.
            `sites` and `customers` give figures by id. `coverage`, if it was asked for, has the
            `share` of demand that is `within` a given travel.
        alternatives: The next best designs, if `validation.alternatives` was asked for them.
        order_proven: With those, whether it is proven that they are the next best.
        notices: What reading the input and solving had to say, such as a column that was not used.
        flows: Rows of customer, site and share, if `sourcing` is `split`. A share that is left
            out has no site.
        scenarios: The `name`, `weight`, `objective`, `costs`, `sites`, `assignment` and `service`
            of each. The result's own costs are then weighted means, and its `sites`, `assignment`
            and `service` are those of the scenario with the most demand.
    """

    method: str
    status: str
    objective: float
    lower_bound: float | None
    costs: Mapping[str, float]
    sites: tuple[OpenSite, ...]
    assignment: Mapping[str, str | None]
    seconds: float = 0.0
    iterations: int = 0
    multipliers: Mapping[str, float] = field(default_factory=FrozenDict)
    multiplier_bound: float | None = None
    nodes: int = 0
    linearized: Mapping[str, float] | None = None
    history: tuple[Progress, ...] = ()
    options: Mapping[str, Any] = field(default_factory=FrozenDict)
    versions: Mapping[str, str] = field(default_factory=FrozenDict)
    instance: Mapping[str, str] = field(default_factory=FrozenDict)
    service: Mapping[str, Any] = field(default_factory=FrozenDict)
    alternatives: tuple[Mapping[str, Any], ...] | None = None
    order_proven: bool | None = None
    notices: tuple[str, ...] = ()
    flows: tuple[Flow, ...] = ()
    scenarios: tuple[Outcome, ...] = ()

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if type(value) is dict:
                object.__setattr__(self, name, FrozenDict(value))

    @classmethod
    def of(cls, design: "Design | Result", method: str = "design", **more: Any) -> "Result":
        """A design as a result with no bound. A result stays as it is."""
        if isinstance(design, Result):
            return design
        if not isinstance(design, Design):
            raise InputError(f"expected a Result or a Design, not {brief(design)}")
        design = through_the_day(design)
        parts = ("objective", "costs", "sites", "assignment", "service", "flows", "scenarios")
        given = {name: getattr(design, name) for name in parts}
        given |= {"status": "solved", "lower_bound": None} | more
        if design.stated:
            given["options"] = {**given.get("options", {}), "capacities": "stated"}
        losing = losing_pays(design.instance, design.sites)
        notices = (losing, *design.instance.notices, *given.get("notices", ()))
        given["notices"] = tuple(filter(None, notices))
        return cls(method=method, instance=describe(design.instance), **given)

    @property
    def gap(self) -> float | None:
        """(objective − lower_bound) / objective."""
        return None if self.lower_bound is None else relative_gap(self.objective, self.lower_bound)

    @property
    def demand_served(self) -> float:
        """The demand that gets served: the load of the open sites, less those who are lost."""
        return sum((site.load * (1 - (site.lost_share or 0.0)) for site in self.sites), 0.0)

    @property
    def lost_share(self) -> float | None:
        """The share of all arrivals at open sites who are lost. None if no site can lose any."""
        can_lose = any(site.lost_share is not None for site in self.sites)
        return _lost_share(self.sites) if can_lose else None

    @property
    def all_flows(self) -> tuple[Flow, ...]:
        """The `flows`, or else a row with the share 1 for each customer of the `assignment`."""
        return self.flows or tuple(Flow(*pair, 1.0) for pair in self.assignment.items())

    @property
    def assignments(self) -> Any:
        """All that it assigns, as `evaluate` takes it: by scenario, as flows, or by customer."""
        by_scenario = {outcome.name: outcome.assignment for outcome in self.scenarios}
        return by_scenario or self.flows or self.assignment

    @property
    def open_sites(self) -> tuple[str, ...]:
        """The ids of the open sites. Where none are listed, those that the assignment uses."""
        if self.sites:
            return tuple(dict.fromkeys(site.id for site in self.sites))
        return tuple(dict.fromkeys(flow.site for flow in self.all_flows if flow.site is not None))

    @property
    def idle_sites(self) -> tuple[str, ...]:
        """The ids of the open sites that serve no demand. They still count towards `min_sites`."""
        busy = {site.id for outcome in self.scenarios for site in outcome.sites if site.load}
        return tuple(site.id for site in self.sites if site.load == 0 and site.id not in busy)

    def summary(self) -> dict[str, Any]:
        """The headline figures, as one flat record."""
        names = ("method", "status", "objective", "lower_bound", "gap", "seconds", "iterations")
        record = {name: getattr(self, name) for name in names}
        record |= {"open_sites": len(self.open_sites), "demand_served": self.demand_served}
        record |= {f"{name}_cost": cost for name, cost in self.costs.items()}
        return record | {"idle_sites": len(self.idle_sites)}

    def to_dict(self) -> dict[str, Any]:
        """The contents of a result file: strict JSON."""
        from ssd_models.io.formats.result_format import result_to_dict

        return result_to_dict(self)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Result":
        """Read back what `to_dict` gave."""
        from ssd_models.io.formats.result_format import result_from_dict

        return result_from_dict(data)

    def to_frames(self) -> dict[str, Any]:
        """pandas tables named `summary`, `sites`, `assignment` and `history`.

        With `flows`, `assignment` has a row for each of them, and a `share` column.
        Where demand varies over the day, `site_periods` has a row for each site and period.
        With scenarios, `by_scenario` has a row for each, and the tables of sites and customers have
        the rows of all, with a `scenario` column. `alternatives` has one for each next best design,
        if there are any.
        """
        from ssd_models.io.formats.result_format import result_frames

        return result_frames(self)

    def __repr__(self) -> str:
        gap = "no bound" if self.gap is None else f"gap {self.gap:.4%}"
        idle = f" ({len(self.idle_sites)} idle)" if self.idle_sites else ""
        lost = f", {self.lost_share:.1%} lost" if self.lost_share else ""
        hint = "; to go on, give a time_limit or a gap" if self.status == "stalled" else ""
        return (
            f"<Result of {self.method}: {self.status}, cost {self.objective:,.2f}, {gap}, "
            f"{len(self.open_sites)} open{idle}{lost}{hint}>"
        )

    def _repr_html_(self) -> str:
        import pandas as pd

        shown = {"index": False, "float_format": "{:,.6g}".format, "max_rows": 30}
        costs = pd.DataFrame([self.costs]).to_html(index=False, float_format="{:,.2f}".format)
        rows = [vars(s) | {"id": visible(s.id), "periods": len(s.periods)} for s in self.sites]
        sites = pd.DataFrame(rows).to_html(**shown)
        # MathJax would typeset a name such as $x$ but for these classes.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><b>{html.escape(visible(repr(self)[1:-1]))}</b></p>{costs}{sites}</div>"
        )
