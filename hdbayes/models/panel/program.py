"""The reference models as NumPyro programs."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import ndtr
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from hdbayes.compression import Subspace

_EXPECTED_EFFECTS = 10


def horseshoe_program(
    X: Float[Array, "samples features"],
    y: Any = None,
    n_classes: int = 0,
    covariates: Array | None = None,
) -> None:
    """The regularised horseshoe (Piironen and Vehtari 2017), for any outcome.

    Its global scale expects ten effects. Its slab is a t with 4 degrees of freedom, and a scale of
    2 on a logit or 1 otherwise. `Reference` describes the arguments.
    """
    shape = (X.shape[1], *_outputs(n_classes))
    odds = _EXPECTED_EFFECTS / max(X.shape[1] - _EXPECTED_EFFECTS, _EXPECTED_EFFECTS)
    unit = 2.0 if n_classes else 1.0
    overall = numpyro.sample("overall", dist.HalfNormal(unit * odds / len(X) ** 0.5))
    slab = unit**2 * numpyro.sample("slab", dist.InverseGamma(2, 2))
    rank, standard = numpyro.sample("normals", dist.Normal().expand((2, *shape)).to_event())
    # A half-Cauchy by its normal score, in which a chain switches a feature on or off much sooner.
    local = 1 / jnp.tan(jnp.pi / 2 * ndtr(-rank))
    coef = numpyro.deterministic("coef", standard / jnp.sqrt((overall * local) ** -2 + 1 / slab))
    _observe(X @ coef, y, n_classes, covariates)


def ridge_program(
    spans: Sequence[Subspace], y: Any = None, n_classes: int = 0, covariates: Array | None = None
) -> None:
    """Ridge regression with a learned scale for each block of features, for any outcome.

    The site ``signal`` has the standard deviation that each block adds to the score. `Reference`
    describes the arguments.
    """
    unit, n_outputs = 3.0 if n_classes else 1.0, n_classes if n_classes > 2 else None
    signal = numpyro.sample("signal", dist.HalfNormal(unit).expand([len(spans)]).to_event())
    scores = (
        span.linear(f"coef_{i}", span.X, signal[i] / span.X.shape[1] ** 0.5, n_outputs=n_outputs)
        for i, span in enumerate(spans)
    )
    _observe(sum(scores), y, n_classes, covariates)


def _outputs(n_classes: int) -> tuple[int, ...]:
    return (n_classes,) if n_classes > 2 else ()


def _observe(scores: Any, y: Any, n_classes: int, covariates: Array | None) -> None:
    """Record ``eta``, and observe a class, a number, or by Cox's partial likelihood a time."""
    outputs, is_time = _outputs(n_classes), isinstance(y, tuple)
    if covariates is not None and covariates.shape[1]:
        prior = dist.Normal().expand((covariates.shape[1], *outputs))
        scores += covariates @ numpyro.sample("covariate_coef", prior.to_event())
    if not is_time:
        scores += numpyro.sample("intercept", dist.Normal(0, 2.5).expand(outputs).to_event())
    eta = numpyro.deterministic("eta", scores)
    if is_time:
        time, event = y
        at_risk = (time >= time[:, None]) @ jnp.exp(risk := eta - eta.max())
        numpyro.factor("y", event * (risk - jnp.log(at_risk)))
    elif n_classes:
        numpyro.sample("y", (dist.Categorical if outputs else dist.Bernoulli)(logits=eta), obs=y)
    else:
        # With more features than samples, the likelihood alone would let the noise vanish, and
        # chains would stick in that funnel.
        noise_sd = numpyro.sample("noise_sd", dist.InverseGamma(6, 3.5))
        numpyro.sample("y", dist.Normal(eta, noise_sd), obs=y)


def panel_program(
    X: Float[Array, "samples features"],
    y: Float[Array, " samples"] | None = None,
    *,
    ridge: ArrayLike | None = None,
    shares: ArrayLike | None = None,
) -> None:
    """Linear regression on all the features: one reference of `PanelRegressor`.

    The site ``coef`` is normal, so `hdbayes.compression.Subspace` could reduce it to one
    parameter a sample. Given `ridge`, its posterior mean is the ridge regression that the
    estimator computes.

    Parameters
    ----------
    X : array of shape (n_samples, n_features)
        Standardised features.
    y : array of shape (n_samples,), optional
        The response, on a scale of about 1.
    ridge : float, optional
        The noise's variance over the signal's. By default it is a site, with a log-normal prior.
    shares : array of shape (n_features,), optional
        Each coefficient's share of the signal's variance. By default they are equal.
    """
    intercept = numpyro.sample("intercept", dist.Normal(0, 10))
    noise_sd = numpyro.sample("noise_sd", dist.HalfNormal(1))
    score = X @ _coef(X.shape[1], noise_sd, ridge, shares)
    with numpyro.plate("case", len(X)):
        numpyro.sample("y", dist.Normal(intercept + score, noise_sd), obs=y)


def panel_survival_program(
    X: Float[Array, "samples features"],
    time: Float[Array, " samples"] | None = None,
    event: ArrayLike | None = None,
    *,
    ridge: ArrayLike | None = None,
    shares: ArrayLike | None = None,
) -> None:
    """Proportional hazards on all the features, which `PanelSurvival`'s reference approximates.

    A program must be able to simulate, so its baseline hazard is Weibull's, where the estimator
    leaves it free. Without `time`, the site ``y`` holds uncensored times.

    Parameters
    ----------
    X : array of shape (n_samples, n_features)
        Standardised features.
    time : array of shape (n_samples,), optional
        Positive times, on a scale of about 1.
    event : array of shape (n_samples,), optional
        False where a time is censored. By default none is.
    ridge, shares : optional
        As in `panel_program`. The log hazard has the prior variance ``1 / ridge``.
    """
    intercept = numpyro.sample("intercept", dist.Normal(0, 2))
    shape = numpyro.sample("shape", dist.LogNormal(0, 0.5))
    risk = intercept + X @ _coef(X.shape[1], 1.0, ridge, shares)
    seen = True if time is None or event is None else event
    with numpyro.plate("case", len(X)):
        numpyro.sample("y", _CensoredWeibull(risk, shape, seen), obs=time)


def _coef(
    n_features: int, unit: ArrayLike, ridge: ArrayLike | None, shares: ArrayLike | None
) -> Float[Array, " features"]:
    if ridge is None:
        ridge = numpyro.sample("ridge", dist.LogNormal(0, 2))
    shares = jnp.ones(n_features) if shares is None else jnp.asarray(shares)
    scales = unit * jnp.sqrt(shares / shares.sum() / ridge)
    return numpyro.sample("coef", dist.Normal(0, scales).to_event(1))


class _CensoredWeibull(dist.Distribution):
    """The cumulative hazard is ``exp(risk) * time ** shape``. A censored time was outlived."""

    support = dist.constraints.positive
    pytree_data_fields = ("risk", "power", "event")

    def __init__(self, risk: Array, shape: Array, event: ArrayLike) -> None:
        self.risk, self.power, self.event = risk, shape, event
        super().__init__(batch_shape=jnp.shape(risk))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return dist.Weibull(jnp.exp(-self.risk / self.power), self.power).sample(key, sample_shape)

    def log_prob(self, value: Array) -> Array:
        log_cumulative = self.risk + self.power * jnp.log(value)
        log_hazard = log_cumulative + jnp.log(self.power / value)
        return jnp.where(self.event, log_hazard, 0) - jnp.exp(log_cumulative)
