"""A command's outputs: none replaces an input, and one that fails does not cost the others."""

import signal
from collections.abc import Callable, Collection, Iterable
from itertools import combinations
from pathlib import Path

from ssd_models import InputError, SsdError
from ssd_models.problem.run import handling_stops
from validation.cli.progress import tell

# The exit status that a shell gives a program which Ctrl-C has ended.
INTERRUPTED = 128 + signal.SIGINT


def refuse_overwriting(outputs: Collection[Path], inputs: Collection[Path]) -> None:
    """Raise if an output would replace an input or another output.

    Call it once everything has been read, and before the solve.
    """
    for output in outputs:
        if any(_same_file(output, path) for path in inputs):
            raise InputError(
                f"cannot write {output}: that would replace an input of this command; "
                "give the output another name"
            )
    for first, second in combinations(outputs, 2):
        if _same_file(first, second):
            raise InputError(f"two outputs would be written to the same file, {second}")


def _same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)  # also by a link, or in another case of its letters
    return first.resolve() == second.resolve()


def deliver(outputs: Iterable[Callable[[], object]], failure: Exception | None = None) -> None:
    """Make every output, and only then raise if any failed. Only a second Ctrl-C cuts it short.

    `failure` is the error of an earlier output. Files should come before printing, since a closed
    pipe ends the program.
    """
    received: list[int] = []

    def put_off(stop: int, frame: object) -> None:
        if stop == signal.SIGINT and stop in received:
            raise KeyboardInterrupt
        received.append(stop)

    with handling_stops(put_off):
        for output in outputs:
            try:
                output()
            except (SsdError, OSError) as error:
                if failure is not None:
                    tell(f"error: {failure}")
                failure = error
    if failure is not None:
        raise failure
