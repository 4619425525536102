"""The reference models as NumPyro programs."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike
from jaxtyping import Array, Float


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
