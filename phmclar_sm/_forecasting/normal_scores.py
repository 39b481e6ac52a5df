"""Quantile residuals: each value's predictive probability, as a standard normal quantile."""

import numpy as np
from scipy import special

from .._common.arrays import Array, inverse_cholesky, safe_log
from .._parts.emissions.errors import Errors
from .._parts.records import Params


def _mixture_scores(errors: Errors, params: Params, log_weights: Array, z: Array) -> Array:
    """Compute ``Phi^-1(sum_s w_s F(z_s))`` for each row, from arrays of shape (n_rows, n_states).

    F is the errors' distribution function. The sum is taken in the nearer tail, and in logs, so
    that an outlier's score stays finite.
    """
    cdf = (np.exp(log_weights) * errors.cdf(params, z)).sum(axis=1)
    sign = np.where(cdf > 0.5, -1, 1)
    log_tail = np.logaddexp.reduce(log_weights + errors.log_cdf(params, z * sign[:, None]), axis=1)
    return sign * special.ndtri_exp(log_tail)


def normal_scores(
    errors: Errors, params: Params, weights: Array, residuals: Array, scales: Array
) -> Array:
    """Compute quantile residuals, shape (n_rows, n_series).

    Series i is scored by its distribution given the past and the series before it in the same row
    (Rosenblatt, 1952). Under the model, all the scores are then independent and standard normal.

    Parameters
    ----------
    errors, params
        The errors' distribution, and its parameters.
    weights : (n_rows, n_states)
        The predicted probability of each state.
    residuals : (n_rows, n_states, n_series)
        The values less their means in each state.
    scales : (n_states, n_series, n_series)
        The scale matrix of the errors in each state.
    """
    n_rows, _, n_series = residuals.shape
    whitener, _ = inverse_cholesky(scales)
    whitened = np.einsum("sij,tsj->tsi", whitener, residuals)
    log_weights = safe_log(weights)
    distance = np.zeros(weights.shape)  # the squared Mahalanobis distance of the earlier series
    scores = np.empty((n_rows, n_series))
    for i in range(n_series):
        conditional_params, scale_ratio = errors.conditional(params, distance, i)
        z = whitened[..., i] / np.sqrt(scale_ratio)
        scores[:, i] = _mixture_scores(errors, conditional_params, log_weights, z)
        if i + 1 < n_series:  # update the states' probabilities by Bayes' rule
            log_weights += errors.log_density(conditional_params[None], z[None] ** 2)[0]
            log_weights += np.log(whitener[:, i, i] / np.sqrt(scale_ratio))
            log_weights -= np.logaddexp.reduce(log_weights, axis=1, keepdims=True)
            distance += whitened[..., i] ** 2
    return scores
