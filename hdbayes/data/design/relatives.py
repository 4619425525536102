"""Samples that belong together, found from a column, from their ids and from their values."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.cluster.hierarchy import DisjointSet

from hdbayes.core.errors import listing, warn
from hdbayes.core.features import sample_labels
from hdbayes.core.types import NDArray
from hdbayes.data.design.likeness import Likeness, Links

PERSON = re.compile(
    r"([a-z]*[ ._-])?(patient|pat|pt|subject|subj|donor|individual|participant|animal|mouse|case)s?"
    r"[ ._-]?(submitter.)?(id|uuid|barcode|name|no|nr|num|number|code|identifier)?|mrn|pid|usubjid",
    re.IGNORECASE,
)
#: The stems of ids such as TCGA-A1-A0SB-01A, P07_a and 12T. The values must confirm the others.
_STEMS = r"^(TCGA.\w\w.\w{4}|GTEX.[^\W_]+)", r"^(.*\d)[ ._-][^ ._-]+$", r"^(.*\d)[A-Za-z]{1,4}$"
_DOUBTFUL_STEMS = r"^([^ ._-]+)[ ._-]", r"^(.*\d)[A-Za-z]+\d+$", r"(\d+)\D*$", r"^\D*(\d+)"
_FEWEST_PEOPLE, _FEWEST_GROUPS, _LARGEST_MEAN_SIZE = 5, 10, 25
_FEWEST_FEATURES, _MOST_FEATURES, _MANY_SAMPLES = 30, 4096, 1000
_VALUES = 2**21
_LARGEST_FOUND, _MOST_ID_COLUMNS = 10, 8
#: A link must stand so many standard deviations out, and so high. Faint links are those within
#: large groups, and count only where they join nearly every pair of a group.
_FAINT, _GENEROUS, _STRICT = (4.5, 0.05), (4.5, 0.1), (8.0, 0.25)
_MOST = 0.6  # With relatives for this share of the samples, the study has repeats.
_PROBES_BY_CHANCE = 10  # One row in a hundred has a faint link by chance.
_CONFIRMED = 5.0  # standard errors


def find_groups(
    values: NDArray, strata: NDArray, samples: NDArray | None, fields: Mapping[str, Any]
) -> tuple[NDArray | None, str]:
    """Each sample's group, or None if all are apart; and how that is known."""
    n_samples, likeness = len(values), None
    varying = np.flatnonzero(np.fmax.reduce(values) > np.fmin.reduce(values))
    width = min(len(varying), _MOST_FEATURES, max(_VALUES // n_samples, 64))
    values = values.take(varying[np.linspace(0, len(varying) - 1, width).astype(int)], axis=1)
    if values.shape[1] >= _FEWEST_FEATURES and n_samples >= _FEWEST_GROUPS:
        likeness = Likeness.of(values)
    declared, reasons = np.arange(n_samples), []
    for codes, reason, certain in _declared(samples, fields):
        if certain or (likeness is not None and likeness.within(codes) > _CONFIRMED):
            declared, reasons = codes, [reason]
            break
    groups = _joined(declared, _copies(values, samples), n_samples)
    if likeness is not None:
        groups = _with_look_alikes(groups, likeness, strata, generous=not reasons)
    if (groups != declared).any():
        reasons.append("some are far more alike than the rest")
    return groups if reasons else None, ", and ".join(reasons)


def _declared(
    samples: NDArray | None, fields: Mapping[str, Any]
) -> Iterator[tuple[NDArray, str, bool]]:
    """The groupings that the columns and the ids offer, each with whether it is beyond doubt."""
    by_column = {name: _codes(pd.Series(cells)) for name, cells in fields.items()}
    for name, codes in by_column.items():
        if PERSON.fullmatch(str(name)) and _FEWEST_PEOPLE <= codes.max() + 1 < len(codes):
            yield codes, f"they share their {name!r}", True
    offers = []
    distinct = [name for name, codes in by_column.items() if codes.max() + 1 == len(codes)]
    for column, ids in [
        (None, samples),
        *((name, fields[name]) for name in distinct[:_MOST_ID_COLUMNS]),
    ]:
        if ids is None or not isinstance((ids := pd.Series(np.asarray(ids), dtype=object))[0], str):
            continue
        reason = (
            "their ids share a stem"
            if column is None
            else f"they share the stem of their {column!r}"
        )
        trusted = column is None or bool(PERSON.fullmatch(str(column)))
        for stem in (*_STEMS, *_DOUBTFUL_STEMS):
            offers.append((_codes(ids.str.extract(stem)[0]), reason, trusted and stem in _STEMS))
    offers += [(codes, f"they share their {name!r}", False) for name, codes in by_column.items()]
    # Of the plain stems, one may suit only a few of the ids.
    offers.sort(key=lambda offer: -_n_with_relatives(offer[0]) if offer[2] else 1)
    for codes, reason, certain in offers:
        if max(_FEWEST_GROUPS, len(codes) / _LARGEST_MEAN_SIZE) <= codes.max() + 1 < len(codes):
            yield codes, reason, certain


def _n_with_relatives(groups: NDArray) -> int:
    return int(np.sum(np.bincount(groups)[groups] > 1))


def _codes(cells: pd.Series) -> NDArray:
    """Numbers in order of first appearance. A sample with a gap stands alone."""
    codes = pd.factorize(cells.astype(object).where(~cells.isin(["", "NA"])))[0]
    return pd.factorize(np.where(codes < 0, -1 - np.arange(len(codes)), codes))[0]


def _copies(values: NDArray, samples: NDArray | None) -> Links:
    """Rows that are identical, where chance would not make them so."""
    some = values[:, :: 1 + values.shape[1] // 256]
    levels = np.count_nonzero(np.diff(np.sort(some[:200], axis=0), axis=0) > 0, axis=0)
    telling = np.sum(levels > max(5, min(len(some), 200) / 8)) >= 3
    if not telling:  # Bits and genotypes must depart from the usual in many places.
        telling = np.sum(abs(some - np.median(some[:200], axis=0)) > 0, axis=1) >= 60
    rows = np.flatnonzero(telling & ~np.isnan(some).all(axis=1))
    copy_of = pd.factorize(np.array([some[row].tobytes() for row in rows], object))[0]
    originals = rows[np.unique(copy_of, return_index=True)[1][copy_of]]
    apart = originals != rows
    if apart.any():
        names = sample_labels(samples, len(values))
        pairs = [
            f"{a} = {b}" for a, b in zip(names[originals[apart]], names[rows[apart]], strict=True)
        ]
        warn(f"Some samples are identical, and kept together as by --groups: {listing(pairs, 3)}.")
    return Links(originals[apart], rows[apart], np.ones(apart.sum()))


def _with_look_alikes(
    groups: NDArray, likeness: Likeness, strata: NDArray, *, generous: bool
) -> NDArray:
    """Join by a generous rule if that finds repeats throughout, and otherwise by the strict."""
    n_samples = len(groups)
    largest = int(np.clip(n_samples // 10, 3, _LARGEST_FOUND))
    by_chance = stats.norm.isf(0.01 / n_samples)
    faint, low, high = (
        max(likeness.centre + max(sds, by_chance) * likeness.spread, least)
        for sds, least in (_FAINT, _GENEROUS, _STRICT)
    )
    if n_samples > _MANY_SAMPLES:  # All pairs cost much, so a few rows say if they are worth it.
        probed = likeness.links(faint, probe=True)
        if len(set(probed.first)) < _PROBES_BY_CHANCE and not len(probed.above(high).first):
            return groups
    links = likeness.links(faint)
    for limit, density in [(faint, 0.8), (low, 0.0)] if generous else []:
        joined = _joined(groups, links.above(limit), largest)
        relatives = np.bincount(joined)[joined] - 1
        linked = np.sum(joined[links.first] == joined[links.second])
        if np.mean(relatives > 0) >= _MOST and linked >= density * max(
            relatives.sum(), len(links.first)
        ):
            break
    else:
        joined = _joined(groups, links.above(high), largest)
    # A small class may look like one patient, and could then not be learned.
    for stratum in np.unique(strata):
        if np.ptp(joined[members := strata == stratum]) == 0:
            joined[members] = -1 - groups[members]
    return pd.factorize(joined)[0]


def _joined(groups: NDArray, links: Links, largest: int) -> NDArray:
    """Merge groups along the links, the strongest first, up to a size."""
    if not len(links.first):
        return groups
    sets, sizes = DisjointSet(range(groups.max() + 1)), np.bincount(groups)
    for a, b in zip(groups[links.first].tolist(), groups[links.second].tolist(), strict=True):
        if not sets.connected(a, b) and (size := sizes[sets[a]] + sizes[sets[b]]) <= largest:
            sets.merge(a, b)
            sizes[sets[a]] = size
    return pd.factorize(np.array([sets[group] for group in groups.tolist()]))[0]
