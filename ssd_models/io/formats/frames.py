"""Tables as pandas DataFrames."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ssd_models.io.document import TABLES
from ssd_models.io.formats.layers import cells_of, with_coordinates
from ssd_models.io.tables.instance_tables import TableReader
from ssd_models.io.tables.long_access import is_long_header
from ssd_models.io.tables.options import Options, table_options
from ssd_models.io.tables.place_table import column_names
from ssd_models.io.tables.sheet import Score, Sheet, column_key
from ssd_models.problem.errors import InputError
from ssd_models.problem.instance import Instance


def instance_from_frames(
    sites: Any, customers: Any, access: Any, settings: Mapping[str, Any]
) -> Instance:
    frames = {"sites": sites, "customers": customers}
    overrides = dict(settings)
    options = table_options(overrides.pop("columns", None), overrides.pop("decimal", None))
    keep_far_points = overrides.pop("keep_far_points", False)
    if hasattr(access, "tocoo") or isinstance(access, np.ndarray):  # in the order of the tables
        overrides["access_cost"] = access
    elif access is not None:
        frames["access"] = access
    for name in ("levels", "periods", "scenarios"):
        if hasattr(overrides.get(name), "columns"):
            frames[name] = overrides.pop(name)

    def source(name: str, score: Score) -> Sheet | None:
        return _sheet(frames[name], options[name]) if name in frames else None

    return TableReader(source, list(frames), options, overrides).read("", keep_far_points)


def _sheet(frame: Any, options: Options) -> Sheet:
    import pandas as pd

    source = f"the {options.table} table"
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{options.table} must be a DataFrame, not {type(frame).__name__}")
    frame = with_coordinates(frame, source, options)
    titles = [None if pd.isna(title) is True else title for title in frame.columns]
    rows = cells_of(frame)
    if index_titles := _index_titles(frame, titles, options):
        titles = index_titles + titles
        labels = cells_of(frame.index.to_frame())
        rows = [label + row for label, row in zip(labels, rows, strict=True)]
    return Sheet(source, [titles, *rows], first_row=0)


def _index_titles(frame: Any, titles: list[Any], options: Options) -> list[Any]:
    """The titles of the index as columns, or none if it holds nothing that is needed."""
    import pandas as pd

    names = list(frame.index.names)
    only_counts = pd.api.types.is_integer_dtype(frame.index) and names == [None]
    if options.table in ("levels", "periods", "scenarios"):
        usual = "site" if options.table == "levels" else "name"
        return [] if only_counts else [name or usual for name in names]
    if options.table == "access":
        # Labels that only count rows are no ids, unless there is no column of ids either.
        has_ids = is_long_header(titles, options) or _names_rows(titles[:3], frame)
        worded = all(isinstance(title, str) for title in titles)
        return [] if only_counts and worded and has_ids else names
    usual_ids = column_names("site" if options.table == "sites" else "customer")["id"]
    id_keys = set(
        map(column_key, [options.headers["id"]] if "id" in options.headers else usual_ids)
    )
    keys = set(map(column_key, titles))
    named_id = column_key(names[0]) in id_keys - keys
    if id_keys & keys and not named_id:
        return []
    if len(names) > 1:
        raise InputError(f"the {options.table} table needs an id column, or an index of one level")
    return names if named_id else ["id"]


def _names_rows(titles: list[Any], frame: Any) -> bool:
    """Whether one of the first columns of an access table holds ids."""
    import pandas as pd

    id_titles = {column_key(title) for table in TABLES for title in column_names(table)["id"]}
    return bool(id_titles & set(map(column_key, titles))) or not pd.api.types.is_numeric_dtype(
        frame.iloc[:, 0]
    )
