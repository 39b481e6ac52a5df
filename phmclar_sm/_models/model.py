"""The model class, which holds the data and options, and evaluates or fits the parameters.

Building a model checks the user's data into a ``Dataset`` and the options into a ``Specification``,
and makes from them the ``Design``: the rows as estimation sees them. ``fit`` hands those to
``fitting.estimate``.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike
from statsmodels.tsa.base.tsa_model import TimeSeriesModel

from .._common import checks
from .._common.arrays import Array
from .._common.parallel import use_threads
from .._common.pickling import Versioned
from .._common.typing import (
    AllowedTransitions,
    CovType,
    Distribution,
    FixedValues,
    FloatArray,
    Form,
    Frequency,
    Groups,
    Initial,
    Labelling,
    LabelsLike,
    Method,
    Missing,
    Output,
    RegimeNames,
    Regressors,
    SearchMethod,
    Seed,
    SeriesLike,
    SortBy,
    Switching,
    Times,
    Trend,
)
from .._estimation.covariance import Derivatives
from .._estimation.maximum_likelihood import Fitter, Settings
from .._estimation.objective import Objective
from .._filtering.posterior import Posterior
from .._inputs.dataset import Dataset, read_dataset, require_columns, warn_of_terms_across_rows
from .._inputs.design import build_design
from .._inputs.options import read_options
from .._inputs.specification import Specification
from .._inputs.time import calendar
from .._inputs.values.formula import evaluate_formula, look_up_columns, read_data, read_environment
from .._parts.records import Params, SufficientStats
from .._processes.conversion import read_params, read_vector
from .._processes.process import ParamsLike
from .._results.estimates import LazyCovariance, Provenance
from .._results.results import PHMCLARResults
from .._samples.source import InMemory
from .._samples.statistics import SampleStatistics
from . import fitting
from .collinearity import check_regressors
from .constraints import (
    FixedByThread,
    check_fixed_labels,
    constrain,
    insert_fixed,
    read_fixed,
    read_start,
    unconstrain,
)
from .refusals import (
    check_enough_values,
    check_estimable,
    check_labelling,
    check_labels,
    has_enough_values,
)


class PHMCLARModel(Versioned, TimeSeriesModel):
    r"""A Markov-switching autoregression whose regime is known on some rows.

    Parameters
    ----------
    endog : array_like
        The series; two or more columns make a vector series, with one chain of regimes. A
        two-level index (sequence, time) makes it a panel.
    k_regimes : int, optional
        The number of regimes; by default, of categories in `states`. Any extra regimes are
        never labelled.
    order : int, default 1
        The number of lags, zero or more.
    states : array_like, optional
        The labels; a missing one is hidden. A Series is aligned by index and may cover only
        some rows; a label on a period covers every row in it. An element may be a set of
        regimes. A DataFrame with a column for each regime gives soft weights.
    regimes : sequence or dict, optional
        Names and order of the regimes. The default is the categories, then ``hidden1``,
        ``hidden2``, ...; or 0, ..., K - 1 if there are no labels or they are such integers.
        A dict gives names to the values found in `states`.
    groups : array_like, optional
        The sequence of each row. Sequences are independent and share their parameters.
    trend : {"c", "n", "t", "ct"}
        An intercept, nothing, a time trend, or both. Time is 1 on the first modelled row.
    exog : array_like, optional
        Regressors.
    switching_trend, switching_ar, switching_exog : bool or list of bool, default True
        Whether these terms, or each of them, differ between regimes.
    switching_variance : bool, default True
        Whether the error variance, or the whole covariance matrix, does.
    initial : {"auto", "stationary", "estimated"} or array_like
        The distribution of the regime on the first modelled row. "auto" is stationary for one
        sequence with unrestricted transitions, and estimated otherwise.
    hold_back : int, optional
        Rows of each sequence left out of the likelihood; at least, and by default, `order`.
    missing : {"skip", "drop", "raise"}
        "skip" keeps the time grid: the chain steps through a row that lacks its value, a
        regressor or one of the `hold_back` values before it, but the row adds no density.
        "drop" closes the gaps. Rows before the first value are always trimmed.
    dates : array_like, optional
        The date of each row, if the index of `endog` does not give it.
    freq : str or DateOffset, optional
        The frequency of the dates; inferred by default.
    label_error : float or "estimate", default 0
        The probability that a label is wrong.
    dist : {"normal", "t"}
        The distribution of the errors. "t" has one estimated ``df``.
    exog_tvtp : array_like, optional
        Drivers of the transition into each row, by multinomial logit. Include the constant.
    allowed_transitions : array_like or "left-to-right", optional
        K x K booleans, with rows "from". "left-to-right" allows staying, or moving to the next
        regime.
    labelling : {"random", "selective"}
        "selective" lets the chance of having a label depend on the regime, as when only
        recessions or faults are written down. A blank between the first and last entries of
        `states` then counts as evidence.
    cross_lags : bool, default True
        Whether each equation of a vector series has the lags of every series, or only its own.
    correlated : bool, default True
        Whether its errors have a full covariance matrix, or a diagonal one.
    form : {"intercept", "mean"}
        "mean" is Hamilton's model, as in statsmodels' ``MarkovAutoregression``: the lags act on
        deviations from each row's own mean, and ``const`` is that mean. The last `order` rows of
        the presample then have regimes too. Their labels count, and `initial` and time start there.
    subregimes : int or dict, default 1
        How many kinds each regime comes in, such as ``{"recession": 2}``. Each kind has its own
        equation and row of transitions, as in ``const[recession.1]``. Labels, scenarios,
        `allowed_transitions`, `initial` and the probabilities in the results stay by regime.

    Attributes
    ----------
    k_regimes, order, hold_back : int
    regimes : list
    param_names : list of str
    k_params : int
        The number of free parameters.
    nobs : int
        The number of rows whose values enter the likelihood.

    See Also
    --------
    PHMCLARResults : What `fit` returns.
    PHMCLARProcess : The same model with known parameters, for simulation.
    spell_labels : Makes `states` from dated spells, such as recessions.
    select_order : Chooses `k_regimes` and `order` by an information criterion.

    Notes
    -----
    In regime :math:`k`,

    .. math:: y_t = c_k + \delta_k t + x_t'\beta_k + \sum_{j=1}^p \phi_{kj} y_{t-j} + \sigma_k e_t

    That is the intercept form, statsmodels' ``MarkovRegression`` with lags as regressors. The
    likelihood is that of the series and the labels together. Unless `labelling` is "selective", it
    assumes that whether a row has a label says nothing about its regime.

    Wherever parameters are taken, a vector, a Series by name or a `PHMCLARProcess` will do.

    Examples
    --------
    US growth, with the recessions and expansions known until 1990:

    >>> import numpy as np, pandas as pd, statsmodels.api as sm
    >>> from phmclar_sm import PHMCLARModel, spell_labels
    >>> gdp = sm.datasets.macrodata.load_pandas().data["realgdp"]
    >>> gdp.index = pd.period_range("1959Q1", "2009Q3", freq="Q")
    >>> growth = 100 * np.log(gdp).diff()
    >>> recessions = [("1960Q3", "1961Q1"), ("1970Q1", "1970Q4"), ("1974Q1", "1975Q1"),
    ...               ("1980Q2", "1980Q3"), ("1981Q4", "1982Q4")]
    >>> phase = spell_labels(growth.index, {"recession": recessions}, otherwise="expansion")
    >>> res = PHMCLARModel(growth, order=1, states=phase.loc[:"1989Q4"]).fit()
    >>> res.smoothed_marginal_probabilities.loc[["2006Q4", "2008Q4"]].round(2)
            expansion  recession
    2006Q4       0.99       0.01
    2008Q4       0.00       1.00
    """

    def __init__(
        self,
        endog: SeriesLike,
        k_regimes: int | None = None,
        order: int = 1,
        *,
        states: LabelsLike | None = None,
        regimes: RegimeNames | None = None,
        groups: Groups | None = None,
        trend: Trend = "c",
        exog: Regressors | None = None,
        switching_trend: Switching = True,
        switching_ar: Switching = True,
        switching_exog: Switching = True,
        switching_variance: bool = True,
        initial: Initial = "auto",
        hold_back: int | None = None,
        missing: Missing = "skip",
        dates: Times | None = None,
        freq: Frequency | None = None,
        label_error: float | Literal["estimate"] = 0.0,
        dist: Distribution = "normal",
        exog_tvtp: Regressors | None = None,
        allowed_transitions: AllowedTransitions | None = None,
        labelling: Labelling = "random",
        cross_lags: bool = True,
        correlated: bool = True,
        form: Form = "intercept",
        subregimes: int | Mapping[Hashable, int] = 1,
    ) -> None:
        dataset = read_dataset(
            endog,
            k_regimes=k_regimes,
            states=states,
            regimes=regimes,
            groups=groups,
            exog=exog,
            exog_tvtp=exog_tvtp,
            dates=dates,
            freq=freq,
            selective=isinstance(labelling, str) and labelling == "selective",
        )
        require_columns(dataset)
        spec = read_options(
            dataset.names,
            order=order,
            trend=trend,
            switching_trend=switching_trend,
            switching_ar=switching_ar,
            switching_exog=switching_exog,
            switching_variance=switching_variance,
            initial=initial,
            hold_back=hold_back,
            missing=missing,
            label_error=label_error,
            dist=dist,
            allowed_transitions=allowed_transitions,
            labelling=labelling,
            cross_lags=cross_lags,
            correlated=correlated,
            form=form,
            subregimes=subregimes,
        )
        self._set_up(dataset, spec)
        check_labelling(self._spec)
        has_regressors = dataset.names.exog or dataset.names.drivers
        if has_regressors and has_enough_values(self._source, self._spec):
            check_regressors(self._statistics, self._spec)

    @classmethod
    def _from_dataset(cls, dataset: Dataset, spec: Specification) -> PHMCLARModel:
        """Build a model from data and options that are already checked."""
        model = cls.__new__(cls)
        model._set_up(dataset, spec)
        return model

    def _set_up(self, dataset: Dataset, spec: Specification) -> None:
        """Build the design, decide the options that depend on it, and set every attribute."""
        self._dataset = dataset
        self._fixed_by_thread = FixedByThread({})
        # By their estimates: the settings and series weight of fits that `smooth` must know about.
        self._special_fits: dict[bytes, tuple[Settings, float]] = {}
        self._design = build_design(dataset, spec)
        sample = self._design.sample
        spec = replace(spec, names=dataset.names).with_defaults_from_data(
            len(sample.lengths), sample.in_labels
        )
        self._spec = spec
        check_labels(self._design, spec)

        self.regimes = list(dataset.names.regimes)
        self.k_regimes = len(self.regimes)
        self.order = spec.order
        self.hold_back = spec.hold_back
        self.trend = spec.trend
        self.k_params = spec.layout.size
        self.nobs = int(np.count_nonzero(sample.has_density))

        # statsmodels gets a plain array, since dates and gaps are already dealt with.
        super().__init__(dataset.y)
        self.exog = dataset.exog if dataset.names.exog else None
        self.data.ynames = list(dataset.names.vector_series) or dataset.names.endog
        self.data.xnames = list(dataset.names.exog) or None
        self.data.param_names = self.param_names
        if dataset.timeline.keys is None and calendar.is_dated(dataset.timeline.times):
            self.data.dates = dataset.timeline.times

    def _init_dates(self, dates: object = None, freq: object = None) -> None:
        """Skip statsmodels' own reading of the dates, which the dataset already holds."""

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        subset: ArrayLike | slice | None = None,
        *,
        eval_env: int | Mapping[str, object] | patsy.EvalEnvironment | None = None,
        **kwargs: Any,
    ) -> PHMCLARModel:
        """Build a model from a formula.

        Parameters
        ----------
        formula : str
            A patsy formula such as ``"y ~ x"`` or ``"y1 + y2 ~ x"``. Its intercept, or ``- 1``,
            sets `trend`. Rows with NaN follow `missing`.
        data : DataFrame
            The columns that the formula names.
        subset : array_like, optional
            The rows to use, as ``data.loc`` takes them.
        eval_env : int, dict or patsy.EvalEnvironment, optional
            Where to look up names that are not columns; by default, among the caller's variables.
            As in statsmodels, 2 means those of the caller's caller, and -1 none.
        **kwargs
            Other arguments of `PHMCLARModel`. `states`, `groups` and `dates` may name a column of
            `data`, and `exog_tvtp` one or several.

        Returns
        -------
        PHMCLARModel

        See Also
        --------
        PHMCLARModel : Takes the series and the regressors as arrays.

        Notes
        -----
        For forecasts and new data, ``exog`` holds the formula's variables, and is encoded as the
        sample was. A new ``endog`` is not: give it transformed, and indexed by its dates.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> from phmclar_sm import PHMCLARModel
        >>> data = sm.datasets.macrodata.load_pandas().data
        >>> model = PHMCLARModel.from_formula("tbilrate ~ infl", data, k_regimes=2, order=0)
        >>> model.param_names
        ['p[0->0]', 'p[1->0]', 'const[0]', 'const[1]', 'infl[0]', 'infl[1]',
         'sigma2[0]', 'sigma2[1]']
        """
        data = read_data(data, subset)
        if "exog" in kwargs:
            raise TypeError("from_formula takes its regressors from the formula, not from exog.")
        for argument in "states", "groups", "dates", "exog_tvtp":
            if argument in kwargs:
                kwargs[argument] = look_up_columns(data, kwargs[argument], argument)
        environment = read_environment(eval_env)
        evaluated = evaluate_formula(formula, data, environment)
        trend = kwargs.setdefault("trend", "c" if evaluated.has_intercept else "n")
        if ("c" in str(trend)) != evaluated.has_intercept:
            raise ValueError(
                f'trend={trend!r} contradicts the formula; "- 1" removes its intercept.'
            )
        exog = evaluated.exog if evaluated.exog.shape[1] else None
        model = cls(evaluated.endog, exog=exog, **kwargs)
        dataset = model._dataset
        warn_of_terms_across_rows(dataset, evaluated)
        if exog is not None:
            # Keep the formula, to encode the regressors of forecasts and new data in the same way.
            names = replace(dataset.names, formula=evaluated.formula)
            model._set_up(replace(dataset, names=names), model._spec)
        return model

    @property
    def param_names(self) -> list[str]:
        """The names of the free parameters, in order."""
        return list(self._spec.layout.names)

    @property
    def _fixed(self) -> dict[str, float]:
        """The values of the parameters that are fixed now, by name."""
        return self._fixed_by_thread.current

    @cached_property
    def _source(self) -> InMemory:
        """The modelled rows, in partitions that threads can work on."""
        return InMemory.split(self._design.sample)

    @cached_property
    def _statistics(self) -> SampleStatistics:
        return SampleStatistics.from_source(self._source)

    @property
    def start_params(self) -> FloatArray:
        """Starting values: from the labels if there are any, else from least-squares residuals."""
        check_enough_values(self._source, self._spec)
        check_estimable(self._statistics, self._spec)
        settings = Settings(fixed=self._fixed)
        fitter = Fitter(self._source, self._spec.parts, self._statistics, settings)
        return self._spec.layout.pack(fitter.scaling.to_user(fitter.plain_start()[0]))

    def _read_params(self, params: ParamsLike) -> Params:
        """Check the user's parameters, and add those that are fixed."""
        return read_params(self._spec, insert_fixed(self._spec, params, self._fixed))

    def _e_step(self, params: Params) -> SufficientStats:
        """The log-likelihood and the sufficient statistics, as a batch of one member."""
        return Objective(self._source, self._spec.parts, self.nobs).evaluate(params[None]).stats

    def _derivatives(self, params: Params, shrinkage: float = 0.0) -> Derivatives:
        return Derivatives(self._source, self._statistics, self._spec.layout, params, shrinkage)

    def loglike(self, params: ParamsLike) -> float:
        """The log-likelihood of the series and the labels.

        Parameters
        ----------
        params : array_like or PHMCLARProcess

        Returns
        -------
        float
            Minus infinity if the parameters make a label impossible.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0)
        >>> round(PHMCLARModel(data["y"], k_regimes=2).loglike(process), 1)
        -420.6
        """
        return float(self._e_step(self._read_params(params)).llf[0])

    def loglikeobs(self, params: ParamsLike) -> FloatArray:
        """The log predictive density of each modelled row's value and label.

        Parameters
        ----------
        params : array_like or PHMCLARProcess

        Returns
        -------
        ndarray
        """
        posterior = Posterior(self._design.sample, self._spec.parts, self._read_params(params))
        return self._design.sum_by_modelled_row(posterior.llf_obs)

    def score(self, params: ParamsLike) -> FloatArray:
        """The gradient of `loglike`, computed analytically.

        Parameters
        ----------
        params : array_like or PHMCLARProcess

        Returns
        -------
        ndarray
        """
        checked = self._read_params(params)
        return self._spec.layout.score(checked[None], self._e_step(checked))[0]

    def score_obs(self, params: ParamsLike) -> FloatArray:
        """The gradient of each entry of `loglikeobs`, by central differences.

        Parameters
        ----------
        params : array_like or PHMCLARProcess

        Returns
        -------
        ndarray
            Modelled rows x parameters.
        """
        return self._design.sum_by_modelled_row(
            self._derivatives(self._read_params(params)).row_scores()
        )

    def hessian(self, params: ParamsLike) -> FloatArray:
        """The Hessian of `loglike`, by differences of the analytic score.

        Parameters
        ----------
        params : array_like or PHMCLARProcess

        Returns
        -------
        ndarray
        """
        return self._derivatives(self._read_params(params)).hessian()

    def information(self, params: ParamsLike) -> FloatArray:
        """The observed information, which is minus `hessian`.

        Parameters
        ----------
        params : array_like or PHMCLARProcess

        Returns
        -------
        ndarray
        """
        return -self.hessian(params)

    def predict(self, params: ParamsLike, *args: Any, **kwargs: Any) -> Output:
        """Predictions at given parameters.

        Parameters
        ----------
        params : array_like or PHMCLARProcess
        *args, **kwargs
            As in `PHMCLARResults.predict`.

        Returns
        -------
        Series or ndarray
        """
        return self.smooth(params).predict(*args, **kwargs)

    def transform_params(self, unconstrained: ArrayLike) -> FloatArray:
        """Map any real vector to valid parameters.

        Within `fix_params`, a vector that leaves out the fixed parameters gives only the free ones.

        Parameters
        ----------
        unconstrained : array_like

        Returns
        -------
        ndarray
        """
        return constrain(self._spec, unconstrained, self._fixed)

    def untransform_params(self, constrained: ParamsLike) -> FloatArray:
        """The inverse of `transform_params`.

        Parameters
        ----------
        constrained : array_like or PHMCLARProcess

        Returns
        -------
        ndarray
        """
        return unconstrain(self._spec, constrained, self._fixed)

    def _make_results(
        self, params: Params, cov_type: str, series_weight: float = 1.0, **provenance: Any
    ) -> PHMCLARResults:
        """Results at ``params``; ``provenance`` holds any other fields of their ``Provenance``."""
        settings = provenance.setdefault("settings", Settings(fixed=self._fixed))
        shrinkage = settings.shrinkage_rows(self._spec.parts)
        covariance = LazyCovariance(
            cov_type,
            self.param_names,
            lambda: self._derivatives(params, shrinkage).covariance(
                cov_type, series_weight, settings.fixed
            ),
        )
        return PHMCLARResults(
            self, params, Provenance(covariance, series_weight=series_weight, **provenance)
        )

    def _read_cov_type(self, cov_type: object, settings: Settings) -> str:
        n_sequences = len(self._design.sample.lengths)
        return fitting.read_cov_type(cov_type, n_sequences, self.k_params, settings)

    def smooth(self, params: ParamsLike, *, cov_type: CovType = "approx") -> PHMCLARResults:
        """Results at given parameters, without fitting.

        If they are exactly the estimates of one of this model's fits, the results keep its fixed
        parameters, ``series_weight`` and ``shrinkage``. So another `cov_type` needs no new fit.

        Parameters
        ----------
        params : array_like or PHMCLARProcess
        cov_type : str, default "approx"
            As in `fit`.

        Returns
        -------
        PHMCLARResults

        See Also
        --------
        fit : Estimates the parameters.
        PHMCLARResults.apply : Uses the parameters of a fit on other data.

        Examples
        --------
        How often the true parameters point to the true regime:

        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0)
        >>> res = PHMCLARModel(data["y"], k_regimes=2).smooth(process)
        >>> likeliest = res.smoothed_marginal_probabilities.idxmax(axis=1)
        >>> print(f"{(likeliest == data['state'].dropna()).mean():.0%}")
        96%
        """
        checked = self._read_params(params)
        vector = read_vector(self._spec, insert_fixed(self._spec, params, self._fixed))
        settings, series_weight = self._special_fits.get(vector.tobytes(), (Settings(), 1.0))
        settings = replace(settings, fixed=settings.fixed | self._fixed)
        checked_cov_type = self._read_cov_type(cov_type, settings)
        return self._make_results(checked, checked_cov_type, series_weight, settings=settings)

    def _remember_fit(self, estimates: Array, settings: Settings, series_weight: float) -> None:
        """Record a fit for ``smooth``, unless it is plain maximum likelihood."""
        if settings.fixed or settings.shrinkage or series_weight != 1:
            self._special_fits[estimates.tobytes()] = settings, series_weight
        else:
            self._special_fits.pop(estimates.tobytes(), None)

    def filter(self, params: ParamsLike, *, cov_type: CovType = "approx") -> PHMCLARResults:
        """Results at given parameters, without fitting; an alias of `smooth`.

        Either method runs the backward pass only when smoothed output is first used.

        Parameters
        ----------
        params : array_like or PHMCLARProcess
        cov_type : str, default "approx"
            As in `fit`.

        Returns
        -------
        PHMCLARResults
        """
        return self.smooth(params, cov_type=cov_type)

    def fit(
        self,
        start_params: ParamsLike | None = None,
        *,
        method: Method = "auto",
        maxiter: int | None = None,
        tol: float = 1e-6,
        search: SearchMethod | None = "auto",
        search_reps: int | None = None,
        search_iter: int | None = None,
        cov_type: CovType = "approx",
        rng: Seed = 0,
        n_jobs: int | None = None,
        disp: bool = False,
        callback: Callable[[FloatArray], object] | None = None,
        series_weight: float | Literal["auto"] = 1.0,
        sort_by: SortBy = "mean",
        shrinkage: float | Literal["auto"] = 0.0,
    ) -> PHMCLARResults:
        """Estimate the parameters by maximum likelihood.

        The likelihood has many local maxima, so a search first runs a few iterations of EM from
        each of many starting values. The best runs are then iterated to convergence. The same call
        always gives the same result.

        Parameters
        ----------
        start_params : array_like or PHMCLARProcess, optional
            Where to start. This turns the search off. Only ``series_weight="auto"`` still tries its
            own starts, unless ``search="none"``.
        method : {"auto", "em", "bfgs", "lbfgs"}
            How to converge after the search. "auto" combines EM with quasi-Newton steps.
        maxiter : int, optional
            The most iterations after the search; 5,000 by default.
        tol : float, default 1e-6
            Stop when parameters, in units free of the data's scale, move by less. With
            ``method="em"``, zero runs exactly `maxiter` iterations.
        search : {"auto", "random", "none"}
            "auto" runs rounds of varied starts and of perturbations of the best so far. "random"
            is Dama and Sinoquet's procedure. "none" starts from the model's `start_params`.
        search_reps : int, optional
            Starts in each round (64), or random starts (5).
        search_iter : int, optional
            EM iterations for each start before the weak ones are dropped (10).
        cov_type : {"approx", "opg", "robust", "cluster", "none"}
            Observed information, outer product of row scores, their sandwich, or the sandwich
            clustered by sequence. It is computed on first use. Under a `series_weight`, "approx" is
            a sandwich too, "robust" allows for serial correlation, and "opg" is refused.
        rng : int or numpy.random.Generator, default 0
            The seed of the search.
        n_jobs : int, optional
            Threads, which never change the result; -1 is all processors.
        disp : bool, default False
            Whether to show a progress bar.
        callback : callable, optional
            Called with the parameter vector after each iteration of the final run.
        series_weight : float or "auto", default 1
            How much the fit to the series counts beside the fit to the labels, above 0 and at
            most 1. One is maximum likelihood. Less makes the regimes follow the labels where the
            model is not quite right. "auto" chooses by cross-validation on the labels.
        sort_by : {"mean", "variance"}
            How to order the regimes that nothing tells apart: by their mean of the first series,
            or from calm to volatile. A fit without a search is reordered only by "variance".
        shrinkage : float or "auto", default 0
            A prior. Each regime also learns from so many rows' worth of the whole sample, so that a
            short regime with many parameters stays sensible. Under normal errors, no variance can
            then collapse. "auto" is the number of terms in an equation plus the number of series.
            The estimates are the posterior mode; ``llf`` and the criteria are the plain ones there.

        Returns
        -------
        PHMCLARResults

        See Also
        --------
        fit_constrained : Fits with some parameters fixed.
        smooth : Gives results at parameters that are already known.

        Examples
        --------
        The regimes of the first 200 rows are known, and the rest are inferred:

        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0)
        >>> model = PHMCLARModel(data["y"], order=1, states=data["state"].loc[:200])
        >>> res = model.fit()
        >>> res.mle_retvals["converged"]
        True
        >>> res.params[["p[0->0]", "const[0]", "const[1]"]].round(2)
        p[0->0]     0.86
        const[0]    1.01
        const[1]   -0.98
        dtype: float64
        """
        settings = fitting.read_settings(
            start_params is not None,
            method=method,
            maxiter=maxiter,
            tol=tol,
            search=search,
            search_reps=search_reps,
            search_iter=search_iter,
            rng=rng,
            series_weight=series_weight,
            sort_by=sort_by,
            shrinkage=shrinkage,
        )
        settings = replace(settings, fixed=self._fixed)
        checked_cov_type = self._read_cov_type(cov_type, settings)
        start = read_start(self._spec, start_params, self._fixed)
        check_enough_values(self._source, self._spec)  # before the statistics take memory
        with use_threads(checks.read_n_jobs(n_jobs)):
            estimate, notes = fitting.estimate(
                self._source,
                self._statistics,
                self._spec,
                settings,
                start,
                disp,
                callback,
                self._design.modelled_keys,
            )
        return self._make_results(
            estimate.params,
            checked_cov_type,
            estimate.best_run.weight,
            retvals=fitting.retvals(estimate),
            notes=notes,
            settings=settings,
        )

    @contextmanager
    def fix_params(self, params: FixedValues) -> Iterator[None]:
        """Fix some parameters at given values, within a ``with`` block.

        Fits and backtests in the block estimate only the others. The fixed ones stay in ``params``,
        have no standard error, and do not count in the criteria. Methods that take parameters
        accept all of them, or only the free ones.

        A block on the main thread also binds other threads, and one on any other thread binds only
        that. A model that is pickled or copied in the block keeps the parameters fixed.

        Parameters
        ----------
        params : dict
            Values by parameter name.

        See Also
        --------
        fit_constrained : Fixes parameters for a single fit.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0)
        >>> model = PHMCLARModel(data["y"], states=data["state"])
        >>> with model.fix_params({"ar.L1[0]": 0.5}):
        ...     res = model.fit()
        >>> res.fixed_params
        ['ar.L1[0]']
        >>> res.df_model, model.k_params
        (7, 8)
        """
        with self._fixed_by_thread.holding(self._with_fixed(params), shared=True):
            yield

    def _with_fixed(self, params: FixedValues) -> dict[str, float]:
        """Check some values to fix, by themselves and with those already fixed. Return them all."""
        fixed = read_fixed(self._spec, self._fixed | read_fixed(self._spec, params))
        check_fixed_labels(self._design, self._spec, fixed)
        return fixed

    def fit_constrained(
        self, constraints: FixedValues, start_params: ParamsLike | None = None, **fit_kwargs: Any
    ) -> PHMCLARResults:
        """Fit with some parameters fixed at given values; see `fix_params`.

        Parameters
        ----------
        constraints : dict
            Values by parameter name.
        start_params, **fit_kwargs
            As in `fit`.

        Returns
        -------
        PHMCLARResults

        Examples
        --------
        The likelihood ratio for the hypothesis that neither regime depends on its lag:

        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0)
        >>> model = PHMCLARModel(data["y"], states=data["state"])
        >>> restricted = model.fit_constrained({"ar.L1[0]": 0, "ar.L1[1]": 0})
        >>> round(2 * (model.fit().llf - restricted.llf), 1)
        73.0
        """
        with self._fixed_by_thread.holding(self._with_fixed(constraints), shared=False):
            return self.fit(start_params, **fit_kwargs)
