"""A whole fit: from data and settings to ranked models and their average."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from math import log
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from hdbayes.core.archive import record
from hdbayes.core.errors import ConvergenceWarning, InputError, warn
from hdbayes.core.types import NDArray
from hdbayes.models.bwise.average import Average
from hdbayes.models.bwise.evidence import Evidence, Penalty
from hdbayes.models.bwise.formulas import formula_of, parse_terms
from hdbayes.models.bwise.predictors import Variable
from hdbayes.models.bwise.search import (
    Engine,
    Scores,
    Searched,
    Walk,
    every_model,
    score_directly,
    search_and_tune,
)
from hdbayes.models.bwise.settings import Settings
from hdbayes.models.bwise.space import LINEAR, SMOOTH, Pair, Space, Structure
from hdbayes.models.bwise.updates import SingularError

MAX_PAIR_COLUMNS = 400
_FEWEST_RANKED, _MOST_RANKED = 10, 1000


@record("bwise.ranking")
class Ranking(NamedTuple):
    """The best models, and probabilities that are relative to all the models that were scored."""

    models: tuple[Structure, ...]
    probabilities: NDArray
    log_bayes_factors: NDArray
    form_probabilities: NDArray  # (predictors, 3): out, linear, smooth
    pair_probabilities: NDArray  # (predictors, predictors), above the diagonal
    barred: frozenset[Pair]  # the pairs that were not considered


def fit_models(
    evidence: Evidence, values: NDArray, settings: Settings
) -> tuple[Ranking, Average, Penalty]:
    """Search, tune, rank and average."""
    space = model_space(evidence.basis.predictors, values, settings)
    given = settings.shrinkage, settings.smoothness
    penalty = Penalty(*(g or first for g, first in zip(given, evidence.first_penalty, strict=True)))
    start = _start(evidence, space, settings, penalty)
    engine = _engine(evidence, space, settings)
    learned = given[0] is None, given[1] is None
    if isinstance(engine, Walk) and any(learned):
        # Tuning needs only the best model, so it starts with walks that do not fill the window.
        rough = search_and_tune(replace(engine, window=1.0), evidence, start, penalty, learned)
        start, penalty = rough.best, rough.penalty
    found = search_and_tune(engine, evidence, start, penalty, learned)
    if found.cut_short:
        warn(
            f"The search was still finding better models after max_steps={settings.max_steps} "
            "steps. Raise max_steps, or narrow the search with max_pairs.",
            ConvergenceWarning,
        )
    # Whatever is reported or averaged is scored again, free of the updates' errors.
    leaders = _leaders(found.scores, settings.window)
    scores = found.scores | score_directly(evidence, space, leaders, found.penalty)
    ranking = _rank(scores, space, settings.window, len(values))
    chances = ranking.probabilities
    size = int(np.sum(chances > chances[0] / settings.window)) if settings.average else 1
    weights = chances[:size] / chances[:size].sum()
    return ranking, evidence.average(ranking.models[:size], weights, found.penalty), found.penalty


def model_space(predictors: Sequence[Variable], values: NDArray, settings: Settings) -> Space:
    """The models that these data and settings allow."""
    candidates = tuple(j for j, predictor in enumerate(predictors) if predictor.width)
    factors = [j for j in candidates if predictors[j].levels]

    def cannot_interact(j: int, k: int) -> bool:
        n_j, n_k = len(predictors[j].levels), len(predictors[k].levels)
        too_wide = (n_j - 1) * (n_k - 1) > MAX_PAIR_COLUMNS
        return too_wide or len(np.unique(values[j] * n_k + values[k])) < n_j * n_k

    return Space(
        candidates=candidates,
        smoothable=frozenset(j for j in candidates if predictors[j].can_be_smooth),
        barred=frozenset(pair for pair in combinations(factors, 2) if cannot_interact(*pair)),
        overlap=settings.overlap,
        max_pairs=settings.max_pairs,
        tensor=settings.tensor,
        wide_moves=settings.moves == "wide",
        uniform_prior=settings.model_prior == "uniform",
    )


def _engine(evidence: Evidence, space: Space, settings: Settings) -> Engine:
    if settings.terms is not None:
        return lambda model, pen: Searched(score_directly(evidence, space, [model], pen), pen)
    if settings.engine == "enumerate":
        models = every_model(space)
        return lambda _, pen: Searched(score_directly(evidence, space, models, pen), pen)
    rng = np.random.default_rng(settings.seed)
    return Walk(evidence, space, rng, settings.window, settings.patience, settings.max_steps)


def _start(evidence: Evidence, space: Space, settings: Settings, penalty: Penalty) -> Structure:
    terms = settings.start if settings.terms is None else settings.terms
    if isinstance(terms, str) and terms in ("empty", "linear", "smooth"):
        return Structure() if terms == "empty" else _additive(evidence, space, terms, penalty)
    predictors = evidence.basis.predictors
    model = parse_terms(predictors, terms)
    formula = formula_of(predictors, model)
    if not space.barred.isdisjoint(model.pairs) or evidence.direct([model], penalty)[0] == -np.inf:
        raise InputError(
            f"The model {formula} cannot be fitted: its columns are collinear or outnumber the "
            "rows, or two factors in a pair have an empty cell or too many. Leave out a term."
        )
    allowed = space.allows(model.pairs) and (space.tensor or not model.tensors)
    if settings.terms is None and not allowed:
        raise InputError(
            f"The start {formula} is ruled out by max_pairs, overlap or tensor. Change one of them."
        )
    return model


def _additive(evidence: Evidence, space: Space, shape: str, penalty: Penalty) -> Structure:
    """The model with all main effects, but for those that the earlier ones make redundant."""
    model = Structure()
    for j in space.candidates:
        larger = model.with_form(
            j, SMOOTH if shape == "smooth" and j in space.smoothable else LINEAR
        )
        with suppress(SingularError):
            if evidence.gains(model, [larger], penalty)[0, 1] > -np.inf:
                model = larger
    return model


def _leaders(scores: Scores, window: float) -> list[Structure]:
    """The models in the window, best first, and enough more to fill a table."""
    possible = (model for model, score in scores.items() if score > -np.inf)
    ranked = sorted(possible, key=scores.__getitem__, reverse=True)[:_MOST_RANKED]
    inside = sum(scores[model] > scores[ranked[0]] - log(window) for model in ranked)
    return ranked[: max(inside, _FEWEST_RANKED)]


def _rank(scores: Scores, space: Space, window: float, n_predictors: int) -> Ranking:
    chance = dict(zip(scores, softmax(list(scores.values())).tolist(), strict=True))
    forms, pairs = np.zeros((n_predictors, 3)), np.zeros((n_predictors, n_predictors))
    for model, probability in chance.items():
        for j in model.included:
            forms[j, model.form(j)] += probability
        for pair in model.pairs:
            pairs[pair] += probability
    forms[:, 0] = np.maximum(1 - forms.sum(axis=1), 0)
    models = _leaders(scores, window)
    return Ranking(
        models=tuple(models),
        probabilities=np.array([chance[model] for model in models]),
        log_bayes_factors=np.array([scores[model] - space.log_prior(model) for model in models]),
        form_probabilities=forms,
        pair_probabilities=pairs,
        barred=space.barred,
    )
