import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special

from hdbayes import ConvergenceWarning, InputError
from hdbayes.core.padding import pad
from hdbayes.experiments.spike_slab import enumerate_models
from hdbayes.models.spike_slab import SpikeSlabRegressor, ep, fitting
from hdbayes.models.spike_slab.basis import choose_basis
from hdbayes.models.spike_slab.groups import encode_feature_groups
from hdbayes.models.spike_slab.problem import Hyperparameters, build_problem
from hdbayes.models.spike_slab.solver import Solver
from tests.helpers import compilations
from tests.models.spike_slab.cases import AS_MEASURED, Case


def run(case, X, annealing_sweeps=0):
    problem = build_problem(X, case.y, case.groups)
    hyper = case.hyper.padded(len(problem.groups))
    sites = ep.prior_sites(problem, hyper)
    return Solver(problem).propagate(hyper, sites, 1e-9, 500, annealing_sweeps=annealing_sweeps)


@pytest.mark.parametrize(("entry", "tolerance"), [("ep_rotated", 2e-5), ("exact", 0.9)])
def test_the_fit_matches_the_reference(case, entry, tolerance):
    model, known = case.fit(), case.known[entry]
    mean, std = model.predict(case.X_new, return_std=True)
    close = min(tolerance, 0.12)
    assert_allclose(model.inclusion_, known["inclusion"], atol=close)
    assert_allclose(model.coef_, known["mean"], atol=close)
    assert_allclose(model.coef_std_**2, known["var"], atol=close)
    assert_allclose(model.log_evidence_, known["log_evidence"], atol=2.5 * close)
    assert_allclose(mean, known["pred_mean"], atol=2.5 * close)
    assert_allclose(std**2 - model.noise_variance_, known["latent_var"], atol=tolerance)


@pytest.mark.parametrize("annealing_sweeps", [0, 30])
def test_without_the_rotation_it_is_the_published_algorithm(x64, case, annealing_sweeps):
    found, known = run(case, case.X, annealing_sweeps), case.known["ep"]
    assert found.converged
    assert found.n_sweeps > annealing_sweeps
    assert_allclose(found.last.mean[: len(case.groups)], known["mean"], atol=1e-7)
    assert_allclose(found.last.log_evidence, known["log_evidence"], atol=1e-7)
    assert_allclose(found.last.gradient, known["grad"], atol=1e-6)


def test_the_gradient_is_that_of_the_refitted_evidence(x64):
    case = Case("tall")  # No site is clipped here.
    noise, slab, prior = case.hyper

    def evidence(shift):
        moved = special.expit(special.logit(prior) + shift[2])
        options = Hyperparameters(noise * np.exp(shift[0]), slab * np.exp(shift[1]), moved)
        return case.fit(**options._asdict(), tol=1e-10).log_evidence_

    slopes = [(evidence(step) - evidence(-step)) / 2e-4 for step in 1e-4 * np.eye(3)]
    basis = choose_basis(
        case.X,
        encode_feature_groups(case.groups, len(case.groups)),
        centre=False,
        standardize=False,
    )
    assert_allclose(run(case, basis.transform(case.X)).last.gradient, slopes, atol=1e-5)


def test_enumeration_matches_the_reference(case):
    exact, known = enumerate_models(case.X, case.y, case.groups, case.hyper), case.known["exact"]
    assert_allclose(exact.inclusion, known["inclusion"], atol=1e-10)
    assert_allclose(exact.mean, known["mean"], atol=1e-10)
    assert_allclose(np.diag(exact.covariance), known["var"], atol=1e-10)
    assert_allclose(exact.log_evidence, known["log_evidence"], atol=1e-10)
    with pytest.raises(InputError, match="at most 12 groups"):
        enumerate_models(np.eye(13), np.ones(13), np.arange(13), case.hyper)


def test_groups_that_are_orthogonal_to_each_other_are_exact():
    rng, groups = np.random.default_rng(0), np.array([0, 0, 0, 1, 2, 2])
    mixing = linalg.block_diag(*(rng.normal(size=(size, size)) for size in np.bincount(groups)))
    X = 3 * np.linalg.qr(rng.normal(size=(12, 6))).Q @ mixing
    y, hyper = X[:, 4] + rng.normal(size=12), Hyperparameters(1.0, 0.7, np.array([0.2, 0.5, 0.7]))
    model = SpikeSlabRegressor(groups, **hyper._asdict(), **AS_MEASURED, tol=1e-11).fit(X, y)
    exact = enumerate_models(X, y, groups, hyper)
    assert_allclose(model.inclusion_, exact.inclusion, atol=1e-9)
    assert_allclose(model.coef_, exact.mean, atol=1e-9)
    assert_allclose(model.log_evidence_, exact.log_evidence, atol=1e-9)


def test_an_intercept_is_a_fit_to_the_contrasts(case):
    contrasts = linalg.helmert(len(case.y))
    options = {"standardize": False, "tol": 1e-9, "inclusion": 0.3, "slab_variance": 1.0}
    model = SpikeSlabRegressor(case.groups, noise_variance=2.0, **options).fit(case.X + 3, case.y)
    twin = SpikeSlabRegressor(case.groups, noise_variance=2.0, fit_intercept=False, **options)
    twin.fit(contrasts @ case.X, contrasts @ case.y)
    assert_allclose(model.coef_, twin.coef_, atol=1e-7)
    assert_allclose(model.log_evidence_, twin.log_evidence_, atol=1e-7)
    mean, std = model.predict(case.X.mean(axis=0, keepdims=True) + 3, return_std=True)
    assert_allclose([mean[0], std[0] ** 2], [case.y.mean(), 2 + 2 / len(case.y)])


def test_a_zero_column_keeps_its_prior():
    case = Case("tall")
    case.X, case.groups = pad(case.X, 30, 13), np.append(case.groups, 6)
    model = case.fit(inclusion=0.4)
    assert_allclose(model.inclusion_, [*case.known["ep_rotated"]["inclusion"], 0.4], atol=1e-5)
    assert_allclose(model.coef_std_[-1] ** 2, 0.4 * case.hyper.slab_variance)


def test_a_run_that_is_cut_short_is_retried_and_reported():
    with pytest.warns(ConvergenceWarning, match="even with annealing"):
        model = Case("wide").fit(max_iter=2)
    assert not model.converged_
    assert model.n_iter_ == 2 + 30 + 2
    assert "did not converge" in model.summary()


def test_the_annealed_retry_rescues_a_run_that_broke_down(x64):
    case = Case("wide")
    problem = build_problem(case.X, case.y, case.groups)
    hyper = case.hyper.padded(len(problem.groups))
    broken = ep.SlabSites(*np.full((3, len(problem.groups)), np.nan))
    found = fitting._converge(Solver(problem), hyper, broken, 0.25, fitting.Stopping(1e-8, 500))
    assert found.converged
    assert_allclose(found.last.mean[:24], case.known["ep"]["mean"], atol=1e-6)


def test_nearby_sizes_and_other_options_share_one_compilation():
    case = Case("wide")
    SpikeSlabRegressor(case.groups).fit(case.X, case.y)
    with compilations() as names:
        SpikeSlabRegressor(case.groups[1:], noise_variance=1).fit(case.X[1:, 1:], case.y[1:])
        case.fit()
    assert not names
