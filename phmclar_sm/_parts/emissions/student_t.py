"""Student t errors."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ..._common.arrays import Array
from ..._kernels import student_t
from ..._kernels.states import marginalise_history
from ..base import Coordinates, Direction, Field
from ..probabilities import interval_coordinates
from ..records import Params, SufficientStats
from .errors import Errors

_BOUNDS = 1 / 500, 1 / 2.05  # of 1 / df
_MAX_STEP = 0.1  # of 1 / df, in one M-step


class StudentT(Errors):
    """The multivariate t distribution, with the same degrees of freedom in every regime.

    For n values at squared distance D, the density is proportional to
    ``(1 + D / df)^(-(df + n) / 2)``. It is a normal distribution with a random precision, whose
    expectation given the row is the weight ``u = (df + n) / (df + D)`` (Liu and Rubin, 1995).

    The field is ``inverse_df``, since the likelihood is smooth in 1 / df all the way to the normal
    distribution at zero. With g a row's smoothed probability, the statistics are

    ``weight``, shape (K,)
        The sum of g u.
    ``log_kernel``
        The sum of ``g log(1 + D / df)``.
    ``extra_digamma``
        The sum of ``g [digamma((df + n) / 2) - digamma((df + 1) / 2)]``, zero for one series.
    """

    title = "Student t"
    fused = True

    def __init__(self, n_regimes: int) -> None:
        self._n_regimes = n_regimes
        self.fields = {"inverse_df": Field(np.array(0), ["df"], bounds=(2, np.inf))}
        self.stat_shapes = {"weight": (n_regimes,), "log_kernel": (), "extra_digamma": ()}

    def log_constant(self, params: Params, n_values: int) -> Array:
        half = n_values / 2
        log_gamma_ratio = special.gammaln(half) - special.betaln(half, 0.5 / params.inverse_df)
        return half * np.log(params.inverse_df / np.pi) + log_gamma_ratio

    def log_density(self, params: Params, distance: Array, n_values: int = 1) -> Array:
        constant = self.log_constant(params, n_values)
        return student_t.log_densities(distance, params.inverse_df.copy(), n_values, constant)

    def row_weights(self, params: Params, distance: Array, n_values: int = 1) -> Array:
        inverse_df = params.inverse_df[:, None, None]
        return (1 + n_values * inverse_df) / (1 + inverse_df * distance)

    def cdf(self, params: Params, z: Array) -> Array:
        return special.stdtr(1 / params.inverse_df, z)

    def quantile(self, params: Params, level: float) -> float:
        return special.stdtrit(1 / params.inverse_df, level)

    def partial_mean(self, params: Params, z: Array) -> Array:
        """Return ``-f(z) (df + z^2) / (df - 1)``, where f is the density."""
        df = 1 / params.inverse_df
        log_kernel = -(df - 1) / 2 * np.log1p(z**2 / df)
        return -df / (df - 1) * np.exp(self.log_constant(params, 1) + log_kernel)

    def draw(self, params: Params, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        df = 1 / params.inverse_df
        if shape[-1] == 1:
            return rng.standard_t(df, shape)
        return rng.standard_normal(shape) / np.sqrt(rng.chisquare(df, (*shape[:-1], 1)) / df)

    def variance(self, params: Params) -> Array:
        return 1 / (1 - 2 * params.inverse_df[..., None])

    def add_scale_gradient(self, slope: Array, gradient: Params) -> None:
        gradient.inverse_df -= 2 * slope

    def conditional(self, params: Params, distance: Array, n_values: int) -> tuple[Params, Array]:
        """Add n to df, and multiply the scale by ``(df + D) / (df + n)``."""
        df_ratio = 1 + n_values * params.inverse_df
        conditional = params.copy().set_fields({"inverse_df": params.inverse_df / df_ratio})
        return conditional, (1 + params.inverse_df * distance) / df_ratio

    def add_rows(
        self,
        params: Params,
        distance: Array,
        smoothed: Array,
        n_values: int,
        stats: SufficientStats,
    ) -> Array:
        weights, log_kernel = student_t.weights_and_log_kernel(
            distance, params.inverse_df.copy(), n_values, np.ascontiguousarray(smoothed)
        )
        stats.weight += marginalise_history(weights.sum(axis=-1), self._n_regimes)
        stats.log_kernel += log_kernel
        return weights

    def add_count(
        self, params: Params, count: Array, n_values: int, stats: SufficientStats
    ) -> None:
        if n_values > 1:
            df = 1 / params.inverse_df
            extra = special.digamma((df + n_values) / 2) - special.digamma((df + 1) / 2)
            stats.extra_digamma += extra * count

    def scale_divisor(self, stats: SufficientStats) -> Array:
        # This has the same fixed point as the count, and converges faster (Kent et al., 1994).
        return stats.weight

    def _score(self, params: Params, stats: SufficientStats) -> Array:
        """Return the derivative of the log-likelihood in 1 / df."""
        df = 1 / params.inverse_df
        digammas = special.digamma((df + 1) / 2) - special.digamma(df / 2)
        by_regime = stats.count * digammas[..., None] + (stats.count - stats.weight)
        return -0.5 * df**2 * (by_regime.sum(axis=-1) + stats.extra_digamma - stats.log_kernel)

    def _information(self, params: Params, stats: SufficientStats) -> Array:
        """Return Fisher's information in 1 / df to about 10%, which is enough to size steps."""
        return (1 + stats.count.sum(axis=-1)) * 3.5 / (1 + 5 * params.inverse_df)

    def set_defaults(self, params: Params) -> None:
        params.inverse_df = 1 / 8

    def m_step(self, params: Params, stats: SufficientStats, out: Params) -> None:
        """Take one Fisher scoring step, ``1 / df += score / information``, of limited length."""
        step = self._score(params, stats) / self._information(params, stats)
        out.inverse_df += np.clip(step, -_MAX_STEP, _MAX_STEP)

    def enforce_bounds(self, params: Params) -> None:
        params.inverse_df = np.clip(params.inverse_df, *_BOUNDS)

    def gradient(self, params: Params, stats: SufficientStats, out: Params) -> None:
        out.inverse_df = self._score(params, stats)

    def coordinates(self, params: Params, stats: SufficientStats) -> dict[str, Coordinates]:
        scale = 2 / np.sqrt(self._information(params, stats))
        return {"inverse_df": interval_coordinates(params.inverse_df, _BOUNDS, scale)}

    def to_public(self, params: Params) -> None:
        """Replace the scale by the covariance, and 1 / df by df."""
        params.flat("scale2")[...] *= self.variance(params)
        params.inverse_df = 1 / params.inverse_df

    def from_public(self, params: Params) -> None:
        params.inverse_df = 1 / params.inverse_df
        params.flat("scale2")[...] /= self.variance(params)

    def gradient_to_public(self, params: Params, gradient: Params) -> None:
        in_scale = gradient.flat("scale2")
        variance = self.variance(params)
        # At a given covariance, the scale moves with df.
        through_scale = 2 * (params.flat("scale2") * variance * in_scale).sum(axis=-1)
        gradient.inverse_df = params.inverse_df**2 * (through_scale - gradient.inverse_df)
        in_scale /= variance

    def directions(self, params: Params, stats: SufficientStats) -> Iterator[Direction]:
        df = 1 / params.inverse_df
        step = np.minimum(df**2 / np.sqrt(self._information(params, stats)), df - 2)
        on_boundary = np.isclose(params.inverse_df, _BOUNDS, rtol=1e-3).any()
        yield Direction("inverse_df", step, on_boundary)
