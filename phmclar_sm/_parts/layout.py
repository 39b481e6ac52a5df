"""The vector of free parameters: its order, names and constraints."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit, softmax

from .._common.arrays import Array
from .records import Params, Spec

_SLACK = 1e-9  # rounding allowed in a sum of probabilities


class Layout:
    """Where each entry of ``Params`` sits in the vector; -1 marks one that is not free."""

    def __init__(self, spec: Spec) -> None:
        k, _, d = spec.dims
        self.spec = spec
        self.size = 0
        self.baseline = k - 1 - np.argmax(spec.allowed[:, ::-1], axis=1)
        free = spec.allowed & (np.arange(k) != self.baseline[:, None])
        # statsmodels runs through origins fastest, then drivers, then destinations.
        moves = self._number(np.repeat(free.T[:, None, :], max(d, 1), axis=1)).transpose(2, 0, 1)
        self.transition = np.full((k, k), -1) if d else moves[..., 0]
        self.logits = moves[..., :d]
        self.coef = self._number(np.ones(spec.free_coefs, bool))[spec.slots]
        variances = self._number(np.ones(k if spec.switching_variance else 1, bool))
        self.sigma2 = np.broadcast_to(variances, k)
        self.df = self._number(np.array(spec.student))
        self.label_error = self._number(np.array(spec.label_error is None))
        self.initial = self._number((np.arange(k) < k - 1) & (spec.start == "estimated"))

    def _number(self, free: Array) -> Array:
        positions = np.full(free.shape, -1)
        positions[free] = self.size + np.arange(free.sum())
        self.size += int(free.sum())
        return positions

    def _positions(self) -> dict[str, Array]:
        names = "transition", "logits", "coef", "label_error", "initial"
        return {name: getattr(self, name) for name in names} | {
            "scale2": self.sigma2,
            "tail": self.df,
        }

    @property
    def simplexes(self) -> list[Array]:
        """Positions of the free probabilities of each law that sums to one."""
        return [row[row >= 0] for row in (*self.transition, self.initial) if (row >= 0).any()]

    def names(self, regimes: Sequence[object], terms: list[str], drivers: list[str]) -> list[str]:
        """Name every position."""
        names = [""] * (self.size + 1)  # position -1 collects what is not free
        for i, regime in enumerate(regimes):
            for j in np.flatnonzero(self.spec.allowed[i]).tolist():
                move = f"p[{regime}->{regimes[j]}]"
                names[self.transition[i, j]] = move
                for at, driver in zip(self.logits[i, j], drivers):
                    names[at] = f"{move}.{driver}"
            for at, term, switching in zip(self.coef[i], terms, self.spec.switching):
                names[at] = f"{term}[{regime}]" if switching else term
            own = self.spec.switching_variance
            names[self.sigma2[i]] = f"sigma2[{regime}]" if own else "sigma2"
            names[self.initial[i]] = f"initial[{regime}]"
        names[self.df], names[self.label_error] = "df", "label_error"
        return names[:-1]

    def pack(self, params: Params) -> Array:
        """The vectors of a batch of parameters, or of one set."""
        shown = params.copy()
        shown.scale2[...] = params.sigma2
        if self.spec.student:
            shown.tail[...] = 1 / params.tail
        shown.logits -= params.logits[..., np.arange(self.spec.dims.k), self.baseline, None, :]
        vector = np.empty((*params.values.shape[:-1], self.size + 1))
        for name, at in self._positions().items():
            vector[..., at] = getattr(shown, name)
        return vector[..., :-1]

    def unpack(self, vector: Array) -> Params:
        """The inverse of ``pack``."""
        spec, batch = self.spec, vector.shape[:-1]
        padded = np.concatenate([vector, np.zeros((*batch, 1))], axis=-1)
        params = Params.zeros(spec.dims, *batch)
        for name, at in self._positions().items():
            getattr(params, name)[...] = padded[..., at]
        if spec.drivers:
            params.transition[...] = spec.allowed
        else:
            rest = np.maximum(1 - params.transition.sum(axis=-1), 0)
            params.transition[..., np.arange(spec.dims.k), self.baseline] = rest
        if spec.start == "estimated":
            params.initial[..., -1] = np.maximum(1 - params.initial.sum(axis=-1), 0)
        else:
            params.initial[...] = spec.initial
        if spec.student:
            params.tail[...] = 1 / params.tail
            params.scale2 *= 1 - 2 * params.tail[..., None]
        if spec.label_error is not None:
            params.label_error[...] = spec.label_error
        return params

    def score(self, params: Params, gradient: Params) -> Array:
        """Carry a batch of gradients in ``Params`` over to the vector."""
        slope = gradient.copy()
        rows = np.arange(self.spec.dims.k)
        slope.transition -= gradient.transition[:, rows, self.baseline, None]
        slope.initial -= gradient.initial[:, -1:]
        slope.scale2 *= 1 - 2 * params.tail[:, None]
        through_scale = 2 * (params.sigma2 * gradient.scale2).sum(axis=1)
        slope.tail[...] = params.tail**2 * (through_scale - gradient.tail)
        score = np.zeros((self.size + 1, len(params)))
        for name, at in self._positions().items():
            np.add.at(score, at, np.moveaxis(getattr(slope, name), 0, -1))
        return score[:-1].T

    def bounds(self) -> tuple[Array, Array]:
        """The range of each parameter."""
        low, high = np.full(self.size + 1, -np.inf), np.full(self.size + 1, np.inf)
        for at in self.transition, self.initial:
            low[at], high[at] = 0, 1
        low[self.sigma2], low[self.df] = 0, 2
        low[self.label_error], high[self.label_error] = 0, self.spec.chance
        return low[:-1], high[:-1]

    def check(self, vector: Array, names: list[str]) -> None:
        """Refuse a vector outside the parameter space."""
        low, high = self.bounds()
        strict = np.isinf(high)
        bad = ~np.isfinite(vector) | (vector < low) | (vector > high) | (strict & (vector == low))
        if bad.any():
            at = int(np.argmax(bad))
            allowed = f"between {low[at]:g} and {high[at]:g}"
            raise ValueError(f"Parameter {names[at]} is {vector[at]:g}; it must lie {allowed}.")
        for law in self.simplexes:
            if vector[law].sum() > 1 + _SLACK:
                listed = ", ".join(names[at] for at in law)
                raise ValueError(f"Parameters {listed} sum to {vector[law].sum():g}, above one.")

    def to_line(self, vector: Array) -> Array:
        """Map each bounded parameter, on its own, onto the real line."""
        low, high = self.bounds()
        both, one = np.isfinite(high), np.isfinite(low) & np.isinf(high)
        out = vector.copy()
        out[both] = logit(np.clip(vector[both] / high[both], 1e-300, 1 - 1e-16))
        out[one] = np.log(vector[one] - low[one])
        return out

    def from_line(self, line: Array) -> Array:
        """The inverse of ``to_line``."""
        low, high = self.bounds()
        both, one = np.isfinite(high), np.isfinite(low) & np.isinf(high)
        out = line.copy()
        out[both] = expit(line[both]) * high[both]
        out[one] = low[one] + np.exp(np.minimum(line[one], 700))
        return out

    def interval(self, vector: Array, half_width: Array) -> Array:
        """Delta-method intervals that stay in range, shape (size, 2)."""
        low, high = self.bounds()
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
        return out

    def constrain(self, free: Array) -> Array:
        """The inverse of ``unconstrain``."""
        out = self.from_line(free)
        for law in self.simplexes:
            out[law] = softmax(np.append(free[law], 0))[:-1]
        return out
