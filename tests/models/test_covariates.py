"""Covariates, markers and normalisers, which are found in the same way for every panel model."""

import anndata
import numpy as np
import pandas as pd
import pytest

from hdbayes import DataWarning, InputError, PanelRegressor, Study, TransformedModel, cross_validate
from hdbayes.models.inputs.covariates import Covariates

RNG = np.random.default_rng(0)
GENES = pd.DataFrame(RNG.normal(size=(60, 30))).add_prefix("g")
CLINIC = pd.DataFrame({"age": RNG.normal(60, 10, 60), "sex": RNG.choice(["f", "m"], 60)})
X = pd.concat([CLINIC, GENES], axis=1)
Y = (X["age"] / 10 + (X["sex"] == "m") + X["g0"] + 0.3 * RNG.normal(size=60)).to_numpy()


def model(**options):
    return PanelRegressor(3, **{"covariates": ["age", "sex"]} | options)


def test_every_container_gives_the_same_model():
    expected = model().fit(X, Y).predict(X)
    fields = {name: np.array(CLINIC[name].astype(str), dtype=object) for name in CLINIC}
    study = Study(GENES, Y, np.arange(60).astype(str), GENES.columns.to_numpy(), fields=fields)
    cells = anndata.AnnData(GENES.rename(index=str), obs=CLINIC.rename(index=str))
    for data in (study, cells):
        np.testing.assert_allclose(model().fit(data, Y).predict(data), expected)
    for array in (X.to_numpy(), X.assign(sex=X["sex"] == "m").to_numpy(float)):
        by_position = model(covariates=[0, 1]).fit(array, Y)
        np.testing.assert_allclose(by_position.predict(array), expected)
        assert by_position.selected_[0] == 2


def test_a_covariate_is_asked_for_by_name():
    with pytest.raises(InputError, match="lack the column 'sex'"):
        model().fit(X, Y).predict(X.drop(columns="sex"))


def test_gaps_and_unseen_levels_count_as_the_training_mean():
    coding = Covariates.learn(CLINIC)
    design = coding.design(pd.DataFrame({"age": [np.nan, 60], "sex": ["x", None]}))
    np.testing.assert_array_equal(design[0], 0)
    assert design[1, 1] == 0


def test_a_rare_level_and_gaps_do_not_stop_cross_validation():
    rare = X.assign(sex=["other", *X["sex"][1:]], age=[*X["age"][:-2], np.nan, np.nan])
    with pytest.warns(DataWarning) as raised:
        result = cross_validate(model(), rare, Y)
    said = " ".join(str(warning.message) for warning in raised)
    assert "'other' in 'sex'" in said
    assert "'age' is missing for 2 samples" in said
    assert result.adds_value
    assert {"covariates alone", "panel alone", "all features"} < set(result.comparison.index)
    assert "The panel adds to the covariates" in result.summary()


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (2 * Y + 1, "outcome under another name"),
        ([f"P{i}" for i in range(60)], "looks like an id"),
        (np.arange(60), "numbers the rows"),
        ([*CLINIC["age"][1:].round(1).astype(str), ">89"], "also '>89'"),
    ],
)
def test_a_covariate_that_cannot_be_one(values, cause):
    with pytest.raises(InputError, match=cause):
        model().fit(X.assign(age=values), Y)


PSA = np.random.default_rng(2).lognormal(2, 0.6, 60).round(1)


@pytest.mark.parametrize("slip", [999, -999, 1e6])
@pytest.mark.parametrize("values", [CLINIC["age"], PSA], ids=["age", "psa"])
def test_a_wild_covariate_is_named(values, slip):
    wild = X.assign(age=np.where(X.index == 7, slip, values)).rename(index="S{}".format)
    for job in (model().fit, lambda *data: cross_validate(model(), *data)):
        with pytest.raises(InputError, match=r"'age' is .* in sample S7"):
            job(wild, Y)


def test_a_long_tail_is_not_wild():
    fitted = model(covariates="psa").fit(GENES.assign(psa=[850, 310, *PSA[2:]]), Y)
    assert list(fitted.covariate_coef_.index) == ["psa"]


def test_a_constant_covariate_is_noted():
    with pytest.warns(DataWarning, match="'sex' does not vary"):
        fitted = model().fit(X.assign(sex="f"), Y)
    np.testing.assert_allclose(
        fitted.predict(X.assign(sex="f")),
        model(covariates=["age"]).fit(X.drop(columns="sex"), Y).predict(X),
    )


def test_include_and_candidates():
    fitted = model(include=["g7"], candidates=["g0", "g1", "g2", "not assayed"]).fit(X, Y)
    assert {"g7", "g0"} < set(fitted.selected_names_) < {"g7", "g0", "g1", "g2"}
    with pytest.raises(InputError, match="Did you mean 'g7'"):
        model(include=["G7"]).fit(X, Y)


@pytest.fixture(scope="module")
def counts():
    depth = np.exp(np.random.default_rng(1).normal(size=(60, 1)))
    means = np.exp(6 + GENES.assign(g28=0, g29=1) / 2) * depth
    return pd.concat([CLINIC, means.round()], axis=1)


def test_a_total_column_stands_for_all_the_features(counts):
    whole = TransformedModel(model(), "log-cpm").fit(counts, Y)
    totalled = counts.assign(total=counts[GENES.columns].sum(axis=1))
    bench = TransformedModel(model(), "log-cpm", total_column="total").fit(totalled, Y)
    few = totalled[["total", "sex", "age", *bench.selected_names_]]
    np.testing.assert_allclose(bench.predict(few), whole.predict(counts))
    with pytest.raises(InputError, match="--total-column"):
        whole.predict(few.drop(columns="total"))


@pytest.mark.parametrize("logarithm", ["log2", "log-cpm"])
def test_reference_features_remove_the_depth(counts, logarithm):
    references = ["g28", "g29"]
    fitted = TransformedModel(model(), logarithm, reference_features=references).fit(counts, Y)
    assert fitted.selected_names_[0] == "g0"
    measured = [*references, *fitted.selected_names_]
    deeper = pd.concat([CLINIC, 10 * counts[measured]], axis=1)
    np.testing.assert_allclose(fitted.predict(deeper), fitted.predict(counts), atol=0.03)
