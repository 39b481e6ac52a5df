"""The Hessian and the covariance of the estimates, by differences of the analytic score."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import null_space

from .._common.arrays import Array
from .._common.blas import one_blas_thread
from .._parts.base import whitening_matrix
from .._parts.labels.label_error import ignoring_labels
from .._parts.layout import ParameterLayout
from .._parts.probabilities import NEGLIGIBLE_COUNT
from .._parts.records import Params
from .._parts.scaling import Scaling
from .._samples.source import Source
from .._samples.statistics import SampleStatistics
from .objective import Objective
from .row_scores import Differences, outer_product, row_scores

_STEP = 1e-4  # of the differences, in complete-data standard errors
_ONE_SIDED_ROWS = 100_000  # from here the likelihood is so nearly quadratic that one side will do
_MIN_INFORMATION = 1e-6  # a direction with a smaller share of the complete data's is unidentified


@dataclass(frozen=True)
class Covariance:
    """A covariance matrix, and the reasons why some of its rows are NaN.

    Attributes
    ----------
    matrix : ndarray of shape (n_params, n_params)
    on_boundary, unidentified : ndarray of bool, shape (n_params,)
    """

    matrix: Array
    on_boundary: Array
    unidentified: Array


def _restricted_eigh(matrix: Array, excluded: Array) -> tuple[Array, Array]:
    """Return a symmetric matrix's eigenvalues and vectors orthogonal to some columns."""
    if not excluded.size:
        return np.linalg.eigh(matrix)
    basis = null_space(excluded.T)
    values, vectors = np.linalg.eigh(basis.T @ matrix @ basis)
    return values, basis @ vectors


class Derivatives:
    """Derivatives of the log-likelihood, plus any log prior, at one set of parameters.

    They are taken along one direction for each free parameter. The directions are about one
    standard error long and uncorrelated in the complete data, so the differences keep their
    precision whatever the units. A direction that leaves a boundary is only taken forwards.
    """

    def __init__(
        self,
        source: Source,
        statistics: SampleStatistics,
        layout: ParameterLayout,
        params: Params,
        shrinkage: float = 0.0,
    ) -> None:
        parts = layout.parts
        scaling = Scaling(parts.emissions.units(statistics), parts.transitions.units(statistics))
        params = scaling.to_standard(params)
        self._layout = layout
        self._statistics = statistics
        self._source = source.transform(scaling.standardise)
        self._params = params
        self._objective = Objective(self._source, parts, statistics.nobs, shrinkage=shrinkage)
        stats = self._objective.evaluate(params[None]).stats[0]

        directions = [direction for part in parts for direction in part.directions(params, stats)]
        steps = Params.join([params.zeros(1).set_fields({d.field: d.step}) for d in directions])
        # Each row is a direction, as a change in the public vector in standard or the user's units.
        self._steps = layout.gather(steps)
        self._user_steps = layout.gather(scaling.to_user(layout.scatter(self._steps), shift=False))
        self._on_boundary = np.array([d.on_boundary for d in directions], bool)
        self._may_diverge = np.array([d.may_diverge for d in directions], bool)

        undefined = params.zeros()
        parts.transitions.mark_undefined_standard_errors(params, stats, undefined)
        parts.emissions.mark_undefined_standard_errors(params, undefined)
        self._lacks_standard_error = layout.gather(undefined) > 0

    def _differences(self, directions: Array | slice) -> Differences:
        centre = self._layout.pack(self._params)
        steps = _STEP * self._steps[directions]
        is_central = ~self._on_boundary[directions]
        return Differences(
            ahead=self._layout.unpack(centre + steps),
            behind=self._layout.unpack(centre - steps * is_central[:, None]),
            distance=np.where(is_central, 2 * _STEP, _STEP),
        )

    def _information(self, directions: Array | slice, use_labels: bool = True) -> Array:
        """Return minus the Hessian along some directions."""
        ahead, behind, distance = self._differences(directions)
        if self._statistics.nobs > _ONE_SIDED_ROWS:
            behind, distance = self._params[None], np.full_like(distance, _STEP)
        points = Params.join([ahead, behind])
        if not use_labels:
            points = ignoring_labels(points)
        objective = replace(self._objective, parts=self._layout.parts.for_score())
        scores = self._layout.score(points, objective.evaluate(points).stats)
        score_ahead, score_behind = np.split(scores @ self._steps[directions].T, [len(ahead)])
        information = (score_behind - score_ahead) / distance[:, None]
        return (information + information.T) / 2

    def _to_user(self, derivatives: Array) -> Array:
        """Turn derivatives along the directions, on the last axis, into those in public values."""
        scale = np.abs(self._user_steps).max(axis=0)
        return np.linalg.solve(self._user_steps / scale, derivatives.T).T / scale

    @one_blas_thread()
    def hessian(self) -> Array:
        """Return the second derivatives with respect to the public parameters."""
        hessian = -self._to_user(self._to_user(self._information(slice(None))).T)
        return (hessian + hessian.T) / 2

    def row_scores(self) -> Array:
        """Return the derivatives of each row's log predictive density in the public parameters."""
        points = self._differences(slice(None))
        scores = self._source.map(
            row_scores, self._layout.parts, points, 1.0, self._objective.prior
        )
        return self._to_user(np.concatenate(scores))

    def _score_covariance(self, cov_type: str, series_weight: float) -> Array:
        """Estimate the covariance of the score along the interior directions from the rows'."""
        n_rows, n_sequences = self._statistics.n_rows, self._statistics.n_sequences
        window: int | None = 1
        correction = 1.0
        if cov_type == "cluster":
            window = None
            correction = n_sequences / (n_sequences - 1)
        elif series_weight != 1:  # the row scores are then serially correlated
            window = int(min(np.sqrt(n_rows), n_rows / n_sequences))
        points = self._differences(~self._on_boundary)
        products = self._source.map(
            outer_product, self._layout.parts, points, series_weight, self._objective.prior, window
        )
        return correction * np.sum(products, axis=0)

    def _divergent_axes(self, information: Array, series_weight: float) -> Array:
        """Return, as columns, combinations of the interior directions with no finite optimum."""
        interior = ~self._on_boundary
        logits = np.flatnonzero(self._may_diverge[interior])
        steps = self._steps[interior][logits]
        basis = whitening_matrix(steps @ steps.T)
        values, vectors = np.linalg.eigh(basis.T @ information[np.ix_(logits, logits)] @ basis)
        flat = basis @ vectors[:, np.abs(values) < NEGLIGIBLE_COUNT * series_weight]
        axes = np.zeros((len(information), flat.shape[1]))
        axes[logits] = flat / np.linalg.norm(flat, axis=0)
        return axes

    @one_blas_thread()
    def covariance(
        self, cov_type: str, series_weight: float = 1.0, fixed: Collection[str] = ()
    ) -> Covariance:
        """Return the covariance of the estimates, given those that are fixed or on a boundary.

        With H minus the objective's Hessian and M the covariance of its score, it is ``H^-1`` for
        "approx", ``M^-1`` for "opg", and ``H^-1 M H^-1`` for "robust" and "cluster". Under a series
        weight a, ``H = I - (1 - a) I0``, where I and I0 are the informations with and without the
        labels. "approx" is then a sandwich too, with ``M = I - (1 - a^2) I0``.
        """
        interior = ~self._on_boundary
        n_params = self._layout.size
        is_fixed = np.isin(self._layout.names, list(fixed))
        steps = self._user_steps[interior]
        squared_steps = (steps**2).sum(axis=0)
        if not squared_steps[~is_fixed].any():
            nothing = np.full((n_params, n_params), np.nan)
            return Covariance(nothing, ~is_fixed, np.zeros(n_params, bool))

        def moves_along(axes: Array, share: float) -> Array:
            """Return which parameters have more than a share of their variation along some axes."""
            return ((axes.T @ steps) ** 2).sum(axis=0) > share * squared_steps

        if cov_type == "opg":
            information = self._score_covariance(cov_type, 1)
        else:
            information = self._information(interior)
        if series_weight != 1:
            series_information = self._information(interior, use_labels=False)
            information -= (1 - series_weight) * series_information
        information = np.nan_to_num(information)

        # Invert H on the axes that are free, finite and identified: there, H^-1 = root root'.
        divergent = self._divergent_axes(information, series_weight)
        constrained = is_fixed & (squared_steps > 0)
        fixed_axes = steps[:, constrained] / np.sqrt(squared_steps[constrained])
        values, axes = _restricted_eigh(information, np.hstack([divergent, fixed_axes]))
        is_identified = values > _MIN_INFORMATION * series_weight
        root = axes[:, is_identified] / np.sqrt(values[is_identified])

        middle = np.eye(root.shape[1])  # root' M root
        if cov_type in ("robust", "cluster"):
            middle = root.T @ self._score_covariance(cov_type, series_weight) @ root
        elif series_weight != 1:
            # M = H - a (1 - a) I0, and in theory lies between a H and H.
            excess = series_weight * (1 - series_weight) * root.T @ series_information @ root
            excess_values, vectors = np.linalg.eigh(excess)
            middle = vectors * np.clip(1 - excess_values, series_weight, 1) @ vectors.T
        matrix = (steps.T @ root) @ middle @ (root.T @ steps)
        matrix = (matrix + matrix.T) / 2

        on_boundary = (
            ~moves_along(axes, 1e-20) | moves_along(divergent, 1e-4) | self._lacks_standard_error
        )
        on_boundary &= ~is_fixed
        unidentified = moves_along(axes[:, ~is_identified], 1e-4) & ~on_boundary
        unknown = on_boundary | unidentified | is_fixed
        matrix[unknown] = matrix[:, unknown] = np.nan
        return Covariance(matrix, on_boundary, unidentified)
