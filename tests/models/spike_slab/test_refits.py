import numpy as np
import pytest
from numpy.testing import assert_allclose

from hdbayes.experiments.spike_slab import read_table, table_folds
from hdbayes.models.spike_slab import SpikeSlabRegressor
from hdbayes.models.spike_slab.refits import has_lookalikes, held_out_widening, refit


def test_only_a_likely_feature_with_a_double_in_another_group_counts():
    X, alone = np.random.default_rng(0).normal(size=(15, 300)), np.arange(300)
    first, second = np.eye(300)[:2]
    assert not has_lookalikes(X, alone, first)
    X[:, 7] = 0.1 * X[:, 7] - X[:, 0]
    assert has_lookalikes(X, alone, first)
    assert not has_lookalikes(X, alone, second)
    assert not has_lookalikes(X, np.where(alone == 7, 0, alone), first)


def test_with_every_group_included_the_widening_is_that_of_ridge_regression():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(15, 24)), rng.normal(size=15)
    options = {"noise_variance": 0.5, "slab_variance": 0.1, "inclusion": 1 - 1e-9}
    state = SpikeSlabRegressor(standardize=False, **options).fit(X, y)._learned

    def ridge(train, test):
        Z, level = X - X[train].mean(axis=0), y[train].mean()
        covariance = np.linalg.inv(Z[train].T @ Z[train] / 0.5 + np.eye(24) / 0.1)
        mean = level + Z[test] @ covariance @ Z[train].T @ y[train] / 0.5
        return mean, np.sum(Z[test] @ covariance * Z[test], axis=1) + 0.5 * (1 + 1 / train.sum())

    claimed = np.concatenate([ridge(~one, one)[1] for one in np.eye(15, dtype=bool)])
    squares = [(y[b] - ridge(a, b)[0]) ** 2 / claimed[b] for a, b in table_folds(15)]
    errors = refit(X, y, np.arange(24), state.approximation.hyper, state.measurements).errors
    found = held_out_widening(state.approximation, state.measurements, errors)
    assert found == pytest.approx(np.mean(squares), rel=1e-6)


def test_a_group_that_one_sample_chose_over_its_double_is_not_sure():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 6))
    X[:, 1] = X[:, 0]
    X[7, 1] += 3
    y = X[:, 0] + 0.3 * rng.normal(size=40)
    plain, model = (SpikeSlabRegressor(robust=robust).fit(X, y) for robust in (False, True))
    assert plain.inclusion_[0] > 0.99
    assert 0.5 < model.inclusion_[0] < 0.95
    assert model.coef_std_[1] > plain.coef_std_[1]
    assert_allclose(np.diag(model.coef_covariance() @ np.eye(6)), model.coef_std_**2)
    drawn = model.to_arviz()["posterior"]["coef"].std(["chain", "draw"])
    assert_allclose(drawn, model.coef_std_, rtol=0.1)


def test_a_wild_response_is_pulled_in():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 8))
    y = X[:, 0] + 0.3 * rng.normal(size=60)
    y[5] = 10
    plain, model = (SpikeSlabRegressor(robust=robust).fit(X, y) for robust in (False, True))
    assert plain.noise_variance_ > 5 * model.noise_variance_
    assert model.inclusion_[0] > 0.99
    assert_allclose([model.coef_[0], model.intercept_], [1, 0], atol=0.15)
    assert "pulled in row '5'" in model.summary()


@pytest.mark.parametrize("kind", ["explained", "long tail"])
def test_other_extreme_responses_stay(kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 4))
    X[:2, 0] = 20, 25
    y = X[:, 0] + rng.normal(size=100) if kind == "explained" else rng.lognormal(0, 2, 100)
    plain, model = (SpikeSlabRegressor(robust=robust).fit(X, y) for robust in (False, True))
    assert_allclose(model.predict(X), plain.predict(X))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["regression/bardet", "continuous/liver_toxicity_alt"])
def test_no_fold_is_sure_of_a_group_that_another_drops(public_data, name):
    X, y, groups = read_table(public_data / f"{name}.csv.gz")
    model = SpikeSlabRegressor(groups if "bardet" in name else None)
    chances = np.array([model.fit(X[a], y[a]).inclusion_ for a, _ in table_folds(len(y))])
    assert chances[:, chances.min(axis=0) < 0.5].max() < 0.95


@pytest.mark.slow
@pytest.mark.parametrize("held_out", [None, 2], ids=["all", "a fold whose fixed point vanishes"])
def test_riboflavin_converges_and_is_widened(public_data, held_out):
    X, y, _ = read_table(public_data / "continuous" / "riboflavin.csv.gz")
    rows = np.arange(len(y)) % 5 != held_out
    model = SpikeSlabRegressor().fit(X[rows], y[rows])
    assert model.converged_
    assert "look-alikes" in model.summary()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hdbayes.DataWarning")
@pytest.mark.parametrize("seed", [0, 7, 11, 14, 23])
def test_many_sets_of_correlated_genes_converge(public_data, seed):
    X, y, _ = read_table(public_data / "continuous" / "liver_toxicity_alt.csv.gz")
    rng = np.random.default_rng(seed)
    sets = [rng.choice(X.shape[1], rng.integers(10, 40)) for _ in range(60)]
    assert SpikeSlabRegressor(sets).fit(X, y).converged_
