"""A hash of all that is compiled into a kernel, so that no stale one is ever loaded.

It is taken from bytecode and not from text, since an install may have no sources.
"""

import hashlib
import importlib.util
import inspect
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any, cast

_OURS = ("lagrangian.", "ssd_models.")
_NUMBA_FORM = "lagrangian.engine.common.compiling.numba_form"


def stamped_name(function: Callable[..., Any]) -> str:
    """A kernel's name, with a hash that changes whenever its machine code would."""
    return f"{function.__name__}_{_digest(fingerprint(function.__module__), _compiler_hash())}"


@cache
def fingerprint(name: str) -> str:
    """Of a module of kernels, of the kernels that it imports, and of the constants that they name.

    Constants count by their values, so an edit of one spares the kernels that do not use it.
    """
    code = _code_of(name)
    parts = [_described(code)]
    for imported in code.co_names:
        if "." not in imported or imported not in sys.modules:
            continue
        if "kernels" in imported.split(".") or _defines_kernels(imported):
            parts.append(fingerprint(imported))
        elif imported.startswith(_OURS) and "compiling" not in imported.split("."):
            members = vars(sys.modules[imported])
            for key in code.co_names:
                if key.isupper() and key in members:
                    parts.append(repr(members[key]))
                # A kernel finds the fields of a named tuple by their places.
                if hasattr(members.get(key), "_fields"):
                    parts.append(repr(members[key]._fields))
    return _digest(*parts)


def _defines_kernels(name: str) -> bool:
    functions = [value for value in vars(sys.modules[name]).values() if inspect.isfunction(value)]
    return any(each.__module__ == name and hasattr(each, "numba_options") for each in functions)


@cache
def _compiler_hash() -> str:
    return _digest(_described(_code_of(_NUMBA_FORM)))


def _digest(*parts: str) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _code_of(name: str) -> CodeType:
    module: Any = sys.modules.get(name)
    spec: Any = importlib.util.find_spec(name) if module is None else module.__spec__
    if spec is not None and hasattr(spec.loader, "get_code"):
        return cast(CodeType, spec.loader.get_code(spec.name))
    return compile(Path(module.__file__).read_bytes(), name, "exec")  # a script or a test


def _described(value: object) -> str:
    """Code without its path and its line numbers, in a form that is the same in every process."""
    if isinstance(value, CodeType):
        constants = [_described(constant) for constant in value.co_consts]
        return repr((value.co_code, value.co_names, value.co_varnames, constants))
    return repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value)
