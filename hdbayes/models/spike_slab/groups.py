"""The ways to say which features form a group, and to give each group its prior."""

from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from hdbayes.core.errors import InputError, counted, listing, suggestion, warn
from hdbayes.core.features import feature_label
from hdbayes.core.options import check_number
from hdbayes.core.types import NDArray

#: Fills the short rows of `group_members`. No array reaches it, so JAX's ``mode="fill"`` applies.
NOWHERE = np.iinfo(np.int32).max


def encode_feature_groups(
    groups: Any, n_features: int, names: NDArray | None = None
) -> tuple[NDArray, NDArray]:
    """Return the sorted labels of the groups, and each feature's index among them.

    Without `groups`, each feature is a group under its own name, in the order of the columns.

    >>> labels, codes = encode_feature_groups({"b": [0, 2], "a": [1]}, 3)
    >>> labels.tolist(), codes.tolist()
    (['a', 'b'], [1, 0, 1])
    """
    if groups is not None and not is_list_like(groups, allow_sets=False):
        raise InputError(
            f"groups must be one label for each feature, or a mapping, not {groups!r}. "
            "Use None to make each feature its own group."
        )
    features = [feature_label(names, index) for index in range(n_features)]
    if groups is None:
        return np.array(features, dtype=object), np.arange(n_features)
    if _is_mapping(groups):
        labels = _label_features(_memberships(groups.items()), features)
    elif getattr(groups, "ndim", 1) != 1:
        raise InputError(f"groups must be one label for each feature, not of shape {groups.shape}.")
    elif (labels := list(groups)) and all(map(is_list_like, labels)):
        labels = _label_features(_memberships(enumerate(labels)), features)
    if len(labels) != n_features:
        raise InputError(
            f"groups has {counted(len(labels), 'label')}, but X has "
            f"{counted(n_features, 'feature')}. Give one group label for each feature."
        )
    return _number(labels, features)


def prior_inclusion(inclusion: Any, labels: NDArray) -> NDArray:
    """Each group's prior probability, from one number, a sequence or a mapping by label."""
    if not is_list_like(inclusion, allow_sets=False):
        return np.full(len(labels), check_number("inclusion", inclusion, above=0, below=1))
    if _is_mapping(inclusion):
        by_label = dict(inclusion.items())
        absent = [label for label in labels if label not in by_label]
        if absent:
            raise InputError(f"inclusion lacks the group {listing(absent)}. Give every group one.")
        inclusion = [by_label[label] for label in labels]
    values = list(inclusion)
    if len(values) != len(labels):
        raise InputError(
            f"inclusion has {counted(len(values), 'value')} for {counted(len(labels), 'group')}. "
            "Give one number, or one for each group in sorted order."
        )
    return np.array(
        [
            check_number(f"The inclusion of group {str(label)!r}", value, above=0, below=1)
            for label, value in zip(labels, values, strict=True)
        ]
    )


def group_members(codes: NDArray, chosen: NDArray) -> NDArray:
    """The columns of each chosen group, a row a group, filled up with `NOWHERE`."""
    sizes = np.bincount(codes)
    offsets = np.arange(sizes[chosen].max())
    places = (np.cumsum(sizes) - sizes)[chosen, None] + offsets
    columns = np.argsort(codes, kind="stable").take(places, mode="clip")
    return np.where(offsets < sizes[chosen, None], columns, NOWHERE)


def _is_mapping(value: Any) -> bool:
    """Read a series as a mapping, unless it has pandas's default index."""
    if isinstance(value, pd.Series):
        return not value.index.equals(pd.RangeIndex(len(value)))
    return isinstance(value, Mapping)


def _memberships(items: Iterable[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    """(column, label) pairs, from a mapping in either direction."""
    pairs = list(items)
    lists = [is_list_like(value) for _, value in pairs]
    if all(lists):
        return [(column, label) for label, columns in pairs for column in columns]
    if any(lists):
        raise InputError(
            "groups mixes lists with single values. Map each column to one group label, or each "
            "group label to a list of columns; groups must not overlap."
        )
    return pairs


def _label_features(memberships: list[tuple[Any, Any]], features: list[str]) -> list[Any]:
    positions: dict[str, list[int]] = {}
    for index, name in enumerate(features):
        positions.setdefault(name, []).append(index)
    labels: dict[int, Any] = {}
    unknown = []
    for column, label in memberships:
        found = positions.get(str(column)) or _by_position(column, len(features))
        if not found:
            unknown.append(str(column))
        for index in found:
            if index in labels and labels[index] != label:
                raise InputError(
                    f"Groups must not overlap, but feature {features[index]!r} is in both "
                    f"{str(labels[index])!r} and {str(label)!r}. Keep it in one, or copy the "
                    "column under a new name for the other."
                )
            labels[index] = label
    _require_cover([name for index, name in enumerate(features) if index not in labels], unknown)
    return [labels[index] for index in range(len(features))]


def _by_position(column: Any, n_features: int) -> list[int]:
    if not isinstance(column, Integral):
        return []
    if not 0 <= int(column) < n_features:
        raise InputError(
            f"groups names column {column}, but the columns of X are numbered from 0 to "
            f"{n_features - 1}."
        )
    return [int(column)]


def _require_cover(unlabelled: list[str], unknown: list[str]) -> None:
    strangers = f"groups names {counted(len(unknown), 'feature')} that X lacks: {listing(unknown)}."
    if unlabelled:
        hint = f" {strangers}{suggestion(unknown[0], unlabelled)}" if unknown else ""
        raise InputError(
            f"No group is given for {counted(len(unlabelled), 'feature')}: {listing(unlabelled)}. "
            f"Every feature needs one, even if it is alone in it.{hint}"
        )
    if unknown:
        warn(f"{strangers} They are ignored.")


def _number(labels: list[Any], features: list[str]) -> tuple[NDArray, NDArray]:
    for name, label in zip(features, labels, strict=True):
        if not isinstance(label, str | Real | np.bool_) or pd.isna(label):
            raise InputError(
                f"The group label of feature {name!r} is {label}. Use a number or a text."
            )
    codes, distinct = pd.factorize(pd.Series(labels), sort=True)
    return np.asarray(distinct), codes
