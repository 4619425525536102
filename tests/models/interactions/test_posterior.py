"""Every engine and program, against the uncompressed model's exact posterior."""

import jax
import numpy as np
import pytest
from numpyro.infer import MCMC, NUTS, Gibbs

import hdbayes
from hdbayes.compression import compress
from hdbayes.models.interactions import CompressedGibbs, classification_program, regression_program
from tests.helpers import assert_mean_close
from tests.models.interactions.exact import NEW, RESPONSES, X, exact

pytestmark = [
    pytest.mark.extended,
    pytest.mark.filterwarnings("ignore::hdbayes.ConvergenceWarning"),
]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("kind", "prior", "n_classes", "options"),
    [
        ("sequence", "cauchy", 2, {}),
        ("sequence", "cauchy", None, {}),
        ("table", "cauchy", 2, {}),
        ("table", "cauchy", None, {}),
        slow("sequence", "gaussian", 3, {"hyperprior": "scaled"}),
        slow("sequence", "cauchy", 2, {"hyperprior": "thesis"}),
        slow("sequence", "cauchy", 2, {"engine": "slice"}),
        slow("table", "gaussian", 2, {"engine": "nuts"}),
        slow("table", "gaussian", 3, {"max_groups": 3}),
        slow("table", "gaussian", None, {"max_groups": 3}),
    ],
    ids=str,
)
def test_estimators_match_the_uncompressed_model(kind, prior, n_classes, options):
    name = ("Sequence" if kind == "sequence" else "Interaction") + (
        "Classifier" if n_classes else "Regressor"
    )
    options = {"engine": "gibbs"} | options
    model = getattr(hdbayes, name)(prior=prior, num_samples=1000, num_chains=2, **options)
    model.fit(X, RESPONSES[n_classes])
    known = exact(kind, prior, n_classes, options.get("hyperprior", "auto"))
    posterior = model._posterior
    scales = np.dstack([d for d in (posterior.log_sigma, posterior.log_noise) if d is not None])
    assert_mean_close(scales, known.scales[0], expected_error=known.scales[1])
    assert (model.n_groups_ is None) == ("max_groups" in options)
    assert len(model.summary().tables) == 2

    mean, error = known.predictions
    if n_classes:  # A probability's draws have a spread of at most 1/2.
        found, spread = model.predict_proba(NEW), np.sqrt(mean * (1 - mean))
    else:
        found, spread = np.exp(model.log_predictive_density(NEW, np.zeros(len(NEW)))), mean
    assert np.all(
        np.abs(found - mean) < 4 * np.hypot(error, spread / np.sqrt(len(posterior.stored)))
    )


@pytest.mark.slow
@pytest.mark.parametrize("as_block", [False, True], ids=["alone", "beside NUTS"])
def test_the_numpyro_kernel_in_float32(as_block):
    kernel = CompressedGibbs(classification_program)
    if as_block:
        kernel = Gibbs([(kernel, ["sums"]), (NUTS(classification_program), None)])
    mcmc = MCMC(kernel, num_warmup=300, num_samples=2000, progress_bar=False)
    groups = compress(X, kind="table")
    mcmc.run(jax.random.key(0), groups, RESPONSES[2])
    draws, (mean, error) = mcmc.get_samples(group_by_chain=True), exact("table", "cauchy", 2).scales
    assert draws["sums"].shape == (1, 2000, groups.n_groups, 1)
    assert_mean_close(draws["log_sigma"], mean, expected_error=error)


@pytest.mark.slow
def test_the_regression_kernel_in_vectorised_chains():
    kernel, y = CompressedGibbs(regression_program), RESPONSES[None]
    options = {"num_chains": 2, "chain_method": "vectorized", "progress_bar": False}
    mcmc = MCMC(kernel, num_warmup=300, num_samples=1000, **options)
    mcmc.run(jax.random.key(0), compress(X), (y - y.mean()) / y.std())
    draws, (mean, error) = (
        mcmc.get_samples(group_by_chain=True),
        exact("sequence", "cauchy", None)[0],
    )
    assert_mean_close(
        np.dstack([draws["log_sigma"], draws["log_noise"]]), mean, expected_error=error
    )


def test_the_kernel_refuses_what_it_cannot_sample():
    with pytest.raises(hdbayes.InputError, match="CompressedReparam"):
        CompressedGibbs(lambda: None)
    with pytest.raises(hdbayes.InputError, match="from 0 to n_classes - 1"):
        CompressedGibbs().init(jax.random.key(0), 1, None, (compress(X), RESPONSES[3]), {})
