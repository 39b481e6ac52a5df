"""BFGS for a batch of starts at once, for objectives to which EM does not apply.

scipy's optimisers take one start at a time, and on short data nearly all of an evaluation is then
overhead. Here every member takes one trial step in each evaluation of the batch. With g the
gradient and H the approximate inverse of minus the Hessian, the step is ``s = length H g``. If it
gains enough, it is accepted, and with ``y = g_old - g_new`` and ``r = 1 / (y's)``::

    H = (I - r s y') H (I - r y s') + r s s'

Otherwise it is shortened. These are algorithms 6.1 and 3.1 of Nocedal and Wright (2006).
"""

import numpy as np

from .._common.arrays import Array
from .._parts.records import Params
from .objective import Evaluation, Objective
from .reparametrisation import Reparametrisation

_SUFFICIENT_GAIN = 1e-4  # as a share of the gain that the gradient predicts
_MIN_LENGTH = 1e-6  # a member whose step must be shorter than this has stopped
_MAX_HESSIAN_VALUES = 1 << 24  # in the members that run at once


def _dot(left: Array, right: Array) -> Array:
    return np.einsum("bi,bi->b", left, right)


def _update_inverses(inverses: Array, members: Array, steps: Array, changes: Array) -> None:
    """Apply the BFGS update to some members' H, in place, as the sum of two outer products."""
    for member, s, y in zip(members, steps, changes):
        inverse = inverses[member]
        r = 1 / (y @ s)
        product = inverse @ y
        u = r * (0.5 * (1 + r * (y @ product)) * s - product)
        inverse += np.array([u, s]).T @ np.array([s, u])


def _run(objective: Objective, starts: Params, maxiter: int, tol: float) -> Evaluation:
    current = objective.evaluate(starts.copy())
    coordinates = Reparametrisation(objective, current)
    n_members = len(starts)
    z = np.zeros((n_members, coordinates.size))
    _, chain_rule = coordinates.at(z)
    field_gradients = objective.gradient(current)
    gradients = chain_rule(field_gradients)
    inverses = np.tile(np.eye(coordinates.size), (n_members, 1, 1))
    directions = gradients.copy()
    lengths = np.minimum(1, 1 / np.sqrt(_dot(gradients, gradients)))  # at most one standard error

    for _ in range(maxiter):
        is_steep = np.abs(gradients).max(axis=1) > tol * np.sqrt(objective.nobs)
        is_active = is_steep & (lengths > _MIN_LENGTH)
        active = np.flatnonzero(is_active)
        if not len(active):
            break
        steps = np.where(is_active[:, None], lengths[:, None] * directions, 0)
        params, chain_rule = coordinates.at(z + steps)
        trial = objective.of_members(active).evaluate(params[active])
        field_gradients.values[active] = objective.gradient(trial).values
        trial_gradients = chain_rule(field_gradients)

        gains = np.full(n_members, -np.inf)
        gains[active] = trial.value - current.value[active]
        predicted = _dot(gradients, steps)
        accepted = (gains > _SUFFICIENT_GAIN * predicted) & np.isfinite(trial_gradients).all(axis=1)
        changes = gradients - trial_gradients
        # Where the objective is not concave along the step, H stays, and the next step is longer.
        is_concave = accepted & (_dot(changes, steps) > 1e-3 * predicted)
        _update_inverses(
            inverses, np.flatnonzero(is_concave), steps[is_concave], changes[is_concave]
        )
        current[np.flatnonzero(accepted)] = trial[accepted[active]]
        z[accepted] += steps[accepted]
        gradients[accepted] = trial_gradients[accepted]
        directions = (inverses @ gradients[..., None])[..., 0]

        # A rejected step shrinks to the top of the parabola through its gain and its first slope.
        shorter = np.fmin(np.fmax(0.5 * predicted / (predicted - gains), 0.1), 0.5)
        next_gain = _dot(gradients, directions)
        usual = np.minimum(1, 4 * gains / next_gain)  # section 3.5 of Nocedal and Wright
        lengths = np.select(
            [is_concave, accepted, is_active], [usual, 2 * lengths, shorter * lengths], lengths
        )
    return Evaluation(current.params, current.stats, current.value)


def run_bfgs_batch(objective: Objective, starts: Params, maxiter: int, tol: float) -> Evaluation:
    """Iterate each start until its gradient is below ``tol``, or for ``maxiter`` evaluations.

    The objective must be finite at every start.
    """
    n_at_once = max(_MAX_HESSIAN_VALUES // starts.values.shape[1] ** 2, 1)
    batches = [slice(first, first + n_at_once) for first in range(0, len(starts), n_at_once)]
    with np.errstate(all="ignore"):  # a trial step may reach absurd points
        return Evaluation.join(
            [_run(objective.of_members(batch), starts[batch], maxiter, tol) for batch in batches]
        )
