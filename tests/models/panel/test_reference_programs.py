"""A NumPyro program as the model that a panel imitates."""

import zipfile
from functools import partial
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import optax
import pandas as pd
import pytest
from numpyro.infer import HMC
from numpyro.infer.autoguide import AutoDelta, AutoNormal
from scipy import stats
from sklearn.base import clone

import hdbayes
from hdbayes import InputError, PanelClassifier, PanelRegressor, PanelSurvival, Reference
from hdbayes.cli import main
from hdbayes.kernels import Slice
from hdbayes.models.panel import program_fits, references, simulate_panel, simulate_panel_survival
from hdbayes.selection import f_drop, pearson_drop, screen, selection_factor
from tests.helpers import compilations

X_ALL, Y_ALL, TRUTH = simulate_panel(560, 120, n_active=3, effect=1.0)
X, Y, NEW, ACTIVE = X_ALL[:60], Y_ALL[:60], X_ALL[60:], set(TRUTH["active"])
RIDGE = 1.0


def ridge(X, y, span):
    eta = numpyro.deterministic("eta", span.linear("beta", X, (RIDGE * X.shape[1]) ** -0.5))
    numpyro.sample("y", dist.Normal(eta, 1), obs=y)


def screened(X, y, screen):
    log_ratio = numpyro.sample("log_ratio", dist.Normal(-4, 2))
    log_drop = screen.log_drop(log_ratio, signal_df=np.inf, noise_df=np.inf)
    selection_factor("screen", log_drop, screen.n_dropped)
    with numpyro.plate("feature", X.shape[1]):
        beta = numpyro.sample("beta", dist.Normal(0, jnp.exp(log_ratio / 2)))
    with numpyro.plate("case", len(X)):
        numpyro.sample("y", dist.StudentT(4, numpyro.deterministic("eta", X @ beta), 0.5), obs=y)


def plain(X, y, site="eta", observed="y", shape=lambda eta: eta, law=dist.Normal):
    eta = X @ numpyro.sample("beta", dist.Normal().expand(X.shape[1:]).to_event(1))
    numpyro.deterministic(site, shape(eta))
    numpyro.sample(observed, law(eta), obs=y)


@pytest.fixture
def folds(monkeypatch):
    """The data that each fit is given, with a quick stand-in for its sampler."""
    given = []

    def record(step, key, data, schedule, num_chains):
        given.append(data)
        return data["X"] @ (data["X"].T @ (data["y"] * data["mask"]))

    monkeypatch.setattr(program_fits, "site_mean", record)
    return given


@pytest.fixture
def one_ridge(monkeypatch):
    """Our own references, restricted to the ridge of the program."""
    only = np.full(len(references._LOG_PRIOR), -np.inf)
    only[list(references.RIDGES).index(RIDGE)] = 0
    monkeypatch.setattr(references, "_LOG_PRIOR", only)


@pytest.mark.extended
def test_a_ridge_program_gives_the_panel_of_our_own_ridge(one_ridge):
    program = PanelRegressor(3, reference=Reference(ridge, num_samples=2000)).fit(X, Y)
    ours = PanelRegressor(3).fit(X, Y)
    assert set(program.selected_) == set(ours.selected_)
    gaps = program.predict_interval(NEW) - ours.predict_interval(NEW)
    assert gaps.std() < 0.05 * ours.predict(NEW).std()


def test_without_monte_carlo_error_it_agrees_in_every_fold(one_ridge, monkeypatch):
    def exact(step, key, data, schedule, num_chains):
        seen, gram = data["mask"], data["X"] @ data["X"].T / X.shape[1]
        shifted = gram[np.ix_(seen, seen)] + RIDGE * np.eye(seen.sum())
        return gram[:, seen] @ np.linalg.solve(shifted, data["y"][seen])

    monkeypatch.setattr(program_fits, "site_mean", exact)
    program, ours = (
        hdbayes.cross_validate(PanelRegressor(reference=r), X, Y) for r in (ridge, None)
    )
    np.testing.assert_array_equal(program.model.selected_, ours.model.selected_)
    np.testing.assert_allclose(program.comparison, ours.comparison, rtol=0.01)


@pytest.mark.extended
def test_all_folds_share_one_compilation():
    model = PanelRegressor(3, reference=screened, n_screened=10)
    with compilations() as compiled:
        result = hdbayes.cross_validate(model, X, Y)
    assert [sum(name in each for each in compiled) for name in ("_start", "_run_span")] == [1, 1]
    assert set(result.model.selected_) == ACTIVE
    rmse = result.comparison["rmse"]
    assert rmse["reference program"] < rmse["training mean"]


@pytest.mark.parametrize("kind", ["number", "classes"])
def test_each_fold_has_its_own_screen_and_its_drop_probability(kind, folds):
    def program(X, y, screen):
        plain(X, y)

    y = Y if kind == "number" else np.digitize(Y, [-0.5, 1])
    estimator = PanelRegressor if kind == "number" else PanelClassifier
    estimator(3, reference=program, n_screened=8).fit(X, y)
    assert len(folds) == 6
    for data in folds:
        rows, priors = data["mask"], {"signal_df": 4, "noise_df": 8}
        found = screen(X[rows], y[rows], 8, score="pearson" if kind == "number" else "f")
        kept = stats.zscore(X[rows][:, np.sort(found.kept)])
        np.testing.assert_allclose(stats.zscore(data["X"][rows]), kept, atol=1e-8)
        assert data["screen"].n_dropped == found.n_dropped
        assert not data["y"][~rows].any()
        exact = (
            pearson_drop(stats.zscore(y[rows]), found.threshold, **priors)
            if kind == "number"
            else f_drop(found.class_sizes, found.threshold, **priors)
        )
        at = np.array([-6.0, -3, 0])
        np.testing.assert_allclose(data["screen"].log_drop(at, **priors), exact(at), rtol=2e-3)


def test_no_outer_fold_sees_the_outcomes_that_it_predicts(folds):
    def predicted(y):
        result = hdbayes.cross_validate(PanelRegressor(3, reference=plain, n_screened=8), X, y)
        return result.predictions["prediction"][::5]

    changed = np.where(np.arange(60) % 5 == 0, Y[::-1], Y)
    np.testing.assert_allclose(predicted(Y), predicted(changed))


def test_the_file_holds_the_programs_name_and_no_code(folds, tmp_path):
    model = PanelRegressor(3, reference=Reference(plain, kernel=HMC), n_screened=8).fit(X, Y)
    hdbayes.save(model, tmp_path / "model")
    loaded = hdbayes.load(tmp_path / "model")
    assert loaded.reference == "plain, by HMC"
    assert (loaded.summary(), loaded.methods()) == (model.summary(), model.methods())
    np.testing.assert_array_equal(loaded.predict(NEW), model.predict(NEW))
    assert b"numpyro" not in zipfile.ZipFile(tmp_path / "model").read("document.npy")
    with pytest.raises(InputError, match="set_params"):
        clone(loaded).fit(X, Y)


def peeking(X, y):
    plain(X, y)
    numpyro.sample("level", dist.Normal(y.mean(), 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": partial(plain, site="score")}, "'eta'"),
        ({"reference": partial(plain, shape=lambda eta: eta[:, None])}, r"shape \(60,\)"),
        ({"reference": partial(plain, observed="obs")}, "site 'y'"),
        ({"reference": partial(plain, law=lambda eta: dist.Normal(eta).to_event(1))}, "one term"),
        ({"reference": partial(plain, law=lambda eta: dist.LogNormal(eta))}, "not finite"),
        ({"reference": peeking}, "'level' depends"),
        ({"reference": lambda X, y, dose: None}, "'dose'"),
        ({"reference": lambda X: None}, "no 'y'"),
        ({"reference": "lasso"}, "horseshoe"),
        ({"reference": Reference(plain, kernel=HMC(plain))}, "its class"),
        ({"reference": Reference(plain, guide=AutoNormal(plain))}, "its class"),
        ({"reference": Reference(plain, kernel=HMC, guide=AutoNormal)}, "either"),
        ({"reference": Reference(plain, blocks=[0] * 120)}, "'spans'"),
        ({"reference": Reference("ridge", blocks=[0, 1])}, "120 columns"),
        ({"reference": Reference("ridge", blocks={"a": ["x0"]})}, "'x1'"),
        ({"reference": plain, "k": None}, "finite k"),
        ({"reference": plain, "n_screened": 0}, "n_screened"),
        ({"n_screened": 5}, "Name a reference"),
    ],
)
def test_a_broken_contract_is_refused_before_any_sampling(options, message, folds):
    with pytest.raises(InputError, match=message):
        PanelRegressor(**options).fit(X, Y)
    assert not folds


@pytest.mark.extended
def test_chains_are_run_longer_and_then_refused():
    def fit(**options):
        return PanelRegressor(3, reference=Reference(plain, **options), n_screened=4).fit(X, Y)

    assert set(fit(num_samples=25).selected_) == ACTIVE  # Too few for 100 effective draws.
    with pytest.raises(InputError, match="not converged after 128 draws"):
        fit(
            num_samples=8,
            num_warmup=0,
            kernel=partial(HMC, step_size=1e-3, num_steps=1, trajectory_length=None),
        )


@pytest.mark.extended
@pytest.mark.parametrize(
    "engine",
    [
        {"kernel": Slice},
        {"guide": AutoNormal, "optimizer": optax.adam(optax.cosine_decay_schedule(0.05, 3000))},
        {"guide": AutoDelta},
    ],
)
def test_other_engines_agree_with_nuts(engine):
    def predicted(**engine):
        model = PanelRegressor(3, reference=Reference(plain, **engine), n_screened=6)
        return model.fit(X, Y).predict(NEW)

    assert np.std(predicted(**engine) - predicted()) < 0.05 * Y.std()


@pytest.mark.extended
@pytest.mark.parametrize(
    ("reference", "outcome"),
    [
        ("horseshoe", "number"),
        ("horseshoe", "time"),
        ("horseshoe", "two"),
        ("horseshoe", "ordered"),
        ("ridge", "three"),
    ],
)
def test_the_ready_programs_find_the_signal_beside_a_covariate(reference, outcome):
    simulate = simulate_panel_survival if outcome == "time" else simulate_panel
    X, y, truth = simulate(120, 60, n_active=2, effect=1.2, n_confounded=5)
    X.iloc[::9, 7] = np.nan
    options = {"reference": reference, "n_screened": 12, "covariates": ["age"]}
    if outcome in ("number", "time"):
        model = (PanelRegressor if outcome == "number" else PanelSurvival)(2, **options)
    else:
        model = PanelClassifier(2, ordered=outcome == "ordered", **options)
        y = pd.qcut(y, 2 if outcome == "two" else 3, labels=False)
    assert set(model.fit(X, y).selected_) == set(truth["active"])


@pytest.mark.extended
def test_a_scale_for_each_block_keeps_a_large_useless_assay_from_drowning_a_small_one():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(380, 1010))).add_prefix("rna ")
    X.columns = [f"protein {j}" for j in range(10)] + list(X.columns[10:])
    y = X.iloc[:, :10].sum(axis=1) / 2 + rng.normal(size=380)

    def error(blocks):
        model = PanelRegressor(10, reference=Reference("ridge", blocks=blocks)).fit(X[:80], y[:80])
        return np.std(y[80:] - model.predict(X[80:]))

    assert error(lambda name: name.split()[0]) < 0.8 * error(None)


def test_the_command_line_takes_a_program_from_a_file(folds, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(X).add_prefix("g").assign(grade=np.where(Y > 0, "high", "low")).to_csv("s.csv")
    Path("mine.py").write_text(f"from {__name__} import plain as program")
    fit = ["fit", "s.csv", "--label", "grade", "--out", "model", "--n-screened", "8", "--reference"]
    assert main([*fit, "mine.py:program"]) == 0
    assert hdbayes.load("model").reference == "plain, by NUTS"
    assert main(["export", "model", "--out", "page.html"]) == 0
    Path("model").unlink()
    Path("assays.csv").write_text("".join(f"g{j},{'ab'[j < 5]}\n" for j in range(120)))
    assert main([*fit, "ridge", "--feature-groups", "assays.csv"]) == 0
    assert [span.X.shape[1] for span in folds[-1]["spans"]] == [8, 5]
    Path("model").unlink()
    Path("broken.py").write_text("1 / 0")
    faults = {"mine.py:progam": "'program'", "mine.py": "FILE.py:NAME", "broken.py:a": "ZeroDiv"}
    for given, message in faults.items():
        assert main([*fit, given]) != 0
        assert message in capsys.readouterr().err
