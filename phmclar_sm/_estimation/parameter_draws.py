"""Draws of the parameters from their sampling law."""

from collections.abc import Mapping

import numpy as np

from .._common.arrays import Array
from .._parts.fixed_parameters import FixedParts
from .._parts.layout import ParameterLayout
from .._parts.records import Params

DRAWS = 200
_STEP = 1e-6
_REACH = 10  # in the log or logit of a bounded parameter, whose error near its bound is huge there


def draw_parameters(
    vector: ParameterLayout, estimate: Array, root: Array, fixed: Mapping[str, float]
) -> Params:
    """Seeded pairs of opposite draws, normal on the unconstrained scale.

    ``root`` times its transpose is the covariance of ``estimate``.
    """
    noise = np.random.default_rng(0).standard_normal((root.shape[1], DRAWS // 2))
    centre, bounded, draws = vector.unconstrain(estimate), np.isfinite(vector.low), []
    for step in _STEP * (root @ (noise / np.sqrt((noise**2).mean(axis=1, keepdims=True)))).T:
        ahead, behind = (
            np.clip(estimate + side * step, vector.low, vector.high) for side in (1, -1)
        )
        change = (vector.unconstrain(ahead) - vector.unconstrain(behind)) / (2 * _STEP)
        change[bounded] = change[bounded].clip(-_REACH, _REACH)
        draws += [vector.constrain(centre + side * change) for side in (1, -1)]
    params = vector.unpack(np.array(draws))
    if fixed:
        FixedParts(vector.parts, fixed).impose_fixed(params)
    return params
