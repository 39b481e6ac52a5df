"""The law of the regime on a sequence's first row."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._common.arrays import Array
from ..._kernels.transitions import stationary_distribution
from .. import probabilities
from ..base import INERTIA, Coordinates, Direction, Parameter, Part, numbered
from ..records import Params, SufficientStats


class KnownInitial(Part):
    """A law that is given. The sum ``initial`` is the derivative of ``llf`` in it."""

    title = "fixed"
    fused = True
    follows_a_move = False  # whether the first row is entered from an earlier regime

    def __init__(self, law: Array) -> None:
        self.law = law
        self.parameters = {"initial": Parameter(np.full(len(law), -1), regime_axes=1)}
        self.stat_shapes = {"initial": law.shape}

    def distributions(self, params: Params, matrices: Array) -> Array:
        """The law by sequence, or one for all, given the matrices into their first rows."""
        return params.initial[..., None, :]

    def matrix_gradient(self, laws: Array, matrices: Array, slope: Array) -> Array | None:
        """Carry derivatives in the laws over to those matrices, if the laws depend on them."""
        return None

    def set_defaults(self, params: Params) -> None:
        params.initial = self.law

    def from_public(self, params: Params) -> None:
        self.set_defaults(params)

    def exchangeable_regimes(self) -> Array:
        return self.law == self.law[:, None]


class StationaryInitial(KnownInitial):
    """The stationary law of the first transition matrix."""

    title = "stationary"
    follows_a_move = True

    def __init__(self, regimes: Sequence[object]) -> None:
        super().__init__(np.full(len(regimes), 1 / len(regimes)))

    def distributions(self, params: Params, matrices: Array) -> Array:
        return stationary_distribution(matrices)

    def matrix_gradient(self, laws: Array, matrices: Array, slope: Array) -> Array:
        if laws.shape[1] == 1:
            slope = slope.sum(axis=1, keepdims=True)
        # With Z the fundamental matrix, d law = law dA Z. The ridge serves reducible chains.
        system = (1 + 1e-14) * np.eye(len(self.law)) - matrices + laws[..., None, :]
        worth = np.linalg.solve(system, slope[..., None])
        return laws[..., None] * (worth.swapaxes(-1, -2) - matrices @ worth)


class EstimatedInitial(KnownInitial):
    """Free probabilities, of which the last is the rest."""

    title = "estimated"

    def __init__(self, regimes: Sequence[object]) -> None:
        k = len(regimes)
        super().__init__(np.full(k, 1 / k))
        names = [f"initial[{regime}]" for regime in regimes[:-1]]
        self.parameters["initial"] = Parameter(
            numbered(np.arange(k) < k - 1), names, 1, (0, 1), True, "Initial probabilities"
        )

    def from_public(self, params: Params) -> None:
        params.initial[..., -1] = np.maximum(1 - params.initial[..., :-1].sum(axis=-1), 0)

    def gradient_to_public(self, params: Params, gradient: Params) -> None:
        gradient.initial = gradient.initial - gradient.initial[..., -1:]

    def gradient(self, params: Params, stats: SufficientStats, out: Params) -> None:
        out.initial = stats.initial

    def m_step(self, params: Params, stats: SufficientStats, out: Params) -> None:
        out.initial *= stats.initial + INERTIA

    def enforce_bounds(self, params: Params) -> None:
        params.initial = probabilities.to_law(params.initial)

    def coordinates(self, params: Params, stats: SufficientStats) -> dict[str, Coordinates]:
        return {"initial": probabilities.law_coordinates(params.initial, stats.initial)}

    def step_off_bounds(
        self, params: Params, stats: SufficientStats, gradient: Params, out: Params
    ) -> None:
        out.initial = probabilities.law_lift(params.initial, gradient.initial)

    def directions(self, params: Params, stats: SufficientStats) -> Iterator[Direction]:
        return probabilities.law_directions("initial", params.initial, stats.initial, self.law > 0)
