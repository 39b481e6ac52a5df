"""Refusing data that a model cannot hold, or that a fit cannot learn from."""

import numpy as np

from .._common import checks
from .._common.arrays import Array
from .._common.checks import MAX_MAGNITUDE, listed
from .._filtering.posterior import Posterior
from .._inputs.design import Design
from .._inputs.specification import Specification
from .._samples.statistics import Statistics, first_dependent


def check_labels(design: Design, spec: Specification) -> None:
    """Refuse labels that no value of the parameters could explain."""
    parts, sample = spec.parts, design.sample
    checks.count(parts.states, "The number of states of the chain", 1, checks.MAX_STATES)
    if spec.label_error != 0:
        if len(sample.table) > parts.k + 1:
            raise ValueError(
                "label_error applies to single labels, but states holds sets or soft weights. "
                "Put the doubt into the weights, or use single labels."
            )
    elif sample.labelled and not (parts.transitions.allowed.all() and parts.initial.law.all()):
        design.refuse_impossible(
            Posterior(sample, parts, parts.neutral()).label_llf_obs(),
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


def check_columns(statistics: Statistics, spec: Specification) -> None:
    """Refuse collinear regressors and drivers, if there are rows enough to tell."""
    if statistics.nobs >= spec.vector.size:
        fixed = len(spec.terms) - spec.order
        _refuse_collinear(statistics.data[:fixed, :fixed], spec.terms, "exog")
        _refuse_collinear(statistics.drivers, list(spec.names.drivers), "exog_tvtp")


def check_estimable(statistics: Statistics, spec: Specification) -> None:
    """Refuse data whose likelihood has no maximum."""
    size, terms = spec.vector.size, spec.terms
    if statistics.nobs < size:
        raise ValueError(
            f"endog has too few rows: {statistics.nobs} usable for {size} parameters. "
            "Use fewer regimes or lags, or share terms with the switching_* arguments."
        )
    if statistics.lowest == statistics.highest:
        raise ValueError(f"endog is constant ({statistics.lowest:g}), so there is nothing to fit.")
    if statistics.highest - statistics.lowest < 1 / MAX_MAGNITUDE:
        raise ValueError(f"endog varies by less than {1 / MAX_MAGNITUDE:g}. Rescale it.")
    check_columns(statistics, spec)
    column = first_dependent(statistics.data)
    if column == len(terms):
        raise ValueError(
            f"endog is an exact linear function of {listed(terms)}, so it has no error variance. "
            "Check that it is not among the regressors."
        )
    if column is not None:
        raise ValueError(
            f"The lag {terms[column]} is constant or exactly collinear with "
            f"{listed(terms[:column])}. "
            "Lower the order, or drop the regressor that repeats it."
        )
    if spec.label_error == "estimate" and not statistics.labelled:
        raise ValueError('label_error="estimate" needs labels, but states has none.')


def check_weight(statistics: Statistics, weight: float | str) -> None:
    """Refuse a series_weight where no label tells the regimes apart."""
    if weight != 1 and statistics.alike.all():
        raise ValueError(
            "series_weight sets the series against the labels, so it needs labels in states and "
            "at least two regimes."
        )
    if weight == "auto" and statistics.labelled < 2:
        raise ValueError('series_weight="auto" holds labels out, so it needs at least two.')
