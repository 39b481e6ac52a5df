"""Quasi-Newton convergence on the analytic score."""

import numpy as np
from scipy.optimize import minimize

from .._common.arrays import Array
from .._parts.base import Direction
from .._parts.records import Params, SufficientStats
from . import em
from .likelihood import Likelihood
from .reparametrisation import Reparametrisation

_DENSE_LIMIT = 300  # coordinates beyond which BFGS's own algebra costs more than it saves
_ROUND = 100  # iterations in one set of coordinates
_CREEP = 1e4


def _is_flat(likelihood: Likelihood, run: em.Run, tol: float) -> bool:
    """Whether the score is too small to move a parameter by ``tol`` in standard units."""
    params, stats = run.params[0], run.stats[0]
    coordinates = Reparametrisation(likelihood, params, stats)
    slope = coordinates.at(np.zeros(coordinates.size))[1](likelihood.gradient(params, stats))
    return bool(np.abs(slope).max() < tol * np.sqrt(likelihood.nobs))


def _release(likelihood: Likelihood, run: em.Run) -> bool:
    """Lift probabilities that are stuck near zero although the likelihood wants them larger."""
    parts, lift = likelihood.parts, run.params.zeros(1)
    slope = likelihood.gradient(run.params, run.stats)
    for part in parts:
        part.step_off_bounds(run.params, run.stats, slope, lift)
    if not lift.values.any():
        return False
    sizes = np.array([[0.3], [0.03], [0.003]])
    trials = parts.enforce_bounds(lift.like(run.params.values + sizes * lift.values))
    stats = likelihood.e_step(trials)
    best = [int(np.argmax(stats.llf))]
    if stats.llf[best[0]] <= run.llf + 1e-7 + likelihood.rounding(run.llf):
        return False
    run.advance(trials[best], stats[best])
    return True


def _leaps(likelihood: Likelihood, run: em.Run) -> list[Direction]:
    return [
        leap
        for part in likelihood.parts
        for leap in part.separation_steps(run.params[0], run.stats[0])
    ]


def _leap(likelihood: Likelihood, run: em.Run) -> bool:
    """Take the parts' long steps, if any pays: the best one, or all that do together."""
    params, parts = run.params[0], likelihood.parts
    if not (leaps := _leaps(likelihood, run)):
        return False
    steps = np.array([params.zeros().filled({leap.field: leap.step}).values for leap in leaps])
    gains = (
        likelihood.e_step(parts.enforce_bounds(params.like(params.values + steps))).llf - run.llf
    )
    paying = gains > 1e-7 + likelihood.rounding(run.llf)
    if not paying.any():
        return False
    steps = np.array([steps[np.nanargmax(gains)], steps[paying].sum(axis=0)])
    trials = parts.enforce_bounds(params.like(params.values + steps))
    stats = likelihood.e_step(trials)
    run.advance(trials[best := [int(np.nanargmax(stats.llf))]], stats[best])
    return True


def _quasi_newton(
    likelihood: Likelihood, run: em.Run, method: str, maxiter: int, tol: float
) -> None:
    coordinates, base = Reparametrisation(likelihood, run.params[0], run.stats[0]), run.llf
    seen: dict[bytes, tuple[Params, SufficientStats]] = {}

    def objective(z: Array) -> tuple[float, Array]:
        params, pull = coordinates.at(z)
        stats = likelihood.e_step(params[None])
        seen[z.tobytes()] = params[None], stats
        if not np.isfinite(stats.values).all():
            return 1e100, np.zeros_like(z)
        return base - stats.llf[0], -pull(likelihood.gradient(params, stats[0]))

    def accept(z: Array) -> None:
        if z.tobytes() not in seen:
            objective(z)
        run.advance(*seen[z.tobytes()])
        seen.clear()

    options = {"maxiter": maxiter - run.iterations, "gtol": 0.2 * tol * np.sqrt(likelihood.nobs)}
    if method == "lbfgs" or (method == "auto" and coordinates.size > _DENSE_LIMIT):
        solver, options = "L-BFGS-B", options | {"ftol": 0.0, "maxcor": 30}
    else:
        solver = "BFGS"
    with np.errstate(all="ignore"):  # a line search may probe absurd points
        start = np.zeros(coordinates.size)
        minimize(objective, start, jac=True, method=solver, callback=accept, options=options)


def converge(likelihood: Likelihood, run: em.Run, method: str, maxiter: int, tol: float) -> None:
    """Climb until the score vanishes, no progress is left, or ``maxiter`` is reached.

    The coordinates are renewed whenever the optimiser stops short. "auto" takes EM steps in
    between, which finish closed-form problems exactly and need no line search.
    """
    idle = 0
    while run.iterations < maxiter and idle < 3:
        before, begun = run.llf, run.iterations
        for _ in range(min(2 * 5**idle, maxiter - run.iterations) if method == "auto" else 0):
            em.step(likelihood, run)
        if run.iterations < maxiter and not _is_flat(likelihood, run, tol):
            _quasi_newton(likelihood, run, method, min(maxiter, run.iterations + _ROUND), tol)
        while (
            run.iterations < maxiter
            and not _is_flat(likelihood, run, tol)
            and _leap(likelihood, run)
        ):
            pass
        if run.iterations < maxiter and _release(likelihood, run):
            continue
        # An optimum at infinity is never reached, so there a long climb that gains little will do.
        creeps = run.iterations - begun >= _ROUND and run.llf - before < _CREEP * tol
        if (creeps and _leaps(likelihood, run)) or _is_flat(likelihood, run, tol):
            run.converged = True
            return
        idle = 0 if run.llf > before + 100 * likelihood.rounding(before) else idle + 1
