import io

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hdbayes import InputError
from hdbayes.core.plotting import new_figure
from hdbayes.models.bwise import BWiseRegressor, simulate_friedman
from hdbayes.models.bwise import plots as plots


@pytest.fixture
def ax():
    return new_figure()[1]


def test_an_effect_is_drawn_with_its_band(regression, ax):
    model, X, _ = regression
    plots.plot_effect(model, "age", X=X, ax=ax)
    effect = model.effect("age")
    assert_allclose(ax.lines[0].get_ydata(), effect["effect"])
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == effect["high"].max()


@pytest.mark.parametrize(
    ("pair", "legend"),
    [(("clinic", "dose"), ["north", "south", "west"]), (("smoker", "clinic"), ["0", "1"])],
)
def test_an_interaction_with_a_factor_is_drawn_by_level(regression, ax, pair, legend):
    plots.plot_interaction(regression[0], *pair, ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == legend


def test_an_interaction_of_numbers_is_a_surface(regression, ax):
    model, X, _ = regression
    plots.plot_interaction(model, "age", "dose", X=X, ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel(), len(ax.figure.axes)) == ("age", "dose", 2)


def test_residuals_against_a_feature(regression, ax):
    model, X, y = regression
    plots.plot_residuals(model, X, y, "clinic", ax=ax)
    assert_allclose(ax.lines[0].get_ydata(), y - model.predict(X))


def test_a_classifiers_residuals_are_binned(classification, ax):
    plots.plot_residuals(*classification, ax=ax)
    assert len(ax.lines[0].get_ydata()) == 20
    assert abs(ax.lines[0].get_ydata().mean()) < 0.02
    with pytest.raises(InputError, match="Only a regressor"):
        plots.plot_residual_quantiles(*classification)


def test_report_figures_render_whatever_the_names(regression):
    _, X, y = regression
    X = X.rename(columns={"dose": r"$\dose^$"}).replace({"west": "_$x^$"})
    figures = plots.report_figures(BWiseRegressor().fit(X, y), X, y)
    assert [len(figure.axes) for figure in figures.values()] == [1, 3, 1, 2]
    for figure in figures.values():
        figure.savefig(io.BytesIO(), format="svg")


def test_a_report_shows_the_widest_of_many_terms(monkeypatch):
    X, y, truth = simulate_friedman(200, 6)
    model = BWiseRegressor(truth["terms"] | {"x2:x5", "x3:x5"}).fit(X, y)
    monkeypatch.setattr(plots, "_MOST_PANELS", 1)
    _, effects, pairs, _ = plots.report_figures(model, X, y).values()
    assert effects.axes[0].get_xlabel() == "x3"
    assert (pairs.axes[0].get_xlabel(), pairs.axes[0].get_ylabel()) == ("x0", "x1")


def test_a_report_of_a_model_without_terms(classification):
    fitted, X, y = classification
    X = np.ones((len(y), 1))
    assert len(plots.report_figures(type(fitted)().fit(X, y), X, y)) == 2
