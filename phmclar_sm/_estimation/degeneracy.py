"""Detect collapsed and spurious regimes.

The likelihood of a mixture is unbounded: a regime can fit a few rows exactly as its variance goes
to zero. Near such a collapse lie spurious optima, in which a regime with a small variance holds a
few rows that lie close to a hyperplane by chance (McLachlan and Peel, 2000).
"""

import numpy as np

from .._common.arrays import Array
from .._parts.parts import Parts
from .objective import Evaluation

_NARROW = 0.05  # a variance below this share of the average one is suspect
_FEW_ROWS = 8  # for each parameter of a regime
_EMPTY = 0.5  # expected rows, below which a regime is unused rather than spurious


def is_narrow(parts: Parts, fit: Evaluation) -> Array:
    """Return which regimes have few rows and a small variance, shape (n_members, K)."""
    n_rows = fit.stats.count
    has_few_rows = (n_rows > _EMPTY) & (n_rows < _FEW_ROWS * parts.emissions.equations.min_rows)
    return has_few_rows & (parts.emissions.relative_variances(fit.params, fit.stats) < _NARROW)


def is_collapsed(parts: Parts, fit: Evaluation) -> Array:
    """Return which regimes fit a few rows almost exactly, shape (n_members, K)."""
    n_rows = fit.stats.count
    min_rows = parts.emissions.equations.min_rows
    variance = parts.emissions.relative_variances(fit.params, fit.stats)
    overfits = (n_rows < 2 * min_rows + 1) & (variance < _NARROW)
    overfits |= (n_rows < 4 * min_rows) & (variance < _NARROW / 10)
    return parts.emissions.is_floored(fit.params) | (overfits & (n_rows > _EMPTY))


def penalised_value(parts: Parts, fit: Evaluation) -> Array:
    """Return each member's objective, less what its narrow regimes could gain by chance.

    A regime with few rows and relative variance v < 0.05 costs ``m q log(0.05 / v)``. The narrower
    it is, the more distinct hyperplanes its m coefficients can choose among. q is its probability
    of leaving, as scattered rows are easier to find by chance than a run of consecutive ones.
    """
    _, n_series, n_terms = parts.emissions.equations.shape
    n_rows = fit.stats.count
    has_few_rows = (n_rows > _EMPTY) & (n_rows < _FEW_ROWS * (n_terms + n_series))
    if not has_few_rows.any():
        return fit.value
    moves = np.abs(parts.transitions.expected_moves(fit.params, fit.stats)) + 1e-100
    leaving = 1 - np.einsum("...ii->...i", moves) / moves.sum(axis=-1)
    variance = np.clip(parts.emissions.relative_variances(fit.params, fit.stats), 1e-100, _NARROW)
    return fit.value - n_terms * (has_few_rows * leaving * np.log(_NARROW / variance)).sum(axis=-1)


def rank_keys(parts: Parts, fit: Evaluation) -> list[tuple[int, float]]:
    """Return keys that sort a batch best first: fewest collapsed regimes, then penalised value."""
    is_finite = np.isfinite(fit.value)
    n_collapsed = np.full(len(fit), parts.n_regimes + 1)
    value = fit.value.copy()
    finite = fit[is_finite]
    n_collapsed[is_finite] = is_collapsed(parts, finite).sum(axis=1)
    value[is_finite] = penalised_value(parts, finite)
    return list(zip(n_collapsed.tolist(), (-value).tolist()))
