"""One frozen record of everything the user supplied about the rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common.arrays import Array
from .._common.checks import MAX_SERIES, is_integer, listed
from .._common.warnings import warn
from .labels.encoding import Labels, by_index, read_labels
from .labels.regimes import Aliases, choose_regimes, read_aliases
from .rows import Rows, arrange, pick, read_freq
from .time.timeline import Timeline
from .values.conversion import as_frame, column_names, is_pandas, to_floats
from .values.formula import Formula

BY_ROW = "y", "exog", "drivers", "label_codes", "reviewed"


class NoRowsError(ValueError):
    """No sequence has a row to model."""


@dataclass(frozen=True)
class Names:
    """What the series, regimes and columns are called."""

    endog: str
    regimes: tuple[Hashable, ...]
    exog: tuple[str, ...]
    drivers: tuple[str, ...]
    pandas: bool  # whether output should carry an index
    inferred: tuple[Hashable, ...]  # regimes that take their names from the labels
    formula: Formula | None = None
    aliases: Aliases = ()
    vector_series: tuple[str, ...] = ()  # the series, if there are several

    @classmethod
    def of(cls, series: tuple[str, ...], *others: Any, **more: Any) -> Names:
        """With ``endog`` and ``vector`` from one series or several."""
        return replace(
            cls(", ".join(series), *others, **more), vector_series=series * (len(series) > 1)
        )

    @property
    def series(self) -> tuple[str, ...]:
        """The series, even if there is one."""
        return self.vector_series or (self.endog,)

    def find_series(self, which: Any, argument: str) -> int:
        """The position of a series that is given by position or name."""
        if is_integer(which) and -len(self.series) <= which < len(self.series):
            return int(which) % len(self.series)
        if str(which) not in self.series:
            raise ValueError(
                f"{argument} is {which!r}, but must be one of {listed(self.series)}, "
                "or its position."
            )
        return self.series.index(str(which))

    @property
    def by_label(self) -> dict[Hashable, Hashable]:
        """The regime that each label means; as ``regimes=``, it gives these regimes again."""
        return {regime: regime for regime in self.regimes} | dict(self.aliases)


@dataclass(frozen=True, eq=False)
class History:
    """What ``extend`` keeps of the past: the first rows of a sequence are already filtered."""

    rows: Array  # how many, by sequence
    elapsed: Array  # modelled rows before the first new one, by sequence
    filtered: Array  # for those rows, by the states that the chain remembers; NaN in a presample


@dataclass(frozen=True, eq=False)
class Dataset:
    """All rows, presample included, in the order of the timeline."""

    y: Array  # by row, and by series if there are several
    exog: Array
    drivers: Array
    label_codes: Array
    label_table: Array
    reviewed: Array  # whether a row lies in the span of states, labelled or not
    timeline: Timeline
    names: Names
    history: History | None = None

    @property
    def values(self) -> Array:
        """The series by [row, series], even if there is one."""
        return self.y if self.y.ndim > 1 else self.y[:, None]

    def select(self, rows: Array) -> Dataset:
        """Keep some rows, given in increasing order; those of the history must be among them."""
        columns = {name: getattr(self, name)[rows] for name in BY_ROW}
        return replace(self, timeline=self.timeline.select(rows), **columns)


def _is_one_row(value: Any, titles: list[str]) -> bool:
    """Whether this is a Series or dict with one value under each column's name."""
    if isinstance(value, dict):
        return bool(value) and all(np.ndim(entry) == 0 for entry in value.values())
    by_name = isinstance(value, pd.Series) and value.index.inferred_type in ("string", "mixed")
    return by_name and value.index.nlevels == 1 and value.index.isin(titles).any()


def read_columns(value: Any, name: str, expected: Names | None) -> tuple[Any, Array, list[str]]:
    """Regressors or drivers: the object to align by, its floats, and the column names.

    For a model that exists already, columns are checked against its own and put in its order.
    """
    wanted = (
        None if expected is None else list(expected.exog if name == "exog" else expected.drivers)
    )
    if wanted == []:
        raise ValueError(f"{name} was given, but the model has none.")
    formula = expected.formula if expected is not None and name == "exog" else None
    if wanted and _is_one_row(value, [*wanted, *(formula.frame if formula else ())]):
        values = read_columns(pd.DataFrame([dict(value)]), name, expected)[1]
        return values, values, wanted
    if formula and wanted:
        value = formula.columns(value, tuple(wanted))
    frame, titles = as_frame(value, name), column_names(value)
    if wanted is None:
        if name == "exog_tvtp" and not frame.shape[1]:
            raise ValueError("exog_tvtp has no columns; it needs at least a constant.")
        stem, first = ("x", 1) if name == "exog" else ("tvtp", 0)
        titles = titles or [f"{stem}{first + j}" for j in range(frame.shape[1])]
        return value, to_floats(frame, name), titles
    if titles and set(wanted) <= set(titles):
        frame = frame.iloc[:, [titles.index(title) for title in wanted]]
    elif np.ndim(value) == 1 and not is_pandas(value) and len(frame) == len(wanted) > 1:
        frame = frame.T  # a single row
    elif frame.shape[1] != len(wanted) or (titles and wanted[0] not in ("x1", "tvtp0")):
        raise ValueError(
            f"{name} must have the model's {len(wanted)} column(s) ({listed(wanted)}), but has "
            f"{listed(titles) if titles else f'shape {frame.shape}'}."
        )
    return value, to_floats(frame, name), wanted


def _aligned_columns(value: Any, name: str, rows: Rows, names: Names | None) -> tuple[Array, Any]:
    size = len(rows.timeline.times)
    if value is None:
        wanted = () if names is None else names.exog if name == "exog" else names.drivers
        if wanted and size:
            raise ValueError(
                f"The model has {name} ({listed(wanted)}), so the new rows need it too."
            )
        return np.empty((size, len(wanted))), wanted
    value, values, titles = read_columns(value, name, names)
    return pick(values, rows.locate(value, len(values), name), np.nan), tuple(titles)


def series_names(endog: Any) -> tuple[str, ...]:
    """What the columns of a new model's series are called."""
    width = as_frame(endog, "endog").shape[1]
    if not 0 < width <= MAX_SERIES:
        raise ValueError(
            f"endog has {width:,} columns, but must have from 1 to {MAX_SERIES}: one for each "
            "series, with time running down the rows."
        )
    names = column_names(endog) or ([f"y{i + 1}" for i in range(width)] if width > 1 else ["y"])
    name, uses = Counter(names).most_common(1)[0]
    if uses > 1:
        raise ValueError(f"endog has {uses} columns named {name!r}. Rename or drop them.")
    return tuple(names)


def _own_columns(endog: Any, wanted: tuple[str, ...]) -> Any:
    """New rows of a vector series, as a table of its columns in order."""
    if _is_one_row(endog, list(wanted)):
        time, endog = getattr(endog, "name", None), pd.DataFrame([dict(endog)])
        endog = _own_columns(endog, wanted)
        return endog.to_numpy() if time is None else endog.set_axis(pd.Index([time]))
    frame, titles = as_frame(endog, "endog"), column_names(endog)
    if (
        not is_pandas(endog)
        and not titles
        and np.ndim(endog) == 1
        and len(frame) in (0, len(wanted))
    ):
        return frame.to_numpy().reshape(-1, len(wanted))
    if titles and all(titles.count(name) == 1 for name in wanted):
        chosen = frame.iloc[:, [titles.index(name) for name in wanted]]
        return chosen if is_pandas(endog) else chosen.to_numpy()
    if frame.shape[1] != len(wanted) or (titles and wanted[0] != "y1"):
        raise ValueError(
            f"endog must have the model's {len(wanted)} series ({listed(wanted)}), but has "
            f"{listed(titles) if titles else f'shape {frame.shape}'}. One that is not yet known "
            "needs a column of NaN."
        )
    return endog


def read_series(
    endog: Any, groups: Any, dates: Any = None, like: Names | None = None
) -> tuple[Array, Rows]:
    """The series in timeline order, which may be empty; ``like`` those of an existing model."""
    endog = _own_columns(endog, like.vector_series) if like and like.vector_series else endog
    frame = as_frame(endog, "endog")
    if like and frame.shape[1] != len(like.series):
        raise ValueError(
            f"endog must be a single series, but has {frame.shape[1]} columns. Select one."
        )
    y = to_floats(frame, "endog")
    blank: Any = np.isnan(y).all(axis=1)
    rows = arrange(endog.index if is_pandas(endog) else None, blank, groups, dates)
    return (y if y.shape[1] > 1 else y[:, 0])[rows.order], rows


def require_values(y: Array) -> None:
    """Refuse a series with nothing in it."""
    if np.isnan(y).all():
        raise NoRowsError("endog is all NaN." if len(y) else "endog has no rows.")


def require_columns(data: Dataset) -> None:
    """Refuse a column with nothing in it; a mere part of a sample may have one."""
    for name, titles, values in (
        ("endog", data.names.series, data.values),
        ("exog", data.names.exog, data.exog),
        ("exog_tvtp", data.names.drivers, data.drivers),
    ):
        empty = [title for title, column in zip(titles, values.T) if np.isnan(column).all()]
        if empty:
            raise ValueError(f"{name} column {listed(empty)} is all NaN. Fill it in, or drop it.")


def aligned_labels(states: Any, rows: Rows, name: str = "states") -> tuple[Labels, Array]:
    """The labels of the rows, and which rows were reviewed; None is no labels."""
    size = len(rows.timeline.times)
    if states is None:
        return Labels(name, np.full(size, -1, np.int8), [], None), np.zeros(size, bool)
    states = by_index(states)
    labels = read_labels(states, name)
    matched = rows.match(states, len(labels.pointers), name, cover=True)
    if matched is None:
        return labels.at(rows.order), np.ones(size, bool)
    strays = matched.strays() & labels.given()
    if strays.any():
        warn(
            f"{strays.sum()} label(s) in {name} fall inside the sample but match no row, the first "
            f"at {states.index[np.argmax(strays)]}, so they play no part. Give {name} the index of "
            "endog, or periods, which cover every row in them.",
            ValueWarning,
        )
    return labels.at(matched.found), matched.spanned()


def read_like(
    names: Names, y: Array, rows: Rows, states: Any, exog: Any, exog_tvtp: Any
) -> Dataset:
    """More rows for a model that exists already."""
    labels, reviewed = aligned_labels(states, rows)
    return Dataset(
        y,
        _aligned_columns(exog, "exog", rows, names)[0],
        _aligned_columns(exog_tvtp, "exog_tvtp", rows, names)[0],
        *labels.encode(names.regimes, names.aliases),
        reviewed,
        rows.timeline,
        names,
    )


def read_dataset(
    endog: Any,
    *,
    k_regimes: Any = None,
    states: Any = None,
    regimes: Any = None,
    groups: Any = None,
    exog: Any = None,
    exog_tvtp: Any = None,
    dates: Any = None,
    freq: Any = None,
    selective: bool = False,
    stepped: bool = True,
) -> Dataset:
    """Check, sort and align the arguments of a new model. Unless ``stepped``, seek no step."""
    series = series_names(endog)
    y, rows = read_series(endog, groups, dates)
    require_values(y)
    labels, reviewed = aligned_labels(states, rows)
    aliases = read_aliases(regimes)
    regimes, inferred = choose_regimes(
        labels.seen(), labels.declared, k_regimes, regimes, selective
    )
    x, exog_names = _aligned_columns(exog, "exog", rows, None)
    z, driver_names = _aligned_columns(exog_tvtp, "exog_tvtp", rows, None)
    pandas = is_pandas(endog) or dates is not None
    names = Names.of(series, regimes, exog_names, driver_names, pandas, inferred, aliases=aliases)
    line = rows.timeline
    timeline = line.with_step(read_freq(freq, line)) if stepped else line
    return Dataset(y, x, z, *labels.encode(regimes, aliases), reviewed, timeline, names)


def with_formula(dataset: Dataset, formula: Formula) -> Dataset:
    """Remember the formula that the regressors came from."""
    in_order = dataset.timeline.keys is None and np.array_equal(
        dataset.exog, formula.design, equal_nan=True
    )
    if not in_order and formula.spans_rows:
        warn(
            f"A term of {formula.text!r} depends on other rows, and was computed down the table as "
            "given, not in time order within each sequence. Make it a column of the data instead.",
            ValueWarning,
        )
    return replace(dataset, names=replace(dataset.names, formula=formula))
