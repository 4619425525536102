"""The evidence for a binary response, by Laplace's approximation to a logistic regression."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import entr, expit, logit

from hdbayes.core.types import NDArray
from hdbayes.models.bwise.average import Average, Component
from hdbayes.models.bwise.basis import Basis
from hdbayes.models.bwise.evidence import Evidence, Gram, Penalty, Products
from hdbayes.models.bwise.space import Structure
from hdbayes.models.bwise.updates import SingularError, cholesky, half_log_determinant, whiten

_NEWTON_STEPS = 60
_TOLERANCE = 1e-10  # on the gain in log density that a Newton step promises


class Mode(NamedTuple):
    """The posterior mode of one model."""

    position: NDArray  # the intercept, then the coefficients
    log_odds: NDArray
    log_evidence: float


def find_mode(design: NDArray, prior: NDArray, y: NDArray, guess: NDArray | None = None) -> Mode:
    """Newton's method, with steps halved until they climb.

    `design` is (columns, rows), `prior` is the coefficients' precision, and the intercept's
    prior is flat. `guess` is the log odds under a similar model.
    """
    prior_root = cholesky(prior, prior.diagonal())
    design, prior = np.vstack([np.ones(len(y)), design]), np.pad(prior, (1, 0))

    def log_density(position: NDArray) -> tuple[float, NDArray]:
        log_odds = position @ design
        fit = y @ log_odds - np.logaddexp(0, log_odds).sum()
        return fit - position @ prior @ position / 2, log_odds

    def newton(log_odds: NDArray) -> tuple[NDArray, NDArray]:
        weights, response = _working(y, log_odds)
        scaled = design * np.sqrt(weights)
        root = cholesky(scaled @ scaled.T + prior)
        return whiten(root, whiten(root, design @ response), transpose=True), root

    starts = [np.pad([logit(y.mean())], (0, len(prior_root)))]
    starts += [] if guess is None else [newton(guess)[0]]
    position = max(starts, key=lambda start: log_density(start)[0])
    height, log_odds = log_density(position)
    for _ in range(_NEWTON_STEPS):
        target, root = newton(log_odds)
        step = target - position
        promise = np.sum((step @ root) ** 2) / 2
        if promise < _TOLERANCE * (1 + abs(height)):
            occam = half_log_determinant(prior_root) - half_log_determinant(root)
            return Mode(position, log_odds, height + occam)
        while (trial := log_density(position + step))[0] < height:
            step = step / 2
        position, (height, log_odds) = position + step, trial
    raise SingularError  # The density is concave, so only collinearity stalls the climb.


def _working(y: NDArray, log_odds: NDArray) -> tuple[NDArray, NDArray]:
    """The weights w, and w times the working response, of iteratively reweighted least squares."""
    chance = expit(log_odds)
    weights = np.maximum(chance * (1 - chance), 1e-12)
    return weights, weights * log_odds + y - chance


class LogisticEvidence(Evidence):
    """The prior of the normal model with unit noise, on the log odds."""

    first_penalty = typical_penalty = Penalty(0.25, 0.01)
    exact_updates = False

    def __init__(self, basis: Basis, values: NDArray, y: NDArray) -> None:
        super().__init__(basis, values, y)
        rate = y.mean()
        entropy = entr(rate) + entr(1 - rate)
        self._null = -self.n * entropy - np.log(self.n * rate * (1 - rate)) / 2
        self._guess: NDArray | None = None

    def around(self, model: Structure, others: Sequence[Structure], penalty: Penalty) -> NDArray:
        """Neighbours are scored on the quadratic expansion of the likelihood at `model`."""
        columns = self.basis.model_columns([model])
        gram, moment = self.gram.cross(columns, columns)
        products = Products(gram, self.basis.roughness(columns, columns), moment)
        mode = self._mode(columns, self.prior(products, penalty))
        self._guess = mode.log_odds
        occam, explained = self.gains(model, others, penalty, self._weighted(mode))
        quadratic = occam + explained / 2
        return mode.log_evidence - self._null + quadratic - quadratic[0]

    def average(self, models: Sequence[Structure], weights: NDArray, penalty: Penalty) -> Average:
        """Each model has its own mode. All take the curvature at the first one's, to stay small."""
        columns = self.basis.model_columns(models)
        prior = self.prior(self.products(columns), penalty)
        positions = list(self.positions(models, columns))
        first = positions[0]
        weighted = self._weighted(self._mode(columns[first], prior[np.ix_(first, first)]))
        centre, components = weighted.means(columns), []
        for own, weight in zip(positions, weights, strict=True):
            position = self._mode(columns[own], prior[np.ix_(own, own)]).position
            intercept = position[0] + centre[own] @ position[1:]
            components.append(Component(weight, own, intercept, position[1:], 1.0))
        return Average(
            components=tuple(components),
            columns=columns,
            centre=centre,
            prior=prior,
            precision=prior + weighted.square(columns)[0],
            intercept_precision=weighted.total_weight,
            df=np.inf,
        )

    def _scorer(self, columns: NDArray, products: Products) -> Callable[[Penalty], float]:
        def score(penalty: Penalty) -> float:
            return self._mode(columns, self.prior(products, penalty)).log_evidence - self._null

        return score

    def _mode(self, columns: NDArray, prior: NDArray) -> Mode:
        return find_mode(self.basis.build(self.atoms, columns), prior, self.y, self._guess)

    def _weighted(self, mode: Mode) -> Gram:
        weights, response = _working(self.y, mode.log_odds)
        centred = response - weights * response.sum() / weights.sum()
        return Gram(self.basis, self.atoms, centred, weights)
