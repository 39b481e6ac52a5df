"""The normal equations of a system of regressions, in which regimes may share coefficients."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth

from ..._common.arrays import Array, cholesky, floor_diagonals
from ..base import ChainRule, Coordinates, whitening_matrix
from .covariances import inverse, transpose
from .equations import Equations


def _with_ridge(information: Array, variance: Array | float = 1.0) -> Array:
    """Return a copy that is invertible even if a regime has no rows.

    ``variance`` is the unit of the information, for each matrix of the stack.
    """
    ridged = information.copy()
    diagonal = floor_diagonals(ridged, 0)  # squares found by subtraction can round below zero
    diagonal += 1e-11 * diagonal + 1e-8 * np.asarray(variance)[..., None]
    return ridged


def _solve(matrices: Array, vectors: Array) -> Array:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


class NormalEquations(ABC):
    """The score and the complete-data information of the coefficients of some terms, for a batch.

    The expected complete-data log-likelihood is quadratic in these coefficients, so one Newton
    step maximises it.
    """

    equations: Equations
    terms: slice

    @abstractmethod
    def score(self) -> Array:
        """Return the gradient of the coefficients, shape (n_members, K, d, n_terms)."""

    @abstractmethod
    def information(self) -> Array:
        """Return the information in the free coefficients, shape (n_members, n_free, n_free)."""

    def step(self, fixed_combinations: Array | None) -> Array:
        """Return the Newton step, in the shape of ``score``.

        It leaves unchanged each combination of the free coefficients that is a row of
        ``fixed_combinations``.
        """
        score = self.equations.pool_coefs(self.score(), self.terms)
        information = _with_ridge(self.information())
        if fixed_combinations is not None:
            fixed = fixed_combinations[:, self.equations.free_coefs_of(self.terms)]
            basis = orth(fixed.T * (np.abs(fixed).max(axis=1, initial=0) > 1e-12))
            onto_fixed = basis @ basis.T
            onto_free = np.eye(len(basis)) - onto_fixed
            size = np.einsum("...ii->...i", information).mean(axis=-1)
            projected = onto_free @ information @ onto_free + size[:, None, None] * onto_fixed
            information = _with_ridge(projected, 1e-6 * size)
            score = score @ onto_free
        return self.equations.expand_coefs(_solve(information, score), self.terms)

    def coordinates(self) -> Coordinates:
        """Return coordinates for a change in the coefficients."""
        equations, terms = self.equations, self.terms
        basis = whitening_matrix(_with_ridge(self.information()))

        def at(z: Array) -> tuple[Array, ChainRule]:
            change = equations.expand_coefs((basis @ z[..., None])[..., 0], terms)
            return change, lambda g: equations.pool_coefs(g, terms)[:, None] @ basis

        return Coordinates(basis.shape[-1], at)


@dataclass
class WeightedLeastSquares(NormalEquations):
    """The normal equations when each regime's errors are ``y - B_k x``.

    The score in B_k is ``S_k^-1 cross_k``, and the information is the Kronecker product of
    ``S_k^-1`` and ``gram_k``. Shared coefficients add theirs over the regimes, which makes the step
    generalised least squares. Otherwise S_k cancels, and it is ``cross_k gram_k^-1``.

    Attributes
    ----------
    cross : ndarray of shape (n_members, K, d, n_terms)
        The weighted sum of e x', with e the current residuals.
    gram : ndarray of shape (n_members, K, n_terms, n_terms)
        The weighted sum of x x'.
    scales : ndarray of shape (n_members, K, d, d)
        S, the scale matrices of the errors.
    """

    equations: Equations
    terms: slice
    cross: Array
    gram: Array
    scales: Array

    @property
    def _is_separable(self) -> bool:
        """Whether every regime and equation has its own coefficient on every term."""
        equations, terms = self.equations, self.terms
        return bool(equations.switching[terms].all() and equations.has_term[:, terms].all())

    @property
    def _ridged_gram(self) -> Array:
        return _with_ridge(self.gram, self.scales[..., 0, 0])

    def score(self) -> Array:
        return inverse(self.scales) @ self.cross

    def information(self) -> Array:
        free = self.equations.free_coefs_of(self.terms)
        equation, term = np.nonzero(self.equations.has_term[:, self.terms])
        positions = self.equations.coef_field.positions[..., self.terms][:, equation, term]
        precisions = inverse(self.scales)
        n_free = free.stop - free.start
        information = np.zeros((len(self.gram), n_free, n_free))
        for regime, own in enumerate(positions - free.start):
            precision = precisions[:, regime, equation[:, None], equation]
            gram = self.gram[:, regime, term[:, None], term]
            information[:, own[:, None], own] += precision * gram
        return information

    def step(self, fixed_combinations: Array | None) -> Array:
        if fixed_combinations is not None or not self._is_separable:
            return super().step(fixed_combinations)
        return transpose(np.linalg.solve(self._ridged_gram, transpose(self.cross)))

    def coordinates(self) -> Coordinates:
        if not self._is_separable:
            return super().coordinates()
        # Whiten the two factors of the Kronecker product, which is never formed.
        left = cholesky(self.scales)
        right = whitening_matrix(self._ridged_gram)

        def at(z: Array) -> tuple[Array, ChainRule]:
            change = left @ z.reshape(self.cross.shape) @ transpose(right)
            return change, lambda g: transpose(left) @ g @ right

        return Coordinates(self.cross[0].size, at)
