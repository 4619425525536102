"""Checks of single options. Each returns the value in the type that the code needs."""

import math
import sys
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from hdbayes.core.errors import InputError, suggestion
from hdbayes.core.types import Seed

T = TypeVar("T")


def check_choice(name: str, value: T, choices: Collection[object]) -> T:
    """Require one of a few values."""
    if not (value is None or isinstance(value, str | Real)) or value not in choices:
        hint = suggestion(str(value), map(str, choices))
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.{hint}")
    return value


def check_keys(given: Collection[str], known: Collection[str], source: object) -> None:
    """Refuse a key that is not known, and offer the nearest that is."""
    for key in given:
        if key not in known:
            hint = suggestion(key, known) or f" The keys are: {', '.join(known)}."
            raise InputError(f"{source} has the unknown key {key!r}.{hint}")


def check_flag(name: str, value: object) -> bool:
    """Require True or False, so that the text "no" is not taken for true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_integer(name: str, value: object, minimum: int = 1) -> int:
    """Require a whole number of at least `minimum`."""
    value = _unwrapped(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def check_number(
    name: str,
    value: object,
    *,
    above: float = -math.inf,
    below: float = math.inf,
    allow_infinite: bool = False,
) -> float:
    """Require a number strictly between two bounds."""
    value = _unwrapped(value)
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if above < number < below or (allow_infinite and number == math.inf):
            return number
    bounds = [f"above {above:g}"] * math.isfinite(above)
    bounds += [f"below {below:g}"] * math.isfinite(below)
    kind = "a number" if allow_infinite else "a finite number"
    raise InputError(
        f"{name} must be {f'{kind} ' + ' and '.join(bounds)}".rstrip() + f", not {value!r}."
    )


def check_level(level: object) -> float:
    """Require the probability inside an interval."""
    return check_number("level", level, above=0, below=1)


def check_threshold(threshold: object) -> float:
    """Require a screen's threshold: scores are never negative."""
    number = check_number("threshold", threshold)
    if number < 0:
        raise InputError(f"threshold must not be negative, but it is {threshold}.")
    return number


def check_seed(random_state: Seed) -> int:
    """Turn scikit-learn's `random_state`, or a JAX key, into one integer; None is fresh."""
    if random_state is None:
        return int(np.random.default_rng().integers(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    if (words := _key_words(random_state)) is not None:
        return int(np.random.default_rng(words).integers(2**31))
    return check_integer("random_state", random_state, minimum=0)


def _unwrapped(value: Any) -> object:
    """The Python number inside a NumPy or JAX array that has no axes."""
    if getattr(value, "shape", None) != () or isinstance(value, np.generic):
        return value
    try:
        return np.asarray(value).item()
    except TypeError:  # It is traced, or a key.
        return value


def _key_words(value: Any) -> list[int] | None:
    """The bits of one JAX key, of the new kind or the old."""
    jax = sys.modules.get("jax")  # Whoever holds a key has imported JAX.
    if jax is None or not isinstance(value, jax.Array):
        return None
    if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    return value.tolist() if value.dtype == np.uint32 and value.ndim == 1 else None
