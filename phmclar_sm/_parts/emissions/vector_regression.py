"""The emissions of a vector series: a system of regressions in each regime."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..._common.arrays import Array, cholesky, inverse_cholesky
from ..._kernels.gram import weighted_gram
from ..._kernels.states import marginalise_history
from ..._samples.sample import Sample
from ..._samples.statistics import SampleStatistics
from ..base import INERTIA, Coordinates, Direction, Parameter, whitener
from ..records import Params, SufficientStats
from . import covariances
from .base import VARIANCE_FLOOR, Emissions, with_ridge
from .errors import Errors
from .vector_starts import VectorStarts
from .vector_units import VectorUnits

_HELD = 1 << 23  # values of the normal equations at a time

Basis = tuple[Callable[[Array], Array], Callable[[Array], Array]]


def transpose(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


class VectorRegression(Emissions):
    """A row's errors are a matrix, the state's ``rule``, times its columns.

    With g a row's smoothed probability and u its weight under the error law, the sum ``moments``
    is of g u times the outer product of its columns, by state. A missing value enters by its law
    given the row's others. ``totals`` sums g times the first series, and g where that is present.
    """

    def __init__(
        self,
        regimes: Sequence[object],
        terms: Sequence[str],
        switching: Array,
        switching_variance: bool,
        errors: Errors,
        names: Sequence[str],
        order: int,
        cross_lags: bool = True,
        correlated: bool = True,
    ) -> None:
        k, d, m = len(regimes), len(names), len(terms)
        super().__init__(regimes, terms, switching, switching_variance, errors, d)
        self.names, self.order, self.n_nonlag_terms = names, order, m - order * d
        self.uses = (
            np.hstack([np.ones((d, self.n_nonlag_terms)), np.tile(np.eye(d) + cross_lags, order)])
            > 0
        )
        self.correlated = np.eye(d, dtype=bool) | correlated
        self.has_covariances = correlated and d > 1
        self.min_rows = int(switching[self.uses[0]].sum()) + (d if correlated else 1)
        self.groups = [slice(0, m)]  # of terms whose coefficients are updated together

        coefs: list[str] = []
        self._slots = np.full((k, d, m), -1)
        for term, i in np.argwhere(self.uses.T):
            self._slots[:, i, term] = len(coefs) + np.arange(k) * switching[term]
            coefs += self._named(self._of(terms[term], i), switching[term])
        self.free_coefs, self.slots = len(coefs), self._slots if d > 1 else self._slots[:, 0]
        self.parameters = {
            "coef": Parameter(self.slots, coefs, 1, linear=self.slots >= 0),
            "scale2": self._scale_parameter(),
        }
        self.stat_shapes = {"count": (k,), "moments": (k, m + d, m + d), "totals": (k, 2)}

    def _of(self, name: str, *series: int) -> str:
        return ".".join([name, *(self.names[i] for i in series)]) if self.n_series > 1 else name

    def _scale_parameter(self) -> Parameter:
        k, d, names, low = len(self.regimes), self.n_series, list[str](), list[float]()
        positions = np.full((k, d, d), -1)
        for i, j in [*zip(range(d), range(d)), *np.argwhere(np.triu(self.correlated, 1))]:
            positions[:, i, j] = positions[:, j, i] = (
                len(names) + np.arange(k) * self.switching_variance
            )
            own = self._named(
                self._of("sigma2", i) if i == j else self._of("cov", i, j), self.switching_variance
            )
            names, low = names + own, low + [0 if i == j else -np.inf] * len(own)
        if d == 1:
            return Parameter(positions[:, 0, 0], names, 1, (0, np.inf))
        return Parameter(
            positions, names, 1, (low, np.inf), table="Error covariances", definite=True
        )

    def tables(self, positions: dict[str, Array]) -> dict[str, dict[int, str]]:
        if self.n_series == 1:
            return super().tables(positions)
        tables: dict[str, dict[int, str]] = {}
        for i, name in enumerate(self.names):
            table = tables[f"Equation for {name}"] = {}
            for term in np.flatnonzero(self.uses[i]).tolist():
                labels = self._named(self.terms[term], self.switching[term])
                table |= dict(zip(positions["coef"][:, i, term], labels))
            table |= dict(
                zip(positions["scale2"][:, i, i], self._named("sigma2", self.switching_variance))
            )
        return tables

    def columns(self, sample: Sample, rows: slice | Array) -> Array:
        """The terms and then the series, which may hold NaN."""
        return sample.data[rows]

    def residual_matrix(self, params: Params) -> Array:
        """By [member, state, equation, column]."""
        coefs, d = self.coefs(params), self.n_series
        return np.concatenate([-coefs, np.broadcast_to(np.eye(d), (*coefs.shape[:-1], d))], axis=-1)

    def _by_state(self, by_regime: Array) -> Array:
        states, k = self.stat_shapes["moments"][0], len(self.regimes)
        return by_regime if states == k else by_regime.take(np.arange(states) % k, axis=1)

    def _filled(self, sample: Sample, rows: slice | Array) -> Array:
        columns = self.columns(sample, rows)
        return np.where(np.isnan(columns), 0.0, columns) if sample.has_gaps else columns

    def _groups(self, sample: Sample, rows: slice | Array) -> Iterator[tuple[Any, Array, Any]]:
        """Places among some rows, the series that have a density there, and which places count."""
        complete = sample.all_present[rows]
        yield slice(None), np.arange(self.n_series), None if complete.all() else complete
        yield from ((at, seen, None) for at, seen in sample.partly_missing(rows))

    def _distances(
        self, columns: Array, rules: Array, params: Params, seen: Array
    ) -> tuple[Array, Array]:
        """Of some series, by [member, state, row]; and the logs of their densities' factors."""
        root, log_det = inverse_cholesky(self.scales(params)[..., seen[:, None], seen])
        white = self._by_state(root) @ rules[:, :, seen]
        errors = (white.reshape(-1, columns.shape[1]) @ columns.T).reshape(*white.shape[:-1], -1)
        distance = np.einsum("bsit,bsit->bst", errors, errors)
        return np.minimum(distance, 1e290, out=distance), self._by_state(log_det)[..., None]

    def log_evidence(self, sample: Sample, rows: slice | Array, params: Params) -> Array:
        columns, rules, out = self._filled(sample, rows), self.residual_matrix(params), np.empty(0)
        for at, seen, counted in self._groups(sample, rows):
            distance, log_det = self._distances(columns[at], rules, params, seen)
            density = self.errors.log_density(params, distance, len(seen))
            density += log_det
            if len(seen) < self.n_series:
                out[..., at] = density
            else:
                out = density if counted is None else np.multiply(density, counted, out=density)
        return out

    def _completed(self, moments: Array, count: Array, params: Params, seen: Array) -> Array:
        """Moments in which the other series follow their law given those ``seen``."""
        rules, scales = self.residual_matrix(params), self._by_state(self.scales(params))
        missing = np.setdiff1d(np.arange(self.n_series), seen)
        places, link = len(self.terms) + missing, scales[..., missing[:, None], seen]
        root, _ = inverse_cholesky(scales[..., seen[:, None], seen])
        slope = link @ transpose(root) @ root
        fill = np.broadcast_to(np.eye(moments.shape[-1]), moments.shape).copy()
        fill[:, :, places] += slope @ rules[:, :, seen] - rules[:, :, missing]
        moments = fill @ moments @ transpose(fill)
        rest = scales[..., missing[:, None], missing] - slope @ transpose(link)
        moments[..., places[:, None], places] += count[..., None, None] * rest
        return moments

    def accumulate(
        self, sample: Sample, rows: slice, params: Params, smoothed: Array, stats: SufficientStats
    ) -> None:
        columns, k = self._filled(sample, rows), len(self.regimes)
        for at, seen, counted in self._groups(sample, rows):
            weight = share = smoothed[..., at] if counted is None else smoothed * counted
            if not self.errors.is_normal:
                distance, _ = self._distances(
                    columns[at], self.residual_matrix(params), params, seen
                )
                weight = share * self.errors.row_weights(params, distance, len(seen))
                self.errors.add_rows(params, distance, share, len(seen), stats)
            moments, count = weighted_gram(weight, columns[at]), share.sum(axis=-1)
            if len(seen) < self.n_series:
                moments = self._completed(moments, count, params, seen)
            stats.moments += moments
            stats.count += marginalise_history(count, k)
            if seen[0] == 0:
                stats.totals += marginalise_history(
                    np.dstack([share @ columns[at, len(self.terms)], count]), k, 1
                )

    def conditional_means(self, sample: Sample, rows: slice | Array, params: Params) -> Array:
        columns, own = self.columns(sample, rows).copy(), len(self.terms) + np.arange(self.n_series)
        columns[:, own] = 0
        means = -np.tensordot(np.nan_to_num(columns), self.residual_matrix(params[None])[0], (1, 2))
        needed = np.pad(
            self.uses, ((0, 0), (0, columns.shape[1] - len(self.terms))), constant_values=True
        )
        return np.where((np.isnan(columns) @ needed.T)[:, None], np.nan, means)

    def _precisions(self, params: Params) -> Array:
        root, _ = inverse_cholesky(self.scales(params))
        return transpose(root) @ root

    def _squares(self, params: Params, stats: SufficientStats) -> Array:
        rules = self.residual_matrix(params)
        squares = marginalise_history(
            rules @ stats.moments @ transpose(rules), len(self.regimes), 1
        )
        return (squares + transpose(squares)) / 2

    def regression(
        self, params: Params, stats: SufficientStats, terms: slice
    ) -> tuple[Array, Array]:
        """By regime: the errors times some terms, and those terms' Gram matrix."""
        return self.residual_matrix(params) @ stats.moments[..., terms], stats.moments[
            ..., terms, terms
        ]

    def score(self, params: Params, stats: SufficientStats, terms: slice) -> Array:
        """Derivatives in the coefficients of a group of terms."""
        return self._precisions(params) @ self.regression(params, stats, terms)[0]

    def _span(self, terms: slice) -> slice:
        """The free coefficients of a group of terms."""
        return slice(
            *(self._slots[..., :end].max(initial=-1) + 1 for end in (terms.start, terms.stop))
        )

    def information(self, params: Params, stats: SufficientStats, terms: slice) -> Array:
        """In the complete data, of the free coefficients of a group of terms."""
        span, (i, term) = self._span(terms), np.nonzero(self.uses[:, terms])
        gram, precisions = self.regression(params, stats, terms)[1], self._precisions(params)
        out = np.zeros((len(params), span.stop - span.start, span.stop - span.start))
        for regime, slots in enumerate(self._slots[..., terms][:, i, term] - span.start):
            own = precisions[:, regime, i[:, None], i] * gram[:, regime, term[:, None], term]
            out[:, slots[:, None], slots] += own
        return out

    def _pooled(self, by_regime: Array, terms: slice) -> Array:
        """Add up derivatives over the regimes that share a coefficient."""
        out = np.empty((len(by_regime), self.free_coefs + 1))
        shared = by_regime.sum(axis=1, keepdims=True)
        out[:, self._slots[..., terms]] = np.where(self.switching[terms], by_regime, shared)
        return out[:, self._span(terms)]

    def _spread(self, free: Array, terms: slice) -> Array:
        """A group's free coefficients, laid out as in ``coefs``."""
        out = np.zeros((len(free), self.free_coefs + 1))
        out[:, self._span(terms)] = free
        return out[:, self._slots[..., terms]]

    def is_separate(self, terms: slice) -> bool:
        """Whether each regime and equation can regress on a group of terms by itself."""
        return bool(self.switching[terms].all() and self.uses[:, terms].all())

    def _coef_step(self, params: Params, stats: SufficientStats, terms: slice) -> Array:
        if self.is_separate(terms) and self.held is None:
            cross, gram = self.regression(params, stats, terms)
            return transpose(np.linalg.solve(with_ridge(gram), transpose(cross)))
        score = self._pooled(self.score(params, stats, terms), terms)
        information = with_ridge(self.information(params, stats, terms))
        return self._spread(self._newton_step(information, score, self._span(terms)), terms)

    def _pool_scales(self, by_regime: Array) -> Array:
        return by_regime if self.switching_variance else by_regime.sum(axis=1, keepdims=True)

    def least_squares(self, stats: SufficientStats, divisor: Array, params: Params) -> None:
        """Update each group of coefficients by generalised least squares, and then the scales."""
        size = max(_HELD // (self.free_coefs**2 + stats.moments[0].size * self.n_series), 1)
        for terms in self.groups:
            for some in (slice(first, first + size) for first in range(0, len(params), size)):
                self.coefs(params)[some, ..., terms] += self._coef_step(
                    params[some], stats[some], terms
                )
        squares, divisor = map(
            self._pool_scales, (self._squares(params, stats), divisor[..., None, None])
        )
        scales = self.scales(params)
        scales[...] = (squares + INERTIA * scales) / (divisor + INERTIA) * self.correlated

    def m_step(self, params: Params, stats: SufficientStats, out: Params) -> None:
        self.least_squares(stats, self.errors.divisor(stats), out)

    def gradient(self, params: Params, stats: SufficientStats, out: Params) -> None:
        if params.values.ndim == 1:
            params, stats, out = params[None], stats[None], out[None]
        for terms in self.groups:
            self.coefs(out)[..., terms] = self.score(params, stats, terms) * self.uses[:, terms]
        precisions = self._precisions(params)
        slope = precisions @ self._squares(params, stats) @ precisions
        self.scales(out)[...] = (
            (slope - stats.count[..., None, None] * precisions) / 2 * self.correlated
        )

    def units(self, statistics: SampleStatistics) -> VectorUnits:
        return VectorUnits(self, statistics)

    def starts(self, sample: Sample, units: Any, rng: np.random.Generator) -> VectorStarts:
        return VectorStarts(self, sample, rng)

    def set_defaults(self, params: Params) -> None:
        self.scales(params)[...] = np.eye(self.n_series)

    def enforce_bounds(self, params: Params) -> None:
        covariances.floor(self.scales(params))

    def scale_change(self, params: Params, change: Params) -> None:
        sizes = np.sqrt(np.einsum("...ii->...i", self.scales(params)))[..., None]
        self.coefs(change)[...] /= sizes
        self.scales(change)[...] /= sizes * transpose(sizes)

    def _basis(self, params: Params, stats: SufficientStats, terms: slice) -> Basis:
        """For a batch of one: a group's change for round coordinates, and that map transposed."""
        if self.is_separate(terms):
            left = cholesky(self.scales(params)[0])
            right = whitener(with_ridge(self.regression(params, stats, terms)[1][0]))
            shape = *left.shape[:2], -1
            return (
                lambda z: left @ z.reshape(shape) @ transpose(right),
                lambda g: transpose(left) @ g @ right,
            )
        basis = whitener(with_ridge(self.information(params, stats, terms)[0]))
        return lambda z: self._spread((basis @ z)[None], terms)[
            0
        ], lambda g: self._pooled(g[None], terms) @ basis

    def _coef_coordinates(self, params: Params, stats: SufficientStats) -> Coordinates:
        """Their zero is no change."""
        bases = [
            (terms, self._span(terms), *self._basis(params[None], stats[None], terms))
            for terms in self.groups
        ]

        def pull(gradient: Array) -> Array:
            gradient = gradient.reshape(self._slots.shape)
            return np.concatenate(
                [back(gradient[..., terms]).ravel() for terms, _, _, back in bases]
            )

        def at(z: Array) -> tuple[Array, Callable[[Array], Array]]:
            change = np.concatenate([forth(z[span]) for _, span, forth, _ in bases], axis=-1)
            return change.reshape(self.slots.shape), pull

        return Coordinates(self.free_coefs, at)

    def coordinates(self, params: Params, stats: SufficientStats) -> dict[str, Coordinates]:
        change, counts = (
            self._coef_coordinates(params, stats),
            self._pool_scales(stats.count[None])[0],
        )

        def coefs(z: Array) -> tuple[Array, Callable[[Array], Array]]:
            step, pull = change.at(z)
            return params.coef + step, pull

        scales = self.scales(params)[: len(counts)]
        return {
            "coef": Coordinates(change.size, coefs),
            "scale2": covariances.coordinates(scales, counts, self.correlated, params.scale2.shape),
        }

    def directions(self, params: Params, stats: SufficientStats) -> Iterator[Direction]:
        change = self._coef_coordinates(params, stats)
        yield from (Direction("coef", change.at(unit)[0]) for unit in np.eye(change.size))
        k, floored = len(self.regimes), self.floored(params)
        for i, count in enumerate(self._pool_scales(stats.count[None])[0]):
            owners = (np.arange(k) * self.switching_variance == i)[:, None, None]
            for step in covariances.steps(self.covariances(params)[i], count, self.correlated):
                yield Direction("scale2", (owners * step).reshape(params.scale2.shape), floored[i])

    def undefined_errors(self, params: Params, stats: SufficientStats, out: Params) -> None:
        self.coefs(out)[...] = self.floored(params)[:, None, None] & self.switching

    def floored(self, params: Params) -> Array:
        return np.linalg.eigvalsh(self.scales(params))[..., 0] < 2 * VARIANCE_FLOOR

    def relative_variances(self, params: Params, stats: SufficientStats) -> Array:
        scales, shares = self.scales(params), stats.count / stats.count.sum(axis=-1, keepdims=True)
        root, _ = inverse_cholesky((scales * shares[..., None, None]).sum(axis=-3, keepdims=True))
        return np.linalg.eigvalsh(root @ scales @ transpose(root))[..., 0]

    def means(self, stats: SufficientStats, units: Any) -> Array:
        return stats.totals[..., 0] / np.maximum(stats.totals[..., 1], 1e-300)
