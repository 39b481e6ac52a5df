"""Quantiles, shortfalls and the continuous ranked probability score, of a mixture or of draws.

The score of a forecast distribution at the outcome y is ``CRPS = E|Y - y| - E|Y - Y'| / 2``, where
Y and Y' are independent draws from it (Gneiting and Raftery, 2007).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._common.arrays import Array
from .._parts.emissions.errors import Errors
from .._parts.records import Params

_N_BISECTIONS = 56  # narrows a bracket to less than its rounding error
_N_PILOT = 2000  # draws that are sorted to bracket a quantile
_BRACKET_WIDTH = 3.5  # in standard errors of a rank, so that a bracket seldom misses
_MAX_BRACKETED_LEVELS = 4  # with more levels, one full sort is faster


class Marginals(NamedTuple):
    """The marginal distribution of each series, as a finite mixture.

    Attributes
    ----------
    weights : (..., 1, n_components)
    means, variances : (..., n_series, n_components)
    """

    weights: Array
    means: Array
    variances: Array

    @classmethod
    def from_components(cls, weights: Array, means: Array, covs: Array) -> "Marginals":
        """Take the marginals of joint components, whose axis comes before those of the series."""
        return cls(weights[..., None, :], means.swapaxes(-1, -2), np.einsum("...cii->...ic", covs))


def mixture_quantile(marginals: Marginals, errors: Errors, params: Params, level: float) -> Array:
    """Solve ``sum_c w_c F((q - mean_c) / scale_c) = level`` for q, shape (..., n_series).

    F is the errors' distribution function. The solution lies between the least and the greatest
    of the components' own quantiles, and is found by bisection.
    """
    weights, means, variances = marginals
    if level > 0.5:  # F is symmetric, and more precise in its lower tail
        return -mixture_quantile(marginals._replace(means=-means), errors, params, 1 - level)
    scales = np.sqrt(variances / errors.variance(params))
    component_quantiles = means + errors.quantile(params, level) * scales
    low = np.where(weights > 0, component_quantiles, np.inf).min(axis=-1)
    high = np.where(weights > 0, component_quantiles, -np.inf).max(axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):  # an observed value has a scale of zero
        for _ in range(_N_BISECTIONS):
            middle = (low + high) / 2
            component_cdfs = errors.cdf(params, (middle[..., None] - means) / scales)
            is_too_low = (weights * component_cdfs).sum(axis=-1) < level
            low = np.where(is_too_low, middle, low)
            high = np.where(is_too_low, high, middle)
    return (low + high) / 2


def mixture_deficit(marginals: Marginals, errors: Errors, params: Params, limits: Array) -> Array:
    """Compute ``E[max(limit - Y, 0)]``, for limits of shape (..., n_series).

    With ``z = (limit - mean) / scale``, a component gives ``scale (z F(z) - E[e 1{e < z}])``.
    """
    weights, means, variances = marginals
    scales = np.sqrt(variances / errors.variance(params))
    distances = limits[..., None] - means
    z = distances / np.where(scales > 0, scales, 1)
    by_component = distances * errors.cdf(params, z) - scales * errors.partial_mean(params, z)
    by_component = np.where(scales > 0, by_component, np.maximum(distances, 0))
    return np.where(weights > 0, weights * by_component, 0).sum(axis=-1)


def _mean_absolute(mean: Array, variance: Array) -> Array:
    """Compute E|X| for a normal X."""
    z = mean / np.sqrt(2 * variance)
    return np.sqrt(2 * variance / np.pi) * np.exp(-(z**2)) + mean * special.erf(z)


def normal_mixture_crps(marginals: Marginals, outcomes: Array) -> Array:
    """Compute the CRPS of normal mixtures in closed form (Grimit and others, 2006)."""
    weights, means, variances = marginals
    to_outcome = (weights * _mean_absolute(means - outcomes[..., None], variances)).sum(axis=-1)
    by_pair = _mean_absolute(
        means[..., None] - means[..., None, :], variances[..., None] + variances[..., None, :]
    )
    between_draws = ((by_pair * weights[..., None]).sum(axis=-2) * weights).sum(axis=-1)
    return to_outcome - between_draws / 2


def sample_quantiles(draws: Array, levels: Sequence[float]) -> Array:
    """Compute ``np.quantile(draws, levels, method="hazen")`` quickly, for draws in random order.

    As in Floyd and Rivest's (1975) selection, a small pilot sample brackets each quantile, and
    only the draws inside the bracket are sorted. If a bracket misses, all the draws are sorted.
    """
    ranks = np.clip(np.multiply(levels, len(draws)) - 0.5, 0, len(draws) - 1)
    if len(levels) <= _MAX_BRACKETED_LEVELS:
        pilot = np.sort(draws[:_N_PILOT])
        quantiles = [_bracketed_quantile(draws, pilot, *pair) for pair in zip(levels, ranks)]
        if not np.isnan(quantiles).any():
            return np.array(quantiles)
    return np.interp(ranks, np.arange(len(draws)), np.sort(draws))


def _bracketed_quantile(draws: Array, pilot: Array, level: float, rank: float) -> float:
    """Interpolate the draws at a fractional rank; NaN if the sorted pilot's bracket misses it."""
    margin = _BRACKET_WIDTH * np.sqrt(_N_PILOT * level * (1 - level)) + 2  # 2 for extreme levels
    low_rank = int(level * _N_PILOT - margin)
    high_rank = int(level * _N_PILOT + margin)
    low = pilot[low_rank] if low_rank > 0 else -np.inf
    high = pilot[high_rank] if high_rank < _N_PILOT else np.inf
    reaches_low = draws >= low
    inside = np.sort(draws[reaches_low & (draws <= high)])
    rank_inside = rank - len(draws) + np.count_nonzero(reaches_low)
    if not 0 <= rank_inside < len(inside) - 1:
        return np.nan
    below, above = inside[int(rank_inside) :][:2]
    return below + (above - below) * (rank_inside % 1)


def sample_crps(draws: Array, outcomes: Array) -> Array:
    """Compute the CRPS of draws of shape (n_series, n_draws), for each series.

    It is twice the mean pinball loss of the sorted draws, each taken as the quantile at its rank.
    """
    n_draws = draws.shape[1]
    levels = (np.arange(n_draws) + 0.5) / n_draws
    excess = np.sort(draws) - outcomes[:, None]
    return 2 * (np.maximum(excess, 0).sum(axis=1) - excess @ levels) / n_draws
