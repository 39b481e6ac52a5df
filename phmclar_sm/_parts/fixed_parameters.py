"""Parts of which some parameters are held at given values."""

from collections.abc import Callable, Mapping
from copy import copy
from typing import Any

import numpy as np

from .._common.arrays import Array, is_definite, with_eigenvalues_above
from .layout import ParameterLayout
from .parts import Parts
from .records import Params

Pull = Callable[[Params], None]  # turns derivatives at the held values into those before


class _Entries:
    """Holds entries of a field, each by itself."""

    def __init__(self, field: str, held: Array, values: Array) -> None:
        self.field, self.held, self.values = field, held, values

    def __call__(self, params: Params) -> Pull:
        np.copyto(getattr(params, self.field), self.values, where=self.held)
        return lambda gradient: np.copyto(getattr(gradient, self.field), 0, where=self.held)


class _Probabilities(_Entries):
    """The others of a law share what is left."""

    def __call__(self, params: Params) -> Pull:
        free = getattr(params, self.field) * ~self.held
        total = np.maximum(free.sum(axis=-1, keepdims=True), 1e-300)
        rest = np.maximum(1 - (self.values * self.held).sum(axis=-1, keepdims=True), 0)
        setattr(params, self.field, np.where(self.held, self.values, free / total * rest))

        def pull(gradient: Params) -> None:
            slope = getattr(gradient, self.field)
            slope -= (slope * free).sum(axis=-1, keepdims=True) / total
            slope *= ~self.held * rest / total

        return pull


class _Combinations:
    """Holds linear combinations of a field's entries, by projection."""

    def __init__(self, field: str, matrix: Array, values: Array) -> None:
        size = np.linalg.norm(matrix, axis=1)
        basis, triangle = np.linalg.qr(matrix.T / size)
        self.field, self.matrix, self.values = (
            field,
            basis.T,
            np.linalg.solve(triangle.T, values / size),
        )

    def _project(self, record: Params, values: Array | float) -> None:
        entries = record.flat(self.field)
        entries -= (entries @ self.matrix.T - values) @ self.matrix

    def __call__(self, params: Params) -> Pull:
        self._project(params, self.values)
        return lambda gradient: self._project(gradient, 0)


def _completion(values: Array, held: Array) -> Array:
    """A covariance matrix that has the held entries."""
    size = np.sqrt(np.where(np.diag(held), np.diag(values), 1))
    wanted = values / size / size[:, None]
    largest = 1 + 2 * (wanted**2 * held).sum(axis=1) + 2 * np.abs(wanted * held).sum(axis=1)
    matrix = np.where(held, wanted, np.diag(largest))
    for floor in np.geomspace(0.1, 1e-8, 400):  # alternate projections
        if is_definite(matrix):
            return matrix * size * size[:, None]
        matrix = np.where(held, wanted, with_eigenvalues_above(matrix, floor))
    raise ValueError("No covariance matrix has these fixed variances and covariances.")


class _Covariances(_Entries):
    """Holds the errors' variances and covariances, of which the field is the scale."""

    def __init__(self, parts: Parts, held: Array, values: Array, zeros: Array) -> None:
        super().__init__("scale2", held, values)
        self.errors, self.fallback = parts.emissions.errors, None
        if held.ndim > 1:
            self.fallback = np.array(list(map(_completion, values * held, held | zeros)))

    def __call__(self, params: Params) -> Pull:
        variance = self.errors.variance(params)
        np.copyto(params.flat("scale2"), self.values.ravel() / variance, where=self.held.ravel())
        if self.fallback is not None and not is_definite(params.scale2):
            fallback = params.copy()
            fallback.flat("scale2")[...] = self.fallback.ravel() / variance
            for _ in range(60):
                bad = ~(np.linalg.eigvalsh(params.scale2)[..., 0] > 0)
                if not bad.any():
                    break
                params.scale2[bad] = (params.scale2[bad] + 3 * fallback.scale2[bad]) / 4

        def pull(gradient: Params) -> None:
            slope = (gradient.scale2 * self.values * self.held).sum()
            self.errors.add_scale_gradient(slope, gradient)
            np.copyto(gradient.scale2, 0, where=self.held)

        return pull


def _unchanged(params: Params, shift: bool = True) -> Params:  # noqa: ARG001
    return params


class FixedParts(Parts):
    """``to_user`` leads from the units that these parts will work in; see ``Scaling``."""

    def __init__(
        self, parts: Parts, fixed: Mapping[str, float], to_user: Callable[..., Params] = _unchanged
    ) -> None:
        emissions, vector = copy(parts.emissions), ParameterLayout(parts)
        super().__init__(parts.transitions, emissions, parts.labels, parts.initial, parts.labelling)
        places = np.array([vector.names.index(name) for name in fixed], int)
        self._is_fixed, given = (
            np.isin(np.arange(vector.size + 1), places),
            vector.pack(parts.default_params()),
        )
        given[places] = list(fixed.values())
        self._positions, self._holders = vector.positions, list[Callable[[Params], Pull]]()
        shown, inner = vector.scatter(given), vector.unpack(given)
        # The scales come last, since they depend on the error law's own parameters.
        for field in sorted(self.parameters, key=lambda name: name == "scale2"):
            parameter, held = self.parameters[field], self._is_fixed[vector.positions[field]]
            if not held.any():
                continue
            if parameter.linear is not None:
                own = np.unique(vector.positions[field][held])
                self._holders.append(self._linear(vector, field, own, given[own], to_user))
            elif field == "scale2":
                units = to_user(shown.copy().filled({"scale2": 1})).scale2
                zeros = vector.positions[field] < 0
                self._holders.append(_Covariances(parts, held, shown.scale2 / units, zeros))
            else:
                kind = _Probabilities if parameter.sums_to_one else _Entries
                self._holders.append(kind(field, held, getattr(inner, field)))

    def _linear(
        self, vector: ParameterLayout, field: str, places: Array, values: Array, to_user: Any
    ) -> _Combinations:
        positions, moving = (
            self._positions[field].ravel(),
            np.asarray(self.parameters[field].linear).ravel(),
        )
        # Entries that share a position move together.
        owners = np.where(positions < 0, -1 - np.arange(len(positions)), positions)[moving]
        _, owners, copies = np.unique(owners, return_inverse=True, return_counts=True)
        units = self.params.zeros(len(copies))
        units.flat(field)[owners, np.flatnonzero(moving)] = 1

        def seen(params: Params) -> Array:
            self.transitions.to_public(params)
            return vector.gather(params)[..., places]

        slopes, matrix = seen(to_user(units, shift=False)).T, np.zeros((len(places), len(moving)))
        matrix[:, moving] = (slopes / copies)[:, owners]
        if field == "coef":
            self.emissions.held = np.linalg.qr(slopes.T / np.linalg.norm(slopes, axis=1))[0].T
        return _Combinations(field, matrix, values - seen(to_user(self.params.zeros())))

    @property
    def suits_em(self) -> bool:
        """Whether EM's fixed points are still those of the likelihood."""
        fields = {name for name, at in self._positions.items() if self._is_fixed[at].any()}
        simple = self.emissions.errors.is_normal and not self.emissions.has_covariances
        return "logits" not in fields and ("scale2" not in fields or simple)

    def exchangeable_regimes(self) -> Array:
        """A regime with a fixed parameter of its own is like no other."""
        pinned = np.zeros(self.n_regimes, bool)
        for name, parameter in self.parameters.items():
            at = self._positions[name]
            for axis in range(parameter.regime_axes):
                own = self._is_fixed[at] & (at != at[:1]).any(axis=0)
                pinned |= np.moveaxis(own, axis, 0).reshape(self.n_regimes, -1).any(axis=1)
        if "logits" in self._positions and self._is_fixed[self._positions["logits"]].any():
            pinned[:] = True  # logits are measured from a baseline regime
        return super().exchangeable_regimes() & (
            np.eye(self.n_regimes, dtype=bool) | ~(pinned | pinned[:, None])
        )

    def impose_fixed(self, params: Params) -> Pull:
        pulls = [holder(params) for holder in self._holders]

        def pull(gradient: Params) -> None:
            for each in reversed(pulls):
                each(gradient)

        return pull

    def default_params(self, *batch: int) -> Params:
        self.impose_fixed(params := super().default_params(*batch))
        return params
