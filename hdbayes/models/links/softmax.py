"""Class probabilities from evidence, whose scale is learned from held-out samples.

Evidence has the shape (forms, classes, samples): a predictor may offer several forms of its log
likelihood, which are weighed too. Each sample's likeliest class has 0.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from hdbayes.core.archive import record
from hdbayes.core.types import NDArray
from hdbayes.models.inputs.covariates import Covariates
from hdbayes.models.links.logistic import ClassLogistic
from hdbayes.models.pipeline.training import Training
from hdbayes.outcomes import Classes

_LOG_SCALES = np.arange(-60, 20) / 10
_LOG_SCALE_MEAN, _LOG_SCALE_SD = -0.5, 1.5
_FURTHER_LOG_SCALE_MEAN = -0.3  # in another cohort, with a standard deviation of 1
_LEAST_PROBABILITY = 1e-15


@record("link.softmax")
class Softmax(NamedTuple):
    """The classes' prior, and the weight of each form together with each scale on the evidence."""

    class_sizes: NDArray
    logistic: ClassLogistic | None  # the prior, if there are covariates
    scales: NDArray = np.ones(1)
    weights: NDArray = np.ones((1, 1))  # (forms, scales)
    is_recalibrated: bool = False

    @classmethod
    def at_face_value(cls, training: Training) -> "Softmax":
        """With a scale of 1."""
        seen, design = training.seen, training.design()[training.rows]
        if training.side is None:
            return cls(seen.sizes, None)
        return cls(seen.sizes, ClassLogistic.fit(design, seen.codes, len(seen.classes)))

    @classmethod
    def held_out_log_prior(cls, training: Training, folds: Sequence[Training]) -> NDArray:
        """Of the training samples, with the covariates' effects from the other inner folds."""
        log_prior = cls.at_face_value(training).log_prior(training.design())
        for fold in [] if training.side is None else folds:
            rows = ~fold.rows & ~fold.aligned_rows  # A whole batch is judged at its own mix.
            log_prior[:, rows] = cls.at_face_value(fold).log_prior(fold.design()[rows])
        return log_prior[:, training.rows]

    def calibrated(
        self, evidence: NDArray, y: NDArray, log_prior: NDArray
    ) -> tuple["Softmax", float]:
        """The posterior of forms and scales, and how well they predicted these held-out samples."""
        scale_prior = -0.5 * ((_LOG_SCALES - _LOG_SCALE_MEAN) / _LOG_SCALE_SD) ** 2
        log_weights = special.log_softmax(scale_prior) + _log_likelihoods(evidence, y, log_prior)
        link = self._replace(scales=np.exp(_LOG_SCALES), weights=special.softmax(log_weights))
        return link, float(np.logaddexp.reduce(log_weights, axis=None) - np.log(len(evidence)))

    def recalibrated(self, scores: NDArray, design: NDArray, outcome: Classes) -> "Softmax":
        """Multiply the scale by a further one."""
        further = _LOG_SCALES - np.log(self.scales)[:, None]
        spread = special.softmax(-0.5 * (further - _FURTHER_LOG_SCALE_MEAN) ** 2, axis=1)
        with np.errstate(divide="ignore"):
            log_weights = np.log(self.weights @ spread)
        log_weights += _log_likelihoods(
            self._by_form(scores), outcome.codes, self.log_prior(design)
        )
        weights = special.softmax(log_weights)
        return self._replace(scales=np.exp(_LOG_SCALES), weights=weights, is_recalibrated=True)

    @property
    def mean_scale(self) -> float:
        return float(self.weights.sum(axis=0) @ self.scales)

    def log_prior(self, design: NDArray) -> NDArray:
        """The (classes, samples) log probabilities before the panel is seen."""
        if self.logistic is not None:
            return self.logistic.log_probabilities(design)
        counts = self.class_sizes + 1
        return np.repeat(np.log(counts / counts.sum())[:, None], len(design), axis=1)

    def probabilities(self, evidence: NDArray, design: NDArray) -> NDArray:
        """(samples, classes), averaged over forms and scales."""
        log_prior = self.log_prior(design)
        total = np.zeros(log_prior.shape)
        for weights, given in zip(self.weights, self._by_form(evidence), strict=True):
            odds = np.exp(log_prior + self.scales[:, None, None] * given)
            total += np.einsum("as,acs->cs", weights[:, None] / odds.sum(axis=1), odds)
        total = np.maximum(total, _LEAST_PROBABILITY)
        return np.ascontiguousarray((total / total.sum(axis=0)).T)

    def odds_ratios(self, covariates: Covariates, classes: NDArray) -> pd.DataFrame:
        """Those of the covariates, before the panel is seen."""
        assert self.logistic is not None
        return self.logistic.odds_ratios(covariates, classes)

    def draw_settings(self, rng: np.random.Generator, shape: Any) -> tuple[NDArray, NDArray]:
        """Forms, each with its scale."""
        cells = rng.choice(self.weights.size, shape, p=self.weights.ravel())
        forms, scales = np.unravel_index(cells, self.weights.shape)
        return forms, self.scales[scales]

    def draw_scales(self, rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray:
        return rng.choice(self.scales, shape, p=self.weights.sum(axis=0))

    def logits(self, scales: NDArray, evidence: NDArray, design: NDArray) -> NDArray:
        """(..., samples, classes), at each of some scales on the likeliest form."""
        form = evidence[self.weights.sum(axis=1).argmax()]
        return self.log_prior(design).T + scales[..., None, None] * form.T

    def along_evidence_for(self, code: int) -> NDArray:
        """The probabilities on a fixed grid of rising evidence for a class, at mean covariates."""
        gaps = np.sinh(np.linspace(-8, 8, 801))
        evidence = as_evidence(np.outer(np.arange(len(self.class_sizes)) == code, gaps))
        width = 0 if self.logistic is None else self.logistic.coefficients.shape[1] - 1
        return self.probabilities(
            evidence.repeat(len(self.weights), 0), np.zeros((len(gaps), width))
        )

    def _by_form(self, evidence: NDArray) -> NDArray:
        """Without features, the evidence is a row of zeros."""
        return evidence.reshape(len(self.weights), -1, evidence.shape[-1])

    def plain(self, predictor: dict[str, Any]) -> dict[str, Any]:
        prior = np.log(self.class_sizes + 1.0)[:, None]
        forms = zip(predictor["settings"], self.weights, strict=True)
        return predictor | {
            "prior": prior if self.logistic is None else self.logistic.coefficients,
            "scales": self.scales,
            "settings": [form | {"weights": weights} for form, weights in forms],
        }

    def describe(self) -> list[str]:
        """A sentence on the scale, if it was learned."""
        who = "Another cohort's samples" if self.is_recalibrated else "Inner folds"
        return [f"{who} scale the evidence by {self.mean_scale:.2f}."] * (len(self.scales) > 1)


def as_evidence(log_likelihood: NDArray) -> NDArray:
    """One form, from (classes, samples)."""
    return (log_likelihood - log_likelihood.max(axis=0))[None]


def _log_likelihoods(evidence: NDArray, y: NDArray, log_prior: NDArray) -> NDArray:
    """Of the labels, for each of (forms, scales). Evidence peaks at 0, so exponentials are safe."""
    rows = []
    for held_out in evidence:
        logits = log_prior + np.exp(_LOG_SCALES)[:, None, None] * held_out
        totals = np.log(np.exp(logits).sum(axis=1))
        rows.append((logits[:, y, np.arange(len(y))] - totals).sum(axis=1))
    return np.array(rows)
