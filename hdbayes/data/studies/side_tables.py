"""The small tables that go with a study: groups of features, and losses."""

from pathlib import Path

from hdbayes.core.errors import InputError, listing
from hdbayes.data.studies.labels import parse_numbers
from hdbayes.data.tables.formats import read_sheet
from hdbayes.data.tables.request import Request


def read_feature_groups(path: Path) -> dict[str, str]:
    """Read two columns, each feature and its group, under a header or not."""
    columns = read_sheet(Request(path)).columns
    if len(columns) != 2:
        raise InputError(f"{path} must have two columns, feature and group; it has {len(columns)}.")
    titles = [title.lower() for title in columns]
    if "group" in titles[0] and "group" not in titles[1]:
        columns = dict(reversed(columns.items()))
    pairs = list(zip(*columns.values(), strict=True))
    if not {"group", "groups", "feature", "features", "gene", "name", "column"} & set(titles):
        pairs.insert(0, (next(iter(columns)), next(reversed(columns))))  # No header after all.
    groups: dict[str, str] = {}
    overlapping = [
        feature for feature, group in pairs if groups.setdefault(feature, group) != group
    ]
    if overlapping:
        raise InputError(
            f"The groups in {path} overlap: {listing(overlapping)} is in more than one. Give each "
            "feature one group."
        )
    return groups


def read_loss_matrix(path: Path) -> dict[str, dict[str, float]]:
    """Read ``loss[true][call]`` from a table with true classes in rows and calls in columns."""
    (_, classes), *calls = read_sheet(Request(path)).columns.items()
    if len(set(classes)) < len(classes) or not calls:
        raise InputError(
            f"{path} must have one row for each true class, and a column for each call."
        )
    loss: dict[str, dict[str, float]] = {name: {} for name in classes}
    for call, cells in calls:
        numbers = parse_numbers(cells, None, path)
        if numbers is None:
            raise InputError(f"The losses under {call!r} in {path} must be numbers.")
        for name, number in zip(classes, numbers, strict=True):
            loss[name][call] = float(number)
    return loss
