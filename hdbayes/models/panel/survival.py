"""A panel for a time to an event."""

from typing import Any

import numpy as np

from hdbayes.core.errors import InputError
from hdbayes.core.types import Data, NDArray
from hdbayes.models.arviz_groups import data_groups
from hdbayes.models.panel import describe
from hdbayes.models.panel.draws import PanelDraws
from hdbayes.models.panel.estimator import ProjectedPanel
from hdbayes.outcomes.hazard import Baseline
from hdbayes.outcomes.survival import Survival, read_times
from hdbayes.outcomes.survival_scores import concordance


class PanelSurvival(ProjectedPanel):
    """Predict survival from a small panel of features, under proportional hazards.

    ``y`` is a data frame with the columns ``time`` and ``event``, or scikit-survival's structured
    array. Times may be censored on the right, tied, or zero. A third column, ``competing``, marks
    any samples in which another event came first. The panel imitates a model of all the
    features, as in `PanelRegressor`. Its scale and the baseline hazard come from inner folds that
    repeat the whole choice, so that its curves are not too far apart.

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
        Makes the log relative hazard 0 for a sample at the training means.

    Examples
    --------
    >>> from hdbayes.models.panel import simulate_panel_survival
    >>> X, y, _ = simulate_panel_survival(150, 500, n_active=3, effect=1.0)
    >>> model = PanelSurvival(k=5).fit(X[:100], y[:100])
    >>> model.score(X[100:], y[100:]) > 0.7
    True
    >>> model.predict_survival(X[100:], [0.5, 1, 2]).shape
    (50, 3)
    """

    kind = Survival
    citations = (describe.PROJECTION, describe.COX)

    @property
    def baseline_(self) -> Baseline:
        """The baseline hazard, with the follow-up and the coding that it was learned from."""
        return self._link.law

    def predict(self, X: Data) -> NDArray:
        """Return each sample's log hazard, relative to a sample at the training means."""
        return self._location(self._align(X))

    def predict_survival(self, X: Data, times: Data) -> NDArray:
        """Return the chance of outliving each time, as a (samples, times) array.

        The curves are flat after the last event in training, and end with its follow-up.
        """
        return self.baseline_.survival(self.predict(X), self._followed(times))

    def predict_incidence(self, X: Data, times: Data) -> NDArray:
        """Return the chance of the event by each time, as a (samples, times) array.

        It is one minus `predict_survival`, unless events compete. That then imagines them away,
        and this allows for them.
        """
        return self.baseline_.incidence(self.predict(X), self._followed(times))

    def _followed(self, times: Data) -> NDArray:
        if np.ndim(times) > 1:
            raise InputError(f"times must be a list of times, not of shape {np.shape(times)}.")
        at, hazard = read_times(np.atleast_1d(times), "times"), self.baseline_
        if (at > hazard.latest).any():
            raise InputError(
                f"The model cannot give survival at {at.max():g}: in training, "
                f"{hazard.coding.time_heading!r} went no further than {hazard.follow_up:.4g}. Give "
                "--times within that, in the same unit."
            )
        return at

    def log_predictive_density(self, X: Data, y: Data) -> NDArray:
        """Return each outcome's log likelihood, under a smoothed baseline hazard."""
        risk = self.predict(X)
        outcome = Survival.of(y, len(risk), need_events=False)
        return self._link.law.log_likelihood(outcome.time, outcome.event, risk)

    def score(self, X: Data, y: Data) -> float:
        """Return Harrell's concordance: 0.5 is chance, and 1 a perfect order."""
        risk = self.predict(X)
        outcome = Survival.of(y, len(risk), need_events=False)
        return concordance(outcome.time, outcome.event, risk)

    def report_times(self) -> NDArray:
        """Return a few round times within the follow-up of the training samples."""
        from matplotlib.ticker import MaxNLocator

        last = self._link.law.times[-1]
        ticks = np.array(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, last))
        return ticks[(ticks > 0) & (ticks <= last)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _check_outcome(self, outcome: Survival) -> None:
        if not outcome.event.any():
            raise InputError(
                "There is no event among the samples that a fit learns from. Check the coding of "
                "the event."
            )

    def _data_groups(self, draws: PanelDraws, scores: NDArray, y: Data) -> dict[str, Any]:
        outcome, hazard = Survival.of(y, scores.shape[-1], need_events=False), self._link.law
        drawn = hazard.draw(np.random.default_rng([self._learned.seed, 2]), scores)
        likelihood = hazard.log_likelihood(outcome.time, outcome.event, scores)
        return data_groups(likelihood, drawn, outcome.time)
