"""Scaled forward-backward on vectors of independent sequences.

The forward pass adds ``_LEAK`` to every regime, so nothing in it underflows. The backward pass
leaves the leak out, so its total falls short of one by exactly the share of the likelihood that
the leak invented. The caller redoes in logs any lane where that share is not negligible.
"""

from typing import Any

from .jit import helper
from .lanes import LN2, exp, if_greater, keep_loops_rolled, log, split, spread

_LEAK = 1e-150


@helper
def _drive(allowed: Any, logits: Any, drivers: Any, t: int, out: Any) -> None:
    """Write the multinomial-logit transition matrix into row t."""
    keep_loops_rolled()
    k = len(out)
    for i in range(k):
        top = spread(-1e300)
        for j in range(k):
            index = spread(0.0)
            for c in range(drivers.shape[1]):
                index += logits[i, j, c] * drivers[t, c]
            out[i, j] = index = if_greater(allowed[i, j], 0.0, index, -1e300)
            top = if_greater(index, top, index, top)
        total = spread(0.0)
        for j in range(k):
            out[i, j] = allowed[i, j] * exp(out[i, j] - top)
            total += out[i, j]
        inverse = 1.0 / total
        for j in range(k):
            out[i, j] *= inverse


@helper
def forward(
    initial: Any, matrix: Any, driven: Any, counted: Any, density: Any, filtered: Any, pasts: int
) -> Any:
    """Fill ``filtered``, divide ``density`` by each row's total, and return their summed logs.

    ``driven`` is (allowed, logits, drivers); given any driver, ``matrix`` is scratch space. There
    are ``pasts`` states for each regime.
    """
    allowed, logits, drivers = driven
    keep_loops_rolled()
    n, k = len(density), len(matrix)
    product, exponents = spread(1.0), spread(0.0)
    for t in range(n):
        if drivers.shape[1]:
            _drive(allowed, logits, drivers, t, matrix)
        total = spread(0.0)
        for past in range(pasts):
            last = past % k
            for j in range(k):
                state = past * k + j
                if t == 0:
                    predicted = initial[state]
                else:
                    predicted = spread(0.0)
                    for i in range(k):
                        move = matrix[i if pasts == 1 else last, j]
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
    matrix: Any,
    driven: Any,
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
    allowed, logits, drivers = driven
    flow, score, info = sums
    keep_loops_rolled()
    (n, states), k = density.shape, len(matrix)
    for j in range(states):
        ahead[j] = density[n - 1, j]
        density[n - 1, j] = spread(1.0)
    for t in range(n - 1, 0, -1):
        if drivers.shape[1]:
            _drive(allowed, logits, drivers, t, matrix)
        i, first = 0, 0  # a state's regime, and the first state that it leads to
        for state in range(states):
            before = filtered[t - 1, state] * counted[t]
            message = spread(0.0)
            for j in range(k):
                message += matrix[i, j] * ahead[first + j]
                flow[i, j] += before * ahead[first + j]
            for c in range(drivers.shape[1]):
                for j in range(k):
                    share = before * matrix[i, j] * drivers[t, c]
                    score[i, j, c] += share * (ahead[first + j] - message)
                    for e in range(drivers.shape[1]):
                        info[i, j, c, e] += share * message * drivers[t, e]
            ahead[states + state] = message
            i = 0 if pasts > 1 and i + 1 == k else i + 1
            first = 0 if pasts == 1 or first + k == states else first + k
        for i in range(states):
            ahead[i] = density[t - 1, i] * ahead[states + i]
            density[t - 1, i] = ahead[states + i]
