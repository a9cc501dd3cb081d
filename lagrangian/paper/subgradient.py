"""The subgradient loop of the paper's section 3."""

import math

import numpy as np

from lagrangian.paper.algorithm3 import feasible_assignment
from lagrangian.paper.theorem1 import MOST_COEFFICIENTS, Coefficients, solve_relaxed
from ssd_models import Instance, Result
from ssd_models.problem.design import cost_design
from ssd_models.problem.errors import unknown
from ssd_models.problem.feasibility import check_feasible, refuse_features, refuse_size
from ssd_models.problem.linearized import linearize_instance
from ssd_models.problem.run import Callback, Run
from ssd_models.problem.site.linearization import DEFAULT_EPSILON, check_epsilon
from ssd_models.problem.values import number, whole

# The power of ‖v‖ that each step rule divides by.
STEP_RULES = {"paper": 1, "polyak": 2}
# The relative rise in Lb that counts as progress. The paper leaves the amount open.
SIGNIFICANT = 1e-6


def solve(
    instance: Instance,
    gap: float = 0.01,
    time_limit: float | None = None,
    *,
    epsilon: float = DEFAULT_EPSILON,
    step_rule: str = "paper",
    alpha: float | None = None,
    patience: int = 10,
    max_iterations: int = 10_000,
    callback: Callback | None = None,
) -> Result:
    """Run the published algorithm on the linearized problem.

    The result's `history` has each iteration's bounds on the true problem, and its step.

    Args:
        instance: The problem.
        gap: The paper's e: stop when (best Ub − Lb) / Lb is at most this.
        time_limit: Seconds.
        epsilon: ε, the error allowed in the tangents.
        step_rule: `paper` divides the step by ‖v‖, and `polyak` by ‖v‖².
        alpha: α⁰. Default: 0.01 for `paper`, and 1 for `polyak`.
        patience: Halve α after this many iterations without progress in Lb.
        max_iterations: The limit on iterations.
        callback: Called with a `Progress` at each iteration.

    Examples:
        >>> import ssd_models
        >>> solve(ssd_models.read_instance("example:small")).method
        'paper'
    """
    if step_rule not in STEP_RULES:
        raise unknown("step rule", step_rule, STEP_RULES)
    default_alpha = 0.01 if step_rule == "paper" else 1.0
    alpha = number("alpha", default_alpha if alpha is None else alpha, 1e-12, 2.0)
    patience = whole("patience", patience, 1)
    max_iterations = whole("max_iterations", max_iterations, 1)
    run = Run(instance, "paper", gap, time_limit, callback, epsilon=check_epsilon(epsilon))
    run.options |= {"step_rule": step_rule, "alpha": alpha, "patience": patience}
    run.options["max_iterations"] = max_iterations
    refuse_features(instance, "paper", ["max_distance", "max_access_cost", "access_per"])
    refuse_size("paper", instance.n_sites * instance.n_customers, MOST_COEFFICIENTS, "pairs")
    check_feasible(instance)
    linearized = linearize_instance(instance, epsilon)
    coefficients = Coefficients.of(linearized)

    # The paper gives no u⁰. This is the largest at which no site wants any customer.
    u = coefficients.q.min(axis=(0, 1))
    best_u, best_lb, best_ub, idle, solved = u, -math.inf, math.inf, 0, False
    with run:
        while run.iterations < max_iterations:
            run.iterations += 1
            relaxed = solve_relaxed(coefficients, u)
            site_of = feasible_assignment(coefficients, relaxed)
            lb, ub = relaxed.bound, coefficients.cost(site_of)
            if ub < best_ub:
                best_ub = ub
                run.offer(cost_design(instance, site_of))
            idle = 0 if lb - best_lb > SIGNIFICANT * abs(lb) else idle + 1
            if lb > best_lb:
                best_u, best_lb = u, lb
                run.prove(lb / (1 + linearized.error))
            if idle == patience:
                alpha, idle = alpha / 2, 0

            v = 1.0 - relaxed.y.sum(axis=0)
            norm = math.sqrt(float(v @ v))
            step = alpha * (best_ub - lb) / norm ** STEP_RULES[step_rule] if norm else 0.0
            run.record(step)
            solved = best_ub - lb <= run.gap * lb
            moved = u + step * v
            # Once α is too small to move u, every further iteration would repeat this one.
            if solved or np.array_equal(moved, u):
                break
            u = moved
            run.check()
    figures = {"epsilon": linearized.epsilon, "objective": best_ub, "lower_bound": best_lb}
    # Scaled like the bound, the multipliers prove that bound on the true problem.
    return run.result(
        solved,
        multipliers=best_u / (1 + linearized.error),
        multiplier_bound=min(run.bound, run.objective),
        linearized=figures,
    )
