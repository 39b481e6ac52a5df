"""Labels that are certain, or wrong at some rate."""

from collections.abc import Iterator

import numpy as np

from ..._common.arrays import Array, safe_log
from ..._samples.sample import Sample
from .. import probabilities
from ..base import INERTIA, Coordinates, Direction, Parameter, Part
from ..records import Params, SufficientStats


class Labels(Part):
    """Labels that are wrong at a given rate, which may be zero.

    A wrong label is any other that is in use. A regime that is never a label gets each of them
    equally often. A member of a batch whose field ``ignore_labels`` is one ignores its labels.
    The sum ``agreement`` is, by [label, regime], the smoothed probability of the regime on rows
    with that label.
    """

    fused = True
    needs_agreement = False  # otherwise the lanes leave that sum out, unless it is asked for

    def __init__(self, in_use: Array, error: float) -> None:
        # One label alone could not be wrong, so it then stands against all the other regimes.
        self.in_use = in_use | (in_use.sum() < 2)
        self.k, self.error = len(in_use), error
        self._choices = int(self.in_use.sum())
        self._unlabelled = ~self.in_use * (error > 0) / self._choices
        self.parameters = dict.fromkeys(["label_error", "ignore_labels"], Parameter(np.array(-1)))
        self.stat_shapes = {"agreement": (self.k, self.k)}

    def _floor_and_gain(self, params: Params) -> tuple[Array, Array]:
        """A label turns each weight w in its table into ``floor + gain * w``."""
        wrong, heard = params.label_error / max(self._choices - 1, 1), 1 - params.ignore_labels
        floor = wrong[..., None] * self.in_use + self._unlabelled
        floor = heard[..., None] * floor + params.ignore_labels[..., None]
        return floor, heard * (1 - params.label_error - wrong)

    def set_lanes(self, params: Params, members: Params) -> None:
        members.label_floor, members.label_gain = self._floor_and_gain(params)

    def weights(self, table: Array, params: Params) -> Array:
        """By [..., regime, code], for a table whose first row is the hidden label."""
        floor, gain = self._floor_and_gain(params)
        weights = floor[..., None] + gain[..., None, None] * table.T
        weights[..., 0] = 1
        return weights

    def log_evidence(self, sample: Sample, rows: slice | Array, params: Params) -> Array | None:
        codes, table = sample.label_codes[rows], sample.label_table
        if not sample.has_labels:
            return None
        if len(table) > len(codes):  # soft labels have a code for each row
            codes, table = np.arange(1, len(codes) + 1) * (codes > 0), table[np.append(0, codes)]
        return safe_log(self.weights(table, params)).take(codes, axis=-1)

    def draw(self, states: Array, params: Params, rng: np.random.Generator) -> Array:
        """Labels for these regimes."""
        wrong = rng.random(states.shape) < params.label_error
        shift = rng.integers(1, max(self._choices, 2), states.shape)
        labels = np.flatnonzero(self.in_use)
        own = np.searchsorted(labels, states)
        if not self.in_use.all():
            own = np.where(self.in_use[states], own, rng.integers(self._choices, size=states.shape))
        return labels[(own + wrong * shift) % self._choices]

    def set_defaults(self, params: Params) -> None:
        params.label_error = self.error

    def from_public(self, params: Params) -> None:
        self.set_defaults(params)

    def accumulate(
        self, sample: Sample, rows: slice, params: Params, smoothed: Array, stats: SufficientStats
    ) -> None:
        if sample.has_labels:
            codes = sample.label_codes[rows]
            weights = sample.label_table.take(codes, axis=0) * (codes > 0)[:, None]
            stats.agreement += (smoothed @ weights).swapaxes(-1, -2)


class EstimatedLabelError(Labels):
    """The rate is free, below that at which labels say nothing."""

    needs_agreement = True

    def __init__(self, in_use: Array) -> None:
        super().__init__(in_use, 1.0)
        self._chance = 1 - 1 / self._choices
        self._range, self.error = (probabilities.FLOOR, self._chance - 1e-6), 0.2 * self._chance
        bounds = 0, self._chance
        self.parameters["label_error"] = Parameter(np.array(0), ["label_error"], bounds=bounds)

    def _counts(self, stats: SufficientStats) -> tuple[Array, Array]:
        """Expected numbers of right and of wrong labels."""
        same, counted = np.eye(self.k), stats.agreement * self.in_use
        return (counted * same).sum((-2, -1)), (counted * (1 - same)).sum((-2, -1))

    def from_public(self, params: Params) -> None:
        pass

    def gradient(self, params: Params, stats: SufficientStats, out: Params) -> None:
        (right, wrong), error = self._counts(stats), np.maximum(params.label_error, 1e-100)
        out.label_error = wrong / error - right / (1 - error)

    def m_step(self, params: Params, stats: SufficientStats, out: Params) -> None:
        right, wrong = self._counts(stats)
        out.label_error = wrong / (right + wrong + INERTIA)

    def enforce_bounds(self, params: Params) -> None:
        params.label_error = np.clip(params.label_error, *self._range)

    def coordinates(self, params: Params, stats: SufficientStats) -> dict[str, Coordinates]:
        stride = 0.5 / np.sqrt(1 + sum(self._counts(stats)))
        found = probabilities.bounded_coordinates(params.label_error, self._range, stride)
        return {"label_error": found}

    def step_off_bounds(
        self, params: Params, stats: SufficientStats, gradient: Params, out: Params
    ) -> None:
        count = 1 + sum(self._counts(stats))
        out.label_error = ((params.label_error * count < 1e-3) & (gradient.label_error > 0)) / count

    def directions(self, params: Params, stats: SufficientStats) -> Iterator[Direction]:
        error, count = params.label_error, 1 + sum(self._counts(stats))
        held = error * count < probabilities.NEVER or self._chance - error < 1e-5
        yield Direction("label_error", probabilities.probability_step(error, count), held)
