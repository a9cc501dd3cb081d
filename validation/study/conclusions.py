"""The paper's four conclusions, tested on optima over many seeds."""

import math
from typing import Any

LEVEL = 0.95
# Each claim's column, the direction that it predicts, and the unit of its change.
CLAIMS = {
    "lower total cost": ("objective", -1, "%"),
    "fewer open sites": ("open_sites", -1, "sites"),
    "higher mean capacity": ("mean_capacity", 1, "%"),
    "lower waiting share": ("waiting_share", -1, "points"),
}


def conclusions(optima: Any) -> Any:
    """Each concave curve against the linear one, paired by instance and seed.

    The instances of one seed share their draws of s and w, so the seed is the independent unit:
    changes are averaged within each seed, and Student's interval is taken over the seeds.
    """
    import pandas as pd
    from scipy.stats import t

    solved = optima[optima["status"] == "solved"]
    rows = []
    for claim, (column, direction, unit) in CLAIMS.items():
        wide = solved.pivot(index=["seed", "instance"], columns="curve", values=column).astype(
            float
        )
        for curve in (c for c in solved["curve"].unique() if c != "linear" and "linear" in wide):
            change = wide[curve] - wide["linear"]
            change = (change * {"%": 100 / wide["linear"], "points": 100}.get(unit, 1)).dropna()
            by_seed = change.groupby("seed").mean()
            count, mean = len(by_seed), by_seed.mean()
            margin = t.ppf((1 + LEVEL) / 2, count - 1) * by_seed.std() / math.sqrt(count or 1)
            finding = "supported" if direction * mean > 0 else "contradicted"
            rows.append(
                {
                    "claim": claim,
                    "curve": curve,
                    "mean_change": mean,
                    "low_95": mean - margin,
                    "high_95": mean + margin,
                    "unit": unit,
                    "cases_for": int((direction * change > 0).sum()),
                    "cases_against": int((direction * change < 0).sum()),
                    "cases": len(change),
                    "finding": finding if abs(mean) > margin else "undecided",
                }
            )
    return pd.DataFrame(rows)
