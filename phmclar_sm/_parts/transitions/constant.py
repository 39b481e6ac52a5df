"""Constant transition probabilities, of which some may be forbidden."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._common.arrays import Array
from ..._kernels.transitions import Chain
from .. import probabilities
from ..base import INERTIA, Coordinates, Direction, Parameter, Part, numbered
from ..records import Params, SufficientStats

TABLE = "Regime transition parameters"


class Transitions(Part):
    """What every kind has: the allowed moves, and the last of each row as its baseline.

    The field ``transition`` has rows "from". The sum of that name is the derivative of ``llf`` in
    the matrix; times the matrix, it gives the expected moves.
    """

    fused = True

    def __init__(self, allowed: Array) -> None:
        k = len(allowed)
        self.allowed = allowed
        self.baseline = np.arange(k), k - 1 - np.argmax(allowed[:, ::-1], axis=1)
        self.free = allowed & (np.arange(k) != self.baseline[1][:, None])

    def matrices(self, params: Params, drivers: Array) -> Array:
        """The matrices into some rows, shape (..., rows, k, k); one row if they are constant."""
        raise NotImplementedError

    def chain(self, params: Params, drivers: Array) -> Chain:
        """One set of parameters, as the kernels take it."""
        raise NotImplementedError

    def move_sums(self, stats: SufficientStats) -> tuple[Array, Array, Array]:
        """Where the backward pass adds up the moves."""
        raise NotImplementedError

    def moves(self, params: Params, stats: SufficientStats) -> Array:
        """About how often each move occurs."""
        raise NotImplementedError

    def add_gradient(
        self, slope: Array, matrices: Array, drivers: Array, stats: SufficientStats
    ) -> None:
        """Add derivatives in the matrices into some rows, given by [member, row, from, to]."""
        raise NotImplementedError

    def typical(self, params: Params, drivers: Array) -> Array:
        """Weights of the moves at these average drivers."""
        raise NotImplementedError

    def set_typical(self, weights: Array, drivers: Array, params: Params) -> None:
        """The inverse of ``typical``, up to ``constrain``."""
        raise NotImplementedError

    def exchangeable_regimes(self) -> Array:
        k = len(self.allowed)
        alike = np.ones((k, k), bool)
        for i, j in np.argwhere(alike & ~self.allowed.all()):
            order = np.arange(k)
            order[[i, j]] = j, i
            alike[i, j] = (self.allowed[np.ix_(order, order)] == self.allowed).all()
        return alike


class ConstantTransitions(Transitions):
    """One matrix for every row."""

    def __init__(self, regimes: Sequence[object], allowed: Array) -> None:
        super().__init__(allowed)
        # statsmodels runs through the origins fastest.
        names = [f"p[{regimes[i]}->{regimes[j]}]" for j, i in np.argwhere(self.free.T)]
        self.parameters = {
            "transition": Parameter(numbered(self.free.T).T, names, 2, (0, 1), True, TABLE)
        }
        self.stat_shapes = {"transition": allowed.shape}

    def matrices(self, params: Params, drivers: Array) -> Array:
        return params.transition[..., None, :, :]

    def chain(self, params: Params, drivers: Array) -> Chain:
        return params.transition.copy(), np.empty((*self.allowed.shape, 0)), drivers.copy()

    def move_sums(self, stats: SufficientStats) -> tuple[Array, Array, Array]:
        return stats.transition, np.empty((0, 0, 0)), np.empty((0, 0, 0, 0))

    def moves(self, params: Params, stats: SufficientStats) -> Array:
        return params.transition * stats.transition

    def add_gradient(
        self, slope: Array, matrices: Array, drivers: Array, stats: SufficientStats
    ) -> None:
        stats.transition += slope.sum(axis=1)

    def typical(self, params: Params, drivers: Array) -> Array:
        return params.transition

    def set_typical(self, weights: Array, drivers: Array, params: Params) -> None:
        params.transition = weights * self.allowed

    def set_defaults(self, params: Params) -> None:
        params.transition = probabilities.to_law(self.allowed, self.allowed)

    def from_public(self, params: Params) -> None:
        params.transition[(..., *self.baseline)] = np.maximum(1 - params.transition.sum(axis=-1), 0)

    def gradient_to_public(self, params: Params, gradient: Params) -> None:
        gradient.transition -= gradient.transition[(..., *self.baseline, None)]

    def gradient(self, params: Params, stats: SufficientStats, out: Params) -> None:
        out.transition = stats.transition * self.allowed

    def m_step(self, params: Params, stats: SufficientStats, out: Params) -> None:
        moves = self.moves(params, stats)
        # The stationary start's term can outweigh a rare move's count.
        total = np.abs(moves).sum(axis=-1, keepdims=True)
        moves = np.where(moves < 0, 0.01 * params.transition * total, moves)
        out.transition = moves + INERTIA * params.transition

    def enforce_bounds(self, params: Params) -> None:
        params.transition = probabilities.to_law(params.transition, self.allowed)

    def coordinates(self, params: Params, stats: SufficientStats) -> dict[str, Coordinates]:
        found = probabilities.law_coordinates(params.transition, stats.transition, self.allowed)
        return {"transition": found}

    def step_off_bounds(
        self, params: Params, stats: SufficientStats, gradient: Params, out: Params
    ) -> None:
        out.transition = probabilities.law_lift(params.transition, gradient.transition)

    def directions(self, params: Params, stats: SufficientStats) -> Iterator[Direction]:
        return probabilities.law_directions(
            "transition", params.transition, stats.transition, self.allowed
        )
