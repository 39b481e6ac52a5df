"""Parameters without data."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array
from .._common.pickling import Versioned
from .._forecasting.stationarity import spectral_radius
from .._inputs.labels.regimes import check_names
from .._inputs.options import by_regime
from .._inputs.serialisation.plain import dump_name, load_name, refuse
from .._kernels.transitions import stationary_distribution
from .._parts import factory
from .._parts.parts import Parts
from .._parts.records import Params
from .arguments import ByRegime, count_regimes, read_logits, read_presample_cov, read_series_names
from .simulation import simulate

_FORMAT, _VERSION = "phmclar_sm.process", 2
_ARGUMENTS = (
    *("transition", "const", "ar", "sigma2", "initial", "regimes", "presample_mean"),
    *("presample_cov", "trend", "exog_coefs", "transition_coefs", "df", "label_error"),
)
_SINCE_VERSION_2 = "label_rate", "label_carry", "names", "form"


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
        The law of the first regime. The default is the stationary law.
    regimes : sequence, optional
        Names of the regimes. The default is 0, ..., K - 1.
    presample_mean, presample_cov : array_like, optional
        The normal law of the p values before the first row, oldest first. Zero by default. For d
        series they are p x d, and pd x pd.
    trend : array_like, optional
        The slope of each regime in time, which is 1 on the first row after the presample.
    exog_coefs : array_like, optional
        K x regressors coefficients, or K x d x regressors. Like drivers, regressors are matched
        to a model's by position.
    transition_coefs : array_like, optional
        From x to x drivers coefficients of a multinomial logit. ``-inf`` forbids a move.
    df : float, optional
        Degrees of freedom, above 2, of Student t errors. The default is normal errors.
    label_error : float, default 0
        The probability that a label is wrong.
    label_rate : array_like, optional
        For selective labelling, the chance that a row of each regime has a label.
    label_carry : float, default 0
        The chance that a row instead copies whether the last had one, while the regime stays.
    names : list of str, optional
        Names of the series. The default is ``y``, or ``y1``, ..., ``yd``.
    form : {"intercept", "mean"}
        As in `PHMCLARModel`. In the mean form, the presample has regimes too, and `initial`, time,
        regressors and drivers start on its first row.

    Notes
    -----
    In regime :math:`k`,

    .. math:: y_t = c_k + \delta_k t + x_t'\beta_k + \sum_{j=1}^p \phi_{kj} y_{t-j} + \sigma_k e_t

    The arguments are also attributes, as arrays.

    Examples
    --------
    >>> process = PHMCLARProcess([[0.9, 0.1], [0.3, 0.7]], [1, -1], [[0.5], [0.2]], [1, 2])
    >>> process.stationary_probabilities
    array([0.75, 0.25])
    >>> process.simulate(100, rng=0).shape
    (101, 2)
    """

    # Processes stored before these existed take them from the class.
    label_rate: Array | None = None
    label_carry = 0.0
    form = "intercept"
    names: Sequence[str] = ("y",)

    def __init__(
        self,
        transition: Any,
        const: Any,
        ar: Any,
        sigma2: Any,
        *,
        initial: Any = None,
        regimes: Any = None,
        presample_mean: Any = None,
        presample_cov: Any = None,
        trend: Any = None,
        exog_coefs: Any = None,
        transition_coefs: Any = None,
        df: float | None = None,
        label_error: float = 0.0,
        label_rate: Any = None,
        label_carry: float = 0.0,
        names: Any = None,
        form: str = "intercept",
    ) -> None:
        if (transition is None) == (transition_coefs is None):
            raise ValueError("Give either transition or transition_coefs, and None for the other.")
        driven = transition is None
        k = (
            count_regimes(transition_coefs, "transition_coefs")
            if driven
            else count_regimes(transition, "transition")
        )
        if regimes is None:
            regimes = transition.index if isinstance(transition, pd.DataFrame) else range(k)
        self.regimes, self.names = (
            list(regimes := check_names(regimes)),
            list(read_series_names(names, const, sigma2)),
        )
        if len(regimes) != k:
            raise ValueError(f"regimes has {len(regimes)} names, but there are {k} regimes.")
        read = ByRegime(regimes, d := len(self.names))

        self.transition, self.transition_coefs = None, None
        if driven:
            self.transition_coefs = read_logits(transition_coefs, k)
        else:
            transition = by_regime(transition, regimes, "transition", square=True)
            self.transition = checks.probabilities(transition, "transition", (k, k))
        self.const, self.ar = read.levels(const, "const"), read.coefs(ar, "ar", None, d, d)
        self.trend = None if trend is None else read.levels(trend, "trend")
        self.exog_coefs = (
            None if exog_coefs is None else read.coefs(exog_coefs, "exog_coefs", d, None)
        )
        self.sigma2 = read.variances(sigma2)
        self.df = None if df is None else checks.number(df, "df")
        if self.df is not None and self.df <= 2:
            raise ValueError(f"df must be above 2, so that the variance exists, not {df}.")
        self.label_error = checks.number(label_error, "label_error")
        if not 0 <= self.label_error < 1 or (self.label_error and k == 1):
            raise ValueError("label_error must be a probability below one, and needs two regimes.")
        self.label_rate = None if label_rate is None else read.numbers(label_rate, "label_rate")
        self.label_carry = checks.number(label_carry, "label_carry")
        chances = np.append(() if self.label_rate is None else self.label_rate, self.label_carry)
        if (chances < 0).any() or (chances > 1).any() or (label_carry and label_rate is None):
            raise ValueError("label_rate and label_carry are probabilities; a carry needs a rate.")

        p = checks.count(self.ar.shape[1], "The order", 0, checks.MAX_ORDER)
        self.form = checks.choice(form, "form", "intercept", "mean")
        checks.chain_size(k, p * (form == "mean"))
        shape = (p, d) if d > 1 else (p,)
        mean = (
            np.zeros(shape)
            if presample_mean is None or not p + np.size(presample_mean)
            else presample_mean
        )
        self.presample_mean = checks.numbers(mean, "presample_mean", shape)
        self.presample_cov = read_presample_cov(
            np.zeros((p * d, p * d)) if presample_cov is None else presample_cov, p * d
        )
        self.initial: Array | None = None
        if initial is not None:
            self.initial = checks.probabilities(
                by_regime(initial, regimes, "initial"), "initial", (k,)
            )
        elif checks.recurrent_regimes(self._fields()["transition"] > 0) is None:
            raise ValueError("These transitions have no single stationary law, so give initial=.")
        elif not driven:
            self.initial = self.stationary_probabilities

    def __repr__(self) -> str:
        return f"<PHMCLARProcess of order {self.ar.shape[1]} with regimes {self.regimes}>"

    @property
    def _lags(self) -> Array:
        """``ar`` by [regime, equation, lag and series]."""
        (k, p), d = self.ar.shape[:2], len(self.names)
        return self.ar.reshape(k, p, d, d).swapaxes(1, 2).reshape(k, d, p * d)

    def _fields(self) -> dict[str, Any]:
        """The values of ``Params``, with terms const, trend, regressors and lags."""
        k, logits = len(self.regimes), self.transition_coefs
        slope = np.zeros(self.const.shape) if self.trend is None else self.trend
        exog = np.empty((*self.const.shape, 0)) if self.exog_coefs is None else self.exog_coefs
        lags = self._lags if len(self.names) > 1 else self.ar
        inverse_df = 0 if self.df is None else 1 / self.df
        fields = {
            "initial": np.full(k, 1 / k)
            if self.initial is None
            else self.initial / self.initial.sum(),
            "coef": np.concatenate([self.const[..., None], slope[..., None], exog, lags], axis=-1),
            "scale2": self.sigma2 * (1 - 2 * inverse_df),
            "inverse_df": inverse_df,
            "label_error": self.label_error,
            "label_rate": self.label_rate,
            "label_carry": self.label_carry,
        }
        if logits is None:
            matrix = self._constant_transition("transition")
            return fields | {"transition": matrix / matrix.sum(axis=1, keepdims=True)}
        allowed = np.isfinite(logits[..., 0])
        return fields | {"transition": allowed, "logits": np.nan_to_num(logits, neginf=0)}

    def _model(self) -> tuple[Parts, Params]:
        """The widest model that has this process, and its parameters."""
        fields, k = self._fields(), len(self.regimes)
        terms, drivers = fields["coef"].shape[-1], np.shape(fields.get("logits", ()))[-1]
        errors = factory.ERRORS["normal" if self.df is None else "t"](k)
        selective = self.label_rate is not None
        labelled = fields["label_rate"] > 0 if selective else np.ones(k, bool)
        regression = self.regimes, [""] * terms, np.ones(terms, bool), True, errors
        parts = Parts(
            factory.transitions(self.regimes, fields["transition"] > 0, [""] * drivers),
            factory.emissions(
                *regression, form=self.form, names=self.names, order=self.ar.shape[1]
            ),
            factory.labels(labelled, self.label_error),
            factory.initial(self.regimes, "stationary" if self.initial is None else "estimated"),
            factory.labelling(self.regimes, "selective" if selective else "random", labelled),
        )
        return parts, parts.params.zeros().filled(fields)

    def _constant_transition(self, what: str) -> Array:
        if self.transition is None:
            raise ValueError(f"{what} is not defined when drivers move the transitions.")
        return self.transition

    @property
    def stationary_probabilities(self) -> Array:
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
        if (self.trend is not None and self.trend.any()) or np.abs(self.ar).max(initial=0) > 1e100:
            return False
        return spectral_radius(transition, self._lags) < 1 - 1e-10

    def simulate(
        self,
        nsimulations: int,
        n_sequences: int | None = None,
        *,
        exog: Any = None,
        exog_tvtp: Any = None,
        rng: Any = None,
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
        """
        steps = checks.count(nsimulations, "nsimulations", 1, checks.MAX_STEPS)
        count = 1 if n_sequences is None else checks.count(n_sequences, "n_sequences", 1)
        columns = simulate(self, steps, count, exog, exog_tvtp, checks.generator(rng))
        index = pd.RangeIndex(self.ar.shape[1] + steps, name="time")
        if n_sequences is not None:
            index = pd.MultiIndex.from_product([pd.RangeIndex(count, name="sequence"), index])
        return pd.DataFrame(columns, index=index)

    def to_json(self) -> str:
        """Write the process as JSON, without loss.

        Returns
        -------
        str
            Text that `from_json` of this and every later release reads.
        """
        state: dict[str, Any] = {"format": _FORMAT, "version": _VERSION}
        for name in (*_ARGUMENTS, *_SINCE_VERSION_2):
            value = getattr(self, name)
            if isinstance(value, np.ndarray):  # JSON has no infinity, so a forbidden move is null
                value = np.where(np.isneginf(value), None, value).tolist()  # type: ignore[call-overload]
            state[name] = value
        state["names"] = list(self.names)
        state["regimes"] = [dump_name(regime) for regime in self.regimes]
        return json.dumps(state, allow_nan=False, default=refuse)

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
        if not isinstance(state, dict) or state.pop("format", None) != _FORMAT:
            raise ValueError("This JSON was not written by PHMCLARProcess.to_json.")
        checks.format_version(version := state.pop("version", None), _VERSION, "The process JSON")
        expected = {*_ARGUMENTS, *(_SINCE_VERSION_2 if version > 1 else ())}
        if set(state) != expected:
            odd = checks.listed(sorted(set(state) ^ expected))
            raise ValueError(f"The process JSON is damaged: it lacks, or should not have, {odd}.")
        try:
            state["regimes"] = [load_name(regime) for regime in state["regimes"]]
            if state["transition_coefs"] is not None:
                coefs = np.array(state["transition_coefs"], dtype=float)
                forbidden = np.isnan(coefs).all(axis=-1, keepdims=True)
                state["transition_coefs"] = np.where(forbidden, -np.inf, coefs)
            return cls(**state)
        except (TypeError, ValueError, OverflowError) as error:
            raise ValueError(f"The process JSON is damaged: {error}") from None
