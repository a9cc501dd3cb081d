"""Why a design is as it is: what it would cost to do otherwise, and how much room it has."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssd_models import Design, InputError, Instance, Result, evaluate
from ssd_models.problem.instance import has_hash
from ssd_models.problem.result import describe
from ssd_models.problem.run import with_effort
from ssd_models.problem.scenarios.futures import refuse_scenarios
from ssd_models.problem.values import whole
from validation.checks.proof.knapsack import Knapsacks
from validation.checks.proof.problem import Problem
from validation.checks.proof.values import site_values
from validation.methods.by_name import solve
from validation.planning.headroom import at_planned_sizes
from validation.planning.subproblems import serving
from validation.planning.sweeps import Resolver

# The costs by number of sites go this far to either side of the design's own number.
_COUNTS = 3
_SEARCH = ("status", "cost", "extra_cost", "extra_cost_low", "opens", "closes", "idle")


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
        head = {"format": "eos-ssd-explanation", "version": 1, "instance": describe(self.instance)}
        rows = {name: list(getattr(self, name)) for name in ("sites", "site_counts", "headroom")}
        return head | {"objective": self.objective} | rows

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
    result = Result.of(result)
    refuse_scenarios(instance, "explain")
    if not has_hash(instance, result.instance.get("hash")):
        raise InputError("the result was made for another instance, or with other options")
    stated = {site.id: site.capacity for site in result.sites}
    keeps = result.options.get("capacities") == "stated"
    assignment = result.flows or result.assignment
    design = evaluate(instance, assignment, result.open_sites, stated if keeps else None)
    opened = [site.id for site in design.sites]
    best = solve(instance, gap=gap, time_limit=time_limit, warm_start=result)

    solver = Resolver("lagrangian", gap, time_limit, {})

    def search(status: list[str | None] | None, count: int | None) -> dict[str, Any]:
        changed = instance if status is None else instance.replace(status=status)
        outcome = solver(changed, best, count)
        if outcome.status == "interrupted":
            raise KeyboardInterrupt
        if (found := outcome.result) is None:
            return dict.fromkeys(_SEARCH) | {"status": outcome.status}
        extras = [cost - design.objective for cost in (found.objective, outcome.lower_bound or 0.0)]
        moves = (
            [n for n in found.open_sites if n not in opened],
            [n for n in opened if n not in found.open_sites],
            [site.id for site in found.sites if site.forced_idle],
        )
        return dict(zip(_SEARCH, (found.status, found.objective, *extras, *moves), strict=True))

    trials: list[tuple[dict[str, Any], list[str | None] | None]] = []
    for i in [*design.opened.tolist(), *_promising(design, best)[: whole("closed", closed)]]:
        name, status = instance.site_ids[i], list(instance.status)
        status[i] = "closed" if name in opened else "open"
        trials.append(({"id": name, "open": name in opened}, status))
    first, in_use = len(trials), len(serving(design))
    counts = range(max(1, in_use - _COUNTS), min(instance.n_sites, in_use + _COUNTS) + 1)
    trials += [({"count": count}, None) for count in counts]
    rows = []
    stalled = best.status == "stalled"
    for head, statuses in trials:
        # Once a search has stalled, the rest share about as much work again between them.
        with with_effort(1 / len(trials) if stalled else 1.0):
            rows.append(head | search(statuses, head.get("count")))
        stalled |= rows[-1]["status"] == "stalled"
        if progress is not None:
            progress(len(rows), len(trials))
    return Explanation(
        instance,
        design.objective,
        tuple(rows[:first]),
        tuple(rows[first:]),
        tuple(_headroom(design)),
    )


def _promising(design: Design, best: Result) -> list[int]:
    """The closed sites, by what the multipliers say each would lose with a fair load."""
    instance, u = design.instance, np.array(list(best.multipliers.values()))
    if not len(u):  # the search has none that stand alone, so go by the trips that each would save
        access = instance.access_matrix()
        nearest = np.minimum(access[design.opened].min(axis=0, initial=np.inf), 1e30)
        saved = np.maximum(nearest - access, 0.0) @ instance.demand - instance.fixed_cost
        return [
            i for i in np.argsort(-saved).tolist() if instance.usable[i] and i not in design.opened
        ]
    problem, closed = (
        Problem(instance),
        np.setdiff1d(np.flatnonzero(instance.usable), design.opened),
    )
    fair = np.minimum(design.loads.min(initial=instance.demand.sum()), problem.table.most) / 2
    solver, unknown = Knapsacks(problem.table, 0.0, whole=False), np.full(len(fair), np.inf)
    found, _ = site_values(problem, solver, closed, u, 0, low=fair, enough=unknown, upper=unknown)
    values = dict(zip(closed.tolist(), found.tolist(), strict=True))
    return sorted(values, key=lambda i: (instance.site_ids[i] not in best.open_sites, values[i]))


def _headroom(design: Design) -> Iterator[dict[str, Any]]:
    rooms = at_planned_sizes(design.instance, Result.of(design))
    for site, room in zip(design.sites, rooms, strict=True):
        growth = room.growth if room.growth < np.inf else None
        yield {
            "id": site.id,
            "load": site.load,
            "capacity": site.capacity,
            "most_load": None if growth is None else site.load * (1 + growth),
            "growth": growth,
            "rule": room.rule or "capacity",
        }
