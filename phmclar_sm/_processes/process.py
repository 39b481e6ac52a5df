"""The process: a regime-switching autoregression with known parameters, and no data."""

from __future__ import annotations

import json
from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._common import checks
from .._common.arrays import Array
from .._common.pickling import Versioned
from .._common.typing import FloatArray, RegimeArray, Regressors, Seed
from .._forecasting.stationarity import spectral_radius
from .._inputs.labels.regimes import check_names
from .._inputs.names import Names
from .._inputs.options import by_regime
from .._inputs.serialisation.plain import dump_name, load_name, refuse_to_save
from .._inputs.specification import Specification
from .._inputs.values.tables import Columns, Header
from .._kernels.transitions import stationary_distribution
from .._parts.parts import Parts
from .._parts.records import Params
from . import arguments
from .simulation import simulate

_JSON_FORMAT = "phmclar_sm.process"
_JSON_VERSION = 2
# The JSON's other keys are the arguments of the process.
_KEYS_OF_VERSION_1 = (
    *("transition", "const", "ar", "sigma2", "initial", "regimes", "presample_mean"),
    *("presample_cov", "trend", "exog_coefs", "transition_coefs", "df", "label_error"),
)
_KEYS = (*_KEYS_OF_VERSION_1, "label_rate", "label_carry", "names", "form")

_MAX_AR_COEF = 1e100  # the test of stationarity multiplies coefficients, and must not overflow
_UNIT_ROOT_TOLERANCE = 1e-10  # a spectral radius this close to one is one


class PHMCLARProcess(Versioned):
    r"""A regime-switching autoregression with known parameters.

    Parameters
    ----------
    transition : array_like or None
        K x K transition probabilities. Rows are "from" and sum to one. None if
        `transition_coefs` is given.
    const : array_like
        The intercept of each regime; K x d for d series.
    ar : array_like
        K x p autoregressive coefficients, lag 1 first. p may be zero. For d series, K x p x d x d:
        regime, lag, equation, variable.
    sigma2 : array_like
        The error variance of each regime; K x d x d for d series.
    initial : array_like, optional
        The distribution of the first regime. The default is the stationary distribution.
    regimes : sequence, optional
        Names of the regimes. The default is 0, ..., K - 1.
    presample_mean, presample_cov : array_like, optional
        The moments of the normal distribution of the p values before the first row, oldest first.
        Both are zero by default. For d series they are p x d, and pd x pd.
    trend : array_like, optional
        The slope of each regime in time, which is 1 on the first row after the presample.
    exog_coefs : array_like, optional
        K x regressors coefficients, or K x d x regressors. Regressors are matched by name if the
        process comes from a fit, or if these are DataFrames; otherwise by position.
    transition_coefs : array_like, optional
        K x K x drivers coefficients of a multinomial logit, with rows "from". ``-inf`` forbids
        a move. Drivers are matched by name if the process comes from a fit; otherwise by position.
    df : float, optional
        Degrees of freedom, above 2, of Student t errors. The default is normal errors.
    label_error : float, default 0
        The probability that a label is wrong.
    label_rate : array_like, optional
        For selective labelling, the chance that a row of each regime has a label.
    label_carry : float, default 0
        The chance that, while the regime stays the same, a row instead follows the row before it
        in having a label or not.
    names : list of str, optional
        Names of the series. The default is ``y``, or ``y1``, ..., ``yd``.
    form : {"intercept", "mean"}
        As in `PHMCLARModel`. In the mean form, the presample has regimes too, and `initial`, time,
        regressors and drivers start on its first row.

    See Also
    --------
    PHMCLARModel : Estimates the parameters from data.
    PHMCLARResults.process : The process that has the estimated parameters.

    Notes
    -----
    In regime :math:`k`,

    .. math:: y_t = c_k + \delta_k t + x_t'\beta_k + \sum_{j=1}^p \phi_{kj} y_{t-j} + \sigma_k e_t

    The arguments are also attributes, as arrays.

    Examples
    --------
    A calm regime that lasts ten rows on average, and a shorter, volatile one:

    >>> from phmclar_sm import PHMCLARProcess
    >>> process = PHMCLARProcess(
    ...     transition=[[0.9, 0.1], [0.3, 0.7]],
    ...     const=[1, -1],
    ...     ar=[[0.5], [0.2]],
    ...     sigma2=[1, 4],
    ...     regimes=["calm", "volatile"],
    ... )
    >>> process.stationary_probabilities
    array([0.75, 0.25])
    >>> process.isstationary
    True
    """

    # Defaults for processes that were pickled before these attributes existed.
    label_rate: FloatArray | None = None
    label_carry = 0.0
    form = "intercept"
    names: Sequence[str] = ("y",)
    _headers: Mapping[str, tuple[Header, ...]] = {}  # of "exog" and "exog_tvtp", if they are known

    def __init__(
        self,
        transition: RegimeArray | None,
        const: RegimeArray,
        ar: RegimeArray | None,
        sigma2: RegimeArray,
        *,
        initial: RegimeArray | None = None,
        regimes: Sequence[Hashable] | pd.Index | None = None,
        presample_mean: ArrayLike | None = None,
        presample_cov: ArrayLike | None = None,
        trend: RegimeArray | None = None,
        exog_coefs: RegimeArray | None = None,
        transition_coefs: ArrayLike | None = None,
        df: float | None = None,
        label_error: float = 0.0,
        label_rate: RegimeArray | None = None,
        label_carry: float = 0.0,
        names: Sequence[str] | pd.Index | None = None,
        form: str = "intercept",
    ) -> None:
        if (transition is None) == (transition_coefs is None):
            raise ValueError("Give either transition or transition_coefs, and None for the other.")
        if transition is None:
            n_regimes = arguments.count_regimes(transition_coefs, "transition_coefs")
        else:
            n_regimes = arguments.count_regimes(transition, "transition")
        if regimes is None:
            regimes = transition.index if isinstance(transition, pd.DataFrame) else range(n_regimes)
        regimes = check_names(regimes)
        self.regimes = list(regimes)
        series = arguments.read_series_names(names, const, sigma2)
        self.names = list(series.names)
        if len(regimes) != n_regimes:
            raise ValueError(
                f"regimes has {len(regimes)} names, but there are {n_regimes} regimes."
            )
        n_series = len(self.names)
        reader = arguments.RegimeArrayReader(regimes, series)

        # The transitions
        self.transition: FloatArray | None = None
        self.transition_coefs: FloatArray | None = None
        if transition is None:
            self.transition_coefs = arguments.read_transition_coefs(transition_coefs, n_regimes)
        else:
            transition = by_regime(transition, regimes, "transition", square=True)
            self.transition = checks.probabilities(transition, "transition", (n_regimes, n_regimes))

        # The regression equations
        self.const = reader.vectors(const, "const")
        self.ar = reader.coefs(ar, "ar", None, n_series, n_series)
        self.trend = None if trend is None else reader.vectors(trend, "trend")
        if headers := arguments.regressor_headers(exog_coefs):
            self._headers = {"exog": headers}
            axes = [None, None, self._columns("exog")]
            exog_coefs = arguments.in_order(exog_coefs, axes, "exog_coefs")
        self.exog_coefs = (
            None if exog_coefs is None else reader.coefs(exog_coefs, "exog_coefs", n_series, None)
        )
        self.sigma2 = reader.variances(sigma2)
        self.df = None if df is None else checks.number(df, "df")
        if self.df is not None and self.df <= 2:
            raise ValueError(f"df must be above 2, so that the variance exists, not {df}.")

        # The labels
        self.label_error = checks.number(label_error, "label_error")
        if not 0 <= self.label_error < 1 or (self.label_error and n_regimes == 1):
            raise ValueError("label_error must be a probability below one, and needs two regimes.")
        self.label_rate = None if label_rate is None else reader.scalars(label_rate, "label_rate")
        self.label_carry = checks.number(label_carry, "label_carry")
        rates = np.append(() if self.label_rate is None else self.label_rate, self.label_carry)
        if (rates < 0).any() or (rates > 1).any() or (label_carry and label_rate is None):
            raise ValueError("label_rate and label_carry are probabilities; a carry needs a rate.")

        # The start of a sequence
        order = checks.integer(self.ar.shape[1], "The order", 0, checks.MAX_ORDER)
        self.form = checks.choice(form, "form", "intercept", "mean")
        if form == "mean":
            checks.limit_n_states(n_regimes, order)
        self.presample_mean = arguments.read_presample_mean(presample_mean, order, series)
        self.presample_cov = arguments.read_presample_cov(presample_cov, order * n_series)
        self.initial: FloatArray | None = None
        if initial is not None:
            initial = by_regime(initial, regimes, "initial")
            self.initial = checks.probabilities(initial, "initial", (n_regimes,))
        elif checks.recurrent_regimes(self._allowed_transitions) is None:
            raise ValueError(
                "These transitions have no single stationary distribution, so give initial=."
            )
        elif self.transition is not None:
            self.initial = self.stationary_probabilities

    def __repr__(self) -> str:
        return f"<PHMCLARProcess of order {self.ar.shape[1]} with regimes {self.regimes}>"

    def _columns(self, argument: str) -> Columns:
        """The columns of "exog" or "exog_tvtp"; none if the process does not know their names."""
        return Columns.from_headers(self._headers.get(argument, ()))

    @property
    def _allowed_transitions(self) -> Array:
        """Which moves have a positive probability, shape (n_regimes, n_regimes)."""
        if self.transition_coefs is None:
            return self._constant_transition("transition") > 0
        return np.isfinite(self.transition_coefs[..., 0])

    @property
    def _lag_coefs(self) -> Array:
        """``ar`` with its lags side by side, shape (n_regimes, n_series, order * n_series)."""
        n_regimes, order = self.ar.shape[:2]
        n_series = len(self.names)
        by_lag = self.ar.reshape(n_regimes, order, n_series, n_series)
        return by_lag.swapaxes(1, 2).reshape(n_regimes, n_series, order * n_series)

    def _specification(self) -> Specification:
        """A model that includes this process: it has an intercept and a trend, and all switches."""
        order = self.ar.shape[1]
        n_exog = 0 if self.exog_coefs is None else self.exog_coefs.shape[-1]
        n_drivers = 0 if self.transition_coefs is None else self.transition_coefs.shape[-1]
        names = Names.from_series(
            tuple(self.names),
            regimes=tuple(self.regimes),
            exog=tuple(f"x{i}" for i in range(n_exog)),
            drivers=tuple(f"z{i}" for i in range(n_drivers)),
            pandas=False,
            inferred=(),
        )
        return Specification(
            names,
            order=order,
            hold_back=order,
            trend="ct",
            missing="skip",
            switching=(True,) * (2 + n_exog + order),
            switching_variance=True,
            allowed=tuple(map(tuple, self._allowed_transitions.tolist())),
            initial="stationary" if self.initial is None else "estimated",
            label_error=self.label_error,
            dist="normal" if self.df is None else "t",
            labelling="random" if self.label_rate is None else "selective",
            labelled=None if self.label_rate is None else tuple(self.label_rate > 0),
            form=self.form,
        )

    def _parts_and_params(self) -> tuple[Parts, Params]:
        """Express the process as the parts of a model and their parameters.

        The terms of each equation are the intercept, the trend, the regressors and the lags.
        """
        parts = self._specification().parts
        inverse_df = 0 if self.df is None else 1 / self.df
        params = parts.params.zeros().set_fields(
            {
                "inverse_df": inverse_df,
                "label_error": self.label_error,
                "label_rate": self.label_rate,
                "label_carry": self.label_carry,
            }
        )

        # Probabilities were checked to sum to one only within rounding.
        initial = np.ones(len(self.regimes)) if self.initial is None else self.initial
        params.initial = initial / initial.sum()
        if self.transition is not None:
            params.transition = self.transition / self.transition.sum(axis=1, keepdims=True)
        elif self.transition_coefs is not None:
            params.transition = self._allowed_transitions
            params.logits = np.nan_to_num(self.transition_coefs, neginf=0)

        trend = np.zeros_like(self.const) if self.trend is None else self.trend
        blocks = self.const, trend, self.exog_coefs, self._lag_coefs
        shape = len(self.regimes), len(self.names), -1
        params.coef = np.concatenate(
            [block.reshape(shape) for block in blocks if block is not None], axis=2
        )
        # The variance of Student t errors is their squared scale times df / (df - 2).
        params.scale2 = self.sigma2.reshape(shape) * (1 - 2 * inverse_df)
        return parts, params

    def _constant_transition(self, attribute: str) -> Array:
        """The transition matrix, or an error that says that ``attribute`` needs one."""
        if self.transition is None:
            raise ValueError(f"{attribute} is not defined when drivers move the transitions.")
        return self.transition

    @property
    def stationary_probabilities(self) -> FloatArray:
        """The long-run share of time in each regime."""
        transition = self._constant_transition("stationary_probabilities")
        if checks.recurrent_regimes(transition > 0) is None:
            raise ValueError("The long-run shares depend on the regime in which this chain starts.")
        return stationary_distribution(transition)

    @property
    def isstationary(self) -> bool:
        """Whether the process is second-order stationary, given stationary regressors.

        Single regimes may be explosive. A time trend makes this False.
        """
        transition = self._constant_transition("isstationary")
        has_trend = self.trend is not None and self.trend.any()
        if has_trend or np.abs(self.ar).max(initial=0) > _MAX_AR_COEF:
            return False
        return spectral_radius(transition, self._lag_coefs) < 1 - _UNIT_ROOT_TOLERANCE

    def simulate(
        self,
        nsimulations: int,
        n_sequences: int | None = None,
        *,
        exog: Regressors | None = None,
        exog_tvtp: Regressors | None = None,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Draw one sequence, or a panel of them.

        Parameters
        ----------
        nsimulations : int
            Rows per sequence, after the presample.
        n_sequences : int, optional
            If given, the result has a (sequence, time) index.
        exog, exog_tvtp : array_like, optional
            Regressors and drivers, with or without rows for the presample. They are common to
            all sequences, or stacked for each in turn.
        rng : int or numpy.random.Generator, optional
            The source of randomness.

        Returns
        -------
        DataFrame
            A column for each series, and then ``state``. The first p rows of a sequence are its
            presample, and have a state only in the mean form. With a `label_error` or `label_rate`,
            the column ``label`` holds the labels that would be written down.

        See Also
        --------
        PHMCLARResults.simulate : Simulates from a fit, within its sample or beyond it.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> process.simulate(3, rng=0).round(2)
                 y state
        time
        0     0.00   NaN
        1     0.62     0
        2     1.44     0
        3     2.35     0
        >>> process.simulate(100, n_sequences=5, rng=0).shape
        (505, 2)
        """
        n_steps = checks.integer(nsimulations, "nsimulations", 1, checks.MAX_STEPS)
        n_draws = 1 if n_sequences is None else checks.integer(n_sequences, "n_sequences", 1)
        columns = simulate(self, n_steps, n_draws, exog, exog_tvtp, checks.random_generator(rng))
        index = pd.RangeIndex(self.ar.shape[1] + n_steps, name="time")
        if n_sequences is not None:
            index = pd.MultiIndex.from_product([pd.RangeIndex(n_draws, name="sequence"), index])
        return pd.DataFrame(columns, index=index)

    def to_json(self) -> str:
        """Write the arguments of the process as JSON, with every digit.

        The JSON does not name regressors or drivers, so after `from_json` they go by position.

        Returns
        -------
        str
            Text that `from_json` of this and every later release reads.

        See Also
        --------
        from_json : Reads the text.
        PHMCLARResults.save : Saves a fit with its data.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> PHMCLARProcess.from_json(process.to_json()).const.tolist()
        [1.0, -1.0]
        """
        state: dict[str, object] = {"format": _JSON_FORMAT, "version": _JSON_VERSION}
        for name in _KEYS:
            value = getattr(self, name)
            if isinstance(value, np.ndarray):  # JSON has no infinity, so a forbidden move is null
                value = np.where(np.isneginf(value), None, value).tolist()  # type: ignore[call-overload]
            state[name] = value
        state["names"] = list(self.names)
        state["regimes"] = [dump_name(regime) for regime in self.regimes]
        return json.dumps(state, allow_nan=False, default=refuse_to_save)

    @classmethod
    def from_json(cls, text: str | bytes) -> PHMCLARProcess:
        """Read a process.

        Parameters
        ----------
        text : str or bytes
            What `to_json` wrote.

        Returns
        -------
        PHMCLARProcess
        """
        if not isinstance(text, str | bytes):
            raise TypeError(
                f"from_json takes JSON text, not {type(text).__name__}. Read the file first."
            )
        try:
            state = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"The process JSON is truncated or damaged: {error}") from None
        if not isinstance(state, dict) or state.pop("format", None) != _JSON_FORMAT:
            raise ValueError("This JSON was not written by PHMCLARProcess.to_json.")
        version = state.pop("version", None)
        checks.format_version(version, _JSON_VERSION, "The process JSON")
        wrong_keys = set(state) ^ set(_KEYS_OF_VERSION_1 if version == 1 else _KEYS)
        if wrong_keys:
            keys = checks.listed(sorted(wrong_keys))
            raise ValueError(f"The process JSON is damaged: it lacks, or should not have, {keys}.")
        try:
            state["regimes"] = [load_name(regime) for regime in state["regimes"]]
            if state["transition_coefs"] is not None:
                coefs = np.array(state["transition_coefs"], dtype=float)  # null becomes NaN
                forbidden = np.isnan(coefs).all(axis=-1, keepdims=True)
                state["transition_coefs"] = np.where(forbidden, -np.inf, coefs)
            return cls(**state)
        except (TypeError, ValueError, OverflowError) as error:
            raise ValueError(f"The process JSON is damaged: {error}") from None


ParamsLike: TypeAlias = ArrayLike | pd.Series | dict[str, float] | PHMCLARProcess
"""A model's parameters: a vector in the order of ``param_names``, values by name, or a process."""
