"""The commands put together, and the exit status of each kind of ending."""

import functools
import importlib
import io
import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from ssd_models import InfeasibleError, InputError, InputWarning, SsdError, __version__
from ssd_models.problem.fields import FIELDS
from validation.cli.outputs import INTERRUPTED
from validation.cli.progress import tell

# For each command, the module of validation.cli that has a function of the command's name.
COMMANDS = {
    "solve": "solving",
    "sweep": "sweeping",
    "explain": "sweeping",
    "validate": "checking",
    "verify": "checking",
    "report": "checking",
    "generate": "files",
    "convert": "files",
    "export": "files",
    "study": "experiments",
    "bench": "experiments",
    "compile": "experiments",
}
# The groups of a command's help, in order, each with the names of its options or with words of
# them: "unit" takes in --time-unit. Any other field goes by `_BY_OWNER`, and the rest are common.
_GROUPS = {
    "Arguments": "",
    "Common options": "",
    "Costs": "cost curve per_distance access_per classical",
    "Sizes of sites": "",
    "Demand, queues and waiting": "wait waiting patience lost cv periods staffing scenarios demand",
    "Rules for the network": "max_access_cost",
    "Units": "unit",
    "Methods and their settings": "epsilon solver threads warm_start step_rule as_printed "
    "certificate verbose chords",
    "Reading files": "columns metric format encoding decimal keep_far_points",
    "Benchmark files": "capacitated rounding seed",
}
_BY_OWNER = {
    "site": "Sizes of sites",
    "customer": "Demand, queues and waiting",
    "instance": "Rules for the network",
}


class _Command(TyperCommand):
    """Names a stray argument, and groups the many options of a command that reads an instance."""

    allow_extra_args = True

    def invoke(self, ctx: Any) -> Any:
        if ctx.args:
            advice = "; give tables as --sites and --customers" if "columns" in ctx.params else ""
            ctx.fail(f"Got the unexpected argument {ctx.args[0]!r}{advice}")
        return super().invoke(ctx)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        if not any(parameter.name == "columns" for parameter in self.params):
            return super().format_options(ctx, formatter)
        for title in _GROUPS:
            members = [p for p in self.get_params(ctx) if _group_of(p) == title]
            if records := list(filter(None, (p.get_help_record(ctx) for p in members))):
                with formatter.section(title):
                    formatter.write_dl(records)


def _group_of(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return "Arguments"
    for words in ({parameter.name}, set(parameter.name.split("_"))):
        for title, listed in _GROUPS.items():
            if words & set(listed.split()):
                return title
    return _BY_OWNER[FIELDS[parameter.name].owner] if parameter.name in FIELDS else "Common options"


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"eos-ssd {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Service system design with economies of scale. Try: eos-ssd solve example:clinics

    Exit status: 0 done, 1 a check failed, 2 bad input, 3 infeasible, 130 interrupted.
    """


def _guarded(command: Callable[..., int | None]) -> Callable[..., None]:
    """Wrap a command, so that warnings and errors become messages, and errors an exit status."""

    @functools.wraps(command)
    def guarded(*arguments: Any, **options: Any) -> None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("default", InputWarning)
                warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
                status = command(*arguments, **options) or 0
        except InfeasibleError as error:
            status = _fail(f"infeasible: {error}", 3)
        except SsdError as error:
            status = _fail(f"error: {error}", 2 if isinstance(error, InputError) else 1)
        except MemoryError:
            status = _fail("error: the instance is too large for this machine's memory", 2)
        except KeyboardInterrupt:
            status = _fail("interrupted", INTERRUPTED)
        raise typer.Exit(status)

    return guarded


def _fail(message: str, status: int) -> int:
    tell(message)
    return status


def build(names: Iterable[str] = COMMANDS) -> typer.Typer:
    """The program with these commands. Loading them all takes longer than a small solve."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    for name in names:
        module = importlib.import_module(f"validation.cli.{COMMANDS[name]}")
        app.command(cls=_Command)(_guarded(getattr(module, name)))
    return app


def run() -> None:
    # Without a handler at the root, Pyomo logs to standard output, which is kept for results.
    logging.basicConfig(level=logging.WARNING, format="%(name)s: %(message)s")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    asked = [name for name in sys.argv[1:2] if name in COMMANDS]
    try:
        try:
            build(asked or COMMANDS)(prog_name="eos-ssd")
        finally:
            sys.stdout.flush()
    except OSError as error:
        # What is left in the buffer would fail again as Python exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        place = error.filename or "standard output"
        sys.exit(_fail(f"error: {place}: {error.strerror or error}", 2))
