"""Convergence by quasi-Newton steps on the analytic gradient, which EM approaches only slowly."""

import numpy as np
from scipy.optimize import minimize

from .._common.arrays import Array
from .._parts.records import Params
from .em import Run, em_iteration
from .objective import Evaluation, Objective
from .reparametrisation import Reparametrisation

_MAX_DENSE = 300  # coordinates, beyond which BFGS's own algebra costs more than it saves
_ROUND = 100  # iterations before the coordinates are renewed
_MAX_IDLE_ROUNDS = 3
_MIN_GAIN = 1e-7  # that a step off a bound, or towards infinity, must bring
_SLOW_GAIN = 1e4  # times `tol`: a whole round that gains less is approaching a limit


def _has_small_gradient(objective: Objective, run: Run, tol: float) -> bool:
    """Return whether the gradient is too small to move a parameter by ``tol`` in standard units."""
    coordinates = Reparametrisation(objective, run.current)
    _, chain_rule = coordinates.at(np.zeros((1, coordinates.size)))
    gradient = chain_rule(objective.gradient(run.current))
    return bool(np.abs(gradient).max() < tol * np.sqrt(objective.nobs))


def _try_steps(objective: Objective, run: Run, steps: Array) -> tuple[Evaluation, Array]:
    """Evaluate some steps from the latest iterate, and return which of them gain."""
    params = run.current.params
    trials = objective.evaluate(
        objective.parts.enforce_bounds(params.with_values(params.values + steps))
    )
    return trials, trials.value > run.value + _MIN_GAIN + objective.rounding_error(run.value)


def _take_best_step(objective: Objective, run: Run, steps: Array) -> bool:
    """Take the best of some steps if it gains, and return whether it does."""
    trials, gains = _try_steps(objective, run, steps)
    if gains.any():
        run.advance(trials[[int(np.argmax(trials.value))]])
    return bool(gains.any())


def _step_off_bounds(objective: Objective, run: Run) -> bool:
    """Free the probabilities that are stuck near zero although their gradient is positive."""
    params, stats = run.current.params, run.current.stats
    gradient = objective.gradient(run.current)
    step = params.zeros(1)
    for part in objective.parts:
        part.step_off_bounds(params, stats, gradient, step)
    lengths = np.array([[0.3], [0.03], [0.003]])
    return bool(step.values.any()) and _take_best_step(objective, run, lengths * step.values)


def _separation_steps(objective: Objective, run: Run) -> list[Params]:
    return objective.parts.transitions.separation_steps(run.current.params[0], run.current.stats[0])


def _step_towards_infinity(objective: Objective, run: Run) -> bool:
    """Take the best long step towards an optimum at infinity, or all that gain together."""
    steps = np.array([step.values for step in _separation_steps(objective, run)])
    if not len(steps):
        return False
    trials, gains = _try_steps(objective, run, steps)
    choices = np.array([steps[np.argmax(trials.value)], steps[gains].sum(axis=0)])
    return bool(gains.any()) and _take_best_step(objective, run, choices)


def _run_bfgs(objective: Objective, run: Run, method: str, maxiter: int, tol: float) -> None:
    """Run scipy's BFGS or L-BFGS in coordinates around the latest iterate."""
    coordinates = Reparametrisation(objective, run.current)
    start_value = run.value
    evaluated: dict[bytes, Evaluation] = {}  # by z, so that an accepted point needs no second pass

    def loss_and_gradient(z: Array) -> tuple[float, Array]:
        params, chain_rule = coordinates.at(z[None])
        trial = evaluated[z.tobytes()] = objective.evaluate(params)
        if trial.value[0] == -np.inf:
            return 1e100, np.zeros_like(z)
        return start_value - trial.value[0], -chain_rule(objective.gradient(trial))[0]

    def accept(z: Array) -> None:
        if z.tobytes() not in evaluated:
            loss_and_gradient(z)
        run.advance(evaluated[z.tobytes()])
        evaluated.clear()

    solver = "BFGS"
    options = {"maxiter": maxiter - run.n_iterations, "gtol": 0.2 * tol * np.sqrt(objective.nobs)}
    if method == "lbfgs" or (method == "auto" and coordinates.size > _MAX_DENSE):
        solver = "L-BFGS-B"
        options |= {"ftol": 0.0, "maxcor": 30}
    origin = np.zeros(coordinates.size)
    with np.errstate(all="ignore"):  # a line search may probe absurd points
        minimize(
            loss_and_gradient, origin, jac=True, method=solver, callback=accept, options=options
        )


def converge(objective: Objective, run: Run, method: str, maxiter: int, tol: float) -> None:
    """Iterate until the gradient vanishes, no progress is left, or ``maxiter`` is reached.

    Each round runs BFGS in new coordinates, and then tries the steps that gradients miss: towards
    an optimum at infinity, and off a bound. The method "auto" begins each round with EM steps,
    which solve closed-form problems exactly and need no line search.
    """

    def should_continue() -> bool:
        return run.n_iterations < maxiter and not _has_small_gradient(objective, run, tol)

    idle_rounds = 0
    while run.n_iterations < maxiter and idle_rounds < _MAX_IDLE_ROUNDS:
        start_value, start_iteration = run.value, run.n_iterations
        if method == "auto":
            for _ in range(min(2 * 5**idle_rounds, maxiter - run.n_iterations)):
                em_iteration(objective, run)
        if should_continue():
            _run_bfgs(objective, run, method, min(maxiter, run.n_iterations + _ROUND), tol)
        while _separation_steps(objective, run) and should_continue():
            if not _step_towards_infinity(objective, run):
                break
        if run.n_iterations < maxiter and _step_off_bounds(objective, run):
            continue

        gain = run.value - start_value
        is_slow = run.n_iterations - start_iteration >= _ROUND and gain < _SLOW_GAIN * tol
        # An optimum at infinity is never reached, so there a slow round must do.
        if (is_slow and _separation_steps(objective, run)) or _has_small_gradient(
            objective, run, tol
        ):
            run.converged = True
            return
        idle_rounds = 0 if gain > 100 * objective.rounding_error(start_value) else idle_rounds + 1
