"""What a study asks for, and the runs that this comes to."""

import hashlib
import itertools
import json
import math
import tomllib
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import Any

from ssd_models import InputError, Instance
from ssd_models.io.text import decode
from ssd_models.problem.errors import brief, located, unknown, warn
from ssd_models.problem.run import DEFAULT_GAP
from ssd_models.problem.site.curve_specs import as_curve, curve_text
from ssd_models.problem.site.linearization import DEFAULT_EPSILON, check_epsilon
from ssd_models.problem.values import number, whole
from validation.methods.by_name import own_options
from validation.methods.external import heuristic_options
from validation.study import cases
from validation.study.cases import PARAMETERS
from validation.study.own_methods import Labelled, Program, as_labelled, traits

MOST_RUNS = 1_000_000


@dataclass(frozen=True)
class Task:
    """One run. `key` names it by everything that its result depends on."""

    key: str
    instance: Instance
    method: Any
    label: str
    options: Mapping[str, Any]
    timeout: float
    certify: bool = False


@dataclass(frozen=True)
class Preparation:
    """No run, but the loading or compiling of something that runs will need."""

    load: Callable[[], None]


@dataclass(frozen=True)
class Study:
    """A grid of runs: every instance × curve × seed × parameter value × repeat × method.

    Attributes:
        instances: Paths (with wildcards), `example:NAME`, `Instance` objects, or tables
            with a `path` and reading options, or with `family`, `sites` and `customers`.
        methods: Method names, heuristics as `compare` takes them, or tables with a `name` and a
            `function` or a `command`. A dict gives each its label.
        curves: By default each instance keeps its own.
        seeds: They seed generated instances, and the s and w of benchmark files. A heuristic
            with a `seed` parameter is given them too.
        parameters: A list of values by name: `epsilon`, a factor such as `demand_scale`, or a
            field to replace, such as `waiting_cost` or `max_sites`.
        gap: One for all methods, or one by method name. Default: each method's own.
        time_limit: Seconds that each method is given.
        timeout: Seconds after which a run counts as hung, and is killed. Default: twice the
            time limit plus a minute, or else an hour.
        name: The title of the summary.
        quality: The performance profile counts a run if its excess is at most this.
        certify: Check the whole proof of each `lagrangian` run, and keep its files.
        repeats: How often each of your own methods runs on each instance. The first run is given
            the instance's seed, and each later one a seed of its own.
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

    def __post_init__(self) -> None:
        def settle(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        if isinstance(self.seeds, int) and self.seeds > 1:
            some = list(range(self.seeds)) if self.seeds <= 10 else f"[0, 1, ..., {self.seeds - 1}]"
            warn(
                f"seeds = {self.seeds} is the one seed {self.seeds}; "
                f"for {self.seeds} seeds, list them: seeds = {some}"
            )
        settle("methods", _entries(self.methods, Path()))
        settle("quality", number("quality", self.quality))
        settle("repeats", whole("repeats", self.repeats, 1, MOST_RUNS))
        if not isinstance(self.certify, bool):
            raise InputError(f"certify must be true or false, not {brief(self.certify)}")
        for name in ("instances", "curves", "seeds"):
            settle(name, _listed(name, getattr(self, name), may_be_empty=name == "curves"))
        settle("curves", [as_curve(curve) for curve in self.curves])
        settle("seeds", [whole("a seed", seed) for seed in self.seeds])
        labels = self.labels
        if len(set(labels)) < len(labels):
            raise InputError(
                f"two methods have the same name: {', '.join(labels)}; "
                "give a dict of names to methods"
            )
        if not isinstance(self.parameters, Mapping):
            raise InputError("parameters must be a table of lists, such as epsilon = [0.1, 0.01]")
        for name in self.parameters.keys() - set(PARAMETERS):
            raise unknown("parameter", name, PARAMETERS)
        values = {name: _listed(name, given) for name, given in self.parameters.items()}
        settle(
            "parameters",
            {name: [cases.parameter(name, v) for v in values[name]] for name in values},
        )
        for epsilon in self.parameters.get("epsilon", ()):
            check_epsilon(epsilon)
        gaps = self.gap if isinstance(self.gap, Mapping) else dict.fromkeys(labels, self.gap)
        for name in gaps.keys() - set(labels):
            raise unknown("method in gap", name, labels)
        settle("gap", {name: number("gap", g, 0, 1) for name, g in gaps.items() if g is not None})
        for name in ("time_limit", "timeout"):
            if getattr(self, name) is not None:
                settle(name, number(name, getattr(self, name), high=1e9))

    @classmethod
    def from_toml(cls, path: str | PathLike[str]) -> "Study":
        """Read a study file. Its keys are the attributes, and its paths are relative to it."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                text, guessed = decode(Path(path), None)
            except InputError as error:
                raise InputError(str(error).partition(", or name its")[0]) from None
        if guessed:
            warn(f"{path} is not UTF-8, so it was read as Windows-1252; if not, save it as UTF-8")
        with located(path):
            try:
                data = tomllib.loads(text)
            except (ValueError, RecursionError) as error:
                raise InputError(f"bad TOML: {error}") from None
            for key in data.keys() - {f.name for f in fields(cls)}:
                raise unknown("key", key, [*(f.name for f in fields(cls))])
            sources = _listed("instances", data.get("instances", []))
            data["instances"] = [cases.beside(Path(path).parent, source) for source in sources]
            data["methods"] = _entries(data.get("methods", ["lagrangian"]), Path(path).parent)
            data.setdefault("name", Path(path).stem)
            return cls(**data)

    @property
    def labels(self) -> list[str]:
        """The names of the methods in the tables."""
        return [as_labelled(method).label for method in self.methods]

    def runs(
        self, progress: Callable[[int, int], object] | None = None
    ) -> list[tuple[dict[str, Any], Task]]:
        """Each row's place in the grid, with its run. Rows that need the same run share a key.

        The variants of one instance, under its curves and parameters, share a `group`.
        """
        sources = [one for source in self.instances for one in cases.expand(source)]
        axes = [sources, self.curves or [None], self.seeds, *self.parameters.values()]
        if (count := self.repeats * math.prod(map(len, [self.methods, *axes]))) > MOST_RUNS:
            raise InputError(f"the grid has {count:,} runs, and the limit is {MOST_RUNS:,}")
        methods = [self._known(as_labelled(method)) for method in self.methods]
        runs: list[tuple[dict[str, Any], Task]] = []
        variants: dict[tuple[int, int], list[tuple[dict[str, Any], str]]] = defaultdict(list)
        for (n, source), curve, seed in itertools.product(enumerate(sources), *axes[1:3]):
            base = cases.load(source, curve, seed)
            name = base.name.removesuffix(f"-seed{seed}") or "instance"
            shape = base.curve_label if curve is None else curve_text(curve)
            for values in itertools.product(*self.parameters.values()):
                point = dict(zip(self.parameters, values, strict=True))
                with located(name):
                    instance = cases.vary(base, point)
                for repeat in range(self.repeats):
                    place: dict[str, Any] = {
                        "case": 1 + len(runs) // len(methods),
                        "instance": name,
                    }
                    place |= {"curve": shape, "seed": seed, **point, "repeat": repeat}
                    runs += [(place, self._task(instance, *method, place)) for method in methods]
                    variants[n, seed].append((place, instance.digest))
                if progress is not None:
                    progress(len(runs), count)
        groups: dict[frozenset[str], int] = {}  # a seed that changes nothing makes no new group
        for own in variants.values():
            group = groups.setdefault(frozenset(digest for _, digest in own), len(groups) + 1)
            for place, _ in own:
                place["group"] = group
        return runs

    def _known(self, entry: Labelled) -> tuple[Labelled, str, dict[str, bool]]:
        """A method with its fingerprint, and what it takes if it is the user's own."""
        if isinstance(entry.method, str):
            return entry, entry.method, {}
        with located(f"method {brief(entry.label)}"):
            fingerprint, takes = traits(entry.method)
            if (
                isinstance(entry.method, Program)
                and "time_limit" in takes
                and self.time_limit is None
            ):
                raise InputError("its command has {time_limit}, but the study sets none")
        return entry, fingerprint, takes

    def _task(
        self,
        instance: Instance,
        entry: Labelled,
        fingerprint: str,
        takes: dict[str, bool],
        place: Mapping[str, Any],
    ) -> Task:
        assert isinstance(self.gap, Mapping)
        given = {"gap": self.gap.get(entry.label), "time_limit": self.time_limit}
        if isinstance(entry.method, str):
            options = own_options(
                entry.method, given | {"epsilon": place.get("epsilon", DEFAULT_EPSILON)}
            )
        else:
            options = heuristic_options(takes, given | {"seed": _method_seed(place)})
        certify = self.certify and entry.method == "lagrangian"
        # The user's method may draw its own random numbers, so it is repeated even with no seed.
        again = [place["repeat"]] if place["repeat"] and not isinstance(entry.method, str) else []
        identity = json.dumps(
            [instance.digest, fingerprint, options, *["certify"] * certify, *again], sort_keys=True
        )
        timeout = 3600.0 if self.time_limit is None else 2 * self.time_limit + 60
        key = hashlib.sha256(identity.encode()).hexdigest()[:24]
        return Task(
            key, instance, entry.method, entry.label, options, self.timeout or timeout, certify
        )


def _method_seed(place: Mapping[str, Any]) -> int:
    """Later repeats get seeds that are unrelated to the instances', and that fit in 31 bits."""
    if not place["repeat"]:
        return int(place["seed"])
    digest = hashlib.sha256(f"{place['seed']} {place['repeat']}".encode()).digest()
    return int.from_bytes(digest[:4]) >> 1


def _entries(methods: Any, folder: Path) -> list[Any]:
    """The methods as a list. One that goes by its own name stays as it was given."""
    if isinstance(methods, Mapping) and not methods.keys() & {"function", "command", "method"}:
        methods = [as_labelled(entry, folder, str(label)) for label, entry in methods.items()]
    given = _listed("methods", methods)
    entries = [as_labelled(entry, folder) for entry in given]
    return [own if isinstance(e, Mapping) else e for e, own in zip(given, entries, strict=True)]


def _listed(name: str, value: Any, may_be_empty: bool = False) -> list[Any]:
    single = isinstance(value, str | Mapping) or not hasattr(value, "__iter__")
    values = [value] if single else list(itertools.islice(value, MOST_RUNS + 1))
    if not values and not may_be_empty:
        raise InputError(f"{name} needs at least one value")
    return values
