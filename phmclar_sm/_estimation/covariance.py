"""Curvature, row scores and covariances, by differences along well-scaled directions."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.arrays import Array
from .._filtering.posterior import Posterior
from .._parts.product import Parts
from .._parts.records import Params
from .._parts.vector import ParameterVector
from .._samples.sample import Sample
from .._samples.source import Source
from .._samples.statistics import Statistics
from .scaling import standard_likelihood

_STEP = 1e-4  # in complete-data standard errors
_FLAT = 1e-6  # share of the complete-data information below which a direction is unidentified


@dataclass(frozen=True)
class Covariance:
    """A covariance matrix, and why some of its rows are NaN."""

    matrix: Array
    on_boundary: Array
    unidentified: Array


def _row_scores(sample: Sample, parts: Parts, ahead: Params, behind: Params, span: Array) -> Array:
    out = np.empty((len(sample.codes), len(span)))
    for i in range(len(span)):
        up, down = (Posterior(sample, parts, side[i]).llf_obs for side in (ahead, behind))
        out[:, i] = (up - down) / span[i]
    return out


def _outer_product(sample: Sample, by_sequence: bool, *differences: Any) -> Array:
    scores = _row_scores(sample, *differences)
    if by_sequence:
        scores = np.add.reduceat(scores, sample.offsets[:-1])
    return scores.T @ scores


class Derivatives:
    """The likelihood near one point.

    Its directions, one per parameter, are about one standard error long and uncorrelated in the
    complete data, so differences along them keep their precision whatever the units. A direction
    that leaves a boundary is only ever taken forwards.
    """

    def __init__(
        self, source: Source, statistics: Statistics, vector: ParameterVector, params: Params
    ) -> None:
        self.vector, self._statistics, parts = vector, statistics, vector.parts
        self._likelihood, scaling = standard_likelihood(source, parts, statistics)
        self._params = params = scaling.to_standard(params)
        sums, lost = self._likelihood.expect(params[None])[0], params.zeros()
        steps, held = [], []
        for part in parts:
            part.lost(params, sums, lost)
            for direction in part.directions(params, sums):
                steps.append(
                    vector.gather(params.zeros().filled({direction.field: direction.step}))
                )
                held.append(direction.held)
        self._directions, self._held = np.array(steps), np.array(held, bool)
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

    def _curvature(self, which: Array) -> Array:
        ahead, behind, span = self._points(which)
        both = Params.join([ahead, behind])
        scores = self.vector.score(both, self._likelihood.expect(both))
        up, down = np.split(scores @ self._directions[which].T, 2)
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
        scores = self._likelihood.source.map(_row_scores, self.vector.parts, *points)
        return self._to_parameters(np.concatenate(scores))

    def covariance(self, kind: str) -> Covariance:
        """The covariance of the estimates, holding those on a boundary where they are."""
        free, size = ~self._held, self.vector.size
        if not free.any():
            return Covariance(
                np.full((size, size), np.nan), np.ones(size, bool), np.zeros(size, bool)
            )
        if kind != "approx":
            arguments = kind == "cluster", self.vector.parts, *self._points(free)
            outer = sum(self._likelihood.source.map(_outer_product, *arguments))
        information = outer if kind == "opg" else -self._curvature(free)
        values, vectors = np.linalg.eigh(np.nan_to_num(information))
        sound = values > _FLAT
        inner = vectors[:, sound] / values[sound] @ vectors[:, sound].T
        if kind in ("robust", "cluster"):
            inner = inner @ outer @ inner
        if kind == "cluster":
            inner *= self._statistics.sequences / (self._statistics.sequences - 1)

        basis = self._in_user_units[free]
        reach = (basis**2).sum(axis=0)
        on_boundary = (reach == 0) | self._lost
        unidentified = ((vectors[:, ~sound].T @ basis) ** 2).sum(axis=0) > 1e-4 * reach
        matrix = basis.T @ inner @ basis
        matrix = (matrix + matrix.T) / 2
        unknown = on_boundary | unidentified
        matrix[unknown], matrix[:, unknown] = np.nan, np.nan
        return Covariance(matrix, on_boundary, unidentified & ~on_boundary)
