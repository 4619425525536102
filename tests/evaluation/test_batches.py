"""Batches in training, and a model in another cohort."""

import numpy as np
import pandas as pd
import pytest

import hdbayes
from hdbayes import (
    BernoulliClassifier,
    DataWarning,
    GaussianClassifier,
    InputError,
    PanelClassifier,
    PanelRegressor,
    PanelSurvival,
    align,
    check_samples,
    cross_validate,
    validate,
)

WIDTH = 60
MODELS = {
    "gaussian": GaussianClassifier(5),
    "panel": PanelClassifier(5),
    "ordered": PanelClassifier(5, ordered=True),
    "bernoulli": BernoulliClassifier(5, binarize="median"),
    "number": PanelRegressor(5),
    "survival": PanelSurvival(5),
}


def cohort(seed, share=0.5, effect=1.2, n=80, unit=1.0, offset=1.0):
    """Each feature has an offset of its own in each cohort."""
    rng, y = np.random.default_rng(seed), (np.arange(n) < share * n).astype(int)
    X = rng.normal(size=(n, WIDTH)) + offset * rng.normal(size=WIDTH)
    X[:, :5] += effect * y[:, None]
    return pd.DataFrame(unit * X).add_prefix("g"), y


def study(shares, **options):
    parts = [cohort(seed, share, **options) for seed, share in enumerate(shares)]
    X = pd.concat([X.assign(plate=i + 1) for i, (X, _) in enumerate(parts)], ignore_index=True)
    return X, np.concatenate([y for _, y in parts])


def outcome_for(name, y):
    rng = np.random.default_rng(9)
    if name == "survival":
        time = rng.exponential(np.exp(-2.0 * y))
        return pd.DataFrame({"time": time, "event": rng.random(len(y)) < 0.8})
    return y + rng.normal(size=len(y)) / 3 if name == "number" else y


def log_loss(model, X, y):
    return -np.log(model.predict_proba(X)[np.arange(len(y)), y]).mean()


@pytest.fixture(scope="module")
def model():
    return GaussianClassifier(5).fit(*study([0.4, 0.5, 0.6], offset=3))


@pytest.mark.parametrize("name", MODELS)
def test_a_batch_that_goes_with_the_outcome_is_no_signal(name):
    def result(effect, **options):
        X, y = study([0.2, 0.8], effect=effect)
        return cross_validate(MODELS[name], X, outcome_for(name, y), folds=3, **options)

    noise = result(0)
    assert not noise.has_signal
    assert noise.scores.get("auc", noise.scores.get("concordance", 0.5)) < 0.62
    assert noise.model.fitted.inputs.design.batch == "plate"
    assert result(1.5, compare=False).has_signal


def test_without_the_batch_the_same_noise_passes_for_signal():
    X, y = study([0.2, 0.8], effect=0)
    assert cross_validate(GaussianClassifier(5, batch=False), X, y, keep=["plate"]).has_signal


def test_a_batch_that_shows_nowhere_changes_nothing_unless_it_is_named():
    rng, y = np.random.default_rng(0), np.arange(60) % 2
    X = pd.DataFrame(rng.normal(size=(60, 200)) + np.outer(y, np.arange(200) < 5)).add_prefix("g")
    plated = X.assign(plate=np.arange(60) // 20)
    found, plain = (cross_validate(GaussianClassifier(5), x, y) for x in (plated, X))
    np.testing.assert_allclose(found.probabilities, plain.probabilities)
    assert GaussianClassifier(5, batch="plate").fit(plated, y).fitted.inputs.design.n_batches == 3
    assert len(set(cross_validate(GaussianClassifier(5), plated, y, folds="batch").folds)) == 3


@pytest.mark.parametrize("name", ["gaussian", "number", "survival"])
def test_guessing_at_a_new_batch_is_no_signal(name):
    X, y = study([0.2, 0.8], effect=0)
    assert not cross_validate(MODELS[name], X, outcome_for(name, y), folds="batch").has_signal


def test_the_batch_is_found_however_it_is_given():
    X, y = study([0.3, 0.7, 0.5])
    codes, features = X["plate"], X.drop(columns="plate")
    expected = GaussianClassifier(5).fit(X, y).predict_proba(X)
    for options, given in [
        ({}, features.assign(Seq_Batch=codes.map({1: "a", 2: "b", 3: "c"}))),
        ({}, features.assign(hospital=codes / 10)),
        ({"covariates": ["plate"]}, X),
        ({"batch": "day"}, features.assign(day=codes)),
        ({"batch": WIDTH}, X.to_numpy()),
    ]:
        found = GaussianClassifier(5, **options).fit(given, y).predict_proba(given)
        np.testing.assert_allclose(found, expected, atol=1e-6)
    tumours = GaussianClassifier(5).fit(features.assign(tumour_site=codes), y)
    assert tumours.fitted.inputs.design.batch is None


def test_a_batch_that_is_the_outcome_stops():
    with pytest.raises(InputError, match="plate"):
        GaussianClassifier(5).fit(*study([0, 1]))
    X, y = study([0.5, 0.5, 0.5])
    with pytest.raises(InputError, match="plate"):
        GaussianClassifier(5).fit(X, np.where(X["plate"] == 3, 2, y))
    with pytest.raises(InputError, match="plate"):
        PanelRegressor(5).fit(X, X["plate"] * 2.5)
    with pytest.warns(DataWarning, match="plate"), pytest.raises(InputError, match="Without '3'"):
        cross_validate(GaussianClassifier(5), *study([0, 1, 0.5]), folds="batch")


def test_two_platforms_train_as_well_as_one():
    X, y = study([0.5, 0.5], offset=0)
    apart = X.copy()
    apart.iloc[80:, :WIDTH] = 0.3 * X.iloc[80:, :WIDTH] + 8 + np.arange(WIDTH) % 3
    one, two = (cross_validate(GaussianClassifier(5), v, y, compare=False) for v in (X, apart))
    assert two.scores["log_loss"] == pytest.approx(one.scores["log_loss"], abs=0.01)
    assert (check_samples(two.model, apart) == "ok").all()


def test_one_patient_needs_no_batch():
    X, y = study([0.3, 0.7], offset=0.3)
    model = PanelRegressor(5).fit(X, outcome_for("number", y) + X["plate"])
    known, unnamed = X.head(1), X.head(1)[model.selected_names_]
    new = model.predict_interval(known.assign(plate=7))
    np.testing.assert_array_equal(model.predict_interval(unnamed), new)
    assert np.ptp(new) > 1.5 * np.ptp(model.predict_interval(known))


def test_aligning_undoes_any_unit_and_origin(model, tmp_path):
    X, y = cohort(7, offset=0)
    moved = X * np.linspace(0.2, 30, WIDTH) + 100
    hdbayes.save(align(model, moved), tmp_path / "aligned")
    aligned = hdbayes.load(tmp_path / "aligned")
    np.testing.assert_allclose(aligned.predict_proba(moved), align(model, X).predict_proba(X))
    np.testing.assert_allclose(aligned.predict_proba(moved[3:4]), aligned.predict_proba(moved)[3:4])
    np.testing.assert_allclose(align(aligned, X).predict_proba(X), aligned.predict_proba(moved))
    assert (check_samples(aligned, moved) == "ok").all()
    assert log_loss(aligned, moved, y) < 0.4
    with pytest.raises(InputError, match="at least 10"):
        align(model, X[:9])


@pytest.mark.parametrize("share", [0.15, 0.85])
def test_aligning_allows_for_another_mix(model, share):
    X, y = cohort(8, share, n=200, unit=3)
    aligned, training = align(model, X), study([0.5], offset=0)[0][X.columns]
    z_scores = (X - X.mean()) / X.std() * training.std()
    z_scores[model.selected_names_] += (
        model.panel_table().filter(like="mean in").mean(axis=1).values
    )
    assert aligned.predict_proba(X)[:, 1].mean() == pytest.approx(share, abs=0.18)
    assert log_loss(aligned, X, y) < 0.6 * log_loss(model, z_scores, y)


def test_batches_are_aligned_as_one_only_if_they_are_alike(model):
    X, y = study([0.3, 0.7], offset=0)
    assert log_loss(align(model, X), X, y) < 0.45
    with pytest.raises(InputError, match="'plate' differ"):
        align(model, study([0.5, 0.5], offset=3)[0])


def test_another_cohorts_baseline_is_named_for_its_own_mean():
    (X, y), (new, truth) = (cohort(seed, offset=0) for seed in (1, 2))
    fitted = hdbayes.PanelRegressor(5).fit(X, outcome_for("number", y))
    result = hdbayes.validate(fitted, new, observed := outcome_for("number", truth) + 5)
    assert result.comparison.loc["cohort's mean", "rmse"] == pytest.approx(observed.std())


def test_a_slip_does_not_spoil_an_alignment(model):
    X, _ = cohort(7)
    slipped = X.copy()
    slipped.loc[0, model.selected_names_[0]] = -999
    clean, other = (align(model, each).predict_proba(X) for each in (X, slipped))
    np.testing.assert_allclose(other, clean, atol=0.1)


def test_stated_priors_overrule_the_cohorts_mix(model):
    X, _ = cohort(8, 0.1, n=200)
    aligned = align(model, X)
    even = hdbayes.decide(aligned, X, priors={0: 0.5, 1: 0.5}).iloc[:, 2]
    # They are the training shares, so reweighting alone would change nothing.
    assert abs(even - aligned.predict_proba(X)[:, 1]).max() > 0.05


def test_four_classes_are_aligned():
    srbct = hdbayes.load_srbct()
    model, X, y = PanelClassifier(15).fit(srbct.X[:63], srbct.y[:63]), srbct.X[63:], srbct.y[63:]
    assert validate(model, 2 * X + 5, y, align=True).scores["error"] <= 0.15


def test_an_aligned_formula_is_in_the_cohorts_units():
    (X, y), (new, _) = cohort(0), cohort(1, unit=5)
    model = align(PanelRegressor(3).fit(X, outcome_for("number", y)), new)
    by_hand = model.intercept_ + new[model.selected_names_] @ model.coef_
    np.testing.assert_allclose(by_hand, model.predict(new), atol=1e-9)


def test_leaving_out_a_batch_scores_what_aligning_would():
    X, y = study([0.3, 0.5, 0.7, 0.5], offset=3)
    result = cross_validate(GaussianClassifier(5), X, y, folds="batch", compare=False)
    np.testing.assert_array_equal(result.folds, X["plate"] - 1)
    last = X["plate"] == 4
    by_hand = align(GaussianClassifier(5).fit(X[~last], y[~last]), X[last])
    table = result.by_batch
    assert table["log loss"][3] == pytest.approx(log_loss(by_hand, X[last], y[last]), abs=0.02)
    assert table["AUC"].mean() == pytest.approx(result.scores["auc"])
    with pytest.raises(InputError, match="--batch"):
        cross_validate(GaussianClassifier(5), *cohort(0), folds="batch")


def test_validation_does_not_credit_a_batchs_mix():
    X, y = study([0.1, 0.9], effect=0, n=200)
    model = GaussianClassifier(5).fit(X[::2], y[::2])
    assert not validate(model, X[1::2], y[1::2]).has_signal


@pytest.mark.parametrize("named", [True, False])
def test_ranks_ignore_any_rising_change_of_a_sample(named):
    (X, y), (new, truth) = cohort(0, offset=0), cohort(1, offset=0)
    X, new = (each if named else each.to_numpy() for each in (X, new))
    model = GaussianClassifier(5).fit(X, y, transform="ranks")
    other = np.exp(new) * np.arange(1, 81)[:, None]
    np.testing.assert_array_equal(model.predict_proba(other), model.predict_proba(new))
    assert len({*model.selected_} & {*range(5)}) >= 4  # References stay candidates.
    assert model.score(other, truth) > 0.8


def test_a_model_of_probes_takes_symbols():
    X, y = cohort(0)
    symbols = {name: f"{name.upper()} /// OTHER" for name in X}
    model = GaussianClassifier(5).fit(hdbayes.Study(X, y, X.index, X.columns, symbols=symbols), y)
    found = model.predict_proba(X.rename(columns=str.upper))
    np.testing.assert_array_equal(found, model.predict_proba(X))
