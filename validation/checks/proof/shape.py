"""What a certificate must be like before its reasoning is looked at: a tree, with valid cuts."""

import numpy as np

from ssd_models import InputError, Instance
from ssd_models.io.formats import certificate_format as form
from ssd_models.io.formats.certificate_format import Certificate
from ssd_models.problem.feasibility import splits_demand
from ssd_models.problem.values import Flags, Ints

# Sums of numbers up to this size do not overflow.
_LARGEST = 1e150


def check_shape(proof: Certificate, instance: Instance) -> None:
    sites, customers = instance.n_sites, instance.n_customers
    _check_tree(proof, sites, customers)
    _check_multipliers(proof)
    _check_references(proof, sites, customers)
    if not (0 <= proof.load_unit < _LARGEST and 0 <= proof.cost_unit < _LARGEST):
        raise InputError("a unit is negative or too large")
    _check_cuts(proof, sites, customers)
    if splits_demand(instance):
        _check_split(proof)


def _count_tallies(proof: Certificate) -> int:
    return 0 if proof.tally_above is None else len(proof.tally_above)


def _check_tree(proof: Certificate, sites: int, customers: int) -> None:
    if len(proof.nodes) == 0 or proof.nodes[0, :2].tolist() != [-1, 0]:
        raise InputError("its first node is not a root")
    parent, side, kind, site, customer = proof.nodes.T
    place = np.arange(len(parent))
    _all("node", "its parent is not an earlier node", (place == 0) | _within(parent, place))
    placed = _within(site, sites) | ((site == -1) & (kind == form.BY_PAIR))
    placed = np.where(kind == form.BY_TALLY, _within(site, _count_tallies(proof)), placed)
    known = _within(kind, form.BY_REGION + 1) & placed & _within(customer, customers)
    _all("node", "its split is unknown", known)
    sides = np.where(kind[parent] == form.NO_SPLIT, 1, 2)
    _all("node", "its parent has no such side", _within(side, sides))
    _all("node", "another node has the same place", _unique(proof.nodes[:, :2]))


def _check_multipliers(proof: Certificate) -> None:
    largest = np.abs(proof.multipliers).max(axis=1)
    _all("node", "its multipliers are too large", _within(largest, _LARGEST))
    if proof.limit_multipliers is not None:
        sound = np.asarray(_within(proof.limit_multipliers, _LARGEST).all(axis=1))
        _all("node", "the multiplier of a shared limit is negative or too large", sound)
    if proof.tally_multipliers is not None:
        if proof.tally_multipliers.shape[1] != _count_tallies(proof):
            raise InputError("it has multipliers of tallies that it does not define")
        largest = np.abs(proof.tally_multipliers).max(axis=1, initial=0.0)
        _all("node", "the multiplier of a tally is too large", _within(largest, _LARGEST))
    fault = "its multiplier is negative or too large"
    _all("use of a cut", fault, _within(proof.cut_multipliers, _LARGEST))
    _all("use of a group", fault, _within(proof.group_multipliers, _LARGEST))


def _check_references(proof: Certificate, sites: int, customers: int) -> None:
    """Fixings, and the uses of cuts and groups, name only what there is."""
    nodes = len(proof.nodes)
    node, kind, site, customer = proof.fixings.T
    placed = _within(site, sites) | ((site == -1) & (kind == form.FORBID))
    known = _within(node, nodes) & _within(kind, form.FORBID + 1) & _within(customer, customers)
    _all("fixing", "it is unknown", known & placed)
    node, cut = proof.cut_uses.T
    _all("use of a cut", "it is unknown", _within(node, nodes) & _within(cut, len(proof.cut_limit)))
    _all("use of a group", "it is listed twice", _unique(proof.group_uses))
    node, site = proof.group_sites.T
    _all("site of a group", "it is unknown", _within(node, nodes) & _within(site, sites))
    node, rank = proof.group_uses.T
    _all("use of a group", "it is unknown", _within(node, nodes) & _within(rank, nodes))


def _check_cuts(proof: Certificate, sites: int, customers: int) -> None:
    """Check that each odd-set cut is valid (docs/bounds-engine.md).

    A site that serves k of its m entries adds k − m/2 ≤ ⌊k/2⌋ to a cut, if m is even.
    """
    cuts = len(proof.cut_limit)
    cut, site, customer = proof.cut_entries.T
    known = _within(cut, cuts) & _within(site, sites) & _within(customer, customers)
    _all("cut entry", "it is unknown", known)
    _all("cut entry", "it is listed twice", _unique(proof.cut_entries))
    groups, sizes = np.unique(cut * sites + site, return_counts=True)
    odd = np.bincount(groups // sites, sizes % 2, cuts)
    _all("cut", "a site has an odd number of entries in it", odd == 0)
    members = np.bincount(np.unique(cut * customers + customer) // customers, minlength=cuts)
    _all("cut", "its limit is below half of its customers", proof.cut_limit >= members // 2)


def _check_split(proof: Certificate) -> None:
    """Refuse the steps that hold only if each customer goes whole to one site."""
    whole = "it needs whole customers, and demand is split"
    _all("node", whole, proof.nodes[:, 2] != form.BY_PAIR)
    _all("fixing", whole, proof.fixings[:, 1] != form.FORBID)
    if len(proof.cut_limit) or proof.load_unit or proof.cost_unit:
        raise InputError("its cuts or units need whole customers, and demand is split")


def _within(values: np.ndarray, end: np.ndarray | float) -> Flags:
    return (values >= 0) & (values < end)


def _unique(rows: Ints) -> Flags:
    first = np.zeros(len(rows), dtype=bool)
    first[np.unique(rows, axis=0, return_index=True)[1]] = True
    return first


def _all(what: str, fault: str, good: Flags) -> None:
    """Raise an `InputError` that names the first row which is not `good`."""
    if not good.all():
        raise InputError(f"{what} {int(good.argmin())}: {fault}")
