"""What a study asks for, and the runs that this comes to."""

import glob
import hashlib
import inspect
import itertools
import json
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import Any

from ssd_models import InputError, Instance, generate, read_instance
from ssd_models.io.text import read_text
from ssd_models.problem.errors import brief, located, unknown
from ssd_models.problem.fields import FIELDS
from ssd_models.problem.site.curve_specs import as_curve, curve_text
from ssd_models.problem.site.levels import as_levels, levels_text
from ssd_models.problem.site.linearization import DEFAULT_EPSILON, check_epsilon
from ssd_models.problem.values import number, whole
from validation.harness.external import label_of
from validation.harness.methods import check_method, own_options

_SCALED = [name for name, own in FIELDS.items() if own.required]
_REPLACED = [name for name, own in FIELDS.items() if own.numeric or own.kind == "levels"]
PARAMETERS = ("epsilon", *(f"{name}_scale" for name in _SCALED), *_REPLACED)
MOST_RUNS = 1_000_000
_STREAM = 1_000_000
_SOURCE_KEYS = (
    "path",
    "format",
    "classical",
    "capacitated",
    "rounding",
    "encoding",
    "decimal",
    "name",
)
_FAMILY_KEYS = ("family", "sites", "customers", "name", "stream")


@dataclass(frozen=True)
class Task:
    """One run. `key` names it by everything that its result depends on."""

    key: str
    instance: Instance
    method: Any
    label: str
    options: Mapping[str, Any]
    timeout: float


@dataclass(frozen=True)
class Study:
    """A grid of runs: every instance × curve × seed × parameter value × method.

    Attributes:
        instances: Paths (with wildcards), `example:NAME`, `Instance` objects, or tables
            with a `path` and reading options, or with `family`, `sites` and `customers`.
        methods: Method names, or heuristics as `compare` takes them.
        curves: By default each instance keeps its own.
        seeds: They seed generated instances, and the s and w of benchmark files.
        parameters: A list of values by name: `epsilon`, a factor such as `demand_scale`, or a
            field to replace, such as `waiting_cost` or `max_sites`.
        gap: One for all methods, or one by method name. Default: each method's own.
        time_limit: Seconds that each method is given.
        timeout: Seconds after which a run counts as hung, and is killed. Default: twice the
            time limit plus a minute, or else an hour.
        name: The title of the summary.
    """

    instances: Sequence[Any]
    methods: Sequence[Any] = ("lagrangian",)
    curves: Sequence[Any] = ()
    seeds: Sequence[int] = (0,)
    parameters: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    gap: float | Mapping[str, float] | None = None
    time_limit: float | None = None
    timeout: float | None = None
    name: str = "study"

    def __post_init__(self) -> None:
        def settle(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        for name in ("instances", "methods", "curves", "seeds"):
            settle(name, _listed(name, getattr(self, name), may_be_empty=name == "curves"))
        settle("methods", [m if callable(m) else check_method(m) for m in self.methods])
        settle("curves", [as_curve(curve) for curve in self.curves])
        settle("seeds", [whole("a seed", seed) for seed in self.seeds])
        labels = list(map(label_of, self.methods))
        if len(set(labels)) < len(labels):
            raise InputError(f"two methods have the same name: {', '.join(labels)}")
        if not isinstance(self.parameters, Mapping):
            raise InputError("parameters must be a table of lists, such as epsilon = [0.1, 0.01]")
        for name in self.parameters.keys() - set(PARAMETERS):
            raise unknown("parameter", name, PARAMETERS)
        values = {name: _listed(name, given) for name, given in self.parameters.items()}
        settle("parameters", {name: [_parameter(name, v) for v in values[name]] for name in values})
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
        text = read_text(Path(path))
        with located(path):
            try:
                data = tomllib.loads(text)
            except (ValueError, RecursionError) as error:
                raise InputError(f"bad TOML: {error}") from None
            for key in data.keys() - {f.name for f in fields(cls)}:
                raise unknown("key", key, [*(f.name for f in fields(cls))])
            sources = _listed("instances", data.get("instances", []))
            data["instances"] = [_beside(Path(path).parent, source) for source in sources]
            data.setdefault("name", Path(path).stem)
            return cls(**data)

    def runs(self) -> list[tuple[dict[str, Any], Task]]:
        """Each row's place in the grid, with its run. Rows that need the same run share a key."""
        sources = [one for source in self.instances for one in _expand(source)]
        axes = [sources, self.curves or [None], self.seeds, *self.parameters.values()]
        count = len(self.methods)
        for axis in axes:
            count *= len(axis)
        if count > MOST_RUNS:
            raise InputError(f"the grid has {count:,} runs, and the limit is {MOST_RUNS:,}")
        runs, case = [], 0
        for source, curve, seed in itertools.product(*axes[:3]):
            base = _load(source, curve, seed)
            name = base.name.removesuffix(f"-seed{seed}") or "instance"
            shape = base.curve_label if curve is None else curve_text(curve)
            for values in itertools.product(*self.parameters.values()):
                case, point = case + 1, dict(zip(self.parameters, values, strict=True))
                with located(name):
                    instance = _vary(base, point)
                place = {"case": case, "instance": name, "curve": shape, "seed": seed, **point}
                runs += [(place, self._task(instance, method, point)) for method in self.methods]
        return runs

    def _task(self, instance: Instance, method: Any, point: Mapping[str, float]) -> Task:
        options: dict[str, Any] = {}
        if isinstance(method, str):
            assert isinstance(self.gap, Mapping)
            wanted = {"gap": self.gap.get(method), "time_limit": self.time_limit}
            options = own_options(
                method, wanted | {"epsilon": point.get("epsilon", DEFAULT_EPSILON)}
            )
        identity = json.dumps([instance.digest, _fingerprint(method), options], sort_keys=True)
        timeout = 3600.0 if self.time_limit is None else 2 * self.time_limit + 60
        key = hashlib.sha256(identity.encode()).hexdigest()[:24]
        return Task(key, instance, method, label_of(method), options, self.timeout or timeout)


def _listed(name: str, value: Any, may_be_empty: bool = False) -> list[Any]:
    single = isinstance(value, str | Mapping) or not hasattr(value, "__iter__")
    values = [value] if single else list(itertools.islice(value, MOST_RUNS + 1))
    if not values and not may_be_empty:
        raise InputError(f"{name} needs at least one value")
    return values


def _parameter(name: str, value: Any) -> Any:
    """A number; but levels in their short form, which is how the table shows them."""
    return levels_text(as_levels(value) or ()) if name == "levels" else number(name, value)


def _fingerprint(method: Any) -> str:
    """A method's name; for a heuristic also its source and the values bound to it."""
    if isinstance(method, str):
        return method
    import cloudpickle

    try:
        cells = [cell.cell_contents for cell in method.__closure__ or ()]
        return repr(
            (
                inspect.getsource(method),
                method.__defaults__,
                method.__kwdefaults__,
                cloudpickle.dumps(cells),
            )
        )
    except (AttributeError, OSError, TypeError):
        return repr(cloudpickle.dumps(method))


def _beside(folder: Path, source: Any) -> Any:
    if isinstance(source, Mapping) and "path" in source:
        return {**source, "path": _beside(folder, source["path"])}
    if not isinstance(source, str) or source.startswith("example:"):
        return source
    path = folder / Path(source).expanduser()
    return str(
        path if path.exists() else Path(glob.escape(str(folder))) / Path(source).expanduser()
    )


def _expand(source: Any) -> Iterator[Any]:
    spec = {"path": source} if isinstance(source, str | PathLike) else source
    if not isinstance(spec, Mapping | Instance):
        raise InputError(f"an instance must be a path or a table, not {brief(source)}")
    if isinstance(spec, Instance):
        yield spec
        return
    known = _SOURCE_KEYS if "path" in spec else _FAMILY_KEYS
    for key in spec.keys() - set(known):
        raise unknown("instance key", key, known)
    if "path" not in spec:
        if not spec.keys() >= set(_FAMILY_KEYS[:3]):
            raise InputError("an instance needs a path, or else family, sites and customers")
        yield {**spec, "family": str(spec["family"])}
        return
    pattern = str(spec["path"])
    paths = (
        [pattern]
        if pattern.startswith("example:") or Path(pattern).exists()
        else glob.glob(pattern)
    )
    if not paths:
        raise InputError(f"{pattern}: no such file")
    for path in sorted(paths, key=lambda name: re.sub(r"\d+", lambda m: m[0].zfill(20), name)):
        yield {**spec, "path": path}


def _load(source: Any, curve: Any, seed: int) -> Instance:
    changes = {} if curve is None else {"curve": curve}
    if isinstance(source, Instance):
        return source.replace(**changes)
    if "path" not in source:
        # Entries of one family and size would otherwise be the same instance.
        seed += _STREAM * whole("stream", source.get("stream", 0), high=4000)
        options = {key: value for key, value in source.items() if key != "stream"}
        return generate(**options, seed=seed, **changes)
    options = {key: value for key, value in source.items() if key != "path"}
    return read_instance(source["path"], seed=seed, **options, **changes)


def _vary(instance: Instance, point: Mapping[str, float]) -> Instance:
    changes: dict[str, Any] = {name: point[name] for name in _REPLACED if name in point}
    for name in _SCALED:
        if f"{name}_scale" in point:
            changes[name] = changes.get(name, getattr(instance, name)) * point[f"{name}_scale"]
    return instance.replace(**changes)
