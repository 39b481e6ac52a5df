"""Starting values for the whole model, and moves away from a local optimum."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations

import numpy as np

from .._common.arrays import Array
from .._parts.emissions.units import OrthonormalUnits, RegressionUnits
from .._parts.parts import Parts
from .._parts.records import Params
from .._samples.sample import Sample
from .regression_starts import OneSeriesStarts, RegressionStarts, SystemStarts

# The odds of staying against moving, which successive starts take in turn.
_PERSISTENCES = 3.0, 0.3, 1.0, 10.0, 0.0
_MAX_SPLITS = 4  # in one targeted start


class Starts:
    """Makes batches of starting values for one sample in standard units.

    Attributes
    ----------
    regressions : RegressionStarts
        The maker of the coefficients and scales. This class adds the chain.
    """

    def __init__(self, sample: Sample, parts: Parts, units: RegressionUnits, seed: int) -> None:
        self.sample = sample
        self.parts = parts
        self.rng = np.random.default_rng(seed)
        self._units = units
        self._seed = seed
        self._mean_drivers = sample.drivers.mean(axis=0)
        self.regressions: RegressionStarts
        if isinstance(units, OrthonormalUnits):
            self.regressions = OneSeriesStarts(parts, sample, self.rng, units.to_series)
        else:
            self.regressions = SystemStarts(parts, sample, self.rng)

    def on(self, sample: Sample) -> Starts:
        """Return a maker with the same seed, for another sample."""
        return Starts(sample, self.parts, self._units, self._seed)

    def _with_transitions(self, params: Params, weights: Array) -> Params:
        self.parts.transitions.set_typical_weights(weights, self._mean_drivers, params)
        return self.parts.enforce_bounds(params)

    def _with_persistent_chain(self, params: Params) -> Params:
        k = self.parts.n_regimes
        persistence = np.resize(_PERSISTENCES, len(params))[:, None, None]
        return self._with_transitions(params, 1 + k * persistence * np.eye(k))

    def make(self, set_regressions: Callable[[Params], None], count: int) -> Params:
        """Return starts whose regressions are set by a method of ``regressions``."""
        params = self.parts.default_params(count)
        set_regressions(params)
        return self._with_persistent_chain(params)

    def at_random(self, count: int) -> Params:
        """Return random regressions with random transition matrices, as the paper starts from."""
        k = self.parts.n_regimes
        params = self.parts.default_params(count)
        self.regressions.at_random(params)
        return self._with_transitions(params, self.rng.dirichlet(np.full(k, 3.0), (count, k)))

    def permuted(self, params: Params, order: Array) -> Params:
        """Renumber the regimes as ``Parts.permuted`` does, and make the result a valid start.

        Every allowed move gets some probability, since EM can hardly raise one that is near zero.
        """
        parts = self.parts
        params = parts.permuted(params, order)
        parts.initial.set_defaults(params)
        parts.labelling.set_defaults(params)
        weights = parts.transitions.typical_weights(params, self._mean_drivers)
        return self._with_transitions(params, weights + 0.1 / parts.n_regimes)

    def swaps(self, parent: Params, exchangeable: Array, max_count: int) -> Params:
        """Return copies of a batch of one, each with two regimes swapped that are told apart."""
        k = self.parts.n_regimes
        pairs = [pair for pair in combinations(range(k), 2) if not exchangeable[pair]]
        chosen = self.rng.permutation(np.array(pairs, int).reshape(-1, 2))[:max_count]
        order = np.tile(np.arange(k), (len(chosen), 1))
        np.put_along_axis(order, chosen, chosen[:, ::-1], axis=1)
        return self.permuted(parent[np.zeros(len(chosen), int)], order)

    def splits(self, parents: Params, count: int) -> Params:
        """Return copies of some parents, each with one regime replaced as ``_split`` describes."""
        k = self.parts.n_regimes
        reused = (np.arange(count) + self.rng.integers(k)) % k
        split = (reused + self.rng.integers(1, k, count)) % k
        copies = parents[self.rng.integers(len(parents), size=count)]
        return self._split(copies, reused, split, restart_chance=0.5)

    def without_each_regime(self, parent: Params) -> Params:
        """Return K copies of a batch of one; in copy k, regime k is almost never entered."""
        k = self.parts.n_regimes
        copies = parent[np.zeros(k, int)]
        weights = self.parts.transitions.typical_weights(copies, self._mean_drivers) + 0.01 / k
        return self._with_transitions(copies, weights * (1 + 1e-9 - np.eye(k))[:, None])

    def _noisy_orders(self, order: Array, count: int) -> Array:
        """Shuffle ``count`` copies of an order, by adding noise to the logs of its ranks."""
        log_ranks = np.log1p(np.arange(len(order)))
        return order[np.argsort(log_ranks + self.rng.normal(0, 0.7, (count, len(order))))]

    def targeted_splits(
        self, parent: Params, to_reuse: Array, to_split: Array, count: int
    ) -> Params:
        """Return copies of a batch of one, each with one to four splits.

        The regimes to reuse and to split are drawn mostly from the front of the two given orders.
        """
        reused = self._noisy_orders(to_reuse, count)
        split = self._noisy_orders(to_split, count)
        params = parent[np.zeros(count, int)]
        n_splits = 1 + np.arange(count) % _MAX_SPLITS
        for i in range(_MAX_SPLITS):
            members = np.flatnonzero((i < n_splits) & (reused[:, i] != split[:, i]))
            moved = self._split(params[members], reused[members, i], split[members, i], 0)
            params.values[members] = moved.values
        return params

    def _split(self, params: Params, reused: Array, split: Array, restart_chance: float) -> Params:
        """In each member, copy regime ``split`` over regime ``reused``, and move the two apart.

        With some chance, the reused regime instead starts anew from a few random rows.
        """
        count = len(params)
        order = np.tile(np.arange(self.parts.n_regimes), (count, 1))
        order[np.arange(count), reused] = split
        params = self.permuted(params, order)
        restarted = self.regressions.move_apart(reused, split, restart_chance, params)
        params.values[restarted] = self._with_persistent_chain(params.copy()).values[restarted]
        return self.parts.enforce_bounds(params)
