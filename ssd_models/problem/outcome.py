"""What a result says of one scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ssd_models.problem.site.open_site import OpenSite, servers_at_once
from ssd_models.problem.values import FrozenDict


@dataclass(frozen=True)
class Outcome:
    """A design in one scenario. The weights sum to 1, and the rest is as in `Result`."""

    name: str
    weight: float
    objective: float
    costs: Mapping[str, float]
    sites: tuple[OpenSite, ...]
    assignment: Mapping[str, str | None]
    service: Mapping[str, Any] = field(default_factory=FrozenDict)

    @property
    def servers(self) -> int:
        """The most servers at work at once, at the sites that count theirs."""
        return servers_at_once(self.sites)

    @property
    def parts(self) -> dict[str, Any]:
        """The fields that a `Result` has too."""
        return {key: value for key, value in vars(self).items() if key not in ("name", "weight")}
