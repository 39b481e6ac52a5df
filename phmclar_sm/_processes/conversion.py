"""Between a model's ``Params``, its named vector and a ``PHMCLARProcess``."""

from typing import Any

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array
from .._inputs.specification import Specification
from .._parts.records import Params
from .process import PHMCLARProcess


def read_params(spec: Specification, params: Any, start: bool = False) -> Params:
    """Parameters from a vector, a Series or dict by name, or a process.

    As a ``start``, a process need not say how its rows are labelled.
    """
    if isinstance(params, PHMCLARProcess):
        out = _from_process(spec, params, start)
    else:
        vector = read_vector(spec, params)
        spec.layout.check(vector)
        out = spec.layout.unpack(vector)
    stationary = spec.initial == "stationary"
    if stationary and checks.recurrent_regimes(out.transition > 0) is None:
        raise ValueError(
            "These transition probabilities have no single stationary law. Build the model "
            'with initial="estimated" or fixed probabilities.'
        )
    return out


def read_vector(spec: Specification, params: Any) -> Array:
    """The same as a vector, whose values may be out of range."""
    if isinstance(params, PHMCLARProcess):
        return spec.layout.pack(_from_process(spec, params))
    if isinstance(params, dict):
        params = pd.Series(params)
    if isinstance(params, pd.Series) and params.index.dtype.kind != "i":
        odd = set(params.index) ^ set(spec.layout.names)
        if odd or params.index.has_duplicates:
            raise ValueError(
                f"The parameters must name each of the model's param_names once, but differ in "
                f"{checks.listed(sorted(odd, key=str))}."
            )
        params = params[spec.layout.names]
    return checks.numbers(params, "params", (spec.layout.size,))


def _process_columns(spec: Specification) -> Array:
    """Which of a process's terms (const, trend, regressors, lags) the model has."""
    trend = spec.trend
    rest = len(spec.names.exog) + spec.order * len(spec.names.series)
    return np.array(["c" in trend, "t" in trend] + [True] * rest)


def _regime_order(spec: Specification, process: PHMCLARProcess) -> list[int]:
    own, numbered = list(spec.names.regimes), list(range(spec.parts.n_regimes))
    if set(process.regimes) == set(own):
        return [process.regimes.index(regime) for regime in own]
    if len(process.regimes) != len(own) or numbered not in (own, process.regimes):
        raise ValueError(f"The process has regimes {process.regimes}, but the model has {own}.")
    return numbered


def _from_process(spec: Specification, process: PHMCLARProcess, start: bool = False) -> Params:
    columns, (widest, given) = _process_columns(spec), process._model()
    given = widest.permuted(given[None], np.array([_regime_order(spec, process)]))[0]
    order, names, logits = process.ar.shape[1], spec.names, process.transition_coefs
    for what, theirs, ours in (
        ("number of series", d := len(process.names), len(names.series)),
        ("order", order, spec.order),
        ("form", process.form if order else spec.form, spec.form),
        ("number of regressors", given.coef.shape[-1] - order * d - 2, len(names.exog)),
        ("number of drivers", 0 if logits is None else logits.shape[2], len(names.drivers)),
        ("dist", "t" if process.df else "normal", spec.dist),
    ):
        if theirs != ours:
            raise ValueError(f"The process's {what} is {theirs!r}, but the model's is {ours!r}.")
    if d > 1 and set(process.names) == set(names.series):
        at, fixed = np.array(list(map(process.names.index, names.series))), len(columns) - order * d
        terms = np.append(np.arange(fixed), fixed + d * np.arange(order)[:, None] + at)
        given.coef, given.scale2 = given.coef[:, at][..., terms], given.scale2[:, at][..., at]
    coef, moves, parts = given.coef[..., columns], given.transition > 0, spec.parts
    absent = {name: spec.layout.positions[name] < 0 for name in ("coef", "scale2")}
    allowed, estimated = parts.transitions.allowed, spec.initial == "estimated"
    selective, rates = spec.labelling == "selective", process.label_rate is not None
    faults = {
        f"an intercept or trend, but trend={spec.trend!r}": given.coef[..., ~columns],
        "switching terms that the model shares": np.ptp(coef, axis=0) * ~parts.emissions.switching,
        "variances that the model shares": np.ptp(given.scale2, axis=0)
        * (not spec.switching_variance),
        "lags of other series, but cross_lags=False": coef[absent["coef"]],
        "correlated errors, but correlated=False": given.scale2[absent["scale2"]],
        "moves that allowed_transitions forbids": moves & ~allowed,
        "forbidden moves that the model allows": ~moves & allowed & bool(names.drivers),
        "no initial law, but the model estimates one": estimated and process.initial is None,
        "no label_rate, but the labelling is selective": selective and not rates and not start,
    }
    for what, wrong in faults.items():
        if np.any(wrong):
            raise ValueError(f"The process does not fit the model: it has {what}.")
    fields = {name: getattr(given, name) for name in given.fields} | {"coef": coef}
    if not estimated:
        del fields["initial"]
    if spec.label_error != "estimate":
        del fields["label_error"]
    if selective and rates:
        if (given.label_rate[~spec.in_use] > 0).any() and not start:
            raise ValueError("The process has a label_rate for a regime that states never labels.")
        fields["label_rate"] = given.label_rate * spec.in_use
    return parts.default_params().filled(fields)


def to_process(
    spec: Specification, params: Params, presample: tuple[Array, Array]
) -> PHMCLARProcess:
    """The process that has these parameters and this law of presample values."""
    names = spec.names
    vector = spec.layout
    columns = _process_columns(spec)
    coef, lags = np.zeros((*params.coef.shape[:-1], len(columns))), 2 + len(names.exog)
    coef[..., columns] = params.coef
    ar, mean, d = coef[..., lags:], presample[0], len(names.vector_series)
    if names.vector_series:
        ar, mean = ar.reshape(len(ar), d, spec.order, d).swapaxes(1, 2), mean.reshape(spec.order, d)
    shown, logits = vector.scatter(vector.pack(params)), None
    if names.drivers:
        logits = np.where(params.transition[..., None] > 0, shown.logits, -np.inf)
    return PHMCLARProcess(
        None if names.drivers else params.transition,
        coef[..., 0],
        ar,
        shown.scale2,
        initial=None if spec.initial == "stationary" else params.initial,
        regimes=names.regimes,
        presample_mean=mean,
        presample_cov=presample[1],
        trend=coef[..., 1] if columns[1] else None,
        exog_coefs=coef[..., 2:lags] if names.exog else None,
        transition_coefs=logits,
        df=float(shown.inverse_df) if spec.dist == "t" else None,
        label_error=float(params.label_error),
        label_rate=params.label_rate if spec.labelling == "selective" else None,
        label_carry=float(getattr(params, "label_carry", 0)),
        form=spec.form,
        names=[name + "_" * (name in ("state", "label")) for name in names.vector_series] or None,
    )
