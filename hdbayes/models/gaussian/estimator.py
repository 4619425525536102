"""`GaussianClassifier`: options, checks and the scikit-learn face."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdbayes.core.columns import Columns, dense
from hdbayes.core.errors import InputError, counted
from hdbayes.core.options import check_choice, check_flag, check_number
from hdbayes.core.types import Data, NDArray, Seed
from hdbayes.models.arviz_groups import class_codes, has_data
from hdbayes.models.citations import LI_2010
from hdbayes.models.gaussian import all_features
from hdbayes.models.gaussian.method import ENGINES, GaussianMethod
from hdbayes.models.pipeline.classifier import closing_gaps
from hdbayes.models.pipeline.screened import ScreenedClassifier
from hdbayes.models.pipeline.training import Training
from hdbayes.models.state import stored
from hdbayes.outcomes import Classes


@dataclass(eq=False, repr=False)
class GaussianClassifier(ScreenedClassifier):
    """A small panel of continuous features, with probabilities that allow for having chosen it.

    Features are screened by their F statistic. Those that pass get the hierarchical normal model
    of Li (2010), conditioned on all the others having failed. On top of that come a shrunk
    covariance, heavy tails, a greedy panel and a scale on the evidence from inner folds.
    ``GaussianClassifier(k, panel="top", covariance="diagonal", tail_df=inf, calibrate=False)``
    is the paper's model alone.

    Parameters
    ----------
    k : int or None, default=50
        The most features needed to predict. None keeps all that pass the screen.
    covariates : list of str or int, optional
        Numbers and categories, such as age and sex, that are always in the model. The panel is
        chosen for what it adds to them. They are columns of ``X``, of an AnnData's ``obs``, or
        fields of a `Study`, and are needed to predict.
    batch : str, int or False, optional
        The column of batches, plates, sites or cohorts, named like a covariate. By default it is
        found by its name; False does without. Batches are brought to one scale, and the panel must
        add to each batch's mix of outcomes. A new sample need not name its batch.
    include : list of str or int, optional
        Features that must be in the panel. They count towards `k`.
    candidates : list of str or int, optional
        Choose the rest of the panel only among these. Names that the data lack are ignored.
    standardize : "auto" or bool, default="auto"
        Whether the priors see each feature in its own standard deviations, which suits mixed
        assays, or all in one unit. "auto" takes the way that predicts the inner folds better;
        without inner folds, it takes the values as given.
    threshold : float, optional
        Screen by F above this value, instead of by count. `k` still caps the panel.
    n_candidates : int, optional
        If ``X`` was already screened elsewhere, by F: how many features there were before.
    correct : bool, default=True
        Condition on the features that the screen dropped.
    panel : {"greedy", "top"}, default="greedy"
        Choose features that complement each other, out of the best 300; or the `k` of largest F.
    covariance : {"auto", "diagonal"}, default="auto"
        Allow for correlations within classes, shrunk towards zero; or ignore them.
    tail_df : "auto" or float, default="auto"
        The degrees of freedom of the predictive t law. Infinity makes it normal.
    calibrate : bool, default=True
        Repeat the fit, screen included, on five inner folds, to learn a scale on the evidence and
        to weigh the "auto" settings. Without it the scale is 1, correlations are shrunk by 0.6,
        and "auto" tails have 8 degrees of freedom.
    signal_df : float, default=3
        How alike the features' signals are. Infinity gives all the same signal variance.
    noise_df : float, default=6
        How alike their noise variances are.
    engine : {"quadrature", "gibbs", "nuts"}, default="quadrature"
        How the final posterior is computed. Inner folds always use quadrature, and so must a
        model with covariates.
    num_warmup : int, default=500
        The steps that each chain discards. Quadrature needs none.
    num_samples : int, default=500
        The draws of each chain. Quadrature's are independent, and do not affect predictions.
    num_chains : int, default=4
    as_is : bool, default=False
        Predict every sample from its values. By default, one that the model cannot speak for gets
        the answer of no features: see `hdbayes.check_samples`.
    progress : bool, default=False
        Show a bar for a long screen or run.
    n_jobs : int, optional
        Chains to run at once.
    chain_method : {"sequential", "vectorized", "parallel"}, optional
        As in NumPyro. By default it is chosen to suit the devices that JAX finds.
    random_state : int, RandomState or None, default=0

    Attributes
    ----------
    classes_ : ndarray
    selected_ : ndarray of int
        The panel's columns, in the order chosen.
    selected_names_ : ndarray of str
    threshold_ : float
        The F statistic that no dropped feature exceeded.
    n_screened_, n_dropped_ : int
        The candidates that passed the screen, and those that failed it.
    log_ratio_ : float
        The posterior mean of the log of the signal scale over the noise scale.
    evidence_scale_ : float
        The posterior mean of the scale on the log likelihood. Near 0, the panel says little.
    n_features_in_ : int

    Examples
    --------
    >>> from hdbayes.models.gaussian import simulate_gaussian
    >>> X, y, _ = simulate_gaussian(160, 2000, 2, ratio=0.03)
    >>> model = GaussianClassifier(k=10).fit(X[:60], y[:60])
    >>> len(model.selected_), model.predict_proba(X[60:]).shape
    (10, (100, 2))
    >>> model.score(X[60:], y[60:]) > 0.9
    True
    """

    _engines, citations = ENGINES, (LI_2010,)
    threshold_, log_ratio_ = stored("learned.threshold"), stored("learned.log_ratio")
    n_screened_, n_dropped_ = stored("learned.n_screened"), stored("learned.n_dropped")

    k: int | None = 50
    _: KW_ONLY
    covariates: Sequence[str | int] | None = None
    batch: str | int | None = None
    include: Sequence[str | int] | None = None
    candidates: Sequence[str | int] | None = None
    standardize: bool | str = "auto"
    threshold: float | None = None
    n_candidates: int | None = None
    correct: bool = True
    panel: str = "greedy"
    covariance: str = "auto"
    tail_df: float | str = "auto"
    calibrate: bool = True
    signal_df: float = 3.0
    noise_df: float = 6.0
    engine: str = "quadrature"
    num_warmup: int = 500
    num_samples: int = 500
    num_chains: int = 4
    as_is: bool = False
    progress: bool = False
    n_jobs: int | None = None
    chain_method: str | None = None
    random_state: Seed = 0

    def to_arviz(self, X: Data = None, y: Data = None) -> Any:
        """Return the posterior of the hyperparameters and of the panel's features, for ArviZ.

        ``log_ratio`` and ``log_noise_scale`` are the engine's own draws. ``class_mean``,
        ``level``, ``signal_variance`` and ``noise_variance`` are drawn exactly, given each of
        those. ``covariate_coef`` holds log odds ratios against the first class.

        Parameters
        ----------
        X, y : array-like, optional
            With these, the log likelihood, the posterior predictive and the observed data are
            those of the class ``y`` given the features, as indices into ``classes_``. That is what
            ``compare`` needs. The training samples' log likelihood is that of the inner folds.
        """
        from hdbayes.models.gaussian.arviz import export

        data = None
        if has_data(X, y):
            aligned = self._align(X)
            codes = class_codes(self.classes_, y, aligned.shape[0])
            data = dense(aligned.source), self._design(aligned), codes
        return export(
            self.fitted, self.selected_names_, data, lambda g: self._held_out_groups(g, X, y)
        )

    def _n_offered(self) -> int:
        if self.candidates is None and not self._covariate_names:
            return self.n_features_in_
        return max(self.n_screened_ + self.n_dropped_, len(self.selected_))

    def panel_table(self) -> pd.DataFrame:
        table, panel = super().panel_table(), self._learned.panel
        if self._learned.slopes is not None:
            adjusted = self._profile._replace(class_means=panel.mean)
            table["direction"] = adjusted.directions(self.classes_)
        table.insert(2, "effect (sd)", np.ptp(panel.mean, axis=0) / np.sqrt(panel.noise_variance))
        return table

    def _tables(self) -> dict[str, pd.DataFrame]:
        if len(self._link.scales) == 1:
            return {}
        shrinkages, tail_dfs = self._learned.settings.T
        settings = {
            "correlations shrunk by": shrinkages,
            "tail df": [f"{df:g}" for df in tail_dfs],
            "weight": self._link.weights.sum(axis=1).round(3),
        }
        return {"Settings weighed on inner folds": pd.DataFrame(settings)}

    def _strength(self) -> tuple[str, NDArray]:
        return "log ratio of signal to noise", self._learned.draws["log_ratio"].ravel()

    def methods(self) -> list[str]:
        ranked, covariates = "F statistic", self.fitted.inputs.covariates
        if covariates is not None:
            ranked = f"partial F statistic given {', '.join(c.name for c in covariates.each)}"
        sentences = [
            f"Features were ranked by their {ranked}, and those kept were given a hierarchical "
            "normal model (Li 2010).",
        ]
        if covariates is not None:
            sentences.append("Each feature was regressed on the covariates within classes.")
        if included := self._option_names("include"):
            sentences.append(f"The panel was required to hold {', '.join(map(str, included))}.")
        if self._learned.standardized:
            sentences.append(f"Each feature was standardised{self._who_chose()}.")
        if self.panel == "greedy" and len(self.selected_) < self.n_screened_:
            sentences.append(
                "The panel was chosen greedily, to separate the posterior class means."
            )
        if self.covariance == "auto":
            sentences.append("Correlations within classes were shrunk towards zero.")
        return [*sentences, *super().methods()]

    def _who_chose(self) -> str:
        return ", which predicted the inner folds better" * (self.standardize == "auto")

    def _notes(self) -> list[str]:
        low, high = np.quantile(self._learned.draws["log_ratio"], [0.025, 0.975])
        notes = [
            f"The screen passed {counted(self.n_screened_, 'feature')} at F = {self.threshold_:.3g}"
            f" and dropped {self.n_dropped_:,}"
            + (", which the posterior allows for." if self.correct else ", which are ignored."),
            f"The log ratio of signal to noise is {self.log_ratio_:.2f} "
            f"(95% interval {low:.2f} to {high:.2f}).",
        ]
        if self._learned.standardized:
            notes.append(f"Each feature is standardised{self._who_chose()}.")
        if self._learned.slopes is not None:
            notes.append(
                "F, directions and effects are adjusted for the covariates, and the class means "
                "are not. The covariates' odds ratios are those before the panel is seen."
            )
        return [*notes, "A feature's effect is the range of its shrunk class means, in noise sd."]

    def _check_options(self) -> None:
        super()._check_options()
        check_choice("panel", self.panel, ("greedy", "top"))
        check_choice("covariance", self.covariance, ("auto", "diagonal"))
        if not (isinstance(self.tail_df, str) and self.tail_df == "auto"):
            check_number("tail_df (unless 'auto')", self.tail_df, above=0, allow_infinite=True)
        if not (isinstance(self.standardize, str) and self.standardize == "auto"):
            check_flag("standardize (unless 'auto')", self.standardize)
        check_number("signal_df", self.signal_df, above=0, allow_infinite=True)
        check_number("noise_df", self.noise_df, above=1)

    def _method(
        self, columns: Columns, trainings: Sequence[Training], sizes: Sequence[Any], compare: bool
    ) -> GaussianMethod:
        if trainings[0].side is not None and self.engine != "quadrature":
            raise InputError(
                f"The {self.engine} engine samples Li's model, which has no covariates and no "
                "batches. Use engine='quadrature'."
            )
        affordable = columns.shape[0] <= all_features.MOST_SAMPLES
        affordable &= columns.shape[0] * columns.shape[1] <= all_features.MOST_VALUES
        tally = all_features.inner_products if compare and affordable else None
        return GaussianMethod.of(self, columns, trainings, sizes, compare, tally)

    def _cohort_shift(
        self, values: NDArray, design: NDArray, outcome: Classes
    ) -> tuple[NDArray, NDArray]:
        gaps = self._learned.panel.mean[outcome.codes] - self._learned.adjusted(values, design)
        return closing_gaps(values, gaps)
