import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone

from hdbayes import ConvergenceWarning, DataWarning, InputError
from hdbayes.core.errors import collect_warnings
from hdbayes.models.binary import MixtureClassifier, simulate_mixture
from hdbayes.models.binary.plots import plot_membership, report_figures
from hdbayes.outcomes.scores import classification_scores
from tests.helpers import compilations

pytestmark = pytest.mark.extended

SHORT = {"num_warmup": 20, "num_samples": 10}


@pytest.fixture(scope="module")
def study():
    return simulate_mixture(1060, 300, alpha=4.0, agreement=0.85)


@pytest.fixture(scope="module")
def model(study):
    return MixtureClassifier(40, num_warmup=40, num_samples=100).fit(study.X[:60], study.y[:60])


def test_finds_the_components_behind_the_classes(study, model):
    np.testing.assert_array_equal(model.component_, study.truth["component"][:60])
    scores = classification_scores(model.predict_proba(study.X[60:]), study.y[60:])
    assert scores["error"] == pytest.approx(0.15, abs=0.03)
    assert scores["expected_error"] == pytest.approx(
        np.mean(model.component_ != study.y[:60]), abs=0.05
    )


def test_summary_and_draws(model):
    tables = model.summary().tables
    assert tables["Components"].iloc[:, 1:].to_numpy().sum() == pytest.approx(60)
    assert tables["Posterior"]["R-hat"].max() < 1.05
    posterior = model.to_arviz()["posterior"]
    assert posterior["alpha"].shape == (4, 100)
    np.testing.assert_allclose(posterior["component"].mean(["chain", "draw"]), model.membership_)


@pytest.mark.parametrize("calibrate", [True, False])
def test_the_exported_likelihood_averages_to_the_prediction(study, model, calibrate):
    if not calibrate:
        model = clone(model).set_params(calibrate=False).fit(study.X[:60], study.y[:60])
    X, y = study.X[60:100], study.y[60:100]
    chances = np.exp(model.to_arviz(X, y)["log_likelihood"]["y"].values)
    assert chances.shape == (4, 100, 40)
    expected = model.predict_proba(X)[range(40), y]
    np.testing.assert_allclose(chances.mean(axis=(0, 1)), expected, atol=0.03)


def test_plot_shows_every_sample(study, model):
    (figure,) = report_figures(model, study.X[:60], study.y[:60]).values()
    assert sum(len(points.get_offsets()) for points in figure.axes[0].collections) == 60
    with pytest.raises(InputError, match="60 training samples"):
        plot_membership(model, study.y)


def test_sparse_data_with_gaps_equal_dense_and_compile_nothing(study, model):
    X, y = study.X[:50].astype(float), study.y[:50]
    X[np.random.default_rng(0).random(X.shape) < 0.1] = np.nan
    with pytest.warns(ConvergenceWarning, match="alpha"), compilations() as names:
        found, expected = (
            MixtureClassifier(30, **SHORT).fit(values, y).predict_proba(values)
            for values in (sparse.csr_array(X), X)
        )
    np.testing.assert_allclose(found, expected, atol=1e-12)
    assert names == []


def test_a_screen_that_keeps_nothing(study):
    with collect_warnings() as raised:
        model = MixtureClassifier(threshold=0.99, **SHORT).fit(study.X[:60], study.y[:60])
    assert DataWarning in map(type, raised)
    np.testing.assert_allclose(model.predict_proba(study.X)[:, 1], study.y[:60].mean(), atol=0.05)


def test_refuses_three_classes(study):
    with pytest.raises(InputError, match="Only binary"):
        MixtureClassifier().fit(study.X[:60], np.arange(60) % 3)


@pytest.mark.filterwarnings("ignore::hdbayes.ConvergenceWarning")
def test_a_strong_nuisance_does_not_hide_the_classes():
    """Every feature follows its array's brightness more than the class, and so do components."""
    rng, y = np.random.default_rng(0), np.arange(1060) % 2
    X = rng.normal(size=(1060, 40)) + 1.5 * rng.normal(size=(1060, 1))
    X += np.outer(y, np.resize([0.8, -0.8], 40))
    losses = []
    for calibrate in (False, True):
        model = MixtureClassifier(binarize="median", calibrate=calibrate, **SHORT)
        found = model.fit(X[:60], y[:60]).predict_proba(X[60:])
        losses.append(classification_scores(found, y[60:])["log_loss"])
    assert losses[0] > 0.65
    assert losses[1] < 0.62
