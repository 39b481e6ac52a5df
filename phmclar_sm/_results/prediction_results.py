"""Predictive distributions, on the user's index."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array
from .._common.pickling import Versioned
from .._forecasting.mixture import Mixture
from .._inputs.specification import Specification
from .base import by_series


@dataclass(frozen=True, eq=False)
class Piece:
    """Rows of a distribution, and their places in a prediction."""

    law: Mixture
    rows: Array
    places: Array
    plug_in: tuple[Array, Array] | None = None  # the paper's probabilities and point forecasts


class Prediction(Versioned):
    """The distribution of the series on some rows, as `get_forecast` returns it.

    A vector series has a column for each series wherever one series has a Series.

    Moments and regime probabilities are exact. So are quantiles one step ahead, without lags, or
    along a known path of regimes with normal errors. Other quantiles come from 50,000 paths with
    a fixed seed: the standard error of their probability level is 0.0007 at 2.5%, and at most
    0.0023. With ``parameter_uncertainty``, all are those of the mixture over its draws, and every
    quantile is simulated.

    Attributes
    ----------
    row_labels : Index
        The rows.
    """

    def __init__(self, spec: Specification, index: pd.Index, pieces: list[Piece]) -> None:
        self._spec, self._pieces = spec, pieces
        self.row_labels, self._width = index, len(spec.names.series)
        self._known: dict[float, Array] = {}  # quantiles by level

    def _collect(self, part: Callable[[Piece], Array], *width: int) -> Array:
        out = np.full((len(self.row_labels), *width), np.nan)
        for piece in self._pieces:
            out[piece.places] = part(piece)
        return out

    def _only(self, kept: Array) -> Prediction:
        """Some rows of a forecast, so that no other row needs to be simulated."""
        (piece,) = self._pieces
        return Prediction(
            self._spec,
            self.row_labels[kept],
            [replace(piece, rows=piece.rows[kept], places=np.arange(kept.sum()))],
        )

    def _series(self, values: Array, name: Any) -> Any:
        return by_series(values, self._spec.names, lambda: self.row_labels, name)

    def _quantiles(self, levels: list[float]) -> Array:
        """By [row, series, level]."""
        if new := [level for level in dict.fromkeys(levels) if level not in self._known]:
            found = self._collect(lambda p: p.law.quantiles(p.rows, new), self._width, len(new))
            self._known |= dict(zip(new, np.moveaxis(found, -1, 0)))
        known = np.reshape(
            [self._known[q] for q in levels], (len(levels), len(self.row_labels), self._width)
        )
        return np.moveaxis(known, 0, -1)

    def _means(self) -> Array:
        return self._collect(
            lambda p: (p.plug_in[1] if p.plug_in else p.law.mean)[p.rows], self._width
        )

    def _variances(self) -> Array:
        return self._collect(lambda p: p.law.variance[p.rows], self._width)

    def _interval(self, alpha: float) -> Array:
        alpha = checks.fraction(alpha, "alpha")
        return self._quantiles([alpha / 2, 1 - alpha / 2])

    @property
    def predicted_mean(self) -> Any:
        """The point forecast."""
        return self._series(self._means(), "predicted_mean")

    @property
    def var_pred_mean(self) -> Any:
        """The variance of the series; for d series, an array of rows x d x d."""
        if self._width == 1:
            return self._series(self._variances(), "var_pred_mean")
        return self._collect(lambda p: p.law.covariance[p.rows], self._width, self._width)

    @property
    def se_mean(self) -> Any:
        """The standard deviation of the series."""
        return self._series(np.sqrt(self._variances()), "mean_se")

    @property
    def regime_probabilities(self) -> pd.DataFrame:
        """The probability of each regime, one to a column."""
        regimes = self._spec.regime_index
        values = self._collect(
            lambda p: (p.plug_in[0] if p.plug_in else p.law.probabilities)[p.rows], len(regimes)
        )
        return pd.DataFrame(values, self.row_labels, regimes)

    def quantile(self, q: Any) -> Any:
        """Quantiles of the distribution.

        Parameters
        ----------
        q : float or list of float
            Levels, strictly between 0 and 1.

        Returns
        -------
        Series, ndarray or DataFrame
            If `q` is a list, a DataFrame with a column for each level, within each series.
        """
        levels = [checks.fraction(level, "q") for level in np.atleast_1d(q).tolist()]
        values, vector = self._quantiles(levels), self._spec.names.vector_series
        if not np.ndim(q):
            return self._series(values[..., 0], q)
        columns = pd.MultiIndex.from_product([vector, levels]) if vector else levels
        return pd.DataFrame(values.reshape(len(values), len(columns)), self.row_labels, columns)

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Equal-tailed prediction intervals, from the distribution's quantiles.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage.

        Returns
        -------
        DataFrame or ndarray
            The lower limit of each series, and then the upper ones.
        """
        limits, names = np.hstack([*np.moveaxis(self._interval(alpha), -1, 0)]), self._spec.names
        columns = [f"{side} {name}" for side in ("lower", "upper") for name in names.series]
        return pd.DataFrame(limits, self.row_labels, columns) if names.pandas else limits

    def summary_frame(self, alpha: float = 0.05, *, endog: int | str = 0) -> pd.DataFrame:
        """The mean, standard deviation and interval in one table.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage.
        endog : int or str, default 0
            Which series, by position or name.

        Returns
        -------
        DataFrame
            Columns ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``.
        """
        i = self._spec.names.find_series(endog, "endog")
        values = np.dstack([self._means(), np.sqrt(self._variances()), self._interval(alpha)])[:, i]
        columns = pd.Index(
            ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"], name=self._spec.names.series[i]
        )
        return pd.DataFrame(values, self.row_labels, columns)
