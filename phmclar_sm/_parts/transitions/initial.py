"""The distribution of the regime on a sequence's first row."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._common.arrays import Array
from ..._kernels.transitions import stationary_distribution
from .. import probabilities
from ..base import OLD_VALUE_WEIGHT, Coordinates, Direction, Field, Part, number_entries
from ..records import Params, SufficientStats


class InitialDistribution(Part):
    """The initial distribution pi.

    The field ``initial``, shape (K,), is pi. The statistic ``initial_score`` is the derivative of
    the log-likelihood in pi. Times pi, it gives the expected number of sequences that start in each
    regime.

    Attributes
    ----------
    title : str
        The kind's name in the summary.
    default : ndarray of shape (K,)
        The field's value until it is estimated.
    has_previous_regime : bool
        Whether the first row is entered from an earlier regime, by the transition matrix.
    """

    title: str
    fused = True
    has_previous_regime = False

    def __init__(self, default: Array) -> None:
        self.default = default
        self.fields = {"initial": Field(np.full(len(default), -1), regime_axes=1)}
        self.stat_shapes = {"initial_score": default.shape}

    def distributions(self, params: Params, matrices: Array) -> Array:
        """Return pi, shape (..., n_sequences or 1, K), given the matrices into the first rows."""
        return params.initial[..., None, :]

    def matrix_gradient(
        self, distributions: Array, matrices: Array, gradient: Array
    ) -> Array | None:
        """Turn the gradient of ``distributions`` into that of ``matrices``; None means zero."""
        return None

    def exchangeable_regimes(self) -> Array:
        """Return, by [i, j], whether regimes i and j can be swapped without changing pi."""
        return self.default == self.default[:, None]

    def set_defaults(self, params: Params) -> None:
        params.initial = self.default

    def from_public(self, params: Params) -> None:
        self.set_defaults(params)


class KnownInitial(InitialDistribution):
    """Probabilities that the user gives."""

    title = "fixed"


class StationaryInitial(InitialDistribution):
    """The stationary distribution of the first transition matrix; the field is not used."""

    title = "stationary"
    has_previous_regime = True

    def __init__(self, n_regimes: int) -> None:
        super().__init__(np.full(n_regimes, 1 / n_regimes))

    def distributions(self, params: Params, matrices: Array) -> Array:
        return stationary_distribution(matrices)

    def matrix_gradient(self, distributions: Array, matrices: Array, gradient: Array) -> Array:
        """Apply ``d pi = pi dA Z``, where ``Z = (I - A + 1 pi)^-1`` (Schweitzer, 1968).

        Each row of the result is centred so that it adds nothing to the expected number of moves
        out of its regime.
        """
        if distributions.shape[1] == 1:  # all sequences share one matrix
            gradient = gradient.sum(axis=1, keepdims=True)
        identity = (1 + 1e-14) * np.eye(len(self.default))  # the ridge serves reducible chains
        system = identity - matrices + distributions[..., None, :]
        by_destination = np.linalg.solve(system, gradient[..., None])
        centred = by_destination.swapaxes(-1, -2) - matrices @ by_destination
        return distributions[..., None] * centred


class EstimatedInitial(InitialDistribution):
    """Free probabilities, of which the last is one minus the others."""

    title = "estimated"

    def __init__(self, regimes: Sequence[object]) -> None:
        n_regimes = len(regimes)
        super().__init__(np.full(n_regimes, 1 / n_regimes))
        self.fields["initial"] = Field(
            number_entries(np.arange(n_regimes) < n_regimes - 1),
            [f"initial[{regime}]" for regime in regimes[:-1]],
            regime_axes=1,
            bounds=(0, 1),
            sums_to_one=True,
            summary_table="Initial probabilities",
        )

    def m_step(self, params: Params, stats: SufficientStats, out: Params) -> None:
        """Set pi_k in proportion to the expected number of sequences that start in regime k.

        This is equation (18) of Dama and Sinoquet; ``enforce_bounds`` normalises it.
        """
        out.initial = params.initial * (stats.initial_score + OLD_VALUE_WEIGHT)

    def enforce_bounds(self, params: Params) -> None:
        params.initial = probabilities.normalise(params.initial)

    def gradient(self, params: Params, stats: SufficientStats, out: Params) -> None:
        out.initial = stats.initial_score

    def coordinates(self, params: Params, stats: SufficientStats) -> dict[str, Coordinates]:
        return {"initial": probabilities.simplex_coordinates(params.initial, stats.initial_score)}

    def step_off_bounds(
        self, params: Params, stats: SufficientStats, gradient: Params, out: Params
    ) -> None:
        out.initial = probabilities.simplex_step_off_bounds(params.initial, gradient.initial)

    def from_public(self, params: Params) -> None:
        params.initial[..., -1] = np.maximum(1 - params.initial[..., :-1].sum(axis=-1), 0)

    def gradient_to_public(self, params: Params, gradient: Params) -> None:
        gradient.initial = gradient.initial - gradient.initial[..., -1:]

    def directions(self, params: Params, stats: SufficientStats) -> Iterator[Direction]:
        return probabilities.simplex_directions("initial", params.initial, stats.initial_score)
