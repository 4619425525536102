import numpy as np
import pytest

from hdbayes.core.targets import find_wild

AGES = np.random.default_rng(0).normal(60, 10, 80).round()


@pytest.mark.parametrize("slips", [[570], [999], [-999], [610, 6400], [999] * 25, [999, -99]])
def test_slips_are_found_and_nothing_else(slips):
    wild = find_wild(np.concatenate([slips, AGES, [np.nan]]))
    assert wild.nonzero()[0].tolist() == list(range(len(slips)))


@pytest.mark.parametrize(
    "values", [[], [np.nan], [3, 3, 3], [0] * 50 + [1], [0, 1, 10, 100, 1000] * 9, [*range(100)]]
)
def test_codes_doses_and_a_true_99_are_not_wild(values):
    assert not find_wild(np.array(values, float)).any()


def test_a_code_for_missing_is_wild_among_grades():
    assert find_wild(np.array([1, 2, 3, 2, 99])).tolist() == [False] * 4 + [True]


@pytest.mark.parametrize("n", [30, 150])
def test_long_tails_seldom_look_wild(n):
    rng, shape = np.random.default_rng(0), (100, n)
    zeros = rng.lognormal(0, 1, shape) * (rng.random(shape) < 0.3)
    for draws in (rng.lognormal(0, 2, shape), rng.standard_t(3, shape), zeros):
        assert sum(find_wild(values).any() for values in draws) <= 2
