"""Which rows get a label: any at random, or selectively by their regime."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ..._common.arrays import TINY, Array, safe_log
from ..._samples.sample import Review, Sample
from .. import probabilities
from ..base import OLD_VALUE_WEIGHT, Coordinates, Direction, Field, Part, number_entries
from ..records import Params, SufficientStats
from ..state_map import StateMap

_BOUNDS = probabilities.MIN_PROBABILITY, 1 - probabilities.MIN_PROBABILITY

# Under selective labelling, a row's factor depends only on its case: its `Review`, whether it has a
# label, whether its true label is that of the row before, and that true label. Each table below has
# those four axes, the last of length one.
_REVIEW, _HAS_LABEL, _STAYS = np.indices((len(Review), 2, 2))[..., None]
_IS_REVIEWED = _REVIEW != Review.NONE
_MAY_COPY = (_REVIEW >= Review.AFTER_BLANK) & (_STAYS == 1)
_MATCHES_PREVIOUS = _MAY_COPY & ((_REVIEW == Review.AFTER_LABEL) == _HAS_LABEL)
_CASE_AXES = (-4, -3, -2)  # all but the last


class Labelling(Part, ABC):
    """The mechanism that decides which rows have a label."""

    @abstractmethod
    def draw(self, true_labels: Array, params: Params, rng: np.random.Generator) -> Array:
        """Draw which rows have a label, given the true ones of shape (n_sequences, n_rows)."""

    @abstractmethod
    def chances(self, sample: Sample, params: Params, by_label: Array, has_label: Array) -> Array:
        """Return the probability that a row is labelled and has each true label.

        ``by_label``, of shape (n_rows, n_labels) like the result, holds the probabilities of the
        true labels.
        """


class RandomLabelling(Labelling):
    """Whether a row has a label says nothing about its regime, so the likelihood has no factor."""

    fused = True

    def draw(self, true_labels: Array, params: Params, rng: np.random.Generator) -> Array:
        return np.ones(true_labels.shape, bool)

    def chances(self, sample: Sample, params: Params, by_label: Array, has_label: Array) -> Array:
        return by_label * (has_label / np.maximum(by_label.sum(axis=1), TINY))[:, None]


class SelectiveLabelling(Labelling):
    """A reviewed row is labelled with a probability that depends on its true label.

    Let r be that label's rate, and v be r if the row has a label and 1 - r if not. While the true
    label stays the same, a row copies with probability c whether the row before had a label.
    Otherwise it makes a fresh draw. So its factor is ``c [it matches the row before] + (1 - c) v``
    during a stay, and v on entry.

    The fields are ``label_rate``, shape (n_labels,), and ``label_carry``, which is c. The statistic
    ``reviews`` is the expected number of rows of each case.
    """

    memory = 1

    def __init__(self, labels: Sequence[object], in_use: Array, state_map: StateMap) -> None:
        self.in_use = in_use
        pairs = StateMap(state_map.labels, memory=1)
        previous_label = state_map.label[pairs.history[:, 1]]
        self._stays = (pairs.label == previous_label).astype(int)  # by state
        self._label = pairs.label
        names = [f"label_rate[{label}]" for label, used in zip(labels, in_use) if used]
        probability = partial(Field, bounds=(0, 1), summary_table="Labelling parameters")
        self.fields = {
            "label_rate": probability(number_entries(in_use), names, by_label=True),
            "label_carry": probability(np.array(0), ["label_carry"]),
        }
        self.stat_shapes = {"reviews": (len(Review), 2, 2, len(labels))}

    def _factors(self, params: Params) -> tuple[Array, Array, Array]:
        """Return, by case: the factor, the probability of a fresh draw, and v."""
        rate = params.label_rate[..., None, None, None, :]
        carry = params.label_carry[..., None, None, None, None]
        fresh = 1 - carry * _MAY_COPY
        v = np.where(_HAS_LABEL, rate, 1 - rate)
        factor = np.where(_IS_REVIEWED, carry * _MATCHES_PREVIOUS + fresh * v, 1)
        return factor, fresh * _IS_REVIEWED, v

    def _observed_cases(self, sample: Sample, rows: slice | Array) -> Array:
        """Return each row's flat index into the first two axes of the cases."""
        assert sample.review is not None
        return 2 * sample.review[rows] + (sample.label_codes[rows] > 0)

    def log_evidence(self, sample: Sample, rows: slice | Array, params: Params) -> Array:
        factor, _, _ = self._factors(params)
        log_factor = safe_log(factor).reshape(len(params), 2 * len(Review), 2, -1)
        log_factor[params.ignore_labels > 0] = 0
        by_state = log_factor[:, :, self._stays, self._label].swapaxes(1, 2)
        return by_state.take(self._observed_cases(sample, rows), axis=-1)

    def accumulate(
        self, sample: Sample, rows: slice, params: Params, smoothed: Array, stats: SufficientStats
    ) -> None:
        indicators = np.eye(2 * len(Review)).take(self._observed_cases(sample, rows), axis=0)
        counts = (smoothed @ indicators).reshape(len(params), -1, len(Review), 2)
        by_hidden_case = np.moveaxis(stats.reviews, (3, 4), (0, 1))  # a view
        np.add.at(by_hidden_case, (self._stays, self._label), counts.swapaxes(0, 1))

    def _counts(self, params: Params, stats: SufficientStats) -> tuple[Array, Array]:
        """Return the expected fresh draws by case, and the expected rows that could have copied."""
        factor, fresh, v = self._factors(params)
        fresh_draws = stats.reviews * fresh * v / np.maximum(factor, 1e-100)
        return fresh_draws, (stats.reviews * _MAY_COPY).sum((*_CASE_AXES, -1))

    def set_defaults(self, params: Params) -> None:
        params.label_rate = 0.5 * self.in_use
        params.label_carry = 0.5

    def m_step(self, params: Params, stats: SufficientStats, out: Params) -> None:
        """Set r to the share of fresh draws that gave a label, and c to the share of copies.

        Whether a row copied is a further latent variable, so both are shares of expected counts.
        """
        fresh_draws, could_copy = self._counts(params, stats)
        labelled = (fresh_draws * _HAS_LABEL).sum(_CASE_AXES)
        copied = could_copy - (fresh_draws * _MAY_COPY).sum((*_CASE_AXES, -1))
        old = OLD_VALUE_WEIGHT
        out.label_rate = (labelled + old * params.label_rate) / (fresh_draws.sum(_CASE_AXES) + old)
        out.label_carry = (copied + old * params.label_carry) / (could_copy + old)

    def enforce_bounds(self, params: Params) -> None:
        params.label_rate = np.clip(params.label_rate, *_BOUNDS) * self.in_use
        params.label_carry = np.clip(params.label_carry, *_BOUNDS)

    def gradient(self, params: Params, stats: SufficientStats, out: Params) -> None:
        factor, fresh, v = self._factors(params)
        in_factor = stats.reviews / np.maximum(factor, 1e-100)
        out.label_rate = (in_factor * fresh * (2 * _HAS_LABEL - 1)).sum(_CASE_AXES) * self.in_use
        out.label_carry = (in_factor * _MAY_COPY * (_MATCHES_PREVIOUS - v)).sum((*_CASE_AXES, -1))

    def _n_trials(self, params: Params, stats: SufficientStats) -> dict[str, Array]:
        """Return, for each field, one plus the number of trials that it is a share of."""
        fresh_draws, could_copy = self._counts(params, stats)
        return {"label_rate": 1 + fresh_draws.sum(_CASE_AXES), "label_carry": 1 + could_copy}

    def coordinates(self, params: Params, stats: SufficientStats) -> dict[str, Coordinates]:
        return {
            name: probabilities.interval_coordinates(
                getattr(params, name), _BOUNDS, 0.5 / np.sqrt(n), self.fields[name].positions >= 0
            )
            for name, n in self._n_trials(params, stats).items()
        }

    def step_off_bounds(
        self, params: Params, stats: SufficientStats, gradient: Params, out: Params
    ) -> None:
        for name, n_trials in self._n_trials(params, stats).items():
            value = getattr(params, name)
            slope = getattr(gradient, name)
            from_bound = np.where(slope > 0, value, 1 - value)
            is_stuck = (from_bound * n_trials < probabilities.STUCK_COUNT) & (abs(slope) > 1e-3)
            setattr(out, name, np.sign(slope) * is_stuck / n_trials)

    def directions(self, params: Params, stats: SufficientStats) -> Iterator[Direction]:
        rates_on_boundary = np.False_
        for name, n_trials in self._n_trials(params, stats).items():
            value = getattr(params, name)
            from_bound = np.minimum(value, 1 - value)
            # If every rate is zero or one, a copy and a fresh draw agree, and c has no effect.
            on_boundary = rates_on_boundary | (
                from_bound * n_trials < probabilities.NEGLIGIBLE_COUNT
            )
            rates_on_boundary = on_boundary.all()
            inwards = probabilities.standard_error(from_bound, n_trials) * np.where(
                value < 0.5, 1, -1
            )
            for entry in map(tuple, np.argwhere(self.fields[name].positions >= 0)):
                step = np.zeros(value.shape)
                step[entry] = inwards[entry]
                yield Direction(name, step, on_boundary[entry])

    def chances(self, sample: Sample, params: Params, by_label: Array, has_label: Array) -> Array:
        assert sample.review is not None
        return by_label * params.label_rate * (sample.review != Review.NONE)[:, None]

    def draw(self, true_labels: Array, params: Params, rng: np.random.Generator) -> Array:
        fresh_draws = rng.random(true_labels.shape) < params.label_rate[true_labels]
        stays = np.diff(true_labels, prepend=-1) == 0
        copies = (rng.random(true_labels.shape) < params.label_carry) & stays
        rows = np.arange(true_labels.shape[1])
        last_fresh_row = np.maximum.accumulate(np.where(copies, 0, rows), axis=1)
        return np.take_along_axis(fresh_draws, last_fresh_row, axis=1)
