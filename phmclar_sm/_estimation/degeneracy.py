"""Telling the regimes that the data hold from those that chance has lined up."""

import numpy as np

from .._common.arrays import Array
from .._parts.parts import Parts
from .._parts.records import Params, SufficientStats

_NARROW = 0.05  # of the average variance


def narrow(parts: Parts, params: Params, stats: SufficientStats) -> Array:
    """Which regimes are so small and tight that chance may have lined their rows up."""
    few = (stats.count > 0.5) & (stats.count < 8 * parts.emissions.min_rows)
    return few & (parts.emissions.relative_variances(params, stats) < _NARROW)


def collapsed(parts: Parts, params: Params, stats: SufficientStats) -> Array:
    """Which regimes owe their likelihood to fitting a few rows almost exactly."""
    emissions, unknowns = parts.emissions, parts.emissions.min_rows
    ratio, rows = emissions.relative_variances(params, stats), stats.count
    thin = (rows < 2 * unknowns + 1) & (ratio < _NARROW)
    thin |= (rows < 4 * unknowns) & (ratio < _NARROW / 10)
    return emissions.floored(params) | (thin & (rows > 0.5))


def penalised_llf(parts: Parts, params: Params, stats: SufficientStats) -> Array:
    """The log-likelihood, less what narrow regimes could gain by picking scattered rows.

    The narrower a regime, the more places each coefficient, shared or not, can try it in.
    """
    emissions, terms = parts.emissions, len(parts.emissions.terms)
    few = (stats.count > 0.5) & (stats.count < 8 * (terms + emissions.n_series))
    if not few.any():
        return stats.llf
    moves = np.abs(parts.transitions.moves(params, stats)) + 1e-100
    leaving = 1 - np.einsum("...ii->...i", moves) / moves.sum(axis=-1)
    ratio = np.clip(emissions.relative_variances(params, stats), 1e-100, _NARROW)
    return stats.llf - terms * (few * leaving * np.log(_NARROW / ratio)).sum(axis=-1)
