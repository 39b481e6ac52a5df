"""Parts of which the user has fixed some parameters.

A constraint is a function that moves parameters onto the fixed values, in place. It returns its own
chain rule, which turns a gradient at the moved parameters into that at the original ones.
"""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass

import numpy as np

from .._common.arrays import TINY, Array, floor_eigenvalues, is_positive_definite
from .emissions.errors import Errors
from .layout import ParameterLayout
from .parts import Parts
from .records import Params
from .scaling import Scaling

GradientMap = Callable[[Params], None]


@dataclass
class _FixedEntries:
    """Fixes entries of a field that are not tied to any other."""

    field: str
    is_fixed: Array
    values: Array

    def __call__(self, params: Params) -> GradientMap:
        np.copyto(getattr(params, self.field), self.values, where=self.is_fixed)
        return lambda gradient: np.copyto(getattr(gradient, self.field), 0, where=self.is_fixed)


class _FixedProbabilities(_FixedEntries):
    """Fixes some probabilities. The others of each distribution share the rest in proportion."""

    def __call__(self, params: Params) -> GradientMap:
        free = getattr(params, self.field) * ~self.is_fixed
        total = np.maximum(free.sum(axis=-1, keepdims=True), TINY)
        rest = np.maximum(1 - (self.values * self.is_fixed).sum(axis=-1, keepdims=True), 0)
        setattr(params, self.field, np.where(self.is_fixed, self.values, free / total * rest))

        def chain_rule(gradient: Params) -> None:
            slope = getattr(gradient, self.field)
            slope -= (slope * free).sum(axis=-1, keepdims=True) / total
            slope *= ~self.is_fixed * rest / total

        return chain_rule


class _FixedCombinations:
    """Imposes ``matrix @ entries = values`` on a flattened field, by orthogonal projection."""

    def __init__(self, field: str, matrix: Array, values: Array) -> None:
        lengths = np.linalg.norm(matrix, axis=1)
        self._field = field
        self._basis, triangle = np.linalg.qr(matrix.T / lengths)
        self._values = np.linalg.solve(triangle.T, values / lengths)

    def _project(self, record: Params, values: Array | float) -> None:
        entries = record.flat(self._field)
        entries -= (entries @ self._basis - values) @ self._basis.T

    def __call__(self, params: Params) -> GradientMap:
        self._project(params, self._values)
        return lambda gradient: self._project(gradient, 0)


def _definite_completion(values: Array, is_fixed: Array) -> Array:
    """Find a positive definite matrix with the fixed entries, by alternating projections."""
    scale = np.sqrt(np.where(np.diag(is_fixed), np.diag(values), 1))
    target = values / scale / scale[:, None]
    dominant_diagonal = 1 + 2 * ((target**2 + np.abs(target)) * is_fixed).sum(axis=1)
    matrix = np.where(is_fixed, target, np.diag(dominant_diagonal))
    for floor in np.geomspace(0.1, 1e-8, 400):
        if is_positive_definite(matrix):
            return matrix * scale * scale[:, None]
        matrix = np.where(is_fixed, target, floor_eigenvalues(matrix, floor))
    raise ValueError("No covariance matrix has these fixed variances and covariances.")


class _FixedCovariances:
    """Fixes variances and covariances of the errors, each ``scale2`` times ``errors.variance``.

    If the result is not positive definite, its free entries move towards a matrix that is.
    """

    def __init__(self, errors: Errors, is_fixed: Array, values: Array, is_zero: Array) -> None:
        self._errors = errors
        self._is_fixed = is_fixed
        self._values = values * is_fixed
        self._definite = None
        if is_fixed.shape[-1] > 1:
            self._definite = np.array(
                [*map(_definite_completion, self._values, is_fixed | is_zero)]
            )

    def __call__(self, params: Params) -> GradientMap:
        variance = np.asarray(self._errors.variance(params))[..., None, None]
        scales = params.scale2
        np.copyto(scales, self._values / variance, where=self._is_fixed)
        if self._definite is not None and not is_positive_definite(scales):
            definite = np.broadcast_to(self._definite / variance, scales.shape)
            for _ in range(60):
                indefinite = ~(np.linalg.eigvalsh(scales)[..., 0] > 0)
                if not indefinite.any():
                    break
                scales[indefinite] = (scales[indefinite] + 3 * definite[indefinite]) / 4

        def chain_rule(gradient: Params) -> None:
            slope = (gradient.scale2 * self._values).sum(axis=(-3, -2, -1))
            self._errors.add_scale_gradient(slope, gradient)
            np.copyto(gradient.scale2, 0, where=self._is_fixed)

        return chain_rule


class FixedParts(Parts):
    """Parts whose ``enforce_bounds`` and M-step keep some parameters at given values.

    Parameters
    ----------
    parts : Parts
    fixed : mapping
        Values by public name, in the user's units.
    scaling : Scaling, optional
        The units that these parts will work in; by default, the user's.
    """

    def __init__(
        self, parts: Parts, fixed: Mapping[str, float], scaling: Scaling | None = None
    ) -> None:
        emissions = copy(parts.emissions)
        super().__init__(parts.transitions, emissions, parts.labels, parts.initial, parts.labelling)
        self._scaling = scaling or Scaling()
        self._layout = layout = ParameterLayout(parts)
        fixed_positions = [layout.names.index(name) for name in fixed]
        vector = layout.pack(parts.default_params())
        vector[fixed_positions] = list(fixed.values())
        masks = {name: np.isin(p, fixed_positions) for name, p in layout.positions.items()}
        self._is_fixed = {name: mask for name, mask in masks.items() if mask.any()}
        # The scales come last, since they depend on the error distribution's own parameters.
        names = sorted(self._is_fixed, key=lambda name: name == "scale2")
        self._constraints = [self._constraint(name, vector) for name in names]

    def _constraint(self, name: str, vector: Array) -> Callable[[Params], GradientMap]:
        """Return the constraint that gives a field its fixed values from a public vector."""
        field, is_fixed, layout = self.fields[name], self._is_fixed[name], self._layout
        if field.coefficient_mask is not None:
            return self._linear_constraint(name, field.coefficient_mask.ravel(), vector)
        if name == "scale2":
            public = layout.scatter(vector)
            units = self._scaling.to_user(public.copy().set_fields({name: 1})).scale2
            is_zero = field.positions < 0
            return _FixedCovariances(
                self.emissions.errors, is_fixed, public.scale2 / units, is_zero
            )
        kind = _FixedProbabilities if field.sums_to_one else _FixedEntries
        return kind(name, is_fixed, getattr(layout.unpack(vector), name))

    def _linear_constraint(self, name: str, can_change: Array, vector: Array) -> _FixedCombinations:
        """Return the constraint on a field of coefficients.

        A public coefficient is an affine function of the field's entries, through the change of
        units and, for logits, the choice of baseline. Its slopes are found by applying that
        function to a unit change in each distinct coefficient.
        """
        positions = self._layout.positions[name]
        fixed_positions = np.unique(positions[self._is_fixed[name]])

        def fixed_public_values(params: Params) -> Array:
            self.transitions.to_public(params)
            return self._layout.gather(params)[..., fixed_positions]

        # Entries that share a position are one coefficient. A baseline logit is one by itself.
        keys = np.where(positions.ravel() < 0, -1 - np.arange(positions.size), positions.ravel())
        _, coefficient, n_copies = np.unique(
            keys[can_change], return_inverse=True, return_counts=True
        )
        unit_changes = self.params.zeros(len(n_copies))
        unit_changes.flat(name)[coefficient, np.flatnonzero(can_change)] = 1
        slopes = fixed_public_values(self._scaling.to_user(unit_changes, shift=False)).T
        intercepts = fixed_public_values(self._scaling.to_user(self.params.zeros()))

        if name == "coef":
            basis, _ = np.linalg.qr(slopes.T / np.linalg.norm(slopes, axis=1))
            self.emissions.fixed_combinations = basis.T
        matrix = np.zeros((len(fixed_positions), positions.size))
        matrix[:, can_change] = (slopes / n_copies)[:, coefficient]
        return _FixedCombinations(name, matrix, vector[fixed_positions] - intercepts)

    def impose_fixed(self, params: Params) -> GradientMap:
        rules = [constraint(params) for constraint in self._constraints]

        def chain_rule(gradient: Params) -> None:
            for rule in reversed(rules):
                rule(gradient)

        return chain_rule

    @property
    def suits_em(self) -> bool:
        """Whether EM, followed by the constraints, still converges to the constrained optimum."""
        is_correlated = self.emissions.equations.has_covariance[0, 1:].any()
        has_plain_variances = self.emissions.errors.is_normal and not is_correlated
        return "logits" not in self._is_fixed and (
            has_plain_variances or "scale2" not in self._is_fixed
        )

    def exchangeable_regimes(self) -> Array:
        """Exclude the regimes that have a fixed parameter of their own."""
        # Logits are measured from a baseline regime, so fixing one ties down all the regimes.
        is_tied = np.full(self.n_regimes, "logits" in self._is_fixed)
        for name, is_fixed in self._is_fixed.items():
            field = self.fields[name]
            if field.by_label:
                is_tied |= is_fixed[list(self.state_map.labels)]
            for axis in range(field.regime_axes):
                switches = (field.positions != field.positions[:1]).any(axis=0)
                is_tied[np.nonzero(is_fixed & switches)[axis]] = True
        both_free = ~is_tied & ~is_tied[:, None]
        return super().exchangeable_regimes() & (both_free | np.eye(self.n_regimes, dtype=bool))
