import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdbayes import InputError
from hdbayes.core.archive import read_archive, write_archive

leaves = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text()
trees = st.recursive(
    leaves | st.frozensets(st.text()),
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(leaves, inner),
    max_leaves=8,
)


def round_trip(path, value):
    write_archive(path, {}, value)
    return read_archive(path).decode()


@given(tree=trees)
def test_plain_values_come_back(tmp_path_factory, tree):
    assert round_trip(tmp_path_factory.getbasetemp() / "tree", tree) == tree


def test_arrays_keep_type_order_and_text(tmp_path):
    arrays = [
        np.arange(6, dtype="f4").reshape(2, 3).T,
        np.array(["é", 1, None], object),
        np.array(["腫"]),
    ]
    for before, after in zip(arrays, round_trip(tmp_path / "a", arrays), strict=True):
        np.testing.assert_array_equal(after, before, strict=True)
    series = pd.Series({"x": 1, "y": 2})
    pd.testing.assert_series_equal(round_trip(tmp_path / "a", series), series)


def test_what_cannot_be_stored_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(InputError, match="cannot be saved"):
        write_archive(tmp_path / "a", {}, [print])
    assert not list(tmp_path.iterdir())
