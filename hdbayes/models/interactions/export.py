"""A fit's draws for ArviZ: the scales, and on request the groups' sums and some rows' logits."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from hdbayes.compression import Compression
from hdbayes.compression.splitting import LAWS
from hdbayes.core.errors import InputError
from hdbayes.core.types import NDArray
from hdbayes.models.interactions.ep.approximation import PatternMoments
from hdbayes.models.interactions.ep.moments import shares_of
from hdbayes.models.interactions.predict import logit_mixtures
from hdbayes.models.interactions.process import Rows
from hdbayes.models.interactions.response import n_outputs
from hdbayes.models.interactions.sampling import PatternDraws

_MOST_VALUES = 2**28
_VALUES_AT_ONCE = 2**23


class Exported(NamedTuple):
    """Draws on the standardised scale, each with the leading axes (chain, draw).

    Attributes
    ----------
    scales : (..., scale)
    stats : dict
    sums : (..., pattern) or (..., pattern, class), or None
    logits : (..., row, class), or (..., row, 1) for a regression, or None
    """

    scales: NDArray
    stats: dict[str, NDArray]
    sums: NDArray | None = None
    logits: NDArray | None = None


def export(
    training: Compression | Rows,
    posterior: PatternDraws | PatternMoments,
    n_classes: int | None,
    codes: NDArray | None,
    with_sums: bool,
) -> Exported:
    """Draw the logits of the rows in `codes`, if any, jointly with the sums."""
    if with_sums and isinstance(training, Rows):
        raise InputError(
            "This fit is in the kernel form, which has no coefficients. Use strongest_patterns, or "
            "fit it with a lower order or a higher max_groups."
        )
    if isinstance(posterior, PatternMoments):
        return _from_moments(training, posterior, codes, with_sums)
    found = Exported(posterior.scales, {"total_log_likelihood": posterior.log_likelihood})
    if codes is None and not with_sums:
        return found
    return _from_stored_draws(training, posterior, n_classes, codes, with_sums)


def pattern_names(
    training: Any, posterior: PatternDraws | PatternMoments, outputs: NDArray | None
) -> list[str]:
    """The labels of `Exported.sums`. Each split of the classes has patterns of its own."""
    if isinstance(posterior, PatternDraws) or outputs is None:
        return [training.name(group) for group in range(training.n_groups)]
    return [
        f"{groups.name(group)} → {split}"
        for split, (groups, _) in zip(outputs, posterior.outputs(training), strict=True)
        for group in range(groups.n_groups)
    ]


def _from_stored_draws(
    training: Compression | Rows,
    posterior: PatternDraws,
    n_classes: int | None,
    codes: NDArray | None,
    with_sums: bool,
) -> Exported:
    """Only some draws have their sums stored, so the scales are thinned to match."""
    n_chains, n_stored = len(posterior.log_sigma), len(posterior.stored)

    def by_chain(draws: NDArray) -> NDArray:
        return draws.reshape(n_chains, -1, *draws.shape[1:])

    scales = posterior.scales.reshape(posterior.log_likelihood.size, -1)[posterior.stored]
    fit = posterior.log_likelihood.ravel()[posterior.stored]
    found = Exported(by_chain(scales), {"total_log_likelihood": by_chain(fit)})
    if with_sums:
        sums = by_chain(posterior.values.swapaxes(0, 1).astype(np.float64))
        several = n_outputs(n_classes) > 1  # Then only differences between classes matter.
        found = found._replace(
            sums=sums - sums.mean(-1, keepdims=True) if several else sums[..., 0]
        )
    if codes is None:
        return found
    rng, blocks = np.random.default_rng(0), []
    for mean, variance in logit_mixtures(training, posterior, codes):
        blocks.append(rng.normal(mean[:, :n_stored], np.sqrt(variance[:, :n_stored])))
    logits = by_chain(np.concatenate(blocks).swapaxes(0, 1))
    if n_classes == 2:
        logits = np.concatenate([np.zeros_like(logits), logits], axis=-1)
    return found._replace(logits=logits)


def _from_moments(
    training: Compression | Rows, posterior: PatternMoments, codes: NDArray | None, with_sums: bool
) -> Exported:
    found = Exported(posterior.draw_scales(), {})
    if codes is None and not with_sums:
        return found
    outputs, count = posterior.outputs(training), posterior.shape[0] * posterior.shape[1]
    n_values = sum(groups.n_groups for groups, _ in outputs) if with_sums else 0
    n_values += 0 if codes is None else len(codes) * (len(outputs) + 1)
    if n_values * count > _MOST_VALUES:
        raise InputError(
            f"{count:,} draws of {n_values:,} values would not fit in memory. Pass fewer rows, "
            "leave the coefficients out, or fit with a lower num_samples."
        )
    rng = np.random.default_rng([posterior.seed, 1])
    drawn = [_draw(*output, posterior, codes, with_sums, rng) for output in outputs]
    sums, logits = zip(*drawn, strict=True)
    if with_sums:
        found = found._replace(sums=np.vstack(sums).T.reshape(*posterior.shape, -1))
    if codes is None:
        return found
    choices = np.transpose(logits).reshape(*posterior.shape, len(codes), -1)
    if (sides := posterior.sides) is None:
        return found._replace(logits=choices)
    by_class = special.log_expit(choices) @ (sides > 0) + special.log_expit(-choices) @ (sides < 0)
    return found._replace(logits=by_class)


def _draw(
    groups: Compression | Rows,
    moments: Any,
    posterior: PatternMoments,
    codes: NDArray | None,
    with_sums: bool,
    rng: np.random.Generator,
) -> tuple[NDArray | None, NDArray | None]:
    """One output's sums and logits, with the draws on the last axis."""
    powers, law = posterior.powers, LAWS[posterior.prior]
    count = posterior.shape[0] * posterior.shape[1]
    if isinstance(groups, Rows):
        return None, moments.draw_rows(groups, codes, powers, rng, count)
    size = max(1, _VALUES_AT_ONCE // groups.n_groups)
    if codes is not None:
        shares, extra, unseen = shares_of(groups, codes, powers, law, moments)
    sums, logits = [], []
    for start in range(0, count, size):
        drawn = moments.draw(groups, powers, rng, min(size, count - start))
        if with_sums:
            sums.append(drawn)
        if codes is not None:
            known = rng.normal(shares @ drawn, np.sqrt(extra)[:, None])
            prior = rng.standard_cauchy if law.index == 1 else rng.standard_normal
            logits.append(known + unseen[:, None] ** (1 / law.index) * prior(known.shape))
    return np.hstack(sums) if sums else None, np.hstack(logits) if logits else None
