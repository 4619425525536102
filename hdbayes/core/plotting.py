"""The look that all plots share. It changes none of matplotlib's global settings."""

from collections.abc import Callable
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from hdbayes.core.errors import InputError

#: Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C7A00")
OURS, PEER = COLOURS[:2]
ORDERED_COLOURS = (COLOURS[0], COLOURS[2], COLOURS[1])  # low, middle, high
GREY = "#777777"


class Captioned(NamedTuple):
    """A figure, and how to read it."""

    figure: Figure
    caption: str


def captioned(plot: Callable[..., Axes], caption: str, size: tuple[float, float]) -> Captioned:
    """Draw a plot in a figure of its own."""
    figure, ax = new_figure(size=size)
    plot(ax=ax)
    return Captioned(figure, caption)


def require(subject: Any, kind: Any, description: str) -> Any:
    """Return `subject` if it is of that kind and, where it is a model, fitted."""
    if not isinstance(subject, kind):
        raise InputError(f"This plot is for {description}, not {type(subject).__name__}.")
    if isinstance(subject, BaseEstimator):
        check_is_fitted(subject)
    return subject


def prepare(ax: Axes | None, size: tuple[float, float] = (5.0, 3.6)) -> Axes:
    """The axes to draw on: the caller's, or new ones in a pyplot figure that a notebook shows."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=size, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (5.0, 3.6)
) -> tuple[Figure, Any]:
    """A figure for a file, with `size` for each of its axes. It needs no display and no closing."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def plain(name: object, limit: int = 40) -> str:
    """A user's name as a label: never read as mathematics, never hidden from a legend."""
    text = "".join(c if c.isprintable() else " " for c in str(name))
    text = text if len(text) <= limit else text[: limit - 1] + "…"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")
