"""What a command says on standard error while it works."""

import contextlib
import math
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator

from ssd_models import Progress
from ssd_models.problem.errors import visible
from ssd_models.problem.result import relative_gap
from validation.report.labels import amount, percent

# Seconds between lines. A log gets its first sooner, to show that the command is alive.
ON_TERMINAL = 0.1
FIRST_IN_LOG = 5.0
IN_LOG = 15.0
# A search gains when its gap falls below this share of what it was at the last gain. It is stuck
# if it has not gained for `_STUCK_SECONDS`, nor in the last third of its run.
_GAIN = 0.9
_STUCK_SECONDS = 10.0
_CLEAR_LINE = "\r\x1b[K"


def tell(text: str) -> None:
    """A line on standard error. The work goes on even if that has been closed."""
    _write((_CLEAR_LINE if sys.stderr.isatty() else "") + visible(text) + "\n")


def _write(text: str) -> None:
    with contextlib.suppress(OSError):
        sys.stderr.write(text)
        sys.stderr.flush()


class Status:
    """How far a command has got: the bounds of the method that runs, and a count of its steps.

    `gap` is the target of a search that has no time limit. Nothing else will end that search, so
    the user is told once if it is stuck.
    """

    def __init__(self, gap: float | None = None) -> None:
        self._gap = gap
        self._started = time.monotonic()
        self._method = self._count = ""
        self._bounds: Progress | None = None
        self._last_gain = 0.0
        self._gap_at_gain = math.inf

    def start(self, method: str) -> None:
        self._method, self._bounds = method, None
        self._last_gain, self._gap_at_gain = 0.0, math.inf

    def bounds(self, now: Progress) -> None:
        """The callback of a solve. It records the bounds, and says once if the search is stuck."""
        self._bounds = now
        if self._gap is None or now.objective is None:
            return
        gap = relative_gap(now.objective, now.lower_bound)
        is_stuck = now.seconds - self._last_gain > max(_STUCK_SECONDS, now.seconds / 3)
        if gap < _GAIN * self._gap_at_gain:
            self._last_gain, self._gap_at_gain = now.seconds, gap
        elif is_stuck and gap > self._gap:
            self._gap = None
            tell(
                f"The gap has stayed near {gap:.3%} up to {now.seconds:.0f} s. The search goes on. "
                "Press Ctrl-C to stop with the best design so far, or run again with "
                f"--gap {1.1 * gap:.2g} or with --time-limit."
            )

    def counter(self, what: str) -> Callable[[int, int], None]:
        def count(done: int, total: int) -> None:
            self._count = f"{done:,} of {total:,} {what}"

        return count

    def __str__(self) -> str:
        parts = [f"{time.monotonic() - self._started:.0f} s", self._method, self._count]
        if (now := self._bounds) is not None:
            gap = None if now.objective is None else relative_gap(now.objective, now.lower_bound)
            parts += [f"cost {amount(now.objective)}", f"bound {amount(now.lower_bound)}"]
            parts.append(f"gap {percent(gap)}")
        return ", ".join(filter(None, parts))


@contextlib.contextmanager
def showing_status(gap: float | None = None, time_limit: float | None = None) -> Iterator[Status]:
    """Shows the status on one line of a terminal, and elsewhere in a new line now and then."""
    status = Status(gap if time_limit is None else None)
    finished = threading.Event()

    def on_terminal() -> None:
        while not finished.wait(ON_TERMINAL):
            width = shutil.get_terminal_size().columns
            _write(_CLEAR_LINE + visible(str(status))[: width - 1])
        _write(_CLEAR_LINE)

    def in_log() -> None:
        pause = FIRST_IN_LOG
        while not finished.wait(pause):
            tell(f"Working: {status}")
            pause = IN_LOG

    reporter = threading.Thread(target=on_terminal if sys.stderr.isatty() else in_log, daemon=True)
    reporter.start()
    try:
        with contextlib.redirect_stdout(sys.stderr):  # standard output is kept for results
            yield status
    finally:
        finished.set()
        reporter.join()
