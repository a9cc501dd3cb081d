"""What a certificate must be like before its reasoning is looked at: a tree, with valid cuts."""

import numpy as np

from ssd_models import InputError
from ssd_models.io.formats import certificate_format as form
from ssd_models.io.formats.certificate_format import Certificate
from ssd_models.problem.values import Flags, Ints

# Sums of numbers up to this size do not overflow.
_LARGEST = 1e150


def check_shape(proof: Certificate, sites: int, customers: int) -> None:
    count, cuts = len(proof.nodes), len(proof.cut_limit)
    if count == 0 or proof.nodes[0, :2].tolist() != [-1, 0]:
        raise InputError("its first node is not a root")
    parent, side, kind, site, customer = proof.nodes.T
    place = np.arange(count)
    placed = _within(site, sites) | ((site == -1) & (kind == form.BY_PAIR))
    tallies = 0 if proof.tally_above is None else len(proof.tally_above)
    placed = np.where(kind == form.BY_TALLY, _within(site, tallies), placed)
    _all("node", "its parent is not an earlier node", (place == 0) | _within(parent, place))
    _all(
        "node",
        "its split is unknown",
        _within(kind, form.BY_REGION + 1) & placed & _within(customer, customers),
    )
    _all("node", "its parent has no such side", _within(side, 1 + (kind[parent] != form.NO_SPLIT)))
    _all("node", "another node has the same place", _unique(proof.nodes[:, :2]))
    _all(
        "node",
        "its multipliers are too large",
        _within(np.abs(proof.multipliers).max(axis=1), _LARGEST),
    )
    if proof.limit_multipliers is not None:
        sound = np.logical_and(*_within(proof.limit_multipliers, _LARGEST).T)
        _all("node", "the multiplier of a shared limit is negative or too large", sound)
    if proof.tally_multipliers is not None:
        if proof.tally_multipliers.shape[1] != tallies:
            raise InputError("it has multipliers of tallies that it does not define")
        largest = np.abs(proof.tally_multipliers).max(axis=1, initial=0.0)
        _all("node", "the multiplier of a tally is too large", _within(largest, _LARGEST))
    node, kind, site, customer = proof.fixings.T
    placed = _within(site, sites) | ((site == -1) & (kind == form.FORBID))
    _all(
        "fixing",
        "it is unknown",
        _within(node, count)
        & _within(kind, form.FORBID + 1)
        & placed
        & _within(customer, customers),
    )
    _all(
        "use of a cut",
        "it is unknown",
        _within(proof.cut_uses[:, 0], count) & _within(proof.cut_uses[:, 1], cuts),
    )
    _all(
        "use of a cut",
        "its multiplier is negative or too large",
        _within(proof.cut_multipliers, _LARGEST),
    )
    _all("use of a group", "it is listed twice", _unique(proof.group_uses))
    node, site = proof.group_sites.T
    _all("site of a group", "it is unknown", _within(node, count) & _within(site, sites))
    node, rank = proof.group_uses.T
    _all("use of a group", "it is unknown", _within(node, count) & _within(rank, count))
    _all(
        "use of a group",
        "its multiplier is negative or too large",
        _within(proof.group_multipliers, _LARGEST),
    )
    if not (0 <= proof.load_unit < _LARGEST and 0 <= proof.cost_unit < _LARGEST):
        raise InputError("a unit is negative or too large")

    # A site that serves k of its m entries adds k − m/2 ≤ ⌊k/2⌋ to a cut, if m is even.
    cut, site, customer = proof.cut_entries.T
    _all(
        "cut entry",
        "it is unknown",
        _within(cut, cuts) & _within(site, sites) & _within(customer, customers),
    )
    _all("cut entry", "it is listed twice", _unique(proof.cut_entries))
    groups, sizes = np.unique(cut * sites + site, return_counts=True)
    _all(
        "cut",
        "a site has an odd number of entries in it",
        np.bincount(groups // sites, sizes % 2, cuts) == 0,
    )
    members = np.bincount(np.unique(cut * customers + customer) // customers, minlength=cuts)
    _all("cut", "its limit is below half of its customers", proof.cut_limit >= members // 2)


def check_split(proof: Certificate) -> None:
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
    if not good.all():
        raise InputError(f"{what} {int(good.argmin())}: {fault}")
