"""The groups that ``to_arviz(X, y)`` adds, in the same form for every family."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from hdbayes.core.errors import InputError, counted, listing
from hdbayes.core.types import Data, NDArray

#: The dimension of the rows. ArviZ reserves "sample".
CASE = "case"


def has_data(X: Data, y: Data) -> bool:
    """Whether `to_arviz` was given data."""
    if (X is None) != (y is None):
        raise InputError("The log likelihood needs both X and y. Pass both, or neither.")
    return X is not None


def class_codes(classes: NDArray, y: Data, n_samples: int) -> NDArray:
    """Each label's index among a fitted model's classes."""
    codes = pd.Index(classes, dtype=object).get_indexer(np.ravel(y).astype(object))
    if len(codes) != n_samples or (codes < 0).any():
        raise InputError(
            f"y must hold one of the classes {listing(classes)} for each of "
            f"{counted(n_samples, 'sample')}."
        )
    return codes


def class_groups(logits: NDArray, codes: NDArray, seed: int) -> dict[str, Any]:
    """Keywords of `inference_data`, from (chain, draw, case, class) logits. Classes are indices."""
    log_probabilities = special.log_softmax(logits, axis=-1)
    noise = np.random.default_rng([seed, 2]).gumbel(size=logits.shape)
    own = log_probabilities[..., np.arange(len(codes)), codes]
    return data_groups(own, (log_probabilities + noise).argmax(axis=-1), codes)


def normal_groups(mean: NDArray, sd: NDArray | float, y: NDArray, seed: int) -> dict[str, Any]:
    """The same for normal noise around (chain, draw, case) means."""
    drawn = np.random.default_rng([seed, 2]).normal(mean, sd)
    return data_groups(stats.norm.logpdf(y, mean, sd), drawn, y)


def data_groups(log_likelihood: NDArray, drawn: NDArray, observed: NDArray) -> dict[str, Any]:
    """The three groups, each with the one variable ``y``. Give it the dimension `CASE`."""
    return {
        "log_likelihood": {"y": log_likelihood},
        "posterior_predictive": {"y": drawn},
        "observed_data": {"y": observed},
    }
