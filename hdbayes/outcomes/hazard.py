"""The baseline of a proportional-hazards model: Breslow's steps, and a smoothed hazard."""

from typing import NamedTuple

import numpy as np

from hdbayes.core.archive import record
from hdbayes.core.types import NDArray
from hdbayes.outcomes.events import Coding
from hdbayes.outcomes.risk_sets import RiskSets, kaplan_meier

_EVENTS_IN_A_PIECE, _MOST_PIECES = 10, 10


@record("survival.baseline")
class Baseline(NamedTuple):
    """The hazard of a sample whose log relative hazard, or risk, is 0.

    Curves use Breslow's steps. A step function has no density, so likelihoods use a hazard that is
    constant between quantiles of the event times, each piece shrunk to the mean by one event.
    """

    times: NDArray  # the distinct event times
    cumulative: NDArray  # the cumulative hazard at each
    knots: NDArray  # where each piece starts; the first is 0
    rates: NDArray
    follow_up: float = np.inf  # the longest time, censored or not
    coding: Coding = Coding()
    spared: NDArray | None = None  # the chance of no competing event before each of the times

    @classmethod
    def of(
        cls,
        time: NDArray,
        event: NDArray,
        risk: NDArray | float = 0.0,
        competing: NDArray | None = None,
    ) -> "Baseline":
        """Estimate it from training outcomes, given their risks."""
        weights, sets = np.broadcast_to(np.exp(risk), time.shape), RiskSets(time, event)
        n_pieces = int(np.clip(event.sum() // _EVENTS_IN_A_PIECE, 1, _MOST_PIECES))
        shares = np.arange(1, n_pieces) / n_pieces
        knots = np.unique([0.0, *(np.quantile(time[event], share) for share in shares)])
        exposure = weights @ _time_in_pieces(time, knots)
        counts = np.bincount(_piece(time[event], knots), minlength=len(knots))
        exposure_of_one = max(exposure.sum(), np.finfo(float).tiny) / max(event.sum(), 0.5)
        rates = (counts + 1) / (exposure + exposure_of_one)
        cumulative = np.cumsum(sets.counts / sets.totals(weights))
        spared = (
            None if competing is None else kaplan_meier(time, competing, sets.times, before=True)
        )
        return cls(sets.times, cumulative, knots, rates, float(time.max()), spared=spared)

    def survival(self, risk: NDArray, times: NDArray) -> NDArray:
        """The (..., times) chance of outliving each time. It is flat after the last event."""
        steps = np.append(0.0, self.cumulative)[np.searchsorted(self.times, times, side="right")]
        return np.exp(-np.exp(risk)[..., None] * steps)

    def incidence(self, risk: NDArray, times: NDArray) -> NDArray:
        """The chance of the event by each time. Competing events strike all samples alike."""
        if self.spared is None:
            return 1 - self.survival(risk, times)
        falls = -np.diff(self.survival(risk, self.times), prepend=1.0)
        return (falls * self.spared) @ (self.times[:, None] <= times)

    def log_likelihood(self, time: NDArray, event: NDArray, risk: NDArray | float) -> NDArray:
        """Of each sample's outcome, under the smoothed hazard. `risk` may have leading axes."""
        log_hazard = np.log(self.rates[_piece(time, self.knots)]) + risk
        return event * log_hazard - np.exp(risk) * (_time_in_pieces(time, self.knots) @ self.rates)

    def draw(self, rng: np.random.Generator, risk: NDArray) -> NDArray:
        """Uncensored times under the smoothed hazard."""
        reached = np.append(0.0, np.cumsum(np.diff(self.knots) * self.rates[:-1]))
        target = rng.exponential(size=np.shape(risk)) / np.exp(risk)
        piece = np.searchsorted(reached, target, side="right") - 1
        return self.knots[piece] + (target - reached[piece]) / self.rates[piece]


def _piece(time: NDArray, knots: NDArray) -> NDArray:
    """An event on a knot belongs to the piece that ends there, in which it was at risk."""
    return np.maximum(np.searchsorted(knots, time, side="left") - 1, 0)


def _time_in_pieces(time: NDArray, knots: NDArray) -> NDArray:
    return np.clip(time[:, None] - knots, 0, np.append(np.diff(knots), np.inf))
