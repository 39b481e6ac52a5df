"""The M-step, for a batch of parameters in standard units.

Each update is exact where a closed form exists. The others (a stationary start, driven
transitions, df) step uphill, and EM shortens a step that overshoots.
"""

import numpy as np

from .._common.arrays import Array
from .._parts.records import Params, Spec, Sums
from .score import coef_information, label_counts, pool_coefs, tail_information, tail_score

# An allowed move keeps this much probability, so that a later label or scenario may still use it.
PROBABILITY_FLOOR = 1e-12
VARIANCE_FLOOR = 1e-10  # relative to the residual variance of a single regression
TAIL_RANGE = 1 / 500, 1 / 2.05
_INERTIA = 1e-11  # weight of the old value, which decides when a regime has no rows


def label_error_range(spec: Spec) -> tuple[float, float]:
    """Bounds of an estimated error rate."""
    return PROBABILITY_FLOOR, spec.chance - 1e-6


def _to_law(weights: Array, allowed: Array | bool = True) -> Array:
    law = np.maximum(weights / weights.sum(axis=-1, keepdims=True), PROBABILITY_FLOOR) * allowed
    return law / law.sum(axis=-1, keepdims=True)


def constrain(spec: Spec, params: Params) -> Params:
    """Move parameters, in place, inside the ranges that estimation keeps to."""
    if not spec.drivers:
        params.transition[...] = _to_law(params.transition, spec.allowed)
    if spec.start == "estimated":
        params.initial[...] = _to_law(params.initial)
    np.maximum(params.scale2, VARIANCE_FLOOR, out=params.scale2)
    if spec.student:
        params.tail[...] = np.clip(params.tail, *TAIL_RANGE)
    if spec.label_error is None:
        params.label_error[...] = np.clip(params.label_error, *label_error_range(spec))
    return params


def update_regression(spec: Spec, params: Params, sums: Sums) -> None:
    """Joint weighted least squares, in place.

    The sums hold residuals rather than the series, so the solve gives a correction and keeps its
    precision however small the errors are beside the level.
    """
    score = pool_coefs(spec, sums.cross / params.scale2[..., None])
    step = np.linalg.solve(coef_information(spec, params, sums), score[..., None])[:, spec.slots]
    explained = (step * (2 * sums.cross[..., None] - sums.gram @ step)).sum(axis=(-2, -1))
    square, weight = np.maximum(sums.square - explained, 0), sums.weight
    if not spec.switching_variance:
        square, weight = square.sum(axis=1, keepdims=True), weight.sum(axis=1, keepdims=True)
    params.coef += step[..., 0]
    # Dividing by the t weights, not the count, has the same fixed point and gets there sooner.
    params.scale2[...] = (square + _INERTIA * params.scale2) / (weight + _INERTIA)


def _update_transitions(spec: Spec, params: Params, sums: Sums) -> None:
    if spec.drivers:
        size = np.trace(sums.logit_info, axis1=-2, axis2=-1)[..., None, None]
        info = sums.logit_info + (1e-3 + 1e-10 * size) * np.eye(spec.drivers)
        step = np.linalg.solve(info, sums.logit_score[..., None])[..., 0]
        params.logits += step / np.maximum(1, np.linalg.norm(step, axis=-1, keepdims=True) / 2)
        return
    moves = params.transition * sums.transition
    # The stationary start's term can outweigh a rare move's count.
    total = np.abs(moves).sum(axis=-1, keepdims=True)
    moves = np.where(moves < 0, 0.01 * params.transition * total, moves)
    params.transition[...] = moves + _INERTIA * params.transition


def maximise(spec: Spec, params: Params, sums: Sums) -> Params:
    """The next EM iterate."""
    out = params.copy()
    _update_transitions(spec, out, sums)
    update_regression(spec, out, sums)
    if spec.start == "estimated":
        out.initial *= sums.initial + _INERTIA
    if spec.student:
        out.tail += np.clip(tail_score(params, sums) / tail_information(params, sums), -0.1, 0.1)
    if spec.label_error is None:
        right, wrong = label_counts(sums)
        out.label_error[...] = wrong / (right + wrong + _INERTIA)
    return constrain(spec, out)
