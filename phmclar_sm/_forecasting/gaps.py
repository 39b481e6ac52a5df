"""Rows at the end of a sequence of which only some values are known.

Along a path of regimes the model is linear, so a Kalman step for each row gives the path's weight
and the law of what is missing. Once there are too many paths, those that differ only in their
oldest regimes merge into one with the same moments. Errors that are not normal are taken as normal,
with the variance that a row's own values imply. That is exact while those have all their lags.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._common.arrays import Array, floor_diagonals, inverse_cholesky, offsets_of, ranges, safe_log
from .mixture import Mixture
from .origin import Origin
from .paths import Paths

_PATHS = 4096
_WORK = 1 << 26  # values over all the steps of a sequence, which bounds the paths of a long gap


def _outer(left: Array, right: Array) -> Array:
    return left[..., :, None] * right[..., None, :]


@dataclass
class _Filter:
    """By path: its weight, the law of the lags, and that of the rows that are kept."""

    weight: Array
    mean: Array
    cov: Array
    row_means: Array  # [path, row, series]
    row_covs: Array
    row_links: Array  # covariances with the lags
    row_regimes: Array

    @classmethod
    def of(cls, start: Origin, series: int) -> _Filter:
        """The components of one sequence's start."""
        (count, k), size = start.weights.shape, start.means.shape[1]
        shapes = (series,), (series, series), (series, size), (k,)
        rows = (np.empty((count, 0, *shape)) for shape in shapes)
        return cls(np.ones(count), start.means, start.covariances, *rows)

    def predict(self, moves: Array, level: Array, ar: Array, noise: Array) -> None:
        """Split each path by its next regime, and put the next row before the lags."""
        for name, value in vars(self).items():
            setattr(self, name, np.repeat(value, len(ar), axis=0))
        regime = np.arange(len(self.weight)) % len(ar)
        ar, turned = ar[regime], ar.swapaxes(1, 2)[regime]
        link = self.cov @ turned
        inherited = ar @ link
        floor_diagonals(inherited, 0)  # an explosive regime magnifies rounding
        self.weight *= moves.ravel()
        self.mean = np.hstack([level[regime] + (ar @ self.mean[..., None])[..., 0], self.mean])
        self.cov = np.block([[inherited + noise[regime], link.swapaxes(1, 2)], [link, self.cov]])
        self.row_links = np.concatenate([self.row_links @ turned[:, None], self.row_links], axis=-1)

    def keep(self, added: Array) -> None:
        """Follow the law of the newest row from here on."""
        k, d = added.shape
        regime = np.arange(len(self.weight)) % k
        new = {
            "row_means": self.mean[:, :d] + added[regime],
            "row_covs": self.cov[:, :d, :d],
            "row_links": self.cov[:, :d],
            "row_regimes": np.eye(k)[regime],
        }
        for name, value in new.items():
            setattr(self, name, np.concatenate([getattr(self, name), value[:, None]], axis=1))

    def weigh(self, seen: Array, values: Array, paths: Paths) -> Array:
        """Weigh by some series of the newest row; return the factor on its errors' variance."""
        errors, params = paths.parts.emissions.errors, paths.params
        root, log_det = inverse_cholesky(self.cov[:, seen[:, None], seen])
        white = root @ (values - self.mean[:, seen])[..., None]
        distance = (white**2).sum(axis=(1, 2)) * errors.variance(params)
        logs = errors.log_density(params[None], distance[None, None], len(seen))[0, 0]
        logs += log_det + safe_log(self.weight)
        self.weight = np.exp(logs - logs.max())
        law, factor = errors.conditional(params, distance, len(seen))
        return factor * errors.variance(law) / errors.variance(params)

    def observe(self, seen: Array, values: Array) -> None:
        """Condition on those series."""
        root, _ = inverse_cholesky(self.cov[:, seen[:, None], seen])
        white = root @ (values - self.mean[:, seen])[..., None]
        gain = self.cov[:, :, seen] @ root.swapaxes(1, 2)
        row_gain = self.row_links[..., seen] @ root.swapaxes(1, 2)[:, None]
        self.mean += (gain @ white)[..., 0]
        self.cov -= gain @ gain.swapaxes(1, 2)
        self.row_means += (row_gain @ white[:, None])[..., 0]
        self.row_covs -= row_gain @ row_gain.swapaxes(2, 3)
        self.row_links -= row_gain @ gain.swapaxes(1, 2)[:, None]
        self.mean[:, seen], self.cov[:, seen], self.cov[:, :, seen] = values, 0, 0

    def forget(self, size: int, most: int) -> None:
        """Drop the oldest lags, and merge the oldest regimes down to this many paths."""
        self.weight /= self.weight.sum()
        self.mean, self.cov = self.mean[:, :size], self.cov[:, :size, :size]
        self.row_links = self.row_links[..., :size]
        if len(self.weight) <= most:
            return
        weight = self.weight.reshape(-1, most) + 1e-300
        self.weight, shares = self.weight.reshape(-1, most).sum(axis=0), weight / weight.sum(axis=0)

        def average(values: Array) -> Array:
            return np.einsum(
                "ap,ap...->p...", shares, values.reshape(*shares.shape, *values.shape[1:])
            )

        mean, row_means = average(self.mean), average(self.row_means)
        gap = self.mean - np.concatenate([mean] * len(shares))
        row_gap = self.row_means - np.concatenate([row_means] * len(shares))
        self.mean, self.cov = mean, average(self.cov + _outer(gap, gap))
        self.row_means, self.row_regimes = row_means, average(self.row_regimes)
        self.row_covs = average(self.row_covs + _outer(row_gap, row_gap))
        self.row_links = average(self.row_links + _outer(row_gap, gap[:, None]))


def _run(paths: Paths, sequence: int, values: Array, labels: Array, kept: int) -> _Filter:
    """Filter a sequence's first rows, keeping the last few; ``labels`` is [row, from, to]."""
    parts, params, (level, ar, added) = paths.parts, paths.params, paths.regression
    start, first, (k, d, size) = (
        paths.start[sequence : sequence + 1],
        paths.offsets[sequence],
        ar.shape,
    )
    cost = len(values) * k * (size + d + kept * d) * (size + d + k)
    most = k ** max(int(np.log(min(_PATHS, _WORK / cost)) / np.log(max(k, 2)) + 1e-9), 1)
    state, noise = _Filter.of(start, d), parts.emissions.covariances(params)
    for step, row in enumerate(range(first, first + len(values))):
        last = np.arange(len(state.weight)) % k
        matrix = parts.transitions.matrices(params, paths.drivers[[row]])[0]
        moves = (matrix[last] if step else start.weights) * labels[step, last]
        state.predict(moves, level[row], ar, noise)
        seen, regimes = np.flatnonzero(~np.isnan(values[step])), np.arange(len(state.weight)) % k
        known = (values[step] - added[row])[:, seen][regimes]
        if len(seen):
            excess = np.reshape(state.weigh(seen, known, paths) - 1, (-1, 1, 1))
            state.cov[:, :d, :d] += excess * noise[regimes]
        if step >= len(values) - kept:
            state.keep(added[row])
        if len(seen):
            state.observe(seen, known)
        state.forget(size, most)
    return state


def through_gaps(paths: Paths, counts: Array, values: Array, labels: Array) -> Paths:
    """The paths after each sequence's first ``counts`` rows, given their values and labels."""
    if not counts.any():
        return paths
    parts, bounds, starts, done = paths.parts, offsets_of(counts), [], 0
    for s in np.flatnonzero(counts).tolist():
        own = slice(bounds[s], bounds[s + 1])
        state = _run(paths, s, values[own], labels[own], 0)
        drivers = paths.drivers[[paths.offsets[s] + counts[s]]]
        matrix = parts.transitions.matrices(paths.params, drivers)[0]
        weights = state.weight[:, None] * matrix[np.arange(len(state.weight)) % parts.n_regimes]
        starts += [
            paths.start[done:s],
            Origin(np.array([0, len(weights)]), weights, state.mean, state.cov),
        ]
        done = s + 1
    lengths = np.diff(paths.offsets) - counts
    rows = ranges(paths.offsets[:-1] + counts, lengths)
    return replace(
        paths,
        start=Origin.join([*starts, paths.start[done : len(counts)]]),
        offsets=offsets_of(lengths),
        terms=paths.terms[rows],
        drivers=paths.drivers[rows],
        weights=None if paths.weights is None else paths.weights[rows],
    )


def within_gap(paths: Paths, sequence: int, values: Array, labels: Array, kept: int) -> Mixture:
    """The law of the last ``kept`` of a sequence's first rows, given their values and labels."""
    state, values = _run(paths, sequence, values, labels, kept), values[len(values) - kept :, None]
    missing = np.isnan(values)
    # Later rows may all but settle a value. Rounding must not make it known, or worse.
    floor_diagonals(state.row_covs, 1e-300)
    return Mixture(
        paths.parts.emissions.errors,
        paths.params,
        np.tensordot(state.weight, state.row_regimes, 1),
        np.tile(state.weight, (kept, 1)),
        np.where(missing, state.row_means.swapaxes(0, 1), values),
        np.where(_outer(missing, missing), state.row_covs.swapaxes(0, 1), 0.0),
        np.zeros(kept, bool),
    )
