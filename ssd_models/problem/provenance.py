"""The versions that go into a result, so that a run can be repeated."""

import platform
from functools import cache
from importlib import metadata

from ssd_models.problem.values import FrozenDict

# Raise it with every release: a study reuses only those runs of our methods that this one made.
VERSION = "0.4.0"


@cache
def versions(*libraries: str) -> FrozenDict[str, str]:
    found = {"eos-ssd": VERSION, "python": platform.python_version()}
    return FrozenDict(found | {name: metadata.version(name) for name in ("numpy", *libraries)})
