import numpy as np
import pytest

from hdbayes.experiments.spike_slab import read_table, table_folds
from hdbayes.models.spike_slab import SpikeSlabRegressor
from hdbayes.models.spike_slab.lookalikes import has_lookalikes, held_out_widening
from hdbayes.models.spike_slab.problem import Hyperparameters


def test_only_a_likely_feature_with_a_double_in_another_group_counts():
    X, alone = np.random.default_rng(0).normal(size=(15, 300)), np.arange(300)
    first, second = np.eye(300)[:2]
    assert not has_lookalikes(X, alone, first)
    X[:, 7] = 0.1 * X[:, 7] - X[:, 0]
    assert has_lookalikes(X, alone, first)
    assert not has_lookalikes(X, alone, second)
    assert not has_lookalikes(X, np.where(alone == 7, 0, alone), first)
    assert not has_lookalikes(X[:, :10], alone[:10], first[:10])


def test_with_every_group_included_the_widening_is_that_of_ridge_regression():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(15, 24)), rng.normal(size=15)
    X, hyper = X - X.mean(axis=0), Hyperparameters(0.5, 0.1, np.full(24, 1 - 1e-9))

    def ridge(train, test):
        Z, level = X - X[train].mean(axis=0), y[train].mean()
        covariance = np.linalg.inv(Z[train].T @ Z[train] / 0.5 + np.eye(24) / 0.1)
        mean = level + Z[test] @ covariance @ Z[train].T @ y[train] / 0.5
        return mean, np.sum(Z[test] @ covariance * Z[test], axis=1) + 0.5 * (1 + 1 / train.sum())

    claimed = np.concatenate([ridge(~one, one)[1] for one in np.eye(15, dtype=bool)])
    squares = [(y[b] - ridge(a, b)[0]) ** 2 / claimed[b] for a, b in table_folds(15)]
    found = held_out_widening(X, y, np.arange(24), hyper, np.full(24, 0.1), centred=True)
    assert found == pytest.approx(np.mean(squares), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("held_out", [None, 2], ids=["all", "a fold whose fixed point vanishes"])
def test_riboflavin_converges_and_is_widened(public_data, held_out):
    X, y, _ = read_table(public_data / "continuous" / "riboflavin.csv.gz")
    rows = np.arange(len(y)) % 5 != held_out
    model = SpikeSlabRegressor().fit(X[rows], y[rows])
    assert model.converged_
    assert "look-alikes" in model.summary()
