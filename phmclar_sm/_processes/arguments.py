"""Reading and checking the arguments of ``PHMCLARProcess``."""

from collections.abc import Hashable, Iterable, Sequence, Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array, is_positive_definite
from .._inputs.names import default_names
from .._inputs.options import by_regime
from .._inputs.values.tables import Columns, Header, is_table, read_table

_ROUNDING = 1e-8  # the relative error allowed in a covariance matrix


def _shape(value: object) -> tuple[int, ...]:
    """The shape of an argument that is not yet checked, and may be ragged."""
    return np.array(value, dtype=object).shape


def count_regimes(value: object, name: str) -> int:
    """The number of rows of an argument that has one for each regime."""
    if not pd.api.types.is_list_like(value) or not isinstance(value, Sized):
        raise TypeError(f"{name} must be an array with a row for each regime, not {value!r}.")
    return checks.integer(len(value), "The number of regimes", 1, checks.MAX_REGIMES)


def read_transition_coefs(value: object, n_regimes: int) -> Array:
    """Read logit coefficients, shape (n_regimes, n_regimes, n_drivers).

    Minus infinity for any driver forbids that move, and is then set for all of its drivers.
    """
    entries = np.asarray(value, dtype=object if isinstance(value, list | tuple) else None)
    is_infinite = entries == -np.inf
    shape = n_regimes, n_regimes, None
    coefs = checks.float_array(np.where(is_infinite, 0, entries), "transition_coefs", shape)
    forbidden = is_infinite.any(axis=2)
    if not coefs.size or forbidden.all(axis=1).any():
        raise ValueError("transition_coefs needs a driver, and an allowed move from every regime.")
    coefs[forbidden] = -np.inf
    return coefs


def read_presample_mean(value: object, order: int, series: Columns) -> Array:
    """Read the mean of the presample, shape (order, n_series), or (order,) for one series."""
    n_series = len(series.names)
    shape = (order, n_series) if n_series > 1 else (order,)
    if value is None or (order == 0 and 0 in _shape(value)):
        return np.zeros(shape)
    return checks.float_array(
        in_order(value, [None, series], "presample_mean"), "presample_mean", shape
    )


def read_presample_cov(value: object, n_values: int) -> Array:
    """Read the covariance of the presample, shape (n_values, n_values)."""
    if value is None or (n_values == 0 and 0 in _shape(value)):
        return np.zeros((n_values, n_values))
    cov = checks.float_array(value, "presample_cov", (n_values, n_values))
    scaled = cov / (np.abs(cov).max() or 1)
    if not np.allclose(scaled, scaled.T) or np.linalg.eigvalsh(scaled).min() < -_ROUNDING:
        raise ValueError("presample_cov must be symmetric and positive semi-definite.")
    return cov


def read_series_names(names: Iterable[Hashable] | None, const: object, sigma2: object) -> Columns:
    """Name the series; by default, ``const`` or ``sigma2`` shows their names or their number."""
    if names is not None:
        series = Columns.from_headers(names if pd.api.types.is_list_like(names) else [str(names)])
    elif is_table(const):
        table = read_table(const, "const")
        series = Columns.from_table(table, default_names("endog", len(table.headers)))
        if table.frame.columns.dtype.kind == "i":  # a process does not name series after integers
            series = replace(series, names=default_names("endog", len(table.headers)))
    else:
        series_axes = _shape(const)[1:] + _shape(sigma2)[2:]
        series = Columns(default_names("endog", series_axes[0] if series_axes else 1))
    checks.integer(len(series.names), "The number of series", 1, checks.MAX_SERIES)
    simulated_columns = [*series.names, "state", "label"]
    if len(set(simulated_columns)) < len(simulated_columns):
        raise ValueError(
            f"names must differ, also from 'state' and 'label': {checks.listed(series.names)}."
        )
    return series


def regressor_headers(exog_coefs: object) -> tuple[Header, ...]:
    """Return what the columns of ``exog_coefs``, or of its first matrix, call the regressors."""
    if isinstance(exog_coefs, list | tuple) and exog_coefs:
        exog_coefs = exog_coefs[0]
    table = read_table(exog_coefs, "exog_coefs") if is_table(exog_coefs) else None
    return Columns.from_headers(table.headers).headers if table and table.is_named else ()


def in_order(value: Any, axes: Sequence[Columns | None], name: str) -> Any:
    """Order by name the axes of an array that is given as tables, or as lists of tables or Series.

    ``axes`` has, for each axis, the columns that run along it, or None to leave it as it is.
    """
    if not any(axes):
        return value
    if isinstance(value, list | tuple):
        return [in_order(entry, axes[1:], name) for entry in value]
    if is_table(value):
        value = read_table(value, name).frame
    if isinstance(value, pd.Series | pd.DataFrame) and value.ndim == len(axes):
        for axis, (headers, columns) in enumerate(zip(value.axes, axes)):
            if columns and len(headers) == len(columns.names):
                value = value.take(columns.order_in(headers, name), axis=axis)
    return value


@dataclass(frozen=True)
class RegimeArrayReader:
    """A reader of arguments whose first axis is the regime.

    A Series, DataFrame or dict is matched to the regimes by name. With a single series, an argument
    may have or lack its axes for series, and the array that is returned lacks them.

    Attributes
    ----------
    regimes : tuple
        The names of the regimes.
    series : Columns
        The series, to which the axes of a table or a Series are matched by name.
    """

    regimes: tuple[Hashable, ...]
    series: Columns

    @property
    def n_series(self) -> int:
        """The number of series."""
        return len(self.series.names)

    def _array(self, value: object, name: str, *shape: int | None) -> Array:
        """Read finite numbers of shape (n_regimes, *shape), where None is any length.

        Any other entry of ``shape`` is the number of series.
        """
        value = by_regime(value, self.regimes, name)
        axes = [None, *(self.series if length else None for length in shape)]
        return checks.float_array(in_order(value, axes, name), name, (len(self.regimes), *shape))

    def scalars(self, value: object, name: str) -> Array:
        """Read a number for each regime, or one for all; shape (n_regimes,)."""
        return self._array([value] * len(self.regimes) if np.isscalar(value) else value, name)

    def vectors(self, value: object, name: str) -> Array:
        """Read a number for each regime and series, or one for all; shape (n_regimes, n_series)."""
        if self.n_series > 1:
            if np.isscalar(value):
                value = [[value] * self.n_series] * len(self.regimes)
            return self._array(value, name, self.n_series)
        if len(_shape(value)) == 2:
            return self._array(value, name, 1)[:, 0]
        return self.scalars(value, name)

    def coefs(self, value: object, name: str, *shape: int | None) -> Array:
        """Read the coefficients of any number of lags or regressors; shape (n_regimes, *shape).

        In ``shape``, None stands for that number, and the other entries are axes for series.
        """
        n_regimes = len(self.regimes)
        if value is None or 0 in _shape(value):
            empty_shape = [length or 0 for length in shape] if self.n_series > 1 else [0]
            return np.empty((n_regimes, *empty_shape))
        if self.n_series > 1:
            return self._array(value, name, *shape)
        if len(_shape(value)) == 1 + len(shape):
            return self._array(value, name, *shape).reshape(n_regimes, -1)
        # A flat list has one coefficient for each regime, or all those of the only regime.
        value = by_regime(value, self.regimes, name)
        if len(_shape(value)) == 1 and n_regimes > 1:
            return self.scalars(value, name)[:, None]
        return self._array(np.array(value, dtype=object, ndmin=2), name, None)

    def variances(self, value: object) -> Array:
        """Read ``sigma2``; shape (n_regimes, n_series, n_series)."""
        if self.n_series == 1:
            if len(_shape(value)) == 3:
                value = self._array(value, "sigma2", 1, 1)[:, 0, 0]
            variances = self.scalars(value, "sigma2")
            if (variances <= 0).any():
                raise ValueError(f"sigma2 must be positive, not {variances.min():g}.")
            return variances
        covs = self._array(value, "sigma2", self.n_series, self.n_series)
        transposed = covs.swapaxes(1, 2)
        sd = np.sqrt(np.abs(np.einsum("kii->ki", covs)))
        is_asymmetric = np.abs(covs - transposed) > _ROUNDING * sd[:, None, :] * sd[:, :, None]
        if is_asymmetric.any() or not is_positive_definite(covs):
            raise ValueError("Each matrix in sigma2 must be symmetric and positive definite.")
        return covs / 2 + transposed / 2  # halved first, so that the sum cannot overflow
