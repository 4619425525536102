"""A fit in words and tables: its models, its terms and their effects."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from hdbayes.core.errors import counted, listing
from hdbayes.core.types import Data, NDArray
from hdbayes.models.bwise.average import Average
from hdbayes.models.bwise.basis import Basis, Encoding
from hdbayes.models.bwise.fitting import MAX_PAIR_COLUMNS, Ranking
from hdbayes.models.bwise.formulas import formula_of, main_term, pair_term
from hdbayes.models.bwise.predictors import Variable
from hdbayes.models.bwise.space import LINEAR, SMOOTH

_GRID_POINTS = 60

_LEAST_SHOWN = 0.01


def model_table(predictors: Sequence[Variable], ranking: Ranking) -> pd.DataFrame:
    """The ranked models, best first."""
    return pd.DataFrame(
        {
            "probability": ranking.probabilities,
            "log_bayes_factor": ranking.log_bayes_factors,
            "formula": [formula_of(predictors, model) for model in ranking.models],
        }
    )


def term_probabilities(predictors: Sequence[Variable], ranking: Ranking) -> pd.Series:
    """Every main effect, and every pair that was met, the most probable first."""
    chances = {
        main_term(predictor, form): ranking.form_probabilities[j, form]
        for j, predictor in enumerate(predictors)
        if predictor.width
        for form in (LINEAR, SMOOTH)[: 1 + predictor.can_be_smooth]
    }
    for j, k in np.argwhere(ranking.pair_probabilities > 0):
        chances[pair_term(predictors, (j, k))] = ranking.pair_probabilities[j, k]
    series = pd.Series(chances, name="probability", dtype=float).rename_axis("term").clip(upper=1)
    return series.sort_values(ascending=False, kind="stable", key=lambda p: p.round(12))


def whole_range(predictor: Variable) -> list[str] | list[float]:
    """Values that trace a predictor's effect: a grid that is even after warping, or its levels."""
    if not predictor.can_be_smooth:
        return typical_values(predictor)
    low, high = predictor.quantiles[0], predictor.quantiles[-1]
    fine = np.linspace(low, high, 4096)
    even = np.linspace(0, 1, _GRID_POINTS)
    return np.interp(even, predictor.scale(fine, clip=True), fine).tolist()


def typical_values(predictor: Variable) -> list[str] | list[float]:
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


def term_table(chances: pd.Series, best: set[str]) -> pd.DataFrame:
    """The terms that are worth a line."""
    table = chances[(chances >= _LEAST_SHOWN) | chances.index.isin(best)].reset_index()
    return table.assign(in_best_model=np.where(table["term"].isin(best), "yes", ""))


def legend(predictors: Sequence[Variable], ranking: Ranking) -> str:
    """What the symbols in the formulas mean."""
    symbols = ["L(x) is a linear effect", "S(x) a smooth one"]
    symbols += ["F(x) a factor"] * any(predictor.levels for predictor in predictors)
    symbols += ["a:b an interaction"]
    if any(model.tensors for model in ranking.models):
        symbols += ["a::b an interaction that bends in both inputs at once"]
    return f"In a formula, {', '.join(symbols[:-1])}, and {symbols[-1]}."


def averaging_note(ranking: Ranking, size: int) -> str:
    """What the probabilities mean, and which models make the predictions."""
    share = f"{ranking.probabilities[:size].sum():.0%}"
    used = f"average the best {size:,}, which hold {share}" if size > 1 else "use the best alone"
    return f"Probabilities are relative to the models that were scored. Predictions {used}."


def data_notes(encoding: Encoding, ranking: Ranking) -> Iterator[str]:
    """What was done to the inputs, which a reader of the formulas must know."""
    predictors = encoding.predictors
    warps = [f"{each.name} as {_warp_text(each)}" for each in predictors if each.warp]
    if warps:
        yield (
            f"Skewed inputs were warped, and 'linear' means linear in the warped input: "
            f"{'; '.join(warps)}."
        )
    if constant := [predictor.name for predictor in predictors if not predictor.width]:
        yield f"Left out as constant: {listing(constant, 12)}."
    if barred := [pair_term(predictors, pair) for pair in sorted(ranking.barred)]:
        yield (
            f"{counted(len(barred), 'pair')} of factors could not interact, for an empty cell or "
            f"more than {MAX_PAIR_COLUMNS} coefficients: {listing(barred)}."
        )
    if encoding.clip:
        yield "A value beyond an input's training range is treated as the nearest end of it."


def _warp_text(predictor: Variable) -> str:
    low, high = predictor.quantiles[0], predictor.quantiles[-1]
    margin = (high - low) / abs(predictor.warp)
    digits = 3 + max(0, int(np.log10(max(abs(low), abs(high), margin) / margin)))
    if predictor.warp < 0:
        return f"-log({high + margin:.{digits}g} - {predictor.name})"
    shift = margin - low
    return f"log({predictor.name} {'+' if shift >= 0 else '-'} {abs(shift):.{digits}g})"
