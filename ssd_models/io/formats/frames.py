"""Tables as pandas DataFrames."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ssd_models.io.formats.layers import ID_KEYS, cells_of, with_coordinates
from ssd_models.io.tables.access_table import is_long_header
from ssd_models.io.tables.instance_tables import TableReader, new_sources
from ssd_models.io.tables.sheet import Score, Sheet, Source, key_of, keys_of
from ssd_models.problem.errors import InputError
from ssd_models.problem.instance import Instance


def instance_from_frames(
    sites: Any, customers: Any, access: Any, settings: Mapping[str, Any]
) -> Instance:
    frames = {"sites": sites, "customers": customers}
    overrides = dict(settings)
    sources = new_sources(overrides.pop("columns", None), overrides.pop("decimal", None), None)
    keep_far_points = overrides.pop("keep_far_points", False)
    if hasattr(access, "tocoo") or isinstance(access, np.ndarray):  # in the order of the tables
        overrides["access_cost"] = access
    elif access is not None:
        frames["access"] = access
    for name in ("levels", "periods", "scenarios"):
        if hasattr(overrides.get(name), "columns"):
            frames[name] = overrides.pop(name)
    for name, frame in frames.items():
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"{name} must be a DataFrame, not {type(frame).__name__}")
        sources[name].open = partial(_sheet, frame, sources[name])
    return TableReader(sources, overrides).read("", keep_far_points)


def _sheet(frame: Any, source: Source, score: Score) -> Sheet:
    name = f"the {source.name} table"
    frame = with_coordinates(frame, name, source)
    titles = [None if pd.isna(title) is True else title for title in frame.columns]
    rows = cells_of(frame)
    if index_titles := _index_titles(frame, source):
        titles = index_titles + titles
        labels = cells_of(frame.index.to_frame())
        rows = [label + row for label, row in zip(labels, rows, strict=True)]
    return Sheet(name, [titles, *rows], first_row=0)


def _index_titles(frame: Any, source: Source) -> list[Any]:
    """The titles of the index as columns, or none if it only counts the rows."""
    names = list(frame.index.names)
    if source.name in ("sites", "customers"):  # with no title, it is used only for want of ids
        known = ID_KEYS | keys_of(source.headers.values())
        return [name if key_of(name) in known - keys_of(frame.columns) else "" for name in names]
    counts = pd.api.types.is_integer_dtype(frame.index) and names == [None]
    if source.name != "access":
        usual = "site" if source.name == "levels" else "name"
        return [] if counts else [name or usual for name in names]
    # In a matrix, such numbers are ids unless a column has those.
    titled = is_long_header(frame.columns, source) or ID_KEYS & keys_of(frame.columns[:3])
    has_ids = titled or not all(map(pd.api.types.is_numeric_dtype, frame.dtypes[:1]))
    return [] if counts and has_ids and frame.columns.inferred_type == "string" else names
