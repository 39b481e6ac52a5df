"""Labels that are certain, or wrong at some rate."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._common.arrays import Array
from .._samples.sample import Sample
from . import probabilities
from .base import INERTIA, Coordinates, Direction, Parameter, Part
from .records import Params, Sums


class Labels(Part):
    """Labels that are wrong at a given rate, which may be zero.

    A member of a batch whose field ``muted`` is one ignores its labels. The sum ``agreement`` is,
    by [label, regime], the smoothed probability of the regime on rows with that label.
    """

    needs_agreement = False  # otherwise the lanes leave that sum out, unless it is asked for

    def __init__(self, k: int, error: float) -> None:
        self.k, self.error = k, error
        self.parameters = dict.fromkeys(["label_error", "muted"], Parameter(np.array(-1)))
        self.sums = {"agreement": (k, k)}

    def lane_values(self, params: Params) -> dict[str, Any]:
        """A label turns each weight w in its table into ``label_floor + label_gain * w``."""
        wrong, heard = params.label_error / max(self.k - 1, 1), 1 - params.muted
        return {
            "label_floor": (heard * wrong + params.muted)[..., None],
            "label_gain": heard * (1 - params.label_error - wrong),
        }

    def weights(self, table: Array, params: Params) -> Array:
        """The weight of each regime, for each label code."""
        values = self.lane_values(params)
        weights = values["label_floor"] + values["label_gain"] * table
        weights[0] = 1
        return weights

    def draw(self, states: Array, params: Params, rng: np.random.Generator) -> Array:
        """Labels for these regimes."""
        wrong = rng.random(states.shape) < params.label_error
        return (states + wrong * rng.integers(1, self.k, states.shape)) % self.k

    def start(self, params: Params) -> None:
        params.label_error = self.error

    def complete(self, params: Params) -> None:
        self.start(params)

    def accumulate(
        self, sample: Sample, rows: slice, params: Params, smoothed: Array, sums: Sums
    ) -> None:
        codes = sample.codes[rows]
        sums.agreement += (sample.table[codes] * (codes > 0)[:, None]).T @ smoothed


class EstimatedLabelError(Labels):
    """The rate is free, below that at which labels say nothing."""

    needs_agreement = True

    def __init__(self, k: int) -> None:
        self._chance = 1 - 1 / k
        self._range = probabilities.FLOOR, self._chance - 1e-6
        super().__init__(k, 0.2 * self._chance)
        bounds = 0, self._chance
        self.parameters["label_error"] = Parameter(np.array(0), ["label_error"], bounds=bounds)

    def _counts(self, sums: Sums) -> tuple[Array, Array]:
        """Expected numbers of right and of wrong labels."""
        same = np.eye(self.k)
        return (sums.agreement * same).sum((-2, -1)), (sums.agreement * (1 - same)).sum((-2, -1))

    def complete(self, params: Params) -> None:
        pass

    def gradient(self, params: Params, sums: Sums, out: Params) -> None:
        (right, wrong), error = self._counts(sums), np.maximum(params.label_error, 1e-100)
        out.label_error = wrong / error - right / (1 - error)

    def update(self, params: Params, sums: Sums, out: Params) -> None:
        right, wrong = self._counts(sums)
        out.label_error = wrong / (right + wrong + INERTIA)

    def constrain(self, params: Params) -> None:
        params.label_error = np.clip(params.label_error, *self._range)

    def coordinates(self, params: Params, sums: Sums) -> dict[str, Coordinates]:
        stride = 0.5 / np.sqrt(1 + sum(self._counts(sums)))
        found = probabilities.bounded_coordinates(params.label_error, self._range, stride)
        return {"label_error": found}

    def lift(self, params: Params, sums: Sums, gradient: Params, out: Params) -> None:
        count = 1 + sum(self._counts(sums))
        out.label_error = ((params.label_error * count < 1e-3) & (gradient.label_error > 0)) / count

    def directions(self, params: Params, sums: Sums) -> Iterator[Direction]:
        error, count = params.label_error, 1 + sum(self._counts(sums))
        held = error * count < probabilities.NEVER or self._chance - error < 1e-5
        yield Direction("label_error", probabilities.probability_step(error, count), held)
