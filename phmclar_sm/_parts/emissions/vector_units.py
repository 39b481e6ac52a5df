"""Standard units for a system of regressions.

Each column is scaled by itself, which keeps zeros, shared terms and missing values where they are.
A series is measured in the errors of its own least-squares equation. Nothing is centred unless an
intercept can absorb the shift.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._samples.sample import Sample
from ..._samples.statistics import SampleStatistics, stack_triangles
from ..base import Units
from ..records import Params


class VectorUnits(Units):
    """A column is its ``centre`` plus its ``size`` times the standard one."""

    def __init__(self, part: Any, statistics: SampleStatistics) -> None:
        self._part, m, d, fixed = part, len(part.terms), part.n_series, part.n_nonlag_terms
        self._centred = part.terms[:1] == ["const"]
        triangles = (
            statistics.equation_triangles
            / np.sqrt(np.maximum(statistics.n_values, 1))[:, None, None]
        )
        # Each column is measured on the rows of an equation that uses it.
        owners = np.concatenate([np.zeros(fixed, int), np.arange(m + d - fixed) % d])
        columns = triangles[owners, :, np.arange(m + d)]
        centres = np.zeros(m + d)
        if self._centred:
            centres = columns[:, 0] * triangles[owners, 0, 0]
            centres[:m] *= (part.switching[0] | ~part.switching) & (np.arange(m) > 0)
            columns[:, 0] -= centres * triangles[owners, 0, 0]
        self._centres, self._sizes = centres, np.linalg.norm(columns, axis=1)
        for i, own in enumerate(triangles):
            error = abs(stack_triangles([own[:, [*np.flatnonzero(part.uses[i]), m + i]]])[-1, -1])
            self._sizes[m + i] = max(error, 1e-13 * self._sizes[m + i])
        self._sizes[self._sizes == 0] = 1  # `smooth` takes any data
        self._absorbed = self._centres[:m].copy()
        self.llf_shift = -statistics.n_values @ np.log(self._sizes[m:])

    def standardise(self, sample: Sample) -> Sample:
        return replace(sample, data=(sample.data - self._centres) / self._sizes)

    def to_standard(self, params: Params) -> None:
        coefs, m = self._part.coefs(params), len(self._absorbed)
        if self._centred:
            coefs[..., 0] += coefs @ self._absorbed - self._centres[m:]
        coefs *= self._sizes[:m] / self._sizes[m:, None]
        self._part.scales(params)[...] /= np.outer(self._sizes[m:], self._sizes[m:])

    def to_user(self, params: Params, shift: bool) -> None:
        coefs, m = self._part.coefs(params), len(self._absorbed)
        coefs /= self._sizes[:m] / self._sizes[m:, None]
        if self._centred:
            coefs[..., 0] -= coefs @ self._absorbed - shift * self._centres[m:]
        self._part.scales(params)[...] *= np.outer(self._sizes[m:], self._sizes[m:])
