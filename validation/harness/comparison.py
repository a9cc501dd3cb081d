"""Runs methods side by side, and puts their results through the checks."""

import math
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from ssd_models import Design, InfeasibleError, InputError, Instance, Result, SolverError
from ssd_models.problem.errors import UnsupportedError, collecting_notices, some, warn
from ssd_models.problem.feasibility import check_feasible
from ssd_models.problem.futures import as_shown
from ssd_models.problem.instance import check_instance, has_hash
from ssd_models.problem.result import describe
from validation.checks import bounds, simulation
from validation.checks.certificate import check_certificate
from validation.checks.check import TOLERANCE, Check, Status, differs, figure, judged
from validation.checks.proof.walk import Progress
from validation.harness.judging import Judgement
from validation.harness.verdict import Report
from validation.methods import external
from validation.methods.by_name import METHODS, option_names, own_options, solve, takes_variant
from validation.methods.variant import PARTS, Variant, check_variant
from validation.planning.foresight import Prospect, if_kept
from validation.planning.ranking import Solver
from validation.planning.today import TODAY, as_today, before_the_rules, survey

# The methods that run by default, each up to this many pairs. The others can take minutes.
_DEFAULTS = {"lagrangian": math.inf, "milp": 1e6, "oa": 2e4, "enumerate": 200}
# A solver has no point at which it gives up, so with no gap and no time limit it gets this long.
SOLVER_SECONDS = 60.0


def compare(
    instance: Instance,
    methods: Iterable[Any] | Mapping[str, Any] | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    *,
    designs: Mapping[str, Any] | None = None,
    variant: Variant | None = None,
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
        time_limit: Seconds for each method. With neither this nor a gap, `lagrangian` may end as
            `stalled`, and a method that uses a solver gets a minute.
        designs: More heuristics, results or assignments by label, to set beside `methods`.
        variant: Rules or costs of your own, which every design must keep and count.
        simulate: Also run the best design's queues in Ciw. With scenarios, those of the busiest.
        on_start: Called with each label before it runs.
        certify: Have `lagrangian` write a certificate, and check it. Its bound then stands without
            a second method.
        today: The design in use now, or its file, which may be a list of sites. The report's
            `saving` is then against it. With scenarios, it has `today_kept` in place of that.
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
    check_variant(variant, instance)
    if today is not None and variant is not None:
        raise InputError("today's network cannot be compared under a variant; give it in designs")
    if simulate:
        simulation.load_ciw()
    if isinstance(today, str | PathLike):
        today = external.read_design(Path(today), instance=instance)
    # With scenarios, today's sites are costed in each one, and do not join the compared results.
    kept = None
    if today is not None and instance.scenarios is not None:
        kept = if_kept(instance, today, Solver("lagrangian", gap, time_limit))
        today = None
    # Run each method and take in each outside answer, and then check them all.
    outside = {**({} if today is None else {TODAY: today}), **(designs or {})}
    work = _Comparison(instance, variant, options | {"gap": gap, "time_limit": time_limit})
    entries = work.entries(methods, outside)
    with collecting_notices() as notices:
        _check_options(entries.values(), {"certificate": certify or None} | options)
        for label, entry in entries.items():
            if work.interrupted and (isinstance(entry, str) or callable(entry)):
                work.unfinished(label, "not run after the interruption")
                continue
            if on_start is not None:
                on_start(label)
            if isinstance(entry, str):
                work.run(label, entry, certify, progress)
            else:
                work.take(label, entry)
        found = work.judged()
    if kept is not None:
        found.checks.append(_check_kept(kept))
    if simulate and found.costs:
        best = min(found.costs, key=lambda label: found.costs[label])
        found.checks += simulation.simulate(as_shown(instance), found.results[best], best)
    return found.report(
        notices,
        skipped=work.skipped,
        computed=tuple(work.computed),
        today=None if today is None else survey(instance, today),
        today_kept=kept,
        made_for_another=tuple(work.made_for_another),
    )


def proof_is_quicker(instance: Instance) -> bool:
    """Whether to check the engine's proof in place of running `milp`.

    That is so where `milp` would run by default, and can take minutes while a proof takes seconds.
    """
    limited = instance.site_costs.limited.any() or instance.routing == "nearest"
    limited = limited or instance.scenarios is not None
    return limited and instance.n_sites * instance.n_customers <= _DEFAULTS["milp"]


def verify(
    instance: Instance,
    result: Result | Design | None,
    certificate: str | PathLike[str] | None = None,
    *,
    variant: Variant | None = None,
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
        variant: Rules or costs of your own, which the design must keep and count.
        progress: Called with the certificate's nodes that are done, and their total.
    """
    if result is None and certificate is None:
        raise InputError("there is nothing to verify: give a result, a certificate, or both")
    check_variant(variant, instance)
    result = None if result is None else external.completed(instance, Result.of(result))
    results = {} if result is None else {result.method: result}
    label = next(iter(results), "infeasible")
    proof = certificate and check_certificate(instance, result, certificate, label, progress)
    with collecting_notices() as notices:
        is_for_another = result is not None and _is_for_another(instance, result, label)
        found = Judgement(instance, results, variant)
    # Stopping early is no fault of a result, and there is no other for it to agree with.
    excused = ("gap", "bounds", "multipliers") if proof else ("gap", "bounds")
    found.checks = [c for c in found.checks if c.status != "undecided" or c.name not in excused]
    if proof:
        found.add_certificate(label, *proof)
    else:
        found.hold_bounds_to_multipliers()
    if is_for_another:  # its claims have been checked, but the report shows none of them
        try:
            afresh = {label: external.costed_afresh(instance, results[label])}
            found.results = Judgement(instance, afresh, variant).results
        except InputError as error:
            found.results = {}
            if all(check.status != "failed" for check in found.checks):
                found.checks.append(Check("assignment", label, "failed", str(error)))
    return found.report(notices, skipped={}, made_for_another=(label,) if is_for_another else ())


@dataclass
class _Comparison:
    """What the methods and the outside answers have given so far, by label.

    A method that is `optional` was not asked for by name, and is `skipped` if it refuses.
    """

    instance: Instance
    variant: Variant | None
    options: dict[str, Any]
    optional: set[str] = field(default_factory=set)
    skipped: dict[str, str] = field(default_factory=dict)
    results: dict[str, Result] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    proofs: dict[str, tuple[Check, float]] = field(default_factory=dict)
    infeasible: dict[str, InfeasibleError] = field(default_factory=dict)
    computed: list[str] = field(default_factory=list)
    relaxed: list[str] = field(default_factory=list)
    made_for_another: list[str] = field(default_factory=list)

    def entries(self, methods: Any, designs: Mapping[str, Any]) -> dict[str, Any]:
        """What to run or to take, each under a label of its own."""
        if methods is None:
            pairs = self.instance.n_sites * self.instance.n_customers
            methods = [name for name, most in _DEFAULTS.items() if pairs <= most]
            too_slow = (name for name in ("milp", "oa") if name not in methods)
            self.skipped = dict.fromkeys(too_slow, "too slow at this size to run by default")
            self.optional = set(methods)
        elif isinstance(methods, str) and methods == "all":
            methods = METHODS
            self.optional = set(methods)
        elif isinstance(methods, str) or callable(methods):
            methods = [methods]
        entries = external.by_label(methods)
        for name, design in designs.items():
            entries[external.free_label(name, entries)] = design
        if not entries:
            raise InputError("there is nothing to compare: name a method")
        return entries

    @property
    def interrupted(self) -> bool:
        # The check of a certificate is undecided only if Ctrl-C ended it.
        in_proof = any(check.status == "undecided" for check, _ in self.proofs.values())
        return in_proof or any(self.results[n].status == "interrupted" for n in self.computed)

    def unfinished(self, label: str, why: str) -> None:
        self.checks.append(Check("finished", label, "undecided", why))

    def run(self, label: str, method: str, certify: bool, progress: Progress | None) -> None:
        """Run a built-in method and, with `certify`, check its certificate if it writes one."""
        options = own_options(method, self.options)
        if "solver" in option_names(method) and not options.keys() & {"gap", "time_limit"}:
            options["time_limit"] = SOLVER_SECONDS
        if self.variant is not None and takes_variant(method, self.variant):
            options["variant"] = self.variant
        try:
            if certify and "certificate" in option_names(method):
                with tempfile.TemporaryDirectory() as folder:
                    options["certificate"] = path = Path(folder, "proof.npz")
                    result = solve(self.instance, method, **options)
                    proof = check_certificate(self.instance, result, path, label, progress)
                self.proofs[label] = proof
            else:
                result = solve(self.instance, method, **options)
        except InfeasibleError as error:
            self.infeasible[label] = error
        except SolverError as error:
            self.unfinished(label, str(error))
        except UnsupportedError as error:
            if label not in self.optional:
                raise
            self.skipped[label] = str(error)
        else:
            self.results[label] = result
            self.computed.append(label)
            if self.variant is not None and "variant" not in options:
                self.relaxed.append(label)

    def take(self, label: str, entry: Any) -> None:
        """Record an outside answer, or run a heuristic and record its answer."""
        instance = self.instance
        started = time.perf_counter()
        if callable(entry):
            entry = external.with_options(entry, self.options)(instance)
        convert = as_today if label == TODAY else external.as_result
        try:
            result = convert(instance, entry, label, time.perf_counter() - started)
            if _is_for_another(instance, result, label):
                self.made_for_another.append(label)
                rules = before_the_rules(instance) if label == TODAY else instance
                saved, result = result, external.costed_afresh(rules, result)
                result = replace(result, instance=describe(instance))
                self.checks.append(_check_saved_cost(label, saved, result))
        except InputError as error:
            self.checks.append(Check("assignment", label, "failed", str(error)))
        else:
            self.results[label] = result

    def judged(self) -> Judgement:
        """Check all the results. Raises if a method said infeasible and no design refutes it."""
        found = Judgement(self.instance, self.results, self.variant, self.relaxed)
        if self.infeasible and not found.costs:
            raise next(iter(self.infeasible.values()))
        refuted = [bounds.called_infeasible(label, found.costs) for label in self.infeasible]
        found.checks[:0] = [*self.checks, *refuted]
        for label, proof in self.proofs.items():
            found.add_certificate(label, *proof)
        if (len(self.results) == 1 or not self.computed) and not self.proofs:
            found.hold_bounds_to_multipliers()
        return found


def _is_for_another(instance: Instance, result: Result, label: str) -> bool:
    """Whether the result was made for another instance. If so, it also warns."""
    if has_hash(instance, result.instance.get("hash")):
        return False
    warn(
        f"the result {label!r} was made for another instance, or with other options, "
        "so its design is costed afresh and its bound is not shown"
    )
    return True


def _check_saved_cost(label: str, saved: Result, afresh: Result) -> Check:
    there, here = saved.objective, afresh.objective
    status: Status = "failed" if differs(there, here) else "passed"
    detail = (
        f"it was made for another instance, where it cost {figure(there)}; "
        f"here it costs {figure(here)}"
    )
    return Check("instance", label, status, detail, there, here, TOLERANCE)


def _check_kept(kept: Prospect) -> Check:
    """The check that today's sites, if they are kept, can keep the rules in every scenario."""
    faults = [f"its sites break the rule on {name}" for name in kept.broken]
    if kept.fails_in:
        faults.append(f"no staffing of its sites keeps the rules in {some(kept.fails_in)}")
    if not faults and math.isnan(kept.cost):
        return Check("limits", TODAY, "undecided", "in some scenarios, no design was found for it")
    return judged("limits", TODAY, faults, "its sites can keep the rules in every scenario")


def _check_options(entries: Iterable[Any], options: dict[str, Any]) -> None:
    """Refuse unknown methods and options, and warn of an option that no entry takes."""
    if given := options.keys() & set(PARTS):
        raise InputError(f"{min(given)} belongs in a Variant, given as variant")
    unused = {name for name, value in options.items() if value is not None} - {"callback"}
    for entry in entries:
        if isinstance(entry, str):
            unused -= set(option_names(entry))
        elif callable(entry):
            unused -= external.wanted_by(entry).keys()
    for name in sorted(unused):
        if not any(name in option_names(method) for method in METHODS):
            raise InputError(f"no method takes an option {name!r}")
        warn(f"none of these methods takes {name}, so it has no effect")
