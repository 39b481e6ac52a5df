"""Normal errors, from which every other law of the errors derives."""

from typing import Any

import numpy as np
from scipy import special

from ..._common.arrays import Array
from ..base import Part
from ..records import Params, SufficientStats


class Errors(Part):
    """A symmetric law of scale one. A ``distance`` is a squared residual over ``scale2``.

    Distances are by [member, state, row], and ``size`` is how many values a row has.
    """

    title: str
    is_normal = False  # only normal errors add up to their own law

    def __init__(self, k: int) -> None:
        super().__init__()
        self.k = k

    def variance(self, params: Params) -> Any:
        """The variance, shaped to multiply ``scale2`` when that is flat."""
        return 1.0

    def add_scale_gradient(self, slope: float, gradient: Params) -> None:
        """Carry a derivative in 1 / ``variance`` over to this law's parameters."""

    def log_density(self, params: Params, distance: Array, size: int = 1) -> Array:
        raise NotImplementedError

    def row_weights(self, params: Params, distance: Array, size: int = 1) -> Any:
        """The weight of a row in least squares: -2 d ``log_density`` / d ``distance``."""
        raise NotImplementedError

    def conditional(self, params: Params, distance: Array, size: int) -> tuple[Params, Any]:
        """The law of a row's other values, given some: its parameters, and a factor on scale2."""
        return params, 1.0

    def cdf(self, params: Params, z: Array) -> Array:
        raise NotImplementedError

    def log_cdf(self, params: Params, z: Array) -> Array:
        return np.log(np.maximum(self.cdf(params, z), 1e-307))

    def quantile(self, params: Params, level: float) -> float:
        raise NotImplementedError

    def draw(self, params: Params, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Errors whose last axis runs over the values of a row."""
        raise NotImplementedError

    def add_rows(
        self, params: Params, distance: Array, share: Array, size: int, stats: SufficientStats
    ) -> None:
        """Add to this law's own sums; ``share`` holds the rows' smoothed probabilities."""

    def divisor(self, stats: SufficientStats) -> Array:
        """What the weighted squares are divided by, to update ``scale2``."""
        return stats.count


class Normal(Errors):
    """The standard normal law."""

    title = "normal"
    is_normal = fused = True

    def log_density(self, params: Params, distance: Array, size: int = 1) -> Array:
        return -0.5 * (size * np.log(2 * np.pi) + distance)

    def row_weights(self, params: Params, distance: Array, size: int = 1) -> float:
        return 1.0

    def cdf(self, params: Params, z: Array) -> Array:
        return special.ndtr(z)

    def log_cdf(self, params: Params, z: Array) -> Array:
        return special.log_ndtr(z)

    def quantile(self, params: Params, level: float) -> float:
        return special.ndtri(level)

    def draw(self, params: Params, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        return rng.standard_normal(shape)

    def set_lanes(self, params: Params, members: Params) -> None:
        members.log_norm = -0.5 * np.log(2 * np.pi)
