"""A compressed model and its data, as the padded arrays that the samplers take."""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from hdbayes.compression import Compression
from hdbayes.compression.context_tree import ContextTree
from hdbayes.compression.splitting import Law
from hdbayes.core.padding import bucket, pad
from hdbayes.core.types import NDArray
from hdbayes.kernels.hmc import HMCTuning
from hdbayes.models.interactions.exchange import Rounds
from hdbayes.models.interactions.hyperprior import Hyperprior
from hdbayes.models.interactions.layers import Layers, add_up
from hdbayes.models.interactions.response import Response
from hdbayes.models.interactions.tree import RUNS, Tree


class PatternState(NamedTuple):
    """A chain's position, and what it learns in warm-up.

    Attributes
    ----------
    sums : (groups, outputs)
    scales : (orders,) or (orders + 1,)
        Log sigma from order 1 up, and then the log noise of a regression.
    typical : (cases, outputs)
        The warm-up's mean class probabilities (trees) or curvatures (tables). They shape the
        moves of the scales, which are valid whatever they are.
    """

    sums: Array
    scales: Array
    tuning: HMCTuning
    typical: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PatternProblem:
    """A group that pads holds one intercept and no case, so it is independent of all else."""

    response: Response
    hyperprior: Hyperprior
    counts: Float[Array | NDArray, "groups orders"]
    real: Bool[Array | NDArray, "groups 1"]
    layers: Layers
    rounds: Rounds
    tree: Tree | None
    law: Law = field(metadata={"static": True})

    @classmethod
    def of(
        cls,
        groups: Compression,
        y: NDArray,
        n_classes: int | None,
        law: Law,
        hyperprior: Hyperprior,
        *,
        rounded: bool = True,
    ) -> "PatternProblem":
        """Lay a model out. If `rounded`, similar data get the same shapes, and compile once."""
        coarse = partial(bucket, smallest=32) if rounded else int
        fine = partial(bucket, smallest=256, steps_per_doubling=4) if rounded else int
        n_groups = fine(groups.n_groups + groups.n_groups // (RUNS - 1) + 3)
        n_cases, layers, index = fine(len(y)), groups.layers, groups.index
        counts, real = pad(groups.counts, n_groups), pad([[True]] * groups.n_groups, n_groups)
        counts[groups.n_groups :, 0] = 1
        tree = Tree.of(index, layers, n_groups, n_cases) if isinstance(index, ContextTree) else None
        rounds = groups.families()
        return cls(
            Response.of(y, n_classes, n_cases),
            hyperprior,
            counts,
            real,
            Layers.of(index.layer, layers, n_groups, n_cases, coarse),
            Rounds.of(rounds, len(rounds) if tree else coarse(len(rounds)), n_groups, coarse),
            tree,
            law,
        )

    def widths(self, scales: Array) -> Float[Array, "groups 1"]:
        """The prior width of each group's sums."""
        powers = jnp.dot(self.counts, self.hyperprior.powers(scales, self.law))
        return self.law.width(powers)[:, None]

    def logits(self, sums: Array) -> Float[Array, "cases outputs"]:
        """The sum over each case's groups."""
        return add_up(self.layers, sums) if self.tree is None else self.tree.logits(sums)

    def draw_stretch(self, key: PRNGKeyArray, sums: Array, scales: Array) -> Array:
        """Draw the factors by which the squared widths become the variances of Gaussian priors."""
        return self.law.draw_stretch(key, sums.shape, sums / self.widths(scales))

    def start(self, key: PRNGKeyArray) -> PatternState:
        """A first state."""
        return first_state(key, len(self.counts), self.response, self.hyperprior)


@partial(jax.jit, static_argnums=1)
def first_state(
    key: PRNGKeyArray, n_sums: int, response: Response, hyperprior: Hyperprior
) -> PatternState:
    """Sums at zero, and scales scattered around their prior's centre."""
    scales = hyperprior.start(key, noisy=response.continuous)
    typical = jnp.full(response.targets.shape, 1 / max(response.n_outputs, 2), float)
    sums = jnp.zeros((n_sums, response.n_outputs))
    return PatternState(sums, scales, HMCTuning.start(len(scales)), typical)
