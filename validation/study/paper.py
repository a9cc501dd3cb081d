"""The paper's experiment: its tables and figures, with proven optima beside them."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ssd_models import InputError, read_instance
from ssd_models.io.atomic import write_text
from ssd_models.problem.errors import some
from ssd_models.problem.values import whole
from validation import plots
from validation.plots.studies import plot_by_instance
from validation.study.documents import write_latex_document, write_picture
from validation.study.grid import OnProgress, Study
from validation.study.running import run_grid
from validation.study.summary import write_outputs

CURVES = ("linear", "sqrt", "fractional")
FIXED_COST_SCALE = 10
PAPER_GAP = 0.01
GENERATED = (
    "No data folder was given, so this ran on generated instances of the paper's sizes. "
    "The published figures are for the Holmberg files, and are not comparable."
)
WHY_DIFFERENT = (
    "The published figures cannot be matched digit for digit. The paper does not give its random "
    "service and waiting costs, its first multipliers or its ε. Its totals imply fixed costs ten "
    "times those in the files, which is the scale used here. Its fractional curve has no best "
    "capacity, so here that curve goes on as a straight line past a capacity of 100. Many of its "
    "rows have less capacity than demand, or an access cost below the least possible, so they "
    "cannot come from the recipe as stated. Its times are for C++ on other hardware."
)
LEVEL = 0.95
# Each claim's column, the direction that it predicts, and the unit of its change.
CLAIMS = {
    "lower total cost": ("objective", -1, "%"),
    "fewer open sites": ("open_sites", -1, "sites"),
    "higher mean capacity": ("mean_capacity", 1, "%"),
    "lower waiting share": ("waiting_share", -1, "points"),
}


def published() -> Any:
    """The figures in the paper's three tables."""
    return pd.read_csv(Path(__file__).with_name("published.csv"))


def paper_sources(data: str | PathLike[str] | None) -> list[dict[str, Any]]:
    """The paper's 27 files under `data`, or generated instances of their sizes."""
    sizes = published().drop_duplicates("instance")[["instance", "sites", "customers"]].to_numpy()
    if data is None:
        return [
            {"family": "holmberg", "sites": i, "customers": j, "name": f"like-{name}", "stream": n}
            for n, (name, i, j) in enumerate(sizes)
        ]
    folder = Path(data) / "holmberg" if (Path(data) / "holmberg").is_dir() else Path(data)
    found = {
        name: next((p for p in (folder / name, folder / f"{name}.txt") if p.is_file()), None)
        for name in sizes[:, 0]
    }
    if missing := [name for name, path in found.items() if path is None]:
        raise InputError(f"{data}: the Holmberg files {some(missing)} are not there")
    return [{"path": path} for path in found.values()]


def run_paper_study(
    out: str | PathLike[str],
    data: str | PathLike[str] | None = None,
    *,
    seeds: int = 20,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: OnProgress | None = None,
) -> Any:
    """Rerun the paper's experiment, and test its conclusions on proven optima.

    Args:
        out: The study's folder.
        data: The folder of the Holmberg files. Without it, instances are generated.
        seeds: How many draws of s and w the conclusions are tested on. The tables use seed 0.
        jobs: How many local processes to use.
        scheduler: The address of a Dask scheduler to use instead.
        progress: Called with the number of runs done, and their total.

    Returns:
        A DataFrame with a row for each run.
    """
    out = Path(out)
    sources = paper_sources(data)
    study = Study(
        instances=sources,
        methods=["paper", "lagrangian"],
        curves=CURVES,
        seeds=range(whole("seeds", seeds, 2, 10_000)),
        parameters={"fixed_cost_scale": [FIXED_COST_SCALE]},
        gap={"lagrangian": 1e-8},
    )
    # The paper's algorithm runs only on seed 0, for the tables. The engine runs on every seed.
    grid = [(at, task) for at, task in study.runs() if at["seed"] == 0 or task.label != "paper"]
    table = run_grid(grid, out, jobs, scheduler, progress)
    table["curve"] = table["curve"].str.partition(":")[0]
    table["waiting_share"] = table["cost_waiting"] / table["objective"]
    main = table[table["seed"] == 0]
    optima = table[table["method"] == "lagrangian"]

    extra = {"conclusions": ("The paper's conclusions, tested", conclusions(optima))}
    for curve in CURVES:
        extra[f"table-{curve}"] = f"The paper's table: {curve} curve", _paper_table(main, curve)
    if data is not None:
        extra["published-rows"] = "The published rows against the files", published_rows(sources)
    printed = main[main["method"] == "paper"]
    tangents = partial(plots.plot_linearization, "sqrt", 10, 3000, 0.01)
    costs = partial(plot_by_instance, printed, "objective", "total cost")
    waiting = partial(plot_by_instance, printed, "waiting_share", "waiting, as a share of all cost")
    pictures = [
        write_picture(out / "linearization", "Linearization of √μ at ε = 0.01", tangents),
        write_picture(out / "total-cost", "Total cost by curve", costs),
        write_picture(out / "waiting-share", "Waiting share by curve", waiting),
    ]
    notes = [GENERATED, WHY_DIFFERENT] if data is None else [WHY_DIFFERENT]
    write_text(out / "notes.txt", "\n\n".join(notes) + "\n")
    profile = partial(plots.plot_performance_profile, main, quality=PAPER_GAP)
    write_outputs(out, "The paper's experiment", table, notes, extra, pictures, profile)
    write_latex_document(out / "tables.tex", list(extra))
    return table


def _paper_table(main: Any, curve: str) -> Any:
    """The paper's columns for `paper`, each beside its published figure, and the optimum."""
    runs = main[main["curve"] == curve]
    ours, exact = (runs[runs["method"] == m].reset_index() for m in ("paper", "lagrangian"))
    theirs = published().set_index(["curve", "instance"]).loc[curve]
    theirs = theirs.loc[ours["instance"].str.removeprefix("like-")].reset_index()
    columns = {"total_cost": ours["objective"]}
    for part in ("opening", "serving", "access", "waiting"):
        columns[f"{part}_pct"] = (100 * ours[f"cost_{part}"] / ours["objective"]).round(1)
    columns |= {
        "iterations": ours["iterations"],
        "cpu_ms": (1000 * ours["seconds"]).round().astype("Int64"),
        "gap": ours["linearized_objective"] / ours["linearized_lower_bound"] - 1,
        "open_sites": ours["open_sites"],
        "mean_capacity": ours["mean_capacity"].round(1),
    }
    table = ours[["instance", "sites", "customers"]].copy()
    for name, values in columns.items():
        table[name], table[f"published_{name}"] = values, theirs[name]
    table["optimum"] = exact["objective"].where(exact["status"] == "solved")
    table["above_optimum_pct"] = (100 * (ours["objective"] / table["optimum"] - 1)).round(4) + 0.0
    return table


def conclusions(optima: Any) -> Any:
    """The paper's four claims: each concave curve against the linear one, by instance and seed.

    The instances of one seed share their draws of s and w, so the seed is the independent unit:
    changes are averaged within each seed, and Student's interval is taken over the seeds.
    """
    from scipy.stats import t

    solved = optima[optima["status"] == "solved"]
    rows = []
    for claim, (column, direction, unit) in CLAIMS.items():
        wide = solved.pivot(index=["seed", "instance"], columns="curve", values=column)
        wide = wide.astype(float)
        for curve in (c for c in solved["curve"].unique() if c != "linear" and "linear" in wide):
            scale = {"%": 100 / wide["linear"], "points": 100, "sites": 1}[unit]
            change = (scale * (wide[curve] - wide["linear"])).dropna()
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


def published_rows(sources: Sequence[Mapping[str, Any]]) -> Any:
    """Test whether each published row is possible, in two ways that need no random costs.

    The open sites must be able to carry the demand. Their access cost cannot be below that of
    sending each customer to its nearest site, nor, if one site is open, below the best one's.
    Rounding is taken in the paper's favour.
    """
    rows = published()
    facts = {}
    for source in sources:
        instance = read_instance(source["path"])
        cost = instance.access_matrix() * instance.demand
        facts[source["path"].stem] = instance.demand.sum(), cost.min(0).sum(), cost.sum(1).min()
    demand, nearest, alone = pd.DataFrame(facts).T.loc[rows["instance"]].to_numpy().T
    sites, total = rows["open_sites"], rows["total_cost"]
    table = rows[["curve", "instance", "open_sites"]].assign(
        published_capacity=sites * rows["mean_capacity"],
        demand=demand,
        published_access=(total * rows["access_pct"] / 100).round(),
        least_access=np.where(sites == 1, alone, nearest),
    )
    return table.assign(
        capacity_possible=sites * (rows["mean_capacity"] + 1) >= demand,
        access_possible=total * (rows["access_pct"] + 1) / 100 >= table["least_access"],
    )
