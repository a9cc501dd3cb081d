"""Runs benchmark groups, and sums them up."""

import math
import statistics
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from typing import Any

from ssd_models.problem.run import DEFAULT_GAP
from validation.bench.measure import CERTIFIED, Timing, in_fresh_process, time_cases
from validation.bench.suites import Group
from validation.checks.check import exceeds
from validation.report.labels import NOTHING
from validation.report.parts import Table


def run_groups(
    groups: Iterable[Group], time_limit: float, threads: int | None, tell: Callable[[str], object]
) -> list[dict[str, Any]]:
    """One record for each group and method."""
    records: list[dict[str, Any]] = []
    for group in groups:
        timings: dict[str, list[Timing]] = {}
        for method in ("lagrangian", *group.peers):
            tell(f"{group.label}: {method}")
            options = _options(group, method, time_limit, threads)
            timings[method], peak = in_fresh_process(time_cases, group.cases, method, options)
            gap, limit = options.get("gap", DEFAULT_GAP), options.get("time_limit", math.inf)
            record = {"cases": group.label, "method": method, "gap": gap, "peak_mb": peak}
            record |= summarize(timings[method], timings["lagrangian"], gap)
            record["overrun_seconds"] = max(record["slowest_seconds"] - limit, 0.0)
            smaller = [r for r in records if r["cases"] == group.grows_from]
            if smaller and peak:
                for name in ("seconds", "peak_mb"):
                    record[f"{name}_growth"] = record[name] / smaller[-1][name]
            records.append(record)
    return records


def _options(group: Group, method: str, time_limit: float, threads: int | None) -> dict[str, Any]:
    if group.gap is None:
        return {"threads": threads}
    if method in ("lagrangian", CERTIFIED):
        return {"gap": group.gap, "time_limit": group.seconds or time_limit, "threads": threads}
    gap = 0.01 if method == "paper" else group.gap
    return {"gap": gap, "time_limit": time_limit, "as_printed": group.as_printed or None}


def summarize(
    timings: Sequence[Timing], engine: Sequence[Timing], asked: float = DEFAULT_GAP
) -> dict[str, Any]:
    """Sum up one method's `timings`, against the `engine`'s on the same cases.

    A run with no design has a gap of 1. For the geometric mean, a gap is at least `asked`.
    """
    gaps = [1.0 if timing.gap is None else timing.gap for timing in timings]
    seconds = statistics.geometric_mean(timing.seconds for timing in timings)
    # Neither side's lower bound may be above the other side's cost.
    crossed = [
        exceeds(a.lower_bound, b.objective)
        for pair in zip(timings, engine, strict=True)
        for a, b in (pair, pair[::-1])
        if a.lower_bound is not None and b.objective is not None
    ]
    proofs = [timing.proof for timing in timings if timing.proof]
    return {
        "count": len(timings),
        "solved": sum(timing.status == "solved" for timing in timings),
        "engine_solved": sum(timing.status == "solved" for timing in engine),
        "seconds": seconds,
        "median_seconds": statistics.median(timing.seconds for timing in timings),
        "slowest_seconds": max(timing.seconds for timing in timings),
        "worst_gap": max((t.gap for t in timings if t.gap is not None), default=None),
        "mean_gap": statistics.mean(gaps),
        "geometric_mean_gap": statistics.geometric_mean(max(gap, asked) for gap in gaps),
        "within_one_percent": sum(gap <= 0.01 for gap in gaps),
        "refused": all(timing.status == "refused" for timing in timings),
        "ratio": seconds / statistics.geometric_mean(timing.seconds for timing in engine),
        "consistent": not any(crossed) and all(proof.passed for proof in proofs),
        "slowest_check_seconds": max((proof.check_seconds for proof in proofs), default=None),
        "largest_proof_mb": max((proof.megabytes for proof in proofs), default=None),
        "runs": [asdict(timing) for timing in timings],
    }


def bench_table(records: Sequence[dict[str, Any]]) -> Table:
    def figure(key: str, form: str) -> Callable[[dict[str, Any]], str]:
        return lambda row: NOTHING if row[key] is None else format(row[key], form)

    columns: dict[str, Callable[[dict[str, Any]], str]] = {
        "cases": lambda row: row["cases"],
        "method": lambda row: row["method"] + ("" if row["consistent"] else " (WRONG BOUND)"),
        "gap": figure("gap", ".0e"),
        "solved": "{solved}/{count}".format_map,
        "worst gap": figure("worst_gap", ".1e"),
        "seconds": figure("seconds", ".3g"),
        "slowest": figure("slowest_seconds", ".3g"),
        "× engine": _ratio,
        "peak MB": figure("peak_mb", ",.0f"),
        "also": _also,
    }
    rows = [[show(record) for show in columns.values()] for record in records]
    note = "Seconds are geometric means. Growth is against a tenth of the customers or scenarios."
    return Table("Benchmark", list(columns), rows, (0, 1, 9), note)


def _ratio(record: dict[str, Any]) -> str:
    """A method's time as a multiple of the engine's, as text.

    A side that left a case unsolved would have needed longer, so the ratio is then a bound.
    """
    if record["method"] == "lagrangian":
        return ""
    if record["refused"]:
        return "too large"
    ratio = f"{record['ratio']:,.{2 if record['ratio'] < 10 else 0}f}"
    peer_finished = record["solved"] == record["count"]
    if record["engine_solved"] == record["count"]:
        return ratio if peer_finished else f"> {ratio}"
    return f"< {ratio}" if peer_finished else NOTHING


def _also(record: dict[str, Any]) -> str:
    """The table's last column: growth with size, the cost of proofs, or gaps and overruns."""
    if "seconds_growth" in record:
        return "{seconds_growth:.1f}× time, {peak_mb_growth:.1f}× memory".format_map(record)
    if record["largest_proof_mb"] is not None:
        proofs = "up to {largest_proof_mb:.2g} MB, checked in {slowest_check_seconds:.2g} s"
        return proofs.format_map(record)
    notes = []
    if record["count"] > 1 and record["solved"] < record["count"] and not record["refused"]:
        notes += ["mean gap {mean_gap:.1e}, geometric {geometric_mean_gap:.1e}"]
        notes += ["{within_one_percent} within 1%"]
    if record["overrun_seconds"] > 0:
        notes += ["{overrun_seconds:.2g} s over the limit"]
    return ", ".join(notes).format_map(record)
