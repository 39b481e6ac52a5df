"""The results of a fit, or of a model at given parameters."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.tsa.base.tsa_model import TimeSeriesModelResults

from . import _checks as checks
from . import _diagnostics, _outlook, _persistence, _plots
from ._data.dataset import Dataset, read_like, read_series, require_values
from ._data.joining import join
from ._data.options import Options, read_initial
from ._estimates import Estimates, Provenance
from ._filtered import Filtered
from ._kernels.transitions import matrices_at
from ._prediction import Prediction
from ._process import PHMCLARProcess
from ._records import Params
from ._summary import residual_table, summarise
from ._tables import Summary
from ._typing import Array
from ._validation import refuse_impossible

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._model import PHMCLARModel


class PHMCLARResults(Estimates, TimeSeriesModelResults):
    """Estimates, regimes and forecasts of a `PHMCLARModel`.

    Results come from the model's ``fit``, ``smooth`` and ``filter``, or from `load`. Output by
    row starts after the presample. It is computed on first use, and carries the index of a
    pandas ``endog``; a panel's has a (sequence, time) index, sorted by sequence.

    Attributes
    ----------
    model : PHMCLARModel
    params : Series or ndarray
        The free parameters.
    llf : float
        The log-likelihood of the series and the labels together.
    nobs : int
        The number of rows with a density.
    """

    llf = np.nan  # hides statsmodels' read-only attribute, so that it can be set

    def __init__(self, model: PHMCLARModel, params: Params, provenance: Provenance) -> None:
        self._structure, self._params, self._provenance = model._structure, params, provenance
        self._design = model._design
        self._filtered = Filtered(model._design, model._structure, params)
        super().__init__(model, self._by_name(self._vector), None)
        del self.normalized_cov_params  # so that it is computed on first use
        self.nobs = model.nobs
        if provenance.retvals is not None and not provenance.other_data:
            self.llf = float(provenance.retvals["llf_trace"][-1])
            return
        llf_obs = self._filtered.posterior.llf_obs
        cause = "the zeros among these transition and initial probabilities."
        refuse_impossible(self._design, llf_obs, cause)
        self.llf = float(llf_obs.sum())

    @cached_property
    def normalized_cov_params(self) -> Array:
        """The covariance of the estimates, as an array."""
        return self._covariance.matrix.copy()

    def _by_row(self, values: Array, name: str | None = None) -> Any:
        if not self._structure.names.pandas:
            return values
        index = self._design.timeline.index
        if values.ndim == 1:
            return pd.Series(values, index, name=name, copy=False)
        return pd.DataFrame(values, index, self._structure.regime_index, copy=False)

    def _by_regime(self, values: Array) -> Any:
        return (
            pd.Series(values, self._structure.regime_index)
            if self._structure.names.pandas
            else values
        )

    @property
    def process(self) -> PHMCLARProcess:
        """The parameters as a process, with the law of the presample values across sequences."""
        return self._structure.process(
            self._params, self._design.presample_moments(self.model.order)[1:]
        )

    @cached_property
    def llf_obs(self) -> Any:
        """Each row's share of `llf`: the log predictive density of its value and label."""
        return self._by_row(self._filtered.posterior.llf_obs.copy())

    @cached_property
    def llf_conditional(self) -> float:
        """The log-likelihood of the series given the labels, which the paper reports."""
        return self.llf - float(self._filtered.posterior.label_llf_obs().sum())

    @property
    def _matrices(self) -> Array:
        return matrices_at(*self._filtered.posterior.chain).copy()

    @property
    def transition_matrix(self) -> pd.DataFrame:
        """Transition probabilities, with rows "from" and columns "to".

        With ``exog_tvtp`` there is a matrix into each row, and "from" is the last index level.
        """
        regimes = self._structure.regime_index
        index = regimes.rename("from")
        if self._structure.spec.drivers:
            rows = self._design.timeline.index.repeat(len(regimes))
            levels = [rows.get_level_values(level) for level in range(rows.nlevels)]
            index = pd.MultiIndex.from_arrays([*levels, index[np.arange(len(rows)) % len(regimes)]])
        return pd.DataFrame(self._matrices.reshape(-1, len(regimes)), index, regimes.rename("to"))

    @property
    def regime_transition(self) -> Array:
        """Transition probabilities as in statsmodels: [to, from, row], with one row if constant."""
        return self._matrices.T

    @property
    def initial_probabilities(self) -> Any:
        """The law of the regime on the first modelled row; by sequence if they differ."""
        laws, line = self._filtered.posterior.initial.copy(), self._design.timeline
        if len(laws) == 1 or line.keys is None:
            return self._by_regime(laws[0])
        frame = pd.DataFrame(laws, line.keys[line.lengths > 0], self._structure.regime_index)
        return frame if self._structure.names.pandas else laws

    @property
    def expected_durations(self) -> Any:
        """The expected length of a stay in each regime; by row with ``exog_tvtp``."""
        leaving = (self._matrices * (1 - np.eye(self.model.k_regimes))).sum(axis=2)
        with np.errstate(divide="ignore", over="ignore"):
            durations = 1 / leaving
        return (
            self._by_row(durations)
            if self._structure.spec.drivers
            else self._by_regime(durations[0])
        )

    @cached_property
    def predicted_marginal_probabilities(self) -> Any:
        """Regime probabilities given the values and labels before each row."""
        return self._by_row(self._filtered.posterior.predicted())

    @cached_property
    def filtered_marginal_probabilities(self) -> Any:
        """Regime probabilities given the values and labels up to and including each row."""
        return self._by_row(self._filtered.posterior.filtered())

    @cached_property
    def smoothed_marginal_probabilities(self) -> Any:
        """Regime probabilities given all values and labels."""
        return self._by_row(self._filtered.posterior.smoothed())

    @cached_property
    def smoothed_joint_probabilities(self) -> Array:
        """Smoothed probabilities as in statsmodels: [regime, previous regime, row].

        Unless the start is stationary, a sequence's first row has no previous regime, and its
        probabilities are on the diagonal.
        """
        return self._filtered.posterior.joint().T

    def _probabilities(self, kind: Any) -> Array:
        checks.choice(kind, "probabilities", "predicted", "filtered", "smoothed")
        return getattr(self._filtered.posterior, kind)()

    def _named(self, regimes: Array) -> pd.Categorical:
        return pd.Categorical.from_codes(regimes, self._structure.regime_index)

    def viterbi(self) -> pd.Series:
        """The most probable path of regimes, which respects certain labels.

        Returns
        -------
        Series
            Categorical.
        """
        path = self._named(self._filtered.posterior.path())
        return pd.Series(path, self._design.timeline.index, name="regime")

    def suspect_labels(self, threshold: float = 0.5) -> pd.DataFrame:
        """The labels that the model doubts, the most doubtful first.

        Only labels that may be wrong can be doubted: those of a model with a ``label_error``,
        and soft weights, whose label is the regime of largest weight.

        Parameters
        ----------
        threshold : float, default 0.5
            List a label if its smoothed probability is below this.

        Returns
        -------
        DataFrame
            The ``label`` and its ``probability``, and the ``likelier`` regime, the likeliest of
            the others, with its ``likelier_probability``.
        """
        sample, threshold = self._design.sample, checks.fraction(threshold, "threshold")
        rows = np.flatnonzero(sample.codes)
        smoothed, named = (
            self._probabilities("smoothed")[rows],
            sample.table[sample.codes[rows]] == 1,
        )
        others = np.where(named, -1, smoothed)
        columns = {
            "label": self._named(np.where(named, smoothed, -1).argmax(axis=1)),
            "probability": (smoothed * named).sum(axis=1),
            "likelier": self._named(others.argmax(axis=1)),
            "likelier_probability": others.max(axis=1),
        }
        table = pd.DataFrame(columns, self._design.timeline.index[rows])
        return table[table["probability"] < threshold].sort_values("probability", kind="stable")

    @cached_property
    def fittedvalues(self) -> Any:
        """The mean of each row given the earlier rows; NaN where a lag or regressor is missing."""
        return self._by_row(self._filtered.fitted_values())

    @cached_property
    def resid(self) -> Any:
        """The series less `fittedvalues`."""
        return self._by_row(self._design.sample.data[:, -1] - self._filtered.fitted_values())

    @cached_property
    def _quantile_resid(self) -> Array:
        return self._filtered.quantile_residuals()

    @property
    def quantile_resid(self) -> Any:
        """Each value's one-step predictive probability, as a standard normal quantile.

        Unlike `resid`, these are independent and standard normal when the model is right.
        """
        return self._by_row(self._quantile_resid.copy())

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
            Shape (1, 2, lags): the statistics, then their p-values.
        """
        spent = self.model.order * checks.flag(df_adjust, "df_adjust")
        return _diagnostics.serial_correlation(
            self._quantile_resid, self._design.timeline, method, lags, spent
        )

    def test_normality(self, method: str | None = None) -> Array:
        """Test `quantile_resid` for normality.

        Parameters
        ----------
        method : {"jarquebera"}, optional

        Returns
        -------
        ndarray
            Shape (1, 4): the statistic, its p-value, the skewness and the kurtosis.
        """
        return _diagnostics.normality(self._quantile_resid, method)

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
            Shape (1, 2): the statistic and its p-value.
        """
        return _diagnostics.heteroskedasticity(
            self._quantile_resid, self._design.timeline, method, alternative, use_f
        )

    def summary(self, alpha: float = 0.05, title: str | None = None) -> Summary:
        """Tables of the fit, the parameters and the residual tests.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the intervals.
        title : str, optional
            The heading.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.
        """
        line, tests = self._design.timeline, []
        span = (
            []
            if line.keys is not None
            else [("Sample:", line.describe(0)), ("", f"to {line.describe(-1)}")]
        )
        dropped = len(self.model._dataset.y) - len(self._design.data.y)
        span += [("Dropped (missing):", str(dropped))] * (dropped > 0)
        with suppress(_diagnostics.TooFewResidualsError):
            tests = [
                residual_table(
                    self.test_serial_correlation(),
                    self.test_normality(),
                    self.test_heteroskedasticity(),
                )
            ]
        return summarise(self, self.model._census, alpha, title, span, tests)

    def get_forecast(
        self,
        steps: Any = 1,
        future_states: Any = None,
        *,
        exog: Any = None,
        exog_tvtp: Any = None,
        method: str = "exact",
        index: Any = None,
    ) -> Prediction:
        """The distribution of the series after the sample, for every sequence.

        Parameters
        ----------
        steps : int or date, default 1
            How many steps, or the last date.
        future_states : optional
            A scenario, taken as certain: one label for all steps, a list with a label or None
            for each, or a Series or dict by date that may cover only some. Sets and soft weights
            work as in ``states``. A Series by (sequence, time) gives each sequence its own.
        exog, exog_tvtp : array_like, optional
            The future regressors and drivers, if the model has them.
        method : {"exact", "plugin"}
            "exact" is the conditional mean. "plugin" is the paper's rule, which feeds point
            forecasts back as lags; it changes the point forecast and regime probabilities, while
            variances and quantiles stay those of the exact distribution.
        index : array_like, optional
            The future dates, if they cannot be inferred.

        Returns
        -------
        Prediction
        """
        return _outlook.forecast(
            self._filtered, steps, future_states, exog, exog_tvtp, method, index
        )

    def forecast(
        self,
        steps: Any = 1,
        future_states: Any = None,
        *,
        exog: Any = None,
        exog_tvtp: Any = None,
        method: str = "exact",
        index: Any = None,
    ) -> Any:
        """Point forecasts after the sample.

        Parameters
        ----------
        steps, future_states, exog, exog_tvtp, method, index
            As in `get_forecast`.

        Returns
        -------
        Series or ndarray
        """
        return _outlook.forecast(
            self._filtered, steps, future_states, exog, exog_tvtp, method, index
        ).predicted_mean

    def get_prediction(
        self,
        start: Any = None,
        end: Any = None,
        *,
        future_states: Any = None,
        exog: Any = None,
        exog_tvtp: Any = None,
    ) -> Prediction:
        """One-step distributions inside the sample, and forecasts past its end.

        Parameters
        ----------
        start, end : int or date, optional
            The first and last row; by default, the modelled ones. A number counts from zero at a
            sequence's first row, presample included, unless the index holds years. Presample
            rows are NaN.
        future_states, exog, exog_tvtp : optional
            As in `get_forecast`, for all rows from the end of the sample to `end`.

        Returns
        -------
        Prediction
        """
        return _outlook.predict(self._filtered, start, end, None, future_states, exog, exog_tvtp)

    def predict(
        self,
        start: Any = None,
        end: Any = None,
        probabilities: str = "predicted",
        *,
        future_states: Any = None,
        exog: Any = None,
        exog_tvtp: Any = None,
    ) -> Any:
        """The means of `get_prediction`.

        Parameters
        ----------
        start, end
            As in `get_prediction`.
        probabilities : {"predicted", "filtered", "smoothed"}
            How to weight the regimes inside the sample. Only "predicted" never looks ahead.
        future_states, exog, exog_tvtp
            As in `get_prediction`.

        Returns
        -------
        Series or ndarray
        """
        weights = self._probabilities(probabilities)
        return _outlook.predict(
            self._filtered, start, end, weights, future_states, exog, exog_tvtp
        ).predicted_mean

    def simulate(
        self,
        nsimulations: int,
        repetitions: int | None = None,
        anchor: str = "start",
        states: Any = None,
        exog: Any = None,
        exog_tvtp: Any = None,
        rng: Any = None,
    ) -> Any:
        """Draw paths of the series, for every sequence.

        Parameters
        ----------
        nsimulations : int
            Rows in each path.
        repetitions : int, optional
            The number of paths; if given, each is a column.
        anchor : {"start", "end"}
            Start from the observed presample and the initial law, or continue the sample.
        states : optional
            A scenario for the simulated rows, like ``future_states`` in `get_forecast`. The
            sample's own labels are not imposed.
        exog, exog_tvtp : array_like, optional
            Regressors and drivers of the simulated rows. From the start, and no further than the
            sample, they default to its own.
        rng : int or numpy.random.Generator, optional
            The source of randomness.

        Returns
        -------
        Series, DataFrame or ndarray
        """
        return _outlook.simulate(
            self._filtered, nsimulations, repetitions, anchor, states, exog, exog_tvtp, rng
        )

    def _on(
        self, dataset: Dataset, options: Options, refit: Any, fit_kwargs: Any
    ) -> PHMCLARResults:
        model = self.model._of(dataset, options)
        if checks.flag(refit, "refit"):
            return model.fit(**{"cov_type": self.cov_type, **(fit_kwargs or {})})
        if fit_kwargs:
            raise ValueError("fit_kwargs needs refit=True.")
        params = self._params.copy()
        if options.initial != self._structure.options.initial:
            fixed = model._structure.spec.start == "fixed"
            params.initial[...] = options.initial if fixed else self._filtered.posterior.initial[0]
        return PHMCLARResults(model, params, replace(self._provenance, other_data=True))

    def append(
        self,
        endog: Any,
        *,
        states: Any = None,
        groups: Any = None,
        exog: Any = None,
        exog_tvtp: Any = None,
        refit: bool = False,
        fit_kwargs: dict[str, Any] | None = None,
    ) -> PHMCLARResults:
        """Results for the sample and new rows together.

        Parameters
        ----------
        endog : array_like
            The new values. Without an index, they continue the sample's. It may be empty.
        states : array_like, optional
            Their labels. A Series may also label earlier rows, replacing the labels they had.
        groups, exog, exog_tvtp : array_like, optional
            As in the model, for the new rows. A panel may gain sequences.
        refit : bool, default False
            Whether to fit anew. Otherwise the estimates and their covariance are kept.
        fit_kwargs : dict, optional
            Arguments for that fit.

        Returns
        -------
        PHMCLARResults
        """
        dataset = join(self.model._dataset, endog, states, groups, exog, exog_tvtp, relabel=True)
        return self._on(dataset, self._structure.options, refit, fit_kwargs)

    def extend(
        self,
        endog: Any,
        *,
        states: Any = None,
        groups: Any = None,
        exog: Any = None,
        exog_tvtp: Any = None,
    ) -> PHMCLARResults:
        """Results for new rows only, carrying on the filter at the cost of those rows alone.

        Parameters
        ----------
        endog, states, groups, exog, exog_tvtp
            As in `append`, except that only the new rows are labelled.

        Returns
        -------
        PHMCLARResults
            Its `llf` is that of the new rows given the earlier ones.
        """
        dataset = join(self._filtered.tail(), endog, states, groups, exog, exog_tvtp, relabel=False)
        return self._on(dataset, self._structure.options, False, None)

    def apply(
        self,
        endog: Any,
        *,
        states: Any = None,
        groups: Any = None,
        exog: Any = None,
        exog_tvtp: Any = None,
        refit: bool = False,
        initial: Any = None,
        fit_kwargs: dict[str, Any] | None = None,
    ) -> PHMCLARResults:
        """Results for other data, which bring their own presample.

        Parameters
        ----------
        endog, states, groups, exog, exog_tvtp
            As in the model.
        refit : bool, default False
            Whether to fit anew. Otherwise the estimates and their covariance are kept.
        initial : {"stationary", "estimated"} or array_like, optional
            The law of the first regime; by default, as in these results. A law estimated from one
            sequence is certain of that sequence's start, and seldom suits another.
        fit_kwargs : dict, optional
            Arguments for the new fit.

        Returns
        -------
        PHMCLARResults
        """
        options, names = self._structure.options, self._structure.names
        y, rows = read_series(endog, groups)
        require_values(y)
        dataset = read_like(
            replace(names, pandas=rows.original is not None), y, rows, states, exog, exog_tvtp
        )
        dataset = replace(
            dataset, timeline=rows.timeline.with_step_like(self._design.data.timeline)
        )
        if initial is not None:
            options = replace(
                options, initial=read_initial(initial, options.allowed, names.regimes)
            )
        return self._on(dataset, options, refit, fit_kwargs)

    def plot_regimes(
        self,
        sequence: Any = None,
        *,
        probabilities: str = "smoothed",
        fig: Figure | None = None,
        figsize: Any = None,
    ) -> Figure:
        """Plot the series, with its likeliest regimes shaded and its labels marked.

        Parameters
        ----------
        sequence : optional
            Which sequence of a panel; the first by default.
        probabilities : {"smoothed", "filtered", "predicted"}
            The probabilities to shade by, and to draw below the series.
        fig : Figure, optional
            An empty figure to draw in.
        figsize : tuple, optional
            Its size in inches.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return _plots.regimes(
            self._filtered,
            self._probabilities(probabilities),
            probabilities,
            sequence,
            fig,
            figsize,
        )

    def plot_forecast(
        self,
        steps: Any = 1,
        future_states: Any = None,
        *,
        sequence: Any = None,
        history: int | None = None,
        fig: Figure | None = None,
        figsize: Any = None,
        **kwargs: Any,
    ) -> Figure:
        """Plot a fan chart, above the regime probabilities.

        Parameters
        ----------
        steps, future_states
            As in `get_forecast`.
        sequence, fig, figsize
            As in `plot_regimes`.
        history : int, optional
            How many past rows to show.
        **kwargs
            Other arguments of `get_forecast`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        history = None if history is None else checks.count(history, "history", 1)
        prediction = self.get_forecast(steps, future_states, **kwargs)
        return _plots.forecast(self._filtered, prediction, history, sequence, fig, figsize)

    def plot_diagnostics(
        self,
        sequence: Any = None,
        *,
        lags: int = 10,
        fig: Figure | None = None,
        figsize: Any = None,
    ) -> Figure:
        """Plot `quantile_resid`: over time, its histogram, normal quantiles and autocorrelations.

        Parameters
        ----------
        sequence : optional
            Which sequence of a panel. By default the first is traced, and the other three panels
            pool them all.
        lags : int, default 10
            Lags of the autocorrelations.
        fig, figsize
            As in `plot_regimes`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        lags = checks.count(lags, "lags", 1, checks.MAX_ORDER)
        return _plots.diagnostics(
            self._design.timeline, self._quantile_resid, lags, sequence, fig, figsize
        )

    def save(self, fname: Any) -> None:
        """Save the results with their data, in a form that every later release opens.

        Parameters
        ----------
        fname : path or binary file
            An existing file is replaced only once the new one is complete.
        """
        _persistence.save(self, fname)

    @classmethod
    def load(cls, fname: Any) -> PHMCLARResults:
        """Open saved or pickled results. Open only files that you trust.

        Parameters
        ----------
        fname : path or binary file

        Returns
        -------
        PHMCLARResults
        """
        return _persistence.load(fname)

    def remove_data(self) -> None:
        """Not supported; ``process.to_json()`` stores the parameters without the data."""
        raise NotImplementedError(
            "Results need their data. To store parameters alone, use process.to_json()."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return _persistence.reduce(self)
