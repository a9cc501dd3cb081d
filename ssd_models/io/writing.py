"""Saving instances and results in the form that the path's ending asks for."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from ssd_models.io import atomic
from ssd_models.io.formats import csv_format, geojson, workbook
from ssd_models.io.formats.json_format import dump_json
from ssd_models.io.formats.result_book import result_sheets
from ssd_models.io.formats.result_format import RESULT_TABLES, result_tables
from ssd_models.io.reading import PathName
from ssd_models.io.sources import LAST_RESORTS, TABLE_NAMES, find_table
from ssd_models.io.tables.instance_tables import instance_tables
from ssd_models.io.tables.sheet import Rows
from ssd_models.problem.design import Design
from ssd_models.problem.errors import InputError
from ssd_models.problem.instance import Instance
from ssd_models.problem.result import Result


def _form(path: Path) -> str:
    return "" if path.is_dir() else path.suffix.lower()


def check_instance_path(path: Path) -> None:
    """Raise now if `write_instance` would refuse the path."""
    _check(path, (".json", ".xlsx"))


def check_result_path(path: Path, instance: Instance | None = None) -> None:
    """Raise now if `write_result` would refuse the path, or a result of this instance."""
    _check(path, (".json", ".xlsx", ".csv", ".geojson"))
    if instance is not None and _form(path) == ".geojson":
        geojson.axes_of(instance, path)
    elif instance is not None and _form(path) != ".json":
        check = workbook.check_texts if _form(path) == ".xlsx" else csv_format.check_texts
        check(path, (instance.name, *instance.site_ids, *instance.customer_ids))
    if path.is_dir() and find_table(path, TABLE_NAMES["customers"]):
        raise InputError(f"cannot write {path}: it holds an instance, whose sites would be lost")


def _check(path: Path, suffixes: tuple[str, ...]) -> None:
    if _form(path) not in ("", *suffixes):
        raise InputError(
            f"cannot write {path}: end the name in {' or '.join(suffixes)}, "
            "or give it no ending for a folder of CSV tables"
        )
    atomic.check_writable(path, folder=not _form(path))


def instance_files(path: Path) -> list[Path]:
    """Every file that `write_instance` may replace or remove."""
    return [path] if _form(path) else list(_table_paths(path, TABLE_NAMES).values())


def result_files(path: Path) -> list[Path]:
    """Every file that `write_result` may replace or remove."""
    if _form(path) in ("", ".csv"):
        return list(_table_paths(path, RESULT_TABLES).values())
    return [path]


def _table_paths(path: Path, names: Iterable[str]) -> dict[str, Path]:
    if not _form(path):
        return {name: path / f"{name}.csv" for name in names}
    return {name: path.with_stem(f"{path.stem}-{name}") for name in names} | {"assignment": path}


def write_instance(instance: Instance, path: PathName) -> None:
    """Save an instance as `.json`, as `.xlsx`, or as a folder of CSV tables."""
    path = Path(path)
    check_instance_path(path)
    if _form(path) == ".json":
        atomic.write_text(path, dump_json(instance.to_dict()))
    elif _form(path) == ".xlsx":
        workbook.write_workbook(path, instance_tables(instance))
    else:
        tables = instance_tables(instance)
        if path.is_dir():
            _check_other_tables(path, tables)
        _write_tables(path, tables, TABLE_NAMES)


def _check_other_tables(folder: Path, tables: Mapping[str, Rows]) -> None:
    """Refuse a user's file that would be removed, or be read back as a table of the instance."""
    paths = _table_paths(folder, TABLE_NAMES)
    settings = paths["settings"].read_bytes() if paths["settings"].is_file() else b""
    for name, spellings in TABLE_NAMES.items():
        if (found := find_table(folder, spellings)) is None:
            continue
        if paths[name].exists() and found.samefile(paths[name]):
            # An earlier save states its version, and wrote no access table if it had a metric.
            ours = b"\nversion," in settings and not (name == "access" and b"\nmetric," in settings)
            harmless = name in tables or ours
        else:
            harmless = name in tables and found.suffix.lower() in LAST_RESORTS
        if not harmless:
            cause = f"its {found.name} would be read as this instance's {name}"
            raise InputError(f"cannot write {folder}: {cause}; move it, or choose another folder")


def write_result(result: Result | Design, path: PathName, instance: Instance | None = None) -> None:
    """Save a result or a design as `.json`, `.xlsx`, `.geojson`, or a folder of CSV tables.

    `NAME.csv` gets the assignment, with the other tables beside it as `NAME-sites.csv` and so on.
    GeoJSON needs the `instance`, for its coordinates. A workbook takes its units from it.
    """
    path = Path(path)
    check_result_path(path)
    if isinstance(result, Design):
        instance = result.instance
    result = Result.of(result)
    if _form(path) == ".json":
        atomic.write_text(path, dump_json(result.to_dict()))
    elif _form(path) == ".geojson":
        atomic.write_text(path, dump_json(geojson.features(instance, result, path)))
    elif _form(path) == ".xlsx":
        workbook.write_workbook(path, result_sheets(result, instance))
    else:
        _write_tables(path, result_tables(result), RESULT_TABLES)


def _write_tables(path: Path, tables: Mapping[str, Rows], names: Iterable[str]) -> None:
    """Write CSV tables. In a folder, remove any others of these `names` from an earlier save."""
    paths = _table_paths(path, names)
    if not _form(path):
        atomic.make_folder(path)
    csv_format.write_csv({paths[name]: rows for name, rows in tables.items()})
    if not _form(path):
        for name in paths.keys() - tables.keys():
            atomic.remove(paths[name])
