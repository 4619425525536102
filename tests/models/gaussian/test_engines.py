"""Quadrature is the known posterior, against which the samplers and the program are held."""

import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, Gibbs

from hdbayes import ConvergenceWarning, GaussianClassifier, InputError
from hdbayes.models.gaussian import GaussianGibbs, gaussian_program, simulate_gaussian
from hdbayes.selection import f_drop, screen
from tests.helpers import assert_mean_close, monte_carlo_error
from tests.models.gaussian.cases import PAPER

pytestmark = pytest.mark.extended

X, Y, _ = simulate_gaussian(136, 1000, 3, ratio=0.04, noise_df=6)
X[3, ::3] = np.nan
TRAIN, TEST = slice(36), slice(36, None)
slow = pytest.mark.slow


def fit(**options):
    options = {"k": 8, "num_samples": 2500, "num_chains": 2} | PAPER | options
    return GaussianClassifier(**options).fit(X[TRAIN], Y[TRAIN])


def assert_same_law(draws, exact):
    for power in (1, 2):
        centred, target = ((each - exact.mean(axis=(0, 1))) ** power for each in (draws, exact))
        error = monte_carlo_error(target)
        assert_mean_close(centred, target.mean(axis=(0, 1)), expected_error=error)


@pytest.mark.filterwarnings("ignore:NUTS had . divergent")
@pytest.mark.parametrize(
    ("engine", "options"),
    [
        ("gibbs", {}),
        ("nuts", {}),
        pytest.param("gibbs", {"correct": False}, marks=slow),
        pytest.param("nuts", {"correct": False}, marks=slow),
        pytest.param("gibbs", {"signal_df": np.inf}, marks=slow),
        pytest.param("nuts", {"signal_df": np.inf}, marks=slow),
    ],
    ids=str,
)
def test_samplers_agree_with_quadrature(engine, options):
    exact, sampled = fit(**options), fit(engine=engine, **options)
    for name, draws in sampled._learned.draws.items():
        assert_same_law(draws, exact._learned.draws[name])
    # At least a fifth of the 5000 draws are effective.
    error = np.sqrt(exact._learned.panel.variance / 1000)
    assert np.all(np.abs(sampled._learned.panel.mean - exact._learned.panel.mean) < 4.5 * error)
    np.testing.assert_allclose(
        sampled._learned.panel.variance, exact._learned.panel.variance, rtol=0.2
    )
    np.testing.assert_allclose(
        sampled._learned.panel.noise_variance, exact._learned.panel.noise_variance, rtol=0.04
    )
    assert np.abs(sampled.predict_proba(X[TEST]) - exact.predict_proba(X[TEST])).mean() < 0.005
    assert all(stat.shape == (2, 2500) for stat in sampled._learned.sample_stats.values())


def test_a_short_run_is_reported_by_name():
    with pytest.warns(ConvergenceWarning, match="log_ratio"):
        fit(engine="gibbs", num_warmup=0, num_samples=10)


def run(kernel, **options):
    found = screen(X[TRAIN], Y[TRAIN], k=8)
    log_drop = f_drop(found.class_sizes, found.threshold, signal_df=3, noise_df=6)
    mcmc = MCMC(kernel, num_warmup=300, num_samples=4000, progress_bar=False, **options)
    arguments = X[TRAIN, found.kept], Y[TRAIN]
    mcmc.run(jax.random.key(0), *arguments, log_drop=log_drop, n_dropped=found.n_dropped)
    return mcmc.get_samples(group_by_chain=True)


def beside_nuts():
    hyperparameters = NUTS(gaussian_program), ["log_ratio", "log_noise_scale"]
    return Gibbs([hyperparameters, (GaussianGibbs(), None)])


@pytest.mark.parametrize(
    ("kernel", "options"),
    [
        (GaussianGibbs, {}),
        pytest.param(GaussianGibbs, {"num_chains": 2, "chain_method": "vectorized"}, marks=slow),
        pytest.param(GaussianGibbs, {"num_chains": 2, "chain_method": "sequential"}, marks=slow),
        pytest.param(beside_nuts, {}, marks=slow),
    ],
)
def test_the_kernel_draws_every_site_as_to_arviz_does(kernel, options):
    draws, exact = run(kernel(), **options), fit().to_arviz()["posterior"]
    for name in ("log_ratio", "log_noise_scale", "level", "class_mean"):
        assert_same_law(np.asarray(draws[name]), exact[name].values)
    for name in ("signal_variance", "noise_variance"):
        assert_same_law(np.log(draws[name]), np.log(exact[name].values))


def test_the_kernel_refuses_sites_that_it_cannot_update():
    with pytest.raises(InputError, match="both or neither"):
        run(GaussianGibbs(handlers.condition(gaussian_program, {"log_ratio": -3.0})))
