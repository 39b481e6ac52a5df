"""Quantile residuals: each value's predictive probability, as a standard normal quantile."""

import numpy as np
from scipy import special

from .._common.arrays import Array, inverse_cholesky, safe_log
from .._parts.emissions.errors import Errors
from .._parts.records import Params


def _scores(errors: Errors, params: Params, logs: Array, z: Array) -> Array:
    """Work in the nearer tail, and in logs, so that an outlier stays finite."""
    sign = np.where((np.exp(logs) * errors.cdf(params, z)).sum(axis=1) > 0.5, -1, 1)
    total = np.logaddexp.reduce(logs + errors.log_cdf(params, z * sign[:, None]), axis=1)
    return sign * special.ndtri_exp(total)


def normal_scores(
    errors: Errors, params: Params, weights: Array, residuals: Array, scales: Array
) -> Array:
    """Scores by [row, series], each given the series before it, so that they are independent.

    ``weights`` is [row, state], ``residuals`` [row, state, series], and ``scales`` is by state.
    """
    (root, _), logs = inverse_cholesky(scales), safe_log(weights)
    white, out = np.einsum("sij,tsj->tsi", root, residuals), np.empty_like(residuals[:, 0])
    distance = np.zeros(weights.shape)
    for i in range(out.shape[1]):
        law, factor = errors.conditional(params, distance, i)
        z = white[..., i] / np.sqrt(factor)
        out[:, i] = _scores(errors, law, logs, z)
        if i + 1 < out.shape[1]:
            logs = logs + errors.log_density(law[None], z[None] ** 2)[0]
            logs += np.log(root[:, i, i] / np.sqrt(factor))
            logs -= np.logaddexp.reduce(logs, axis=1, keepdims=True)
            distance += white[..., i] ** 2
    return out
