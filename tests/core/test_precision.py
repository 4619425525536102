"""One process may use float32 and float64 in turn, on the same NumPy arrays."""

import jax
import numpy as np
import pytest

from hdbayes.core.precision import in_float64
from hdbayes.kernels import Schedule, run_chains
from hdbayes.selection import correlation_drop, f_drop


def held_in_float32(array):
    """A compiled function, which keeps JAX's float32 copy of the array alive."""
    function = jax.jit(lambda x: x * array)
    function(1.0)
    return function


def test_an_entry_point_reads_a_users_array_in_full():
    array = np.array([0.1])
    _holder = held_in_float32(array)
    assert in_float64(jax.jit(lambda x: x + 0))(array)[0] == 0.1


def test_chains_read_their_data_and_states_in_full():
    array = np.array([0.1])
    _holder = held_in_float32(array)
    with jax.enable_x64(True):
        chains = run_chains(
            lambda _, x, data, __: (x, x + data), jax.random.key(0), [array], array, Schedule(0, 1)
        )
    assert chains.draws.item() == 0.2


@pytest.mark.parametrize("first", [False, True], ids=["float32 first", "float64 first"])
@pytest.mark.parametrize("kind", ["f", "traced f", "correlation"])
def test_a_drop_curve_serves_both_precisions(kind, first):
    sizes = [7, 9 + first]
    curve = (
        correlation_drop(sizes, 0.4)
        if kind == "correlation"
        else f_drop(sizes, 3.0, signal_df=3, noise_df=6)
    )

    def log_drop(value):
        return (
            f_drop(sizes, 3.0 * value, signal_df=3, noise_df=6) if kind == "traced f" else curve
        )(value)

    compiled, found = [], {}
    for x64 in (first, not first):
        with jax.enable_x64(x64):
            compiled.append(jax.jit(lambda value: log_drop(value)))
            found[x64] = np.asarray(compiled[-1](1.0))
    assert (found[False].dtype, found[True].dtype) == (np.float32, np.float64)
    assert found[False] == pytest.approx(found[True], rel=1e-3)
