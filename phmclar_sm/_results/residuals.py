"""One-step fitted values, residuals, and checks on them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from .._common import checks
from .._common.arrays import Array
from .._common.typing import FloatArray, Output, SeriesChoice
from .._report import diagnostics
from .._report.plots.canvas import Canvas
from .._report.plots.residuals import plot_diagnostics
from .base import RowResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Residuals(RowResults):
    """The mixin of ``PHMCLARResults`` for fitted values, residuals and their tests."""

    @cached_property
    def fittedvalues(self) -> Output:
        """The mean of each row given the earlier rows; NaN where a lag or regressor is missing."""
        return self._wrap_series(self._filter_output.fitted_values())

    @cached_property
    def resid(self) -> Output:
        """The series less `fittedvalues`."""
        values = self._design.dataset.values[self._design.modelled_rows]
        return self._wrap_series(values - self._filter_output.fitted_values())

    @cached_property
    def _quantile_resid(self) -> Array:
        """The quantile residuals, shape (n_rows, n_series)."""
        return self._filter_output.quantile_residuals()

    @property
    def quantile_resid(self) -> Output:
        r"""The quantile residuals, :math:`\Phi^{-1}(F_t(y_t))`.

        :math:`F_t` is the one-step predictive distribution function. Unlike `resid`, these are
        independent and standard normal when the model is right. In a vector series, each is also
        conditional on the series before it in the row.
        """
        return self._wrap_series(self._quantile_resid.copy())

    def _for_each_series(self, test: Callable[..., Array], *arguments: object) -> Array:
        """Run ``test(residuals, *arguments)`` on each series, and stack the results."""
        return np.concatenate([test(resid, *arguments) for resid in self._quantile_resid.T])

    def test_serial_correlation(
        self,
        method: Literal["ljungbox", "boxpierce"] | None = None,
        df_adjust: bool = False,
        lags: int | Sequence[int] | Array | None = None,
    ) -> FloatArray:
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

        See Also
        --------
        test_normality, test_heteroskedasticity, plot_diagnostics

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"].loc[:200]).fit()
        >>> statistics, pvalues = res.test_serial_correlation(lags=[1, 4])[0]
        >>> pvalues.round(2).tolist()
        [0.08, 0.23]
        """
        df_lost = self._spec.order if checks.flag(df_adjust, "df_adjust") else 0
        if lags is None:
            n_residuals = np.count_nonzero(~np.isnan(self._quantile_resid), axis=0)
            lags = min(10, int(n_residuals.min()) // 5)
        return self._for_each_series(
            diagnostics.serial_correlation, self._design.timeline, method, lags, df_lost
        )

    def test_normality(self, method: Literal["jarquebera"] | None = None) -> FloatArray:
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
        self,
        method: Literal["breakvar"] | None = None,
        alternative: Literal["two-sided", "increasing", "decreasing"] = "two-sided",
        use_f: bool = True,
    ) -> FloatArray:
        """Compare the variance of `quantile_resid` in the last and first thirds of the sequences.

        Parameters
        ----------
        method : {"breakvar"}, optional
        alternative : {"two-sided", "increasing", "decreasing"}
        use_f : bool, default True
            Whether to use the F distribution instead of chi-squared.

        Returns
        -------
        ndarray
            Shape (series, 2): the statistic and its p-value.
        """
        use_f = checks.flag(use_f, "use_f")
        return self._for_each_series(
            diagnostics.heteroskedasticity, self._design.timeline, method, alternative, use_f
        )

    def plot_diagnostics(
        self,
        sequence: Hashable = None,
        *,
        lags: int = 10,
        fig: Figure | None = None,
        figsize: tuple[float, float] | None = None,
        endog: SeriesChoice | None = None,
    ) -> Figure:
        """Plot `quantile_resid`: over time, its histogram, normal quantiles and autocorrelations.

        Parameters
        ----------
        sequence : optional
            Which sequence of a panel. By default the plot over time shows the first, and the other
            three plots pool them all.
        lags : int, default 10
            Lags of the autocorrelations.
        fig, figsize, endog
            As in `plot_regimes`.

        Returns
        -------
        matplotlib.figure.Figure

        See Also
        --------
        test_serial_correlation, test_normality, test_heteroskedasticity

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"].loc[:200]).fit()
        >>> figure = res.plot_diagnostics(lags=8)
        >>> len(figure.axes)
        4
        """
        lags = checks.integer(lags, "lags", 1, checks.MAX_ORDER)
        names = self._spec.names.series
        resids = {names[i]: self._quantile_resid[:, i] for i in self._series_positions(endog)}
        canvas = Canvas(None, fig, figsize)
        return plot_diagnostics(canvas, self._design.timeline, resids, lags, sequence)
