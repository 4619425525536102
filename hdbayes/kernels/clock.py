"""Where a chain is in its run."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int


class Clock(NamedTuple):
    """The iteration, counted from 0, and the length of the warm-up."""

    iteration: Int[Array, ""]
    num_warmup: Int[Array, ""]

    @property
    def warming_up(self) -> Bool[Array, ""]:
        """Whether a step may still adapt."""
        return self.iteration < self.num_warmup

    @property
    def gain(self) -> Float[Array, ""]:
        """A Robbins-Monro step size: it falls through the warm-up, and is 0 after it."""
        return jnp.where(self.warming_up, (self.iteration + 2.0) ** -0.6, 0.0)
