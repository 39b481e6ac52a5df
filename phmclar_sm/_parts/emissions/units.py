"""Standard units for a regression.

The terms are made orthonormal and the series is replaced by its least-squares residual, of
variance one. Switching terms come first in the triangular change of basis, so shared terms stay
shared, and nothing is centred unless an intercept can absorb the shift.
"""

from dataclasses import replace

import numpy as np

from ..._common.arrays import Array, blocks
from ..._samples.sample import Sample
from ..._samples.statistics import SampleStatistics, orthonormal_bases
from ..base import Units
from ..records import Params


class RegressionUnits(Units):
    """``level`` turns a row of standard data back into the user's series."""

    def __init__(self, statistics: SampleStatistics, switching: Array) -> None:
        order = np.append(np.argsort(~switching, kind="stable"), len(switching))
        self._basis, self._inverse = orthonormal_bases(
            statistics.data_triangle, order, statistics.nobs
        )
        self.level, self._unit = self._basis[:, -1], self._basis[-1, -1]
        self.llf_shift = -statistics.nobs * np.log(self._unit)
        self._least_squares = -self._unit * self._inverse[:-1, -1]

    def standardise(self, sample: Sample) -> Sample:
        data = np.empty_like(sample.data)
        for rows in blocks(len(data)):
            np.matmul(sample.data[rows], self._inverse, out=data[rows])
        return replace(sample, data=data)

    def to_standard(self, params: Params) -> None:
        params.coef = (params.coef - self._least_squares) @ self._basis[:-1, :-1].T / self._unit
        params.scale2 /= self._unit**2

    def to_user(self, params: Params, shift: bool) -> None:
        params.coef = self._unit * params.coef @ self._inverse[:-1, :-1].T
        params.coef += shift * self._least_squares
        params.scale2 *= self._unit**2
