"""Rewrites docs/cli.md and docs/api.md, below their marks, from the code's own help."""

import importlib
import inspect
import textwrap
from pathlib import Path
from typing import Any

import typer

from ssd_models import Instance
from validation.cli.app import build

DOCS = Path(__file__).parents[1] / "docs"
MARK = "<!-- scripts/reference_pages.py writes what follows. -->\n"
MODULES = (
    "ssd_models",
    "ssd_models.formulations",
    "lagrangian",
    "lagrangian.paper",
    "validation",
    "validation.testing",
    "validation.plots",
    "validation.study",
)
# The arguments that build an instance. model.md describes them, so neither page does.
FIELDS = [*inspect.signature(Instance.from_arrays).parameters]
# Of these classes, only the members named here are public. Of any other, all documented ones are.
MEMBERS = {
    "Instance": (
        *("from_arrays", "from_dict", "from_frames", "to_dict", "replace"),
        *("n_sites", "n_customers", "access", "access_matrix", "size", "digest", "notices"),
    ),
    "Design": (
        *("instance", "costs", "site_of", "opened", "loads"),
        *("objective", "open_sites", "assignment", "flows", "sites", "service"),
    ),
    "Curve": ("value",),
    "Tangents": ("intercepts", "slopes", "points", "breakpoints", "error"),
    "Study": ("from_toml",),
}
# The classes whose attributes a page of the manual describes.
DESCRIBED_IN = {"Result": "results.md", "OpenSite": "results.md", "Study": "studies.md"}


def commands() -> str:
    """A section for each command. An option is described where it first appears."""
    group: Any = typer.main.get_command(build())
    of_verify = _options(group.commands["verify"])
    first = [option.name for option in of_verify].index("sites")
    reading = of_verify[first:]
    reading_names = {option.name for option in reading}

    sections = []
    described: set[tuple[str, str]] = set()
    for name, command in group.commands.items():
        options = _options(command)
        if reading_names <= {option.name for option in options}:
            options = [option for option in options if option.name not in reading_names]
        arguments = [
            parameter.metavar or parameter.name.upper()
            for parameter in command.params
            if parameter.param_type_name == "argument"
        ]
        text = f"`{' '.join(['eos-ssd', name, *arguments])}`: {inspect.cleandoc(command.help)}"
        repeated = [option for option in options if (option.name, option.help) in described]
        if repeated:
            text += f" Options as above: {_flags(repeated)}."
        new = [option for option in options if option not in repeated]
        described.update((option.name, option.help) for option in new)
        sections += [f"## {name}", text, _described(new)]

    fields = [option for option in reading if option.name in FIELDS]
    sections += [
        "## Reading options",
        "Every command that takes an `INSTANCE` has these options.",
        _described([option for option in reading if option not in fields]),
        f"The rest each set a field of [the model](model.md): {_flags(fields)}.",
    ]
    return "\n\n".join(filter(None, sections))


def _options(command: Any) -> list[Any]:
    return [parameter for parameter in command.params if parameter.param_type_name == "option"]


def _flags(options: list[Any]) -> str:
    return ", ".join(f"`{option.opts[0]}`" for option in options)


def _described(options: list[Any]) -> str:
    lines = []
    for option in options:
        meaning = option.help.replace("[", "\\[")
        if option.default not in (None, "") and not option.is_flag:
            meaning += f" Default: {option.default}."
        lines.append(f"- `{option.opts[0]}`: {meaning}")
    return "\n".join(lines)


def names() -> str:
    """A section for each module: its functions, then its classes, then its constants."""
    sections = []
    for module in map(importlib.import_module, MODULES):
        public = {name: getattr(module, name) for name in module.__all__}
        functions, classes, constants = [], [], []
        for name, value in public.items():
            if inspect.isclass(value):
                classes.append(_class(name, value))
            elif callable(value):
                functions.append(_function(name, value))
            elif not inspect.ismodule(value):
                constants.append(f"`{name}`")
        sections += [f"## {module.__name__}", _summary(module), "\n".join(functions + classes)]
        if constants:
            sections.append(f"Constants: {', '.join(constants)}.")
    return "\n\n".join(sections)


def members(cls: Any) -> tuple[list[str], dict[str, Any]]:
    """The names of a class's public attributes, and its public methods by name."""
    fields = [*getattr(cls, "__dataclass_fields__", ()), *getattr(cls, "_fields", ())]
    public = MEMBERS.get(cls.__name__) or dict.fromkeys([*fields, *vars(cls)])
    attributes, methods = [], {}
    for name in public:
        if name.startswith("_") or name == "kind":
            continue
        member = vars(cls).get(name)
        member = getattr(member, "__func__", member)
        if name in fields:
            attributes.append(name)
        elif inspect.isfunction(member) and member.__doc__:
            methods[name] = member
        elif hasattr(member, "__get__") and member.__doc__:
            attributes.append(name)
    return attributes, methods


def _class(name: str, cls: Any) -> str:
    attributes, methods = members(cls)
    text = f"- **`{name}`**: {_summary(cls)}"
    if name in DESCRIBED_IN:
        text += f" See [its attributes]({DESCRIBED_IN[name]})."
    elif attributes:
        text += f" Attributes: {', '.join(f'`{attribute}`' for attribute in attributes)}."
    listed = [textwrap.indent(_function(key, method), "    ") for key, method in methods.items()]
    return "\n".join([text, *listed])


def _function(name: str, function: Any) -> str:
    if name == "from_arrays":
        return f"- **`{name}`**`(...)`: {_summary(function)} It takes [every field](model.md)."
    given = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in given if p.name not in ("self", "cls")]
    return f"- **`{name}`**`{inspect.Signature(bare)}`: {_summary(function)}"


def _summary(value: Any) -> str:
    """The first paragraph of a docstring. The rest is left to `help`."""
    paragraph = (inspect.getdoc(value) or "").split("\n\n")[0]
    return " ".join(paragraph.split())


def pages() -> dict[Path, str]:
    """The text that each page should have."""
    made = {DOCS / "cli.md": commands(), DOCS / "api.md": names()}
    return {
        path: f"{path.read_text(encoding='utf-8').partition(MARK)[0]}{MARK}\n{text}\n"
        for path, text in made.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
