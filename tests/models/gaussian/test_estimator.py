import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import hdbayes
from hdbayes import DataWarning, GaussianClassifier, InputError
from hdbayes.core.columns import as_columns
from hdbayes.models.gaussian import simulate_gaussian
from hdbayes.models.pipeline.stages import fit_stages
from tests.helpers import compilations
from tests.models.gaussian.cases import PAPER, example

_ALL, _LABELS, TRUTH = simulate_gaussian(345, 1500, 3, ratio=0.02, noise_df=6)
X, Y, X_NEW, Y_NEW = _ALL[:45], _LABELS[:45], _ALL[45:], _LABELS[45:]


@pytest.fixture(scope="module")
def model():
    return GaussianClassifier(10).fit(X, Y)


def assert_proper(probabilities):
    assert np.all((probabilities > 0) & (probabilities < 1))
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)


def test_the_default_predicts_honestly(model):
    assert (len(model.selected_), model.n_screened_, model.n_dropped_) == (10, 300, 1200)
    assert model.score(X_NEW, Y_NEW) > 0.75
    confidence = model.predict_proba(X_NEW).max(axis=1).mean()
    assert confidence == pytest.approx(model.score(X_NEW, Y_NEW), abs=0.07)


def test_the_correction_recovers_the_ratio():
    corrected, plain = (GaussianClassifier(10, correct=c, **PAPER).fit(X, Y) for c in (True, False))
    assert corrected.log_ratio_ == pytest.approx(TRUTH["log_ratio"], abs=0.5)
    assert plain.log_ratio_ > TRUTH["log_ratio"] + 2


def test_noise_is_not_taken_for_signal():
    noise = np.random.default_rng(0).normal(size=_ALL.shape)
    probabilities = GaussianClassifier(20).fit(noise[:45], Y).predict_proba(noise[45:])
    assert -np.log(probabilities[np.arange(300), Y_NEW]).mean() < np.log(3) + 0.05


def test_the_order_of_columns_does_not_matter():
    frame = pd.DataFrame(np.round(np.hstack([X, X[:, :700]]))).add_prefix("g")  # with many ties
    shuffled = frame.sample(frac=1, axis=1, random_state=0)
    first, second = (GaussianClassifier(10).fit(data, Y) for data in (frame, shuffled))
    assert list(first.selected_names_) == list(second.selected_names_)
    np.testing.assert_allclose(first.predict_proba(frame), second.predict_proba(frame), rtol=1e-9)


@pytest.mark.parametrize("unit", [1e-80, 1e80])
def test_units_and_origins_do_not_matter(model, unit):
    moved = GaussianClassifier(10).fit((X + 1e4) * unit, Y).predict_proba((X_NEW + 1e4) * unit)
    np.testing.assert_allclose(moved, model.predict_proba(X_NEW), atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*(without their features|counts as missing)")
def test_other_rows_do_not_matter(model):
    rows = X_NEW[:6].copy()
    rows[1, model.selected_[:3]] = rows[2] = np.nan
    rows[3, model.selected_[0]] = 1e300
    together = model.predict_proba(rows)
    assert_proper(together)
    np.testing.assert_allclose(together[2], 1 / 3)
    alone = np.vstack([model.predict_proba(row[None]) for row in rows])
    np.testing.assert_allclose(together, alone, rtol=1e-9)


def test_sparse_data_give_the_same_answer():
    zeroed = np.where(X > 0.5, X, 0)
    answers = [
        GaussianClassifier(10).fit(data, Y).predict_proba(data)
        for data in (zeroed, sparse.csr_array(zeroed))
    ]
    np.testing.assert_allclose(*answers, rtol=1e-9)


def test_gaps_in_training_leave_the_ratio_in_place():
    gappy = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
    model = GaussianClassifier(10).fit(gappy, Y)
    assert model.log_ratio_ == pytest.approx(TRUTH["log_ratio"], abs=0.4)
    assert model.score(X_NEW, Y_NEW) > 0.7


def test_n_candidates_stands_in_for_the_dropped_columns():
    whole = GaussianClassifier(20, **PAPER).fit(X, Y)
    cut = GaussianClassifier(20, n_candidates=1500, **PAPER).fit(X[:, whole.selected_], Y)
    np.testing.assert_allclose(
        cut.predict_proba(X_NEW[:, whole.selected_]), whole.predict_proba(X_NEW), rtol=1e-8
    )
    with pytest.warns(DataWarning, match="done elsewhere"):
        GaussianClassifier(n_candidates=1500).fit(X[:, whole.selected_], Y)


def test_threshold_sets_the_screen_and_k_caps_the_panel():
    f = stats.f_oneway(*(X[code == Y] for code in range(3))).statistic
    capped = GaussianClassifier(5, threshold=4.0, panel="top").fit(X, Y)
    assert (capped.threshold_, capped.n_screened_) == (4.0, np.sum(f > 4))
    assert list(capped.selected_) == list(np.argsort(-f)[:5])
    assert len(GaussianClassifier(None, threshold=4.0).fit(X, Y).selected_) == np.sum(f > 4)


@pytest.mark.parametrize("k", [None, 1000])
def test_every_feature_can_be_kept(k):
    model = GaussianClassifier(k).fit(X[:, :400], Y)
    assert (len(model.selected_), model.n_dropped_) == (400, 0)
    assert_proper(model.predict_proba(X_NEW[:, :400]))


@pytest.mark.parametrize(
    ("options", "settings"),
    [
        ({}, [(0.3, 8), (0.6, 8), (0.9, 8), (1, np.inf)]),
        ({"calibrate": False}, [(0.6, 8)]),
        ({"covariance": "diagonal"}, [(1, 8), (1, np.inf)]),
        ({"tail_df": 4}, [(0.3, 4), (0.6, 4), (0.9, 4), (1, 4)]),
        (PAPER, [(1, np.inf)]),
    ],
)
def test_each_addition_can_be_switched_off(options, settings):
    model = GaussianClassifier(5, **options).fit(X, Y)
    np.testing.assert_array_equal(model._learned.settings, settings)
    assert (model.evidence_scale_ == 1) == (not model.calibrate)


@pytest.mark.parametrize(
    ("data", "options"),
    [(X, {"threshold": 1e6}), (X, {"threshold": 1e6, "engine": "gibbs"}), (np.ones((45, 3)), {})],
)
def test_an_empty_screen_predicts_the_class_frequencies(data, options):
    with pytest.warns(DataWarning, match="No feature passed"):
        model = GaussianClassifier(**options).fit(data[:44], Y[:44])
    np.testing.assert_allclose(model.predict_proba(data[:2]), [np.array([16, 16, 15]) / 47] * 2)
    assert "0 features kept" in model.summary()


@pytest.mark.parametrize("options", [{}, PAPER, PAPER | {"signal_df": np.inf}])
@pytest.mark.parametrize("copies", [1, 12])
def test_a_perfect_separator_is_named_and_gives_finite_probabilities(options, copies):
    leaky = np.column_stack([np.ones(45), *[Y] * copies, X[:, :60], X[:, :5]])
    with pytest.warns(DataWarning, match="perfect.*'x1'"):
        model = GaussianClassifier(12, **options).fit(leaky, Y, keep=range(1, 13))
    assert_proper(model.predict_proba(leaky))
    assert model.score(leaky, Y) == 1


@pytest.mark.parametrize("sizes", [(2, 2, 2), (2, 3, 15)])
@pytest.mark.filterwarnings("ignore:.*(without their features|counts as missing)")
def test_a_class_of_two_works(sizes):
    rows = np.concatenate([np.flatnonzero(code == Y)[:n] for code, n in enumerate(sizes)])
    assert_proper(GaussianClassifier(5).fit(X[rows], Y[rows]).predict_proba(X_NEW))


@pytest.mark.parametrize("sizes", [(1, 8, 8), (0, 8, 8), (1, 1, 1), (0, 0, 5), (0, 0, 1)], ids=str)
@pytest.mark.filterwarnings("ignore:No feature passed")
@pytest.mark.filterwarnings("ignore:.*(without their features|counts as missing)")
def test_cross_validation_may_leave_a_class_nearly_empty(sizes):
    model, rows = GaussianClassifier(5), np.arange(45) // 3 < np.array(sizes)[Y]
    everyone = model._everyone(model.prepare(X, Y, False, None, None), 5)
    method = model._method(as_columns(X), [training := everyone._replace(rows=rows)], [5], False)
    model = model.with_fit(fit_stages(method, training, 5))
    assert_proper(model.predict_proba(X_NEW))


def test_groups_stop_replicates_from_inflating_the_evidence():
    noise = np.random.default_rng(0).normal(size=(18, 1500))
    patients = np.tile(np.arange(18), 3)
    data, y = noise[patients], patients % 3
    assert GaussianClassifier(20).fit(data, y, groups=patients).evidence_scale_ < 0.2
    with pytest.warns(DataWarning, match="identical"):
        assert GaussianClassifier(20).fit(data, y).evidence_scale_ < 0.2
    assert GaussianClassifier(20).fit(data, y, groups=False).evidence_scale_ > 0.5


def test_a_default_fit_compiles_nothing():
    with compilations() as compiled:
        GaussianClassifier(7).fit(X[:, :400], np.arange(45) % 5).predict_proba(X_NEW[:, :400])
    assert compiled == []


def test_the_saved_model_holds_only_the_panel(model, tmp_path):
    hdbayes.save(model, tmp_path / "model")
    assert (tmp_path / "model").stat().st_size < 50_000
    loaded = hdbayes.load(tmp_path / "model")
    np.testing.assert_array_equal(loaded.predict_proba(X_NEW), model.predict_proba(X_NEW))
    assert loaded.summary() == model.summary()


def test_arviz_reads_the_posterior():
    import arviz as az
    import matplotlib.pyplot as plt

    frame, labels = example()
    frame.iloc[0, ::2] = np.nan
    model = GaussianClassifier(3, num_samples=2500, num_chains=2).fit(frame, labels)
    result = model.to_arviz()
    posterior = result["posterior"]
    assert list(posterior["feature"].values) == list(model.selected_names_)
    assert list(posterior["class"].values) == ["a", "b", "c"]
    assert len(az.summary(result, var_names=["log_ratio", "class_mean"])) == 10
    assert float(az.rhat(result, var_names=["log_ratio"])["log_ratio"]) < 1.01
    az.plot_trace(result, var_names=["log_ratio"])
    plt.close("all")
    assert az.loo(model.to_arviz(frame, labels), pointwise=True).pareto_k.shape == (45,)
    assert not hasattr(result, "log_likelihood")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"k": 0}, "k must be"),
        ({"panel": "gready"}, "Did you mean 'greedy'"),
        ({"covariance": "full"}, "covariance must be"),
        ({"engine": "ep"}, "engine must be"),
        ({"tail_df": "heavy"}, "tail_df"),
        ({"tail_df": 0}, "tail_df"),
        ({"calibrate": "no"}, "calibrate must be"),
        ({"standardize": "yes"}, "standardize .unless 'auto'. must be"),
        ({"signal_df": -1}, "signal_df must be"),
        ({"noise_df": np.inf}, "noise_df must be"),
        ({"num_chains": 0}, "num_chains must be"),
        ({"n_candidates": 10}, "n_candidates is 10"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(InputError, match=cause):
        GaussianClassifier(**options).fit(X, Y)


@pytest.mark.parametrize(
    ("data", "y", "cause"),
    [
        (X, np.zeros(45), "only one class"),
        (X, np.append(Y[1:], 7), "only one in '7'"),
        (X, X[:, 0], "continuous"),
        (X[:, :3] * [1e-140, 1e-140, 1e140], Y, "scales differ too widely"),
        (np.where(X[3, 5] == X, np.inf, X), Y, "'x5' in row 3 is infinite"),
        (pd.DataFrame({"a": X[:, 0], "b": [1.0] * 44 + ["high"]}), Y, "'b'"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_bad_data(data, y, cause):
    with pytest.raises(InputError, match=cause):
        GaussianClassifier().fit(data, y)


@pytest.mark.slow
def test_a_default_fit_loads_neither_numpyro_nor_arviz():
    code = (
        "import sys, numpy as np, hdbayes\n"
        "X = np.random.default_rng(0).normal(size=(20, 400))\n"
        "hdbayes.GaussianClassifier().fit(X, np.arange(20) % 2).summary()\n"
        "assert not {'numpyro', 'arviz'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
