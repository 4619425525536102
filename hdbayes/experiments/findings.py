"""What experiments work on, and what they return."""

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from hdbayes.core.errors import InputError
from hdbayes.core.types import Data, NDArray


class TrainAndTest(NamedTuple):
    """Training cases, and test cases."""

    X: Data
    y: NDArray
    X_test: Data
    y_test: NDArray

    @classmethod
    def first(cls, n_train: int, X: NDArray, y: NDArray) -> "TrainAndTest":
        """Train on the first cases, and test on the rest."""
        if not 0 < n_train < len(y):
            raise InputError(f"n_train must leave some of the {len(y):,} cases for testing.")
        return cls(X[:n_train], y[:n_train], X[n_train:], y[n_train:])


@dataclass(frozen=True)
class Findings:
    """Tables and figures, each under the stem of the file that it is written to."""

    tables: dict[str, pd.DataFrame]
    figures: dict[str, Figure] = field(default_factory=dict)
