import numpy as np
import pytest
from scipy import special, stats

from hdbayes.models.gaussian.collapsed import conditional_moments, log_evidence
from hdbayes.models.gaussian.contrasts import reduce_to_contrasts
from hdbayes.models.gaussian.posterior import Prior, Statistics, summarise

HYPER = np.array([[-3.0, 0.2], [-9.0, -0.5], [1.0, 0.0]])


def awkward_features(n_classes, n_samples):
    """Noise, signal, a perfect separator, a huge and a tiny scale, gaps, and an unseen class."""
    rng, y = np.random.default_rng(0), np.arange(n_samples) % n_classes
    values = rng.normal(size=(n_samples, 7)) + np.outer(y, [0, 1, 0, 0.5, 0.5, 0.5, 1])
    values[:, 2] = 30 * y
    values = values * [1, 1, 1, 1e4, 1e-4, 1, 1] + 100
    values[::4, 5] = values[y == 0, 6] = np.nan
    return values, y, n_classes


def brute_force(hyper, statistics, prior):
    """One feature's log evidence and moments, on a fine grid of both variances."""
    counts, means, within = statistics
    log_t, log_v = np.meshgrid(np.arange(-16, 34, 0.2), np.arange(-8, 26, 0.04), sparse=True)
    log_t = np.full((1, 1), hyper.sum()) if prior.shared_signal else log_t
    t, v = np.exp(log_t), np.exp(log_v)
    density = stats.invgamma.logpdf(v, prior.noise_df / 2, 0, prior.noise_df / 2 * np.exp(hyper[1]))
    density = density + log_v - within / v / 2 - (counts.sum() - np.sum(counts > 0)) / 2 * log_v
    if not prior.shared_signal:
        shape = prior.signal_df / 2
        density = density + stats.invgamma.logpdf(t, shape, 0, shape * np.exp(hyper.sum())) + log_t
    counts, means = counts[:, None, None], means[:, None, None]
    precisions = counts / (counts * t + v)
    total = precisions.sum(axis=0)
    level = (precisions * means).sum(axis=0) / total
    density = density + np.log(precisions[counts.ravel() > 0]).sum(axis=0) / 2 - np.log(total) / 2
    density -= (precisions * (means - level) ** 2).sum(axis=0) / 2
    weights, trust = special.softmax(density), t * precisions
    centre = trust * means + (1 - trust) * level
    mean = (weights * centre).sum(axis=(1, 2))
    spread = (1 - trust) * t + (1 - trust) ** 2 / total + (centre - mean[:, None, None]) ** 2
    return (
        special.logsumexp(density),
        mean,
        (weights * spread).sum(axis=(1, 2)),
        np.sum(weights * v),
    )


@pytest.mark.parametrize(
    ("prior", "n_classes", "n_samples"),
    [
        (Prior(), 3, 30),
        (Prior(), 3, 600),
        (Prior(signal_df=np.inf), 3, 30),
        pytest.param(Prior(signal_df=np.inf), 3, 600, marks=pytest.mark.slow),
        pytest.param(Prior(signal_df=50.0), 3, 30, marks=pytest.mark.slow),
        pytest.param(Prior(1.0, 2.0), 4, 12, marks=pytest.mark.slow),
        pytest.param(Prior(), 20, 100, marks=pytest.mark.slow),
    ],
)
def test_the_grid_matches_brute_force(prior, n_classes, n_samples):
    data = awkward_features(n_classes, n_samples)
    statistics, block = summarise(*data), reduce_to_contrasts(*data)
    moments = [conditional_moments(hyper, block, prior) for hyper in HYPER]
    for feature in range(7):
        one = Statistics(*(part[..., feature] for part in statistics))
        offsets = []
        for hyper, found in zip(HYPER, moments, strict=True):
            evidence, mean, variance, noise = brute_force(hyper, one, prior)
            offsets.append(log_evidence(hyper, block.take([feature]), prior)[0] - evidence)
            mine = [part[..., feature] for part in found]
            assert np.all(np.abs(mine[0] - mean) < 0.01 * np.sqrt(variance)), (feature, hyper)
            np.testing.assert_allclose(mine[1], variance, rtol=0.05)
            assert mine[2] == pytest.approx(noise, rel=0.01)
        assert np.ptp(offsets) < 0.02, feature


@pytest.mark.parametrize("prior", [Prior(), Prior(signal_df=np.inf)])
def test_derivatives_match_finite_differences(prior):
    y = np.arange(30) % 3
    values = np.random.default_rng(0).normal(y[:, None] / 3, size=(30, 20))
    block = reduce_to_contrasts(values, y, 3)

    def at(shift):
        return log_evidence(HYPER[0] + shift, block, prior)

    differences = np.array([at(shift) - at(-shift) for shift in 1e-4 * np.eye(2)]) / 2e-4
    np.testing.assert_allclose(at(0)[1:3], differences[:, 0], atol=0.01)
    np.testing.assert_allclose(at(0)[3:], differences[:, 1:3].ravel(), atol=0.01)
