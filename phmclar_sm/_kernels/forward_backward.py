"""Forward-backward in logs: the plain path, which cannot underflow.

It knows nothing of the regression: ``evidence[t, s]`` is any log-density plus log label weight.
Its columns are the chain's states; see ``states.py``. Each call covers only the rows in ``span``,
so that Python sees an interrupt between calls.
"""

import math

import numpy as np

from .._common.arrays import Array
from .jit import helper, kernel
from .transitions import Chain, fill_transition_matrix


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
def _log_dot(
    linear: Array, logs: Array, matrix: Array, log_matrix: Array, moves: Array, state: int
) -> float:
    """Log of the sum over a state's moves, redone in logs if the plain sum is too small."""
    total = 0.0
    for m in range(moves.shape[1]):
        total += linear[moves[state, m, 0]] * matrix[moves[state, m, 1], moves[state, m, 2]]
    if total > 1e-280:
        return math.log(total)
    top, total = -np.inf, 0.0
    for m in range(moves.shape[1]):
        term = logs[moves[state, m, 0]] + log_matrix[moves[state, m, 1], moves[state, m, 2]]
        if term > top:
            top, total = term, 1.0 + total * math.exp(top - term)
        elif term > -np.inf:
            total += math.exp(term - top)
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
    arrivals: Array,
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
    n, k = arrivals.shape[:2]
    matrix, log_matrix = np.empty((k, k)), np.empty((k, k))
    linear, logs = np.empty(n), np.empty(n)
    resumed = max(span[0] - 1, 0)  # the row before the span is redone, to recover the filter
    for s in range(len(offsets) - 1):
        for t in range(max(offsets[s], resumed), min(offsets[s + 1], span[1])):
            if t == resumed or chain[2].shape[1]:
                fill_transition_matrix(chain, t, matrix, log_matrix)
            for j in range(n):
                if t == offsets[s]:
                    predicted[t, j] = math.log(initial[s, j])
                elif t > resumed:
                    predicted[t, j] = _log_dot(linear, logs, matrix, log_matrix, arrivals, j)
            for j in range(n):
                logs[j] = predicted[t, j] + evidence[t, j]
            llf[t] = normalise(logs, linear)


@kernel
def backward(
    chain: Chain,
    departures: Array,
    evidence: Array,
    offsets: Array,
    filtering: tuple[Array, Array],
    sums: tuple[Array, Array, Array],
    span: tuple[int, int],
) -> None:
    """Turn ``evidence`` into log(smoothed / predicted), and add up the expected moves.

    That ratio is what a row and all later ones say about its regime, so it is defined also where
    the predicted probability is zero. ``sums`` is the transition, logit_score and logit_info of
    ``SufficientStats``; pass an empty first array to skip them.
    """
    predicted, llf = filtering
    flow, score, info = sums
    drivers = chain[2]
    (n, k), d = departures.shape[:2], drivers.shape[1]
    matrix, log_matrix = np.empty((k, k)), np.empty((k, k))
    linear, logs = np.empty(n), np.empty(n)
    fill_transition_matrix(chain, span[0], matrix, log_matrix)
    for s in range(len(offsets) - 1):
        for t in range(min(offsets[s + 1], span[1]) - 1, max(offsets[s], span[0]) - 1, -1):
            for j in range(n):
                evidence[t, j] -= llf[t]
            if t == offsets[s + 1] - 1:
                continue
            if d:
                fill_transition_matrix(chain, t + 1, matrix, log_matrix)
            for j in range(n):
                logs[j] = evidence[t + 1, j]
            scale = normalise(logs, linear)
            for state in range(n):
                first, i = departures[state, 0, 0], departures[state, 0, 1]
                filtered = predicted[t, state] + evidence[t, state]
                later = _log_dot(linear, logs, matrix, log_matrix, departures, state)
                evidence[t, state] += scale + later
                if len(flow) == 0:
                    continue
                if filtered + scale < 300.0:
                    factor = math.exp(filtered + scale)
                    for j in range(k):
                        flow[i, j] += factor * linear[first + j]
                else:  # only a forbidden move has a derivative large enough to need the cap
                    for j in range(k):
                        flow[i, j] += math.exp(min(filtered + evidence[t + 1, first + j], 650.0))
                for j in range(k if d else 0):
                    move = math.exp(filtered + log_matrix[i, j] + evidence[t + 1, first + j])
                    expected = math.exp(predicted[t, state] + evidence[t, state]) * matrix[i, j]
                    for c in range(d):
                        score[i, j, c] += (move - expected) * drivers[t + 1, c]
                        for e in range(d):
                            info[i, j, c, e] += expected * drivers[t + 1, c] * drivers[t + 1, e]
