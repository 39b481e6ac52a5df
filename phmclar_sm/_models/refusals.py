"""Checks that refuse data which a model cannot explain, or from which it cannot be estimated."""

import numpy as np

from .._common import checks
from .._common.arrays import Array
from .._common.checks import MAX_MAGNITUDE, listed
from .._filtering.posterior import Posterior
from .._inputs.design import Design
from .._inputs.options import ways_to_shrink
from .._inputs.specification import Specification
from .._samples.sample import Sample
from .._samples.source import Source
from .._samples.statistics import SampleStatistics
from . import collinearity


def check_labels(design: Design, spec: Specification) -> None:
    """Refuse labels that no value of the parameters could explain."""
    parts = spec.parts
    sample = design.sample
    checks.integer(parts.n_states, "The number of states of the chain", 1, checks.MAX_STATES)
    if spec.label_error != 0:
        # The table starts with a row for "no label" and one for each single label.
        if len(sample.label_table) > parts.state_map.n_labels + 1:
            raise ValueError(
                "label_error applies to single labels, but states holds sets or soft weights. "
                "Put the doubt into the weights, or use single labels."
            )
    elif sample.has_labels and not (
        parts.transitions.allowed.all() and parts.initial.default.all()
    ):
        # The default parameters give a positive probability to every path that is allowed.
        remedy = "Correct the label, or set the order with regimes=."
        if len(sample.label_table) == parts.state_map.n_labels + 1:  # only single labels
            remedy += " Or allow for wrong labels with label_error=."
        design.refuse_impossible(
            Posterior(sample, parts, parts.default_params()).label_llf_obs(),
            "allowed_transitions and initial, "
            f"with regimes in the order {listed(spec.names.regimes)}. {remedy}",
        )


def check_labelling(spec: Specification) -> None:
    """Refuse selective labelling if too few regimes have labels to estimate it."""
    if spec.labelling != "selective":
        return
    if not spec.in_use.any():
        raise ValueError('labelling="selective" needs labels, but no modelled row has one.')
    if spec.label_error != 0 and spec.in_use.sum() < 2:
        raise ValueError(
            'With labelling="selective", label_error needs labels of at least two regimes: a '
            "regime without labels is never labelled, so a lone label cannot be wrong."
        )


def _count_usable(sample: Sample) -> Array:
    """Count the values of each series that have a density, shape (n_series,)."""
    if sample.series_has_density is None:
        return np.array([np.count_nonzero(sample.has_density)])
    return np.count_nonzero(sample.series_has_density, axis=0)


def _count_if_changed(sample: Sample, spec: Specification) -> Array:
    """Count the values of each series that other options would make usable, shape (3, n_series).

    The rows are for ``order=0``, for ``cross_lags=False`` and for ``missing="drop"``.
    """
    rows = slice(None) if sample.is_presample is None else ~sample.is_presample
    is_known = ~np.isnan(sample.data[rows])
    has_regressors = is_known[:, : spec.n_nonlag_terms].all(axis=1, keepdims=True)
    # The axes are the row, the lag from 1 to the order and then 0, and the series.
    by_lag = is_known[:, spec.n_nonlag_terms :].reshape(-1, spec.order + 1, sample.n_series)
    has_value = by_lag[:, -1] & has_regressors
    has_own_lags = by_lag.all(axis=1) & has_regressors
    n_complete = np.count_nonzero(has_value.all(axis=1))
    n_after_presample = max(n_complete - spec.hold_back * len(sample.lengths), 0)
    after_dropping = np.full(sample.n_series, n_after_presample)
    return np.array([has_value.sum(axis=0), has_own_lags.sum(axis=0), after_dropping])


def _advice_on_gaps(source: Source, spec: Specification, n_needed: Array) -> str:
    """Say which options would leave enough values despite the gaps; empty if none would."""
    counts = np.sum(source.map(_count_if_changed, spec), axis=0)
    suffices = (counts >= n_needed).all(axis=1) & (counts.sum(axis=1) >= spec.layout.size)
    no_lags = "order=0" if spec.hold_back == spec.order else "order=0 and hold_back=0"
    own_lags_apply = spec.names.vector_series and spec.cross_lags and spec.hold_back == spec.order
    options = [
        (spec.hold_back > 0, f"{no_lags}, which uses every value"),
        (own_lags_apply, "cross_lags=False, so that a gap in one series costs the others no rows"),
        (spec.missing == "skip", 'missing="drop", which keeps only the complete rows'),
    ]
    working = [text for (applies, text), works in zip(options, suffices) if applies and works]
    if not working:
        return ""
    return (
        f"A value is usable only if the {spec.hold_back} row(s) before it are known too, which "
        "rules out a quarterly column on monthly rows. Fill in the gaps, bring all columns to the "
        f"lowest frequency, or pass {'; or '.join(working)}."
    )


def has_enough_values(source: Source, spec: Specification) -> bool:
    """Return whether there are as many usable values as parameters."""
    return bool(np.sum(source.map(_count_usable)) >= spec.layout.size)


def check_enough_values(source: Source, spec: Specification) -> None:
    """Refuse fewer values than parameters, in all or in the equation of one series.

    This needs no cross-products, whose size is the square of the number of regressors.
    """
    n_values = np.sum(source.map(_count_usable), axis=0)
    n_params = spec.layout.size
    positions = spec.layout.positions  # in the parameter vector; -1 where there is no parameter
    n_needed = np.zeros_like(n_values)
    for i in range(len(spec.names.vector_series)):
        in_equation = np.union1d(positions["coef"][:, i], positions["scale2"][:, i])
        n_needed[i] = np.count_nonzero(in_equation >= 0)
    if n_values.sum() >= n_params and (n_values >= n_needed).all():
        return
    shortage = f"{n_values[0]} usable for {n_params} parameters"
    if spec.names.vector_series:
        i = int(np.argmin(n_values))
        shortage = (
            f"column {spec.names.series[i]!r} has {n_values[i]} usable, for {n_needed[i]} of the "
            f"{n_params} parameters"
        )
    remedy = _advice_on_gaps(source, spec, n_needed) or ways_to_shrink(spec)
    raise ValueError(f"endog has too few rows: {shortage}. {remedy}".strip())


def check_estimable(statistics: SampleStatistics, spec: Specification) -> None:
    """Refuse data whose likelihood has no unique maximum, even with a single regime.

    Call ``check_enough_values`` first.
    """
    names = [f"endog column {name!r}" for name in spec.names.vector_series] or ["endog"]
    for name, low, high in zip(names, statistics.lowest, statistics.highest):
        if low == high:
            raise ValueError(f"{name} is constant ({low:g}), so there is nothing to fit.")
        if high - low < 1 / MAX_MAGNITUDE:
            raise ValueError(f"{name} varies by less than {1 / MAX_MAGNITUDE:g}. Rescale it.")
    collinearity.check_regressors(statistics, spec)
    collinearity.check_series(statistics, spec)
    for i, name in enumerate(names):
        collinearity.check_equation(statistics, spec, i, name)
    if spec.label_error == "estimate" and not statistics.n_labelled:
        raise ValueError('label_error="estimate" needs labels, but states has none.')


def check_series_weight(statistics: SampleStatistics, weight: float | str) -> None:
    """Refuse a ``series_weight`` if there are too few labels to weigh the series against."""
    if weight != 1 and statistics.exchangeable.all():
        raise ValueError(
            "series_weight sets the series against the labels, so it needs labels in states and "
            "at least two regimes."
        )
    if weight == "auto" and statistics.n_labelled < 2:
        raise ValueError('series_weight="auto" holds labels out, so it needs at least two.')
