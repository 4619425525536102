"""The estimators' options, checked and completed from a preset."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from hdbayes.core.errors import InputError
from hdbayes.core.options import check_choice, check_flag, check_integer, check_number, check_seed

LEARN = "learn"

PRESETS: dict[str, dict[str, Any]] = {
    "recommended": {
        "shrinkage": LEARN,
        "smoothness": LEARN,
        "model_prior": "beta-binomial",
        "tensor": True,
        "warp": True,
        "clip": True,
        "moves": "wide",
        "start": "empty",
    },
    "thesis": {
        "shrinkage": 1.0,
        "smoothness": 0.1,
        "model_prior": "uniform",
        "tensor": False,
        "warp": False,
        "clip": False,
        "moves": "thesis",
        "start": "smooth",
    },
}


class Settings(NamedTuple):
    """See `BWiseRegressor`. A `shrinkage` or `smoothness` of None is learned."""

    terms: str | Collection[str] | None
    categorical: Collection[str | int]
    knots: int
    max_pairs: int | None
    overlap: bool
    level_splines: bool
    tensor: bool
    warp: bool
    clip: bool
    shrinkage: float | None
    smoothness: float | None
    model_prior: str
    engine: str
    moves: str
    start: str | Collection[str]
    window: float
    patience: int
    max_steps: int
    average: bool
    seed: int


def resolve_settings(options: Mapping[str, Any]) -> Settings:
    """Check an estimator's options, and take those that are None from its preset."""
    preset = PRESETS[check_choice("preset", options["preset"], list(PRESETS))]
    given = {**options} | {name: value for name, value in preset.items() if options[name] is None}
    flags = ("overlap", "level_splines", "tensor", "warp", "clip", "average")
    terms, categorical, max_pairs = given["terms"], given["categorical"], given["max_pairs"]
    if isinstance(categorical, str | int):
        categorical = [categorical]
    return Settings(
        terms=None if terms is None else _collection("terms", terms),
        categorical=() if categorical is None else _collection("categorical", categorical),
        knots=check_integer("knots", given["knots"], minimum=2),
        max_pairs=None if max_pairs is None else check_integer("max_pairs", max_pairs, minimum=0),
        shrinkage=_penalty("shrinkage", given["shrinkage"]),
        smoothness=_penalty("smoothness", given["smoothness"]),
        model_prior=check_choice("model_prior", given["model_prior"], ["beta-binomial", "uniform"]),
        engine=check_choice("engine", given["engine"], ["search", "enumerate"]),
        moves=check_choice("moves", given["moves"], ["wide", "thesis"]),
        start=_collection("start", given["start"]),
        window=check_number("window", given["window"], above=1, allow_infinite=True),
        patience=check_integer("patience", given["patience"]),
        max_steps=check_integer("max_steps", given["max_steps"]),
        seed=check_seed(given["random_state"]),
        **{name: check_flag(name, given[name]) for name in flags},
    )


def _penalty(name: str, value: object) -> float | None:
    if isinstance(value, str):
        if value != LEARN:
            raise InputError(f"{name} must be {LEARN!r} or a number above 0, not {value!r}.")
        return None
    return check_number(name, value, above=0)


def _collection(name: str, value: object) -> Any:
    if not isinstance(value, Collection):
        raise InputError(f"{name} must be text or a list, not {value!r}.")
    return value
