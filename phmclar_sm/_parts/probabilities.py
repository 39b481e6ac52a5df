"""Bounds, coordinates and directions for probabilities and other bounded parameters.

The coordinates are symmetric about each bound, as p = u^2 is about zero. An optimum on the boundary
is then an ordinary maximum at a finite distance, which it would not be for a logit.
"""

from collections.abc import Iterator

import numpy as np

from .._common.arrays import Array
from .base import ChainRule, Coordinates, Direction

# An allowed move keeps this much probability, so that a later label or scenario may still use it.
MIN_PROBABILITY = 1e-12
# A probability whose expected count is below this is reported as being on its boundary.
NEGLIGIBLE_COUNT = 0.01
# Below this expected count, that symmetry leaves the optimiser too little gradient to move.
STUCK_COUNT = 1e-3


def normalise(weights: Array, allowed: Array | bool = True) -> Array:
    """Scale weights to sum to one along the last axis, with no allowed entry below the minimum."""
    shares = weights / weights.sum(axis=-1, keepdims=True)
    floored = np.maximum(shares, MIN_PROBABILITY) * allowed
    return floored / floored.sum(axis=-1, keepdims=True)


def _n_trials(probabilities: Array, gradient: Array) -> Array:
    """Return one plus the expected number of draws from each distribution, keeping the axis.

    A probability times the log-likelihood's derivative with respect to it is its expected count.
    """
    return 1 + np.abs((probabilities * gradient).sum(axis=-1, keepdims=True))


def simplex_coordinates(
    probabilities: Array, gradient: Array, allowed: Array | bool = True
) -> Coordinates:
    """Return coordinates for distributions along the last axis: p_j = u_j^2 / sum(u^2).

    The square root of a share of n trials has the standard error 0.5 / sqrt(n), which sets the
    scale.
    """
    origin = np.sqrt(np.maximum(probabilities - MIN_PROBABILITY, 0))
    scale = 0.5 / np.sqrt(_n_trials(probabilities, gradient)) * allowed

    def at(z: Array) -> tuple[Array, ChainRule]:
        root = origin + scale * z.reshape(origin.shape)
        weights = root**2 + MIN_PROBABILITY * allowed
        total = weights.sum(axis=-1, keepdims=True)
        p = weights / total
        return p, lambda g: 2 * scale * root / total * (g - (p * g).sum(axis=-1, keepdims=True))

    return Coordinates(origin[0].size, at)


def interval_coordinates(
    value: Array, bounds: tuple[float, float], scale: Array, is_free: Array | bool = True
) -> Coordinates:
    """Return coordinates for values between two bounds: value = low + width sin^2(angle).

    One unit of a coordinate changes the angle by ``scale``.
    """
    low = np.where(is_free, bounds[0], value)
    width = bounds[1] - bounds[0]
    origin = np.arcsin(np.sqrt(np.clip((value - low) / width, 0, 1)))
    reach = np.where(is_free, width, 0)

    def at(z: Array) -> tuple[Array, ChainRule]:
        angle = origin + scale * z.reshape(value.shape)
        return low + reach * np.sin(angle) ** 2, lambda g: g * reach * np.sin(2 * angle) * scale

    return Coordinates(value[0].size, at)


def simplex_step_off_bounds(probabilities: Array, gradient: Array) -> Array:
    """Return one trial's worth for each probability that is stuck at zero but should rise."""
    n_trials = _n_trials(probabilities, gradient)
    average_gradient = (probabilities * gradient).sum(axis=-1, keepdims=True)
    is_stuck = probabilities * n_trials < STUCK_COUNT
    should_rise = gradient > average_gradient + 1e-3 * n_trials
    return (is_stuck & should_rise) / n_trials


def standard_error(probability: Array, n_trials: Array) -> Array:
    """Return roughly the standard error of a small share of trials; it is positive at zero."""
    return np.sqrt(probability * n_trials + NEGLIGIBLE_COUNT) / n_trials


def simplex_directions(
    field: str, probabilities: Array, gradient: Array, allowed: Array | bool = True
) -> Iterator[Direction]:
    """Yield directions that each raise one probability and lower the largest of its row."""
    n_trials = _n_trials(probabilities, gradient)[..., 0]
    largest = probabilities.argmax(axis=-1)
    is_smaller = np.arange(probabilities.shape[-1]) != largest[..., None]
    for entry in map(tuple, np.argwhere(allowed & is_smaller)):
        row = entry[:-1]
        step = np.zeros(probabilities.shape)
        step[entry] = standard_error(probabilities[entry], n_trials[row])
        step[(*row, largest[row])] = -step[entry]
        yield Direction(field, step, probabilities[entry] * n_trials[row] < NEGLIGIBLE_COUNT)
