import numpy as np
import pytest
from scipy import special, stats

from hdbayes.models.gaussian.panel import Panel, choose_greedily
from hdbayes.models.gaussian.posterior import Moments
from hdbayes.models.gaussian.predictive import Setting, class_evidence
from hdbayes.models.links.softmax import Softmax


def make_study(n_samples, n_features):
    rng, y = np.random.default_rng(0), np.arange(n_samples) % 3
    mean = rng.normal(size=(3, n_features))
    values = mean[y] + rng.normal(size=(n_samples, n_features)) + rng.normal(size=(n_samples, 1))
    values[0, 0] = np.nan
    variance = rng.uniform(0.05, 0.2, mean.shape)
    return values, y, Moments(mean, variance, rng.uniform(1, 3, n_features))


def make_panel(*shape):
    return Panel.of(*make_study(*shape)).rotated()


def full_covariance(panel, shrinkage):
    values, y, _ = make_study(panel.class_sizes.sum(), len(panel.noise_variance))
    means = np.array([np.nanmean(values[y == code], axis=0) for code in range(3)])
    residuals = np.nan_to_num(values - means[y])
    residuals *= np.sqrt((1 - shrinkage) * panel.noise_variance / (residuals**2).sum(axis=0))
    diagonal = shrinkage * panel.noise_variance + panel.variance.mean(axis=0)
    return residuals.T @ residuals + np.diag(diagonal)


@pytest.mark.parametrize("shape", [(12, 20), (30, 6), (6, 40)])
@pytest.mark.parametrize("setting", [(0.3, 8), (0.6, np.inf), (1, 5), (1, np.inf)])
@pytest.mark.parametrize("missing", [0, 0.1, 0.3])
def test_evidence_is_the_density_of_the_observed_features(shape, setting, missing):
    panel, (shrinkage, df), rng = make_panel(*shape), setting, np.random.default_rng(1)
    values = rng.normal(size=(5, shape[1]))
    values[rng.random(values.shape) < missing] = np.nan
    expected = np.empty((3, 5))
    for code, row in np.ndindex(expected.shape):
        seen = ~np.isnan(values[row])
        independent = np.diag(panel.noise_variance + panel.variance[code])
        covariance = independent if shrinkage == 1 else full_covariance(panel, shrinkage)
        law = stats.multivariate_t(panel.mean[code, seen], covariance[np.ix_(seen, seen)], df)
        expected[code, row] = law.logpdf(values[row, seen])
    [found] = class_evidence(panel, [Setting(*setting)], values)
    np.testing.assert_allclose(found, expected - expected.max(axis=0), atol=1e-9)


def test_common_and_rare_patterns_of_gaps_give_each_sample_its_own_evidence():
    panel, rng = make_panel(12, 20), np.random.default_rng(1)
    values = rng.normal(size=(230, 20))
    values[:70, :9] = values[70:140] = np.nan
    values[210:][rng.random((20, 20)) < 0.2] = np.nan
    settings = [Setting(0.3, 8)]
    alone = np.dstack([class_evidence(panel, settings, row[None]) for row in values])
    np.testing.assert_allclose(class_evidence(panel, settings, values), alone, atol=1e-9)


def test_the_greedy_panel_matches_a_search_that_solves_afresh():
    panel = make_panel(14, 25)
    covariance, sizes = full_covariance(panel, 0.6), panel.class_sizes

    def bound(features):
        inverse, total = np.linalg.inv(covariance[np.ix_(features, features)]), 0
        for a, b in [(0, 1), (0, 2), (1, 2)]:
            gap = (panel.mean[a] - panel.mean[b])[features]
            total += np.sqrt(sizes[a] * sizes[b]) / (1 + gap @ inverse @ gap / 4)
        return total

    chosen = []
    for _ in range(12):
        chosen.append(min(set(range(25)) - set(chosen), key=lambda new: bound([*chosen, new])))
    assert list(choose_greedily(panel, 12, 0.6)) == chosen


def test_weighing_finds_the_setting_and_the_scale_that_made_the_labels():
    rng = np.random.default_rng(0)
    evidence = 5 * rng.normal(size=(2, 3, 3000))
    evidence -= evidence.max(axis=1, keepdims=True)
    y = rng.multinomial(1, special.softmax(0.25 * evidence[1].T, axis=1)).argmax(axis=1)
    log_prior = np.full((3, 1), -np.log(3))
    (_, _, scales, weights, _), _ = Softmax(np.ones(3), None).calibrated(evidence, y, log_prior)
    assert weights[1].sum() == pytest.approx(1)
    assert weights[1] @ scales == pytest.approx(0.25, rel=0.1)
