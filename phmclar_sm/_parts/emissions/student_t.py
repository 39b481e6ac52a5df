"""Student t errors."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ..._common.arrays import Array
from ..._kernels.states import forget
from ..base import Coordinates, Direction, Parameter
from ..probabilities import bounded_coordinates
from ..records import Params, Sums
from .errors import Errors

_RANGE = 1 / 500, 1 / 2.05


class StudentT(Errors):
    """The field ``tail`` is 1 / df, in which the likelihood is well behaved up to the normal law.

    ``weight`` sums the rows' weights, and ``log_kernel`` their log(1 + tail * distance).
    ``extra_digamma`` is what rows of several values add to the digamma term of the score.
    """

    title = "Student t"
    fused = True

    def __init__(self, k: int) -> None:
        super().__init__(k)
        self.parameters = {"tail": Parameter(np.array(0), ["df"], bounds=(2, np.inf))}
        self.sums = {"weight": (k,), "log_kernel": (), "extra_digamma": ()}

    def variance(self, params: Params) -> Array:
        return 1 / (1 - 2 * params.tail[..., None])

    def add_scale_gradient(self, slope: float, gradient: Params) -> None:
        gradient.tail -= 2 * slope

    def _log_norm(self, tail: Array, size: int) -> Array:
        half = size / 2
        return (
            half * np.log(tail / np.pi) + special.gammaln(half) - special.betaln(half, 0.5 / tail)
        )

    def set_lanes(self, params: Params, members: Params) -> None:
        members.log_norm = self._log_norm(params.tail, 1)

    def log_density(self, params: Params, distance: Array, size: int = 1) -> Array:
        tail = params.tail[:, None, None]
        return self._log_norm(tail, size) - 0.5 * (size + 1 / tail) * np.log1p(tail * distance)

    def weights(self, params: Params, distance: Array, size: int = 1) -> Array:
        tail = params.tail[:, None, None]
        return (1 + size * tail) / (1 + tail * distance)

    def given(self, params: Params, distance: Array, size: int) -> tuple[Params, Array]:
        more = 1 + size * params.tail
        return params.copy().filled({"tail": params.tail / more}), (
            1 + params.tail * distance
        ) / more

    def cdf(self, params: Params, z: Array) -> Array:
        return special.stdtr(1 / params.tail, z)

    def quantile(self, params: Params, level: float) -> float:
        return special.stdtrit(1 / params.tail, level)

    def draw(self, params: Params, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        df = 1 / params.tail
        if shape[-1] == 1:
            return rng.standard_t(df, shape)
        return rng.standard_normal(shape) / np.sqrt(rng.chisquare(df, (*shape[:-1], 1)) / df)

    def add_rows(
        self, params: Params, distance: Array, share: Array, size: int, sums: Sums
    ) -> None:
        sums.weight += forget(
            np.einsum("bst,bst->bs", share, self.weights(params, distance, size)), self.k
        )
        kernel = np.log1p(params.tail[:, None, None] * distance)
        sums.log_kernel += np.einsum("bst,bst->b", share, kernel)
        if size > 1:
            half = 0.5 / params.tail
            extra = special.digamma(half + size / 2) - special.digamma(half + 0.5)
            sums.extra_digamma += extra * share.sum(axis=(1, 2))

    def divisor(self, sums: Sums) -> Array:
        return sums.weight  # has the same fixed point as the count, and gets there sooner

    def report(self, params: Params) -> None:
        params.flat("scale2")[...] *= self.variance(params)
        params.tail = 1 / params.tail

    def complete(self, params: Params) -> None:
        params.tail = 1 / params.tail
        params.flat("scale2")[...] /= self.variance(params)

    def report_gradient(self, params: Params, gradient: Params) -> None:
        slope, variance = gradient.flat("scale2"), self.variance(params)
        through_scale = 2 * (params.flat("scale2") * variance * slope).sum(axis=-1)
        gradient.tail = params.tail**2 * (through_scale - gradient.tail)
        slope /= variance

    def _score(self, params: Params, sums: Sums) -> Array:
        df = 1 / params.tail
        per_row = special.digamma((df + 1) / 2) - special.digamma(df / 2)
        total = (sums.count * per_row[..., None] + (sums.count - sums.weight)).sum(axis=-1)
        return -0.5 * df**2 * (total + sums.extra_digamma - sums.log_kernel)

    def _information(self, params: Params, sums: Sums) -> Array:
        """Fisher's, to about 10%; it only sizes steps."""
        return (1 + sums.count.sum(axis=-1)) * 3.5 / (1 + 5 * params.tail)

    def gradient(self, params: Params, sums: Sums, out: Params) -> None:
        out.tail = self._score(params, sums)

    def start(self, params: Params) -> None:
        params.tail = 0.125

    def update(self, params: Params, sums: Sums, out: Params) -> None:
        out.tail += np.clip(self._score(params, sums) / self._information(params, sums), -0.1, 0.1)

    def constrain(self, params: Params) -> None:
        params.tail = np.clip(params.tail, *_RANGE)

    def coordinates(self, params: Params, sums: Sums) -> dict[str, Coordinates]:
        stride = 2 / np.sqrt(self._information(params, sums))
        return {"tail": bounded_coordinates(params.tail, _RANGE, stride)}

    def directions(self, params: Params, sums: Sums) -> Iterator[Direction]:
        df = 1 / params.tail
        step = min(df**2 / np.sqrt(self._information(params, sums)), df - 2)
        yield Direction("tail", step, np.isclose(params.tail, _RANGE, rtol=1e-3).any())
