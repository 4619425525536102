"""The models of Li and Neal (2008) and Li (2007, chapter 3), in their compressed parameters.

One program serves sequences and tables: they differ only in the groups that `compress` finds.
"""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array

from hdbayes.compression import Compression
from hdbayes.compression.reparam import sample_stable
from hdbayes.compression.splitting import Law, stable_law
from hdbayes.core.types import NDArray
from hdbayes.models.interactions.hyperprior import Hyperprior, build_hyperprior, log_noise_prior
from hdbayes.models.interactions.response import n_outputs


def classification_program(
    groups: Compression,
    y: NDArray | None = None,
    *,
    n_classes: int = 2,
    prior: str = "cauchy",
    hyperprior: str = "auto",
    centered: bool = True,
) -> None:
    """The logistic model of `SequenceClassifier` and `InteractionClassifier`.

    Its latent sites are ``log_sigma``, from order 1 up, and ``sums``, with a row for each group
    and a column for each class. Two classes have one column.

    Parameters
    ----------
    groups : Compression
        From `hdbayes.compression.compress`.
    y : ndarray of int, optional
        Each case's class, from 0.
    n_classes : int
    prior, hyperprior : str
        As for the estimators.
    centered : bool
        If false, sample the sums through their normal scores, ``sums_score``, as NUTS needs.
    """
    law, widths = priors_of(groups, prior, hyperprior, continuous=False)
    compressed_model(groups.counts, groups.layers, y, n_classes, law, widths, centered)


def regression_program(
    groups: Compression,
    y: NDArray | None = None,
    *,
    prior: str = "cauchy",
    hyperprior: str = "auto",
    centered: bool = True,
) -> None:
    """The Gaussian model of `SequenceRegressor` and `InteractionRegressor`.

    `y` should be standardised. The other arguments and the sites are those of
    `classification_program`, with ``log_noise`` besides.
    """
    law, widths = priors_of(groups, prior, hyperprior, continuous=True)
    compressed_model(groups.counts, groups.layers, y, None, law, widths, centered)


def compressed_model(
    counts: NDArray,
    layers: NDArray,
    y: NDArray | None,
    n_classes: int | None,
    law: Law,
    hyperprior: Hyperprior,
    centered: bool,
) -> None:
    """Equations 4 and 30 to 33 of Li and Neal (2008). Without classes, y is continuous."""
    log_sigma = numpyro.sample("log_sigma", hyperprior.log_sigma())
    width = law.width(jnp.dot(counts, hyperprior.powers(log_sigma, law)))
    width = jnp.broadcast_to(width[:, None], (len(counts), n_outputs(n_classes)))
    sums = sample_stable("sums", law, jnp.zeros(()), width, centered=centered)
    logits = jnp.asarray(sums).at[layers].get(mode="fill", fill_value=0).sum(axis=0)
    response = _response(logits, n_classes)
    with numpyro.plate("cases", len(logits)):
        numpyro.sample("y", response, obs=y)


def priors_of(
    groups: Compression, prior: str, hyperprior: str, *, continuous: bool
) -> tuple[Law, Hyperprior]:
    """The coefficients' law and the widths' prior that two options name."""
    law, shape = stable_law(prior), (groups.order, groups.codes.shape[1])
    return law, build_hyperprior(hyperprior, law, groups.kind, *shape, continuous=continuous)


def _response(logits: Array, n_classes: int | None) -> dist.Distribution:
    if n_classes is None:
        return dist.Normal(logits[:, 0], jnp.exp(numpyro.sample("log_noise", log_noise_prior())))
    if n_classes == 2:
        return dist.Bernoulli(logits=logits[:, 0])
    return dist.Categorical(logits=logits)
