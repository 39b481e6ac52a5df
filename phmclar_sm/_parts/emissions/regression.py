"""The emissions of a single series: a regression in each regime."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from typing import Any

import numpy as np

from ..._common.arrays import Array
from ..._kernels.gram import weighted_gram
from ..._samples.sample import Sample
from ..._samples.statistics import SampleStatistics
from ..base import INERTIA, Coordinates, Direction, Parameter, whitener
from ..records import Params, SufficientStats
from .base import VARIANCE_FLOOR, Emissions, with_ridge
from .errors import Errors
from .starts import RegressionStarts
from .units import RegressionUnits


class Regression(Emissions):
    """The intercept form.

    With g a row's smoothed probability, x its terms, e its residual and u its weight under the
    error law, the sums are ``count`` of g, ``gram`` of g u x x', ``cross`` of g u x e, ``square``
    of g u e^2, and ``totals`` of g times the row's data. Residuals, unlike the series, keep their
    precision however small the errors are beside the level.
    """

    fused = True

    def __init__(
        self,
        regimes: Sequence[object],
        terms: Sequence[str],
        switching: Array,
        switching_variance: bool,
        errors: Errors,
    ) -> None:
        k, m = len(regimes), len(terms)
        super().__init__(regimes, terms, switching, switching_variance, errors)
        width = np.where(switching, k, 1)
        self.slots = np.cumsum(width) - width + np.arange(k)[:, None] * switching
        self.free_coefs = int(width.sum())
        self.min_rows = int(switching.sum()) + 1
        coefs = [name for pair in zip(terms, switching) for name in self._named(*pair)]
        variances = np.arange(k) * switching_variance, self._named("sigma2", switching_variance)
        self.parameters = {
            "coef": Parameter(self.slots, coefs, 1, linear=self.slots >= 0),
            "scale2": Parameter(*variances, 1, (0, np.inf)),
        }
        self.stat_shapes = {"count": (k,), "gram": (k, m, m), "cross": (k, m), "square": (k,)}
        self.stat_shapes |= {"totals": (k, m + 1)}

    def conditional_means(self, sample: Sample, rows: slice | Array, params: Params) -> Array:
        return (sample.data[rows, :-1] @ params.coef.T)[..., None]

    def _rows(self, sample: Sample, rows: slice | Array, params: Params) -> tuple[Array, Array]:
        """The data, zero on rows without a density; and residuals by [member, regime, row]."""
        data, observed = sample.data[rows], sample.has_density[rows]
        data = data if observed.all() else np.where(observed[:, None], data, 0.0)
        rule = np.concatenate([-params.coef, np.ones((*params.scale2.shape, 1))], axis=-1)
        return data, rule @ data.T

    def log_evidence(self, sample: Sample, rows: slice | Array, params: Params) -> Array:
        residuals, scale2 = self._rows(sample, rows, params)[1], params.scale2[..., None]
        with np.errstate(over="ignore"):
            distance = np.minimum(residuals**2 / scale2, 1e290)
        density = self.errors.log_density(params, distance) - 0.5 * np.log(scale2)
        return density * sample.has_density[rows]

    def accumulate(
        self, sample: Sample, rows: slice, params: Params, smoothed: Array, stats: SufficientStats
    ) -> None:
        data, residuals = self._rows(sample, rows, params)
        x, share = data[:, :-1], smoothed * sample.has_density[rows]
        distance = residuals**2 / params.scale2[..., None]
        weight = share * self.errors.row_weights(params, distance)
        stats.count += share.sum(axis=-1)
        stats.totals += share @ data
        if stats.gram.size:
            stats.gram += weighted_gram(weight, x)
        stats.cross += (weight * residuals) @ x
        stats.square += (weight * residuals**2).sum(axis=-1)
        self.errors.add_rows(params, distance, share, 1, stats)

    def set_lanes(self, params: Params, members: Params) -> None:
        members.precision, members.log_scale = 1 / params.scale2, 0.5 * np.log(params.scale2)

    def for_score(self) -> Emissions:
        lighter = copy(self)
        lighter.stat_shapes = self.stat_shapes | {"gram": (len(self.regimes), 0, 0)}
        return lighter

    def gradient(self, params: Params, stats: SufficientStats, out: Params) -> None:
        out.coef = stats.cross / params.scale2[..., None]
        out.scale2 = (stats.square / params.scale2 - stats.count) / (2 * params.scale2)

    def units(self, statistics: SampleStatistics) -> RegressionUnits:
        return RegressionUnits(statistics, self.switching)

    def starts(self, sample: Sample, units: Any, rng: np.random.Generator) -> RegressionStarts:
        return RegressionStarts(self, sample, units.level, rng)

    def set_defaults(self, params: Params) -> None:
        params.scale2 = 1

    def _information(self, params: Params, stats: SufficientStats) -> Array:
        """The weighted Gram matrix of the free coefficients, with a ridge for starved regimes."""
        out = np.zeros((*params.values.shape[:-1], self.free_coefs, self.free_coefs))
        weighted = stats.gram / params.scale2[..., None, None]
        for regime, slots in enumerate(self.slots):
            out[..., slots[:, None], slots] += weighted[..., regime, :, :]
        return with_ridge(out)

    def _pool_coefs(self, by_regime: Array) -> Array:
        """Add up derivatives, shape (..., k, m), over the regimes that share a coefficient."""
        out = np.empty((*by_regime.shape[:-2], self.free_coefs))
        shared = by_regime.sum(axis=-2, keepdims=True)
        out[..., self.slots] = np.where(self.switching, by_regime, shared)
        return out

    def _pool_variances(self, by_regime: Array) -> Array:
        return by_regime if self.switching_variance else by_regime.sum(axis=-1, keepdims=True)

    def least_squares(self, stats: SufficientStats, divisor: Array, params: Params) -> None:
        """Correct the coefficients of all regimes jointly, and then the scales."""
        if self.switching.all() and self.held is None:  # each regime is on its own
            step = np.linalg.solve(with_ridge(stats.gram, params.scale2), stats.cross[..., None])
        else:
            score = self._pool_coefs(stats.cross / params.scale2[..., None])
            step = self._newton_step(self._information(params, stats), score)[:, self.slots, None]
        explained = (step * (2 * stats.cross[..., None] - stats.gram @ step)).sum(axis=(-2, -1))
        square, divisor = map(
            self._pool_variances, (np.maximum(stats.square - explained, 0), divisor)
        )
        params.coef += step[..., 0]
        params.scale2 = (square + INERTIA * params.scale2) / (divisor + INERTIA)

    def m_step(self, params: Params, stats: SufficientStats, out: Params) -> None:
        self.least_squares(stats, self.errors.divisor(stats), out)

    def enforce_bounds(self, params: Params) -> None:
        np.maximum(params.scale2, VARIANCE_FLOOR, out=params.scale2)

    def scale_change(self, params: Params, change: Params) -> None:
        change.coef /= np.sqrt(params.scale2)[..., None]
        change.scale2 /= params.scale2

    def coordinates(self, params: Params, stats: SufficientStats) -> dict[str, Coordinates]:
        basis = whitener(self._information(params, stats))
        stride = np.sqrt(2 / (1 + self._pool_variances(stats.count)))
        origin = np.arccosh(np.maximum(params.scale2[: len(stride)] / VARIANCE_FLOOR, 1))

        def coefs(z: Array) -> tuple[Array, Callable[[Array], Array]]:
            return params.coef + (basis @ z)[self.slots], lambda g: self._pool_coefs(g) @ basis

        def scales(z: Array) -> tuple[Array, Callable[[Array], Array]]:
            u = np.clip(origin + stride * z, -200, 200)
            slope = VARIANCE_FLOOR * np.sinh(u) * stride
            return VARIANCE_FLOOR * np.cosh(u), lambda g: self._pool_variances(g) * slope

        return {"coef": Coordinates(len(basis), coefs), "scale2": Coordinates(len(stride), scales)}

    def directions(self, params: Params, stats: SufficientStats) -> Iterator[Direction]:
        for step in whitener(self._information(params, stats)).T:
            yield Direction("coef", step[self.slots])
        owners = self.parameters["scale2"].positions
        for i, count in enumerate(self._pool_variances(stats.count)):
            step = (owners == i) * self.covariances(params)[:, 0, 0] * np.sqrt(2 / (1 + count))
            yield Direction("scale2", step, self.floored(params)[i])

    def undefined_errors(self, params: Params, stats: SufficientStats, out: Params) -> None:
        out.coef = self.floored(params)[:, None] & self.switching

    def floored(self, params: Params) -> Array:
        return params.scale2 < 2 * VARIANCE_FLOOR

    def relative_variances(self, params: Params, stats: SufficientStats) -> Array:
        typical = (params.scale2 * stats.count).sum(axis=-1) / stats.count.sum(axis=-1)
        return params.scale2 / typical[..., None]

    def means(self, stats: SufficientStats, units: Any) -> Array:
        return stats.totals @ units.level / np.maximum(stats.count, 1e-300)
