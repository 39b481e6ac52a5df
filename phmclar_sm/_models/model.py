"""The model: data and options, ready to be evaluated or fitted."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.tsa.base.tsa_model import TimeSeriesModel

from .._common import checks
from .._common.arrays import Array
from .._common.parallel import threads
from .._common.pickling import Versioned
from .._estimation.covariance import Derivatives
from .._estimation.likelihood import Likelihood
from .._estimation.maximum_likelihood import Fitter, Settings
from .._filtering.posterior import Posterior
from .._inputs.dataset import Dataset, read_dataset, require_columns, with_formula
from .._inputs.design import build_design
from .._inputs.options import read_options
from .._inputs.specification import Specification
from .._inputs.time import calendar
from .._inputs.values.formula import evaluate
from .._parts.records import Params, SufficientStats
from .._processes.conversion import read_params, read_vector
from .._results.estimates import LazyCovariance, Provenance
from .._results.results import PHMCLARResults
from .._samples.source import InMemory
from .._samples.statistics import SampleStatistics
from . import fitting
from .constraints import check_fixed_labels, read_fixed, read_start, with_fixed
from .refusals import check_columns, check_estimable, check_labelling, check_labels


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
        The law of the regime on the first modelled row. "auto" is stationary for one sequence
        with unrestricted transitions, and estimated otherwise.
    hold_back : int, optional
        Rows of each sequence left out of the likelihood; at least, and by default, `order`.
    missing : {"skip", "drop", "raise"}
        "skip" keeps the time grid: the chain steps through a row that lacks its value, a
        regressor or one of the `hold_back` values before it, but the row has no density.
        "drop" closes the gaps. Rows before the first value are always trimmed.
    dates : array_like, optional
        The date of each row, if the index of `endog` does not give it.
    freq : str or DateOffset, optional
        The frequency of the dates; inferred by default.
    label_error : float or "estimate", default 0
        The probability that a label is wrong.
    dist : {"normal", "t"}
        The law of the errors. "t" has one estimated ``df``.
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

    Attributes
    ----------
    k_regimes, order, hold_back : int
    regimes : list
    param_names : list of str
    k_params : int
        The number of free parameters.
    nobs : int
        The number of rows with a density.

    Notes
    -----
    In regime :math:`k`,

    .. math:: y_t = c_k + \delta_k t + x_t'\beta_k + \sum_{j=1}^p \phi_{kj} y_{t-j} + \sigma_k e_t

    That is the intercept form, statsmodels' ``MarkovRegression`` with lags as regressors. The
    likelihood is that of the series and the labels together. Unless `labelling` is "selective", it
    assumes that whether a row has a label says nothing about its regime.

    Wherever parameters are taken, a vector, a Series by name or a `PHMCLARProcess` will do.
    """

    def __init__(
        self,
        endog: Any,
        k_regimes: int | None = None,
        order: int = 1,
        *,
        states: Any = None,
        regimes: Any = None,
        groups: Any = None,
        trend: str = "c",
        exog: Any = None,
        switching_trend: Any = True,
        switching_ar: Any = True,
        switching_exog: Any = True,
        switching_variance: bool = True,
        initial: Any = "auto",
        hold_back: int | None = None,
        missing: str = "skip",
        dates: Any = None,
        freq: Any = None,
        label_error: float | str = 0.0,
        dist: str = "normal",
        exog_tvtp: Any = None,
        allowed_transitions: Any = None,
        labelling: str = "random",
        cross_lags: bool = True,
        correlated: bool = True,
        form: str = "intercept",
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
        )
        self._set_up(dataset, spec)
        check_labelling(self._spec)
        if dataset.names.exog or dataset.names.drivers:
            check_columns(self._statistics, self._spec)

    @classmethod
    def _from_dataset(cls, dataset: Dataset, spec: Specification) -> PHMCLARModel:
        """A model of data that are checked already."""
        model = cls.__new__(cls)
        model._set_up(dataset, spec)
        return model

    def _set_up(self, dataset: Dataset, spec: Specification) -> None:
        self._dataset, self._fixed = dataset, dict[str, float]()
        self._design = design = build_design(dataset, spec)
        sample = design.sample
        self._spec = spec = replace(spec, names=dataset.names).settled(
            len(sample.lengths), sample.in_labels
        )
        check_labels(design, spec)

        self.regimes, self.k_regimes = list(dataset.names.regimes), len(dataset.names.regimes)
        self.order, self.hold_back, self.trend = spec.order, spec.hold_back, spec.trend
        self.k_params = spec.layout.size
        self.nobs = int(np.count_nonzero(design.sample.has_density))

        # statsmodels gets a plain array, since dates and gaps are already dealt with.
        super().__init__(dataset.y)
        self.exog = dataset.exog if dataset.names.exog else None
        self.data.ynames = list(dataset.names.vector_series) or dataset.names.endog
        self.data.xnames = list(dataset.names.exog) or None
        self.data.param_names = self.param_names
        if dataset.timeline.keys is None and calendar.is_dated(dataset.timeline.times):
            self.data.dates = dataset.timeline.times

    def _init_dates(self, dates: Any = None, freq: Any = None) -> None:
        """The timeline has done this."""

    @classmethod
    def from_formula(
        cls, formula: str, data: pd.DataFrame, subset: Any = None, **kwargs: Any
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
        **kwargs
            Other arguments of `PHMCLARModel`. `states`, `groups` and `dates` may name a column of
            `data`, and `exog_tvtp` one or several.

        Returns
        -------
        PHMCLARModel

        Notes
        -----
        For forecasts and new data, ``exog`` holds the formula's variables, and is encoded as the
        sample was. A new ``endog`` is not: give it transformed, and indexed by its dates.
        """
        data = pd.DataFrame(data) if subset is None else pd.DataFrame(data).loc[subset]
        if "exog" in kwargs:
            raise TypeError("from_formula takes its regressors from the formula, not from exog.")
        for name in "states", "groups", "dates", "exog_tvtp":
            value: Any = kwargs.get(name)
            several = (
                name == "exog_tvtp"
                and isinstance(value, list)
                and all(isinstance(v, str) for v in value)
            )
            if isinstance(value, str) or several:
                absent = [title for title in np.atleast_1d(value) if title not in data.columns]
                if absent:
                    raise ValueError(
                        f"{name} names {checks.listed(absent)}, which is not a column of data."
                    )
                kwargs[name] = data[value]
        endog, exog, intercept, right = evaluate(formula, data, patsy.EvalEnvironment.capture(1))
        trend = kwargs.setdefault("trend", "c" if intercept else "n")
        if ("c" in str(trend)) != intercept:
            raise ValueError(
                f'trend={trend!r} contradicts the formula; "- 1" removes its intercept.'
            )
        model = cls(endog, exog=exog if exog.shape[1] else None, **kwargs)
        if exog.shape[1]:
            model._set_up(with_formula(model._dataset, right), model._spec)
        return model

    @property
    def param_names(self) -> list[str]:
        """The names of the free parameters, in order."""
        return list(self._spec.layout.names)

    @cached_property
    def _source(self) -> InMemory:
        return InMemory.split(self._design.sample)

    @cached_property
    def _statistics(self) -> SampleStatistics:
        return SampleStatistics.of(self._source)

    @property
    def start_params(self) -> Array:
        """One plain start: from the labels if there are any, else from least-squares residuals."""
        check_estimable(self._statistics, self._spec)
        fitter = Fitter(
            self._source, self._spec.parts, self._statistics, Settings(fixed=self._fixed)
        )
        return self._spec.layout.pack(fitter.scaling.to_user(fitter.plain_start()[0]))

    def _read(self, params: Any) -> Params:
        return read_params(self._spec, with_fixed(self._spec, params, self._fixed))

    def _sums(self, params: Params) -> SufficientStats:
        return Likelihood(self._source, self._spec.parts, self.nobs).e_step(params[None])

    def _derivatives(self, params: Params) -> Derivatives:
        return Derivatives(self._source, self._statistics, self._spec.layout, params)

    def loglike(self, params: Any) -> float:
        """The log-likelihood of the series and the labels.

        Parameters
        ----------
        params : array_like or PHMCLARProcess

        Returns
        -------
        float
            Minus infinity if the parameters make a label impossible.
        """
        return float(self._sums(self._read(params)).llf[0])

    def loglikeobs(self, params: Any) -> Array:
        """The log predictive density of each modelled row's value and label.

        Parameters
        ----------
        params : array_like or PHMCLARProcess

        Returns
        -------
        ndarray
        """
        spec = self._spec
        posterior = Posterior(self._design.sample, spec.parts, self._read(params))
        return self._design.shares(posterior.llf_obs)

    def score(self, params: Any) -> Array:
        """The gradient of `loglike`, computed analytically.

        Parameters
        ----------
        params : array_like or PHMCLARProcess

        Returns
        -------
        ndarray
        """
        values = self._read(params)
        return self._spec.layout.score(values[None], self._sums(values))[0]

    def score_obs(self, params: Any) -> Array:
        """The gradient of each entry of `loglikeobs`, by central differences.

        Parameters
        ----------
        params : array_like or PHMCLARProcess

        Returns
        -------
        ndarray
            Modelled rows x parameters.
        """
        return self._design.shares(self._derivatives(self._read(params)).row_scores())

    def hessian(self, params: Any) -> Array:
        """The Hessian of `loglike`, by differences of the analytic score.

        Parameters
        ----------
        params : array_like or PHMCLARProcess

        Returns
        -------
        ndarray
        """
        return self._derivatives(self._read(params)).hessian()

    def information(self, params: Any) -> Array:
        """The observed information, which is minus `hessian`.

        Parameters
        ----------
        params : array_like or PHMCLARProcess

        Returns
        -------
        ndarray
        """
        return -self.hessian(params)

    def predict(self, params: Any, *args: Any, **kwargs: Any) -> Any:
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

    def transform_params(self, unconstrained: Any) -> Array:
        """Map any real vector to valid parameters.

        Parameters
        ----------
        unconstrained : array_like

        Returns
        -------
        ndarray
        """
        return self._spec.layout.constrain(read_vector(self._spec, unconstrained))

    def untransform_params(self, constrained: Any) -> Array:
        """The inverse of `transform_params`.

        Parameters
        ----------
        constrained : array_like or PHMCLARProcess

        Returns
        -------
        ndarray
        """
        vector = read_vector(self._spec, constrained)
        self._spec.layout.check(vector)
        return self._spec.layout.unconstrain(vector)

    def _results(
        self, params: Params, cov_type: str, series_weight: float = 1.0, **provenance: Any
    ) -> PHMCLARResults:
        fixed = provenance.setdefault("settings", Settings(fixed=self._fixed)).fixed

        def compute() -> Any:
            return self._derivatives(params).covariance(cov_type, series_weight, fixed)

        covariance = LazyCovariance(cov_type, self.param_names, compute)
        return PHMCLARResults(
            self, params, Provenance(covariance, series_weight=series_weight, **provenance)
        )

    def _read_cov_type(self, cov_type: Any, weight: Any = 1) -> str:
        return fitting.read_cov_type(
            cov_type, len(self._design.sample.lengths), self.k_params, weight
        )

    def smooth(self, params: Any, *, cov_type: str = "approx") -> PHMCLARResults:
        """Results at given parameters, without fitting.

        Parameters
        ----------
        params : array_like or PHMCLARProcess
        cov_type : str, default "approx"
            As in `fit`.

        Returns
        -------
        PHMCLARResults
        """
        return self._results(self._read(params), self._read_cov_type(cov_type))

    def filter(self, params: Any, *, cov_type: str = "approx") -> PHMCLARResults:
        """The same as `smooth`, whose backward pass runs only when its output is asked for.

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
        start_params: Any = None,
        *,
        method: str = "auto",
        maxiter: int | None = None,
        tol: float = 1e-6,
        search: str | None = "auto",
        search_reps: int | None = None,
        search_iter: int | None = None,
        cov_type: str = "approx",
        rng: Any = 0,
        n_jobs: int | None = None,
        disp: bool = False,
        callback: Callable[[Array], object] | None = None,
        series_weight: float | str = 1.0,
        sort_by: str = "mean",
    ) -> PHMCLARResults:
        """Estimate the parameters by maximum likelihood.

        The same call always gives the same result.

        Parameters
        ----------
        start_params : array_like or PHMCLARProcess, optional
            Where to start. This turns the search off.
        method : {"auto", "em", "bfgs", "lbfgs"}
            How to converge after the search. "auto" combines EM with quasi-Newton steps.
        maxiter : int, optional
            The most iterations after the search; 5,000 by default.
        tol : float, default 1e-6
            Stop when parameters, in units free of the data's scale, move by less. With
            ``method="em"``, zero runs exactly `maxiter` iterations.
        search : {"auto", "random", "none"}
            "auto" runs rounds of varied starts and of moves away from the best so far. "random"
            is the paper's procedure. "none" starts from the model's `start_params`.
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
            Called with the parameter vector after each iteration of the final climb.
        series_weight : float or "auto", default 1
            How much the fit to the series counts beside the fit to the labels, above 0 and at
            most 1. One is maximum likelihood. Less makes the regimes follow the labels where the
            model is not quite right. "auto" chooses by cross-validation on the labels.
        sort_by : {"mean", "variance"}
            How to order the regimes that nothing tells apart: by their mean of the first series,
            or from calm to volatile. A fit without a search is reordered only by "variance".

        Returns
        -------
        PHMCLARResults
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
        )
        settings = replace(settings, fixed=self._fixed)
        cov_type = self._read_cov_type(cov_type, settings.series_weight)
        start = read_start(self._spec, start_params, self._fixed)
        with threads(checks.workers(n_jobs)):
            estimate, notes = fitting.estimate(
                self._source, self._statistics, self._spec, settings, start, disp, callback
            )
        found = {"retvals": fitting.retvals(estimate), "notes": notes, "settings": settings}
        return self._results(estimate.params, cov_type, estimate.best_run.weight, **found)

    @contextmanager
    def fix_params(self, params: Any) -> Iterator[None]:
        """Hold some parameters at given values, within a ``with`` block.

        Fits and backtests in the block estimate only the others. The fixed ones stay in ``params``,
        have no standard error, and do not count in the criteria. Methods that take parameters
        accept all of them, or only the free ones.

        Parameters
        ----------
        params : dict
            Values by parameter name.

        Examples
        --------
        >>> with model.fix_params({"ar.L1[0]": 0.9}):  # doctest: +SKIP
        ...     res = model.fit()
        """
        outer = self._fixed
        fixed = read_fixed(self._spec, outer | read_fixed(self._spec, params))
        check_fixed_labels(self._design, self._spec, fixed)
        self._fixed = fixed
        try:
            yield
        finally:
            self._fixed = outer

    def fit_constrained(
        self, constraints: Any, start_params: Any = None, **fit_kwargs: Any
    ) -> PHMCLARResults:
        """Fit with some parameters held at given values; see `fix_params`.

        Parameters
        ----------
        constraints : dict
            Values by parameter name.
        start_params, **fit_kwargs
            As in `fit`.

        Returns
        -------
        PHMCLARResults
        """
        with self.fix_params(constraints):
            return self.fit(start_params, **fit_kwargs)
