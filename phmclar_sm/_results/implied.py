"""What the parameters imply, whatever the data: long-run moments, and impulse responses."""

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._common import checks
from .._common.arrays import Array, cholesky, offsets_of
from .._common.typing import Scenario
from .._forecasting import long_run
from .._forecasting.mixture import Mixture
from .._forecasting.origin import Origin
from .._forecasting.paths import Paths
from .._inputs.dataset import Names
from .._inputs.future import future_label_weights
from .._inputs.time.timeline import Timeline
from .._parts.records import Params
from .estimates import Estimates
from .forecasts import warn_of_overflow

_DIFFERENCE_STEP = 1e-5  # in standard errors
_PROBE_STEP = 1e-7  # relative to a parameter that has no standard error


def _read_impulse(impulse: int | str | ArrayLike, names: Names) -> Array:
    """Read the shock to each series, shape (n_series,)."""
    n_series = len(names.series)
    if np.ndim(impulse) == 0:
        return np.eye(n_series)[names.find_series(impulse, "impulse")]
    if isinstance(impulse, pd.Series) and set(impulse.index) == set(names.series):
        impulse = impulse[list(names.series)]
    return checks.float_array(impulse, "impulse", (n_series,))


class ImpliedDynamics(Estimates):
    """The methods of the results that need only the parameters and their covariance."""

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
                probe = _PROBE_STEP * estimate * np.linspace(1, 2, len(estimate))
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

    def impulse_responses(
        self,
        steps: int = 1,
        impulse: int | str | ArrayLike = 0,
        orthogonalized: bool = False,
        *,
        regime: Hashable,
        future_states: Scenario | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Compute the expected response to a shock that strikes in a given regime.

        Parameters
        ----------
        steps : int, default 1
            How many steps to follow it for.
        impulse : int, str or array_like, default 0
            The series whose error gets a unit shock, by position or name; or a shock to each.
        orthogonalized : bool, default False
            Whether the shocks are those of the Cholesky factor of the regime's covariance.
        regime : hashable
            The regime at step zero. The chain then moves freely.
        future_states : optional
            A scenario for steps 1 to `steps`, as in ``get_forecast``. Under ``exog_tvtp`` it must
            give every step its regime, unless the lags are shared.

        Returns
        -------
        Series or DataFrame
            Steps 0 to `steps`, with a column for each series of a vector.

        See Also
        --------
        regime_summary : Each regime in the long run.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.3, 0.7]], [1, -1], [0.5, 0.2], 1)
        >>> data = process.simulate(200, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"]).fit()
        >>> res.impulse_responses(2, regime=0).round(2)
        step
        0    1.00
        1    0.40
        2    0.15
        Name: y, dtype: float64
        """
        names = self._spec.names
        steps = checks.integer(steps, "steps", 0, checks.MAX_STEPS)
        position = self._spec.find_subregime(regime)
        shock = _read_impulse(impulse, names)
        if checks.flag(orthogonalized, "orthogonalized"):
            error_cov = self._spec.parts.emissions.covariances(self._params)[position]
            shock = cholesky(error_cov) @ shock
        responses = [shock]
        if steps:
            responses.append(self._later_responses(shock, position, steps, future_states))
        index = pd.RangeIndex(steps + 1, name="step")
        table = pd.DataFrame(np.vstack(responses), index, list(names.series))
        return table if names.vector_series else table[names.endog]

    def _later_responses(
        self, shock: Array, regime: int, n_steps: int, future_states: Scenario | None
    ) -> Array:
        """Compute the responses at steps 1 to ``n_steps``, shape (n_steps, n_series).

        Given the regimes the model is linear. So the response is the mean forecast of the model
        without its constant, trend and regressors, from lags that hold only the shock.
        """
        spec = self._spec
        checks.limit_array_size(n_steps * spec.parts.n_regimes * len(shock) ** 2, "This response")
        step_zero = Timeline(pd.RangeIndex(1), offsets_of([1]))
        steps = Timeline(pd.RangeIndex(1, n_steps + 1), offsets_of([n_steps]))
        scenario = future_label_weights(
            future_states, "future_states", steps, step_zero, spec.names
        )
        scenario = spec.parts.state_map.from_labels(scenario)
        lags_switch = any(spec.switching[spec.n_nonlag_terms :])
        has_unknown_regime = (np.count_nonzero(scenario, axis=1) > 1).any()
        if spec.names.drivers and lags_switch and has_unknown_regime:
            raise ValueError(
                "Under exog_tvtp the future transitions are not known, so future_states must give "
                "every step its regime."
            )
        terms = np.zeros((n_steps, spec.n_nonlag_terms))
        drivers = np.zeros((n_steps, len(spec.names.drivers)))  # by now, their values cannot matter
        next_regime = spec.parts.transitions.matrices(self._params, drivers[:1])[:, regime]
        lags = np.zeros((spec.order, len(shock)))
        lags[:1] = shock
        origin = Origin.known(next_regime, lags.reshape(1, -1))
        paths = Paths(spec.parts, self._params, origin, steps.offsets, terms, drivers, scenario)
        row = paths.first_impossible_row()
        if row is not None:
            raise ValueError(
                f"future_states is impossible at step {row + 1}, given the allowed transitions."
            )
        responses = Mixture.from_paths(paths).mean
        warn_of_overflow(responses)
        return responses
