"""Read a table of any kind, and match its columns to a model's by name.

Every entry point reads tables through this module, so that one rule holds for all of them:

- A column's *header* is what the user's table calls it: text, an integer, a tuple and so on. Its
  *name* is the text by which the model's output calls it.
- A table that has all the model's headers, or all its names, is matched by them, in any order.
- Otherwise it goes by position, but only if the table or the model left its columns unnamed.

``read_columns`` does all of that in one call. Throughout, ``argument`` is the name under which the
user passed the table, for messages.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common.arrays import Array
from ..._common.checks import is_integer, listed
from ..._common.warnings import warn
from .conversion import holds_dates, to_floats

Header = int | str  # as a model records it: an integer stays one, and anything else becomes text

# What pandas, polars and numpy's record arrays call column j, if the user gave it no header.
_AUTOMATIC_HEADERS = "column_{}", "f{}"


class Position(int):
    """An integer that means a position, even if a column has it as its header."""


FIRST = Position(0)  # the default of the arguments that choose a series


def header_text(header: object) -> str:
    """Return the name that a header gives its column."""
    if isinstance(header, tuple):  # a tuple would print its members as np.int64(1)
        header = tuple(part.item() if isinstance(part, np.generic) else part for part in header)
    return str(header)


@dataclass(frozen=True, eq=False)
class Table:
    """The user's table, with its cells not yet parsed or checked.

    Attributes
    ----------
    frame : DataFrame of shape (n_rows, n_columns)
        The cells.
    has_headers : bool
        Whether the columns of ``frame`` are the user's. An array has none.
    has_index : bool
        Whether the index of ``frame`` is the user's, and so says which rows these are.
    is_named : bool
        Whether the user chose the headers, and did not leave the columns merely numbered.
    is_flat : bool
        Whether the input was a flat list or array, which may be one column or one row.
    is_one_row : bool
        Whether the input was one row, as a dict or a Series by header.
    """

    frame: pd.DataFrame
    has_headers: bool = False
    has_index: bool = False
    is_named: bool = False
    is_flat: bool = False
    is_one_row: bool = False

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, has_index: bool) -> Table:
        """Wrap a DataFrame that has the user's headers."""
        headers = list(frame.columns)
        numbers = list(range(len(headers)))
        automatic = [[pattern.format(j) for j in numbers] for pattern in _AUTOMATIC_HEADERS]
        is_numbered = headers == numbers or (not has_index and headers in automatic)
        return cls(frame, has_headers=True, has_index=has_index, is_named=not is_numbered)

    @property
    def headers(self) -> list[Hashable]:
        """The user's headers; empty if there are none."""
        return list(self.frame.columns) if self.has_headers else []

    @property
    def index(self) -> pd.Index | None:
        """The user's index, if there is one."""
        return self.frame.index if self.has_index else None


def _foreign_frame(value: Any) -> pd.DataFrame | None:
    """Convert a record array, or a table of polars or Arrow; return None for anything else."""
    if isinstance(value, np.ndarray | np.void):
        if value.dtype.names is None:
            return None
        records = np.atleast_1d(value)
        return pd.DataFrame({name: _plain_array(records[name]) for name in value.dtype.names})
    if hasattr(value, "collect"):
        raise ValueError  # a lazy table, which warns when it is asked for its columns
    headers = getattr(value, "column_names", getattr(value, "columns", None))
    if headers is None:
        return None
    if hasattr(value, "to_pandas"):
        with suppress(ImportError):  # polars needs pyarrow for this
            return value.to_pandas()
    return pd.DataFrame({header: np.asarray(value[header]) for header in headers})


def _plain_array(value: object) -> Array:
    """Convert to an array that pandas takes, with NaN for masked entries."""
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(object), np.nan)
    array = np.atleast_1d(np.asarray(value))
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _column_table(column: pd.Series, has_index: bool) -> Table:
    """Wrap one column, whose name is its header."""
    is_named = column.name is not None
    return Table(column.to_frame(), is_named, has_index, is_named)


def _is_one_row(value: object, columns: Columns | None) -> bool:
    """Return whether a value is one row of the given columns, with its entries under headers."""
    if columns is None:
        return False
    if isinstance(value, Mapping):
        return bool(value) and all(np.ndim(entry) == 0 for entry in value.values())
    if not isinstance(value, pd.Series):
        return False
    if value.index.inferred_type in ("string", "mixed", "mixed-integer"):
        return columns.includes_any(value.index)
    # Numbers and dates usually index rows. They are headers only if they are exactly the model's.
    n_columns = len(columns.headers)
    return len(value) == n_columns > 1 and columns.match(value.index) is not None


def read_table(value: Any, argument: str, like: Columns | None = None) -> Table:
    """Read a pandas, polars or Arrow table or column, a record array, a dict, or an array.

    If ``like`` gives the columns that are expected, the input may also be one row of them, as a
    dict, a Series or a named tuple.
    """
    if like is not None and like.includes_any(getattr(value, "_fields", ())):
        value = value._asdict()
    if _is_one_row(value, like):
        time = getattr(value, "name", None)  # a row that is taken from a DataFrame has its time
        frame = pd.DataFrame([dict(value.items())], None if time is None else pd.Index([time]))
        return replace(Table.from_frame(frame, time is not None), is_one_row=True)
    if isinstance(value, pd.DataFrame):
        return Table.from_frame(value, has_index=True)
    if isinstance(value, pd.Series):
        return _column_table(value, has_index=True)
    if value is None or isinstance(value, str | bytes | set | frozenset):
        raise TypeError(f"{argument} must be a Series, DataFrame or array, not {value!r}.")
    try:
        if isinstance(value, Mapping):
            return Table(pd.DataFrame(dict(value)), has_headers=True, is_named=True)
        frame = _foreign_frame(value)
        if frame is not None:  # Arrow gives back the index of a table that came from pandas
            return Table.from_frame(frame, not isinstance(frame.index, pd.RangeIndex))
        array = _plain_array(value)
        if hasattr(value, "to_frame") and not isinstance(value, pd.Index) and value.name:
            return _column_table(pd.Series(array, name=value.name), has_index=False)  # polars
        return Table(pd.DataFrame(array, copy=False), is_flat=array.ndim == 1)
    except ValueError:
        raise ValueError(
            f"{argument} must be a column of numbers, or a table of columns."
        ) from None


def index_by_date_column(value: object, argument: str) -> object:
    """Index a table that can have no index, as in polars, by its column of dates if it has one."""
    if not is_table(value):
        return value
    table = read_table(value, argument)
    dated = [header for header, column in table.frame.items() if holds_dates(column)]
    if table.has_index or len(dated) != 1:
        return value
    return table.frame.set_index(dated[0])


def is_table(value: object) -> bool:
    """Return whether a value has columns with headers, as a DataFrame or a record array does."""
    has_fields = isinstance(value, np.ndarray) and value.dtype.names is not None
    return has_fields or hasattr(type(value), "columns")


@dataclass(frozen=True)
class Columns:
    """The series, regressors or drivers of a model.

    Attributes
    ----------
    names : tuple of str
        What the output calls them. Unnamed columns get names such as y1 or x1.
    headers : tuple of int or str
        What the user's table called them; empty if it was an array.
    """

    names: tuple[str, ...]
    headers: tuple[Header, ...] = ()

    @classmethod
    def from_headers(cls, headers: Iterable[Hashable]) -> Columns:
        """Name some columns after their headers."""
        recorded = tuple(int(h) if is_integer(h) else header_text(h) for h in headers)
        return cls(tuple(map(str, recorded)), recorded)

    @classmethod
    def from_table(cls, table: Table, default_names: Iterable[str]) -> Columns:
        """Name the columns of a new model after their headers, or else by ``default_names``."""
        columns = cls.from_headers(table.headers)
        return columns if table.is_named else replace(columns, names=tuple(default_names))

    @property
    def is_named(self) -> bool:
        """Whether the names are the user's own."""
        return self.names == tuple(map(str, self.headers))

    def position(self, header: object) -> int | None:
        """Return the position of the column that has this header or name, if there is one."""
        text = header_text(header)
        for known in tuple(map(str, self.headers)), self.names:
            if text in known:
                return known.index(text)
        return None

    def includes_any(self, headers: Iterable[Hashable]) -> bool:
        """Return whether any of the headers means one of these columns."""
        known = {*self.names, *map(str, self.headers)}
        return any(header_text(header) in known for header in headers)

    def match(self, headers: Iterable[Hashable]) -> list[int] | None:
        """Return where each column is among the headers; None unless all are there."""
        positions: dict[str, int] = {}
        for position, header in enumerate(headers):
            positions.setdefault(header_text(header), position)
        for known in tuple(map(str, self.headers)), self.names:
            if known and all(text in positions for text in known):
                return [positions[text] for text in known]
        return None

    def choose(self, choice: object, argument: str) -> int:
        """Return the position of a column that the user gave by header, name or position."""
        n_columns = len(self.names)
        if is_integer(choice) and -n_columns <= choice < n_columns:
            position = int(choice) % n_columns
            if isinstance(choice, Position) or choice not in self.headers:
                return position
            by_header = self.headers.index(choice)
            if by_header != position:
                warn(
                    f"{argument} is {choice}, which is both the name of a column and the position "
                    f"of the column {self.names[position]!r}. It was taken as the name. Pass "
                    f"{self.names[by_header]!r} or {self.names[position]!r}, as text, to say which "
                    "you mean.",
                    ValueWarning,
                )
            return by_header
        found = self.position(choice)
        if found is None:
            raise ValueError(
                f"{argument} is {choice!r}, but must be one of {listed(self.names)}, "
                "or its position."
            )
        return found

    def order_in(
        self, headers: Collection[Hashable], argument: str, expects_names: bool = False
    ) -> list[int]:
        """Return where each column is among the headers: by name, or else by position.

        If ``expects_names``, named columns that go by position always get a warning.
        """
        positions = self.match(headers)
        if positions is not None:
            return positions
        if expects_names and self.is_named and len(headers) == len(self.names):
            warn(
                f"{argument} was taken by position, so {listed(headers)} stands for "
                f"{listed(self.names)}. Check that they are the same variables.",
                ValueWarning,
            )
        else:
            self.warn_if_misplaced(headers, argument)
        return list(range(len(headers)))

    def warn_if_misplaced(self, headers: Collection[Hashable], argument: str) -> None:
        """Warn if columns that go by position have a header that suggests another position."""
        for position, header in enumerate(headers):
            suggested = self.position(header) if position < len(self.names) else None
            if suggested is None and is_integer(header) and not self.headers:
                suggested = header if set(headers) == set(range(len(self.names))) else None
            if suggested not in (None, position):
                warn(
                    f"{argument} was taken by position, so its column {header!r} stands for "
                    f"{self.names[position]!r}. To match by name, call its columns "
                    f"{listed(self.names)}; to go by position without this warning, pass an array.",
                    ValueWarning,
                )
                return


def warn_of_renamed_columns(tables: Mapping[str, Table]) -> None:
    """Warn once if any of a new model's tables, by argument, has headers that are not text."""
    for argument, table in tables.items():
        others = [header for header in table.headers if not isinstance(header, str)]
        is_single_series = argument == "endog" and len(table.headers) == 1  # output has no columns
        if others and table.is_named and not is_single_series:
            remedy = "rename(columns=...)"
            if table.frame.columns.nlevels > 1:
                remedy = "droplevel(0, axis=1), or set_axis([...], axis=1)"
            warn(
                f"The column names of {argument} are not text, so the output has them as strings: "
                f"{listed(others[:1])} becomes {header_text(others[0])!r}. To choose the names, "
                f"rename the columns first, with {remedy}.",
                ValueWarning,
            )
            return


def stack_sequences(value: Any, n_sequences: int, argument: str) -> Any:
    """Join an array of shape (n_sequences, n_rows, n_columns) into one of two dimensions.

    Its first axis may also have length one. Any other kind of value is returned unchanged.
    """
    if not (isinstance(value, np.ndarray) and value.ndim == 3):
        return value
    if len(value) not in (1, n_sequences):
        raise ValueError(
            f"{argument} has shape {value.shape}, but its axes must be sequence, row and column, "
            f"and there are {n_sequences} sequence(s)."
        )
    return value.reshape(-1, value.shape[-1])


def _refuse_repeats(table: Table, positions: Collection[int], argument: str) -> None:
    """Refuse a table in which a column that is used shares its header with a different one."""
    texts = list(map(header_text, table.headers))
    used = {texts[position]: position for position in positions}
    for position, text in enumerate(texts):
        first = used.get(text, position)
        if first != position and not table.frame.iloc[:, first].equals(
            table.frame.iloc[:, position]
        ):
            raise ValueError(f"{argument} has several columns named {text!r}. Rename or drop them.")


def select_columns(table: Table, columns: Columns, argument: str, remedy: str = "") -> Table:
    """Return the model's columns of a table, in the model's order.

    ``remedy`` ends the message if the table does not have them.
    """
    frame = table.frame
    n_columns = len(columns.names)
    positions = columns.match(table.headers)
    both_unnamed = not (table.is_named or columns.is_named)
    if positions is not None and not (both_unnamed and frame.shape[1] > n_columns):
        _refuse_repeats(table, positions, argument)
        return replace(table, frame=frame.iloc[:, positions])
    if table.is_flat and n_columns > 1 and len(frame) in (0, n_columns):  # no row, or one
        return Table(pd.DataFrame(frame.to_numpy().reshape(-1, n_columns)))
    if frame.shape[1] != n_columns or (table.is_named and columns.is_named):
        found = listed(table.headers) if table.is_named else f"shape {frame.shape}"
        kind = "series" if argument == "endog" else "column(s)"
        raise ValueError(
            f"{argument} must have the model's {n_columns} {kind} ({listed(columns.names)}), "
            f"but has {found}. {remedy}".strip()
        )
    columns.warn_if_misplaced(table.headers, argument)
    return table


class Values(NamedTuple):
    """The numbers in a table.

    Attributes
    ----------
    array : ndarray of shape (n_rows, n_columns)
        The values, with NaN where they are missing.
    index : Index of shape (n_rows,), or None
        The user's index, if the table had one.
    """

    array: Array
    index: pd.Index | None  # type: ignore[assignment]

    @classmethod
    def from_table(cls, table: Table, argument: str) -> Values:
        """Parse and check the cells of a table."""
        return cls(to_floats(table.frame, argument), table.index)

    @property
    def rows(self) -> pd.DataFrame | Array:
        """What alignment needs: a pandas object on the user's index, or else a plain array."""
        return self.array if self.index is None else pd.DataFrame(index=self.index)


def read_columns(value: object, columns: Columns, argument: str, partial: bool = False) -> Values:
    """Read a table of a model's ``columns``, and put them in the model's order.

    A table with other columns besides is accepted. If ``partial``, a table with headers may instead
    hold only some of the model's columns, and no others; those that it lacks are NaN.
    """
    table = read_table(value, argument, like=columns)
    if not (partial and table.is_named and columns.includes_any(table.headers)):
        return Values.from_table(select_columns(table, columns, argument), argument)
    positions = [columns.position(header) for header in table.headers]
    if None in positions or len(set(positions)) < len(positions):
        raise ValueError(
            f"{argument} has the columns {listed(table.headers)}, but each must be a different one "
            f"of {listed(columns.names)}."
        )
    array = np.full((len(table.frame), len(columns.names)), np.nan)
    array[:, np.array(positions)] = to_floats(table.frame, argument)
    return Values(array, table.index)


def order_entries(value: Any, columns: Columns, argument: str) -> Any:
    """Put a dict or a Series that has one entry for each column in the columns' order, as a list.

    Any other value is returned unchanged.
    """
    if not isinstance(value, Mapping | pd.Series):
        return value
    headers = list(value.keys())
    entries = [entry for _, entry in value.items()]
    positions = columns.match(headers)
    is_numbered = isinstance(value, pd.Series) and headers == list(range(len(headers)))
    goes_by_position = is_numbered or (isinstance(value, pd.Series) and not columns.is_named)
    if len(headers) != len(columns.names) or (positions is None and not goes_by_position):
        raise ValueError(
            f"{argument} must have one entry for each of {listed(columns.names)}, in order or by "
            f"name, but has {listed(headers)}."
        )
    return [entries[position] for position in columns.order_in(headers, argument)]
