"""One page layout: a title, and then text, figures, pictures and tables in order."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2

from ssd_models import __version__
from ssd_models.io.atomic import write_text
from ssd_models.problem.errors import visible
from validation.tables import Table


@dataclass(frozen=True)
class Picture:
    title: str
    image: bytes
    form: str = "png"

    @property
    def address(self) -> str:
        kind = "svg+xml" if self.form == "svg" else self.form
        return f"data:image/{kind};base64," + base64.b64encode(self.image).decode()


@dataclass(frozen=True)
class Verdict:
    status: str
    headline: str


@dataclass(frozen=True)
class Lead:
    """What the page comes to: a few sentences, and figures by their names."""

    title: str
    text: str
    figures: Mapping[str, str]
    warning: str = ""


# Plain text is a paragraph.
Part = Table | Lead | Verdict | str | Sequence[Picture]


def write(path: Path, title: str, parts: Sequence[Part]) -> None:
    # Escaping is what keeps a user's names as text.
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("validation.pages", ""),
        autoescape=True,
        finalize=lambda value: visible(str(value)),
    )
    pages.filters["kind"] = lambda part: type(part).__name__
    template = pages.get_template("page.html")
    write_text(path, template.render(title=title, parts=parts, version=__version__))
