"""Predictive distributions, on the user's index."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._common import checks
from .._common.arrays import Array
from .._common.pickling import Versioned
from .._common.typing import FloatArray, Output
from .._forecasting.mixture import Mixture
from .._inputs.specification import Specification
from .._inputs.values.tables import FIRST
from .base import wrap_series


@dataclass(frozen=True, eq=False)
class Piece:
    """The rows of a prediction that come from one mixture, such as those inside the sample.

    Attributes
    ----------
    distribution : Mixture
    rows : (n_rows,)
        The rows of the distribution to report, in increasing order.
    positions : (n_rows,)
        Where they stand in the prediction.
    plug_in : tuple of two arrays, optional
        Under ``method="plugin"``, the regime probabilities and point forecasts to report in place
        of the distribution's own.
    """

    distribution: Mixture
    rows: Array
    positions: Array
    plug_in: tuple[Array, Array] | None = None

    def regime_probabilities(self) -> Array:
        """Select the regime probabilities of the reported rows."""
        probabilities = self.plug_in[0] if self.plug_in else self.distribution.probabilities
        return probabilities[self.rows]

    def point_forecasts(self) -> Array:
        """Select the point forecasts of the reported rows."""
        forecasts = self.plug_in[1] if self.plug_in else self.distribution.mean
        return forecasts[self.rows]


class Prediction(Versioned):
    """The predictive distribution of the series on some rows.

    A vector series has a column for each series wherever one series has a Series.

    Moments and regime probabilities are exact. So are quantiles one step ahead, without lags, or
    along a known path of regimes with normal errors. Other quantiles come from 50,000 paths with
    a fixed seed: the standard error of their probability level is 0.0007 at 2.5%, and at most
    0.0023. With ``parameter_uncertainty``, all are those of the mixture over its draws, and every
    quantile is simulated. `PHMCLARResults.get_forecast` says what ``future_endog`` changes.

    Attributes
    ----------
    row_labels : Index
        The times of the rows, and their sequences in a panel.

    See Also
    --------
    PHMCLARResults.get_forecast : The prediction after the sample.
    PHMCLARResults.get_prediction : The prediction for a range of rows.
    PHMCLARResults.nowcast : The prediction of values that are not yet published.

    Examples
    --------
    >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
    >>> process = PHMCLARProcess([[0.9, 0.1], [0.3, 0.7]], [1, -1], [0.5, 0.2], 1)
    >>> data = process.simulate(200, rng=0)
    >>> res = PHMCLARModel(data["y"], states=data["state"]).fit()
    >>> prediction = res.get_forecast(2)
    >>> prediction.regime_probabilities.round(2)
             0     1
    time
    201   0.27  0.73
    202   0.42  0.58
    """

    def __init__(self, spec: Specification, index: pd.Index, pieces: list[Piece]) -> None:
        self.row_labels = index
        self._spec = spec
        self._pieces = pieces
        self._n_series = len(spec.names.series)
        self._quantiles_by_level: dict[float, Array] = {}

    def _assemble(self, compute: Callable[[Piece], Array], *row_shape: int) -> Array:
        """Put each piece's values in their positions. A presample row is in none, and is NaN."""
        values = np.full((len(self.row_labels), *row_shape), np.nan)
        for piece in self._pieces:
            values[piece.positions] = compute(piece)
        return values

    def _select_rows(self, mask: Array) -> Prediction:
        """Keep some rows of a forecast, so that no other row needs to be simulated."""
        new_positions = np.cumsum(mask) - 1
        pieces = []
        for piece in self._pieces:
            is_kept = mask[piece.positions]
            if is_kept.any():
                positions = new_positions[piece.positions[is_kept]]
                pieces.append(replace(piece, rows=piece.rows[is_kept], positions=positions))
        return Prediction(self._spec, self.row_labels[mask], pieces)

    def _to_output(self, values: Array, name: Hashable) -> Output:
        return wrap_series(values, self._spec.names, lambda: self.row_labels, name)

    def _means(self) -> Array:
        return self._assemble(Piece.point_forecasts, self._n_series)

    def _variances(self) -> Array:
        return self._assemble(lambda piece: piece.distribution.variance[piece.rows], self._n_series)

    def _quantiles(self, levels: list[float]) -> Array:
        """Compute quantiles, shape (n_rows, n_series, n_levels), and keep them for later calls."""
        cache = self._quantiles_by_level
        new_levels = [level for level in dict.fromkeys(levels) if level not in cache]

        def compute(piece: Piece) -> Array:
            quantiles, _ = piece.distribution.quantiles_and_crps(piece.rows, new_levels)
            return quantiles

        if new_levels:
            computed = self._assemble(compute, self._n_series, len(new_levels))
            cache.update(zip(new_levels, np.moveaxis(computed, -1, 0)))
        quantiles = np.empty((len(self.row_labels), self._n_series, len(levels)))
        for i, level in enumerate(levels):
            quantiles[..., i] = cache[level]
        return quantiles

    def _expected_shortfalls(self, levels: list[float]) -> Array:
        """Compute the mean below each quantile, shape (n_rows, n_series, n_levels)."""
        quantiles = self._quantiles(levels)

        def compute(piece: Piece) -> Array:
            limits = quantiles[piece.positions]
            return piece.distribution.expected_shortfalls(piece.rows, levels, limits)

        return self._assemble(compute, self._n_series, len(levels))

    def _by_level(self, compute: Callable[[list[float]], Array], q: float | ArrayLike) -> Output:
        """Compute something at the user's levels ``q``, with a column for each of a list."""
        levels = [checks.fraction(level, "q") for level in np.atleast_1d(q).tolist()]
        values = compute(levels)
        if np.ndim(q) == 0:
            return self._to_output(values[..., 0], cast(float, q))
        series = self._spec.names.vector_series
        columns = pd.MultiIndex.from_product([series, levels]) if series else levels
        return pd.DataFrame(values.reshape(len(values), len(columns)), self.row_labels, columns)

    def _interval(self, alpha: float) -> Array:
        """Compute the lower and upper limits, shape (n_rows, n_series, 2)."""
        alpha = checks.fraction(alpha, "alpha")
        return self._quantiles([alpha / 2, 1 - alpha / 2])

    @property
    def predicted_mean(self) -> Output:
        """The point forecast."""
        return self._to_output(self._means(), "predicted_mean")

    @property
    def var_pred_mean(self) -> pd.Series | FloatArray:
        """The variance of the series; for several, an array (n_rows, n_series, n_series)."""
        n_series = self._n_series
        if n_series == 1:
            return self._to_output(self._variances(), "var_pred_mean")
        return self._assemble(
            lambda piece: piece.distribution.covariance[piece.rows], n_series, n_series
        )

    @property
    def se_mean(self) -> Output:
        """The standard deviation of the series."""
        return self._to_output(np.sqrt(self._variances()), "mean_se")

    @property
    def regime_probabilities(self) -> pd.DataFrame:
        """The probability of each regime, with a column for each."""
        state_map = self._spec.parts.state_map
        by_regime = self._assemble(Piece.regime_probabilities, state_map.n_regimes)
        by_label = state_map.to_labels(by_regime)
        return pd.DataFrame(by_label, self.row_labels, self._spec.regime_index)

    def quantile(self, q: float | ArrayLike) -> Output:
        """Compute quantiles of the distribution.

        Parameters
        ----------
        q : float or list of float
            Levels, strictly between 0 and 1.

        Returns
        -------
        Series, ndarray or DataFrame
            If `q` is a list, a DataFrame with a column for each level, within each series.

        See Also
        --------
        conf_int : The two quantiles that bound an interval.
        expected_shortfall : The mean below a quantile.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.3, 0.7]], [1, -1], [0.5, 0.2], 1)
        >>> data = process.simulate(200, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"]).fit()
        >>> res.get_forecast(2).quantile([0.05, 0.5]).round(1)
              0.05  0.50
        time
        201   -3.1  -1.1
        202   -2.9  -0.6
        """
        return self._by_level(self._quantiles, q)

    def expected_shortfall(self, q: float | ArrayLike) -> Output:
        """Compute the mean of the distribution below each quantile.

        It has the series' own sign, so for returns it is negative, as the quantile is. It is exact
        where the quantile is, and otherwise comes from the same simulated paths.

        Parameters
        ----------
        q : float or list of float
            Levels, strictly between 0 and 1. For the worst 2.5% of outcomes, pass 0.025.

        Returns
        -------
        Series, ndarray or DataFrame
            Shaped as ``quantile(q)`` is.

        See Also
        --------
        quantile : The value at risk.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.3, 0.7]], [1, -1], [0.5, 0.2], 1)
        >>> data = process.simulate(200, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"]).fit()
        >>> res.get_forecast(2).expected_shortfall(0.05).round(1)
        time
        201   -3.5
        202   -3.4
        Name: 0.05, dtype: float64
        """
        return self._by_level(self._expected_shortfalls, q)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame | FloatArray:
        """Compute equal-tailed prediction intervals, from the distribution's quantiles.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage.

        Returns
        -------
        DataFrame or ndarray
            The lower limit of each series, and then the upper ones.

        See Also
        --------
        quantile : Quantiles at any levels.
        summary_frame : The interval beside the mean and standard deviation.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.3, 0.7]], [1, -1], [0.5, 0.2], 1)
        >>> data = process.simulate(200, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"]).fit()
        >>> res.get_forecast(2).conf_int(alpha=0.1).round(1)
              lower y  upper y
        time
        201      -3.1      1.1
        202      -2.9      2.1
        """
        names = self._spec.names
        interval = self._interval(alpha)
        limits = np.hstack([interval[..., 0], interval[..., 1]])
        columns = [f"{side} {name}" for side in ("lower", "upper") for name in names.series]
        return pd.DataFrame(limits, self.row_labels, columns) if names.pandas else limits

    def summary_frame(self, alpha: float = 0.05, *, endog: Hashable = FIRST) -> pd.DataFrame:
        """Tabulate the mean, standard deviation and prediction interval of one series.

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

        See Also
        --------
        conf_int : The intervals of all the series.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.3, 0.7]], [1, -1], [0.5, 0.2], 1)
        >>> data = process.simulate(200, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"]).fit()
        >>> res.get_forecast(2).summary_frame().round(1)
        y     mean  mean_se  mean_ci_lower  mean_ci_upper
        time
        201   -1.0      1.3           -3.4            1.5
        202   -0.5      1.5           -3.2            2.5
        """
        names = self._spec.names
        series = names.find_series(endog, "endog")
        table = np.dstack([self._means(), np.sqrt(self._variances()), self._interval(alpha)])
        titles = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        columns = pd.Index(titles, name=names.series[series])
        return pd.DataFrame(table[:, series], self.row_labels, columns)
