import arviz as az
import numpy as np
import pytest
from scipy import signal

from hdbayes import ConvergenceWarning
from hdbayes.core.diagnostics import bulk_ess, check_convergence, rhat


@pytest.mark.parametrize("length", [11, 900])
def test_they_equal_those_of_arviz(length):
    noise = np.random.default_rng(length).normal(size=(4, length))
    series = [signal.lfilter([1], [1, -memory], noise) for memory in (-0.9, 0, 0.7, 0.99)]
    series += [noise + np.eye(4, 1), noise * [[1], [1], [1], [0.1]], 1.0 * (noise > 0.3)]
    draws = np.dstack(series)
    np.testing.assert_allclose(rhat(draws), [az.rhat(each) for each in series], rtol=1e-9)
    np.testing.assert_allclose(bulk_ess(draws), [az.ess(each) for each in series], rtol=1e-9)


def test_a_chain_frozen_at_the_centre_is_noticed():
    draws = np.random.default_rng(0).normal(size=(4, 1000))
    draws[0] = 0
    with pytest.warns(ConvergenceWarning, match=r"x \(R-hat 1.5"):
        assert not check_convergence({"x": draws})


def test_what_never_moves_has_converged():
    assert (rhat(np.ones((2, 50))), bulk_ess(np.ones((2, 50)))) == (1, 100)


def test_one_chain_that_drifts_is_noticed():
    noise = np.random.default_rng(0).normal(size=(1, 1001))
    assert rhat(noise) < 1.01 < 1.2 < rhat(noise + np.linspace(0, 4, 1001))
