"""Check the options of a model, and collect them in a ``Specification``."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._common import checks
from .._common.arrays import Array
from .._common.warnings import warn
from .._parts.factory import ERRORS
from .labels.regimes import HIDDEN, label_positions
from .names import Names
from .specification import Specification, lag_terms, trend_terms
from .values.tables import Columns, order_entries

_MAX_HOLD_BACK = 2**40  # longer than any data, and safe to add to a row number

_Allowed = tuple[tuple[bool, ...], ...]  # whether label i may be followed by label j


def _read_switching(value: Any, argument: str, terms: Columns) -> list[bool]:
    """Return whether each term switches, from one flag for all or from one for each."""
    n_terms = len(terms.names)
    if not pd.api.types.is_list_like(value):
        return [checks.flag(value, argument)] * n_terms
    is_numbered = isinstance(value, pd.Series) and value.index.dtype.kind == "i"
    if is_numbered and terms.match(value.index) is None:  # such as flags by the number of the lag
        value = list(value.sort_index())
    if isinstance(value, set) or len(value) != n_terms:
        raise ValueError(
            f"{argument} must be one flag, or one for each of the {n_terms} terms "
            f"({checks.listed(terms.names)}), in order or by name."
        )
    return [checks.flag(flag, argument) for flag in order_entries(value, terms, argument)]


def _label_order(axis: pd.Index, labels: Sequence[Hashable], argument: str) -> Array | slice:
    """Return the positions that put an axis in the order of ``labels``; a default one is in it."""
    if isinstance(axis, pd.RangeIndex) and axis.step > 0 and set(axis) != set(labels):
        return slice(None)
    positions = list(label_positions(axis, labels, argument).values())
    if sorted(positions) != list(range(len(labels))) or len(axis) != len(labels):
        raise ValueError(f"{argument} must name each regime once: {checks.listed(labels)}.")
    return np.argsort(positions)


def by_regime(value: Any, labels: Sequence[Hashable], argument: str, square: bool = False) -> Any:
    """Put the rows of a dict, Series or DataFrame in the order of ``labels``.

    If ``square``, a DataFrame's columns are ordered too. A dict becomes a list, and any other value
    is returned unchanged.
    """
    if isinstance(value, dict):
        return list(by_regime(pd.Series(value), labels, argument))
    if isinstance(value, pd.Series | pd.DataFrame):
        value = value.iloc[_label_order(value.index, labels, argument)]
    if square and isinstance(value, pd.DataFrame):
        value = value.iloc[:, _label_order(value.columns, labels, argument)]
    return value


def _read_allowed_transitions(value: object, labels: Sequence[Hashable]) -> _Allowed:
    """Check ``allowed_transitions``: None for all, "left-to-right", or a matrix of flags."""
    argument = "allowed_transitions"
    n_labels = len(labels)
    if value is None:
        value = np.ones((n_labels, n_labels))
    elif isinstance(value, str):
        checks.choice(value, argument, "left-to-right")
        value = np.eye(n_labels) + np.eye(n_labels, k=1)
    value = by_regime(value, labels, argument, square=True)
    matrix = checks.float_array(value, argument, (n_labels, n_labels))
    if not np.isin(matrix, (0, 1)).all():
        raise ValueError(f"{argument} must hold only True and False.")
    has_move = matrix.any(axis=1)
    if not has_move.all():
        label = labels[int(np.argmin(has_move))]
        raise ValueError(
            f"{argument} allows no move from regime {label!r}. Allow at least staying."
        )
    return tuple(map(tuple, matrix.astype(bool).tolist()))


def read_initial(value: object, allowed: _Allowed, names: Names) -> str | tuple[float, ...]:
    """Check ``initial``: "auto", "estimated", "stationary", or a probability for each label."""
    labels = names.regimes
    if isinstance(value, dict):
        aliases = dict(names.aliases)
        value = {aliases.get(key, key): probability for key, probability in value.items()}
    if not isinstance(value, str):
        value = by_regime(value, labels, "initial")
        probabilities = checks.probabilities(value, "initial", (len(labels),))
        return tuple((probabilities / probabilities.sum()).tolist())
    value = checks.choice(value, "initial", "auto", "estimated", "stationary")
    if value == "stationary":
        is_recurrent = checks.recurrent_regimes(np.array(allowed))
        remedy = 'Use initial="estimated", or fixed probabilities.'
        if is_recurrent is None:
            raise ValueError(f"These allowed_transitions have no single stationary law. {remedy}")
        if not is_recurrent.all():
            label = labels[int(np.argmin(is_recurrent))]
            warn(
                f"A stationary start never visits regime {label!r}. {remedy}", SpecificationWarning
            )
    return value


def _read_label_error(value: object, n_labels: int) -> float | str:
    """Check ``label_error``: the probability that a label is wrong, or "estimate"."""
    if isinstance(value, str):
        value = checks.choice(value, "label_error", "estimate")
    else:
        value = checks.number(value, "label_error")
        if not 0 <= value < 1:
            raise ValueError(
                f'label_error must be a probability below one, or "estimate", not {value}.'
            )
    if value != 0 and n_labels == 1:
        raise ValueError("label_error needs at least two regimes.")
    return value


def _read_subregimes(value: object, names: Names) -> tuple[int, ...]:
    """Check ``subregimes``: one number of kinds for every regime, or numbers by regime."""
    if isinstance(value, pd.Series):
        value = value.to_dict()
    if not isinstance(value, Mapping):
        value = dict.fromkeys(names.regimes, value)
    n_kinds = [1] * len(names.regimes)
    for name, position in label_positions(
        value, names.regimes, "subregimes", names.aliases
    ).items():
        if position == HIDDEN:
            raise ValueError(f"subregimes must name regimes, not {name!r}.")
        n_kinds[position] = checks.integer(value[name], "subregimes", 1, checks.MAX_REGIMES)
    checks.integer(sum(n_kinds), "The number of subregimes in all", 1, checks.MAX_REGIMES)
    return tuple(n_kinds) if max(n_kinds) > 1 else ()


def _count_parameters(spec: Specification) -> int:
    """Count the coefficients, covariances and transition parameters, without building them."""
    n_regimes = sum(spec.n_kinds)
    n_series = len(spec.names.series)
    per_lag = n_series**2 if spec.cross_lags else n_series
    per_covariance = n_series * (n_series + 1) // 2 if spec.correlated else n_series
    sizes = [n_series] * spec.n_nonlag_terms + [per_lag] * spec.order + [per_covariance]
    n_copies = np.where([*spec.switching, spec.switching_variance], n_regimes, 1)
    n_moves = np.sum(np.outer(spec.n_kinds, spec.n_kinds) * spec.allowed)
    n_free_transitions = int(n_moves) - n_regimes  # each row sums to one
    return int(n_copies @ sizes) + n_free_transitions * max(len(spec.names.drivers), 1)


def ways_to_shrink(spec: Specification) -> str:
    """Say how this model could have fewer parameters, for a message. Every way applies to it."""
    has_several_regimes = sum(spec.n_kinds) > 1
    is_vector = bool(spec.names.vector_series)
    counts = {
        "regimes": len(spec.allowed) > 1,
        "subregimes": spec.subregimes,
        "series": is_vector,
        "lags": spec.order,
        "regressors": spec.names.exog,
        "drivers": has_several_regimes and len(spec.names.drivers) > 1,
    }
    first_exog = len(trend_terms(spec.trend))
    options = {
        "switching_exog": has_several_regimes
        and any(spec.switching[first_exog : spec.n_nonlag_terms]),
        "switching_ar": has_several_regimes and any(spec.switching[spec.n_nonlag_terms :]),
        "switching_variance": has_several_regimes and spec.switching_variance,
        "cross_lags": is_vector and spec.order and spec.cross_lags,
        "correlated": is_vector and spec.correlated,
    }
    fewer = " or ".join(what for what, applies in counts.items() if applies)
    switched_off = " or ".join(f"{option}=False" for option, applies in options.items() if applies)
    sentences = [f"Use fewer {fewer}."] if fewer else []
    if switched_off:
        sentences.append(f"Or pass {switched_off}.")
    return " ".join(sentences)


def _check_size(spec: Specification) -> None:
    """Refuse a model that is too large, before any array of its size is made."""
    checks.limit_n_states(sum(spec.n_kinds), spec.n_presample_regimes)
    names = spec.names
    n_series = len(names.series)
    if n_series > 1:
        subject = f"This model of {n_series} series has {{:,}} parameters"
        size = _count_parameters(spec)
    else:  # the limits on the order and the regimes bound all but the regressors
        subject = f"The {len(names.exog):,} columns of exog have {{:,}} coefficients"
        switches = spec.switching[len(trend_terms(spec.trend)) : spec.n_nonlag_terms]
        size = int(np.where(switches, sum(spec.n_kinds), 1).sum())
    if size > checks.MAX_PARAMETERS:
        raise ValueError(
            f"{subject.format(size)}, above the limit of {checks.MAX_PARAMETERS:,}. "
            f"{ways_to_shrink(spec) if n_series > 1 else 'Use fewer regressors.'}"
        )
    checks.integer(len(names.drivers), "The number of columns of exog_tvtp", 0, checks.MAX_DRIVERS)
    checks.integer(
        n_series * spec.order, "The order times the number of series", 0, checks.MAX_ORDER
    )


def read_options(
    names: Names,
    *,
    order: object = 1,
    trend: object = "c",
    switching_trend: object = True,
    switching_ar: object = True,
    switching_exog: object = True,
    switching_variance: object = True,
    initial: object = "auto",
    hold_back: object = None,
    missing: object = "skip",
    label_error: object = 0.0,
    dist: object = "normal",
    allowed_transitions: object = None,
    labelling: object = "random",
    cross_lags: object = True,
    correlated: object = True,
    form: object = "intercept",
    subregimes: object = 1,
) -> Specification:
    """Check the options of ``PHMCLARModel``, which documents them, against the data's names."""
    order = checks.integer(order, "order", 0, checks.MAX_ORDER)
    trend = checks.choice(trend, "trend", "n", "c", "t", "ct")
    allowed = _read_allowed_transitions(allowed_transitions, names.regimes)
    if hold_back is None:
        hold_back = order
    spec = Specification(
        names,
        order=order,
        hold_back=checks.integer(hold_back, "hold_back", order, _MAX_HOLD_BACK),
        trend=trend,
        missing=checks.choice(missing, "missing", "skip", "drop", "raise"),
        switching=(
            *_read_switching(
                switching_trend, "switching_trend", Columns.from_headers(trend_terms(trend))
            ),
            *_read_switching(switching_exog, "switching_exog", names.columns("exog")),
            *_read_switching(switching_ar, "switching_ar", Columns.from_headers(lag_terms(order))),
        ),
        switching_variance=checks.flag(switching_variance, "switching_variance"),
        allowed=allowed,
        initial=read_initial(initial, allowed, names),
        label_error=_read_label_error(label_error, len(allowed)),
        dist=checks.choice(dist, "dist", *ERRORS),
        labelling=checks.choice(labelling, "labelling", "random", "selective"),
        cross_lags=checks.flag(cross_lags, "cross_lags"),
        correlated=checks.flag(correlated, "correlated"),
        form=checks.choice(form, "form", "intercept", "mean"),
        subregimes=_read_subregimes(subregimes, names),
    )
    if spec.subregimes and spec.subregime_index.astype(str).has_duplicates:
        raise ValueError(
            f"subregimes would give two kinds one name: {checks.listed(spec.subregime_index)}. "
            "Rename a regime."
        )
    _check_size(spec)
    return spec.without_seen_labels()
