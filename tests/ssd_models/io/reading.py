"""What the tests of readers share."""

import warnings

from ssd_models import read_instance
from ssd_models.enumeration import solve_enumerate


def heard(*arguments, **options):
    """An instance with c = s = w = 0, and the text of the warnings that reading it gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        instance = read_instance(*arguments, **{"classical": True} | options)
    return instance, "\n".join(str(warning.message) for warning in caught)


def least(instance):
    return round(solve_enumerate(instance).objective, 2)


def saved(folder, **tables):
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


def as_a_release_saved_it(folder):
    """Releases wrote no checksums, so an edit of their tables cannot be seen."""
    lines = (folder / "settings.csv").read_text().splitlines()
    saved(folder, settings="\n".join(line for line in lines if not line.startswith("checksums")))
