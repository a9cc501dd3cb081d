"""Runs benchmark groups, and sums them up."""

import statistics
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from validation.bench.measure import Timing, in_fresh_process, time_cases
from validation.bench.suites import Group
from validation.checks.check import exceeds
from validation.tables import Table


def run_groups(
    groups: Iterable[Group], time_limit: float, threads: int | None, tell: Callable[[str], object]
) -> list[dict[str, Any]]:
    """One record for each group and method."""
    records: list[dict[str, Any]] = []
    for group in groups:
        timings: dict[str, list[Timing]] = {}
        for method in ("lagrangian", *group.peers):
            tell(f"{group.label}: {method}")
            gap = 0.01 if method == "paper" else group.gap
            options: dict[str, Any] = {"gap": gap, "time_limit": time_limit}
            if method == "lagrangian":
                options |= {"time_limit": group.seconds or time_limit, "threads": threads}
            timings[method], peak = in_fresh_process(time_cases, group.cases, method, options)
            record = {"cases": group.label, "method": method, "gap": gap, "peak_mb": peak}
            record |= summarize(timings[method], timings["lagrangian"])
            smaller = [r for r in records if r["cases"] == group.grows_from]
            for name in ("seconds", "peak_mb") if smaller and peak else ():
                record[f"{name}_growth"] = record[name] / smaller[-1][name]
            records.append(record)
    return records


def summarize(own: Sequence[Timing], engine: Sequence[Timing]) -> dict[str, Any]:
    seconds = statistics.geometric_mean(timing.seconds for timing in own)
    crossed = [
        exceeds(a.lower_bound, b.objective)
        for pair in zip(own, engine, strict=True)
        for a, b in (pair, pair[::-1])
        if a.lower_bound is not None and b.objective is not None
    ]
    return {
        "count": len(own),
        "solved": sum(timing.status == "solved" for timing in own),
        "seconds": seconds,
        "median_seconds": statistics.median(timing.seconds for timing in own),
        "slowest_seconds": max(timing.seconds for timing in own),
        "worst_gap": max((t.gap for t in own if t.gap is not None), default=None),
        "refused": all(timing.status == "refused" for timing in own),
        "ratio": seconds / statistics.geometric_mean(timing.seconds for timing in engine),
        "consistent": not any(crossed),
        "runs": [vars(timing) for timing in own],
    }


def bench_table(records: Sequence[dict[str, Any]]) -> Table:
    header = (
        "cases",
        "method",
        "gap",
        "solved",
        "worst gap",
        "seconds",
        "slowest",
        "× engine",
        "peak MB",
        "growth",
    )
    rows = [
        (
            r["cases"],
            r["method"] + " (BOUNDS CROSS)" * (not r["consistent"]),
            f"{r['gap']:.0e}",
            f"{r['solved']}/{r['count']}",
            "–" if r["worst_gap"] is None else f"{r['worst_gap']:.1e}",
            f"{r['seconds']:.3g}",
            f"{r['slowest_seconds']:.3g}",
            ""
            if r["method"] == "lagrangian"
            else "too large"
            if r["refused"]
            else f"{'> ' * (r['solved'] < r['count'])}{r['ratio']:,.0f}",
            "–" if r["peak_mb"] is None else f"{r['peak_mb']:,.0f}",
            f"{r['seconds_growth']:.1f}× time, {r['peak_mb_growth']:.1f}× memory"
            if "seconds_growth" in r
            else "",
        )
        for r in records
    ]
    note = "Seconds are geometric means over the cases. Growth is against a tenth of the customers."
    return Table("Benchmark", header, rows, (0, 1, 9), note)
