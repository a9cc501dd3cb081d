"""The benchmark's suites. Each yields groups of cases, given the `data` folder or None.

A case is a function that reads or generates an instance.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ssd_models import generate, read_instance
from ssd_models.problem.run import DEFAULT_GAP
from validation.bench.futures import growing, regional
from validation.bench.measure import CERTIFIED, Case
from validation.bench.mixes import mix
from validation.bench.offices import offices
from validation.bench.points import point_sets
from validation.bench.shared_mixes import shared_mix
from validation.study.paper import CURVES, paper_sources

# The engine's settings were chosen on seeds below 1000.
HELD_OUT = range(1000, 1040)
_CAPACITATED: dict[str, Any] = {"classical": True, "capacitated": True}
_STAFF: dict[str, Any] = {"server_rate": 4, "wait_target": 1 / 3, "wait_share": 0.8}
TOWN_RULES: dict[str, dict[str, Any]] = {
    "ceiling": _STAFF | {"max_capacity": 32},
    "levels": {"levels": "12:330,24:560,48:950"},
    "nearest+staff": _STAFF | {"routing": "nearest"},
    "nearest+ceiling": _STAFF | {"max_capacity": 48, "routing": "nearest"},
}


@dataclass(frozen=True)
class Group:
    """Cases that are reported as one row for each method. The engine always runs first.

    With no `gap` there is no time limit either, so the engine stops by itself.
    """

    label: str
    cases: Sequence[Case]
    gap: float | None = DEFAULT_GAP
    peers: Sequence[str] = ()  # the other methods that run
    grows_from: str | None = None  # the label of a group that is a tenth as large
    seconds: float | None = None  # for the engine, in place of the time limit
    as_printed: bool = False  # whether the peers solve the paper's models with no added cuts


def _drawn(family: str, sites: int, customers: int, seeds: int = 1, **fields: Any) -> list[Case]:
    return [partial(generate, family, sites, customers, seed, **fields) for seed in range(seeds)]


def _files(data: Path | None, pattern: str, **options: Any) -> dict[str, Case]:
    paths = [] if data is None else sorted(data.glob(pattern), key=lambda p: (len(p.stem), p.stem))
    return {path.stem: partial(read_instance, path, **options) for path in paths}


def _with_harder(data: Path | None) -> list[Path]:
    """The data folder, and `harder` beside it."""
    return [] if data is None else [data, data.resolve().parent / "harder"]


def _together(label: str, files: dict[str, Case], gap: float, peer: str) -> list[Group]:
    """One group of all the files, if there are any."""
    return [Group(f"{len(files)} {label}", [*files.values()], gap, [peer])] if files else []


def _holmberg(data: Path | None) -> dict[str, Case]:
    """By name, a case for each of the paper's files, or with no `data` for an instance like it."""
    if data is not None:
        return {s["path"].stem: partial(read_instance, s["path"]) for s in paper_sources(data)}
    return {
        s["name"]: partial(generate, "holmberg", s["sites"], s["customers"], s["stream"])
        for s in paper_sources(None)
    }


def methods(data: Path | None) -> Iterator[Group]:
    for name, load in _holmberg(data).items():
        if name.removeprefix("like-") in ("p1", "p25"):
            peers = "milp", "oa", "minlp", "conic", "paper"
            yield Group(name, [partial(load, curve="sqrt")], peers=peers)


def nonlinear(data: Path | None) -> Iterator[Group]:
    """The nonlinear models on all the paper's files, with their cuts and without."""
    cases = [partial(load, curve="sqrt") for load in _holmberg(data).values()]
    label, peers = f"{len(cases)} files, sqrt curve", ("minlp", "conic")
    yield Group(label, cases, peers=peers)
    yield Group(f"{label}, as printed", cases, peers=peers, as_printed=True)


def reference(data: Path | None) -> Iterator[Group]:
    forms = itertools.product(_holmberg(data).values(), CURVES, (1, 10))
    cases = [partial(load, curve=curve, fixed_cost_scale=scale) for load, curve, scale in forms]
    label = f"{len(cases)} {'generated' if data is None else 'Holmberg'} cases"
    yield Group(label, cases, peers=["milp"])
    yield Group(label, cases, gap=1e-6)


def classical(data: Path | None) -> Iterator[Group]:
    paths = [] if data is None else sorted([*data.glob("orlib/*.txt"), *data.glob("mstar/*.txt")])
    large: dict[str, Case] = {p.stem: partial(read_instance, p, classical=True) for p in paths}
    small = {path.stem: large.pop(path.stem) for path in paths if path.stat().st_size < 50_000}
    yield from _together("small OR-Library files", small, 1e-7, "milp")
    yield from (Group(name, [case], 1e-7, ["milp"]) for name, case in large.items())


def plane(data: Path | None) -> Iterator[Group]:
    yield Group("plane 100 × 1,000, 5 seeds", _drawn("plane", 100, 1000, 5), peers=["milp"])


def features(data: Path | None) -> Iterator[Group]:
    settings: dict[str, Any] = {
        "service_cv": 2,
        "servers": 10,
        "max_utilization": 0.3,
        "unserved_cost": 7.5,
        "min_sites": 20,
        "max_sites": 5,
        "max_distance": 7,
    }
    for name, value in settings.items():
        cases = _drawn("plane", 100, 1000, **{name: value})
        yield Group(f"plane 100 × 1,000, {name} = {value}", cases)
    status = ["open"] * 5 + ["closed"] * 20 + [None] * 75
    yield Group("plane 100 × 1,000, status", _drawn("plane", 100, 1000, status=status))


def limits(data: Path | None) -> Iterator[Group]:
    """Published instances with levels or ceilings. On the latter, `milp` is the textbook model."""
    yield from _together("sssd files", _files(data, "sssd/*.json"), 1e-5, "milp")
    holmberg = _files(data, "holmberg/p*", **_CAPACITATED)
    yield from _together("Holmberg files, capacitated", holmberg, 1e-6, "milp")
    for name, case in _files(data, "delmaire/p*", format="delmaire", **_CAPACITATED).items():
        yield Group(f"Delmaire {name}", [case], 1e-6, ["milp"])


def binding(data: Path | None) -> Iterator[Group]:
    """Cases in which one limit changes the design. With no limit, a site carries about 2,500."""
    fields: tuple[dict[str, Any], ...] = (
        *({"max_capacity": ceiling} for ceiling in (2500, 1200, 600)),
        {"min_capacity": 6000},
        {"existing_capacity": 5000},
        {"levels": "1500:300,3000:500,5000:700"},
        {"server_rate": 50},
        {"min_load": 3500},
        {"max_mean_wait": 2e-4},
        {"wait_target": 3e-4, "wait_share": 0.9},
        {"routing": "nearest"},
    )
    for settings in fields:
        label = ", ".join(f"{name} = {value}" for name, value in settings.items())
        cases = _drawn("plane", 100, 1000, 2, **settings)
        yield Group(f"plane 100 × 1,000, {label}", cases, 1e-3, seconds=5)
    large = _drawn("plane", 1000, 100_000, max_capacity=4500)
    yield Group("plane 1,000 × 100,000, max_capacity = 4500", large, 1e-2)


def alike(data: Path | None) -> Iterator[Group]:
    """Families whose sites cost about the same."""
    for sites, families, seeds, seconds in (
        (100, ("identical", "scale", "power"), 1, 20),
        (500, ("identical", "scale", "power"), 4, 20),
        (1000, ("identical", "scale"), 2, 25),
    ):
        for family in families:
            cases = _drawn(family, sites, 10 * sites, seeds)
            label = f"{family} {sites:,} × {10 * sites:,}"
            yield Group(label, cases, peers=["milp"], seconds=seconds)


def published(data: Path | None) -> Iterator[Group]:
    """Published instances with large gaps, and p-medians."""
    cases = _files(data, "ufllib/*.txt", classical=True)
    cases |= _files(data, "pmed/*.txt", classical=True)
    for p in (10, 100, 200, 500):
        points = _files(data, "tsplib/*.tsp", classical=True, rounding="down", max_sites=p)
        cases |= {f"{name}, p = {p}": case for name, case in points.items()}
    for name, case in cases.items():
        yield Group(name, [case], peers=["milp"], seconds=10)


def proofs(data: Path | None) -> Iterator[Group]:
    """What a certificate adds to a solve, and how long its check takes."""
    yield replace(next(reference(data)), gap=1e-6, peers=[CERTIFIED])
    for label, files in (
        ("OR-Library files", _files(data, "orlib/*.txt", classical=True)),
        ("M* files", _files(data, "mstar/*.txt", classical=True)),
        ("sssd files", _files(data, "sssd/*.json")),
        ("Holmberg files, capacitated", _files(data, "holmberg/p*", **_CAPACITATED)),
    ):
        yield from _together(label, files, 1e-6, CERTIFIED)
    identical = _drawn("identical", 100, 1000, 4)
    yield Group("identical 100 × 1,000, 4 seeds", identical, peers=[CERTIFIED])


def towns(data: Path | None) -> Iterator[Group]:
    for sites, seconds in ((100, 10), (500, 20)):
        for rule, fields in TOWN_RULES.items():
            cases = _drawn("towns", sites, 10 * sites, 3, **fields)
            label = f"towns {sites} × {10 * sites:,}, {rule}"
            yield Group(label, cases, peers=["milp"], seconds=seconds)


def mixes(data: Path | None, seeds: Sequence[int] = HELD_OUT) -> Iterator[Group]:
    yield Group(f"{len(seeds)} mixes", [partial(mix, seed) for seed in seeds], seconds=10)


def shared(data: Path | None, seeds: Sequence[int] = HELD_OUT) -> Iterator[Group]:
    cases = [partial(shared_mix, seed) for seed in seeds]
    yield Group(f"{len(seeds)} mixes with shared limits", cases, seconds=10)


def defaults(data: Path | None) -> Iterator[Group]:
    """The mixes and the towns with default settings, under which a search ends once it stalls."""
    for group in (*mixes(data), *towns(data)):
        yield Group(f"{group.label}, by default", group.cases, gap=None)


def harder(data: Path | None) -> Iterator[Group]:
    """Larger published instances with ceilings, in the data folder or in `harder` beside it."""
    for folder in _with_harder(data):
        for family, seconds in (("cpmp", 10), ("tbed", 30), ("yang", 30)):
            for name, case in _files(folder, f"{family}/*", **_CAPACITATED).items():
                if name.startswith("cpmp"):  # Osman and Christofides round their distances down
                    case = partial(case, rounding="down")
                limit = 60 if name.startswith("p3038") else seconds
                yield Group(f"{family} {name}", [case], peers=["milp"], seconds=limit)


def split(data: Path | None) -> Iterator[Group]:
    """The classical capacitated problem, and the towns with demand split and whole."""
    options = _CAPACITATED | {"sourcing": "split"}
    cases: dict[str, Case] = {}
    for folder in _with_harder(data):
        cases |= _files(folder, "orlib/cap41.txt", **options) | _files(folder, "tbed/*", **options)
        for ceiling in (8000, 10_000, 12_000, 14_000):
            more = options | {"capacitated": False, "max_capacity": ceiling}
            for case in _files(folder, "orlib/capa.txt", **more).values():
                cases[f"capa, max_capacity = {ceiling:,}"] = case
    for name, case in cases.items():
        yield Group(f"{name}, split", [case], peers=["milp"], seconds=30)
    for rule, sourcing in itertools.product(("ceiling", "levels"), ("split", "single")):
        seeds = _drawn("towns", 500, 5000, 3, sourcing=sourcing, **TOWN_RULES[rule])
        yield Group(f"towns 500 × 5,000, {rule}, {sourcing}", seeds, seconds=20)


def points(data: Path | None) -> Iterator[Group]:
    """Large p-medians from `harder` beside the data folder, each also with a limit of 2 s."""
    for label, case in [] if data is None else point_sets(data.resolve().parent / "harder"):
        yield Group(label, [case], seconds=30)
        yield Group(f"{label}, in 2 s", [case], seconds=2)
    cases = _drawn("few", 1000, 100_000, 4)
    yield Group("few 1,000 × 100,000", cases, seconds=25)
    yield Group("few 1,000 × 100,000, in 2 s", cases, seconds=2)


def _sizes(sites: int, counts: Sequence[int]) -> Iterator[Group]:
    before = None
    for customers in counts:
        label = f"plane {sites:,} × {customers:,}"
        yield Group(label, _drawn("plane", sites, customers), 1e-3, grows_from=before)
        before = label


def growth(data: Path | None) -> Iterator[Group]:
    return _sizes(100, (1_000, 10_000, 100_000))


def scale(data: Path | None) -> Iterator[Group]:
    yield from _sizes(1000, (10_000, 100_000, 1_000_000))
    yield from _sizes(5000, (100_000, 1_000_000))


def day(data: Path | None) -> Iterator[Group]:
    for routing in ("free", "nearest"):
        small = [partial(offices, 22, 110, seed, routing=routing) for seed in range(5)]
        yield Group(f"offices 22 × 110, {routing} routing", small, seconds=10)
        large = [partial(offices, 100, 1000, 0, routing=routing)]
        yield Group(f"offices 100 × 1,000, {routing} routing", large, 0.015, seconds=30)
    finer = [partial(offices, 100, 1000, 0, periods=96)]
    yield Group("offices 100 × 1,000, 96 periods", finer, 0.015, seconds=120)
    rosters = [partial(offices, 22, 110, seed, staffing="by_period") for seed in range(5)]
    yield Group("offices 22 × 110, staffed by period", rosters, seconds=10)


def scenarios(data: Path | None) -> Iterator[Group]:
    for sizes, (label, make) in itertools.product(
        ("staff", "levels"), (("five years", growing), ("ten regional scenarios", regional))
    ):
        cases = [partial(make, sizes, 100, 1000, seed) for seed in HELD_OUT[:3]]
        yield Group(f"towns 100 × 1,000, {sizes}, {label}", cases, 0.01, seconds=20)
    five, fifty = (f"towns 100 × 1,000, staff, {count} scenarios" for count in (5, 50))
    yield Group(five, [partial(regional, "staff", 100, 1000, 0, 5)], 0.01)
    yield Group(fifty, [partial(regional, "staff", 100, 1000, 0, 50)], 0.01, grows_from=five)
    small = [partial(regional, sizes, 20, 100) for sizes in ("staff", "levels")]
    yield Group("towns 20 × 100, ten scenarios", small, 1e-3, peers=["milp"])


SUITES: dict[str, Callable[[Path | None], Iterator[Group]]] = {
    suite.__name__: suite
    for suite in (
        methods,
        nonlinear,
        growth,
        reference,
        classical,
        plane,
        features,
        scale,
        limits,
        binding,
        mixes,
        day,
        shared,
        towns,
        defaults,
        harder,
        split,
        scenarios,
        alike,
        published,
        points,
        proofs,
    )
}
