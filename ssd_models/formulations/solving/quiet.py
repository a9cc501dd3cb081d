"""Keeping Pyomo's remarks from the user, in a way that threads can share."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

# Our only suffix is read by our own HiGHS interface.
warnings.filterwarnings("ignore", "ModelChangeDetector does not detect changes to suffixes")

_LOCK = threading.Lock()
_levels: list[int] = []


@contextmanager
def pyomo_quiet() -> Iterator[None]:
    """The last thread to leave puts the log's level back."""
    log = logging.getLogger("pyomo")
    with _LOCK:
        _levels.append(log.level)
        log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        with _LOCK:
            log.setLevel(_levels.pop())
