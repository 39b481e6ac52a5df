"""What the parameters imply, whatever the data: each regime in the long run."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from .._common.arrays import Array
from .._forecasting import long_run
from .._parts.records import Params
from .estimates import Estimates

_DIFFERENCE_STEP = 1e-5  # in standard errors
_UNIDENTIFIED_STEP = 1e-7  # relative to a parameter that has no standard error


class ImpliedDynamics(Estimates):
    """The method of the results that describes the long run. It needs no rows."""

    def _delta_method_errors(self, function: Callable[[Params], Array]) -> Array:
        """Compute the standard errors of a function of the parameters, by the delta method.

        With ``R R'`` the covariance, the variance is the sum of the squared derivatives along the
        columns of R. Parameters that are fixed or on a boundary count as known. An error is NaN if
        its value depends on no other parameter, or on one that is not identified.
        """
        estimate = self._param_vector
        unpack = self._spec.layout.unpack
        unidentified = self._covariance.unidentified

        def central_difference(step: Array) -> Array:
            return function(unpack(estimate + step)) - function(unpack(estimate - step))

        variance = np.zeros(function(self._params).shape)
        with np.errstate(invalid="ignore"):
            for direction in self._covariance_root.T:
                change = central_difference(_DIFFERENCE_STEP * direction)
                variance += (change / (2 * _DIFFERENCE_STEP)) ** 2
            if unidentified.any():
                # The steps differ, so that the effects of two parameters do not cancel.
                probe = _UNIDENTIFIED_STEP * estimate * np.linspace(1, 2, len(estimate))
                variance[central_difference(np.where(unidentified, probe, 0)) != 0] = np.nan
        return np.where(variance > 0, np.sqrt(variance), np.nan)

    @property
    def _mean_terms(self) -> Array:
        """The averages of the constant, the trend and the regressors; NaN if they have none."""
        if self._provenance.mean_terms is not None:
            return np.array(self._provenance.mean_terms)
        statistics = self._statistics
        means = statistics.totals[: self._spec.n_nonlag_terms] / (statistics.nobs or np.nan)
        if "c" in self._spec.trend:
            means[0] = 1
        return means

    def regime_summary(self) -> pd.DataFrame:
        """Describe each regime in the long run, with standard errors by the delta method.

        Returns
        -------
        DataFrame
            A row for each regime. ``share`` is its stationary probability and ``duration`` the
            expected length of a stay; both are NaN under ``exog_tvtp``. ``mean`` and ``sd`` are
            the series' stationary moments if it stays in the regime, with regressors at their
            averages. They are NaN if the regime is explosive, and the mean also if there is a time
            trend. A vector series has ``mean.y1``, ``sd.y1`` and so on. Each column is followed by
            its standard error, whose name ends in ``_se``.

        See Also
        --------
        summary : The parameters themselves.
        impulse_responses : How a shock dies out in each regime.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.3, 0.7]], [1, -1], [0.5, 0.2], 1)
        >>> data = process.simulate(200, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"]).fit()
        >>> res.regime_summary()[["share", "duration", "mean", "mean_se"]].round(2)
           share  duration  mean  mean_se
        0   0.62       6.0  1.86     0.18
        1   0.38       3.7 -1.40     0.16
        """
        spec = self._spec
        mean_terms = self._mean_terms

        def long_run_values(params: Params) -> Array:
            shares = long_run.stationary_probabilities(params.transition)
            durations = long_run.expected_durations(params.transition)
            means, standard_deviations = long_run.stationary_moments(spec.parts, params, mean_terms)
            if spec.names.drivers:
                shares[:] = durations[:] = np.nan
            if "t" in spec.trend:
                means[:] = np.nan
            return np.column_stack([shares, durations, means, standard_deviations])

        suffixes = [f".{name}" for name in spec.names.vector_series] or [""]
        moments = [moment + suffix for moment in ("mean", "sd") for suffix in suffixes]
        titles = ["share", "duration", *moments]
        columns = [column for title in titles for column in (title, f"{title}_se")]
        errors = self._delta_method_errors(long_run_values)
        table = np.dstack([long_run_values(self._params), errors]).reshape(-1, len(columns))
        return pd.DataFrame(table, spec.subregime_index, columns)
