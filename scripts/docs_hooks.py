"""MkDocs hooks: the README as the home page, the commands' own help, and mathematics as MathML."""

import html
import re
from pathlib import Path
from typing import Any

import typer
from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

from validation.cli.app import app

ROOT = Path(__file__).parents[1]
MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_files(files: Files, config: Any) -> Files:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    marker = "<!-- commands -->"
    return markdown.replace(marker, commands()) if marker in markdown else markdown


def on_page_content(content: str, **_: Any) -> str:
    """Browsers typeset MathML themselves, so the site needs no script from elsewhere."""

    def typeset(found: re.Match[str]) -> str:
        return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")

    return MATH.sub(typeset, content)


def commands() -> str:
    """A section for each command. The options that say how to read an instance stand once."""
    group: Any = typer.main.get_command(app)
    reading = {p.name: p for p in group.commands["verify"].params[3:]}
    sections = []
    for name, command in group.commands.items():
        reads = reading.keys() <= {p.name for p in command.params}
        own = [p for p in command.params if not (reads and p.name in reading)]
        arguments = [p.metavar or p.name.upper() for p in own if p.param_type_name == "argument"]
        usage = " ".join(["eos-ssd", name, *arguments, "[OPTIONS]"])
        more = " It also takes the [reading options](#reading-options)." * reads
        sections.append(f"## {name}\n\n`{usage}`\n\n{command.help}{more}\n\n{options(own)}")
    return "\n\n".join([*sections, f"## Reading options\n\n{options([*reading.values()])}"])


def options(parameters: list[Any]) -> str:
    rows = ["| Option | Meaning |", "| --- | --- |"]
    for option in (p for p in parameters if p.param_type_name == "option"):
        default = "" if option.default is None or option.is_flag else f" Default: {option.default}."
        meaning = option.help.replace("[", "\\[") + default
        rows.append(f"| {', '.join(f'`{flag}`' for flag in option.opts)} | {meaning} |")
    return "\n".join(rows)
