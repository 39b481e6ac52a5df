"""Student t errors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from .._common.arrays import Array
from .base import Coordinates, Direction, Parameter
from .errors import Errors
from .probabilities import bounded_coordinates
from .records import Params, Sums

_RANGE = 1 / 500, 1 / 2.05


class StudentT(Errors):
    """The field ``tail`` is 1 / df, in which the likelihood is well behaved up to the normal law.

    ``weight`` sums the rows' weights, and ``log_kernel`` their log(1 + tail * distance).
    """

    title = "Student t"

    def __init__(self, k: int) -> None:
        super().__init__(k)
        self.parameters = {"tail": Parameter(np.array(0), ["df"], bounds=(2, np.inf))}
        self.sums = {"weight": (k,), "log_kernel": ()}

    def variance(self, params: Params) -> Array:
        return 1 / (1 - 2 * params.tail[..., None])

    def lane_values(self, params: Params) -> dict[str, Any]:
        return {"log_norm": 0.5 * np.log(params.tail) - special.betaln(0.5, 0.5 / params.tail)}

    def log_density(self, params: Params, distance: Array) -> Array:
        penalty = (1 + 1 / params.tail) * np.log1p(params.tail * distance)
        return self.lane_values(params)["log_norm"] - 0.5 * penalty

    def weights(self, params: Params, distance: Array) -> Array:
        return (1 + params.tail) / (1 + params.tail * distance)

    def cdf(self, params: Params, z: Array) -> Array:
        return special.stdtr(1 / params.tail, z)

    def quantile(self, params: Params, level: float) -> float:
        return special.stdtrit(1 / params.tail, level)

    def draw(self, params: Params, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        return rng.standard_t(1 / params.tail, shape)

    def add_rows(self, params: Params, distance: Array, share: Array, sums: Sums) -> None:
        sums.weight += (share * self.weights(params, distance)).sum(axis=0)
        sums.log_kernel += (share * np.log1p(params.tail * distance)).sum()

    def divisor(self, sums: Sums) -> Array:
        return sums.weight  # has the same fixed point as the count, and gets there sooner

    def report(self, params: Params) -> None:
        params.scale2 *= self.variance(params)
        params.tail = 1 / params.tail

    def complete(self, params: Params) -> None:
        params.tail = 1 / params.tail
        params.scale2 /= self.variance(params)

    def report_gradient(self, params: Params, gradient: Params) -> None:
        through_scale = 2 * (params.scale2 * self.variance(params) * gradient.scale2).sum(axis=-1)
        gradient.tail = params.tail**2 * (through_scale - gradient.tail)
        gradient.scale2 /= self.variance(params)

    def _score(self, params: Params, sums: Sums) -> Array:
        df = 1 / params.tail
        per_row = special.digamma((df + 1) / 2) - special.digamma(df / 2) - 1 / df
        fit = (sums.square / params.scale2).sum(axis=-1) / df - sums.log_kernel
        return -0.5 * df**2 * (sums.count.sum(axis=-1) * per_row + fit)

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
