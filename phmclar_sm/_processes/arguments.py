"""Reading and checking the arguments of ``PHMCLARProcess``."""

from collections.abc import Hashable, Iterable, Sized
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array, is_positive_definite
from .._inputs.options import by_regime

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


def read_presample_mean(value: object, order: int, n_series: int) -> Array:
    """Read the mean of the presample, shape (order, n_series), or (order,) for one series."""
    shape = (order, n_series) if n_series > 1 else (order,)
    if value is None or (order == 0 and 0 in _shape(value)):
        return np.zeros(shape)
    return checks.float_array(value, "presample_mean", shape)


def read_presample_cov(value: object, n_values: int) -> Array:
    """Read the covariance of the presample, shape (n_values, n_values)."""
    if value is None or (n_values == 0 and 0 in _shape(value)):
        return np.zeros((n_values, n_values))
    cov = checks.float_array(value, "presample_cov", (n_values, n_values))
    scaled = cov / (np.abs(cov).max() or 1)
    if not np.allclose(scaled, scaled.T) or np.linalg.eigvalsh(scaled).min() < -_ROUNDING:
        raise ValueError("presample_cov must be symmetric and positive semi-definite.")
    return cov


def read_series_names(names: Iterable[Hashable] | None, const: object, sigma2: object) -> list[str]:
    """Read the names of the series; by default, ``const`` or ``sigma2`` shows their number."""
    if names is None and isinstance(const, pd.DataFrame) and const.columns.dtype.kind != "i":
        names = const.columns
    if names is None:
        series_axes = _shape(const)[1:] + _shape(sigma2)[2:]
        n_series = series_axes[0] if series_axes else 1
        names = ["y"] if n_series == 1 else [f"y{i + 1}" for i in range(n_series)]
    series = list(map(str, names)) if pd.api.types.is_list_like(names) else [str(names)]
    checks.integer(len(series), "The number of series", 1, checks.MAX_SERIES)
    simulated_columns = [*series, "state", "label"]
    if len(set(simulated_columns)) < len(simulated_columns):
        raise ValueError(
            f"names must differ, also from 'state' and 'label': {checks.listed(series)}."
        )
    return series


@dataclass(frozen=True)
class RegimeArrayReader:
    """A reader of arguments whose first axis is the regime.

    A Series, DataFrame or dict is matched to the regimes by name. With a single series, an argument
    may have or lack its axes for series, and the array that is returned lacks them.

    Attributes
    ----------
    regimes : tuple
        The names of the regimes.
    n_series : int
    """

    regimes: tuple[Hashable, ...]
    n_series: int

    def _array(self, value: object, name: str, *shape: int | None) -> Array:
        """Read finite numbers of shape (n_regimes, *shape), where None is any length."""
        value = by_regime(value, self.regimes, name)
        return checks.float_array(value, name, (len(self.regimes), *shape))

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
