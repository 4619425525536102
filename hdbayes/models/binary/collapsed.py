"""The mixture's posterior over the labels and the two alphas, with all else integrated out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float, Int

from hdbayes.kernels.quadrature import Rule
from hdbayes.models.binary.mixture_factor import MixtureDrop
from hdbayes.models.binary.program import log_prior
from hdbayes.selection.beta_binomial import rising

#: Marks a missing value, and the rows and columns of padding.
MISSING = -1


class State(NamedTuple):
    """All that a chain carries from one step to the next."""

    labels: Int[Array, " samples"]
    log_alpha: Float[Array, " 2"]  # of the features, and of the class


class Problem(NamedTuple):
    """The data of a mixture. Padding comes last, and counts for nothing."""

    x: Int[Array, "samples features"]
    y: Int[Array, " samples"]
    log_drop: MixtureDrop
    n_dropped: Float[Array, ""]
    rule: Rule  # in theta
    free: Bool[Array, " 2"]  # the alphas to update; another Gibbs block may own one

    @property
    def real(self) -> Bool[Array, " samples"]:
        """Which rows are no padding."""
        return self.y != MISSING

    def bits(self, i: Int[Array, ""]) -> "Tally":
        """One sample's share of its component's counts."""
        both = jnp.arange(2, dtype=jnp.int8)
        features, code = self.x[i] == both[:, None], self.y[i] == both
        return Tally(features.astype(jnp.int32), code.astype(jnp.int32))


class Tally(NamedTuple):
    """The zeros and ones that each component holds."""

    features: Int[Array, "components 2 features"]
    classes: Int[Array, "components 2"]

    @property
    def split(self) -> Int[Array, " 2"]:
        """Each class's samples in component 1."""
        return self.classes[1]

    @property
    def parts(self) -> tuple[Array, Array]:
        """The counts that each alpha governs, with the class as a lone feature."""
        return self.features, self.classes[..., None]


def tally(labels: Int[Array, " samples"], problem: Problem) -> Tally:
    """Count from scratch."""

    def add(i: Array, counts: Tally) -> Tally:
        return jax.tree.map(lambda all_, own: all_.at[labels[i]].add(own), counts, problem.bits(i))

    empty = Tally(jnp.zeros((2, 2, problem.x.shape[1]), jnp.int32), jnp.zeros((2, 2), jnp.int32))
    return jax.lax.fori_loop(0, problem.real.sum(), add, empty)


def theta_log_weights(
    log_alpha: Float[Array, ""], counts: Int[Array, "components 2 features"], problem: Problem
) -> Float[Array, "features nodes"]:
    """The joint log probability of each feature's values and each node of its theta."""
    table = rising(log_alpha, jnp.asarray(problem.rule.nodes), len(problem.y) + 1)
    return table.log_likelihood(counts) + jnp.log(problem.rule.weights)


def log_density(state: State, problem: Problem) -> Float[Array, ""]:
    """The log posterior of the labels and the log alphas, up to a constant."""
    counts = tally(state.labels, problem)
    total = gammaln(counts.classes.sum(axis=1) + 1.0).sum() + log_prior(state.log_alpha).sum()
    for log_alpha, part in zip(state.log_alpha, counts.parts, strict=True):
        total += jax.nn.logsumexp(theta_log_weights(log_alpha, part, problem), axis=1).sum()
    return total + problem.n_dropped * problem.log_drop(jnp.exp(state.log_alpha[0]), counts.split)
