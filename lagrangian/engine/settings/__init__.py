"""The numbers that steer effort and that tests change. The others are constants beside their use.

They change how soon a gap closes, and never whether a bound is valid. `Settings` travels with a
run, so a test can pass others to `solve_with`, and send a tiny instance down a path for large ones.
"""

from typing import NamedTuple

from lagrangian.engine.settings import common, limited
from lagrangian.engine.settings.concave import Concave


class Settings(NamedTuple):
    lists: common.Lists = common.Lists()
    ordering: common.Ordering = common.Ordering()
    tree: common.Tree = common.Tree()
    concave: Concave = Concave()
    limited_model: limited.LimitedModel = limited.LimitedModel()
    limited_ascent: limited.LimitedAscent = limited.LimitedAscent()
    limited_root: limited.LimitedRoot = limited.LimitedRoot()
    linear: limited.LinearProgram = limited.LinearProgram()
    limited_designs: limited.LimitedDesigns = limited.LimitedDesigns()
    improvement: limited.Improving = limited.Improving()
    shared_limits: limited.SharedLimits = limited.SharedLimits()

    def but(self, **groups: dict[str, object]) -> "Settings":
        """A copy with some numbers changed.

        >>> Settings().but(lists={"growth": 3}).lists.growth
        3
        """
        changed = {name: getattr(self, name)._replace(**values) for name, values in groups.items()}
        return self._replace(**changed)


DEFAULT = Settings()
