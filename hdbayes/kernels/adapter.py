"""The base that turns one of our steps into a NumPyro `MCMCKernel` and a block of `Gibbs`."""

import copy
import inspect
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray
from numpyro import handlers
from numpyro.infer.gibbs import GIBBS_SITES_KWARG, conditioned
from numpyro.infer.mcmc import MCMCKernel
from numpyro.primitives import Messenger
from numpyro.util import identity, is_prng_key

from hdbayes.core.errors import InputError
from hdbayes.core.types import PyTree
from hdbayes.kernels.clock import Clock

Sites: TypeAlias = dict[str, Array]
Model: TypeAlias = Callable[..., Any]


class Call(NamedTuple):
    """The arguments of the model, as ``MCMC.run`` was given them."""

    args: tuple[Any, ...]
    kwargs: dict[str, Any]

    @property
    def given(self) -> Sites:
        """The sites that other blocks of a `Gibbs` kernel own, at their current values."""
        return self.kwargs.get(GIBBS_SITES_KWARG, {})

    @property
    def own_kwargs(self) -> dict[str, Any]:
        """The keyword arguments without `Gibbs`'s own."""
        return {name: value for name, value in self.kwargs.items() if name != GIBBS_SITES_KWARG}


class KernelState(NamedTuple):
    """The state of a `StepKernel`.

    Attributes
    ----------
    z : dict
        The sampled sites, on their own supports.
    inner : pytree
        Whatever else the step carries, such as tuned widths and its last statistics.
    """

    z: Sites
    inner: PyTree
    clock: Clock
    rng_key: PRNGKeyArray


class StepKernel(MCMCKernel):
    """Handles keys, the warm-up clock and vectorised chains; a subclass supplies the step.

    Sites and ``init_params`` are on their own supports, which is what `Gibbs` expects of every
    block but HMC. A kernel keeps nothing from a run, so it can be reused and pickled.
    """

    sample_field = "z"

    def __init__(self, model: Callable[..., Any]) -> None:
        self.model = model

    @abstractmethod
    def _start(self, key: PRNGKeyArray, init_params: Sites, call: Call) -> tuple[Sites, PyTree]:
        """The first values of the sites that this kernel owns, and the first inner state."""

    @abstractmethod
    def _step(
        self, key: PRNGKeyArray, z: Sites, inner: PyTree, call: Call, clock: Clock
    ) -> tuple[Sites, PyTree]:
        """One transition."""

    def _check(self, own: list[str], call: Call) -> None:
        """Refuse a model that the step was not written for. See `density_check`."""

    def _refresh(self, z: Sites, inner: PyTree, call: Call) -> PyTree:
        """Recompute whatever `inner` caches of ``call.given``."""
        return inner

    def init(
        self,
        rng_key: PRNGKeyArray,
        num_warmup: int,
        init_params: Sites | None,
        model_args: tuple[Any, ...],
        model_kwargs: dict[str, Any] | None,
    ) -> KernelState:
        """Return the first state of one chain, or of a batch of chains."""
        call = Call(model_args, model_kwargs or {})

        def start(key: PRNGKeyArray, params: Sites) -> KernelState:
            key, start_key = jax.random.split(key)
            z, inner = self._start(start_key, params, call)
            return KernelState(z, inner, Clock(jnp.int32(0), jnp.int32(num_warmup)), key)

        state = (start if is_prng_key(rng_key) else jax.vmap(start))(rng_key, init_params or {})
        self._check(list(state.z), call)
        return state

    def sample(
        self, state: KernelState, model_args: tuple[Any, ...], model_kwargs: dict[str, Any] | None
    ) -> KernelState:
        """Advance one chain, or a batch of chains, by one transition."""
        call = Call(model_args, model_kwargs or {})

        def advance(state: KernelState) -> KernelState:
            key, step_key = jax.random.split(state.rng_key)
            z, inner = self._step(step_key, state.z, state.inner, call, state.clock)
            clock = state.clock._replace(iteration=state.clock.iteration + 1)
            return KernelState(z, inner, clock, key)

        return (advance if is_prng_key(state.rng_key) else jax.vmap(advance))(state)

    def refresh(
        self, state: KernelState, model_args: tuple[Any, ...], model_kwargs: dict[str, Any] | None
    ) -> KernelState:
        """Bring the state up to date after other blocks have moved."""
        call = Call(model_args, model_kwargs or {})
        return state._replace(inner=self._refresh(state.z, state.inner, call))

    def wrap_model(self, wrapper: Callable[..., Any]) -> Self:
        """Return a copy whose model is wrapped, as `Gibbs` does to condition it."""
        wrapped = copy.copy(self)
        wrapped.model = wrapper(self.model)
        return wrapped

    def get_constrain_fn(self, model_args: Any, model_kwargs: Any) -> Callable[[Sites], Sites]:
        """The sites are already on their supports."""
        return identity

    def postprocess_fn(
        self, model_args: tuple[Any, ...], model_kwargs: dict[str, Any] | None
    ) -> Callable[[Sites], Sites]:
        """Return the function that adds the model's deterministic sites to a draw."""

        def complete(z: Sites) -> Sites:
            replayed = handlers.substitute(handlers.seed(self.model, 0), data=z)
            trace = handlers.trace(replayed).get_trace(*model_args, **(model_kwargs or {}))
            return z | {n: s["value"] for n, s in trace.items() if s["type"] == "deterministic"}

        return complete


def bound_arguments(program: Model, model: Model, call: Call) -> dict[str, Any]:
    """The program's arguments: those of the run, those bound by ``partial``, and the defaults."""
    args, kwargs = call.args, call.own_kwargs
    for layer in _layers(model):
        if isinstance(layer, partial) and not _is_gibbs_wrapper(layer):
            args, kwargs = (*layer.args, *args), layer.keywords | kwargs
    signature = inspect.signature(program)
    known = {name: value for name, value in kwargs.items() if name in signature.parameters}
    try:
        bound = signature.bind(*args, **known)
    except TypeError as error:
        raise InputError(
            f"The kernel needs the arguments of {program.__name__} ({error}). Pass them to "
            "mcmc.run, or bind them with functools.partial."
        ) from None
    bound.apply_defaults()
    return bound.arguments


def innermost(model: Model) -> Model:
    """The function inside any ``partial`` and any handlers."""
    return _layers(model)[-1]


def is_program(program: Model, model: Model) -> bool:
    """Whether the model is the program itself, with at most some arguments bound."""
    *wrappers, function = _layers(model)
    return function is program and all(isinstance(layer, partial) for layer in wrappers)


def _layers(model: Model) -> list[Model]:
    """The model, and in turn whatever each layer wraps."""
    if isinstance(model, partial):
        return [model, *_layers(model.args[0] if _is_gibbs_wrapper(model) else model.func)]
    if isinstance(model, Messenger) and model.fn is not None:
        return [model, *_layers(model.fn)]
    return [model]


def _is_gibbs_wrapper(model: Model) -> bool:
    return conditioned(model) is model  # It leaves alone what it has wrapped before.
