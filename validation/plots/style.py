"""What the plots share."""

import io
import warnings
from collections.abc import Callable, Iterable, Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ssd_models import Result

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#555555")
Results = Result | Iterable[Result] | Mapping[str, Result]


def colour(n: int) -> str:
    return COLOURS[n % len(COLOURS)]


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7, 4.5), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(name: object) -> str:
    """A name as Matplotlib must be given it to show it as typed, cut if it is very long."""
    text = "".join(c if c.isprintable() else " " for c in str(name))
    return (text if len(text) <= 40 else text[:39] + "…").replace("$", r"\$")


def by_label(results: Results) -> dict[str, Result]:
    if isinstance(results, Mapping):
        return dict(results)
    labelled: dict[str, Result] = {}
    for n, result in enumerate([results] if isinstance(results, Result) else results, 1):
        labelled[f"{result.method} ({n})" if result.method in labelled else result.method] = result
    return labelled


def render(
    draw: Callable[[Axes], object], form: str = "png", size: tuple[float, float] = (7, 4.5)
) -> bytes:
    """A plot as the bytes of an image. It needs no screen, and leaves pyplot alone."""
    figure, image = Figure(figsize=size, layout="constrained"), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw(figure.subplots())
        figure.savefig(image, format=form, dpi=130, bbox_inches="tight")
    return image.getvalue()
