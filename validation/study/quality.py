"""How good each run is against the best that is known, and how the methods compare."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from ssd_models.problem.result import relative_gap
from ssd_models.problem.run import DEFAULT_GAP
from validation.checks.check import exceeds
from validation.study.grid import Task

# A cost counts as proven, and a run as optimal, within this.
OPTIMAL = DEFAULT_GAP * (1 + 1e-3)


def qualities(
    tasks: Sequence[Task], records: Mapping[str, Mapping[str, Any]]
) -> list[dict[str, Any]]:
    """For each run, against all runs on the same instance. Only our own methods' bounds count."""
    costs: dict[str, float] = {}
    bounds: dict[str, float] = {}
    for task in tasks:
        if (cost := records[task.key]["cost"]) is not None:
            costs[task.instance.digest] = min(cost, costs.get(task.instance.digest, math.inf))
    for task in tasks:
        result, case = records[task.key]["result"], task.instance.digest
        if (
            isinstance(task.method, str)
            and result
            and not exceeds(result.lower_bound, costs.get(case, math.inf), 1e-6)
        ):
            bounds[case] = max(result.lower_bound, bounds.get(case, 0.0))
    rows = []
    for task in tasks:
        record, case = records[task.key], task.instance.digest
        cost, best, bound = record["cost"], costs.get(case), bounds.get(case)
        if cost is not None and record["result"].options.get("capacities") == "stated":
            cost = record["result"].objective
        row = dict.fromkeys(("excess", "gap_to_best_bound"))
        if cost is not None and best is not None:
            row["excess"] = cost / best - 1 if best else math.inf if cost else 0.0
            row["gap_to_best_bound"] = (
                None if bound is None else max(relative_gap(cost, bound), 0.0)
            )
        proven = best is not None and bound is not None and relative_gap(best, bound) <= OPTIMAL
        rows.append(row | {"best_cost": best, "best_proven": proven})
    return rows


def by_method(table: Any) -> Any:
    """A run with no design has failed and is not optimal, unless it rightly says there is none."""
    right = (table["status"] == "infeasible") & table["best_cost"].isna()
    optimal = (table["best_proven"] & (table["excess"] <= OPTIMAL)).astype(float).mask(right)
    return (
        table.assign(optimal=optimal, failed=table["run"].where(table["excess"].isna() & ~right))
        .groupby("method", sort=False)
        .agg(
            mean_excess=("excess", "mean"),
            worst_excess=("excess", "max"),
            share_optimal=("optimal", "mean"),
            mean_seconds=("seconds", "mean"),
            runs=("run", "nunique"),
            failed=("failed", "nunique"),
        )
        .reset_index()
    )


def paired_tests(table: Any, cases: Sequence[str]) -> Any:
    """Wilcoxon's signed-rank test for each two methods, with a pair for each distinct instance.

    Runs on one instance are not independent, so each method enters by its mean excess there.
    """
    import pandas as pd
    from scipy.stats import wilcoxon

    means = (
        table["excess"].groupby([pd.Series(cases, table.index), table["method"]]).mean().unstack()
    )
    rows = []
    for first, second in itertools.combinations(table["method"].unique(), 2):
        change = (means[first] - means[second]).dropna().round(9)
        counts = len(change), int((change < 0).sum()), int((change > 0).sum())
        chance = float(wilcoxon(change[change != 0]).pvalue) if change.any() else 1.0
        rows.append((first, second, *counts, chance))
    names = ["first", "second", "instances", "first_better", "second_better", "p_value"]
    return pd.DataFrame(rows, columns=names)
