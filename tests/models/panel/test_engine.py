"""Each piece of the engine against a plain twin."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

from hdbayes.core.columns import as_columns
from hdbayes.models.links.responses import SlopePrior, response_of
from hdbayes.models.panel import simulate_panel, simulate_panel_survival
from hdbayes.models.panel.passes import ScreenPass, sweep
from hdbayes.models.panel.problem import PanelProblem
from hdbayes.models.panel.projection import choose_features
from hdbayes.models.panel.references import _fit_references
from hdbayes.models.panel.ridge import RIDGES, weighted_ridge
from hdbayes.models.panel.sparse import EXPECTED_EFFECTS, spike_and_slab
from hdbayes.models.pipeline.training import CovariateTable, Training
from hdbayes.outcomes import Continuous
from hdbayes.outcomes.risk_sets import RiskSets
from hdbayes.outcomes.survival import Survival

NONE = np.empty(0, np.intp)


@pytest.mark.parametrize("n_covariates", [0, 2])
def test_the_compressed_reference_is_the_plain_ridge(n_covariates):
    X, y, _ = simulate_panel(30, 70)
    design = np.random.default_rng(1).normal(size=(30, n_covariates))
    design -= design.mean(axis=0)
    side = CovariateTable(pd.DataFrame(design)) if design.shape[1] else None
    problem = PanelProblem.of(Training(Continuous(y), np.ones(30, bool), side=side), Continuous(y))
    (found,) = sweep(as_columns(X), [ScreenPass(problem, 5, True)], NONE, "", False)
    Z, unpenalised = problem.standardise(X)[0], np.column_stack([np.ones(30), design])
    both = np.hstack([unpenalised, Z])
    for split in problem.splits:
        fit = _fit_references(split, found.total / 70, split.net(Z[:, :5]), 0, 70)
        A = both[split.train]
        for j, ridge in enumerate(RIDGES):
            penalty = np.diag([0] * (1 + n_covariates) + [70 * ridge] * 70)
            plain = np.linalg.solve(A.T @ A + penalty, A.T @ y[split.train])[-70:]
            np.testing.assert_allclose(fit.duals[:, j] @ Z[split.train] / 70, plain, atol=1e-9)
            np.testing.assert_allclose(fit.scores[:, j], split.net(Z) @ plain, atol=1e-9)


@pytest.mark.parametrize("width", [6, 40])
def test_weighted_ridge_from_either_side(width):
    X, y, _ = simulate_panel(20, width)
    shares = np.arange(1.0, width + 1)
    for ridge, coef in zip(RIDGES, weighted_ridge(X, y, shares).T, strict=True):
        penalty = np.diag(ridge * shares.sum() / shares)
        np.testing.assert_allclose(coef, np.linalg.solve(X.T @ X + penalty, X.T @ y), atol=1e-8)


def test_the_search_is_plain_forward_selection():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(25, 30)) + rng.normal(size=(25, 1))
    c, S, plain = rng.normal(size=30), 0.7 * X.T @ X / 25 + 0.3 * np.eye(30), [4]

    def explained(kept):
        return c[kept] @ np.linalg.solve(S[np.ix_(kept, kept)], c[kept])

    while len(plain) < 8:
        plain.append(max(set(range(30)) - set(plain), key=lambda j: explained([*plain, j])))
    assert choose_features(X, c[None], 0.3, 8, np.array([4])).tolist() == plain


def test_the_sparse_reference_is_near_the_exact_posterior_mean():
    X, y, _ = simulate_panel(60, 9, n_active=3, effect=0.6)
    X, z = stats.zscore(X), y - y.mean()
    models = [list(kept) for size in range(10) for kept in combinations(range(9), size)]
    means, evidence = np.zeros((len(models), 9)), np.zeros(len(models))
    for row, kept in enumerate(models):
        A = X[:, kept]
        precision = A.T @ A + 5 * np.eye(len(kept))
        means[row, kept] = np.linalg.solve(precision, A.T @ z)
        fit = -30 * np.log(z @ z - z @ X @ means[row])
        evidence[row] = fit - np.linalg.slogdet(precision / 5)[1] / 2
    found = spike_and_slab(X, response_of(Continuous(y), np.empty((60, 0))), 200)
    for expected, coef in zip(EXPECTED_EFFECTS, found.T, strict=True):
        prior = np.array([len(kept) for kept in models]) * np.log(expected / 200)
        exact = special.softmax(evidence + prior) @ means
        np.testing.assert_allclose(coef, exact, atol=0.05)


@pytest.mark.parametrize("noise", [3.0, 0.01])
def test_the_slope_is_integrated_however_narrow_its_posterior(noise):
    rng = np.random.default_rng(0)
    scores = stats.zscore(rng.normal(size=40))
    response = response_of(
        Continuous(1.07 * scores + noise * rng.normal(size=40)), np.empty((40, 0))
    )
    evidence, slope = response.weigh(scores, SlopePrior(-0.2, 0.8, zero=0.25))

    def density(a):
        likelihood = np.exp(response.log_likelihood(a * scores) - evidence)
        return 0.75 * likelihood * stats.lognorm.pdf(a, 0.8, scale=np.exp(-0.2))

    def integral(function):
        return integrate.quad(function, 0, 10, points=[1.05, 1.07, 1.09], limit=200)[0]

    assert integral(density) + slope.chance_of_zero == pytest.approx(1, abs=1e-3)
    assert integral(lambda a: a * density(a)) == pytest.approx(slope.mean, rel=1e-3)


def test_cox_with_ties_and_zero_times():
    X, y, _ = simulate_panel_survival(40, 3, n_active=2, effect=1.0)
    time, event = y["time"].round(1), y["event"]
    assert (time[event] == 0).sum() > 1

    def plain(coef):
        risk = X @ coef
        return sum(
            risk[i] - special.logsumexp(risk[time >= time[i]]) for i in np.flatnonzero(event)
        )

    sets, coef = RiskSets(time, event), np.array([0.5, -1.0, 0.2])
    assert sets.log_likelihood(X @ coef) == pytest.approx(plain(coef))

    def gradient(coef):
        return X.T @ (event - sets.expected(X @ coef))

    np.testing.assert_allclose(gradient(coef), optimize.approx_fprime(coef, plain), atol=1e-4)
    curvature = -optimize.approx_fprime(coef, gradient)
    np.testing.assert_allclose(sets.information(X, X @ coef), curvature, atol=1e-4)
    mode = optimize.minimize(lambda b: 2 * b @ b - plain(b), np.zeros(3)).x
    np.testing.assert_allclose(sets.fit(X, 4.0, np.zeros(40)), mode, atol=1e-4)


def test_inner_folds_keep_groups_together_and_spread_the_events():
    _, y, _ = simulate_panel_survival(60, 5)
    outcome, groups = Survival.of(y, 60), np.arange(60) // 3
    *folds, whole = PanelProblem.of(Training(outcome, np.ones(60, bool), groups), outcome).splits
    assert whole.train.all()
    assert (sum(~fold.train for fold in folds) == 1).all()
    for fold in folds:
        assert not set(groups[fold.train]) & set(groups[~fold.train])
        assert outcome.event[~fold.train].any()
