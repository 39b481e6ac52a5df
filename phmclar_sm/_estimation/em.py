"""EM: one run that never falls, or an accelerated batch of runs."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._common.arrays import Array
from .._parts.parts import Parts
from .._parts.records import Params, SufficientStats
from .likelihood import Likelihood


@dataclass
class Run:
    """The state of one climb. ``params`` and ``stats`` are batches of one."""

    params: Params
    stats: SufficientStats
    callback: Callable[[Params], object] | None = None
    trace: list[float] = field(default_factory=list)
    converged: bool = False

    def __post_init__(self) -> None:
        self._record()

    def _record(self) -> None:
        self.trace.append(float(getattr(self.stats, "joint", self.stats.llf)[0]))

    @property
    def llf(self) -> float:
        """The objective reached; ``trace`` holds the joint log-likelihood, which may differ."""
        return float(self.stats.llf[0])

    @property
    def iterations(self) -> int:
        """Steps taken."""
        return len(self.trace) - 1

    def advance(self, params: Params, stats: SufficientStats) -> None:
        """Record one iteration."""
        self.params, self.stats = params, stats
        self._record()
        if self.callback:
            self.callback(params[0])


def _towards(parts: Parts, old: Params, new: Params, fraction: Array) -> Params:
    """Go part of the way, or beyond; what must be positive shrinks at most fourfold more."""
    values = old.values + fraction[:, None] * (new.values - old.values)
    least = 0.25 * np.minimum(old.values, new.values)
    return parts.enforce_bounds(
        old.like(np.maximum(values, least, out=values, where=parts.positive))
    )


def _distance(parts: Parts, old: Params, new: Params) -> float:
    """The largest change in a parameter, against its own scale."""
    change = old.like(np.abs(new.values - old.values))
    for part in parts:
        part.scale_change(new, change)
    return float(change.values.max())


def step(likelihood: Likelihood, run: Run) -> float:
    """One iteration that does not lower the likelihood; returns the size of the full step."""
    old = run.params
    trial = target = likelihood.m_step(old, run.stats)
    for halvings in range(1, 30):
        stats = likelihood.e_step(trial)
        if stats.llf[0] >= run.llf - likelihood.rounding(run.llf):
            run.advance(trial, stats)
            break
        trial = _towards(likelihood.parts, old, target, np.array([0.5**halvings]))
    else:
        run.advance(old, run.stats)
    return _distance(likelihood.parts, old, target)


def run_em(likelihood: Likelihood, run: Run, maxiter: int, tol: float) -> None:
    """Plain EM, until no parameter moves by ``tol``."""
    while run.iterations < maxiter and not run.converged:
        run.converged = step(likelihood, run) < tol


def _expect_or_fail(likelihood: Likelihood, params: Params) -> SufficientStats:
    """A wild start can overflow in any of its sums. Its likelihood then counts as zero."""
    with np.errstate(over="ignore", invalid="ignore"):
        stats = likelihood.e_step(params)
    stats.llf[~np.isfinite(stats.values).all(axis=1)] = -np.inf
    return stats


def run_em_batch(
    likelihood: Likelihood, params: Params, passes: int, gain: float, accelerate: bool = True
) -> tuple[Params, SufficientStats]:
    """Climb a batch for some E-steps, retiring a member once a step gains less than ``gain``.

    With ``accelerate``, a member lengthens its steps for as long as that pays.
    """
    parts, params = likelihood.parts, params.copy()
    stats = _expect_or_fail(likelihood, params)
    active, length = np.flatnonzero(np.isfinite(stats.llf)), np.ones(len(params))
    for _ in range(passes):
        if not len(active):
            break
        old, tried = params[active], length[active]
        trial = _towards(parts, old, likelihood.m_step(old, stats[active]), tried)
        new = _expect_or_fail(likelihood, trial)
        rise = new.llf - stats.llf[active]
        rose = rise >= -likelihood.rounding(new.llf)
        rose &= np.isfinite(new.llf)
        params.values[active[rose]] = trial.values[rose]
        stats.values[active[rose]] = new.values[rose]
        longer = np.minimum(1.5 * tried, 20 if accelerate else 1)
        length[active] = np.where(rose, longer, np.minimum(tried / 2, 1))
        active = active[~(rose & (rise < gain))]
    return params, stats
