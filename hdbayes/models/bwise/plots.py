"""Plots of a B-WISE fit: its terms, effects, interactions and residuals."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle
from math import ceil
from typing import TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from scipy import stats

from hdbayes.core.errors import InputError
from hdbayes.core.features import align_features
from hdbayes.core.plotting import (
    COLOURS,
    GREY,
    OURS,
    WIDTH,
    drawn,
    label_rows,
    new_figure,
    plain,
    prepare,
    require,
)
from hdbayes.core.summary import number_text
from hdbayes.core.targets import numeric_target
from hdbayes.core.types import Data, NDArray
from hdbayes.models.bwise import BWiseClassifier, BWiseRegressor
from hdbayes.models.bwise.predictors import find_predictor

Model: TypeAlias = BWiseRegressor | BWiseClassifier

_MOST_POINTS = 2000
_MOST_PANELS, _STACKED = 12, 3


def plot_terms(model: Model, *, top: int = 15, ax: Axes | None = None) -> Axes:
    """The posterior probability of the leading terms. Those of the best model are in colour."""
    chances = _bwise(model).term_probabilities_.head(top)
    ax = prepare(ax)
    colours = [OURS if term in model.terms_ else GREY for term in chances.index]
    ax.barh(range(len(chances)), chances, color=colours)
    label_rows(ax, chances.index)
    ax.set(xlim=(0, 1), xlabel="posterior probability")
    return ax


def plot_effect(
    model: Model,
    feature: str | int,
    partner: str | int | None = None,
    *,
    X: Data = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """A feature's effect with its credible band, and with `X` a rug of the data.

    With a `partner` there is a curve for each of its levels, or for a low, a middle and a high
    value of it.
    """
    table = _bwise(model).effect(feature, partner, level=level)
    ax = prepare(ax)
    if partner is None:
        _draw_effect(ax, table, OURS)
    else:
        groups = table.groupby(level=1, sort=False)
        shifts = np.linspace(-0.2, 0.2, len(groups) + 2)[1:-1]
        for (value, part), colour, shift in zip(groups, cycle(COLOURS), shifts, strict=False):
            _draw_effect(ax, part.droplevel(1), colour, _value_text(value), shift)
        if len(groups) <= len(COLOURS):
            ax.legend(title=plain(table.index.names[1]), frameon=False, fontsize="small")
    if X is not None and _is_curve(table.index.unique(0)):
        x = _thinned(_column(model, X, feature).to_numpy(float))
        ax.plot(x, 0 * x, "|", color=GREY, alpha=0.3, transform=ax.get_xaxis_transform())
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    ax.set(xlabel=plain(table.index.names[0]), ylabel=_effect_label(model))
    return ax


def plot_interaction(
    model: Model, first: str | int, second: str | int, *, X: Data = None, ax: Axes | None = None
) -> Axes:
    """The joint effect of two features: a surface, or curves if one is a factor or two-valued.

    With `X`, dots show where the data lie. Far from them, the surface is a guess.
    """
    across, up = _bwise(model).effect(first).index, model.effect(second).index
    if not (_is_curve(across) and _is_curve(up)):
        swap = _is_curve(up) or (not _is_curve(across) and len(up) > len(across))
        feature, partner = (second, first) if swap else (first, second)
        return plot_effect(model, feature, partner, X=X, ax=ax)
    across, up = (grid[np.linspace(0, len(grid) - 1, 25).astype(int)] for grid in (across, up))
    table = model.effect(first, second, values=across, partner_values=up)
    surface = table["effect"].to_numpy().reshape(len(across), len(up)).T
    ax = prepare(ax)
    filled = ax.contourf(across, up, surface, levels=14, cmap="RdBu_r", norm=CenteredNorm())
    ax.figure.colorbar(filled, ax=ax, label=_effect_label(model))
    if X is not None:
        x, y = (_thinned(_column(model, X, each).to_numpy(float)) for each in (first, second))
        ax.plot(x, y, ".", color="black", markersize=2, alpha=0.3, scalex=False, scaley=False)
    ax.set(xlabel=plain(across.name), ylabel=plain(up.name, 26))
    return ax


def plot_residuals(
    model: Model, X: Data, y: Data, feature: str | int | None = None, *, ax: Axes | None = None
) -> Axes:
    """Residuals against the fitted values, or against a feature.

    A classifier's residuals are averaged in bins, with the range that 95% of them should keep to.
    """
    fitted, residuals = _residuals(_bwise(model), X, y)
    x = pd.Series(fitted, name="fitted value") if feature is None else _column(model, X, feature)
    ax = prepare(ax)
    places = x.to_numpy()
    if x.dtype.kind not in "biuf":
        places, levels = pd.factorize(x, sort=True)
        ax.set_xticks(range(len(levels)), [plain(level, 16) for level in levels])
    if isinstance(model, BWiseClassifier):
        _draw_binned(ax, places.astype(float), fitted, residuals)
    else:
        ax.plot(_thinned(places), _thinned(residuals), ".", color=OURS, markersize=4, alpha=0.5)
        ax.set_ylabel("residual")
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.set_xlabel(plain(x.name))
    return ax


def plot_residual_quantiles(
    model: BWiseRegressor, X: Data, y: Data, *, ax: Axes | None = None
) -> Axes:
    """A regressor's ordered residuals against normal quantiles. Normal noise follows the line."""
    if not isinstance(_bwise(model), BWiseRegressor):
        raise InputError("Only a regressor has normal residuals. Use plot_residuals for classes.")
    (normal, ordered), (slope, intercept, _) = stats.probplot(_residuals(model, X, y)[1])
    ax = prepare(ax)
    ax.plot(normal, ordered, ".", color=OURS, markersize=4)
    ax.axline((0, intercept), slope=slope, color=GREY, linewidth=0.8)
    ax.set(xlabel="normal quantile", ylabel="ordered residual")
    return ax


def report_figures(model: Model, X: Data, y: Data) -> dict[str, Figure]:
    """The figures of a report by caption, given the training data."""
    matrix = model.model_matrix().to_numpy()
    mains = [(j,) for j in np.flatnonzero(matrix.diagonal()).tolist()]
    pairs = [tuple(pair) for pair in np.argwhere(np.triu(matrix, 1)).tolist()]
    figures = {"Probability of each term": drawn(partial(plot_terms, model, top=10))}
    for caption, plot, terms in (
        ("Effects in the best model, with 95% bands", plot_effect, mains),
        ("Interactions in the best model", plot_interaction, pairs),
    ):
        if len(terms) > _MOST_PANELS:
            caption += f": the {_MOST_PANELS} widest in range, of {len(terms)}"
            terms = sorted(terms, key=partial(_spread, model), reverse=True)[:_MOST_PANELS]
        for start in range(0, len(terms), _STACKED):
            some = [partial(plot, model, *term, X=X) for term in terms[start : start + _STACKED]]
            figures[caption + f", from number {start + 1}" * (start > 0)] = _panels(some)
    checks = [partial(plot_residuals, model, X, y)]
    if isinstance(model, BWiseRegressor):
        checks.append(partial(plot_residual_quantiles, model, X, y))
    return figures | {"Residuals on the training data": _panels(checks)}


def _bwise(model: Model) -> Model:
    return require(model, Model, "BWiseRegressor and BWiseClassifier")


def _panels(plots: Sequence[Callable[..., Axes]]) -> Figure:
    figure, axes = new_figure(len(plots), size=(WIDTH, 2.8))
    for plot, ax in zip(plots, np.ravel(axes), strict=True):
        plot(ax=ax)
    return figure


def _spread(model: Model, term: tuple[int, ...]) -> float:
    """The range of an effect; for a pair, of what the two main effects do not add up to."""
    effect = model.effect(*term)["effect"]
    if len(term) == 2:
        for axis in (0, 1):
            effect = effect - effect.groupby(level=axis).transform("mean")
    return effect.max() - effect.min()


def _is_curve(values: pd.Index) -> bool:
    return values.dtype.kind == "f" and len(values) > 2


def _draw_effect(
    ax: Axes, table: pd.DataFrame, colour: str, label: str | None = None, shift: float = 0.0
) -> None:
    if _is_curve(table.index):
        ax.plot(table.index, table["effect"], color=colour, label=label)
        ax.fill_between(table.index, table["low"], table["high"], color=colour, alpha=0.2, lw=0)
        return
    places = np.arange(len(table))
    ax.vlines(places + shift, table["low"], table["high"], color=colour)
    ax.plot(places + shift, table["effect"], "o", color=colour, label=label)
    labels = [_value_text(value) for value in table.index]
    ax.set_xticks(places, labels, rotation=90 if len("".join(labels)) > 30 else 0)
    ax.set_xlim(-0.5, len(table) - 0.5)


def _draw_binned(ax: Axes, x: NDArray, chance: NDArray, residuals: NDArray) -> None:
    n_bins = min(30, ceil(len(x) ** 0.5))
    bins = x if len(np.unique(x)) <= n_bins else pd.qcut(x, n_bins, labels=False, duplicates="drop")
    rows = pd.DataFrame({"x": x, "residual": residuals, "variance": chance * (1 - chance)})
    groups = rows.groupby(bins)
    means = groups.mean()
    bound = 1.96 * np.sqrt(means["variance"] / groups.size())
    ax.fill_between(means["x"], -bound, bound, color=GREY, alpha=0.2, lw=0)
    ax.plot(means["x"], means["residual"], "o", color=OURS, markersize=4)
    ax.set_ylabel("mean residual in a bin")


def _residuals(model: Model, X: Data, y: Data) -> tuple[NDArray, NDArray]:
    if isinstance(model, BWiseClassifier):
        fitted = model.predict_proba(X)[:, 1]
        y = np.ravel(y) == model.classes_[1]
    else:
        fitted = np.asarray(model.predict(X))
    return fitted, numeric_target(y, len(fitted)) - fitted


def _column(model: Model, X: Data, feature: str | int) -> pd.Series:
    names = list(model.model_matrix().columns)
    j = find_predictor(names, feature)
    column = pd.DataFrame(align_features(model, X)).iloc[:, j]
    return column.infer_objects().rename(names[j])


def _thinned(values: NDArray) -> NDArray:
    return values[:: ceil(len(values) / _MOST_POINTS)]


def _value_text(value: str | float) -> str:
    if isinstance(value, str):
        return plain(value, 16)
    return f"{value:.0f}" if float(value).is_integer() else number_text(value)


def _effect_label(model: Model) -> str:
    if isinstance(model, BWiseClassifier):
        return f"effect on log odds of {plain(model.classes_[1], 14)}"
    return "effect"
