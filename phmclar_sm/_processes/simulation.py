"""Sequences drawn from a process."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array, offsets_of
from .._forecasting.origin import Origin
from .._forecasting.paths import Paths
from .._inputs.design import nonlag_terms
from .._inputs.values.conversion import as_frame, to_floats
from .._parts.parts import Parts
from .._parts.records import Params


def _columns(value: Any, name: str, shape: tuple[int, int, int], longest: int) -> Array:
    """Regressors or drivers by [sequence, row, column], from that many rows or ``longest``."""
    count, rows, width = shape
    if (value is None) != (width == 0):
        raise ValueError(f"This process takes {width} column(s) of {name}.")
    if value is None:
        return np.empty(shape)
    if isinstance(value, np.ndarray) and value.ndim == 3:
        value = value.reshape(-1, value.shape[-1])
    values = to_floats(as_frame(value, name), name)
    for length in rows, longest:
        if values.shape in ((length, width), (length * count, width)):
            values = np.broadcast_to(values.reshape(-1, length, width), (count, length, width))
            return checks.numbers(values[:, length - rows :], name, shape)
    lengths = f"{rows} rows, or {longest}" if rows < longest else f"{rows} rows"
    raise ValueError(
        f"{name} has shape {values.shape}, but needs {width} column(s) and {lengths} with the "
        "presample, either once or for each sequence in turn."
    )


def _draw(
    parts: Parts, params: Params, presample: Array, terms: Array, drivers: Array, rng: Any
) -> tuple[Array, Array]:
    """Regimes, with any that the presample has, and the values after it; by [sequence, row]."""
    (count, rows, _), lead, values = terms.shape, parts.emissions.memory, presample[:, ::-1]

    def run(start: Origin, own: slice) -> tuple[Array, Array]:
        size = len(range(rows)[own])
        columns = (a[:, own].reshape(count * size, a.shape[-1]) for a in (terms, drivers))
        paths = Paths(
            parts, params, start, offsets_of([size] * count), next(columns), next(columns)
        )
        regimes, drawn = paths.simulate(1, rng)
        return regimes.reshape(count, size).astype(int), drawn.reshape(count, size, -1)

    laws = parts.initial.distributions(params, parts.transitions.matrices(params, drivers[:, 0]))
    start = Origin.known(np.broadcast_to(laws, (count, parts.n_regimes)), values.reshape(count, -1))
    if not lead:
        return run(start, slice(None))
    early, own = run(start, slice(lead))[0], np.arange(count)
    lags = parts.emissions.forecast_lags(params, values, terms[:, lead - 1 :: -1])
    matrices = parts.transitions.matrices(params, drivers[:, lead])
    start = replace(
        start,
        weights=matrices[own % len(matrices), early[:, -1]],
        means=lags[own, early[:, ::-1] @ parts.n_regimes ** np.arange(lead)],
    )
    later, drawn = run(start, slice(lead, None))
    return np.hstack([early, later]), drawn


def simulate(
    process: Any, steps: int, count: int, exog: Any, exog_tvtp: Any, rng: np.random.Generator
) -> dict[str, Any]:
    """The columns of ``PHMCLARProcess.simulate``."""
    (parts, params), (k, p), d = process._model(), process.ar.shape[:2], len(process.names)
    checks.array_size(count * (steps + p) * k * d, "This simulation")
    rows, drivers = steps + parts.emissions.memory, np.shape(getattr(params, "logits", ()))[-1]
    x = _columns(exog, "exog", (count, rows, params.coef.shape[-1] - p * d - 2), steps + p)
    z = _columns(exog_tvtp, "exog_tvtp", (count, rows, drivers), steps + p)
    time = np.tile(np.arange(1.0, rows + 1), count)
    terms = nonlag_terms("ct", time, x.reshape(len(time), x.shape[-1])).reshape(count, rows, -1)

    values, vectors = np.linalg.eigh(process.presample_cov)
    root = vectors * np.sqrt(np.maximum(values, 0))
    presample = process.presample_mean.ravel() + rng.standard_normal((count, p * d)) @ root.T
    states, y = _draw(parts, params, presample := presample.reshape(count, p, d), terms, z, rng)
    if not np.isfinite(y).all():
        raise ValueError("The simulated values overflow: this process is explosive.")

    def named(regimes: Array) -> pd.Categorical:
        codes = np.hstack([np.full((count, steps + p - rows), -1), regimes])
        return pd.Categorical.from_codes(codes.ravel(), process.regimes)

    columns = dict(
        zip(process.names, np.hstack([presample, y]).reshape(-1, d).T), state=named(states)
    )
    if process.label_error or process.label_rate is not None:
        labels = parts.labels.draw(states, params, rng)
        columns["label"] = named(np.where(parts.labelling.draw(states, params, rng), labels, -1))
    return columns
