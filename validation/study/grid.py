"""What a study asks for, and the grid of runs that it expands to.

A *form* is an instance under one curve, seed and choice of parameters. A *case* is one repeat of a
form, and has a row for each method. The forms of one instance and seed make a *group*. A row's
*place* is a dict of these coordinates.
"""

import hashlib
import itertools
import json
import math
import tomllib
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import Any

from ssd_models import InputError, Instance
from ssd_models.io.text import read_bytes
from ssd_models.problem.errors import brief, located
from ssd_models.problem.run import DEFAULT_GAP
from ssd_models.problem.site.curve_specs import as_curve, curve_text
from ssd_models.problem.site.linearization import DEFAULT_EPSILON, check_epsilon
from ssd_models.problem.values import number, whole
from validation.methods.by_name import own_options
from validation.methods.external import free_label, heuristic_options
from validation.methods.variant import Variant, check_variant
from validation.planning.questions import vary
from validation.study import cases
from validation.study.cases import PARAMETERS, check_known
from validation.study.file_function import FileFunction
from validation.study.fingerprint import Traits
from validation.study.own_methods import KINDS, MOST_SECONDS, Labelled, Program, as_labelled, traits

MOST_RUNS = 1_000_000
# A built-in method is told to stop at this share of the timeout, so that it keeps its design.
_CUTOFF_SHARE = 0.9


@dataclass(frozen=True)
class Task:
    """One run. `key` names it by everything that its result depends on."""

    key: str
    instance: Instance
    method: Any
    label: str
    options: Mapping[str, Any]
    time_limit: float | None
    timeout: float
    certify: bool
    variant: Any

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.method, str)

    @property
    def cutoff(self) -> float:
        """The seconds after which a built-in method stops, if its time limit is not shorter."""
        return _CUTOFF_SHARE * self.timeout


# Each row's place in the grid, as its first columns, with its run.
Grid = list[tuple[dict[str, Any], Task]]
OnProgress = Callable[[int, int], object]


@dataclass(frozen=True)
class Study:
    """A grid of runs: every instance × curve × seed × parameter value × repeat × method.

    Attributes:
        instances: Paths (with wildcards), `example:NAME`, `Instance` objects, or tables
            with a `path` and reading options, or with `family`, `sites` and `customers`.
        methods: Method names, heuristics as `compare` takes them, or tables with a `name` and a
            `function`, a `command`, or a `method` and its options. A dict gives each its label.
        curves: By default each instance keeps its own.
        seeds: They seed generated instances, and the s and w of benchmark files. A heuristic
            with a `seed` parameter is given them too.
        parameters: A list of values by name: `epsilon`, a factor such as `demand_scale`, or a
            field to replace, such as `waiting_cost` or `max_sites`.
        gap: One for all methods, or one by method name. Default: each method's own.
        time_limit: Seconds that each method is given.
        timeout: Seconds after which a run counts as hung, and is killed. A built-in method stops
            just before, with its design. Default: twice the time limit plus a minute, or an hour.
        name: The title of the summary.
        quality: The performance profile counts a run if its excess is at most this.
        certify: Check the whole proof of each `lagrangian` run, and keep its files.
        repeats: How often each of your own methods runs on each instance. The first run is given
            the instance's seed, and each later one a seed of its own.
        variant: Rules or costs of your own for every run: a `Variant`, or "FILE.py:NAME".
    """

    instances: Sequence[Any]
    methods: Sequence[Any] | Mapping[str, Any] = ("lagrangian",)
    curves: Sequence[Any] = ()
    seeds: Sequence[int] = (0,)
    parameters: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    gap: float | Mapping[str, float] | None = None
    time_limit: float | None = None
    timeout: float | None = None
    name: str = "study"
    quality: float = DEFAULT_GAP
    certify: bool = False
    repeats: int = 1
    variant: Variant | str | FileFunction | None = None

    def __post_init__(self) -> None:
        def settle(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        settle("instances", _listed("instances", self.instances))
        settle("methods", _entries(self.methods, Path()))
        settle("curves", [as_curve(c) for c in _listed("curves", self.curves, may_be_empty=True)])
        settle("seeds", _seeds(self.seeds))
        settle("parameters", _parameters(self.parameters))
        settle("gap", _gaps(self.gap, self.labels))
        settle("quality", number("quality", self.quality))
        settle("repeats", whole("repeats", self.repeats, 1, MOST_RUNS))
        settle("variant", _variant(self.variant, Path()))
        for name in ("time_limit", "timeout"):
            if getattr(self, name) is not None:
                settle(name, number(name, getattr(self, name), high=MOST_SECONDS))
        if not isinstance(self.certify, bool):
            raise InputError(f"certify must be true or false, not {brief(self.certify)}")
        if "epsilon" in self.parameters and any("epsilon" in e.options for e in self.entries):
            raise InputError("give epsilon either to a method or under [parameters], not both")

    @classmethod
    def from_toml(cls, path: str | PathLike[str]) -> "Study":
        """Read a study file. Its keys are the attributes, and its paths are relative to it."""
        content = read_bytes(Path(path))
        folder = Path(path).parent
        with located(path):
            try:
                data = tomllib.loads(content.decode("utf-8-sig"))
            except UnicodeDecodeError as error:
                line = content.count(b"\n", 0, error.start) + 1
                raise InputError(f"line {line} is not UTF-8, as TOML must be; save it so") from None
            except (ValueError, RecursionError) as error:
                raise InputError(f"bad TOML: {error}") from None
            check_known("key", data, [f.name for f in fields(cls)])
            sources = _listed("instances", data.get("instances", []))
            data["instances"] = [cases.beside(folder, source) for source in sources]
            data["methods"] = _entries(data.get("methods", ["lagrangian"]), folder)
            data["variant"] = _variant(data.get("variant"), folder)
            data.setdefault("name", Path(path).stem)
            return cls(**data)

    @property
    def entries(self) -> list[Labelled]:
        return [as_labelled(method) for method in self.methods]

    @property
    def labels(self) -> list[str]:
        """The names of the methods in the tables."""
        return [entry.label for entry in self.entries]

    def runs(self, progress: OnProgress | None = None) -> Grid:
        """Lay out the grid: a place and a task for each row. Equal runs share a task's key."""
        sources = [one for source in self.instances for one in cases.expand(source)]
        axes = [sources, self.curves or [None], self.seeds, self.methods, *self.parameters.values()]
        if (count := self.repeats * math.prod(map(len, axes))) > MOST_RUNS:
            raise InputError(f"the grid has {count:,} runs, and the limit is {MOST_RUNS:,}")
        methods = [(entry, self._traits(entry)) for entry in self.entries]
        variant_key = None if self.variant is None else traits(self.variant).fingerprint
        grid: Grid = []
        forms: dict[tuple[str, int], set[str]] = defaultdict(set)
        for form, instance in self._forms(sources):
            forms[form["instance"], form["seed"]].add(cases.identity(instance))
            for repeat in range(self.repeats):
                place = {"case": 1 + len(grid) // len(methods), **form, "repeat": repeat}
                grid += [(place, self._task(instance, *m, variant_key, place)) for m in methods]
            if progress is not None:
                progress(len(grid), count)
        # Number the groups by the hashes of their forms.
        groups: dict[frozenset[str], int] = {}  # a seed that changes nothing makes no new group
        group_of = {
            origin: groups.setdefault(frozenset(digests), len(groups) + 1)
            for origin, digests in forms.items()
        }
        for place, _ in grid:
            place["group"] = group_of[place["instance"], place["seed"]]
        return grid

    def _forms(self, sources: list[Any]) -> Iterator[tuple[dict[str, Any], Instance]]:
        """Each instance under each curve, seed and mix of parameters, with those as columns."""
        curves: dict[str, Any] = {}
        for curve in self.curves:
            curves[free_label(curve_text(curve), curves)] = curve
        names: set[str] = set()
        for source in sources:
            name = ""
            for label, seed in itertools.product(curves or [""], self.seeds):
                base = cases.load(source, curves.get(label), seed)
                if not name:
                    name = free_label(base.name.removesuffix(f"-seed{seed}") or "instance", names)
                    names.add(name)
                shape = label or base.curve_label
                for values in itertools.product(*self.parameters.values()):
                    point = dict(zip(self.parameters, values, strict=True))
                    with located(name), cases.advising_keys():
                        instance = vary(base, point)
                    yield {"instance": name, "curve": shape, "seed": seed, **point}, instance

    def _traits(self, entry: Labelled) -> Traits:
        with located(f"method {brief(entry.label)}"):
            found = traits(entry.method)
            is_program = isinstance(entry.method, Program)
            if is_program and "time_limit" in found.takes and self.time_limit is None:
                raise InputError("its command has {time_limit}, but the study sets none")
        return found

    def _task(
        self,
        instance: Instance,
        entry: Labelled,
        found: Traits,
        variant_key: str | None,
        place: Mapping[str, Any],
    ) -> Task:
        """One method's run on one instance. Its key hashes all that the result depends on."""
        assert isinstance(self.gap, Mapping)
        method, label = entry.method, entry.label
        given = {"gap": self.gap.get(label), "time_limit": self.time_limit}
        if isinstance(method, str):
            given["epsilon"] = place.get("epsilon", DEFAULT_EPSILON)
            options = own_options(method, {**given, **entry.options})
        else:
            options = heuristic_options(found.takes, given | {"seed": _method_seed(place)})
        certify = self.certify and method == "lagrangian"

        # Saved runs are found by this key, so a part that is new must be left out where unused.
        identity = [cases.identity(instance), found.fingerprint, options]
        if certify:
            identity.append("certify")
        # The user's method may draw its own random numbers, so it is repeated even with no seed.
        if place["repeat"] and not isinstance(method, str):
            identity.append(place["repeat"])
        if variant_key is not None:
            identity.append(variant_key)
        key = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:24]

        limit = options.get("time_limit") or self.time_limit
        timeout = self.timeout or (3600.0 if limit is None else 2 * limit + 60)
        return Task(key, instance, method, label, options, limit, timeout, certify, self.variant)


def _method_seed(place: Mapping[str, Any]) -> int:
    """The seed for a user's method. The first repeat gets the instance's own seed.

    Later repeats get seeds that are unrelated to the instances', and that fit in 31 bits.
    """
    if not place["repeat"]:
        return int(place["seed"])
    digest = hashlib.sha256(f"{place['seed']} {place['repeat']}".encode()).digest()
    return int.from_bytes(digest[:4]) >> 1


def _entries(methods: Any, folder: Path) -> list[Any]:
    """The methods as a list. One that goes by its own name stays as it was given."""
    if isinstance(methods, Mapping) and not methods.keys() & set(KINDS):
        methods = [as_labelled(entry, folder, str(label)) for label, entry in methods.items()]
    entries = [
        as_labelled(entry, folder) if isinstance(entry, Mapping) else entry
        for entry in _listed("methods", methods)
    ]
    labels = [as_labelled(entry).label for entry in entries]
    if len(set(labels)) < len(labels):
        raise InputError(f"two methods have the same name: {', '.join(labels)}; give each a name")
    return entries


def _seeds(seeds: Any) -> list[int]:
    if isinstance(seeds, int) and seeds > 1:
        first = list(range(seeds)) if seeds <= 10 else f"[0, 1, ..., {seeds - 1}]"
        raise InputError(
            f"seeds = {seeds} may be one seed or a number of them; "
            f"write seeds = [{seeds}] or seeds = {first}"
        )
    return [whole("a seed", seed) for seed in _listed("seeds", seeds)]


def _parameters(given: Any) -> dict[str, list[Any]]:
    if not isinstance(given, Mapping):
        raise InputError("parameters must be a table of lists, such as epsilon = [0.1, 0.01]")
    check_known("parameter", given, PARAMETERS)
    parameters = {
        name: [cases.parameter(name, value) for value in _listed(name, values)]
        for name, values in given.items()
    }
    for epsilon in parameters.get("epsilon", ()):
        check_epsilon(epsilon)
    return parameters


def _gaps(given: Any, labels: list[str]) -> dict[str, float]:
    gaps = given if isinstance(given, Mapping) else dict.fromkeys(labels, given)
    check_known("method in gap", gaps, labels)
    return {name: number("gap", gap, 0, 1) for name, gap in gaps.items() if gap is not None}


def _variant(given: Any, folder: Path) -> Variant | FileFunction | None:
    if isinstance(given, str):
        return FileFunction.of(given, folder.resolve(), is_variant=True)
    if not isinstance(given, FileFunction):
        check_variant(given)
    return given


def _listed(name: str, value: Any, may_be_empty: bool = False) -> list[Any]:
    single = isinstance(value, str | Mapping) or not hasattr(value, "__iter__")
    values = [value] if single else list(itertools.islice(value, MOST_RUNS + 1))
    if not values and not may_be_empty:
        raise InputError(f"{name} needs at least one value")
    return values
