"""The table of fields.

A field has a line here, and its name in `Instance` and its `from_arrays`. JSON, tables, the
command's options, study parameters and the refusals of methods all follow from its line.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ssd_models.problem.values import LARGEST, SMALLEST, Flags

Owner = Literal["site", "customer", "instance"]
Kind = Literal["number", "whole", "status", "levels", "periods", "scenarios", "rates", "choice"]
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
        concave: Whether a site that sets it is sure to keep a cost that is concave in its load.
        time: Whether it is an amount per unit of time, a duration, or neither.
        ratio: If it is a plain ratio, which a table may give in percent, its usual size.
        choices: The words that a field of the kind `choice` may hold.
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
    concave: bool = True
    time: Literal["rate", "duration", ""] = "rate"
    ratio: Literal["large", "small", ""] = ""
    choices: tuple[str, ...] = ()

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
    Field("capacity_cost", "site", "c, the price of capacity, which multiplies the curve",
          divisor=True, spellings=("capacity_costs",)),
    Field("service_cost", "site", "s, the cost per unit of demand served",
          spellings=("service_costs", "serving_cost"), time=""),
    Field("waiting_cost", "site", "w, the cost per unit of time that a customer is there",
          divisor=True, spellings=("waiting_costs", "wait_cost")),
    Field("service_cv", "site", "Coefficient of variation of the service time",
          default=1.0, high=1e3, spellings=("cv",), time="", ratio="large"),
    Field("servers", "site", "How many servers share the capacity",
          "whole", default=1.0, low=1, high=100_000, time=""),
    Field("max_utilization", "site", "Cap on load over capacity",
          default=1.0, low=1e-6, high=1.0, spellings=("max_utilisation",), time="", ratio="large"),
    Field("demand", "customer", "λ, the arrival rate",
          divisor=True, spellings=("demand_rate", "arrival_rate", "lambda")),
    Field("unserved_cost", "customer", "Cost per unit of demand left out", default=UNSET, time=""),
    Field("status", "site", "open or closed, where that is already decided", "status"),
    Field("min_sites", "instance", "The fewest sites to open", "whole", default=0, high=2**32 - 1),
    Field("max_sites", "instance", "The most sites to open", "whole", high=2**32 - 1),
    Field("max_distance", "instance", "Forbid pairs that are further apart"),
    Field("max_capacity", "site", "The most capacity that an open site may have",
          default=UNSET, spellings=("maximum_capacity", "capacity_limit"), concave=False),
    Field("min_capacity", "site", "The least capacity that an open site may have",
          default=0.0, spellings=("minimum_capacity",), concave=False),
    Field("existing_capacity", "site", "Capacity that an open site has already, and keeps for free",
          default=0.0, spellings=("current_capacity",), concave=False),
    Field("levels", "site", "The only sizes that can be built, each with its cost",
          "levels", concave=False),
    Field("server_rate", "site", "Capacity comes in whole servers of this rate",
          default=UNSET, low=SMALLEST, spellings=("rate_per_server",), concave=False),
    Field("min_load", "site", "The least demand that an open site must serve",
          default=0.0, spellings=("minimum_load",), concave=False),
    Field("max_mean_wait", "site", "Limit on the mean wait before service starts",
          default=UNSET, low=SMALLEST, concave=False, time="duration"),
    Field("wait_target", "site", "The wait before service that wait_share refers to",
          default=UNSET, concave=False, time="duration"),
    Field("wait_share", "site", "The least share of arrivals who wait at most wait_target",
          default=UNSET, high=1.0, concave=False, time="", ratio="large"),
    Field("max_access_cost", "instance", "Forbid pairs whose access cost is higher"),
    Field("routing", "instance", "free, or nearest if customers use their nearest open site",
          "choice", default="free", concave=False, choices=("free", "nearest")),
    Field("access_per", "instance", "demand, or customer if access costs do not grow with demand",
          "choice", default="demand", choices=("demand", "customer")),
    Field("sourcing", "instance", "single, or split if a customer's demand may go to several sites",
          "choice", default="single", choices=("single", "split")),
    Field("periods", "instance", "Parts of the day, each with its hours and its factor on demand",
          "periods"),
    Field("demand_by_period", "customer", "The arrival rate in each period, in place of demand",
          "rates", concave=False),
    Field("scenarios", "instance", "Futures or years, each with a weight and a factor on demand",
          "scenarios"),
    Field("demand_by_scenario", "customer", "The arrival rate in each of the scenarios",
          "rates"),
    Field("staffing", "site", "fixed, or by_period if a site's capacity may change by period",
          "choice", default="fixed", choices=("fixed", "by_period")),
    Field("waiting_room", "site", "Places to wait; an arrival that finds them all taken is lost",
          "whole", default=UNSET, high=10_000, spellings=("waiting_places",), concave=False,
          time=""),
    Field("patience", "site", "The mean time that someone waits before giving up",
          default=UNSET, low=SMALLEST, spellings=("mean_patience",), concave=False,
          time="duration"),
    Field("lost_cost", "site", "Cost of each arrival that is lost",
          default=UNSET, divisor=True, concave=False, time=""),
    Field("max_lost_share", "site", "Limit on the share of arrivals that are lost",
          default=UNSET, low=1e-12, high=1.0, concave=False, time="", ratio="small"),
    Field("budget", "instance", "Limit on the opening cost: fixed costs and the price of capacity",
          concave=False),
    Field("max_servers", "instance", "Limit on the number of servers at all sites together",
          "whole", high=2**32 - 1, concave=False, time=""),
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
    if field.kind == "rates":
        return value is not None
    if field.owner == "instance":
        return bool(value != field.default)
    return bool(rows_set(field, value).any())


def rows_set(field: Field, column: Any) -> Flags:
    """Which sites or customers are off the field's default."""
    if field.numeric:
        return column != field.default
    return np.array(list(map(bool, column))) if any(column) else np.zeros(len(column), dtype=bool)
