"""What the parts do with probabilities, and with other bounded values.

In coordinates, each bound is a fold, such as p = u**2, so that an optimum on a boundary is an
ordinary maximum a finite distance away.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._common.arrays import Array
from .base import Coordinates, Direction

# An allowed move keeps this much probability, so that a later label or scenario may still use it.
FLOOR = 1e-12
NEVER = 0.01  # an expected count below this puts a probability on its boundary


def to_law(weights: Array, allowed: Any = True) -> Array:
    """Scale weights to sum to one, with every allowed entry above the floor."""
    law = np.maximum(weights / weights.sum(axis=-1, keepdims=True), FLOOR) * allowed
    return law / law.sum(axis=-1, keepdims=True)


def _count(law: Array, slope: Array) -> Array:
    return np.abs((law * slope).sum(axis=-1, keepdims=True))


def law_coordinates(law: Array, slope: Array, allowed: Any = True) -> Coordinates:
    """Square roots of probabilities that sum to one; ``slope`` is the gradient in them."""
    origin = np.sqrt(np.maximum(law - FLOOR, 0))
    stride = 0.5 / np.sqrt(1 + _count(law, slope)) * allowed

    def at(z: Array) -> tuple[Array, Callable[[Array], Array]]:
        root = origin + stride * z.reshape(law.shape)
        weights = root**2 + FLOOR * allowed
        total = weights.sum(axis=-1, keepdims=True)
        p = weights / total
        return p, lambda g: 2 * stride * root / total * (g - (p * g).sum(axis=-1, keepdims=True))

    return Coordinates(law.size, at)


def bounded_coordinates(
    value: Array, bounds: tuple[float, float], stride: Any, free: Any = True
) -> Coordinates:
    """Angles whose squared sines place the free values between two bounds."""
    low, width = np.where(free, bounds[0], value), free * (bounds[1] - bounds[0])
    origin = np.arcsin(np.sqrt(np.clip((value - low) / (bounds[1] - bounds[0]), 0, 1)))

    def at(z: Array) -> tuple[Array, Callable[[Array], Array]]:
        angle = origin + stride * z.reshape(value.shape)
        return low + width * np.sin(angle) ** 2, lambda g: g * width * np.sin(2 * angle) * stride

    return Coordinates(value.size, at)


def law_lift(law: Array, slope: Array) -> Array:
    """See ``Part.lift``."""
    count, average = _count(law, slope), (law * slope).sum(axis=-1, keepdims=True)
    return ((law * (1 + count) < 1e-3) & (slope > average + 1e-3 * (1 + count))) / (1 + count)


def probability_step(value: Any, count: Any) -> Any:
    """About one standard error of a share of ``count`` trials, also where it is zero."""
    return np.sqrt(value * count + NEVER) / count


def law_directions(field: str, law: Array, slope: Array, allowed: Array) -> Iterator[Direction]:
    """Trade each probability against the largest of its law."""
    counts, largest = 1 + _count(law, slope)[..., 0], law.argmax(axis=-1)
    for at in map(tuple, np.argwhere(allowed & (np.arange(law.shape[-1]) != largest[..., None]))):
        row, step = at[:-1], np.zeros(law.shape)
        step[at] = probability_step(law[at], counts[row])
        step[(*row, largest[row])] = -step[at]
        yield Direction(field, step, law[at] * counts[row] < NEVER)
