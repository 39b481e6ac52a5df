"""The shrinkage prior, which pulls every regime towards the whole sample.

For a shrinkage of n rows, and T rows with a density, its log density is::

    (1 / T) sum_t [ n sum_k log f_t(k)  +  (1 / 2) sum over allowed moves of log A_t[i, j] ]

So each regime also sees every row with the weight n / T, and each allowed move half a time. The
prior has the form of a complete-data log-likelihood, so it adds to the sufficient statistics, and
the M-step needs no change. It is close to the quasi-Bayesian estimator of Hamilton (1991).

In the mean form, f_t(k) is the density of the state that has stayed in regime k.
"""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Array
from .._parts.parts import Parts
from .._parts.probabilities import MIN_PROBABILITY
from .._parts.records import Params, SufficientStats
from .._samples.sample import Sample

_MOVE_COUNT = 0.5
_MAX_MEMBERS = 64  # at a time, which bounds the memory


@dataclass(frozen=True)
class Prior:
    """The prior of a shrinkage of n rows, on data that have ``nobs`` = T rows with a density."""

    parts: Parts
    shrinkage: float
    nobs: int

    @property
    def state_weights(self) -> Array:
        """The weight that each state gives to every row, shape (n_states, 1)."""
        state_map = self.parts.emissions.state_map
        weights = np.zeros((state_map.n_states, 1))
        weights[state_map.staying_states] = self.shrinkage / self.nobs
        return weights

    def log_density(self, sample: Sample, rows: slice, params: Params) -> Array:
        """Return each row's term of the log density, shape (n_members, n_rows)."""
        log_densities = self.parts.emissions.log_evidence(sample, rows, params)
        of_series = (self.state_weights * log_densities).sum(axis=1)
        matrices = self.parts.transitions.matrices(params, sample.drivers[rows])
        log_moves = np.log(np.maximum(matrices, MIN_PROBABILITY))
        of_moves = (log_moves * self.parts.transitions.allowed).sum(axis=(-2, -1))
        return of_series + _MOVE_COUNT / self.nobs * of_moves * sample.has_density[rows]


def prior_stats(sample: Sample, prior: Prior, params: Params) -> SufficientStats:
    """Return one partition's share of the prior's statistics, with its log density as ``llf``."""
    parts = prior.parts
    all_stats = parts.stats.zeros(len(params))
    for first in range(0, len(params), _MAX_MEMBERS):
        batch = params[first : first + _MAX_MEMBERS]
        stats = all_stats[first : first + _MAX_MEMBERS]
        for rows in parts.blocks(sample, len(batch)):
            has_density = sample.has_density[rows]
            stats.llf += prior.log_density(sample, rows, batch).sum(axis=1)
            weights = np.tile(prior.state_weights, (len(batch), 1, len(has_density)))
            parts.emissions.accumulate(sample, rows, batch, weights, stats)
            drivers = sample.drivers[rows][has_density]
            parts.transitions.add_moves(_MOVE_COUNT / prior.nobs, batch, drivers, stats)
    return all_stats
