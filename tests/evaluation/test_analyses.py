"""The feature table, survival statistics, stand-ins, the formula and the learning curve."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special, stats

import hdbayes
from hdbayes import GaussianClassifier, InputError, PanelRegressor, PanelSurvival, feature_table
from hdbayes.core import columns
from hdbayes.evaluation import SurvivalValidation
from hdbayes.evaluation.assessment import MODEL, Assessment
from hdbayes.outcomes import Survival
from hdbayes.outcomes.survival_scores import auc_by_time

RECORDED = json.loads((Path(__file__).parents[1] / "reference/analyses.json").read_text())
R = {name: np.array(values) for name, values in RECORDED.items()}
TIMES = pd.DataFrame({"time": R["time"], "event": R["status"] == 1})


def table_of(X, y, *, age=False, groups=False, **options):
    X = pd.DataFrame(X).add_prefix("g")
    X, covariates = (X.assign(age=R["age"]), ["age"]) if age else (X, None)
    return feature_table(X, y, covariates=covariates, groups=groups, **options).sort_index()


@pytest.mark.parametrize(
    ("case", "X", "y", "options"),
    [
        ("adjusted", "gappy", "two", {"age": True}),
        ("of_number", "X", "number", {"age": True}),
        ("paired", "gappy", "two", {"groups": R["person"]}),
    ],
)
def test_effects_intervals_and_p_values_are_those_of_lm(case, X, y, options):
    table = table_of(R[X], R[y], **options)
    assert_allclose(table[["effect", "low", "high", "p"]], R[case], rtol=1e-6)
    assert_allclose(table["q"], stats.false_discovery_control(R[case][:, 3]), rtol=1e-6)


def test_pairs_repeated_patients_and_several_classes_agree_with_r():
    assert_allclose(table_of(R["X"], R["two"], groups=R["person"])["p"], R["limma"], rtol=1e-6)
    assert_allclose(table_of(R["X"], R["nested"], groups=R["person"])["p"], R["of_means"], 1e-6)
    assert_allclose(table_of(R["gappy"], R["three"], age=True)["p"], R["f_test"], rtol=1e-6)
    row = table_of(R["X"], R["three"]).iloc[0]
    means = pd.Series(R["X"][:, 0]).groupby(R["three"]).mean()
    assert row["effect"] == pytest.approx(means[row["class"]] - means.drop(row["class"]).mean())


@pytest.mark.parametrize(
    ("case", "options"),
    [("cox", {}), ("cox_adjusted", {"age": True}), ("cox_robust", {"groups": R["person"]})],
)
def test_survival_has_the_score_test_of_coxph(case, options):
    assert_allclose(table_of(R["X"], TIMES, **options)["p"], stats.chi2.sf(R[case], 1), rtol=1e-5)


def test_sites_are_strata_for_survival():
    X = pd.DataFrame(R["X"]).add_prefix("g").assign(age=R["age"])
    table = feature_table(X, TIMES, covariates=["age"], groups=R["three"]).sort_index()
    assert_allclose(table["p"], stats.chi2.sf(R["cox_strata"], 1), rtol=1e-5)


def noise(design, kind, seed):
    """The outcome is the patient's own, or goes with the batch."""
    rng = np.random.default_rng(seed)
    if design == "patients":
        units = np.repeat(np.arange(40), rng.integers(1, 5, 40))
        score = rng.normal(size=40)[units]
    else:
        units = np.arange(90) % 3
        score = units + rng.normal(size=90) - 1
    X = rng.normal(size=(len(units), 500)) + rng.normal(size=(units.max() + 1, 500))[units]
    X = pd.DataFrame(X).add_prefix("g")
    times = pd.DataFrame({"time": np.exp(-score / 2), "event": score > -0.7})
    y = {"classes": score > 0, "number": score, "survival": times}[kind]
    if design == "patients":
        return feature_table(X, y, groups=units)
    return feature_table(X.assign(batch=np.array(list("abc"))[units]), y)


@pytest.mark.filterwarnings("ignore:In 'batch', the samples")
@pytest.mark.parametrize("kind", ["classes", "number", "survival"])
@pytest.mark.parametrize("design", ["patients", "batches"])
def test_noise_rarely_gives_a_discovery(design, kind):
    """An exact test has one in 5% of studies, and so in over 2 of 20 one time in thirteen."""
    tables = [noise(design, kind, seed) for seed in range(60)]
    assert np.mean([table["q"].min() < 0.05 for table in tables]) <= 2 / 20
    assert np.mean([table["p"] < 0.01 for table in tables]) < 0.013


def test_the_table_is_the_same_from_disk_and_from_a_sparse_matrix(tmp_path, monkeypatch):
    X = np.maximum(np.random.default_rng(0).normal(size=(60, 50)), 0)
    X[:, 7] = 0
    whole = feature_table(X, R["two"]).sort_index()
    assert whole["p"].isna().tolist() == [j == 7 for j in range(50)]
    np.save(tmp_path / "X.npy", X)
    monkeypatch.setattr(columns, "BLOCK_VALUES", 4000)
    for other in (np.load(tmp_path / "X.npy", mmap_mode="r"), sparse.csr_array(X)):
        pd.testing.assert_frame_equal(feature_table(other, R["two"]).sort_index(), whole)


def test_groups_that_are_the_classes_leave_nothing_to_test():
    with pytest.raises(InputError, match="No feature can be tested"):
        table_of(R["X"], R["two"], groups=R["two"])


def test_risk_groups_agree_with_r():
    def judged(groups):
        outcome = Survival(R["time"], R["status"] == 1, np.linspace(0, 26, 41)[1:])
        predictions = np.column_stack([R["X"][:, 1], np.ones((60, 41))])[None]
        assessment = Assessment(outcome, {MODEL: predictions}, "", groups)
        return SurvivalValidation(assessment, np.arange(60), None, {})

    result = judged(None)
    assert result.log_rank["chi_square"] == pytest.approx(R["log_rank"][0])
    assert judged(R["person"]).log_rank["chi_square"] == pytest.approx(R["log_rank_robust"][0])
    assert_allclose([*result.hazard_ratios.values()], R["ratios"], rtol=1e-6)
    assert_allclose(result.at_risk.loc[[0, 5, 10]].T, R["at_risk"].reshape(3, 3))


def test_the_auc_over_time_and_the_incidence_agree_with_r():
    for case, y in [("auc", TIMES), ("auc_competing", TIMES.assign(competing=R["status"] == 2))]:
        outcome = Survival.of(y, 60)
        areas = auc_by_time(outcome.time, outcome.event, outcome.ended, R["X"][:, 1], R["at"])
        assert_allclose(areas, R[case], rtol=1e-8)
    assert_allclose(outcome.incidence(R["at"]), R["incidence"], rtol=1e-8)


def test_batches_that_differ_in_survival_do_not_part_the_risk_groups():
    rng, batch = np.random.default_rng(0), np.arange(120) % 2
    X = pd.DataFrame(rng.normal(size=(120, 20))).add_prefix("g")
    y = pd.DataFrame({"time": rng.exponential(1 + 5 * batch), "event": True})
    result = hdbayes.cross_validate(PanelSurvival(2), X.assign(batch=batch), y, compare=False)
    assert result.log_rank["p_for_folds"] > 0.05
    assert result.auc_by_time["auc"].median() < 0.6


def test_with_competing_events_the_curves_are_incidences(tmp_path):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(400, 10))).add_prefix("g")
    times = rng.exponential(size=(400, 3)) / np.column_stack(
        [[0.3] * 400, np.exp(X["g0"]), [1] * 400]
    )
    X.assign(years=times.min(1), status=times.argmin(1)).to_csv(
        file := tmp_path / "s.csv", index=False
    )
    flags = {"time": "years", "event": "status", "event_value": 1}
    study = hdbayes.read_study(file, **flags)
    assert_allclose(study.y["competing"], times.argmin(1) == 2)
    assert hdbayes.read_study(file, **flags, competing="none").y.dtype.names == ("event", "time")

    result = hdbayes.cross_validate(PanelSurvival(2), study, study.y, compare=False)
    rate = np.exp(X["g0"])
    truth = rate / (rate + 1) * -np.expm1(-(rate + 1))
    hdbayes.save(result.model, tmp_path / "model")
    model = hdbayes.load(tmp_path / "model")
    assert abs(model.predict_incidence(X, [1])[:, 0] - truth).mean() < 0.04
    assert (1 - model.predict_survival(X, [1])[:, 0] - truth).mean() > 0.1
    assert abs(result.scores["calibration_intercept"]) < 0.05


@pytest.mark.parametrize("estimator", [GaussianClassifier, PanelRegressor, PanelSurvival])
def test_a_closer_stand_in_costs_less_and_chance_gives_none(estimator):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(150, 100))).add_prefix("g")
    X["near"], X["far"] = 3 - 2 * (X["g0"] + 0.2 * X["g1"]), X["g0"] + X["g2"]
    score = X["g0"] + X["g9"] + 0.5 * rng.normal(size=150)
    times = pd.DataFrame({"time": np.exp(-score / 2), "event": score > -1.5})
    y = {GaussianClassifier: score > 0, PanelRegressor: score, PanelSurvival: times}[estimator]
    result = hdbayes.cross_validate(estimator(2, include=["g0", "g9"]), X, y, compare=False)
    table = result.stand_ins
    assert table[["feature", "stand-in"]].to_numpy().tolist() == [["g0", "near"], ["g0", "far"]]
    assert_allclose(table.loc[0, ["intercept", "slope"]].astype(float), [1.45, -0.48], atol=0.05)
    assert 0 < table["cost"][0] < table["cost"][1] < table["cost of a gap"][0]
    assert result.features.query("`in panel`")["feature"].sort_values().tolist() == ["g0", "g9"]
    assert pickle.loads(pickle.dumps(result))._data is None


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_formula_by_hand_is_near_the_model_on_new_samples(n_classes):
    rng = np.random.default_rng(0)
    y = np.arange(400) % n_classes
    X = pd.DataFrame(8 + rng.normal(size=(400, 30)) + 1.3 * np.eye(30)[y] + np.eye(30)[y + 3])
    X = X.add_prefix("g").assign(age=50 + 5 * y + rng.normal(0, 10, 400))
    model, priors = (
        GaussianClassifier(5, covariates="age"),
        {c: 1 + 2 * c for c in range(n_classes)},
    )
    result = hdbayes.cross_validate(model, X[:100], y[:100], priors=priors, compare=False)
    points = result.formula.points
    sums = points.iloc[0] + X[100:][points.index[1:]] @ points.iloc[1:]
    by_hand = special.softmax(sums.assign(reference=0).iloc[:, np.arange(n_classes) - 1], axis=1)
    stated = hdbayes.decide(result.model, X[100:])[list(range(n_classes))].to_numpy()
    assert abs(by_hand - stated).mean() < 0.03
    assert result.formula.agreement > 0.9


def test_the_learning_curve_ends_at_the_cross_validated_score_and_forecasts_the_next():
    X, y, _ = hdbayes.models.panel.simulate_panel(160, 100)
    model = PanelRegressor(5)
    half, whole = (hdbayes.cross_validate(model, X[:n], y[:n], compare=False) for n in (80, 160))
    curve = hdbayes.learning_curve(model, X[:80], y[:80])
    measured, (value, low, high) = curve.table[:-1], curve.doubled["rmse"]
    assert measured["value"].iloc[-1] == pytest.approx(half.scores["rmse"])
    assert measured["value"].iloc[0] > half.scores["rmse"] > value
    assert low < whole.scores["rmse"] < high
    with pytest.raises(InputError, match="too few for a learning curve"):
        hdbayes.learning_curve(model, X[:16], y[:16])


@pytest.mark.filterwarnings("ignore:Unlike any class")
def test_a_cohort_of_the_planned_size_has_the_planned_precision():
    rng = np.random.default_rng(0)
    y = rng.random(3000) < 0.4
    X = rng.normal(size=(3000, 10)) + 1.5 * np.outer(y, np.arange(10) == 0)
    result = hdbayes.cross_validate(GaussianClassifier(2), X[:200], y[:200], compare=False)
    for score, n in result.cohort_size(0.04).items():
        cohort = hdbayes.validate(result.model, X[200:][:n], y[200:][:n], groups=False)
        assert np.ptp(cohort.intervals[score]) / 2 == pytest.approx(0.04, rel=0.25)
