"""The likelihoods, and the Gaussian sites that stand for them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from hdbayes.core.padding import pad
from hdbayes.core.types import NDArray
from hdbayes.kernels.polya_gamma import draw_polya_gamma


class Sites(NamedTuple):
    """Gaussian factors ``exp(shift * f - precision * f**2 / 2)`` in logits f."""

    precision: Array
    shift: Array


def n_outputs(n_classes: int | None) -> int:
    """The logits of a case. Two classes need one, and so does a continuous response (None)."""
    return 1 if n_classes is None or n_classes == 2 else n_classes


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Response:
    """The targets of each output, and a weight that is 0 for the cases that pad them."""

    targets: Float[Array | NDArray, "cases outputs"]
    weight: Float[Array | NDArray, " cases"]
    continuous: bool = field(metadata={"static": True})

    @classmethod
    def of(cls, y: NDArray, n_classes: int | None, length: int) -> "Response":
        """Class indices, or a continuous response if `n_classes` is None, padded to a length."""
        y = np.asarray(y)[:, None]
        targets = y if n_outputs(n_classes) == 1 else y == np.arange(n_outputs(n_classes))
        return cls(pad(targets * 1.0, length), pad(np.ones(len(y)), length), n_classes is None)

    @property
    def n_outputs(self) -> int:
        return self.targets.shape[1]

    def log_likelihood(self, logits: Float[Array, "cases outputs"], scales: Array) -> Array:
        """The log likelihood of all the cases, but for a constant."""
        if self.n_outputs == 1:
            each = self.log_likelihood_of(logits[:, 0], self.targets[:, 0], scales)
            return each.sum()
        each = jnp.sum(self.targets * logits, axis=1) - jax.nn.logsumexp(logits, axis=1)
        return jnp.sum(self.weight * each)

    def log_likelihood_of(self, margin: Array, target: Array | NDArray, scales: Array) -> Array:
        """Each case's log likelihood as a function of one output, less its `rival`."""
        if self.continuous:
            residual = (target - margin) * jnp.exp(-scales[-1])
            return jnp.multiply(self.weight, -(residual**2) / 2 - scales[-1])
        against = (1 - 2 * target) * margin
        return -(jnp.maximum(against, 0) + jnp.log(1 + jnp.exp(-jnp.abs(against)))) * self.weight

    def rival(self, logits: Float[Array, "cases outputs"], output: Array | int) -> Array:
        """The logit of all the other classes together. With one output, it is 0."""
        if self.n_outputs == 1:
            return jnp.zeros(len(logits))
        return jax.nn.logsumexp(logits, axis=1, where=jnp.arange(self.n_outputs) != output)

    def target(self, output: Array | int) -> Array:
        """One output's targets."""
        return jnp.asarray(self.targets)[:, output]

    def draw_sites(
        self, key: PRNGKeyArray, logits: Array, output: Array | int, scales: Array
    ) -> Sites:
        """Sites that are one output's exact likelihood, given Polya-Gamma variates if need be."""
        if self.continuous:
            precision = jnp.exp(-2 * scales[-1]) * self.weight
            return Sites(precision, precision * self.target(output))
        rival = self.rival(logits, output)
        precision = draw_polya_gamma(key, logits[:, output] - rival) * self.weight
        return Sites(precision, (self.target(output) - 0.5) * self.weight + precision * rival)

    def probabilities(self, logits: Array) -> Array:
        """The probability that goes with each output."""
        return jax.nn.sigmoid(logits) if self.n_outputs == 1 else jax.nn.softmax(logits, axis=1)

    def curvature(self, logits: Array, scales: Array) -> Array:
        """Minus the second derivative of each case's log likelihood in each output."""
        if self.continuous:
            return jnp.full_like(logits, jnp.exp(-2 * scales[-1]))
        probabilities = self.probabilities(logits)
        return probabilities * (1 - probabilities)
