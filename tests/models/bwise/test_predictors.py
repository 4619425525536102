"""Untidy columns, as the estimators meet them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hdbayes import DataWarning, InputError
from hdbayes.models.bwise import BWiseClassifier, BWiseRegressor
from tests.models.bwise.cases import example

X, Y = example("BWiseRegressor")


def test_text_categories_and_declared_numbers_are_the_same_factor(regression):
    expected = regression[0].predict(X)
    order = pd.CategoricalDtype(["west", "unused", "south", "north"])
    coded = X.assign(clinic=X["clinic"].map({"north": 4, "south": 5, "west": 6}))
    for data, options in [
        (X.astype({"clinic": order}), {}),
        (X.convert_dtypes(), {}),
        (X.to_numpy().tolist(), {}),
        (coded, {"categorical": "clinic"}),
        (coded.to_numpy(float), {"categorical": [2]}),
    ]:
        assert_allclose(BWiseRegressor(**options).fit(data, Y).predict(data), expected, atol=1e-6)


def test_a_level_is_the_same_as_an_integer_a_float_or_text():
    data = pd.DataFrame({"site": np.arange(120) % 3})
    model = BWiseRegressor("F(site)", categorical=["site"]).fit(data, Y)
    for dtype in (float, str, "category"):
        assert_allclose(model.predict(data.astype(dtype)), model.predict(data))


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("clinic", "east", "'clinic' has the level 'east', which was not seen"),
        ("clinic", None, "'clinic' has a missing value .* row 7"),
        ("height", np.nan, "'height' has a missing value .* row 7"),
        ("age", np.inf, "'age' has an infinite .* row 7"),
        ("dose", "high", "'dose' has the text 'high' in row 7"),
    ],
)
def test_a_bad_cell_is_named(regression, column, value, message):
    bad = X.astype(object)
    bad.loc[7, column] = value
    with pytest.raises(InputError, match=message):
        regression[0].predict(bad)
    if not isinstance(value, str):
        with pytest.raises(InputError, match=message):
            BWiseRegressor().fit(bad, Y)


@pytest.mark.parametrize(
    ("data", "y", "message"),
    [
        (X.assign(patient=[f"p{i}" for i in X.index]), Y, "'patient' has 120 different values"),
        (X.assign(day=pd.Timestamp("2020-01-01")), Y, "'day' holds dates"),
        (X.rename(columns={"dose": "age"}), Y, "'age' is a duplicate"),
        (X, np.ones(120), "y is constant"),
        (X[:3], Y[:3], "at least 4 samples"),
        (np.ones((120, 301)), Y, "at most 300"),
    ],
)
def test_data_that_cannot_be_fitted(data, y, message):
    with pytest.raises(InputError, match=message):
        BWiseRegressor().fit(data, y)


def test_numbers_that_a_stray_mark_made_text_get_a_warning():
    age = X["age"].round().astype(str).mask(X.index == 3, "?")
    with pytest.warns(DataWarning, match=r"'age' looks numeric but also holds '\?'"):
        BWiseRegressor().fit(X.assign(age=age), Y)


@pytest.mark.parametrize("preset", ["recommended", "thesis"])
def test_constant_and_collinear_columns_do_no_harm(preset):
    data = X.assign(one=1.0, ward="a", months=12 * X["age"], site=X["clinic"].str.upper())
    model = BWiseRegressor(preset=preset).fit(data, Y)
    included = dict(zip(data, model.model_matrix().to_numpy().diagonal() > 0, strict=True))
    assert included["age"] != included["months"]
    assert included["clinic"] != included["site"]
    assert "Left out as constant: 'one', 'ward'" in model.summary()
    assert model.score(data, Y) > 0.9


@pytest.mark.parametrize("gap", [1e-3, 3e-5, 1e-5, 1e-9])
@pytest.mark.parametrize("estimator", [BWiseRegressor, BWiseClassifier])
def test_columns_at_the_edge_of_collinearity(estimator, gap):
    rng = np.random.default_rng(0)
    a, b, wobble = rng.random((3, 80))
    data = np.column_stack([a, b, a + b + gap * wobble])
    y = a - b + 0.1 * rng.standard_normal(80)
    y = y > 0 if estimator is BWiseClassifier else y
    assert estimator(start="smooth").fit(data, y).score(data, y) > 0.85


def test_only_constant_columns_give_the_mean():
    model = BWiseRegressor().fit(np.ones((120, 2)), Y)
    assert model.terms_ == set()
    assert_allclose(model.predict([[1, 5]]), Y.mean())
    assert "a constant, with no terms" in model.summary()


def test_factors_interact_unless_a_cell_is_empty():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.choice(list("pqr"), 200), "b": rng.choice(list("st"), 200)})
    y = 3.0 * ((data["a"] == "q") & (data["b"] == "t")) + rng.standard_normal(200)
    assert BWiseRegressor().fit(data, y).terms_ == {"F(a)", "F(b)", "a:b"}
    seen = (data["a"] != "r") | (data["b"] != "s")
    model = BWiseRegressor().fit(data[seen], y[seen])
    assert model.terms_ == {"F(a)", "F(b)"}
    assert "empty cell" in model.summary()
    assert np.isfinite(model.predict_interval(data[~seen])).all()
    with pytest.raises(InputError, match="empty cell"):
        BWiseRegressor("a:b").fit(data[seen], y[seen])


def test_two_values_are_linear_and_three_can_bend():
    data = pd.DataFrame({"two": np.arange(120) % 2, "three": np.arange(120) % 3})
    model = BWiseRegressor().fit(data, 10 * (data["two"] + (data["three"] == 1)) + Y)
    assert model.terms_ == {"L(two)", "S(three)"}
    assert "S(two)" not in model.term_probabilities_


@pytest.mark.parametrize(("sign", "text"), [(1, r"as log(dose"), (-1, r"as -log(")])
def test_a_skewed_input_is_warped_and_the_summary_says_so(sign, text):
    data = pd.DataFrame({"dose": sign * np.exp(X["dose"] / 2)})
    y = X["dose"] + Y / 5
    assert text in BWiseRegressor().fit(data, y).summary()
    assert "warped" not in BWiseRegressor(warp=False).fit(data, y).summary()


def test_clipping_holds_predictions_at_the_end_of_the_range():
    data, y = X[["dose"]], 2 * X["dose"] + Y / 100
    beyond = pd.DataFrame({"dose": [data["dose"].max(), 20]})
    assert np.ptp(BWiseRegressor("L(dose)").fit(data, y).predict(beyond)) == 0
    extended = BWiseRegressor("L(dose)", clip=False).fit(data, y).predict(beyond)
    assert extended[1] == pytest.approx(40, abs=0.2)
