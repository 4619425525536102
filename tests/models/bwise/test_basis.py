from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hdbayes.models.bwise.basis import Basis, Encoding, spline
from hdbayes.models.bwise.evidence import Gram
from hdbayes.models.bwise.predictors import Variable
from hdbayes.models.bwise.space import Structure

UNIT = (0.0, 0.1, 0.5, 0.9, 1.0)
PREDICTORS = (
    Variable("a", (), UNIT, 6),
    Variable("b", (), UNIT, 7),
    Variable("c", (), UNIT, 2),
    Variable("f", ("p", "q", "r")),
    Variable("g", ("s", "t")),
)
BASIS = Basis(Encoding(PREDICTORS, clip=False, level_splines=True))


@pytest.mark.parametrize("m", [3, 5, 7, 12])
def test_spline_roughness_is_that_of_green_and_silverman(m):
    h = 1 / (m - 1)
    Q = np.diff(np.eye(m), 2) / h
    T = h * (2 / 3 * np.eye(m - 2) + (np.eye(m - 2, k=1) + np.eye(m - 2, k=-1)) / 6)
    assert_allclose(spline(m).roughness, (Q @ np.linalg.solve(T, Q.T))[1:-1, 1:-1], atol=1e-7)
    assert_allclose(spline(m)(np.linspace(0, 1, m)), np.eye(m)[:, 1:-1], atol=1e-12)


def test_splines_continue_along_their_tangents():
    for end, outwards in ((0, -1), (1, 1)):
        inside, far = spline(7)(end + outwards * np.array([-1e-7, 2.0]))
        assert_allclose(far / 2, -inside / 1e-7, rtol=1e-5)


def test_modes_are_orthonormal_and_rise_from_zero():
    values = spline(7)((np.arange(2000) + 0.5) / 2000) @ spline(7).modes
    assert_allclose(values.T @ values / 2000, np.eye(3), atol=1e-6)
    assert (values[0] > 0).all()


def test_roughness_is_averaged_over_the_partners_corners():
    pairs = frozenset((0, k) for k in (1, 2, 3, 4))
    columns = BASIS.model_columns([Structure(frozenset(range(5)), frozenset({0}), pairs)])
    theta = np.random.default_rng(0).standard_normal(len(columns))
    x = np.linspace(0, 1, 4001)
    energies = []
    for corner in product((0, 1), (0, 1), (0, 1, 2), (0, 1)):
        atoms = BASIS.atoms(np.array(np.broadcast_arrays(x, *corner), float))
        curvature = np.diff(theta @ BASIS.build(atoms, columns), 2) / x[1] ** 2
        energies.append(np.sum(curvature**2) * x[1])
    assert_allclose(theta @ BASIS.roughness(columns, columns) @ theta, np.mean(energies), rtol=1e-4)


def test_a_tensor_block_has_the_roughness_of_its_two_modes():
    both, pair = frozenset({0, 1}), frozenset({(0, 1)})
    columns = BASIS.model_columns([Structure(both, both, pair, pair)])
    tensor = np.array(["mode" in label for label in BASIS.labels(columns)])
    expected = np.zeros((9, len(columns)))
    sums = np.add.outer(spline(6).mode_roughness, spline(7).mode_roughness)
    expected[:, tensor] = np.diag(sums.ravel())
    assert_allclose(BASIS.roughness(columns[tensor], columns), expected)


@pytest.mark.parametrize("weighted", [False, True])
def test_products_on_demand_equal_the_whole_gram_matrix(weighted):
    rng, n = np.random.default_rng(0), 5000
    atoms = BASIS.atoms(np.vstack([rng.random((3, n)), rng.integers(0, 2, (2, n))]))
    columns = rng.choice(BASIS.n_atoms**2, 60, replace=False)
    weights = rng.random(n) if weighted else np.ones(n)
    response = rng.standard_normal(n)
    response -= response.mean()
    A = BASIS.build(atoms, columns)
    A -= np.average(A, axis=1, weights=weights)[:, None]
    whole, moment = (A * weights) @ A.T, A @ response
    gram = Gram(BASIS, atoms, response, weights if weighted else None)
    assert_allclose(gram.square(columns)[0], whole, atol=1e-8)
    for _ in range(6):
        held, others = rng.permutation(60)[:7], rng.permutation(60)[:25]
        products, moments = gram.cross(columns[held], columns[others])
        assert_allclose(products, whole[np.ix_(held, others)], atol=1e-8)
        assert_allclose(moments, moment[others], atol=1e-8)
