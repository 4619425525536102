"""Several studies as one, in which each is a batch."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdbayes.core.errors import InputError, counted, listing
from hdbayes.core.types import NDArray
from hdbayes.data.inputs.batch import line_up
from hdbayes.data.studies.study import Study
from hdbayes.outcomes import kind_of

JOINED = "cohort"


def join_studies(studies: Sequence[Study]) -> Study:
    """Join studies on the features that they share, with a field that makes each a batch.

    Features keep the first study's names. They are matched by name, or else by the gene symbols of
    the studies' annotations; several probes of one gene are then averaged.

    Parameters
    ----------
    studies : sequence of Study
        From `read_study`, all with the same kind of outcome.

    Returns
    -------
    Study
        Its field ``cohort`` holds the name of each sample's file.
    """
    if len(studies) == 1:
        return studies[0]
    for study in studies:
        if study.features is None or study.y is None:
            raise InputError(f"To be joined, {study.name} needs an outcome and named features.")
        if kind_of(study.y) is not kind_of(np.asarray(studies[0].y)):
            raise InputError(
                f"The outcome is {kind_of(study.y).target} in {study.name}, but not in "
                f"{studies[0].name}. Say which it is with --task."
            )
    X, notes = _common_features(studies)
    stems = [study.name.partition(".")[0] for study in studies]
    if len(set(stems)) < len(stems):
        stems = [f"{study.name} #{number}" for number, study in enumerate(studies, 1)]
    cohorts = np.repeat(np.array(stems, object), [len(study.samples) for study in studies])
    samples = np.concatenate([study.samples for study in studies])
    if max(Counter(samples).values()) > 1:
        samples = cohorts + ": " + samples
    fields = {
        name: np.concatenate(
            [s.fields.get(name, np.full(len(s.samples), "", object)) for s in studies]
        )
        for name in dict.fromkeys(name for study in studies for name in study.fields)
    }
    batch, first = f"{JOINED} file" if JOINED in fields else JOINED, studies[0]
    return replace(
        first,
        X=X.set_axis(samples),
        y=np.concatenate([study.y for study in studies], dtype=_dtype(first.y)),
        samples=samples,
        features=X.columns.to_numpy(object),
        groups=None if first.groups is None else np.concatenate([s.groups for s in studies]),
        fields=fields | {batch: cohorts},
        name=" + ".join(study.name for study in studies),
        notes=tuple(notes),
        _scale=first._scale if len({study._scale for study in studies}) == 1 else None,
        _reopen=None,
        _other_alleles=None,
        _batch=batch,
    )


def _dtype(y: NDArray | None) -> Any:
    """That of survival carries the coding of its events."""
    return y.dtype if y is not None and y.dtype.names else None


def _common_features(studies: Sequence[Study]) -> tuple[pd.DataFrame, list[str]]:
    first, tables, notes = studies[0], [], []
    assert first.features is not None
    for study in studies:
        try:
            table, said = line_up(study, first.features, first.symbols, allow_absent=True)
        except InputError:
            raise InputError(
                f"{study.name} has none of the features of {first.name}, such as "
                f"{listing(first.features, 3)}. To match probes with symbols, give --annotation."
            ) from None
        tables.append(table)
        matched = [note for note in said if not note.startswith("Predicted")]
        notes += [f"{study.name}: {note}" for note in (*study.notes, *matched)]
    common = np.all([table.notna().any() for table in tables], axis=0)
    if not common.any():
        raise InputError("No feature has values in all the files. Leave out the one that differs.")
    notes.append(f"Joined the files on the {counted(int(common.sum()), 'feature')} that all have.")
    return pd.concat([table.loc[:, common] for table in tables]), notes
