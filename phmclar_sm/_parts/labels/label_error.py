"""Labels that are certain, or wrong at some rate."""

from collections.abc import Iterator

import numpy as np

from ..._common.arrays import Array, safe_log
from ..._samples.sample import Sample
from .. import probabilities
from ..base import OLD_VALUE_WEIGHT, Coordinates, Direction, Field, Part
from ..records import Params, SufficientStats
from ..state_map import StateMap


def ignoring_labels(params: Params) -> Params:
    """Return a copy of the parameters under which the likelihood is that of the series alone."""
    return params.copy().set_fields({"ignore_labels": 1})


class Labels(Part):
    """The probability w_t(k) of a row's label given its regime, at a known error rate.

    With error rate e and n labels in use, a regime gets its own label with probability 1 - e, and
    each other with e / (n - 1), as in equation (35) of Dama and Sinoquet. If its own label is never
    used, it gets each of the n with probability 1 / n, or none if e is zero. A row without a label
    has w = 1.

    The field ``label_error`` is e. A member whose field ``ignore_labels`` is one has w = 1 on every
    row, so that one batch can hold likelihoods with and without the labels.

    The statistic ``agreement``, shape (K, K), holds at [i, j] the expected number of rows that are
    in regime j and have the label of regime i.

    Parameters
    ----------
    in_use : ndarray of bool, shape (n_labels,)
        Which labels occur.
    error : float
        The error rate, which may be zero.
    state_map : StateMap
        The label of each regime.
    """

    fused = True
    needs_agreement = False  # if not, the fused kernel computes that statistic only on request

    def __init__(self, in_use: Array, error: float, state_map: StateMap) -> None:
        # A single label could not be wrong, so it is then contrasted with all the others.
        self.in_use = in_use if in_use.sum() > 1 else np.ones_like(in_use)
        self.error = error
        self.state_map = state_map
        self._n_in_use = int(self.in_use.sum())
        self._regime_in_use = self.in_use[state_map.label]
        self._unused_weight = np.where(self._regime_in_use | (error == 0), 0, 1 / self._n_in_use)
        self.fields = {"label_error": Field(np.array(-1)), "ignore_labels": Field(np.array(-1))}
        self.stat_shapes = {"agreement": (state_map.n_regimes, state_map.n_regimes)}

    def affine_weights(self, params: Params) -> tuple[Array, Array]:
        """Return a and b such that a label with table entry v has ``w = a + b v``.

        Their shapes are (..., K) and (...).
        """
        each_wrong_label = params.label_error / max(self._n_in_use - 1, 1)
        offset = each_wrong_label[..., None] * self._regime_in_use + self._unused_weight
        slope = 1 - params.label_error - each_wrong_label
        ignored = params.ignore_labels > 0
        return np.where(ignored[..., None], 1.0, offset), np.where(ignored, 0.0, slope)

    def weights(self, label_table: Array, params: Params) -> Array:
        """Return w, shape (..., K, n_codes), for a table whose first row means no label."""
        offset, slope = self.affine_weights(params)
        weights = offset[..., None] + slope[..., None, None] * label_table.T[self.state_map.label]
        weights[..., 0] = 1
        return np.maximum(weights, 0)  # a + b is negative only for a label that never occurs

    def confusion_matrix(self, params: Params) -> Array:
        """Return the probability of each recorded label, by [true label, recorded label]."""
        offset, slope = self.affine_weights(params)
        weights = offset[self.state_map.first_regimes, None] + slope * np.eye(len(self.in_use))
        return np.maximum(weights, 0) * self.in_use

    def log_evidence(self, sample: Sample, rows: slice | Array, params: Params) -> Array | None:
        if not sample.has_labels:
            return None
        codes = sample.label_codes[rows]
        table = sample.label_table
        if len(table) > len(codes):  # soft labels have a code for each row: keep only these rows'
            table = table[np.append(0, codes)]
            codes = np.where(codes > 0, np.arange(1, len(codes) + 1), 0)
        return safe_log(self.weights(table, params)).take(codes, axis=-1)

    def accumulate(
        self, sample: Sample, rows: slice, params: Params, smoothed: Array, stats: SufficientStats
    ) -> None:
        if sample.has_labels:
            codes = sample.label_codes[rows]
            labels = sample.label_table.take(codes, axis=0) * (codes > 0)[:, None]
            stats.agreement += (smoothed @ labels)[..., self.state_map.label].swapaxes(-1, -2)

    def draw(self, true_labels: Array, params: Params, rng: np.random.Generator) -> Array:
        """Draw the recorded label of each row, given the label of its regime."""
        shape = true_labels.shape
        is_wrong = rng.random(shape) < params.label_error
        shift = rng.integers(1, max(self._n_in_use, 2), shape)
        used_labels = np.flatnonzero(self.in_use)
        position = np.searchsorted(used_labels, true_labels)
        if not self.in_use.all():
            any_position = rng.integers(self._n_in_use, size=shape)
            position = np.where(self.in_use[true_labels], position, any_position)
        return used_labels[(position + is_wrong * shift) % self._n_in_use]

    def set_defaults(self, params: Params) -> None:
        params.label_error = self.error

    def from_public(self, params: Params) -> None:
        if not self.fields["label_error"].names:
            self.set_defaults(params)


class EstimatedLabelError(Labels):
    """Labels whose error rate is free, up to the rate at which they would say nothing."""

    needs_agreement = True

    def __init__(self, in_use: Array, state_map: StateMap) -> None:
        super().__init__(in_use, 1.0, state_map)
        self._uninformative_rate = 1 - 1 / self._n_in_use
        self._bounds = probabilities.MIN_PROBABILITY, self._uninformative_rate - 1e-6
        self.error = 0.2 * self._uninformative_rate  # the starting value
        self.fields["label_error"] = Field(
            np.array(0), ["label_error"], bounds=(0, self._uninformative_rate)
        )

    def _counts(self, stats: SufficientStats) -> tuple[Array, Array]:
        """Return the expected numbers of right labels and of wrong ones."""
        state_map = self.state_map
        counts = stats.agreement[..., state_map.first_regimes, :] * self._regime_in_use
        is_right = np.arange(state_map.n_labels)[:, None] == state_map.label
        return (counts * is_right).sum((-2, -1)), (counts * ~is_right).sum((-2, -1))

    def _n_trials(self, stats: SufficientStats) -> Array:
        right, wrong = self._counts(stats)
        return 1 + right + wrong

    def m_step(self, params: Params, stats: SufficientStats, out: Params) -> None:
        """Set the error rate to the expected share of wrong labels."""
        right, wrong = self._counts(stats)
        out.label_error = wrong / (right + wrong + OLD_VALUE_WEIGHT)

    def enforce_bounds(self, params: Params) -> None:
        params.label_error = np.clip(params.label_error, *self._bounds)

    def gradient(self, params: Params, stats: SufficientStats, out: Params) -> None:
        right, wrong = self._counts(stats)
        error = np.maximum(params.label_error, 1e-100)
        out.label_error = wrong / error - right / (1 - error)

    def coordinates(self, params: Params, stats: SufficientStats) -> dict[str, Coordinates]:
        scale = 0.5 / np.sqrt(self._n_trials(stats))
        rate = probabilities.interval_coordinates(params.label_error, self._bounds, scale)
        return {"label_error": rate}

    def step_off_bounds(
        self, params: Params, stats: SufficientStats, gradient: Params, out: Params
    ) -> None:
        n_trials = self._n_trials(stats)
        is_stuck = params.label_error * n_trials < probabilities.STUCK_COUNT
        out.label_error = (is_stuck & (gradient.label_error > 0)) / n_trials

    def directions(self, params: Params, stats: SufficientStats) -> Iterator[Direction]:
        error = params.label_error
        n_trials = self._n_trials(stats)
        at_zero = bool(error * n_trials < probabilities.NEGLIGIBLE_COUNT)
        at_top = bool(self._uninformative_rate - error < 1e-5)
        step = probabilities.standard_error(error, n_trials)
        yield Direction("label_error", step, at_zero or at_top)
