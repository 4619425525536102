"""The hyperprior, and the one compiled step: a sweep of EP and a move of the hyperparameters.

Adam raises EP's log evidence plus the log hyperprior. At a fixed point the evidence is stationary
in the sites, so its gradient needs no derivative of the iteration. Sites and hyperparameters
therefore move together: one sweep for each step.
"""

from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.scipy.special import logit
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from hdbayes.core.types import PyTree
from hdbayes.kernels.chain import QUICK_COMPILATION
from hdbayes.models.spike_slab.ep import SlabSites, Sweep, sweep
from hdbayes.models.spike_slab.problem import Hyperparameters, SlabProblem

#: The two components of the prior of inclusion, and their weights.
UNIFORM, SCEPTICAL = 0, 1
INCLUSION_WEIGHTS = (2 / 3, 1 / 3)

#: The sceptical component puts these odds on a model with no group at all.
_SCEPTICISM = 10

#: The noise variance's prior holds it above this share of the response's variance.
_NOISE_FLOOR = 1e-6

# Far from a fixed point the gradient is wild, and following it drives the sites further off. So
# it is clipped, in standard errors, and steps shrink once EP's residual passes a mark.
_STEEPEST, _UNSETTLED = 2.0, 0.3

# Little momentum: the gradient lags, because the sites take a few sweeps to follow.
_ADAM = optax.scale_by_adam(b1=0.5, b2=0.99)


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


class Ascent(NamedTuple):
    """What is being learned, under which component of the hyperprior, and Adam's memory."""

    learned: Bool[Array, " 3"]
    component: int
    adam: optax.OptState

    @classmethod
    def start(cls, learned: Bool[np.ndarray, " 3"], component: int) -> "Ascent":
        """No step has been taken. It is built with NumPy, which compiles nothing."""
        shapes = jax.eval_shape(_ADAM.init, np.zeros(3))
        adam = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)
        return cls(learned, component, adam)  # type: ignore[arg-type]


class Advance(NamedTuple):
    """A sweep, and the hyperparameters for the next one.

    `distance` is the steepest slope of the objective, in standard errors. It and `log_prior` are
    those of the hyperparameters before they moved.
    """

    sweep: Sweep
    hyper: Hyperparameters
    ascent: Ascent
    distance: Float[Array, ""]
    log_prior: Float[Array, ""]


@partial(jax.jit, compiler_options=QUICK_COMPILATION)
def advance(
    problem: SlabProblem,
    prior: SlabHyperprior,
    hyper: Hyperparameters,
    sites: SlabSites,
    ascent: Ascent,
    pace: float,
    rate: float,
) -> Advance:
    """Sweep at this `pace`, and move the learned hyperparameters by about `rate` in their logs."""
    found = sweep(problem, hyper, sites, pace)
    free = jnp.array([*map(jnp.log, hyper[:2]), logit(hyper.inclusion[0])])
    log_prior, slope = jax.value_and_grad(prior.log_density)(free, ascent.component)
    gradient = jnp.where(ascent.learned, found.gradient + slope, 0)
    gradient /= jnp.sqrt(_information(problem, found.inclusion))
    step, adam = _ADAM.update(jnp.clip(gradient, -_STEEPEST, _STEEPEST), ascent.adam)
    free += rate * step / (1 + (found.residual / _UNSETTLED) ** 2)
    values = jnp.exp(free[0]), jnp.exp(free[1]), jax.nn.sigmoid(free[2])
    moved = Hyperparameters(*map(jnp.where, ascent.learned, values, hyper))
    return Advance(found, moved, ascent._replace(adam=adam), jnp.abs(gradient).max(), log_prior)


def _information(problem: SlabProblem, inclusion: Array) -> Float[Array, " 3"]:
    """Roughly the curvature in each hyperparameter: the number of things that inform it."""
    real = jnp.where(jnp.arange(len(inclusion)) < problem.n_groups, inclusion, 0)
    return 1 + jnp.array([problem.n_samples / 2, real[problem.groups].sum() / 2, real.sum()])
