"""Transition probabilities that follow drivers, by a multinomial logit."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ..._common.arrays import Array
from ..._kernels.transitions import Chain
from ..._samples.sample import Sample
from ..._samples.statistics import SampleStatistics, orthonormal_bases
from ..base import Coordinates, Direction, Parameter, Units, numbered, whitener
from ..probabilities import NEVER
from ..records import Params, SufficientStats
from .constant import TABLE, Transitions

_LARGE = 12.0


class _OrthonormalDrivers(Units):
    def __init__(self, statistics: SampleStatistics) -> None:
        order = np.arange(len(statistics.driver_triangle))
        self._basis, self._inverse = orthonormal_bases(
            statistics.driver_triangle, order, statistics.n_rows
        )

    def standardise(self, sample: Sample) -> Sample:
        return replace(sample, drivers=sample.drivers @ self._inverse)

    def to_standard(self, params: Params) -> None:
        params.logits = params.logits @ self._basis.T

    def to_user(self, params: Params, shift: bool) -> None:
        params.logits = params.logits @ self._inverse.T


class DrivenTransitions(Transitions):
    """The field ``logits`` is [from, to, driver], and ``transition`` only marks the allowed moves.

    ``logit_score`` is the derivative of ``llf`` in the logits. ``logit_info`` bounds its
    curvature: the sum over rows of P(from) A z z', where z holds the drivers.
    """

    def __init__(self, regimes: Sequence[object], allowed: Array, drivers: Sequence[str]) -> None:
        super().__init__(allowed)
        k, d = len(allowed), len(drivers)
        # statsmodels runs through origins fastest, then drivers, then destinations.
        free = np.repeat(self.free.T[:, None, :], d, axis=1)
        names = [f"p[{regimes[i]}->{regimes[j]}].{drivers[c]}" for j, c, i in np.argwhere(free)]
        self.parameters = {
            "transition": Parameter(np.full((k, k), -1), regime_axes=2),
            "logits": Parameter(
                numbered(free).transpose(2, 0, 1),
                names,
                2,
                table=TABLE,
                linear=np.dstack([allowed] * d),
            ),
        }
        self.stat_shapes = {"logit_score": (k, k, d), "logit_info": (k, k, d, d)}

    def matrices(self, params: Params, drivers: Array) -> Array:
        index = np.einsum("...ijc,tc->...tij", params.logits, drivers)
        return softmax(np.where(params.transition[..., None, :, :] > 0, index, -np.inf), axis=-1)

    def chain(self, params: Params, drivers: Array) -> Chain:
        return params.transition.copy(), params.logits.copy(), np.ascontiguousarray(drivers)

    def move_sums(self, stats: SufficientStats) -> tuple[Array, Array, Array]:
        return np.zeros(self.allowed.shape), stats.logit_score, stats.logit_info

    def moves(self, params: Params, stats: SufficientStats) -> Array:
        return np.einsum("...cc->...", stats.logit_info) / stats.logit_info.shape[-1]

    def add_gradient(
        self, slope: Array, matrices: Array, drivers: Array, stats: SufficientStats
    ) -> None:
        slope = matrices * (slope - (matrices * slope).sum(axis=-1, keepdims=True))
        stats.logit_score += np.einsum("bsij,sc->bijc", slope, drivers)

    def typical(self, params: Params, drivers: Array) -> Array:
        index = np.where(params.transition > 0, params.logits @ drivers, -1e300)
        return np.exp(index - index.max(axis=-1, keepdims=True))

    def set_typical(self, weights: Array, drivers: Array, params: Params) -> None:
        # The average of orthonormal drivers is their combination that is nearest to a constant.
        params.transition = self.allowed
        params.logits = np.log(np.where(self.allowed, weights, 1))[..., None] * drivers

    def set_defaults(self, params: Params) -> None:
        params.transition = self.allowed

    def to_public(self, params: Params) -> None:
        params.logits -= params.logits[(..., *self.baseline, None, slice(None))]

    def from_public(self, params: Params) -> None:
        self.set_defaults(params)

    def gradient(self, params: Params, stats: SufficientStats, out: Params) -> None:
        out.logits = stats.logit_score

    def units(self, statistics: SampleStatistics) -> Units:
        return _OrthonormalDrivers(statistics)

    def m_step(self, params: Params, stats: SufficientStats, out: Params) -> None:
        size = np.trace(stats.logit_info, axis1=-2, axis2=-1)[..., None, None]
        info = stats.logit_info + (1e-3 + 1e-10 * size) * np.eye(params.logits.shape[-1])
        step = np.linalg.solve(info, stats.logit_score[..., None])[..., 0]
        out.logits += step / np.maximum(1, np.linalg.norm(step, axis=-1, keepdims=True) / 2)

    def _basis(self, stats: SufficientStats) -> Array:
        return whitener(stats.logit_info + np.eye(stats.logit_info.shape[-1]))

    def coordinates(self, params: Params, stats: SufficientStats) -> dict[str, Coordinates]:
        basis = self._basis(stats)

        def at(z: Array) -> tuple[Array, Callable[[Array], Array]]:
            step = basis @ z.reshape(*params.logits.shape, 1)
            return params.logits + step[..., 0], lambda g: g[..., None, :] @ basis

        return {"logits": Coordinates(params.logits.size, at)}

    def _rarer_moves(
        self, params: Params, stats: SufficientStats
    ) -> Iterator[tuple[tuple[int, int], tuple[int, ...], bool]]:
        """Each move but its row's commonest, the logits that raise it, and whether it is absent."""
        counts = self.moves(params, stats)
        commonest = np.where(self.allowed, counts, -1).argmax(axis=1)
        for i, j in np.argwhere(self.allowed & (np.arange(len(counts)) != commonest[:, None])):
            # Raising the baseline's logit lowers all the others.
            yield (i, j), (i, j) if self.free[i, j] else (i,), counts[i, j] < NEVER

    def separation_steps(self, params: Params, stats: SufficientStats) -> Iterator[Direction]:
        """Double a large logit against its row's commonest move, or all those of a row."""
        commonest = np.where(self.allowed, self.moves(params, stats), -1).argmax(axis=1)
        logits = params.logits - params.logits[np.arange(len(commonest)), commonest, None]
        large = self.allowed & (np.linalg.norm(logits, axis=-1) > _LARGE)
        for i in np.flatnonzero(large.any(axis=1)):
            for moves in *np.diag(large[i])[large[i]], large[i]:
                step = np.zeros(logits.shape)
                step[i, moves] = logits[i, moves]
                yield Direction("logits", step)

    def directions(self, params: Params, stats: SufficientStats) -> Iterator[Direction]:
        basis = self._basis(stats)
        for move, logits, absent in self._rarer_moves(params, stats):
            for column in basis[move].T:
                step = np.zeros(params.logits.shape)
                step[logits] = column
                yield Direction("logits", step, absent, may_diverge=True)

    def undefined_errors(self, params: Params, stats: SufficientStats, out: Params) -> None:
        for _, logits, absent in self._rarer_moves(params, stats):
            out.logits[logits] += absent
