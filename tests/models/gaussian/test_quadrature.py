import numpy as np
import pytest
from scipy import special, stats

from hdbayes.models.gaussian import simulate_gaussian
from hdbayes.models.gaussian.collapsed import conditional_moments, log_evidence
from hdbayes.models.gaussian.contrasts import reduce_to_contrasts
from hdbayes.models.gaussian.method import correction_for
from hdbayes.models.gaussian.posterior import Correction, Prior
from hdbayes.models.gaussian.quadrature import integrate, moments_at_mode
from hdbayes.selection import f_drop, screen


def screened(ratio, k, correct):
    X, y, _ = simulate_gaussian(30, 2000, 3, ratio=ratio, noise_df=6)
    found = screen(X, y, k=k)
    correction = correction_for(found, y, np.empty((30, 0)), Prior()) if correct else None
    return reduce_to_contrasts(X[:, found.kept], y, 3), Prior(), correction


@pytest.mark.parametrize(
    ("ratio", "k", "correct"),
    [(0.05, 1, True), (1e-6, 20, True), (0.05, 20, False), (0.05, 120, True)],
)
def test_the_ridge_matches_a_plain_grid(ratio, k, correct):
    block, prior, correction = problem = screened(ratio, k, correct)
    moments, ridge = integrate(*problem)
    reach = 7 * ridge.noise_sd.max()
    ratios = np.linspace(ridge.log_ratio[0], ridge.log_ratio[-1], 41)
    noises = np.linspace(ridge.noise_mean.min() - reach, ridge.noise_mean.max() + reach, 21)
    grid = np.stack(np.meshgrid(ratios, noises), axis=-1).reshape(-1, 2)
    density = np.array([log_evidence(at, block, prior)[0] for at in grid])
    density += stats.norm.logpdf(grid[:, 0], -4, 4)
    if correct:
        density += correction.n_dropped * correction.log_drop.with_numpy(grid[:, 0])
    weights = special.softmax(density)
    mean, sd = weights @ grid, np.sqrt(np.diag(np.cov(grid.T, aweights=weights, ddof=0)))

    assert weights[np.isin(grid[:, 0], ratios[[0, -1]])].sum() < 1e-4
    assert ridge.weights @ ridge.log_ratio == pytest.approx(mean[0], abs=0.01 * sd[0])
    assert ridge.weights @ (ridge.log_ratio - mean[0]) ** 2 == pytest.approx(sd[0] ** 2, rel=0.02)
    assert ridge.weights @ ridge.noise_mean == pytest.approx(mean[1], abs=0.05 * sd[1])
    heavy = weights > 1e-5
    means = [conditional_moments(at, block, prior).mean for at in grid[heavy]]
    expected = np.average(means, axis=0, weights=weights[heavy])[:, :k]
    assert np.all(np.abs(moments.mean - expected) < 0.03 * np.sqrt(moments.variance))


def test_the_mode_serves_where_many_features_are_kept():
    problem = screened(0.05, 400, True)
    (exact, _), quick = integrate(*problem), moments_at_mode(*problem)
    assert np.all(np.abs(quick.mean - exact.mean) < 0.02 * np.sqrt(exact.variance))
    np.testing.assert_allclose(quick.noise_variance, exact.noise_variance, rtol=0.005)


def draw_screened(rng, log_ratio, n_candidates, k, n_per_class=20):
    """The best features of very many, drawn as sufficient statistics, with their true means."""
    signal = np.exp(log_ratio) * 3 / rng.chisquare(3, n_candidates)
    noise = 6 / rng.chisquare(6, n_candidates)
    df = 3 * n_per_class - 3
    within, scatter = noise * rng.chisquare(df, n_candidates), rng.chisquare(2, n_candidates)
    f = (n_per_class * signal + noise) * scatter / 2 / (within / df)
    kept = np.argpartition(-f, k)[:k]
    signal, noise = signal[kept], noise[kept]
    direction = rng.normal(size=(3, k))
    direction -= direction.mean(axis=0)
    spread = signal + noise / n_per_class
    means = direction * np.sqrt(spread * scatter[kept] / (direction**2).sum(axis=0))
    true_means = rng.normal(signal / spread * means, np.sqrt(signal * noise / n_per_class / spread))
    y = np.arange(3 * n_per_class) % 3
    statistics = reduce_to_contrasts(means[y], y, 3)._replace(within=within[kept])
    correction = Correction(
        f_drop([n_per_class] * 3, f[kept].min(), signal_df=3, noise_df=6),
        np.array(n_candidates - k),
    )
    return statistics, correction, true_means, noise


@pytest.mark.slow
def test_ten_million_candidates_leave_the_probabilities_calibrated():
    rng, y, gaps = np.random.default_rng(0), np.arange(6000) % 3, []
    for _ in range(12):
        statistics, correction, true_means, noise = draw_screened(rng, -10.0, 10**7, 50)
        x = rng.normal(true_means[y], np.sqrt(noise))
        for used in (correction, None):
            moments, _ = integrate(statistics, Prior(), used)
            sd = np.sqrt(moments.variance + moments.noise_variance)
            logits = stats.norm.logpdf(x[:, None], moments.mean, sd).sum(axis=2)
            confidence = special.softmax(logits, axis=1).max(axis=1)
            gaps.append(confidence.mean() - np.mean(logits.argmax(axis=1) == y))
    corrected, uncorrected = np.reshape(gaps, (-1, 2)).mean(axis=0)
    assert abs(corrected) < 0.02 < uncorrected
