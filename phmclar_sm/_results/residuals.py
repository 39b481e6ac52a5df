"""One-step fitted values, residuals, and checks on them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._common import checks
from .._common.arrays import Array
from .._report import diagnostics
from .._report.plots.canvas import Canvas
from .._report.plots.residuals import plot_diagnostics
from .base import RowOutput

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Residuals(RowOutput):
    """A part of ``PHMCLARResults``."""

    @cached_property
    def fittedvalues(self) -> Any:
        """The mean of each row given the earlier rows; NaN where a lag or regressor is missing."""
        return self._by_series(self._filtered.fitted_values())

    @cached_property
    def resid(self) -> Any:
        """The series less `fittedvalues`."""
        return self._by_series(
            self._design.data.values[self._design.rows] - self._filtered.fitted_values()
        )

    @cached_property
    def _quantile_resid(self) -> Array:
        return self._filtered.quantile_residuals()

    @property
    def quantile_resid(self) -> Any:
        """Each value's one-step predictive probability, as a standard normal quantile.

        Unlike `resid`, these are independent and standard normal when the model is right. In a
        vector series, each is conditional on the series before it in the row.
        """
        return self._by_series(self._quantile_resid.copy())

    def _for_each_series(self, test: Callable[..., Array], *arguments: Any) -> Array:
        return np.concatenate([test(resid, *arguments) for resid in self._quantile_resid.T])

    def test_serial_correlation(
        self, method: str | None = None, df_adjust: bool = False, lags: Any = None
    ) -> Array:
        """Test `quantile_resid` for autocorrelation, within sequences.

        Parameters
        ----------
        method : {"ljungbox", "boxpierce"}, optional
            Ljung-Box by default.
        df_adjust : bool, default False
            Whether to take the order off the degrees of freedom.
        lags : int or list of int, optional
            The largest lag, or the lags. The default is ``min(10, nobs // 5)``.

        Returns
        -------
        ndarray
            Shape (series, 2, lags): the statistics, then their p-values.
        """
        spent = self._spec.order * checks.flag(df_adjust, "df_adjust")
        fewest = int(np.count_nonzero(~np.isnan(self._quantile_resid), axis=0).min())
        lags = min(10, fewest // 5) if lags is None else lags
        return self._for_each_series(
            diagnostics.serial_correlation, self._design.timeline, method, lags, spent
        )

    def test_normality(self, method: str | None = None) -> Array:
        """Test `quantile_resid` for normality.

        Parameters
        ----------
        method : {"jarquebera"}, optional

        Returns
        -------
        ndarray
            Shape (series, 4): the statistic, its p-value, the skewness and the kurtosis.
        """
        return self._for_each_series(diagnostics.normality, method)

    def test_heteroskedasticity(
        self, method: str | None = None, alternative: str = "two-sided", use_f: bool = True
    ) -> Array:
        """Compare the variance of `quantile_resid` in the last and first thirds of the sequences.

        Parameters
        ----------
        method : {"breakvar"}, optional
        alternative : {"two-sided", "increasing", "decreasing"}
        use_f : bool, default True
            Whether to use the F law instead of chi-squared.

        Returns
        -------
        ndarray
            Shape (series, 2): the statistic and its p-value.
        """
        return self._for_each_series(
            diagnostics.heteroskedasticity, self._design.timeline, method, alternative, use_f
        )

    def plot_diagnostics(
        self,
        sequence: Any = None,
        *,
        lags: int = 10,
        fig: Figure | None = None,
        figsize: Any = None,
        endog: Any = None,
    ) -> Figure:
        """Plot `quantile_resid`: over time, its histogram, normal quantiles and autocorrelations.

        Parameters
        ----------
        sequence : optional
            Which sequence of a panel. By default the first is traced, and the other three panels
            pool them all.
        lags : int, default 10
            Lags of the autocorrelations.
        fig, figsize, endog
            As in `plot_regimes`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        lags = checks.count(lags, "lags", 1, checks.MAX_ORDER)
        names = self._spec.names.series
        resids = {names[i]: self._quantile_resid[:, i] for i in self._chosen_series(endog)}
        return plot_diagnostics(
            Canvas(None, fig, figsize), self._design.timeline, resids, lags, sequence
        )
