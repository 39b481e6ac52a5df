"""What the parameters imply, whatever the rows: long stays, and responses to shocks."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array, cholesky, offsets_of
from .._forecasting import long_run
from .._forecasting.mixture import Mixture
from .._forecasting.origin import Origin
from .._forecasting.paths import Paths
from .._inputs.future import future_weights
from .._inputs.labels.regimes import read_regimes
from .._inputs.time.timeline import Timeline
from .._parts.records import Params
from .estimates import Estimates
from .forecasts import warn_of_overflow


class Implied(Estimates):
    """A part of the results."""

    def _delta_errors(self, function: Callable[[Params], Array]) -> Array:
        """Holding what is fixed or on a boundary; NaN if nothing else counts."""
        covariance, centre = self._covariance, self._vector
        vector, value = self._spec.layout, function(self._params)

        def slope(step: Array) -> Array:
            return function(vector.unpack(centre + step)) - function(vector.unpack(centre - step))

        variance = np.zeros(value.shape)
        with np.errstate(invalid="ignore"):
            for step in self._covariance_root.T:
                variance += (slope(1e-5 * step) / 2e-5) ** 2
            if covariance.unidentified.any():
                uneven = np.linspace(1, 2, len(centre))
                variance[slope(1e-7 * centre * covariance.unidentified * uneven) != 0] = np.nan
        return np.where(variance > 0, np.sqrt(variance), np.nan)

    def regime_summary(self) -> pd.DataFrame:
        """Each regime in the long run, with standard errors by the delta method.

        Returns
        -------
        DataFrame
            A row for each regime. ``share`` is its stationary probability and ``duration`` the
            expected length of a stay; both are NaN under ``exog_tvtp``. ``mean`` and ``sd`` are
            where the series settles in a long stay, with regressors at their averages. They are
            NaN if the regime is explosive, and the mean also if there is a time trend. A vector
            series has ``mean.y1``, ``sd.y1`` and so on. Each column has another, ending in ``_se``.
        """
        spec, statistics = self._spec, self._statistics
        terms = statistics.totals[: spec.n_nonlag_terms] / max(statistics.nobs, 1)

        def table(params: Params) -> Array:
            chain = np.array(
                [long_run.shares(params.transition), long_run.durations(params.transition)]
            )
            means, deviations = long_run.settled(spec.parts, params, terms)
            chain[:] = np.nan if spec.names.drivers else chain
            means[:] = np.nan if "t" in spec.trend else means
            return np.hstack([chain.T, means, deviations])

        endings = [f".{name}" for name in spec.names.vector_series] or [""]
        titles = ["share", "duration", *(kind + end for kind in ("mean", "sd") for end in endings)]
        values = np.dstack([table(self._params), self._delta_errors(table)])
        columns = [title + suffix for title in titles for suffix in ("", "_se")]
        return pd.DataFrame(values.reshape(len(values), -1), spec.regime_index, columns)

    def impulse_responses(
        self,
        steps: int = 1,
        impulse: Any = 0,
        orthogonalized: bool = False,
        *,
        regime: Any,
        future_states: Any = None,
    ) -> Any:
        """The expected response to a shock that strikes in a given regime.

        Parameters
        ----------
        steps : int, default 1
            How many steps to follow it for.
        impulse : int, str or array_like, default 0
            The series whose error gets a unit shock, by position or name; or a shock to each.
        orthogonalized : bool, default False
            Whether the shocks are those of the Cholesky factor of the regime's covariance.
        regime
            The regime at step zero. The chain then moves freely.
        future_states : optional
            A scenario for steps 1 to `steps`, as in ``get_forecast``. Under ``exog_tvtp`` it must
            give every step its regime, unless the lags are shared.

        Returns
        -------
        Series or DataFrame
            Steps 0 to `steps`, with a column for each series of a vector.
        """
        spec, params, parts = self._spec, self._params, self._spec.parts
        names, steps = spec.names, checks.count(steps, "steps", 0, checks.MAX_STEPS)
        first, d = (
            np.flatnonzero(read_regimes(regime, names.regimes, names.aliases)),
            len(names.series),
        )
        if len(first) != 1:
            raise ValueError(f"regime must be a single regime, not {regime!r}.")
        if np.ndim(impulse):
            if isinstance(impulse, pd.Series) and set(impulse.index) == set(names.series):
                impulse = impulse[list(names.series)]
            shock = checks.numbers(impulse, "impulse", (d,))
        else:
            shock = np.eye(d)[names.find_series(impulse, "impulse")]
        if checks.flag(orthogonalized, "orthogonalized"):
            shock = cholesky(parts.emissions.covariances(params)[first[0]]) @ shock
        later = (
            self._responses(shock, first[0], steps, future_states) if steps else np.empty((0, d))
        )
        table = pd.DataFrame(
            np.vstack([shock, later]), pd.RangeIndex(steps + 1, name="step"), list(names.series)
        )
        return table if names.vector_series else table[names.endog]

    def _responses(self, shock: Array, regime: int, steps: int, scenario: Any) -> Array:
        spec, params, offsets = self._spec, self._params, offsets_of([steps])
        checks.array_size(steps * spec.parts.n_regimes * len(shock) ** 2, "This response")
        line, past = (
            Timeline(pd.RangeIndex(1, steps + 1), offsets),
            Timeline(pd.RangeIndex(1), offsets_of([1])),
        )
        weights = future_weights(scenario, "future_states", line, past, spec.names)
        if (
            spec.names.drivers
            and any(spec.switching[spec.n_nonlag_terms :])
            and (np.count_nonzero(weights, axis=1) > 1).any()
        ):
            raise ValueError(
                "Under exog_tvtp the future transitions are not known, so future_states must give "
                "every step its regime."
            )
        drivers = np.zeros((steps, len(spec.names.drivers)))
        law = spec.parts.transitions.matrices(params, drivers[:1])[0, regime]
        lags = np.pad(shock, (0, spec.order * len(shock)))[: spec.order * len(shock)]
        start = Origin.known(law[None], lags[None])
        paths = Paths(
            spec.parts,
            params,
            start,
            offsets,
            np.zeros((steps, spec.n_nonlag_terms)),
            drivers,
            weights,
        )
        if (row := paths.first_impossible()) is not None:
            raise ValueError(
                f"future_states is impossible at step {row + 1}, given the allowed transitions."
            )
        warn_of_overflow(responses := Mixture.ahead(paths).mean)
        return responses
