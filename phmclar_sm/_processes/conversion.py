"""Converting between a model's ``Params``, its public vector and a ``PHMCLARProcess``."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array
from .._inputs.specification import Specification
from .._parts.emissions.equations import Equations
from .._parts.records import Params
from .process import PHMCLARProcess


def read_params(spec: Specification, params: object, start: bool = False) -> Params:
    """Read valid parameters from a vector, a Series or dict by name, or a process.

    As a ``start``, a process need not say how its rows are labelled.
    """
    if isinstance(params, PHMCLARProcess):
        fields = _from_process(spec, params, start)
    else:
        vector = read_vector(spec, params)
        spec.layout.check(vector)
        fields = spec.layout.unpack(vector)
    if spec.initial == "stationary" and checks.recurrent_regimes(fields.transition > 0) is None:
        raise ValueError(
            "These transition probabilities have no single stationary distribution. Build the "
            'model with initial="estimated" or fixed probabilities.'
        )
    return fields


def read_vector(spec: Specification, params: object) -> Array:
    """Read the public vector from what ``read_params`` takes, without checking its bounds."""
    names = spec.layout.names
    if isinstance(params, PHMCLARProcess):
        return spec.layout.pack(_from_process(spec, params))
    if isinstance(params, dict):
        params = pd.Series(params)
    if isinstance(params, pd.Series) and params.index.dtype.kind != "i":
        unmatched = set(params.index) ^ set(names)
        if unmatched or params.index.has_duplicates:
            raise ValueError(
                f"The parameters must name each of the model's param_names once, but differ in "
                f"{checks.listed(sorted(unmatched, key=str))}."
            )
        params = params[names]
    return checks.float_array(params, "params", (len(names),))


def _model_terms(spec: Specification) -> Array:
    """Return which of a process's terms (const, trend, regressors, lags) the model has."""
    n_others = len(spec.names.exog) + spec.order * len(spec.names.series)
    return np.array(["c" in spec.trend, "t" in spec.trend] + [True] * n_others)


def _check_dimensions(spec: Specification, process: PHMCLARProcess, equations: Equations) -> None:
    logits = process.transition_coefs
    for what, of_process, of_model in (
        ("number of series", len(equations.series), len(spec.names.series)),
        ("order", equations.order, spec.order),
        ("form", process.form if equations.order else spec.form, spec.form),
        ("number of regressors", equations.n_nonlag_terms - 2, len(spec.names.exog)),
        ("number of drivers", 0 if logits is None else logits.shape[2], len(spec.names.drivers)),
        ("dist", "t" if process.df else "normal", spec.dist),
    ):
        if of_process != of_model:
            raise ValueError(
                f"The process's {what} is {of_process!r}, but the model's is {of_model!r}."
            )


def _in_model_order(spec: Specification, process: PHMCLARProcess) -> Params:
    """Return a process's parameters, with its regimes and columns in the model's order."""
    parts, params = process._parts_and_params()
    regimes = list(spec.parts.emissions.equations.regimes)
    positions = list(range(len(regimes)))
    if set(process.regimes) == set(regimes):
        positions = [process.regimes.index(regime) for regime in regimes]
    elif len(process.regimes) != len(regimes) or positions not in (regimes, process.regimes):
        raise ValueError(f"The process has regimes {process.regimes}, but the model has {regimes}.")
    params = parts.permuted(params[None], np.array([positions]))[0]

    equations = parts.emissions.equations
    _check_dimensions(spec, process, equations)

    def order_of(argument: str, headers: Sequence[Hashable]) -> Array:
        columns = spec.names.columns(argument)
        if not headers:
            return np.arange(len(columns.names))
        expects_names = argument != "endog" and process._columns(argument).is_named
        return np.array(columns.order_in(headers, f"The process's {argument}", expects_names))

    series = order_of("endog", process.names)
    exog = 2 + order_of("exog", process._columns("exog").headers)  # after the constant and trend
    lags = equations.n_nonlag_terms + len(series) * np.arange(spec.order)[:, None] + series
    params.coef = params.coef[:, series][..., np.r_[0, 1, exog, lags.ravel()]]
    params.scale2 = params.scale2[:, series][..., series]
    if spec.names.drivers:
        params.logits = params.logits[
            ..., order_of("exog_tvtp", process._columns("exog_tvtp").headers)
        ]
    return params


def _from_process(spec: Specification, process: PHMCLARProcess, start: bool = False) -> Params:
    """Return a process's parameters as a model's, or say why the model cannot have them."""
    source = _in_model_order(spec, process)
    equations = spec.parts.emissions.equations
    in_model = _model_terms(spec)
    coef = source.coef[..., in_model]
    moves, allowed = source.transition > 0, spec.parts.transitions.allowed
    estimates_initial = spec.initial == "estimated"
    is_selective = spec.labelling == "selective"
    has_rates = process.label_rate is not None
    scales_differ = np.ptp(source.scale2, axis=0).any()
    conflicts = {
        f"an intercept or trend, but trend={spec.trend!r}": source.coef[..., ~in_model],
        "switching terms that the model shares": np.ptp(coef, axis=0) * ~equations.switching,
        "variances that the model shares": scales_differ and not spec.switching_variance,
        "lags of other series, but cross_lags=False": coef[:, ~equations.has_term],
        "correlated errors, but correlated=False": source.scale2[:, ~equations.has_covariance],
        "moves that allowed_transitions forbids": moves & ~allowed,
        "forbidden moves that the model allows": ~moves & allowed & bool(spec.names.drivers),
        "no initial distribution, but the model estimates one": (
            estimates_initial and process.initial is None
        ),
        "no label_rate, but the labelling is selective": is_selective and not (has_rates or start),
    }
    for conflict, where in conflicts.items():
        if np.any(where):
            raise ValueError(f"The process does not fit the model: it has {conflict}.")

    fields = {name: getattr(source, name) for name in source.fields} | {"coef": coef}
    if not estimates_initial:
        del fields["initial"]
    if spec.label_error != "estimate":
        del fields["label_error"]
    if is_selective and has_rates:
        state_map = spec.parts.state_map
        rates = source.label_rate[state_map.first_regimes]
        if (state_map.from_labels(rates) != source.label_rate).any() and not start:
            raise ValueError("The process's label_rate differs between subregimes of one regime.")
        if (rates[~spec.in_use] > 0).any() and not start:
            raise ValueError("The process has a label_rate for a regime that states never labels.")
        fields["label_rate"] = rates * spec.in_use
    return spec.parts.default_params().set_fields(fields)


def to_process(
    spec: Specification, params: Params, presample: tuple[Array, Array]
) -> PHMCLARProcess:
    """Return the process with these parameters, and this mean and covariance of its presample."""
    names = spec.names
    k, d, _ = params.coef.shape
    public = spec.layout.scatter(spec.layout.pack(params))
    in_model = _model_terms(spec)
    coef = np.zeros((k, d, len(in_model)))
    coef[..., in_model] = params.coef
    first_lag = 2 + len(names.exog)
    presample_mean, presample_cov = presample
    if d > 1:
        ar = coef[..., first_lag:].reshape(k, d, spec.order, d).swapaxes(1, 2)
        sigma2, presample_mean = public.scale2, presample_mean.reshape(spec.order, d)
    else:  # a process of one series has no axes for series
        coef = coef[:, 0]
        ar, sigma2 = coef[:, first_lag:], public.scale2[:, 0, 0]
    logits = None
    if names.drivers:
        logits = np.where(params.transition[..., None] > 0, public.logits, -np.inf)
    label_rate = None
    if spec.labelling == "selective":
        label_rate = spec.parts.state_map.from_labels(params.label_rate)
    # A simulation has columns of its own named "state" and "label".
    series = [f"{name}_" if name in ("state", "label") else name for name in names.vector_series]
    process = PHMCLARProcess(
        None if names.drivers else params.transition,
        coef[..., 0],
        ar,
        sigma2,
        initial=None if spec.initial == "stationary" else params.initial,
        regimes=spec.parts.emissions.equations.regimes,
        presample_mean=presample_mean,
        presample_cov=presample_cov,
        trend=coef[..., 1] if "t" in spec.trend else None,
        exog_coefs=coef[..., 2:first_lag] if names.exog else None,
        transition_coefs=logits,
        df=float(public.inverse_df) if spec.dist == "t" else None,  # the public value is df
        label_error=float(params.label_error),
        label_rate=label_rate,
        label_carry=float(getattr(params, "label_carry", 0)),
        form=spec.form,
        names=series or None,
    )
    headers = {argument: names.columns(argument).headers for argument in ("exog", "exog_tvtp")}
    if any(headers.values()):
        process._headers = headers
    return process
