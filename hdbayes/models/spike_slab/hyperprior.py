"""The weak priors of the hyperparameters, which learning and the NumPyro program share."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from hdbayes.core.types import PyTree
from hdbayes.models.spike_slab.problem import SlabProblem

#: The two components of the prior of inclusion, and their weights.
UNIFORM, SCEPTICAL = 0, 1
INCLUSION_WEIGHTS = (2 / 3, 1 / 3)

#: The sceptical component puts these odds on a model with no group at all.
_SCEPTICISM = 10

#: The noise variance's prior holds it above this share of the response's variance.
_NOISE_FLOOR = 1e-6


class SlabHyperprior(NamedTuple):
    """Each variance is InverseGamma(1/2, scale/2), which is worth one observation.

    The probability of inclusion is a mixture of two Beta(1, `exclusions`) laws. The uniform one
    alone would call a model with no group as unlikely as any other size, 1 in G + 1, and so find
    groups in pure noise. The sceptical one alone would shrink a dense signal away.
    """

    noise_scale: Float[Array, ""]
    slab_scale: Float[Array, ""]
    exclusions: PyTree  # of the two components

    @classmethod
    def around(
        cls, response_variance: PyTree, X: PyTree, n_samples: PyTree, n_groups: PyTree
    ) -> Self:
        """Guess that a tenth of the response is noise, and that one group could explain it all."""
        return cls(
            response_variance * max(0.1, _NOISE_FLOOR * (n_samples + 1)),
            response_variance * n_samples * n_groups / (X**2).sum(),
            np.array([1.0, 1.0 * _SCEPTICISM * n_groups]),
        )

    def log_density(self, free: Float[Array, " 3"], component: ArrayLike) -> Float[Array, ""]:
        """Of the log variances, the log odds of inclusion and its component, less a constant."""
        scales = jnp.array([self.noise_scale, self.slab_scale])
        variances = -jnp.sum(free[:2] + scales * jnp.exp(-free[:2])) / 2
        weight, exclusions = jnp.array(INCLUSION_WEIGHTS)[component], self.exclusions[component]
        beta = jax.nn.log_sigmoid(free[2]) + exclusions * jax.nn.log_sigmoid(-free[2])
        return variances + jnp.log(weight * exclusions) + beta


def default_hyperprior(problem: SlabProblem) -> SlabHyperprior:
    """The hyperprior on the scale of a problem's own data."""
    return SlabHyperprior.around(
        problem.response_variance, problem.X, problem.n_samples, problem.n_groups
    )
