"""The table of fields.

A field is declared here and nowhere else. JSON, tables, the command's options, study parameters
and the refusals of methods that lack a feature all follow from its line.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

from ssd_models.problem.values import LARGEST

Owner = Literal["site", "customer", "instance"]
Kind = Literal["number", "whole", "status"]
# The default of a numeric column whose blank means that a rule does not apply.
UNSET = math.inf


@dataclass(frozen=True)
class Field:
    """One input of the problem.

    Attributes:
        name: Its name in Python and JSON. The command's option has hyphens for the underscores.
        owner: Whether each site has one, each customer, or the instance as a whole.
        help: Its meaning, in one line.
        kind: What sort of value it holds.
        default: What a blank stands for. A number of a site or customer with none is required.
        low: The least that a number may be.
        high: The most that a number may be.
        divisor: Whether a positive number must be large enough to divide by.
        spellings: Other titles that its column may have in a table.
    """

    name: str
    owner: Owner
    help: str
    kind: Kind = "number"
    default: Any = None
    low: float = 0.0
    high: float = LARGEST
    divisor: bool = False
    spellings: tuple[str, ...] = ()

    @property
    def numeric(self) -> bool:
        return self.kind in ("number", "whole")

    @property
    def required(self) -> bool:
        return self.numeric and self.default is None and self.owner != "instance"

    @property
    def option(self) -> str:
        return "--" + self.name.replace("_", "-")


# fmt: off
_TABLE = (
    Field("fixed_cost", "site", "f, the cost of having a site open",
          spellings=("fixed_costs", "fixed", "opening_cost")),
    Field("capacity_cost", "site", "c, in the cost c·g(μ) of capacity μ",
          divisor=True, spellings=("capacity_costs",)),
    Field("service_cost", "site", "s, the cost per unit of demand served",
          spellings=("service_costs", "serving_cost")),
    Field("waiting_cost", "site", "w, the cost per customer in the system",
          divisor=True, spellings=("waiting_costs", "wait_cost")),
    Field("service_cv", "site", "Coefficient of variation of the service time",
          default=1.0, high=1e3, spellings=("cv",)),
    Field("servers", "site", "How many servers share the capacity",
          "whole", default=1.0, low=1, high=100_000),
    Field("max_utilization", "site", "Cap on load over capacity",
          default=1.0, low=1e-6, high=1.0, spellings=("max_utilisation",)),
    Field("demand", "customer", "λ, the arrival rate",
          divisor=True, spellings=("demand_rate", "arrival_rate", "lambda")),
    Field("unserved_cost", "customer", "Cost per unit of demand left out", default=UNSET),
    Field("status", "site", "open or closed, where that is already decided", "status"),
    Field("min_sites", "instance", "The fewest sites to open", "whole", default=0, high=2**32 - 1),
    Field("max_sites", "instance", "The most sites to open", "whole", high=2**32 - 1),
    Field("max_distance", "instance", "Forbid pairs that are further apart"),
)
# Sites and customers both have these. They are kept in an instance's `*_coordinates`.
_AXES = (
    Field("x", "site", "East, on a plane", low=-LARGEST, spellings=("x_coord", "x_coordinate")),
    Field("y", "site", "North, on a plane", low=-LARGEST, spellings=("y_coord", "y_coordinate")),
    Field("lat", "site", "Latitude", low=-90, high=90, spellings=("latitude",)),
    Field("lon", "site", "Longitude", low=-360, high=360, spellings=("longitude", "lng", "long")),
)
# fmt: on
FIELDS = {field.name: field for field in _TABLE}
COORDINATES = {field.name: field for field in _AXES}


def fields_of(owner: Owner) -> dict[str, Field]:
    return {name: field for name, field in FIELDS.items() if field.owner == owner}


def column_fields(owner: Owner) -> dict[str, Field]:
    """The columns that sites or customers may have, beside their ids and curves."""
    return fields_of(owner) | COORDINATES


def is_set(field: Field, value: Any) -> bool:
    """Whether a checked column, or a value of the whole instance, is anywhere off its default."""
    if field.owner == "instance":
        return bool(value != field.default)
    return bool((value != field.default).any()) if field.numeric else any(value)
