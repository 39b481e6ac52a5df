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


@dataclass(frozen=True, eq=False)
class Piece:
    """Rows of a distribution, and their places in a prediction."""

    law: Mixture
    rows: Array
    places: Array
    plug_in: tuple[Array, Array] | None = None  # the paper's probabilities and point forecasts


class Prediction(Versioned):
    """The distribution of the series on some rows, as `get_forecast` returns it.

    Moments and regime probabilities are exact. So are quantiles one step ahead, without lags, or
    along a known path of regimes with normal errors. Other quantiles come from 50,000 paths with
    a fixed seed: the standard error of their probability level is 0.0007 at 2.5%, and at most
    0.0023. Uncertainty about the parameters is not included.

    Attributes
    ----------
    row_labels : Index
        The rows.
    """

    def __init__(self, spec: Specification, index: pd.Index, pieces: list[Piece]) -> None:
        self._spec, self._pieces = spec, pieces
        self.row_labels = index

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
        return pd.Series(values, self.row_labels, name=name) if self._spec.names.pandas else values

    def _quantiles(self, levels: Any) -> Array:
        return self._collect(lambda p: p.law.quantiles(p.rows, levels)[:, 0], len(levels))

    def _interval(self, alpha: float) -> Array:
        alpha = checks.fraction(alpha, "alpha")
        return self._quantiles([alpha / 2, 1 - alpha / 2])

    @property
    def predicted_mean(self) -> Any:
        """The point forecast."""
        means = self._collect(lambda p: (p.plug_in[1] if p.plug_in else p.law.mean)[p.rows, 0])
        return self._series(means, "predicted_mean")

    @property
    def var_pred_mean(self) -> Any:
        """The variance of the series."""
        return self._series(self._collect(lambda p: p.law.variance[p.rows, 0]), "var_pred_mean")

    @property
    def se_mean(self) -> Any:
        """The standard deviation of the series."""
        return self._series(np.sqrt(np.asarray(self.var_pred_mean)), "mean_se")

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
            A DataFrame, with a column for each level, if `q` is a list.
        """
        levels = [checks.fraction(level, "q") for level in np.atleast_1d(q).tolist()]
        values = self._quantiles(levels)
        return (
            pd.DataFrame(values, self.row_labels, levels)
            if np.ndim(q)
            else self._series(values[:, 0], q)
        )

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Equal-tailed prediction intervals, from the distribution's quantiles.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage.

        Returns
        -------
        DataFrame or ndarray
            The lower and upper limits.
        """
        limits, names = self._interval(alpha), self._spec.names
        columns = [f"lower {names.endog}", f"upper {names.endog}"]
        return pd.DataFrame(limits, self.row_labels, columns) if names.pandas else limits

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The mean, standard deviation and interval in one table.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage.

        Returns
        -------
        DataFrame
            Columns ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``.
        """
        values = np.column_stack([self.predicted_mean, self.se_mean, self._interval(alpha)])
        columns = pd.Index(
            ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"], name=self._spec.names.endog
        )
        return pd.DataFrame(values, self.row_labels, columns)
