"""The vector of free parameters: its order, names and constraints."""

import numpy as np
from scipy.special import expit, logit, softmax

from .._common.arrays import Array, cholesky, is_definite
from .parts import Parts
from .records import Params, SufficientStats

_SLACK = 1e-9  # rounding allowed in a sum of probabilities


class ParameterLayout:
    """``positions`` says where each entry of a field sits in the vector, or is -1."""

    def __init__(self, parts: Parts) -> None:
        self.parts, self.positions = parts, {}
        self.names: list[str] = []
        self.simplexes = []  # the positions of the free probabilities of each law
        self.covariances = []  # the positions in each full covariance matrix
        for field, parameter in parts.parameters.items():
            at = np.where(parameter.positions < 0, -1, parameter.positions + len(self.names))
            self.positions[field] = at
            self.names += parameter.names
            if parameter.sums_to_one:
                self.simplexes += [row[row >= 0] for row in np.atleast_2d(at) if row.max() >= 0]
            if parameter.definite and at.min() >= 0:
                self.covariances += list(np.unique(at, axis=0))
        self.size = len(self.names)
        self.low, self.high = (
            np.concatenate(
                [np.full(len(p.names), p.bounds[side], float) for p in parts.parameters.values()]
            )
            for side in (0, 1)
        )
        self._flat = np.concatenate([at.ravel() for at in self.positions.values()])

    def gather(self, fields: Params) -> Array:
        """The free entries of some fields, as they are."""
        vector = np.empty((*fields.values.shape[:-1], self.size + 1))
        vector[..., self._flat] = fields.values  # position -1 collects what is not free
        return vector[..., :-1]

    def scatter(self, vector: Array) -> Params:
        """The inverse of ``gather``, with zero for what is not free."""
        padded = np.concatenate([vector, np.zeros((*vector.shape[:-1], 1))], axis=-1)
        return self.parts.params.like(padded.take(self._flat, axis=-1))

    def pack(self, params: Params) -> Array:
        """The vectors that users see, of a batch of parameters or of one set."""
        shown = params.copy()
        for part in self.parts:
            part.to_public(shown)
        return self.gather(shown)

    def unpack(self, vector: Array) -> Params:
        """The inverse of ``pack``."""
        params = self.scatter(vector)
        for part in self.parts:
            part.from_public(params)
        return params

    def score(self, params: Params, stats: SufficientStats) -> Array:
        """The gradient in the vector, for a batch."""
        slope, score = self.parts.gradient(params, stats), np.zeros((self.size + 1, len(params)))
        for part in self.parts:
            part.gradient_to_public(params, slope)
        np.add.at(score, self._flat, slope.values.T)
        return score[:-1].T

    def check(self, vector: Array, given: Array | None = None) -> None:
        """Refuse a vector outside the parameter space; or only what is ``given`` of one."""
        known = np.ones(self.size, bool) if given is None else given
        low, high = self.low, self.high
        strict = np.isinf(high)
        bad = ~np.isfinite(vector) | (vector < low) | (vector > high) | (strict & (vector == low))
        if (bad & known).any():
            at = int(np.argmax(bad & known))
            allowed = f"between {low[at]:g} and {high[at]:g}"
            raise ValueError(
                f"Parameter {self.names[at]} is {vector[at]:g}; it must lie {allowed}."
            )
        for law in (law[known[law]] for law in self.simplexes):
            if vector[law].sum() > 1 + _SLACK:
                listed = ", ".join(self.names[at] for at in law)
                raise ValueError(f"Parameters {listed} sum to {vector[law].sum():g}, above one.")
        for matrix in self.covariances:
            if known[matrix].all() and not is_definite(vector[matrix]):
                listed = ", ".join(self.names[at] for at in np.diag(matrix)[:3])
                raise ValueError(
                    f"The covariance matrix that has {listed} is not positive definite."
                )

    def to_line(self, vector: Array) -> Array:
        """Map each bounded parameter, on its own, onto the real line."""
        low, high = self.low, self.high
        both, one = np.isfinite(high), np.isfinite(low) & np.isinf(high)
        out = vector.copy()
        out[both] = logit(np.clip(vector[both] / high[both], 1e-300, 1 - 1e-16))
        out[one] = np.log(vector[one] - low[one])
        return out

    def from_line(self, line: Array) -> Array:
        """The inverse of ``to_line``."""
        low, high = self.low, self.high
        both, one = np.isfinite(high), np.isfinite(low) & np.isinf(high)
        out = line.copy()
        out[both] = expit(line[both]) * high[both]
        out[one] = low[one] + np.exp(np.minimum(line[one], 700))
        return out

    def interval(self, vector: Array, half_width: Array) -> Array:
        """Delta-method intervals that stay in range, shape (size, 2)."""
        low, high = self.low, self.high
        bounded = np.isfinite(low)
        slope = np.ones(self.size)
        slope[bounded] = (vector - low)[bounded] * (1 - vector[bounded] / high[bounded])
        centre, reach = self.to_line(vector), half_width / np.maximum(slope, 1e-150)
        return np.column_stack([self.from_line(centre - reach), self.from_line(centre + reach)])

    def unconstrain(self, vector: Array) -> Array:
        """Map valid vectors one-to-one onto all real vectors."""
        out = self.to_line(vector)
        for law in self.simplexes:
            rest = max(1 - vector[law].sum(), 1e-17)
            out[law] = np.log(np.maximum(vector[law], 1e-300) / rest)
        for matrix in self.covariances:
            size, below = np.sqrt(vector[np.diag(matrix)]), np.tril_indices_from(matrix, -1)
            root = cholesky(vector[matrix] / size / size[:, None])
            out[matrix[below]] = (root / np.diag(root)[:, None])[below]
        return out

    def constrain(self, free: Array) -> Array:
        """The inverse of ``unconstrain``."""
        out = self.from_line(free)
        for law in self.simplexes:
            out[law] = softmax(np.append(free[law], 0))[:-1]
        for matrix in self.covariances:
            root = np.tril(free[matrix], -1) + np.eye(len(matrix))
            root *= (np.sqrt(out[np.diag(matrix)]) / np.linalg.norm(root, axis=1))[:, None]
            out[matrix] = root @ root.T
        return out
