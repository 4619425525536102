"""A new batch's columns, lined up with the features that a model needs."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdbayes.core.columns import dense
from hdbayes.core.errors import InputError, counted, listing
from hdbayes.core.types import NDArray
from hdbayes.data.studies.study import Study
from hdbayes.data.tables.roles import match_features


class Batch(NamedTuple):
    """The needed features under the model's names, and what it took to find them."""

    X: pd.DataFrame
    notes: list[str]


def line_up(study: Study, features: NDArray, *, allow_absent: bool = False) -> Batch:
    """Find features by name, under R's renaming too, and count a SNP's other allele if need be.

    An absent feature is an error, or with `allow_absent` a column of missing values.
    """
    assert study.features is not None
    wanted, present = list(features), list(study.features)
    positions = match_features(wanted, present)
    notes = []
    renamed = [(present[p], w) for w, p in zip(wanted, positions, strict=True) if p >= 0]
    if renamed := [(theirs, ours) for theirs, ours in renamed if theirs != ours]:
        notes.append(
            f"Matched {counted(len(renamed), 'feature')} under another spelling, such as "
            f"{renamed[0][0]!r} for {renamed[0][1]!r}."
        )
    flipped = np.zeros(len(wanted), bool)
    if study._genotypes:
        other_allele = _find_other_alleles(wanted, present)
        flipped = (positions < 0) & (other_allele >= 0)
        positions = np.where(flipped, other_allele, positions)
    found = positions >= 0
    if not found.all():
        notes.append(_absence(study, features[~found], len(features), allow_absent))
    if isinstance(study.X, pd.DataFrame):
        X = study.X.iloc[:, positions[found]].set_axis(features[found], axis=1)
    else:
        X = pd.DataFrame(dense(study.X.take(positions[found])), study.samples, features[found])
    if not found.all():
        X = X.reindex(columns=features)
    if flipped.any():
        X = X.copy()
        X.iloc[:, flipped] = 2 - X.iloc[:, flipped]
        notes.append(f"Flipped {counted(int(flipped.sum()), 'SNP')} that count the other allele.")
    return Batch(X, notes)


def _find_other_alleles(wanted: list[str], present: list[str]) -> NDArray:
    # PLINK writes the allele 0 for a SNP that does not vary, and so hides which one all carry.
    snps = {n.rpartition("_")[0]: i for i, n in enumerate(present) if not n.endswith("_0")}
    return np.array([snps.get(name.rpartition("_")[0], -1) for name in wanted], dtype=np.intp)


def _absence(study: Study, absent: NDArray, n_needed: int, allow_absent: bool) -> str:
    assert study.features is not None
    share = f"{len(absent)} of the model's {counted(n_needed, 'feature')}"
    if allow_absent and len(absent) < n_needed:
        return f"Predicted without {share}, which the file lacks: {listing(absent, 20)}."
    stems = {re.sub(r" #\d+$", "", name) for name in study.features}
    unclear = [name for name in absent if re.sub(r" #\d+$", "", name) in stems]
    remedy = "Add them, or predict from the rest with --allow-absent."
    if unclear:
        remedy = (
            f"{listing(unclear)} is a duplicate name here or in training, and cannot be matched."
        )
    elif len(absent) == n_needed:
        remedy = f"It has {listing(study.features, 3)}: is it the right file?"
    raise InputError(f"{study.name} lacks {share}: {listing(absent, 20)}. {remedy}")
