"""Each value's normal score among some reference features of its own sample."""

import numpy as np
import pandas as pd
from scipy import special

from hdbayes.core.columns import Columns, dense
from hdbayes.core.errors import InputError, counted, listing
from hdbayes.core.features import ONE_ASSAY
from hdbayes.core.types import NDArray

#: About how far a feature's normal score moves from one platform to another.
PLATFORM_SPREAD = 0.5
_MOST_REFERENCES, _LOOKED_AT = 200, 2000

References = tuple[str | int, ...]


def choose_references(columns: Columns, given: References) -> References:
    """Those given, or else features from the lowest level to the highest that have few gaps."""
    if not given:
        some = columns.visible[:: 1 + len(columns.visible) // _LOOKED_AT]
        if columns.names is not None:
            some = some[~pd.Index(columns.names).duplicated(keep=False)[some]]
        ranks = pd.DataFrame(dense(columns.take(some))).rank(axis=1, pct=True)
        ranks = ranks.loc[:, ranks.count() >= max(ranks.count().median(), 1)]
        by_level = some[ranks.mean().sort_values(kind="stable").index]
        picks = np.unique(np.linspace(0, len(by_level) - 1, _MOST_REFERENCES).round().astype(int))
        chosen = np.sort(by_level[picks[: len(by_level)]])
        given = tuple((chosen if columns.names is None else columns.names[chosen]).tolist())
    if len(given) < ONE_ASSAY // 2:
        raise InputError(f"{counted(len(given), 'feature')} are too few to take ranks among.")
    return given


def reference_values(columns: Columns, references: References) -> NDArray:
    """Found by name, or by position."""
    named = {} if columns.names is None else {name: j for j, name in enumerate(columns.names)}
    if absent := [key for key in references if isinstance(key, str) and key not in named]:
        raise InputError(f"The ranks are among {listing(absent)}, which the data lack.")
    return dense(columns.take([named[key] if isinstance(key, str) else key for key in references]))


def normal_scores(values: NDArray, references: NDArray) -> NDArray:
    """A tie counts as half. A sample that lacks most of its references has no scores."""
    scores = np.full(values.shape, np.nan)
    for row, own in enumerate(np.sort(references, axis=1)):
        if 2 * len(own := own[~np.isnan(own)]) >= references.shape[1]:
            below = np.searchsorted(own, values[row]) + np.searchsorted(own, values[row], "right")
            scores[row] = special.ndtri((below + 1) / (2 * len(own) + 2))
    return np.where(np.isnan(values), np.nan, scores)
