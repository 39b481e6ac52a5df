"""The autoregression run forwards under a scenario: exact moments, and random paths.

``ahead[t, k]`` is the log-likelihood, up to a constant, of the scenario from row t on given
regime k. Tilting each transition matrix by it gives the chain conditional on the scenario.
Lags are flat: all the series of the latest row, then those of the row before.
"""

import math

import numpy as np

from .._common.arrays import Array
from .forward_backward import normalise
from .jit import helper, kernel
from .transitions import Chain, fill_transition_matrix


@helper
def _tilt(chain: Chain, ahead: Array, t: int, law: Array, matrix: Array, logs: Array) -> None:
    """Write the conditional matrix into row t, with the conditional ``law`` as an extra row."""
    k = len(law)
    fill_transition_matrix(chain, t, matrix, logs)
    for j in range(k):
        logs[k, j] = math.log(law[j])
    for i in range(k + 1):
        for j in range(k if len(ahead) else 0):
            logs[i, j] += ahead[t, j]
        normalise(logs[i], matrix[i])


@helper
def _mix(shares: Array, centres: Array, covs: Array, mixed: Array, spread: Array) -> None:
    """The mean and covariance of a mixture; those of its first part if it has no weight."""
    size, top = len(mixed), 0
    for i in range(len(shares)):
        top = i if shares[i] > shares[top] else top
    for a in range(size):
        mixed[a] = centres[top, a]
        for b in range(size):
            spread[a, b] = 0.0
    for i in range(len(shares)):
        for a in range(size if shares[i] > 0 and i != top else 0):
            mixed[a] += shares[i] * (centres[i, a] - centres[top, a])
    for i in range(len(shares)):
        for a in range(size if shares[i] > 0 else 0):
            gap = centres[i, a] - mixed[a]
            for b in range(size):
                spread[a, b] += shares[i] * (covs[i, a, b] + gap * (centres[i, b] - mixed[b]))


@kernel
def moments(
    start: tuple[Array, Array, Array],
    chain: Chain,
    ahead: Array,
    offsets: Array,
    regression: tuple[Array, Array, Array],
    out: tuple[Array, Array, Array],
) -> None:
    """Write each row's regime probabilities, and its mean and covariance given each regime.

    The state is the mean and covariance of the lags given the regime; ``start`` may leave the
    latter empty. Central moments keep their precision when the level dwarfs the noise.
    """
    laws, first_means, first_covs = start
    level, ar, noise = regression
    probability, mean, variance = out
    k, d, size = ar.shape
    matrix, logs, shares = np.empty((k + 1, k)), np.empty((k + 1, k)), np.empty(k)
    centre, cov = np.empty((2, k, size)), np.empty((2, k, size, size))
    mixed, spread, pull = np.empty(size), np.empty((size, size)), np.empty((d, size))
    for s in range(len(offsets) - 1):
        for t in range(offsets[s], offsets[s + 1]):
            _tilt(chain, ahead, t, laws[s], matrix, logs)
            now, before = t % 2, 1 - t % 2
            for j in range(k):
                if t == offsets[s]:
                    probability[t, j] = matrix[k, j]
                    for a in range(size):
                        mixed[a] = first_means[s, j, a]
                        for b in range(size):
                            spread[a, b] = first_covs[s, j, a, b] if len(first_covs) else 0.0
                else:
                    total = 0.0
                    for i in range(k):
                        shares[i] = probability[t - 1, i] * matrix[i, j]
                        total += shares[i]
                    for i in range(k):
                        shares[i] = shares[i] / total if total > 0 else 0.0
                    probability[t, j] = total
                    _mix(shares, centre[before], cov[before], mixed, spread)
                    for a in range(size if total == 0 else 0):  # keep an unused regime finite
                        mixed[a] = first_means[s, j, a]

                for e in range(d):
                    mean[t, j, e] = level[t, j, e]
                    for a in range(size):
                        mean[t, j, e] += ar[j, e, a] * mixed[a]
                        pull[e, a] = 0.0
                        for b in range(size):
                            pull[e, a] += spread[a, b] * ar[j, e, b]
                    for f in range(e + 1):
                        value = noise[j, e, f]
                        for a in range(size):
                            value += ar[j, f, a] * pull[e, a]
                        variance[t, j, e, f] = variance[t, j, f, e] = value
                for a in range(size):
                    centre[now, j, a] = mean[t, j, a] if a < d else mixed[a - d]
                    for b in range(a + 1):
                        if a < d:
                            value = variance[t, j, a, b]
                        else:
                            value = pull[b, a - d] if b < d else spread[a - d, b - d]
                        cov[now, j, a, b] = cov[now, j, b, a] = value


@kernel
def plug_in(lags: Array, offsets: Array, level: Array, ar: Array, probability: Array) -> Array:
    """The paper's point forecasts, each fed back as the next one's lag."""
    k, d, size = ar.shape
    out = np.empty((len(level), d))
    for s in range(len(offsets) - 1):
        for t in range(offsets[s], offsets[s + 1]):
            for e in range(d):
                out[t, e] = 0.0
                for j in range(k):
                    value = level[t, j, e]
                    for a in range(size):
                        value += ar[j, e, a] * lags[s, a]
                    out[t, e] += probability[t, j] * value
            for a in range(size - 1, -1, -1):
                lags[s, a] = out[t, a] if a < d else lags[s, a - d]
    return out


@kernel
def advance(
    state: tuple[Array, Array, Array],
    chain: Chain,
    ahead: Array,
    offsets: Array,
    regression: tuple[Array, Array, Array],
    draws: tuple[Array, Array],
    out: tuple[Array, Array],
) -> None:
    """Turn ``draws``, uniforms by [row, path] and shocks by [row, series, path], into ``out``.

    That is regimes and values, laid out alike. ``state`` holds each sequence's initial law, and
    each path's regime and lags, which are kept up to date. Regime k stands for a path that has not
    begun, and k + 1 + j for one that must begin in j.
    """
    laws, regimes, lags = state
    level, ar, root = regression
    (uniform, shock), (drawn, values) = draws, out
    (k, d, size), paths = ar.shape, uniform.shape[1]
    matrix, logs = np.empty((2 * k + 1, k)), np.empty((k + 1, k))
    for i in range(k):
        for j in range(k):
            matrix[k + 1 + i, j] = j >= i
    for s in range(len(offsets) - 1):
        for t in range(offsets[s], offsets[s + 1]):
            if t == offsets[s] or len(ahead) or chain[2].shape[1]:
                _tilt(chain, ahead, t, laws[s], matrix, logs)
                for i in range(k + 1):
                    for j in range(1, k):
                        matrix[i, j] += matrix[i, j - 1]
            for r in range(paths):
                previous, regime = regimes[s, r], 0
                place = uniform[t, r] * matrix[previous, k - 1]
                for j in range(k - 1):
                    regime += place >= matrix[previous, j]
                regimes[s, r] = drawn[t, r] = regime
            for e in range(d):
                for r in range(paths):
                    values[t, e, r] = level[t, drawn[t, r], e]
                for f in range(e + 1):
                    for r in range(paths):
                        values[t, e, r] += root[drawn[t, r], e, f] * shock[t, f, r]
                for a in range(size - 1, -1, -1):
                    for r in range(paths):
                        values[t, e, r] += ar[drawn[t, r], e, a] * lags[s, a, r]
            for a in range(size - 1, -1, -1):
                for r in range(paths):
                    lags[s, a, r] = values[t, a, r] if a < d else lags[s, a - d, r]
