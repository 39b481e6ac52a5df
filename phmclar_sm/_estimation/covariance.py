"""Curvature, row scores and covariances, by differences along well-scaled directions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.arrays import Array
from .._filtering.posterior import Posterior
from .._parts.layout import Layout
from .._parts.records import Params, Spec
from .._samples.sample import Sample
from .._samples.source import Source
from .._samples.statistics import Statistics
from .reparametrisation import logit_whitener, whitener
from .scaling import standard_likelihood
from .score import coef_information, gradient, label_counts, tail_information
from .search import floored
from .updates import TAIL_RANGE

_STEP = 1e-4  # in complete-data standard errors
_NEVER = 0.01  # an expected count below this puts a probability on its boundary
_FLAT = 1e-6  # share of the complete-data information below which a direction is unidentified


@dataclass(frozen=True)
class Covariance:
    """A covariance matrix, and why some of its rows are NaN."""

    matrix: Array
    on_boundary: Array
    unidentified: Array


def _row_scores(sample: Sample, spec: Spec, ahead: Params, behind: Params, span: Array) -> Array:
    out = np.empty((len(sample.codes), len(span)))
    for i in range(len(span)):
        up, down = (Posterior(sample, spec, side[i]).llf_obs for side in (ahead, behind))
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
        self, source: Source, statistics: Statistics, layout: Layout, params: Params
    ) -> None:
        self.layout, self._statistics, spec = layout, statistics, layout.spec
        self._likelihood, scaling = standard_likelihood(source, spec, statistics)
        self._params = scaling.to_standard(params)
        self._sums = self._likelihood.expect(self._params[None])[0]
        self._found: list[tuple[Array, bool]] = []
        self._lost = np.zeros(layout.size + 1, bool)  # parameters whose baseline never occurs
        self._add_chain()
        self._add_regression()
        self._directions = np.array([direction[:-1] for direction, _ in self._found])
        self._held = np.array([held for _, held in self._found])

        # The change of units is affine in the vector, and mixes only these fields.
        steps = Params.zeros(spec.dims, layout.size)
        padded = np.pad(self._directions, ((0, 0), (0, 1)))
        fields = {"coef": layout.coef, "logits": layout.logits, "scale2": layout.sigma2}
        for name, at in fields.items():
            getattr(steps, name)[...] = padded[:, at]
        steps = scaling.to_user(steps, shift=False)
        for name, at in fields.items():
            padded[:, at] = getattr(steps, name)
        self._in_user_units = padded[:, :-1]

    def _add(
        self, at: Array, step: Array | float, held: object, against: Array | None = None
    ) -> None:
        direction = np.zeros(self.layout.size + 1)
        direction[at] = step
        if against is not None:
            direction[against] -= step
        self._found.append((direction, bool(held)))

    def _add_law(self, at: Array, law: Array, slope: Array, allowed: Array) -> None:
        """Trade each probability against the largest."""
        count, largest = 1 + abs(law @ slope), np.argmax(law)
        for j in np.flatnonzero(allowed & (np.arange(len(law)) != largest)):
            step = np.sqrt(law[j] * count + _NEVER) / count
            self._add(at[j], step, law[j] * count < _NEVER, against=at[largest])

    def _add_chain(self) -> None:
        layout, spec, params, sums = self.layout, self.layout.spec, self._params, self._sums
        for i, allowed in enumerate(spec.allowed):
            if not spec.drivers:
                self._add_law(
                    layout.transition[i], params.transition[i], sums.transition[i], allowed
                )
                continue
            counts = np.trace(sums.logit_info[i], axis1=1, axis2=2) / spec.drivers
            commonest = np.argmax(np.where(allowed, counts, -1))
            for j in np.flatnonzero(allowed & (np.arange(len(counts)) != commonest)):
                # Raising the baseline's logit lowers all the others.
                is_baseline = j == layout.baseline[i]
                at = layout.logits[i] if is_baseline else layout.logits[i, j]
                for step in logit_whitener(sums)[i, j].T:
                    self._add(at, step, counts[j] < _NEVER)
                self._lost[at] |= counts[j] < _NEVER
        if spec.start == "estimated":
            self._add_law(layout.initial, params.initial, sums.initial, np.array(True))
        if spec.label_error is None:
            error, count = float(params.label_error), 1 + float(sum(label_counts(sums)))
            at_chance = spec.chance - error < 1e-5
            step = np.sqrt(error * count + _NEVER) / count
            self._add(layout.label_error, step, error * count < _NEVER or at_chance)

    def _add_regression(self) -> None:
        layout, spec, params, sums = self.layout, self.layout.spec, self._params, self._sums
        for step in whitener(coef_information(spec, params, sums)).T:
            self._add(layout.coef, step[spec.slots], False)
        self._lost[layout.coef[floored(params)][:, spec.switching]] = True
        counts = sums.count if spec.switching_variance else sums.count.sum(keepdims=True)
        for i, count in enumerate(counts):
            step = params.sigma2[i] * np.sqrt(2 / (1 + count))
            self._add(layout.sigma2[i], step, floored(params)[i])
        if spec.student:
            df = 1 / float(params.tail)
            step = np.minimum(df**2 / np.sqrt(tail_information(params, sums)), df - 2)
            self._add(layout.df, step, np.isclose(params.tail, TAIL_RANGE, rtol=1e-3).any())

    def _points(self, which: Array) -> tuple[Params, Params, Array]:
        """Parameters on both sides along some directions, and the distances between them."""
        centre, steps = self.layout.pack(self._params), _STEP * self._directions[which]
        back = ~self._held[which]
        sides = centre + steps, centre - steps * back[:, None]
        return self.layout.unpack(sides[0]), self.layout.unpack(sides[1]), _STEP * (1 + back)

    def _curvature(self, which: Array) -> Array:
        ahead, behind, span = self._points(which)
        both = Params.join([ahead, behind])
        slopes = gradient(self.layout.spec, both, self._likelihood.expect(both))
        up, down = np.split(self.layout.score(both, slopes) @ self._directions[which].T, 2)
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
        parts = self._likelihood.source.map(_row_scores, self.layout.spec, *points)
        return self._to_parameters(np.concatenate(parts))

    def covariance(self, kind: str) -> Covariance:
        """The covariance of the estimates, holding those on a boundary where they are."""
        free, size = ~self._held, self.layout.size
        if not free.any():
            return Covariance(
                np.full((size, size), np.nan), np.ones(size, bool), np.zeros(size, bool)
            )
        if kind != "approx":
            arguments = kind == "cluster", self.layout.spec, *self._points(free)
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
        on_boundary = (reach == 0) | self._lost[:-1]
        unidentified = ((vectors[:, ~sound].T @ basis) ** 2).sum(axis=0) > 1e-4 * reach
        matrix = basis.T @ inner @ basis
        matrix = (matrix + matrix.T) / 2
        unknown = on_boundary | unidentified
        matrix[unknown], matrix[:, unknown] = np.nan, np.nan
        return Covariance(matrix, on_boundary, unidentified & ~on_boundary)
