"""Forward-backward in logs: the plain path, which cannot underflow.

It knows nothing of the regression: ``evidence[t, k]`` is any log-density plus log label weight.
"""

import math

import numpy as np

from .._typing import Array
from .jit import helper, kernel
from .transitions import Chain, enter


@helper
def normalise(logs: Array, linear: Array) -> float:
    """Scale ``exp(logs)`` to sum to one, in both arrays; return the log of the old sum."""
    top = -np.inf
    for j in range(len(logs)):
        top = max(top, logs[j])
    total = 0.0
    for j in range(len(logs)):
        linear[j] = math.exp(logs[j] - top) if top > -np.inf else 0.0
        total += linear[j]
    if total == 0.0:
        return -np.inf
    shift = math.log(total)
    for j in range(len(logs)):
        linear[j] /= total
        logs[j] = logs[j] - top - shift
    return top + shift


@helper
def _log_dot(linear: Array, logs: Array, other: Array, other_logs: Array, row: int) -> float:
    """Log of a vector times a matrix row, redone in logs if the plain sum is too small."""
    total = 0.0
    for i in range(len(linear)):
        total += linear[i] * other[row, i]
    if total > 1e-280:
        return math.log(total)
    top = -np.inf
    for i in range(len(logs)):
        top = max(top, logs[i] + other_logs[row, i])
    if top == -np.inf:
        return top
    total = 0.0
    for i in range(len(logs)):
        total += math.exp(logs[i] + other_logs[row, i] - top)
    return top + math.log(total)


@kernel
def forward(
    initial: Array, chain: Chain, evidence: Array, offsets: Array, out: Array, llf: Array
) -> None:
    """Write the log predicted probabilities and each row's log predictive density.

    The log filtered probabilities are ``out + evidence - llf``. From the first impossible row
    of a sequence on, ``llf`` is minus infinity.
    """
    k = evidence.shape[1]
    matrix, log_matrix = np.empty((k, k)), np.empty((k, k))
    linear, logs = np.empty(k), np.empty(k)
    into, log_into = matrix.T, log_matrix.T
    for s in range(len(offsets) - 1):
        for t in range(offsets[s], offsets[s + 1]):
            if t == 0 or chain[2].shape[1]:
                enter(chain, t, matrix, log_matrix)
            for j in range(k):
                if t == offsets[s]:
                    out[t, j] = math.log(initial[s, j])
                else:
                    out[t, j] = _log_dot(linear, logs, into, log_into, j)
            for j in range(k):
                logs[j] = out[t, j] + evidence[t, j]
            llf[t] = normalise(logs, linear)


@kernel
def backward(
    chain: Chain,
    evidence: Array,
    offsets: Array,
    predicted: Array,
    llf: Array,
    sums: tuple[Array, Array, Array],
) -> None:
    """Turn ``evidence`` into log(smoothed / predicted), and add up the expected moves.

    That ratio is what a row and all later ones say about its regime, so it is defined also where
    the predicted probability is zero. ``sums`` is the transition, logit_score and logit_info of
    ``Sums``; pass an empty first array to skip them.
    """
    flow, score, info = sums
    drivers = chain[2]
    k, d = evidence.shape[1], drivers.shape[1]
    matrix, log_matrix = np.empty((k, k)), np.empty((k, k))
    linear, logs = np.empty(k), np.empty(k)
    enter(chain, 0, matrix, log_matrix)
    for s in range(len(offsets) - 1):
        last = offsets[s + 1] - 1
        for j in range(k):
            evidence[last, j] -= llf[last]
        for t in range(last, offsets[s], -1):
            if d:
                enter(chain, t, matrix, log_matrix)
            for j in range(k):
                logs[j] = evidence[t, j]
            scale = normalise(logs, linear)
            for i in range(k):
                own = evidence[t - 1, i] - llf[t - 1]
                evidence[t - 1, i] = own + scale + _log_dot(linear, logs, matrix, log_matrix, i)
                if len(flow) == 0:
                    continue
                before = predicted[t - 1, i] + own
                smoothed = math.exp(predicted[t - 1, i] + evidence[t - 1, i])
                for j in range(k):
                    # Only a forbidden move can have a derivative this large.
                    flow[i, j] += math.exp(min(before + evidence[t, j], 650.0))
                    for c in range(d):
                        move = math.exp(before + log_matrix[i, j] + evidence[t, j])
                        expected = smoothed * matrix[i, j]
                        score[i, j, c] += (move - expected) * drivers[t, c]
                        for e in range(d):
                            info[i, j, c, e] += expected * drivers[t, c] * drivers[t, e]
