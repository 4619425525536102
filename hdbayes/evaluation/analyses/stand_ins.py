"""The features that could replace each of a panel's, with the model left as it is."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, stats

from hdbayes.core.columns import Aligned, dense
from hdbayes.core.errors import collect_warnings
from hdbayes.core.features import feature_label
from hdbayes.core.types import Matrix, NDArray
from hdbayes.data.design.dataset import Dataset
from hdbayes.evaluation.analyses.features import nuisance_of

_EACH, _MOST_FEATURES, _MOST_SAMPLES = 3, 200, 60
_CHANCE = 0.05  # that a feature gets a stand-in by luck
_COLUMNS = ["feature", "stand-in", "correlation", "intercept", "slope", "cost", "cost of a gap"]


def find_stand_ins(data: Dataset, model: Any, inputs: Aligned) -> pd.DataFrame:
    """`inputs` has the panel's values in the samples of `data`, with any batches on one scale."""
    values = dense(inputs.source)
    positions, correlations = _most_correlated(data, model.selected_, values[:, :_MOST_FEATURES])
    n_units = len(values) if data.groups is None else len(np.unique(data.groups))
    df = max(n_units - 2 - nuisance_of(data).shape[1], 1)
    t = stats.t.isf(_CHANCE / 2 / len(data.X.visible), df)
    clear = abs(correlations) > t / np.hypot(t, np.sqrt(df))
    others = dict(zip(positions[clear], dense(data.X.take(positions[clear])).T, strict=True))
    some = np.linspace(0, len(values) - 1, min(len(values), _MOST_SAMPLES)).astype(int)

    def predicted(j: int, columns: list[NDArray]) -> list[NDArray]:
        """Those samples, with each of the columns in place of feature j."""
        rows = np.tile(some, len(columns))
        changed = values[rows]
        changed[:, j] = np.concatenate([column[some] for column in columns])
        given = replace(inputs.of_rows(rows), source=changed, batches=None)
        with collect_warnings():
            return np.split(data.outcome.take(rows).predicted_by(model, given), len(columns))

    table, outcome = [], data.outcome.take(some)
    for j in np.flatnonzero(clear.any(axis=0)):
        own = positions[clear[:, j], j]
        lines = [_line(others[position], values[:, j]) for position in own]
        guesses = [a + b * others[position] for position, (a, b) in zip(own, lines, strict=True)]
        before, *after = predicted(int(j), [values[:, j], *guesses, np.full(len(values), np.nan)])
        *costs, of_gap = (outcome.divergence(before, each) for each in after)
        for i in np.argsort(costs):
            names = model.selected_names_[j], feature_label(data.X.names, own[i])
            table.append((*names, correlations[i, j], *lines[i], costs[i], of_gap))
    return pd.DataFrame(table, columns=_COLUMNS)


def _most_correlated(data: Dataset, panel: NDArray, values: NDArray) -> tuple[NDArray, NDArray]:
    """(stand-ins, features) positions and correlations, net of the covariates, in one pass."""
    basis = linalg.orth(np.column_stack([np.ones(len(values)), nuisance_of(data)]))

    def directions(block: Matrix) -> NDArray:
        block = dense(block).astype(float)
        centred = np.ma.masked_invalid(block - np.fmax.reduce(block)).anom(axis=0).filled(0)
        left = centred - basis @ (basis.T @ centred)
        length = np.linalg.norm(left, axis=0)
        return left / np.where(length > 1e-7 * np.linalg.norm(centred, axis=0), length, np.inf)

    def strongest(positions: NDArray, correlations: NDArray) -> tuple[NDArray, NDArray]:
        best = np.argsort(-abs(correlations), axis=0, kind="stable")[:_EACH]
        return np.take_along_axis(positions, best, 0), np.take_along_axis(correlations, best, 0)

    def of_block(block: Matrix, start: int) -> tuple[NDArray, NDArray]:
        positions = start + np.arange(block.shape[1])[:, None]
        correlations = directions(block).T @ wanted * ~np.isin(positions, panel)
        return strongest(np.broadcast_to(positions, correlations.shape), correlations)

    wanted = directions(values)
    parts = [part for _, part in data.X.map_blocks(of_block, 4 * max(values.shape))]
    return strongest(*map(np.vstack, zip(*parts, strict=True)))


def _line(x: NDArray, y: NDArray) -> tuple[float, float]:
    both = ~np.isnan(x + y)
    slope, intercept = np.linalg.lstsq(np.vander(x[both], 2), y[both])[0]
    return float(intercept), float(slope)
