"""A new batch's columns, lined up with the features that a model needs."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdbayes.core.columns import Columns, dense
from hdbayes.core.errors import InputError, counted, listing
from hdbayes.core.features import as_numbers, column_names
from hdbayes.core.genotypes import Recount, recount
from hdbayes.core.sources import BedSource, bed_variants, is_bed
from hdbayes.core.types import Data, NDArray
from hdbayes.data.studies.study import Study
from hdbayes.data.tables.roles import match_features


class Batch(NamedTuple):
    """The needed features under the model's names, and what it took to find them."""

    X: pd.DataFrame
    notes: list[str]


def line_up(
    study: Study, features: NDArray, symbols: Mapping[str, str] = {}, *, allow_absent: bool = False
) -> Batch:
    """Find features by name, under R's renaming too, and count a SNP's other allele if need be.

    Failing that, they are found by their gene `symbols`, or by the study's. A feature that is still
    absent is an error, or with `allow_absent` a column of missing values.
    """
    assert study.features is not None
    wanted, present = list(features), list(study.features)
    counts = None
    if study._other_alleles is None:
        positions = match_features(wanted, present)
    else:
        counts = recount(wanted, present, list(study._other_alleles))
        positions = counts.positions
    found = positions >= 0
    notes = _respellings(wanted, present, positions) if counts is None else _flips(counts)
    by_symbol = _by_symbol(study, features[~found], symbols)
    if by_symbol:
        notes.append(f"Matched {counted(len(by_symbol), 'feature')} by gene symbol.")
    if len(absent := features[~found & ~pd.Index(features).isin(by_symbol)]):
        notes.append(_absence(study, absent, len(features), allow_absent))
    if isinstance(study.X, pd.DataFrame):
        X = study.X.iloc[:, positions[found]].set_axis(features[found], axis=1)
    else:
        X = pd.DataFrame(dense(study.X.take(positions[found])), study.samples, features[found])
    if counts is not None:
        X = pd.DataFrame(counts.apply(X.to_numpy(float)), X.index, X.columns)
    if by_symbol:
        X = pd.concat([X, pd.DataFrame(by_symbol, X.index)], axis=1)
    return Batch(X if found.all() else X.reindex(columns=features), notes)


def first_symbol(symbols: str) -> str:
    """Of a probe's, as in "DDR1 /// MIR4640"."""
    return symbols.partition("//")[0].strip()


def _by_symbol(study: Study, wanted: NDArray, symbols: Mapping[str, str]) -> dict[str, NDArray]:
    """The values of those that can be found so: the mean, where a gene has several probes."""
    if not len(wanted) or not (symbols or study.symbols) or study.features is None:
        return {}
    called = defaultdict(list)
    for position, name in enumerate(study.features):
        for alias in {name, first_symbol(study.symbols.get(name, ""))} - {""}:
            called[alias].append(position)
    probes = {name: called[name] or called[first_symbol(symbols.get(name, ""))] for name in wanted}
    probes = {name: positions for name, positions in probes.items() if positions}
    if not (used := sorted({position for each in probes.values() for position in each})):
        return {}
    if isinstance(study.X, pd.DataFrame):
        values = as_numbers(study.X.iloc[:, used]).astype(float)
    else:
        values = dense(study.X.take(used))
    own = {name: values[:, np.searchsorted(used, each)] for name, each in probes.items()}
    return {name: np.ma.masked_invalid(v).mean(axis=1).filled(np.nan) for name, v in own.items()}


def with_model_names(X: Data, features: NDArray | None, symbols: Mapping[str, str]) -> Data:
    """A frame or a `Study` with the features that it has only by gene symbol added to it."""
    study = X
    if isinstance(X, pd.DataFrame):
        study = Study(X, None, X.index.to_numpy(), column_names(X))
    if features is None or not isinstance(study, Study) or not isinstance(study.X, pd.DataFrame):
        return X
    study = replace(study, features=column_names(study.X))
    if not (
        found := _by_symbol(study, features[~pd.Index(features).isin(study.features)], symbols)
    ):
        return X
    table = pd.concat([study.X, pd.DataFrame(found, study.X.index)], axis=1)
    return replace(X, X=table) if isinstance(X, Study) else table


def with_model_alleles(X: Data, features: NDArray | None) -> Data:
    """Genotypes as a model's own SNPs, each counting the model's allele. Other data unchanged.

    PLINK chooses the counted allele anew for each file.
    """
    if features is None:
        return X
    if isinstance(X, Study) and X._other_alleles is not None and _is_as_read(X):
        return replace(X, X=line_up(X, features).X, features=features, _other_alleles=None)
    if not is_bed(X):
        return X
    names, others = bed_variants(X)
    stored = Columns(BedSource(X), names)
    study = Study(stored, None, X.iid, names, name="The .bed file", _other_alleles=others)
    return line_up(study, features).X


def _is_as_read(study: Study) -> bool:
    """Whether the values are still the file's. A second flip would undo the first."""
    names = study.X.names if isinstance(study.X, Columns) else column_names(study.X)
    return (
        names is not None and study.features is not None and np.array_equal(names, study.features)
    )


def _respellings(wanted: list[str], present: list[str], positions: NDArray) -> list[str]:
    pairs = [(present[p], w) for w, p in zip(wanted, positions, strict=True) if p >= 0]
    renamed = [(theirs, ours) for theirs, ours in pairs if theirs != ours]
    if not renamed:
        return []
    return [
        f"Matched {counted(len(renamed), 'feature')} under another spelling or version, such as "
        f"{renamed[0][0]!r} for {renamed[0][1]!r}."
    ]


def _flips(counts: Recount) -> list[str]:
    n_flipped = int(np.sum(counts.slopes < 0))
    return [f"Flipped {counted(n_flipped, 'SNP')} that count the other allele."] * bool(n_flipped)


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
        remedy = (
            f"It has {listing(study.features, 3)}: is it the right file? To match probes with "
            "symbols, give --annotation."
        )
    raise InputError(f"{study.name} lacks {share}: {listing(absent, 20)}. {remedy}")
