"""Standard units, in which estimation never sees the user's units, offsets or collinearity.

The regressors are made orthonormal and the series is replaced by its least-squares residual, of
variance one. Switching terms come first in the triangular change of basis, so shared terms stay
shared, and nothing is centred unless an intercept can absorb the shift.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from .._common.arrays import Array, blocks
from .._parts.records import Params, Spec
from .._samples.sample import Sample
from .._samples.source import Source
from .._samples.statistics import COLLINEAR, Statistics, stack_triangles
from .likelihood import Likelihood


def _bases(r: Array, order: Array, rows: int) -> tuple[Array, Array]:
    """Matrices from standard columns to the user's, and back."""
    r = stack_triangles([r[:, order]]) / np.sqrt(max(rows, 1))
    r *= np.where(np.diag(r) < 0, -1, 1)[:, None]
    sizes = np.abs(r).max(axis=0, initial=0)
    for j in np.flatnonzero(np.diag(r) <= COLLINEAR * sizes):  # `smooth` takes any data
        r[j, j] = sizes[j] or 1.0
    back = np.ix_(np.argsort(order), np.argsort(order))
    return r[back], (solve_triangular(r, np.eye(len(r))) if len(r) else r)[back]


class Scaling:
    """The change of units between the user's data and standard data."""

    def __init__(self, statistics: Statistics, spec: Spec) -> None:
        order = np.append(np.argsort(~spec.switching, kind="stable"), spec.dims.m)
        self.data, self._data_inverse = _bases(statistics.data, order, statistics.nobs)
        self._drivers, self._drivers_inverse = _bases(
            statistics.drivers, np.arange(spec.drivers), statistics.rows
        )
        self.unit = float(self.data[-1, -1])
        self.llf_shift = -statistics.nobs * np.log(self.unit)
        self._least_squares = -self.unit * self._data_inverse[:-1, -1]

    def standardise(self, sample: Sample) -> Sample:
        """A sample in standard units."""
        data = np.empty_like(sample.data)
        for rows in blocks(len(data)):
            np.matmul(sample.data[rows], self._data_inverse, out=data[rows])
        return replace(sample, data=data, drivers=sample.drivers @ self._drivers_inverse)

    def to_standard(self, params: Params) -> Params:
        """The user's parameters, in standard units."""
        out = params.copy()
        out.coef[...] = (params.coef - self._least_squares) @ self.data[:-1, :-1].T / self.unit
        out.scale2 /= self.unit**2
        out.logits[...] = params.logits @ self._drivers.T
        return out

    def to_user(self, params: Params, shift: bool = True) -> Params:
        """The inverse of ``to_standard``; without ``shift``, only its linear part."""
        out = params.copy()
        out.coef[...] = self.unit * params.coef @ self._data_inverse[:-1, :-1].T
        out.coef += shift * self._least_squares
        out.scale2 *= self.unit**2
        out.logits[...] = params.logits @ self._drivers_inverse.T
        return out


def standard_likelihood(
    source: Source, spec: Spec, statistics: Statistics
) -> tuple[Likelihood, Scaling]:
    """The likelihood of a source in standard units."""
    scaling = Scaling(statistics, spec)
    return Likelihood(source.transform(scaling.standardise), spec, statistics.nobs), scaling
