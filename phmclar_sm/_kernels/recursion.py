"""The autoregression run forwards under a scenario: exact moments, and random paths.

``ahead[t, k]`` is the log-likelihood, up to a constant, of the scenario from row t on given
regime k. Tilting each transition matrix by it gives the chain conditional on the scenario.
A row with a ``known`` value takes that value instead of a forecast.
"""

import math

import numpy as np

from .._common.arrays import Array
from .chain import normalise
from .jit import helper, kernel
from .transitions import Chain, enter


@helper
def _tilt(chain: Chain, ahead: Array, t: int, law: Array, matrix: Array, logs: Array) -> None:
    """Write the conditional matrix into row t, with the conditional ``law`` as an extra row."""
    k = len(law)
    enter(chain, t, matrix, logs)
    for j in range(k):
        logs[k, j] = math.log(law[j])
    for i in range(k + 1):
        for j in range(k if len(ahead) else 0):
            logs[i, j] += ahead[t, j]
        normalise(logs[i], matrix[i])


@kernel
def moments(
    start: tuple[Array, Array],
    chain: Chain,
    ahead: Array,
    offsets: Array,
    regression: tuple[Array, Array, Array],
    known: Array,
    out: tuple[Array, Array, Array],
) -> None:
    """Write each row's regime probabilities, and its mean and variance given each regime.

    The state is the mean and covariance of the lags given the regime. Central moments, unlike
    raw ones, keep their precision when the level dwarfs the noise.
    """
    laws, lags = start
    level, ar, sigma2 = regression
    probability, mean, variance = out
    k, p = ar.shape
    matrix, logs = np.empty((k + 1, k)), np.empty((k + 1, k))
    centre, cov = np.empty((2, k, p)), np.empty((2, k, p, p))
    mixed, spread, pull = np.empty(p), np.empty((p, p)), np.empty(p)
    for s in range(len(offsets) - 1):
        for t in range(offsets[s], offsets[s + 1]):
            _tilt(chain, ahead, t, laws[s], matrix, logs)
            now, before, first = t % 2, 1 - t % 2, t == offsets[s]
            for j in range(k):
                total = matrix[k, j] if first else 0.0
                for i in range(0 if first else k):
                    total += probability[t - 1, i] * matrix[i, j]
                probability[t, j] = total
                sources = k if total > 0 and not first else 0
                for a in range(p):
                    mixed[a] = lags[s, a]
                    for b in range(p):
                        spread[a, b] = 0.0
                for i in range(sources):
                    share = probability[t - 1, i] * matrix[i, j] / total
                    for a in range(p if share > 0 else 0):
                        mixed[a] += share * (centre[before, i, a] - lags[s, a])
                for i in range(sources):
                    share = probability[t - 1, i] * matrix[i, j] / total
                    for a in range(p if share > 0 else 0):
                        gap = centre[before, i, a] - mixed[a]
                        for b in range(p):
                            apart = gap * (centre[before, i, b] - mixed[b])
                            spread[a, b] += share * (cov[before, i, a, b] + apart)

                value, noise = level[t, j], sigma2[j]
                for a in range(p):
                    pull[a] = 0.0
                    for b in range(p):
                        pull[a] += spread[a, b] * ar[j, b]
                    value += ar[j, a] * mixed[a]
                    noise += ar[j, a] * pull[a]
                free = math.isnan(known[t])
                mean[t, j], variance[t, j] = (value, noise) if free else (known[t], 0.0)
                if p:
                    centre[now, j, 0], cov[now, j, 0, 0] = mean[t, j], variance[t, j]
                for a in range(1, p):
                    centre[now, j, a] = mixed[a - 1]
                    cov[now, j, 0, a] = cov[now, j, a, 0] = pull[a - 1] if free else 0.0
                    for b in range(1, p):
                        cov[now, j, a, b] = spread[a - 1, b - 1]


@kernel
def plug_in(
    lags: Array, offsets: Array, level: Array, ar: Array, known: Array, probability: Array
) -> Array:
    """The paper's point forecasts, each fed back as the next one's lag."""
    k, p = ar.shape
    out = np.empty(len(level))
    for s in range(len(offsets) - 1):
        for t in range(offsets[s], offsets[s + 1]):
            total = 0.0
            for j in range(k):
                value = level[t, j]
                for a in range(p):
                    back = t - 1 - a - offsets[s]
                    value += ar[j, a] * (out[t - 1 - a] if back >= 0 else lags[s, -1 - back])
                total += probability[t, j] * value
            out[t] = total if math.isnan(known[t]) else known[t]
    return out


@kernel
def advance(
    state: tuple[Array, Array, Array],
    chain: Chain,
    ahead: Array,
    offsets: Array,
    regression: tuple[Array, Array, Array],
    known: Array,
    draws: tuple[Array, Array],
) -> None:
    """Turn ``draws``, uniforms and shocks by [row, path], into regimes and values in place.

    ``state`` holds each sequence's initial law and each path's regime and lags, which are kept
    up to date. Regime k stands for a path that has not begun.
    """
    laws, regimes, lags = state
    level, ar, scale = regression
    uniform, shock = draws
    k, p = ar.shape
    matrix, logs = np.empty((k + 1, k)), np.empty((k + 1, k))
    for s in range(len(offsets) - 1):
        for t in range(offsets[s], offsets[s + 1]):
            if t == offsets[s] or len(ahead) or chain[2].shape[1]:
                _tilt(chain, ahead, t, laws[s], matrix, logs)
                for i in range(k + 1):
                    for j in range(1, k):
                        matrix[i, j] += matrix[i, j - 1]
            for r in range(uniform.shape[1]):
                previous = regimes[s, r]
                drawn = uniform[t, r] * matrix[previous, k - 1]
                regime = 0
                for j in range(k - 1):
                    regime += drawn >= matrix[previous, j]
                value = level[t, regime] + scale[regime] * shock[t, r]
                for a in range(p - 1, -1, -1):
                    value += ar[regime, a] * lags[s, r, a]
                    lags[s, r, a] = lags[s, r, max(a - 1, 0)]
                if not math.isnan(known[t]):
                    value = known[t]
                if p:
                    lags[s, r, 0] = value
                regimes[s, r], uniform[t, r], shock[t, r] = regime, regime, value
