"""One sweep of expectation propagation, which moves every stand-in at once."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hdbayes.compression.splitting import Law
from hdbayes.core.types import NDArray
from hdbayes.kernels.chain import QUICK_COMPILATION
from hdbayes.models.interactions.ep.designs import Agreements
from hdbayes.models.interactions.ep.matching import Normal, match_cauchy, match_logistic
from hdbayes.models.interactions.hyperprior import Hyperprior
from hdbayes.models.interactions.response import Response, Sites


class StandIns(NamedTuple):
    """The Gaussians that replace a logistic likelihood and Cauchy priors, if there are such."""

    cases: Sites | None
    groups: Normal | None


class SweepReport(NamedTuple):
    """What a sweep found at the stand-ins that it was given.

    Attributes
    ----------
    gradient : (scales,)
        Of the log evidence. It is exact where the stand-ins match.
    information : (scales, scales)
        A rough curvature, which takes the groups to be independent. It only sizes the moves.
    gap : ()
        How far they are from matching, in posterior standard deviations.
    left_out : (cases,)
        The probability of each case's class given the other cases, and 1 where it has no class.
    """

    gradient: Array
    information: Array
    gap: Array
    left_out: Array
    kept: Sequence[Array]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SweepBlock:
    """Cases with one output, and one of the `designs` for their patterns. The last kind pads."""

    design: Any
    counts: Float[Array | NDArray, "kinds orders"]
    response: Response
    hyperprior: Hyperprior
    law: Law = field(metadata={"static": True})

    def start(self) -> StandIns:
        """Sites from the likelihood's expansion at zero, and priors of a few typical widths."""
        weight, target = np.asarray(self.response.weight), np.asarray(self.response.targets)[:, 0]
        cases = None if self.response.continuous else Sites(weight / 4, weight * (target - 0.5))
        if self.law.index == 2:
            return StandIns(cases, None)
        sigma = np.exp(np.r_[self.hyperprior.intercept, self.hyperprior.centre])
        width = (self.counts @ sigma)[self.design.kind]
        return StandIns(cases, Normal(0 * width, width**2))


@partial(jax.jit, compiler_options=QUICK_COMPILATION)
def sweep(
    block: SweepBlock, scales: Array, old: StandIns, step: Array, pace: Array
) -> tuple[StandIns, SweepReport]:
    """Solve the Gaussian model, and move each stand-in a `step` of at most 1 towards its match."""
    design, response, law = block.design, block.response, block.law
    powers = block.hyperprior.powers(scales, law)
    power, target = jnp.dot(block.counts, powers)[design.kind], response.target(0)
    precision = jnp.exp(-2 * scales[-1]) * response.weight
    sites = old.cases or Sites(precision, precision * target)
    logits, slopes, kept = design.solve(*(old.groups or (None, power)), sites)

    cases, groups, gaps, left_out = None, None, [jnp.zeros(())], jnp.ones_like(target)
    if old.cases is not None:
        moved, gap, chance = match_logistic(2 * target - 1, logits, sites, step)
        cases = Sites(*(part * response.weight for part in moved))
        gaps.append(_typical(gap, response.weight))
        left_out = jnp.where(response.weight > 0, chance, 1)
    if old.groups is None:
        in_power, known = slopes.in_variance, slopes.second**2 / 2
    else:
        groups, gap, in_power = match_cauchy(power, slopes, old.groups, step, pace)
        gaps.append(_typical(gap, design.kind < len(block.counts) - 1))
        known = in_power**2

    def by_kind(values: Array) -> Array:
        return jnp.zeros(len(block.counts)).at[design.kind].add(values)

    in_scales = (law.index * powers * block.counts)[:, 1:]
    gradient = by_kind(in_power) @ in_scales
    if isinstance(design, Agreements):
        information = design.information(in_scales, *kept[:2])
    else:
        information = (in_scales.T * by_kind(known)) @ in_scales
    if response.continuous:
        left = response.weight - precision * logits.variance
        gradient = jnp.append(gradient, precision @ (target - logits.mean) ** 2 - left.sum())
        information = jnp.pad(information, (0, 1)).at[-1, -1].set(2 * left @ left)
    report = SweepReport(gradient, information, jnp.stack(gaps).max(), left_out, kept)
    return StandIns(cases, groups), report


def _typical(gap: Array, real: Array | NDArray) -> Array:
    """The root mean square."""
    return jnp.sqrt(jnp.sum(jnp.where(real, gap, 0) ** 2) / jnp.sum(real))
