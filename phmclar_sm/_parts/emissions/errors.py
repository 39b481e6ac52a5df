"""What a distribution of the errors provides, and the normal distribution."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from ..._common.arrays import Array
from ..base import Part
from ..records import Params, SufficientStats


class Errors(Part, ABC):
    """An elliptical distribution, whose scale matrix is the regression's ``scale2``.

    Its density depends on a row's residuals e only through ``distance``, the squared Mahalanobis
    distance ``e' scale2^-1 e``, of shape (n_members, n_states, n_rows). ``n_values`` is the length
    of e. ``cdf``, ``quantile``, ``partial_mean`` and ``draw`` take one set of parameters, and have
    scale one.

    Attributes
    ----------
    title : str
        The distribution's name in the summary.
    is_normal : bool
        Whether sums of errors have this distribution too, and all rows have the weight one.
    """

    title: str
    is_normal = False

    @abstractmethod
    def log_constant(self, params: Params, n_values: int) -> Array | float:
        """Return ``log_density`` at distance zero, for each member."""

    @abstractmethod
    def log_density(self, params: Params, distance: Array, n_values: int = 1) -> Array:
        """Return the log density, without the determinant of ``scale2``."""

    @abstractmethod
    def row_weights(self, params: Params, distance: Array, n_values: int = 1) -> Array | float:
        """Return each row's weight u in least squares: ``-2 d log_density / d distance``."""

    @abstractmethod
    def cdf(self, params: Params, z: Array) -> Array:
        """Return the distribution function of one error."""

    @abstractmethod
    def quantile(self, params: Params, level: float) -> float:
        """Return the inverse of ``cdf``."""

    @abstractmethod
    def partial_mean(self, params: Params, z: Array) -> Array:
        """Return ``E[e 1{e < z}]`` for one error e."""

    @abstractmethod
    def draw(self, params: Params, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Draw errors whose last axis runs over the values of a row."""

    def log_cdf(self, params: Params, z: Array) -> Array:
        """Return the log of ``cdf``, which is finite far into the tail."""
        return np.log(np.maximum(self.cdf(params, z), 1e-307))

    def variance(self, params: Params) -> Array | float:
        """Return the covariance over ``scale2``, shaped to multiply ``params.flat("scale2")``."""
        return 1.0

    def add_scale_gradient(self, slope: Array, gradient: Params) -> None:
        """Turn a derivative with respect to ``1 / variance`` into this distribution's gradient."""

    def conditional(
        self, params: Params, distance: Array, n_values: int
    ) -> tuple[Params, Array | float]:
        """Return the distribution of a row's other values, given ``n_values`` at some distance.

        That is its parameters, and a factor on the scale that normal errors would have.
        """
        return params, 1.0

    def add_rows(
        self,
        params: Params,
        distance: Array,
        smoothed: Array,
        n_values: int,
        stats: SufficientStats,
    ) -> Array:
        """Add some rows to this distribution's statistics, and return ``smoothed`` times u."""
        return smoothed * self.row_weights(params, distance, n_values)

    def add_count(
        self, params: Params, count: Array, n_values: int, stats: SufficientStats
    ) -> None:
        """Add the statistics that depend only on each member's number of rows."""

    def scale_divisor(self, stats: SufficientStats) -> Array:
        """Return what the M-step divides the weighted squared residuals by, shape (..., K)."""
        return stats.count


class Normal(Errors):
    """The normal distribution."""

    title = "normal"
    is_normal = True
    fused = True

    def log_constant(self, params: Params, n_values: int) -> float:
        return -0.5 * n_values * np.log(2 * np.pi)

    def log_density(self, params: Params, distance: Array, n_values: int = 1) -> Array:
        return self.log_constant(params, n_values) - 0.5 * distance

    def row_weights(self, params: Params, distance: Array, n_values: int = 1) -> float:
        return 1.0

    def cdf(self, params: Params, z: Array) -> Array:
        return special.ndtr(z)

    def log_cdf(self, params: Params, z: Array) -> Array:
        return special.log_ndtr(z)

    def quantile(self, params: Params, level: float) -> float:
        return special.ndtri(level)

    def partial_mean(self, params: Params, z: Array) -> Array:
        return -np.exp(self.log_constant(params, 1) - 0.5 * z**2)

    def draw(self, params: Params, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        return rng.standard_normal(shape)
