"""The look that all plots share. It changes none of matplotlib's global settings."""

import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from hdbayes.core.errors import InputError

#: Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C7A00")
OURS, PEER = COLOURS[:2]
ORDERED_COLOURS = (COLOURS[0], COLOURS[2], COLOURS[1])  # low, middle, high
GREY = "#777777"
#: In inches. At this width, small text is still 9 pixels high on a phone.
WIDTH = 3.9
_HEIGHT, _LINE, _TALLEST_ROWS = 3.3, 0.145, 5.5
_ROW_LABEL, _LEGEND, _LONGEST_NAME = 21, 48, 110  # in characters
_OWN = "hdbayes"  # Only a figure that was made here may grow to fit its labels.


class Captioned(NamedTuple):
    """A figure, and how to read it."""

    figure: Figure
    caption: str


def captioned(plot: Callable[..., Axes], caption: str) -> Captioned:
    """Draw a plot in a figure of its own."""
    return Captioned(drawn(plot), caption)


def drawn(plot: Callable[..., Axes]) -> Figure:
    """A plot in a figure that suits the report."""
    figure, ax = new_figure()
    figure.set_gid(_OWN)
    plot(ax=ax)
    return figure


def require(subject: Any, kind: Any, description: str) -> Any:
    """Return `subject` if it is of that kind and, where it is a model, fitted."""
    if not isinstance(subject, kind):
        raise InputError(f"This plot is for {description}, not {type(subject).__name__}.")
    if isinstance(subject, BaseEstimator):
        check_is_fitted(subject)
    return subject


def prepare(ax: Axes | None, height: float = _HEIGHT) -> Axes:
    """The axes to draw on: the caller's, or new ones in a pyplot figure that a notebook shows."""
    if ax is None:
        import matplotlib.pyplot as plt

        figure, ax = plt.subplots(figsize=(1.3 * WIDTH, height), layout="constrained")
        figure.set_gid(_OWN)
    _resize(ax, height)
    ax.locator_params(nbins=5)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (WIDTH, _HEIGHT)
) -> tuple[Figure, Any]:
    """A figure for a file, with `size` for each of its axes. It needs no display and no closing."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def colours(count: int) -> list[str]:
    """So many colours, all different."""
    if count <= len(COLOURS):
        return list(COLOURS[:count])
    shades = colormaps["tab10" if count <= 10 else "turbo"](np.linspace(0, 1, count))
    return [to_hex(shade) for shade in shades]


def label_rows(ax: Axes, names: Iterable[object], row: float = 0.2) -> None:
    """Name the rows from the top down, and give each the height that the names need."""
    labels = [plain(name, _ROW_LABEL) for name in names]
    ax.set_yticks(range(len(labels)), labels, fontsize="small")
    ax.set_ylim(len(labels) - 0.4, -0.6)
    _resize(ax, 0.8 + len(labels) * _row_height(labels, row))


def fitting_rows(names: Sequence[object], row: float = 0.2) -> int:
    """How many of these rows a printed page has room for."""
    height = _row_height([plain(name, _ROW_LABEL) for name in names], row)
    return min(len(names), int(_TALLEST_ROWS / height))


def legend(ax: Axes, **style: Any) -> Axes:
    """Put the legend above the axes, in as many columns as fit."""
    if not (labels := ax.get_legend_handles_labels()[1]):
        return ax
    lines = [line for label in labels for line in label.split("\n")]
    columns = max(1, _LEGEND // (max(map(len, lines)) + 5))
    style |= {"frameon": False, "fontsize": "small", "ncols": columns, "columnspacing": 1}
    style |= {"handlelength": 1.4, "handletextpad": 0.5, "labelspacing": 0.3}
    if isinstance(figure := ax.figure, Figure) and figure.get_gid() == _OWN:
        figure.legend(loc="outside upper center", **style)
        _resize(ax, figure.get_figheight() + _LINE * (len(lines) + 0.3 * len(labels)) / columns)
    else:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), **style)
    return ax


def numbered(names: Iterable[Any]) -> dict[Any, str]:
    """A number for each class, if their names are too long to stand side by side."""
    numbers = {name: str(number) for number, name in enumerate(names, 1)}
    return numbers if sum(len(str(name)) + 1 for name in numbers) > 28 else {}


def plain(name: object, width: int = 38) -> str:
    """A user's name as a label: wrapped, never read as mathematics, never hidden from a legend."""
    text, half = "".join(c if c.isprintable() else " " for c in str(name)), _LONGEST_NAME // 2
    text = text if len(text) <= _LONGEST_NAME else f"{text[:half]}…{text[-half:]}"
    text = textwrap.fill(text, width)
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def _row_height(labels: list[str], least: float) -> float:
    return max(least, 0.02 + _LINE * max((label.count("\n") + 1 for label in labels), default=1))


def _resize(ax: Axes, height: float) -> None:
    if isinstance(figure := ax.figure, Figure) and figure.get_gid() == _OWN:
        figure.set_figheight(height)
