"""The space of models: its members, their prior, and the moves between them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import chain, combinations
from math import comb, log
from typing import NamedTuple, TypeAlias, TypeVar

from hdbayes.core.archive import record

T = TypeVar("T")

#: Two predictors' positions, the lower first.
Pair: TypeAlias = tuple[int, int]

OUT, LINEAR, SMOOTH = 0, 1, 2

# Swaps grow as the square of the pairs, and wide moves reach the same models in two steps.
_MOST_PAIRS_SWAPPED = 4
# Among more predictors than this, a new pair must start from one that is in the model.
_MOST_PREDICTORS_PAIRED_BLIND = 64


@record("bwise.structure")
class Structure(NamedTuple):
    """One model: its predictors, the smooth ones, its pairs, and those with a tensor block."""

    included: frozenset[int] = frozenset()
    smooth: frozenset[int] = frozenset()
    pairs: frozenset[Pair] = frozenset()
    tensors: frozenset[Pair] = frozenset()

    def form(self, j: int) -> int:
        """`OUT`, `LINEAR` or `SMOOTH`. A factor in the model counts as linear."""
        return (j in self.included) + (j in self.smooth)

    def with_form(self, j: int, form: int) -> "Structure":
        """Change one predictor, and drop the pairs and tensor blocks that needed it."""
        if form == SMOOTH:
            return self._replace(included=self.included | {j}, smooth=self.smooth | {j})
        own = {pair for pair in self.pairs if j in pair}
        smooth, tensors = self.smooth - {j}, self.tensors - own
        if form == LINEAR:
            return Structure(self.included | {j}, smooth, self.pairs, tensors)
        return Structure(self.included - {j}, smooth, self.pairs - own, tensors)

    def with_pair(self, pair: Pair) -> "Structure":
        """Add a pair, and as linear effects those of its predictors that were out."""
        return Structure(self.included.union(pair), self.smooth, self.pairs | {pair}, self.tensors)

    def without_pair(self, pair: Pair) -> "Structure":
        return Structure(self.included, self.smooth, self.pairs - {pair}, self.tensors - {pair})

    def smooth_pairs(self) -> list[Pair]:
        """The pairs that could have a tensor block."""
        return [pair for pair in self.pairs if self.smooth.issuperset(pair)]


@dataclass(frozen=True)
class Space:
    """The models that a fit may choose among."""

    candidates: tuple[int, ...]
    smoothable: frozenset[int]
    barred: frozenset[Pair] = frozenset()
    overlap: bool = True
    max_pairs: int | None = None
    tensor: bool = True
    wide_moves: bool = True
    uniform_prior: bool = False

    def allows(self, pairs: frozenset[Pair]) -> bool:
        """Whether a model may hold these pairs together."""
        return (
            (self.max_pairs is None or len(pairs) <= self.max_pairs)
            and (self.overlap or len(set(chain(*pairs))) == 2 * len(pairs))
            and self.barred.isdisjoint(pairs)
        )

    def log_prior(self, model: Structure) -> float:
        """Up to a constant. Each count is uniform, so that many candidates buy no false terms."""
        if self.uniform_prior:
            return 0.0
        return (
            _log_subset_prior(len(model.included), len(self.candidates))
            + _log_subset_prior(len(model.smooth), len(model.included & self.smoothable))
            + _log_subset_prior(len(model.pairs), comb(len(model.included), 2))
            - (log(2) * len(model.smooth_pairs()) if self.tensor else 0.0)
        )

    def neighbours(self, model: Structure) -> list[Structure]:
        """The models one move away (thesis, section 1.4), in a fixed order."""
        regrouped = chain(self._additions(model), self._swaps(model))
        moves = chain(
            self._changes_of_form(model),
            (other for other in regrouped if self.allows(other.pairs)),
            map(model.without_pair, sorted(model.pairs)),
            self._tensor_flips(model),
        )
        return list(moves)

    def __iter__(self) -> Iterator[Structure]:
        """Every model."""
        for included in _subsets(self.candidates):
            possible = sorted(set(combinations(sorted(included), 2)) - self.barred)
            most = len(possible) if self.overlap else len(included) // 2
            most = most if self.max_pairs is None else min(most, self.max_pairs)
            for pairs in filter(self.allows, _subsets(possible, most)):
                for smooth in _subsets(sorted(included & self.smoothable)):
                    plain = Structure(included, smooth, pairs)
                    for tensors in _subsets(plain.smooth_pairs() if self.tensor else ()):
                        yield plain._replace(tensors=tensors)

    def _changes_of_form(self, model: Structure) -> Iterator[Structure]:
        paired = set(chain(*model.pairs))
        for j in self.candidates:
            for form in (OUT, LINEAR, SMOOTH) if j in self.smoothable else (OUT, LINEAR):
                distance = abs(form - model.form(j))
                small = distance == 1 and not (form == OUT and j in paired)
                if small or (distance and self.wide_moves):
                    yield model.with_form(j, form)

    def _additions(self, model: Structure) -> Iterator[Structure]:
        blind = len(self.candidates) <= _MOST_PREDICTORS_PAIRED_BLIND
        for pair in combinations(self.candidates if self.wide_moves else sorted(model.included), 2):
            if pair not in model.pairs and (blind or not model.included.isdisjoint(pair)):
                yield model.with_pair(pair)

    def _swaps(self, model: Structure) -> Iterator[Structure]:
        if self.wide_moves and len(model.pairs) > _MOST_PAIRS_SWAPPED:
            return
        for (a, b), (c, d) in combinations(sorted(model.pairs), 2):
            if len({a, b, c, d}) < 4:
                continue
            rest = model.without_pair((a, b)).without_pair((c, d))
            for first, second in ((c, d), (d, c)):
                new = {(a, first), (min(b, second), max(b, second))}
                if new.isdisjoint(model.pairs):
                    yield rest._replace(pairs=rest.pairs | new)

    def _tensor_flips(self, model: Structure) -> Iterator[Structure]:
        for pair in sorted(model.smooth_pairs()) if self.tensor else ():
            yield model._replace(tensors=model.tensors ^ {pair})


@cache
def _log_subset_prior(size: int, among: int) -> float:
    return -log((among + 1) * comb(among, size))


def _subsets(items: Iterable[T], largest: int | None = None) -> Iterator[frozenset[T]]:
    pool = tuple(items)
    for size in range(1 + (len(pool) if largest is None else largest)):
        yield from map(frozenset, combinations(pool, size))
