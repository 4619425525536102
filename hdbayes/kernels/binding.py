"""What a kernel that was written for one program can learn from the model that it was given."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from numpyro.infer.gibbs import conditioned
from numpyro.primitives import Messenger

from hdbayes.core.errors import InputError
from hdbayes.kernels.adapter import Call

Model = Callable[..., Any]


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
