"""One page layout: a title, and then text, figures, pictures and tables in order."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
from rich.cells import cell_len

from ssd_models import __version__
from ssd_models.io.atomic import write_text
from ssd_models.problem.errors import visible
from validation.report.labels import NOTHING
from validation.report.tables import Table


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
class Heading:
    """Starts a part of the page that holds several tables."""

    text: str


@dataclass(frozen=True)
class Figure:
    """A headline figure, and today's if there is a network today."""

    name: str
    value: str
    today: str | None = None


@dataclass(frozen=True)
class Lead:
    """What the page comes to: a few sentences by their subjects, and the main figures."""

    lines: Mapping[str, str]
    figures: Sequence[Figure]
    warning: str = ""


@dataclass(frozen=True)
class Folded:
    """A table that shows, and prints, only once it is opened."""

    table: Table


# Plain text is a paragraph.
Part = Table | Folded | Lead | Heading | Verdict | str | Sequence[Picture]
# The letters that fit across a phone, and across the screens at which `page.html` next stops
# turning tables into cards.
_BREADTHS = {"": 42, "wide": 58, "wider": 82}
# In letters: a column's padding, the least width to wrap words to, and a cell that takes a whole
# line of its card.
_PADDING, _WRAPPED, _LONG = 1.5, 12, 24
# On a screen, a table with more rows than this scrolls within the page.
_TALL = 40


def _breadth(table: Table) -> str:
    """The classes of a table, by its length and by how wide it is with all of its words wrapped."""
    need = 0.0
    for n, column in enumerate(zip(table.header, *table.rows, strict=True)):
        texts = column if n in table.words else column[:1]
        longest = max((cell_len(word) for text in texts for word in text.split()), default=0)
        whole = max(map(cell_len, column[1:]))
        least = min(whole, _LONG if n in table.prose else _WRAPPED) if n in table.words else whole
        need += _PADDING + max(min(longest, _LONG), least)
    breadth = next((name for name, most in _BREADTHS.items() if need <= most), "widest")
    return f"{breadth} tall" if len(table.rows) > _TALL else breadth


def _classes(table: Table, column: int, text: str) -> str:
    judged = table.header[column] in ("status", "checks")
    due = {
        "words": column in table.words,
        "long": len(text) > _LONG,
        "unbroken": any(len(word) > _LONG for word in text.split()),
        "none": text in ("", NOTHING) and column > 0,
        **{status: judged and text == status for status in ("passed", "failed", "undecided")},
    }
    return " ".join(name for name in due if due[name])


def write(path: Path, title: str, parts: Sequence[Part], above: str = "") -> None:
    # Escaping is what keeps a user's names as text.
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("validation.report", ""),
        autoescape=True,
        finalize=lambda value: value if hasattr(value, "__html__") else visible(str(value)),
    )
    pages.filters["kind"] = lambda part: type(part).__name__
    pages.filters["breadth"], pages.globals["classes"] = _breadth, _classes
    pages.globals["nothing"] = NOTHING
    template = pages.get_template("page.html")
    write_text(path, template.render(title=title, above=above, parts=parts, version=__version__))
