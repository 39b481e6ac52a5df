"""Starting values in standard units, and moves away from a local optimum."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._common.arrays import Array, ranges
from .._parts.records import Params, Spec, Sums
from .._samples.sample import Sample
from .updates import constrain, update_regression


class Starts:
    """Makes batches of parameters for one sample."""

    def __init__(self, sample: Sample, spec: Spec, level: Array, rng: np.random.Generator) -> None:
        """``level`` turns a row of standard data back into the user's series."""
        self.spec, self.rng = spec, rng
        self._data = data = sample.data[sample.observed]
        self._weights = sample.table[sample.codes[sample.observed]]
        self._weights[sample.codes[sample.observed] == 0] = 0
        # The combination of the drivers that is nearest to a constant.
        self._constant = sample.drivers.mean(axis=0)
        lengths, residual, series = sample.lengths, data[:, -1], data @ level
        age = (ranges(0 * lengths, lengths) / np.repeat(lengths, lengths))[sample.observed]
        size = np.abs(residual)
        keys = residual, series, uniform_filter1d(size, 9), age, uniform_filter1d(series, 5), size
        self._rankings = np.argsort(keys, axis=1, kind="stable")

    def _blank(self, count: int) -> Params:
        """Every regime is the least-squares fit."""
        spec = self.spec
        params = Params.zeros(spec.dims, count)
        params.initial[...], params.scale2[...] = spec.initial, 1
        params.tail[...] = 0.125 * spec.student
        params.label_error[...] = (
            0.2 * spec.chance if spec.label_error is None else spec.label_error
        )
        return params

    def _set_chain(self, params: Params, weights: Array) -> Params:
        weights = weights * self.spec.allowed
        params.transition[...] = self.spec.allowed if self.spec.drivers else weights
        params.logits[...] = np.log(weights + ~self.spec.allowed)[..., None] * self._constant
        return constrain(self.spec, params)

    def _with_sticky_chain(self, params: Params) -> Params:
        k = self.spec.dims.k
        stickiness = k * np.resize([3.0, 0.3, 1.0, 10.0, 0.0], len(params))
        return self._set_chain(params, 1 + stickiness[:, None, None] * np.eye(k))

    def _regress(self, rows: Array) -> Params:
        """Fit each regime to its own rows, given as [member, regime, draw]."""
        chosen = self._data[rows]
        moments = chosen.swapaxes(-1, -2) @ chosen + 0.02 * np.eye(chosen.shape[-1])
        params, sums = self._blank(len(rows)), Sums.zeros(self.spec.dims, len(rows))
        sums.gram[...], sums.cross[...] = moments[..., :-1, :-1], moments[..., :-1, -1]
        sums.square[...], sums.weight[...] = moments[..., -1, -1], rows.shape[-1]
        update_regression(self.spec, params, sums)
        return params

    def _draws(self) -> Array:
        """Evenly spread positions in (0, 1), enough to fit one regime."""
        count = 40 + 4 * self.spec.dims.m
        return (np.arange(count) + 0.5) / count

    def from_bands(self, count: int) -> Params:
        """Give each regime a band of the rows, ranked by residual, level, volatility or age."""
        k, kinds = self.spec.dims.k, len(self._rankings)
        widths = self.rng.dirichlet(np.full(k, 2.0), count)
        widths[:kinds] = 1 / k
        places = widths.cumsum(axis=1)[..., None] - widths[..., None] * self._draws()
        ranks = (places * len(self._data)).astype(int).clip(0, len(self._data) - 1)
        rows = self._rankings[np.arange(count)[:, None, None] % kinds, ranks]
        return self._with_sticky_chain(self._regress(rows))

    def from_few_rows(self, count: int) -> Params:
        """Fit each regime to a handful of rows, consecutive in half of the members.

        A handful has a fair chance of coming from a single true regime.
        """
        (k, m, _), n = self.spec.dims, len(self._data)
        rows = self.rng.integers(n, size=(count, k, m + 2))
        rows[::2] = (rows[::2, :, :1] + np.arange(m + 2)) % n
        params = self._regress(rows)
        params.scale2[...] = self._variances(count, 0.03, 1)
        return self._with_sticky_chain(params)

    def _variances(self, count: int, low: float, high: float) -> Array:
        shape = count, self.spec.dims.k if self.spec.switching_variance else 1
        return low * (high / low) ** self.rng.random(shape)

    def from_labels(self, count: int) -> Params:
        """Fit each regime to the rows labelled so; one without labels gets a random stretch."""
        k, n, draws = self.spec.dims.k, len(self._data), self._draws()
        rows = self.rng.integers(n, size=(count, k, 1)) + np.arange(len(draws))
        for regime, weights in enumerate(self._weights.T):
            if weights.any():
                places = self.rng.random((count, len(draws)))
                places[0] = draws
                rows[:, regime] = np.searchsorted(weights.cumsum(), places * weights.sum())
        params = self._regress(rows % n)
        # A few labelled rows can fit exactly, so their variance is not to be trusted.
        params.scale2[1:] = np.maximum(params.scale2[1:], self._variances(count - 1, 0.03, 1))
        params.scale2[0] = np.maximum(params.scale2[0], 0.03)
        return self._with_sticky_chain(params)

    def at_random(self, count: int) -> Params:
        """Starts that look at neither rows nor labels, as the paper's do."""
        spec, params = self.spec, self._blank(count)
        params.coef[...] = self.rng.normal(0, 0.5, (count, spec.free_coefs))[:, spec.slots]
        params.scale2[...] = self._variances(count, 0.2, 2)
        return self._set_chain(
            params, self.rng.dirichlet(np.full(spec.dims.k, 3.0), params.initial.shape)
        )

    def loosen(self, params: Params) -> Params:
        """Reopen closed moves and restore the restrictions, after regimes were rearranged."""
        params.initial[...] = self.spec.initial
        if self.spec.drivers:
            index = np.where(params.transition > 0, params.logits @ self._constant, -1e300)
            weights = np.exp(index - index.max(axis=-1, keepdims=True))
        else:
            weights = params.transition
        return self._set_chain(params, weights + 0.1 / self.spec.dims.k)

    def swaps(self, params: Params, alike: Array, most: int) -> Params:
        """Exchange two regimes that the labels or the restrictions tell apart."""
        k = self.spec.dims.k
        pairs = np.array([p for p in combinations(range(k), 2) if not alike[p]], int).reshape(-1, 2)
        pairs = self.rng.permutation(pairs)[:most]
        order = np.tile(np.arange(k), (len(pairs), 1))
        np.put_along_axis(order, pairs, pairs[:, ::-1], axis=1)
        return self.loosen(params[np.zeros(len(pairs), int)].permuted(order))

    def splits(self, parents: Params, count: int) -> Params:
        """Merge one regime into the rest; reuse it to split another, or to start afresh."""
        spec, rng, k = self.spec, self.rng, self.spec.dims.k
        member = np.arange(count)
        freed = (member + rng.integers(k)) % k
        donor = (freed + rng.integers(1, k, count)) % k
        order = np.tile(np.arange(k), (count, 1))
        order[member, freed] = donor
        params = self.loosen(parents[rng.integers(len(parents), size=count)].permuted(order))

        scale = np.sqrt(params.scale2[member, donor, None] / max(spec.switching.sum(), 1))
        apart = rng.normal(size=(count, spec.dims.m)) * spec.switching * scale
        ratio = np.exp(rng.normal(0, 0.7, count) * spec.switching_variance)
        afresh = rng.random(count) < 0.5
        for regime, sign in (freed, 1), (donor, -1 * ~afresh):
            params.coef[member, regime] += np.reshape(sign, (-1, 1)) * apart
            params.scale2[member, regime] *= ratio**sign

        new, at = self.from_few_rows(count), (member[afresh], freed[afresh])
        params.coef[at] = np.where(spec.switching, new.coef[at], params.coef[at])
        if spec.switching_variance:
            params.scale2[at] = new.scale2[at]
        chains = self._with_sticky_chain(params.copy())
        params.values[afresh] = chains.values[afresh]
        return constrain(spec, params)
