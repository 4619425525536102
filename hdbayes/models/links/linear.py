"""A number or a time to an event from one linear score. Training scores would be too sure."""

from dataclasses import replace
from typing import Any, NamedTuple

from scipy import stats

from hdbayes.core.archive import record
from hdbayes.core.errors import InputError
from hdbayes.core.types import NDArray
from hdbayes.models.links.responses import Noise, Slope, SlopePrior, WorkingResponse, response_of
from hdbayes.outcomes.hazard import Baseline

#: A panel may be of no use at all. That is likelier where covariates may say all that it could.
_SLOPE_PRIOR = SlopePrior(-0.2, 0.8, zero=0.25)
_SLOPE_PRIOR_BESIDE_COVARIATES = _SLOPE_PRIOR._replace(zero=0.5)
_NEW_COHORT_PRIOR = SlopePrior(-0.3, 1.0)
#: Two samples that agree by chance each predict the other, so folds count such luck twice.
_FOLD_POWER = 0.5
_LEAST_GAIN = 1e-12


@record("link.linear")
class Linear(NamedTuple):
    """A `law`, Student's t or Cox's, around ``level + gain * score + design @ covariate_coef``."""

    level: float
    covariate_coef: NDArray
    law: Noise | Baseline
    slope: Slope  # the last factor on the gain
    gain: float = 1.0
    n_recalibrated: int = 0  # the samples of another cohort that it was learned from again

    @classmethod
    def calibrated(cls, response: WorkingResponse, held_out: NDArray) -> tuple["Linear", float]:
        """The link, and the log evidence for these held-out scores."""
        prior = _SLOPE_PRIOR_BESIDE_COVARIATES if response.design.shape[1] else _SLOPE_PRIOR
        log_evidence, slope = response.weigh(held_out, prior, _FOLD_POWER)
        gain = max(slope.mean, _LEAST_GAIN)
        return cls(*response.settle(gain * held_out), slope, gain), log_evidence

    def recalibrated(self, scores: NDArray, design: NDArray, outcome: Any) -> "Linear":
        """Learn the level, the gain and the law again. The covariates' own effects are kept."""
        if isinstance(self.law, Noise):
            if (least := outcome.values.min()) < 0 and self.is_logged:
                raise InputError(
                    f"The model is of a positive response, but this one goes down to {least:g}. "
                    "Give it in the units of training, and not as a logarithm."
                )
            outcome = replace(outcome, scale=self.law.response._replace(positive=bool(least >= 0)))
        response = response_of(outcome, design[:, :0], design @ self.covariate_coef)
        centred = scores - scores.mean()
        _, slope = response.weigh(self.gain * centred, _NEW_COHORT_PRIOR)
        gain = self.gain * slope.mean
        level, _, law = response.settle(gain * centred)
        level -= gain * scores.mean()
        return Linear(level, self.covariate_coef, law, slope, gain, len(scores))

    @property
    def is_logged(self) -> bool:
        """Whether it is of a response's logarithm."""
        return isinstance(self.law, Noise) and self.law.response.logged

    def location(self, scores: NDArray, design: NDArray) -> NDArray:
        """Each row's mean response on the law's scale, or its log relative hazard."""
        return self.level + self.gain * scores + design @ self.covariate_coef

    def plain(self, predictor: dict[str, Any]) -> dict[str, Any]:
        plain = predictor | {
            "level": self.level,
            "coef": self.gain * predictor["coef"],
            "covariate_coef": self.covariate_coef + self.gain * predictor["covariate_coef"],
        }
        if not isinstance(law := self.law, Noise):
            del plain["covariance"]
            return plain | {
                "times": law.times,
                "cumulative_hazard": law.cumulative,
                "spared": law.spared,
            }
        if law.response.logged:
            plain |= {"kind": "log-linear", "smearing": law.response.smearing}
        spread = {"scale": law.scale, "df": law.df, "quantile": stats.t.ppf(0.975, law.df)}
        return plain | spread | {"positive": law.response.positive}
