"""The kernel form: under Gaussian priors a table's logits are a Gaussian process.

Two rows that agree in m columns share binom(m, o) patterns of order o, so their covariance is
the sum of sigma_o**2 binom(m, o). It needs no groups, and costs n**3 whatever the order.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Float, Int, PRNGKeyArray
from scipy import special

from hdbayes.compression.splitting import GaussianLaw
from hdbayes.compression.symbols import Alphabet
from hdbayes.core.archive import record
from hdbayes.core.padding import bucket, pad
from hdbayes.core.types import NDArray, PyTree
from hdbayes.kernels.clock import Clock
from hdbayes.kernels.hmc import hmc_step
from hdbayes.models.interactions.hyperprior import Hyperprior
from hdbayes.models.interactions.problem import PatternState, first_state
from hdbayes.models.interactions.response import Response, Sites
from hdbayes.models.interactions.sum_moves import each_output

MAX_CASES = 5_000
_JITTER = 1e-10  # Of the variance. Repeated rows make the covariance singular.


@record("interactions.rows")
class Rows(NamedTuple):
    """The training table, which is all that the kernel form keeps in place of groups."""

    alphabet: Alphabet
    codes: NDArray
    order: int

    @property
    def length(self) -> int:
        """The number of cases, padded."""
        return bucket(len(self.codes), smallest=64, steps_per_doubling=4)

    @property
    def shared(self) -> NDArray:
        """The patterns of each order in 0, 1, ... agreeing columns; then none, for padding."""
        agreeing = np.arange(self.codes.shape[1] + 1)[:, None]
        return pad(special.comb(agreeing, np.arange(self.order + 1)), len(agreeing) + 1)

    def agreement(self, codes: NDArray, length: int) -> NDArray:
        """In how many columns each case agrees with each of some rows, as an index of `shared`."""
        agreeing = np.zeros((len(self.codes), len(codes)), np.int32)
        for ours, theirs in zip(self.codes.T, codes.T, strict=True):
            agreeing += ours[:, None] == theirs
        return pad(agreeing, self.length, length, value=self.codes.shape[1] + 1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Process:
    """A model's kernel form, with its data. Its state holds the logits in place of sums."""

    response: Response
    hyperprior: Hyperprior
    agreement: Int[Array | NDArray, "cases cases"]
    shared: Float[Array | NDArray, "agreements orders"]

    @classmethod
    def of(cls, rows: Rows, y: NDArray, n_classes: int | None, hyperprior: Hyperprior) -> "Process":
        """Lay a model out."""
        agreement = rows.agreement(rows.codes, rows.length)
        return cls(Response.of(y, n_classes, rows.length), hyperprior, agreement, rows.shared)

    def covariance(self, scales: Array) -> Float[Array, "cases cases"]:
        """The prior covariance of each output's logits."""
        powers = self.hyperprior.powers(scales, GaussianLaw())
        return covariance(jnp.dot(self.shared, powers), self.agreement)

    def start(self, key: PRNGKeyArray) -> PatternState:
        """A first state."""
        return first_state(key, len(self.agreement), self.response, self.hyperprior)


def covariance(by_agreement: Array, agreement: Array | NDArray) -> Array:
    """The covariance of the cases, given that of rows which agree in 0, 1, ... columns."""
    return by_agreement[agreement] + _JITTER * by_agreement[-2] * jnp.eye(len(agreement))


def process_step(
    key: PRNGKeyArray, state: PatternState, process: Process, clock: Clock
) -> tuple[PatternState, Array]:
    """One sweep. Return the state and its log likelihood."""
    move = _move_marginally if process.response.n_outputs == 1 else _move_whitened
    state = move(key, state, process, clock)
    return state, process.response.log_likelihood(state.sums, state.scales)


def _move_marginally(
    key: PRNGKeyArray, state: PatternState, process: Process, clock: Clock
) -> PatternState:
    """Move the scales with the logits integrated out, and then draw the logits."""
    site_key, move_key, draw_key = jax.random.split(key, 3)
    response, noisy = process.response, process.response.continuous
    fixed = response.draw_sites(site_key, state.sums, 0, state.scales)

    def sites_at(scales: Array) -> Sites:
        return response.draw_sites(site_key, state.sums, 0, scales) if noisy else fixed

    def log_density(scales: Array) -> Array:
        _, observed, spread = _observe(process.covariance(scales), sites_at(scales))
        jacobian = -response.weight.sum() * scales[-1] if noisy else 0.0
        return (
            _normal_log_density(observed, spread)
            + jacobian
            + process.hyperprior.log_density(scales)
        )

    scales, tuning, _ = hmc_step(
        move_key, state.scales, log_density, state.tuning, clock, num_steps=3
    )
    prior = process.covariance(scales)
    logits = _draw_logits(draw_key, prior, _cholesky(prior), sites_at(scales))
    return state._replace(sums=logits[:, None], scales=scales, tuning=tuning)


def _move_whitened(
    key: PRNGKeyArray, state: PatternState, process: Process, clock: Clock
) -> PatternState:
    """Draw each class's logits, and then move the scales with their whitened values held fixed."""
    draw_key, move_key = jax.random.split(key)
    response, prior = process.response, process.covariance(state.scales)
    root = _cholesky(prior)

    def move(key: PRNGKeyArray, output: Array, _: Array, logits: Array) -> tuple[Array, Array]:
        site_key, draw_key = jax.random.split(key)
        sites = response.draw_sites(site_key, logits, output, state.scales)
        return (_draw_logits(draw_key, prior, root, sites),) * 2

    white = solve_triangular(
        root, each_output(draw_key, state.sums, state.sums, move)[0], lower=True
    )

    def logits_at(scales: Array) -> Array:
        return _cholesky(process.covariance(scales)) @ white

    def log_density(scales: Array) -> Array:
        fit = response.log_likelihood(logits_at(scales), scales)
        return fit + process.hyperprior.log_density(scales)

    scales, tuning, _ = hmc_step(
        move_key, state.scales, log_density, state.tuning, clock, num_steps=2
    )
    return state._replace(sums=logits_at(scales), scales=scales, tuning=tuning)


@jax.jit
def condition(
    by_agreement: Array, agreement: Array, logits: Array, cross: Array, variance: Array
) -> tuple[Array, Array]:
    """The means and variance, given the cases' logits, of Gaussians that covary with them."""
    root = _cholesky(covariance(by_agreement, agreement))
    white, loadings = (solve_triangular(root, x, lower=True) for x in (logits, cross))
    return loadings.T @ white, jnp.maximum(variance - jnp.sum(loadings**2, axis=0), 0)


def _observe(prior: Array, sites: Sites) -> tuple[Array, Array, Array]:
    """The sites as observations of ``root * logits`` with unit noise, and their covariance."""
    informative = sites.precision > 0
    root = jnp.sqrt(jnp.where(informative, sites.precision, 1))
    observed, root = sites.shift / root, root * informative
    return root, observed, root[:, None] * prior * root + jnp.eye(len(root))


def _draw_logits(key: PRNGKeyArray, prior: Array, prior_root: Array, sites: Sites) -> Array:
    """Correct a draw from the prior by the gap between the observations and its own."""
    white, noise = jax.random.normal(key, (2, len(prior)))
    (root, observed, spread), drawn = _observe(prior, sites), prior_root @ white
    gap = observed - root * drawn - noise
    return drawn + prior @ (root * cho_solve((_cholesky(spread), True), gap))


def _cholesky(matrix: Array) -> Array:
    return jnp.linalg.cholesky(matrix, symmetrize_input=False)


@jax.custom_vjp
def _normal_log_density(x: Array, spread: Array) -> Array:
    """The normal log density, with a derivative that needs only one inverse."""
    return _normal_forward(x, spread)[0]


def _normal_forward(x: Array, spread: Array) -> tuple[Array, PyTree]:
    root = _cholesky(spread)
    solved = cho_solve((root, True), x)
    return -x @ solved / 2 - jnp.log(jnp.diag(root)).sum(), (root, solved)


def _normal_backward(saved: PyTree, slope: Array) -> tuple[Array, Array]:
    root, solved = saved
    inverse = cho_solve((root, True), jnp.eye(len(root)))
    return -slope * solved, slope * (jnp.outer(solved, solved) - inverse) / 2


_normal_log_density.defvjp(_normal_forward, _normal_backward)
