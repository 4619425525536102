import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn.linear_model import LogisticRegression

import hdbayes
from hdbayes import DataWarning, GaussianClassifier, InputError, cross_validate
from hdbayes.core.folds import assign_folds
from hdbayes.experiments.gaussian import simulate_age
from hdbayes.models.gaussian import simulate_gaussian
from hdbayes.models.gaussian.collapsed import conditional_moments, log_evidence
from hdbayes.models.gaussian.contrasts import CovariateSlopePrior, reduce_to_contrasts
from hdbayes.models.gaussian.posterior import Prior
from hdbayes.models.links.logistic import ClassLogistic
from hdbayes.models.refitting import ALL_FEATURES, COVARIATES_ALONE, PANEL_ALONE
from hdbayes.outcomes.scores import log_losses
from tests.models.gaussian.cases import PAPER

FRAME, LABELS, TRUTH = simulate_age(600, 500, extra=1.2)
FRAME["sex"] = np.random.default_rng(0).choice(["F", "M"], 600)
X, Y, X_NEW, Y_NEW = FRAME[:100], LABELS[:100], FRAME[100:], LABELS[100:]
BOTH = ["age", "sex"]


@pytest.fixture(scope="module")
def model():
    return GaussianClassifier(8, covariates=BOTH).fit(X, Y)


def test_the_panel_is_chosen_for_what_it_adds(model):
    assert set(TRUTH["markers"]) <= set(model.selected_names_)
    assert len(set(TRUTH["aged"]) & set(model.selected_names_)) <= 1
    assert log_losses(model.predict_proba(X_NEW), Y_NEW).mean() < 0.35  # Age alone scores 0.54.
    assert "8 features kept of 500" in model.summary()


@pytest.mark.parametrize("shrunk", [False, True])
def test_the_posterior_matches_a_plain_linear_model(shrunk):
    """With both variances on a grid, and wide priors in place of flat ones."""
    rng, y, prior = np.random.default_rng(0), np.repeat([0, 1, 2], [4, 5, 7]), Prior()
    design = rng.normal(size=(16, 2)) + y[:, None] - y.mean()
    x = rng.normal(size=16) + y + design @ [1.0, -2.0]
    x[3] = np.nan
    seen, members = ~np.isnan(x), np.eye(3)[y]
    log_t, log_v = (a.ravel() for a in np.mgrid[-8:9:0.25, -4:4:0.1])
    t, v = np.exp(log_t)[:, None, None], np.exp(log_v)[:, None, None]
    of_means = t * np.eye(3) + 1e5
    slope_prior = (
        CovariateSlopePrior(np.array([[0.6], [0.8]]), np.array([[5.0]])) if shrunk else None
    )
    first, second = (np.outer(z, z) for z in [[0.6, 0.8], [0.8, -0.6]] @ design.T)
    covariance = members @ of_means @ members.T + v * np.eye(16)
    covariance += (v / 5 if shrunk else 1e5) * first + 1e5 * second
    precision = np.linalg.inv(covariance[:, seen][:, :, seen])
    fit = (np.linalg.slogdet(precision)[1] - precision @ x[seen] @ x[seen]) / 2
    gain = of_means @ members[seen].T @ precision
    means = gain @ x[seen]
    variances = np.einsum("agg->ag", of_means - gain @ members[seen] @ of_means)

    contrasts, offsets = reduce_to_contrasts(x[:, None], y, 3, design, slope_prior), []
    for hyper in np.array([[-1.0, 0.0], [0.5, -0.7]]):
        density = fit + stats.invgamma.logpdf(t, 1.5, 0, 1.5 * np.exp(hyper.sum())).ravel() + log_t
        density += stats.invgamma.logpdf(v, 3, 0, 3 * np.exp(hyper[1])).ravel() + log_v
        weights, found = special.softmax(density), conditional_moments(hyper, contrasts, prior)
        np.testing.assert_allclose(found.mean[:, 0], weights @ means, atol=2e-3)
        spread = weights @ (variances + (means - weights @ means) ** 2)
        np.testing.assert_allclose(found.variance[:, 0], spread, rtol=0.01)
        assert found.noise_variance[0] == pytest.approx(weights @ v.ravel(), rel=2e-3)
        offsets.append(log_evidence(hyper, contrasts, prior)[0] - special.logsumexp(density))
    assert np.ptp(offsets) < 2e-3


def test_the_correction_recovers_the_ratio_beside_a_confounder():
    X, y, truth = simulate_gaussian(60, 3000, 3, ratio=0.03, noise_df=6)
    rng = np.random.default_rng(0)
    age = 2 * y + rng.normal(size=60)
    data = np.column_stack([age, X + np.outer(age, rng.normal(size=3000))])
    model = GaussianClassifier(30, covariates=[0], **PAPER).fit(data, y)
    assert model.log_ratio_ == pytest.approx(truth["log_ratio"], abs=0.3)


def test_only_slopes_that_the_data_do_not_show_are_shrunk():
    genes, age = X[[*TRUTH["aged"], *X.columns[50:250]]].to_numpy(), X[["age"]].to_numpy()
    information = np.sum((age - np.array([age[c == Y].mean(0) for c in (0, 1)])[Y]) ** 2)
    [precisions] = CovariateSlopePrior.learn(genes, Y, age).precisions
    trust = information / (information + precisions)
    assert np.median(trust[:50]) > 0.9
    assert np.median(trust[50:]) < 0.3


@pytest.mark.parametrize("effect", [0.3, 2.0])
def test_a_batch_that_nearly_is_the_class_lends_the_panel_no_evidence(effect):
    rng, y = np.random.default_rng(0), np.arange(1100) % 2
    batch = y ^ (np.arange(1100) % 25 < 2)
    batch[100:] = rng.integers(2, size=1000)  # Here it says nothing of the class.
    genes = rng.normal(size=(1100, 500)) + effect * np.outer(batch, rng.normal(size=500))
    data = np.column_stack([batch, genes])
    model = GaussianClassifier(10, covariates=[0]).fit(data[:100], y[:100])
    odds = special.logit(model.predict_proba(data[100:])[:, 1])
    prior = special.logit(np.exp(model._link.log_prior(model._design(model._align(data)))[1]))
    assert abs(np.polyfit(batch[100:], odds - prior[100:], 1)[0]) < 0.5


@pytest.mark.parametrize("n_classes", [2, 4])
def test_the_logistic_model_matches_scikit_learn(n_classes):
    rng, y = np.random.default_rng(0), np.arange(60) % n_classes
    design = rng.normal(size=(60, 2)) + np.outer(y, [9.0, 0.3])  # The first separates.
    padded = np.vstack([design, np.zeros((n_classes, 2))]), np.append(y, np.arange(n_classes))
    variance = 1.5**2 / (1 if n_classes == 2 else 2)
    peer = LogisticRegression(C=variance, solver="newton-cg", tol=1e-10).fit(*padded)
    found = np.exp(ClassLogistic.fit(design, y, n_classes).log_probabilities(design))
    np.testing.assert_allclose(found.T, peer.predict_proba(design), atol=1e-6)


def test_odds_ratios_are_in_own_units_and_match_a_two_by_two_table():
    rng = np.random.default_rng(0)
    cells = np.repeat([0, 1, 2, 3], [300, 100, 250, 250])
    data = pd.DataFrame(rng.normal(size=(900, 2))).add_prefix("g").assign(dose=10.0 * (cells % 2))
    table = GaussianClassifier(covariates="dose", **PAPER).fit(data, cells // 2).summary()
    [row] = table.tables["Covariates"].to_dict("records")
    reach = 1.96 * np.sqrt(1 / 300 + 1 / 100 + 2 / 250)
    assert (row["covariate"], row["odds of"]) == ("dose", "1 against 0")
    found = np.log([row["2.5%"], row["odds ratio"], row["97.5%"]])
    np.testing.assert_allclose(10 * found, np.log(3) + reach * np.array([-1, 0, 1]), rtol=0.01)


def test_prediction_needs_the_panel_and_the_covariates_and_survives_saving(model, tmp_path):
    hdbayes.save(model, tmp_path / "model")
    few = X_NEW[["sex", *model.selected_names_, "age"]]
    loaded = hdbayes.load(tmp_path / "model")
    np.testing.assert_array_equal(loaded.predict_proba(few), model.predict_proba(X_NEW))
    assert loaded.summary() == model.summary()
    with pytest.raises(InputError, match="lack the column 'age'"):
        model.predict(few.drop(columns="age"))


def test_the_units_of_a_covariate_do_not_matter(model):
    def in_months(frame):
        return frame.assign(age=600 + 12 * frame["age"])

    other = GaussianClassifier(8, covariates=BOTH).fit(in_months(X), Y)
    expected = model.predict_proba(X_NEW)
    np.testing.assert_allclose(other.predict_proba(in_months(X_NEW)), expected, atol=1e-8)


def test_a_constant_covariate_changes_nothing():
    genes = X.drop(columns=BOTH)
    with pytest.warns(DataWarning, match="does not vary"):
        model = GaussianClassifier(5, covariates="site", **PAPER).fit(genes.assign(site="A"), Y)
    expected = GaussianClassifier(5, **PAPER).fit(genes, Y).predict_proba(X_NEW)
    np.testing.assert_allclose(model.predict_proba(X_NEW.assign(site="A")), expected, atol=1e-8)


def test_folds_equal_separate_fits_despite_gaps_and_a_rare_level():
    data = X.assign(age=X["age"].mask(np.arange(100) % 9 == 0), sex=["X", *X["sex"][1:]])
    model, genes = GaussianClassifier(5, covariates=BOTH), data.drop(columns=BOTH)
    with pytest.warns(DataWarning) as raised:
        result = cross_validate(model, data, Y, folds=2, refit=False)
    assert any("'X' in 'sex'" in str(warning.message) for warning in raised)
    test = assign_folds(Y, 2) == 1
    with pytest.warns(DataWarning, match="is missing for|Fewer than"):
        both = model.set_params(as_is=True).fit(data[~test], Y[~test]).predict_proba(data[test])
    alone = GaussianClassifier(5).fit(genes[~test], Y[~test]).predict_proba(genes[test])
    predictions = result._assessment.predictions
    np.testing.assert_allclose(result.probabilities[test], both, atol=1e-8)
    np.testing.assert_allclose(predictions[PANEL_ALONE][0, test], alone, atol=1e-8)
    losses = result.comparison["log_loss"]
    assert losses[ALL_FEATURES] < losses[COVARIATES_ALONE] < losses["class frequencies"]


def test_all_rivals_come_from_one_pass():
    values = X.drop(columns="sex").to_numpy()
    values = np.hstack([values, np.random.default_rng(0).normal(size=(100, 20_000))])

    class Counting:
        shape, dtype, n_read = values.shape, values.dtype, 0

        def __getitem__(self, index):
            self.n_read += len(range(self.shape[1])[index[1]])
            return values[index]

    source, model = Counting(), GaussianClassifier(3, covariates=[X.columns.get_loc("age")])
    result = cross_validate(model, source, Y, folds=2, refit=False)
    assert {ALL_FEATURES, COVARIATES_ALONE, PANEL_ALONE} <= set(result.comparison.index)
    assert source.n_read < 1.5 * values.shape[1]


@pytest.mark.parametrize(
    ("extra", "options", "cause"),
    [
        ({"c": Y}, {}, "outcome under another name"),
        ({"c": np.char.add("site ", (2 * Y + np.arange(100) % 2).astype(str))}, {}, "determine"),
        ({"c": X["age"]}, {"engine": "gibbs"}, "engine='quadrature'"),
        ({"c": X["age"], "d": 2 * X["age"]}, {"include": "d"}, "apart from the covariates"),
    ],
)
def test_bad_covariates(extra, options, cause):
    with pytest.raises(InputError, match=cause):
        GaussianClassifier(covariates="c", **options).fit(X.drop(columns=BOTH).assign(**extra), Y)


def test_more_covariates_than_samples_are_refused():
    with pytest.raises(InputError, match="too many for 12 samples"):
        GaussianClassifier(covariates=range(11)).fit(X.iloc[:12, :30].to_numpy(), Y[:12])
