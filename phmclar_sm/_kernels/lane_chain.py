"""Scaled forward-backward on vectors of independent sequences.

The forward pass adds ``_LEAK`` to every regime, so nothing in it underflows. The backward pass
leaves the leak out, so its total falls short of one by exactly the share of the likelihood that
the leak invented. The caller redoes in logs any lane where that share is not negligible.

``matrices`` holds the transition matrix into each row, or a single one.
"""

from typing import Any

from .jit import helper
from .lanes import LN2, exp, if_greater, keep_loops_rolled, log, split, spread

_LEAK = 1e-150


@helper
def drive(allowed: Any, logits: Any, drivers: Any, matrices: Any) -> None:
    """Write the multinomial-logit transition matrix into each row."""
    keep_loops_rolled()
    k = len(allowed)
    for t in range(len(matrices)):
        for i in range(k):
            top = spread(-1e300)
            for j in range(k):
                index = spread(0.0)
                for c in range(drivers.shape[1]):
                    index += logits[i, j, c] * drivers[t, c]
                matrices[t, i, j] = index = if_greater(allowed[i, j], 0.0, index, -1e300)
                top = if_greater(index, top, index, top)
            total = spread(0.0)
            for j in range(k):
                matrices[t, i, j] = allowed[i, j] * exp(matrices[t, i, j] - top)
                total += matrices[t, i, j]
            inverse = 1.0 / total
            for j in range(k):
                matrices[t, i, j] *= inverse


@helper
def forward(
    initial: Any, matrices: Any, counted: Any, density: Any, filtered: Any, pasts: int
) -> Any:
    """Fill ``filtered``, divide ``density`` by each row's total, and return their summed logs.

    There are ``pasts`` states for each regime.
    """
    keep_loops_rolled()
    n, k = len(density), matrices.shape[1]
    product, exponents = spread(1.0), spread(0.0)
    for t in range(n):
        total, now = spread(0.0), min(t, len(matrices) - 1)
        for past in range(pasts):
            last = past % k
            for j in range(k):
                state = past * k + j
                if t == 0:
                    predicted = initial[state]
                else:
                    predicted = spread(0.0)
                    for i in range(k):
                        move = matrices[now, i if pasts == 1 else last, j]
                        predicted += filtered[t - 1, past + i * pasts] * move
                filtered[t, state] = joint = predicted * density[t, state] + _LEAK
                total += joint
        inverse = 1.0 / total
        for j in range(pasts * k):
            filtered[t, j] *= inverse
            density[t, j] *= inverse
        product, exponent = split(product * if_greater(counted[t], 0.0, total, 1.0))
        exponents += exponent
    return log(product) + exponents * LN2


@helper
def backward(
    matrices: Any,
    drivers: Any,
    counted: Any,
    density: Any,
    filtered: Any,
    ahead: Any,
    sums: Any,
    pasts: int,
) -> None:
    """Replace ``density`` by the backward messages and add up the expected moves.

    ``ahead`` ends as the derivative of the log-likelihood in the initial law.
    """
    flow, score, info = sums
    keep_loops_rolled()
    (n, states), k, d = density.shape, matrices.shape[1], drivers.shape[1]
    for j in range(states):
        ahead[j] = density[n - 1, j]
        density[n - 1, j] = spread(1.0)
    for t in range(n - 1, 0, -1):
        i, first = 0, 0  # a state's regime, and the first state that it leads to
        for state in range(states):
            before, message = filtered[t - 1, state] * counted[t], spread(0.0)
            if d == 0:
                for j in range(k):
                    message += matrices[0, i, j] * ahead[first + j]
                    flow[i, j] += before * ahead[first + j]
            else:
                for j in range(k):
                    message += matrices[t, i, j] * ahead[first + j]
                for j in range(k):
                    share = before * matrices[t, i, j]
                    surprise, expected = share * (ahead[first + j] - message), share * message
                    for c in range(d):
                        score[i, j, c] += surprise * drivers[t, c]
                        term = expected * drivers[t, c]
                        for e in range(c + 1):
                            info[i, j, c, e] += term * drivers[t, e]
            ahead[states + state] = message
            i = 0 if pasts > 1 and i + 1 == k else i + 1
            first = 0 if pasts == 1 or first + k == states else first + k
        for i in range(states):
            ahead[i] = density[t - 1, i] * ahead[states + i]
            density[t - 1, i] = ahead[states + i]
    for move in range(k * k):
        for c in range(d):
            for e in range(c):
                info[move // k, move % k, e, c] = info[move // k, move % k, c, e]
