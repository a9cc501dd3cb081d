"""How the methods of a study's table compare.

A run's *excess* is the share by which its cost is above the best known for its instance. The rows
of a *group* come from one instance and seed, and so are not independent (docs/studies.md).
"""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from ssd_models.problem.values import Floats
from validation.study.table import OPTIMAL

# Differences of excess that agree to this many decimals are tied, and smaller ones are zero.
_DECIMALS = 9
# Stands for the infinite excess over a best cost of 0, so that differences stay numbers.
_HUGE = 1e9


def by_method(table: Any) -> Any:
    """The methods, best first: by their share of failures, and only then by their mean excess."""
    optimal = (table["best_proven"] & (table["excess"] <= OPTIMAL)).astype(float)
    rightly_infeasible = table["excess"].isna() & ~table["failed"]
    table = table.assign(
        optimal=optimal.mask(rightly_infeasible),
        failed_run=table["run"].where(table["failed"]),
        late_run=table["run"].where(table["over_time_limit"]),
        idle_run=table["run"].where(table["idle_sites"].fillna(0) > 0),
    )
    summed = table.groupby("method", sort=False).agg(
        mean_excess=("excess", "mean"),
        worst_excess=("excess", "max"),
        share_optimal=("optimal", "mean"),
        mean_seconds=("seconds", "mean"),
        runs=("run", "nunique"),
        failed=("failed_run", "nunique"),
        share_failed=("failed", "mean"),
        over_time_limit=("late_run", "nunique"),
        with_idle_sites=("idle_run", "nunique"),
    )
    # Methods whose means are within the default gap of the best cost keep the study's order.
    summed["coarse"] = summed["mean_excess"].clip(lower=OPTIMAL)
    ranked = summed.sort_values(["share_failed", "coarse"], kind="stable")
    return ranked.drop(columns="coarse").reset_index()


def paired_tests(table: Any) -> Any:
    """Wilcoxon's signed-rank test for each two methods, with a pair for each group."""
    from scipy.stats import wilcoxon

    table = table.assign(excess=table["excess"].clip(upper=_HUGE)).astype({"failed": float})
    wide = table.pivot(index=["group", "case"], columns="method", values=["failed", "excess"])
    rows = []
    for first, second in itertools.combinations(table["method"].unique(), 2):
        failures, excess = (
            (wide[name][first] - wide[name][second]).groupby("group").mean().fillna(0.0)
            for name in ("failed", "excess")
        )
        # The test needs only signs and ranks. More failures rank above any difference in cost.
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
