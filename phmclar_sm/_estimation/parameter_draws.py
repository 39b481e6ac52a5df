"""Draws of the parameters from their asymptotic sampling distribution."""

from collections.abc import Mapping

import numpy as np

from .._common.arrays import Array
from .._parts.fixed_parameters import FixedParts
from .._parts.layout import ParameterLayout
from .._parts.records import Params

DRAWS = 200
_STEP = 1e-6  # of the finite differences, in standard errors
_MAX_CHANGE = 10  # in a log or a logit, whose standard error is huge near a bound
_MIN_DRAWN_PROBABILITY = 1e-9  # a smaller one is on its boundary, and its change is only rounding


def _draw_distributions(estimate: Array, steps: Array) -> Array:
    """Move the free probabilities of one distribution by each step, on the scale of their logs.

    The new probabilities are in proportion to ``p exp(step / p)``. The last one, which is not a
    parameter, is treated like the others. So it may be zero, and their order does not matter.
    """
    probabilities = np.append(estimate, max(1 - estimate.sum(), 0))
    steps = np.column_stack([steps, -steps.sum(axis=1)])
    changes = steps / np.where(probabilities > _MIN_DRAWN_PROBABILITY, probabilities, np.inf)
    weights = probabilities * np.exp(changes.clip(-_MAX_CHANGE, _MAX_CHANGE))
    return weights[:, :-1] / weights.sum(axis=1, keepdims=True)


def draw_parameters(
    layout: ParameterLayout,
    estimate: Array,
    root: Array,
    fixed: Mapping[str, float],
    n_draws: int | None = None,
    rng: np.random.Generator | int = 0,
) -> Params:
    """Return seeded antithetic draws that are normal on the unconstrained scale.

    ``root @ root.T`` is the covariance of the public vector ``estimate``. The delta method carries
    it to the unconstrained scale, so that every draw is valid. By default there are ``DRAWS``.
    """
    noise = np.random.default_rng(rng).standard_normal((root.shape[1], (n_draws or DRAWS) // 2))
    noise /= np.sqrt((noise**2).mean(axis=1, keepdims=True))
    centre = layout.unconstrain(estimate)
    is_bounded = np.isfinite(layout.low)
    draws = []
    steps = (root @ noise).T
    for step in _STEP * steps:
        ahead = layout.unconstrain(np.clip(estimate + step, layout.low, layout.high))
        behind = layout.unconstrain(np.clip(estimate - step, layout.low, layout.high))
        change = (ahead - behind) / (2 * _STEP)
        change[is_bounded] = change[is_bounded].clip(-_MAX_CHANGE, _MAX_CHANGE)
        draws += [layout.constrain(centre + change), layout.constrain(centre - change)]
    vectors = np.array(draws)
    for simplex in layout.simplexes:
        vectors[0::2, simplex] = _draw_distributions(estimate[simplex], steps[:, simplex])
        vectors[1::2, simplex] = _draw_distributions(estimate[simplex], -steps[:, simplex])
    params = layout.unpack(vectors)
    if fixed:
        FixedParts(layout.parts, fixed).impose_fixed(params)
    return params
