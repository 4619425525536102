"""The baseline of a proportional-hazards model: Breslow's curve, and a smoothed hazard."""

from decimal import ROUND_CEILING, Context
from typing import NamedTuple

import numpy as np

from hdbayes.core.archive import record
from hdbayes.core.types import NDArray
from hdbayes.outcomes.events import Coding
from hdbayes.outcomes.risk_sets import RiskSets, kaplan_meier

_EVENTS_IN_A_STEP = 5
_EVENTS_IN_A_PIECE, _MOST_PIECES = 10, 10


@record("survival.baseline")
class Baseline(NamedTuple):
    """The hazard of a sample whose log relative hazard, or risk, is 0.

    Curves join Breslow's estimates at round times, a few events apart, so that no one's own time is
    kept. Likelihoods use a hazard that is constant between round quantiles of the event times, each
    piece shrunk to the mean by one event.
    """

    times: NDArray  # from 0 to the last event, rounded up
    cumulative: NDArray  # the cumulative hazard at each
    knots: NDArray  # where each piece starts; the first is 0
    rates: NDArray
    follow_up: float = np.inf  # the longest time, censored or not, rounded up
    coding: Coding = Coding()
    spared: NDArray | None = None  # the chance of no competing event yet, in each step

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
        knots = np.unique(_rounded_up([0.0, *(np.quantile(time[event], q) for q in shares)]))
        exposure = weights @ _time_in_pieces(time, knots)
        counts = np.bincount(_piece(time[event], knots), minlength=len(knots))
        exposure_of_one = max(exposure.sum(), np.finfo(float).tiny) / max(event.sum(), 0.5)
        rates = (counts + 1) / (exposure + exposure_of_one)
        some = np.sort(time[event])[::-_EVENTS_IN_A_STEP]
        shared = sets.times[sets.counts >= _EVENTS_IN_A_STEP]  # No one's own, so they stay steps.
        ends = np.unique([*_rounded_up([0.0, *some]), *shared, *shared * (1 - 1e-9)])
        steps = sets.counts / sets.totals(weights)
        reached = np.searchsorted(sets.times, ends, "right")
        breslow, spared = np.append(0.0, np.cumsum(steps))[reached], None
        if competing is not None:
            steps = steps * kaplan_meier(time, competing, sets.times, before=True)
            rises = np.diff([np.append(0.0, np.cumsum(steps))[reached], breslow], prepend=0.0)
            spared = rises[0] / np.maximum(rises[1], 1e-300)
        return cls(ends, breslow, knots, rates, float(_rounded_up([time.max()])[0]), spared=spared)

    @property
    def latest(self) -> float:
        """The last time that it answers for. A follow-up of 1,800 days answers for five years."""
        return 1.02 * self.follow_up

    def survival(self, risk: NDArray, times: NDArray) -> NDArray:
        """The (..., times) chance of outliving each time. It is flat after the last event."""
        return np.exp(-np.exp(risk)[..., None] * np.interp(times, self.times, self.cumulative))

    def incidence(self, risk: NDArray, times: NDArray) -> NDArray:
        """The chance of the event by each time. Competing events strike all samples alike."""
        if self.spared is None:
            return 1 - self.survival(risk, times)
        at_ends, last = (
            self.survival(risk, self.times),
            np.searchsorted(self.times, times, "right") - 1,
        )
        reached = np.cumsum(-np.diff(at_ends, prepend=1.0) * self.spared, axis=-1)
        since = at_ends[..., last] - self.survival(risk, times)
        return reached[..., last] + since * np.append(self.spared, 0.0)[last + 1]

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


def _rounded_up(times: list[float]) -> NDArray:
    """To two significant digits.

    >>> _rounded_up([0.0, 0.3, 7.01, 1825.0]).tolist()
    [0.0, 0.3, 7.1, 1900.0]
    """
    two_digits = Context(prec=2, rounding=ROUND_CEILING)
    return np.array([float(two_digits.create_decimal(repr(float(time)))) for time in times])


def _piece(time: NDArray, knots: NDArray) -> NDArray:
    """An event on a knot belongs to the piece that ends there, in which it was at risk."""
    return np.maximum(np.searchsorted(knots, time, side="left") - 1, 0)


def _time_in_pieces(time: NDArray, knots: NDArray) -> NDArray:
    return np.clip(time[:, None] - knots, 0, np.append(np.diff(knots), np.inf))
