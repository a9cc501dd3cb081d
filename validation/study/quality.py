"""How good each run is against the best that is known, and how the methods compare."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ssd_models.problem.result import relative_gap
from ssd_models.problem.run import DEFAULT_GAP
from ssd_models.problem.values import Floats
from validation.checks.check import exceeds
from validation.study.grid import Task
from validation.study.store import Record

# A cost counts as proven, and a run as optimal, within this.
OPTIMAL = DEFAULT_GAP * (1 + 1e-3)
# A bound that is above a design's cost by more than this share is wrong, and is not used.
_SOLVER_NOISE = 1e-6
# Differences of excess that agree to this many decimals are tied, and smaller ones are zero.
_DECIMALS = 9
# Stands for the infinite excess over a best cost of 0, so that differences stay numbers.
_HUGE = 1e9


def qualities(tasks: Sequence[Task], records: Mapping[str, Record]) -> list[dict[str, Any]]:
    """For each run, against all runs on the same instance. Only our own methods' bounds count."""
    costs: dict[str, float] = {}
    bounds: dict[str, float] = {}
    for task in tasks:
        if (cost := records[task.key].cost) is not None:
            costs[task.instance.digest] = min(cost, costs.get(task.instance.digest, math.inf))
    for task in tasks:
        result, case = records[task.key].result, task.instance.digest
        bound = result.lower_bound if result and task.is_built_in else None
        if bound is not None and not exceeds(bound, costs.get(case, math.inf), _SOLVER_NOISE):
            bounds[case] = max(bound, bounds.get(case, -math.inf))
    cases = ((records[task.key], task.instance.digest) for task in tasks)
    return [_quality(record, costs.get(case), bounds.get(case)) for record, case in cases]


def _quality(record: Record, best: float | None, bound: float | None) -> dict[str, Any]:
    excess = gap = None
    if record.result is not None and record.cost is not None and best is not None:
        # A method that states its capacities is scored on those, and not on the best ones.
        stated = record.result.options.get("capacities") == "stated"
        cost = record.result.objective if stated else record.cost
        excess = _excess(cost, best)
        if bound is not None:
            gap = max(relative_gap(cost, bound), 0.0)
    proven = best is not None and bound is not None and relative_gap(best, bound) <= OPTIMAL
    return {
        "excess": excess,
        "gap_to_best_bound": gap,
        "best_cost": best,
        "best_bound": bound,
        "best_proven": proven,
    }


def _excess(cost: float, best: float) -> float:
    if best == 0:
        return math.inf if cost else 0.0
    return (cost - best) / abs(best)


def failed(table: Any) -> Any:
    """A run with no design has failed, unless it rightly says that there is none."""
    return table["excess"].isna() & ~_rightly_infeasible(table)


def _rightly_infeasible(table: Any) -> Any:
    return (table["status"] == "infeasible") & table["best_cost"].isna()


def by_method(table: Any) -> Any:
    """The methods, best first: by their share of failures, and only then by their mean excess."""
    optimal = (table["best_proven"] & (table["excess"] <= OPTIMAL)).astype(float)
    summed = (
        table.assign(
            optimal=optimal.mask(_rightly_infeasible(table)),
            has_failed=failed(table),
            failed=table["run"].where(failed(table)),
            late=table["run"].where(table["over_time_limit"]),
            idle=table["run"].where(table["idle_sites"].fillna(0) > 0),
        )
        .groupby("method", sort=False)
        .agg(
            mean_excess=("excess", "mean"),
            worst_excess=("excess", "max"),
            share_optimal=("optimal", "mean"),
            mean_seconds=("seconds", "mean"),
            runs=("run", "nunique"),
            failed=("failed", "nunique"),
            share_failed=("has_failed", "mean"),
            over_time_limit=("late", "nunique"),
            with_idle_sites=("idle", "nunique"),
        )
    )
    # Methods whose means are within the default gap of the best cost keep the study's order.
    summed["coarse"] = summed["mean_excess"].clip(lower=OPTIMAL)
    ranked = summed.sort_values(["share_failed", "coarse"], kind="stable")
    return ranked.drop(columns="coarse").reset_index()


def paired_tests(table: Any) -> Any:
    """Wilcoxon's signed-rank test for each two methods, with a pair for each group."""
    from scipy.stats import wilcoxon

    table = table.assign(
        failed=failed(table).astype(float), excess=table["excess"].clip(upper=_HUGE)
    )
    wide = table.pivot(index=["group", "case"], columns="method", values=["failed", "excess"])
    rows = []
    for first, second in itertools.combinations(table["method"].unique(), 2):
        failures, excess = (
            (wide[name][first] - wide[name][second]).groupby("group").mean().fillna(0.0)
            for name in ("failed", "excess")
        )
        # More failures is a loss, and a larger one than any difference in cost.
        excess = excess.round(_DECIMALS)
        change = np.sign(excess) * excess.abs().rank(method="dense")
        change = change.mask(failures != 0, np.sign(failures) * len(change) + failures).to_numpy()
        counts = len(change), int((change < 0).sum()), int((change > 0).sum())
        p_value = wilcoxon(change[change != 0]).pvalue if change.any() else 1.0
        rows.append((first, second, *counts, p_value))
    names = ["first", "second", "instances", "first_better", "second_better", "p_value"]
    tests = pd.DataFrame(rows, columns=names)
    return tests.assign(p_holm=holm(tests["p_value"].to_numpy(float)))


def holm(p_values: Floats) -> Floats:
    """The p-values of a family of tests, adjusted for their number by Holm's method."""
    order = p_values.argsort()
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(p_values), 0, -1))
    return np.minimum(adjusted, 1.0)
