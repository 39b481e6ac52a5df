"""What a part of the model tells the algorithms. Each method has nothing to say by default."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Array
from .._samples.sample import Sample
from .._samples.statistics import SampleStatistics
from .records import Params, SufficientStats

INERTIA = 1e-11  # weight of the old value in an update, which decides when a regime has no rows


class Parameter(NamedTuple):
    """One field of ``Params``."""

    positions: Array  # in the field's shape: which of `names` each entry is, or -1 if not free
    names: Sequence[str] = ()
    regime_axes: int = 0  # how many leading axes run over the regimes
    bounds: tuple[Any, Any] = (-np.inf, np.inf)  # for all the names, or for each
    sums_to_one: bool = False  # along the last axis
    table: str = "Non-switching parameters"  # of the summary
    definite: bool = False  # whether the last two axes hold a covariance matrix
    linear: Array | None = None  # if the field holds coefficients, the entries that can move


def numbered(free: Any) -> Array:
    """Positions for the entries that are free."""
    return np.where(free, np.cumsum(free).reshape(np.shape(free)) - 1, -1)


class Coordinates(NamedTuple):
    """A field as a function of unconstrained numbers, of which zero is its present value."""

    size: int
    # Gives the field, and the map from a gradient in the field to that in the coordinates.
    at: Callable[[Array], tuple[Array, Callable[[Array], Array]]]


class Direction(NamedTuple):
    """A change in one field, as reported, of about one complete-data standard error."""

    field: str
    step: Any
    held: Any = False  # whether it starts on a boundary
    may_diverge: bool = False  # whether the field's boundary lies at infinity, as a logit's does


class Units:
    """A part's share of the change to standard units. Parameters change in place."""

    llf_shift = 0.0

    def standardise(self, sample: Sample) -> Sample:
        return sample

    def to_standard(self, params: Params) -> None:
        pass

    def to_user(self, params: Params, shift: bool) -> None:
        """Without ``shift``, only the linear part of the change."""


class Part:
    """One factor of the model.

    Methods take a batch unless they say otherwise, and change their last argument in place.
    Those that serve estimation work in standard units.
    """

    memory = 0  # how many earlier regimes its evidence depends on
    fused = False  # whether `_kernels/fused.py` knows this kind

    def __init__(self) -> None:
        self.parameters: dict[str, Parameter] = {}
        self.stat_shapes: dict[str, tuple[int, ...]] = {}

    def to_public(self, params: Params) -> None:
        """Turn the fields into the values that users see."""

    def from_public(self, params: Params) -> None:
        """Undo ``report``, and fill in the entries that are not free."""

    def gradient_to_public(self, params: Params, gradient: Params) -> None:
        """Turn derivatives in the fields into those in the reported values."""

    def log_evidence(self, sample: Sample, rows: slice | Array, params: Params) -> Array | None:
        """The logs of this part's factor on some rows, by [member, state, row]."""
        return None

    def accumulate(
        self, sample: Sample, rows: slice, params: Params, smoothed: Array, stats: SufficientStats
    ) -> None:
        """Add some rows to the sums; ``smoothed`` is laid out as ``evidence`` is."""

    def set_lanes(self, params: Params, members: Params) -> None:
        """Write what the fused kernel needs besides the fields."""

    def gradient(self, params: Params, stats: SufficientStats, out: Params) -> None:
        """Derivatives in every entry of the fields, as if none were shared or constrained."""

    def units(self, statistics: SampleStatistics) -> Units:
        """The units to estimate in."""
        return Units()

    def set_defaults(self, params: Params) -> None:
        """Set neutral values."""

    def exchangeable_regimes(self) -> Any:
        """[i, j]: swapping regimes i and j leaves this part as it is."""
        return True

    def m_step(self, params: Params, stats: SufficientStats, out: Params) -> None:
        """The M-step, or a step uphill; EM shortens one that overshoots."""

    def enforce_bounds(self, params: Params) -> None:
        """Move the values inside the ranges that estimation keeps to."""

    def scale_change(self, params: Params, change: Params) -> None:
        """Measure a change against each parameter's own scale."""

    def coordinates(self, params: Params, stats: SufficientStats) -> dict[str, Coordinates]:
        """For one set of parameters: coordinates in which the likelihood is nearly round."""
        return {}

    def step_off_bounds(
        self, params: Params, stats: SufficientStats, gradient: Params, out: Params
    ) -> None:
        """A step off each bound that a value is stuck on, though the likelihood pulls it away."""

    def separation_steps(self, params: Params, stats: SufficientStats) -> Iterator[Direction]:
        """For one set: long steps towards any optimum at infinity, which a climb only creeps to."""
        return iter(())

    def directions(self, params: Params, stats: SufficientStats) -> Iterator[Direction]:
        """For one set: a direction for each free value, uncorrelated in the complete data."""
        return iter(())

    def undefined_errors(self, params: Params, stats: SufficientStats, out: Params) -> None:
        """For one set: mark values that have no standard error, because another is on a bound."""


def whitener(information: Array) -> Array:
    """W such that W' information W is the identity, for a stack of matrices."""
    if information.shape[-1] == 0:
        return information
    size = np.sqrt(np.einsum("...ii->...i", information))[..., None]
    values, vectors = np.linalg.eigh(information / size / size.swapaxes(-1, -2))
    return vectors / np.sqrt(np.maximum(values, 1e-14))[..., None, :] / size
