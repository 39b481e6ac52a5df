"""Which rows get a label: any at random, or selectively by their regime."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._common.arrays import Array, safe_log
from ..._samples.sample import Review, Sample
from .. import probabilities
from ..base import INERTIA, Coordinates, Direction, Parameter, Part, numbered
from ..records import Params, SufficientStats

_RANGE = probabilities.FLOOR, 1 - probabilities.FLOOR
_TABLE = "Labelling parameters"

# Tables by [review, has a label, stays in its regime, regime].
_REVIEW, _LABELLED, _STAYS = np.indices((len(Review), 2, 2))[..., None]
_DRAWN = _REVIEW != Review.NONE
_MAY_CARRY = (_REVIEW >= Review.AFTER_BLANK) & (_STAYS == 1)
_SAME = _MAY_CARRY & ((_REVIEW == Review.AFTER_LABEL) == _LABELLED)


class RandomLabelling(Part):
    """Having a label says nothing about the regime."""

    fused = True

    def draw(self, states: Array, params: Params, rng: np.random.Generator) -> Array:
        """Which of some [sequence, row] have a label."""
        return np.ones(states.shape, bool)

    def chances(self, sample: Sample, params: Params, laws: Array, has: Array) -> Array:
        """By [row, regime], the chance of that regime and a label; ``has`` marks the labels."""
        return laws * (has / np.maximum(laws.sum(axis=1), 1e-300))[:, None]


class SelectiveLabelling(RandomLabelling):
    """A reviewed row has a label with its regime's ``label_rate``.

    While the regime stays, a row instead copies whether the last had one, with the chance
    ``label_carry``. The sum ``reviews`` counts the rows in each cell of the tables above.
    """

    fused = False
    memory = 1

    def __init__(self, regimes: Sequence[object], labelled: Array) -> None:
        self.k, self.labelled = len(regimes), labelled
        names = [f"label_rate[{regime}]" for regime, has in zip(regimes, labelled) if has]
        self.parameters = {
            "label_rate": Parameter(numbered(labelled), names, 1, (0, 1), table=_TABLE),
            "label_carry": Parameter(np.array(0), ["label_carry"], 0, (0, 1), table=_TABLE),
        }
        self.stat_shapes = {"reviews": (len(Review), 2, 2, self.k)}

    def _weights(self, params: Params) -> tuple[Array, Array, Array]:
        """The table of weights, the chance of a fresh draw in it, and that draw's likelihood."""
        rate = params.label_rate[..., None, None, None, :]
        carry = params.label_carry[..., None, None, None, None]
        fresh, draw = 1 - carry * _MAY_CARRY, np.where(_LABELLED, rate, 1 - rate)
        return np.where(_DRAWN, carry * _SAME + fresh * draw, 1), fresh * _DRAWN, draw

    def _cells(self, sample: Sample, rows: slice | Array) -> Array:
        assert sample.review is not None
        return 2 * sample.review[rows] + (sample.label_codes[rows] > 0)

    def log_evidence(self, sample: Sample, rows: slice | Array, params: Params) -> Array:
        logs = safe_log(self._weights(params)[0]).reshape(len(params), -1, 2, self.k)
        logs[params.ignore_labels > 0] = 0
        before, regime = np.divmod(np.arange(self.k**2), self.k)
        by_state = logs[:, :, (before == regime).astype(int), regime].swapaxes(1, 2)
        return by_state.take(self._cells(sample, rows), axis=-1)

    def accumulate(
        self, sample: Sample, rows: slice, params: Params, smoothed: Array, stats: SufficientStats
    ) -> None:
        cells = np.eye(2 * len(Review)).take(self._cells(sample, rows), axis=0)
        moves = (smoothed @ cells).reshape(-1, self.k, self.k, len(Review), 2)
        stays = np.eye(self.k)
        stats.reviews += np.einsum("bijrl,sij->brlsj", moves, np.array([1 - stays, stays]))

    def _counts(self, params: Params, stats: SufficientStats) -> tuple[Array, Array, Array]:
        """The expected fresh draws in each cell and in each regime, and the chances to carry."""
        weights, fresh, draw = self._weights(params)
        draws = stats.reviews * fresh * draw / np.maximum(weights, 1e-100)
        return draws, draws.sum((-4, -3, -2)), (stats.reviews * _MAY_CARRY).sum((-4, -3, -2, -1))

    def gradient(self, params: Params, stats: SufficientStats, out: Params) -> None:
        weights, fresh, draw = self._weights(params)
        worth = stats.reviews / np.maximum(weights, 1e-100)
        out.label_rate = (worth * fresh * (2 * _LABELLED - 1)).sum((-4, -3, -2)) * self.labelled
        out.label_carry = (worth * _MAY_CARRY * (_SAME - draw)).sum((-4, -3, -2, -1))

    def set_defaults(self, params: Params) -> None:
        params.label_rate, params.label_carry = 0.5 * self.labelled, 0.5

    def m_step(self, params: Params, stats: SufficientStats, out: Params) -> None:
        draws, total, chances = self._counts(params, stats)
        labels = (draws * _LABELLED).sum((-4, -3, -2))
        carried = chances - (draws * _MAY_CARRY).sum((-4, -3, -2, -1))
        out.label_rate = (labels + INERTIA * params.label_rate) / (total + INERTIA)
        out.label_carry = (carried + INERTIA * params.label_carry) / (chances + INERTIA)

    def enforce_bounds(self, params: Params) -> None:
        params.label_rate = np.clip(params.label_rate, *_RANGE) * self.labelled
        params.label_carry = np.clip(params.label_carry, *_RANGE)

    def _trials(self, params: Params, stats: SufficientStats) -> dict[str, tuple[Array, Any]]:
        """How many trials each field is a share of, and which of its entries are free."""
        _, draws, chances = self._counts(params, stats)
        return {"label_rate": (1 + draws, self.labelled), "label_carry": (1 + chances, True)}

    def coordinates(self, params: Params, stats: SufficientStats) -> dict[str, Coordinates]:
        return {
            name: probabilities.bounded_coordinates(
                getattr(params, name), _RANGE, 0.5 / np.sqrt(count), free
            )
            for name, (count, free) in self._trials(params, stats).items()
        }

    def step_off_bounds(
        self, params: Params, stats: SufficientStats, gradient: Params, out: Params
    ) -> None:
        for name, (count, _) in self._trials(params, stats).items():
            value, slope = getattr(params, name), getattr(gradient, name)
            room = np.where(slope > 0, value, 1 - value)
            setattr(
                out, name, np.sign(slope) * ((room * count < 1e-3) & (abs(slope) > 1e-3)) / count
            )

    def _on_bounds(self, params: Params, stats: SufficientStats) -> dict[str, Array]:
        held = {}
        for name, (count, _) in self._trials(params, stats).items():
            value = getattr(params, name)
            held[name] = np.minimum(value, 1 - value) * count < probabilities.NEVER
        # With every rate at zero or one, a fresh draw and a copy are the same.
        return held | {"label_carry": held["label_carry"] | held["label_rate"].all()}

    def directions(self, params: Params, stats: SufficientStats) -> Iterator[Direction]:
        held = self._on_bounds(params, stats)
        for name, (count, free) in self._trials(params, stats).items():
            value = getattr(params, name)
            size = probabilities.probability_step(np.minimum(value, 1 - value), count)
            for at in map(tuple, np.argwhere(free)):
                step = np.zeros(value.shape)
                step[at] = size[at] if value[at] < 0.5 else -size[at]
                yield Direction(name, step, held[name][at])

    def chances(self, sample: Sample, params: Params, laws: Array, has: Array) -> Array:
        assert sample.review is not None
        return laws * params.label_rate * (sample.review != Review.NONE)[:, None]

    def draw(self, states: Array, params: Params, rng: np.random.Generator) -> Array:
        fresh = rng.random(states.shape) < params.label_rate[states]
        copies = (rng.random(states.shape) < params.label_carry) & (
            np.diff(states, prepend=-1) == 0
        )
        sources = np.maximum.accumulate(np.where(copies, 0, np.arange(states.shape[1])), axis=1)
        return np.take_along_axis(fresh, sources, axis=1)
