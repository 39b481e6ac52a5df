"""Starting values in standard units, and moves away from a local optimum."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from .._common.arrays import Array
from .._parts.base import Units
from .._parts.parts import Parts
from .._parts.records import Params
from .._samples.sample import Sample


class Starts:
    """Makes batches of parameters for one sample. The emissions supply their own values."""

    def __init__(self, sample: Sample, parts: Parts, units: Units, seed: int) -> None:
        self.sample, self._units, self._seed = sample, units, seed
        self.parts, self.rng = parts, np.random.default_rng(seed)
        self.emissions = parts.emissions.starts(sample, units, self.rng)
        self._drivers = sample.drivers.mean(axis=0)

    def on(self, sample: Sample) -> "Starts":
        """The same maker, for other rows or labels."""
        return Starts(sample, self.parts, self._units, self._seed)

    def _with_chain(self, params: Params, weights: Array) -> Params:
        self.parts.transitions.set_typical(weights, self._drivers, params)
        return self.parts.enforce_bounds(params)

    def _with_sticky_chain(self, params: Params) -> Params:
        stickiness = self.parts.n_regimes * np.resize([3.0, 0.3, 1.0, 10.0, 0.0], len(params))
        return self._with_chain(
            params, 1 + stickiness[:, None, None] * np.eye(self.parts.n_regimes)
        )

    def made(self, fill: Callable[[Params], None], count: int) -> Params:
        """Starts whose emissions come from a method of ``emissions``."""
        fill(params := self.parts.default_params(count))
        return self._with_sticky_chain(params)

    def at_random(self, count: int) -> Params:
        """Starts that look at neither rows nor labels, as the paper's do."""
        self.emissions.at_random(params := self.parts.default_params(count))
        k = self.parts.n_regimes
        return self._with_chain(params, self.rng.dirichlet(np.full(k, 3.0), (count, k)))

    def rearranged(self, params: Params, order: Array) -> Params:
        """Renumber the regimes, then reopen closed moves and restore the restrictions."""
        parts, params = self.parts, self.parts.permuted(params, order)
        parts.initial.set_defaults(params)
        parts.labelling.set_defaults(params)
        weights = parts.transitions.typical(params, self._drivers)
        return self._with_chain(params, weights + 0.1 / parts.n_regimes)

    def swaps(self, params: Params, alike: Array, most: int) -> Params:
        """Exchange two regimes that the labels or the restrictions tell apart."""
        k = self.parts.n_regimes
        pairs = np.array([p for p in combinations(range(k), 2) if not alike[p]], int).reshape(-1, 2)
        pairs = self.rng.permutation(pairs)[:most]
        order = np.tile(np.arange(k), (len(pairs), 1))
        np.put_along_axis(order, pairs, pairs[:, ::-1], axis=1)
        return self.rearranged(params[np.zeros(len(pairs), int)], order)

    def splits(self, parents: Params, count: int) -> Params:
        """Merge one regime into the rest; reuse it to split another, or to start afresh."""
        rng, k, member = self.rng, self.parts.n_regimes, np.arange(count)
        freed = (member + rng.integers(k)) % k
        donor = (freed + rng.integers(1, k, count)) % k
        return self._split(parents[rng.integers(len(parents), size=count)], freed, donor)

    def without_each(self, params: Params) -> Params:
        """A batch of one, with each regime in turn all but never entered."""
        k, copies = self.parts.n_regimes, params[np.zeros(self.parts.n_regimes, int)]
        weights = self.parts.transitions.typical(copies, self._drivers) + 0.01 / k
        return self._with_chain(copies, weights * (1 + 1e-9 - np.eye(k))[:, None])

    def aimed_splits(self, parent: Params, spare: Array, wide: Array, count: int) -> Params:
        """Up to four splits at once, mostly of regimes that come early in two orders."""
        k, params = self.parts.n_regimes, parent[np.zeros(count, int)]
        freed, donors = (
            order[np.argsort(np.log1p(np.arange(k)) + self.rng.normal(0, 0.7, (count, k)))]
            for order in (spare, wide)
        )
        for move in range(4):
            which = np.flatnonzero(
                (np.arange(count) % 4 >= move) & (freed[:, move] != donors[:, move])
            )
            moved = self._split(params[which], freed[which, move], donors[which, move], 0)
            params.values[which] = moved.values
        return params

    def _split(self, params: Params, freed: Array, donor: Array, anew: float = 0.5) -> Params:
        count = len(params)
        order = np.tile(np.arange(self.parts.n_regimes), (count, 1))
        order[np.arange(count), freed] = donor
        params = self.rearranged(params, order)
        afresh = self.emissions.split(freed, donor, anew, self.parts.default_params(count), params)
        params.values[afresh] = self._with_sticky_chain(params.copy()).values[afresh]
        return self.parts.enforce_bounds(params)
