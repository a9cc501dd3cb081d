"""Whether a certificate proves a result's bound, or that an instance has no design."""

import math
from functools import partial
from os import PathLike

from ssd_models import Instance, Result
from ssd_models.io.formats.certificate_format import Certificate, read_certificate
from ssd_models.io.formats.options_certificate import Proof, read_proof
from ssd_models.problem.errors import located
from ssd_models.problem.futures import only_scenario
from validation.checks.bounds import bound_on_instance
from validation.checks.check import TOLERANCE, Check, exceeds, figure, status_of
from validation.checks.options_proof import walk as options_walk
from validation.checks.proof.walk import Interrupted, Progress, certified_bound


def check_certificate(
    instance: Instance,
    result: Result | None,
    path: str | PathLike[str],
    subject: str,
    progress: Progress | None = None,
) -> tuple[Check, float]:
    """Check a result's bound against a certificate file, and also return the bound proved.

    With no result, the claim is that there is no design.
    A result with no bound gets as much as the certificate shows, up to the design's cost.
    The check is undecided only if Ctrl-C ended it.
    """
    proof: Certificate | Proof
    instance = only_scenario(instance) or instance
    if instance.scenarios is None and instance.demand_by_period is None:
        proof = read_certificate(path, instance)
        count = len(proof.nodes)
        prove = partial(certified_bound, instance, proof)
    else:
        proof = read_proof(path, instance)
        count = len(proof.steps)
        prove = partial(options_walk.certified_bound, instance, proof)
    claim = None if result is None else bound_on_instance(result)
    # The aim is the bound that the walk through the certificate tries to prove.
    aim = max(claim or 0.0, proof.bound)
    if result is not None:  # nothing above the cost of a design can be proved
        aim = max(claim or 0.0, min(aim or result.objective, result.objective))
    try:
        with located(path):
            proved = prove(aim, progress)
    except Interrupted as stop:
        detail = f"the check was interrupted when it had certified {figure(stop.bound)}"
        so_far = stop.bound if stop.bound < math.inf else 0.0
        return Check("certificate", subject, "undecided", detail, claim, so_far, TOLERANCE), so_far
    nodes = f"its {count:,} nodes prove" if count > 1 else "its one node proves"
    if proved == math.inf:
        detail = f"{nodes} that there is no design"
        return Check("certificate", subject, status_of(result is not None), detail), proved
    if result is None:
        return Check("certificate", subject, "failed", f"{nodes} no infeasibility"), proved
    short = claim is not None and exceeds(claim, proved)
    if claim is None:
        detail = f"{nodes} that no design costs less than {figure(proved)}"
    elif short:
        detail = f"{nodes} {figure(proved)}, not the {figure(claim)} claimed"
    else:
        detail = f"{nodes} the whole bound, {figure(claim)}"
    check = Check("certificate", subject, status_of(short), detail, claim, proved, TOLERANCE)
    return check, min(proved, aim)
