"""Public names that are imported on first use."""

import importlib
from collections.abc import Callable, Sequence
from typing import Any


def on_first_use(
    package: dict[str, Any], homes: Sequence[str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A `__getattr__` and a `__dir__` for the package with these globals, which has an `__all__`.

    A name is sought in the modules of `homes`, in order.
    """
    prefix, public = package["__name__"], package["__all__"]

    def find(name: str) -> Any:
        for home in homes if name in public else ():
            if hasattr(module := importlib.import_module(f"{prefix}.{home}"), name):
                return package.setdefault(name, getattr(module, name))
        raise AttributeError(f"module {prefix!r} has no attribute {name!r}")

    return find, lambda: sorted({*package, *public})
