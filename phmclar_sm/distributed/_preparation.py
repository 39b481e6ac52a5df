"""Turning a Dask DataFrame into one ``Design`` of whole sequences for each partition.

Each partition is read by the code that reads a model in memory. What must be the same in all of
them, the regimes and the time step, is decided once on the client.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import dask.dataframe as dd
import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common.arrays import offsets_of
from .._common.checks import listed
from .._common.typing import Frequency, RegimeNames
from .._common.warnings import CapturedWarning, capture_warnings, warn, warn_once_per_category
from .._inputs.dataset import Dataset, NoRowsError, read_dataset_like, read_series, require_values
from .._inputs.design import Design, build_design
from .._inputs.labels.regimes import choose_regimes, read_aliases
from .._inputs.names import Names, name_columns
from .._inputs.rows import read_freq
from .._inputs.specification import Specification
from .._inputs.time.timeline import Timeline
from .._inputs.values.tables import Table, warn_of_renamed_columns
from ._labels import OriginalLabels, count_labels, find_original_labels, restore_labels
from ._remote import RemotePartitions
from ._timelines import join_timelines

if TYPE_CHECKING:
    from dask.distributed import Client

ColumnNames: TypeAlias = Hashable | list[str] | list[Hashable]
"""The name of one column, or a list of names."""

# The time step is inferred from about this many rows in all, and at most this many of a sequence.
_STEP_SAMPLE_ROWS = 20_000
_STEP_SAMPLE_LENGTH = 500
_NUMERIC_KINDS = "iuf"  # of NumPy's dtypes
_TOO_FEW_ROWS = "frame has too few rows: no sequence has a value after its presample."


def _as_list(names: ColumnNames | None) -> list[Hashable]:
    if names is None:
        return []
    return list(names) if isinstance(names, list | tuple) else [names]


@dataclass(frozen=True)
class ColumnArguments:
    """The columns that the user named for each data argument of ``fit``."""

    endog: ColumnNames
    groups: Hashable
    time: Hashable
    states: ColumnNames | None
    exog: ColumnNames | None
    exog_tvtp: ColumnNames | None

    def select(self, frame: dd.DataFrame) -> dd.DataFrame:
        """Check that the frame has these columns, and drop its others."""
        if not isinstance(frame, dd.DataFrame):
            raise TypeError(
                f"frame must be a Dask DataFrame, not {type(frame).__name__}. For pandas, "
                "use PHMCLARModel."
            )
        names = [name for argument in vars(self).values() for name in _as_list(argument)]
        if not all(pd.api.types.is_scalar(name) for name in names):
            raise TypeError("With a Dask DataFrame, data arguments must be column names.")
        if frame.index.name in names and frame.index.name not in frame.columns:
            frame = frame.reset_index()
        absent = [name for name in names if name not in frame.columns]
        if absent:
            raise ValueError(
                f"frame has no column {listed(absent)}; it has {listed(frame.columns)}."
            )
        return frame[list(dict.fromkeys(names))]


def read_names(
    frame: dd.DataFrame,
    columns: ColumnArguments,
    k_regimes: int | None,
    regimes: RegimeNames | None,
    selective: bool,
    client: Client | None,
) -> tuple[Names, OriginalLabels]:
    """Name the series, regressors and regimes, and find the labels that Dask made into text."""
    counts: Counter[Hashable] = Counter()
    categories = None
    originals = {}
    label_columns = _as_list(columns.states)
    if label_columns:
        labels = RemotePartitions(frame[label_columns].to_delayed(), client)
        if len(label_columns) == 1 and isinstance(frame.dtypes[label_columns[0]], pd.StringDtype):
            originals = find_original_labels(labels)
        if regimes is None:
            counts, categories = count_labels(labels, originals)

    tables = {}
    for argument in "endog", "exog", "exog_tvtp":
        headers = _as_list(getattr(columns, argument))
        if headers or argument == "endog":
            tables[argument] = Table(frame._meta[headers], has_headers=True, is_named=True)
    named = {argument: name_columns(table, argument) for argument, table in tables.items()}
    warn_of_renamed_columns(tables)
    aliases = read_aliases(regimes)
    regimes, inferred = choose_regimes(counts, categories, k_regimes, regimes, selective)
    names = Names.from_columns(
        named, regimes=regimes, pandas=True, inferred=inferred, aliases=aliases
    )
    return names, originals


class _Partition(NamedTuple):
    """A partition while it is being prepared.

    Attributes
    ----------
    notices : list of CapturedWarning
        The warnings raised on the worker so far, for the client to show.
    dataset : Dataset or None
        The rows after the first stage; None if there is nothing to model.
    design : Design or None
        The rows after the second stage; None if there is nothing to model.
    """

    notices: list[CapturedWarning]
    dataset: Dataset | None = None
    design: Design | None = None


def prepare_designs(
    frame: dd.DataFrame,
    columns: ColumnArguments,
    spec: Specification,
    originals: OriginalLabels,
    freq: Frequency | None,
    client: Client | None,
) -> RemotePartitions:
    """Bring each sequence into one partition, and build each partition's design on its worker."""
    numeric = frame.dtypes[columns.groups].kind in _NUMERIC_KINDS
    frame = frame.map_partitions(_convert_keys, columns.groups, numeric, meta=frame._meta)
    # A task shuffle, unlike the default, needs no restart when a worker is lost.
    frame = frame.shuffle(columns.groups, ignore_index=True, shuffle_method="tasks")
    tables = RemotePartitions(frame.to_delayed(), client)
    datasets = tables.transform(_read_dataset, columns, spec.names, originals)

    time_samples = datasets.map(_sample_times, _STEP_SAMPLE_ROWS / len(datasets.partitions))
    timelines = [timeline for timeline in time_samples if timeline is not None]
    if not timelines:
        raise ValueError(_TOO_FEW_ROWS)
    timeline, _ = join_timelines(timelines)
    with capture_warnings() as notices:
        timeline = timeline.with_step(read_freq(freq, timeline))
    if timeline.step is not None:
        notices.clear()  # each partition will check all its rows against the step, and warn again

    prepared = datasets.transform(_build_design, spec, timeline.step, timeline.jitter_grid)
    usable = []
    for position, (has_design, worker_notices) in enumerate(prepared.map(_status)):
        notices += worker_notices
        if has_design:
            usable.append(position)
    warn_once_per_category(notices, "other partitions")
    if not usable:
        raise ValueError(_TOO_FEW_ROWS)
    return prepared.select(usable).transform(attrgetter("design"))


# The functions below run on the workers, in this order.


def _convert_keys(table: pd.DataFrame, groups: Hashable, numeric: bool) -> pd.DataFrame:
    """Convert the sequence keys to numbers, or else to text.

    Files may disagree on the type, and the shuffle would send 1 and "1" to different partitions.
    """
    keys = table[groups]
    if numeric == (keys.dtype.kind in _NUMERIC_KINDS):
        return table
    try:
        keys = pd.to_numeric(keys) if numeric else keys.convert_dtypes().astype("string")
    except ValueError:
        raise ValueError("groups holds numbers in some partitions, and text in others.") from None
    return pd.concat([table.drop(columns=groups), keys], axis=1)[table.columns]


def _warn_of_short_sequences(keys: pd.Index) -> None:
    if len(keys):
        warn(f"Sequences too short to model were left out: {listed(keys)}.", ValueWarning)


def _read_dataset(
    table: pd.DataFrame, columns: ColumnArguments, names: Names, originals: OriginalLabels
) -> _Partition:
    """Check, sort and encode a partition's rows, without inferring their time step."""
    table = table.set_axis(pd.MultiIndex.from_frame(table[[columns.groups, columns.time]]))
    arguments = {}
    for argument in "endog", "states", "exog", "exog_tvtp":
        column_names = _as_list(getattr(columns, argument))
        arguments[argument] = table[column_names] if column_names else None
    if originals:
        arguments["states"] = restore_labels(arguments["states"], originals)
    with capture_warnings() as notices:
        try:
            y, rows = read_series(arguments.pop("endog"), groups=None, like=names)
            require_values(y)
            dataset = read_dataset_like(names, y, rows, **arguments)
        except NoRowsError:
            _warn_of_short_sequences(table[columns.groups].unique())
            return _Partition(notices)
    return _Partition(notices, dataset=dataset)


def _sample_times(partition: _Partition, n_rows: float) -> Timeline | None:
    """Take the last times of the longest sequences, until there are about ``n_rows``."""
    if partition.dataset is None:
        return None
    timeline = partition.dataset.timeline
    longest_first = np.argsort(-timeline.lengths, kind="stable")
    lengths = np.minimum(timeline.lengths[longest_first], _STEP_SAMPLE_LENGTH)
    n_already_taken = offsets_of(lengths)[np.argsort(longest_first)]
    return timeline.last_rows(np.where(n_already_taken < n_rows, _STEP_SAMPLE_LENGTH, 0))


def _build_design(
    partition: _Partition, spec: Specification, step: object, grid: object
) -> _Partition:
    """Give a partition's timeline the common ``step`` and ``grid``, and build its design."""
    if partition.dataset is None:
        return partition
    timeline = replace(partition.dataset.timeline, jitter_grid=grid)
    with capture_warnings() as notices:
        if step is not None:
            timeline = timeline.with_step(step)
        try:
            design = build_design(replace(partition.dataset, timeline=timeline), spec)
        except NoRowsError:
            design = None
            _warn_of_short_sequences(timeline.keys)
    return _Partition(partition.notices + notices, design=design)


def _status(partition: _Partition) -> tuple[bool, list[CapturedWarning]]:
    return partition.design is not None, partition.notices
