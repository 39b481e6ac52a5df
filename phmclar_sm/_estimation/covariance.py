"""Curvature, row scores and covariances, by differences along well-scaled directions."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import null_space

from .._common.arrays import Array, offsets_of, ranges
from .._filtering.posterior import Posterior
from .._parts.base import whitener
from .._parts.layout import ParameterLayout
from .._parts.parts import Parts
from .._parts.probabilities import NEVER
from .._parts.records import Params
from .._samples.sample import Sample
from .._samples.source import Source
from .._samples.statistics import SampleStatistics
from .scaling import standard_likelihood
from .weighted_likelihood import ignoring_labels

_STEP = 1e-4  # in complete-data standard errors
_ONE_SIDED = 100_000  # rows, from which the likelihood is so nearly quadratic that one side will do
_FLAT = 1e-6  # share of the complete-data information below which a direction is unidentified


@dataclass(frozen=True)
class Covariance:
    """A covariance matrix, and why some of its rows are NaN."""

    matrix: Array
    on_boundary: Array
    unidentified: Array


def _row_scores(
    sample: Sample, weight: float, parts: Parts, ahead: Params, behind: Params, span: Array
) -> Array:
    def objective(params: Params) -> Array:
        joint = Posterior(sample, parts, params).llf_obs
        if weight == 1:
            return joint
        return joint - (1 - weight) * Posterior(sample, parts, ignoring_labels(params)).llf_obs

    out = np.empty((sample.n_rows, len(span)))
    for i in range(len(span)):
        out[:, i] = (objective(ahead[i]) - objective(behind[i])) / span[i]
    return out


def _window_sums(scores: Array, lengths: Array, window: int) -> Array:
    """Sums over every window that overlaps a sequence; their outer product is Newey and West's."""
    counts, totals = lengths + window - 1, np.vstack([0 * scores[:1], scores.cumsum(axis=0)])
    heads, stops = np.repeat(offsets_of(lengths)[:-1], counts), ranges(0 * counts + 1, counts)
    high, low = np.minimum(stops, np.repeat(lengths, counts)), np.maximum(stops - window, 0)
    return (totals[heads + high] - totals[heads + low]) / np.sqrt(window)


def _outer_product(sample: Sample, window: int | None, *differences: Any) -> Array:
    """Of the row scores summed over windows, or over whole sequences if that is None."""
    scores = _row_scores(sample, *differences)
    if window is None:
        scores = np.add.reduceat(scores, sample.offsets[:-1])
    elif window > 1:
        scores = _window_sums(scores, sample.lengths, window)
    return scores.T @ scores


def _eigenvalues_apart_from(barred: Array, matrix: Array) -> tuple[Array, Array]:
    """Those of a symmetric matrix, with their vectors, at right angles to some columns."""
    if not barred.size:
        return np.linalg.eigh(matrix)
    kept = null_space(barred.T)
    values, vectors = np.linalg.eigh(kept.T @ matrix @ kept)
    return values, kept @ vectors


class Derivatives:
    """The likelihood near one point.

    Its directions, one per parameter, are about one standard error long and uncorrelated in the
    complete data, so differences along them keep their precision whatever the units. A direction
    that leaves a boundary is only ever taken forwards.
    """

    def __init__(
        self, source: Source, statistics: SampleStatistics, vector: ParameterLayout, params: Params
    ) -> None:
        self.vector, self._statistics, parts = vector, statistics, vector.parts
        self._likelihood, scaling = standard_likelihood(source, parts, statistics)
        self._params = params = scaling.to_standard(params)
        stats, lost = self._likelihood.e_step(params[None])[0], params.zeros()
        steps, held, diverging = [], [], []
        for part in parts:
            part.undefined_errors(params, stats, lost)
            for direction in part.directions(params, stats):
                steps.append(
                    vector.gather(params.zeros().filled({direction.field: direction.step}))
                )
                held.append(direction.held)
                diverging.append(direction.may_diverge)
        self._directions, self._held = np.array(steps), np.array(held, bool)
        self._may_diverge = np.array(diverging, bool)
        self._lost = vector.gather(lost) > 0
        # The change of units is affine in the vector.
        in_user_units = scaling.to_user(vector.scatter(self._directions), shift=False)
        self._in_user_units = vector.gather(in_user_units)

    def _points(self, which: Array) -> tuple[Params, Params, Array]:
        """Parameters on both sides along some directions, and the distances between them."""
        centre, steps = self.vector.pack(self._params), _STEP * self._directions[which]
        back = ~self._held[which]
        sides = centre + steps, centre - steps * back[:, None]
        return self.vector.unpack(sides[0]), self.vector.unpack(sides[1]), _STEP * (1 + back)

    def _curvature(self, which: Array, labels: bool = True) -> Array:
        ahead, behind, span = self._points(which)
        if self._statistics.nobs > _ONE_SIDED:
            behind, span = self._params[None], np.full_like(span, _STEP)
        both = Params.join([ahead, behind])
        both = both if labels else ignoring_labels(both)
        likelihood = replace(self._likelihood, parts=self.vector.parts.for_score())
        scores = self.vector.score(both, likelihood.e_step(both))
        up, down = np.split(scores @ self._directions[which].T, [len(ahead)])
        curvature = (up - down) / span[:, None]
        return (curvature + curvature.T) / 2

    def _to_parameters(self, along_directions: Array) -> Array:
        """Turn derivatives along the directions, on the last axis, into the user's."""
        size = np.abs(self._in_user_units).max(axis=0)
        return np.linalg.solve(self._in_user_units / size, along_directions.T).T / size

    def hessian(self) -> Array:
        """Second derivatives in the user's parameters."""
        curvature = self._curvature(np.ones_like(self._held))
        hessian = self._to_parameters(self._to_parameters(curvature).T)
        return (hessian + hessian.T) / 2

    def row_scores(self) -> Array:
        """Derivatives of each row's log predictive density in the user's parameters."""
        points = self._points(np.ones_like(self._held))
        scores = self._likelihood.source.map(_row_scores, 1.0, self.vector.parts, *points)
        return self._to_parameters(np.concatenate(scores))

    def _outer(self, kind: str, weight: float) -> Array:
        statistics, window = self._statistics, 1
        if weight != 1:  # the row scores are then serially correlated
            window = int(
                min(np.sqrt(statistics.n_rows), statistics.n_rows / statistics.n_sequences)
            )
        points = self._points(~self._held)
        arguments = None if kind == "cluster" else window, weight, self.vector.parts, *points
        outer = np.sum(self._likelihood.source.map(_outer_product, *arguments), axis=0)
        return outer * (
            statistics.n_sequences / (statistics.n_sequences - 1) if kind == "cluster" else 1
        )

    def _diverged(self, information: Array, weight: float) -> Array:
        """Combinations of the free directions, as columns, that have no finite optimum."""
        among = np.flatnonzero(self._may_diverge[~self._held])
        steps = self._directions[~self._held][among]
        basis = whitener(steps @ steps.T)
        values, axes = np.linalg.eigh(basis.T @ information[np.ix_(among, among)] @ basis)
        found = basis @ axes[:, np.abs(values) < NEVER * weight]
        out = np.zeros((len(information), found.shape[1]))
        out[among] = found / np.linalg.norm(found, axis=0)
        return out

    def covariance(self, kind: str, weight: float = 1.0, fixed: Collection[str] = ()) -> Covariance:
        """The covariance of the estimates, holding those that are fixed or on a boundary."""
        free, size = ~self._held, self.vector.size
        basis, is_fixed = self._in_user_units[free], np.isin(self.vector.names, list(fixed))
        reach = (basis**2).sum(axis=0)
        if not reach[~is_fixed].any():
            return Covariance(np.full((size, size), np.nan), ~is_fixed, np.zeros(size, bool))
        information = self._outer(kind, 1) if kind == "opg" else -self._curvature(free)
        if weight != 1:
            series = -self._curvature(free, labels=False)
            information -= (1 - weight) * series
        diverged = self._diverged(information := np.nan_to_num(information), weight)
        moving = is_fixed & (reach > 0)
        barred = np.hstack([diverged, basis[:, moving] / np.sqrt(reach[moving])])
        values, vectors = _eigenvalues_apart_from(barred, information)
        sound = values > _FLAT * weight
        root = vectors[:, sound] / np.sqrt(values[sound])
        inner = root @ root.T
        if kind in ("robust", "cluster"):
            inner = inner @ self._outer(kind, weight) @ inner
        elif weight != 1:
            # The score's variance is between `weight` and one times the curvature, in theory.
            excess, axes = np.linalg.eigh(weight * (1 - weight) * root.T @ series @ root)
            inner = root @ axes * np.clip(1 - excess, weight, 1) @ (root @ axes).T

        infinite, unidentified = (
            ((axes.T @ basis) ** 2).sum(axis=0) > 1e-4 * reach
            for axes in (diverged, vectors[:, ~sound])
        )
        settled = ((vectors.T @ basis) ** 2).sum(axis=0) <= 1e-20 * reach
        on_boundary = (settled | self._lost | infinite) & ~is_fixed
        matrix = basis.T @ inner @ basis
        matrix = (matrix + matrix.T) / 2
        unknown = on_boundary | unidentified | is_fixed
        matrix[unknown], matrix[:, unknown] = np.nan, np.nan
        return Covariance(matrix, on_boundary, unidentified & ~on_boundary)
