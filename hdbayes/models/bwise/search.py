"""Finding the models of high posterior probability, and the penalty under which to score them."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from math import log
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import minimize

from hdbayes.core.errors import InputError
from hdbayes.core.types import NDArray
from hdbayes.models.bwise.evidence import Evidence, Penalty
from hdbayes.models.bwise.space import Space, Structure
from hdbayes.models.bwise.updates import SingularError

#: Log posterior probabilities, up to a constant.
Scores: TypeAlias = dict[Structure, float]

MAX_ENUMERATED = 100_000
_NEGLIGIBLE = log(1e4)  # Models this far outside the window are forgotten, to bound the memory.
_REFITS = 8
_TUNING_ROUNDS = 4
_SETTLED = 0.2  # A change in the log penalty that is not worth another search.
_HYPERPRIOR_SD = 3.0
_LOG_PENALTY_BOUNDS = (log(1e-8), log(1e8))


class Searched(NamedTuple):
    """The models that one search met."""

    scores: Scores
    penalty: Penalty
    cut_short: bool = False  # It ran out of steps while the best model was still improving.

    @property
    def best(self) -> Structure:
        return max(self.scores, key=self.scores.__getitem__)


#: A search from a given model, under a given penalty.
Engine: TypeAlias = Callable[[Structure, Penalty], Searched]


def score_directly(
    evidence: Evidence, space: Space, models: list[Structure], penalty: Penalty
) -> Scores:
    """The log posterior of each model, without updates."""
    scores = evidence.direct(models, penalty)
    return {m: score + space.log_prior(m) for m, score in zip(models, scores.tolist(), strict=True)}


def every_model(space: Space) -> list[Structure]:
    """The whole space, if it is small enough to score."""
    models = list(islice(space, MAX_ENUMERATED + 1)) if len(space.candidates) <= 16 else []
    if not 0 < len(models) <= MAX_ENUMERATED:
        raise InputError(
            f"{len(space.candidates)} predictors give more than {MAX_ENUMERATED:,} models "
            "to enumerate. Use engine='search', or narrow the space with max_pairs or tensor=False."
        )
    return models


@dataclass(frozen=True)
class Walk:
    """The search of section 1.4: score all neighbours, and move to one by its probability.

    It stops after `patience` steps in a row that meet no new model within a factor `window` of
    the best. If it has not yet stood at the best model, it goes on from there.
    """

    evidence: Evidence
    space: Space
    rng: np.random.Generator
    window: float
    patience: int
    max_steps: int

    def __call__(self, start: Structure, penalty: Penalty) -> Searched:
        # The model without terms is always possible, so the walk has somewhere to fall back to.
        scores = score_directly(self.evidence, self.space, [Structure(), start], penalty)
        visited: dict[Structure, NDArray] = {}
        model, best, last_news, last_record = start, scores[start], 0, 0
        for step in range(1, self.max_steps + 1):
            neighbours = self.space.neighbours(model)
            if model not in visited:
                visited[model], top = self._visit(model, neighbours, scores, best, penalty)
                last_news = step if top > best - log(self.window) else last_news
                last_record = step if top > best else last_record
                best = max(best, top)
            if step - last_news < self.patience and np.isfinite(visited[model]).any():
                noisy = visited[model] + self.rng.gumbel(size=len(neighbours))
                model = neighbours[noisy.argmax()]
            elif (model := Searched(scores, penalty).best) in visited:
                return Searched(scores, penalty)
        return Searched(scores, penalty, cut_short=self.max_steps - last_record < self.patience)

    def _visit(
        self,
        model: Structure,
        neighbours: list[Structure],
        scores: Scores,
        best: float,
        penalty: Penalty,
    ) -> tuple[NDArray, float]:
        """Score the neighbours into `scores`; return their scores and the best of the new ones."""
        new = [other for other in neighbours if other not in scores]
        try:
            own, *updated = self.evidence.around(model, new, penalty).tolist()
        except SingularError:  # Nearly collinear columns can pass in one order, and not another.
            scores[model] = -np.inf
            return np.full(len(neighbours), -np.inf), -np.inf
        scores[model] = own + self.space.log_prior(model)
        fresh = {m: s + self.space.log_prior(m) for m, s in zip(new, updated, strict=True)}
        if not self.evidence.exact_updates:
            self._refit(fresh, best, penalty)
        top = max(fresh.values(), default=-np.inf)
        floor = max(best, top) - log(self.window) - _NEGLIGIBLE
        scores.update((other, score) for other, score in fresh.items() if score > floor)
        return np.array([fresh[m] if m in fresh else scores[m] for m in neighbours]), top

    def _refit(self, fresh: Scores, best: float, penalty: Penalty) -> None:
        """Replace approximate scores from the top, until none of them is in the window."""
        waiting = sorted(fresh, key=fresh.__getitem__, reverse=True)
        floor = best - log(self.window) - _NEGLIGIBLE
        while batch := [model for model in waiting[:_REFITS] if fresh[model] > floor]:
            fresh.update(score_directly(self.evidence, self.space, batch, penalty))
            best = max(best, *(fresh[model] for model in batch))
            waiting, floor = waiting[_REFITS:], best - log(self.window)


def search_and_tune(
    engine: Engine,
    evidence: Evidence,
    start: Structure,
    penalty: Penalty,
    learned: tuple[bool, bool],
) -> Searched:
    """Alternate between a search and the best penalty for the best model that it found."""
    found = engine(start, penalty)
    for _ in range(_TUNING_ROUNDS if any(learned) else 0):
        tuned = tune(evidence, found.best, found.penalty, learned)
        if np.abs(np.log(tuned) - np.log(found.penalty)).max() < _SETTLED:
            break
        found = engine(found.best, tuned)
    return found


def tune(
    evidence: Evidence, model: Structure, penalty: Penalty, learned: tuple[bool, bool]
) -> Penalty:
    """The posterior mode of the log penalty's `learned` parts, under normal hyperpriors."""
    (score,) = evidence.scorers([model])
    free = np.array(learned)
    start, typical = np.log(penalty)[free], np.log(evidence.typical_penalty)[free]

    def penalty_at(position: NDArray) -> Penalty:
        values = np.array(penalty)
        values[free] = np.exp(position)
        return Penalty(*values.tolist())

    def loss(position: NDArray) -> float:
        surprise = np.sum((position - typical) ** 2) / (2 * _HYPERPRIOR_SD**2)
        return min(surprise - score(penalty_at(position)), 1e100)

    simplex = start - np.eye(len(start) + 1, len(start), k=-1)
    options = {"xatol": 0.05, "fatol": 0.01, "initial_simplex": simplex}
    bounds = [_LOG_PENALTY_BOUNDS] * len(start)
    return penalty_at(minimize(loss, start, method="Nelder-Mead", bounds=bounds, options=options).x)
