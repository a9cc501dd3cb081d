"""A user's own variant of the problem, stated once for Pyomo and once on a design."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ssd_models import Design, InputError, Instance
from ssd_models.problem.errors import brief
from ssd_models.problem.futures import refuse_scenarios

# The attributes of a variant, which are also the options by which methods take them.
PARTS = ("extend", "allows", "extra_cost")


@dataclass(frozen=True)
class Variant:
    """The problem with rules or costs of your own.

    The Pyomo methods use `extend`. `enumerate` and the checks use the other two, so the two
    statements check each other. `lagrangian` and `paper` solve the instance as it is. Their bound
    holds if the variant only forbids designs or adds cost.

    Attributes:
        extend: Adds constraints or costs to a model from any of the `build_*` functions.
        allows: Whether a `Design` keeps the same constraints.
        extra_cost: What the same costs come to for a `Design`.

    Examples:
        >>> import ssd_models, validation
        >>> apart = Variant(allows=lambda design: not {"North", "East"} <= {*design.open_sites})
        >>> small = ssd_models.read_instance("example:small")
        >>> validation.solve(small, "enumerate", variant=apart).open_sites
        ('Centre',)
    """

    extend: Callable[[Any], object] | None = None
    allows: Callable[[Design], bool] | None = None
    extra_cost: Callable[[Design], float] | None = None

    def __post_init__(self) -> None:
        for name, function in vars(self).items():
            if function is not None and not callable(function):
                raise InputError(f"a variant's {name} must be a function, not {brief(function)}")
        if self.allows is None and self.extra_cost is None:
            raise InputError("a variant needs allows or extra_cost, or nothing could check it")


def check_variant(variant: object, instance: Instance | None = None) -> None:
    if variant is not None and not isinstance(variant, Variant):
        raise InputError(f"variant must be a validation.Variant, not {brief(variant)}")
    if variant is not None and instance is not None:
        refuse_scenarios(instance, "a variant")
