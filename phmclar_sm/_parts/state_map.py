"""The map from each state of the chain to its regime and its label.

The manual's "regime" is a label here. In the numerical layers, three words are kept apart:

label
    What the user names, such as "recession".
regime
    One regression equation, with its own row of the transition matrix. Each regime has one label,
    and several regimes may share it. Users know these as the label's sub-regimes, or kinds.
state
    What the forward and backward passes sum over: the current regime, and as many earlier regimes
    as a row's density depends on. With K regimes, the state of row t is numbered
    ``S_t + K S_{t-1} + K^2 S_{t-2} + ...``

In the simplest model the three coincide.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common.arrays import Array
from .._kernels.states import marginalise_history


@dataclass(frozen=True)
class StateMap:
    """The regime and the label of each state.

    Attributes
    ----------
    labels : tuple of int
        The label of each regime, in increasing order.
    memory : int
        How many earlier regimes a state holds.
    """

    labels: tuple[int, ...]
    memory: int = 0

    @property
    def n_labels(self) -> int:
        """The number of labels."""
        return self.labels[-1] + 1

    @property
    def n_regimes(self) -> int:
        """The number of regimes, K."""
        return len(self.labels)

    @property
    def n_states(self) -> int:
        """The number of states, K to the power ``memory + 1``."""
        return self.n_regimes ** (self.memory + 1)

    @cached_property
    def history(self) -> Array:
        """The regimes that each state holds, latest first, shape (n_states, memory + 1)."""
        place_values = self.n_regimes ** np.arange(self.memory + 1)
        return np.arange(self.n_states)[:, None] // place_values % self.n_regimes

    @property
    def regime(self) -> Array:
        """The current regime of each state, shape (n_states,)."""
        return self.history[:, 0]

    @cached_property
    def label(self) -> Array:
        """The current label of each state, shape (n_states,)."""
        return np.array(self.labels)[self.regime]

    @cached_property
    def first_regimes(self) -> Array:
        """The first regime of each label, shape (n_labels,)."""
        return np.searchsorted(self.labels, np.arange(self.n_labels))

    @property
    def staying_states(self) -> Array:
        """The state in which the chain has stayed in each regime, shape (n_regimes,)."""
        return np.flatnonzero((self.history == self.regime[:, None]).all(axis=1))

    def to_regimes(self, by_state: Array, axis: int = -1) -> Array:
        """Sum an array over the states that have the same current regime."""
        return marginalise_history(by_state, self.n_regimes, axis)

    def to_labels(self, by_state: Array, axis: int = -1) -> Array:
        """Sum an array over the states, or the regimes, that have the same current label."""
        by_regime = self.to_regimes(by_state, axis)
        if self.n_labels == self.n_regimes:
            return by_regime
        return np.add.reduceat(by_regime, self.first_regimes, axis=axis)

    def from_labels(self, by_label: Array) -> Array:
        """Give each regime the value of its label, along the last axis."""
        return by_label.take(self.labels, axis=-1)

    def split_evenly(self, by_label: Array) -> Array:
        """Divide the probability of each label evenly among its regimes."""
        return self.from_labels(by_label / np.bincount(self.labels))
