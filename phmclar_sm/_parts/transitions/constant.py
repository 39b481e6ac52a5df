"""Constant transition probabilities, of which some may be forbidden."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._common.arrays import Array
from ..._kernels.transitions import Chain
from .. import probabilities
from ..base import OLD_VALUE_WEIGHT, Coordinates, Direction, Field, number_entries
from ..records import Params, SufficientStats
from .base import SUMMARY_TABLE, Transitions


class ConstantTransitions(Transitions):
    """One transition matrix A for every row.

    The field ``transition``, shape (K, K), is A by [from, to]. ``transition_score`` is the
    derivative of the log-likelihood in A. Times A, it gives the expected number of each move,
    ``sum_t xi_t(i, j)``, with xi as in equation (9) of Dama and Sinoquet.
    """

    def __init__(self, regimes: Sequence[object], allowed: Array) -> None:
        super().__init__(allowed)
        # As in statsmodels, the names run through the origins fastest.
        names = [f"p[{regimes[i]}->{regimes[j]}]" for j, i in np.argwhere(self.is_free.T)]
        self.fields["transition"] = Field(
            number_entries(self.is_free.T).T,
            names,
            regime_axes=2,
            bounds=(0, 1),
            sums_to_one=True,
            summary_table=SUMMARY_TABLE,
        )
        self.stat_shapes["transition_score"] = allowed.shape

    def matrices(self, params: Params, drivers: Array) -> Array:
        return params.transition[..., None, :, :]

    def chain(self, params: Params, drivers: Array) -> Chain:
        no_logits = np.empty((*self.allowed.shape, 0))
        return params.transition.copy(), no_logits, drivers.copy()

    def transition_sums(self, stats: SufficientStats) -> tuple[Array, Array, Array]:
        return stats.transition_score, np.empty((0, 0, 0)), np.empty((0, 0, 0, 0))

    def add_gradient(
        self, gradient: Array, matrices: Array, drivers: Array, stats: SufficientStats
    ) -> None:
        stats.transition_score += gradient.sum(axis=1)

    def add_moves(
        self, count: float, params: Params, drivers: Array, stats: SufficientStats
    ) -> None:
        counts = count * len(drivers) * self.allowed
        # A move that the user has fixed at zero gets none.
        is_possible = params.transition > probabilities.MIN_PROBABILITY / 2
        stats.transition_score += counts / np.where(is_possible, params.transition, np.inf)

    def expected_moves(self, params: Params, stats: SufficientStats) -> Array:
        return params.transition * stats.transition_score

    def typical_weights(self, params: Params, mean_drivers: Array) -> Array:
        return params.transition

    def set_typical_weights(self, weights: Array, mean_drivers: Array, params: Params) -> None:
        params.transition = weights * self.allowed

    def set_defaults(self, params: Params) -> None:
        params.transition = probabilities.normalise(self.allowed, self.allowed)

    def m_step(self, params: Params, stats: SufficientStats, out: Params) -> None:
        """Set A_ij in proportion to the expected number of moves from i to j.

        This is equation (17) of Dama and Sinoquet; ``enforce_bounds`` normalises the rows. A
        stationary initial distribution adds its own derivative to the counts, and can make a rare
        move's count negative. That move then shrinks a hundredfold.
        """
        moves = self.expected_moves(params, stats)
        row_totals = np.abs(moves).sum(axis=-1, keepdims=True)
        moves = np.where(moves < 0, 0.01 * params.transition * row_totals, moves)
        out.transition = moves + OLD_VALUE_WEIGHT * params.transition

    def enforce_bounds(self, params: Params) -> None:
        params.transition = probabilities.normalise(params.transition, self.allowed)

    def gradient(self, params: Params, stats: SufficientStats, out: Params) -> None:
        out.transition = stats.transition_score * self.allowed

    def coordinates(self, params: Params, stats: SufficientStats) -> dict[str, Coordinates]:
        rows = probabilities.simplex_coordinates(
            params.transition, stats.transition_score, self.allowed
        )
        return {"transition": rows}

    def step_off_bounds(
        self, params: Params, stats: SufficientStats, gradient: Params, out: Params
    ) -> None:
        out.transition = probabilities.simplex_step_off_bounds(
            params.transition, gradient.transition
        )

    def from_public(self, params: Params) -> None:
        remainder = 1 - params.transition.sum(axis=-1)
        params.transition[(..., *self.baseline)] = np.maximum(remainder, 0)

    def gradient_to_public(self, params: Params, gradient: Params) -> None:
        gradient.transition -= gradient.transition[(..., *self.baseline, None)]

    def directions(self, params: Params, stats: SufficientStats) -> Iterator[Direction]:
        return probabilities.simplex_directions(
            "transition", params.transition, stats.transition_score, self.allowed
        )
