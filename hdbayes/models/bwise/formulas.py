"""Models as people read and write them: terms, formulas and the thesis's matrix."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from hdbayes.core.errors import InputError, listing, suggestion
from hdbayes.models.bwise.predictors import Variable
from hdbayes.models.bwise.space import LINEAR, SMOOTH, Pair, Structure

_EMPTY = "1"


def main_term(predictor: Variable, form: int) -> str:
    """``L(x)`` for a linear effect, ``S(x)`` for a smooth one, ``F(x)`` for a factor."""
    letter = "F" if predictor.levels else "S" if form == SMOOTH else "L"
    return f"{letter}({predictor.name})"


def pair_term(predictors: Sequence[Variable], pair: Pair, *, tensor: bool = False) -> str:
    """``a:b``, or ``a::b`` for a pair with a tensor block."""
    return ("::" if tensor else ":").join(predictors[j].name for j in pair)


def terms_of(predictors: Sequence[Variable], model: Structure) -> list[str]:
    """A model's main effects in the order of the columns, and then its pairs."""
    mains = [main_term(predictors[j], model.form(j)) for j in sorted(model.included)]
    pairs = [pair_term(predictors, p, tensor=p in model.tensors) for p in sorted(model.pairs)]
    return mains + pairs


def formula_of(predictors: Sequence[Variable], model: Structure) -> str:
    """The terms as a sum, or ``1`` for the model with an intercept alone."""
    return " + ".join(terms_of(predictors, model)) or _EMPTY


def matrix_of(predictors: Sequence[Variable], model: Structure) -> pd.DataFrame:
    """The upper triangular matrix (3.1) of the thesis."""
    matrix = np.diag([model.form(j) for j in range(len(predictors))])
    for pair in model.pairs:
        matrix[pair] = 1
    names = [predictor.name for predictor in predictors]
    return pd.DataFrame(matrix, index=names, columns=names)


def parse_terms(predictors: Sequence[Variable], terms: str | Iterable[str]) -> Structure:
    """Read a formula or a collection of terms. A pair brings in its predictors."""
    if isinstance(terms, str):
        terms = _split_formula(terms, [each.name for each in predictors])
    # Names may hold brackets and colons, so terms are looked up and not taken apart.
    mains = {
        main_term(predictor, form): (j, form)
        for j, predictor in enumerate(predictors)
        if predictor.width
        for form in (LINEAR, SMOOTH)[: 1 + predictor.can_be_smooth]
    }
    model = Structure()
    for term in (str(term).strip() for term in terms):
        if (main := mains.get(term) or mains.get(_unspaced(term))) is not None:
            j, form = main
            model = model.with_form(j, max(form, model.form(j)))
        elif (paired := _with_pair_term(predictors, model, term)) is not None:
            model = paired
        elif term != _EMPTY:
            raise InputError(
                f"{term!r} is not a term of these data. Write main effects as {listing(mains, 4)} "
                "and pairs as 'a:b', with '+' between terms. A constant column has no term, and "
                f"a factor or a two-valued column cannot be smooth.{suggestion(term, mains)}"
            )
    return model


def _split_formula(formula: str, names: Sequence[str]) -> list[str]:
    """Cut at each plus sign that is not part of a column's name, as it is in ``CD4+``."""
    with_plus = sorted((name for name in names if "+" in name), key=len, reverse=True)
    # A name counts only where it is whole: in "a:CD4+L(b)" the column is CD4, and not CD4+.
    whole_names = [rf"(?<![^\s(:+]){re.escape(name)}(?=\s*(?:[):+]|$))" for name in with_plus]
    tokens = re.finditer("|".join([*whole_names, r"(?P<sign>\+)"]), formula)
    signs = [-1, *(token.start() for token in tokens if token["sign"]), len(formula)]
    return [formula[left + 1 : right] for left, right in pairwise(signs)]


def _unspaced(term: str) -> str:
    """``L( x )`` as ``L(x)``."""
    return re.sub(r"^(\w)\s*\(\s*(.*?)\s*\)$", r"\1(\2)", term)


def _with_pair_term(
    predictors: Sequence[Variable], model: Structure, term: str
) -> Structure | None:
    named = [j for j, each in enumerate(predictors) if each.width and each.name in term]
    for j, k in ((j, k) for j in named for k in named if j != k):
        pair = min(j, k), max(j, k)
        first, second = (re.escape(predictors[i].name) for i in (j, k))
        if re.fullmatch(rf"{first}\s*:\s*{second}", term):
            return model.with_pair(pair)
        if re.fullmatch(rf"{first}\s*::\s*{second}", term) and all(
            predictors[i].can_be_smooth for i in pair
        ):
            smooth = model.with_form(j, SMOOTH).with_form(k, SMOOTH).with_pair(pair)
            return smooth._replace(tensors=smooth.tensors | {pair})
    return None
