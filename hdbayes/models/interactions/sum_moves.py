"""Updates of the groups' sums, with the scales held fixed. Each takes one output at a time."""

from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from hdbayes.core.types import PyTree
from hdbayes.kernels.slice import SliceState, slice_step
from hdbayes.models.interactions.exchange import shift_classes
from hdbayes.models.interactions.layers import Layer
from hdbayes.models.interactions.problem import PatternProblem
from hdbayes.models.interactions.response import Sites
from hdbayes.models.interactions.tree import ascend, colour

#: ``move(key, output, its sums, all logits)`` returns the output's new sums and logits.
OutputMove: TypeAlias = Callable[[PRNGKeyArray, Array, Array, Array], tuple[Array, Array]]

_JUMPING_LAYERS = 128
_SLICE_WIDTH = 5.0
_SLICE_STEPS = 10


def draw_sums(
    key: PRNGKeyArray, sums: Array, logits: Array, scales: Array, problem: PatternProblem
) -> tuple[Array, Array]:
    """Gibbs updates given Gaussian sites: of a whole tree at once, or of a table layer by layer."""
    stretch_key, sweep_key, shift_key = jax.random.split(key, 3)
    widths = problem.widths(scales)
    variance = widths**2 * problem.draw_stretch(stretch_key, sums, scales)

    def move(key: PRNGKeyArray, output: Array, own: Array, logits: Array) -> tuple[Array, Array]:
        site_key, draw_key = jax.random.split(key)
        sites = problem.response.draw_sites(site_key, logits, output, scales)
        if problem.tree is None:
            priors = (widths[:, 0], variance[:, output])
            return _draw_by_layer(draw_key, own, logits[:, output], sites, priors, problem)
        below = ascend(problem.tree, variance[:, output], problem.tree.at_leaves(sites))
        noise = jax.random.normal(draw_key, own.shape)
        return colour(problem.tree, variance[:, output], below, noise)

    sums, logits = each_output(sweep_key, sums, logits, move)
    if problem.response.n_outputs == 1:
        return sums, logits
    if problem.tree is None:  # The jumps there integrate the variances out, so they are stale.
        shift_key, stretch_key = jax.random.split(shift_key)
        variance = widths**2 * problem.draw_stretch(stretch_key, sums, scales)
    sums = shift_classes(shift_key, sums, variance)
    return sums, problem.logits(sums)


def _draw_by_layer(
    key: PRNGKeyArray,
    sums: Array,
    logits: Array,
    sites: Sites,
    priors: tuple[Array, Array],
    problem: PatternProblem,
) -> tuple[Array, Array]:
    normal_key, uniform_key = jax.random.split(key)
    widths, variances = priors
    noise = jax.random.normal(normal_key, (2, len(sums)))
    side, quantile, height = jax.random.uniform(uniform_key, (3, len(sums)))
    from_prior = jnp.where(side < 0.5, widths * jnp.tan(jnp.pi * (quantile - 0.5)), jnp.nan)
    by_group = jnp.stack([widths, variances, *noise, from_prior, height], axis=1)

    def update(_: Array, layer: Layer, old: Array, logits: Array) -> tuple[Array, Array]:
        width, variance, first_noise, *jump = layer.take(by_group).T
        residual = sites.shift - sites.precision * logits
        precision, shift = layer.total(jnp.stack([sites.precision, residual], axis=1)).T
        own = Sites(precision, shift + precision * old)
        remaining = variance / (1 + variance * precision)
        new = remaining * own.shift + jnp.sqrt(remaining) * first_noise
        if problem.law.index == 1:
            new = _switch_mode(new, width, own, *jump)
        return new, logits + layer.spread(new - old)

    return problem.layers.sweep(update, sums, logits)


def _switch_mode(
    value: Array, width: Array, site: Sites, noise: Array, from_prior: Array, height: Array
) -> Array:
    """Propose from an even mixture of the Cauchy prior and the site, where the two modes are.

    A Gibbs draw alone would seldom let a coefficient out of its prior's narrow peak.
    """
    centre, root = site.shift / site.precision, jnp.sqrt(site.precision)
    proposal = jnp.where(jnp.isnan(from_prior), centre + noise / root, from_prior)

    def proposal_over_target(x: Array) -> Array:
        by_site = jnp.sqrt(2 * jnp.pi) / root * jnp.exp(site.precision * (x - centre) ** 2 / 2)
        return by_site + jnp.pi * (width + x**2 / width)

    accepted = height * proposal_over_target(proposal) < proposal_over_target(value)
    return jnp.where(accepted, proposal, value)


def jump_sums(
    key: PRNGKeyArray, sums: Array, logits: Array, scales: Array, problem: PatternProblem
) -> tuple[Array, Array]:
    """Metropolis steps under the logistic likelihood itself.

    Polya-Gamma variates hold a large logit almost still. Half of these proposals come from the
    prior, and half are steps in ``asinh(sum / width)``, which are wide where the sum is large.
    """
    proposal_key, uniform_key, layer_key = jax.random.split(key, 3)
    layers = problem.layers.some(layer_key, _JUMPING_LAYERS)
    law, response, widths = problem.law, problem.response, problem.widths(scales)
    step, height = jax.random.uniform(uniform_key, (2, *sums.shape))
    old, walks = sums / widths, step < 0.5
    factor = jnp.exp(2 * (4 * step - 1) ** 3)
    grown = (jnp.abs(old) + jnp.sqrt(1 + old**2)) * factor  # exp(asinh(|old|) + a step)
    walked = jnp.where(old < 0, -1, 1) * (grown - 1 / grown) / 2
    odds = (1 + old**2) / (1 + walked**2)
    odds = jnp.sqrt(odds) if law.index == 1 else jnp.exp((old**2 - walked**2) / 2) / jnp.sqrt(odds)
    proposals = widths * jnp.where(walks, walked, law.draw(proposal_key, sums.shape))
    needed = jnp.log(height / jnp.where(walks, odds, 1))

    def move(_: PRNGKeyArray, output: Array, own: Array, logits: Array) -> tuple[Array, Array]:
        rival, target = response.rival(logits, output), response.target(output)
        by_group = jnp.stack([proposals[:, output], needed[:, output]], axis=1)

        def update(_: Array, layer: Layer, old: Array, carry: PyTree) -> tuple[Array, PyTree]:
            (margin, fit), (proposal, gain_needed) = carry, layer.take(by_group).T
            moved = margin + layer.spread(proposal - old)
            moved_fit = response.log_likelihood_of(moved, target, scales)
            accepted = layer.total(moved_fit - fit) > gain_needed
            taken = layer.spread(accepted)
            carry = jnp.where(taken, moved, margin), jnp.where(taken, moved_fit, fit)
            return jnp.where(accepted, proposal, old), carry

        margin = logits[:, output] - rival
        start = (margin, response.log_likelihood_of(margin, target, scales))
        own, (margin, _) = layers.sweep(update, own, start)
        return own, margin + rival

    return each_output(key, sums, logits, move)


def slice_sums(
    key: PRNGKeyArray, sums: Array, logits: Array, scales: Array, problem: PatternProblem
) -> tuple[Array, Array]:
    """The papers' update: slice sampling of each sum, here for a whole layer at once."""
    response, widths = problem.response, problem.widths(scales)[:, 0]

    def move(key: PRNGKeyArray, output: Array, own: Array, logits: Array) -> tuple[Array, Array]:
        rival, target = response.rival(logits, output), response.target(output)

        def update(index: Array, layer: Layer, old: Array, margin: Array) -> tuple[Array, Array]:
            width = layer.take(widths)

            def log_density(value: Array) -> Array:
                fit = response.log_likelihood_of(margin + layer.spread(value - old), target, scales)
                return layer.total(fit) + problem.law.log_density(value, width)

            found, _ = slice_step(
                jax.random.fold_in(key, index),
                SliceState(old, log_density(old)),
                log_density,
                width=jnp.minimum(_SLICE_WIDTH, 10 * width),
                max_steps=_SLICE_STEPS,
            )
            return found.position, margin + layer.spread(found.position - old)

        own, margin = problem.layers.sweep(update, own, logits[:, output] - rival)
        return own, margin + rival

    return each_output(key, sums, logits, move)


def each_output(
    key: PRNGKeyArray, sums: Array, logits: Array, move: OutputMove
) -> tuple[Array, Array]:
    """Update the outputs in turn, each given the others."""

    def visit(logits: Array, each: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        own, own_logits = move(*each, logits)
        return logits.at[:, each[1]].set(own_logits), own

    n_outputs = sums.shape[1]
    each = (jax.random.split(key, n_outputs), jnp.arange(n_outputs), sums.T)
    logits, moved = jax.lax.scan(visit, logits, each)
    return moved.T, logits
