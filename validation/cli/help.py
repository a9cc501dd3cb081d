"""A command's options in groups, with the common ones first."""

from typing import Any

from typer.core import TyperCommand

from ssd_models.problem.fields import FIELDS

COMMON = "Common options"
COSTS = "Costs"
SIZES = "Sizes of sites"
WAITING = "Demand, queues and waiting"
NETWORK = "Rules for the network"
UNITS = "Units"
SEARCH = "Methods and their settings"
FILES = "Reading files"
BENCHMARKS = "Benchmark files"
GROUPS = (COMMON, COSTS, SIZES, WAITING, NETWORK, UNITS, SEARCH, FILES, BENCHMARKS)

# An option is in the first group that names it.
_NAMED = {
    COMMON: "sites customers access",
    COSTS: "curve per_distance access_per fixed_cost_scale classical",
    NETWORK: "max_access_cost",
    SEARCH: "epsilon solver threads warm_start step_rule certificate verbose chords",
    FILES: "columns metric format encoding decimal keep_far_points",
    BENCHMARKS: "capacitated rounding seed",
}
# Or else it is in the first that has one of the words of its name.
_WORDS = {
    UNITS: "unit",
    COSTS: "cost",
    WAITING: "wait waiting lost cv period periods staffing demand",
}


def group_of(name: str) -> str:
    """An option's group. A field that nothing here names goes by whom it belongs to."""
    for table, words in ((_NAMED, [name]), (_WORDS, name.split("_"))):
        for group, listed in table.items():
            if set(words) & set(listed.split()):
                return group
    if name not in FIELDS:
        return COMMON
    return {"site": SIZES, "customer": WAITING, "instance": NETWORK}[FIELDS[name].owner]


class GroupedCommand(TyperCommand):
    """Only a command that reads an instance has options enough to need groups."""

    allow_extra_args = True

    def invoke(self, ctx: Any) -> Any:
        if ctx.args:
            advice = "; give tables as --sites and --customers" if "columns" in ctx.params else ""
            ctx.fail(f"Got the unexpected argument {ctx.args[0]!r}{advice}")
        return super().invoke(ctx)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        parameters = self.get_params(ctx)
        if not any(parameter.name == "columns" for parameter in parameters):
            return super().format_options(ctx, formatter)
        groups: dict[str, list[tuple[str, str]]] = {name: [] for name in ("Arguments", *GROUPS)}
        for parameter in parameters:
            if (record := parameter.get_help_record(ctx)) is not None:
                argument = parameter.param_type_name == "argument"
                groups["Arguments" if argument else group_of(str(parameter.name))].append(record)
        for title, records in groups.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
