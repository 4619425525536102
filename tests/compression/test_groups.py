import time
from collections import Counter, defaultdict
from itertools import combinations
from math import comb

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hdbayes import InputError
from hdbayes.compression import compress, list_patterns
from hdbayes.compression.symbols import UNSEEN, Alphabet
from tests.helpers import reference


def patterns_of(row, order, kind):
    for size in range(order + 1):
        every = combinations(range(len(row)), size)
        for columns in every if kind == "table" else [range(len(row) - size, len(row))]:
            yield tuple((column, row[column]) for column in columns)


def brute_force(X, order, kind):
    """The cases that match each pattern."""
    cases = defaultdict(tuple)
    for index, row in enumerate(X.tolist()):
        for pattern in patterns_of(row, order, kind):
            cases[pattern] += (index,)
    return cases


def tally(sets_of_cases, counts):
    pairs = zip(sets_of_cases, counts, strict=True)
    return Counter({(cases, o): n for cases, row in pairs for o, n in enumerate(row) if n})


def cases_of(found):
    return [tuple(np.flatnonzero(row).tolist()) for row in found.cases.toarray()]


@st.composite
def problems(draw):
    n_columns = draw(st.integers(1, 5))

    def rows(most, symbols):
        shape = st.tuples(st.integers(1, most), st.just(n_columns))
        return arrays(int, shape, elements=st.integers(0, symbols), fill=st.nothing())

    symbols, kind = draw(st.integers(1, 2)), draw(st.sampled_from(["sequence", "table"]))
    return (
        draw(rows(12, symbols)),
        draw(rows(4, symbols + 1)),
        draw(st.integers(1, n_columns)),
        kind,
    )


@pytest.mark.parametrize("case", reference("compression")["cases"], ids=lambda case: case["name"])
def test_reference_counts(case):
    kind = "sequence" if case["model"] == "sequence" else "table"
    for order, expected in enumerate(case["by_order"], start=1):
        found = compress(case["X"], order, kind)
        assert [found.n_patterns, found.n_groups] == expected
    known = {tuple(group["rows"]): group["counts"] for group in case["groups"]}
    assert dict(zip(cases_of(found), found.counts.tolist(), strict=True)) == known


@settings(max_examples=150)
@given(problems())
def test_groups_and_matches_agree_with_brute_force(problem):
    X, new, order, kind = problem
    found, truth = compress(X, order, kind), brute_force(X, order, kind)
    cases = cases_of(found)
    assert (found.n_patterns, found.n_groups) == (len(truth), len(set(truth.values())))
    assert tally(cases, found.counts) == Counter((c, len(p)) for p, c in truth.items())
    assert len(set(list_patterns(X, order, kind).groups)) == found.n_groups

    for group, members in enumerate(cases):
        assert tuple(np.flatnonzero(found.layers[found.index.layer[group]] == group)) == members
        items = found.index.items(group, found.codes)
        shortest = tuple((c, int(found.alphabet.symbols[c][code])) for c, code in items)
        assert truth[shortest] == members
        assert len(shortest) == np.argmax(found.counts[group] > 0)

    match = found.match(new)
    for index, row in enumerate(new.tolist()):
        counts = found.counts * match.whole.toarray()[index][:, None]
        counts[match.groups[match.rows == index]] += match.matched[match.rows == index]
        expected = Counter((truth.get(p, ()), len(p)) for p in patterns_of(row, order, kind))
        assert tally([*cases, ()], [*counts, match.unseen[index]]) == expected


@settings(max_examples=50)
@given(problems())
def test_a_training_row_draws_no_pattern_afresh(problem):
    X, _, order, kind = problem
    match = compress(X, order, kind).match(X)
    assert len(match.rows) == 0
    assert not match.unseen.any()


@settings(max_examples=50)
@given(problems())
def test_children_partition_their_parent(problem):
    X, _, order, kind = problem
    found = compress(X, order, kind)
    cases = found.cases.toarray().astype(int)
    for members, sizes in found.families():
        assert len(set(members)) == len(members)
        for family in np.split(members, np.cumsum(sizes))[:-1]:
            assert len(family) >= 3
            np.testing.assert_array_equal(cases[family[0]], cases[family[1:]].sum(axis=0))


def test_astronomical_counts_are_exact():
    X = np.random.default_rng(0).integers(2, size=(2, 80))
    found = compress(X, 80, "table")
    assert found.n_patterns == 2 * 2**80 - 2 ** int(np.sum(X[0] == X[1]))
    assert not found.match(X).unseen.any()
    assert found.match(X + 2).unseen[0, 40] == pytest.approx(comb(80, 40))


def test_too_many_groups_is_a_quick_error_that_names_an_order():
    X = np.random.default_rng(0).integers(3, size=(1000, 60))
    began = time.process_time()
    with pytest.raises(InputError, match=r"max_groups=50,000.*order=2 would fit, with 16,111"):
        compress(X, 10, "table")
    assert time.process_time() - began < 20  # The whole search would never end.
    with pytest.raises(InputError, match="No order would fit"):
        compress(X, 1, "table", max_groups=10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("abc",), "windows"),
        (([[1, 2]], 3), "histories of 3 symbols"),
        (([[1, 2]], 0), "order must be"),
        (([[1, 2]], 1, "tabel"), "Did you mean 'table'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        compress(*arguments)


def test_a_symbol_is_the_same_in_any_type():
    alphabet = Alphabet.of(pd.DataFrame({"dose": [1.0, 2.5, np.nan]}))
    for column in (
        ["1", "2.5", ""],
        [1, "2.5", None],
        np.array([1, 2.5, np.nan], np.float32),
        pd.Categorical(["1.0", "2.5", None]),
        pd.array([1, 2.5, pd.NA], "Float64"),
    ):
        assert alphabet.encode(pd.DataFrame({"dose": column})).ravel().tolist() == [1, 2, 0]
    assert alphabet.encode([["01"], [True]]).ravel().tolist() == [UNSEEN, UNSEEN]
    assert alphabet.describe([(0, 0)], "table") == "dose=(missing)"
