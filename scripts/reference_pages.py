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


def commands() -> str:
    """A section for each command. The options that say how to read an instance stand once."""
    group: Any = typer.main.get_command(build())
    names = [p.name for p in group.commands["verify"].params]
    reading = {p.name: p for p in group.commands["verify"].params[names.index("sites") :]}
    sections = []
    for name, command in group.commands.items():
        reads = reading.keys() <= {p.name for p in command.params}
        own = [p for p in command.params if not (reads and p.name in reading)]
        arguments = [p.metavar or p.name.upper() for p in own if p.param_type_name == "argument"]
        usage = " ".join(["eos-ssd", name, *arguments, "[OPTIONS]"])
        more = " It also takes the [reading options](#reading-options)." * reads
        text = inspect.cleandoc(command.help) + more
        sections.append(f"## {name}\n\n`{usage}`\n\n{text}\n\n{_options(own)}".rstrip())
    sections.append("## Reading options")
    for title in GROUPS:
        if own := [option for name, option in reading.items() if group_of(name) == title]:
            sections.append(f"### {title}\n\n{_options(own)}")
    return "\n\n".join(sections)


def _options(parameters: list[Any]) -> str:
    rows = []
    for option in (p for p in parameters if p.param_type_name == "option"):
        default = "" if option.default is None or option.is_flag else f" Default: {option.default}."
        meaning = option.help.replace("[", "\\[") + default * (option.default != "")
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
    parts = [_prose(value)]
    if fields := [f for f in getattr(value, "__dataclass_fields__", ()) if f[0] != "_"]:
        parts.append(textwrap.fill("Fields: " + ", ".join(f"`{f}`" for f in fields) + ".", 100))
    for key, member in vars(value).items():
        member = getattr(member, "__func__", member)
        if key[0] != "_" and key not in fields and member.__doc__:
            if inspect.isfunction(member):
                parts.append(_entry(f"{name}.{key}", member))
            elif hasattr(member, "__get__"):
                parts.append(f"`{name}.{key}`: {_prose(member)}")
    return "\n\n".join(parts)


def _signature(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    own = [p for p in signature.parameters.values() if p.name not in ("self", "cls")]
    bare = inspect.Signature([p.replace(annotation=p.empty) for p in own])
    lines = textwrap.wrap(f"{name}{bare}", 96, subsequent_indent="    ", break_on_hyphens=False)
    return "\n".join(["```python", *lines, "```"])


def _prose(value: Any) -> str:
    """A docstring as Markdown, with its sections as lists and its examples as code."""
    text, *sections = re.split(r"^([A-Z]\w+):\n", inspect.getdoc(value) or "", flags=re.M)
    parts = [re.sub(r"^>>> .*", "```pycon\n\\g<0>\n```", text.strip(), flags=re.M | re.S)]
    for title, body in zip(sections[::2], map(textwrap.dedent, sections[1::2]), strict=True):
        if title == "Examples":
            parts.append(f"```pycon\n{body.strip()}\n```")
        else:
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
