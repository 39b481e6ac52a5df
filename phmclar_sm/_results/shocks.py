"""What shocks do: impulse responses, their bands, and the decomposition of the variance."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common import checks
from .._common.arrays import Array, cholesky, offsets_of
from .._common.typing import Scenario, Seed
from .._common.warnings import warn
from .._forecasting.responses import Responses
from .._inputs.future import future_label_weights
from .._inputs.names import Names
from .._inputs.specification import Specification
from .._inputs.time.timeline import Timeline
from .._inputs.values.tables import FIRST, order_entries
from .._parts.records import Params
from .estimates import Estimates
from .forecasts import warn_of_overflow
from .impulse_responses import ImpulseResponses, product_index

_N_BAND_DRAWS = 1000  # half a 95% band then has a simulation error of about 4%


def _read_impulse(impulse: int | str | Mapping[str, float] | ArrayLike, names: Names) -> Array:
    """Read the shock to each series, shape (n_series,)."""
    n_series = len(names.series)
    shock = order_entries(impulse, names.columns("endog"), "impulse")
    is_header = isinstance(shock, tuple) and names.columns("endog").includes_any([shock])
    if is_header or np.ndim(shock) == 0:
        return np.eye(n_series)[names.find_series(shock, "impulse")]
    return checks.float_array(shock, "impulse", (n_series,))


def _read_scenario(spec: Specification, n_steps: int, future_states: Scenario | None) -> Array:
    """Read the weight of each regime at steps 1 to ``n_steps``, shape (n_steps, n_regimes)."""
    parts = spec.parts
    n_series = len(spec.names.series)
    checks.limit_array_size(n_steps * parts.n_regimes * n_series**2, "This response")
    if not n_steps:
        return np.empty((0, parts.n_regimes))
    step_zero = Timeline(pd.RangeIndex(1), offsets_of([1]))
    steps = Timeline(pd.RangeIndex(1, n_steps + 1), offsets_of([n_steps]))
    by_label = future_label_weights(future_states, "future_states", steps, step_zero, spec.names)
    scenario = parts.state_map.from_labels(by_label)
    lags_switch = any(spec.switching[spec.n_nonlag_terms :])
    has_unknown_regime = (np.count_nonzero(scenario, axis=1) > 1).any()
    if spec.names.drivers and lags_switch and has_unknown_regime:
        kinds = ", and under subregimes a regime of only one kind" if spec.subregimes else ""
        raise ValueError(
            "Under exog_tvtp the future transitions are not known, so future_states must give "
            f"every step its regime{kinds}. With switching_ar=False, no scenario is needed."
        )
    return scenario


def _build_responses(
    spec: Specification,
    batch: Params,
    start_regimes: Array,
    shocks: Array,
    orthogonalized: bool,
    scenario: Array,
) -> Responses:
    """Set up the responses to the columns of ``shocks``, for each member of a batch."""
    parts = spec.parts
    if orthogonalized:
        error_covs = np.array([parts.emissions.covariances(batch[i]) for i in range(len(batch))])
        impacts = cholesky(error_covs[:, start_regimes]) @ shocks
    else:
        impacts = np.tile(shocks, (len(batch), len(start_regimes), 1, 1))
    # `_read_scenario` has made sure that the values of any drivers cannot matter.
    transitions = parts.transitions.matrices(batch, np.zeros((1, len(spec.names.drivers))))[:, 0]
    ar = batch.coef[..., spec.n_nonlag_terms :].copy()
    return Responses(start_regimes, impacts, ar, transitions, scenario)


def _check_responses(responses: Responses, spec: Specification) -> Array:
    """Compute the first member's responses, and report an impossible scenario or an overflow.

    The shape is (n_steps + 1, n_starts, n_series, n_shocks).
    """
    values = np.array([by_member[0] for by_member in responses.by_step()])
    is_impossible = np.isnan(values[0]).any(axis=(1, 2))
    if is_impossible.all():
        raise ValueError(
            f"future_states is impossible at step {responses.first_impossible_step()}, given the "
            "allowed transitions."
        )
    if is_impossible.any():
        regimes = checks.listed(spec.subregime_index[responses.start_regimes[is_impossible]])
        warn(
            f"The transitions cannot lead from regime {regimes} to future_states, so the responses "
            "to a shock that strikes there are NaN.",
            ValueWarning,
        )
    warn_of_overflow(values[:, ~is_impossible])
    return values


class Shocks(Estimates):
    """The methods of the results that follow shocks. They need the estimates, and no data."""

    def _responses_in(
        self, regime: Hashable, shocks: Array, orthogonalized: bool, scenario: Array
    ) -> Array:
        """Compute the responses in one regime, shape (n_steps + 1, n_series, n_shocks)."""
        spec = self._spec
        start = np.array([spec.find_subregime(regime)])
        batch = self._params[None]
        responses = _build_responses(spec, batch, start, shocks, orthogonalized, scenario)
        return _check_responses(responses, spec)[:, 0]

    def impulse_responses(
        self,
        steps: int = 1,
        impulse: int | str | Mapping[str, float] | ArrayLike = FIRST,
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
            The series whose error gets a unit shock, by position or name. Or a shock to each
            series: in order, or as a Series or dict by name.
        orthogonalized : bool, default False
            Whether the shocks are those of the Cholesky factor of the regime's covariance.
        regime : hashable
            The regime at step zero; under ``subregimes``, one kind. The chain then moves freely.
        future_states : optional
            A scenario for steps 1 to `steps`, as in ``get_forecast``. Under ``exog_tvtp`` it must
            give every step its regime, unless the lags are shared.

        Returns
        -------
        Series or DataFrame
            Steps 0 to `steps`, with a column for each series of a vector.

        See Also
        --------
        get_impulse_responses : Every shock in every regime, with confidence bands.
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
        shock = _read_impulse(impulse, names)[:, None]
        orthogonalized = checks.flag(orthogonalized, "orthogonalized")
        scenario = _read_scenario(self._spec, steps, future_states)
        responses = self._responses_in(regime, shock, orthogonalized, scenario)[..., 0]
        table = pd.DataFrame(responses, pd.RangeIndex(steps + 1, name="step"), list(names.series))
        return table if names.vector_series else table[names.endog]

    def get_impulse_responses(
        self,
        steps: int = 10,
        *,
        orthogonalized: bool = False,
        cumulative: bool = False,
        future_states: Scenario | None = None,
        rng: Seed = 0,
    ) -> ImpulseResponses:
        """Compute the responses to every shock in every regime, with confidence bands.

        Parameters
        ----------
        steps : int, default 10
            How many steps to follow the shocks for.
        orthogonalized : bool, default False
            Whether the shocks are the columns of the Cholesky factor of the regime's covariance,
            which depend on the order of the series. Otherwise each is one unit of one series.
        cumulative : bool, default False
            Whether to add up the responses from step zero on. For growth rates, that gives the
            response of the level.
        future_states : optional
            A scenario for steps 1 to `steps`, as in `impulse_responses`. It is the same whatever
            regime the shock strikes in. If it cannot follow some regime, that regime's responses
            are NaN, with a warning.
        rng : int or numpy.random.Generator, default 0
            The seed of the 1,000 draws of the parameters that give the bands. A parameter without
            a standard error keeps its estimate.

        Returns
        -------
        ImpulseResponses
            It has ``summary_frame`` and ``plot``.

        See Also
        --------
        impulse_responses : The response to one shock in one regime, without bands.
        variance_decomposition : How much each shock matters to each series.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.3, 0.7]], [1, -1], [0.5, 0.2], 1)
        >>> data = process.simulate(200, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"]).fit()
        >>> res.get_impulse_responses(1).summary_frame().round(1)
                                      estimate  lower  upper
        regime impulse response step
        0      y       y        0          1.0    1.0    1.0
                                1          0.4    0.3    0.5
        1      y       y        0          1.0    1.0    1.0
                                1          0.2    0.1    0.3
        """
        spec = self._spec
        steps = checks.integer(steps, "steps", 0, checks.MAX_STEPS)
        orthogonalized = checks.flag(orthogonalized, "orthogonalized")
        cumulative = checks.flag(cumulative, "cumulative")
        generator = checks.random_generator(rng)
        n_regimes = spec.parts.n_regimes
        n_series = len(spec.names.series)
        n_lag_responses = n_regimes * max(spec.order, 1) * n_series**2
        n_values = _N_BAND_DRAWS * n_regimes * (steps + n_lag_responses)
        checks.limit_array_size(n_values, "A band for each of these responses")
        scenario = _read_scenario(spec, steps, future_states)

        setting = np.arange(n_regimes), np.eye(n_series), orthogonalized, scenario
        estimate = _build_responses(spec, self._params[None], *setting)
        _check_responses(estimate, spec)
        parameter_draws = self._parameter_draws(_N_BAND_DRAWS, generator)
        if self._covariance.unidentified.any():
            unidentified = np.array(spec.layout.names)[self._covariance.unidentified]
            warn(
                f"The bands take {checks.listed(unidentified)} as known, since they have no "
                "standard errors. So the bands may be too narrow. Try a simpler model.",
                ValueWarning,
            )
        draws = _build_responses(spec, parameter_draws, *setting)
        return ImpulseResponses(spec, estimate, draws, orthogonalized, cumulative)

    def variance_decomposition(
        self, steps: int = 10, *, regime: Hashable, future_states: Scenario | None = None
    ) -> pd.DataFrame:
        r"""Compute each Cholesky shock's share in the variance of each series.

        Parameters
        ----------
        steps : int, default 10
            The longest horizon.
        regime : hashable
            The regime in which the shocks strike; under ``subregimes``, one kind.
        future_states : optional
            A scenario for the steps after the shocks, as in `impulse_responses`. A list has
            `steps` entries, or one fewer, since the last is beyond the responses that count.

        Returns
        -------
        DataFrame
            The index has the series whose ``response`` it is, and the ``step``, from one. There
            is a column for each shock, and each row sums to one.

        See Also
        --------
        get_impulse_responses : The responses themselves.

        Notes
        -----
        Let :math:`r_{ij}(l)` be the orthogonalised response of series i to shock j after l steps.
        The share at step h is that of Lanne and Nyberg (2016):

        .. math:: \sum_{l=0}^{h-1} r_{ij}(l)^2 \Big/ \sum_k \sum_{l=0}^{h-1} r_{ik}(l)^2.

        With one regime, that is the share in the variance of the forecast error. With several,
        it leaves out the variance that comes from changes of regime.

        Examples
        --------
        >>> import numpy as np
        >>> from statsmodels.datasets import macrodata
        >>> from phmclar_sm import PHMCLARModel
        >>> levels = macrodata.load_pandas().data[["realgdp", "realinv"]]
        >>> growth = 100 * np.log(levels).diff().dropna()
        >>> res = PHMCLARModel(growth, k_regimes=1).fit()
        >>> res.variance_decomposition(2, regime=0).round(2)
        impulse        realgdp  realinv
        response step
        realgdp  1        1.00     0.00
                 2        0.99     0.01
        realinv  1        0.64     0.36
                 2        0.65     0.35
        """
        steps = checks.integer(steps, "steps", 1, checks.MAX_STEPS)
        series = pd.Index(self._spec.names.series)
        is_list = isinstance(future_states, list | tuple | np.ndarray)
        is_one_short = is_list and len(future_states) == steps - 1  # type: ignore[arg-type]
        scenario = _read_scenario(self._spec, steps - is_one_short, future_states)
        responses = self._responses_in(regime, np.eye(len(series)), True, scenario)[:steps]
        with np.errstate(over="ignore", invalid="ignore"):
            squares = np.cumsum(responses**2, axis=0)
            shares = squares / squares.sum(axis=2, keepdims=True)
        if np.isfinite(responses).all():  # otherwise there has been a warning already
            warn_of_overflow(shares)
        index = product_index(response=series, step=pd.RangeIndex(1, steps + 1))
        table = shares.swapaxes(0, 1).reshape(len(index), -1)
        return pd.DataFrame(table, index, series.rename("impulse"))
