import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from hdbayes import DataWarning, InputError
from hdbayes.models.spike_slab import SpikeSlabRegressor
from hdbayes.models.spike_slab.basis import choose_basis
from hdbayes.models.spike_slab.gibbs import size_blocks
from hdbayes.models.spike_slab.groups import NOWHERE, encode_feature_groups, prior_inclusion

NAMES = np.array(["age", "dose", "site"], dtype=object)
labellings = st.lists(st.integers(-3, 3), min_size=1, max_size=20) | st.lists(
    st.sampled_from(["a", "B", "é", "10", "9"]), min_size=1, max_size=20
)


@given(labellings, st.randoms())
def test_every_form_gives_the_same_groups(labels, random):
    size = len(labels)
    names = np.array([f"gene{index}" for index in range(size)], dtype=object)
    order = random.sample(range(size), size)
    by_name = {names[index]: labels[index] for index in order}
    forms = [
        labels,
        np.array(labels),
        pd.Series(labels, dtype="category"),
        by_name,
        pd.Series(by_name),
        {index: labels[index] for index in order},
        {label: [name for name in by_name if by_name[name] == label] for label in labels},
        {label: np.flatnonzero(np.array(labels) == label) for label in labels},
    ]
    for form in forms:
        distinct, codes, _ = encode_feature_groups(form, size, names)
        assert distinct.tolist() == sorted(set(labels))
        assert distinct[codes].tolist() == labels


@given(labellings)
def test_blocks_hold_every_column_once_under_its_group(labels):
    _, codes, _ = encode_feature_groups(labels, len(labels))
    pairs = [
        (column, group)
        for block in size_blocks(codes)
        for group, members in zip(*block, strict=True)
        for column in members[members != NOWHERE]
    ]
    assert sorted(pairs) == list(enumerate(codes))


@given(labellings, st.sampled_from([True, False, "group"]))
def test_the_rotation_makes_groups_orthogonal_and_mixes_none(labels, standardize):
    codes = (grouping := encode_feature_groups(labels, len(labels))).codes
    X = np.random.default_rng(0).normal(3, 2, (6, len(codes)))
    basis = choose_basis(X, grouping, centre=True, standardize=standardize)
    rotation, Z, same = basis.rotation.toarray(), basis.transform(X), codes == codes[:, None]
    assert_allclose(rotation.T @ rotation, np.eye(len(codes)), atol=1e-12)
    assert not rotation[~same].any()
    assert_allclose((Z.T @ Z)[same & ~np.eye(len(codes), dtype=bool)], 0, atol=1e-9)
    assert not standardize or np.isclose(np.mean(Z**2), 1)


def test_no_groups_means_one_for_each_feature_in_its_own_order():
    labels, codes, _ = encode_feature_groups(None, 3, NAMES[::-1])
    assert (labels.tolist(), codes.tolist()) == (["site", "dose", "age"], [0, 1, 2])


def test_lists_of_columns_are_numbered_groups():
    assert encode_feature_groups([["site", 0], ["dose"]], 3, NAMES)[1].tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([0, 1], "2 labels, but X has 3 features"),
        ([], "0 labels"),
        ("abc", "one label for each feature"),
        (3, "one label for each feature"),
        (np.zeros((3, 1)), r"shape \(3, 1\)"),
        ([0, None, 1], "label of feature 'dose'"),
        ([0.0, 1.0, np.nan], "label of feature 'site'"),
        ({"age": "a", "dose": ["a", "b"], "site": "b"}, "mixes lists"),
        ({"a": ["height"], "b": []}, "No group is given for 3 features.*lacks: 'height'"),
        ({"age": 0, "dose": 1}, "No group is given for 1 feature: 'site'"),
        ({"age": 0, "dose": 1, "sight": 1, "Site": 1}, "lacks: 'sight', 'Site'"),
        ({"age": 0, "dose": 1, "sites": 1}, "Did you mean 'site'"),
        ({"a": [0, 1, 2, 3]}, "numbered from 0 to 2"),
    ],
)
def test_bad_groups_are_explained(groups, message):
    with pytest.raises(InputError, match=message):
        encode_feature_groups(groups, 3, NAMES)


def test_an_annotation_may_cover_more_features_than_the_data():
    with pytest.warns(DataWarning, match="'height'"):
        labels, *_ = encode_feature_groups({"age": 0, "dose": 1, "site": 1, "height": 2}, 3, NAMES)
    assert labels.tolist() == [0, 1]


def test_sets_leave_out_the_features_that_they_do_not_name():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 3)), columns=NAMES)
    with pytest.warns(DataWarning, match="'age'.*left out"):
        model = SpikeSlabRegressor({"a": ["site", "site"], "b": ["dose"]}).fit(X, X @ [0.2, 0, 1])
    assert model.coef_[0] == model.coef_std_[0] == 0
    assert model.feature_index_.tolist() == [1, 2]
    assert model.summary().tables["Coefficients of the likely groups"]["feature"][0] == "site"


@pytest.mark.filterwarnings("ignore::hdbayes.DataWarning")
@pytest.mark.parametrize("engine", ["ep", "gibbs"])
def test_overlapping_sets_are_the_model_of_copied_columns(engine):
    rng = np.random.default_rng(0)
    X, sets = rng.normal(size=(40, 6)), {"a": [0, 1, 2], "b": [2, 3], "c": [3, 4, 5]}
    y = X[:, 2] - X[:, 3] + 0.5 * rng.normal(size=40)
    copied = np.concatenate(list(sets.values()))
    options = {"engine": engine, "num_samples": 500, "num_chains": 2}
    model = SpikeSlabRegressor(sets, **options).fit(X[:35], y[:35]).partial_fit(X[35:], y[35:])
    twin = SpikeSlabRegressor(list("aaabbccc"), **options).fit(X[:, copied], y)
    assert model.groups_[model.inclusion_ > 0.5].tolist() == ["b"]
    assert_allclose(model.inclusion_, twin.inclusion_, atol=1e-6)
    assert_allclose(model.coef_, np.bincount(copied, twin.coef_), atol=1e-6)
    assert_allclose(model.predict_interval(X), twin.predict_interval(X[:, copied]), atol=1e-6)
    assert model.suggest().shape == (6,)
    with pytest.raises(InputError, match="do not overlap"):
        SpikeSlabRegressor(sets, standardize="group").fit(X, y)


def test_priors_go_by_sorted_order_or_by_label():
    by_label = {"site": 0.3, "age": 0.1, "dose": 0.2}
    for form in ([0.1, 0.2, 0.3], by_label, pd.Series(by_label)):
        assert_array_equal(prior_inclusion(form, NAMES), [0.1, 0.2, 0.3])


@pytest.mark.parametrize(
    ("inclusion", "message"),
    [
        (1.0, "below 1"),
        ([0.5, 0.5], "2 values for 3 groups"),
        ([0.5, 0.0, 0.5], "group 'dose'"),
        ({"age": 0.5, "dose": 0.5}, "lacks the group 'site'"),
    ],
)
def test_bad_priors_are_explained(inclusion, message):
    with pytest.raises(InputError, match=message):
        prior_inclusion(inclusion, NAMES)
