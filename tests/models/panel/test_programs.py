"""The programs, against the engine's ridge and against SciPy."""

import jax
import numpy as np
import pytest
from numpyro.infer import Predictive, log_likelihood
from numpyro.infer.util import log_density
from scipy import stats

from hdbayes.models.panel import (
    panel_program,
    panel_survival_program,
    simulate_panel,
    simulate_panel_survival,
)
from hdbayes.models.panel.ridge import weighted_ridge


def test_the_engines_ridge_is_the_programs_mode(x64):
    X, y, _ = simulate_panel(12, 30)
    options = {"ridge": 0.3, "shares": np.arange(1.0, 31)}

    def density(coef):
        values = {"intercept": 0.0, "noise_sd": 0.8, "coef": coef}
        return log_density(panel_program, (X, y), options, values)[0]

    coef = weighted_ridge(X, y, options["shares"], np.array([0.3]))[:, 0]
    np.testing.assert_allclose(jax.jit(jax.grad(density))(coef), 0, atol=1e-9)


@pytest.mark.extended
def test_the_survival_program_is_a_censored_weibull(x64):
    X, y, _ = simulate_panel_survival(10, 6)
    coef = np.linspace(-0.5, 0.5, 6)
    values = {"intercept": 0.3, "shape": 1.7, "ridge": 1.0, "coef": coef}
    law = stats.weibull_min(1.7, scale=np.exp(-(0.3 + X @ coef) / 1.7))
    found = log_likelihood(panel_survival_program, values, X, y["time"], y["event"], batch_ndims=0)
    expected = np.where(y["event"], law.logpdf(y["time"]), law.logsf(y["time"]))
    np.testing.assert_allclose(found["y"], expected)

    repeated = {name: np.repeat(np.array(v)[None], 500, axis=0) for name, v in values.items()}
    times = Predictive(panel_survival_program, repeated)(jax.random.key(0), X)["y"]
    assert stats.kstest(law.cdf(times).ravel(), "uniform").pvalue > 1e-3


@pytest.mark.extended
@pytest.mark.parametrize("program", [panel_program, panel_survival_program])
def test_prior_and_posterior_predictive(program, x64):
    X = simulate_panel(10, 6).X
    prior = Predictive(program, num_samples=7)(jax.random.key(0), X)
    assert prior.pop("y").shape == (7, 10)
    assert Predictive(program, prior)(jax.random.key(1), X[:4])["y"].shape == (7, 4)
