"""The results of a fit, or of a model at given parameters."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.tsa.base.tsa_model import TimeSeriesModel, TimeSeriesModelResults

from .._common import checks
from .._common.arrays import Array
from .._common.pickling import Versioned
from .._estimation.label_recovery import Recovery
from .._inputs.dataset import Dataset, read_like, read_series, require_values
from .._inputs.joining import join
from .._inputs.options import read_initial
from .._inputs.specification import Specification
from .._parts.records import Params
from .._processes.conversion import to_process
from .._processes.process import PHMCLARProcess
from .._report import diagnostics
from .._report.rendering import Summary
from .._report.summary import residual_table, summarise
from .._samples.statistics import SampleStatistics
from . import files
from .estimates import Provenance
from .filter_output import FilterOutput
from .forecasts import Forecasts
from .implied import Implied
from .regime_test import RegimeTest, bootstrap_test
from .regimes import Regimes
from .residuals import Residuals
from .simulation import Simulation


class PHMCLARResults(
    Versioned, Regimes, Residuals, Forecasts, Simulation, Implied, TimeSeriesModelResults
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
        The number of rows with a density.
    """

    llf = np.nan  # hides statsmodels' read-only attribute, so that it can be set

    def __init__(self, model: TimeSeriesModel, params: Params, provenance: Provenance) -> None:
        self._spec = model._spec
        self._params = params
        self._provenance = provenance
        self._design = model._design
        self._filtered = FilterOutput(model._design, model._spec, params)
        super().__init__(model, self._by_name(self._vector), None)
        del self.normalized_cov_params  # so that it is computed on first use
        self.nobs = model.nobs
        if provenance.retvals is not None and not provenance.other_data:
            self.llf = float(provenance.retvals["llf_trace"][-1])
            return
        llf_obs = self._filtered.posterior.llf_obs
        cause = "the zeros among these transition and initial probabilities."
        self._design.refuse_impossible(llf_obs, cause)
        self.llf = float(llf_obs.sum())

    @cached_property
    def normalized_cov_params(self) -> Array:
        """The covariance of the estimates, as an array."""
        return self._covariance.matrix.copy()

    @cached_property
    def _statistics(self) -> SampleStatistics:
        return self.model._statistics

    @cached_property
    def _recovery(self) -> Recovery:
        return Recovery.of(self.model._source, self._statistics, self._spec.parts, self._params)

    @property
    def process(self) -> PHMCLARProcess:
        """The parameters as a process, with the law of the presample values across sequences."""
        return to_process(
            self._spec, self._params, self._design.presample_moments(self.model.order)[1:]
        )

    @cached_property
    def llf_obs(self) -> Any:
        """Each row's share of `llf`: the log predictive density of its value and label."""
        return self._by_row(self._design.shares(self._filtered.posterior.llf_obs.copy()))

    @cached_property
    def llf_conditional(self) -> float:
        """The log-likelihood of the series given the labels, which the paper reports."""
        return self.llf - float(self._filtered.posterior.label_llf_obs().sum())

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
        with suppress(diagnostics.TooFewResidualsError):
            tests = [
                residual_table(
                    self._spec.names.vector_series,
                    self.test_serial_correlation(),
                    self.test_normality(),
                    self.test_heteroskedasticity(),
                )
            ]
        return summarise(self, self._statistics, alpha, title, span, tests)

    def test_k_regimes(
        self,
        null: int | None = None,
        *,
        repetitions: int = 99,
        rng: Any = 0,
        n_jobs: int | None = None,
        disp: bool = False,
    ) -> RegimeTest:
        """Test a smaller number of regimes against this fit's, by a bootstrap likelihood ratio.

        Samples are drawn from the fitted null, with this sample's presample, regressors and gaps,
        and along its labels. Both models are fitted to each, and to this sample, with this fit's
        search. A fit that owes its gain to a collapsed regime counts for nothing.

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
        """
        obstacles = {
            "a series_weight below one": self.series_weight != 1,
            "fixed parameters": self.fixed_params,
            "only the rows given to extend": self._design.data.history is not None,
        }
        for obstacle in (name for name, holds in obstacles.items() if holds):
            raise ValueError(
                f"test_k_regimes compares maximum likelihoods, but these results have {obstacle}."
            )
        if self.mle_retvals is None or self._provenance.other_data:
            raise ValueError("test_k_regimes needs a fit to these rows. Use fit, or refit=True.")
        model = self._design, self._spec, self._provenance.settings
        return bootstrap_test(*model, null, repetitions, rng, n_jobs, disp)

    def _on(
        self, dataset: Dataset, spec: Specification, refit: Any, fit_kwargs: Any
    ) -> PHMCLARResults:
        refit = checks.flag(refit, "refit")
        model = self.model._from_dataset(dataset, spec.unsettled() if refit else spec)
        if refit:
            settings = self._provenance.settings
            kept = {"series_weight": settings.series_weight, "sort_by": settings.sort_by}
            options = {"cov_type": self.cov_type, **kept, **(fit_kwargs or {})}
            return model.fit_constrained(settings.fixed, **options)
        if fit_kwargs:
            raise ValueError("fit_kwargs needs refit=True.")
        new = spec.regime_index[model._spec.in_use & ~spec.in_use]
        if spec.labelling == "selective" and len(new):
            raise ValueError(
                f"states labels {checks.listed(new)}, which had no label in this selective fit and "
                "so has no label_rate. Leave those rows blank, or fit anew."
            )
        params = self._params.copy()
        if spec.initial != self._spec.initial:
            fixed = not isinstance(spec.initial, str)
            params.initial[...] = spec.initial if fixed else self._filtered.posterior.initial[0]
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
            Whether to fit anew, with the same `cov_type`, `series_weight`, ``sort_by`` and fixed
            parameters. Otherwise the estimates and their covariance are kept.
        fit_kwargs : dict, optional
            Arguments for that fit.

        Returns
        -------
        PHMCLARResults
        """
        dataset = join(self.model._dataset, endog, states, groups, exog, exog_tvtp, relabel=True)
        return self._on(dataset, self._spec, refit, fit_kwargs)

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
        return self._on(dataset, self._spec, False, None)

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
            Whether to fit anew, as in `append`.
        initial : {"stationary", "estimated"} or array_like, optional
            The law of the first regime; by default, as in these results. A law estimated from one
            sequence is certain of that sequence's start, and seldom suits another.
        fit_kwargs : dict, optional
            Arguments for the new fit.

        Returns
        -------
        PHMCLARResults
        """
        spec, names = self._spec, self._spec.names
        y, rows = read_series(endog, groups, like=names)
        require_values(y)
        dataset = read_like(
            replace(names, pandas=rows.original is not None), y, rows, states, exog, exog_tvtp
        )
        dataset = replace(
            dataset, timeline=rows.timeline.with_step_like(self._design.data.timeline)
        )
        if initial is not None:
            spec = replace(spec, initial=read_initial(initial, spec.allowed, names.regimes))
        return self._on(dataset, spec, refit, fit_kwargs)

    def save(self, fname: Any) -> None:
        """Save the results with their data, in a form that every later release opens.

        Parameters
        ----------
        fname : path or binary file
            An existing file is replaced only once the new one is complete.
        """
        files.save(self, fname)

    @classmethod
    def load(cls, fname: Any) -> PHMCLARResults:
        """Open saved or pickled results. Open only files that you trust.

        Parameters
        ----------
        fname : path or binary file

        Returns
        -------
        PHMCLARResults
            Or, from a fit on Dask, its ``StoredEstimates``.
        """
        return files.load(fname)

    def remove_data(self) -> None:
        """Not supported; ``process.to_json()`` stores the parameters without the data."""
        raise NotImplementedError(
            "Results need their data. To store parameters alone, use process.to_json()."
        )
