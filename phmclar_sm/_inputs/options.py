"""The options of a model, checked."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._common import checks
from .._common.warnings import warn
from .._parts.factory import ERRORS
from .dataset import Names
from .labels.regimes import find_regimes
from .specification import Specification, lag_terms, trend_terms


def _flags(value: Any, name: str, terms: Sequence[str]) -> list[bool]:
    if not pd.api.types.is_list_like(value):
        return [checks.flag(value, name)] * len(terms)
    if isinstance(value, pd.Series) and value.index.dtype.kind != "i":
        value = value.to_dict()
    if isinstance(value, dict) and set(value) == set(terms):
        value = [value[term] for term in terms]
    if isinstance(value, dict | set) or len(value) != len(terms):
        raise ValueError(
            f"{name} must be one flag, or one for each of the {len(terms)} terms "
            f"({checks.listed(terms)}), in order or by name."
        )
    return [checks.flag(item, name) for item in value]


def _in_regime_order(index: pd.Index, regimes: tuple[Hashable, ...], name: str) -> Any:
    """Positions that put an axis named by regime in order; a default index is in order."""
    if isinstance(index, pd.RangeIndex) and set(index) != set(regimes):
        return slice(None)
    found = list(find_regimes(index, regimes, name).values())
    if sorted(found) != list(range(len(regimes))) or len(index) != len(regimes):
        raise ValueError(f"{name} must name each regime once: {checks.listed(regimes)}.")
    return np.argsort(found)


def by_regime(value: Any, regimes: tuple[Hashable, ...], name: str, square: bool = False) -> Any:
    """Order a Series, dict or DataFrame by its regime names; anything else is in order."""
    if isinstance(value, dict):
        value = pd.Series(value)
    if isinstance(value, pd.Series | pd.DataFrame):
        value = value.iloc[_in_regime_order(value.index, regimes, name)]
    if square and isinstance(value, pd.DataFrame):
        value = value.iloc[:, _in_regime_order(value.columns, regimes, name)]
    return value


def _allowed(value: Any, regimes: tuple[Hashable, ...]) -> tuple[tuple[bool, ...], ...]:
    k, name = len(regimes), "allowed_transitions"
    if value is None:
        value = np.ones((k, k))
    elif isinstance(value, str):
        checks.choice(value, name, "left-to-right")
        value = np.eye(k) + np.eye(k, k=1)
    matrix = checks.numbers(by_regime(value, regimes, name, square=True), name, (k, k))
    if not np.isin(matrix, (0, 1)).all():
        raise ValueError(f"{name} must hold only True and False.")
    if not matrix.any(axis=1).all():
        regime = regimes[int(np.argmin(matrix.any(axis=1)))]
        raise ValueError(f"{name} allows no move from regime {regime!r}. Allow at least staying.")
    return tuple(map(tuple, matrix.astype(bool).tolist()))


def read_initial(value: Any, allowed: Any, regimes: tuple[Hashable, ...]) -> Any:
    """A way to start the chain, or fixed probabilities."""
    if not isinstance(value, str):
        law = checks.probabilities(by_regime(value, regimes, "initial"), "initial", (len(regimes),))
        return tuple((law / law.sum()).tolist())
    if checks.choice(value, "initial", "auto", "estimated", "stationary") == "stationary":
        recurrent = checks.recurrent_regimes(np.array(allowed))
        remedy = 'Use initial="estimated", or fixed probabilities.'
        if recurrent is None:
            raise ValueError(f"These allowed_transitions have no single stationary law. {remedy}")
        if not recurrent.all():
            lost = regimes[int(np.argmin(recurrent))]
            warn(f"A stationary start never visits regime {lost!r}. {remedy}", SpecificationWarning)
    return value


def _label_error(value: Any, k: int) -> float | str:
    if isinstance(value, str):
        checks.choice(value, "label_error", "estimate")
    elif not 0 <= (value := checks.number(value, "label_error")) < 1:
        raise ValueError(
            f'label_error must be a probability below one, or "estimate", not {value}.'
        )
    if value != 0 and k == 1:
        raise ValueError("label_error needs at least two regimes.")
    return value


def _check_size(spec: Specification) -> None:
    """Refuse a model that is too large, before anything of its size is made."""
    k, d, fixed = len(spec.allowed), len(spec.names.series), spec.n_nonlag_terms
    checks.chain_size(k, spec.n_presample_regimes)
    if d == 1:
        return
    copies = np.where([*spec.switching, spec.switching_variance], k, 1)
    each = [d] * fixed + [d * d if spec.cross_lags else d] * spec.order
    size = int(copies @ [*each, d * (d + 1) // 2 if spec.correlated else d])
    size += (int(np.sum(spec.allowed)) - k) * max(len(spec.names.drivers), 1)
    if size > checks.MAX_PARAMETERS:
        raise ValueError(
            f"This model of {d} series has {size:,} parameters, above the limit of "
            f"{checks.MAX_PARAMETERS:,}. Use fewer series or lags, share terms with the "
            "switching_* arguments, or pass cross_lags=False or correlated=False."
        )
    checks.count(d * spec.order, "The order times the number of series", 0, checks.MAX_ORDER)


def read_options(
    names: Names,
    *,
    order: Any = 1,
    trend: Any = "c",
    switching_trend: Any = True,
    switching_ar: Any = True,
    switching_exog: Any = True,
    switching_variance: Any = True,
    initial: Any = "auto",
    hold_back: Any = None,
    missing: Any = "skip",
    label_error: Any = 0.0,
    dist: Any = "normal",
    allowed_transitions: Any = None,
    labelling: Any = "random",
    cross_lags: Any = True,
    correlated: Any = True,
    form: Any = "intercept",
) -> Specification:
    """Check the options of ``PHMCLARModel``."""
    order = checks.count(order, "order", 0, checks.MAX_ORDER)
    trend = checks.choice(trend, "trend", "n", "c", "t", "ct")
    allowed = _allowed(allowed_transitions, names.regimes)
    spec = Specification(
        names,
        order=order,
        hold_back=order
        if hold_back is None
        else checks.count(hold_back, "hold_back", order, 2**40),
        trend=trend,
        missing=checks.choice(missing, "missing", "skip", "drop", "raise"),
        switching=(
            *_flags(switching_trend, "switching_trend", trend_terms(trend)),
            *_flags(switching_exog, "switching_exog", names.exog),
            *_flags(switching_ar, "switching_ar", lag_terms(order)),
        ),
        switching_variance=checks.flag(switching_variance, "switching_variance"),
        allowed=allowed,
        initial=read_initial(initial, allowed, names.regimes),
        label_error=_label_error(label_error, len(allowed)),
        dist=checks.choice(dist, "dist", *ERRORS),
        labelling=checks.choice(labelling, "labelling", "random", "selective"),
        cross_lags=checks.flag(cross_lags, "cross_lags"),
        correlated=checks.flag(correlated, "correlated"),
        form=checks.choice(form, "form", "intercept", "mean"),
    )
    _check_size(spec)
    return spec.unsettled()
