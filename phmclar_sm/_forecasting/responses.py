"""Expected responses to shocks, for many sets of parameters at once.

Given the regimes the model is linear. So the response to a shock is the mean forecast of the model
without its constant, trend and regressors, from lags that hold only the shock. That needs the
means of the recursion in ``_kernels.forecast.moments``, and not its costly covariances.

Let ``x_h`` be the response of the lag vector after step h, ``F_j`` the companion matrix of regime
j, and ``q_h(j) = E[x_h 1{S_h = j}]``. Then (Costa, Fragoso and Marques, 2005)

    q_h(j) = F_j sum_i P_h(i, j) q_{h-1}(i),

where ``P_h`` is the transition matrix given the scenario. The expected response of the series is
the first block of ``sum_j q_h(j)``. A shock does not change the probabilities of the regimes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common.arrays import TINY, Array


@dataclass(frozen=True, eq=False)
class Responses:
    """The responses to some shocks, under each member of a batch of parameters.

    Attributes
    ----------
    start_regimes : (n_starts,) of int
        The regimes in which the shocks strike, at step zero.
    impacts : (n_members, n_starts, n_series, n_shocks)
        What each shock adds to each series at step zero.
    ar : (n_members, n_regimes, n_series, n_lags)
        The coefficients of the lags.
    transitions : (n_members, n_regimes, n_regimes)
        The transition matrices, before any scenario.
    scenario : (n_steps, n_regimes)
        The weight of each regime at steps 1 to ``n_steps``. A row of ones says nothing.
    """

    start_regimes: Array
    impacts: Array
    ar: Array
    transitions: Array
    scenario: Array

    @cached_property
    def _backward(self) -> Array:
        """The probability of the scenario from each step on, given the regime at that step.

        It is known up to a factor. The shape is (n_steps, n_members, n_regimes).
        """
        n_members, n_regimes, _ = self.transitions.shape
        backward = np.empty((len(self.scenario), n_members, n_regimes))
        later = np.ones((n_members, n_regimes))
        for step in reversed(range(len(self.scenario))):
            weights = self.scenario[step] * later
            backward[step] = weights / np.maximum(weights.max(axis=1, keepdims=True), TINY)
            later = np.einsum("nij,nj->ni", self.transitions, backward[step])
        return backward

    def _conditional_transitions(self, step: int) -> Array:
        """Compute ``P_step``. A regime from which the scenario is impossible has a row of zeros."""
        weights = self.transitions * self._backward[step - 1, :, None]
        totals = weights.sum(axis=2, keepdims=True)
        return weights / np.where(totals > 0, totals, 1)

    def first_impossible_step(self) -> int | None:
        """Find the step at which the first member cannot follow the scenario from any start."""
        is_reached = np.isin(np.arange(self.scenario.shape[1]), self.start_regimes)
        for step, weights in enumerate(self.scenario, 1):
            is_reached = (self.transitions[0, is_reached] > 0).any(axis=0) & (weights > 0)
            if not is_reached.any():
                return step
        return None

    def by_step(self, cumulative: bool = False) -> Iterator[Array]:
        """Yield the responses at steps 0 to ``n_steps``, or their running sums.

        Each is shaped as ``impacts``. It is NaN where the scenario is impossible.
        """
        n_members, n_starts, n_series, n_shocks = self.impacts.shape
        _, n_regimes, _, n_lags = self.ar.shape
        response = self.impacts.copy()
        if len(self.scenario):
            is_possible = self._conditional_transitions(1)[:, self.start_regimes].sum(axis=2) > 0
            response[~is_possible] = np.nan
        yield response

        # q has the axes member, current regime, lag vector, starting regime and shock.
        q = np.zeros((n_members, n_regimes, max(n_lags, n_series), n_starts, n_shocks))
        for start, regime in enumerate(self.start_regimes):
            q[:, regime, :n_series, start] = response[:, start]
        total = response
        for step in range(1, len(self.scenario) + 1):
            with np.errstate(over="ignore", invalid="ignore"):  # callers check the responses
                from_previous = self._conditional_transitions(step).swapaxes(1, 2)
                mixed = from_previous @ q.reshape(n_members, n_regimes, -1)
                mixed = mixed.reshape(n_members, n_regimes, -1, n_starts * n_shocks)
                row = self.ar @ mixed[:, :, :n_lags]
                q = np.concatenate([row, mixed[:, :, :-n_series]], axis=2)
                response = row.sum(axis=1).reshape(n_members, n_series, n_starts, n_shocks)
                response = np.where(is_possible[..., None, None], response.swapaxes(1, 2), np.nan)
                total = total + response
            yield total if cumulative else response
