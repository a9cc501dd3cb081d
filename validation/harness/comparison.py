"""Runs methods side by side, and puts their results through the checks."""

import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from ssd_models import (
    Design,
    InfeasibleError,
    InputError,
    Instance,
    Result,
    SolverError,
    UnsupportedError,
)
from ssd_models.problem.errors import warn
from ssd_models.problem.feasibility import check_feasible
from ssd_models.problem.instance import check_instance, has_hash
from validation.checks import bounds, multipliers, simulation
from validation.checks.certificate import check_certificate
from validation.checks.check import Check
from validation.checks.design import audit
from validation.checks.proof.walk import Progress
from validation.harness.verdict import Report
from validation.methods.by_name import METHODS, check_method, own_options, solve
from validation.methods.external import (
    as_result,
    completed,
    heuristic_options,
    label_of,
    read_design,
    wanted_by,
)
from validation.planning.today import TODAY, as_today, survey

# The methods that run by default, each up to this many pairs. The others can take minutes.
_DEFAULTS = {"lagrangian": float("inf"), "milp": 1e6, "oa": 2e4, "enumerate": 200}


def compare(
    instance: Instance,
    methods: Iterable[Any] | Mapping[str, Any] | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    *,
    designs: Mapping[str, Any] | None = None,
    simulate: bool = False,
    on_start: Callable[[str], object] | None = None,
    certify: bool = False,
    today: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> Report:
    """Solve an instance in several ways, and check the answers against each other.

    Args:
        instance: The problem.
        methods: Method names, heuristics and results, as a list or by label. A heuristic takes
            the instance and returns an assignment, or `(assignment, lower_bound)`. If it has a
            `seed` or `time_limit` parameter, it is given that option. `"all"` is
            every method that can take the instance. Default: those among `lagrangian`, `milp`,
            `oa` and `enumerate` that can, and are quick at its size.
        gap: For each method. Default: its own.
        time_limit: Seconds for each method.
        designs: More heuristics, results or assignments by label, to set beside `methods`.
        simulate: Also run the best design's queues in Ciw.
        on_start: Called with each label before it runs.
        certify: Have `lagrangian` write a certificate, and check it. Its bound then stands without
            a second method.
        today: The design in use now, or its file, which may be a list of sites. The report's
            `saving` is then against it.
        progress: With `certify`, called as by `verify`.
        **options: Given to the methods that take them, such as `epsilon` or `solver`.

    Examples:
        >>> import ssd_models
        >>> small = ssd_models.read_instance("example:small")
        >>> compare(small, ["lagrangian", "enumerate"]).verdict
        'passed'
    """
    check_instance(instance)
    check_feasible(instance)
    if isinstance(today, str | PathLike):
        today = read_design(Path(today), instance=instance)
    entries, optional, skipped = _entries(
        instance, methods, {**({} if today is None else {TODAY: today}), **(designs or {})}
    )
    _check_options(entries.values(), options)
    if simulate:
        simulation.load_ciw()
    options |= {"gap": gap, "time_limit": time_limit}
    results: dict[str, Result] = {}
    checks: list[Check] = []
    proofs: dict[str, tuple[Check, float]] = {}
    infeasible: dict[str, InfeasibleError] = {}
    for label, entry in entries.items():
        stopped = any(check.status == "undecided" for check, _ in proofs.values())
        if (stopped or any(r.status == "interrupted" for r in results.values())) and _runs(entry):
            checks.append(Check("finished", label, "undecided", "not run after the interruption"))
            continue
        if on_start is not None:
            on_start(label)
        if not isinstance(entry, str):
            checks += _take(instance, label, entry, options, results)
            continue
        try:
            results[label], proof = _run(
                instance, entry, label, own_options(entry, options), certify, progress
            )
            proofs |= {} if proof is None else {label: proof}
        except UnsupportedError as error:
            if label not in optional:
                raise
            skipped[label] = str(error)
        except InfeasibleError as error:
            infeasible[label] = error
        except SolverError as error:
            checks.append(Check("finished", label, "undecided", str(error)))

    found, costs, proved = judge(instance, results)
    if infeasible and not costs:
        raise next(iter(infeasible.values()))
    checks += [bounds.called_infeasible(label, costs) for label in infeasible]
    found += [check for check, _ in proofs.values()]
    proved |= {label: bound for label, (_, bound) in proofs.items()}
    computed = tuple(label for label in results if isinstance(entries[label], str))
    if (len(results) == 1 or not computed) and not proofs:
        found += _certified(results, proved)
    if simulate and costs:
        best = min(costs, key=lambda label: costs[label])
        found += simulation.simulate(instance, results[best], best)
    now = None if today is None else survey(instance, today)
    return Report(instance, results, (*checks, *found), skipped, proved, computed, now)


def proof_is_quicker(instance: Instance) -> bool:
    """Whether `milp` would run by default, and can take minutes where a proof takes seconds."""
    limited = instance.site_costs.limited.any() or instance.routing == "nearest"
    return limited and instance.n_sites * instance.n_customers <= _DEFAULTS["milp"]


def _run(
    instance: Instance,
    method: str,
    label: str,
    options: dict[str, Any],
    certify: bool,
    progress: Progress | None,
) -> tuple[Result, tuple[Check, float] | None]:
    """A method's result and, with `certify`, the check of its certificate if it writes one."""
    if not (certify and own_options(method, {"certificate": True})):
        return solve(instance, method, **options), None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "proof.npz"
        result = solve(instance, method, **options, certificate=path)
        return result, check_certificate(instance, result, path, label, progress)


def verify(
    instance: Instance,
    result: Result | Design | None,
    certificate: str | PathLike[str] | None = None,
    *,
    progress: Progress | None = None,
) -> Report:
    """Re-cost a result's design, and recompute its bound. Solves nothing.

    The report's `certified_bound` is what the certificate or the multipliers prove, and its
    `certified_gap` is the design's gap to that. With neither, both are None.

    Args:
        instance: The problem.
        result: What to check. With None, the certificate must prove that there is no design.
        certificate: The file that `lagrangian.solve` wrote for this instance, for any result.
            Without it, only what the result's multipliers prove can be certified.
        progress: Called with the certificate's nodes that are done, and their total.
    """
    if result is None and certificate is None:
        raise InputError("there is nothing to verify: give a result, a certificate, or both")
    result = None if result is None else completed(instance, Result.of(result))
    results = {} if result is None else {result.method: result}
    label = next(iter(results), "infeasible")
    proof = certificate and check_certificate(instance, result, certificate, label, progress)
    checks, _, proved = judge(instance, results)
    # Stopping early is no fault of a result, and there is no other for it to agree with.
    kept = [c for c in checks if c.status != "undecided" or c.name not in ("gap", "bounds")]
    if not proof:
        return Report(instance, results, (*kept, *_certified(results, proved)), {}, proved)
    kept = [c for c in kept if c.status != "undecided" or c.name != "multipliers"]
    proved = {name: max(proof[1], proved.get(name, 0.0)) for name in results}
    return Report(instance, results, (*kept, proof[0]), {}, proved)


def judge(
    instance: Instance, results: Mapping[str, Result]
) -> tuple[list[Check], dict[str, float], dict[str, float]]:
    """All checks, the true cost of each feasible design, and what each one's multipliers prove."""
    checks, costs, proved = [], {}, {}
    for label, result in results.items():
        if not has_hash(instance, result.instance.get("hash")):
            warn(
                f"the result {label!r} was made for another instance, or with other options "
                f"(its curve: {result.instance.get('curve')})"
            )
        found = audit(instance, result, label)
        checks += found.checks
        if found.cost is not None:
            costs[label] = found.cost
        if result.multipliers:
            check, proved[label] = multipliers.check_multipliers(instance, result, label)
            checks.append(check)
        checks += filter(
            None, [bounds.check_gap(result, label), bounds.check_own_constraints(result, label)]
        )
    return [*checks, *bounds.check_across(results, costs)], costs, proved


def _certified(results: Mapping[str, Result], proved: Mapping[str, float]) -> list[Check]:
    """With no method to cross-check it, a bound stands only as far as it is certified."""
    return [
        multipliers.check_certified(result, label, proved.get(label, 0.0))
        for label, result in results.items()
        if bounds.bound_on_instance(result) is not None
    ]


def _runs(entry: object) -> bool:
    return isinstance(entry, str) or callable(entry)


def _take(
    instance: Instance, label: str, entry: Any, options: dict[str, Any], results: dict[str, Result]
) -> list[Check]:
    """Add an outside answer to `results`, or return the check that it fails."""
    started = time.perf_counter()
    answer = (
        entry(instance, **heuristic_options(wanted_by(entry), options))
        if callable(entry)
        else entry
    )
    try:
        take = as_today if label == TODAY else as_result
        results[label] = take(instance, answer, label, time.perf_counter() - started)
    except InputError as error:
        return [Check("assignment", label, "failed", str(error))]
    return []


def _entries(
    instance: Instance, methods: Any, designs: Mapping[str, Any]
) -> tuple[dict[str, Any], set[str], dict[str, str]]:
    """What to run by label, which of those may refuse the instance, and what is left out."""
    skipped, automatic = {}, methods is None or (isinstance(methods, str) and methods == "all")
    if methods is None:
        pairs = instance.n_sites * instance.n_customers
        methods = [name for name, most in _DEFAULTS.items() if pairs <= most]
        why = "too slow at this size to run by default"
        skipped = {name: why for name in ("milp", "oa") if name not in methods}
    elif isinstance(methods, str) or callable(methods):
        methods = METHODS if automatic else [methods]
    labelled = (
        methods.items() if isinstance(methods, Mapping) else [(label_of(m), m) for m in methods]
    )
    entries: dict[str, Any] = {}
    for label, entry in (*labelled, *designs.items()):
        free = next(
            n
            for n in (label, *(f"{label} ({k})" for k in range(2, len(entries) + 2)))
            if n not in entries
        )
        entries[free] = check_method(entry) if isinstance(entry, str) else entry
    if not entries:
        raise InputError("there is nothing to compare: name a method")
    return entries, set(methods) if automatic else set(), skipped


def _check_options(entries: Iterable[Any], options: dict[str, Any]) -> None:
    unused = {name for name, value in options.items() if value is not None} - {"callback"}
    for entry in entries:
        if unused and isinstance(entry, str):
            unused -= own_options(entry, options).keys()
        elif callable(entry):
            unused -= wanted_by(entry).keys()
    for name in unused:
        if not any(own_options(method, {name: True}) for method in METHODS):
            raise InputError(f"no method takes an option {name!r}")
        warn(f"none of these methods takes {name}, so it has no effect")
