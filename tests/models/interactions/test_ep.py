"""Expectation propagation, against dense algebra, quadrature and exact posteriors."""

import arviz as az
import jax
import numpy as np
import pytest
from scipy import integrate, special, stats
from sklearn.metrics import log_loss

import hdbayes
from hdbayes import ConvergenceWarning, InputError
from hdbayes.compression import list_patterns
from hdbayes.models.interactions import (
    InteractionClassifier,
    InteractionRegressor,
    SequenceClassifier,
    SequenceRegressor,
    simulate_hmm,
)
from hdbayes.models.interactions.ep import layout, search
from hdbayes.models.interactions.ep.matching import Normal, Slopes, match_cauchy, match_logistic
from hdbayes.models.interactions.plots import report_figures
from hdbayes.models.interactions.program import priors_of
from hdbayes.models.interactions.response import Sites

EP = {"engine": "ep", "prior": "gaussian"}


def extended(*values):
    return pytest.param(*values, marks=pytest.mark.extended)


def tilted(factor, mean, variance):
    """The mass, mean and variance of a factor times a normal density."""
    x = mean + np.sqrt(variance) * np.linspace(-12, 12, 60_001)
    density = factor(x) * stats.norm.pdf(x, mean, np.sqrt(variance))
    mass, first, second = (integrate.trapezoid(density * x**k, x) for k in range(3))
    return mass, first / mass, second / mass - (first / mass) ** 2


def test_a_logistic_site_matches_moments(x64):
    means, variances = np.array([0.0, 2.0, -4.0, 1.0]), np.array([1.0, 0.1, 2.0, 400.0])
    none = Sites(0 * means, 0 * means)
    site, *_ = jax.jit(match_logistic)(1.0, Normal(means, variances), none, 1.0)
    variance = 1 / (1 / variances + site.precision)
    found = np.c_[variance * (means / variances + site.shift), variance]
    known = [tilted(special.expit, *each)[1:] for each in zip(means, variances, strict=True)]
    np.testing.assert_allclose(found, known, rtol=5e-3)


def test_a_cauchy_stand_in_matches_moments(x64):
    width, centre, precision = np.array([[0.01, 0.3, 5.0], [0.5, -1.0, 2.0], [4.0, 1.0, 0.5]])
    old, felt = Normal(0 * width, 1 + 0 * width), precision / (1 + precision)
    new, _, in_width = jax.jit(match_cauchy)(width, Slopes(felt * centre, felt), old, 1.0, 1.0)
    variance = 1 / (1 / new.variance + precision)
    found = np.c_[variance * (new.mean / new.variance + precision * centre), variance]
    for each, slope, w, c, p in zip(found, in_width, width, centre, precision, strict=True):
        mass, *moments = tilted(stats.cauchy(0, w).pdf, c, 1 / p)
        wider = tilted(stats.cauchy(0, w * 1.0001).pdf, c, 1 / p)[0]
        np.testing.assert_allclose(each, moments, rtol=0.01)
        assert slope == pytest.approx(np.log(wider / mass) / (0.0001 * w), rel=0.02)


@pytest.mark.parametrize(
    ("estimator", "n_columns", "options"),
    [
        (SequenceRegressor, 5, {}),
        (InteractionRegressor, 2, {}),
        (InteractionRegressor, 5, {}),
        (InteractionRegressor, 5, {"max_groups": 50}),
    ],
    ids=["tree", "few groups", "few cases", "kernel form"],
)
def test_a_gaussian_model_is_exact_given_its_scales(estimator, n_columns, options):
    rng = np.random.default_rng(0)
    X = np.r_[rng.integers(3, size=(70, n_columns)), rng.integers(4, size=(30, n_columns))]
    y = 50 + 8 * (X[:70, -2:] == 1).all(axis=1) + 3 * X[:70, -1] + rng.normal(size=70)
    order = n_columns if estimator is SequenceRegressor else 2
    model = estimator(order, **EP | options).fit(X[:70], y)
    assert model.converged_
    patterns = list_patterns(X, order, model._kind)
    design, standard = patterns.indicators(X).astype(float), (y - y.mean()) / y.std()
    hyperprior = priors_of(
        hdbayes.compression.compress(X, order, model._kind), "gaussian", "auto", continuous=True
    )[1]

    def covariance(scales):
        variance = np.exp(2 * np.r_[hyperprior.intercept, scales[:-1]])[patterns.orders]
        return (design * variance) @ design.T + np.exp(2 * scales[-1]) * np.eye(100), variance

    def log_posterior(scales):
        prior = stats.norm.logpdf(scales[:-1], hyperprior.centre, 2).sum()
        prior += -scales[-1] - 0.05**2 / 2 * np.exp(-2 * scales[-1])
        return prior + stats.multivariate_normal(cov=covariance(scales)[0][:70, :70]).logpdf(
            standard
        )

    scales, spread = model._posterior.scales, np.sqrt(np.diag(model._posterior.covariance))
    joint, variance = covariance(scales)
    gain = np.linalg.solve(joint[:70, :70], joint[:70, 70:]).T
    mean, deviation = model.predict(X[70:], return_std=True)
    np.testing.assert_allclose(mean, y.mean() + y.std() * gain @ standard, rtol=1e-8)
    remaining = np.diag(joint[70:, 70:] - gain @ joint[:70, 70:])
    np.testing.assert_allclose(deviation, y.std() * np.sqrt(remaining), rtol=1e-7)

    # The scales are at the mode, to within a fraction of their spread.
    for nudge in np.diag(spread):
        assert log_posterior(scales) > max(log_posterior(scales + s * nudge / 2) for s in (-1, 1))

    best = model.strongest_patterns(1).iloc[0]
    own = design[:70, patterns.names.index(best["pattern"])]
    prior = variance[(own == design[:70].T).all(axis=1)].sum()
    gain = prior * np.linalg.solve(joint[:70, :70], own)
    half = stats.norm.ppf(0.975) * np.sqrt(prior - prior * gain @ own)
    known = y.std() * (gain @ standard + np.array([-half, 0, half]))
    np.testing.assert_allclose(best[["low", "effect", "high"]].astype(float), known, rtol=1e-6)
    assert best["cases"] == own.sum()

    # Joint draws of the new rows' responses have the exact means and spreads too.
    drawn = model.to_arviz(X[70:], mean)["posterior_predictive"]["y"].to_numpy().reshape(-1, 30)
    assert np.abs((drawn.mean(axis=0) - mean) / deviation).max() < 4.5 / np.sqrt(len(drawn))
    np.testing.assert_allclose(drawn.std(axis=0), deviation, rtol=0.1)


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore::hdbayes.ConvergenceWarning")
@pytest.mark.parametrize(("prior", "allowed"), [("gaussian", 0.01), ("cauchy", 0.02)])
def test_two_classes_agree_with_the_sampler(prior, allowed):
    """Against 16,000 draws, EP's probabilities are off by 0.018 on average with Cauchy priors."""
    X, y, _ = simulate_hmm(900, 9, random_state=3)
    ours = SequenceClassifier(prior=prior, engine="ep").fit(X[:400], y[:400])
    runs = [
        SequenceClassifier(prior=prior, engine="gibbs", num_chains=2, random_state=seed).fit(
            X[:400], y[:400]
        )
        for seed in range(4)
    ]
    sampled = np.array([run.predict_proba(X[400:]) for run in runs])
    error = sampled.std(axis=0, ddof=1) / np.sqrt(len(runs))
    gap = np.abs(ours.predict_proba(X[400:]) - sampled.mean(axis=0))
    assert gap.mean() < allowed + 2 * error.mean()
    found, known = (np.log(m.sigma_by_order()[["low", "sigma", "high"]]) for m in (ours, runs[0]))
    assert (known["low"] < found["sigma"]).all()
    assert (found["sigma"] < known["high"]).all()
    assert np.median(np.ptp(found, axis=1) / np.ptp(known, axis=1)) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("seed", range(3))
def test_an_effect_of_the_highest_order_alone_is_found(seed):
    """The hyperprior's centre is a false peak here. It scores 0.7, the sampler 0.36 to 0.44."""
    rng = np.random.default_rng(seed)
    X = rng.integers(2, size=(1060, 3))
    y = X.sum(axis=1) % 2 ^ (rng.random(len(X)) < 0.1)
    model = SequenceClassifier(prior="gaussian", engine="ep").fit(X[:60], y[:60])
    assert model.sigma_by_order()["sigma"].iloc[-1] > 1
    assert log_loss(y[60:], model.predict_proba(X[60:])) < 0.45


@pytest.mark.parametrize(("n_cases", "n_columns"), [extended(400, 3), extended(120, 7)])
def test_cauchy_priors_find_a_table_s_pair(n_cases, n_columns):
    rng = np.random.default_rng(0)
    X = rng.integers(3, size=(n_cases + 500, n_columns))
    chance = special.expit(5.0 * ((X[:, 0] == 1) & (X[:, 2] == 0)) - 2)
    y = rng.random(len(X)) < chance
    model = InteractionClassifier(engine="ep").fit(X[:n_cases], y[:n_cases])
    assert model.strongest_patterns(1)["pattern"][0] == "x0=1 & x2=0"
    predicted = model.predict_proba(X[n_cases:])[:, 1]
    assert np.abs(predicted - chance[n_cases:]).mean() < 0.06
    drawn = model.to_arviz(X[n_cases:], y[n_cases:])["posterior_predictive"]["y"]
    np.testing.assert_allclose(drawn.mean(["chain", "draw"]), predicted, atol=0.05)


@pytest.fixture(scope="module")
def words():
    rng = np.random.default_rng(0)
    X, y = hdbayes.data.windows(" ".join(rng.choice(["cat", "tact", "at", "act"], 45)), 5)
    return X, y, SequenceClassifier(**EP).fit(X, y)


def test_several_classes_are_a_tree_of_splits(words, tmp_path):
    X, y, model = words
    probabilities = model.predict_proba([list("t tac"), list("at ca"), list("?????")])
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    assert (probabilities[:2, -1] > 0.9).all()
    assert probabilities[2].max() < 0.6
    assert "tree of 3 two-way splits" in model.summary()
    assert " vs " in model.strongest_patterns()["class"][0]
    assert len(report_figures(model, X, y)) == 2
    hdbayes.save(model, tmp_path / "model")
    loaded = hdbayes.load(tmp_path / "model")
    np.testing.assert_array_equal(loaded.predict_proba(X[::-1])[::-1], model.predict_proba(X))
    assert loaded.summary() == model.summary()


def test_draws_for_arviz_agree_with_the_moments(words):
    X, y, model = words
    data = model.to_arviz(X, y, coefficients=True)
    likelihood = np.exp(data["log_likelihood"]["y"]).mean(["chain", "draw"])
    own = model.predict_proba(X)[np.arange(len(y)), np.searchsorted(model.classes_, y)]
    np.testing.assert_allclose(likelihood, own, atol=0.02)
    best = model.strongest_patterns(1).iloc[0]
    drawn = data["posterior"]["coef"].sel(pattern=f"{best['pattern']} → {best['class']}")
    limits = best[["low", "high"]].astype(float)
    np.testing.assert_allclose(np.quantile(drawn, [0.025, 0.975]), limits, atol=np.ptp(limits) / 15)
    assert len(az.summary(data, var_names=["log_sigma"])) == 5


def test_stopping_early_is_reported(words, monkeypatch):
    monkeypatch.setattr(search, "MAX_SWEEPS", 3)
    with pytest.warns(ConvergenceWarning, match="not converged in 3 sweeps"):
        model = SequenceClassifier(**EP).fit(*words[:2])
    assert not model.converged_
    assert "NOT converged" in model.summary()


def test_a_table_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(layout, "MAX_CELLS", 100)
    X = np.random.default_rng(0).integers(3, size=(40, 3))
    with pytest.raises(InputError, match=r"up to 5,000 cases.*prior='gaussian'"):
        InteractionClassifier(engine="ep", prior="cauchy").fit(X, X[:, 0])


@pytest.mark.filterwarnings("ignore::hdbayes.ConvergenceWarning")
@pytest.mark.parametrize(
    ("estimator", "options", "limits", "prior", "by_ep"),
    [
        (SequenceClassifier, {}, {}, "gaussian", True),
        (InteractionClassifier, {}, {}, "cauchy", True),
        (InteractionClassifier, {"max_groups": 5}, {}, "gaussian", True),
        (InteractionClassifier, {}, {"MAX_CELLS": 100}, "gaussian", True),
        extended(InteractionClassifier, {}, {"MAX_CASES": 10}, "cauchy", False),
        extended(SequenceClassifier, {"engine": "gibbs"}, {}, "cauchy", False),
    ],
)
def test_the_defaults_suit_the_data(monkeypatch, estimator, options, limits, prior, by_ep):
    for name, limit in limits.items():
        monkeypatch.setattr(layout, name, limit)
    X = np.random.default_rng(0).integers(3, size=(40, 3))
    model = estimator(num_warmup=10, num_samples=10, **options).fit(X, X[:, 0] == X[:, 2])
    assert model.prior_ == prior
    assert ("Expectation propagation" in model.summary()) == by_ep


@pytest.mark.extended
def test_separable_classes_get_sure_predictions(monkeypatch):
    X = np.random.default_rng(0).integers(3, size=(900, 6))
    y = (X[:, :2] == 0).all(axis=1) | (X[:, 2:4] == 1).all(axis=1)
    losses = []
    for share in (search._SEPARABLE, 0):
        monkeypatch.setattr(search, "_SEPARABLE", share)
        model = InteractionClassifier().fit(X[:300], y[:300])
        losses.append(log_loss(y[300:], model.predict_proba(X[300:])))
        assert ("nearly separable" in model.summary()) == bool(share)
    assert losses[0] < 0.7 * losses[1]
