"""Checks that refuse data which a model cannot explain, or from which it cannot be estimated.

The checks of collinearity never see the rows. They use a *triangle*, the factor R in the QR
decomposition of some columns of the data, which has the same linear dependencies as those columns.
"""

import numpy as np

from .._common import checks
from .._common.arrays import Array
from .._common.checks import MAX_MAGNITUDE, listed
from .._filtering.posterior import Posterior
from .._inputs.design import Design
from .._inputs.specification import Specification
from .._samples.statistics import SampleStatistics, first_collinear_column, stacked_r_factor

_CONSTANT_TOLERANCE = 1e-10  # a column whose spread is below this share of its mean is constant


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
        design.refuse_impossible(
            Posterior(sample, parts, parts.default_params()).label_llf_obs(),
            "allowed_transitions and initial, "
            f"with regimes in the order {listed(spec.names.regimes)}. "
            "Correct the label, set the order with regimes=, "
            "or allow for wrong labels with label_error=.",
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


def _refuse_collinear(triangle: Array, names: list[str], argument: str) -> None:
    """Refuse the first column that is a linear combination of those before it.

    ``names`` names the columns of ``triangle``, and ``argument`` is "exog" or "exog_tvtp".
    """
    column = first_collinear_column(triangle)
    if column is None:
        return
    subject = f"{argument} column {names[column]!r}"
    if not triangle[:, column].any():
        raise ValueError(f"{subject} is zero on every usable row. Drop it.")
    # If the first column is the intercept, the first row measures means and the others spread.
    spread = np.abs(triangle[1:, column]).max()
    is_constant = spread < _CONSTANT_TOLERANCE * abs(triangle[0, column])
    if argument == "exog" and names[0] == "const" and is_constant:
        raise ValueError(
            f"{subject} is constant, and so collinear with the intercept. "
            'Drop it, or pass trend="n".'
        )
    raise ValueError(
        f"{subject} is exactly collinear with {listed(names[:column])}. Drop one of them."
    )


def check_collinearity(statistics: SampleStatistics, spec: Specification) -> None:
    """Refuse collinear regressors and drivers, if there are enough rows to tell."""
    if statistics.n_values.sum() < spec.layout.size:
        return
    n_terms = spec.n_nonlag_terms
    for triangle in statistics.equation_r_factors[statistics.n_values >= n_terms]:
        _refuse_collinear(triangle[:n_terms, :n_terms], spec.terms, "exog")
    _refuse_collinear(statistics.driver_r_factor, list(spec.names.drivers), "exog_tvtp")


def _check_enough_rows(statistics: SampleStatistics, spec: Specification) -> None:
    """Refuse fewer values than parameters, in all or in the equation of one series."""
    n_params = spec.layout.size
    too_few_in_all = statistics.n_values.sum() < n_params
    remedy = "Use fewer regimes or lags, or share terms with the switching_* arguments."
    if too_few_in_all and not spec.names.vector_series:
        raise ValueError(
            f"endog has too few rows: {statistics.nobs} usable for {n_params} parameters. {remedy}"
        )
    positions = spec.layout.positions  # in the parameter vector; -1 where there is no parameter
    for i, name in enumerate(spec.names.vector_series):
        in_equation = np.union1d(positions["coef"][:, i], positions["scale2"][:, i])
        n_needed = np.count_nonzero(in_equation >= 0)
        if statistics.n_values[i] < n_needed or too_few_in_all:
            raise ValueError(
                f"endog has too few rows: column {name!r} has {statistics.n_values[i]} usable, for "
                f"{n_needed} of the {n_params} parameters. {remedy} With cross_lags=False, a gap "
                "in one series costs the others no rows."
            )


def _check_series_independent(statistics: SampleStatistics, spec: Specification) -> None:
    """Refuse a series that is a linear combination of other series and the regression terms."""
    series = spec.names.vector_series
    n_terms = len(spec.terms)
    if not series or statistics.n_complete <= n_terms + len(series):
        return
    # First without the lags, for the plainer message. A dependence that involves lags makes the
    # error covariance singular only if it is a full matrix, and each equation has every lag.
    term_counts = [spec.n_nonlag_terms]
    if spec.cross_lags and spec.correlated:
        term_counts.append(n_terms)
    for n_used in term_counts:
        names = [*spec.terms[:n_used], *series]
        columns = statistics.data_r_factor[:, np.r_[:n_used, n_terms : n_terms + len(series)]]
        column = first_collinear_column(stacked_r_factor([columns]))
        if column is not None and column >= n_used:
            raise ValueError(
                f"endog column {names[column]!r} is exactly collinear with "
                f"{listed(names[:column])}. Drop one of them."
            )


def _check_equation(statistics: SampleStatistics, spec: Specification, i: int, name: str) -> None:
    """Refuse the equation of series ``i`` if it fits exactly, or has a redundant lag."""
    shape = spec.parts.n_regimes, len(spec.names.series), len(spec.terms)
    in_equation = np.flatnonzero(spec.layout.positions["coef"].reshape(shape)[0, i] >= 0)
    terms = np.array(spec.terms)[in_equation].tolist()
    columns = statistics.equation_r_factors[i][:, [*in_equation, len(spec.terms) + i]]
    column = first_collinear_column(stacked_r_factor([columns]))
    if column == len(terms):
        raise ValueError(
            f"{name} is an exact linear function of {listed(terms)}, so it has no error variance. "
            "Check that it is not among the regressors."
        )
    if column is not None:
        raise ValueError(
            f"The lag {terms[column]} is constant or exactly collinear with "
            f"{listed(terms[:column])}. Lower the order, or drop the regressor that repeats it."
        )


def check_estimable(statistics: SampleStatistics, spec: Specification) -> None:
    """Refuse data whose likelihood has no unique maximum, even with a single regime."""
    _check_enough_rows(statistics, spec)
    names = [f"endog column {name!r}" for name in spec.names.vector_series] or ["endog"]
    for name, low, high in zip(names, statistics.lowest, statistics.highest):
        if low == high:
            raise ValueError(f"{name} is constant ({low:g}), so there is nothing to fit.")
        if high - low < 1 / MAX_MAGNITUDE:
            raise ValueError(f"{name} varies by less than {1 / MAX_MAGNITUDE:g}. Rescale it.")
    check_collinearity(statistics, spec)
    _check_series_independent(statistics, spec)
    for i, name in enumerate(names):
        _check_equation(statistics, spec, i, name)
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
