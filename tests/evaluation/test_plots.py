import inspect

import numpy as np
import pytest
from matplotlib.figure import Figure
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge

from hdbayes import GaussianClassifier, InputError, SpikeSlabRegressor, TransformedModel
from hdbayes.evaluation import plots


@pytest.mark.parametrize("name", plots.__all__)
def test_a_plot_says_what_it_draws(name):
    plot = getattr(plots, name)
    needed = [p for p in inspect.signature(plot).parameters.values() if p.default is p.empty]
    with pytest.raises(InputError, match=r"This plot is for .*, not Ridge"):
        plot(*[Ridge()] * len(needed), ax=Figure().subplots())


@pytest.mark.parametrize("model", [GaussianClassifier(), TransformedModel(GaussianClassifier())])
def test_a_model_must_be_fitted(model):
    with pytest.raises(NotFittedError):
        plots.plot_panel(model)


def test_a_transformed_model_is_drawn_like_the_one_inside():
    logs = np.random.default_rng(0).normal(size=(30, 4))
    model = TransformedModel(SpikeSlabRegressor(), "log").fit(np.exp(logs), logs[:, 2])
    ax = plots.plot_inclusion(model, ax=Figure().subplots())
    assert ax.get_yticklabels()[0].get_text() == "x2"
