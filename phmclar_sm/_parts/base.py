"""The interface between a factor of the likelihood and the algorithms that estimate it.

A parameter has three representations:

fields
    Arrays in a ``Params`` record, such as the whole transition matrix. EM works on these.
coordinates
    Unconstrained numbers around one point, for the quasi-Newton optimiser.
public values
    The free parameters that users see in ``res.params``; see ``ParameterLayout``.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Array
from .._samples.sample import Sample
from .records import Params, SufficientStats

# An M-step counts the old value as this many rows, so that a regime without rows keeps it.
OLD_VALUE_WEIGHT = 1e-11


class Field(NamedTuple):
    """The description of one array in ``Params``.

    Attributes
    ----------
    positions : ndarray of int
        In the field's shape: the index in ``names`` of each entry, or -1 if it is not free.
        Entries with the same position are one shared parameter.
    names : sequence of str
        The public names of the field's free parameters.
    regime_axes : int
        How many leading axes run over the regimes.
    by_label : bool
        Whether the one axis runs over the labels instead.
    bounds : pair of array_like
        The lowest and highest public values, for all the names or for each.
    sums_to_one : bool
        Whether the last axis holds a probability distribution.
    summary_table : str
        The title of the summary's table that lists the field.
    is_covariance : bool
        Whether the last two axes hold a covariance matrix.
    coefficient_mask : ndarray of bool, optional
        If the field holds regression or logit coefficients, the entries that estimation can change.
    """

    positions: Array
    names: Sequence[str] = ()
    regime_axes: int = 0
    by_label: bool = False
    bounds: tuple[ArrayLike, ArrayLike] = (-np.inf, np.inf)
    sums_to_one: bool = False
    summary_table: str = "Non-switching parameters"
    is_covariance: bool = False
    coefficient_mask: Array | None = None

    @property
    def is_positive(self) -> Array:
        """Whether each entry is bounded below by zero."""
        is_positive = np.equal(self.bounds[0], 0)
        return np.append(is_positive, False)[self.positions] if is_positive.ndim else is_positive


def number_entries(is_free: Array) -> Array:
    """Number the true entries 0, 1, ... in row-major order, and mark the others with -1."""
    return np.where(is_free, np.cumsum(is_free).reshape(is_free.shape) - 1, -1)


ChainRule = Callable[[Array], Array]
"""A map from the gradient in a field to the gradient in its coordinates."""


class Coordinates(NamedTuple):
    """A field as a function of ``size`` unconstrained numbers z, with z = 0 at its current value.

    ``at(z)`` takes z for each member of a batch, shape (n_members, size). It returns the field, and
    the chain rule at that point.
    """

    size: int
    at: Callable[[Array], tuple[Array, ChainRule]]


class Direction(NamedTuple):
    """A change in one field's public values, along which the Hessian is taken.

    Attributes
    ----------
    field : str
        The field's name.
    step : ndarray
        The change, in the field's shape, of about one complete-data standard error.
    on_boundary : bool
        Whether the estimate is on a boundary, which the step leaves.
    may_diverge : bool
        Whether the field's boundary lies at infinity, as a logit's does.
    """

    field: str
    step: Array
    on_boundary: bool | np.bool_ = False
    may_diverge: bool = False


class Part:
    """One factor of the likelihood, with its parameters and its sufficient statistics.

    Every method does nothing by default. Methods take a batch of parameter sets, unless they say
    that they take one set, and write their result into their last argument.

    Attributes
    ----------
    fields : dict of Field
        The arrays that this part adds to ``Params``.
    stat_shapes : dict of tuple
        The arrays that it adds to ``SufficientStats``.
    memory : int
        How many earlier regimes its factor depends on.
    fused : bool
        Whether the kernel in ``_kernels/fused.py`` can do this part's share of the E-step.
    """

    memory = 0
    fused = False

    def __init__(self) -> None:
        self.fields: dict[str, Field] = {}
        self.stat_shapes: dict[str, tuple[int, ...]] = {}

    # The E-step

    def log_evidence(self, sample: Sample, rows: slice | Array, params: Params) -> Array | None:
        """Return the log of this factor, shape (n_members, n_states, n_rows); None if it is one.

        The states are those of this part's own ``memory``.
        """
        return None

    def accumulate(
        self, sample: Sample, rows: slice, params: Params, smoothed: Array, stats: SufficientStats
    ) -> None:
        """Add some rows to ``stats``. ``smoothed`` has the shape of ``log_evidence``."""

    # The M-step

    def set_defaults(self, params: Params) -> None:
        """Set starting values that treat all regimes alike."""

    def m_step(self, params: Params, stats: SufficientStats, out: Params) -> None:
        """Maximise the expected complete-data log-likelihood, or take a step that raises it.

        ``out`` starts as a copy of ``params``, and is passed to ``enforce_bounds`` afterwards.
        """

    def enforce_bounds(self, params: Params) -> None:
        """Normalise probabilities, and move values into the ranges that estimation keeps to."""

    # The quasi-Newton optimiser

    def gradient(self, params: Params, stats: SufficientStats, out: Params) -> None:
        """Write the log-likelihood's gradient, as if no entry of a field were shared or bounded.

        By Fisher's identity, it is the derivative of the expected complete-data log-likelihood.
        """

    def coordinates(self, params: Params, stats: SufficientStats) -> dict[str, Coordinates]:
        """Return coordinates around each member, in which the information is near the identity."""
        return {}

    def step_off_bounds(
        self, params: Params, stats: SufficientStats, gradient: Params, out: Params
    ) -> None:
        """Write a step for each value that is on a bound although its gradient points inwards."""

    # The public values and their standard errors

    def to_public(self, params: Params) -> None:
        """Turn the fields into the values that users see."""

    def from_public(self, params: Params) -> None:
        """Undo ``to_public``, and fill in the entries that are not free."""

    def gradient_to_public(self, params: Params, gradient: Params) -> None:
        """Turn the gradient in the fields into the gradient in the public values."""

    def directions(self, params: Params, stats: SufficientStats) -> Iterator[Direction]:
        """Yield a direction for each free parameter of one set, uncorrelated in complete data."""
        return iter(())


class Units:
    """A part's change from the user's units to standard ones; by default, no change.

    Attributes
    ----------
    llf_shift : float
        The log-likelihood in the user's units, less that in standard units.
    """

    llf_shift = 0.0

    def standardise(self, sample: Sample) -> Sample:
        """Return the sample in standard units."""
        return sample

    def to_standard(self, params: Params) -> None:
        """Convert the part's fields to standard units, in place."""

    def to_user(self, params: Params, shift: bool) -> None:
        """Undo ``to_standard``. Without ``shift``, apply only that affine map's linear part."""


def whitening_matrix(information: Array) -> Array:
    """Return W such that ``W' information W`` is the identity, for a stack of matrices."""
    if information.shape[-1] == 0:
        return information
    scale = np.sqrt(np.einsum("...ii->...i", information))[..., None]
    values, vectors = np.linalg.eigh(information / scale / scale.swapaxes(-1, -2))
    return vectors / np.sqrt(np.maximum(values, 1e-14))[..., None, :] / scale
