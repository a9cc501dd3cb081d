"""How many cores this process may use, which in a container is fewer than the machine has.

joblib can tell too, but importing it takes longer than a small solve.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_MEMBERSHIP = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


def cores() -> int:
    """The number of cores that this process may run on, or its CPU quota rounded up if less."""
    if hasattr(os, "sched_getaffinity"):
        return min([len(os.sched_getaffinity(0)), *_quotas()])
    return os.cpu_count() or 1


@cache
def _quotas() -> list[int]:
    found = []
    for group in _control_groups():
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
            with suppress(OSError, ValueError):  # with no quota, version 2 says "max"
                text = " ".join((group / name).read_text() for name in files)
                quota, period = map(int, text.split())
                if quota > 0 and period > 0:
                    found.append(math.ceil(quota / period))
    return found


def _control_groups() -> Iterator[Path]:
    """This process's Linux control groups and all above. A container may see its own as the top."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                top = _GROUPS / "cpu" if controllers else _GROUPS
                group = Path(name.lstrip("/"))
                yield from (top / folder for folder in (group, *group.parents))
