"""The commands that make many runs, study and bench, and compile, which readies them."""

import os
import platform
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ssd_models import InputError, SolverError
from ssd_models.problem.errors import located, unknown
from ssd_models.problem.provenance import versions
from ssd_models.problem.values import number, whole
from validation.cli import options, terminal
from validation.cli.progress import showing_status, tell
from validation.cli.sweeping import values_of

Data = Annotated[Path | None, Option(help="The folder of benchmark files.")]


def study(
    which: Annotated[str, Argument(metavar="paper|FILE.toml")],
    data: Data = None,
    out: Annotated[Path | None, Option(help="The study's folder. Default: study-NAME.")] = None,
    jobs: Annotated[int, Option(help="Local processes.")] = 1,
    scheduler: Annotated[str | None, Option(help="Address of a Dask scheduler.")] = None,
    seeds: Annotated[int | None, Option(help="For paper: seeds to test on. Default: 20.")] = None,
    rerun: Annotated[
        list[str] | None, Option(help="A method to run again, though its runs are saved.")
    ] = None,
) -> int:
    """Rerun the paper's experiment, or run a grid of your own. Run it again to resume."""
    from validation.study import Study, paper, run_paper_study, run_study
    from validation.study.summary import headline, quality_table

    out = out or Path(f"study-{Path(which).stem}")
    if which != "paper" and (data is not None or seeds is not None):
        raise InputError("--data and --seeds go with 'study paper'; a study file names its own")
    if which == "paper" and rerun:
        raise InputError("--rerun goes with a study file")
    if which == "paper" and data is None:
        tell(paper.GENERATED)
    with showing_status() as status:
        how: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler}
        how["progress"] = status.counter("runs")
        if which == "paper":
            table = run_paper_study(out, data, seeds=20 if seeds is None else seeds, **how)
        else:
            grid = Study.from_toml(which)
            preparing = status.counter("runs laid out")
            with located(which):
                table = run_study(grid, out, rerun=rerun or (), preparing=preparing, **how)
    for row in table[table["note"] != ""].head(10).itertuples():
        tell(f"{row.instance}, {row.curve}, {row.method}: {row.status}: {row.note}")
    reused = "Reused {reused:,} of {distinct:,} distinct runs.".format_map(table.attrs)
    files = f"See {out / 'summary.html'} and {out / 'results.csv'}"
    terminal.show(quality_table(table), headline(table), reused, files)
    return int((table["checks"] == "failed").any())


def bench(
    suite: Annotated[
        str,
        Option(
            help="methods, growth, reference, classical, plane, features, scale, limits, "
            "binding, mixes, towns, harder, alike, published, points, proofs, defaults, "
            "shared, nonlinear, day, split, scenarios, or all."
        ),
    ] = "methods,growth",
    data: Data = None,
    time_limit: Annotated[
        float, Option(help="Seconds for a run that has no limit of its own.")
    ] = 30.0,
    threads: options.Threads = None,
    as_json: options.AsJson = False,
    seeds: Annotated[
        str | None, Option(help="Those of mixes and shared, such as 0..39 or 3,7.")
    ] = None,
) -> int:
    """Time the engine beside the other methods, with peak memory and growth with size."""
    from validation.bench import measure, run
    from validation.bench.suites import SUITES

    names = list(SUITES) if suite == "all" else [name.strip() for name in suite.split(",")]
    if strangers := set(names) - SUITES.keys():
        raise unknown("suite", min(strangers), [*SUITES, "all"])
    number("time_limit", time_limit)
    whole("threads", 1 if threads is None else threads, 1, 1024)
    suites: dict[str, Any] = dict(SUITES)
    if seeds is not None:
        if not (seeded := {"mixes", "shared"} & set(names)):
            raise InputError("--seeds is for the mixes suite or the shared one: add --suite mixes")
        with located("--seeds"):
            listed = [whole("a seed", seed) for seed in values_of(seeds)]
        suites |= {name: partial(suites[name], seeds=listed) for name in seeded}
    groups = [group for name in names for group in suites[name](data)]
    if data is None:
        tell("No --data: generated instances stand in for Holmberg's, and other files are left out")
    start_up = measure.start_up()
    records = run.run_groups(groups, time_limit, threads, tell)
    machine = {"platform": platform.platform(), "cores": os.cpu_count()}
    libraries = dict(versions("numba", "pyomo", "highspy", "pyscipopt"))
    if as_json:
        setting = {"machine": machine, "versions": libraries, "start_up_seconds": start_up}
        terminal.show_json({**setting, "rows": records})
    else:
        terminal.show(", ".join(f"{k} {v}" for k, v in (machine | libraries).items()))
        terminal.show(run.bench_table(records))
        terminal.show(
            f"Not in these times: compiling, {start_up['compile']:.1f} s once, "
            f"{start_up['compile_limits']:.1f} s for sites with limits, "
            f"and loading the engine, {start_up['load']:.2f} s in each process."
        )
    return int(not all(record["consistent"] for record in records))


def compile() -> None:
    """Compile the whole engine now and cache it, as for an image or a cluster."""
    from lagrangian.engine.loading import load_all

    use = load_all()
    if use.failure:
        raise SolverError(f"the engine is not cached: {use.failure}")
    folders = " and ".join(sorted(map(str, use.folders)))
    terminal.show(f"The engine is compiled, and cached in {folders}")
