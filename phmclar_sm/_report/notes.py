"""The numbered notes below the tables of a summary."""

from collections.abc import Iterator

import numpy as np

from .._common.checks import listed
from .._samples.statistics import SampleStatistics
from .protocols import ResultsLike

_MAX_NAMES = 50  # of parameters, in one note
_COVARIANCE_NOTES = {
    "approx": "Standard errors come from the observed information.",
    "opg": "Standard errors come from the outer product of the rows' scores.",
    "robust": "Standard errors are robust (sandwich).",
    "cluster": "Standard errors are clustered by sequence.",
    "none": "Standard errors were not computed.",
}
_COVARIANCE_NOTES_UNDER_SERIES_WEIGHT = _COVARIANCE_NOTES | {
    "approx": "Standard errors assume that the model is right, as a low series weight does not. "
    'cov_type="robust" does not assume it either.',
    "robust": "Standard errors are robust (sandwich), also to serial correlation.",
}


def summary_notes(results: ResultsLike, statistics: SampleStatistics) -> list[str]:
    """Collect the notes that apply to some results, in the order in which they are printed."""
    return [
        *_estimation_notes(results),
        *_label_notes(results, statistics),
        *_sample_notes(statistics),
        *_undefined_standard_error_notes(results),
        *_search_notes(results, statistics),
        *results._provenance.notes,
    ]


def _estimation_notes(results: ResultsLike) -> Iterator[str]:
    """Say how the standard errors were computed, and which parameters were not estimated here."""
    is_weighted = results.series_weight != 1
    by_cov_type = _COVARIANCE_NOTES_UNDER_SERIES_WEIGHT if is_weighted else _COVARIANCE_NOTES
    note = by_cov_type[results.cov_type]
    if results.cov_type != "none":
        note += " Intervals of bounded parameters are kept in range."
    yield note
    if results.shrinkage:
        yield (
            "The estimates and standard errors include the shrinkage prior. The likelihood and "
            "criteria are the plain ones at these estimates."
        )
    if results.fixed_params:
        yield f"Fixed, and not counted in the criteria: {listed(results.fixed_params, _MAX_NAMES)}."
    if results._provenance.from_other_rows:
        yield "The parameters and their standard errors come from the original sample."


def _label_notes(results: ResultsLike, statistics: SampleStatistics) -> list[str]:
    """Say how the labels enter the likelihood, and how many of them the fit recovers."""
    notes = []
    if statistics.n_labelled:
        if results.series_weight == 1:
            notes.append(
                "The likelihood and criteria are those of the series and the labels together."
            )
        else:
            notes.append(
                "The likelihood is that of the series and the labels together. The estimates do "
                "not maximise it under a series weight, so AIC, BIC and HQIC do not apply."
            )
        recovery = results._label_recovery
        if not np.isnan(recovery.recovered):
            notes.append(
                f"Label recovery: from the series alone, the fit finds {recovery.recovered:.1%} of "
                f"{recovery.labels} labels; a right model would find {recovery.expected:.1%}."
            )
        for position in recovery.lost_labels:
            lost = recovery.by_label[position]
            notes[-1] += (
                f" Of regime {listed([results._spec.names.regimes[position]])} it finds "
                f"{lost.recovered:.0%}, and a right model {lost.expected:.0%}."
            )
        if recovery.lost_labels or (recovery.falls_short and results.series_weight == 1):
            notes[-1] += " The regimes may not mean what their names say."
            if results.series_weight == 1:
                notes[-1] += ' Try series_weight="auto".'
    label_error = results._spec.label_error
    if isinstance(label_error, float) and label_error > 0:
        notes.append(f"Each label is taken to be wrong with probability {label_error:g}.")
    return notes


def _sample_notes(statistics: SampleStatistics) -> Iterator[str]:
    """Explain the rows that enter the likelihood only in part."""
    if statistics.n_presample:
        yield (
            "In the mean form const is a regime's mean. The presample's regimes enter the "
            "likelihood, so its rows count among the labelled and hidden."
        )
    if statistics.n_skipped:
        yield "Skipped rows lack their value, a lag or a regressor; their labels still count."
    if statistics.nobs > statistics.n_complete:
        yield (
            f"In {statistics.nobs - statistics.n_complete} row(s) only some series have a density, "
            "which is then their marginal one."
        )


def _undefined_standard_error_notes(results: ResultsLike) -> Iterator[str]:
    """Explain the standard errors that are NaN."""
    covariance = results._covariance
    names = np.array(results._spec.layout.names)
    if covariance.on_boundary.any():
        yield (
            "No standard error, because on a boundary (a move that never occurs, a certain start, "
            "a logit with no finite estimate, a label rate of zero or one, a floored variance or "
            f"df at its limit): {listed(names[covariance.on_boundary], _MAX_NAMES)}. "
            "The others hold these fixed."
        )
    if covariance.unidentified.any():
        yield (
            "No standard error, because the likelihood is flat or not at a maximum: "
            f"{listed(names[covariance.unidentified], _MAX_NAMES)}."
        )


def _search_notes(results: ResultsLike, statistics: SampleStatistics) -> Iterator[str]:
    """Report the collapsed or possibly spurious regimes that the search met."""
    retvals = results.mle_retvals
    if not retvals:
        return
    if retvals["starts_collapsed"]:
        yield (
            "The search rejected solutions of higher likelihood in which a regime collapsed onto "
            "rows that it fits almost exactly, such as an outlier or repeated values."
        )
    if retvals["narrow_regimes"] and statistics.n_single_labels < statistics.n_rows:
        yield (
            f"Regime {listed(results._spec.subregime_index[retvals['narrow_regimes']])} "
            "has few rows and a far smaller variance than the rest. Such an optimum can arise by "
            "chance; compare another rng, fewer regimes, or switching_variance=False."
        )
