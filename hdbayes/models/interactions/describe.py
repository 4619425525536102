"""A fit's tables: the width of each order, and the strongest patterns."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from hdbayes.compression import Compression
from hdbayes.compression.groups import MAX_GROUPS, TooManyGroupsError, census, compress_codes
from hdbayes.compression.splitting import LAWS
from hdbayes.core.diagnostics import bulk_ess, rhat
from hdbayes.core.precision import in_float64
from hdbayes.core.types import NDArray
from hdbayes.models.interactions.ep.approximation import PatternMoments
from hdbayes.models.interactions.process import Rows, condition, covariance
from hdbayes.models.interactions.sampling import PatternDraws

_FEWEST_DRAWS_TO_JUDGE = 8
_SHORTLIST = 4


def sigma_table(
    posterior: PatternDraws | PatternMoments, unit: float, level: float
) -> pd.DataFrame:
    """The median and interval of each order's sigma, with its chains' diagnostics."""
    order = posterior.log_sigma.shape[-1]
    low, median, high = unit * np.exp(scale_quantiles(posterior, level)[:, :order])
    table = pd.DataFrame({"order": np.arange(order) + 1, "sigma": median, "low": low, "high": high})
    draws = posterior.log_sigma
    if isinstance(posterior, PatternDraws) and draws.shape[1] >= _FEWEST_DRAWS_TO_JUDGE:
        table["r_hat"], table["ess"] = rhat(draws), bulk_ess(draws).astype(int)
    return table


def scale_quantiles(posterior: PatternDraws | PatternMoments, level: float) -> NDArray:
    """The lower limits, medians and upper limits of log sigma, and then of any log noise."""
    if isinstance(posterior, PatternMoments):
        spread = np.sqrt(np.diag(posterior.covariance))
        return posterior.scales + np.outer(special.ndtri(_levels(level)), spread)
    return np.quantile(posterior.scales, _levels(level), axis=(0, 1))


def pattern_table(
    training: Compression | Rows,
    posterior: PatternDraws | PatternMoments,
    outputs: NDArray | None,
    unit: float,
    count: int,
    level: float,
) -> pd.DataFrame:
    """The groups whose sums are both large and surely not zero."""
    if isinstance(posterior, PatternMoments):
        return _from_moments(training, posterior, outputs, unit, count, level)
    if isinstance(training, Rows):
        groups, numbers, sums = _sums_from_process(training, posterior, _SHORTLIST * count)
    else:
        groups, numbers, sums = training, np.arange(1, training.n_groups), posterior.values[1:]
    if sums.shape[2] > 1:  # Only differences between classes matter.
        sums = sums - sums.mean(axis=2, keepdims=True)
    strength = _strength(*np.quantile(sums, _levels(0.5), axis=1))
    strongest = np.argsort(-strength, axis=None, kind="stable")[:count]
    index, output = np.unravel_index(strongest, strength.shape)
    effects = unit * np.quantile(sums[index, :, output], _levels(level), axis=1)
    return _rows(groups, numbers[index], None if outputs is None else outputs[output], effects)


def _from_moments(
    training: Compression | Rows,
    posterior: PatternMoments,
    outputs: NDArray | None,
    unit: float,
    count: int,
    level: float,
) -> pd.DataFrame:
    """Each split of the classes has groups of its own. Take the strongest among them all."""
    quartiles, limits = (special.ndtri(_levels(each))[:, None] for each in (0.5, level))
    candidates: list[Any] = []
    for cases, moments in posterior.outputs(training):
        groups = _low_order_groups(cases) if isinstance(cases, Rows) else cases
        mean, variance = moments.sums(groups, posterior.powers, np.arange(1, groups.n_groups))
        strength = _strength(*(mean + quartiles * np.sqrt(variance)))
        best = np.argsort(-strength, kind="stable")[:count]
        effects = unit * (mean[best] + limits * np.sqrt(variance[best]))
        names = None if outputs is None else outputs[[len(candidates)] * len(best)]
        candidates.append(_rows(groups, 1 + best, names, effects).set_axis(-strength[best]))
    table = pd.concat([each for each in candidates if len(each)] or candidates[:1])
    return table.sort_index(kind="stable").iloc[:count].reset_index(drop=True)


def _strength(lower: NDArray, middle: NDArray, upper: NDArray) -> NDArray:
    """Size alone would favour sums that the data leave loose, and sureness alone tiny ones."""
    return middle.astype(float) ** 2 / np.maximum(upper - lower, np.finfo(np.float32).eps)


def _rows(
    groups: Compression, chosen: NDArray, classes: NDArray | None, effects: NDArray
) -> pd.DataFrame:
    (low, median, high), (counts, sizes) = effects.astype(float), census(groups, chosen)
    table = {
        "pattern": [groups.name(group) for group in chosen],
        **({} if classes is None else {"class": classes}),
        "effect": median,
        "low": low,
        "high": high,
        "order": np.argmax(counts > 0, axis=1),
        "cases": sizes,
        "merged": [int(total) for total in counts.sum(axis=1)],
    }
    return pd.DataFrame(table)


def _low_order_groups(rows: Rows) -> Compression:
    """The groups of the highest order, up to 3, that has few enough."""
    try:
        return compress_codes(rows.alphabet, rows.codes, min(rows.order, 3), "table", MAX_GROUPS)
    except TooManyGroupsError as error:
        limit = MAX_GROUPS + rows.codes.size  # Order 1 has at most a group for each cell.
        return compress_codes(
            rows.alphabet, rows.codes, max(error.fitting_order, 1), "table", limit
        )


@in_float64
def _sums_from_process(
    rows: Rows, posterior: PatternDraws, count: int
) -> tuple[Compression, NDArray, NDArray]:
    """Draw, given the cases' logits, the sums of the most promising patterns of a low order."""
    groups = _low_order_groups(rows)
    powers, cases = posterior.powers(LAWS["gaussian"]), groups.cases
    variances = powers[:, : groups.order + 1] @ groups.counts.T
    agreement = rows.agreement(rows.codes, rows.length)[: len(rows.codes), : len(rows.codes)]
    logits = posterior.values.swapaxes(0, 1).astype(np.float64)
    draws = list(zip(powers @ rows.shared.T, logits, variances, strict=True))

    means = np.zeros((groups.n_groups, logits.shape[2]))
    for by_agreement, each, variance in draws:
        factor = linalg.cho_factor(np.asarray(covariance(by_agreement, agreement)))
        means += variance[:, None] * (cases @ linalg.cho_solve(factor, each))
    size = np.abs(means[:, 0]) if means.shape[1] == 1 else np.ptp(means, axis=1)
    numbers = 1 + np.argsort(-size[1:])[:count]

    matched, sums = cases[numbers].toarray().T, []
    noise = np.random.RandomState(0).standard_normal((len(draws), len(numbers), means.shape[1]))
    for (by_agreement, each, variance), white in zip(draws, noise, strict=True):
        own = variance[numbers]
        mean, remaining = condition(by_agreement, agreement, each, matched * own, own)
        sums.append(mean + np.sqrt(remaining)[:, None] * white)
    return groups, numbers, np.stack(sums, axis=1)


def _levels(level: float) -> list[float]:
    return [(1 - level) / 2, 0.5, (1 + level) / 2]
