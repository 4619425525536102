"""Each sample's status, and what a model file gives away."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import hdbayes
from hdbayes import (
    BernoulliClassifier,
    GaussianClassifier,
    PanelClassifier,
    PanelRegressor,
    PanelSurvival,
    check_samples,
)
from hdbayes.cli import main
from hdbayes.core.archive import read_archive
from hdbayes.core.errors import collect_warnings
from hdbayes.handover.formats import export_text
from tests.estimators import fitted

CLINIC = ["age", "sex", "ward"]


def study(seed, n=120):
    rng, ill = np.random.default_rng(seed), np.arange(n) % 2
    values = 8 + rng.normal(size=(n, 40)) + rng.normal(size=(n, 1))
    values[:, :10] += ill[:, None]
    X = pd.DataFrame(values).add_prefix("g").rename(index="s{}".format)
    ward = rng.choice(["North East", "South"], n)
    return X.assign(age=rng.normal(60, 9, n), sex=rng.integers(0, 2, n), ward=ward), ill


@pytest.fixture(scope="module")
def model():
    return GaussianClassifier(10, covariates=CLINIC).fit(*study(0))


def test_new_samples_of_the_same_kind_are_seldom_withheld(model):
    assert (check_samples(model, study(1, 3000)[0]) != "ok").mean() < 0.01


@pytest.mark.parametrize(
    ("column", "value"),
    [("age", 570), ("age", -9), ("age", np.nan), ("age", "old"), ("sex", 2), ("ward", "West")],
)
def test_a_covariate_that_training_does_not_cover_leaves_the_answer_of_no_features(
    model, column, value
):
    X = study(1, 6)[0].astype(dict.fromkeys(CLINIC, object))
    usual, nothing = model.predict_proba(X), X.head(1).copy()
    X.loc["s0", column], nothing[[column, *model.selected_names_]] = value, np.nan
    status = check_samples(model, X)
    assert column in status["s0"]
    assert set(status[1:]) == {"ok"}
    with collect_warnings() as said:
        found = model.predict_proba(X)
    assert len(said) == 1
    as_is = model.with_fit(model.fitted, as_is=True)
    np.testing.assert_allclose(found, [*as_is.predict_proba(nothing), *usual[1:]])


@pytest.mark.parametrize("n", [10, 14, 20])
def test_a_study_smaller_than_its_panel_still_speaks_for_its_own_kind(n):
    X = np.random.default_rng(0).normal(size=(n + 400, 1000))
    model = GaussianClassifier(50).fit(X[:n], np.arange(n) % 2)
    assert model.check_batch(model.read(X[n:]), None).withheld.mean() < 0.05


def test_levels_are_the_same_in_any_case_and_spacing(model):
    X, y = study(0)
    X.loc[X.index[::3], "ward"] = X["ward"].str.lower().str.replace(" ", "")
    np.testing.assert_allclose(model.predict_proba(X), model.predict_proba(study(0)[0]))
    again = GaussianClassifier(10, covariates=CLINIC).fit(X, y)
    np.testing.assert_allclose(again.predict_proba(X), model.predict_proba(X))


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_one_impossible_value_is_missing_and_two_withhold(form):
    X, y = study(0)
    model, new = PanelRegressor(6).fit(X.iloc[:, :40].to_numpy(), y + X["g0"]), study(1, 3)[0]
    new = new.iloc[:, :40].to_numpy(copy=True)
    gaps, (first, second, *_) = new.copy(), model.selected_
    new[0, first], new[1, [first, second]], gaps[0, first], gaps[1] = 999, -999, np.nan, np.nan
    assert (check_samples(model, form(new)) == "ok").tolist() == [False, False, True]
    with collect_warnings():
        np.testing.assert_allclose(model.predict(form(new)), model.predict(gaps))


def test_values_that_are_each_usual_can_be_unlike_training_together():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 1)) + rng.normal(size=(200, 12)) / 3
    model = PanelRegressor(12).fit(X, X.sum(axis=1) + rng.normal(size=200))
    status = check_samples(model, np.array([[2.0] * 12, [2.0, -2.0] * 6]))
    assert (status == "ok").tolist() == [True, False]


def test_counts_may_be_deeper_but_not_logged():
    X, y = study(0)
    counts = (2 ** X.iloc[:, :40]).round()
    model = GaussianClassifier(5).fit(counts, y, transform="log-cpm")
    assert set(check_samples(model, 30 * counts)) == {"ok"}
    assert "ok" not in set(check_samples(model, np.log2(counts)))


def test_a_feature_that_a_file_lacks_is_not_absent_from_its_samples(tmp_path):
    X, y = study(0)
    X = X.drop(columns=CLINIC)
    X.loc[y == 1, "g20"] = np.nan
    hdbayes.save(model := GaussianClassifier(5).fit(X, y), tmp_path / "model")
    assert "g20" in model.selected_names_
    X.drop(columns="g20").to_csv(tmp_path / "new.csv")
    paths = [str(tmp_path / name) for name in ("model", "new.csv", "out.csv")]
    assert main(["predict", *paths[:2], "--allow-absent", "--out", paths[2]]) == 0
    assert 0.3 < pd.read_csv(paths[2])["prediction"].mean() < 0.7


def test_predict_stops_at_a_file_of_strangers_and_validate_scores_them(model, tmp_path, capsys):
    X, y = study(1, 20)
    X.iloc[:5, :40] *= 100
    hdbayes.save(model, saved := str(tmp_path / "model"))
    X.to_csv(new := str(tmp_path / "new.csv"))
    out = str(tmp_path / "out.csv")
    assert main(["predict", saved, new, "--out", out]) != 0
    assert re.search("--align.*--as-is", capsys.readouterr().err, re.DOTALL)
    assert main(["predict", saved, new, "--as-is", "--out", out]) == 0
    table = pd.read_csv(out)
    assert (table.isna().sum().sum(), (table["status"] != "ok").sum()) == (0, 5)
    result = hdbayes.validate(model, X, y, groups=False)
    assert len(result.samples) == 20
    assert "5 of 20" in str(result.summary())


@pytest.mark.parametrize("transform", ["none", "log2"])
@pytest.mark.parametrize(
    "family",
    [GaussianClassifier, BernoulliClassifier, PanelClassifier, PanelRegressor, PanelSurvival],
)
def test_nothing_of_one_sample_is_in_a_model_file_or_an_export(family, transform, tmp_path):
    (X, y), rng = study(0, 28), np.random.default_rng(1)
    X = X.rename(index="patient-{}".format)
    X["ward"] = ["Rare Isle"] * 4 + ["North", "South"] * 12
    private = X.drop(columns=["sex", "ward"]).to_numpy()
    if family is PanelRegressor:
        y = y + rng.normal(size=28)
    if family is PanelSurvival:
        y = pd.DataFrame({"time": rng.exponential(900, 28), "event": rng.random(28) < 0.9})
    exported = family is not BernoulliClassifier
    options = {"covariates": ["age", "ward"]} if exported else {"binarize": "median"}
    with collect_warnings():
        X = X.drop(columns=["sex"] if exported else CLINIC)
        model = family(30, **options).fit(X, y, transform=transform)
    hdbayes.save(model, tmp_path / "model")
    saved = read_archive(tmp_path / "model")
    text = json.dumps(saved.content)
    if exported:
        text += "".join(export_text(model, suffix) for suffix in (".json", ".R", ".html"))
    assert not re.search("patient-|Rare Isle", text)
    numbers = [np.array(re.findall(r"\d+\.\d{6,}", text), float)]
    numbers += [a.ravel() for a in saved.arrays.values() if a.dtype.kind == "f"]
    # A bound that is an extreme plus a known spread would give the extreme away.
    seen = np.log2(private) if transform == "log2" else private
    outcomes = np.ravel(y["time"] if family is PanelSurvival else y)
    planted = [
        private,
        seen,
        seen + seen.std(axis=0),
        seen - seen.std(axis=0),
        outcomes[outcomes % 1 > 0],
    ]
    numbers, planted = (np.concatenate(parts, axis=None).round(10) for parts in (numbers, planted))
    assert not np.isin(planted, numbers).any()
    by_sample = [a for a in saved.arrays.values() if a.shape[:1] == (28,)]
    roots = [a for a in by_sample if a.ndim == 2 and not np.tril(a, -1).any()]
    assert len(by_sample) - len(roots) == 1  # The fingerprints.
    assert not any(str(each) in text for each in model.fitted.trained_on)


@pytest.mark.filterwarnings("ignore::hdbayes.ConvergenceWarning")
@pytest.mark.parametrize("name", ["MixtureClassifier", "SpikeSlabRegressor"])
def test_a_family_that_keeps_its_samples_says_so(name, tmp_path, capsys):
    with pytest.warns(UserWarning, match="single training samples"):
        hdbayes.save(fitted(name), tmp_path / "model")
    assert main(["show", str(tmp_path / "model")]) == 0
    assert "single training samples" in " ".join(capsys.readouterr().out.split())
