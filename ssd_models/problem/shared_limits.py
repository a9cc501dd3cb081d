"""The limits that all sites share: `budget` and `max_servers`."""

from ssd_models.problem.instance import (
    limits_of,
    shared_limits,
    size_table_of,
    without_shared_limits,
)

__all__ = ["limits_of", "shared_limits", "size_table_of", "without_shared_limits"]
