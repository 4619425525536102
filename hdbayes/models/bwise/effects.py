"""Effects: how the regression function moves with one or two predictors."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hdbayes.core.types import Data, NDArray
from hdbayes.models.bwise.average import Average
from hdbayes.models.bwise.basis import Basis
from hdbayes.models.bwise.predictors import Predictor

_GRID_POINTS = 60


def whole_range(predictor: Predictor) -> list[str] | list[float]:
    """Values that trace a predictor's effect: a grid that is even after warping, or its levels."""
    if not predictor.can_be_smooth:
        return typical_values(predictor)
    low, high = predictor.quantiles[0], predictor.quantiles[-1]
    fine = np.linspace(low, high, 4096)
    even = np.linspace(0, 1, _GRID_POINTS)
    return np.interp(even, predictor.scale(fine, clip=True), fine).tolist()


def typical_values(predictor: Predictor) -> list[str] | list[float]:
    """A low, a middle and a high value, or a factor's levels."""
    if predictor.levels:
        return list(predictor.levels)
    low, *inner, high = predictor.quantiles
    return sorted(set(inner) if predictor.can_be_smooth and inner[0] < inner[-1] else {low, high})


def effect_table(
    basis: Basis, average: Average, atom_means: NDArray, at: Mapping[int, Data], level: float
) -> pd.DataFrame:
    """Partial dependence, centred, on the grid of the given predictors' values.

    A column is a product of two predictors' atoms. So to average over the other predictors'
    training values is to put in their atoms' means.
    """
    names = [basis.predictors[j].name for j in at]
    grid = pd.MultiIndex.from_product([np.atleast_1d(v) for v in at.values()], names=names)
    atoms = np.repeat(atom_means[:, None], len(grid), axis=1)
    baseline = basis.build(atom_means[:, None], average.columns)
    for axis, j in enumerate(at):
        basis.set_atoms(atoms, j, basis.predictors[j].read(pd.Series(grid.get_level_values(axis))))
    mixture = average.contrast(basis.build(atoms, average.columns) - baseline)
    low, high = mixture.interval(level).T
    index = grid if len(at) > 1 else grid.get_level_values(0)
    return pd.DataFrame({"effect": mixture.mean(), "low": low, "high": high}, index=index)
