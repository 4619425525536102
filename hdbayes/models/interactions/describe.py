"""A fit's tables: the width of each order, and the strongest patterns."""

import numpy as np
import pandas as pd
from scipy import linalg

from hdbayes.compression import Compression
from hdbayes.compression.groups import MAX_GROUPS, TooManyGroupsError, compress_codes
from hdbayes.compression.splitting import LAWS
from hdbayes.core.diagnostics import bulk_ess, rhat
from hdbayes.core.precision import in_float64
from hdbayes.core.types import NDArray
from hdbayes.models.interactions.process import Rows, condition, covariance
from hdbayes.models.interactions.sampling import PatternDraws

_FEWEST_DRAWS_TO_JUDGE = 8
_SHORTLIST = 4


def sigma_table(posterior: PatternDraws, unit: float, level: float) -> pd.DataFrame:
    """The median and interval of each order's sigma, with its chains' diagnostics."""
    draws = posterior.log_sigma
    low, median, high = unit * np.exp(np.quantile(draws, _levels(level), axis=(0, 1)))
    table = pd.DataFrame(
        {"order": np.arange(len(low)) + 1, "sigma": median, "low": low, "high": high}
    )
    if draws.shape[1] >= _FEWEST_DRAWS_TO_JUDGE:
        table["r_hat"], table["ess"] = rhat(draws), bulk_ess(draws).astype(int)
    return table


def pattern_table(
    training: Compression | Rows,
    posterior: PatternDraws,
    outputs: NDArray | None,
    unit: float,
    count: int,
    level: float,
) -> pd.DataFrame:
    """The groups whose sums are both large and surely not zero."""
    if isinstance(training, Rows):
        groups, numbers, sums = _sums_from_process(training, posterior, _SHORTLIST * count)
    else:
        groups, numbers, sums = training, np.arange(1, training.n_groups), posterior.values[1:]
    if sums.shape[2] > 1:  # Only differences between classes matter.
        sums = sums - sums.mean(axis=2, keepdims=True)
    lower, middle, upper = np.quantile(sums, _levels(0.5), axis=1)
    # Size alone would favour sums that the data leave loose, and sureness alone tiny ones.
    strength = middle.astype(float) ** 2 / np.maximum(upper - lower, np.finfo(np.float32).eps)
    strongest = np.argsort(-strength, axis=None, kind="stable")[:count]
    index, output = np.unravel_index(strongest, strength.shape)
    low, median, high = unit * np.quantile(sums[index, :, output], _levels(level), axis=1)
    chosen, counts = numbers[index], groups.counts[numbers[index]]
    table = {
        "pattern": [groups.name(group) for group in chosen],
        **({} if outputs is None else {"class": outputs[output]}),
        "effect": median.astype(float),
        "low": low.astype(float),
        "high": high.astype(float),
        "order": np.argmax(counts > 0, axis=1),
        "cases": groups.cases[chosen].sum(axis=1),
        "merged": [int(total) for total in counts.sum(axis=1)],
    }
    return pd.DataFrame(table)


@in_float64
def _sums_from_process(
    rows: Rows, posterior: PatternDraws, count: int
) -> tuple[Compression, NDArray, NDArray]:
    """Draw, given the cases' logits, the sums of the most promising patterns of a low order."""
    try:
        groups = compress_codes(rows.alphabet, rows.codes, min(rows.order, 3), "table", MAX_GROUPS)
    except TooManyGroupsError as error:
        order = max(error.fitting_order, 1)
        limit = MAX_GROUPS + rows.codes.size  # Order 1 has at most a group for each cell.
        groups = compress_codes(rows.alphabet, rows.codes, order, "table", limit)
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
