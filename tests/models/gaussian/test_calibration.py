"""Simulation-based calibration of whole fits, screen included."""

import numpy as np
import pytest
from scipy import stats

from hdbayes import GaussianClassifier
from hdbayes.models.gaussian import simulate_gaussian
from tests.models.gaussian.cases import PAPER

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The chains have not")]


def p_values(n_replicates, **options):
    """Whether the truth ranks uniformly among the draws.

    The flat priors cannot be drawn from. They are those of a location and a scale, under which
    the ranks are uniform whatever the true levels and noise scale, so only the ratio is drawn.
    """
    rng, ranks = np.random.default_rng(0), []
    for seed in range(n_replicates):
        ratio = np.exp(rng.normal(-4, 4))
        X, y, truth = simulate_gaussian(18, 300, 3, ratio=ratio, noise_df=6, random_state=seed)
        sizes = {"num_warmup": 100, "num_samples": 400, "num_chains": 1, "random_state": seed}
        model = GaussianClassifier(5, **PAPER, **sizes, **options)
        model.fit(X, y, keep=list(range(300)))  # At the largest ratios, all columns look odd.
        posterior, best = model.to_arviz()["posterior"], model.selected_[0]
        pairs = [(posterior[name].values, truth[name]) for name in ("log_ratio", "log_noise_scale")]
        for name in ("signal_variance", "noise_variance"):
            pairs.append((posterior[name].values[..., 0], truth[name][best]))
        drawn, true = posterior["class_mean"].values[..., 0], truth["class_mean"][:, best]
        pairs.append((np.ptp(drawn, axis=-1), np.ptp(true)))
        ranks.append([(np.sum(draws < value) + rng.random()) / 401 for draws, value in pairs])
    return stats.kstest(ranks, "uniform", axis=0).pvalue


@pytest.mark.parametrize("engine", ["quadrature", "gibbs"])
def test_the_corrected_posterior_is_calibrated(engine):
    assert p_values(400, engine=engine).min() > 0.001


def test_the_uncorrected_posterior_is_not():
    assert p_values(60, correct=False)[0] < 1e-6
