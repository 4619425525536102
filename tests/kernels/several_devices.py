"""Checks that need several devices, which must be asked for before JAX starts."""

import sys
import warnings
from functools import partial

import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer import MCMC

from hdbayes import ConvergenceWarning, GaussianClassifier, InputError
from hdbayes.kernels import Schedule, chain, run_chains
from hdbayes.models.gaussian import GaussianGibbs, gaussian_program, simulate_gaussian
from tests.kernels.test_chain import walk

X, Y, _ = simulate_gaussian(20, 6, 2, ratio=0.5)


def each_chain_has_a_device_and_the_draws_agree():
    advance, used = chain._advance, set()

    def watched(*arguments):
        state, buffer = advance(*arguments)
        used.update(state["position"].devices())
        return state, buffer

    starts = [{"position": float(x), "tuned": 0} for x in range(4)]
    run = partial(run_chains, walk, jax.random.key(0), starts, 0.5, Schedule(10, 100))
    expected = run(chain_method="sequential").draws["position"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chain, "_advance", watched)
        np.testing.assert_array_equal(run().draws["position"], expected)
    assert used == set(jax.devices())


def an_estimator_gives_the_same_draws():
    def draws(method):
        options = {"num_chains": 2, "num_warmup": 5, "num_samples": 10, "calibrate": False}
        model = GaussianClassifier(k=3, engine="gibbs", chain_method=method, **options)
        return model.fit(X, Y).to_arviz()["posterior"]["log_ratio"].values

    expected = draws("sequential")
    np.testing.assert_array_equal(draws("parallel"), expected)
    np.testing.assert_allclose(draws("vectorized"), expected, rtol=1e-8)


def a_kernel_checks_its_model_under_pmap():
    kernel = GaussianGibbs(handlers.scale(gaussian_program, 0.5))
    mcmc = MCMC(kernel, num_warmup=1, num_samples=1, num_chains=2, progress_bar=False)
    assert mcmc.chain_method == "parallel"
    with pytest.raises(InputError, match="another density"):
        mcmc.run(jax.random.key(0), X, Y)


if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", 3)
    warnings.simplefilter("ignore", ConvergenceWarning)
    checks = {
        "chains": each_chain_has_a_device_and_the_draws_agree,
        "estimator": an_estimator_gives_the_same_draws,
        "kernel": a_kernel_checks_its_model_under_pmap,
    }
    for name in sys.argv[1:]:
        checks[name]()
