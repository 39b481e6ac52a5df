"""What a model's series, labels, regressors and drivers are called."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from .._common.checks import MAX_SERIES
from .labels.regimes import Aliases
from .values.formula import Formula
from .values.tables import Columns, Header, Table


def default_names(argument: str, n_columns: int) -> tuple[str, ...]:
    """Return the names of the unnamed columns of "endog", "exog" or "exog_tvtp".

    They are statsmodels' own: y or y1, y2, ...; x1, x2, ...; and tvtp0, tvtp1, ...
    """
    if argument == "endog" and n_columns == 1:
        return ("y",)
    prefix, first = {"endog": ("y", 1), "exog": ("x", 1), "exog_tvtp": ("tvtp", 0)}[argument]
    return tuple(f"{prefix}{first + j}" for j in range(n_columns))


def name_columns(table: Table, argument: str) -> Columns:
    """Name the columns of a new model's "endog", "exog" or "exog_tvtp", and check their number."""
    n_columns = table.frame.shape[1]
    if argument == "exog_tvtp" and not n_columns:
        raise ValueError("exog_tvtp has no columns; it needs at least a constant.")
    if argument == "endog" and not 0 < n_columns <= MAX_SERIES:
        raise ValueError(
            f"endog has {n_columns:,} columns, but must have from 1 to {MAX_SERIES}: one for each "
            "series, with time running down the rows."
        )
    columns = Columns.from_table(table, default_names(argument, n_columns))
    if argument == "endog":
        name, n_uses = Counter(columns.names).most_common(1)[0]
        if n_uses > 1:
            raise ValueError(f"endog has {n_uses} columns named {name!r}. Rename or drop them.")
    return columns


@dataclass(frozen=True)
class Names:
    """The names of a model's series, labels and columns.

    Attributes
    ----------
    endog : str
        The name of the series. For several series, their names joined by commas.
    regimes : tuple
        The labels in order, which the public interface calls the regimes.
    exog, drivers : tuple of str
        The columns of ``exog`` and of ``exog_tvtp``.
    pandas : bool
        Whether output should be pandas objects, and not arrays.
    inferred : tuple
        The labels that were read from ``states``, and not listed in ``regimes=``.
    formula : Formula or None
        The formula that made the regressors, if any.
    aliases : tuple of pairs
        Other values that ``states`` may hold, each with the label that it means.
    vector_series : tuple of str
        The names of the series if there are several; otherwise empty.
    headers : dict or None
        For each of "endog", "exog" and "exog_tvtp" that came as a table, the user's own header of
        each column, by the column's name. None in files that were saved without this record.
    """

    endog: str
    regimes: tuple[Hashable, ...]
    exog: tuple[str, ...]
    drivers: tuple[str, ...]
    pandas: bool
    inferred: tuple[Hashable, ...]
    formula: Formula | None = None
    aliases: Aliases = ()
    vector_series: tuple[str, ...] = ()
    headers: Mapping[str, Mapping[str, Header]] | None = field(default=None, hash=False)

    @classmethod
    def from_series(cls, series: tuple[str, ...], *args: Any, **kwargs: Any) -> Names:
        """Set ``endog`` and ``vector_series`` from the series' names, and pass the rest on."""
        names = cls(", ".join(series), *args, **kwargs)
        return replace(names, vector_series=series) if len(series) > 1 else names

    @classmethod
    def from_columns(cls, columns: Mapping[str, Columns], **fields: Any) -> Names:
        """Record the ``columns`` of each data argument that was given, and the other ``fields``."""
        absent = Columns(())
        return cls.from_series(
            columns["endog"].names,
            exog=columns.get("exog", absent).names,
            drivers=columns.get("exog_tvtp", absent).names,
            headers={
                argument: dict(zip(each.names, each.headers))
                for argument, each in columns.items()
                if each.headers
            },
            **fields,
        )

    @property
    def series(self) -> tuple[str, ...]:
        """The names of the series, whether there is one or several."""
        return self.vector_series or (self.endog,)

    def columns(self, argument: str) -> Columns:
        """Return the columns of "endog", "exog" or "exog_tvtp", for matching a table to them."""
        names = {"endog": self.series, "exog": self.exog, "exog_tvtp": self.drivers}[argument]
        if self.headers is None:  # without a record, the default names are the only clue
            is_named = names != default_names(argument, len(names))
            return Columns(names, names if is_named else ())
        if argument not in self.headers:
            return Columns(names)
        return Columns(names, tuple(self.headers[argument].get(name, name) for name in names))

    def find_series(self, series: object, argument: str) -> int:
        """Return the position of a series that the user gave by name or by position."""
        return self.columns("endog").choose(series, argument)
