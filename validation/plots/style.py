"""What the plots share."""

import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any

from matplotlib import rc_context, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#555555")
LEGEND_ABOVE: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False}
_SIZE = (7.0, 4.5)
_LONGEST_NAME = 40


def colour(n: int) -> str:
    return COLOURS[n % len(COLOURS)]


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=_SIZE, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(name: object, fonts: Sequence[str] = (), most: int | None = _LONGEST_NAME) -> str:
    """A name as Matplotlib must be given it to show it as typed, cut to the `most` letters.

    A letter that neither the usual font nor these `fonts` have is given by its code, not a box.
    """
    text = "".join(c if c.isprintable() else " " for c in str(name))
    if most is not None and len(text) > most:
        text = text[: most - 1] + "…"
    if not text.isascii() and not _drawn_by_viewer():
        known = _letters_of(None).union(*(_letters_of([font]) for font in fonts))
        text = "".join(c if ord(c) in known else f"<{ord(c):04X}>" for c in text)
    if text.startswith("_"):  # a legend would leave it out
        text = f" {text}"
    return text.replace("$", r"\$")


def fonts_for(names: Iterable[str]) -> list[str]:
    """Installed fonts that have the letters of these names which the usual font lacks."""
    lacking = {ord(c) for name in names for c in name if c.isprintable()}
    lacking -= _letters_of(None)
    if not lacking or _drawn_by_viewer():
        return []
    found = []
    for font in fontManager.ttflist:
        usual = font.style == "normal" and "last resort" not in font.name.lower()
        if usual and lacking & _letters(font.fname):
            found.append(font.name)
            lacking -= _letters_of([font.name])
    return found


def _drawn_by_viewer() -> bool:
    """Whether text stays text in an SVG, so that the viewer's own fonts draw it."""
    return bool(rcParams["svg.fonttype"] == "none")


def _letters_of(family: list[str] | None) -> frozenset[int]:
    return _letters(findfont(FontProperties(family=family)))


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


def render(draw: Callable[[Axes], object], *forms: str, size: Any = _SIZE) -> dict[str, bytes]:
    """A plot as an image in each of the `forms`. It needs no screen, and leaves pyplot alone.

    An SVG keeps its text as text, so that a browser shows any script with its own fonts.
    """
    figure = Figure(figsize=size, layout="constrained")
    images = {}
    with (
        warnings.catch_warnings(),
        rc_context({"svg.fonttype": "none" if "svg" in forms else "path"}),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        draw(figure.subplots())
        for form in forms:
            figure.savefig(image := io.BytesIO(), format=form, dpi=130, bbox_inches="tight")
            figure.set_layout_engine("none")  # once is enough, and it is most of the work
            images[form] = image.getvalue()
    return images
