"""Between a model's ``Params``, its named vector and a ``PHMCLARProcess``."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array
from .._inputs.specification import Specification
from .._parts.records import Params
from .process import PHMCLARProcess


def read_params(specification: Specification, params: Any) -> Params:
    """Parameters from a vector, a Series or dict by name, or a process."""
    if isinstance(params, PHMCLARProcess):
        out = _from_process(specification, params)
    else:
        vector = read_vector(specification, params)
        specification.layout.check(vector, specification.param_names)
        out = specification.layout.unpack(vector)
    if (
        specification.spec.start == "stationary"
        and checks.recurrent_regimes(out.transition > 0) is None
    ):
        raise ValueError(
            "These transition probabilities have no single stationary law. Build the model "
            'with initial="estimated" or fixed probabilities.'
        )
    return out


def read_vector(specification: Specification, params: Any) -> Array:
    """The same as a vector, whose values may be out of range."""
    if isinstance(params, PHMCLARProcess):
        return specification.layout.pack(_from_process(specification, params))
    if isinstance(params, dict):
        params = pd.Series(params)
    if isinstance(params, pd.Series) and params.index.dtype.kind != "i":
        odd = set(params.index) ^ set(specification.param_names)
        if odd or params.index.has_duplicates:
            raise ValueError(
                f"The parameters must name each of the model's param_names once, but differ in "
                f"{checks.listed(sorted(odd, key=str))}."
            )
        params = params[specification.param_names]
    return checks.numbers(params, "params", (specification.layout.size,))


def _process_columns(specification: Specification) -> Array:
    """Which of a process's terms (const, trend, regressors, lags) the model has."""
    trend = specification.trend
    rest = len(specification.names.exog) + specification.order
    return np.array(["c" in trend, "t" in trend] + [True] * rest)


def _regime_order(specification: Specification, process: PHMCLARProcess) -> list[int]:
    own, numbered = list(specification.names.regimes), list(range(specification.spec.dims.k))
    if set(process.regimes) == set(own):
        return [process.regimes.index(regime) for regime in own]
    if len(process.regimes) != len(own) or numbered not in (own, process.regimes):
        raise ValueError(f"The process has regimes {process.regimes}, but the model has {own}.")
    return numbered


def _from_process(specification: Specification, process: PHMCLARProcess) -> Params:
    spec, columns = specification.spec, _process_columns(specification)
    given = process._params()[None].permuted(np.array([_regime_order(specification, process)]))[0]
    order = process.ar.shape[1]
    for what, theirs, ours in (
        ("order", order, specification.order),
        ("number of regressors", given.dims.m - order - 2, len(specification.names.exog)),
        ("number of drivers", given.dims.d, spec.drivers),
        ("dist", "t" if process.df else "normal", specification.dist),
    ):
        if theirs != ours:
            raise ValueError(f"The process's {what} is {theirs!r}, but the model's is {ours!r}.")
    coef, moves = given.coef[:, columns], given.transition > 0
    for wrong, what in (
        (
            given.coef[:, ~columns].any(),
            f"an intercept or trend, but trend={specification.trend!r}",
        ),
        (
            np.ptp(coef[:, ~spec.switching], axis=0).any(),
            "switching terms that the model shares",
        ),
        (
            np.ptp(given.scale2) and not spec.switching_variance,
            "variances that the model shares",
        ),
        ((moves & ~spec.allowed).any(), "moves that allowed_transitions forbids"),
        (
            spec.drivers and (~moves & spec.allowed).any(),
            "forbidden moves that the model allows",
        ),
        (
            spec.start == "estimated" and process.initial is None,
            "no initial law, but the model estimates one",
        ),
    ):
        if wrong:
            raise ValueError(f"The process does not fit the model: it has {what}.")
    out = Params.zeros(spec.dims)
    for name in "transition", "logits", "scale2", "tail":
        getattr(out, name)[...] = getattr(given, name)
    out.coef[...] = coef
    out.initial[...] = given.initial if spec.start == "estimated" else spec.initial
    out.label_error[...] = given.label_error if spec.label_error is None else spec.label_error
    return out


def to_process(
    specification: Specification, params: Params, presample: tuple[Array, Array]
) -> PHMCLARProcess:
    """The process that has these parameters and this law of presample values."""
    spec, columns = specification.spec, _process_columns(specification)
    coef = np.zeros((spec.dims.k, len(columns)))
    coef[:, columns] = params.coef
    lags = 2 + len(specification.names.exog)
    logits = specification.layout.unpack(
        specification.layout.pack(params)
    ).logits  # against the baseline
    logits[~spec.allowed] = -np.inf
    return PHMCLARProcess(
        None if spec.drivers else params.transition,
        coef[:, 0],
        coef[:, lags:],
        params.sigma2,
        initial=None if spec.start == "stationary" else params.initial,
        regimes=specification.names.regimes,
        presample_mean=presample[0],
        presample_cov=presample[1],
        trend=coef[:, 1] if columns[1] else None,
        exog_coefs=coef[:, 2:lags] if specification.names.exog else None,
        transition_coefs=logits if spec.drivers else None,
        df=float(1 / params.tail) if spec.student else None,
        label_error=float(params.label_error),
    )
