"""The table of methods, and one call that runs any of them."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

from ssd_models import InputError, Instance, Result, UnsupportedError
from ssd_models.problem.errors import unknown
from validation.methods.variant import Variant, check_variant

# Each is imported when it is first used, so that a run loads only its own libraries.
_TABLE = {
    "lagrangian": "lagrangian:solve",
    "paper": "lagrangian.paper:solve",
    "oa": "ssd_models.formulations:solve_oa",
    "conic": "ssd_models.formulations:solve_conic",
    "minlp": "ssd_models.formulations:solve_minlp",
    "milp": "ssd_models.formulations:solve_milp",
    "enumerate": "ssd_models.enumeration:solve_enumerate",
}
METHODS = tuple(_TABLE)
"""The names of the methods."""
# Not every Pyomo model has these.
_QUEUE_COMPONENTS = ("capacity", "in_system", "mu")


def check_method(method: str) -> str:
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    return method


def load(method: str) -> Callable[..., Result]:
    module, function = _TABLE[check_method(method)].split(":")
    return getattr(importlib.import_module(module), function)


def prepare(method: str, instance: Instance | None = None) -> None:
    """Load all that a method needs, so that a clock started next measures only its work."""
    load(method)
    if method == "lagrangian":
        from lagrangian.engine.loading import load_for

        load_for(instance)


def own_options(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are not None and that the method takes."""
    takes = option_names(method)
    return {name: value for name, value in options.items() if name in takes and value is not None}


def takes_variant(method: str, variant: Variant) -> bool:
    """Whether the method can solve the variant, and not only the instance."""
    return bool(own_options(method, vars(variant)))


def check_options(method: str, options: Mapping[str, Any]) -> None:
    given = {name for name, value in options.items() if value is not None}
    if strangers := given - set(option_names(method)):
        raise InputError(f"method {method} takes no option {min(strangers)!r}")


@cache
def option_names(method: str) -> tuple[str, ...]:
    """The names of the method's parameters after the instance."""
    return tuple(inspect.signature(load(method)).parameters)[1:]


def solve(
    instance: Instance,
    method: str = "lagrangian",
    gap: float | None = None,
    time_limit: float | None = None,
    *,
    variant: Variant | None = None,
    **options: Any,
) -> Result:
    """Solve an instance with any method.

    Args:
        instance: The problem.
        method: One of `METHODS`.
        gap: The relative gap to stop at. Default: 1e-4, but 0.01 for `paper`.
        time_limit: Seconds. With neither this nor a gap, `lagrangian` may end as `stalled`.
        variant: Rules or costs of your own, for the Pyomo methods and `enumerate`.
        **options: The method's own, such as `epsilon`, `solver`, `threads` or `callback`.

    Raises:
        UnsupportedError: If the method cannot take this instance.

    Examples:
        >>> import ssd_models
        >>> solve(ssd_models.read_instance("example:small"), "enumerate").gap
        0.0
    """
    options |= {"gap": gap, "time_limit": time_limit}
    check_options(method, options)
    if variant is not None:
        check_variant(variant)
        if not takes_variant(method, variant):
            raise UnsupportedError(
                f"method {method} cannot solve this variant; enumerate can, "
                "and so can the Pyomo methods if the variant has an extend"
            )
        options |= vars(variant)
        if variant.extend is not None:
            options["extend"] = partial(_extend, method, variant.extend)
    return load(method)(instance, **own_options(method, options))


def _extend(method: str, extend: Callable[[Any], object], model: Any) -> None:
    """Call the variant's `extend`, and explain if it uses a component that this model lacks."""
    try:
        extend(model)
    except AttributeError as error:
        if error.obj is not model or error.name not in _QUEUE_COMPONENTS:
            raise
        raise UnsupportedError(
            f"the model of {method} has no {error.name}, which the variant uses; oa has"
        ) from None
