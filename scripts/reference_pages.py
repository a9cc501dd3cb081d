"""Rewrites docs/cli.md and docs/api.md, below their marks, from the code's own help."""

import importlib
import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

import typer

from validation.cli.app import build
from validation.cli.help import GROUPS, group_of

DOCS = Path(__file__).parents[1] / "docs"
MARK = "<!-- scripts/reference_pages.py writes what follows. -->\n"
MODULES = (
    *("ssd_models", "ssd_models.formulations", "lagrangian", "lagrangian.paper"),
    *("validation", "validation.testing", "validation.plots", "validation.study"),
)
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


def commands() -> str:
    """A section for each command. The options that say how to read an instance stand once."""
    group: Any = typer.main.get_command(build())
    options = group.commands["verify"].params
    first = [option.name for option in options].index("sites")
    reading = {option.name: option for option in options[first:]}
    sections = []
    for name, command in group.commands.items():
        text = inspect.cleandoc(command.help)
        shown = command.params
        if reading.keys() <= {p.name for p in shown}:
            shown = [p for p in shown if p.name not in reading]
            text += " It also takes the [reading options](#reading-options)."
        arguments = [p.metavar or p.name.upper() for p in shown if p.param_type_name == "argument"]
        usage = " ".join(["eos-ssd", name, *arguments, "[OPTIONS]"])
        if name != "solve":
            as_solve = {
                (p.name, p.help) for p in group.commands["solve"].params if p.opts[0][0] == "-"
            }
            same = [p for p in shown if (p.name, getattr(p, "help", None)) in as_solve]
            shown = [p for p in shown if p not in same]
            if same:
                text += f" As for `solve`: {', '.join(f'`{p.opts[0]}`' for p in same)}."
        sections.append(f"## {name}\n\n`{usage}`\n\n{text}\n\n{_options(shown)}".rstrip())
    sections.append("## Reading options")
    for title in GROUPS:
        if members := [option for name, option in reading.items() if group_of(name) == title]:
            sections.append(f"### {title}\n\n{_options(members)}")
    return "\n\n".join(sections)


def _options(parameters: list[Any]) -> str:
    rows = []
    for option in (p for p in parameters if p.param_type_name == "option"):
        meaning = option.help.replace("[", "\\[")
        if option.default not in (None, "") and not option.is_flag:
            meaning += f" Default: {option.default}."
        rows.append(f"| {', '.join(f'`{flag}`' for flag in option.opts)} | {meaning} |")
    return "\n".join(["| Option | Meaning |", "| --- | --- |", *rows]) if rows else ""


def names() -> str:
    """A section for each module, with each name of its `__all__`."""
    sections = []
    for module in map(importlib.import_module, MODULES):
        sections.append(f"## {module.__name__}\n\n{_prose(module)}")
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.ismodule(value):
                continue
            text = _entry(name, value) if callable(value) else _constant(name, value)
            sections.append(f"### `{name}`\n\n{text}")
    return "\n\n".join(sections)


def _constant(name: str, value: Any) -> str:
    return "This release's number." if name == "__version__" else ", ".join(f"`{v}`" for v in value)


def _entry(name: str, value: Any) -> str:
    if not inspect.isclass(value):
        return f"{_signature(name, value)}\n\n{_prose(value)}"
    text = _prose(value)
    fields = [*getattr(value, "__dataclass_fields__", ()), *getattr(value, "_fields", ())]
    public = MEMBERS.get(name) or [
        key for key in {**dict.fromkeys(fields), **vars(value)} if key[0] != "_"
    ]
    for key in set(fields) - set(public):
        text = re.sub(rf"\n- `{key}`: .*(\n    .*)*", "", text)
    properties, methods = [], []
    for key in (key for key in public if key not in fields):
        member = getattr(vars(value)[key], "__func__", vars(value)[key])
        if inspect.isfunction(member) and member.__doc__:
            methods.append(_entry(f"{name}.{key}", member))
        elif hasattr(member, "__get__") and member.__doc__:
            properties.append(f"- `{key}`: {' '.join(_prose(member).split())}")
    untold = [
        f"`{key}`" for key in public if key in fields and key != "kind" and f"`{key}`" not in text
    ]
    others = textwrap.fill(f"Fields: {', '.join(untold)}.", 100) if untold else ""
    return "\n\n".join(filter(None, [text, "\n".join(properties), others, *methods]))


def _signature(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    given = [p for p in signature.parameters.values() if p.name not in ("self", "cls")]
    bare = inspect.Signature([p.replace(annotation=p.empty) for p in given])
    lines = textwrap.wrap(f"{name}{bare}", 96, subsequent_indent="    ", break_on_hyphens=False)
    return "\n".join(["```python", *lines, "```"])


def _prose(value: Any) -> str:
    """A docstring as Markdown, with its sections as lists. Its examples are left to `help`."""
    text, *sections = re.split(r"^([A-Z]\w+):\n", inspect.getdoc(value) or "", flags=re.M)
    parts = [re.sub(r"^>>> .*", "", text, flags=re.M | re.S).strip()]
    for title, body in zip(sections[::2], map(textwrap.dedent, sections[1::2]), strict=True):
        if title != "Examples":
            items = re.sub(r"^([*\w]+): ", r"- `\1`: ", body.strip(), flags=re.M)
            parts.append(f"{title.replace('Args', 'Arguments')}:\n\n{items}")
    return "\n\n".join(parts)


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
