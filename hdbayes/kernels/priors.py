"""A flat prior that says what to pass when it is asked for a draw."""

import math
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpyro.distributions as dist

from hdbayes.core.errors import InputError


class _ImproperError(InputError, NotImplementedError):
    """NumPyro's initialisers look for the second base, and then start the site elsewhere."""


class _Flat(dist.ImproperUniform):
    pytree_aux_fields = ("option",)

    def __init__(self, option: str) -> None:
        self.option = option
        super().__init__(dist.constraints.real, (), ())

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> NoReturn:
        raise _ImproperError(
            f"A flat prior cannot be drawn from. Pass a finite {self.option} for a normal prior, "
            "or give Predictive the posterior's draws."
        )


def normal_or_flat(sd: Any, option: str) -> dist.Distribution:
    """A normal prior around 0, flat if `sd` is infinite. `option` is the user's name for `sd`."""
    if isinstance(sd, jax.core.Tracer):
        finite = jnp.isfinite(sd)
        return dist.Normal(0.0, jnp.where(finite, sd, 1.0)).mask(finite)
    return _Flat(option) if math.isinf(sd) else dist.Normal(0.0, sd)
