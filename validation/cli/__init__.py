"""The `eos-ssd` command. It only parses, calls the library and prints."""

import gc
import signal
import sys

__all__ = ["main"]


def main() -> None:
    """Run the command line."""
    # Importing Numba and Pyomo makes a million objects that live to the end. At its default
    # pace the collector scans them again and again, and once more at exit.
    gc.set_threshold(200_000, 20, 100)
    # SIGTERM and SIGHUP count as Ctrl-C, unless they are ignored, as SIGHUP is under nohup.
    for stop in signal.Signals:
        if stop.name in ("SIGTERM", "SIGHUP") and signal.getsignal(stop) is signal.SIG_DFL:
            signal.signal(stop, signal.default_int_handler)
    try:
        from validation.cli.app import run

        run()
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        sys.exit(128 + signal.SIGINT)
    finally:
        gc.freeze()
