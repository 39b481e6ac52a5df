"""Unconstrained coordinates for the parameters that remain free when others are fixed."""

from collections.abc import Mapping

import numpy as np

from .._common.arrays import TINY, Array
from .fixed_parameters import FixedParts
from .layout import ParameterLayout


class FreeCoordinates:
    """The coordinates of ``ParameterLayout.unconstrain``, given the fixed values.

    They differ in two ways. The free probabilities of a distribution are shares of what the fixed
    ones leave. In a matrix that has a fixed covariance, the free ones are given as correlations.

    Attributes
    ----------
    is_free : ndarray of bool, shape (n_params,)
    """

    def __init__(self, layout: ParameterLayout, fixed: Mapping[str, float]) -> None:
        self._layout = layout
        self._fixed = fixed
        self.is_free = ~np.isin(layout.names, list(fixed))
        self._fixed_values = np.array([fixed.get(name, 0.0) for name in layout.names])
        self._is_fixed_probability = np.zeros(layout.size, bool)
        self._mass_left = np.ones(layout.size)
        for simplex in layout.simplexes:
            self._is_fixed_probability[simplex] = ~self.is_free[simplex]
            self._mass_left[simplex] = max(1 - self._fixed_values[simplex].sum(), TINY)
        self._partly_fixed_matrices = [
            matrix for matrix in layout.covariances if np.tril(~self.is_free[matrix], -1).any()
        ]

    def _covariance_scales(self, vector: Array) -> tuple[Array, Array]:
        """Return the positions of the correlations, and what turns each into a covariance."""
        positions = [np.empty(0, int)]
        scales = [np.empty(0)]
        for matrix in self._partly_fixed_matrices:
            deviations = np.sqrt(vector[np.diag(matrix)])
            below = np.tril_indices_from(matrix, -1)
            positions.append(matrix[below])
            scales.append(np.outer(deviations, deviations)[below])
        return np.concatenate(positions), np.concatenate(scales)

    def unconstrain(self, vector: Array) -> Array:
        """Map a valid vector of all the parameters to the coordinates of the free ones."""
        shares = np.where(self._is_fixed_probability, 0, vector / self._mass_left)
        coordinates = self._layout.unconstrain(shares)
        positions, scales = self._covariance_scales(vector)
        coordinates[positions] = vector[positions] / scales
        return coordinates[self.is_free]

    def constrain(self, free: Array) -> Array:
        """Map any coordinates to free parameters that are valid with the fixed ones."""
        layout = self._layout
        fixed_parts = FixedParts(layout.parts, self._fixed)
        coordinates = layout.unconstrain(layout.pack(fixed_parts.default_params()))
        coordinates[self._is_fixed_probability] = -np.inf
        coordinates[self.is_free] = free
        vector = layout.constrain(coordinates) * self._mass_left
        positions, scales = self._covariance_scales(vector)
        vector[positions] = coordinates[positions] * scales
        if self._partly_fixed_matrices:  # these may not be positive definite yet
            params = layout.unpack(np.where(self.is_free, vector, self._fixed_values))
            fixed_parts.impose_fixed(params)
            vector = layout.pack(params)
        return vector[self.is_free]
