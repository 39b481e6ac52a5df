"""Transition probabilities that depend on drivers, by a multinomial logit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ..._common.arrays import Array
from ..._kernels.transitions import Chain
from ..._samples.sample import Sample
from ..._samples.statistics import SampleStatistics, orthonormal_basis
from ..base import ChainRule, Coordinates, Direction, Field, Units, number_entries, whitening_matrix
from ..probabilities import NEGLIGIBLE_COUNT
from ..records import Params, SufficientStats
from .base import SUMMARY_TABLE, Transitions

# Lengths of a move's vector of logit coefficients, on orthonormal drivers.
_MAX_STEP = 2.0  # of one M-step
_SEPARATED = 12.0  # beyond this, the drivers may predict the move perfectly


class _OrthonormalDrivers(Units):
    """Units in which the drivers are uncorrelated and have a mean square of one."""

    def __init__(self, statistics: SampleStatistics) -> None:
        triangle = statistics.driver_r_factor
        order = np.arange(len(triangle))
        self._basis, self._inverse = orthonormal_basis(triangle, order, statistics.n_rows)

    def standardise(self, sample: Sample) -> Sample:
        return replace(sample, drivers=sample.drivers @ self._inverse)

    def to_standard(self, params: Params) -> None:
        params.logits = params.logits @ self._basis.T

    def to_user(self, params: Params, shift: bool) -> None:
        params.logits = params.logits @ self._inverse.T


class DrivenTransitions(Transitions):
    """``A_t[i, j]`` is proportional to ``exp(z_t' gamma_ij)``, for drivers z (Filardo, 1994).

    The field ``logits``, shape (K, K, n_drivers), is gamma. The field ``transition`` only marks the
    allowed moves with ones. The statistics are

    ``logit_score``, shape (K, K, n_drivers)
        The derivative of the log-likelihood in gamma.
    ``logit_info``, shape (K, K, n_drivers, n_drivers)
        ``sum_t P(S_{t-1} = i | data) A_t[i, j] z_t z_t'``, an upper bound on the information.
    """

    def __init__(self, regimes: Sequence[object], allowed: Array, drivers: Sequence[str]) -> None:
        super().__init__(allowed)
        shape = (*allowed.shape, len(drivers))
        # As in statsmodels, the names run through origins fastest, then drivers, then destinations.
        is_free = np.repeat(self.is_free.T[:, None, :], len(drivers), axis=1)
        names = [f"p[{regimes[i]}->{regimes[j]}].{drivers[c]}" for j, c, i in np.argwhere(is_free)]
        self.fields["transition"] = Field(np.full(allowed.shape, -1), regime_axes=2)
        self.fields["logits"] = Field(
            number_entries(is_free).transpose(2, 0, 1),
            names,
            regime_axes=2,
            summary_table=SUMMARY_TABLE,
            coefficient_mask=np.broadcast_to(allowed[..., None], shape),
        )
        self.stat_shapes = {"logit_score": shape, "logit_info": (*shape, len(drivers))}

    def matrices(self, params: Params, drivers: Array) -> Array:
        index = np.einsum("...ijc,tc->...tij", params.logits, drivers)
        return softmax(np.where(params.transition[..., None, :, :] > 0, index, -np.inf), axis=-1)

    def chain(self, params: Params, drivers: Array) -> Chain:
        return params.transition.copy(), params.logits.copy(), np.ascontiguousarray(drivers)

    def transition_sums(self, stats: SufficientStats) -> tuple[Array, Array, Array]:
        return np.zeros(self.allowed.shape), stats.logit_score, stats.logit_info

    def add_gradient(
        self, gradient: Array, matrices: Array, drivers: Array, stats: SufficientStats
    ) -> None:
        row_means = (matrices * gradient).sum(axis=-1, keepdims=True)
        in_index = matrices * (gradient - row_means)  # through the softmax
        stats.logit_score += np.einsum("btij,tc->bijc", in_index, drivers)

    def add_moves(
        self, count: float, params: Params, drivers: Array, stats: SufficientStats
    ) -> None:
        matrices = self.matrices(params, drivers)
        counts = count * self.allowed
        expected = counts.sum(axis=1, keepdims=True) * matrices
        stats.logit_score += np.einsum("btij,tc->bijc", counts - expected, drivers)
        stats.logit_info += np.tensordot(expected, drivers[:, :, None] * drivers[:, None], (1, 0))

    def expected_moves(self, params: Params, stats: SufficientStats) -> Array:
        # Orthonormal drivers have z'z equal to their number, on average.
        return np.einsum("...cc->...", stats.logit_info) / stats.logit_info.shape[-1]

    def typical_weights(self, params: Params, mean_drivers: Array) -> Array:
        index = np.where(params.transition > 0, params.logits @ mean_drivers, -1e300)
        return np.exp(index - index.max(axis=-1, keepdims=True))

    def set_typical_weights(self, weights: Array, mean_drivers: Array, params: Params) -> None:
        # The mean of orthonormal drivers gives their combination that is nearest to a constant.
        params.transition = self.allowed
        params.logits = np.log(np.where(self.allowed, weights, 1))[..., None] * mean_drivers

    def units(self, statistics: SampleStatistics) -> Units:
        return _OrthonormalDrivers(statistics)

    def set_defaults(self, params: Params) -> None:
        params.transition = self.allowed

    def m_step(self, params: Params, stats: SufficientStats, out: Params) -> None:
        """Take one Newton step for each move: ``gamma_ij += logit_info_ij^-1 logit_score_ij``.

        There is no closed form, so this is a generalised M-step. A ridge and a limit on its length
        keep it finite for a move that hardly occurs.
        """
        trace = np.trace(stats.logit_info, axis1=-2, axis2=-1)[..., None, None]
        ridge = (1e-3 + 1e-10 * trace) * np.eye(params.logits.shape[-1])
        step = np.linalg.solve(stats.logit_info + ridge, stats.logit_score[..., None])[..., 0]
        length = np.linalg.norm(step, axis=-1, keepdims=True)
        out.logits += step / np.maximum(1, length / _MAX_STEP)

    def gradient(self, params: Params, stats: SufficientStats, out: Params) -> None:
        out.logits = stats.logit_score

    def _whitening(self, stats: SufficientStats) -> Array:
        """Return each move's basis of steps of about one standard error, as columns."""
        return whitening_matrix(stats.logit_info + np.eye(stats.logit_info.shape[-1]))

    def coordinates(self, params: Params, stats: SufficientStats) -> dict[str, Coordinates]:
        basis = self._whitening(stats)

        def at(z: Array) -> tuple[Array, ChainRule]:
            step = basis @ z.reshape(*params.logits.shape, 1)
            return params.logits + step[..., 0], lambda g: g[..., None, :] @ basis

        return {"logits": Coordinates(params.logits[0].size, at)}

    def _commonest_moves(self, params: Params, stats: SufficientStats) -> Array:
        """Return the most frequent destination from each regime."""
        return np.where(self.allowed, self.expected_moves(params, stats), -1).argmax(axis=1)

    def separation_steps(self, params: Params, stats: SufficientStats) -> list[Params]:
        """Return steps that double one move's large logits, or all the large ones of a row.

        If the drivers predict a move perfectly, its logits have no finite optimum, and gradient
        steps approach infinity only slowly. Logits are measured from the row's commonest move.
        """
        commonest = self._commonest_moves(params, stats)
        logits = params.logits - params.logits[np.arange(len(commonest)), commonest, None]
        is_large = self.allowed & (np.linalg.norm(logits, axis=-1) > _SEPARATED)
        steps = []
        for origin in np.flatnonzero(is_large.any(axis=1)):
            large = np.flatnonzero(is_large[origin])
            for destinations in [*large, large]:
                step = params.zeros()
                step.logits[origin, destinations] = logits[origin, destinations]
                steps.append(step)
        return steps

    def to_public(self, params: Params) -> None:
        params.logits -= params.logits[(..., *self.baseline, None, slice(None))]

    def from_public(self, params: Params) -> None:
        self.set_defaults(params)

    def _rarer_moves(
        self, params: Params, stats: SufficientStats
    ) -> Iterator[tuple[tuple[int, int], tuple[int, ...], bool]]:
        """Yield every move but each row's commonest.

        With each move come the index of the public logits that change its probability, and whether
        it never occurs. A baseline move has no logits of its own, so those are its whole row's.
        """
        counts = self.expected_moves(params, stats)
        is_rarer = np.arange(len(counts)) != self._commonest_moves(params, stats)[:, None]
        for i, j in np.argwhere(self.allowed & is_rarer):
            entries = (i, j) if self.is_free[i, j] else (i,)
            yield (i, j), entries, counts[i, j] < NEGLIGIBLE_COUNT

    def directions(self, params: Params, stats: SufficientStats) -> Iterator[Direction]:
        basis = self._whitening(stats)
        for move, entries, never_occurs in self._rarer_moves(params, stats):
            for column in basis[move].T:
                step = np.zeros(params.logits.shape)
                step[entries] = column
                yield Direction("logits", step, never_occurs, may_diverge=True)

    def mark_undefined_standard_errors(
        self, params: Params, stats: SufficientStats, out: Params
    ) -> None:
        for _, entries, never_occurs in self._rarer_moves(params, stats):
            out.logits[entries] += never_occurs
