"""One page layout: a verdict, notes, and then pictures and tables in order."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2

from ssd_models import __version__
from ssd_models.io.atomic import write_text
from validation.tables import Table


@dataclass(frozen=True)
class Picture:
    title: str
    png: bytes

    @property
    def address(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


def write(
    path: Path,
    title: str,
    verdict: str,
    headline: str,
    notes: Sequence[str],
    parts: Sequence[Table | Sequence[Picture]],
) -> None:
    # Autoescaping is what keeps a user's names as text.
    pages = jinja2.Environment(loader=jinja2.PackageLoader("validation.pages", ""), autoescape=True)
    pages.tests["table"] = lambda part: isinstance(part, Table)
    text = pages.get_template("page.html").render(
        title=title,
        verdict=verdict,
        headline=headline,
        notes=notes,
        parts=parts,
        version=__version__,
    )
    write_text(path, text)
