"""Predictions of samples that a model did not learn from, and what follows from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hdbayes.core.types import NDArray
from hdbayes.evaluation.uncertainty import smallest_adequate, standard_error
from hdbayes.outcomes import Outcome

MODEL = "this model"


@dataclass(frozen=True, eq=False)
class Assessment:
    """Held-out predictions, whatever scheme made them: each (repeats, samples, columns).

    Attributes
    ----------
    predictions : dict
        By predictor: `MODEL`, any rivals, and the outcome's baseline.
    scheme : str
        How the samples were held out, in words.
    by_size : dict
        The predictions at each panel size, if several were compared.
    panels : tuple of ndarray
        The features that each fold kept, if the model selects any.
    """

    outcome: Outcome
    predictions: Mapping[str, NDArray]
    scheme: str
    groups: NDArray | None = None
    seed: int = 0
    by_size: Mapping[int, NDArray] = field(default_factory=dict)
    panels: tuple[NDArray, ...] = ()

    def scores(self, predictions: NDArray) -> dict[str, float]:
        """One predictor's scores, pooled over samples and averaged over repeats."""
        repeats = [self.outcome.scores(repeat) for repeat in predictions]
        return {name: float(np.mean([scores[name] for scores in repeats])) for name in repeats[0]}

    def losses(self, predictions: NDArray) -> NDArray:
        """One predictor's loss on each sample, averaged over repeats."""
        return np.mean([self.outcome.losses(repeat) for repeat in predictions], axis=0)

    def gain_over(self, rival: str) -> tuple[float, float]:
        """How much lower the model's mean loss is than a rival's, with its standard error."""
        gains = self.losses(self.predictions[rival]) - self.losses(self.predictions[MODEL])
        return float(gains.mean()), standard_error(gains, self.groups)

    @property
    def comparison(self) -> pd.DataFrame:
        rows = {name: self.scores(each) for name, each in self.predictions.items()}
        return pd.DataFrame.from_dict(rows, orient="index")

    @property
    def has_signal(self) -> bool:
        n_independent = len(self.outcome if self.groups is None else np.unique(self.groups))
        return self.outcome.has_signal(*self.gain_over(self.outcome.baseline_name), n_independent)

    @property
    def suggested_size(self) -> int | None:
        losses = {size: self.losses(each) for size, each in self.by_size.items()}
        return smallest_adequate(losses, self.groups) if losses else None
