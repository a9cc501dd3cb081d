"""Why a design is as it is: what it would cost to do otherwise, and how much room it has."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssd_models import Design, InputError, Instance, Result
from ssd_models.problem.futures import as_shown
from ssd_models.problem.run import with_effort
from ssd_models.problem.values import whole
from validation.checks.day import audit
from validation.methods.by_name import solve
from validation.methods.external import check_made_for, design_of
from validation.planning.headroom import at_planned_sizes
from validation.planning.questions import Outcome, best_design, heading
from validation.planning.ranking import Solver
from validation.planning.subproblems import serving

# The costs by number of sites go this far to either side of the design's own number.
_COUNTS = 3
# Stands for the price of a trip that is forbidden, so that differences stay numbers.
_NEVER = 1e30
_FIGURES = ("cost", "extra_cost", "extra_cost_low", "opens", "closes", "idle")


@dataclass(frozen=True)
class Explanation:
    """What `explain` returns. Each row is a dict.

    A row of `sites` or `site_counts` is one search. It has a `status`, the best `cost` found, and
    its `extra_cost` over the design. The true extra cost is at least `extra_cost_low`. The figures
    are None where the status is `infeasible`, or where a search ended with no design.

    Attributes:
        objective: The cost of the design.
        sites: By `id`: an `open` site closed, or a closed one opened, and which others then open
            (`opens`), close (`closes`), or are open for nobody (`idle`).
        site_counts: By the `count` of sites that serve some demand, as in a `sweep` over `sites`.
        headroom: By `id`, the share (`growth`) by which a site's load can grow at its capacity
            before it breaks its `rule`.
    """

    instance: Instance
    objective: float
    sites: tuple[dict[str, Any], ...]
    site_counts: tuple[dict[str, Any], ...]
    headroom: tuple[dict[str, Any], ...]

    def to_dict(self) -> dict[str, Any]:
        """The explanation as strict JSON."""
        rows = {name: list(getattr(self, name)) for name in ("sites", "site_counts", "headroom")}
        return heading("explanation", self.instance) | {"objective": self.objective} | rows

    def to_frames(self) -> dict[str, Any]:
        """pandas tables named `sites`, `site_counts` and `headroom`."""
        import pandas as pd

        return {k: pd.DataFrame(v) for k, v in self.to_dict().items() if isinstance(v, list)}


def explain(
    instance: Instance,
    result: Result | Design,
    gap: float | None = None,
    time_limit: float | None = None,
    *,
    closed: int = 5,
    progress: Callable[[int, int], object] | None = None,
) -> Explanation:
    """Solve again without each open site, with the likeliest closed ones, and with other counts.

    Args:
        instance: The problem.
        result: The design to explain.
        gap: For each search. Default: 1e-4.
        time_limit: Seconds for each search.
        closed: How many closed sites to try.
        progress: Called with the number of searches done, and their total.

    Examples:
        >>> import ssd_models
        >>> small = ssd_models.read_instance("example:small")
        >>> all(row["extra_cost"] > 0 for row in explain(small, solve(small)).sites)
        True
    """
    closed = whole("closed", closed)
    result = check_made_for(instance, Result.of(result))
    design = design_of(instance, result)
    faults = [c.detail for c in audit(instance, result, "design").checks if c.status == "failed"]
    if faults:  # each extra cost would include the price of mending that
        raise InputError(f"only a design that keeps the rules can be explained, but {faults[0]}")
    best = solve(instance, gap=gap, time_limit=time_limit, warm_start=result)
    # Lay out a row for each search: one site's status is reversed, or the count of sites is fixed.
    in_use = len(serving(design))
    counts = range(max(1, in_use - _COUNTS), min(instance.n_sites, in_use + _COUNTS) + 1)
    sites = [*design.open_sites, *_promising(design, best)[:closed]]
    rows: list[dict[str, Any]] = [{"id": name, "open": name in design.open_sites} for name in sites]
    rows += [{"count": count} for count in counts]

    solver = Solver("lagrangian", gap, time_limit)
    stalled = best.status == "stalled"
    for done, row in enumerate(rows, 1):
        changed = _with_status(instance, row["id"], not row["open"]) if "id" in row else instance
        # Once a search has stalled, the rest share about as much work again between them.
        with with_effort(1 / len(rows) if stalled else 1.0):
            row |= _against(design, best_design(changed, solver, best, row.get("count")))
        stalled |= row["status"] == "stalled"
        if progress is not None:
            progress(done, len(rows))
    by_site = tuple(rows[: len(sites)])
    by_count = tuple(rows[len(sites) :])
    return Explanation(instance, design.objective, by_site, by_count, _headroom(design))


def _with_status(instance: Instance, site: str, is_open: bool) -> Instance:
    status = list(instance.status)
    status[instance.site_position(site)] = "open" if is_open else "closed"
    return instance.replace(status=status)


def _against(design: Design, outcome: Outcome) -> dict[str, Any]:
    """The figures of one search's row: its outcome, compared with the design that is explained."""
    if outcome.status == "interrupted":
        raise KeyboardInterrupt
    if (found := outcome.result) is None:
        return {"status": outcome.status} | dict.fromkeys(_FIGURES)
    return {
        "status": outcome.status,
        "cost": found.objective,
        "extra_cost": found.objective - design.objective,
        "extra_cost_low": (outcome.lower_bound or 0.0) - design.objective,
        "opens": [name for name in found.open_sites if name not in design.open_sites],
        "closes": [name for name in design.open_sites if name not in found.open_sites],
        "idle": list(found.idle_sites),
    }


def _promising(design: Design, best: Result) -> list[str]:
    """The closed sites, by a guess at what it costs to add each, or to swap it for an open one.

    The guess prices a site's capacity and waiting as if it had a usual load. Sites of the `best`
    design come first.
    """
    instance = as_shown(design.instance)
    customers = np.arange(instance.n_customers)
    mean_load = instance.demand.sum() / max(len(design.opened), 1)
    usual = np.minimum(mean_load, instance.site_costs.most_load)

    def serving_costs(i: int) -> np.ndarray:
        price = instance.service_cost[i] + instance.size(i, usual[i]).cost / (usual[i] or 1.0)
        return np.nan_to_num(instance.access(i, customers) + price, posinf=_NEVER) * instance.demand

    left_out = np.minimum(instance.unserved_cost, _NEVER) * instance.demand
    # A row for each open site. Being left out has two, so that there is always a second best.
    choices = np.array([*map(serving_costs, design.opened), left_out, left_out])
    now, second = np.sort(choices, axis=0)[:2]  # each customer's cheapest and second cheapest cost
    site_of = choices.argmin(axis=0)

    def extra_cost(i: int) -> float:
        # Opening i draws the customers who gain by it. If an open site then closes too, its
        # customers go to i or to their second choice, and `closing` is what that adds.
        here = serving_costs(i)
        added = np.minimum(here, now)
        if_moved = np.minimum(here, second) - added
        closing = np.bincount(site_of, if_moved, len(choices))[: len(design.opened)]
        swap = (closing - instance.fixed_cost[design.opened]).min(initial=0.0)
        return float(instance.fixed_cost[i] + (added - now).sum() + swap)

    closed = np.setdiff1d(np.flatnonzero(instance.usable), design.opened).tolist()
    guesses = {instance.site_ids[i]: extra_cost(i) for i in closed}
    return sorted(guesses, key=lambda name: (name not in best.open_sites, guesses[name]))


def _headroom(design: Design) -> tuple[dict[str, Any], ...]:
    rooms = at_planned_sizes(as_shown(design.instance), Result.of(design))
    return tuple(
        {
            "id": site.id,
            "load": site.load,
            "capacity": site.capacity,
            "most_load": site.load * (1 + room.growth) if room.growth < np.inf else None,
            "growth": room.growth if room.growth < np.inf else None,
            "rule": room.rule or "capacity",
        }
        for site, room in zip(design.sites, rooms, strict=True)
    )
