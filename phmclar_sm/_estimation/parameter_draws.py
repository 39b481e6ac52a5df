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


def draw_parameters(
    layout: ParameterLayout, estimate: Array, root: Array, fixed: Mapping[str, float]
) -> Params:
    """Return seeded antithetic draws that are normal on the unconstrained scale.

    ``root @ root.T`` is the covariance of the public vector ``estimate``. The delta method carries
    it to the unconstrained scale, so that every draw is valid.
    """
    noise = np.random.default_rng(0).standard_normal((root.shape[1], DRAWS // 2))
    noise /= np.sqrt((noise**2).mean(axis=1, keepdims=True))
    centre = layout.unconstrain(estimate)
    is_bounded = np.isfinite(layout.low)
    draws = []
    for step in _STEP * (root @ noise).T:
        ahead = layout.unconstrain(np.clip(estimate + step, layout.low, layout.high))
        behind = layout.unconstrain(np.clip(estimate - step, layout.low, layout.high))
        change = (ahead - behind) / (2 * _STEP)
        change[is_bounded] = change[is_bounded].clip(-_MAX_CHANGE, _MAX_CHANGE)
        draws += [layout.constrain(centre + change), layout.constrain(centre - change)]
    params = layout.unpack(np.array(draws))
    if fixed:
        FixedParts(layout.parts, fixed).impose_fixed(params)
    return params
