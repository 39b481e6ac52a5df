"""Refusing data that a model cannot hold, or that a fit cannot learn from."""

import numpy as np

from .._common import checks
from .._common.arrays import Array
from .._common.checks import MAX_MAGNITUDE, listed
from .._filtering.posterior import Posterior
from .._inputs.design import Design
from .._inputs.specification import Specification
from .._samples.statistics import SampleStatistics, first_dependent, stack_triangles


def check_labels(design: Design, spec: Specification) -> None:
    """Refuse labels that no value of the parameters could explain."""
    parts, sample = spec.parts, design.sample
    checks.count(parts.n_states, "The number of states of the chain", 1, checks.MAX_STATES)
    if spec.label_error != 0:
        if len(sample.label_table) > parts.n_regimes + 1:
            raise ValueError(
                "label_error applies to single labels, but states holds sets or soft weights. "
                "Put the doubt into the weights, or use single labels."
            )
    elif sample.has_labels and not (parts.transitions.allowed.all() and parts.initial.law.all()):
        design.refuse_impossible(
            Posterior(sample, parts, parts.default_params()).label_llf_obs(),
            "allowed_transitions and initial, "
            f"with regimes in the order {listed(spec.names.regimes)}. "
            "Correct the label, set the order with regimes=, "
            "or allow for wrong labels with label_error=.",
        )


def check_labelling(spec: Specification) -> None:
    """Refuse selective labelling where it has nothing to learn from."""
    if spec.labelling != "selective":
        return
    if not spec.in_use.any():
        raise ValueError('labelling="selective" needs labels, but no modelled row has one.')
    if spec.label_error != 0 and spec.in_use.sum() < 2:
        raise ValueError(
            'With labelling="selective", label_error needs labels of at least two regimes: a '
            "regime without labels is never labelled, so a lone label cannot be wrong."
        )


def _refuse_collinear(triangle: Array, titles: list[str], name: str) -> None:
    column = first_dependent(triangle)
    if column is None:
        return
    if not triangle[:, column].any():
        raise ValueError(f"{name} column {titles[column]!r} is zero on every usable row. Drop it.")
    constant = np.abs(triangle[1:, column]).max() < 1e-10 * abs(triangle[0, column])
    if name == "exog" and titles[0] == "const" and constant:
        raise ValueError(
            f"exog column {titles[column]!r} is constant, and so collinear with the intercept. "
            'Drop it, or pass trend="n".'
        )
    raise ValueError(
        f"{name} column {titles[column]!r} is exactly collinear with {listed(titles[:column])}. "
        "Drop one of them."
    )


def check_columns(statistics: SampleStatistics, spec: Specification) -> None:
    """Refuse collinear regressors and drivers, if there are rows enough to tell."""
    if statistics.n_values.sum() >= spec.layout.size:
        for triangle in statistics.equation_triangles[statistics.n_values >= spec.n_nonlag_terms]:
            _refuse_collinear(
                triangle[: spec.n_nonlag_terms, : spec.n_nonlag_terms], spec.terms, "exog"
            )
        _refuse_collinear(statistics.driver_triangle, list(spec.names.drivers), "exog_tvtp")


def _check_rows(statistics: SampleStatistics, spec: Specification) -> None:
    size, series = spec.layout.size, spec.names.series
    remedy = "Use fewer regimes or lags, or share terms with the switching_* arguments."
    if statistics.n_values.sum() < size and len(series) == 1:
        raise ValueError(
            f"endog has too few rows: {statistics.nobs} usable for {size} parameters. {remedy}"
        )
    positions = spec.layout.positions
    for i, name in enumerate(spec.names.vector_series):
        needed = (
            len(set(positions["coef"][:, i].flat) | set(positions["scale2"][:, i].flat) | {-1}) - 1
        )
        if statistics.n_values[i] < needed or statistics.n_values.sum() < size:
            raise ValueError(
                f"endog has too few rows: column {name!r} has {statistics.n_values[i]} usable, for "
                f"{needed} of the {size} parameters. {remedy} With cross_lags=False, a gap in one "
                "series costs the others no rows."
            )


def _check_equation(triangle: Array, terms: list[str], name: str) -> None:
    """``triangle`` is of an equation's terms and then its series."""
    column = first_dependent(triangle)
    if column == len(terms):
        raise ValueError(
            f"{name} is an exact linear function of {listed(terms)}, so it has no error variance. "
            "Check that it is not among the regressors."
        )
    if column is not None:
        raise ValueError(
            f"The lag {terms[column]} is constant or exactly collinear with "
            f"{listed(terms[:column])}. "
            "Lower the order, or drop the regressor that repeats it."
        )


def _check_series(statistics: SampleStatistics, spec: Specification) -> None:
    """Refuse series that the others give exactly, by themselves or with the terms."""
    terms, series, m = spec.terms, spec.names.vector_series, len(spec.terms)
    if not series or statistics.n_complete <= m + len(series):
        return
    lags_matter = spec.cross_lags and spec.correlated
    for known in range(spec.n_nonlag_terms), range(m if lags_matter else spec.n_nonlag_terms):
        titles = [*(terms[i] for i in known), *series]
        columns = statistics.data_triangle[:, [*known, *range(m, m + len(series))]]
        column = first_dependent(stack_triangles([columns]))
        if column is not None and column >= len(known):
            raise ValueError(
                f"endog column {titles[column]!r} is exactly collinear with "
                f"{listed(titles[:column])}. Drop one of them."
            )


def check_estimable(statistics: SampleStatistics, spec: Specification) -> None:
    """Refuse data whose likelihood has no maximum."""
    _check_rows(statistics, spec)
    names = [f"endog column {name!r}" for name in spec.names.vector_series] or ["endog"]
    for name, low, high in zip(names, statistics.lowest, statistics.highest):
        if low == high:
            raise ValueError(f"{name} is constant ({low:g}), so there is nothing to fit.")
        if high - low < 1 / MAX_MAGNITUDE:
            raise ValueError(f"{name} varies by less than {1 / MAX_MAGNITUDE:g}. Rescale it.")
    check_columns(statistics, spec)
    _check_series(statistics, spec)
    terms, slots = spec.terms, spec.parts.emissions.slots[0].reshape(len(names), -1)
    for i, (name, triangle) in enumerate(zip(names, statistics.equation_triangles)):
        used = np.flatnonzero(slots[i] >= 0)
        own = stack_triangles([triangle[:, [*used, len(terms) + i]]])
        _check_equation(own, [terms[j] for j in used], name)
    if spec.label_error == "estimate" and not statistics.n_labelled:
        raise ValueError('label_error="estimate" needs labels, but states has none.')


def check_weight(statistics: SampleStatistics, weight: float | str) -> None:
    """Refuse a series_weight where no label tells the regimes apart."""
    if weight != 1 and statistics.exchangeable.all():
        raise ValueError(
            "series_weight sets the series against the labels, so it needs labels in states and "
            "at least two regimes."
        )
    if weight == "auto" and statistics.n_labelled < 2:
        raise ValueError('series_weight="auto" holds labels out, so it needs at least two.')
