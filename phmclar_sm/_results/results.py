"""The results class, of a fit or of a model at given parameters.

It is assembled from mixins, one for each topic: ``Estimates``, ``Regimes``, ``Residuals``,
``Forecasts``, ``Simulation``, ``Shocks`` and ``ImpliedDynamics``. This file adds the summary, the
test of the number of regimes, new data, and saving.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from statsmodels.tsa.base.tsa_model import TimeSeriesModel, TimeSeriesModelResults

from .._common import checks
from .._common.pickling import Versioned
from .._common.typing import (
    FloatArray,
    Groups,
    Initial,
    LabelsLike,
    Output,
    PathOrFile,
    Regressors,
    Seed,
    SeriesLike,
)
from .._estimation.label_recovery import Recovery
from .._inputs.dataset import Dataset, read_other_dataset
from .._inputs.joining import append_rows
from .._inputs.options import read_initial
from .._inputs.specification import Specification
from .._parts.records import Params
from .._processes.conversion import to_process
from .._processes.process import PHMCLARProcess
from .._report import diagnostics
from .._report.rendering import Summary
from .._report.summary import build_summary, residual_table
from .._samples.statistics import SampleStatistics
from . import files
from .estimates import Provenance
from .filter_output import FilterOutput
from .forecasts import Forecasts
from .implied import ImpliedDynamics
from .regime_test import RegimeTest, bootstrap_test
from .regimes import Regimes
from .residuals import Residuals
from .shocks import Shocks
from .simulation import Simulation


class PHMCLARResults(
    Versioned,
    Regimes,
    Residuals,
    Forecasts,
    Simulation,
    ImpliedDynamics,
    Shocks,
    TimeSeriesModelResults,
):
    """Estimates, regimes and forecasts of a `PHMCLARModel`.

    Results come from the model's ``fit``, ``smooth`` and ``filter``, or from `load`. Output by
    row starts after the presample. It is computed on first use, and carries the index of a
    pandas ``endog``; a panel's has a (sequence, time) index, sorted by sequence.

    Attributes
    ----------
    model : PHMCLARModel
    params : Series or ndarray
        The parameters, fixed ones included.
    llf : float
        The log-likelihood of the series and the labels together.
    nobs : int
        The number of rows whose values enter the likelihood.

    See Also
    --------
    PHMCLARModel.fit : Returns these results.
    backtest : Scores a model's forecasts out of sample.

    Examples
    --------
    >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
    >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
    >>> data = process.simulate(300, rng=0)
    >>> res = PHMCLARModel(data["y"], states=data["state"].loc[:200]).fit()
    >>> res.transition_matrix.round(2)
    to       0     1
    from
    0     0.86  0.14
    1     0.19  0.81
    >>> res.smoothed_marginal_probabilities.tail(2).round(2)
            0    1
    time
    299   0.0  1.0
    300   0.0  1.0
    >>> res.forecast(2).round(2).tolist()
    [-1.02, -0.67]
    """

    params: Output
    llf = np.nan  # hides statsmodels' read-only attribute, so that it can be set

    def __init__(self, model: TimeSeriesModel, params: Params, provenance: Provenance) -> None:
        self._spec = model._spec
        self._params = params
        self._provenance = provenance
        self._design = model._design
        self._filter_output = FilterOutput(model._design, model._spec, params)
        super().__init__(model, self._wrap_params(self._param_vector), None)
        del self.normalized_cov_params  # so that it is computed on first use
        self.nobs = model.nobs
        if provenance.retvals is not None:
            model._remember_fit(self._param_vector, provenance.settings, provenance.series_weight)
        if provenance.retvals is not None and not provenance.from_other_rows:
            self.llf = float(provenance.retvals["llf_trace"][-1])  # this saves a forward pass
        else:
            llf_obs = self._filter_output.posterior.llf_obs
            cause = "the zeros among these transition and initial probabilities."
            self._design.refuse_impossible(llf_obs, cause)
            self.llf = float(llf_obs.sum())

    @cached_property
    def normalized_cov_params(self) -> FloatArray:
        """The covariance of the estimates, as an array."""
        return self._covariance.matrix.copy()

    @cached_property
    def _statistics(self) -> SampleStatistics:
        return self.model._statistics

    @cached_property
    def _label_recovery(self) -> Recovery:
        self._design.require_modelled_rows("label recovery")
        return Recovery.of(self.model._source, self._statistics, self._spec.parts, self._params)

    @property
    def process(self) -> PHMCLARProcess:
        """The parameters as a process, with the moments of the presample across sequences."""
        _, mean, cov = self._design.presample_moments(self.model.order)
        return to_process(self._spec, self._params, (mean, cov))

    @cached_property
    def llf_obs(self) -> Output:
        """Each row's term in `llf`: the log predictive density of its value and label."""
        return self._wrap_rows(
            self._design.sum_by_modelled_row(self._filter_output.posterior.llf_obs.copy())
        )

    @cached_property
    def llf_conditional(self) -> float:
        """The log-likelihood of the series given the labels, as Dama and Sinoquet report it."""
        return self.llf - float(self._filter_output.posterior.label_llf_obs().sum())

    def summary(
        self,
        alpha: float = 0.05,
        title: str | None = None,
        *,
        by: Literal["equation", "regime"] = "equation",
    ) -> Summary:
        """Tables of the fit, the parameters and the residual tests.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the intervals.
        title : str, optional
            The heading.
        by : {"equation", "regime"}
            How to arrange the coefficients of a vector series. "equation" gives a table for each
            equation, with tests and intervals. "regime" gives a compact table for each regime,
            with a column for each equation, and only the standard errors. A single series always
            has a table for each regime.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.

        See Also
        --------
        regime_summary : Each regime's long-run share, duration, mean and standard deviation.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"].loc[:200]).fit()
        >>> [table.title for table in res.summary().tables]
        ['PHMC-LAR Model Results', 'Regime 0 parameters', 'Regime 1 parameters',
         'Regime transition parameters', 'Tests on quantile residuals']
        """
        self._design.require_modelled_rows("summary")
        timeline = self._design.timeline
        sample_lines = []
        if timeline.keys is None:  # a panel has no single span
            sample_lines += [
                ("Sample:", timeline.describe_row(0)),
                ("", f"to {timeline.describe_row(-1)}"),
            ]
        n_dropped = len(self.model._dataset.y) - len(self._design.dataset.y)
        if n_dropped:
            sample_lines.append(("Dropped (missing):", str(n_dropped)))
        test_tables = []
        with suppress(diagnostics.TooFewResidualsError):
            tests = (
                self.test_serial_correlation(),
                self.test_normality(),
                self.test_heteroskedasticity(),
            )
            test_tables.append(residual_table(self._spec.names.vector_series, *tests))
        return build_summary(self, self._statistics, alpha, title, by, sample_lines, test_tables)

    def test_k_regimes(
        self,
        null: int | None = None,
        *,
        repetitions: int = 99,
        rng: Seed = 0,
        n_jobs: int | None = None,
        disp: bool = False,
    ) -> RegimeTest:
        """Test a smaller number of regimes against this fit's, by a bootstrap likelihood ratio.

        Samples are drawn from the fitted null, with this sample's presample, regressors and gaps,
        and along its labels. Both models are fitted to each, and to this sample, with this fit's
        search. A fit that owes its gain to a regime whose variance has collapsed is ignored.

        Parameters
        ----------
        null : int, optional
            The number of regimes under the null, K - 1 by default. It must hold every labelled one.
        repetitions : int, default 99
            The number of samples. The p-value is at least 1 / (`repetitions` + 1).
        rng : int or numpy.random.Generator, default 0
            The seed of the samples.
        n_jobs : int, optional
            Processes to fit in; -1 is all processors. The result does not depend on it.
        disp : bool, default False
            Whether to show a progress bar.

        Returns
        -------
        RegimeTest

        See Also
        --------
        select_order : Chooses the number of regimes by an information criterion.

        Examples
        --------
        Two regimes against one. Nineteen samples are the fewest that can reject at 5%.

        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0)
        >>> res = PHMCLARModel(data["y"], k_regimes=2).fit(search_reps=4)
        >>> res.test_k_regimes(repetitions=19).pvalue
        0.05
        """
        refusal = "test_k_regimes compares maximum likelihoods, but these results have"
        if self.series_weight != 1:
            raise ValueError(f"{refusal} a series_weight below one.")
        if self._spec.subregimes:
            raise ValueError("test_k_regimes does not take subregimes. Compare such fits by BIC.")
        if self.shrinkage:
            raise ValueError(f"{refusal} shrinkage.")
        if self.fixed_params:
            raise ValueError(f"{refusal} fixed parameters.")
        if self._design.dataset.history is not None:
            raise ValueError(f"{refusal} only the rows given to extend.")
        if self.mle_retvals is None or self._provenance.from_other_rows:
            raise ValueError("test_k_regimes needs a fit to these rows. Use fit, or refit=True.")
        settings = self._provenance.settings
        return bootstrap_test(
            self._design, self._spec, settings, null, repetitions, rng, n_jobs, disp
        )

    def _with_data(
        self,
        dataset: Dataset,
        spec: Specification,
        refit: bool = False,
        fit_kwargs: Mapping[str, Any] | None = None,
    ) -> PHMCLARResults:
        """Results for another dataset, from a new fit or at the present parameters."""
        settings = self._provenance.settings
        refit = checks.flag(refit, "refit")
        fixed = settings.fixed | self.model._fixed if refit else settings.fixed
        has_other_initial = spec.initial != self._spec.initial  # as `apply` may be given
        if has_other_initial:
            initial_names = self._spec.parts.fields["initial"].names
            fixed = {name: value for name, value in fixed.items() if name not in initial_names}
        if refit:
            options = {
                "cov_type": self.cov_type,
                "series_weight": settings.series_weight,
                "shrinkage": settings.shrinkage,
                "sort_by": settings.sort_by,
                **(fit_kwargs or {}),
            }
            model = self.model._from_dataset(dataset, spec.without_seen_labels())
            refitted = model.fit_constrained(fixed, **options)
            refitted.use_t = self.use_t
            return refitted

        model = self.model._from_dataset(dataset, spec)
        if fit_kwargs:
            raise ValueError("fit_kwargs needs refit=True.")
        newly_labelled = spec.regime_index[model._spec.in_use & ~spec.in_use]
        if spec.labelling == "selective" and len(newly_labelled):
            raise ValueError(
                f"states labels {checks.listed(newly_labelled)}, which had no label in this "
                "selective fit and so has no label_rate. Leave those rows blank, or fit anew."
            )
        params = self._params.copy()
        if has_other_initial:
            present = self._filter_output.posterior.initial[0]
            params.initial = (
                present if isinstance(spec.initial, str) else spec.parts.initial.default
            )
        provenance = replace(
            self._provenance,
            from_other_rows=True,
            settings=replace(settings, fixed=fixed),
            mean_terms=None if dataset.history is None else self._mean_terms.tolist(),
        )
        results = PHMCLARResults(model, params, provenance)
        results.use_t = self.use_t
        return results

    def append(
        self,
        endog: SeriesLike,
        *,
        states: LabelsLike | None = None,
        groups: Groups | None = None,
        exog: Regressors | None = None,
        exog_tvtp: Regressors | None = None,
        refit: bool = False,
        fit_kwargs: Mapping[str, Any] | None = None,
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
            Whether to fit anew, with the same `cov_type`, `series_weight`, `shrinkage`, ``sort_by``
            and fixed parameters. Otherwise the estimates and their covariance are kept.
        fit_kwargs : dict, optional
            Arguments for that fit.

        Returns
        -------
        PHMCLARResults

        See Also
        --------
        extend : Gives results for the new rows only, and is faster on a long sample.
        apply : Gives results for data that do not continue the sample.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"].loc[:200]).fit()
        >>> longer = res.append([-0.3, 1.5])
        >>> longer.nobs
        302
        >>> longer.filtered_marginal_probabilities[1].tail(2).round(2).tolist()
        [0.73, 0.0]
        """
        dataset = append_rows(
            self.model._dataset, endog, states, groups, exog, exog_tvtp, relabel=True
        )
        return self._with_data(dataset, self._spec, refit, fit_kwargs)

    def extend(
        self,
        endog: SeriesLike,
        *,
        states: LabelsLike | None = None,
        groups: Groups | None = None,
        exog: Regressors | None = None,
        exog_tvtp: Regressors | None = None,
    ) -> PHMCLARResults:
        """Results for new rows only, which continue the filter from the end of the sample.

        The time that this takes does not depend on the length of the sample.

        Parameters
        ----------
        endog, states, groups, exog, exog_tvtp
            As in `append`, except that only the new rows are labelled.

        Returns
        -------
        PHMCLARResults
            Its `llf` is that of the new rows given the earlier ones.

        See Also
        --------
        append : Keeps the earlier rows too, and can refit.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"].loc[:200]).fit()
        >>> res.extend([-0.3, 1.5]).filtered_marginal_probabilities.round(2)
                 0     1
        time
        301   0.27  0.73
        302   1.00  0.00
        """
        dataset = append_rows(
            self._filter_output.tail(self.model._dataset),
            endog,
            states,
            groups,
            exog,
            exog_tvtp,
            relabel=False,
        )
        return self._with_data(dataset, self._spec)

    def apply(
        self,
        endog: SeriesLike,
        *,
        states: LabelsLike | None = None,
        groups: Groups | None = None,
        exog: Regressors | None = None,
        exog_tvtp: Regressors | None = None,
        refit: bool = False,
        initial: Initial | None = None,
        fit_kwargs: Mapping[str, Any] | None = None,
    ) -> PHMCLARResults:
        """Results for other data, which bring their own presample.

        Parameters
        ----------
        endog, states, groups, exog, exog_tvtp
            As in the model.
        refit : bool, default False
            Whether to fit anew, as in `append`.
        initial : {"stationary", "estimated"} or array_like, optional
            The distribution of the first regime; by default, as in these results. One that was
            estimated from one sequence is certain of how that began, and seldom suits another.
        fit_kwargs : dict, optional
            Arguments for the new fit.

        Returns
        -------
        PHMCLARResults

        See Also
        --------
        append, extend : Give results for rows that continue the sample.

        Examples
        --------
        Decode a sequence that the fit did not see:

        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"].loc[:200]).fit()
        >>> other = process.simulate(100, rng=1)
        >>> decoded = res.apply(other["y"]).viterbi()
        >>> print(f"{(decoded == other['state'].dropna()).mean():.0%}")
        96%
        """
        spec = self._spec
        dataset = read_other_dataset(self._design.dataset, endog, states, groups, exog, exog_tvtp)
        if initial is not None:
            spec = replace(spec, initial=read_initial(initial, spec.allowed, spec.names))
        return self._with_data(dataset, spec, refit, fit_kwargs)

    def save(self, fname: PathOrFile) -> None:
        """Save the results with their data, in a form that every later release opens.

        Parameters
        ----------
        fname : path or binary file
            An existing file is replaced only once the new one is complete.

        See Also
        --------
        load : Opens the file.
        PHMCLARProcess.to_json : Stores the parameters without the data.

        Examples
        --------
        >>> import io
        >>> from phmclar_sm import PHMCLARResults
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"].loc[:200]).fit()
        >>> file = io.BytesIO()  # or a path, such as "fit.pkl"
        >>> res.save(file)
        >>> PHMCLARResults.load(io.BytesIO(file.getvalue())).params.equals(res.params)
        True
        """
        files.save(self, fname)

    @classmethod
    def load(cls, fname: PathOrFile) -> PHMCLARResults:
        """Open saved or pickled results. Open only files that you trust.

        Parameters
        ----------
        fname : path or binary file

        Returns
        -------
        PHMCLARResults
            Or, from a fit on Dask, its `StoredEstimates`.
        """
        return files.load(fname)

    def remove_data(self) -> None:
        """Not supported; ``process.to_json()`` stores the parameters without the data."""
        raise NotImplementedError(
            "Results need their data. To store parameters alone, use process.to_json()."
        )
