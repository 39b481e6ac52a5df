"""Student t errors."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ..._common.arrays import Array
from ..._kernels.states import marginalise_history
from ..base import Coordinates, Direction, Parameter
from ..probabilities import bounded_coordinates
from ..records import Params, SufficientStats
from .errors import Errors

_RANGE = 1 / 500, 1 / 2.05


class StudentT(Errors):
    """The field ``inverse_df`` is 1 / df, in which the likelihood is well behaved.

    ``weight`` sums the rows' weights, and ``log_kernel`` their log(1 + inverse_df * distance).
    ``extra_digamma`` is what rows of several values add to the digamma term of the score.
    """

    title = "Student t"
    fused = True

    def __init__(self, k: int) -> None:
        super().__init__(k)
        self.parameters = {"inverse_df": Parameter(np.array(0), ["df"], bounds=(2, np.inf))}
        self.stat_shapes = {"weight": (k,), "log_kernel": (), "extra_digamma": ()}

    def variance(self, params: Params) -> Array:
        return 1 / (1 - 2 * params.inverse_df[..., None])

    def add_scale_gradient(self, slope: float, gradient: Params) -> None:
        gradient.inverse_df -= 2 * slope

    def _log_norm(self, inverse_df: Array, size: int) -> Array:
        half = size / 2
        return (
            half * np.log(inverse_df / np.pi)
            + special.gammaln(half)
            - special.betaln(half, 0.5 / inverse_df)
        )

    def set_lanes(self, params: Params, members: Params) -> None:
        members.log_norm = self._log_norm(params.inverse_df, 1)

    def log_density(self, params: Params, distance: Array, size: int = 1) -> Array:
        inverse_df = params.inverse_df[:, None, None]
        return self._log_norm(inverse_df, size) - 0.5 * (size + 1 / inverse_df) * np.log1p(
            inverse_df * distance
        )

    def row_weights(self, params: Params, distance: Array, size: int = 1) -> Array:
        inverse_df = params.inverse_df[:, None, None]
        return (1 + size * inverse_df) / (1 + inverse_df * distance)

    def conditional(self, params: Params, distance: Array, size: int) -> tuple[Params, Array]:
        more = 1 + size * params.inverse_df
        return params.copy().filled({"inverse_df": params.inverse_df / more}), (
            1 + params.inverse_df * distance
        ) / more

    def cdf(self, params: Params, z: Array) -> Array:
        return special.stdtr(1 / params.inverse_df, z)

    def quantile(self, params: Params, level: float) -> float:
        return special.stdtrit(1 / params.inverse_df, level)

    def draw(self, params: Params, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        df = 1 / params.inverse_df
        if shape[-1] == 1:
            return rng.standard_t(df, shape)
        return rng.standard_normal(shape) / np.sqrt(rng.chisquare(df, (*shape[:-1], 1)) / df)

    def add_rows(
        self, params: Params, distance: Array, share: Array, size: int, stats: SufficientStats
    ) -> None:
        stats.weight += marginalise_history(
            np.einsum("bst,bst->bs", share, self.row_weights(params, distance, size)), self.k
        )
        kernel = np.log1p(params.inverse_df[:, None, None] * distance)
        stats.log_kernel += np.einsum("bst,bst->b", share, kernel)
        if size > 1:
            half = 0.5 / params.inverse_df
            extra = special.digamma(half + size / 2) - special.digamma(half + 0.5)
            stats.extra_digamma += extra * share.sum(axis=(1, 2))

    def divisor(self, stats: SufficientStats) -> Array:
        return stats.weight  # has the same fixed point as the count, and gets there sooner

    def to_public(self, params: Params) -> None:
        params.flat("scale2")[...] *= self.variance(params)
        params.inverse_df = 1 / params.inverse_df

    def from_public(self, params: Params) -> None:
        params.inverse_df = 1 / params.inverse_df
        params.flat("scale2")[...] /= self.variance(params)

    def gradient_to_public(self, params: Params, gradient: Params) -> None:
        slope, variance = gradient.flat("scale2"), self.variance(params)
        through_scale = 2 * (params.flat("scale2") * variance * slope).sum(axis=-1)
        gradient.inverse_df = params.inverse_df**2 * (through_scale - gradient.inverse_df)
        slope /= variance

    def _score(self, params: Params, stats: SufficientStats) -> Array:
        df = 1 / params.inverse_df
        per_row = special.digamma((df + 1) / 2) - special.digamma(df / 2)
        total = (stats.count * per_row[..., None] + (stats.count - stats.weight)).sum(axis=-1)
        return -0.5 * df**2 * (total + stats.extra_digamma - stats.log_kernel)

    def _information(self, params: Params, stats: SufficientStats) -> Array:
        """Fisher's, to about 10%; it only sizes steps."""
        return (1 + stats.count.sum(axis=-1)) * 3.5 / (1 + 5 * params.inverse_df)

    def gradient(self, params: Params, stats: SufficientStats, out: Params) -> None:
        out.inverse_df = self._score(params, stats)

    def set_defaults(self, params: Params) -> None:
        params.inverse_df = 0.125

    def m_step(self, params: Params, stats: SufficientStats, out: Params) -> None:
        out.inverse_df += np.clip(
            self._score(params, stats) / self._information(params, stats), -0.1, 0.1
        )

    def enforce_bounds(self, params: Params) -> None:
        params.inverse_df = np.clip(params.inverse_df, *_RANGE)

    def coordinates(self, params: Params, stats: SufficientStats) -> dict[str, Coordinates]:
        stride = 2 / np.sqrt(self._information(params, stats))
        return {"inverse_df": bounded_coordinates(params.inverse_df, _RANGE, stride)}

    def directions(self, params: Params, stats: SufficientStats) -> Iterator[Direction]:
        df = 1 / params.inverse_df
        step = min(df**2 / np.sqrt(self._information(params, stats)), df - 2)
        yield Direction("inverse_df", step, np.isclose(params.inverse_df, _RANGE, rtol=1e-3).any())
