"""The public vector of free parameters: its order, names, bounds and transformations."""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit, logit, softmax

from .._common.arrays import TINY, Array, cholesky, is_positive_definite
from .parts import Parts
from .records import Params, SufficientStats

_ROUNDING = 1e-9  # by which probabilities may sum to more than one


class ParameterLayout:
    """The correspondence between the fields of ``Params`` and the vector that users see.

    Attributes
    ----------
    names : list of str
    size : int
        The length of the vector.
    positions : dict of ndarray
        In each field's shape, where its entries lie in the vector, or -1 if they are not free.
    low, high : ndarray of shape (size,)
        The bounds.
    simplexes : list of ndarray
        The positions of the free probabilities of each distribution.
    covariances : list of ndarray
        The positions in each full covariance matrix.
    """

    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        self.names: list[str] = []
        self.positions: dict[str, Array] = {}
        self.simplexes: list[Array] = []
        self.covariances: list[Array] = []
        bounds = []
        for name, field in parts.fields.items():
            positions = np.where(field.positions < 0, -1, field.positions + len(self.names))
            self.positions[name] = positions
            self.names += field.names
            bounds.append([np.full(len(field.names), bound, float) for bound in field.bounds])
            if field.sums_to_one:
                rows = np.atleast_2d(positions)
                self.simplexes += [row[row >= 0] for row in rows if row.max() >= 0]
            if field.is_covariance and positions.min() >= 0:
                self.covariances += list(np.unique(positions, axis=0))
        self.size = len(self.names)
        self.low, self.high = np.hstack(bounds)
        self._two_bounds = np.isfinite(self.high)
        self._one_bound = np.isfinite(self.low) & ~self._two_bounds
        self._flat_positions = np.concatenate([p.ravel() for p in self.positions.values()])

    def gather(self, params: Params) -> Array:
        """Collect the free entries of the fields into vectors, without transforming them."""
        vector = np.empty((*params.values.shape[:-1], self.size + 1))
        vector[..., self._flat_positions] = params.values  # position -1 takes what is not free
        return vector[..., :-1]

    def scatter(self, vector: Array) -> Params:
        """Undo ``gather``, with zero for the entries that are not free."""
        padded = np.concatenate([vector, np.zeros((*vector.shape[:-1], 1))], axis=-1)
        return self.parts.params.with_values(padded.take(self._flat_positions, axis=-1))

    def pack(self, params: Params) -> Array:
        """Return the public vector of one set of parameters, or of each of a batch."""
        public = params.copy()
        for part in self.parts:
            part.to_public(public)
        return self.gather(public)

    def unpack(self, vector: Array) -> Params:
        """Undo ``pack``."""
        params = self.scatter(vector)
        for part in self.parts:
            part.from_public(params)
        return params

    def score(self, params: Params, stats: SufficientStats) -> Array:
        """Return a batch's gradient in the public vector, shape (n_members, size)."""
        gradient = self.parts.gradient(params, stats)
        for part in self.parts:
            part.gradient_to_public(params, gradient)
        score = np.zeros((self.size + 1, len(params)))
        np.add.at(score, self._flat_positions, gradient.values.T)  # shared entries add up
        return score[:-1].T

    def check(self, vector: Array, is_given: Array | None = None) -> None:
        """Refuse a vector outside the parameter space, looking only at the given entries."""
        if is_given is None:
            is_given = np.ones(self.size, bool)
        is_outside = ~np.isfinite(vector) | (vector < self.low) | (vector > self.high)
        is_outside |= self._one_bound & (vector == self.low)
        for i in np.flatnonzero(is_outside & is_given):
            raise ValueError(
                f"Parameter {self.names[i]} is {vector[i]:g}; it must lie "
                f"between {self.low[i]:g} and {self.high[i]:g}."
            )
        for simplex in self.simplexes:
            given = simplex[is_given[simplex]]
            if vector[given].sum() > 1 + _ROUNDING:
                listed = ", ".join(self.names[i] for i in given)
                raise ValueError(f"Parameters {listed} sum to {vector[given].sum():g}, above one.")
        for matrix in self.covariances:
            if is_given[matrix].all() and not is_positive_definite(vector[matrix]):
                listed = ", ".join(self.names[i] for i in np.diag(matrix)[:3])
                raise ValueError(
                    f"The covariance matrix that has {listed} is not positive definite."
                )

    def is_free(self, fixed: Mapping[str, float]) -> Array:
        """Mark the parameters that can vary, given the values of some by name."""
        is_free = ~np.isin(self.names, list(fixed))
        values = np.array([fixed.get(name, 0.0) for name in self.names])
        for simplex in self.simplexes:
            if values[simplex].sum() > 1 - _ROUNDING:  # the others must be zero
                is_free[simplex] = False
        return is_free

    def _link(self, vector: Array) -> Array:
        """Map each parameter onto the real line by itself: a logit or a log, if it is bounded."""
        two, one = self._two_bounds, self._one_bound
        linked = vector.copy()
        linked[two] = logit(np.clip(vector[two] / self.high[two], TINY, 1 - 1e-16))
        linked[one] = np.log(vector[one] - self.low[one])
        return linked

    def _inverse_link(self, linked: Array) -> Array:
        two, one = self._two_bounds, self._one_bound
        vector = linked.copy()
        vector[two] = expit(linked[two]) * self.high[two]
        vector[one] = self.low[one] + np.exp(np.minimum(linked[one], 700))
        return vector

    def interval(self, vector: Array, half_width: Array) -> Array:
        """Return intervals within the bounds, shape (size, 2), by the delta method on the link."""
        bounded = np.isfinite(self.low)
        slope = np.ones(self.size)  # of the inverse link
        slope[bounded] = (vector - self.low)[bounded] * (1 - vector[bounded] / self.high[bounded])
        centre = self._link(vector)
        reach = half_width / np.maximum(slope, 1e-150)
        return np.column_stack([self._inverse_link(centre + side * reach) for side in (-1, 1)])

    def unconstrain(self, vector: Array) -> Array:
        """Map valid vectors one-to-one onto all real vectors.

        Distributions become log odds against their last entry, and correlations become the entries
        of a Cholesky factor with a unit diagonal.
        """
        free = self._link(vector)
        for simplex in self.simplexes:
            remainder = max(1 - vector[simplex].sum(), 1e-17)
            free[simplex] = np.log(np.maximum(vector[simplex], TINY) / remainder)
        for matrix in self.covariances:
            scale = np.sqrt(vector[np.diag(matrix)])
            root = cholesky(vector[matrix] / scale / scale[:, None])
            below = np.tril_indices_from(matrix, -1)
            free[matrix[below]] = (root / np.diag(root)[:, None])[below]
        return free

    def constrain(self, free: Array) -> Array:
        """Undo ``unconstrain``."""
        vector = self._inverse_link(free)
        for simplex in self.simplexes:
            vector[simplex] = softmax(np.append(free[simplex], 0))[:-1]
        for matrix in self.covariances:
            root = np.tril(free[matrix], -1) + np.eye(len(matrix))
            root *= (np.sqrt(vector[np.diag(matrix)]) / np.linalg.norm(root, axis=1))[:, None]
            vector[matrix] = root @ root.T
        return vector
