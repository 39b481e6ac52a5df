"""The arrays that define a process, checked."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array, is_definite
from .._inputs.options import by_regime


def count_regimes(value: Any, name: str) -> int:
    if not pd.api.types.is_list_like(value) or not hasattr(value, "__len__"):
        raise TypeError(f"{name} must be an array with a row for each regime, not {value!r}.")
    return checks.count(len(value), "The number of regimes", 1, checks.MAX_REGIMES)


def read_logits(value: Any, k: int) -> Array:
    """Logit coefficients, in which minus infinity forbids a move."""
    entries = (
        np.array(value, dtype=object) if isinstance(value, list | tuple) else np.asarray(value)
    )
    forbidden = entries == -np.inf
    coefs = checks.numbers(np.where(forbidden, 0, entries), "transition_coefs", (k, k, None))
    forbidden = forbidden.any(axis=2)
    if not coefs.size or forbidden.all(axis=1).any():
        raise ValueError("transition_coefs needs a driver, and an allowed move from every regime.")
    coefs[forbidden] = -np.inf
    return coefs


def read_presample_cov(value: Any, p: int) -> Array:
    cov = checks.numbers(
        value if p or np.size(value) else np.empty((0, 0)), "presample_cov", (p, p)
    )
    unit = cov / (np.abs(cov).max(initial=0) or 1)
    if not np.allclose(unit, unit.T) or np.linalg.eigvalsh(unit).min(initial=0) < -1e-8:
        raise ValueError("presample_cov must be symmetric and positive semi-definite.")
    return cov


def read_series_names(names: Any, const: Any, sigma2: Any) -> tuple[str, ...]:
    """The names of the series, whose number the arrays show if ``names`` does not."""
    if names is None and isinstance(const, pd.DataFrame) and const.columns.dtype.kind != "i":
        names = const.columns
    if names is None:
        shapes = np.array(const, dtype=object).shape[1:] + np.array(sigma2, dtype=object).shape[2:]
        d = shapes[0] if shapes else 1
        names = [f"y{i + 1}" for i in range(d)] if d != 1 else ["y"]
    names = tuple(map(str, names if pd.api.types.is_list_like(names) else [names]))
    checks.count(len(names), "The number of series", 1, checks.MAX_SERIES)
    if len({*names, "state", "label"}) < len(names) + 2:
        raise ValueError(
            f"names must differ, also from 'state' and 'label': {checks.listed(names)}."
        )
    return names


@dataclass(frozen=True)
class ByRegime:
    """Reads arrays whose first axis is the regime. One series has no axes for series."""

    regimes: tuple[Hashable, ...]
    d: int

    def _array(self, value: Any, name: str, *shape: int | None) -> Array:
        return checks.numbers(
            by_regime(value, self.regimes, name), name, (len(self.regimes), *shape)
        )

    def _has_series(self, value: Any, axes: int) -> bool:
        return self.d > 1 or np.array(value, dtype=object).ndim == axes

    def numbers(self, value: Any, name: str) -> Array:
        """One for each regime, or one for all."""
        return self._array([value] * len(self.regimes) if np.isscalar(value) else value, name)

    def levels(self, value: Any, name: str) -> Array:
        """By [regime, series]."""
        if not self._has_series(value, 2):
            return self.numbers(value, name)
        value = [[value] * self.d] * len(self.regimes) if np.isscalar(value) else value
        levels = self._array(value, name, self.d)
        return levels if self.d > 1 else levels[:, 0]

    def coefs(self, value: Any, name: str, *shape: int | None) -> Array:
        """With ``shape`` after the regime; one series has only the axis that is None there."""
        k = len(self.regimes)
        if value is None or (
            pd.api.types.is_list_like(value) and not np.array(value, dtype=object).size
        ):
            return np.empty((k, *(size or 0 for size in shape)) if self.d > 1 else (k, 0))
        if self._has_series(value, 1 + len(shape)):
            coefs = self._array(value, name, *shape)
            return coefs if self.d > 1 else coefs.reshape(k, -1)
        value = by_regime(value, self.regimes, name)
        if np.array(value, dtype=object).ndim == 1 and k > 1:
            return self.numbers(value, name)[:, None]
        return self._array(np.array(value, dtype=object, ndmin=2), name, None)

    def variances(self, value: Any) -> Array:
        """By [regime, series, series]."""
        if self._has_series(value, 3):
            value = self._array(value, "sigma2", self.d, self.d)
        if self.d == 1:
            variances = self.numbers(
                value[:, 0, 0] if self._has_series(value, 3) else value, "sigma2"
            )
            if (variances <= 0).any():
                raise ValueError(f"sigma2 must be positive, not {variances.min():g}.")
            return variances
        size, turned = np.sqrt(np.abs(np.einsum("kii->ki", value))), value.swapaxes(1, 2)
        if (
            np.abs(value - turned) > 1e-8 * size[:, None] * size[..., None]
        ).any() or not is_definite(value):
            raise ValueError("Each matrix in sigma2 must be symmetric and positive definite.")
        return value / 2 + turned / 2
