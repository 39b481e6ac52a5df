"""From a Dask DataFrame to designs of whole sequences, through the usual input layer."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import dask.dataframe as dd
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common.checks import listed
from .._common.warnings import Notice, holding, warn, warn_once_each
from .._inputs.dataset import Names, NoRowsError, read_dataset
from .._inputs.design import Design, build_design
from .._inputs.labels import read_labels
from .._inputs.regimes import choose_regimes
from .._inputs.specification import Specification
from ._source import Remote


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


def _count_labels(part: pd.DataFrame) -> tuple[Counter[Any], list[Any] | None]:
    labels = read_labels(part, "states")
    return labels.seen(), labels.declared


def read_names(
    frame: dd.DataFrame, columns: Columns, k_regimes: Any, regimes: Any, client: Any
) -> Names:
    """Agree on the regimes across all partitions."""
    seen, declared = Counter[Any](), None
    if columns.states is not None and regimes is None:
        found = Remote(frame[_as_list(columns.states)].to_delayed(), client).map(_count_labels)
        seen = sum((counts for counts, _ in found), seen)
        if all(categories == found[0][1] for _, categories in found):
            declared = found[0][1]
    exog, drivers = (
        tuple(map(str, _as_list(names))) for names in (columns.exog, columns.exog_tvtp)
    )
    regimes, inferred = choose_regimes(seen, declared, k_regimes, regimes)
    return Names(str(columns.endog), regimes, exog, drivers, True, inferred)


@dataclass(frozen=True)
class _Reader:
    columns: Columns
    spec: Specification
    freq: Any

    def _design(self, part: pd.DataFrame) -> Design | None:
        columns = self.columns
        part = part.set_axis(pd.MultiIndex.from_frame(part[[columns.groups, columns.time]]))
        inputs = {
            name: _as_list(getattr(columns, name)) for name in ("states", "exog", "exog_tvtp")
        }
        try:
            given = {name: part[titles] for name, titles in inputs.items() if titles}
            dataset = read_dataset(
                part[columns.endog], regimes=self.spec.names.regimes, freq=self.freq, **given
            )
            return build_design(replace(dataset, names=self.spec.names), self.spec)
        except NoRowsError:
            if len(part):
                warn(
                    "Sequences too short to model were left out: "
                    f"{listed(part[columns.groups].unique())}.",
                    ValueWarning,
                )
            return None

    def read(self, part: pd.DataFrame) -> tuple[Design | None, list[Notice]]:
        """The partition's design, if it has rows to model, and its warnings."""
        with holding() as notices:
            return self._design(part), notices


def _report(read: tuple[Design | None, list[Notice]]) -> tuple[bool, list[Notice]]:
    return read[0] is not None, read[1]


def _design(read: tuple[Design, list[Notice]]) -> Design:
    return read[0]


def prepare(
    frame: dd.DataFrame, columns: Columns, spec: Specification, freq: Any, client: Any
) -> Remote:
    """Bring each sequence into one partition, and leave its design there."""
    # A task shuffle, unlike the default, needs no restart when a worker is lost.
    shuffled = frame.shuffle(columns.groups, ignore_index=True, shuffle_method="tasks")
    read = Remote(shuffled.to_delayed(), client).transform(_Reader(columns, spec, freq).read)
    reports = read.map(_report)
    warn_once_each((notice for _, notices in reports for notice in notices), "other partitions")
    parts = [part for part, (usable, _) in zip(read.parts, reports) if usable]
    if not parts:
        raise ValueError("frame has too few rows: no sequence has a value after its presample.")
    return Remote(parts, client).transform(_design)
