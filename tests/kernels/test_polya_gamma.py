import jax
import numpy as np
import pytest
from scipy import stats

from hdbayes.kernels.polya_gamma import draw_polya_gamma

LOGITS = np.array([0, 1, -3.1, 3.2, 12, -300])


def by_series(logit, size, terms=200):
    """The defining sum of exponentials, with the mean of the terms that are left out."""
    weights = 1 / (2 * np.pi**2 * (np.arange(100_000) + 0.5) ** 2 + logit**2 / 2)
    exponentials = np.random.default_rng(0).exponential(size=(size, terms))
    return exponentials @ weights[:terms] + weights[terms:].sum()


@pytest.mark.parametrize("wide", [False, True], ids=["float32", "float64"])
def test_the_law_matches_the_series(wide):
    with jax.enable_x64(wide):
        draws = np.array(jax.jit(draw_polya_gamma)(jax.random.key(0), np.tile(LOGITS, (50_000, 1))))
    safe = np.maximum(np.abs(LOGITS), 1e-6)
    error = draws.std(axis=0) / np.sqrt(len(draws))
    assert np.all(
        np.abs(draws.mean(axis=0, dtype=float) - np.tanh(safe / 2) / (2 * safe)) < 4 * error
    )
    for logit, column in zip(LOGITS, draws.T, strict=True):
        assert stats.ks_2samp(column, by_series(logit, 10_000)).pvalue > 1e-3


def test_extreme_logits_end_the_loop():
    draws = np.array(jax.jit(draw_polya_gamma)(jax.random.key(0), np.array([1e12, np.nan])))
    assert draws[0] == pytest.approx(0.5e-12, rel=1e-3)
    assert np.isnan(draws[1])
