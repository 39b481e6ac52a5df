"""The EM algorithm: one run that never falls, or an accelerated batch of runs."""

from collections.abc import Callable

import numpy as np

from .._common.arrays import Array
from .._parts.parts import Parts
from .._parts.records import Params
from .objective import Evaluation, Objective

_MAX_HALVINGS = 29
_GROWTH = 1.5  # of an accelerated step's length, after each success
_MAX_LENGTH = 20.0  # of such a step, in plain EM steps


class Run:
    """The progress of one set of parameters towards an optimum.

    Attributes
    ----------
    current : Evaluation
        The latest iterate, as a batch of one.
    llf_trace : list of float
        The log-likelihood at the start and after each iteration.
    converged : bool
    """

    def __init__(
        self, start: Evaluation, callback: Callable[[Params], object] | None = None
    ) -> None:
        self.current = start
        self.llf_trace = [float(start.stats.llf[0])]
        self.converged = False
        self._callback = callback

    @property
    def value(self) -> float:
        """The objective at the latest iterate."""
        return float(self.current.value[0])

    @property
    def n_iterations(self) -> int:
        """The number of iterations so far."""
        return len(self.llf_trace) - 1

    def advance(self, iterate: Evaluation) -> None:
        """Record one iteration."""
        self.current = iterate
        self.llf_trace.append(float(iterate.stats.llf[0]))
        if self._callback:
            self._callback(iterate.params)


def _scaled_step(parts: Parts, old: Params, new: Params, length: Array) -> Params:
    """Return ``old + length (new - old)`` for each member, kept within bounds.

    A value that must be positive stays above a quarter of the lesser of its two ends.
    """
    values = old.values + length[:, None] * (new.values - old.values)
    floor = 0.25 * np.minimum(old.values, new.values)
    np.maximum(values, floor, out=values, where=parts.is_positive)
    return parts.enforce_bounds(old.with_values(values))


def em_iteration(objective: Objective, run: Run) -> float:
    """Do one M-step and one E-step, and return the M-step's largest change, free of units.

    Some parts' M-steps are Newton steps, which can overshoot. A step that lowers the objective is
    halved until it does not.
    """
    old = run.current.params
    target = objective.m_step(run.current)
    candidate = target
    for halvings in range(1, _MAX_HALVINGS + 1):
        iterate = objective.evaluate(candidate)
        if iterate.value[0] >= run.value - objective.rounding_error(run.value):
            break
        candidate = _scaled_step(objective.parts, old, target, np.array([0.5**halvings]))
    else:
        iterate = run.current
    run.advance(iterate)

    change = old.with_values(np.abs(target.values - old.values))
    objective.parts.emissions.scale_change(target, change)
    return float(change.values.max())


def run_em(objective: Objective, run: Run, maxiter: int, tol: float) -> None:
    """Iterate plain EM until no parameter moves by ``tol``, or ``maxiter`` is reached."""
    while run.n_iterations < maxiter and not run.converged:
        run.converged = em_iteration(objective, run) < tol


def run_em_batch(
    objective: Objective, starts: Params, maxiter: int, min_gain: float, accelerate: bool = True
) -> Evaluation:
    """Iterate EM for a batch of starts at once. A member stops when a step gains little.

    With ``accelerate`` this is adaptive overrelaxation (Salakhutdinov and Roweis, 2003): a member
    lengthens its steps for as long as its objective rises, and returns to plain ones when it falls.
    """
    current = objective.evaluate(starts.copy())
    active = np.flatnonzero(np.isfinite(current.value))
    lengths = np.ones(len(starts))
    max_length = _MAX_LENGTH if accelerate else 1
    for _ in range(maxiter):
        if not len(active):
            break
        old = current[active]
        length = lengths[active]
        stepped = _scaled_step(objective.parts, old.params, objective.m_step(old), length)
        new = objective.evaluate(stepped)

        gain = new.value - old.value
        accepted = gain >= -objective.rounding_error(old.value)
        current[active[accepted]] = new[accepted]
        longer = np.minimum(_GROWTH * length, max_length)
        lengths[active] = np.where(accepted, longer, np.minimum(length / 2, 1))
        active = active[~(accepted & (gain < min_gain))]
    return current
