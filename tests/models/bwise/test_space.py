from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from hdbayes import InputError
from hdbayes.models.bwise.formulas import formula_of, parse_terms, terms_of
from hdbayes.models.bwise.predictors import Variable
from hdbayes.models.bwise.space import Space, Structure

SPACE = Space(candidates=(0, 1, 2, 3), smoothable=frozenset({0, 1, 3}))
MODELS = list(SPACE)


def predictors(names):
    return [Variable(name, (), (0, 1), 2 if j == 2 else 7) for j, name in enumerate(names)]


def test_the_prior_sums_to_one():
    assert logsumexp([SPACE.log_prior(model) for model in MODELS]) == pytest.approx(0)


@pytest.mark.parametrize("wide_moves", [False, True])
@pytest.mark.parametrize(
    "limits",
    [{}, {"overlap": False}, {"max_pairs": 2}, {"tensor": False, "barred": frozenset({(1, 2)})}],
)
def test_moves_reach_the_whole_space_and_stay_in_it(wide_moves, limits):
    space = replace(SPACE, wide_moves=wide_moves, **limits)
    reached, frontier = {Structure()}, [Structure()]
    while frontier:
        neighbours = space.neighbours(model := frontier.pop())
        assert len({model, *neighbours}) == 1 + len(neighbours)
        frontier.extend(set(neighbours) - reached)
        reached.update(neighbours)
    assert reached == set(space)
    assert all(space.allows(model.pairs) for model in reached)


def test_the_thesis_moves_are_those_of_section_1_4():
    space = Space((0, 1, 2, 3), frozenset({0}), overlap=False, tensor=False, wide_moves=False)
    named = predictors("abcd")
    expected = [
        "S(a) + a:b + c:d",
        "a:c + b:d",
        "a:d + b:c",
        "a:b + L(c) + L(d)",
        "c:d + L(a) + L(b)",
    ]
    neighbours = space.neighbours(parse_terms(named, "a:b + c:d"))
    assert set(neighbours) == {parse_terms(named, formula) for formula in expected}


@given(st.sampled_from(MODELS), st.lists(st.text("ab (:)+é", min_size=1), min_size=4, max_size=4))
def test_terms_and_formulas_read_back(model, stems):
    named = predictors(f"{j}{stem}{j}" for j, stem in enumerate(stems))
    assert parse_terms(named, set(terms_of(named, model))) == model
    assert parse_terms(named, formula_of(named, model)) == model


@pytest.mark.parametrize(
    "formula", ["L(CD4+)+S(a+b)+CD4+:CD4+L(c)", " L( CD4+ ) +S (a+b)+ CD4 : CD4+\n+ L(c) "]
)
def test_spaces_do_not_matter_and_names_may_hold_a_plus(formula):
    named = predictors(["CD4+", "a+b", "c", "CD4"])
    expected = parse_terms(named, ["L(CD4+)", "S(a+b)", "CD4+:CD4", "L(c)"])
    assert parse_terms(named, formula) == expected


@pytest.mark.parametrize("term", ["S(c)", "a:a", "a::c", "L(z)", "a", "a:b:d", ""])
def test_an_impossible_term_is_named(term):
    with pytest.raises(InputError, match="is not a term"):
        parse_terms(predictors("abcd"), [term])
