from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer.util import log_density
from scipy import sparse, special
from sklearn.base import clone

from hdbayes import DataWarning, InputError, cross_validate
from hdbayes.core.columns import as_columns
from hdbayes.experiments.gaussian import simulate_age
from hdbayes.kernels import gauss_legendre
from hdbayes.models.binary import BernoulliClassifier, bernoulli_program, simulate_bernoulli
from hdbayes.models.pipeline.stages import fit_stages
from hdbayes.models.pipeline.training import Training
from hdbayes.outcomes import Classes
from hdbayes.outcomes.scores import classification_scores
from hdbayes.selection import correlation_drop
from tests.helpers import assert_mean_close, compilations, reference

thesis = partial(BernoulliClassifier, calibrate=False)


@pytest.fixture
def study():
    X, y, _ = simulate_bernoulli(40, 150, alpha=8.0)
    return X.astype(float), y


@pytest.mark.parametrize("case", reference("naive_bayes")["cases"][:2], ids=lambda c: c["name"])
@pytest.mark.parametrize(("correct", "rule"), [(True, "corrected_lt"), (False, "uncorrected")])
def test_reference(case, correct, rule):
    model = thesis(case["k"], correct=correct).fit(case["X"], case["y"])
    assert set(model.selected_) == set(case["selected"])
    found = model.predict_proba(case["X_test"])[:, 1]
    np.testing.assert_allclose(found, case["independent_continuous"][rule], atol=1e-6)


def test_a_threshold_on_an_attainable_score_counts_it_as_dropped():
    case = reference("naive_bayes")["cases"][1]
    X = np.array(case["X"])
    model = thesis(None, threshold=case["gamma"]).fit(X, case["y"])
    assert set(model.selected_) == set(case["selected"][:-1])
    assert model.threshold_ == case["gamma"]


def test_a_screen_done_elsewhere_gives_the_same_model():
    case = reference("naive_bayes")["cases"][1]
    X, X_test = (np.array(case[name])[:, case["selected"]] for name in ("X", "X_test"))
    found = thesis(n_candidates=case["p"]).fit(X, case["y"]).predict_proba(X_test)
    np.testing.assert_allclose(
        found[:, 1], case["independent_continuous"]["corrected_lt"], atol=1e-6
    )


def test_quadrature_equals_the_program(x64, study):
    """With one feature kept, the program's two sites can be integrated on a grid."""
    X, y = study
    X[:5] = np.where(X[:5] == 1, 1, np.nan)
    model = thesis(1, threshold=0.1, num_samples=5000).fit(X, y)
    kept, screened = X[:, model.selected_], model._learned.screen
    ones, seen = (
        [f(kept[y == c]).sum(axis=0) for c in (0, 1)] for f in (np.nan_to_num, np.isfinite)
    )
    log_drop = correlation_drop([20, 20], model.threshold_, tied_share=screened.n_tied / 149)
    arguments = np.array(ones), np.array(seen), log_drop, 149
    log_alpha, (theta, weights) = np.arange(-3, 30, 0.1), gauss_legendre(30)

    def density(t, node):
        sites = {"alpha": jax.numpy.exp(t), "theta": node[None]}
        return log_density(bernoulli_program, arguments, {}, sites)[0] + t

    grid = jax.jit(jax.vmap(jax.vmap(density, (None, 0)), (0, None)))(log_alpha, theta)
    posterior = special.softmax(np.array(grid) + np.log(weights))
    alpha = np.exp(log_alpha)[:, None]
    rates = np.array(
        [
            np.sum(posterior * (alpha * theta + i) / (alpha + n))
            for i, n in zip(ones, seen, strict=True)
        ]
    )
    assert model.predict_proba(np.ones((1, 150)))[0] == pytest.approx(rates / rates.sum(), abs=1e-6)
    draws = model.to_arviz()["posterior"]
    assert_mean_close(draws["log_alpha"].values, posterior.sum(axis=1) @ log_alpha)
    assert_mean_close(draws["phi"].values[..., 0], rates)


@pytest.mark.parametrize("calibrate", [True, False])
def test_the_exported_likelihood_knows_the_covariates_and_the_scale(calibrate):
    X, y, _ = simulate_bernoulli(140, 300, alpha=300.0)
    X = np.column_stack([y + np.random.default_rng(0).normal(size=140), X])
    model = BernoulliClassifier(20, covariates=[0], calibrate=calibrate).fit(X[:100], y[:100])
    chances = np.exp(model.to_arviz(X[100:], y[100:])["log_likelihood"]["y"].values)
    expected = model.predict_proba(X[100:])[range(40), y[100:]]
    np.testing.assert_allclose(chances.mean(axis=(0, 1)), expected, atol=0.03)


def test_arviz_gets_the_likelihood_of_the_class_given_every_kept_feature():
    X, y, _ = simulate_bernoulli(48, 400, alpha=100.0, n_classes=3)
    model = thesis(120, num_samples=300).fit(X[:42], y[:42])
    new = np.where(np.arange(400) % 7, X[42:], np.nan)
    data = model.to_arviz(sparse.csr_array(new), y[42:])
    assert data["posterior"].equals(model.to_arviz()["posterior"])
    assert data["log_likelihood"]["y"].dims == ("chain", "draw", "case")
    chances = np.exp(data["log_likelihood"]["y"].values)
    assert_mean_close((data["posterior_predictive"]["y"].values == y[42:]) - chances, 0)

    def exported_only(values):
        values = np.where(np.isin(np.arange(400), model.selected_[100:]), np.nan, values)
        return model.to_arviz(values, y[42:])["log_likelihood"]["y"].values[0, 0]

    psi, phi = (data["posterior"][name].values[0, 0] for name in ("psi", "phi"))
    best = new[:, None, model.selected_[:100]]
    joint = np.log(psi) + np.nansum(best * np.log(phi) + (1 - best) * np.log1p(-phi), axis=2)
    expected = special.log_softmax(joint, axis=1)[np.arange(6), y[42:]]
    np.testing.assert_allclose(exported_only(new), expected)
    assert not np.allclose(np.log(chances[0, 0]), expected)


@pytest.mark.slow
def test_nuts_agrees_with_quadrature(study):
    X, y = study
    exact, sampled = (thesis(10, engine=e).fit(X, y) for e in ("quadrature", "nuts"))
    np.testing.assert_allclose(sampled.predict_proba(X), exact.predict_proba(X), atol=0.01)
    posterior = exact._learned.predictor
    assert_mean_close(
        sampled.to_arviz()["posterior"]["log_alpha"].values,
        np.exp(posterior.log_weights) @ posterior.log_alpha,
    )


@pytest.mark.parametrize("binarize", [None, "median", 0.5, -0.5])
def test_sparse_equals_dense(study, binarize):
    X, y = study
    X *= -1 if binarize == -0.5 else 1
    X[np.random.default_rng(0).random(X.shape) < 0.05] = np.nan
    found, expected = (
        thesis(10, binarize=binarize).fit(values, y).predict_proba(values)
        for values in (sparse.csr_matrix(X), X)
    )
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.filterwarnings("ignore:.*(without their features|counts as missing)")
def test_a_missing_value_gives_no_evidence(study):
    X, y = study[0][:-6], np.r_[study[1][:-8], 0, 0]
    model = thesis(10).fit(X, y)
    np.testing.assert_allclose(
        model.predict_proba(np.full((1, 150), np.nan))[0], [19 / 36, 17 / 36]
    )


def test_folds_of_one_pass_equal_separate_fits():
    """The medians come from each fold's own rows; the last fold lacks a class."""
    X, y = np.random.default_rng(0).normal(size=(30, 80)), np.arange(30) % 3
    folds = [Training(Classes(np.arange(3), y), rows, None) for rows in (np.arange(30) > 6, y < 2)]
    model = thesis(8, binarize="median")
    method = model._method(as_columns(X), folds, [8], False)
    for fold in folds:
        model = model.with_fit(fit_stages(method, fold, 8))
        shared, alone = model.predict_proba(X), clone(model).fit(X[fold.rows], y[fold.rows])
        np.testing.assert_allclose(model.cuts_, np.median(X[fold.rows][:, model.selected_], axis=0))
        np.testing.assert_allclose(
            shared[:, 0] / shared[:, 1], np.divide(*alone.predict_proba(X).T[:2])
        )


def test_three_classes_are_calibrated():
    X, y, _ = simulate_bernoulli(1620, 2000, alpha=100.0, n_classes=3)
    gaps = []
    for correct in (True, False):
        model = thesis(50, correct=correct).fit(X[:120], y[:120])
        scores = classification_scores(model.predict_proba(X[120:]), y[120:])
        gaps.append(scores["error"] - scores["expected_error"])
    assert abs(gaps[0]) < 0.04
    assert gaps[1] > 0.15


def test_a_screen_that_keeps_nothing(study):
    with pytest.warns(DataWarning, match="No feature passed"):
        model = thesis(threshold=0.99).fit(*study)
    np.testing.assert_allclose(model.predict_proba(study[0]), 0.5)
    assert "0 features kept" in model.summary()
    assert model.to_arviz()["posterior"]["alpha"].shape == (4, 500)


@pytest.mark.parametrize("fill", ["constant", "perfect"])
def test_extreme_features_give_probabilities(study, fill):
    y = study[1]
    X = np.tile(y[:, None] * (fill == "perfect"), 150)
    found = BernoulliClassifier(10).fit(X, y, groups=False).predict_proba(np.r_[X, 1 - X])
    np.testing.assert_allclose(found.sum(axis=1), 1)
    assert found[0, 0] == pytest.approx(1 if fill == "perfect" else 0.5, abs=1e-3)


def test_other_values_are_named_in_fitting_and_predicting(study):
    frame, y = pd.DataFrame(study[0]).add_prefix("snp"), study[1]
    model = thesis(5).fit(frame, y)
    name = model.selected_names_[2]
    frame.loc[3, name] = 2
    for call in (lambda: model.predict(frame), lambda: model.fit(frame, y)):
        with pytest.raises(InputError, match=f"'{name}' in row 3 .*binarize"):
            call()


@pytest.mark.parametrize(
    "options",
    [
        {"binarize": "mean"},
        {"binarize": True},
        {"threshold": 3},
        {"engine": "gibbs"},
        {"num_chains": 0},
    ],
)
def test_bad_options_are_named(study, options):
    with pytest.raises(InputError, match=next(iter(options))):
        thesis(**options).fit(*study)


def test_other_sample_sizes_compile_nothing(study):
    X, y = study
    thesis(10).fit(X, y)
    with compilations() as names:
        for n in (21, 30, 39):
            thesis(n // 2).fit(X[:n], y[:n]).predict(X)
    assert names == []


@pytest.mark.slow
def test_five_thousand_sparse_samples():
    X, y, _ = simulate_bernoulli(7000, 4000, alpha=3000.0)
    X = sparse.csr_array(X)
    model = thesis(300).fit(X[:5000], y[:5000])
    scores = classification_scores(model.predict_proba(X[5000:]), y[5000:])
    assert scores["error"] == pytest.approx(scores["expected_error"], abs=0.04)
    assert model.to_arviz()["posterior"]["log_alpha"].mean() == pytest.approx(np.log(3000), abs=0.2)


def test_inner_folds_undo_the_overcounting_of_correlated_features():
    rng, y = np.random.default_rng(0), np.arange(1100) % 2
    X = rng.normal(size=(1100, 300)) + 2 * (rng.normal(size=1100) + y)[:, None]
    losses = []
    for build in (thesis, BernoulliClassifier):
        found = build(binarize="median").fit(X[:100], y[:100]).predict_proba(X[100:])
        losses.append(classification_scores(found, y[100:])["log_loss"])
    assert losses[0] > 2
    assert losses[1] < 0.62


@pytest.mark.parametrize("seed", range(3))
def test_a_feature_that_only_echoes_a_covariate_adds_nothing(seed):
    X, y, _ = simulate_age(150, 300, extra=0.0, seed=seed)
    model = BernoulliClassifier(10, covariates="age", binarize="median")
    result = cross_validate(model, X, y, refit=False)
    assert not result.adds_value
    assert abs(result.added_value) < 0.03


def test_inner_folds_do_not_undo_the_correction_of_an_earlier_screen():
    X, y, _ = simulate_bernoulli(100, 3000, alpha=100.0)
    X = X[:, thesis(50).fit(X, y).selected_]
    with pytest.warns(DataWarning, match="elsewhere"):
        assert BernoulliClassifier(n_candidates=3000).fit(X, y).evidence_scale_ < 1.001
