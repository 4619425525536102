import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, Predictive
from scipy import stats

from hdbayes import InputError, to_arviz
from hdbayes.compression import CompressedReparam, list_patterns, split_draws, split_sum
from tests.helpers import assert_mean_close, monte_carlo_error

GROUPS = np.array([2, 0, 2, 1, 2, 0])
WIDTHS = np.array([0.1, 1.0, 2.0, 0.5, 0.7, 3.0])


@pytest.mark.parametrize(("prior", "law"), [("cauchy", stats.cauchy), ("gaussian", stats.norm)])
@pytest.mark.parametrize(("total", "kept", "rest"), [(0, 1, 1), (3, 0.2, 1), (-40, 2, 0.5)])
def test_a_split_follows_equation_11(x64, prior, law, total, kept, rest):
    draws = split_sum(jax.random.key(0), np.full(20_000, float(total)), kept, rest, prior=prior)
    grid = np.linspace(-150, 150, 60_001)
    log_density = law.logpdf(grid, scale=kept) + law.logpdf(total - grid, scale=rest)
    density = np.exp(log_density - log_density.max())
    cdf = (np.cumsum(density) - density / 2) / density.sum()
    assert stats.kstest(draws, lambda x: np.interp(x, grid, cdf)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("family", "law", "centered"),
    [(dist.Cauchy, stats.cauchy, False), (dist.Normal, stats.norm, True)],
)
@pytest.mark.extended
def test_prior_sums_split_into_the_original_prior(family, law, centered):
    def model():
        scale = numpyro.sample("scale", dist.LogNormal())
        beta = numpyro.sample("beta", family(1.0, scale * WIDTHS).to_event(1))
        numpyro.deterministic("standard", (beta - 1) / (scale * WIDTHS))

    config = {"beta": CompressedReparam(GROUPS, centered=centered)}
    draws = jax.jit(Predictive(handlers.reparam(model, config), num_samples=4000))(
        jax.random.key(0)
    )
    split = split_draws(jax.random.key(1), model, config, draws)
    assert set(split) == {"scale", "beta", "standard"}
    assert min(stats.kstest(each, law.cdf).pvalue for each in np.array(split["standard"]).T) > 1e-3
    sums = np.array(split["beta"]) @ (GROUPS[:, None] == np.arange(3))
    assert np.median(np.abs(sums - draws["beta_sums"])) < 1e-5


DESIGN = np.random.default_rng(0).normal(size=(4, 3))[:, GROUPS]
Y = np.array([2.0, -1.0, 0.5, 1.0])


def regression(design, y=None):
    with numpyro.plate("feature", 6):
        beta = numpyro.sample("beta", dist.Normal(0.3, WIDTHS))
    numpyro.sample("y", dist.Normal(numpyro.deterministic("eta", design @ beta), 1.0), obs=y)


@pytest.mark.parametrize("centered", [False, pytest.param(True, marks=pytest.mark.extended)])
def test_draws_and_predictions_are_the_exact_posterior_with_no_further_call(centered):
    model = handlers.reparam(regression, {"beta": CompressedReparam(GROUPS, centered=centered)})
    mcmc = MCMC(NUTS(model), num_warmup=300, num_samples=2000, progress_bar=False)
    mcmc.run(jax.random.key(0), DESIGN, Y)
    beta = np.asarray(mcmc.get_samples()["beta"])
    covariance = np.linalg.inv(DESIGN.T @ DESIGN + np.diag(WIDTHS**-2))
    mean = covariance @ (DESIGN.T @ Y + 0.3 / WIDTHS**2)
    assert_mean_close(beta[None], mean)
    assert_mean_close((beta[None] - mean) ** 2, np.diag(covariance))
    for program in (model, regression):
        predicted = Predictive(program, mcmc.get_samples())(jax.random.key(1), np.eye(6))
        np.testing.assert_allclose(predicted["eta"], beta, atol=1e-4)
    assert to_arviz(mcmc, DESIGN, Y)["posterior"]["beta"].dims == ("chain", "draw", "feature")


@pytest.mark.extended
def test_groups_that_are_not_the_designs_are_refused():
    config, draws = {"beta": CompressedReparam(GROUPS)}, {"beta_sums": DESIGN[:, :3]}
    design = DESIGN + np.arange(6)
    with pytest.raises(InputError, match="density of 'y' depends on more"):
        split_draws(jax.random.key(0), regression, config, draws, design, Y)
    with pytest.raises(InputError, match="density of 'y' depends on more"):
        to_arviz(draws, design, Y, model=handlers.reparam(regression, config))


@pytest.mark.extended
def test_inside_two_plates():
    def model():
        with numpyro.plate("class", 2, dim=-2), numpyro.plate("feature", 6):
            numpyro.sample("beta", dist.Normal(1.0, np.array([[1.0], [3.0]])))

    compressed = handlers.reparam(model, {"beta": CompressedReparam(GROUPS)})
    draws = jax.jit(Predictive(compressed, num_samples=4000))(jax.random.key(0))
    assert draws["beta_sums"].shape == (4000, 3, 2)
    standard = ((np.asarray(draws["beta"]) - 1) / [[1], [3]]).reshape(4000, 12)
    np.testing.assert_allclose(np.cov(standard.T), np.eye(12), atol=4.5 * np.sqrt(2 / 4000))


@pytest.mark.extended
def test_a_plate_that_subsamples_is_refused():
    def model():
        with numpyro.plate("class", 5, subsample_size=2):
            numpyro.sample("beta", dist.Normal().expand([6]).to_event(1))

    with pytest.raises(InputError, match="subsamples"):
        handlers.seed(handlers.reparam(model, {"beta": CompressedReparam(GROUPS)}), 0)()


@pytest.mark.slow
@pytest.mark.parametrize("family", [dist.Cauchy, dist.Normal])
def test_compressed_and_original_programs_predict_alike(x64, family):
    X = np.array([list("aab"), list("bab"), list("bba"), list("bba"), list("aaa")])
    y, patterns = np.array([1, 1, 0, 0, 1]), list_patterns(X)
    new = patterns.indicators([list("abb"), list("aba"), list("baa"), list("aab")])

    def model():
        log_sigma = numpyro.sample("log_sigma", dist.Normal(jnp.zeros(4), 0.3).to_event(1))
        beta = numpyro.sample("beta", family(0, jnp.exp(log_sigma)[patterns.orders]).to_event(1))
        numpyro.sample("y", dist.Bernoulli(logits=patterns.indicators(X) @ beta), obs=y)

    def predictions(groups):
        config = {"beta": CompressedReparam(groups, centered=False)}
        kernel = NUTS(handlers.reparam(model, config))
        mcmc = MCMC(kernel, num_warmup=300, num_samples=3000, progress_bar=False)
        mcmc.run(jax.random.key(0))
        return np.array(jax.nn.sigmoid(mcmc.get_samples()["beta"] @ new.T))[None]

    original = predictions(np.arange(len(patterns)))  # Groups of one compress nothing.
    error = monte_carlo_error(original)
    assert_mean_close(predictions(patterns.groups), original.mean((0, 1)), expected_error=error)


@pytest.mark.parametrize(
    ("site", "message"),
    [
        (lambda: dist.Normal(0, WIDTHS).expand([6, 6]), "to_event"),
        (lambda: dist.Normal(0, WIDTHS[:4]).to_event(1), "labels 6 coefficients"),
        (lambda: dist.Laplace(0, WIDTHS).to_event(1), "Normal or Cauchy"),
    ],
)
def test_a_site_that_cannot_be_compressed(site, message):
    model = handlers.reparam(
        lambda: numpyro.sample("beta", site()), {"beta": CompressedReparam(GROUPS)}
    )
    with pytest.raises(InputError, match=message):
        handlers.seed(model, 0)()


def test_a_misspelt_site_is_caught():
    with pytest.raises(InputError, match="Did you mean 'beta'"):
        split_draws(jax.random.key(0), None, {"betta": CompressedReparam(GROUPS)}, {"beta": WIDTHS})
