"""The start-up check that a hand-written kernel samples the density of the model it was given.

The model's log density and the kernel's are compared at pairs of points. Within a pair only the
kernel's own sites differ, so a model may say what it likes of the sites of other Gibbs blocks.
"""

from collections.abc import Callable, Collection
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpyro import handlers
from numpyro.distributions import biject_to, constraints
from numpyro.infer.gibbs import latent_sample_sites, with_conditioning

from hdbayes.core.errors import InputError, listing
from hdbayes.core.precision import unseen
from hdbayes.core.types import NDArray, PyTree
from hdbayes.kernels.adapter import Call, Model, Sites, StepKernel, bound_arguments, is_program
from hdbayes.kernels.replay import log_densities

#: Maps the kernel's own sites, and a call, to the log density that it assumes at each site.
Assumed: TypeAlias = Callable[[Sites, Call], Sites]

# How far from 0 each pair of points may lie, on the unconstrained scale.
_RADII = np.column_stack([np.ones(12), np.geomspace(0.5, 10, 12)])


def check_program(
    kernel: StepKernel, program: Model, own: Collection[str], call: Call, remedy: str
) -> None:
    """Refuse a model whose density in the sites `own` is not that of the program."""
    if is_program(program, kernel.model):
        return
    arguments = bound_arguments(program, kernel.model, call)

    def assumed(z: Sites, call: Call) -> Sites:
        return _densities(program, Call((), arguments), z | call.given)

    check_density(kernel, assumed, own, call, remedy)


def check_density(
    kernel: StepKernel, assumed: Assumed, own: Collection[str], call: Call, remedy: str
) -> None:
    """Refuse, by site, a model whose density in the sites `own` is not the assumed one."""
    name = type(kernel).__name__

    def both_densities(pair: Array, side: Array) -> tuple[Sites, Sites]:
        point = _point(kernel.model, own, call, pair, side)
        _require_sites(name, set(own), point.keys() - call.given.keys())
        given = {site: point.pop(site) for site in call.given}
        here = Call(call.args, with_conditioning(call.kwargs, given) if given else call.kwargs)
        return _densities(kernel.model, here, point), assumed(point, here)

    def at_every_point() -> tuple[Sites, Sites]:
        return jax.vmap(jax.vmap(both_densities))(*np.indices(_RADII.shape))

    def judge(densities: tuple[Sites, Sites]) -> None:
        actual, expected = jax.tree.map(np.asarray, densities)
        if broken := [site for site, values in actual.items() if np.isnan(values).all()]:
            raise InputError(
                f"{name} needs finite data, but the density of {listing(broken)} is NaN."
            )
        if sites := _disagreements(actual, expected):
            raise InputError(
                f"{name} samples another density than the model's: they differ at "
                f"{listing(sites)}. {remedy}"
            )

    _evaluate(at_every_point, judge)


def _densities(model: Model, call: Call, point: Sites) -> Sites:
    filled = handlers.substitute(model, data=point)
    return log_densities(handlers.trace(filled).get_trace(*call.args, **call.kwargs))


def _point(model: Model, own: Collection[str], call: Call, pair: Array, side: Array) -> Sites:
    """A value for every latent site. NumPy draws them, because JAX's samplers compile slowly."""
    rng = np.random.default_rng(0)

    def value(site: dict[str, Any]) -> Array | None:
        if site["type"] != "sample" or site["is_observed"]:
            return None
        law, column = site["fn"], side if site["name"] in own else 0

        def noise(shape: tuple[int, ...]) -> Array:
            table = rng.uniform(-1, 1, (*_RADII.shape, *shape))
            return jnp.asarray(table)[pair, column] * jnp.asarray(unseen(_RADII))[pair, column]

        shape = site["kwargs"]["sample_shape"] + law.shape()
        if law.support is constraints.boolean:
            return (noise(shape) > 0).astype(int)
        if law.support.is_discrete:
            return None
        transform = biject_to(law.support)
        return transform(noise(transform.inverse_shape(shape)))

    filled = handlers.substitute(handlers.seed(model, jax.random.key(pair)), substitute_fn=value)
    trace = handlers.trace(filled).get_trace(*call.args, **call.own_kwargs)
    return {name: trace[name]["value"] for name in latent_sample_sites(trace)}


def _require_sites(kernel: str, own: set[str], latent: set[str]) -> None:
    if extra := sorted(latent - own):
        raise InputError(
            f"{kernel} does not sample {listing(extra)}. Give such sites to another block of "
            "numpyro.infer.Gibbs."
        )
    if fixed := sorted(own - latent):
        raise InputError(
            f"{kernel} samples {listing(fixed)}, which the model lacks or holds fixed. Use NUTS "
            "or Slice for such a model."
        )


def _disagreements(actual: dict[str, NDArray], expected: dict[str, NDArray]) -> list[str]:
    """The sites at which the gap between two (pair, side) densities changes within a pair."""
    epsilon = float(np.finfo(np.result_type(np.float32, *actual.values())).eps)
    changes, size = {}, np.zeros(len(_RADII))
    with np.errstate(invalid="ignore"):
        for site in sorted(actual.keys() | expected.keys()):
            ours, theirs = (each.get(site, np.zeros(_RADII.shape)) for each in (actual, expected))
            change = _difference(*_difference(ours, theirs).T)
            own_size = np.nan_to_num(np.abs(ours) + np.abs(theirs), posinf=0).sum(axis=1)
            # Two formulas for one site may lose half their digits in different ways.
            slack = 3 * np.sqrt(epsilon) * (site in actual and site in expected)
            if not np.all(np.abs(change) <= slack * own_size):
                changes[site], size = change, size + own_size
        # A model may share out the same density among its sites in another way.
        agree = np.abs(sum(changes.values())) <= 1e-4 + 100 * epsilon * size
    return [] if agree.all() else list(changes)


def _difference(left: NDArray, right: NDArray) -> NDArray:
    """Zero where both sides are infinite, or undefined, alike."""
    return np.where((left == right) | (np.isnan(left) & np.isnan(right)), 0.0, left - right)


def _evaluate(function: Callable[[], PyTree], judge: Callable[[PyTree], None]) -> None:
    """Judge a value now, even inside ``pmap``; or at run time, if it needs traced data."""
    jitted = jax.jit(function)
    if any(isinstance(value, jax.core.Tracer) for value in jax.make_jaxpr(jitted)().consts):
        if "cpu" not in (platforms := jax.config.values["jax_platforms"] or "cpu"):
            raise InputError(
                "With traced data the kernel checks its model on the host, which JAX cannot reach. "
                f"Set JAX_PLATFORMS={platforms},cpu, or pass the data outside jit."
            )
        jax.debug.callback(judge, jitted())
    else:  # It runs once, so optimising it would cost more than it saves.
        options: dict[str, Any] = {"xla_backend_optimization_level": 0}
        judge(jitted.lower().compile(options)())
