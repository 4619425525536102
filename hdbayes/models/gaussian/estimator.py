"""`GaussianClassifier`: options, checks and the scikit-learn face."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdbayes.core.archive import record
from hdbayes.core.columns import dense
from hdbayes.core.errors import counted, listing, warn
from hdbayes.core.folds import assign_folds
from hdbayes.core.options import check_choice, check_flag, check_number
from hdbayes.core.precision import in_float64
from hdbayes.core.types import Matrix, NDArray, Seed
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.base import Traits
from hdbayes.models.gaussian import predictive
from hdbayes.models.gaussian.engines import ENGINES, correction_for, infer
from hdbayes.models.gaussian.panel import Panel, choose_greedily, perfect_separators
from hdbayes.models.gaussian.posterior import Posterior, Prior
from hdbayes.models.gaussian.predictive import Setting, WeightedSettings
from hdbayes.models.references import LI_2010
from hdbayes.models.screened import ScreenedClassifier, Training
from hdbayes.models.state import stored
from hdbayes.selection.f_score import FScorer
from hdbayes.selection.survey import Scorer, Screen, Survey

_GREEDY_POOL = 300
_SHRINKAGE, _TAIL_DF = 0.6, 8.0
_CORRELATED_SHRINKAGES = (0.3, 0.6, 0.9)


@record("gaussian.state")
class GaussianState(NamedTuple):
    """What a fit learned."""

    prior: Prior
    seed: int
    panel: Panel
    draws: dict[str, NDArray]
    sample_stats: dict[str, NDArray]
    settings: WeightedSettings
    threshold: float
    log_ratio: float
    n_screened: int
    n_dropped: int
    evidence_scale: float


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
        How the final posterior is computed. Inner folds always use quadrature.
    num_warmup : int, default=500
        The steps that each chain discards. Quadrature needs none.
    num_samples : int, default=500
        The draws of each chain. Quadrature's are independent, and do not affect predictions.
    num_chains : int, default=4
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

    _traits, _engines, _references = Traits(selects=True, log_scale=True), ENGINES, (LI_2010,)
    threshold_, log_ratio_ = stored("learned.threshold"), stored("learned.log_ratio")
    n_screened_, n_dropped_ = stored("learned.n_screened"), stored("learned.n_dropped")
    evidence_scale_ = stored("learned.evidence_scale")

    k: int | None = 50
    _: KW_ONLY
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
    progress: bool = False
    n_jobs: int | None = None
    chain_method: str | None = None
    random_state: Seed = 0

    def to_arviz(self) -> Any:
        """Return the posterior of the hyperparameters and of the panel's features, for ArviZ.

        ``log_ratio`` and ``log_noise_scale`` are the engine's own draws. ``class_mean``,
        ``level``, ``signal_variance`` and ``noise_variance`` are drawn exactly, given each of
        those. The log likelihood ``x`` is that of each training sample's panel given its class,
        with independent features: ``loo`` on it does not repeat the screen, as ``cv`` does.
        """
        from hdbayes.models.gaussian.draws import export

        prior, seed, panel, draws, sample_stats, *_ = self._learned
        coords = {"feature": self.selected_names_, "class": self.classes_}
        return export(panel, prior, draws, sample_stats, coords=coords, seed=seed)

    def _panel_table(self) -> pd.DataFrame:
        table, panel = super()._panel_table(), self._learned.panel
        table.insert(2, "effect (sd)", np.ptp(panel.mean, axis=0) / np.sqrt(panel.noise_variance))
        return table

    def _tables(self) -> dict[str, pd.DataFrame]:
        settings, scales, weights = self._learned.settings
        table = {
            "correlations shrunk by": settings[:, 0],
            "tail df": [f"{df:g}" for df in settings[:, 1]],
            "weight": weights.sum(axis=1).round(3),
        }
        return {"Settings weighed on inner folds": pd.DataFrame(table)} if len(scales) > 1 else {}

    def _strength(self) -> tuple[str, NDArray]:
        return "log ratio of signal to noise", self._learned.draws["log_ratio"].ravel()

    def _methods(self) -> list[str]:
        sentences = [
            "Features were ranked by their F statistic, and those kept were given a hierarchical "
            "normal model (Li 2010).",
            *super()._methods(),
        ]
        if self.panel == "greedy" and len(self.selected_) < self.n_screened_:
            sentences.append(
                "The panel was chosen greedily, to separate the posterior class means."
            )
        if self.covariance == "auto":
            sentences.append("Correlations within classes were shrunk towards zero.")
        if self.calibrate:
            sentences.append("The evidence was scaled by a factor learned on five inner folds.")
        return sentences

    def _notes(self) -> list[str]:
        low, high = np.quantile(self._learned.draws["log_ratio"], [0.025, 0.975])
        notes = [
            f"The screen passed {counted(self.n_screened_, 'feature')} at F = {self.threshold_:.3g}"
            f" and dropped {self.n_dropped_:,}"
            + (", which the posterior allows for." if self.correct else ", which are ignored."),
            f"The log ratio of signal to noise is {self.log_ratio_:.2f} "
            f"(95% interval {low:.2f} to {high:.2f}).",
        ]
        if len(self._learned.settings.scales) > 1:
            notes.append(f"Inner folds scale the evidence by {self.evidence_scale_:.2f}.")
        return [*notes, "A feature's effect is the range of its shrunk class means, in noise sd."]

    def _check_options(self) -> None:
        super()._check_options()
        check_choice("panel", self.panel, ("greedy", "top"))
        check_choice("covariance", self.covariance, ("auto", "diagonal"))
        if not (isinstance(self.tail_df, str) and self.tail_df == "auto"):
            check_number("tail_df (unless 'auto')", self.tail_df, above=0, allow_infinite=True)
        check_flag("calibrate", self.calibrate)
        check_number("signal_df", self.signal_df, above=0, allow_infinite=True)
        check_number("noise_df", self.noise_df, above=1)

    def _scorer(self, y: NDArray, row_sets: NDArray) -> Scorer:
        return FScorer(y, row_sets)

    def _screen_size(self) -> int | None:
        if self.k is None or self.threshold is not None:
            return None
        return max(self.k, _GREEDY_POOL) if self.panel == "greedy" else self.k

    def _row_sets(self, training: Training) -> list[NDArray]:
        return [training.rows, *(_inner_row_sets(training) if self.calibrate else [])]

    @in_float64
    def _learn(self, survey: Survey, training: Training) -> tuple[NDArray, GaussianState]:
        sampling, screen = Sampling.of(self, ENGINES), self._screen(survey, training)
        kept, panel, (_, draws, stats) = self._fit_panel(survey, training, screen, sampling)
        settings = self._weigh_settings(survey, training)
        self._warn_of_risks(survey, kept, panel)
        return kept, GaussianState(
            self._prior(),
            sampling.seed,
            panel,
            draws,
            stats,
            settings,
            threshold=screen.threshold,
            log_ratio=float(draws["log_ratio"].mean()),
            n_screened=len(screen.kept),
            n_dropped=int(screen.n_dropped),
            evidence_scale=float(settings.weights.sum(axis=0) @ settings.scales),
        )

    def _predict_kept(self, values: Matrix) -> NDArray:
        return predictive.predict(self._learned.panel, self._learned.settings, values)

    def _prior(self) -> Prior:
        return Prior(float(self.signal_df), float(self.noise_df))

    def _fit_panel(
        self, survey: Survey, training: Training, screen: Screen, sampling: Sampling | None
    ) -> tuple[NDArray, Panel, Posterior]:
        """Fit the screened features, and choose the panel's columns among them."""
        values, y = dense(survey.values(screen.kept, training.rows)), training.seen.codes
        correction = correction_for(screen, self._prior()) if self.correct else None
        posterior = infer(values, y, len(screen.class_sizes), self._prior(), correction, sampling)
        screened = Panel(values, y, *posterior.moments)
        chosen = np.arange(len(screen.kept))[: self.k]
        if self.panel == "greedy" and len(chosen) < len(screen.kept):
            chosen = choose_greedily(screened, len(chosen), self._central_setting().shrinkage)
        return screen.kept[chosen], screened.take(chosen), posterior

    def _weigh_settings(self, survey: Survey, training: Training) -> WeightedSettings:
        if not self.calibrate:
            return predictive.single_setting(self._central_setting())
        settings, seen = self._settings(), training.seen
        evidence = np.zeros((len(settings), len(seen.classes), len(training.rows)))
        for rows in _inner_row_sets(training):
            inner, held_out = training._replace(rows=rows), training.rows & ~rows
            columns, panel, _ = self._fit_panel(survey, inner, self._screen(survey, inner), None)
            values = dense(survey.values(columns, held_out))
            evidence[..., held_out] = predictive.class_evidence(panel, settings, values)
        return predictive.weigh(settings, evidence[..., training.rows], seen.codes, seen.sizes)

    def _central_setting(self) -> Setting:
        tail_df = _TAIL_DF if self.tail_df == "auto" else float(self.tail_df)
        return Setting(_SHRINKAGE if self.covariance == "auto" else 1.0, tail_df)

    def _settings(self) -> list[Setting]:
        tail_df = self._central_setting().tail_df
        shrinkages = _CORRELATED_SHRINKAGES if self.covariance == "auto" else (1.0,)
        plainest = Setting(1.0, np.inf if self.tail_df == "auto" else tail_df)
        return sorted({plainest, *(Setting(shrinkage, tail_df) for shrinkage in shrinkages)})

    def _warn_of_risks(self, survey: Survey, kept: NDArray, panel: Panel) -> None:
        perfect = survey.labels(kept[perfect_separators(panel)])
        if len(perfect):
            warn(
                f"The classes are separated perfectly, with no spread inside them, by "
                f"{listing(perfect)}. If that is the label under another name, leave it out."
            )
        if self.calibrate and (self.n_candidates or 0) > survey.n_features:
            warn(
                "Inner folds cannot repeat a screen that was done elsewhere, so the probabilities "
                "stay somewhat too confident. Fit to all the features if you have them."
            )


def _inner_row_sets(training: Training) -> list[NDArray]:
    """The training rows without each inner fold, where those suffice for an F statistic."""
    members = np.flatnonzero(training.rows)
    groups = None if training.groups is None else training.groups[members]
    folds = assign_folds(training.seen.codes, groups=groups)
    row_sets = []
    for fold in np.unique(folds):
        rows = training.rows.copy()
        rows[members[folds == fold]] = False
        if rows.sum() > len(np.unique(training.outcome.codes[rows])) > 1:
            row_sets.append(rows)
    return row_sets
