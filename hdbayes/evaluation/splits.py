"""Which samples each fit learns from, and which it is tested on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hdbayes.core.errors import InputError, counted
from hdbayes.core.folds import assign_folds
from hdbayes.core.options import check_integer
from hdbayes.core.types import Data, NDArray
from hdbayes.models.protocol import Model


class Split(NamedTuple):
    """Row masks over all samples."""

    train: NDArray
    test: NDArray
    repeat: int
    fold: int


@dataclass(frozen=True)
class Plan:
    """How to divide samples. `gap` makes contiguous blocks, with so many rows unused beside."""

    folds: int | str
    repeats: int
    seed: int
    groups: NDArray | None = None
    gap: int | None = None
    batches: NDArray | None = None

    def __post_init__(self) -> None:
        if self.folds not in ("loo", "batch"):
            check_integer("folds (unless 'loo' or 'batch')", self.folds, minimum=2)
        if self.folds == "batch" and self.batches is None:
            raise InputError(
                "--folds batch needs a model that keeps a panel, and two or more batches: name "
                "their column with --batch, or give several files."
            )
        if check_integer("repeats", self.repeats) > 1 and (
            isinstance(self.folds, str) or self.gap is not None
        ):
            raise InputError("Leave-one-out and blocked folds cannot be shuffled, so not repeated.")

    def splits(self, strata: NDArray, rows: NDArray | None = None) -> list[Split]:
        """Divide `rows` (by default all). The first repeat is unshuffled."""
        members = np.arange(len(strata)) if rows is None else np.flatnonzero(rows)
        groups = None if self.groups is None else self.groups[members]
        splits = []
        for repeat in range(self.repeats):
            if self.folds == "batch" and self.batches is not None:
                folds = self.batches[members]
            else:
                folds = self._assign(strata[members], groups, repeat)
            for number, fold in enumerate(np.unique(folds)):
                train, test = np.zeros((2, len(strata)), bool)
                train[members], test[members] = folds != fold, folds == fold
                if self.gap is not None and groups is None:
                    first, last = np.flatnonzero(test)[[0, -1]]
                    train[max(0, first - self.gap) : last + self.gap + 1] = False
                if self.groups is not None:  # A group may span batches.
                    train &= ~np.isin(self.groups, self.groups[test])
                splits.append(Split(train, test, repeat, number))
        if min(split.train.sum() for split in splits) < 2:
            unit = counted(len(members), "sample")
            unit += "" if groups is None else f" in {counted(len(set(groups)), 'group')}"
            raise InputError(f"{unit} are too few to cross-validate.")
        return splits

    def describe(self, *, stratified: bool) -> str:
        """The scheme in words."""
        if self.folds == "batch":
            return "leave-one-batch-out cross-validation"
        if self.folds == "loo":
            return f"leave-one-{'' if self.groups is None else 'group-'}out cross-validation"
        kind = "stratified " * stratified
        if self.gap is not None:
            kind = "blocked "
        if self.groups is not None:
            kind = "grouped "
        repeated = f", repeated {self.repeats} times" * (self.repeats > 1)
        return f"{kind}{self.folds}-fold cross-validation{repeated}"

    def _assign(self, strata: NDArray, groups: NDArray | None, repeat: int) -> NDArray:
        if isinstance(self.folds, str):
            return np.arange(len(strata)) if groups is None else groups
        if self.gap is not None and groups is None:
            return np.arange(len(strata)) * self.folds // len(strata)
        rng = np.random.default_rng([self.seed, repeat]) if repeat else None
        return assign_folds(strata, self.folds, groups=groups, rng=rng)


def gather(splits: list[Split], parts: Sequence[dict[Any, NDArray]]) -> dict[Any, NDArray]:
    """`by_sample`, for each of several named parts."""
    return {name: by_sample(splits, [part[name] for part in parts]) for name in parts[0]}


def by_sample(splits: list[Split], parts: Sequence[Any]) -> NDArray:
    """One array with the leading axes (repeats, samples), from each fold's part."""
    shape = (splits[-1].repeat + 1, len(splits[0].test), *parts[0].shape[1:])
    whole = np.empty(shape, parts[0].dtype)
    for split, part in zip(splits, parts, strict=True):
        whole[split.repeat, split.test] = part
    return whole


def overlap_gap(model: Model, X: Data) -> int | None:
    """How many neighbours a window shares symbols with, if the rows slide along a sequence.

    Separate sequences, one a row, overlap nothing, and may well be sorted by class.
    """
    if not model.traits.sequences:
        return None
    symbols = np.asarray(X)
    slides = (symbols[1:, :-1] == symbols[:-1, 1:]).all(axis=1)
    return symbols.shape[1] if 2 * slides.sum() > len(slides) else None
