"""A panel for a continuous response."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from hdbayes.core.columns import Aligned
from hdbayes.core.errors import InputError
from hdbayes.core.targets import numeric_target
from hdbayes.core.types import Data, NDArray
from hdbayes.models.arviz_groups import data_groups
from hdbayes.models.base import Regressor
from hdbayes.models.panel.draws import PanelDraws
from hdbayes.models.panel.estimator import ProjectedPanel
from hdbayes.models.panel.state import LinearPanel
from hdbayes.models.predictive import Predictive
from hdbayes.outcomes import Continuous
from hdbayes.outcomes.scale import ResponseScale


class PanelRegressor(Regressor, ProjectedPanel):
    """Predict a number from a small panel of features, with honest intervals.

    The panel imitates an average of regressions on all the features, which overfits less
    than a panel chosen against the noisy response. Its scale and its intervals come from inner
    folds that repeat the whole choice. A missing value counts as the feature's mean and widens
    the interval, and a new value is clipped about a standard deviation beyond the training range.

    A positive, skewed response is modelled by its logarithm if the inner folds favour that.
    Predictions are in the response's own units, and never negative if no training response was.

    Parameters
    ----------
    k : int or None, default=10
        The features in the panel. None gives the model of all the features itself.
    reference : callable, Reference, "horseshoe" or "ridge", optional
        A NumPyro program for the panel to imitate, which is fitted in every inner fold.
    n_screened : int, optional
        Give it only this many of each fold's best features. The horseshoe's default is 100.
    covariates : list of str or int, optional
        Columns that are always in the model, such as age and stage: numbers or categories. The
        panel is chosen for what it adds to them. They are columns of X, of an AnnData's ``obs``,
        or fields of a `Study`.
    batch : str, int or False, optional
        The column of batches, plates, sites or cohorts, named like a covariate. By default it is
        found by its name; False does without. Batches are brought to one scale, and the panel must
        add to each batch's mix of outcomes. A new sample need not name its batch.
    include : list of str or int, optional
        Features that must be in the panel. They count towards `k`.
    candidates : list of str or int, optional
        The only features that the model may use, besides those in `include`.
    as_is : bool, default=False
        Predict every sample from its values. By default, one that the model cannot speak for gets
        the answer of no features: see `hdbayes.check_samples`.
    progress : bool, default=False
        Show a bar if the work is long.
    random_state : int, RandomState or None, default=0
        Seeds a reference program, and the draws of `to_arviz`. Nothing else is random.

    Attributes
    ----------
    selected_, selected_names_ : ndarray
        The panel's columns and names, in the order in which they were chosen.
    coef_ : ndarray
        A coefficient for each feature of the panel, in its own units.
    covariate_coef_ : pandas.Series
        A coefficient for each numeric covariate, and for each level but the commonest.
    intercept_ : float
    response_scale_ : named tuple
        If its ``logged`` is true, the coefficients and the intercept are of the natural logarithm.

    Examples
    --------
    >>> from hdbayes.models.panel import simulate_panel
    >>> X, y, truth = simulate_panel(100, 500, n_active=3, effect=1.0)
    >>> model = PanelRegressor(k=3).fit(X, y)
    >>> sorted(model.selected_.tolist()) == truth["active"].tolist()
    True
    >>> model.predict_interval(X[:2]).shape
    (2, 2)
    """

    @property
    def response_scale_(self) -> ResponseScale:
        return self._link.law.response

    def _check_outcome(self, outcome: Continuous) -> None:
        if np.ptp(outcome.values) == 0:
            raise InputError(
                f"The response is {outcome.values[0]:g} in every sample that a fit learns from, so "
                "there is nothing to predict. Check that it is the right column."
            )

    def _mean(self, aligned: Aligned) -> NDArray:
        return self.response_scale_.mean(self._location(aligned))

    @property
    def _level_variance(self) -> float:
        """Of a new batch's level, judged by those in training."""
        coding = self.fitted.inputs.batch_coding
        if coding is None or self._link.n_recalibrated:
            return 0.0
        levels = np.append(0, self._link.covariate_coef[-len(coding.means) :] / coding.scales)
        return float(levels.var(ddof=1) * (1 + 1 / len(levels)))

    def plain_predictor(self) -> dict[str, Any] | None:
        plain = super().plain_predictor()
        return plain and plain | {"new_batch_variance": self._level_variance}

    def _laws(self, aligned: Aligned) -> Iterator[Predictive]:
        noise = self._link.law
        variance = np.full(aligned.shape[0], noise.scale**2)
        if isinstance(self._learned, LinearPanel):
            variance += self._link.gain**2 * self._learned.gap_variance(aligned.source)
        scale = np.sqrt(variance + (self.known_batches(aligned) < 0) * self._level_variance)
        yield Predictive(
            np.ones(1), self._location(aligned)[None], scale[None], noise.df, noise.response
        )

    def _data_groups(self, draws: PanelDraws, scores: NDArray, y: Data) -> dict[str, Any]:
        assert draws.noise_sd is not None
        y, scale = numeric_target(y, scores.shape[-1]), self.response_scale_
        sd, rng = draws.noise_sd[..., None], np.random.default_rng([self._learned.seed, 2])
        density = stats.norm.logpdf(scale.forward(y), scores, sd) + scale.log_jacobian(y)
        return data_groups(density, scale.back(rng.normal(scores, sd)), y)
