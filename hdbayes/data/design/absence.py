"""Features whose absence is evidence, as is that of a protein below the limit of detection."""

from dataclasses import replace

import numpy as np

from hdbayes.core.columns import Columns, in_memory
from hdbayes.core.features import feature_label
from hdbayes.core.types import NDArray
from hdbayes.outcomes import Outcome

#: That any feature of a study is filled by chance. The folds do not repeat this one choice.
_CHANCE = 0.01
_FEWEST = 4  # gaps, and values
_BELOW = 3.0  # standard deviations


def fill_absent(
    columns: Columns, outcome: Outcome, groups: NDArray | None
) -> tuple[Columns, dict[str, float]]:
    """Put a low value in the gaps of each feature whose gaps plainly go with the outcome."""
    if not columns.is_held:
        return columns, {}
    values = in_memory(replace(columns, names=None))
    gaps = np.isnan(values)
    measured = ~gaps.all(axis=1)
    n_gaps = gaps[measured].sum(axis=0)
    tested = np.flatnonzero(np.minimum(n_gaps, measured.sum() - n_gaps) >= _FEWEST)
    if not len(tested):
        return columns, {}
    own = None if groups is None else groups[measured]
    chances = outcome.take(measured).chance_of(gaps[np.ix_(measured, tested)] * 1.0, own)
    if not len(telling := tested[chances < _CHANCE / len(tested)]):
        return columns, {}
    spread = np.nanstd(values[:, telling], axis=0)
    low = np.nanmean(values[:, telling], axis=0) - _BELOW * np.where(spread > 0, spread, 1)
    values[:, telling] = np.where(gaps[:, telling] & measured[:, None], low, values[:, telling])
    labels = [feature_label(columns.names, position) for position in telling]
    filled = replace(columns, source=values, rows=None, convert=None)
    return filled, dict(zip(labels, low.tolist(), strict=True))
