"""From a user's data to a `Dataset`. Each step sees what the ones before it left."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdbayes.core.columns import Columns, as_columns, dense, in_memory
from hdbayes.core.errors import InputError
from hdbayes.core.features import feature_label
from hdbayes.core.targets import one_per_sample
from hdbayes.core.types import Data, NDArray
from hdbayes.data.design.absence import fill_absent
from hdbayes.data.design.batches import Batches, CommonScale, check_batches, shows
from hdbayes.data.design.dataset import Dataset, Design
from hdbayes.data.design.non_measurements import find_non_measurements, known_by_name
from hdbayes.data.design.relatives import PERSON, find_groups
from hdbayes.data.design.scales import choose_transform
from hdbayes.data.design.slips import blank_slips
from hdbayes.data.inputs.transforms import Transform, TransformRequest
from hdbayes.data.studies.study import Study, features_of, fields_of, sample_ids
from hdbayes.outcomes import Outcome

_VALUES = 2**22
_FEWEST_COLUMNS, _MOST_COLUMNS, _AT_EACH_END = 64, 4096, 16


class Wishes(NamedTuple):
    """What the user, or the model, has settled beforehand."""

    groups: Data = None  # None finds them, and False does without
    transform: TransformRequest = TransformRequest("none")
    keep: Any = ()  # the columns that stay, whatever they look like; None keeps all
    takes_gaps: bool = False
    fills_gaps: bool = False
    batches: Batches | None = None
    rescales: bool = False


def prepare(given: Data, columns: Columns, outcome: Outcome, wishes: Wishes) -> Dataset:
    """Blank, set aside, transform, group and rescale. `columns` holds the features of `given`."""
    positions = _some_positions(columns)
    values = _values_at(columns, positions)
    # A slip would make a true marker look unlike the assay, so slips go first.
    named = known_by_name(columns.names)
    columns, values, n_blanked = blank_slips(
        columns, values, list(named), outcome.strata, sample_ids(given), allowed=wishes.takes_gaps
    )
    aside: dict[int, str] = {}
    if wishes.keep is not None:
        aside = find_non_measurements(columns, positions, values, named, outcome, wishes.keep)
    reasons = {feature_label(columns.names, position): why for position, why in aside.items()}
    people = {
        name: dense(columns.take([position]))[:, 0]
        for name, position in zip(reasons, aside, strict=True)
        if PERSON.fullmatch(name)
    }
    columns = columns.hiding(list(aside))
    usable = ~np.isin(positions, [] if columns.hidden is None else columns.hidden)
    values = values if usable.all() else values[:, usable]

    request, why = wishes.transform, None
    if request.name == "auto":
        request, why = choose_transform(values, given._scale if isinstance(given, Study) else None)
    transform = None if request.name == "none" else Transform.learn(request, columns)
    if transform is not None:
        columns = transform.lazily(columns)
        values = dense(columns.take(positions[usable][:: 1 + len(positions) // _MOST_COLUMNS]))

    scale, batches, idle = None, wishes.batches, None
    if batches is not None and batches.is_optional and not shows(batches, outcome, values):
        batches, idle = None, batches
    if batches is not None:
        check_batches(batches, outcome)
        if wishes.rescales and request.name != "ranks":  # Ranks must do without a cohort.
            values = (scale := CommonScale.learn(batches, values))(values)

    data = Dataset(columns, outcome, batches=batches)
    data = with_groups(data, wishes.groups, given, values, people)
    absent: dict[str, float] = {}
    if wishes.fills_gaps and np.isnan(values).any():
        columns, absent = fill_absent(columns, outcome, data.groups)
    design = data.design._replace(
        transform_reason=why, set_aside=reasons, n_blanked=n_blanked, absent=absent
    )
    design = design._replace(idle_batch=None if idle is None else idle.key)
    data = data._replace(X=columns, design=design, transform=transform, idle_batches=idle)
    return with_batches(data, batches, scale)


def with_batches(data: Dataset, batches: Batches | None, scale: CommonScale | None) -> Dataset:
    """The data with their batches on record, and on any common scale."""
    if batches is None:
        return data
    design = data.design._replace(
        batch=batches.key,
        batch_reason=batches.reason,
        n_batches=int(batches.codes.max()) + 1,
        rescaled=scale is not None,
        idle_batch=None,
    )
    if scale is not None:
        data = data._replace(X=data.X.converted(scale), unscaled=(data.X, scale))
    return data._replace(design=design, batches=batches._replace(rescaled=design.rescaled))


def prepare_table(given: Data, table: Data, outcome: Outcome, wishes: Wishes) -> Dataset:
    """The same for a model that takes a whole table, which may hold text.

    Only columns that have names can be set aside, since new data must then do without them.
    """
    if (numbers := _numbers_in(table)) is None:
        return with_groups(Dataset(table, outcome), wishes.groups, given)
    if wishes.transform.name not in ("auto", "none"):
        numbers = as_columns(table)  # Which names any text.
    names = [] if numbers.names is None else list(numbers.names)
    kept = [names.index(name) for name in map(str, wishes.keep or ()) if name in names]
    data = prepare(
        given,
        numbers,
        outcome,
        wishes._replace(keep=kept if names and wishes.keep is not None else None),
    )
    if data.transform is not None:
        table = in_memory(data.X)
    if aside := data.design.set_aside:
        table = table.loc[:, [name not in aside for name in map(str, table.columns)]]
    return data._replace(X=table)


def with_groups(
    data: Dataset,
    groups: Data,
    given: Data,
    values: NDArray | None = None,
    people: Mapping[str, NDArray] = {},
) -> Dataset:
    """The data with the groups that were given, or else with those that can be found."""
    reason = "as given"
    if groups is None and isinstance(given, Study):
        groups = given.groups
    if groups is None:
        if values is None:
            columns = _numbers_in(data.X) or Columns(np.zeros((len(data.outcome), 1)))
            values = dense(columns.take(_some_positions(columns)))
        fields = {**fields_of(given), **people}
        fields.pop(data.batches and data.batches.key, None)
        groups, reason = find_groups(values, data.outcome.strata, sample_ids(given), fields)
    if groups is None or groups is False:
        return data
    names = one_per_sample("groups", groups, len(data.outcome))
    codes, distinct = pd.factorize(names)
    return data._replace(groups=codes, group_names=names, design=Design(len(distinct), reason))


def group_cohort(data: Dataset, groups: Data, given: Data) -> Dataset:
    """A cohort that is to judge a model, grouped by all that was given and not only its panel."""
    features, values = features_of(given), np.empty((len(data.outcome), 0))
    with suppress(InputError):  # Only the model's own columns must be usable.
        if isinstance(features, pd.DataFrame):
            features = features.select_dtypes("number")
        columns = as_columns(features)
        values = dense(columns.take(_some_positions(columns)))
        if (request := choose_transform(values, None)[0]).name != "none":
            some = Columns(values)
            values = in_memory(Transform.learn(request, some).lazily(some))
    return with_groups(data, groups, given, values)


def _numbers_in(table: Data) -> Columns | None:
    """A table's columns of finite numbers or gaps, if it has any. A fit reports other cells."""
    if isinstance(table, pd.DataFrame):
        table = table.select_dtypes("number")
    elif table.ndim != 2 or table.dtype.kind not in "biuf":
        return None
    if 0 in table.shape:
        return None
    columns = as_columns(table)
    return None if columns.is_held and np.isinf(columns.source).any() else columns


def _values_at(columns: Columns, positions: NDArray) -> NDArray:
    """With no copy, where that is all of a plain array."""
    plain = columns.convert is None and columns.hidden is None and columns.rows is None
    if plain and columns.is_held and len(positions) == columns.shape[1]:
        source = columns.source
        if source.dtype == np.float64 and not np.isinf(source).any():
            return source
    return dense(columns.take(positions))


def _some_positions(columns: Columns) -> NDArray:
    """The columns to judge by: those at each end, and others from across the matrix."""
    n_samples, n_features = columns.shape
    if columns.is_held and n_samples * n_features <= _VALUES:
        return np.arange(n_features)
    width = int(np.clip(_VALUES // n_samples, _FEWEST_COLUMNS, _MOST_COLUMNS))
    ends = np.arange(min(_AT_EACH_END if columns.is_held else width // 2, n_features))
    across = np.linspace(0, n_features - 1, width * columns.is_held).astype(int)
    return np.unique([*ends, *across, *(n_features - 1 - ends)])
