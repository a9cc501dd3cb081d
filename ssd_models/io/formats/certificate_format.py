"""Certificates as `.npz` files. `docs/certificates.md` defines the format."""

import io
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ssd_models.io import atomic
from ssd_models.problem.errors import InputError, brief, located
from ssd_models.problem.instance import Instance, has_hash
from ssd_models.problem.values import Floats, Ints

FORMAT = "eos-ssd-certificate"
VERSION = 2
# A file may unpack to this much, or to its own size. Ours are not compressed, so all are accepted.
MOST_BYTES = 4_000_000_000
# A certificate claims a bound, or that there is no design, which a search with no costs may show.
CLAIMS = BOUND, INFEASIBLE, INFEASIBLE_AT_NO_COST = "bound", "infeasible", "infeasible-at-no-cost"
# The kinds of split, and of fixing.
NO_SPLIT, BY_SITE, BY_LOAD, BY_PAIR, BY_GROUP, BY_COUNT, BY_SIZE, BY_TALLY, BY_REGION = range(9)
CLOSE, OPEN, RAISE_LOW, LOWER_HIGH, FORBID = range(5)
# A checker tries every set of up to this many optional customers, so a proof may rely on that.
MOST_OPTIONAL = 16
# Each array's kind of value and its shape. Equal names stand for equal lengths.
Forms = Mapping[str, tuple[str, tuple[str | int, ...]]]
# One certificate may hold others. Those are written to memory, and read from their bytes.
Target = Path | BinaryIO
Source = str | PathLike[str] | bytes
_OTHER_INSTANCE = "it was made for another instance, or with other options"


class Certificate(NamedTuple):
    """A tree of nodes, each after its parent. Sites and customers are positions from 0."""

    instance: str
    claim: str
    load_unit: float
    cost_unit: float
    nodes: Ints  # parent, side, and the kind, site and customer of the node's own split
    split_load: Floats  # the load, number of open sites or capacity at which each node is split
    multipliers: Floats
    fixings: Ints  # node, kind, site, customer
    fixing_load: Floats
    cut_entries: Ints  # cut, site, customer
    cut_limit: Ints
    cut_from: Floats
    cut_uses: Ints  # node, cut
    cut_multipliers: Floats
    group_sites: Ints  # node, site
    group_uses: Ints  # node, and which split of a group or region on the way to it
    group_multipliers: Floats
    bound: float = 0.0  # what the writer expects it to prove, or 0 if it does not say
    # These three are only for an instance with shared limits.
    limit_multipliers: Floats | None = None  # for the budget, and for max_servers
    tally_above: Floats | None = None  # each tally counts the open sites above this capacity
    tally_multipliers: Floats | None = None


_ARRAYS: Forms = {
    "claim": ("U", ()),
    "load_unit": ("f", ()),
    "cost_unit": ("f", ()),
    "nodes": ("i", ("nodes", 5)),
    "split_load": ("f", ("nodes",)),
    "multipliers": ("f", ("nodes", "customers")),
    "fixings": ("i", ("fixings", 4)),
    "fixing_load": ("f", ("fixings",)),
    "cut_entries": ("i", ("entries", 3)),
    "cut_limit": ("i", ("cuts",)),
    "cut_from": ("f", ("sites",)),
    "cut_uses": ("i", ("uses", 2)),
    "cut_multipliers": ("f", ("uses",)),
    "group_sites": ("i", ("members", 2)),
    "group_uses": ("i", ("group uses", 2)),
    "group_multipliers": ("f", ("group uses",)),
    "bound": ("f", ()),
    "limit_multipliers": ("f", ("nodes", 2)),
    "tally_above": ("f", ("tallies",)),
    "tally_multipliers": ("f", ("nodes", "tallies")),
}


def write_certificate(certificate: Certificate, target: Target) -> None:
    write_arrays(target, FORMAT, VERSION, certificate._asdict())


def read_certificate(source: Source, instance: Instance) -> Certificate:
    """Check only that the file is whole, well formed and for this instance. It runs no code."""
    lengths = {"sites": instance.n_sites, "customers": instance.n_customers}
    with opened_archive(source) as archive:
        absent = {name for name in Certificate._field_defaults if not _holds(archive, name)}
        forms = {name: form for name, form in _ARRAYS.items() if name not in absent}
        arrays = read_arrays(archive, instance, FORMAT, VERSION, forms, lengths)
        if arrays.pop("version") == 1 and (later := arrays["nodes"][:, 2] >= BY_COUNT).any():
            raise InputError(f"node {int(later.argmax())}: its split is unknown in version 1")
        if arrays["claim"] not in CLAIMS:
            raise InputError(f"it makes the unknown claim {brief(arrays['claim'])}")
    return Certificate(**arrays)


def write_arrays(target: Target, form: str, version: int, arrays: Mapping[str, Any]) -> None:
    if isinstance(target, Path):
        with atomic.replacing(target) as scratch, scratch.open("wb") as file:
            write_arrays(file, form, version, arrays)
    else:
        given = {name: array for name, array in arrays.items() if array is not None}
        np.savez(target, format=form, version=version, **given)


@contextmanager
def opened_archive(source: Source) -> Iterator[zipfile.ZipFile]:
    """Whatever goes wrong with reading the file in the block is an error that names it."""
    with located("a certificate within it" if isinstance(source, bytes) else source):
        try:
            with (
                io.BytesIO(source) if isinstance(source, bytes) else open(source, "rb") as file,
                zipfile.ZipFile(file) as archive,
            ):
                most = max(MOST_BYTES, file.seek(0, io.SEEK_END))
                if (size := sum(member.file_size for member in archive.infolist())) > most:
                    raise InputError(f"it unpacks to {size:,} bytes, and the limit is {most:,}")
                yield archive
        except InputError:
            raise
        except MemoryError:
            raise InputError("there is not enough memory to read it") from None
        except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
            raise InputError(f"cannot read it: {error.strerror}") from None
        except (
            zipfile.BadZipFile,
            zlib.error,
            OSError,
            EOFError,
            ValueError,
            RuntimeError,
        ) as error:
            raise InputError(f"it is damaged, cut off or no certificate ({brief(error)})") from None


def read_arrays(
    archive: zipfile.ZipFile,
    instance: Instance,
    form: str,
    newest: int,
    forms: Forms,
    lengths: dict[str, int],
) -> dict[str, Any]:
    """The `version`, the `instance` and these arrays, from a certificate whose format is `form`."""
    # The first three are checked at once, so that a foreign file gets its true cause.
    found = _read_array(archive, "format", "U", (), lengths)
    if found != form:
        ours = found.startswith("eos-ssd-") and found.endswith("certificate")
        raise InputError(_OTHER_INSTANCE if ours else "it is not a certificate of eos-ssd")
    version = _read_array(archive, "version", "i", (), lengths)
    if not 1 <= version <= newest:
        raise InputError(f"this release reads only certificates of versions 1 to {newest}")
    digest = _read_array(archive, "instance", "U", (), lengths)
    if not has_hash(instance, digest):
        raise InputError(_OTHER_INSTANCE)
    arrays = {name: _read_array(archive, name, *forms[name], lengths) for name in forms}
    return {"version": version, "instance": digest} | arrays


def _holds(archive: zipfile.ZipFile, name: str) -> bool:
    return f"{name}.npy" in archive.namelist()


def _read_array(
    archive: zipfile.ZipFile, name: str, kind: str, shape: tuple[Any, ...], lengths: dict[str, int]
) -> Any:
    """Read one array, checking its header first. `lengths` gains each newly seen named axis."""
    from numpy.lib import format as npy

    if not _holds(archive, name):
        raise InputError(f"it has no {name!r}, so it is not a whole certificate of eos-ssd")
    with archive.open(f"{name}.npy") as file:
        old = npy.read_magic(file) == (1, 0)
        try:
            found, by_column, dtype = (
                npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            )(file)
        except Exception as error:  # NumPy's parser of headers fails in many ways
            raise ValueError(f"the header of {name}") from error
        if dtype.kind != kind or dtype.itemsize > (1024 if kind == "U" else 8):
            raise InputError(f"{name} holds values of the wrong type, {dtype}")
        sizes = zip(shape, found, strict=False)
        wanted = tuple(
            lengths.setdefault(n, size) if isinstance(n, str) else n for n, size in sizes
        )
        if len(found) != len(shape) or found != wanted:
            raise InputError(f"{name} has the shape {found}, which does not fit the rest")
        if math.prod(found) * dtype.itemsize != archive.getinfo(file.name).file_size - file.tell():
            raise InputError(f"{name} is not as long as its header says")
        array = np.frombuffer(file.read(), dtype).reshape(found, order="F" if by_column else "C")
    if kind == "f" and not np.isfinite(array).all():
        raise InputError(f"{name} holds a value that is not a finite number")
    if kind in "if":
        array = array.astype(float if kind == "f" else np.int64, copy=False)
    return array if shape else array.item()
