"""Forward-backward in logs: the plain path, which cannot underflow.

It knows nothing of the regression: ``evidence[t, k]`` is any log-density plus log label weight.
Each call covers only the rows in ``span``, so that Python sees an interrupt between calls.
"""

import math

import numpy as np

from .._common.arrays import Array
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
def exponentiate(logs: Array) -> None:
    """Turn each row of log weights into probabilities, in place."""
    for t in range(len(logs)):
        top, total = -np.inf, 0.0
        for j in range(logs.shape[1]):
            top = max(top, logs[t, j])
        for j in range(logs.shape[1]):
            logs[t, j] = math.exp(logs[t, j] - top)
            total += logs[t, j]
        for j in range(logs.shape[1]):
            logs[t, j] /= total


@kernel
def forward(
    initial: Array,
    chain: Chain,
    evidence: Array,
    offsets: Array,
    out: tuple[Array, Array],
    span: tuple[int, int],
) -> None:
    """Write the log predicted probabilities and each row's log predictive density.

    The log filtered probabilities are ``predicted + evidence - llf``. From the first impossible
    row of a sequence on, ``llf`` is minus infinity.
    """
    predicted, llf = out
    k = evidence.shape[1]
    matrix, log_matrix = np.empty((k, k)), np.empty((k, k))
    linear, logs = np.empty(k), np.empty(k)
    into, log_into = matrix.T, log_matrix.T
    resumed = max(span[0] - 1, 0)  # the row before the span is redone, to recover the filter
    for s in range(len(offsets) - 1):
        for t in range(max(offsets[s], resumed), min(offsets[s + 1], span[1])):
            if t == resumed or chain[2].shape[1]:
                enter(chain, t, matrix, log_matrix)
            for j in range(k):
                if t == offsets[s]:
                    predicted[t, j] = math.log(initial[s, j])
                elif t > resumed:
                    predicted[t, j] = _log_dot(linear, logs, into, log_into, j)
            for j in range(k):
                logs[j] = predicted[t, j] + evidence[t, j]
            llf[t] = normalise(logs, linear)


@kernel
def backward(
    chain: Chain,
    evidence: Array,
    offsets: Array,
    filtering: tuple[Array, Array],
    sums: tuple[Array, Array, Array],
    span: tuple[int, int],
) -> None:
    """Turn ``evidence`` into log(smoothed / predicted), and add up the expected moves.

    That ratio is what a row and all later ones say about its regime, so it is defined also where
    the predicted probability is zero. ``sums`` is the transition, logit_score and logit_info of
    ``Sums``; pass an empty first array to skip them.
    """
    predicted, llf = filtering
    flow, score, info = sums
    drivers = chain[2]
    k, d = evidence.shape[1], drivers.shape[1]
    matrix, log_matrix = np.empty((k, k)), np.empty((k, k))
    linear, logs = np.empty(k), np.empty(k)
    enter(chain, span[0], matrix, log_matrix)
    for s in range(len(offsets) - 1):
        for t in range(min(offsets[s + 1], span[1]) - 1, max(offsets[s], span[0]) - 1, -1):
            for j in range(k):
                evidence[t, j] -= llf[t]
            if t == offsets[s + 1] - 1:
                continue
            if d:
                enter(chain, t + 1, matrix, log_matrix)
            for j in range(k):
                logs[j] = evidence[t + 1, j]
            scale = normalise(logs, linear)
            for i in range(k):
                filtered = predicted[t, i] + evidence[t, i]
                evidence[t, i] += scale + _log_dot(linear, logs, matrix, log_matrix, i)
                if len(flow) == 0:
                    continue
                if filtered + scale < 300.0:
                    factor = math.exp(filtered + scale)
                    for j in range(k):
                        flow[i, j] += factor * linear[j]
                else:  # only a forbidden move has a derivative large enough to need the cap
                    for j in range(k):
                        flow[i, j] += math.exp(min(filtered + evidence[t + 1, j], 650.0))
                for j in range(k if d else 0):
                    move = math.exp(filtered + log_matrix[i, j] + evidence[t + 1, j])
                    expected = math.exp(predicted[t, i] + evidence[t, i]) * matrix[i, j]
                    for c in range(d):
                        score[i, j, c] += (move - expected) * drivers[t + 1, c]
                        for e in range(d):
                            info[i, j, c, e] += expected * drivers[t + 1, c] * drivers[t + 1, e]
