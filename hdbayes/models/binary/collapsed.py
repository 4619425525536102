"""The mixture's posterior over the labels and the two alphas, with all else integrated out.

As in the thesis, the class is one more column of bits. Here it is the last.
"""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float, Int

from hdbayes.kernels.quadrature import Rule
from hdbayes.models.binary.mixture_factor import MixtureDrop
from hdbayes.models.binary.program import log_likelihood, log_prior
from hdbayes.selection.beta_binomial import rising

#: Marks a missing value, and the rows and columns of padding.
MISSING = -1

#: The zeros and the ones of each column that each component holds.
Counts: TypeAlias = Int[Array, "components 2 columns"]


class MixtureState(NamedTuple):
    """All that a chain carries from one step to the next."""

    labels: Int[Array, " samples"]
    log_alpha: Float[Array, " 2"]  # of the features, and of the class


class MixtureProblem(NamedTuple):
    """The data of a mixture. Rows of padding come last."""

    bits: Int[Array, "samples columns"]
    log_drop: MixtureDrop
    n_dropped: Float[Array, ""]
    rule: Rule  # in theta
    free: Bool[Array, " 2"]  # the alphas to update; another Gibbs block may own one

    @property
    def y(self) -> Int[Array, " samples"]:
        """The classes."""
        return self.bits[:, -1]

    @property
    def real(self) -> Bool[Array, " samples"]:
        """Which rows are no padding."""
        return self.y != MISSING

    def share(self, i: Int[Array, ""], label: Int[Array, ""]) -> Counts:
        """What sample `i` adds to the counts if it has this label."""
        both = jnp.arange(2, dtype=jnp.int8)
        return ((both == label)[:, None, None] & (self.bits[i] == both[:, None])).astype(jnp.int32)

    def alphas(self, state: MixtureState) -> Float[Array, " columns"]:
        """The alpha of each column."""
        alpha, class_alpha = jnp.exp(state.log_alpha)
        return jnp.full(self.bits.shape[1], alpha).at[-1].set(class_alpha)


def tally(labels: Int[Array, " samples"], problem: MixtureProblem) -> Counts:
    """Count from scratch, with NumPy or JAX as the bits are."""
    both = np.arange(2, dtype=np.int8)[:, None]
    members, values = labels == both, problem.bits == both[..., None]
    return (members.astype(np.float32) @ values.astype(np.float32)).swapaxes(0, 1).astype(np.int32)


def split_of(counts: Counts) -> Int[Array, " 2"]:
    """Each class's samples in component 1."""
    return counts[1, :, -1]


def theta_log_weights(state: MixtureState, counts: Counts, problem: MixtureProblem) -> Array:
    """The (columns, nodes) joint log probability of a column's bits and a node of its theta."""
    xp = counts.__array_namespace__()
    theta, length = xp.asarray(problem.rule.nodes), len(problem.bits) + 1
    parts = zip(state.log_alpha, [counts[..., :-1], counts[..., -1:]], strict=True)
    each = [rising(log_alpha, theta, length).log_likelihood(part) for log_alpha, part in parts]
    return xp.concat(each) + xp.log(problem.rule.weights)


def log_density_given_theta(
    state: MixtureState, counts: Counts, theta: Float[Array, " columns"], problem: MixtureProblem
) -> Float[Array, ""]:
    """The log posterior of the labels and the log alphas given theta, up to a constant."""
    likelihood = log_likelihood(problem.alphas(state), theta, counts[:, 1], counts[:, 0]).sum()
    return likelihood + log_prior_and_factor(state, counts, problem)


def log_prior_and_factor(
    state: MixtureState, counts: Counts, problem: MixtureProblem
) -> Float[Array, ""]:
    """All of the log posterior but the likelihood of the kept columns."""
    sizes = counts[..., -1].sum(axis=1).astype(float)
    log_drop = problem.log_drop(jnp.exp(state.log_alpha[0]), split_of(counts))
    return (gammaln(sizes + 1) + log_prior(state.log_alpha)).sum() + problem.n_dropped * log_drop
