"""From a Dask DataFrame to designs of whole sequences, through the usual input layer."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common.arrays import offsets_of
from .._common.checks import listed
from .._common.warnings import Notice, capture_warnings, warn, warn_once_each
from .._inputs.dataset import Names, NoRowsError, read_dataset, series_names
from .._inputs.design import Design, build_design
from .._inputs.labels.regimes import choose_regimes, read_aliases
from .._inputs.rows import read_freq
from .._inputs.specification import Specification
from .._inputs.time.timeline import Timeline
from ._labels import count_labels, original_labels, restored
from ._source import Remote
from ._timelines import joined


def _as_list(names: Any) -> list[Any]:
    return [] if names is None else list(names) if isinstance(names, list | tuple) else [names]


@dataclass(frozen=True)
class Columns:
    """Which columns play which part."""

    endog: Any
    groups: Any
    time: Any
    states: Any
    exog: Any
    exog_tvtp: Any

    def select(self, frame: Any) -> dd.DataFrame:
        """Just these columns."""
        if not isinstance(frame, dd.DataFrame):
            raise TypeError(
                f"frame must be a Dask DataFrame, not {type(frame).__name__}. For pandas, "
                "use PHMCLARModel."
            )
        wanted = [title for names in vars(self).values() for title in _as_list(names)]
        if not all(pd.api.types.is_scalar(title) for title in wanted):
            raise TypeError("With a Dask DataFrame, data arguments must be column names.")
        if frame.index.name in wanted and frame.index.name not in frame.columns:
            frame = frame.reset_index()
        absent = [title for title in wanted if title not in frame.columns]
        if absent:
            raise ValueError(
                f"frame has no column {listed(absent)}; it has {listed(frame.columns)}."
            )
        return frame[list(dict.fromkeys(wanted))]


def _keys_as(part: pd.DataFrame, title: Any, numeric: bool) -> pd.DataFrame:
    """Files may disagree on whether keys are numbers, which a shuffle would then tell apart."""
    keys = part[title]
    if numeric == (keys.dtype.kind in "iuf"):
        return part
    try:
        keys = pd.to_numeric(keys) if numeric else keys.convert_dtypes().astype("string")
    except ValueError:
        raise ValueError("groups holds numbers in some partitions, and text in others.") from None
    return pd.concat([part.drop(columns=title), keys], axis=1)[part.columns]


def read_names(
    frame: dd.DataFrame,
    columns: Columns,
    k_regimes: Any,
    regimes: Any,
    selective: bool,
    client: Any,
) -> tuple[Names, dict[str, Any]]:
    """Agree on the regimes across all partitions; also give the ``original_labels``."""
    seen, declared, originals = Counter[Any](), None, {}
    if titles := _as_list(columns.states):
        states = Remote(frame[titles].to_delayed(), client)
        if len(titles) == 1 and isinstance(frame.dtypes[titles[0]], pd.StringDtype):
            originals = original_labels(states)
        if regimes is None:
            seen, declared = count_labels(states, originals)
    exog, drivers = (
        tuple(map(str, _as_list(names))) for names in (columns.exog, columns.exog_tvtp)
    )
    series, aliases = (
        series_names(frame._meta[_as_list(columns.endog)].rename(columns=str)),
        read_aliases(regimes),
    )
    regimes, inferred = choose_regimes(seen, declared, k_regimes, regimes, selective)
    return Names.of(series, regimes, exog, drivers, True, inferred, aliases=aliases), originals


_Read = tuple[Any, list[Notice]]  # a dataset or a design, or None; and the warnings on the way


def _left_out(keys: Any) -> None:
    if len(keys):
        warn(f"Sequences too short to model were left out: {listed(keys)}.", ValueWarning)


def _read(part: pd.DataFrame, columns: Columns, names: Names, originals: dict[str, Any]) -> _Read:
    part = part.set_axis(pd.MultiIndex.from_frame(part[[columns.groups, columns.time]]))
    inputs = {n: _as_list(getattr(columns, n)) for n in ("endog", "states", "exog", "exog_tvtp")}
    given = {name: part[titles] for name, titles in inputs.items() if titles}
    if originals:
        given["states"] = restored(given["states"], originals)
    with capture_warnings() as notices:
        try:
            dataset = read_dataset(**given, regimes=names.by_label, stepped=False)
        except NoRowsError:
            _left_out(part[columns.groups].unique())
            return None, notices
    return replace(dataset, names=names), notices


def _some_times(read: _Read, share: float) -> Timeline | None:
    """The ends of the longest sequences."""
    if read[0] is None:
        return None
    line = read[0].timeline
    order = np.argsort(-line.lengths, kind="stable")
    before = offsets_of(np.minimum(line.lengths[order], 500))[np.argsort(order)]
    return line.last_rows(500 * (before < share * 20_000))


def _designed(read: _Read, spec: Specification, step: Any, grid: Any) -> _Read:
    dataset, earlier = read
    with capture_warnings() as notices:
        if dataset is None:
            return read
        line = replace(dataset.timeline, grid=grid)
        line = line if step is None else line.with_step(step)
        try:
            return build_design(replace(dataset, timeline=line), spec), earlier + notices
        except NoRowsError:
            _left_out(line.keys)
            return None, earlier + notices


def _report(read: _Read) -> tuple[bool, list[Notice]]:
    return read[0] is not None, read[1]


def _design(read: _Read) -> Design:
    return read[0]


def prepare(
    frame: dd.DataFrame,
    columns: Columns,
    spec: Specification,
    originals: dict[str, Any],
    freq: Any,
    client: Any,
) -> Remote:
    """Bring each sequence into one partition, and leave its design there."""
    numeric = frame.dtypes[columns.groups].kind in "iuf"
    frame = frame.map_partitions(_keys_as, columns.groups, numeric, meta=frame._meta)
    # A task shuffle, unlike the default, needs no restart when a worker is lost.
    shuffled = frame.shuffle(columns.groups, ignore_index=True, shuffle_method="tasks")
    read = Remote(shuffled.to_delayed(), client).transform(_read, columns, spec.names, originals)
    too_few = ValueError("frame has too few rows: no sequence has a value after its presample.")
    if not (lines := [line for line in read.map(_some_times, 1 / len(read.parts)) if line]):
        raise too_few
    like, _ = joined(lines)
    with capture_warnings() as notices:
        like = like.with_step(read_freq(freq, like))
    read = read.transform(_designed, spec, like.step, like.grid)
    reports = read.map(_report)
    notices = notices * (like.step is None) + [notice for _, own in reports for notice in own]
    warn_once_each(notices, "other partitions")
    if not (parts := [part for part, (usable, _) in zip(read.parts, reports) if usable]):
        raise too_few
    return Remote(parts, client).transform(_design)
