"""Sequences drawn from a process."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array, offsets_of
from .._common.typing import Regressors
from .._forecasting.origin import Origin
from .._forecasting.paths import FuturePaths
from .._inputs.design import nonlag_terms
from .._inputs.values.tables import Columns, Values, read_table, stack_sequences
from .._parts.parts import Parts
from .._parts.records import Params


def _read_columns(
    columns: Regressors | None,
    name: str,
    known: Columns,
    shape: tuple[int, int, int],
    n_with_presample: int,
) -> Array:
    """Read regressors or drivers into ``shape``, which is (n_sequences, n_rows, n_columns).

    The user gives them once or for each sequence in turn, and may include the presample's rows.
    They are matched by name to the ``known`` columns, if there are any.
    """
    n_sequences, n_rows, n_columns = shape
    if (columns is None) != (n_columns == 0):
        raise ValueError(f"This process takes {n_columns} column(s) of {name}.")
    if columns is None:
        return np.empty(shape)
    table = read_table(stack_sequences(columns, n_sequences, name), name)
    if known.names and table.has_headers:
        positions = known.order_in(table.headers, name, expects_names=table.is_named)
        table = replace(table, frame=table.frame.iloc[:, positions])
    values = Values.from_table(table, name).array
    for length in (n_rows, n_with_presample):
        if values.shape in ((length, n_columns), (length * n_sequences, n_columns)):
            last_rows = values.reshape(-1, length, n_columns)[:, -n_rows:]
            return checks.float_array(np.broadcast_to(last_rows, shape), name, shape)
    lengths = f"{n_rows} rows"
    if n_rows < n_with_presample:
        lengths += f", or {n_with_presample}"
    raise ValueError(
        f"{name} has shape {values.shape}, but needs {n_columns} column(s) and {lengths} with the "
        "presample, either once or for each sequence in turn."
    )


def _draw_rows(
    parts: Parts,
    params: Params,
    presample: Array,
    terms: Array,
    drivers: Array,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Draw the regimes, and the values after the presample.

    Every array has the axes (sequence, row, ...). In the mean form the presample has regimes too,
    so ``terms``, ``drivers`` and the regimes that are returned begin with its rows.
    """
    n_sequences = len(presample)

    def draw(origin: Origin, rows: slice) -> tuple[Array, Array]:
        offsets = offsets_of(np.full(n_sequences, terms[:, rows].shape[1]))
        flat_terms = terms[:, rows].reshape(offsets[-1], terms.shape[-1])
        flat_drivers = drivers[:, rows].reshape(offsets[-1], drivers.shape[-1])
        paths = FuturePaths(parts, params, origin, offsets, flat_terms, flat_drivers)
        regimes, values = paths.simulate(1, rng)
        regimes = regimes.reshape(n_sequences, -1).astype(int)
        return regimes, values.reshape(*regimes.shape, -1)

    lag_values = presample[:, ::-1]  # latest first
    initial = parts.initial.distributions(params, parts.transitions.matrices(params, drivers[:, 0]))
    initial = np.broadcast_to(initial, (n_sequences, parts.n_regimes))
    origin = Origin.known(initial, lag_values.reshape(n_sequences, -1))
    n_presample = parts.emissions.memory
    if not n_presample:
        return draw(origin, slice(None))

    # The lags are deviations from the means of the presample's regimes, so draw those first.
    presample_regimes, _ = draw(origin, slice(n_presample))
    sequences = np.arange(n_sequences)
    states = presample_regimes[:, ::-1] @ parts.n_regimes ** np.arange(n_presample)  # see StateMap
    lag_terms = terms[:, :n_presample][:, ::-1]
    lags = parts.emissions.forecast_lags(params, lag_values, lag_terms)[sequences, states]
    matrices = parts.transitions.matrices(params, drivers[:, n_presample])
    matrices = np.broadcast_to(matrices, (n_sequences, *matrices.shape[1:]))
    next_regime = matrices[sequences, presample_regimes[:, -1]]
    regimes, values = draw(Origin.known(next_regime, lags), slice(n_presample, None))
    return np.hstack([presample_regimes, regimes]), values


def simulate(
    process: Any,  # a PHMCLARProcess, whose module imports this one
    n_steps: int,
    n_sequences: int,
    exog: Regressors | None,
    exog_tvtp: Regressors | None,
    rng: np.random.Generator,
) -> dict[str, Array | pd.Categorical]:
    """Draw the columns of ``PHMCLARProcess.simulate``: each series, the state and any label."""
    parts, params = process._parts_and_params()
    order = process.ar.shape[1]
    n_series = len(process.names)
    length = order + n_steps
    checks.limit_array_size(n_sequences * length * parts.n_regimes * n_series, "This simulation")

    n_rows = n_steps + parts.emissions.memory  # those that have a regime
    n_terms = params.coef.shape[-1] - order * n_series
    n_exog = n_terms - 2  # a process always has a constant and a trend
    n_drivers = np.shape(getattr(params, "logits", ()))[-1]
    regressors = _read_columns(
        exog, "exog", process._columns("exog"), (n_sequences, n_rows, n_exog), length
    )
    drivers = _read_columns(
        exog_tvtp,
        "exog_tvtp",
        process._columns("exog_tvtp"),
        (n_sequences, n_rows, n_drivers),
        length,
    )
    time = np.tile(np.arange(1.0, n_rows + 1), n_sequences)
    terms = nonlag_terms("ct", time, regressors.reshape(len(time), n_exog))
    terms = terms.reshape(n_sequences, n_rows, n_terms)

    eigenvalues, eigenvectors = np.linalg.eigh(process.presample_cov)  # it may be singular
    root = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))
    noise = rng.standard_normal((n_sequences, order * n_series)) @ root.T
    presample = (process.presample_mean.ravel() + noise).reshape(n_sequences, order, n_series)
    regimes, values = _draw_rows(parts, params, presample, terms, drivers, rng)
    if not np.isfinite(values).all():
        raise ValueError("The simulated values overflow: this process is explosive.")

    def to_categorical(codes: Array) -> pd.Categorical:
        """Name the regimes. The code -1 is missing, as on presample rows that have no regime."""
        padded = np.hstack([np.full((n_sequences, length - n_rows), -1), codes])
        return pd.Categorical.from_codes(padded.ravel(), process.regimes)

    columns = dict(zip(process.names, np.hstack([presample, values]).reshape(-1, n_series).T))
    columns["state"] = to_categorical(regimes)
    if process.label_error or process.label_rate is not None:
        labels = parts.labels.draw(regimes, params, rng)
        is_labelled = parts.labelling.draw(regimes, params, rng)
        columns["label"] = to_categorical(np.where(is_labelled, labels, -1))
    return columns
