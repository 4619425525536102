"""The ways to say which features form a group, and to give each group its prior."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from hdbayes.core.errors import InputError, counted, listing, suggestion, warn
from hdbayes.core.features import feature_label
from hdbayes.core.options import check_number
from hdbayes.core.types import NDArray

#: Fills the short rows of `group_members`. No array reaches it, so JAX's ``mode="fill"`` applies.
NOWHERE = np.iinfo(np.int32).max


class Grouping(NamedTuple):
    """The sorted labels, and the group and the feature of each membership, in the features' order.

    Each membership has a coefficient. Where the groups part the features, each feature has one.
    """

    labels: NDArray
    codes: NDArray
    features: NDArray

    @property
    def overlaps(self) -> bool:
        return bool(np.any(np.diff(self.features) == 0))


def encode_feature_groups(groups: Any, n_features: int, names: NDArray | None = None) -> Grouping:
    """Read any form of `groups`. Without it, each feature is a group under its own name.

    >>> [part.tolist() for part in encode_feature_groups({"b": [0, 2], "a": [1, 2]}, 3)]
    [['a', 'b'], [1, 0, 1, 0], [0, 1, 2, 2]]
    """
    if groups is not None and not is_list_like(groups, allow_sets=False):
        raise InputError(
            f"groups must be one label for each feature, or a mapping, not {groups!r}. "
            "Use None to make each feature its own group."
        )
    features = [feature_label(names, index) for index in range(n_features)]
    if groups is None:
        return Grouping(np.array(features, dtype=object), *np.tile(np.arange(n_features), (2, 1)))
    if _is_mapping(groups):
        return _from_mapping(list(groups.items()), features)
    if getattr(groups, "ndim", 1) != 1:
        raise InputError(f"groups must be one label for each feature, not of shape {groups.shape}.")
    if (labels := list(groups)) and all(map(is_list_like, labels)):
        return _from_mapping(list(enumerate(labels)), features)
    if len(labels) != n_features:
        raise InputError(
            f"groups has {counted(len(labels), 'label')}, but X has "
            f"{counted(n_features, 'feature')}. Give one group label for each feature."
        )
    return _number(list(enumerate(labels)), features)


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


def _from_mapping(items: list[tuple[Any, Any]], features: list[str]) -> Grouping:
    """Read a label for every column, or sets of columns, which may overlap and leave some out."""
    lists = [is_list_like(value) for _, value in items]
    if any(lists) != all(lists):
        raise InputError(
            "groups mixes lists with single values, or is empty. Map each column to one group "
            "label, or each group label to a list of columns."
        )
    positions: dict[str, list[int]] = {}
    for index, name in enumerate(features):
        positions.setdefault(name, []).append(index)
    pairs = [(c, label) for label, columns in items for c in columns] if all(lists) else items
    members, unknown = [], []
    for column, label in pairs:
        found = positions.get(str(column)) or _by_position(column, len(features))
        members += [(index, label) for index in found]
        if not found:
            unknown.append(str(column))
    covered = {index for index, _ in members}
    unlabelled = [name for index, name in enumerate(features) if index not in covered]
    _report_gaps(unlabelled, list(dict.fromkeys(unknown)), allowed=all(lists) and bool(members))
    return _number(sorted(dict.fromkeys(members), key=lambda member: member[0]), features)


def _by_position(column: Any, n_features: int) -> list[int]:
    if not isinstance(column, Integral):
        return []
    if not 0 <= int(column) < n_features:
        raise InputError(
            f"groups names column {column}, but the columns of X are numbered from 0 to "
            f"{n_features - 1}."
        )
    return [int(column)]


def _report_gaps(unlabelled: list[str], unknown: list[str], *, allowed: bool) -> None:
    strangers = f"groups names {counted(len(unknown), 'feature')} that X lacks: {listing(unknown)}."
    strays = f"No group is given for {counted(len(unlabelled), 'feature')}: {listing(unlabelled)}."
    if unlabelled and not allowed:
        hint = f" {strangers}{suggestion(unknown[0], unlabelled)}" if unknown else ""
        raise InputError(f"{strays} Give each one, even if it is alone in it.{hint}")
    if unlabelled:
        warn(f"{strays} They are left out of the model.")
    if unknown:
        warn(f"{strangers} They are ignored.")


def _number(members: list[tuple[int, Any]], features: list[str]) -> Grouping:
    for index, label in members:
        if not isinstance(label, str | Real | np.bool_) or pd.isna(label):
            raise InputError(
                f"The group label of feature {features[index]!r} is {label}. Use a number or text."
            )
    indices, labels = zip(*members, strict=True)
    codes, distinct = pd.factorize(pd.Series(labels), sort=True)
    return Grouping(np.asarray(distinct), codes, np.array(indices))
